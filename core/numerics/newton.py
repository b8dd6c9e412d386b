"""One Newton iteration on a stage of an implicit step, as a pure function.

A model is F(y, dq/dt) = 0, where q(y) are its stores, and a stage sets dq/dt = (q(y) − start) / length.
All stages of a step have one length. So a Jacobian serves them all, and later steps of that length too,
for as long as the iteration converges quickly.
"""

from typing import Any, NamedTuple

import casadi as ca

from .integration import Job, March, Matrices, Phase, Solve
from .symbolic import Expr, choose, column, row_weights
from .tableau import DIAGONAL, STAGES

INSTANT = 1e-7  # s. The length of a jump, and the shortest step.
LONGEST_MOVE = 0.3
_CONVERGED = 1e-6  # a step that ends a solve, if its Jacobian is new: the error left is its square
_LEFT = 3e-9  # else the error that may be left, by the rate at which the steps shrink
_QUICK = 0.2  # the rate above which the Jacobian is renewed
_NEAR = 0.03  # and the step
_MAX_ITERATIONS = 25


class Equations(NamedTuple):
    """A model, as CasADi functions. The last argument of each is its parameters."""

    stores: Any
    """state → stores."""
    values: Any
    """(state, start, length) → residuals, stores, powers, and whether the state is in range."""
    slopes: Any
    """The same → those, the residuals' Jacobian, and the last three `Matrices`."""

    @property
    def patterns(self) -> list[Any]:
        """Of those three."""
        return [self.slopes.sparsity_out(self.slopes.n_out() - back) for back in (3, 2, 1)]


class FactorisedJacobian:
    """Solves linear systems by the factors in `Matrices`, for stages of this length."""

    def __init__(self, equations: Equations, matrices: Matrices, length: Expr) -> None:
        size, self._weights, self._length = matrices.weights.numel(), matrices.weights, length
        self._orthogonal = ca.reshape(matrices.orthogonal, size, size)
        self._triangular = ca.SX(ca.Sparsity.upper(size), matrices.triangular)
        self._by_rates, self.stores, self.powers = map(ca.SX, equations.patterns, matrices[-3:])

    def newton_step(self, residuals: Expr) -> Expr:
        """The change in the state that takes them to zero."""
        left = ca.vertsplit(self._orthogonal.T @ (self._weights * -residuals))
        for row in reversed(range(len(left))):
            left[row] *= self._triangular[row, row]
            for above in range(row):  # by columns, so that each row waits only for the last
                left[above] -= self._triangular[above, row] * left[row]
        return column(left)

    def response(self, added: Expr) -> Expr:
        """How far a stage's end moves if this is added to the stores at its start."""
        return self.newton_step(self._by_rates @ added * (-1 / self._length))


def length_of(march: March) -> Expr:
    """Of each stage."""
    stepping = ca.if_else(march.phase == Phase.STEP, DIAGONAL, 1) * march.span
    return ca.if_else(march.phase <= Phase.JUMP, INSTANT, stepping)


def aim_of(march: March) -> Expr:
    """The part of the way from the old parameters to the new."""
    staged = ca.logic_or(march.phase == Phase.MEASURE, march.phase == Phase.JUMP)
    return ca.if_else(staged, ca.fmin(march.blend + march.blend_step, 1), 1)


def gains_of(solve: Solve) -> Expr:
    """A column for each stage."""
    return ca.reshape(solve.gains, -1, len(STAGES))


def start_of(march: March, solve: Solve) -> Expr:
    """The stores from which this stage counts."""
    weights = ca.tril(ca.sparsify(ca.DM(STAGES)), False).T @ _unit(solve.stage)
    return march.stores + gains_of(solve) @ weights


def _unit(stage: Expr) -> Expr:
    return column(stage == each for each in range(len(STAGES)))


def aimed(solve: Solve, base: Expr, direction: Expr, farthest: float = LONGEST_MOVE) -> Solve:
    """A new solve, whose first trial is a guess. It falls back on `base`."""
    size = ca.norm_2(direction)
    damping = ca.fmin(1, farthest / size)
    return solve._replace(
        base=base, direction=direction, size=size, damping=damping, iteration=0, exact=0, merit=-1
    )


