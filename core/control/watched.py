"""The outputs that a controller follows: those that are measured, and those that are limited."""

import numpy as np

from ..kernel import Definition, kernel
from ..models.circuit import Circuit, Given, Layout, new_state
from ..optimisation.limits import LIMITED
from ..symbolic import Expr, column
from .measurements import MEASURED

WATCHED = tuple(dict.fromkeys((*MEASURED, *LIMITED)))
LIMITED_AT = np.array([WATCHED.index(name) for name in LIMITED])


def watched(circuit: Circuit) -> Expr:
    """Superheat and subcooling go below zero."""
    signals = circuit.signed_signals()
    return column(signals[name] for name in WATCHED)


@kernel
def watch(layout: Layout) -> Definition:
    """(state, given) → WATCHED."""
    given, state = Given.new(layout), new_state()
    return [state.vector, given.vector], [watched(Circuit(given, state))]
