"""Screening with the model: leave out the readings that the others contradict, or refuse the fit.

First, the points that break the first or the second law are left out. If that is nearly all of them,
the fit is REFUSED. Then each round makes a trial fit, and takes the first of these steps that applies:

1. The model has no cycle for nearly all points. Screening ends, and the later rules judge the fit.
2. A spare sensor is far off. It is left out entirely.
3. A part of the plant changes for good (see `plant_changes`). The fit is REFUSED.
   Or one sensor, or the whole plant, disagrees for a span of time (see `faulty_spans`).
   a. The span reaches an end of the log, and the log cannot show which part is the wrong one. If the
      choice matters to the heat or the power, the fit is REFUSED. If not, both are kept: go to step 5.
   b. Otherwise the wrong part is left out.
4. A few points have gross residuals, or no cycle. They are left out.
5. Nothing more is to be left out. Screening ends with the rules of `steady_errors`, which may REFUSE.

If every round leaves something out, the fit is REFUSED.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ..errors import NoSolutionError
from ..logs.averaging import Averages
from ..logs.balances import within_balances
from ..logs.log import Log
from ..logs.screening import THROUGHOUT, Defect
from ..numerics.symbolic import Flags
from ..plants.plant import Plant, duty_of
from .acceptance import LARGEST_ERRORS, rms_errors, unphysical_reasons
from .comparison import biases
from .faulty_spans import find_faulty_span
from .fit import FEWEST_POINTS, predicted
from .plant_changes import find_plant_change
from .steady_errors import SensorJudgement, judge_steady_errors
from .trial_fit import SPARE_SENSORS, Omission, TrialFit


@dataclass(frozen=True)
class _ScreeningRule:
    """How much may be left out before the log as a whole is in doubt."""

    rounds: int = 6  # trial fits. A log that needs more shows one bad sensor after another.
    most_odd: float = 0.5  # of the points. More are not the exception, and are not left out.


@dataclass(frozen=True)
class _ChangeRule:
    """A log that changes part way is fitted whole only if it hardly matters which part is right."""

    # Of the heat or the power, by which a fit to the whole log may differ from one to a part.
    tolerance: float = 0.03
    slight_size: float = 2.0  # times the least error worth naming, up to which a change is slight
    slight_allowance: float = 1.5  # times the tolerance, as real plants change slightly by the week
    fewest_points: int = 4  # that a part needs, to be fitted by itself
    # Times the sum of squared residuals without the span, under which a part fits well by itself.
    good_fit: float = 3.0


_SCREENING = _ScreeningRule()
_CHANGE = _ChangeRule()
_FIT_ONE_PART = "Fit the part that you trust, and audit the whole log against that plant."
_DISAGREES = "disagrees with the other sensors"
_BEHAVES_UNUSUALLY = "does not behave as it does at other times"


class ScreenedLog(NamedTuple):
    """The operating points that remain, what was left out, and whether to refuse the fit."""

    averages: Averages
    defects: list[Defect]
    judgement: SensorJudgement
    note: str = ""


class _WrongPart(NamedTuple):
    """Which points are wrong, of a log in which a span disagrees with the rest."""

    points: Flags
    ambiguity: float | None = None
    """None if that is clear. Otherwise either part may be the right one, and this is the share of the
    heat or the power by which the fit to the whole log differs from the fit to a part."""


def screen_with_model(log: Log, plant: Plant, averages: Averages) -> ScreenedLog:
    """Take the steps that this module's docstring lists."""
    averages, defects, reason = within_balances(log, plant, averages)
    if reason:
        return ScreenedLog(averages, defects, SensorJudgement(reason=reason))

    for _ in range(_SCREENING.rounds):
        fit = TrialFit(plant, averages.points)
        if fit.no_cycle.mean() > THROUGHOUT:
            return ScreenedLog(averages, defects, SensorJudgement())
        possible_errors = [
            each for each in biases(plant, averages.points) if each.sensor in log.sensors
        ]

        remaining, spare_defects = _without_spares(log, plant, averages, fit.parameters)
        if spare_defects:
            averages = remaining
            defects += spare_defects
            continue

        span = find_faulty_span(fit, possible_errors) if log.timed else None
        if log.timed and (lasting := find_plant_change(fit, span)):
            when = log.calendar.words(log.times[averages.first[lasting.place]])
            reason = (
                f"The plant changes at about {when}: {lasting.words}, or a sensor makes it seem so. The "
                f"log cannot show whether it is right before or after. {_FIT_ONE_PART}"
            )
            return ScreenedLog(averages, defects, SensorJudgement(reason=reason))
        if span is not None:
            wrong = _wrong_part(log, averages, fit, span)
            if wrong.ambiguity is None:
                what = _DISAGREES if span.signals else _BEHAVES_UNUSUALLY
                defects += averages.defects(log, wrong.points, span.signals, what)
                averages = _leave_out(log, averages, wrong.points, span.signals)
                continue
            change = _describe_change(log, averages, wrong.points, span)
            if wrong.ambiguity > _tolerated_ambiguity(span):
                return ScreenedLog(
                    averages, defects, SensorJudgement(reason=f"{change} {_FIT_ONE_PART}")
                )
            note = f"{change} The fit takes both, and is within {wrong.ambiguity:.1%} of either."
            return ScreenedLog(
                averages, defects, judge_steady_errors(log, fit, possible_errors), note
            )

        odd = fit.residuals.odd_points()
        if log.timed and 0 < odd.mean() < _SCREENING.most_odd:
            defects += averages.defects(log, odd, (), _BEHAVES_UNUSUALLY)
            averages = averages.only(~odd)
            continue

        return ScreenedLog(averages, defects, judge_steady_errors(log, fit, possible_errors))

    reason = "Each sensor that is left out shows up another."
    return ScreenedLog(averages, defects, SensorJudgement(reason=reason))


