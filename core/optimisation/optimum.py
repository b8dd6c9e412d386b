"""The cycle with the least total power that meets a demand within every limit."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Literal, get_args

import numpy as np

from ..errors import InfeasibleError, InputError, NoSolutionError, one_of, shown
from ..models.variables import parameter_vector
from ..plants.flows import free_flows
from ..plants.limits import FAN, MANIPULATED
from ..plants.plant import (
    Plant,
    check_charge,
    check_subcritical,
    conditions_with,
    duty_of,
    with_duty,
)
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import at_stage, fan_settings, flow_steps, stages_of, switches
from ..signals import Conditions, significant
from .bounds import input_bounds
from .demand import DEMANDS, Demand, demand_of, require_flows
from .explanations import active_limits, cycling_warning, warnings_of
from .frost_cycle import FrostCycle, best_with_frost, range_with_frost
from .part_load import SECONDS_PER_HOUR, cycling_costs
from .problem import Problem
from .result import Optimum
from .search import best_cycle, feasible_range, solve_each_branch
from .settings import best_setting
from .solution import Solution, cheapest_feasible
from .warm_starts import WarmStarts, warm_starts_for

Goal = Literal["global", "reachable"]

_GOALS = get_args(Goal)
_SLOWER_FLOWS = (0.6, 0.4, 0.25, 0.15, 0.1, 0.05, 0.025)  # of the coolant, to try in cold weather
_USUAL_FLOW = 0.7  # of its highest: where the search for a free flow starts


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
    """The cycle with the least mean power for a demand, given as heat or as an outlet temperature.

    The goal "global" chooses the charge too. "reachable" keeps it at `charge_kg`, or else at the
    plant file's. A secondary flow that has limits is chosen, unless it is given. A plant with
    `[cycling]` or a fixed speed may run for part of the time. Of several compressors it chooses how many
    run, and may alternate between two stages.
    Raises `InfeasibleError`, with the demands that can be met, if this one cannot.
    """
    started = time.perf_counter()
    plant = load_plant(plant)
    present = conditions_with(plant, conditions)
    _require_running(plant, present)
    given = (cooling_w, evaporator_secondary_out_c, heating_w, condenser_secondary_out_c)
    demand = demand_of(plant, present, dict(zip(DEMANDS, given, strict=True)))
    plant, charge = with_duty(plant, demand.duty), _charge(plant, goal, charge_kg)
    find = partial(_best_cycle, goal=goal, charge=charge, may_slow_fan=FAN not in flow_steps(plant))
    if switches(plant):
        best = best_setting(plant, demand, conditions, find)
    else:
        best = find(plant, demand, conditions)
    return replace(best, solve_ms=1e3 * (time.perf_counter() - started))


def _best_cycle(
    plant: Plant,
    demand: Demand,
    conditions: Mapping[str, float],
    goal: Goal,
    charge: Mapping[str, float],
    may_slow_fan: bool,
) -> Optimum:
    """With all its compressors."""
    present, warm_starts = conditions_with(plant, conditions), warm_starts_for(plant)
    flows = free_flows(plant, held=conditions.keys(), by_outlet=demand.by_outlet)
    starting_flows = {name: max(low, _USUAL_FLOW * high) for name, (low, high) in flows.items()}

    def problem_with(*, charge_is_free: bool = goal == "global", **changes: float) -> Problem:
        parameters = parameter_vector(plant, conditions, charge, starting_flows, changes)
        return Problem(
            plant, parameters, charge_is_free=charge_is_free, sensible=demand.by_outlet, flows=flows
        )

    problem = problem_with()
    try:
        solution, frost = _best_with_backup(plant, problem, demand, warm_starts)
    except InfeasibleError as error:
        if may_slow_fan and FAN not in flows:
            cure = _cold_weather_cure(plant, present, problem_with, demand.watts)
            error.args = (f"{error}{cure}",)
        raise
    heat = frost.heat
    backup = demand.watts - heat
    cycle: dict[str, Any] = problem.signals(solution)
    overall = cycle
    if goal == "reachable" and plant.calibration.shows_charge:
        free = problem_with(charge_is_free=True)
        attempts = solve_each_branch(free, heat, warm_starts, solution.unknowns)
        overall = free.signals(cheapest_feasible(attempts) or solution)
    warnings = warnings_of(plant, present, cycle, charge_is_chosen=goal == "global")
    if waste := cycling_warning(problem, solution, heat):
        warnings += (waste,)
    with_clear_coil = solution.duty_cycle.mean_power(cycle["total_power_w"])
    return Optimum(
        **cycle,
        active_limits=active_limits(problem, solution),
        global_cop=overall["cop"],
        global_charge_kg=overall["charge_kg"],
        outside_calibration=plant.calibration.outside(cycle),
        run_fraction=solution.duty_cycle.run_fraction,
        mean_power_w=with_clear_coil + frost.added_power + backup,
        defrost_interval_s=frost.interval,
        frost_power_w=frost.added_power,
        backup_heating_w=backup,
        starts_per_hour=solution.duty_cycle.starts_per_hour,
        global_heating_cop=overall["heating_cop"],
        warnings=warnings,
        global_system_cop=overall["system_cop"],
        compressors_running=int(plant.compressor.count),
    )


def _best_with_backup(
    plant: Plant, problem: Problem, demand: Demand, warm_starts: WarmStarts
) -> tuple[Solution, FrostCycle]:
    """For the part of the demand that a cycle can meet. A backup heater gives the rest."""
    try:
        return best_with_frost(plant, problem, demand.watts, demand.words, warm_starts)
    except InfeasibleError as error:
        most, heater = error.max_heating_w, plant.load.backup_heater_w if plant.load else 0.0
        if most is None or heater == 0 or demand.watts <= most:
            raise
        if demand.watts > most + heater:
            error.args = (f"{error}, and its backup heater adds only {heater:g} W",)
            error.max_heating_w = most + heater
            raise
    return best_with_frost(plant, problem, most, demand.words)


def optimum_at(plant: Plant, heat: float, goal: Goal = "global", **conditions: float) -> Optimum:
    """For so many watts of the plant's own duty."""
    demand: dict[str, Any] = {duty_of(plant).heat: heat}
    return optimize(plant, goal=goal, **demand, **conditions)


