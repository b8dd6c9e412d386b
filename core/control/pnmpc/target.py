"""The steady cycle to steer to: the best that the estimated plant can reach with its charge."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...numerics.sqp_iteration import MET
from ...numerics.symbolic import Array, Places
from ...optimisation.explanations import active_limits
from ...optimisation.problem import Problem, Solution
from ...optimisation.program import RELAXED, Penalties, unknowns_of
from ...plants.duty import Duty
from ...plants.limits import LIMITED
from ...plants.plant import Plant
from ...signals import DRY
from ..control_law import reachable_flows
from ..estimation.estimator import Estimator
from ..measurements import OUTLET, tracked
from ..monitored_outputs import limited_at
from ..request import Request

_NEAR = 0.01  # of a limit's scale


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
    outlet: float
    """The one that meets the demand. On a wet coil, part of a demand in watts is latent."""
    at_makers_limit: bool
    """Whether the envelope, a dew point or the discharge temperature holds it back."""
    flows: dict[str, float]
    """Those that are free. They go there in this move."""


@cache
def _tracked_at(duty: Duty) -> Places:
    return np.array([LIMITED.index(name) for name in tracked(duty)])


def steady_target(
    plant: Plant,
    estimator: Estimator,
    offsets: Array,
    request: Request,
    margin: float,
    *,
    relaxed: bool,
) -> Target:
    """Limits come before the demand, and the demand before the COP. Superheat keeps a `margin`.

    If no cycle keeps every limit, those that do not protect the plant drop behind the demand, and
    stay there until the demand can be met within them again. Chasing a condensing pressure that
    the weather forbids would otherwise run the compressor flat out.

    A free flow is chosen only among those that this move can reach. It thus walks to its optimum, and
    the speed and the valve are always aimed at a cycle that the present flows allow.
    """
    duty = request.duty
    problem = Problem(
        plant,
        estimator.parameters,
        charge_is_free=False,
        offsets=offsets[limited_at(duty)],
        superheat_margin=margin,
        sensible=not request.by_heat,
        flows=reachable_flows(plant, request),
    )
    demand = request.capacity_rate * (request.drop + duty.sign * float(offsets[OUTLET]))
    start = problem.with_given_flows(unknowns_of(estimator.state, request.applied))

    solution = problem.best_near(
        start, demand, RELAXED if relaxed else Penalties(), strict=not relaxed
    )
    if not (solution.keeps_limits or relaxed):
        solution = problem.best_near(start, demand, RELAXED, strict=False)
    shortfall = _shortfall(problem, solution, request, solution.heat - demand)
    references = solution.limited[_tracked_at(duty)]
    safe, relaxed = solution.physical, not solution.keeps_limits
    if relaxed:
        safe &= not problem.bounds.protective[problem.bounds.margins(solution.limited) < -MET].any()
    damp = request.conditions.evaporator_dew_point_c > DRY and solution.meets_demand
    outlet = float(references[OUTLET]) if damp and not problem.cycles else request.outlet
    makers = problem.bounds.back_off.nonzero()[0]
    pressed = bool(makers.size and problem.bounds.margins(solution.limited)[makers].min() < _NEAR)
    inputs, limited, gain = solution.inputs, solution.limited, solution.valve_gain
    flows = problem.chosen_flows(solution) if problem.flows else {}
    return Target(
        references, inputs, limited, gain, relaxed, safe, shortfall, outlet, pressed, flows
    )


def _shortfall(problem: Problem, solution: Solution, request: Request, surplus: float) -> str:
    duty = request.duty
    if request.drop < 0:
        aim = (
            "its thermostat must stop it"
            if problem.cycles
            else f"the move aims at the least {duty.name} that the limits allow"
        )
        side = "above" if duty.sign > 0 else "below"
        return f"setpoint_{duty.outlet} = {request.outlet:g} is {side} the fluid's inlet, so {aim}."
    if not solution.physical:
        return "No steady cycle exists within the inputs' limits here, so the speed will not rise."
    if not solution.meets_demand:
        wanted = request.capacity_rate * request.drop
        reasons = ", ".join(words for _, words in active_limits(problem, solution))
        return (
            f"The demand of {wanted:.5g} W is out of reach, so the "
            f"move aims at {wanted + surplus:.5g} W "
            f"({reasons or 'the nearest that this charge allows'})."
        )
    if not solution.keeps_limits:
        broken = problem.bounds.output[problem.bounds.margins(solution.limited) < -MET]
        names = ", ".join(LIMITED[index] for index in broken)
        return f"The move meets the demand, but no cycle does so within the limits on {names}."
    return ""
