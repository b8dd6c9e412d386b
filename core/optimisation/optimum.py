"""The cycle with the least total power that meets a demand within every limit."""

import time
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, Literal, get_args

import numpy as np

from ..components.exchanger import Region
from ..errors import InfeasibleError, InputError, NoSolutionError, one_of, shown
from ..models.circuit import Circuit
from ..models.steady import CYCLE
from ..models.variables import PARAMETER_AT, Layout, Parameters, new_state, parameter_vector
from ..numerics.kernel import Definition, Workspace, kernel
from ..numerics.sqp_jobs import MET
from ..numerics.symbolic import Array, column, symbols
from ..numerics.wiring import Wired
from ..plants.flows import free_flows
from ..plants.limits import FAN, MANIPULATED, SPEED_AT
from ..plants.plant import (
    Plant,
    check_charge,
    check_subcritical,
    conditions_with,
    duty_of,
    with_duty,
)
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import Conditions, Cycle, filled, named, significant
from .bounds import input_bounds
from .demand import DEMANDS, demand_of, require_flows
from .explanations import active_limits, conflict, warnings_of, what_binds
from .neighbours import Neighbours, neighbours_of
from .problem import Problem, cheapest, on_end
from .program import CONDENSER_OUTLET, STRICT
from .solving import Branch, Solution

Goal = Literal["global", "reachable"]

_GOALS = get_args(Goal)
_SLOWER_FLOWS = (0.6, 0.4, 0.25, 0.15, 0.1, 0.05, 0.025)  # of the coolant, to try in cold weather
_OFF_SLOWEST = 1.02
_USUAL_FLOW = 0.7  # of its highest: where the search for a free flow starts
_DEMAND_FIRST = STRICT._replace(demand=STRICT.physical)  # for a range that ends with no limit


@dataclass(frozen=True)
class Optimum(Cycle):
    """The best cycle for a demand."""

    active_limits: tuple[str, ...] = ()
    """The keys of the plant's limits on which it lies."""
    global_cop: float = 0.0
    """The COP at this demand if the charge were free to choose."""
    global_charge_kg: float = 0.0
    """And the charge that would give it. Both are its own, if its data did not show its charge."""
    outside_calibration: tuple[str, ...] = ()
    """The signals in which it lies beyond the data to which the plant was fitted."""
    solve_ms: float = 0.0
    run_fraction: float = 1.0
    """The share of the time that a fixed-speed plant runs. The signals are those while it does."""
    global_heating_cop: float = 0.0
    warnings: tuple[str, ...] = ()
    global_system_cop: float = 0.0


@kernel
def _report(layout: Layout) -> Definition:
    """(state, parameters, branch) → CYCLE, with no corner rounded."""
    parameters, state, branch = Parameters.new(layout), new_state(), symbols("branch", 2)
    signals = Circuit(parameters, state, tuple(branch)).readings()
    return [state.vector, parameters.vector, column(branch)], [column(signals[n] for n in CYCLE)]


@cache
def _reporter(layout: Layout) -> Wired[Workspace]:
    return Wired(lambda wire: wire(_report(layout.physics)))


def _require_running(plant: Plant, conditions: Conditions) -> None:
    require_flows(conditions)
    coolant = conditions.condenser_secondary_in_c
    check_subcritical(plant.refrigerant, "condenser_secondary_in_c", coolant)


def optimize(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    cooling_w: float | None = None,
    evaporator_secondary_out_c: float | None = None,
    heating_w: float | None = None,
    condenser_secondary_out_c: float | None = None,
    goal: Goal = "global",
    charge_kg: float | None = None,
    **conditions: float,
) -> Optimum:
    """The cycle with the least total power for a demand, given as heat or as an outlet temperature.

    The goal "global" chooses the charge too. "reachable" keeps it at `charge_kg`, or else at the
    plant file's. A secondary flow that has limits is chosen, unless it is given.
    Raises `InfeasibleError`, with the demands that can be met, if this one cannot.
    """
    started = time.perf_counter()
    plant = load_plant(plant)
    present = conditions_with(plant, conditions)
    _require_running(plant, present)
    given = (cooling_w, evaporator_secondary_out_c, heating_w, condenser_secondary_out_c)
    demand = demand_of(plant, present, dict(zip(DEMANDS, given, strict=True)))
    plant, charge = with_duty(plant, demand.duty), _charge(plant, goal, charge_kg)

    near = neighbours_of(plant)
    flows = free_flows(plant, conditions, by_outlet=demand.by_outlet)
    usual = {name: max(low, _USUAL_FLOW * high) for name, (low, high) in flows.items()}

    def posed(*, free: bool = goal == "global", **changes: float) -> Problem:
        parameters = parameter_vector(plant, vars(present), charge, usual, changes)
        return Problem(
            plant, parameters, charge_is_free=free, sensible=demand.by_outlet, flows=flows
        )

    try:
        solution = solve(problem := posed(), demand.watts, demand.words, near)
    except InfeasibleError as error:
        if FAN not in flows:
            error.args = (f"{error}{_cold_weather_cure(plant, present, posed, demand.watts)}",)
        raise
    cycle: dict[str, Any] = signals_at(problem, solution)
    overall = cycle
    if goal == "reachable" and plant.calibration.shows_charge:
        free = posed(free=True)
        _, best = _from_near(free, demand.watts, near, solution.unknowns)
        overall = signals_at(free, best or solution)
    rest = {
        "active_limits": active_limits(problem, solution),
        "global_cop": overall["cop"],
        "global_charge_kg": overall["charge_kg"],
        "outside_calibration": plant.calibration.outside(cycle),
        "solve_ms": 1e3 * (time.perf_counter() - started),
        "run_fraction": solution.run_fraction,
        "global_heating_cop": overall["heating_cop"],
        "warnings": warnings_of(plant, present, cycle, charge_is_chosen=goal == "global"),
        "global_system_cop": overall["system_cop"],
    }
    cycle |= rest
    return filled(Optimum, cycle)


