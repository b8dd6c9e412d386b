"""The best cycle over all branches, and the range of demands that can be met."""

from copy import copy
from typing import NamedTuple

from ..components.exchanger import Region
from ..errors import InfeasibleError
from ..numerics.sqp import FEASIBILITY_TOLERANCE
from ..numerics.symbolic import Array
from .constraints import DEMAND_FIRST
from .explanations import conflict, what_binds
from .problem import Problem
from .program import Branch
from .solution import (
    Attempt,
    Solution,
    any_failed,
    cheapest,
    cheapest_feasible,
    failures_in,
    solutions_in,
)
from .starts import cold_start, rival_starts, usual_start
from .warm_starts import WarmStarts

_OFF_SLOWEST = 1.02  # times the lowest speed, above which a plant has one optimum on each branch
_HAIR = 1e-6  # of the most heat, by which a range is pulled in, so that its ends are feasible


class FeasibleRange(NamedTuple):
    least: Solution
    most: Solution
    least_heat: float
    """0 for a plant that its thermostat stops."""
    most_heat: float


def best_cycle(
    problem: Problem, demand: float, asked: str, warm_starts: WarmStarts = None
) -> Solution:
    """Raises `InfeasibleError` if there is none. `asked` is the demand in words, for its message."""
    attempts = solve_each_branch(problem, demand, warm_starts)
    best = cheapest_feasible(attempts)
    if best is None or any_failed(attempts):
        for branch in problem.branches:
            attempts.append(
                problem.best(branch, cold_start(problem, branch, demand, far=True), demand)
            )
        best = cheapest_feasible(attempts)
    if best is None:
        return _best_between_extremes(problem, demand, asked)
    # At the lowest speed, a plant that is short of charge has several local optima. Try the others.
    starved = Branch(superheated=True, condenser=Region.TWO_PHASE)
    rivals = [problem.best(starved, x, demand) for x in rival_starts(problem, best, demand)]
    return cheapest_feasible([best, *rivals]) or best


def solve_each_branch(
    problem: Problem, demand: float, warm_starts: WarmStarts, start: Array | None = None
) -> list[Attempt]:
    """Each from its last solution in a series, or else from `start`, or else from cold.

    At its lowest speed a plant can shed heat in several ways, and the start decides which one is found.
    So a warm start is not used there.
    """
    if warm_starts is None:
        return _from_fullest_to_emptiest(problem, demand, start)
    last = warm_starts.get(problem.charge_is_free, [])
    attempts = [problem.best(each.branch, each.unknowns, demand) for each in last]
    if not _can_warm_start(problem, attempts):
        attempts = _from_fullest_to_emptiest(problem, demand, start)
    warm_starts[problem.charge_is_free] = (
        solutions_in(attempts) if _can_warm_start(problem, attempts) else []
    )
    return attempts


def _can_warm_start(problem: Problem, attempts: list[Attempt]) -> bool:
    best = cheapest_feasible(attempts)
    if best is None or any_failed(attempts):
        return False
    return best.speed > _OFF_SLOWEST * min(problem.limits.compressor_speed_hz)


def _from_fullest_to_emptiest(
    problem: Problem, demand: float, start: Array | None
) -> list[Attempt]:
    """From the condenser with the most liquid, so that each solution can start the next branch."""
    attempts: list[Attempt] = []
    for branch in reversed(problem.branches):
        last = attempts[-1] if attempts else None
        if isinstance(last, Solution) and _leads_into(problem, last, branch):
            own = last.unknowns
        else:
            own = usual_start(problem, branch, demand) if start is None else start
        attempts.append(problem.best(branch, own, demand))
    return attempts[::-1]


def _leads_into(problem: Problem, fuller: Solution, branch: Branch) -> bool:
    """Whether a fuller branch's solution is a good start for this one.

    It is if it has already optimised the free flows, or if it lies on the two branches' boundary.
    """
    if not fuller.is_feasible or fuller.branch.superheated != branch.superheated:
        return False
    if problem.flows:
        return True
    # The power does not depend on a receiver's level, so that stays where it starts: half full.
    if branch.condenser is Region.RECEIVER:
        return False
    _, corner = problem.regions[branch.condenser]
    return bool(fuller.values.free.condenser_outlet < corner + FEASIBILITY_TOLERANCE)


def _best_between_extremes(problem: Problem, demand: float, asked: str) -> Solution:
    """For a demand that no usual start has met: refuse it with the range, or start from its ends."""
    least, most, least_heat, most_heat = feasible_range(problem)
    heat = problem.layout.duty.heat
    ends = {f"min_{heat}": least_heat, f"max_{heat}": most_heat}
    if not least_heat <= demand <= most_heat:
        if demand > most_heat:
            words, end, watts = "above the most", most, most_heat
        else:
            words, end, watts = "below the least", least, least_heat
        held = "" if problem.charge_is_free else f" with {problem.given('charge_kg'):.4g} kg"
        raise InfeasibleError(
            f"{asked} is {words} that this plant can give here{held}, {watts:.5g} W "
            f"({what_binds(problem, end) or 'no limit binds there'})",
            **ends,
        )
    part = (demand - least_heat) / max(most_heat - least_heat, 1e-12)
    between = least.unknowns + part * (most.unknowns - least.unknowns)
    attempts = [
        problem.best(branch, start, demand)
        for branch in problem.branches
        for start in (between, least.unknowns, most.unknowns)
    ]
    attempts += [
        problem.best(end.branch, end.unknowns, demand, DEMAND_FIRST) for end in (least, most)
    ]
    if best := cheapest_feasible(attempts):
        return best
    raise InfeasibleError(
        f"{asked} lies between demands that can be met, but no cycle was found for it"
        + failures_in(attempts),
        **ends,
    )


def feasible_range(problem: Problem) -> FeasibleRange:
    """Raises `InfeasibleError` if no cycle keeps the limits."""
    least, most = _extremes(problem)
    hair = min(_HAIR * most.heat, (most.heat - least.heat) / 2)
    return FeasibleRange(
        least, most, 0.0 if problem.may_stop else least.heat + hair, most.heat - hair
    )


def _extremes(problem: Problem) -> tuple[Solution, Solution]:
    """The feasible cycles with the least and the most heat."""
    attempts = []
    for branch in problem.branches:
        for far in (False, True):
            start = cold_start(problem, branch, problem.typical_heat, far=far)
            attempts += [problem.extreme(branch, start, most=most) for most in (False, True)]
    if problem.charge_is_free:
        attempts += _extremes_from_own_charge(problem)
    solutions = solutions_in(attempts)
    feasible = [each for each in solutions if each.is_feasible]
    if not feasible:
        reason = conflict(problem, cheapest(solutions))
        if not solutions:
            reason += failures_in(attempts)
        raise InfeasibleError(f"no cycle keeps every limit of this plant here: {reason}")
    return min(feasible, key=lambda each: each.heat), max(feasible, key=lambda each: each.heat)


def _extremes_from_own_charge(problem: Problem) -> list[Attempt]:
    """What a plant can do with its own charge, it can do with a free one, and perhaps more."""
    own = copy(problem)
    own.charge_is_free = False
    try:
        least, most = _extremes(own)
    except InfeasibleError:
        return []
    lesser = problem.extreme(least.branch, least.unknowns, most=False)
    greater = problem.extreme(most.branch, most.unknowns, most=True)
    return [least, most, lesser, greater]