def part_load_ratio(plant: Plant, optimum: Optimum) -> float:
    """The mean heat over that while it runs: its run fraction, less what the starts lose."""
    starts = optimum.starts_per_hour / SECONDS_PER_HOUR
    ratio = optimum.run_fraction - starts * float(cycling_costs(plant).start_loss)
    heat = getattr(optimum, duty_of(plant).heat)
    return float(ratio + (1 - ratio) * optimum.base_heat_w / heat if optimum.base_heat_w else ratio)


def _cold_weather_cure(
    plant: Plant, present: Conditions, problem_with: Callable[..., Problem], demand: float
) -> str:
    """The end of a refusal, if the coolant is colder than usual and less of it would meet the demand."""
    if present.condenser_secondary_in_c >= plant.conditions.condenser_secondary_in_c:
        return ""
    for part in _SLOWER_FLOWS:
        flow = significant(part * present.condenser_secondary_flow_kg_s, 2)
        slowed = problem_with(condenser_secondary_flow_kg_s=flow)
        if cheapest_feasible(solve_each_branch(slowed, demand, warm_starts=None)):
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
    found, refusal = [], None
    for running, fans in product(stages_of(plant), fan_settings(plant, free_flows(plant, held))):
        part = at_stage(plant, running)
        problem = Problem(
            part,
            parameter_vector(part, vars(conditions), fans),
            charge_is_free=charge_is_free,
            flows=free_flows(part, held),
        )
        try:
            found.append(range_with_frost(part, problem))
        except InfeasibleError as error:
            refusal = error
    if refusal and not found:
        raise refusal
    return min(each.least_heat for each in found), max(each.most_heat for each in found)


def default_inputs(plant: Plant) -> dict[str, float]:
    """Those of the best cycle half way up the demands that the plant's own charge and flows can meet."""
    problem = Problem(plant, parameter_vector(plant), charge_is_free=False, may_stop=False)
    try:
        ends = feasible_range(problem)
        middle = best_cycle(problem, (ends.least_heat + ends.most_heat) / 2, "")
        inputs = np.array([middle.speed, middle.opening])
    except NoSolutionError:
        inputs = np.mean(input_bounds(plant.limits), axis=0)
    rounded = np.clip(inputs.round(2), *input_bounds(plant.limits))
    return dict(zip(MANIPULATED, rounded.tolist(), strict=True))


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
