"""Practical non-linear model predictive control (Plucenio et al., 2007).

The outputs are predicted as  y = y_free + offset + G·Δu:  the non-linear model's response to held
inputs, plus its Jacobian at Δu = 0. Then one quadratic program chooses the moves Δu to

    minimise   Σ_horizon ‖(y − reference) / scale‖²_Q + Σ_moves ‖Δu / mid-range‖²_R + penalties
    subject to the limits on each move and on the inputs, and, softly, those on the outputs.
"""

import math
from typing import NamedTuple

import daqp
import numpy as np

from ...errors import NoSolutionError
from ...numerics.sqp_iteration import FAR
from ...numerics.symbolic import Array
from ...optimisation.bounds import input_bounds, output_bounds
from ...plants.limits import MANIPULATED, SPEED_AT, VALVE_AT
from ...plants.plant import Plant, duty_of, kept_limits
from ..control_law import largest_moves
from ..measurements import MEASUREMENTS, SUPERHEAT, TRACKED
from ..monitored_outputs import MONITORED, limited_at
from ..request import Request
from .prediction import Prediction
from .target import Target

_WEIGHTS = [each.weights for each in MEASUREMENTS if each.tracked]
PAPER_WEIGHTS, DEMAND_WEIGHTS = np.array(_WEIGHTS + [u.weights for u in MANIPULATED.values()]).T

# Towards a target's inputs. Outputs hardly fix them near a full evaporator, and the reduced model's
# first answer to a move is sharper than a real plant's.
_INPUT_WEIGHT = 10.0
_PROTECTIVE_PENALTY = 1e3  # linear, so the limit holds exactly whenever it can
_PENALTY = 1e3  # quadratic, on every output limit
_WEAK_GAIN, _FOLLOWING_WEIGHT = 0.1, 100.0
_SPARE_SPEED = 0.1  # of the middle of its range: how far the speed may rise past a target's
_CREEPING_TIMES = 120.0, 600.0  # s in which the speed nears a maker's limit: from afar, and at it
_LEAST_DROP = 0.1  # of the plant's typical drop, as the scale of the outlet's error
_KEPT_MARGIN = 0.5  # of the target's margin of superheat, which every plan must keep on its way
# A dry evaporator does not show how near it is to flooding. So a plan may spend only this part of the
# superheat that the probe shows over the limit, and nears the limit as readings confirm it.
_SHOWN_PART = 0.75
_CLEARLY_BROKEN = 0.01  # of a limit's scale
_INPUTS, _TRACKED = len(MANIPULATED), len(TRACKED)


class BackOff(NamedTuple):
    """What a plan allows for, since the estimate is not the plant."""

    superheat_margin: float = 0.0
    """K by which the target stays above the limit."""
    superheat_shown: float = 0.0
    """What its probe reads now."""
    unproven_closing: float = 0.0
    """% by which the valve may be further open than the estimate has it."""
    detuning: float = 1.0
    """How many times slower than usual the moves are to be."""


def error_scales(plant: Plant, request: Request, references: Array) -> Array:
    """Each pressure's reference, and the change in temperature, which makes that error the heat's."""
    typical = 10 * plant.evaporator.ua_two_phase_w_k / request.capacity_rate
    low, high, outlet = references.tolist()
    drop = request.duty.sign * (request.inlet - outlet)
    return np.array([low, high, max(drop, _LEAST_DROP * typical)])


