"""The little that the equations need from CasADi: symbols, switches and flat records."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Expr: TypeAlias = Any
"""A float or a CasADi expression. An equation written on these gives values and derivatives."""

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Places: TypeAlias = NDArray[np.intp]
Record = TypeVar("Record", bound=tuple[Any, ...])
"""A named tuple of expressions."""

CORNER = 2e-4
"""Half-width over which a kink in a share or a quality is rounded. It moves no result by 0.01 %."""


def positive(x: Expr, corner: Expr = CORNER) -> Expr:
    """max(x, 0), with a parabola across ±corner and exact outside it."""
    rounded = ca.fmax(x + corner, 0) ** 2 / (4 * corner)
    return ca.if_else(x > corner, x, rounded)


def at_most(x: Expr, limit: Expr, corner: Expr = CORNER) -> Expr:
    """min(x, limit), rounded like `positive`."""
    return x - positive(x - limit, corner)


def at_least(x: Expr, limit: Expr, corner: Expr = CORNER) -> Expr:
    """max(x, limit), rounded like `positive`."""
    return x + positive(limit - x, corner)


def switch(x: Expr) -> Expr:
    """0 up to x = 0, 1 from x = 1, and a smooth step between."""
    t = clip(x, 0, 1)
    return t * t * (3 - 2 * t)


def polynomial(coefficients: Sequence[Expr], x: Expr) -> Expr:
    """Σ cᵢ·xⁱ, by Horner's rule."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def polynomials_in(x: Expr) -> Callable[[Sequence[float]], Expr]:
    """Gives `polynomial` at this x, for many that share it.

    On a symbol they share its powers too. Their terms then need not wait for each other, as by
    Horner's rule they would, and their slopes take a third less work.
    """
    if not (isinstance(x, ca.SX) and x.is_scalar()):
        return lambda coefficients: polynomial(coefficients, x)

    @cache
    def power(order: int) -> Expr:
        return x**order if order < 2 else power(order // 2) * power(order - order // 2)

    powers = cache(lambda count: column(map(power, reversed(range(count)))))
    return lambda coefficients: ca.dot(ca.DM(coefficients[::-1]), powers(len(coefficients)))


def column(items: Iterable[Expr]) -> Expr:
    """Scalars and columns, stacked into one column."""
    return ca.SX(ca.vertcat(*items))


def clip(x: Expr, low: Expr, high: Expr) -> Expr:
    return ca.fmin(ca.fmax(x, low), high)


def clamp(x: float, low: float, high: float) -> float:
    """`clip` for a plain number, in a fifth of the time that `min` and `max` take."""
    return low if x < low else high if x > high else x


def choose(*cases: tuple[Expr, Record], otherwise: Record) -> Record:
    """The record of the first case whose condition holds."""
    kind: Any = type(otherwise)
    for condition, record in reversed(cases):
        pairs = zip(record, otherwise, strict=True)
        otherwise = kind(*(a if a is b else ca.if_else(condition, a, b) for a, b in pairs))
    return otherwise


def row_weights(matrix: Expr) -> Expr:
    """The factors that bring its rows to one size."""
    return 1 / ca.sqrt(ca.sum2(matrix**2))


def solve_scaled(matrix: Expr, right: Expr) -> Expr:
    """Solve a linear system whose rows differ in size."""
    weights = ca.diag(row_weights(matrix))
    return ca.solve(weights @ matrix, weights @ right)


def solve_positive(matrix: Expr, right: Expr) -> Expr:
    """Solve a linear system whose matrix is symmetric and positive definite."""
    return ca.ldl_solve(right, *ca.ldl(ca.tril2symm(ca.tril(matrix)), False))


def filter_gain(elapsed: Expr, time_constant: Expr) -> Expr:
    """The part of a gap that a first-order filter closes in this time."""
    return -ca.expm1(-elapsed / time_constant)
