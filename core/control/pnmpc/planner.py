"""Practical non-linear model predictive control (Plucenio et al., 2007).

The outputs are predicted as  y = y_free + offset + G·Δu:  the non-linear model's response to held
inputs, plus its Jacobian at Δu = 0. Then one quadratic program chooses the moves Δu to

    minimise   Σ_horizon ‖(y − reference) / scale‖²_Q + Σ_moves ‖Δu / mid-range‖²_R + penalties
    subject to the limits on each move and on the inputs, and, softly, those on the outputs.
"""

import math
from collections.abc import Sequence
from operator import add, mul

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
from .posing import figures_of, pose, sums_of_moves, weigh
from .short_plan import ShortPlan

_PROTECTIVE_PENALTY = 1e3  # linear, so the limit holds exactly whenever it can
_PENALTY = 1e3  # quadratic, on every output limit


class Planner:
    """A plant's quadratic program, for one thread.

    Its unknowns are the moves, over the middle of each input's range, and then a slack for each limit.
    """

    def __init__(
        self, wire: Wiring, plant: Plant, moment: Array, offsets: Array, tables: Array
    ) -> None:
        """Each plan is for what then stands in these: a `Moment`, and a prediction with its offsets."""
        horizon, moves = int(plant.control.prediction_horizon), int(plant.control.control_horizon)
        duty, size = duty_of(plant), len(MANIPULATED) * moves
        bounds = output_bounds(kept_limits(plant))
        self._prices = _PROTECTIVE_PENALTY * bounds.protective
        kinds = (each.tolist() for each in (bounds.output, bounds.sign, bounds.protective))
        limits, (low, high) = tuple(zip(*kinds, strict=True)), input_bounds(plant.limits)
        self._middle = ((low + high) / 2).tolist()
        self._sums = sums_of_moves(moves, moves) * np.tile(self._middle, moves)

        errors, margins = (np.zeros((horizon, len(rows), size + 1)) for rows in (TRACKED, limits))
        tables = tables.reshape(horizon, -1)
        figures = figures_of(low, high, largest_moves(plant), bounds)
        posing = wire(
            pose(duty, horizon, moves, limits), moment, offsets, tables[0], tables[-1], figures
        )
        scaling, own_cost, self._upper, self._lower = posing.results
        self._calls = [posing.call] + [
            wire(
                weigh(duty, moves, limits), table, scaling, into=[each.ravel() for each in rows]
            ).call
            for table, *rows in zip(tables, errors, margins, strict=True)
        ]
        self._errors, self._margins = (each.reshape(-1, size + 1) for each in (errors, margins))
        self._own_cost = own_cost.reshape(size + 1, size)
        program = self._errors, self._margins, own_cost, self._sums, self._upper, self._lower
        self._short = ShortPlan(wire, *program)

    def choose(self, applied: Sequence[float]) -> list[float]:
        """The inputs after the first move of the best plan."""
        self._pose()
        plan = self._short.find()
        moves = self._whole_plan() if plan is None else plan
        return list(map(add, applied, map(mul, moves.tolist(), self._middle)))

    def _pose(self) -> None:
        for call in self._calls:
            call()

    def _whole_plan(self) -> Array:
        """With a soft row for each limit, in each sample where the moves can reach it."""
        slopes, margins = self._margins[:, :-1], self._margins[:, -1]
        size, slacks, upper, lower = len(self._sums), len(self._prices), self._upper, self._lower
        cost = self._errors.T @ self._errors[:, :size] + self._own_cost
        (near,) = (margins < np.abs(slopes) @ upper[:size]).nonzero()
        curvature = _PENALTY * np.eye(size + slacks)
        curvature[:size, :size] = cost[:size]
        rows = np.zeros((size + len(near), size + slacks))
        rows[:size, :size], rows[size:, :size] = self._sums, slopes[near]
        rows[size + np.arange(len(near)), size + near % max(slacks, 1)] = 1
        plan: Array
        plan, least, flag, _ = daqp.solve(
            curvature,
            np.concatenate([cost[size], self._prices]),
            rows,
            np.concatenate([upper[:size], [FAR] * slacks, upper[size:], [FAR] * len(near)]),
            np.concatenate([lower[:size], np.zeros(slacks), lower[size:], -margins[near]]),
            primal_tol=1e-9,
        )
        if flag != 1 or not math.isfinite(sum(plan.tolist(), least)):
            raise NoSolutionError(f"the quadratic program failed (DAQP's status was {flag})")
        return plan
