"""The best cycle near a given one. A control step has no time to search every branch."""

from ..components.exchanger import Region
from ..errors import NoSolutionError
from ..numerics.sqp import FEASIBILITY_TOLERANCE
from ..numerics.symbolic import Array
from .constraints import STRICT, Penalties
from .problem import Problem
from .program import Branch
from .solution import Attempt, Solution, any_failed, cheapest, failures_in, solutions_in
from .starts import cold_start

_USUAL_OUTLETS = (0.2, 0.1)  # of the evaporator and the condenser: some superheat and subcooling


def best_near(
    problem: Problem, start: Array, demand: float, penalties: Penalties, *, strict: bool
) -> Solution:
    """With superheat, from the condenser's region that `start` is in.

    It goes on into the next region if led to a corner, and tries cold starts if it ends up
    breaking the physics or, if `strict`, a limit.
    """
    outlet = start.item(problem.packings.unknowns.at.free.condenser_outlet)
    region = Region.TWO_PHASE
    for fuller, (low, _) in problem.regions.items():
        if outlet > low:
            region = fuller

    attempts: list[Attempt] = []
    visited = {region}
    while True:
        attempts.append(found := problem.best(Branch(True, region), start, demand, penalties))
        if not isinstance(found, Solution):
            break
        across = _region_across_corner(problem, found)
        if across is None or across in visited:
            break
        region, start = across, found.unknowns
        visited.add(region)

    solutions = solutions_in(attempts)
    will_do = any(each.is_physical and (each.keeps_limits or not strict) for each in solutions)
    if any_failed(attempts) or not will_do:
        for branch in (Branch(True, region) for region in problem.regions):
            start = cold_start(problem, branch, demand)
            attempts.append(problem.best(branch, start, demand, penalties))
    best = cheapest(solutions_in(attempts))
    if best is None:
        raise NoSolutionError(f"no steady cycle was found for this demand{failures_in(attempts)}")
    return best


def _region_across_corner(problem: Problem, solution: Solution) -> Region | None:
    """The condenser's next region, if the solution lies where its own meets that."""
    regions, own = list(problem.regions), solution.branch.condenser
    (low, high), place = problem.regions[own], regions.index(own)
    outlet = solution.values.free.condenser_outlet
    if abs(outlet - low) <= FEASIBILITY_TOLERANCE and place > 0:
        return regions[place - 1]
    if abs(outlet - high) <= FEASIBILITY_TOLERANCE and place + 1 < len(regions):
        return regions[place + 1]
    return None


def usual_guess(problem: Problem, demand: float) -> Array:
    """A start for `best_near`, where there is no cycle to start from."""
    return problem.guess(demand, *_USUAL_OUTLETS)


def best_from_cold(problem: Problem, demand: float) -> Solution | None:
    """It may break a limit. None if the solver fails."""
    try:
        return best_near(problem, usual_guess(problem, demand), demand, STRICT, strict=False)
    except NoSolutionError:
        return None
