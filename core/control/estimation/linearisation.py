"""The reduced model at one state, with its steady slopes by what the estimator corrects."""

from typing import NamedTuple

import casadi as ca

from ...models.balances import static_residuals
from ...models.circuit import Circuit
from ...models.variables import PARAMETERS, SIDES, STATE_AT, STATE_SIZE, Layout
from ...numerics.kernel import kernel
from ...numerics.symbolic import Expr, column, solve_scaled
from ..measurements import MEASURED
from ..monitored_outputs import MONITORED, monitored_outputs
from .factors import INLETS_AT, MEMBERSHIP, UNCERTAIN
from .probes import sensed


class Slopes(NamedTuple):
    """In steady state, by the factors' logarithms and then by the inlet temperatures."""

    state: Expr
    measured: Expr
    sensed: Expr


def by_factors(slopes: Expr) -> Expr:
    return slopes[:, : len(UNCERTAIN)]


def by_inlets(slopes: Expr) -> Expr:
    return slopes[:, len(UNCERTAIN) :]


class Linearisation(NamedTuple):
    outputs: Expr
    """MONITORED."""
    slopes: Slopes
    dew_slopes: Expr
    """K per bar, on each side."""


@kernel
def linearise(layout: Layout, /, state: Expr, parameters: Expr, offsets: Expr) -> Linearisation:
    circuit = Circuit.of(layout, state, parameters)
    outputs = monitored_outputs(circuit)
    rows = column(
        [
            static_residuals(circuit),
            outputs[: len(MEASURED)],
            sensed(layout.duty, outputs, parameters, offsets),
            outputs[[MONITORED.index(f"{side}_approach_k") for side in SIDES]],
        ]
    )
    ends = [0, STATE_SIZE, rows.numel() - len(SIDES), rows.numel()]
    causes = ca.horzcat(
        ca.diag(parameters) @ MEMBERSHIP,
        ca.DM.eye(len(PARAMETERS))[:, INLETS_AT],
    )
    residuals_by_state, readings_by_state, approaches_by_state = ca.vertsplit(
        ca.jacobian(rows, state), ends
    )
    residuals_by_cause, readings_by_cause, _ = ca.vertsplit(
        ca.jtimes(rows, parameters, causes), ends
    )

    state_by_cause = solve_scaled(residuals_by_state, -residuals_by_cause)
    slopes = readings_by_state @ state_by_cause + readings_by_cause
    dew_slopes = [
        ca.fabs(approaches_by_state[row, getattr(STATE_AT, side).log_pressure])
        / outputs[MONITORED.index(f"{side}_pressure_bara")]
        for row, side in enumerate(SIDES)
    ]
    of_measured, of_sensed = ca.vertsplit(slopes, len(MEASURED))
    return Linearisation(
        outputs, Slopes(state_by_cause, of_measured, of_sensed), column(dew_slopes)
    )
