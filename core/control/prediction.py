"""PNMPC's prediction: the model's response to held inputs, and its exact slopes by each move."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..errors import NoSolutionError
from ..kernel import Definition, kernel
from ..models.balances import step_residuals
from ..models.circuit import INPUTS_AT, STATE_SIZE, Circuit, Given, Layout, new_state
from ..models.dynamics import Dynamics
from ..models.march import Status
from ..plant import Control
from ..symbolic import Array, solve_scaled
from .watched import WATCHED, watch, watched

_CONVERGED = 3e-5  # the Newton step that ends a sample; the error left is about its square
_PLAIN_NEWTON = 0.1  # a longer step than this is left to the model's own careful solver
_TICKS = 500  # the most work that this may then do
_INPUTS = len(INPUTS_AT)


class Prediction(NamedTuple):
    free: Array
    """[sample, WATCHED]"""
    jacobian: Array
    """G: [sample, WATCHED, move and input]"""


@kernel
def _iterate(layout: Layout) -> Definition:
    """(trial, state before, given, step) → one Newton iteration on an implicit step.

    That is its length, where it ends, a guess at the state one step later, and a table. The table's
    rows are the state and WATCHED. Its columns are their slopes by the state before and by the inputs,
    from the implicit function theorem, and then their values.
    """
    given, trial, before, step = Given.new(layout), new_state(), new_state("y"), ca.SX.sym("step")
    circuit, inputs = Circuit(given, trial), given.vector[INPUTS_AT]
    residuals = step_residuals("reduced", circuit, Circuit(given, before), step)
    rows = ca.vertcat(residuals, watched(circuit))
    slopes = ca.jacobian(rows, ca.vertcat(trial.vector, inputs))
    by_state, by_input = slopes[:, :STATE_SIZE], slopes[:, STATE_SIZE:]
    by_before = ca.jacobian(residuals, before.vector)
    storing = sorted(set(by_before.sparsity().row()))  # few rows, so solve for those

    direct = ca.horzcat(ca.DM.eye(rows.numel())[:, storing], by_input, rows)
    state, _ = solve_scaled(by_state[:STATE_SIZE, :], -direct[:STATE_SIZE, :])
    table = ca.vertcat(state, direct[STATE_SIZE:, :] + by_state[STATE_SIZE:, :] @ state)
    carried, newton = table[:, : len(storing)] @ by_before[storing, :], state[:, -1]
    solution = trial.vector + newton
    onward = solution + carried[:STATE_SIZE, :] @ (solution - before.vector)
    results = [ca.norm_2(newton), solution, onward, ca.horzcat(carried, table[:, len(storing) :])]
    return [trial.vector, before.vector, given.vector, step], results


def predict(model: Dynamics, state: Array, given: Array, control: Control) -> Prediction:
    """One implicit step for each sample."""
    horizon, step = int(control.prediction_horizon), control.sample_time_s
    iterate = _iterate(model.layout)
    (trial, before, *rest), (length, solution, onward, table), call, *_ = iterate.workspace()
    trial[:], before[:], rest[0][:], rest[1][:] = state, state, given, step
    tables, calls = np.empty((horizon, *table.shape)), horizon
    for sample in range(horizon):
        call()
        longest = _PLAIN_NEWTON
        while _CONVERGED <= length[0] < longest:
            trial[:], longest, calls = solution, length[0] / 2, calls + 1
            call()
        if not length[0] < _CONVERGED:
            end = model.advance(before, given, step, step=step, tolerance=np.inf, ticks=_TICKS)
            if end.status == Status.STUCK:
                raise NoSolutionError(f"the prediction failed: {model.explain(end, given)}")
            trial[:] = end.state
            call()
            solution[:] = onward[:] = end.state
            table[STATE_SIZE:, -1] = watch(model.layout)(end.state, given)[0]
        tables[sample], before[:], trial[:] = table, solution, onward
    iterate.count(calls)

    by_move = tables[:, :, STATE_SIZE:-1] @ cumulation(horizon, int(control.control_horizon))
    for sample in range(1, horizon):
        by_move[sample] += tables[sample, :, :STATE_SIZE] @ by_move[sample - 1, :STATE_SIZE]
    return Prediction(tables[:, -len(WATCHED) :, -1], by_move[:, -len(WATCHED) :])


@cache
def cumulation(samples: int, moves: int) -> Array:
    """[sample, input, move and input]: an input's change is the sum of the moves so far."""
    sums = np.kron(np.tri(samples, moves), np.eye(_INPUTS))
    return np.asarray(sums, dtype=float).reshape(samples, _INPUTS, -1)
