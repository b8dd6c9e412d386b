"""PNMPC's prediction: the model's response to held inputs, and its slopes by each move.

Each sample is one implicit Euler step. About the solution of a step, the model has a linear form: from
the stores at its start and the moves so far, to the outputs, the state and the stores at its end. That
gives the slopes, and it gives the next samples too, for as long as the state stays near.

The *stores* are the masses and energies that the model integrates. A *corner* is a change of mode, such
as where the subcooling vanishes: the slopes jump there.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...errors import NoSolutionError
from ...models.balances import store_count
from ...models.circuit import Circuit
from ...models.dynamics import Dynamics
from ...models.stepping import ImplicitStep
from ...models.variables import MANIPULATED_AT, STATE_SIZE, Layout
from ...numerics.integration import Status
from ...numerics.kernel import kernel
from ...numerics.symbolic import Array, Expr, clamp, column, solve_scaled
from ...plants.sections import Control
from ..monitored_outputs import MONITORED, monitor, monitored_outputs

NEAR = 3e-3
"""How far the state may go on one linear form. The slopes are then off by a few times that."""

_CONVERGED = 3e-5  # a Newton correction this small has converged, even at a corner
_SMALL_CORRECTION = 1 / 3  # of the room in which a linear form holds: well inside it
_PLAIN_NEWTON = 0.1  # a longer step than this is left to the model's own careful solver
_MOST_ITERATIONS = 500  # the most Newton iterations that this solver may then take
_INPUTS = len(MANIPULATED_AT)

# The rows of a linear form.
_OUTPUT_ROWS = slice(len(MONITORED))
_STATE_ROWS = slice(_OUTPUT_ROWS.stop, _OUTPUT_ROWS.stop + STATE_SIZE)
_STORE_ROWS = slice(_STATE_ROWS.stop, None)


class Prediction(NamedTuple):
    free: Array
    """[sample, MONITORED]: with the inputs held."""
    slopes: Array
    """[sample, MONITORED, each move's inputs in turn]: the paper's G."""


class _Iteration(NamedTuple):
    """One Newton iteration on an implicit step."""

    length: Expr
    """Of its correction."""
    end: Expr
    """The corrected state."""
    start: Expr
    """The stores at the step's start."""
    form: Expr
    """The linear form. Its columns are for those stores, for the change in each input, and for 1."""
    to_corner: Expr
    """How far the state is from a change of mode."""
    drift: Expr
    """How far the state would go in one more sample."""

    def samples_held(self, near: float) -> float:
        """For how many its linear form holds: none unless it has converged."""
        room = min(near, self.to_corner)
        has_converged = self.length < max(_SMALL_CORRECTION * room, _CONVERGED)  # False for a NaN
        if not has_converged:
            return 0.0
        return float(1 + max(room - self.length, 0) / (self.drift + 1e-30))


@kernel
def _iterate(
    layout: Layout, /, trial: Expr, start: Expr, starts_at_trial: Expr, parameters: Expr, step: Expr
) -> _Iteration:
    """The step begins with the stores `start`, or with those of the `trial` state itself."""
    circuit = Circuit.of(layout, trial, parameters)
    equations = ImplicitStep("reduced", circuit, monitored_outputs(circuit))
    residuals, stores, outputs = equations.slopes(column([trial, parameters[MANIPULATED_AT]]))

    # How the state at the end moves with each equation that has a store in it, with each input, and
    # with Newton's correction.
    storing = sorted(set(equations.by_rates.sparsity().row()))
    causes = ca.horzcat(
        ca.DM.eye(STATE_SIZE)[:, storing], residuals[:, STATE_SIZE:], equations.residuals
    )
    moved = solve_scaled(residuals[:, :STATE_SIZE], -causes)

    slopes = ca.vertcat(outputs, ca.DM.eye(STATE_SIZE + _INPUTS)[:STATE_SIZE, :], stores)
    effects = slopes[:, :STATE_SIZE] @ moved
    by_start = effects[:, : len(storing)] @ (equations.by_rates[storing, :] * (-1 / step))
    by_input = effects[:, len(storing) : -1] + slopes[:, STATE_SIZE:]
    ends = column([equations.outputs, trial, equations.stores]) + effects[:, -1]
    corners = [circuit.evaporator.side.to_corner, circuit.condenser.side.to_corner]
    iteration = _Iteration(
        length=ca.norm_2(moved[:, -1]),
        end=ends[_STATE_ROWS],
        start=equations.start,
        form=ca.horzcat(by_start, by_input, ends - by_start @ equations.start),
        to_corner=ca.mmin(column(corners)),
        drift=ca.norm_2(by_start[_STATE_ROWS, :] @ (ends[_STORE_ROWS] - equations.start)),
    )
    first_stores = ca.if_else(starts_at_trial, equations.stores, start)
    return _Iteration._make(
        ca.substitute(list(iteration), [equations.start, equations.length], [first_stores, step])
    )


@cache
def _blank_tables(stores: int, horizon: int, moves: int) -> Array:
    """[time, row, column], from now to the horizon.

    The rows are those of a linear form, and then the change in each input, and 1. So the last rows of one
    table are what a form takes, to give the first rows of the next. There is a column for the slope by
    each move's inputs, and a last one for the value.
    """
    inputs_at = _STORE_ROWS.start + stores
    tables = np.zeros((horizon + 1, inputs_at + _INPUTS + 1, _INPUTS * moves + 1))
    for time, made in enumerate(np.tri(horizon + 1, moves)):
        tables[time, inputs_at:-1, :-1] = np.kron(made, np.eye(_INPUTS))
    tables[:, -1, -1] = 1
    return tables


def predict(
    model: Dynamics,
    state: Array,
    parameters: Array,
    control: Control,
    step: float,
    near: float = NEAR,
) -> Prediction:
    """Over the control's horizon, in samples of `step` seconds."""
    layout, horizon = model.layout, int(control.prediction_horizon)
    count = store_count("reduced", layout)
    tables = _blank_tables(count, horizon, int(control.control_horizon)).copy()
    # The two views overlap: to write one sample's `ends` is to fill the stores in the next `causes`.
    causes, ends = tables[:, _STORE_ROWS.start :], tables[1:, : _STORE_ROWS.start + count]

    trial, starts_at_trial, sample = state, True, 0
    while sample < horizon:
        first = _iterate(
            layout, trial, causes[sample, :count, -1], starts_at_trial, parameters, step
        )
        causes[sample, :count, -1] = first.start
        if solved := _newton(layout, first, parameters, step, near):
            for _ in range(int(clamp(solved.samples_held(near), 1, horizon - sample))):
                solved.form.dot(causes[sample], out=ends[sample])
                sample += 1
            state = ends[sample - 1, _STATE_ROWS, -1]
            trial, starts_at_trial = solved.form[_STATE_ROWS].dot(causes[sample, :, -1]), False
        else:  # the linear form then gives only the slopes
            state = _careful_step(model, state, parameters, step)
            form = _iterate(layout, state, first.start, False, parameters, step).form
            ends[sample] = form.dot(causes[sample])
            ends[sample, _OUTPUT_ROWS, -1] = monitor(layout, state, parameters)
            trial, starts_at_trial, sample = state, True, sample + 1
    return Prediction(ends[:, _OUTPUT_ROWS, -1], ends[:, _OUTPUT_ROWS, :-1])


def _newton(
    layout: Layout, iteration: _Iteration, parameters: Array, step: float, near: float
) -> _Iteration | None:
    """Go on from a first iteration. None unless each correction is under half of the last."""
    longest = _PLAIN_NEWTON
    while not iteration.samples_held(near) >= 1:
        if not iteration.length < longest:
            return None
        longest = iteration.length / 2
        iteration = _iterate(layout, iteration.end, iteration.start, False, parameters, step)
    return iteration


def _careful_step(model: Dynamics, state: Array, parameters: Array, step: float) -> Array:
    end = model.advance(
        state, parameters, step, step=step, tolerance=np.inf, ticks=_MOST_ITERATIONS
    )
    if end.status == Status.STUCK:
        raise NoSolutionError(f"the prediction failed: {model.explain(end, parameters)}")
    return end.state
