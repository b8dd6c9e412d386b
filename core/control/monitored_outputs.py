"""The outputs that a controller follows: those that are measured, and those that are limited."""

import numpy as np

from ..models.circuit import Circuit
from ..models.variables import Layout, Parameters, new_state
from ..numerics.kernel import Definition, kernel
from ..numerics.symbolic import Expr, column
from ..plants.limits import LIMITED
from .measurements import MEASURED

MONITORED = tuple(dict.fromkeys((*MEASURED, *LIMITED)))
LIMITED_AT = np.array([MONITORED.index(name) for name in LIMITED])


def monitored_outputs(circuit: Circuit) -> Expr:
    """Superheat and subcooling go below zero."""
    signals = circuit.signed_signals()
    return column(signals[name] for name in MONITORED)


@kernel
def monitor(layout: Layout) -> Definition:
    """(state, parameters) → MONITORED."""
    parameters, state = Parameters.new(layout), new_state()
    return [state.vector, parameters.vector], [monitored_outputs(Circuit(parameters, state))]
