"""One pivot of a dual active-set method, for a small quadratic program whose rows are elastic.

    minimise  ½·xᵀ·H·x + gᵀ·x + Σ price·(miss + ½·miss²),  where each row's  a·x + value  is ≥ 0, or is 0.

The method is Goldfarb and Idnani's (Mathematical Programming 27, 1983), with a top to each multiplier: a
row that would cost more than its price is missed. From the last program's answer, one pivot usually only
confirms it. A call of a library's solver from Python takes as long as ten.
"""

from typing import NamedTuple

import casadi as ca

from .symbolic import Expr, clip, solve_positive

SLACK, HELD, MISSED = 0, 1, 2
"""How a row stands. An equation that is missed from above has −MISSED."""
FAR = 1e30
"""The price of a row that may not be missed."""

_KEPT = 1e-9  # the miss that counts as none
_DEPENDENT = 1e-13  # the part of a row that is taken to be its own, if the others span it


class Quadratic(NamedTuple):
    hessian: Expr
    gradient: Expr
    rows: Expr
    values: Expr
    prices: Expr
    """A row with none is left out."""
    equalities: int
    """So many of the rows come first."""
    elastic: int
    """And the price of all past so many is FAR."""


class Pivot(NamedTuple):
    standing: Expr
    multipliers: Expr
    x: Expr
    solved: Expr
    """Whether `x` and `multipliers` meet all the conditions of an optimum."""


def pivot(program: Quadratic, standing: Expr, multipliers: Expr) -> Pivot:
    """Any guess will do at first, if it holds no more rows than there are unknowns."""
    prices, values, count = program.prices, program.values, program.values.numel()
    equal, soft = (ca.DM(range(count)) < end for end in (program.equalities, program.elastic))
    standing = (prices > 0) * (standing + equal * (standing == SLACK))
    held, side = standing == HELD, soft * ((standing == MISSED) - (standing == -MISSED))
    x, of_held = _least(program, held, side)
    left = values + program.rows @ x
    wanted = of_held + ca.fabs(side) * prices * (side - left)

    # Go towards those multipliers, until one leaves the range that its standing allows.
    top = held * prices + ca.if_else(side > 0, ca.inf, side * prices)
    bottom = ca.if_else(side < 0, -ca.inf, (side - equal * held) * prices)
    now, edge = clip(multipliers, bottom, top), clip(wanted, bottom, top)
    parts = ca.if_else(edge != wanted, (edge - now) / (wanted - now), 2)
    part = ca.fmin(ca.mmin(parts), 1)
    stopped = _first(parts == part)
    standing += stopped * (ca.if_else(held, MISSED * ca.sign(edge), HELD) - standing)

    # If all got there, hold the row that is broken most.
    there = ca.mmin(parts) > 1
    broken = (prices > 0) * (standing == SLACK) * left
    worst = ca.mmin(broken)
    standing += there * (worst < -_KEPT) * _first(broken == worst)
    solved = there * (worst >= -_KEPT) * (ca.norm_1(held * left) < _KEPT)
    return Pivot(standing, ca.if_else(there, wanted, now + part * (wanted - now)), x, solved)


def _first(flags: Expr) -> Expr:
    return flags * (ca.cumsum(flags) == 1)


def _least(program: Quadratic, held: Expr, side: Expr) -> tuple[Expr, Expr]:
    """The optimum with these rows held and those missed, and the multipliers of the held.

    If the held rows cannot all hold, the multipliers are huge, and point the way to one that must go.
    """
    rows, size, paid = program.rows, program.gradient.numel(), ca.fabs(side) * program.prices
    hessian = program.hessian + rows.T @ ca.diag(paid) @ rows
    gradient = program.gradient + rows.T @ (paid * (program.values - side))
    order = held * ca.cumsum(held)
    picks = ca.horzcat(*(order == place + 1 for place in range(size + 1))).T
    normals, gaps = picks @ rows, picks @ program.values

    solved = solve_positive(hessian, ca.horzcat(normals.T, -gradient))
    effects, x = solved[:, :-1], solved[:, -1]
    lower, diagonal = _factors(normals @ effects)
    multipliers = ca.SX(size + 1, 1)
    for _ in range(3):  # large prices cost digits, which the later rounds bring back
        more = ca.solve(lower.T, ca.solve(lower, -(gaps + normals @ x)) / diagonal)
        multipliers, x = multipliers + more, x + effects @ more
    return x, picks.T @ multipliers


def _factors(matrix: Expr) -> tuple[Expr, Expr]:
    """L and D of L·D·Lᵀ, for a matrix that may be singular. Its last row is known to be dependent."""
    size = matrix.size1()
    lower, diagonal = ca.SX.eye(size), ca.SX.zeros(size)
    for j in range(size):
        rest = [
            matrix[i, j] - sum(lower[i, k] * lower[j, k] * diagonal[k] for k in range(j))
            for i in range(j, size)
        ]
        least = _DEPENDENT * matrix[j, j] + (matrix[j, j] == 0)
        diagonal[j] = ca.fmax(rest[0], least) if j < size - 1 else least
        for i in range(j + 1, size):
            lower[i, j] = rest[i - j] / diagonal[j]
    return lower, diagonal
