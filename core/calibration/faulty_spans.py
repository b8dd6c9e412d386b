"""The search for a span of time in which one sensor, or the whole plant, disagrees with the rest.

1. On a coarse grid of starts and ends, find the best span to leave out for each sensor, and for all
   sensors together.
2. Choose one suspect: a spare sensor first, then any other sensor, and the whole plant last.
3. Refine the span's start and end, point by point.
4. Narrow a sensor's span to its gross part, if leaving out just that is enough.
5. Report the span only if leaving it out improves the fit enough, its error is worth naming, and the
   error is not there throughout the log. Such an error is for `steady_errors` to judge.
"""

from dataclasses import dataclass

import numpy as np

from ..logs.averaging import spread_over
from ..logs.screening import THROUGHOUT
from ..plants.limits import VALVE
from .comparison import Bias
from .trial_fit import MOST_UNEXPLAINED, SPARE_SENSORS, Omission, TrialFit


@dataclass(frozen=True)
class _SpanRule:
    """How finely spans are searched, and when a simpler explanation is preferred."""

    fewest_points: int = 10  # for a search in time
    grid_edges: int = 41  # starts and ends on the coarse grid, of which every pair is tried
    # Times a span's sum of squared residuals, under which one steady offset explains as much.
    offset_as_good: float = 1.1


_SPAN = _SpanRule()


def find_faulty_span(fit: TrialFit, possible_errors: list[Bias]) -> Omission | None:
    """The readings that are best left out for a time, if any are."""
    if fit.point_count < _SPAN.fewest_points:
        return None
    span = _search(fit, possible_errors, MOST_UNEXPLAINED * fit.sum_of_squares)
    others = [each for each in possible_errors if each.sensor != VALVE]
    if span is not None or len(others) == len(possible_errors):
        return span

    # The valve's backlash may hide another sensor's error. So search again, and ask that sensor to
    # explain only its share of the residuals that are not the valve's.
    needed_reduction = (1 - MOST_UNEXPLAINED) * fit.sum_of_squares_without_valve(possible_errors)
    span = _search(fit, others, fit.sum_of_squares - needed_reduction)
    if span is None or span.bias is None:
        return None
    return span


def _search(fit: TrialFit, possible_errors: list[Bias], target: float) -> Omission | None:
    """`target` is the sum of squared residuals that leaving out a span must get under."""
    span = _refine_edges(fit, _choose_suspect(fit, possible_errors, target))
    covers_the_log = span.points.stop - span.points.start > THROUGHOUT * fit.point_count
    span = _narrow_to_gross_part(fit, span, target)

    improves_enough = span.sum_of_squares < target
    is_worth_naming = span.size > span.least_size
    offset_is_as_good = any(
        fit.sum_of_squares_with_offset(each) < _SPAN.offset_as_good * span.sum_of_squares
        for each in possible_errors
    )
    if improves_enough and is_worth_naming and not covers_the_log and not offset_is_as_good:
        return span
    return None


def _choose_suspect(fit: TrialFit, possible_errors: list[Bias], target: float) -> Omission:
    edges = spread_over(fit.point_count + 1, _SPAN.grid_edges)
    earlier, later = np.triu_indices(len(edges), 1)
    starts, ends = edges[earlier], edges[later]
    by_sensor = [fit.best_omission(each, starts, ends) for each in possible_errors]

    spares = [
        each
        for each in by_sensor
        if each.signals[0] in SPARE_SENSORS and each.sum_of_squares < target
    ]
    if spares:
        return min(spares, key=lambda each: each.score)

    whole_plant = fit.best_omission(None, starts, ends)
    if not by_sensor:
        return whole_plant
    one_sensor = min(by_sensor, key=lambda each: each.score)
    if (
        whole_plant.score < one_sensor.score
        and whole_plant.sum_of_squares < MOST_UNEXPLAINED * one_sensor.sum_of_squares
        and whole_plant.size > whole_plant.least_size
    ):
        return whole_plant
    return one_sensor


def _refine_edges(fit: TrialFit, span: Omission) -> Omission:
    """Try every start and end within a step of the coarse grid."""
    reach = fit.point_count // _SPAN.grid_edges + 1
    nearby = np.arange(-reach, reach + 1)
    pairs = np.meshgrid(span.points.start + nearby, span.points.stop + nearby)
    starts, ends = (np.clip(each.ravel(), 0, fit.point_count) for each in pairs)
    in_order = starts < ends
    return fit.best_omission(span.bias, starts[in_order], ends[in_order])


def _narrow_to_gross_part(fit: TrialFit, span: Omission, target: float) -> Omission:
    if span.bias is None:
        return span
    part = span.gross_part
    narrowed = fit.best_omission(span.bias, np.array([part.start]), np.array([part.stop]))
    return narrowed if narrowed.sum_of_squares < target else span
