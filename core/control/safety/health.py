"""Is the loop well? It is not while a reading keeps swinging, or the demand stays unmet.

Each watched reading drags an anchor along behind it, with some play. Every time that the reading
turns and drags the anchor the other way, it has made half a swing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...models.variables import SIDES
from ...numerics.symbolic import clamp
from ..estimation.estimator import Estimation
from ..estimation.kalman import BIAS_NOISE
from ..measurements import MEASUREMENTS, OUTLET
from ..request import Request

WATCHED = [index for index, each in enumerate(MEASUREMENTS) if each.swing]
"""The measurements that are watched for a swing."""
LASTING_TURNS = 6
"""That make a swing a lasting one. One change of demand or weather can cause four."""
LONGEST_CALM = 1800.0
"""Seconds without a turn, after which any swing is over."""
MOST_SLOWING = 4.0
"""The highest factor on the loop's times."""

_SLOWING_PER_TURN = 1.4  # the factor on those at each further turn
_SHORTEST_CALM = 180.0  # s without a turn, after which a quick swing is over
_NOISE_SPAN = 10.0  # standard deviations, from crest to trough, that months of noise stay within
_IRREGULAR = 4.0  # times. Turns whose spacing differs by more belong to different swings.
_NEW_DEMAND = 0.02  # a larger change explains any turns so far
_FORGETTING_TIME = 3600.0  # s in which the detuning fades
_CLEAR_ERROR = 0.02  # of the demand
_OFF_DEMAND_TIME = 300.0  # s, past twice the lag and delay, for which the demand may stay unmet
_LOG_FLOOR = 0.1  # K or bar, so that a drop or a pressure always has a logarithm
_TURNS_TO_MEASURE_SPACING = 2  # Two give the first spacing, which is trusted from the third.


class Swing(NamedTuple):
    """Of one reading."""

    anchor: float = 0.0
    """In logarithms for a pressure or a drop, and else in K."""
    turns: float = 0.0
    """With the sign of the last direction."""
    since: float = 0.0
    """Seconds since the last turn."""
    spacing: float = 0.0
    """And between the last two."""

    @property
    def is_lasting(self) -> bool:
        return abs(self.turns) >= LASTING_TURNS


class Health(NamedTuple):
    swings: tuple[Swing, ...] = (Swing(),) * len(WATCHED)
    demand_anchor: float = 0.0
    """On the logarithm of the setpoints."""
    detuning: float = 0.0
    """How much slower than usual the loop has been made: 0 for not at all."""
    off_demand_time: float = 0.0
    """For how long the heat has been clearly off the demand."""

    @property
    def slowing(self) -> float:
        """The factor on the loop's times."""
        return 1 + self.detuning


class Assessment(NamedTuple):
    health: Health
    error: float = 0.0
    """The error in heat, as a part of the demand."""
    stays_off_demand: bool = False


class Demand(NamedTuple):
    """What the loop is judged against."""

    drop: float
    """The wanted change in the useful side's fluid."""
    is_in_reach: bool


class _Reading(NamedTuple):
    """A watched reading, in the units of its anchor."""

    smooth: float
    """With the noise averaged out, and with it anything quick that the model did not foresee."""
    residual: float
    """The raw reading less that."""
    noise: float


def assess(
    health: Health,
    request: Request,
    estimation: Estimation,
    demand: Demand,
    largest_noises: Sequence[float],
    elapsed: float,
) -> Assessment:
    """The loop's health after this reading."""
    readings = {i: _reading(i, request, estimation, largest_noises[i]) for i in WATCHED}
    demand_anchor, demand_has_moved = _dragged(
        health.demand_anchor, _setpoint_signature(request, demand), 2 * _NEW_DEMAND
    )

    swings = []
    for index, swing in zip(WATCHED, health.swings, strict=True):
        swing = _next_swing(swing, readings[index], MEASUREMENTS[index].swing or 0.0, elapsed)
        swings.append(swing._replace(turns=0) if demand_has_moved else swing)
    detuning = health.detuning * math.exp(-elapsed / _FORGETTING_TIME)
    if any(each.is_lasting and each.since == 0 for each in swings):
        detuning = min((1 + detuning) * _SLOWING_PER_TURN, MOST_SLOWING) - 1

    drop = readings[OUTLET]
    error = math.expm1(drop.smooth - _log(demand.drop))
    if demand_has_moved or not demand.is_in_reach:
        off_time = 0.0
    elif abs(error) > _CLEAR_ERROR + _NOISE_SPAN / 2 * BIAS_NOISE * drop.noise:
        off_time = health.off_demand_time + elapsed
    else:  # back on demand: forget within a few readings, but not on a single one
        off_time = max(health.off_demand_time / 2 - elapsed, 0)
    stays_off = off_time > _OFF_DEMAND_TIME + 2 * estimation.estimate.probes.lateness
    return Assessment(Health(tuple(swings), demand_anchor, detuning, off_time), error, stays_off)


