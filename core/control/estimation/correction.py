"""The whole effect of one reading on the estimate."""

from typing import NamedTuple

import casadi as ca

from ...models.variables import PARAMETER_AT
from ...numerics.kernel import kernel
from ...numerics.symbolic import Expr, filter_gain
from ...plants.duty import Duty
from ...plants.limits import VALVE
from ..measurements import MEASURED, SUPERHEAT, TRACKED
from .doubt import superheat_spread, unrest
from .estimate import Estimate, Interval
from .factors import VALVE_FACTOR, Correction, trade_offsets
from .kalman import Ranges, measurement_update
from .linearisation import Linearisation, by_factors
from .noise import with_noises
from .parameters import corrected_parameters
from .prior import Prior
from .screening import Screened

_FACTOR_TIME = 60.0  # s in which offsets are traded for factors
_FACTOR_DAMPING = 10.0  # how much longer a factor takes that the readings hardly show
_FADING_TIME = 80.0  # s, of the offset of a reading that says nothing


class Corrected(NamedTuple):
    estimate: Estimate
    parameters: Expr
    superheat_spread: Expr
    """The standard deviation of the estimated superheat."""
    superheat_by_opening: Expr
    """K by which the steady superheat moves with each % of the valve's opening."""


@kernel
def correct(
    duty: Duty,
    /,
    estimate: Estimate,
    linear: Linearisation,
    prior: Prior,
    screened: Screened,
    nominal: Expr,
    interval: Interval,
    slowing: Expr,
    ranges: Ranges,
    spreads: Expr,
) -> Corrected:
    """By a later reading, `slowing` times slower than usual. `spreads` are the factors' usual ones."""
    says_nothing = ca.logic_and(screened.is_believed, ca.logic_not(screened.is_used))
    faded = estimate.offsets * ca.exp(-interval.elapsed / _FADING_TIME)
    estimate = with_noises(estimate, screened, prior.transient_variances, interval)._replace(
        offsets=ca.if_else(says_nothing, faded, estimate.offsets), outliers=screened.is_outlier
    )
    used = screened.is_used
    estimate = measurement_update(
        estimate, prior, linear.slopes, screened.innovations, used, interval, slowing, ranges
    )

    # With a tracked sensor gone, the factors would slide back to their usual values.
    part = filter_gain(interval.elapsed, _FACTOR_TIME * unrest(estimate))
    part = ca.if_else(ca.logic_all(used[: len(TRACKED)]), part, 0)
    estimate = _traded(estimate, linear, used, nominal, spreads, part, _FACTOR_DAMPING)

    by_log_area = ca.fabs(linear.slopes.measured[SUPERHEAT, VALVE_FACTOR])
    return Corrected(
        estimate,
        corrected_parameters.equations(duty, nominal, estimate),
        superheat_spread(estimate, linear),
        by_log_area / nominal[PARAMETER_AT[VALVE]],
    )


@kernel
def fit_first_reading(
    estimate: Estimate,
    linear: Linearisation,
    measured: Expr,
    used: Expr,
    nominal: Expr,
    spreads: Expr,
    part: Expr,
) -> Estimate:
    """With offsets that explain the reading, of which this `part` is then traded for factors."""
    offsets = ca.if_else(used, measured - linear.outputs[: len(MEASURED)], 0)
    return _traded(estimate._replace(offsets=offsets), linear, used, nominal, spreads, part, 1.0)


def _traded(
    estimate: Estimate,
    linear: Linearisation,
    used: Expr,
    nominal: Expr,
    spreads: Expr,
    part: Expr,
    damping: float,
) -> Estimate:
    """Trade a part of the offsets for factors, leaving what is predicted as it was."""
    volumes = (
        nominal[PARAMETER_AT["receiver.volume_m3"]],
        nominal[PARAMETER_AT["condenser.volume_m3"]],
    )
    traded = trade_offsets(
        Correction(estimate.state, estimate.log_factors, estimate.offsets),
        state_slopes=by_factors(linear.slopes.state),
        measured_slopes=by_factors(linear.slopes.measured),
        modelled=linear.outputs[: len(MEASURED)],
        used=used,
        spreads=spreads,
        receiver=volumes[0] / volumes[1],
        part=part,
        damping=damping,
    )
    return estimate._replace(
        state=traded.state, log_factors=traded.log_factors, offsets=traded.offsets
    )
