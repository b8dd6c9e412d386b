"""The steady cycle to steer to: the best that the estimated plant can reach with its charge."""

from typing import NamedTuple

from ...numerics.sqp_jobs import MET
from ...numerics.symbolic import Array
from ...optimisation.bounds import output_bounds
from ...optimisation.explanations import what_binds
from ...optimisation.problem import Problem
from ...optimisation.program import RELAXED, Penalties
from ...optimisation.solving import Solution
from ...plants.flows import limited_flows
from ...plants.limits import LIMITED
from ...plants.plant import Plant, kept_limits, per_plant
from ...signals import DRY
from ..control_law import reachable_flows
from ..request import Request
from .steering import Aim, Chosen

_NEAR = 0.01  # of a limit's scale
_USUAL = Penalties()


class Target(NamedTuple):
    chosen: Chosen
    found: Array
    """Its cycle, as a packed `Found`."""
    shortfall: str
    """Why the demand or a limit is not met. Empty if all are."""
    flows: dict[str, float]
    """Those that are free. They go there in this move."""


@per_plant
def _guarded_rows(plant: Plant) -> tuple[list[int], list[int]]:
    """Of its bounds: those that protect it, and those that the compressor's maker sets."""
    bounds = output_bounds(kept_limits(plant))
    return bounds.protective.nonzero()[0].tolist(), bounds.back_off.nonzero()[0].tolist()


def steady_target(
    plant: Plant,
    parameters: Array,
    offsets: Array,
    request: Request,
    aim: Aim,
    start: Array,
    *,
    relaxed: bool,
) -> Target:
    """Limits come before the demand, and the demand before the COP. `offsets` are of LIMITED.

    If no cycle keeps every limit, those that do not protect the plant drop behind the demand, and
    stay there until the demand can be met within them again. Chasing a condensing pressure that
    the weather forbids would otherwise run the compressor flat out.

    A free flow is chosen only among those that this move can reach. It thus walks to its optimum, and
    the speed and the valve are always aimed at a cycle that the present flows allow.
    """
    problem = Problem(
        plant,
        parameters,
        charge_is_free=False,
        offsets=offsets,
        superheat_margin=aim.superheat_margin,
        sensible=not request.by_heat,
        flows=reachable_flows(plant, request) if limited_flows(plant) else None,
    )
    solution = problem.best_near(
        start, aim.demand, RELAXED if relaxed else _USUAL, strict=not relaxed
    )
    if not (solution.keeps_limits or relaxed):
        solution = problem.best_near(start, aim.demand, RELAXED, strict=False)
    shortfall, outlet = _shortfall(problem, solution, request, aim), aim.outlet
    safe, relaxed, pressed = solution.physical, not solution.keeps_limits, False
    protective, makers = _guarded_rows(plant)
    if relaxed or makers:
        margins = problem.margins(solution)
        safe &= all(margins[row] >= -MET for row in protective)
        pressed = any(margins[row] < _NEAR for row in makers)
    damp = request.conditions.evaporator_dew_point_c > DRY
    if damp and solution.meets_demand and not problem.cycles:
        outlet = solution.limited[LIMITED.index(request.duty.outlet)]
    chosen = Chosen(True, outlet, not shortfall, relaxed, safe, pressed)
    flows = problem.chosen_flows(solution) if problem.flows else {}
    return Target(chosen, solution.found, shortfall, flows)


def _shortfall(problem: Problem, solution: Solution, request: Request, aim: Aim) -> str:
    duty = request.duty
    if aim.drop < 0:
        course = (
            "its thermostat must stop it"
            if problem.cycles
            else f"the move aims at the least {duty.name} that the limits allow"
        )
        side = "above" if duty.sign > 0 else "below"
        return f"setpoint_{duty.outlet} = {aim.outlet:g} is {side} the fluid's inlet, so {course}."
    if not solution.physical:
        return "No steady cycle exists within the inputs' limits here, so the speed will not rise."
    if not solution.meets_demand:
        wanted, surplus = request.capacity_rate * aim.drop, solution.heat - aim.demand
        return (
            f"The demand of {wanted:.5g} W is out of reach, so the "
            f"move aims at {wanted + surplus:.5g} W "
            f"({what_binds(problem, solution) or 'the nearest that this charge allows'})."
        )
    if not solution.keeps_limits:
        rows = zip(problem.bounds.output, problem.margins(solution), strict=True)
        names = ", ".join(LIMITED[output] for output, margin in rows if margin < -MET)
        return f"The move meets the demand, but no cycle does so within the limits on {names}."
    return ""
