"""PNMPC's prediction: the model's response to held inputs, and its slopes by each move.

Each sample is one implicit step. About the solution of a step, the model has a linear form: from the
stores at its start and the moves so far, to the stores, the outputs and the state at its end. That gives
the slopes, and it gives the next samples too, for as long as the state stays near.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...errors import NoSolutionError
from ...models.balances import STORE_COUNT
from ...models.circuit import Circuit
from ...models.dynamics import Dynamics
from ...models.stepping import ImplicitStep
from ...models.variables import MANIPULATED_AT, STATE_SIZE, Layout, Parameters, new_state
from ...numerics.integration import Status
from ...numerics.kernel import Definition, kernel
from ...numerics.symbolic import Array, column, solve_scaled
from ...plants.sections import Control
from ..monitored_outputs import MONITORED, monitor, monitored_outputs

NEAR = 3e-3
"""How far the state may go on one linear form. The slopes are then off by a few times that."""

_CONVERGED = 3e-5  # a Newton step that ends a sample even at a corner
_PLAIN_NEWTON = 0.1  # a longer step than this is left to the model's own careful solver
_TICKS = 500  # the most work that this may then do
_INPUTS, _STORES = len(MANIPULATED_AT), STORE_COUNT["reduced"]
_STATE_ROWS = slice(_STORES, _STORES + STATE_SIZE)


class Prediction(NamedTuple):
    tables: Array
    """[sample, MONITORED, the slope by each move and input (G), and then the free response]"""


@kernel
def _iterate(layout: Layout) -> Definition:
    """(trial, start, parameters, step, near) → one Newton iteration on an implicit step.

    That is its length and for how many samples its linear form holds; the stores at the start, which are
    the trial's if `start` is NaN; the next trial; and the linear form, transposed.
    """
    parameters, state = Parameters.new(layout), new_state()
    circuit, inputs = Circuit(parameters, state), parameters.vector[MANIPULATED_AT]
    step = ImplicitStep("reduced", circuit, monitored_outputs(circuit))
    residuals, stores, outputs = step.slopes(column([state.vector, inputs]))
    storing = sorted(set(step.by_rates.sparsity().row()))  # few rows, so solve for those
    causes = ca.horzcat(
        ca.DM.eye(STATE_SIZE)[:, storing], residuals[:, STATE_SIZE:], step.residuals
    )
    moved = solve_scaled(residuals[:, :STATE_SIZE], -causes)

    slopes = ca.vertcat(stores, ca.DM.eye(STATE_SIZE + _INPUTS)[:STATE_SIZE, :], outputs)
    effects = slopes[:, :STATE_SIZE] @ moved
    by_start = effects[:, : len(storing)] @ (step.by_rates[storing, :] * (-1 / step.length))
    by_input = effects[:, len(storing) : -1] + slopes[:, STATE_SIZE:]
    ends = column([step.stores, state.vector, step.outputs]) + effects[:, -1]
    form = ca.horzcat(by_start, by_input, ends - by_start @ step.start)

    given, near = ca.SX.sym("given", _STORES), ca.SX.sym("near")
    corners = [circuit.evaporator.side.to_corner, circuit.condenser.side.to_corner]
    room = ca.fmin(near, ca.mmin(column(corners)))
    length = ca.norm_2(moved[:, -1])
    drift = ca.norm_2(by_start[_STATE_ROWS, :] @ (ends[:_STORES] - step.start))
    lasts = (length < ca.fmax(room / 3, _CONVERGED)) * (
        1 + ca.fmax(room - length, 0) / (drift + 1e-30)
    )
    results = [column([length, lasts]), step.start, ends[_STATE_ROWS], form.T]
    start = ca.if_else(ca.fabs(given[0]) < ca.inf, given, step.stores)
    return [state.vector, given, parameters.vector, step.length, near], ca.substitute(
        results, [step.start], [start]
    )


@lru_cache(maxsize=8)
def _causes(horizon: int, moves: int) -> Array:
    """[sample, what the linear form takes, each move and input and then the held inputs]"""
    causes = np.zeros((horizon + 1, _STORES + _INPUTS + 1, _INPUTS * moves + 1))
    made = np.kron(np.tri(horizon + 1, moves), np.eye(_INPUTS))
    causes[:, _STORES:-1, :-1], causes[:, -1, -1] = made.reshape(horizon + 1, _INPUTS, -1), 1
    return causes


def predict(
    model: Dynamics,
    state: Array,
    parameters: Array,
    control: Control,
    step: float | None = None,
    near: float = NEAR,
) -> Prediction:
    """Each sample lasts `step`, or else the sample time."""
    horizon, iterate = int(control.prediction_horizon), _iterate(model.layout)
    causes, step = (
        _causes(horizon, int(control.control_horizon)).copy(),
        step or control.sample_time_s,
    )
    (trial, start, held, span, reach), (found, stores, following, form), call, *_ = (
        iterate.workspace()
    )
    trial[:], start[0], held[:], span[0], reach[0] = state, np.nan, parameters, step, near
    tables, verdict = np.empty((horizon, len(MONITORED), causes.shape[2])), found.data
    form, sample, calls = form.T, 0, 0
    onward, to_state, to_outputs = form[:_STORES], form[_STATE_ROWS], form[_STATE_ROWS.stop :]
    while True:
        call()
        calls, longest, start[:] = calls + 1, _PLAIN_NEWTON, stores
        while not verdict[1] >= 1 and verdict[0] < longest:
            trial[:], longest, calls = following, verdict[0] / 2, calls + 1
            call()
        if not (solved := verdict[1] >= 1):
            end = model.advance(state, parameters, step, step=step, tolerance=np.inf, ticks=_TICKS)
            if end.status == Status.STUCK:
                raise NoSolutionError(f"the prediction failed: {model.explain(end, parameters)}")
            trial[:] = end.state
            call()
        last = sample + int(min(verdict[1], horizon - sample) if solved else 1)
        causes[sample, :_STORES, -1] = start
        for each in range(sample, last):
            onward.dot(causes[each], causes[each + 1, :_STORES])
        np.matmul(to_outputs, causes[sample:last], tables[sample:last])
        if not solved:  # the linear form gives only the slopes
            tables[sample, :, -1] = monitor(model.layout)(end.state, parameters)[0]
        if (sample := last) == horizon:
            break
        state, trial[:] = causes[last - 1 : last + 1, :, -1].dot(to_state.T)
        start[:] = causes[last, :_STORES, -1]
        if not solved:
            state, trial[:], start[0] = end.state, end.state, np.nan
    iterate.count(calls)
    return Prediction(tables)
