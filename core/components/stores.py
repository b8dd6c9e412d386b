"""Stores of heat or mass outside the refrigerant's circuit, such as a tank, frost or a valve's bulb.

A store's level is one of the circuit's own parameters, which then moves as the store fills. That happens
in both dynamic models and in their FMUs, from the value that the parameter is given. The steady cycle,
the optimiser and the controller take the level as it stands.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..numerics.symbolic import Expr
from ..plants.duty import DUTIES, Duty
from ..plants.frost import FROST
from ..plants.load import BULB, LOAD, RESET, has_emitters
from ..plants.plant import Plant
from ..plants.stages import is_thermostatic
from .load import Values, disturbance, from_emitters, from_plant
from .thermostatic_valve import bulb_temperature, bulb_warming, reset_rate

_TEMPERATURE_SPAN = 20.0  # K. A saturation pressure doubles over about this.
_RESET_SPAN = 2.0
_FROST_SPAN = 10.0  # kg


class Store(NamedTuple):
    """d(content)/dt = inflow."""

    level: str
    """The parameter that shows how full it is."""
    span: float
    """A large change of that, in its unit. The integrator weighs it like a doubling of a pressure."""
    is_in: Callable[[Plant], bool]
    content: Callable[[Values], Expr]
    """In J or kg, from the parameters."""
    inflow: Callable[[Values], Expr]
    """In W or kg/s, from the parameters and the circuit's signals."""


def _load_at_the_inlet(duty: Duty) -> Store:
    return Store(
        level=duty.inlet,
        span=_TEMPERATURE_SPAN,
        is_in=lambda plant: (
            plant.duty == duty.name and bool(plant.load) and not has_emitters(plant)
        ),
        content=lambda values: values["load.heat_capacity_j_k"] * values[duty.inlet],
        inflow=lambda values: disturbance(values, values[duty.inlet]) + from_plant(values, duty),
    )


def _loop(duty: Duty) -> Store:
    return Store(
        level=duty.inlet,
        span=_TEMPERATURE_SPAN,
        is_in=lambda plant: plant.duty == duty.name and has_emitters(plant),
        content=lambda values: values["load.loop_heat_capacity_j_k"] * values[duty.inlet],
        inflow=lambda values: from_plant(values, duty) - from_emitters(values, duty),
    )


def _load_behind_emitters(duty: Duty) -> Store:
    return Store(
        level=LOAD,
        span=_TEMPERATURE_SPAN,
        is_in=lambda plant: plant.duty == duty.name and has_emitters(plant),
        content=lambda values: values["load.heat_capacity_j_k"] * values[LOAD],
        inflow=lambda values: disturbance(values, values[LOAD]) + from_emitters(values, duty),
    )


_FROST = Store(
    level=FROST,
    span=_FROST_SPAN,
    is_in=lambda plant: plant.frost is not None,
    content=lambda values: values[FROST],
    inflow=lambda values: values["frost_growth_kg_s"],
)
LOADS: dict[str, Store] = {
    f"{name} for {duty.name}": store(duty)
    for duty in DUTIES.values()
    for name, store in (
        ("load", _load_at_the_inlet),
        ("loop", _loop),
        ("load behind emitters", _load_behind_emitters),
    )
}
OF_VALVE = {
    "bulb": Store(BULB, _TEMPERATURE_SPAN, is_thermostatic, bulb_temperature, bulb_warming),
    "reset": Store(RESET, _RESET_SPAN, is_thermostatic, lambda values: values[RESET], reset_rate),
}
"""These settle with the refrigerant, so they come first."""
STORES = OF_VALVE | LOADS | {"frost": _FROST}
"""Each kind that a plant may have, by name."""
