"""Sequential quadratic programming for a model with a few degrees of freedom.

Each iteration takes a Newton step on the model's own equations, and lets DAQP choose the step along
their solution surface. Every constraint is elastic: it may be missed, at a price. So a problem with
no feasible point still converges, to the point that misses least, and as quickly as any other.
A control step needs that. SciPy's SLSQP, given the same slacks, failed about half of them.
"""

from collections.abc import Sequence
from operator import gt
from typing import NamedTuple

import daqp
import numpy as np

from .kernel import Kernel
from .sqp_iteration import FAR, LEAST_CURVATURE, Phase, Shape
from .symbolic import Array

_EQUALITY = 5  # DAQP's flag
_ASKING, _DONE = float(Phase.ASKING), float(Phase.DONE)


class Result(NamedTuple):
    x: Array
    table: Array
    """As `sqp_iteration.Linearise` describes."""
    cost: float
    misses: list[float]
    holding: Array
    """As in `sqp_iteration.Search`: a guess for a search nearby."""


def minimise(
    tick: Kernel,
    shape: Shape,
    program: Array,
    start: Array,
    holding: Array | None,
    *parameters: Array | Sequence[float],
) -> Result | None:
    """The local optimum that `start` leads to, or None if the iteration does not converge."""
    inputs, (after, *quadratic, verdict), call, *_ = tick.workspace()
    for array, values in zip(inputs, (0.0, program, *parameters), strict=True):
        array[:] = values
    at, search = shape.search, inputs[0]
    search[at.x] = start
    if holding is not None:
        search[at.holding] = holding
    now, following, ticks = search.data, after.data, 0  # cheaper than NumPy's own
    while (phase := now[at.phase]) <= _ASKING:
        if phase == _ASKING and not _answer(shape, search, program, *quadratic):
            break
        call()
        now[:] = following
        ticks += 1
    tick.count(ticks)
    if phase != _DONE:
        return None
    cost, *misses = verdict.tolist()
    search = search.copy()
    table = search[at.table].reshape(shape.table, order="F")
    return Result(search[at.x], table, cost, misses, search[at.holding])


def _answer(shape: Shape, search: Array, program: Array, *quadratic: Array) -> bool:
    """Put the quadratic program's solution into the search, if DAQP finds it."""
    at, free, (convex, gradient, rows, upper, lower) = shape.search, shape.free, quadratic
    hessian, penalties = search[at.hessian].reshape(free, free), program[shape.program.penalties]
    if not convex[0]:
        _make_convex(hessian)
    posed = hessian, gradient, rows.T, upper, lower
    # A step that keeps every constraint is the elastic one too, unless one costs too much.
    direction, _, flag, info = daqp.solve(*posed, primal_tol=1e-9, eq_reduction=-1)
    multipliers = info["lam"][free:]
    if flag != 1 or any(map(gt, map(abs, multipliers.data), penalties.data)):
        direction, multipliers, flag = _elastic_step(*posed, penalties)
    search[at.direction], search[at.multipliers] = direction, multipliers
    return bool(flag == 1)


def _make_convex(hessian: Array) -> None:
    values, vectors = np.linalg.eigh(hessian)
    hessian[:] = (vectors * np.maximum(np.abs(values), LEAST_CURVATURE)) @ vectors.T


def _elastic_step(
    hessian: Array, gradient: Array, rows: Array, upper: Array, lower: Array, penalties: Array
) -> tuple[Array, Array, int]:
    """With a slack on each constraint that the step can reach: direction, multipliers and status."""
    free = len(gradient)
    reach = np.abs(rows).dot(np.maximum(upper[:free], -lower[:free]))
    (near,) = ((lower[free:] > -reach) | (upper[free:] < FAR)).nonzero()
    top, bottom, paid = upper[free:][near], lower[free:][near], penalties[near]
    count, equalities = len(near), np.count_nonzero(top < FAR)
    paid = np.concatenate([paid, paid[:equalities]])
    size = free + len(paid)

    curvature, matrix = np.zeros((size, size)), np.zeros((count, size))
    curvature[:free, :free], matrix[:, :free] = hessian, rows[near]
    curvature.flat[free * (size + 1) :: size + 1] = paid  # DAQP needs some on the slacks
    matrix.flat[free :: size + 1] = 1
    matrix[:equalities].flat[free + count :: size + 1] = -1
    sense = np.zeros(size + count, dtype=np.intc)
    sense[size : size + equalities] = _EQUALITY
    solution, _, flag, info = daqp.solve(
        curvature,
        np.concatenate([gradient, paid]),
        matrix,
        np.concatenate([upper[:free], paid + FAR, top]),
        np.concatenate([lower[:free], 0 * paid, bottom]),
        sense,
        primal_tol=1e-9,
        eq_reduction=-1,
    )
    multipliers = np.zeros(len(penalties))
    multipliers[near] = info["lam"][size:]
    return solution[:free], multipliers, flag
