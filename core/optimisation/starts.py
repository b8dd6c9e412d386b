"""Where the solver starts. Of a plant's several local optima, the start decides which is found."""

import math

from ..components.exchanger import Region
from ..numerics.sqp import FEASIBILITY_TOLERANCE
from ..numerics.symbolic import Array
from .problem import Problem
from .program import Branch
from .solution import Solution

# An outlet variable's start, past its corner or short of it.
_JUST_PAST = 0.15
_FAR_PAST = 0.5
_JUST_SHORT = -0.02
_FAR_SHORT = -0.2

_NEAR_SLOWEST = 0.01  # of the speed
_BOILING_BY_SPEED = 0.8  # the boiling zone shrinks about as this power of wanted over lowest speed
_STARVED = ((0.15, -0.02), (0.9, -0.02), (0.85, -0.8))  # the evaporator's and condenser's outlets


def cold_start(problem: Problem, branch: Branch, cooling: float, *, far: bool = False) -> Array:
    """A guess near the branch's corners, or `far` from them."""
    past, short = (_FAR_PAST, _FAR_SHORT) if far else (_JUST_PAST, _JUST_SHORT)
    low, high = problem.regions[branch.condenser]
    if branch.condenser is Region.TWO_PHASE:
        condenser_outlet = short
    elif branch.condenser is Region.RECEIVER:
        condenser_outlet = (low + high) / 2
    else:
        condenser_outlet = low + past
    return problem.guess(cooling, past if branch.superheated else short, condenser_outlet)


def usual_start(problem: Problem, branch: Branch, demand: float) -> Array:
    """The cold start, but with a drier evaporator if that would be below the lowest speed.

    A compressor that cannot slow any more gives less heat from a shorter boiling zone.
    """
    start, at = cold_start(problem, branch, demand), problem.packings.unknowns.at.free
    part = math.exp(start.item(at.log_speed) - _log_slowest(problem))
    if part >= 1 or not branch.superheated or problem.may_stop:
        return start
    boiling = (1 - start.item(at.evaporator_outlet)) * part**_BOILING_BY_SPEED
    drier = problem.guess(demand, 1 - boiling, start.item(at.condenser_outlet)).copy()
    drier[at.log_speed] = start[at.log_speed]  # so that it starts on that limit
    return drier


def rival_starts(problem: Problem, solution: Solution, demand: float) -> list[Array]:
    """Towards other local optima, if this one is at the lowest speed and sheds heat by a short charge.

    The evaporator, the condenser or both can then be starved, and a start finds only one way.
    """
    free = solution.values.free
    is_short = problem.charge_is_free and free.condenser_outlet < -FEASIBILITY_TOLERANCE
    if not is_short or free.log_speed >= _log_slowest(problem) or problem.may_stop:
        return []
    return [problem.guess(demand, *outlets) for outlets in _STARVED]


def _log_slowest(problem: Problem) -> float:
    return math.log(min(problem.limits.compressor_speed_hz)) + _NEAR_SLOWEST
