"""A thermostatic expansion valve.

Its bulb lags the suction line's temperature, while it feels the evaporator's pressure at once. So it
closes as soon as a compressor stops. With e for the superheat that it senses, less its setting,

    u = reset + e / band,    d(reset)/dt = (u − reset) / reset time,    opening = exp(u) / 2,

and u stays within the valve's travel. The reset makes it hold its setting while it has room to move,
where a real one is off by a kelvin or two. A solenoid shuts the liquid line whenever no compressor runs.
"""

import math

import casadi as ca

from ..numerics.symbolic import Expr, at_least, at_most
from ..plants.duty import COOLING
from ..plants.load import BULB, RESET
from .load import Values

_BAND = 6.0  # K for a factor of e in the opening
_RESET_TIME = 90.0  # s
_FORGETTING_TIME = 1e5  # s at rest, so that even a stopped plant has one steady state
_TRAVEL = (math.log(2 * 0.02), math.log(2 * 1.0))  # of u: from 2 % open to fully
_CORNER = 0.01  # of u, over which each end of that is rounded


def bulb_temperature(values: Values) -> Expr:
    """In °C."""
    return values[COOLING.inlet] - values[BULB]


def bulb_warming(values: Values) -> Expr:
    return (values["suction_temperature_c"] - bulb_temperature(values)) / values[
        "valve.bulb_time_s"
    ]


def _lift(values: Values, evaporating_c: Expr) -> Expr:
    """u."""
    error = bulb_temperature(values) - evaporating_c - values["valve.superheat_k"]
    shut, wide_open = _TRAVEL
    return at_most(at_least(values[RESET] + error / _BAND, shut, _CORNER), wide_open, _CORNER)


def own_opening(values: Values, evaporating_c: Expr) -> Expr:
    """As a part of the whole, while a compressor runs."""
    return ca.exp(_lift(values, evaporating_c)) / 2


def reset_rate(values: Values) -> Expr:
    drift = (_lift(values, values["evaporating_c"]) - values[RESET]) / _RESET_TIME
    return (
        values["is_running"] * drift - (1 - values["is_running"]) * values[RESET] / _FORGETTING_TIME
    )
