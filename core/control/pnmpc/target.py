"""The steady cycle to steer to: the best that the estimated plant can reach with its charge."""

from typing import NamedTuple

import numpy as np

from ...numerics.sqp_iteration import MET
from ...numerics.symbolic import Array
from ...optimisation.optimum import active_limits
from ...optimisation.problem import Penalties, Problem, Solution, unknowns_of
from ...plants.limits import LIMITED
from ...plants.plant import Plant
from ..estimation.estimator import Estimator
from ..measurements import OUTLET, TRACKED
from ..monitored_outputs import LIMITED_AT
from ..request import Request

_RELAXED = Penalties(practice=2.0)
_TRACKED_AT = np.array([LIMITED.index(name) for name in TRACKED])


class Target(NamedTuple):
    references: Array
    """TRACKED."""
    inputs: Array
    limited: Array
    valve_gain: float
    relaxed: bool
    """Whether limits that are only good practice have been given up, as no cycle keeps them."""
    safe: bool
    """Whether it is a real cycle that keeps the limits which protect the plant."""
    shortfall: str
    """Why the demand or a limit is not met. Empty if all are."""


def steady_target(
    plant: Plant, estimator: Estimator, request: Request, margin: float, *, relaxed: bool
) -> Target:
    """Limits come before the demand, and the demand before the COP. Superheat keeps a `margin`.

    If no cycle keeps every limit, those that do not protect the plant drop behind the demand, and
    stay there until the demand can be met within them again. Chasing a condensing pressure that
    the weather forbids would otherwise run the compressor flat out.
    """
    offsets = estimator.output_offsets()
    problem = Problem(
        plant,
        estimator.parameters,
        charge_is_free=False,
        offsets=offsets[LIMITED_AT],
        superheat_margin=margin,
    )
    demand = request.capacity_rate * (request.drop + float(offsets[OUTLET]))
    start = unknowns_of(estimator.state, request.applied)

    solution = problem.best_near(
        start, demand, _RELAXED if relaxed else Penalties(), strict=not relaxed
    )
    if not (solution.keeps_limits or relaxed):
        solution = problem.best_near(start, demand, _RELAXED, strict=False)
    shortfall = _shortfall(problem, solution, request)
    references = solution.limited[_TRACKED_AT]
    safe, relaxed = solution.physical, not solution.keeps_limits
    if relaxed:
        safe &= not problem.bounds.protective[problem.bounds.margins(solution.limited) < -MET].any()
    return Target(
        references, solution.inputs, solution.limited, solution.valve_gain, relaxed, safe, shortfall
    )


def _shortfall(problem: Problem, solution: Solution, request: Request) -> str:
    if request.drop < 0:
        return (
            f"setpoint_evaporator_secondary_out_c = {request.outlet:g} is above the fluid's inlet, "
            "so the move aims at the least cooling that the limits allow."
        )
    if not solution.physical:
        return "No steady cycle exists within the inputs' limits here, so the speed will not rise."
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
