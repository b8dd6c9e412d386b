"""A rough cycle to start from, so that nobody has to supply one."""

from collections.abc import Callable

import casadi as ca

from ..components.exchanger import FULL, ExchangerState
from ..fluids.refrigerant import Refrigerant
from ..numerics.symbolic import Expr, polynomial
from .variables import Parameters, State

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


def rough_state(parameters: Parameters) -> State:
    """A running plant with usual approaches, and its condenser filled to hold the charge."""
    fluid = parameters.layout.refrigerant
    evaporating = parameters.si("evaporator_secondary_in_c") - _APPROACH
    condensing = ca.fmax(parameters.si("condenser_secondary_in_c"), evaporating) + _APPROACH
    evaporator = ExchangerState(log_dew_pressure(fluid, evaporating), 0.2, 0.02, 0.3, 0.0, 0.0)
    condenser = ExchangerState(log_dew_pressure(fluid, condensing), 0.0, 0.0, -0.2, 0.3, 0.0)
    left = parameters.si("charge_kg") - parameters.side("evaporator", evaporator).mass
    outlet = ca.SX.sym("outlet")
    mass = parameters.side("condenser", condenser._replace(outlet=outlet)).mass
    full = FULL + parameters.si("receiver.volume_m3") / parameters.si("condenser.volume_m3")
    filled = bisect(lambda s: ca.substitute(mass, outlet, s) > left, ca.SX(-1.2), full, halvings=12)
    return State(evaporator, condenser._replace(outlet=filled))
