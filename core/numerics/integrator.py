"""Time stepping, written as one pure function so that Python and C run the very same logic.

`tick` maps a `Integration` to the next by one Newton iteration, and decides what to solve next when
that iteration ends a solve. To advance a model, call it until `status` is no longer RUNNING.

If the parameters changed, an advance begins with a jump to the new ones, which the START tries in
one go. If that fails, it will MEASURE any residual that the state had under the old ones, and JUMP in
as many stages as it takes, blending the values and fading that residual out. Then each step is taken
WHOLE and, unless it hardly moved, again as a FIRST and a SECOND half. The difference between the two
results sets the next step.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import casadi as ca

from .symbolic import Expr, choose, places, solve_scaled


class Status(IntEnum):
    RUNNING = 0
    DONE = 1
    OUT_OF_RANGE = 2
    STUCK = 3


START, MEASURE, JUMP, WHOLE, FIRST, SECOND = range(6)

INSTANT = 1e-7  # s. The length of a jump, and the shortest step.
_ALWAYS_ACCURATE = 1e-5  # s. A step this short passes, so that no corner can stall the integration.
_CONVERGED = 1e-6  # the Newton step that ends a solve; the error left is about its square
_LONGEST_MOVE = 0.3
_MAX_ITERATIONS = 25
_SMALLEST_BLEND = 1e-6


class Integration(NamedTuple):
    """Scalars, then vectors as long as the state, then the totals."""

    # Set by the caller:
    status: Expr
    phase: Expr
    """START if the parameters changed, else WHOLE."""
    remaining: Expr
    tolerance: Expr
    step: Expr
    """The step to try next. Carry it from one advance to the next."""
    ticks: Expr
    """How many are left: the bound on how long an advance can take."""
    # Zero at the start:
    iteration: Expr
    damping: Expr
    merit: Expr
    blend: Expr
    blend_step: Expr
    # The state reached (set by the caller), and working vectors (zero at the start):
    state: Expr
    velocity: Expr
    base: Expr
    direction: Expr
    weights: Expr
    offset: Expr
    whole: Expr
    half: Expr
    totals: Expr
    half_rates: Expr


_SCALARS = Integration._fields.index("state")


def layout(states: int, totals: int) -> Integration:
    """Where each field lies in the flat vector: an index for a scalar, else a slice."""
    vectors = (
        totals if n in ("totals", "half_rates") else states for n in Integration._fields[_SCALARS:]
    )
    return Integration(*places([*[None] * _SCALARS, *vectors]))


class Evaluation(NamedTuple):
    """A model's equations for one step, at a trial state."""

    residuals: Expr
    jacobian: Expr
    rates: Expr
    """Of the totals."""
    in_range: Expr


Equations = Callable[[Expr, Expr, Expr, Expr], Evaluation]
"""Takes the trial state, the state before, the step, and the part of the old parameters."""


def tick(m: Integration, equations: Equations, error_weights: Expr) -> Integration:
    """One Newton iteration, and what follows from it."""
    jumping = m.phase <= JUMP
    step = ca.if_else(m.remaining < 1.2 * m.step, m.remaining, m.step)
    length = ca.if_else(jumping, INSTANT, ca.if_else(m.phase == WHOLE, step, step / 2))
    before = ca.if_else(m.phase == SECOND, m.half, m.state)
    trial = ca.if_else(m.iteration == 0, _first_guess(m, step), m.base + m.damping * m.direction)
    staged = ca.logic_and(jumping, m.phase != START)
    aim = ca.if_else(staged, ca.fmin(m.blend + m.blend_step, 1), 1)
    found = equations(trial, before, length, 1 - aim)
    measured = m._replace(phase=JUMP, offset=found.residuals, half=m.state, blend_step=1 / 4)
    measuring, residuals = m.phase == MEASURE, found.residuals - (1 - aim) * m.offset
    m, converged, failed = _newton(m._replace(ticks=m.ticks - 1), trial, residuals, found.jacobian)

    solution, ended = m.base + m.direction, m._replace(iteration=0)
    m = choose(
        (measuring, measured),
        (ca.logic_and(converged, jumping), _after_jump(ended, solution, aim, found)),
        (converged, _after_solve(ended, solution, step, found, error_weights)),
        (ca.logic_and(failed, jumping), _retry_jump(ended)),
        (failed, _retry_step(ended, step)),
        otherwise=m,
    )
    spent = ca.logic_and(m.status == Status.RUNNING, m.ticks <= 0)
    return m._replace(status=ca.if_else(spent, Status.STUCK, m.status))


