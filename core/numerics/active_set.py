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
_PARALLEL = 1e-9  # the angle within which a row lies in the span of others
_HUGE = 1e60  # a multiplier, for each unit by which rows clash, that is past any price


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
    x, of_held, clash = _least(program, held, side)
    left = values + program.rows @ x

    # Go towards those multipliers, until one leaves the range that its standing allows.
    top = held * prices + ca.if_else(side > 0, ca.inf, side * prices)
    bottom = ca.if_else(side < 0, -ca.inf, (side - equal * held) * prices)
    now = clip(multipliers, bottom, top)
    wanted = of_held + ca.fabs(side) * ca.if_else(clash, now, prices * (side - left))
    edge = clip(wanted, bottom, top)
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


def _least(program: Quadratic, held: Expr, side: Expr) -> tuple[Expr, Expr, Expr]:
    """The optimum with these rows held and those missed, and the multipliers of the held.

    Also whether the held rows clash. The multipliers are then huge, and point to one that must go.
    """
    rows, size, paid = program.rows, program.gradient.numel(), ca.fabs(side) * program.prices
    hessian = program.hessian + rows.T @ ca.diag(paid) @ rows
    gradient = program.gradient + rows.T @ (paid * (program.values - side))
    order = held * ca.cumsum(held)
    picks = ca.horzcat(*(order == place + 1 for place in range(size + 1))).T
    normals, gaps = picks @ rows, picks @ program.values

    # The held rows fix a part of x, whatever the prices, and the cost fixes the rest.
    basis, triangle, spanned = _orthogonal(normals.T)
    fixed = basis @ ca.solve(triangle.T, -gaps)
    across = basis @ basis.T
    along = ca.SX.eye(size) - across
    curvature = along @ hessian @ along + ca.trace(hessian) * across
    x = fixed - along @ solve_positive(curvature, along @ (gradient + hessian @ fixed))

    clashes = spanned * (gaps + normals @ fixed)
    clashes *= ca.fabs(clashes) > _KEPT
    multipliers = ca.solve(triangle, basis.T @ (gradient + hessian @ x) - _HUGE * clashes)
    return x, picks.T @ multipliers, ca.norm_1(clashes) > 0


def _orthogonal(columns: Expr) -> tuple[Expr, Expr, Expr]:
    """Q and R by Gram and Schmidt, and which columns those before them span.

    Each of those has 0 in Q, and 1 on the diagonal of R.
    """
    size, count = columns.shape
    basis, triangle = ca.SX(size, count), ca.SX(ca.Sparsity.upper(count))
    spanned = ca.SX.zeros(count)
    for j, rest in enumerate(ca.horzsplit(columns)):
        for i in range(j):
            triangle[i, j] = ca.dot(basis[:, i], rest)
            rest = rest - triangle[i, j] * basis[:, i]
        length, full = ca.norm_2(rest), j - ca.sum1(spanned) == size
        spanned[j] = ca.logic_or(length <= _PARALLEL * ca.norm_2(columns[:, j]), full)
        triangle[j, j] = ca.if_else(spanned[j], 1, length)
        basis[:, j] = rest * ((1 - spanned[j]) / triangle[j, j])
    return basis, triangle, spanned
