"""The search for one constant error in a sensor, with which the log would fit far better.

1. Rank each sensor's offset, and gauge pressure taken as absolute, in the linearised problem.
2. Fit the most promising ones in full, together with the plant's parameters.
3. Report the best, and any that do nearly as well, if it improves the fit by a large share.
4. In a log whose sensors otherwise agree, a slight improvement will do, but only for an offset that
   no sound sensor has.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..logs.log import PRESSURES
from ..numerics.symbolic import Array
from ..plants.limits import VALVE
from ..signals import ATMOSPHERE
from .comparison import BOTH_PRESSURES, Bias, ErrorSize, with_superheat_and_subcooling
from .trial_fit import TrialFit


@dataclass(frozen=True)
class _OffsetSearchRule:
    """How much an offset must improve the fit, and which offsets are tried."""

    # Of the sum of squared residuals. An offset is one number, so this is less than for a span.
    improvement: float = 0.3
    slight_improvement: float = 0.1  # of that sum, which will do if the sensors otherwise agree
    promising: float = 0.5  # of the improvement needed, that the linearised problem must show
    most_fitted: int = 5  # offsets, as each takes a whole fit
    rival_cost: float = 1.3  # times the best offset's cost, under which another is named too
    # The spread of such errors: the scale of the weak pull that keeps a fitted offset near zero.
    spread: ErrorSize = ErrorSize(kelvin=3.0, percent=15.0, bar=1.0)


_SEARCH = _OffsetSearchRule()
SOUND_SENSOR_ERROR = ErrorSize(kelvin=0.75, percent=3.0, bar=0.4)
"""No sound sensor has a larger error than this."""


class Offset(NamedTuple):
    """A constant error in a sensor, fitted together with the plant's parameters."""

    cost: float
    """That fit's robust cost, and the noise floor. For small residuals it is their sum of squares."""
    bias: Bias
    size: float
    """What corrects the readings, in the bias's unit."""
    parameters: dict[str, float]


def gauge_shifts(fit: TrialFit) -> dict[str, Array]:
    """What makes each logged pressure absolute, if it is a gauge pressure."""
    return {name: np.full(fit.point_count, ATMOSPHERE) for name in PRESSURES if name in fit.points}


def likely_offsets(fit: TrialFit, possible_errors: list[Bias]) -> list[Offset]:
    """The offset that improves the fit most, if by enough, and then any that do nearly as well."""
    sum_of_squares = fit.sum_of_squares_without_valve(possible_errors)
    large_improvement = _SEARCH.improvement * sum_of_squares
    if sum_of_squares < fit.agreement_level:
        least_improvement = _SEARCH.slight_improvement * sum_of_squares
    else:
        least_improvement = large_improvement

    offsets = _fit_promising(fit, _candidates(fit, possible_errors), least_improvement)
    if not offsets:
        return []
    best = offsets[0]
    improvement = fit.fitter.cost(fit.x) + fit.noise_floor - best.cost
    rivals = [each for each in offsets if each.cost < _SEARCH.rival_cost * best.cost]
    if improvement >= large_improvement:
        return rivals
    if improvement >= least_improvement and _is_unsound(best):
        return [each for each in rivals if _is_unsound(each)]
    return []


def _is_unsound(offset: Offset) -> bool:
    return abs(offset.size) > SOUND_SENSOR_ERROR.in_unit(offset.bias.unit)


def _candidates(fit: TrialFit, possible_errors: list[Bias]) -> list[Bias]:
    """Each sensor's own error, and gauge pressure: in either pressure, and in both."""
    # An error in the valve's scale cannot be told from one in its area, which is fitted anyway.
    candidates = [each for each in possible_errors if each.sensor != VALVE]
    gauge = {name: np.ones(fit.point_count) for name in PRESSURES if name in fit.points}  # 1 bar
    groups = {name: {name: shift} for name, shift in gauge.items()}
    if len(gauge) > 1:
        groups[BOTH_PRESSURES] = gauge
    # Each comes twice: the logged superheat and subcooling may or may not follow from the pressure.
    for sensor, shifts in groups.items():
        candidates.append(Bias(sensor, shifts, "bar"))
        candidates.append(
            Bias(sensor, with_superheat_and_subcooling(fit.plant, fit.points, shifts), "bar")
        )
    return candidates


def _fit_promising(fit: TrialFit, candidates: list[Bias], least_improvement: float) -> list[Offset]:
    """The full fits of the candidates that do best in the linearised problem, with the best first."""
    offsets = []
    for bias in sorted(candidates, key=fit.sum_of_squares_with_offset)[: _SEARCH.most_fitted]:
        linear_improvement = fit.sum_of_squares - fit.sum_of_squares_with_offset(bias)
        if linear_improvement > _SEARCH.promising * least_improvement:
            offset = _fit_offset(fit, bias)
            if offset is not None:
                offsets.append(offset)
    return sorted(offsets, key=lambda each: each.cost)


def _fit_offset(fit: TrialFit, bias: Bias) -> Offset | None:
    """None if the fit does not converge."""
    spread = _SEARCH.spread.in_unit(bias.unit)
    fitter = fit.fitter.with_bias({name: spread * shift for name, shift in bias.shifts.items()})
    try:
        x, _ = fitter.solve(np.r_[fit.x, 0], np.ones(len(fit.x) + 1, dtype=bool))
        return Offset(fitter.cost(x) + fit.noise_floor, bias, spread * x[-1], fitter.parameters(x))
    except NoSolutionError:
        return None
