"""Sequential quadratic programming for a model with a few degrees of freedom.

Each iteration takes a Newton step on the model's own equations, and lets DAQP choose the step along
their solution surface. Every constraint is elastic: it may be missed, at a price. So a problem with
no feasible point still converges, to the point that misses least, and as quickly as any other.
A control step needs that. SciPy's SLSQP, given the same slacks, failed about half of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from ..symbolic import Array

MET = 1e-7
"""The most by which a solution may miss a scaled constraint and still count as keeping it."""

_CONVERGED = 1e-6  # the step that ends the search; the error left is about its square
_LONGEST_STEP = 0.3  # in any unknown
_FIRST_RADIUS = 0.3
_MAX_ITERATIONS = 60
_PROBE = 1e-5  # the step for second derivatives, from differences of the exact first ones
_LEAST_CURVATURE = 0.01
_FAR = 1e30
_EQUALITY = 5  # DAQP's flag

Linearise = Callable[[Array], Array]
"""x → a matrix with a row for each dependent unknown, and then one for each of the model's outputs.

Column 0 holds the unknown's Newton step, or the output after that step. The other columns are slopes
by each free unknown, along the solution surface. The free unknowns come first in x.
"""


class Program(NamedTuple):
    """Minimise cost·y + prices·|misses|, where matrix·y + constant is ≥ 0, or = 0 in the first rows."""

    cost: Array
    matrix: Array
    constant: Array
    prices: Array
    equalities: int
    low: Array
    high: Array
    """Hard bounds on the free unknowns."""

    def misses(self, outputs: Array) -> Array:
        values = self.matrix @ outputs + self.constant
        values[: self.equalities] = -np.abs(values[: self.equalities])
        return np.maximum(-values, 0)


class Result(NamedTuple):
    x: Array
    outputs: Array
    slopes: Array


class _Step(NamedTuple):
    direction: Array
    multipliers: Array
    binding: Array
    """The gradients of the constraints and bounds on which the step ended."""


def minimise(linearise: Linearise, program: Program, start: Array) -> Result | None:
    """The local optimum that `start` leads to, or None if the iteration does not converge."""
    free, dependent = len(program.low), len(start) - len(program.low)
    x = start.copy()
    x[:free] = np.clip(x[:free], program.low, program.high)
    radius, moved, last = _FIRST_RADIUS, np.zeros_like(x), None
    for _ in range(_MAX_ITERATIONS):
        table = linearise(x)
        if not np.isfinite(table).all():
            if not moved.any():
                return None
            moved, radius = moved / 2, radius / 2
            x -= moved
            continue
        newton, tangent = table[:dependent, 0], table[:dependent, 1:]
        outputs, slopes = table[dependent:, 0], table[dependent:, 1:]
        off_surface = np.abs(newton).max()
        if off_surface > _LONGEST_STEP:  # too far for the slopes to mean much
            moved = np.concatenate([np.zeros(free), newton * (_LONGEST_STEP / off_surface)])
            x += moved
            continue

        if last is None:
            hessian = np.eye(free)
        elif len(last.binding) < free:  # else the constraints alone fix the step
            hessian = _hessian(linearise, program, x, table, last)
        step = _step(program, x[:free], outputs, slopes, hessian, radius)
        if step is None:
            return None
        direction = step.direction
        along = tangent @ direction
        part = _LONGEST_STEP / max(np.abs(along).max(), _LONGEST_STEP)
        moved = np.concatenate([part * direction, newton + part * along])
        x += moved
        length = np.abs(direction).max()
        if max(length, off_surface) < _CONVERGED:
            return Result(x, outputs + slopes @ direction, slopes)
        if last is not None and _turns_back(direction, last.direction):
            radius = max(min(radius, length) / 2, 2 * _CONVERGED)
        elif length > 0.99 * radius:
            radius = min(1.5 * radius, _FIRST_RADIUS)
        last = step
    return None


def _turns_back(direction: Array, earlier: Array) -> bool:
    return bool(direction @ earlier < -0.3 * (earlier @ earlier))


def _hessian(linearise: Linearise, program: Program, x: Array, table: Array, last: _Step) -> Array:
    """The Lagrangian's curvature along the surface, made positive definite."""
    free = len(program.low)
    dependent = len(x) - free
    weights = program.cost + last.multipliers @ program.matrix
    probes = x + _PROBE * np.concatenate([np.eye(free), table[:dependent, 1:].T], axis=1)
    nearby = np.array([linearise(probe)[dependent:, 1:] for probe in probes])
    hessian = weights @ (nearby - table[dependent:, 1:]) / _PROBE
    if not np.isfinite(hessian).all():
        return np.eye(free)
    # Stiffening it across what binds changes no step, but spares the true curvature the repair.
    stiffness = 3 * np.abs(hessian).max() + 1
    normals = last.binding / (np.linalg.norm(last.binding, axis=1, keepdims=True) + 1e-12)
    hessian = (hessian + hessian.T) / 2
    values, vectors = np.linalg.eigh(hessian + stiffness * normals.T @ normals)
    repaired: Array = (vectors * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
    return repaired


def _step(
    program: Program, at: Array, outputs: Array, slopes: Array, hessian: Array, radius: float
) -> _Step | None:
    """The elastic QP, over the constraints that a step of this radius can reach."""
    free, equalities = len(at), program.equalities
    values, gradients = program.matrix @ outputs + program.constant, program.matrix @ slopes
    near = values < radius * np.abs(gradients).sum(axis=1)
    near[:equalities] = True
    values, gradients, prices = values[near], gradients[near], program.prices[near]
    count = len(values)
    prices = np.concatenate([prices, prices[:equalities]])
    size = free + len(prices)

    curvature = np.diag(np.concatenate([np.zeros(free), prices]))  # DAQP needs some on the slacks
    curvature[:free, :free] = hessian
    identity = np.eye(count)
    low, high = program.low - at, program.high - at
    upper = np.full(size + count, _FAR)
    upper[:free], upper[size : size + equalities] = np.minimum(high, radius), -values[:equalities]
    sense = np.zeros(size + count, dtype=np.intc)
    sense[size : size + equalities] = _EQUALITY
    solution, _, flag, info = daqp.solve(
        curvature,
        np.concatenate([program.cost @ slopes, prices]),
        np.concatenate([gradients, identity, -identity[:, :equalities]], axis=1),
        upper,
        np.concatenate([np.maximum(low, -radius), np.zeros(len(prices)), -values]),
        sense,
        primal_tol=1e-9,
        eq_reduction=-1,
    )
    if flag != 1:
        return None
    direction, duals = np.clip(solution[:free], low, high), info["lam"][size:]
    multipliers = np.zeros(len(near))
    multipliers[near] = duals
    holds = (duals != 0) & (np.abs(values + gradients @ direction) < MET)
    on_bound = np.minimum(direction - low, high - direction) < MET
    return _Step(direction, multipliers, np.concatenate([gradients[holds], np.eye(free)[on_bound]]))
