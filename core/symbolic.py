"""The little that the equations need from CasADi: symbols, and smooth switches."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Expr: TypeAlias = Any
"""A float or a CasADi expression. An equation written on these gives values and derivatives."""

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Places: TypeAlias = NDArray[np.intp]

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
    t = ca.fmin(ca.fmax(x, 0), 1)
    return t * t * (3 - 2 * t)


def polynomial(coefficients: Sequence[Expr], x: Expr) -> Expr:
    """Σ cᵢ·xⁱ, by Horner's rule."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def symbols(name: str, count: int) -> list[Expr]:
    """`count` new scalar symbols."""
    return [ca.SX.sym(f"{name}{index}") for index in range(count)]


def column(items: Iterable[Expr]) -> Expr:
    """Scalars and columns, stacked into one column."""
    return ca.SX(ca.vertcat(*items))
