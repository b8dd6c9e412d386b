"""Practical non-linear model predictive control (Plucenio et al., 2007).

The outputs are predicted as  y = y_free + offset + G·Δu:  the non-linear model's response to held
inputs, plus its Jacobian at Δu = 0. Then one quadratic program chooses the moves Δu to

    minimise   Σ_horizon ‖(y − reference) / scale‖²_Q + Σ_moves ‖Δu / mid-range‖²_R + penalties
    subject to the limits on each move and on the inputs, and, softly, those on the outputs.
"""

import math

import daqp
import numpy as np

from ...errors import NoSolutionError
from ...numerics.sqp_iteration import FAR
from ...numerics.symbolic import Array
from ...optimisation.bounds import input_bounds, output_bounds
from ...plants.limits import MANIPULATED
from ...plants.plant import Plant, duty_of, kept_limits
from ..control_law import largest_moves
from ..measurements import TRACKED
from ..request import Request
from .posing import MOMENT, BackOff, figures_of, pose, sums_of_moves
from .prediction import Prediction
from .target import Target

_PROTECTIVE_PENALTY = 1e3  # linear, so the limit holds exactly whenever it can
_PENALTY = 1e3  # quadratic, on every output limit
_INPUTS, _TRACKED = len(MANIPULATED), len(TRACKED)
_UNAIMED = [0.0] * (len(MOMENT.items) - MOMENT.at.aimed)


class Planner:
    """A plant's quadratic program, with the parts that never change worked out once.

    Its unknowns are the moves, over the middle of each input's range, and then a slack for each limit.
    """

    def __init__(self, plant: Plant) -> None:
        horizon, moves = int(plant.control.prediction_horizon), int(plant.control.control_horizon)
        self._bounds = bounds = output_bounds(kept_limits(plant))
        limits = (each.tolist() for each in (bounds.output, bounds.sign, bounds.protective))
        self._pose = pose(duty_of(plant), horizon, moves, tuple(zip(*limits, strict=True)))
        low, high = input_bounds(plant.limits)
        self._figures = figures_of(low, high, largest_moves(plant), bounds)
        self._middle, self._conductance = (low + high) / 2, plant.evaporator.ua_two_phase_w_k
        self._units = np.r_[np.tile(self._middle, moves), 1]
        self._sums = sums_of_moves(moves, moves) * self._units[:-1]
        self._ends = np.array([0, horizon - 1])

    def choose(
        self,
        request: Request,
        prediction: Prediction,
        offsets: Array,
        back_off: BackOff,
        target: Target | None,
    ) -> Array:
        """The first move of the best plan. With no target, the request holds all three references."""
        told = request.elapsed, request.inlet, self._conductance / request.capacity_rate
        moment = [*request.applied.data, *told, *request.weights.data, *back_off]
        if target:
            moment += *target.references.data, 1, *target.inputs.data, *target.limited.data
            moment += target.valve_gain, target.safe, target.at_makers_limit
        else:
            moment += *(request.pressures or ()), request.outlet, *_UNAIMED
        ends = prediction.tables.take(self._ends, 0).ravel()
        by_output, shift, cost, upper, lower, unspendable = self._pose(
            moment, offsets, ends, self._figures
        )

        rows = by_output.T @ prediction.tables  # [sample, error or margin, each move and then none]
        rows[:, :, -1] += shift
        rows *= self._units
        errors, size = rows[:, :_TRACKED].reshape(-1, len(self._units)), len(self._sums)
        cost = np.add(errors.T.dot(errors[:, :size]), cost, order="C")
        hessian, gradient = cost[:size], cost[size]
        plan = _solve(hessian, gradient, self._sums, upper, lower)

        slopes, margins = rows[:, _TRACKED:, :size], rows[:, _TRACKED:, size]
        margins = np.minimum(margins, np.maximum(margins - unspendable, 0))
        if np.count_nonzero(slopes @ plan < -margins):  # else no limit has a say
            slopes = slopes.reshape(margins.size, size)
            plan = self._within_limits(hessian, gradient, upper, lower, slopes, margins)
        return plan[:_INPUTS] * self._middle

    def _within_limits(
        self,
        hessian: Array,
        gradient: Array,
        upper: Array,
        lower: Array,
        slopes: Array,
        margins: Array,
    ) -> Array:
        """The same program, with a soft row for each limit in each sample where the moves reach it."""
        size, slacks = len(gradient), margins.shape[1]
        (near,) = (margins.ravel() < np.abs(slopes) @ upper[:size]).nonzero()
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
            np.concatenate([lower[:size], np.zeros(slacks), lower[size:], -margins.ravel()[near]]),
        )


def _solve(hessian: Array, gradient: Array, rows: Array, upper: Array, lower: Array) -> Array:
    solution: Array
    solution, cost, flag, _ = daqp.solve(hessian, gradient, rows, upper, lower, primal_tol=1e-9)
    if flag != 1 or not math.isfinite(cost + sum(solution.data)):
        raise NoSolutionError(f"the quadratic program failed (DAQP's status was {flag})")
    return solution
