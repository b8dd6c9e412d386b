"""The outputs that a controller follows: those that are measured, and those that are limited."""

from functools import cache

import numpy as np

from ..models.circuit import Circuit
from ..models.variables import Layout
from ..numerics.kernel import kernel
from ..numerics.symbolic import Expr, Places, column
from ..plants.duty import COOLING, Duty
from ..plants.limits import LIMITED
from .measurements import measured


@cache
def monitored(duty: Duty) -> tuple[str, ...]:
    """The same for each duty, but that the two secondary outlets change places."""
    both = (duty.outlet, *(name for name in LIMITED if name.endswith("_secondary_out_c")))
    return tuple(dict.fromkeys((*measured(duty), *both, *LIMITED)))


@cache
def limited_at(duty: Duty) -> Places:
    return np.array([monitored(duty).index(name) for name in LIMITED])


MONITORED = monitored(COOLING)


def monitored_outputs(circuit: Circuit) -> Expr:
    """Superheat and subcooling go below zero."""
    signals = circuit.signed_signals()
    return column(signals[name] for name in monitored(circuit.parameters.layout.duty))


@kernel
def monitor(layout: Layout, /, state: Expr, parameters: Expr) -> Expr:
    """MONITORED."""
    return monitored_outputs(Circuit.of(layout, state, parameters))
