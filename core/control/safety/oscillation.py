"""Is the loop well? It is not while a reading keeps swinging, or the demand stays unmet.

Each watched reading drags an anchor along behind it, with some play. Every time that the reading
turns and drags the anchor the other way, it has made half a swing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from ...numerics.packing import Packing
from ...numerics.symbolic import Expr, choose, clip, column
from ...plants.duty import Duty
from ..estimation.estimate import Estimate
from ..estimation.kalman import BIAS_NOISE
from ..estimation.kernels import Diagnostics
from ..measurements import MEASUREMENTS, OUTLET, SIDES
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


_LOGARITHM, _COUNT = Quantiser(-5, 11, 0.004), len(OSCILLATING)
_QUANTISERS = Health(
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
HEALTH = Packing(_QUANTISERS)
"""A loop that has just begun has 0 in each."""


class _Reading(NamedTuple):
    """A watched reading, in the units of its anchor."""

    smooth: Expr
    """With the noise averaged out, and with it anything quick that the model did not foresee."""
    rest: Expr
    noise: Expr


class Asked(NamedTuple):
    """What the health is judged against."""

    inlet: Expr
    """Of the useful side, as it was read."""
    by_heat: Expr
    drop: Expr
    pressures: Expr
    """The product of the two references, or 1 if there are none."""
    in_reach: Expr
    elapsed: Expr
    detuning: Expr
    """The factor on the loop's times at each further turn."""


def _readings(
    duty: Duty, asked: Asked, estimate: Estimate, diagnostics: Diagnostics, largest_noises: Expr
) -> Iterator[_Reading]:
    """Of OSCILLATING. The outlet is watched as the change in its fluid's temperature."""
    inlet = asked.inlet + (1 - asked.by_heat) * estimate.inlets.excess[SIDES.index(duty.side)]
    for index in OSCILLATING:
        kind, scale = MEASUREMENTS[index].kind, diagnostics.scales[index]
        bias, noise = estimate.biases[index], estimate.probes.noise[index]
        smooth, rest = diagnostics.predicted[index] + bias, diagnostics.innovations[index] - bias
        if kind == "outlet":
            smooth, rest = duty.sign * (inlet - smooth), -duty.sign * rest
        if kind != "from saturation":
            smooth = ca.log(ca.fmax(smooth, _LEAST_DROP))
        yield _Reading(smooth, rest / scale, ca.fmin(noise, largest_noises[index]) / scale)


def _dragged(anchor: Expr, value: Expr, play: Expr) -> tuple[Expr, Expr]:
    """Where the anchor ends, and which way it went."""
    way = (value > anchor + play / 2) - (value < anchor - play / 2)
    return ca.if_else(way, value - way * play / 2, anchor), way


def _next_oscillation(
    swing: Oscillation, reading: _Reading, least: float, elapsed: Expr
) -> Oscillation:
    raw = ca.fmin(least / (_NOISE_SPAN * reading.noise), 1)  # as much as the noise lets through
    play = ca.fmax(least, least / 2 + _NOISE_SPAN * reading.noise * ca.hypot(raw, BIAS_NOISE))
    anchor, way = _dragged(swing.anchor, reading.smooth + raw * reading.rest, play)
    count, since = ca.fabs(swing.turns), swing.since + elapsed
    regular = ca.logic_or(count < 3, _IRREGULAR * since > swing.spacing)
    turned = Oscillation(
        anchor, way * ca.if_else(regular, ca.fmin(count + 1, _TURNS), 2), 0.0, since
    )
    calm = clip(_IRREGULAR * swing.spacing, _SHORTEST_CALM, _LONGEST_CALM)
    over = since > ca.if_else(count > 2, calm, _LONGEST_CALM)
    going = Oscillation(anchor, ca.if_else(over, 0, swing.turns), since, swing.spacing)
    return choose((ca.logic_and(way, way * swing.turns <= 0), turned), otherwise=going)


def next_health(
    duty: Duty,
    health: Health,
    asked: Asked,
    estimate: Estimate,
    diagnostics: Diagnostics,
    largest_noises: Expr,
) -> tuple[Health, Expr]:
    """After this reading. Also the error in heat, as a part of the demand."""
    elapsed = asked.elapsed
    readings = list(_readings(duty, asked, estimate, diagnostics, largest_noises))
    wanted, drop = ca.log(ca.fmax(asked.drop, _LEAST_DROP)), readings[OSCILLATING.index(OUTLET)]
    miss = ca.expm1(drop.smooth - wanted)
    demand, changed = _dragged(health.demand, wanted + ca.log(asked.pressures) / 2, 2 * _NEW_DEMAND)

    swings = []
    for place, (index, reading) in enumerate(zip(OSCILLATING, readings, strict=True)):
        swing = Oscillation(*(field[place] for field in health.oscillations))
        swing = _next_oscillation(swing, reading, MEASUREMENTS[index].swing or 0.0, elapsed)
        swings.append(swing._replace(turns=ca.if_else(changed, 0, swing.turns)))
    oscillations = Oscillation(*map(column, zip(*swings, strict=True)))
    again = ca.logic_any((ca.fabs(oscillations.turns) >= _TURNS) * (oscillations.since == 0))
    detuning = health.detuning * ca.exp(-elapsed / _FORGETTING_TIME)
    calmer = ca.fmin((1 + detuning) * asked.detuning, _MOST_DETUNING) - 1

    clearly = ca.fabs(miss) > _MISS + _NOISE_SPAN / 2 * BIAS_NOISE * drop.noise
    missing = ca.if_else(clearly, health.missing + elapsed, health.missing / 2 - elapsed)
    missing = ca.if_else(asked.in_reach > ca.fabs(changed), ca.fmax(missing, 0), 0)
    return Health(oscillations, demand, ca.if_else(again, calmer, detuning), missing), miss


def swings_on(health: Health) -> Expr:
    """Whether any reading keeps swinging."""
    return ca.norm_inf(health.oscillations.turns) >= _TURNS


def lasting_oscillation(health: Health) -> tuple[int, float]:
    """Of those that do, the place of the measurement that swings most quickly, and its period."""
    each = zip(OSCILLATING, health.oscillations.turns, health.oscillations.spacing, strict=True)
    lasting = [(index, 2 * spacing) for index, turns, spacing in each if abs(turns) >= _TURNS]
    return min(lasting, key=lambda swing: swing[1])
