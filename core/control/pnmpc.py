"""Practical non-linear model predictive control (Plucenio et al., 2007).

The outputs are predicted as  y = y_free + offset + G·Δu:  the non-linear model's response to held
inputs, plus its Jacobian at Δu = 0. Then one quadratic program chooses the moves Δu to

    minimise   Σ_horizon ‖(y − reference) / scale‖²_Q + Σ_moves ‖Δu / mid-range‖²_R + penalties
    subject to the limits on each move and on the inputs, and, softly, those on the outputs.
"""

from functools import cache
from typing import NamedTuple

import daqp
import numpy as np

from ..errors import NoSolutionError
from ..models.circuit import STATE_SIZE
from ..models.dynamics import Dynamics
from ..models.march import Status
from ..optimisation.limits import Bounds, input_bounds, output_bounds
from ..plant import Control, Plant
from ..symbolic import Array
from .law import largest_moves
from .linear import INPUTS_AT, LIMITED_AT, step_slopes
from .request import TRACKED, Request
from .target import Target

PAPER_WEIGHTS = np.array([2.0, 2.0, 2.0, 1.0, 1.0])
DEMAND_WEIGHTS = np.array([2.0, 0.2, 20.0, 20.0, 20.0])
"""From a demand alone: the outlet temperature first, and calmer moves."""

_INPUT_WEIGHT = (
    0.5  # towards a target's inputs, which the outputs hardly fix near a full evaporator
)
_PROTECTIVE_PENALTY = 1e3  # linear, so the limit holds exactly whenever it can
_PENALTY = 1e3  # quadratic, on every output limit
_WEAK_GAIN, _FOLLOWING_WEIGHT = 0.1, 100.0
_SPARE_SPEED = 0.1  # of the middle of its range: how far the speed may rise past a target's
_LEAST_DROP = 0.1  # of the plant's typical drop, as the scale of the outlet's error
_TICKS = 500  # the most work that one predicted sample may take
_INPUTS = len(INPUTS_AT)


class Prediction(NamedTuple):
    free: Array
    """[sample, WATCHED]"""
    jacobian: Array
    """G: [sample, WATCHED, move and input]"""


def predict(model: Dynamics, state: Array, given: Array, control: Control) -> Prediction:
    """One implicit step for each sample, and its exact slopes by the implicit function theorem."""
    horizon, moves, step = (
        int(control.prediction_horizon),
        int(control.control_horizon),
        control.sample_time_s,
    )
    slopes, found = step_slopes(model.layout), []
    for _ in range(horizon):
        end = model.advance(state, given, step, step=step, tolerance=np.inf, ticks=_TICKS)
        if end.status == Status.STUCK:
            raise NoSolutionError(f"the prediction failed: {model.explain(end, given)}")
        found.append(slopes(end.state, state, given, step))
        state = end.state
    free, by_state, by_before, by_input, out_by_state, out_by_input = map(
        np.array, zip(*found, strict=True)
    )
    held = _cumulation(horizon, moves)
    solved = -np.linalg.solve(by_state, np.concatenate([by_before, by_input @ held], axis=2))
    carried, by_move = solved[:, :, :STATE_SIZE], solved[:, :, STATE_SIZE:]
    for sample in range(1, horizon):
        by_move[sample] += carried[sample] @ by_move[sample - 1]
    jacobian = out_by_state @ by_move + out_by_input @ held
    return Prediction(free, jacobian)


@cache
def _cumulation(samples: int, moves: int) -> Array:
    """[sample, input, move and input]: an input's change is the sum of the moves so far."""
    sums = np.kron(np.tri(samples, moves), np.eye(_INPUTS))
    return np.asarray(sums, dtype=float).reshape(samples, _INPUTS, -1)


def error_scales(plant: Plant, request: Request, references: Array) -> Array:
    """Each pressure's reference, and the fall in temperature, which makes that error the cooling's."""
    typical = 10 * plant.evaporator.ua_two_phase_w_k / request.capacity_rate
    drop = request.conditions.evaporator_secondary_in_c - references[-1]
    return np.array([*references[:-1], max(drop, _LEAST_DROP * typical)])


