"""Time stepping, written as pure functions so that Python and C run the very same logic.

To advance a model, fill in its `March`, and call the kernel that `Solve.job` names until that is STOP.
`newton.py` solves each step, and `decide` judges it and sets the next one.

A step is of order 3, or of the implicit Euler method where that is accurate enough, or at a corner.
Both start from the stores, which no change of parameters alters, so they create and lose nothing. Only
if a first step fails, or no time is to pass, does the state jump to the new parameters on its own.
"""

import casadi as ca

from .integration import Job, March, Matrices, Phase, Solve, Status
from .newton import (
    INSTANT,
    Equations,
    FactorisedJacobian,
    aim_of,
    aimed,
    gains_of,
    length_of,
    start_of,
)
from .symbolic import Expr, choose, clip
from .tableau import ERROR, STAGES

_ALWAYS_ACCURATE = 1e-5  # s. A step this short passes, so that no corner can stall the integration.
_CORNER = 1e-3  # s. A step must be longer to be of order 3, or to be cut for leaving the range.
_ROUGH = 0.01  # the tolerance from which Euler's method is used alone
_CALM = 4.0  # advances that a carried step must span for that to be tried first
_EULER_PART = 0.1  # of the tolerance. Its errors add up faster.
_LARGE_MOVE = 0.015  # of the state in one step. An error matters less beside such a move,
_LARGE_ALLOWANCE = 16.0  # so it may then be this many tolerances larger
_WORTH_RENEWING = 1.5  # the growth for which a step gives up its Jacobian
_FADINGS = 3  # stages for which a step's error is followed
_SLOWEST_FADING = 0.9  # the most of it that each later stage is taken to keep
_FARTHEST_GUESS = 0.05  # in the state, by which a step's first trial is extrapolated
_SMALLEST_BLEND = 1e-6  # of a change in the parameters. If no such part can be jumped, it is stuck.


def begin(equations: Equations, march: March, solve: Solve, old: Expr) -> tuple[March, Solve]:
    """The first job of an advance: choose the method and the length of its first step."""
    # Rates over less than an instant would be round-off.
    remaining = ca.if_else(march.remaining >= INSTANT, march.remaining, 0)
    march = march._replace(remaining=remaining, step=ca.fmax(march.step, _CORNER))
    calm = ca.logic_and(ca.logic_not(march.changed), march.step >= _CALM * march.remaining)
    phase = ca.if_else(ca.logic_or(calm, march.tolerance >= _ROUGH), Phase.EULER, Phase.STEP)
    march = march._replace(
        stores=equations.stores(march.state, old),
        phase=ca.if_else(march.remaining > 0, phase, Phase.START),
        span=_span(march),
    )
    return march, aimed(solve, march.state, 0 * march.state)._replace(job=Job.REFRESH)


def _span(march: March) -> Expr:
    """What remains is cut into equal steps, which can then share a Jacobian."""
    return march.remaining / ca.fmax(ca.ceil(march.remaining / march.step - 0.1), 1)


def decide(
    equations: Equations, march: March, solve: Solve, matrices: Matrices, error_weights: Expr
) -> tuple[March, Solve]:
    """Accept or reject the step that has just been solved, and set up the next."""
    linear, jumping = (
        FactorisedJacobian(equations, matrices, length_of(march)),
        march.phase <= Phase.JUMP,
    )
    gained = gains_of(solve) @ ca.DM(STAGES[-1])
    reached = march.stores + ca.if_else(march.phase == Phase.STEP, gained, gains_of(solve)[:, 0])
    moved = ca.fmin(ca.norm_inf(error_weights * (solve.base - march.state)) / _LARGE_MOVE, 1)
    allowance = ca.if_else(march.tolerance < _ROUGH, _LARGE_ALLOWANCE * moved, 0)
    allowed = march.tolerance * (1 + allowance)
    error = _error(march, solve, linear, error_weights) / allowed
    error = ca.if_else(error >= 0, error, ca.inf)
    measured = march._replace(
        phase=Phase.JUMP, offset=matrices.residuals, blended=march.state, blend_step=1 / 4
    )
    after = choose(
        (march.phase == Phase.MEASURE, measured),
        (ca.logic_and(solve.failed, jumping), _retry_jump(march)),
        (jumping, _after_jump(march, solve, reached)),
        otherwise=_after_step(march, solve, reached, error),
    )
    spent = ca.logic_and(after.status == Status.RUNNING, solve.ticks >= march.most_ticks)
    after = after._replace(status=ca.if_else(spent, Status.STUCK, after.status), span=_span(after))

    stepped = after.remaining < march.remaining
    guess = ca.if_else(stepped, linear.response(reached - start_of(march, solve)), 0)
    same = ca.logic_and(stepped, ca.fabs(length_of(after) / length_of(march) - 1) < 1e-6)
    job = ca.if_else(same, Job.ITERATE, Job.REFRESH)
    base = ca.if_else(after.phase == Phase.JUMP, after.blended, after.state)
    return after, aimed(solve, base, guess, _FARTHEST_GUESS)._replace(
        job=ca.if_else(after.status == Status.RUNNING, job, Job.STOP),
        failed=0,
        stage=0,
        gains=0 * solve.gains,
        totals=0 * solve.totals,
    )


