"""PNMPC's prediction: the model's response to held inputs, and its exact slopes by each move."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...errors import NoSolutionError
from ...models.balances import step_residuals
from ...models.circuit import Circuit
from ...models.dynamics import Dynamics
from ...models.variables import MANIPULATED_AT, STATE_SIZE, Layout, Parameters, new_state
from ...numerics.integrator import Status
from ...numerics.kernel import Definition, kernel
from ...numerics.symbolic import Array, Expr, column, places, solve_scaled
from ...plants.sections import Control
from ..monitored_outputs import monitor, monitored_outputs

_CONVERGED = 3e-5  # the Newton step that ends a sample; the error left is about its square
_PLAIN_NEWTON = 0.1  # a longer step than this is left to the model's own careful solver
_TICKS = 500  # the most work that this may then do
_INPUTS = len(MANIPULATED_AT)


class Prediction(NamedTuple):
    free: Array
    """[sample, MONITORED]"""
    jacobian: Array
    """G: [sample, MONITORED, move and input]"""


class _Reached(NamedTuple):
    """What one sample hands to the next."""

    trial: Expr
    state: Expr
    slopes: Expr
    """Of the state, by each move and input."""
    sample: Expr


@cache
def _places(moves: int) -> _Reached:
    return _Reached(*places([STATE_SIZE, STATE_SIZE, STATE_SIZE * _INPUTS * moves, None]))


@kernel
def _iterate(layout: Layout, moves: int) -> Definition:
    """(reached, parameters, step) → one Newton iteration on an implicit step.

    That is its length, what is reached if it was the last, and a column for each of MONITORED: its
    slopes by the moves, from the implicit function theorem, and then its value.
    """
    parameters, trial, before, step = (
        Parameters.new(layout),
        new_state(),
        new_state("y"),
        ca.SX.sym("step"),
    )
    earlier, sample = ca.SX.sym("slope", STATE_SIZE, _INPUTS * moves), ca.SX.sym("sample")
    circuit, inputs = Circuit(parameters, trial), parameters.vector[MANIPULATED_AT]
    residuals = step_residuals("reduced", circuit, Circuit(parameters, before), step)
    rows = ca.vertcat(residuals, monitored_outputs(circuit))
    slopes = ca.jacobian(rows, ca.vertcat(trial.vector, inputs))
    by_state, by_input = slopes[:, :STATE_SIZE], slopes[:, STATE_SIZE:]
    by_before = ca.jacobian(residuals, before.vector)
    storing = sorted(set(by_before.sparsity().row()))  # few rows, so solve for those

    direct = ca.horzcat(ca.DM.eye(rows.numel())[:, storing], by_input, rows)
    state, _ = solve_scaled(by_state[:STATE_SIZE, :], -direct[:STATE_SIZE, :])
    table = ca.vertcat(state, direct[STATE_SIZE:, :] + by_state[STATE_SIZE:, :] @ state)
    by_stored, stored, newton = table[:, : len(storing)], by_before[storing, :], state[:, -1]
    solution = trial.vector + newton
    onward = solution + by_stored[:STATE_SIZE, :] @ (stored @ (solution - before.vector))
    made = column(sample >= move for move in range(moves)).T
    by_move = by_stored @ (stored @ earlier) + ca.kron(made, table[:, len(storing) : -1])

    now = _Reached(trial.vector, before.vector, ca.vec(earlier), sample)
    following = _Reached(onward, solution, ca.vec(by_move[:STATE_SIZE, :]), sample + 1)
    outputs = ca.horzcat(by_move, table[:, -1])[STATE_SIZE:, :].T
    return [column(now), parameters.vector, step], [ca.norm_2(newton), column(following), outputs]


def predict(
    model: Dynamics, state: Array, parameters: Array, control: Control, step: float | None = None
) -> Prediction:
    """One implicit step for each sample. That lasts `step`, or else the sample time."""
    horizon, moves = int(control.prediction_horizon), int(control.control_horizon)
    iterate, at, step = _iterate(model.layout, moves), _places(moves), step or control.sample_time_s
    (now, held, length_of_step), (lengths, following, outputs), call, *_ = iterate.workspace()
    trial, before, solution, table = now[at.trial], now[at.state], following[at.state], outputs.T
    now.fill(0.0)
    trial[:], before[:], held[:], length_of_step[:] = state, state, parameters, step
    tables, calls, length = np.empty((horizon, *table.shape)), horizon, lengths.data
    for sample in range(horizon):
        call()
        longest = _PLAIN_NEWTON
        while _CONVERGED <= length[0] < longest:
            trial[:], longest, calls = solution, length[0] / 2, calls + 1
            call()
        if not length[0] < _CONVERGED:
            end = model.advance(before, parameters, step, step=step, tolerance=np.inf, ticks=_TICKS)
            if end.status == Status.STUCK:
                raise NoSolutionError(f"the prediction failed: {model.explain(end, parameters)}")
            trial[:] = end.state
            call()
            solution[:] = following[at.trial] = end.state
            table[:, -1] = monitor(model.layout)(end.state, parameters)[0]
        tables[sample], now[:] = table, following
    iterate.count(calls)
    return Prediction(tables[:, :, -1], tables[:, :, :-1])
