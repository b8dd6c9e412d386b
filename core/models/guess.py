"""A rough cycle to start from, so that nobody has to supply one."""

from collections.abc import Callable

import casadi as ca

from ..components.exchanger import FULL, Profile
from ..fluids.refrigerant import Refrigerant
from ..symbolic import Expr, polynomial
from .circuit import Given, State

_APPROACH = 10.0  # K between each saturation temperature and its secondary fluid


def bisect(too_high: Callable[[Expr], Expr], low: Expr, high: Expr, halvings: int) -> Expr:
    """A fixed number of halvings, so that it is an expression like any other."""
    for _ in range(halvings):
        middle = (low + high) / 2
        over = too_high(middle)
        low, high = ca.if_else(over, low, middle), ca.if_else(over, middle, high)
    return (low + high) / 2


def log_dew_pressure(fluid: Refrigerant, temperature: Expr) -> Expr:
    """Roughly, and held well inside the range of the fits."""
    domain = fluid.domain
    return bisect(
        lambda log_p: (
            polynomial(fluid.dew_temperature, domain.pressure_coordinate(log_p)) > temperature
        ),
        ca.log(1.2 * domain.min_pressure),
        ca.log(0.85 * domain.max_pressure),
        halvings=12,
    )


def rough_state(given: Given) -> State:
    """A running plant with usual approaches, and its condenser filled to hold the charge."""
    fluid = given.layout.refrigerant
    evaporating = given.si("evaporator_secondary_in_c") - _APPROACH
    condensing = ca.fmax(given.si("condenser_secondary_in_c"), evaporating) + _APPROACH
    evaporator = Profile(log_dew_pressure(fluid, evaporating), 0.2, 0.02, 0.3, 0.0, 0.0)
    condenser = Profile(log_dew_pressure(fluid, condensing), 0.0, 0.0, -0.2, 0.3, 0.0)
    left = given.si("charge_kg") - given.side("evaporator", evaporator).mass
    outlet = ca.SX.sym("outlet")
    mass = given.side("condenser", condenser._replace(outlet=outlet)).mass
    full = FULL + given.si("receiver.volume_m3") / given.si("condenser.volume_m3")
    filled = bisect(lambda s: ca.substitute(mass, outlet, s) > left, ca.SX(-1.2), full, halvings=12)
    return State(evaporator, condenser._replace(outlet=filled))
