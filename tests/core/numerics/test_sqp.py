"""The optimiser's solver, on programs whose answers are known."""

import casadi as ca
import numpy as np
import pytest

from coldloop.core.numerics import quadratic, sqp
from coldloop.core.numerics.quadratic import UNBOUNDED, QuadraticProgram, SoftConstraints
from coldloop.core.numerics.sqp import Failure, Linearisation, Program, Side


def model_of(free, dependent, equations, outputs):
    """The values are the free unknowns, and then the outputs."""
    x = ca.SX.sym("x", free + dependent)
    rows = [ca.vertcat(*each(*ca.vertsplit(x))) for each in (equations, outputs)]
    function = ca.Function("f", [x], [*rows, *(ca.jacobian(each, x) for each in rows)])

    def model(at):
        residuals, values, by_x, values_by_x = (each.full() for each in function(at))
        solved = -np.linalg.inv(by_x[:, free:]) @ np.hstack([residuals, by_x[:, :free]])
        step, tangents = (
            np.r_[np.zeros(free), solved[:, 0]],
            np.vstack([np.eye(free), solved[:, 1:]]),
        )
        values = np.r_[at[:free], values.ravel() + values_by_x @ step]
        slopes = np.vstack([np.eye(free), values_by_x @ tangents])
        return Linearisation(step, np.abs(step).max() + 0 * values.sum(), tangents, values, slopes)

    return model


def program_of(free, ranges, penalty=1e3):
    """It minimises the first output."""
    ends = np.array([each or (-UNBOUNDED, UNBOUNDED) for each in ranges], float).T
    lower, upper = (
        Side(each.copy(), np.ones(len(ranges)), np.full(len(ranges), penalty)) for each in ends
    )
    return Program(free, 1.0, lower, upper, free)


def test_it_solves_problem_71_of_hock_and_schittkowski():
    """Test Examples for Nonlinear Programming Codes (1981). Here the equality fixes the third unknown."""
    model = model_of(
        3,
        1,
        lambda a, b, d, c: [a**2 + b**2 + c**2 + d**2 - 40],
        lambda a, b, d, c: [a * d * (a + b + c) + c, a * b * c * d, c],
    )
    program = program_of(3, [(1, 5), (1, 5), (1, 5), None, (25, UNBOUNDED), (1, 5)])
    found = sqp.minimise(model, program, np.array([2.0, 4, 2, 4]))
    assert found.x == pytest.approx([1, 4.7429994, 1.3794082, 3.8211503], abs=1e-6)
    assert (found.cost, found.violated) == (pytest.approx(17.0140173), [])


def test_it_follows_rosenbrocks_valley_to_its_end():
    model = model_of(
        2, 1, lambda a, b, z: [z - (b - a**2)], lambda a, _, z: [100 * z**2 + (1 - a) ** 2]
    )
    found = sqp.minimise(model, program_of(2, [None] * 3), np.array([-1.2, 1, 0]))
    assert found.x == pytest.approx([1, 1, 0], abs=1e-6)


def square_root():
    """z = √x. It minimises −z, and its other output is z."""
    return model_of(1, 1, lambda x, z: [z - ca.sqrt(x)], lambda _, z: [-z, z])


def test_with_no_feasible_point_it_ends_where_the_violation_is_least():
    found = sqp.minimise(square_root(), program_of(1, [(1, 4), None, (3, 5)]), np.array([2.0, 1]))
    assert (found.x.tolist(), found.violated) == (pytest.approx([4, 2]), [2])


def test_a_bound_is_given_up_as_far_as_that_is_worth_its_penalty():
    """−z + p·(v + v²/2), with v = z − 1.2, is least at v = 1/p − 1."""
    program = program_of(1, [(1, 9), None, (0, 1.2)], penalty=0.8)
    found = sqp.minimise(square_root(), program, np.array([1.0, 1]))
    assert (found.x[1], found.violated) == (pytest.approx(1.45, abs=1e-5), [2])


@pytest.mark.parametrize(
    ("ends", "start", "reason"),
    [
        ((-2, 4), -1, Failure.NOT_FINITE),
        ((1, 1e6), 1, Failure.ITERATION_LIMIT),
        ((4, 1), 2, Failure.SUBPROBLEM),
    ],
)
def test_a_failure_says_why(ends, start, reason):
    assert (
        sqp.minimise(square_root(), program_of(1, [ends, None, None]), np.array([start, 1.0]))
        is reason
    )


def test_a_soft_constraint_holds_exactly_while_its_linear_weight_is_above_its_multiplier():
    """½·x² with x ≥ 2 has the multiplier 2. For a weight of 1, x − 1 − (2 − x) = 0."""
    program = QuadraticProgram(
        np.eye(1), np.zeros(1), np.zeros((0, 1)), np.array([-9.0]), np.array([9.0])
    )

    def least(weight):
        soft = SoftConstraints(
            np.eye(1), np.array([2.0]), np.array([0]), np.array([weight]), np.ones(1)
        )
        return quadratic.solve_soft(program, soft).x[0]

    assert (least(3.0), least(1.0)) == pytest.approx((2, 1.5))