def optimum_at(plant: Plant, heat: float, goal: Goal = "global", **conditions: float) -> Optimum:
    """For so many watts of the plant's own duty."""
    demand: dict[str, Any] = {duty_of(plant).heat: heat}
    return optimize(plant, goal=goal, **demand, **conditions)


def _cold_weather_cure(
    plant: Plant, present: Conditions, posed: Callable[..., Problem], demand: float
) -> str:
    """The end of a refusal, if the coolant is colder than usual and less of it would meet the demand."""
    if present.condenser_secondary_in_c >= plant.conditions.condenser_secondary_in_c:
        return ""
    for part in _SLOWER_FLOWS:
        flow = significant(part * present.condenser_secondary_flow_kg_s, 2)
        if _best_feasible(_each_branch(posed(condenser_secondary_flow_kg_s=flow), demand)):
            return (
                ". The coolant is so cold that the condensing pressure falls too far. The cure is "
                "head-pressure control: slow the condenser's fan or pump, as "
                f"condenser_secondary_flow_kg_s = {flow:g} meets this demand within every limit"
            )
    return ""


def demand_range(
    plant: Plant, conditions: Conditions, *, charge_is_free: bool, held: Collection[str] = ()
) -> tuple[float, float]:
    """The least and the most heat of the plant's duty, within the limits. Free flows may be `held`."""
    _require_running(plant, conditions)
    problem = Problem(
        plant,
        parameter_vector(plant, vars(conditions)),
        charge_is_free=charge_is_free,
        flows=free_flows(plant, held),
    )
    least, most = feasible_range(problem)
    return least.heat, most.heat


def default_inputs(plant: Plant) -> dict[str, float]:
    """Those of the best cycle half way up the demands that the plant's own charge and flows can meet."""
    problem = Problem(plant, parameter_vector(plant), charge_is_free=False)
    try:
        least, most = feasible_range(problem)
        inputs = solve(problem, (least.heat + most.heat) / 2, "").inputs
    except NoSolutionError:
        inputs = np.mean(input_bounds(plant.limits), axis=0)
    return dict(
        zip(
            MANIPULATED, np.clip(inputs.round(2), *input_bounds(plant.limits)).tolist(), strict=True
        )
    )


def _charge(plant: Plant, goal: Goal, charge_kg: float | None) -> dict[str, float]:
    one_of("goal", goal, _GOALS)
    if charge_kg is None:
        return {}
    if goal == "global":
        raise InputError(
            f'charge_kg = {shown(charge_kg)} needs goal = "reachable": '
            "the global optimum chooses its own charge"
        )
    return {"charge_kg": check_charge(plant, charge_kg)}


def _branches(problem: Problem) -> list[Branch]:
    outlets = (True, False) if problem.may_be_wet else (True,)
    return [Branch(dry, each) for dry in outlets for each in problem.regions]


def _each_branch(
    problem: Problem, demand: float, start: Array | None = None, *, far: bool = False
) -> list[Solution | None]:
    """From `start`, or else from cold, and from the fullest condenser to the emptiest.

    A branch starts where the last ended if that is on their common corner, or if there are free flows.
    """
    found: list[Solution | None] = []
    for branch in _branches(problem)[::-1]:
        last = found[-1] if found and not far else None
        if last and not (last.feasible and last.branch.superheated == branch.superheated):
            last = None
        corner = problem.regions[branch.condenser][1]
        if branch.condenser == Region.RECEIVER:
            corner = -np.inf  # any level would do, and the middle is wanted
        own, standing = start, None
        if last and last.unknowns[CONDENSER_OUTLET] < corner + MET:
            own, standing = last.unknowns, problem.across_corner(last)
        elif last and problem.flows:
            own = last.unknowns
        elif far:
            own = problem.cold_start(branch, demand, far=True)
        elif own is None:
            own = problem.start_for(branch, demand)
        found.append(problem.best(branch, own, demand, STRICT, standing))
    return found[::-1]