def _first_guess(m: Integration, step: Expr) -> Expr:
    """The closer it is, the more often one iteration is enough.

    A whole step ends h²x'' off the tangent, and 5/4 of that off the last step's chord. Its first
    half ends h²x''/4 short of the midpoint, and the second then covers about half of the whole.
    """
    drift, change = step * m.velocity, m.whole - m.state
    onward = m.state + drift / ca.fmax(1, ca.norm_inf(drift) / 0.05)
    halves = ca.if_else(m.phase == FIRST, m.state - (change - drift) / 5, m.half) + change / 2
    unfinished = ca.if_else(m.phase < JUMP, m.state, m.half)
    return ca.if_else(m.phase <= JUMP, unfinished, ca.if_else(m.phase == WHOLE, onward, halves))


def _newton(
    m: Integration, trial: Expr, residuals: Expr, jacobian: Expr
) -> tuple[Integration, Expr, Expr]:
    """Go on from the trial if it lowered the residual, else come half way back. NaN never does."""
    direction, weights = solve_scaled(jacobian, -residuals)
    size = ca.norm_2(direction)
    lower = ca.logic_or(m.iteration == 0, ca.norm_2(m.weights * residuals) < m.merit)
    converged = size < _CONVERGED
    taken = ca.logic_or(converged, ca.logic_and(lower, size < ca.inf))
    onward = m._replace(
        base=trial,
        direction=direction,
        weights=weights,
        merit=ca.norm_2(weights * residuals),
        damping=ca.fmin(1, _LONGEST_MOVE / size),
    )
    hopeless = ca.logic_and(ca.logic_not(taken), m.iteration == 0)
    failed = ca.logic_or(hopeless, m.iteration >= _MAX_ITERATIONS)
    m = choose((taken, onward), otherwise=m._replace(damping=m.damping / 2))
    return m._replace(iteration=m.iteration + 1), converged, failed


def _status(remaining: Expr, found: Evaluation) -> Expr:
    going = ca.if_else(remaining > 0, Status.RUNNING, Status.DONE)
    return ca.if_else(found.in_range, going, Status.OUT_OF_RANGE)


def _after_jump(m: Integration, solution: Expr, aim: Expr, found: Evaluation) -> Integration:
    landed = m._replace(
        state=solution, phase=WHOLE, velocity=0 * m.velocity, status=_status(m.remaining, found)
    )
    underway = m._replace(half=solution, blend=aim, blend_step=2 * (aim - m.blend))
    return choose((ca.logic_or(aim == 1, ca.logic_not(found.in_range)), landed), otherwise=underway)


def _retry_jump(m: Integration) -> Integration:
    status = ca.if_else(m.blend_step < _SMALLEST_BLEND, Status.STUCK, m.status)
    shorter = m._replace(blend_step=m.blend_step / 4, status=status)
    return choose((m.phase == START, m._replace(phase=MEASURE)), otherwise=shorter)


def _retry_step(m: Integration, step: Expr) -> Integration:
    status = ca.if_else(step < INSTANT, Status.STUCK, m.status)
    return m._replace(phase=WHOLE, step=step / 4, velocity=0 * m.velocity, status=status)


def _after_solve(
    m: Integration, solution: Expr, step: Expr, found: Evaluation, weights: Expr
) -> Integration:
    whole = m.phase == WHOLE
    # A step's error is at most about its whole change, so a quiet step needs no second look.
    gap = solution - ca.if_else(whole, m.state, m.whole)
    error = ca.norm_inf(weights * gap) / m.tolerance
    accurate = ca.logic_or(error <= 1, step <= _ALWAYS_ACCURATE)
    growth = ca.fmin(ca.fmax(0.9 / ca.sqrt(error + 1e-12), 0.1), 5)

    remaining = m.remaining - step
    proposed = step * ca.fmax(growth, ca.if_else(whole, 2, 0.9))
    accepted = m._replace(
        phase=WHOLE,
        state=solution,
        velocity=(solution - m.state) / step,
        remaining=remaining,
        step=ca.if_else(remaining > 0, proposed, ca.fmax(proposed, m.step)),
        totals=m.totals + step * ca.if_else(whole, found.rates, (m.half_rates + found.rates) / 2),
        status=_status(remaining, found),
    )
    return choose(
        (m.phase == FIRST, m._replace(phase=SECOND, half=solution, half_rates=found.rates)),
        (accurate, accepted),
        (whole, m._replace(phase=FIRST, whole=solution)),
        otherwise=m._replace(phase=WHOLE, step=step * ca.fmin(growth, 0.8)),
    )