def _log(value: float) -> float:
    return math.log(max(value, _LOG_FLOOR))


def _setpoint_signature(request: Request, demand: Demand) -> float:
    """One number that moves with any of the setpoints. It serves only to notice a change."""
    signature = _log(demand.drop)
    if request.pressures:
        signature += math.log(math.prod(request.pressures)) / 2
    return signature


def quickest_lasting_swing(health: Health) -> tuple[int, float] | None:
    """The measurement's place, and the period. None if no reading keeps swinging."""
    swings = zip(WATCHED, health.swings, strict=True)
    lasting = [(index, 2 * swing.spacing) for index, swing in swings if swing.is_lasting]
    return min(lasting, key=lambda found: found[1], default=None)


def _reading(
    index: int, request: Request, estimation: Estimation, largest_noise: float
) -> _Reading:
    """The outlet is watched as the change in its fluid's temperature."""
    estimate, diagnostics = estimation.estimate, estimation.diagnostics
    kind, scale, bias = (
        MEASUREMENTS[index].kind,
        diagnostics.scales[index],
        estimate.biases.item(index),
    )
    smooth, residual = diagnostics.predicted[index] + bias, diagnostics.innovations[index] - bias
    if kind == "outlet":
        duty, inlet = request.duty, request.inlet
        if not request.by_heat:
            inlet += estimate.inlets.excess.item(SIDES.index(duty.side))
        smooth, residual = duty.sign * (inlet - smooth), -duty.sign * residual
    if kind != "from saturation":
        smooth = _log(smooth)
    noise = min(estimate.probes.noise.item(index), largest_noise)
    return _Reading(smooth, residual / scale, noise / scale)


def _dragged(anchor: float, value: float, play: float) -> tuple[float, int]:
    """Where the anchor ends, and which way it went: 1, −1 or 0."""
    if value > anchor + play / 2:
        return value - play / 2, 1
    if value < anchor - play / 2:
        return value + play / 2, -1
    return anchor, 0


def _next_swing(swing: Swing, reading: _Reading, least: float, elapsed: float) -> Swing:
    """`least` is the smallest swing that counts, from crest to trough."""
    # Mix in as much of the raw reading as cannot fake a swing, and widen the play by the noise left.
    raw_part = min(least / (_NOISE_SPAN * reading.noise), 1)
    play = max(least, least / 2 + _NOISE_SPAN * reading.noise * math.hypot(raw_part, BIAS_NOISE))
    anchor, way = _dragged(swing.anchor, reading.smooth + raw_part * reading.residual, play)
    count, since = abs(swing.turns), swing.since + elapsed

    has_turned = way != 0 and way * swing.turns <= 0
    if has_turned:
        is_much_quicker = count > _TURNS_TO_MEASURE_SPACING and _IRREGULAR * since <= swing.spacing
        # A much quicker turn begins a new swing, together with the turn before it.
        count = _TURNS_TO_MEASURE_SPACING if is_much_quicker else min(count + 1, LASTING_TURNS)
        return Swing(anchor, way * count, since=0.0, spacing=since)
    calm = LONGEST_CALM
    if count > _TURNS_TO_MEASURE_SPACING:
        calm = clamp(_IRREGULAR * swing.spacing, _SHORTEST_CALM, LONGEST_CALM)
    return Swing(anchor, 0 if since > calm else swing.turns, since, swing.spacing)
