"""How far the estimate can be trusted just now."""

import casadi as ca

from ...numerics.symbolic import Expr, column
from ..measurements import MEASUREMENTS, SUPERHEAT
from .estimate import ACTIVITY_TIME, CALM_WEATHER, Estimate
from .linearisation import Linearisation, by_inlets

_WEATHER_AS_MOVE = 0.03  # 1 K at an inlet changes the cycle about as much as this part of an input
_CALM_MOVES = 0.1  # of the inputs: after a larger recent change, the factors move more slowly
_STEEPEST = 3.0  # K of superheat for each K at an inlet. Near flooding the model's slope says more.


def activity(estimate: Estimate) -> Expr:
    """The square of the recent change in the inputs and the weather, as a part of an input."""
    return ca.sumsqr(estimate.moves) + ca.sumsqr(_WEATHER_AS_MOVE * estimate.weather)


def weather_activity(estimate: Estimate) -> Expr:
    """Over 1 while the weather moves too much for the readings to say anything of the plant."""
    return ca.sumsqr(estimate.weather / CALM_WEATHER)


def unrest(estimate: Estimate) -> Expr:
    """How many times slower than in a steady plant the factors are to move."""
    return 1 + weather_activity(estimate) + ca.sumsqr(estimate.moves / _CALM_MOVES)


def superheat_spread(estimate: Estimate, linear: Linearisation) -> Expr:
    """The standard deviation of the estimated superheat: from its offset, the weather and the moves."""
    slopes = ca.fmin(ca.fabs(by_inlets(linear.slopes.measured)[SUPERHEAT, :].T), _STEEPEST)
    lagging = ca.fabs(estimate.weather) * estimate.probes.lateness / ACTIVITY_TIME
    from_weather = slopes * (estimate.deviations.leads + lagging)
    from_moves = MEASUREMENTS[SUPERHEAT].move_error * ca.sqrt(activity(estimate))
    return ca.norm_2(column([estimate.deviations.offsets[SUPERHEAT], from_weather, from_moves]))