def _without_spares(
    log: Log, plant: Plant, averages: Averages, parameters: Mapping[str, float]
) -> tuple[Averages, list[Defect]]:
    """Leave out each spare sensor whose RMS error is over its limit.

    None is left out unless another sensor measures the useful heat.
    """
    duty, points = duty_of(plant), averages.points
    has_spare = any(name in points for name in SPARE_SENSORS)
    heat_is_measured = duty.heat in points or duty.outlet in points
    if not (has_spare and heat_is_measured):
        return averages, []
    errors = rms_errors(points, predicted(plant, points, parameters))
    wrong = [name for name in SPARE_SENSORS if errors.get(name, 0) > LARGEST_ERRORS[name]]
    every_point = np.ones(len(averages.first), dtype=bool)
    defects = []
    for name in wrong:
        defects += averages.defects(log, every_point, (name,), _DISAGREES)
    kept = {name: values for name, values in points.items() if name not in wrong}
    return averages._replace(points=kept), defects


def _wrong_part(log: Log, averages: Averages, fit: TrialFit, span: Omission) -> _WrongPart:
    """If a span reaches an end of the log, the rest could as well be the part that is wrong."""
    inside = np.zeros(fit.point_count, dtype=bool)
    inside[span.points] = True
    reaches_an_end = inside[0] or inside[-1]
    is_spare = any(name in SPARE_SENSORS for name in span.signals)
    if is_spare or not reaches_an_end:
        return _WrongPart(inside)

    if_span_is_wrong = _sound_fit_without(log, averages, fit, span, inside)
    if_rest_is_wrong = _sound_fit_without(log, averages, fit, span, ~inside)
    if if_span_is_wrong and if_rest_is_wrong:
        ambiguity = max(fit.output_change(if_span_is_wrong), fit.output_change(if_rest_is_wrong))
        return _WrongPart(inside, ambiguity)
    if if_rest_is_wrong:
        return _WrongPart(~inside)
    if if_span_is_wrong and span.size < _CHANGE.slight_size * span.least_size:
        return _WrongPart(inside, fit.output_change(if_span_is_wrong))
    return _WrongPart(inside)


def _sound_fit_without(
    log: Log, averages: Averages, fit: TrialFit, span: Omission, part: Flags
) -> dict[str, float] | None:
    """The parameters fitted without the suspect readings in `part`, if they fit well and are physical."""
    rest = _leave_out(log, averages, part, span.signals)
    if np.count_nonzero(~part) < _CHANGE.fewest_points or len(rest.first) < FEWEST_POINTS:
        return None
    try:
        refit = TrialFit(fit.plant, rest.points)
        scaled_to_all_points = refit.sum_of_squares * len(part) / len(rest.first)
        fits_well = scaled_to_all_points < _CHANGE.good_fit * span.sum_of_squares
        if not fits_well or refit.no_cycle.any():
            return None
        if unphysical_reasons(log, fit.plant, rest.points, refit.parameters):
            return None
    except NoSolutionError:
        return None
    return refit.parameters


def _tolerated_ambiguity(span: Omission) -> float:
    if span.size > _CHANGE.slight_size * span.least_size:
        return _CHANGE.tolerance
    return _CHANGE.tolerance * _CHANGE.slight_allowance


def _leave_out(log: Log, averages: Averages, wrong: Flags, signals: tuple[str, ...]) -> Averages:
    """Without these signals at the wrong points, or with no signals, without those points.

    The windows on either side go too, as they may hold the defect's beginning and end.
    """
    widened = binary_dilation(wrong)
    if not signals:
        return averages.only(~widened)
    blanked = {name: np.where(widened, np.nan, averages.points[name]) for name in signals}
    return averages._replace(points={**averages.points, **blanked}).usable(log)


def _describe_change(log: Log, averages: Averages, wrong: Flags, span: Omission) -> str:
    first_changed = np.argmax(wrong != wrong[0])
    when = log.calendar.words(log.times[averages.first[first_changed]])
    subject = log.named(*span.signals) if span.signals else "The plant"
    return (
        f"{subject} changes at about {when}, and the log cannot show whether it is right before "
        "or after."
    )
