"""PNMPC's prediction: the model's response to held inputs, and its slopes by each move.

Each sample is one implicit step. About the solution of a step, the model has a linear form: from the
stores at its start and the moves so far, to the stores, the outputs and the state at its end. That gives
the slopes, and it gives the next samples too, for as long as the state stays near.
"""

import math
from functools import lru_cache
from typing import Any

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
from ...numerics.symbolic import Array, clamp, column, solve_scaled
from ...numerics.wiring import Wired, Wiring
from ...plants.sections import Control
from ..monitored_outputs import MONITORED, monitor, monitored_outputs

NEAR = 3e-3
"""How far the state may go on one linear form. The slopes are then off by a few times that."""

_CONVERGED = 3e-5  # a Newton step that ends a sample even at a corner
_PLAIN_NEWTON = 0.1  # a longer step than this is left to the model's own careful solver
_TICKS = 500  # the most work that this may then do
_INPUTS, _STORES = len(MANIPULATED_AT), STORE_COUNT["reduced"]
_STATE_ROWS = slice(_STORES, _STORES + STATE_SIZE)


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
    results = [column([length, lasts]), step.start, ends[_STATE_ROWS], ca.vec(form.T)]
    start = ca.if_else(ca.fabs(given[0]) < ca.inf, given, step.stores)
    return [state.vector, given, parameters.vector, step.length, near], ca.substitute(
        results, [step.start], [start]
    )


@kernel
def _onward(moves: int) -> Definition:
    """(linear form, stores at a sample's start, which moves are made by then) → that sample.

    That is the stores at its end, its table, the state at its end, and a guess at the next one's. The
    stores too have a column for each move and input, and a last one for the free response.
    """
    form = ca.SX.sym("form", _STORES + _INPUTS + 1, _STATE_ROWS.stop + len(MONITORED))
    stores, made = ca.SX.sym("store", _STORES, _INPUTS * moves + 1), ca.SX.sym("made", moves)
    inputs = ca.diagcat(ca.kron(made.T, ca.DM.eye(_INPUTS)), 1)
    ends = form.T @ ca.vertcat(stores, inputs)
    guess = form.T[_STATE_ROWS, :] @ column([ends[:_STORES, -1], inputs[:, -1]])
    table, state = ends[_STATE_ROWS.stop :, :], ends[_STATE_ROWS, -1]
    return [ca.vec(form), ca.vec(stores), made], [
        ca.vec(ends[:_STORES, :]),
        ca.vec(table.T),
        state,
        guess,
    ]


class Predictor:
    """One thread's. Each prediction overwrites the last."""

    def __init__(self, wire: Wiring, model: Dynamics, control: Control) -> None:
        horizon, moves = int(control.prediction_horizon), int(control.control_horizon)
        self._model, self._iteration = model, wire(_iterate(model.layout), calls=3)
        trial, form = self._iteration.inputs[0], self._iteration.results[-1]
        stores = np.zeros((horizon + 1, _INPUTS * moves + 1, _STORES))
        self.tables = np.zeros((horizon, len(MONITORED), stores.shape[1]))
        """[sample, MONITORED, the slope by each move and input (G), and then the free response]"""
        starts, self._state = stores[:, -1], np.zeros(STATE_SIZE)
        vectors = *self._iteration.inputs, *self._iteration.results[:-1]
        self._vectors: list[Any] = [
            each.data for each in vectors
        ]  # cheaper to fill than the arrays
        self._starts: list[Any] = [each.data for each in starts]
        self._samples = [
            wire(
                _onward(moves),
                *(form, stores[each].ravel(), made),
                into=(stores[each + 1].ravel(), self.tables[each].ravel(), self._state, trial),
            ).call
            for each, made in enumerate(np.tri(horizon, moves))
        ]

    def predict(self, state: Array, parameters: Array, step: float, near: float = NEAR) -> None:
        trial, start, held, span, reach, verdict, stores, following = self._vectors
        trial[:], start[0], held[:], span[0], reach[0] = state, math.nan, parameters, step, near
        iterate, sample, horizon = self._iteration.call, 0, len(self._samples)
        while True:
            iterate()
            longest, start[:], self._starts[sample][:] = _PLAIN_NEWTON, stores, stores
            while not verdict[1] >= 1 and verdict[0] < longest:
                trial[:], longest = following, verdict[0] / 2
                iterate()
            if verdict[1] >= 1:
                first, sample = sample, sample + int(clamp(verdict[1], 1, horizon - sample))
                for onward in self._samples[first:sample]:
                    onward()
                state, start[:] = self._state, self._starts[sample]
            else:  # the linear form then gives only the slopes
                state = trial[:] = self._careful_step(state, parameters, step)
                iterate()
                self._samples[sample]()
                self.tables[sample, :, -1] = monitor(self._model.layout)(state, parameters)[0]
                trial[:], start[0], sample = state, math.nan, sample + 1
            if sample == horizon:
                return

    def _careful_step(self, state: Array, parameters: Array, step: float) -> Array:
        end = self._model.advance(
            state, parameters, step, step=step, tolerance=np.inf, ticks=_TICKS
        )
        if end.status == Status.STUCK:
            raise NoSolutionError(f"the prediction failed: {self._model.explain(end, parameters)}")
        return end.state


@lru_cache(maxsize=64)
def _predictor(model: Dynamics, control: Control) -> Wired[Predictor]:
    return Wired(lambda wire: Predictor(wire, model, control))


def predict(
    model: Dynamics, state: Array, parameters: Array, control: Control, near: float = NEAR
) -> Array:
    """A `Predictor`'s tables, at the sample time."""
    predictor = _predictor(model, control).get()
    predictor.predict(state, parameters, control.sample_time_s, near)
    return predictor.tables.copy()
