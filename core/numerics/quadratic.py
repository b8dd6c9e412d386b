"""Small, dense quadratic programs, by DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

from ..errors import NoSolutionError
from .symbolic import Array, Places

UNBOUNDED = 1e30
"""What DAQP takes for infinity."""

_TOLERANCE = 1e-9  # by which a constraint may be violated
_OPTIMAL = 1
_FLAGS = {-1: "is infeasible", -2: "cycles", -4: "takes too many iterations", -5: "is not convex"}


class QuadraticProgram(NamedTuple):
    """Minimise ½·xᵀ·H·x + gᵀ·x, subject to lower ≤ [x; A·x] ≤ upper."""

    hessian: Array
    gradient: Array
    rows: Array
    lower: Array
    upper: Array


class SoftConstraints(NamedTuple):
    """Each is row·x + slack ≥ lower, with a slack of 0 or more that adds to the cost."""

    rows: Array
    lower: Array
    slacks: Places
    """Which slack each row has. Rows may share one."""
    linear_weights: Array
    quadratic_weights: Array
    """A slack s costs linear·s + ½·quadratic·s²."""


class QuadraticSolution(NamedTuple):
    x: Array
    multipliers: Array
    """Of the bounds and then of the rows: below 0 at a lower end, above at an upper, and else 0."""


class QuadraticError(NoSolutionError):
    def __init__(self, flag: int) -> None:
        super().__init__(f"a quadratic program {_FLAGS.get(flag, f'ends with the status {flag}')}")


def solve(program: QuadraticProgram) -> QuadraticSolution:
    """Raises `QuadraticError` unless it finds the optimum."""
    hessian, gradient, rows, lower, upper = program
    x, _, flag, details = daqp.solve(hessian, gradient, rows, upper, lower, primal_tol=_TOLERANCE)
    if flag != _OPTIMAL:
        raise QuadraticError(flag)
    return QuadraticSolution(x, details["lam"])


def solve_soft(program: QuadraticProgram, soft: SoftConstraints) -> QuadraticSolution:
    """With soft constraints too. Their multipliers come last."""
    size, slacks = len(program.gradient), len(soft.linear_weights)
    hard_rows, soft_rows = len(program.rows), len(soft.rows)

    hessian = np.diag(np.concatenate([np.zeros(size), soft.quadratic_weights]))
    hessian[:size, :size] = program.hessian
    rows = np.zeros((hard_rows + soft_rows, size + slacks))
    rows[:hard_rows, :size] = program.rows
    rows[hard_rows:, :size] = soft.rows
    rows[hard_rows + np.arange(soft_rows), size + soft.slacks] = 1
    lower = [program.lower[:size], np.zeros(slacks), program.lower[size:], soft.lower]
    upper = [program.upper[:size], [UNBOUNDED] * slacks, program.upper[size:]]
    found = solve(
        QuadraticProgram(
            hessian,
            np.concatenate([program.gradient, soft.linear_weights]),
            rows,
            np.concatenate(lower),
            np.concatenate([*upper, [UNBOUNDED] * soft_rows]),
        )
    )
    multipliers = np.concatenate([found.multipliers[:size], found.multipliers[size + slacks :]])
    return QuadraticSolution(found.x[:size], multipliers)
