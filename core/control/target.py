"""The steady cycle to steer to: the best that the estimated plant can reach with its charge."""

from typing import NamedTuple

from ..errors import NoSolutionError
from ..optimisation.limits import LIMITED
from ..optimisation.optimum import active_limits
from ..optimisation.problem import Branch, Prices, Problem, Solution, cheapest, unknowns_of
from ..optimisation.sqp import MET
from ..plant import Plant
from ..symbolic import Array
from .estimator import Estimate
from .linear import LIMITED_AT
from .request import OUTLET, TRACKED, Request

_RELAXED = Prices(practice=2.0)
_TRACKED_AT = [LIMITED.index(name) for name in TRACKED]


class Target(NamedTuple):
    references: Array
    """TRACKED."""
    inputs: Array
    limited: Array
    relaxed: bool
    """Whether limits that are only good practice have been given up, as no cycle keeps them."""
    shortfall: str
    """Why the demand or a limit is not met. Empty if all are."""


def steady_target(
    plant: Plant, estimate: Estimate, nominal: Array, request: Request, *, relaxed: bool
) -> Target:
    """Limits come before the demand, and the demand before the COP.

    If no cycle keeps every limit, those that do not protect the plant drop behind the demand, and
    stay there until the demand can be met within them again. Chasing a condensing pressure that
    the weather forbids would otherwise run the compressor flat out.
    """
    offsets = estimate.watched_offsets[LIMITED_AT]
    problem = Problem(plant, estimate.given(nominal), charge_is_free=False, offsets=offsets)
    demand = request.capacity_rate * (request.drop + estimate.offsets[OUTLET])
    start = unknowns_of(estimate.state, request.applied)

    solution = _solve(problem, start, demand, _RELAXED if relaxed else Prices())
    if not (solution.keeps_limits or relaxed):
        solution = _solve(problem, start, demand, _RELAXED)
    shortfall = _shortfall(problem, solution, request)
    references = solution.limited[_TRACKED_AT]
    return Target(
        references, solution.inputs, solution.limited, not solution.keeps_limits, shortfall
    )


def _shortfall(problem: Problem, solution: Solution, request: Request) -> str:
    if not solution.meets_demand:
        fall = request.conditions.evaporator_secondary_in_c - solution.limited[_TRACKED_AT[OUTLET]]
        reasons = ", ".join(words for _, words in active_limits(problem, solution))
        return (
            f"The demand of {request.capacity_rate * request.drop:.5g} W is out of reach, so the "
            f"move aims at {request.capacity_rate * fall:.5g} W "
            f"({reasons or 'the nearest that this charge allows'})."
        )
    if not solution.keeps_limits:
        broken = problem.bounds.output[problem.bounds.margins(solution.limited) < -MET]
        names = ", ".join(LIMITED[index] for index in broken)
        return f"The move meets the demand, but no cycle does so within the limits on {names}."
    return ""


def _solve(problem: Problem, start: Array, demand: float, prices: Prices) -> Solution:
    """Start on the side of the subcooling corner where the plant is, and cross it if led there."""

    def on(subcooled: bool, start: Array) -> Solution | None:
        return problem.best(Branch(True, subcooled), start, demand, prices)

    def good(solution: Solution) -> bool:
        return solution.physical and (solution.keeps_limits or prices is _RELAXED)

    subcooled = problem.is_subcooled(start)
    found = [first := on(subcooled, start)]
    if first is None or first.at_corner:
        found.append(on(not subcooled, start if first is None else first.unknowns))
    if not (all(found) and any(good(each) for each in filter(None, found))):
        found += [on(side, problem.guess(demand, 0.2, 0.1 * side)) for side in (True, False)]
    best = cheapest(found)
    if best is None:
        raise NoSolutionError("no steady cycle was found to steer to")
    return best
