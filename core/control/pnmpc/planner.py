"""Practical non-linear model predictive control (Plucenio et al., 2007).

The outputs are predicted as  y = y_free + offset + G·Δu:  the non-linear model's response to held
inputs, plus its Jacobian at Δu = 0. Then one quadratic program chooses the moves Δu to

    minimise   Σ_horizon ‖(y − reference) / scale‖²_Q + Σ_moves ‖Δu / mid-range‖²_R + penalties
    subject to the limits on each move and on the inputs, and, softly, those on the outputs.
"""

import math
from collections.abc import Sequence

import daqp
import numpy as np

from ...errors import NoSolutionError
from ...numerics.active_set import FAR
from ...numerics.symbolic import Array
from ...numerics.wiring import Wiring
from ...optimisation.bounds import input_bounds, output_bounds
from ...plants.limits import MANIPULATED
from ...plants.plant import Plant, duty_of, kept_limits
from ..control_law import largest_moves
from ..measurements import TRACKED
from ..monitored_outputs import MONITORED
from .posing import figures_of, pose, sums_of_moves, weigh

_PROTECTIVE_PENALTY = 1e3  # linear, so the limit holds exactly whenever it can
_PENALTY = 1e3  # quadratic, on every output limit


class Planner:
    """A plant's quadratic program, for one thread.

    Its unknowns are the moves, over the middle of each input's range, and then a slack for each limit.
    """

    def __init__(self, wire: Wiring, plant: Plant) -> None:
        horizon, moves = int(plant.control.prediction_horizon), int(plant.control.control_horizon)
        duty, size = duty_of(plant), len(MANIPULATED) * moves
        self._bounds = bounds = output_bounds(kept_limits(plant))
        kinds = (each.tolist() for each in (bounds.output, bounds.sign, bounds.protective))
        limits, (low, high) = tuple(zip(*kinds, strict=True)), input_bounds(plant.limits)
        self._middle = ((low + high) / 2).tolist()
        self._sums = sums_of_moves(moves, moves) * np.tile(self._middle, moves)

        self._tables, errors, margins = (
            np.zeros((horizon, len(rows), size + 1)) for rows in (MONITORED, TRACKED, limits)
        )
        tables = self._tables.reshape(horizon, -1)
        figures = figures_of(low, high, largest_moves(plant), bounds)
        posing = wire(
            pose(duty, horizon, moves, limits), None, None, tables[0], tables[-1], figures
        )
        self._moment, self._offsets, *_ = posing.inputs
        scaling, own_cost, self._upper, self._lower = posing.results
        self._calls = [posing.call] + [
            wire(
                weigh(duty, moves, limits), table, scaling, into=[each.ravel() for each in rows]
            ).call
            for table, *rows in zip(tables, errors, margins, strict=True)
        ]
        self._errors, self._margins = (each.reshape(-1, size + 1) for each in (errors, margins))
        self._own_cost, self._plan = own_cost.reshape(size + 1, size), np.ones(size + 1)
        self._factors = self._errors.T, self._errors[:, :size]

    def choose(
        self, applied: Sequence[float], moment: Array, offsets: Array, tables: Array
    ) -> list[float]:
        """The inputs after the first move of the best plan, for a packed `Moment` and a prediction."""
        self._moment[...], self._offsets[...], self._tables[...] = moment, offsets, tables
        for call in self._calls:
            call()
        cost = self._cost()
        hessian, gradient = cost[:-1], cost[-1]
        plan = self._plan[:-1] = _solve(hessian, gradient, self._sums, self._upper, self._lower)
        margins = self._margins.dot(self._plan)
        if len(margins) and margins[margins.argmin()] < 0:  # else no limit has a say
            plan = self._within_limits(hessian, gradient)
        moves = zip(applied, plan.data, self._middle, strict=False)
        return [now + move * middle for now, move, middle in moves]

    def _cost(self) -> Array:
        """The Hessian, with the gradient as a last row."""
        cost: Array = np.ndarray.dot(*self._factors)
        cost += self._own_cost
        return cost

    def _within_limits(self, hessian: Array, gradient: Array) -> Array:
        """The same program, with a soft row for each limit in each sample where the moves reach it."""
        slopes, margins = self._margins[:, :-1], self._margins[:, -1]
        upper, lower = self._upper, self._lower
        size, slacks = len(gradient), len(self._bounds.output)
        (near,) = (margins < np.abs(slopes) @ upper[:size]).nonzero()
        curvature = _PENALTY * np.eye(size + slacks)
        curvature[:size, :size] = hessian
        rows = np.zeros((size + len(near), size + slacks))
        rows[:size, :size], rows[size:, :size] = self._sums, slopes[near]
        rows[size + np.arange(len(near)), size + near % slacks] = 1
        return _solve(
            curvature,
            np.concatenate([gradient, _PROTECTIVE_PENALTY * self._bounds.protective]),
            rows,
            np.concatenate([upper[:size], [FAR] * slacks, upper[size:], [FAR] * len(near)]),
            np.concatenate([lower[:size], np.zeros(slacks), lower[size:], -margins[near]]),
        )


def _solve(hessian: Array, gradient: Array, rows: Array, upper: Array, lower: Array) -> Array:
    solution: Array
    solution, cost, flag, _ = daqp.solve(hessian, gradient, rows, upper, lower, primal_tol=1e-9)
    if flag != 1 or not math.isfinite(sum(solution.tolist(), cost)):
        raise NoSolutionError(f"the quadratic program failed (DAQP's status was {flag})")
    return solution
