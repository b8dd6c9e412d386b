"""The reduced model as the controllers see it: its watched outputs, and their slopes."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..kernel import Definition, kernel
from ..models.balances import static_residuals, step_residuals
from ..models.circuit import AT, Circuit, Given, Layout, new_state
from ..optimisation.limits import LIMITED
from ..signals import INPUTS
from ..symbolic import Array, column
from .request import MEASURED

WATCHED = tuple(dict.fromkeys((*MEASURED, *LIMITED)))
"""What is measured, and then what else can be limited."""

LIMITED_AT = [WATCHED.index(name) for name in LIMITED]
INPUTS_AT = [AT[name] for name in INPUTS]


class Uncertain(NamedTuple):
    """Figures of the plant that may all be off by one factor, and that factor's usual logarithm."""

    figures: tuple[str, ...]
    spread: float


def _conductances(side: str) -> tuple[str, ...]:
    return tuple(f"{side}.ua_{zone}_w_k" for zone in ("two_phase", "vapour", "liquid"))


UNCERTAIN = (
    Uncertain(("charge_kg",), 1.0),  # so wide that the measurements alone decide it
    Uncertain(_conductances("evaporator"), 0.15),
    Uncertain(_conductances("condenser"), 0.15),
    Uncertain(("valve.open_area_m2",), 0.05),
    Uncertain(("compressor.swept_volume_m3", "compressor.clearance_volume_m3"), 0.05),
)
_MEMBERSHIP = np.array([[name in each.figures for each in UNCERTAIN] for name in AT], dtype=float)


def with_factors(given: Array, log_factors: Array) -> Array:
    scaled: Array = given * np.exp(_MEMBERSHIP @ log_factors)
    return scaled


def _watched(circuit: Circuit) -> object:
    signals = circuit.signed_signals()
    return column(signals[name] for name in WATCHED)


@kernel
def watch(layout: Layout) -> Definition:
    """(state, given) → WATCHED."""
    given, state = Given.new(layout), new_state()
    return [state.vector, given.vector], [_watched(Circuit(given, state))]


@kernel
def steady_slopes(layout: Layout) -> Definition:
    """(state, given) → ∂residuals and ∂WATCHED of the static model, by state and by log factor."""
    given, state = Given.new(layout), new_state()
    circuit = Circuit(given, state)
    seeds = ca.diag(given.vector) @ ca.sparsify(ca.DM(_MEMBERSHIP))
    slopes = [
        slope
        for rows in (static_residuals(circuit), _watched(circuit))
        for slope in (ca.jacobian(rows, state.vector), ca.jtimes(rows, given.vector, seeds))
    ]
    return [state.vector, given.vector], slopes


@kernel
def step_slopes(layout: Layout) -> Definition:
    """(state, state before, given, step) → WATCHED, and the slopes of one implicit step.

    Those are ∂residuals by state, state before and input, and ∂WATCHED by state and input.
    """
    given, state, before, step = Given.new(layout), new_state(), new_state("y"), ca.SX.sym("step")
    circuit = Circuit(given, state)
    residuals = step_residuals("reduced", circuit, Circuit(given, before), step)
    watched, inputs = _watched(circuit), given.vector[INPUTS_AT]
    return [state.vector, before.vector, given.vector, step], [
        watched,
        *(ca.jacobian(residuals, each) for each in (state.vector, before.vector, inputs)),
        *(ca.jacobian(watched, each) for each in (state.vector, inputs)),
    ]
