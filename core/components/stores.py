"""Stores of heat or mass outside the refrigerant's circuit, such as a tank.

A store's level is one of the circuit's own parameters, which then moves as the store fills. That happens
in both dynamic models and in their FMUs, from the value that the parameter is given. The steady cycle,
the optimiser and the controller take the level as it stands.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..numerics.symbolic import Expr
from ..plants.plant import Plant

Values = Mapping[str, Expr]
"""Parameters or signals, by name, each in its name's unit."""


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


STORES: dict[str, Store] = {}
"""Each kind that a plant may have, by name."""
