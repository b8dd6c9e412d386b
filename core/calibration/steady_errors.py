"""The rules that refuse a fit because a sensor is wrong throughout the log.

Such a sensor cannot just be left out, as the fit would then rest on the starting file. The first of
these rules that applies gives the reason:

1. Swapped columns: the log fits far better with two temperatures exchanged.
2. Constant input: an input or a condition never changes, but the other sensors show that it should.
3. Gauge pressure: the log fits far better with a pressure about one atmosphere higher.
4. Harmful offset: it fits far better with an offset that moves the plant's heat or power.
5. Large offset: it fits far better with an offset that would mislead a controller.
6. Sole culprit: nearly all the residuals are one sensor's, and no sound sensor is that far off.

Rules 2 and 6 are about the *suspect*: the sensor without which the others agree far better. Rules 3 to
5 are about the *offsets* that `offsets` finds, and are skipped if leaving a sensor out does far better
than any offset. Rules 4 and 5 are only for a plant that may control. An offset that still leaves the
sensors at odds may be the model's own error, so it refuses only control.
If no rule applies, the suspect, or else the offsets, are given as a hint.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..logs.balances import breaches
from ..logs.log import Log
from ..plants.limits import VALVE
from ..signals import CONDITIONS, INPUTS, is_temperature, unit_of
from .comparison import BOTH_PRESSURES, Bias, ErrorSize, misreading
from .offsets import SOUND_SENSOR_ERROR, Offset, gauge_shifts, likely_offsets
from .trial_fit import MOST_UNEXPLAINED, SPARE_SENSORS, Omission, TrialFit


@dataclass(frozen=True)
class _SwapRule:
    """The sum of squared residuals with two columns exchanged must be under both of these."""

    share_of_fit: float = MOST_UNEXPLAINED**2  # of the trial fit's, as two sensors are accused
    times_omission: float = (
        3.0  # times that without the worst sensor, which is the rival explanation
    )


@dataclass(frozen=True)
class _OffsetRule:
    """Which offsets refuse a fit."""

    least_gauge: float = 0.55  # bar. A correction from here ...
    most_gauge: float = 1.6  # ... to so many bar is taken for gauge pressure.
    most_output_change: float = 0.02  # of the fitted plant's heat or power, that an offset may move
    # An offset that would mislead a controller, whatever it moves.
    large: ErrorSize = ErrorSize(kelvin=2.5, percent=10.0, bar=0.8)
    # Of the best offset's cost. If leaving out a sensor leaves less, its error is no mere offset.
    no_mere_offset: float = 0.2


_SWAP = _SwapRule()
_OFFSET = _OffsetRule()
_SOLE_CULPRIT_LEAVES = 0.2  # of the sum of squared residuals: under this, nearly all were its own
_TOLERATED_SENSORS = ("subcooling_k", *SPARE_SENSORS)  # in which no error is too large by itself


class SensorJudgement(NamedTuple):
    """What the screening of the sensors has against a fit. All are empty if it has nothing."""

    reason: str = ""
    """To refuse the fit."""
    hint: str = ""
    """The likeliest suspect, should it be refused for another reason."""
    doubt: str = ""
    """Why it must not control, though it may predict energy."""


def judge_steady_errors(log: Log, fit: TrialFit, possible_errors: list[Bias]) -> SensorJudgement:
    """Apply the rules that this module's docstring lists."""
    worst = fit.worst_sensor(possible_errors)
    if reason := _swapped_columns(log, fit, worst):
        return SensorJudgement(reason=reason)

    suspect = None
    hint = ""
    if worst is not None and worst.sum_of_squares < MOST_UNEXPLAINED * fit.sum_of_squares:
        suspect = worst
        if reason := _constant_input(log, fit, suspect):
            return SensorJudgement(reason=reason)
        hint = _describe_suspect(log, fit, possible_errors, suspect)

    offsets = likely_offsets(fit, possible_errors)
    if offsets and not _is_more_than_an_offset(worst, offsets[0]):
        reason = _gauge_pressure(log, offsets)
        if (
            log.has_speed
        ):  # or else the plant is only to predict its own meter, and will not control
            reason = reason or _harmful_offset(log, fit, offsets) or _large_offset(log, offsets)
        if reason and offsets[0].cost < fit.agreement_level:
            return SensorJudgement(reason=reason)
        if reason:
            return SensorJudgement(hint=reason, doubt=reason)
        hint = hint or _describe_offsets(log, offsets)

    if suspect is not None and _is_sole_culprit(fit, possible_errors, suspect):
        return SensorJudgement(reason=hint)
    return SensorJudgement(hint=hint)