def _from_near(
    problem: Problem, demand: float, near: Neighbours, start: Array | None = None
) -> tuple[list[Solution | None], Solution | None]:
    """Each branch from its last solution in a series, where that finds what `_each_branch` would.

    At its lowest speed a plant can shed heat in several ways, and the start decides which one is found.
    Also gives the best that is feasible.
    """
    free, slowest = problem.charge_is_free, _OFF_SLOWEST * problem.limits.compressor_speed_hz[0]

    def unique() -> bool:
        return bool(best and all(found) and best.inputs[SPEED_AT] > slowest)

    if near and (last := near.get(free)):
        found = [s and problem.best(s.branch, s.unknowns, demand, STRICT, s.standing) for s in last]
        best = _best_feasible(found)
        if unique():
            near[free] = found
            return found, best
    found = _each_branch(problem, demand, start)
    best = _best_feasible(found)
    if near is not None:
        near[free] = found if unique() else []
    return found, best


def solve(problem: Problem, demand: float, asked: str, near: Neighbours = None) -> Solution:
    """The best over all branches. Only if none has a cycle is the feasible range worked out."""
    found, best = _from_near(problem, demand, near)
    if not (best and all(found)):
        best = _best_feasible(found + _each_branch(problem, demand, far=True))
    if best and (rivals := problem.rivals(best, demand)):
        best = _best_feasible([best, *rivals])
    if best:
        return best

    least, most = feasible_range(problem)
    heat = problem.layout.duty.heat
    ends = {f"min_{heat}": least.heat, f"max_{heat}": most.heat}
    if not least.heat <= demand <= most.heat:
        end, words = (most, "above the most") if demand > most.heat else (least, "below the least")
        held = (
            ""
            if problem.charge_is_free
            else f" with {problem.parameters[PARAMETER_AT['charge_kg']]:.4g} kg"
        )
        raise InfeasibleError(
            f"{asked} is {words} that this plant can give here{held}, {end.heat:.5g} W "
            f"({what_binds(problem, end) or 'no limit binds there'})",
            **ends,
        )
    part = (demand - least.heat) / max(most.heat - least.heat, 1e-12)
    starts = (
        least.unknowns + part * (most.unknowns - least.unknowns),
        least.unknowns,
        most.unknowns,
    )
    found = [problem.best(branch, x, demand) for branch in _branches(problem) for x in starts]
    found += [
        problem.best(end.branch, end.unknowns, demand, _DEMAND_FIRST) for end in (least, most)
    ]
    if best := _best_feasible(found):
        return best
    raise InfeasibleError(
        f"{asked} lies between demands that can be met, but no cycle was found for it",
        **ends,
    )


def _best_feasible(solutions: list[Solution | None]) -> Solution | None:
    return cheapest([each for each in solutions if each and each.feasible])


def feasible_range(problem: Problem) -> tuple[Solution, Solution]:
    """The cycles with the least and the most heat. Both are pulled in by a hair, to be feasible."""
    least, most = _extremes(problem)
    hair = min(1e-6 * most.heat, (most.heat - least.heat) / 2)
    lowest = 0.0 if problem.cycles else least.heat + hair
    return least._replace(heat=lowest), most._replace(heat=most.heat - hair)


def _extremes(problem: Problem) -> tuple[Solution, Solution]:
    found = [
        problem.extreme(
            branch, problem.cold_start(branch, problem.typical_heat, far=far), most=most
        )
        for branch in _branches(problem)
        for far in (False, True)
        for most in (False, True)
    ]
    if problem.charge_is_free:
        found += _extremes_from_own_charge(problem)
    feasible = [each for each in found if each and each.feasible]
    if not feasible:
        reason = conflict(problem, cheapest(found))
        raise InfeasibleError(f"no cycle keeps every limit of this plant here: {reason}")
    return min(feasible, key=attrgetter("heat")), max(feasible, key=attrgetter("heat"))


def _extremes_from_own_charge(problem: Problem) -> list[Solution | None]:
    """What a plant can do with its own charge, it can do with a free one, and perhaps more."""
    own = copy(problem)
    own.charge_is_free = False
    try:
        least, most = _extremes(own)
    except InfeasibleError:
        return []
    further = (
        problem.extreme(least.branch, least.unknowns, most=False),
        problem.extreme(most.branch, most.unknowns, most=True),
    )
    return [least, most, *further]


def signals_at(problem: Problem, solution: Solution) -> dict[str, float]:
    (state, parameters, branch), (values,), call, _, _ = _reporter(problem.layout).get()
    parameters[...] = problem.parameters
    for name, value in zip(MANIPULATED, solution.inputs.tolist(), strict=True):
        parameters[PARAMETER_AT[name]] = on_end(value, getattr(problem.limits, name))
    if problem.flows:
        for name, flow in problem.chosen_flows(solution).items():
            parameters[PARAMETER_AT[name]] = flow
    state[...], branch[0], branch[1] = solution.state, *solution.branch
    call()
    return named(CYCLE, values)