def refresh(
    equations: Equations, march: March, solve: Solve, parameters: Expr, old: Expr
) -> tuple[Solve, Matrices]:
    """Take a new Jacobian, factorise it, and make one Newton iteration with it."""
    trial, aim = solve.base + solve.damping * solve.direction, aim_of(march)
    residuals, *values, jacobian, by_rates, stores, powers = equations.slopes(
        trial, start_of(march, solve), length_of(march), parameters + (1 - aim) * (old - parameters)
    )
    weights = row_weights(jacobian)
    orthogonal, triangular = ca.qr(ca.diag(weights) @ jacobian)
    triangular = ca.project(triangular, ca.Sparsity.upper(trial.numel()))
    for row in range(trial.numel()):
        triangular[row, row] = 1 / triangular[row, row]
    parts = residuals, weights, ca.densify(orthogonal), triangular, by_rates, stores, powers
    matrices = Matrices(*(column(each.nonzeros()) for each in parts))
    found = residuals - (1 - aim) * march.offset, *values
    return _iterated(equations, march, solve, matrices, found, fresh=True), matrices


def iterate(
    equations: Equations, march: March, solve: Solve, matrices: Matrices, parameters: Expr
) -> Solve:
    """Never in a jump."""
    trial = solve.base + solve.damping * solve.direction
    found = equations.values(trial, start_of(march, solve), length_of(march), parameters)
    return _iterated(equations, march, solve, matrices, found, fresh=False)


def _iterated(
    equations: Equations,
    march: March,
    solve: Solve,
    matrices: Matrices,
    found: tuple[Expr, ...],
    *,
    fresh: bool,
) -> Solve:
    """Go on from the trial if it lowered the residual. NaN never does.

    Else come half way back; or all the way, for a new Jacobian, if the direction was not exact.
    """
    residuals, stores, powers, in_range = found
    linear = FactorisedJacobian(equations, matrices, length_of(march))
    trial, direction = solve.base + solve.damping * solve.direction, linear.newton_step(residuals)
    size = ca.norm_2(direction)
    rate = ca.fmin(size / (solve.damping * solve.size), 1)
    converged = size < _CONVERGED if fresh else size * rate < _LEFT
    lower = ca.logic_or(solve.merit < 0, ca.norm_2(solve.weights * residuals) < solve.merit)
    taken = ca.logic_and(lower, size < ca.inf)
    quick = ca.logic_and(size < _NEAR, march.phase > Phase.JUMP if fresh else rate < _QUICK)
    onward = aimed(solve, trial, direction)._replace(
        job=ca.if_else(quick, Job.ITERATE, Job.REFRESH),
        exact=int(fresh),
        weights=matrices.weights,
        merit=ca.norm_2(matrices.weights * residuals),
    )
    back = solve._replace(
        job=Job.REFRESH,
        damping=solve.exact * solve.damping / 2,
        merit=ca.if_else(solve.exact, solve.merit, -1),
    )
    hopeless = ca.logic_not(ca.logic_or(taken, solve.damping * solve.size > 0))
    failed = ca.logic_or(hopeless, solve.iteration >= _MAX_ITERATIONS)
    going = choose((taken, onward), otherwise=back)
    going = going._replace(
        job=ca.if_else(failed, Job.DECIDE, going.job), failed=failed, iteration=solve.iteration + 1
    )

    staged, unit = march.phase == Phase.STEP, _unit(solve.stage)
    start = start_of(march, solve)
    gain = (stores + linear.stores @ direction - start) * ca.if_else(staged, 1 / DIAGONAL, 1)
    share = march.span * ca.if_else(staged, ca.dot(ca.DM(STAGES[-1]), unit), 1)
    total = share * (powers + linear.powers @ direction)
    sums = {  # a solve that goes on adds nothing, which spares a choice between long vectors
        "gains": solve.gains + ca.vec(ca.if_else(converged, gain, 0) @ unit.T),
        "totals": solve.totals + ca.if_else(converged, total, 0),
    }
    more = ca.logic_and(staged, solve.stage < len(STAGES) - 1)
    ended = solve._replace(job=ca.if_else(more, Job.ITERATE, Job.DECIDE), stage=solve.stage + more)
    guess = linear.response(start_of(march, ended._replace(**sums)) - start)
    after = choose((converged, aimed(ended, trial + direction, guess)), otherwise=going)
    job = ca.if_else(march.phase == Phase.MEASURE, Job.DECIDE, after.job)
    return after._replace(job=job, in_range=in_range, ticks=solve.ticks + 1, **sums)
