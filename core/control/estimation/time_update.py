"""Taking in the inputs and the inlets' readings, and the doubt that their changes bring."""

from typing import NamedTuple

import casadi as ca

from ...models.variables import MANIPULATED_AT
from ...numerics.kernel import kernel
from ...numerics.symbolic import Expr, clip
from ...plants.duty import Duty
from ...plants.limits import VALVE_AT
from ..measurements import OUTLET
from .estimate import ACTIVITY_TIME, Estimate, InletFilters, Interval
from .factors import INLETS_AT
from .noise import rounding_noises, tracked_noise, with_resolutions
from .parameters import corrected_parameters
from .prior import MEMORY

_BIAS_GAIN = 0.3  # of each miss of an inlet's filter, in their recent mean
_JUMP = 5.0  # times its noise: one miss that counts as a change
_DRIFT = 1.7  # times its noise: a mean of the misses that does
_DRIFT_DOUBT = 2.0
"""The mean trails a drift, so the filter is taken to be this many times as far off."""
_MISS_VARIANCE = 1.2  # over the noise's, as the filtered value errs too
_LEAD_BUILD_TIME = 20.0  # s of moving readings in which a lead's variance builds up
_CATCHING_UP = 0.5  # of a probe's move towards its lead. The rest is taken for new weather.
_LEAD_TIME = 30.0  # s, past the probe's own, in which a lead fades


class TimeUpdate(NamedTuple):
    estimate: Estimate
    at_start: Expr
    """The model's parameters at the last reading."""
    at_end: Expr
    """And at this one."""


@kernel
def time_update(
    duty: Duty,
    /,
    previous: Estimate,
    last_nominal: Expr,
    nominal: Expr,
    measured: Expr,
    interval: Interval,
    backlash: Expr,
) -> TimeUpdate:
    """`backlash` is the widest that is likely. What is `measured` shows only its resolution here."""
    estimate = previous._replace(probes=with_resolutions(previous.probes, measured))
    estimate = _with_inlets(estimate, (nominal - last_nominal)[INLETS_AT], interval)
    estimate = _with_inputs(estimate, nominal[MANIPULATED_AT], interval, backlash)
    at_start = corrected_parameters.equations(duty, last_nominal, previous)
    at_start[MANIPULATED_AT] = _last_inputs(previous, nominal[MANIPULATED_AT])
    return TimeUpdate(estimate, at_start, corrected_parameters.equations(duty, nominal, estimate))


def _last_inputs(estimate: Estimate, applied: Expr) -> Expr:
    return ca.if_else(estimate.applied > 0, estimate.applied, applied)


def _with_inputs(estimate: Estimate, applied: Expr, interval: Interval, backlash: Expr) -> Estimate:
    """Any of the valve's travel within the widest likely backlash may have been lost."""
    earlier, deviations = _last_inputs(estimate, applied), estimate.deviations
    travel = (applied - earlier)[VALVE_AT]
    backlash_position = clip(estimate.backlash_position + travel / (backlash + 1e-9), 0, 1)
    lost = ca.fabs(backlash_position - estimate.backlash_position) * backlash / applied[VALVE_AT]
    return estimate._replace(
        deviations=deviations._replace(valve=deviations.valve + lost),
        applied=applied,
        backlash_position=backlash_position,
        moves=estimate.moves * ca.exp(-interval.elapsed / ACTIVITY_TIME)
        + ca.log(applied / earlier),
    )


def _with_inlets(estimate: Estimate, changes: Expr, interval: Interval) -> Estimate:
    """`changes` are those of the inlets' readings."""
    elapsed, lateness, deviations = interval.elapsed, estimate.probes.lateness, estimate.deviations
    least_noise = rounding_noises(estimate.probes)[OUTLET]
    inlets, moved = _filter_inlets(estimate.inlets, changes, least_noise, interval.weight)

    # The faster a probe's reading moves, the further the true inlet may have run ahead of it.
    rate = interval.weight * ca.fmax(ca.fabs(moved) - inlets.noise / 2, 0) / elapsed
    ahead = rate * (lateness + deviations.lag)
    kept = ca.exp(-elapsed / (lateness + _LEAD_TIME))
    variances = (kept * deviations.leads) ** 2 + ahead**2 * ca.fmin(elapsed / _LEAD_BUILD_TIME, 1)
    # A probe that moves towards its lead is catching up, or else shows new weather.
    caught_up = clip(moved, ca.fmin(estimate.leads, 0), ca.fmax(estimate.leads, 0))
    return estimate._replace(
        leads=kept * (estimate.leads - _CATCHING_UP * caught_up),
        deviations=deviations._replace(leads=ca.sqrt(variances)),
        inlets=inlets,
        weather=estimate.weather * ca.exp(-elapsed / ACTIVITY_TIME) + moved,
    )


def _filter_inlets(
    inlets: InletFilters, changes: Expr, least_noise: Expr, weight: Expr
) -> tuple[InletFilters, Expr]:
    """A Kalman filter of one state on each. Also gives how far its filtered value has moved.

    Noise is averaged out, but a change that stands clear of it passes at once.
    """
    miss = changes - inlets.excess
    noise = ca.fmax(inlets.noise, least_noise)
    noise = tracked_noise(noise, ((miss - inlets.bias) / noise) ** 2 / _MISS_VARIANCE, weight)
    bias = inlets.bias + weight * _BIAS_GAIN * (miss - inlets.bias)
    from_drift = _DRIFT_DOUBT**2 * (bias**2 - (_DRIFT * noise) ** 2)
    from_jump = miss**2 - (_JUMP * noise) ** 2
    when_quiet = inlets.spread**2 + weight * (noise / MEMORY) ** 2
    variance = ca.fmax(when_quiet, ca.fmax(from_drift, from_jump))
    gain = variance / (variance + noise**2 / weight)
    moved, spread = gain * miss, ca.sqrt(variance * (1 - gain))
    bias -= _BIAS_GAIN * moved  # the part of this miss that has been taken in is no longer a bias
    return InletFilters(moved - miss, spread, noise, bias), moved
