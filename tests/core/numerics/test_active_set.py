"""The pivots of small quadratic programs against DAQP, and Jacobi's rotations against LAPACK."""

import casadi as ca
import daqp
import numpy as np
import pytest

from coldloop.core.numerics.active_set import FAR, HELD, Quadratic, pivot
from coldloop.core.numerics.symbolic import eigen

SOFT, EQUAL = 8, 2


def pivoting(size):
    count = SOFT + 2 * size
    shapes = (size, size), (size,), (count, size), *[(count,)] * 4
    *program, standing, multipliers = given = [ca.SX.sym("x", *shape) for shape in shapes]
    return ca.Function(
        "pivot", given, pivot(Quadratic(*program, EQUAL, SOFT), standing, multipliers)
    )


def drawn(random, size):
    """Within a box. Some rows are parallel to others or to the box, and most cannot all hold."""
    root, rows = random.normal(size=(size, size)), random.normal(size=(SOFT, size))
    rows[3], rows[4], rows[5] = -rows[2], 2 * rows[0], np.eye(size)[0]
    values = np.r_[random.normal(0.2, 0.3, SOFT), random.uniform(0, 0.3, 2 * size)]
    prices = np.r_[random.choice([0, 2, 30, 1e3, 1e5], SOFT), [FAR] * 2 * size]
    hessian = root @ root.T + 0.01 * np.eye(size)
    return (
        hessian,
        random.normal(size=size),
        np.r_[rows, np.eye(size), -np.eye(size)],
        values,
        prices,
    )


def with_slacks(hessian, gradient, rows, values, prices):
    """DAQP's answer, with a slack under each row and another over each equation."""
    size, paid = len(gradient), np.r_[prices[:SOFT], prices[:EQUAL]]
    curvature = np.diag(np.r_[np.zeros(size), np.maximum(paid, 1)])
    curvature[:size, :size] = hessian
    upper = np.r_[values[-size:], [FAR] * len(paid), -values[:EQUAL], [FAR] * (SOFT - EQUAL)]
    lower = np.r_[-values[SOFT:-size], 0 * paid, -values[:SOFT]]
    upper[-SOFT:][prices[:SOFT] == 0], lower[-SOFT:][prices[:SOFT] == 0] = FAR, -FAR
    matrix = np.c_[rows[:SOFT], np.eye(SOFT), -np.eye(SOFT, EQUAL)]
    x, _, flag, _ = daqp.solve(
        curvature, np.r_[gradient, paid], matrix, upper, lower, primal_tol=1e-10
    )
    assert flag == 1
    return x[:size]


@pytest.mark.parametrize("size", [3, 5])
def test_from_any_guess_the_pivots_end_on_the_optimum(size):
    step, random = pivoting(size), np.random.default_rng(size)
    for _ in range(200):
        program = drawn(random, size)
        standing, multipliers = np.zeros((2, len(program[-1])))
        standing[random.choice(len(standing), size - EQUAL)] = HELD
        for _ in range(100):
            standing, multipliers, x, solved = step(*program, standing, multipliers)
            if solved:
                break
        assert solved
        assert x.full().ravel() == pytest.approx(with_slacks(*program), abs=1e-8)
        assert step(*program, standing, 0)[-1], "a right guess needs only one pivot"


@pytest.mark.parametrize("size", [3, 4, 5])
def test_rotations_find_the_eigenvalues(size):
    symbol, random = ca.SX.sym("a", size, size), np.random.default_rng(0)
    rotate, scales = ca.Function("eigen", [symbol], eigen(symbol)), np.logspace(0, 3, size)
    halves = [np.zeros((size, size)), np.eye(size), *random.normal(size=(100, size, size)) * scales]
    for matrix in (half + half.T for half in halves):
        values, vectors = (each.full() for each in rotate(matrix))
        assert np.sort(values.ravel()) == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-9)
        assert vectors * values.T @ vectors.T == pytest.approx(matrix, abs=1e-9)