def choose(
    plant: Plant,
    request: Request,
    prediction: Prediction,
    offsets: Array,
    limit_offsets: Array,
    target: Target | None,
) -> Array:
    """The first move of the best plan. With no target, the request holds all three references."""
    horizon, _, size = prediction.jacobian.shape
    low, high = input_bounds(plant.limits)
    applied = np.clip(request.applied, low, high)  # from outside, no plan could keep both limits
    unit = np.tile((low + high) / 2, size // _INPUTS)  # the QP's moves are in these
    if target:
        # For a minute, more speed can cut the cooling by emptying the evaporator. Do not use that.
        ceiling = target.inputs[0] + _SPARE_SPEED * unit[0] if target.safe else low[0]
        high[0] = np.clip(ceiling, applied[0], high[0])
    jacobian, held = prediction.jacobian * unit, _cumulation(horizon, size // _INPUTS) * unit

    references = (
        target.references if target else np.array([*(request.pressures or ()), request.outlet])
    )
    defaults = DEMAND_WEIGHTS if target else PAPER_WEIGHTS
    weights = np.where(np.isnan(request.weights), defaults, request.weights)
    tracked = len(TRACKED)
    root = np.sqrt(weights[:tracked]) / error_scales(plant, request, references)
    slopes = (jacobian[:, :tracked] * root[:, None]).reshape(-1, size)
    errors = (((prediction.free + offsets)[:, :tracked] - references) * root).ravel()
    if target:
        # Short of charge, opening the valve cools more at first and less in the end. The horizon
        # sees only the first, and would stop short of the target, so then follow its inputs.
        misleading = np.clip(1 - target.valve_gain / _WEAK_GAIN, 0, 1)
        root = np.sqrt(_INPUT_WEIGHT + _FOLLOWING_WEIGHT * misleading) / unit[:_INPUTS]
        slopes = np.vstack([slopes, (held * root[:, None]).reshape(-1, size)])
        errors = np.concatenate([errors, np.tile((applied - target.inputs) * root, horizon)])

    bounds = output_bounds(plant._kept_limits)
    slacks = len(bounds.output)
    hessian = np.diag([*np.tile(weights[tracked:] + 1e-6, size // _INPUTS), *[_PENALTY] * slacks])
    hessian[:size, :size] += slopes.T @ slopes
    gradient = np.concatenate([slopes.T @ errors, _PROTECTIVE_PENALTY * bounds.protective])

    margins = bounds.margins((prediction.free + limit_offsets)[:, LIMITED_AT])
    if target:  # do not fight for a limit that the target itself cannot keep
        margins -= np.minimum(bounds.margins(target.limited), 0)
    soft = _soft_rows(bounds, jacobian)
    steps = np.tile(largest_moves(plant.control), size // _INPUTS) / unit
    planned = held[: size // _INPUTS].reshape(-1, size)
    rows = np.vstack([np.hstack([planned, np.zeros((size, slacks))]), soft])
    lower = [
        -steps,
        np.zeros(slacks),
        np.tile(low - applied, size // _INPUTS),
        -margins.ravel(),
    ]
    upper = [steps, np.full(slacks, 1e30), np.tile(high - applied, size // _INPUTS)]
    upper.append(np.full(margins.size, 1e30))

    solution, _, flag, _ = daqp.solve(
        hessian, gradient, rows, np.concatenate(upper), np.concatenate(lower), primal_tol=1e-9
    )
    if flag != 1 or not np.isfinite(solution).all():
        raise NoSolutionError(f"the quadratic program failed (DAQP's status was {flag})")
    move: Array = (solution[:size] * unit)[:_INPUTS]
    return move


def _soft_rows(bounds: Bounds, jacobian: Array) -> Array:
    """For each sample and limit: the margin's slope by the moves, and 1 for that limit's slack."""
    slopes = jacobian[:, LIMITED_AT][:, bounds.output] * (bounds.sign / bounds.scale)[:, None]
    slack = np.broadcast_to(np.eye(len(bounds.output)), (*slopes.shape[:2], len(bounds.output)))
    rows = np.concatenate([slopes, slack], axis=2)
    return rows.reshape(-1, rows.shape[2])