def _error(march: March, solve: Solve, linear: FactorisedJacobian, weights: Expr) -> Expr:
    """Of the step, in the state: what will be left of it at the advance's end.

    Nobody sees the moments between, so the quickest states need not be followed. The error is carried
    on for some stages, and fades from there as it did in those. An Euler step is off by half of what the
    next one would move less.
    """
    euler, gains = march.phase == Phase.EULER, gains_of(solve)
    errors = [linear.response(ca.if_else(euler, gains[:, 0], gains @ ca.DM(ERROR)))]
    for _ in range(_FADINGS):
        errors.append(linear.response(linear.stores @ errors[-1]))
    errors = [weights * each for each in errors]
    stages = (march.remaining - march.span) / length_of(march) - _FADINGS
    earlier, last = errors[-2] - errors[-3], errors[-1] - errors[-2]
    kept = clip(ca.dot(last, earlier) / (ca.sumsqr(earlier) + 1e-60), 1e-3, _SLOWEST_FADING)
    faded = errors[-1] + last * kept * (1 - kept ** ca.fmax(stages, 0)) / (1 - kept)
    part = ca.if_else(march.tolerance < _ROUGH, _EULER_PART, 1)
    of_euler = ca.norm_inf(errors[0] - errors[1]) / 2 / part
    return ca.if_else(euler, of_euler, ca.norm_inf(ca.if_else(stages >= 0, faded, errors[0])))


def _stepping(march: March, step: Expr) -> March:
    rough = ca.logic_or(march.tolerance >= _ROUGH, step < _CORNER)
    return march._replace(step=step, phase=ca.if_else(rough, Phase.EULER, Phase.STEP))


def _status(remaining: Expr, solve: Solve) -> Expr:
    going = ca.if_else(remaining > 0, Status.RUNNING, Status.DONE)
    return ca.if_else(solve.in_range, going, Status.OUT_OF_RANGE)


def _after_jump(march: March, solve: Solve, stores: Expr) -> March:
    aim = aim_of(march)
    landed = _stepping(march, march.step)._replace(
        state=solve.base, stores=stores, changed=0, status=_status(march.remaining, solve)
    )
    underway = march._replace(blended=solve.base, blend=aim, blend_step=2 * (aim - march.blend))
    return choose((ca.logic_or(aim == 1, ca.logic_not(solve.in_range)), landed), otherwise=underway)


def _retry_jump(march: March) -> March:
    status = ca.if_else(march.blend_step < _SMALLEST_BLEND, Status.STUCK, march.status)
    shorter = march._replace(blend_step=march.blend_step / 4, status=status)
    return choose(
        (march.phase == Phase.START, march._replace(phase=Phase.MEASURE)), otherwise=shorter
    )


def _after_step(march: March, solve: Solve, stores: Expr, error: Expr) -> March:
    span, euler, fine = march.span, march.phase == Phase.EULER, march.tolerance < _ROUGH
    growth = clip(0.9 * (error + 1e-30) ** ca.if_else(euler, -1 / 2, -1 / 3), 0.2, 5)
    kept = ca.logic_and(growth < _WORTH_RENEWING, march.remaining > span)
    proposed = span * ca.if_else(kept, ca.fmin(growth / 0.9, 1), growth)
    remaining = march.remaining - span
    opening = ca.if_else(march.changed, span * growth, march.opening)
    carried = ca.if_else(opening > 0, opening, ca.fmax(proposed, ca.fmin(march.step, span * 1e3)))
    accepted = _stepping(march, ca.if_else(remaining > 0, proposed, carried))._replace(
        state=solve.base,
        stores=stores,
        changed=0,
        remaining=remaining,
        opening=opening,
        totals=march.totals + solve.totals,
        status=_status(remaining, solve),
    )

    strayed = ca.logic_and(ca.logic_not(solve.in_range), ca.logic_and(fine, span > _CORNER))
    failed = ca.logic_or(solve.failed, strayed)
    outdone = ca.logic_and(ca.logic_and(euler, fine), span >= _CORNER)
    shorter = span * ca.if_else(failed, 1 / 4, ca.if_else(outdone, 1, ca.fmin(growth, 0.8)))
    retried = _stepping(march, shorter)
    unsuited = ca.logic_and(march.changed, ca.logic_or(failed, shorter < _CORNER))
    retried = retried._replace(
        phase=ca.if_else(unsuited, Phase.START, retried.phase),
        status=ca.if_else(ca.logic_and(failed, span < INSTANT), Status.STUCK, march.status),
    )
    accurate = ca.logic_or(error <= 1, span <= _ALWAYS_ACCURATE)
    return choose((ca.logic_and(accurate, ca.logic_not(failed)), accepted), otherwise=retried)