class Planner:
    """A plant's quadratic program, with the parts that never change worked out once.

    Its unknowns are the moves, over the middle of each input's range, and then a slack for each limit.
    """

    def __init__(self, plant: Plant) -> None:
        horizon, moves = int(plant.control.prediction_horizon), int(plant.control.control_horizon)
        self._plant, self._bounds = plant, output_bounds(kept_limits(plant))
        self._low, self._high = input_bounds(plant.limits)
        self._middle = (self._low + self._high) / 2
        self._input = np.tile(np.arange(_INPUTS), moves)  # of each move
        self._unit = self._middle[self._input]
        self._steps = largest_moves(plant)[self._input] / self._unit
        held = np.kron(np.tri(horizon, moves), np.eye(_INPUTS))  # sums of the moves so far
        self._sums = held[: _INPUTS * moves] * self._unit
        self._following = held.T @ held
        self._limited_at = limited_at(duty_of(plant))
        self._by_limit = np.eye(len(MONITORED))[self._limited_at[self._bounds.output]]
        self._by_limit *= (self._bounds.sign / self._bounds.scale)[:, None]
        of_superheat = self._limited_at[self._bounds.output] == SUPERHEAT
        self._floods = np.flatnonzero(of_superheat & self._bounds.protective).tolist()
        self._other_harms = np.flatnonzero(~of_superheat & self._bounds.protective)

    def choose(
        self,
        request: Request,
        prediction: Prediction,
        offsets: Array,
        back_off: BackOff,
        target: Target | None,
    ) -> Array:
        """The first move of the best plan. With no target, the request holds all three references."""
        # From outside its limits, no plan could keep both those and the limits on moves.
        applied = np.minimum(np.maximum(request.applied, self._low), self._high)
        below, above = self._low - applied, self._high - applied
        jacobian = prediction.jacobian * self._unit
        free = prediction.free[:, :_TRACKED] + offsets[:_TRACKED]
        hessian, gradient = self._cost(request, free, jacobian, applied, target, back_off)
        bounds = self._bounds.backed_off(back_off.superheat_margin, _KEPT_MARGIN)
        margins = bounds.margins((prediction.free + offsets).take(self._limited_at, 1))
        if target:
            # For a minute, more speed can cut the cooling by emptying the evaporator. Do not use that.
            headroom = (target.inputs + _SPARE_SPEED * self._middle - applied)[SPEED_AT]
            if target.at_makers_limit:
                # Much speed changes such a limit little, so a hasty approach would hunt.
                part = request.elapsed / self._creeping_time(margins[0])
                headroom = (target.inputs - applied)[SPEED_AT] * min(part, 1)
            above[SPEED_AT] = min(max(headroom, 0), above[SPEED_AT]) if target.safe else 0
            # Do not fight for a limit that the target itself cannot keep.
            margins -= np.minimum(self._bounds.margins(target.limited), 0)

        upper = np.concatenate([self._steps, above[self._input]])
        lower = np.concatenate([-self._steps, below[self._input]])
        slopes = self._by_limit @ jacobian
        lower[SPEED_AT] = max(
            lower[SPEED_AT], -self._safe_slowing(margins[-1], slopes[-1], back_off)
        )
        for row in self._floods:
            shown = _SHOWN_PART * (back_off.superheat_shown - bounds.value[row]) / bounds.scale[row]
            if shown > 0:
                margins[:, row] = np.minimum(
                    margins[:, row], np.maximum(margins[:, row] - shown, 0)
                )
        slopes = slopes.reshape(margins.size, len(gradient))
        plan = _solve(hessian, gradient, self._sums, upper, lower)
        if np.count_nonzero(slopes.dot(plan) < -margins.ravel()):  # else no limit has a say
            plan = self._within_limits(hessian, gradient, upper, lower, slopes, margins)
        return plan[:_INPUTS] * self._middle

    def _creeping_time(self, margins: Array) -> float:
        kelvins = (margins * self._bounds.scale)[self._bounds.back_off != 0].min()
        return float(np.interp(-kelvins, (-4, -2), _CREEPING_TIMES))

    def _safe_slowing(self, margins: Array, slopes: Array, back_off: BackOff) -> float:
        """How far the speed may fall in this move, if the valve has closed only as far as is proven.

        To shed load, the valve thus leads and the speed follows. Another protective limit that is
        broken cannot wait for that. `margins` and `slopes` are those at the horizon's end.
        """
        for row in self._floods:
            by_speed, by_valve = slopes[row, SPEED_AT], slopes[row, VALVE_AT] / self._unit[VALVE_AT]
            harmed = min(margins.take(self._other_harms).tolist(), default=0) <= -_CLEARLY_BROKEN
            if by_speed > 0 and not harmed:
                room = margins[row] + min(by_valve, 0) * back_off.unproven_closing
                return float(max(room, 0) / by_speed)
        return math.inf

    def _cost(
        self,
        request: Request,
        free: Array,
        jacobian: Array,
        applied: Array,
        target: Target | None,
        back_off: BackOff,
    ) -> tuple[Array, Array]:
        """Its Hessian and gradient by the moves."""
        references = (
            target.references if target else np.array([*(request.pressures or ()), request.outlet])
        )
        defaults = DEMAND_WEIGHTS if target else PAPER_WEIGHTS
        weights = np.where(np.isnan(request.weights), defaults, request.weights)
        root = np.sqrt(weights[:_TRACKED]) / error_scales(self._plant, request, references)
        slopes = (jacobian[:, :_TRACKED] * root[:, None]).reshape(-1, len(self._unit))
        hessian = slopes.T.dot(slopes)
        gradient = ((free - references) * root).ravel().dot(slopes)
        hessian.ravel()[:: len(hessian) + 1] += (
            weights[_TRACKED:][self._input] * back_off.detuning**2 + 1e-6
        )
        if target:
            # Short of charge, opening the valve cools more at first and less in the end. The horizon
            # sees only the first, and would stop short of the target, so then follow its inputs.
            misleading = min(max(1 - target.valve_gain / _WEAK_GAIN, 0), 1)
            following = (_INPUT_WEIGHT + _FOLLOWING_WEIGHT * misleading) * self._following
            hessian += following
            gradient += ((applied - target.inputs) / self._middle).dot(following[:_INPUTS])
        return hessian, gradient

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
        (near,) = (margins.ravel() < np.abs(slopes) @ self._steps).nonzero()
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
