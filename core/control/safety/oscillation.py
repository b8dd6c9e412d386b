"""Is the loop well? It is not while a reading keeps swinging, or the demand stays unmet.

Each watched reading drags an anchor along behind it, with some play. Every time that the reading
turns and drags the anchor the other way, it has made half a swing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...numerics.symbolic import Expr
from ..estimation.estimate import ESTIMATE
from ..estimation.kalman import BIAS_NOISE
from ..estimation.kernels import Diagnostics
from ..measurements import MEASUREMENTS, OUTLET, SIDES
from ..request import Request
from ..state.quantisation import Quantiser

OSCILLATING = [index for index, each in enumerate(MEASUREMENTS) if each.swing]
"""The measurements that are watched."""

_TURNS = 6  # that make a swing a lasting one. One change of demand or weather can cause four.
_NOISE_SPAN = 10.0  # standard deviations, from crest to trough, that months of noise stay within
_IRREGULAR = 4.0  # times. Turns whose spacing differs by more belong to different swings.
_SHORTEST_CALM, _LONGEST_CALM = 180.0, 1800.0  # s without a turn, after which a swing is over
_NEW_DEMAND = 0.02  # a larger change explains any turns so far
DETUNING = 1.4  # the factor on the loop's times at each further turn
_MOST_DETUNING = 4.0
_FORGETTING_TIME = 3600.0  # s in which that fades
_MISS = 0.02  # of the demand
_LEAST_DROP = 0.1  # K


class Oscillation(NamedTuple):
    """Of one reading; or of each, with a list in every field."""

    anchor: Expr
    """In logarithms for a pressure or a drop, and else in K."""
    turns: Expr
    """With the sign of the last direction."""
    since: Expr
    """Seconds since the last turn."""
    spacing: Expr
    """And between the last two."""


class Health(NamedTuple):
    oscillations: Oscillation
    demand: Expr
    """An anchor on the logarithm of the setpoints."""
    detuning: Expr
    """How much slower than usual the loop has been made: 0 for not at all."""
    missing: Expr
    """For how long the heat has been clearly off the demand."""

    def lasting_oscillation(self) -> tuple[int, float] | None:
        """The place of the measurement that keeps swinging most quickly, if any does, and its period."""
        each = zip(OSCILLATING, self.oscillations.turns, self.oscillations.spacing, strict=True)
        lasting = [(index, 2 * spacing) for index, turns, spacing in each if abs(turns) >= _TURNS]
        return min(lasting, key=lambda swing: swing[1], default=None)


_LOGARITHM, _COUNT = Quantiser(-5, 11, 0.004), len(OSCILLATING)
HEALTH_QUANTISERS = Health(
    Oscillation(
        anchor=[
            Quantiser(-30, 70, 0.2) if MEASUREMENTS[index].kind == "from saturation" else _LOGARITHM
            for index in OSCILLATING
        ],
        turns=[Quantiser(-_TURNS, _TURNS, 1)] * _COUNT,
        since=[Quantiser(0, _LONGEST_CALM + 100, 2.5, 0.031)] * _COUNT,
        spacing=[Quantiser(0, _LONGEST_CALM, 5, 0.17)] * _COUNT,
    ),
    demand=_LOGARITHM,
    detuning=Quantiser(0, _MOST_DETUNING - 1, 0.024),
    missing=Quantiser(0, 1900, 2.5, 0.031),
)
FIRST_HEALTH = Health(Oscillation(*[[0.0] * _COUNT] * len(Oscillation._fields)), 0.0, 0.0, 0.0)


class Reading(NamedTuple):
    """A watched reading, in the units of its anchor."""

    smooth: float
    """With the noise averaged out, and with it anything quick that the model did not foresee."""
    rest: float
    noise: float


def watched_readings(
    request: Request, estimate: Expr, diagnostics: Diagnostics, largest_noises: list[float]
) -> list[Reading]:
    """Of OSCILLATING. The outlet is watched as the change in its fluid's temperature."""
    at, readings = ESTIMATE.at, []
    inlet, sign = request.inlet, request.duty.sign
    if not request.by_heat:
        inlet += estimate[at.inlets.excess][SIDES.index(request.duty.side)]
    for index in OSCILLATING:
        kind, scale = MEASUREMENTS[index].kind, diagnostics.scales[index]
        bias, noise = estimate[at.biases][index], estimate[at.probes.noise][index]
        smooth, rest = diagnostics.predicted[index] + bias, diagnostics.innovations[index] - bias
        if kind == "outlet":
            smooth, rest = sign * (inlet - smooth), -sign * rest
        if kind != "from saturation":
            smooth = math.log(max(smooth, _LEAST_DROP))
        readings.append(Reading(smooth, rest / scale, min(noise, largest_noises[index]) / scale))
    return readings


def _dragged(anchor: float, value: float, play: float) -> tuple[float, int]:
    """Where the anchor ends, and which way it went."""
    way = (value > anchor + play / 2) - (value < anchor - play / 2)
    return (value - way * play / 2 if way else anchor), way


def _next_oscillation(
    swing: Oscillation, reading: Reading, least: float, elapsed: float
) -> Oscillation:
    raw = min(least / (_NOISE_SPAN * reading.noise), 1)  # as much as the noise lets through
    play = max(least, least / 2 + _NOISE_SPAN * reading.noise * math.hypot(raw, BIAS_NOISE))
    anchor, way = _dragged(swing.anchor, reading.smooth + raw * reading.rest, play)
    count, since = abs(swing.turns), swing.since + elapsed
    if way and way * swing.turns <= 0:
        regular = count < 3 or _IRREGULAR * since > swing.spacing
        return Oscillation(anchor, way * (min(count + 1, _TURNS) if regular else 2), 0.0, since)
    calm = max(_IRREGULAR * swing.spacing, _SHORTEST_CALM) if count > 2 else _LONGEST_CALM
    over = since > min(calm, _LONGEST_CALM)
    return Oscillation(anchor, 0 if over else swing.turns, since, swing.spacing)


def next_health(
    health: Health, request: Request, readings: Sequence[Reading], elapsed: float, *, in_reach: bool
) -> tuple[Health, float]:
    """The loop's health after these readings, and its error in heat as a part of the demand."""
    wanted, drop = math.log(max(request.drop, _LEAST_DROP)), readings[OSCILLATING.index(OUTLET)]
    miss = math.expm1(drop.smooth - wanted)
    demand = wanted + sum(map(math.log, request.pressures or ())) / 2
    demand, changed = _dragged(health.demand, demand, 2 * _NEW_DEMAND)
    detuning, oscillations = health.detuning * math.exp(-elapsed / _FORGETTING_TIME), []
    for index, reading, *fields in zip(OSCILLATING, readings, *health.oscillations, strict=True):
        swing = _next_oscillation(
            Oscillation(*fields), reading, MEASUREMENTS[index].swing or 0.0, elapsed
        )
        oscillations.append(swing._replace(turns=0) if changed else swing)
    if any(abs(swing.turns) >= _TURNS and not swing.since for swing in oscillations):
        detuning = min((1 + detuning) * DETUNING, _MOST_DETUNING) - 1

    missing = 0.0
    if in_reach and not changed:
        clearly = abs(miss) > _MISS + _NOISE_SPAN / 2 * BIAS_NOISE * drop.noise
        missing = max(health.missing + elapsed if clearly else health.missing / 2 - elapsed, 0)
    return Health(Oscillation(*zip(*oscillations, strict=True)), demand, detuning, missing), miss