def _swapped_columns(log: Log, fit: TrialFit, worst: Omission | None) -> str:
    if fit.sum_of_squares < fit.agreement_level:
        return ""
    without_worst = fit.sum_of_squares if worst is None else worst.sum_of_squares
    target = min(_SWAP.share_of_fit * fit.sum_of_squares, _SWAP.times_omission * without_worst)
    swaps = []
    for one, other in combinations([name for name in fit.points if name in log.sensors], 2):
        if is_temperature(one) and unit_of(one) == unit_of(other):
            sum_of_squares = _sum_of_squares_if_swapped(fit, one, other)
            if sum_of_squares < target:
                swaps.append((sum_of_squares, f"{log.named(one)} and {log.named(other)}"))
    if not swaps:
        return ""
    _, pair = min(swaps)
    return f"{pair} seem to be swapped. The log fits far better that way."


def _sum_of_squares_if_swapped(fit: TrialFit, one: str, other: str) -> float:
    """Infinite if the exchange breaks a balance, cannot be fitted, or leaves a point with no cycle."""
    points = {**fit.points, one: fit.points[other], other: fit.points[one]}
    if breaches(fit.plant, points):
        return np.inf
    try:
        swapped = TrialFit(fit.plant, points)
    except NoSolutionError:
        return np.inf
    return np.inf if swapped.no_cycle.any() else swapped.sum_of_squares


def _constant_input(log: Log, fit: TrialFit, suspect: Omission) -> str:
    (name,) = suspect.signals
    is_given = name in INPUTS or name in CONDITIONS
    if is_given and np.ptp(fit.points[name]) == 0 and suspect.size > suspect.least_size:
        return f"{log.named(name)} never changes, but the others show that it should."
    return ""


def _is_more_than_an_offset(worst: Omission | None, best: Offset) -> bool:
    return worst is not None and worst.sum_of_squares < _OFFSET.no_mere_offset * best.cost


def _gauge_pressure(log: Log, offsets: list[Offset]) -> str:
    for offset in offsets:
        if offset.bias.unit == "bar" and _OFFSET.least_gauge < offset.size < _OFFSET.most_gauge:
            return (
                f"{_sensor_name(log, offset.bias)} seems about 1 bar low, as gauge pressure does when "
                'it is taken as absolute. If so, give the unit "barg" or "psig" in the column map.'
            )
    return ""


def _harmful_offset(log: Log, fit: TrialFit, offsets: list[Offset]) -> str:
    change = max(fit.output_change(offset.parameters) for offset in offsets)
    if change > _OFFSET.most_output_change:
        description = _describe_offsets(log, offsets)
        return f"{description} That moves the plant's heat or power by {change:.0%}."
    return ""


def _large_offset(log: Log, offsets: list[Offset]) -> str:
    best = offsets[0]
    if best.bias.sensor in _TOLERATED_SENSORS:
        return ""
    if abs(best.size) > _OFFSET.large.in_unit(best.bias.unit):
        return _describe_offsets(log, offsets)
    return ""


def _is_sole_culprit(fit: TrialFit, possible_errors: list[Bias], suspect: Omission) -> bool:
    """Whether nearly every residual is that sensor's. The fit has then bent the plant to suit it."""
    bias = suspect.bias
    if bias is None or bias.sensor == VALVE or bias.sensor in _TOLERATED_SENSORS:
        return False
    total = fit.sum_of_squares_without_valve(possible_errors)
    due_to_suspect = fit.sum_of_squares - suspect.sum_of_squares
    explains_nearly_all = total - due_to_suspect < _SOLE_CULPRIT_LEAVES * total
    return explains_nearly_all and suspect.size > SOUND_SENSOR_ERROR.in_unit(bias.unit)


def _sensor_name(log: Log, bias: Bias) -> str:
    return "Each pressure" if bias.sensor == BOTH_PRESSURES else log.named(bias.sensor)


def _describe_offsets(log: Log, offsets: list[Offset]) -> str:
    by_sensor = {
        each.bias.sensor: misreading(_sensor_name(log, each.bias), each.size, each.bias.unit)
        for each in offsets
    }
    return f"The log fits far better if {', or if '.join(by_sensor.values())}."


def _describe_suspect(
    log: Log, fit: TrialFit, possible_errors: list[Bias], suspect: Omission
) -> str:
    """Gauge pressure is common enough to be tried as a second suspect, which may hide the first."""
    if suspect.sum_of_squares > fit.agreement_level:
        other = _worst_sensor_if_gauge(fit, possible_errors)
        if other is not None and other.sum_of_squares < MOST_UNEXPLAINED * suspect.sum_of_squares:
            return (
                f"The suspects are {log.named(*other.signals)}, and gauge pressure taken as "
                "absolute: without both, the other sensors agree far better."
            )
    return f"The suspect is {log.named(*suspect.signals)}: without it the others agree far better."


def _worst_sensor_if_gauge(fit: TrialFit, possible_errors: list[Bias]) -> Omission | None:
    gauge = gauge_shifts(fit)
    if not gauge:
        return None
    absolute = {name: values + gauge.get(name, 0) for name, values in fit.points.items()}
    try:
        return TrialFit(fit.plant, absolute).worst_sensor(possible_errors)
    except NoSolutionError:
        return None
