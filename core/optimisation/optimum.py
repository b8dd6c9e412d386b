"""The cycle with the highest COP that meets a demand within every limit."""

import time
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..errors import InfeasibleError, InputError, NoSolutionError, shown, suggest
from ..fluids import library
from ..models.circuit import Circuit
from ..models.steady import CYCLE
from ..models.variables import PARAMETER_AT, Layout, Parameters, new_state, parameter_vector
from ..numerics.kernel import Definition, kernel
from ..numerics.sqp_iteration import MET
from ..numerics.symbolic import column, symbols
from ..plants.limits import LIMITED, MANIPULATED
from ..plants.plant import Plant, check_charge, check_subcritical, conditions_with
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import SIGNALS, Conditions, Cycle, Signal, to_si
from .bounds import input_bounds
from .problem import STRICT, Branch, Problem, Solution, cheapest

Goal = Literal["global", "reachable"]

DEMAND = Signal("cooling_w", "Cooling to deliver", 0, 1e9)
_ACTIVE = 1e-6  # a scaled margin under this is a limit that binds
_ON_END = 1 + 1e-9
_DEMAND_FIRST = STRICT._replace(demand=STRICT.physical)  # for a range that ends with no limit


@dataclass(frozen=True)
class Optimum(Cycle):
    """The best cycle for a demand."""

    active_limits: tuple[str, ...] = ()
    """The keys of the plant's limits on which it lies."""
    global_cop: float = 0.0
    """The COP at this demand if the charge were free to choose."""
    global_charge_kg: float = 0.0
    """And the charge that would give it."""
    outside_calibration: tuple[str, ...] = ()
    """The signals in which it lies beyond the data to which the plant was fitted."""
    solve_ms: float = 0.0


@kernel
def _report(layout: Layout) -> Definition:
    """(state, parameters, branch) → CYCLE, with no corner rounded."""
    parameters, state, branch = Parameters.new(layout), new_state(), symbols("branch", 2)
    signals = Circuit(parameters, state, tuple(branch)).readings()
    return [state.vector, parameters.vector, column(branch)], [column(signals[n] for n in CYCLE)]


def capacity_rate(plant: Plant, conditions: Conditions) -> float:
    """W of cooling for each K by which the cooled fluid leaves colder than it came."""
    inlet = to_si("evaporator_secondary_in_c", conditions.evaporator_secondary_in_c)
    cp = library.secondary(plant.evaporator.secondary).specific_heat(inlet)
    return float(conditions.evaporator_secondary_flow_kg_s * cp)


def require_flows(conditions: Conditions) -> None:
    for name, value in vars(conditions).items():
        if name.endswith("_flow_kg_s") and value == 0:
            raise InputError(
                f"{name} = 0 is not allowed here: a running plant needs a flow above 0"
            )


def _require_running(plant: Plant, conditions: Conditions) -> None:
    require_flows(conditions)
    coolant = conditions.condenser_secondary_in_c
    check_subcritical(plant.refrigerant, "condenser_secondary_in_c", coolant)


def optimize(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    cooling_w: float | None = None,
    evaporator_secondary_out_c: float | None = None,
    goal: Goal = "global",
    charge_kg: float | None = None,
    **conditions: float,
) -> Optimum:
    """The cycle with the highest COP for a demand, given as cooling or as an outlet temperature.

    The goal "global" chooses the charge too. "reachable" keeps it at `charge_kg`, or else at the
    plant file's. Raises `InfeasibleError`, with the demands that can be met, if this one cannot.
    """
    started = time.perf_counter()
    plant = load_plant(plant)
    present = conditions_with(plant, conditions)
    _require_running(plant, present)
    demand, asked = demand_of(plant, present, cooling_w, evaporator_secondary_out_c)
    parameters = parameter_vector(plant, vars(present), _charge(plant, goal, charge_kg))
    problem = Problem(plant, parameters, charge_is_free=goal == "global")
    solution = solve(problem, demand, asked)
    cycle = overall = _signals(problem, solution)
    if goal == "reachable":
        free = Problem(plant, parameters, charge_is_free=True)
        found = [free.best(branch, solution.unknowns, demand) for branch in _branches(free)]
        overall = _signals(free, _best_feasible(found) or solution)
    return Optimum(
        **cycle,
        active_limits=tuple(dict.fromkeys(name for name, _ in active_limits(problem, solution))),
        global_cop=overall["cop"],
        global_charge_kg=overall["charge_kg"],
        outside_calibration=plant.calibration.outside(cycle),
        solve_ms=1e3 * (time.perf_counter() - started),
    )


def demand_range(
    plant: Plant, conditions: Conditions, *, charge_is_free: bool
) -> tuple[float, float]:
    """The least and the most cooling within the limits."""
    _require_running(plant, conditions)
    problem = Problem(
        plant, parameter_vector(plant, vars(conditions)), charge_is_free=charge_is_free
    )
    least, most = feasible_range(problem)
    return least.cooling, most.cooling


def default_inputs(plant: Plant) -> dict[str, float]:
    """Those of the best cycle half way up the demands that the plant's own charge can meet."""
    problem = Problem(plant, parameter_vector(plant), charge_is_free=False)
    try:
        least, most = feasible_range(problem)
        inputs = solve(problem, (least.cooling + most.cooling) / 2, "").inputs
    except NoSolutionError:
        inputs = np.mean(input_bounds(plant.limits), axis=0)
    return dict(
        zip(
            MANIPULATED, np.clip(inputs.round(2), *input_bounds(plant.limits)).tolist(), strict=True
        )
    )


def demand_of(plant: Plant, conditions: Conditions, cooling: Any, outlet: Any) -> tuple[float, str]:
    """In W, and in the caller's own words."""
    if (cooling is None) == (outlet is None):
        raise InputError("give exactly one of cooling_w and evaporator_secondary_out_c")
    if outlet is None:
        demand = DEMAND.check(cooling)
        return demand, f"cooling_w = {demand:g}"
    outlet = SIGNALS["evaporator_secondary_out_c"].check(outlet)
    demand = capacity_rate(plant, conditions) * (conditions.evaporator_secondary_in_c - outlet)
    return demand, f"evaporator_secondary_out_c = {outlet:g} means {demand:.4g} W, which"


def _charge(plant: Plant, goal: Goal, charge_kg: float | None) -> dict[str, float]:
    if goal not in get_args(Goal):
        raise InputError(f"goal = {shown(goal)} is unknown: {suggest(str(goal), get_args(Goal))}")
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


def solve(problem: Problem, demand: float, asked: str) -> Solution:
    """The best over all branches. Only if none has a cycle is the feasible range worked out."""
    found = [problem.best(b, problem.cold_start(b, demand), demand) for b in _branches(problem)]
    if all(found) and (best := _best_feasible(found)):
        return best
    found += [
        problem.best(b, problem.cold_start(b, demand, far=True), demand) for b in _branches(problem)
    ]
    if best := _best_feasible(found):
        return best

    least, most = feasible_range(problem)
    if not least.cooling <= demand <= most.cooling:
        end, words = (
            (most, "above the most") if demand > most.cooling else (least, "below the least")
        )
        reasons = ", ".join(words for _, words in active_limits(problem, end))
        held = (
            ""
            if problem.charge_is_free
            else f" with {problem.parameters[PARAMETER_AT['charge_kg']]:.4g} kg"
        )
        raise InfeasibleError(
            f"{asked} is {words} that this plant can give here{held}, {end.cooling:.5g} W "
            f"({reasons or 'no limit binds there'})",
            least.cooling,
            most.cooling,
        )
    part = (demand - least.cooling) / max(most.cooling - least.cooling, 1e-12)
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
        least.cooling,
        most.cooling,
    )


def _best_feasible(solutions: list[Solution | None]) -> Solution | None:
    return cheapest([each for each in solutions if each and each.feasible])


def feasible_range(problem: Problem) -> tuple[Solution, Solution]:
    """The cycles with the least and the most cooling. Both are pulled in by a hair, to be feasible."""
    found = [
        problem.extreme(
            branch, problem.cold_start(branch, problem.typical_cooling, far=far), most=most
        )
        for branch in _branches(problem)
        for far in (False, True)
        for most in (False, True)
    ]
    feasible = [each for each in found if each and each.feasible]
    if not feasible:
        conflict = _conflict(problem, cheapest(found))
        raise InfeasibleError(f"no cycle keeps every limit of this plant here: {conflict}")
    least, most = (pick(feasible, key=lambda each: each.cooling) for pick in (min, max))
    hair = min(1e-6 * most.cooling, (most.cooling - least.cooling) / 2)
    return least._replace(cooling=least.cooling + hair), most._replace(cooling=most.cooling - hair)


def _conflict(problem: Problem, nearest: Solution | None) -> str:
    """The limits that the cycle which breaks them least still breaks."""
    if nearest is None or not nearest.physical:
        return "it does not run within its inputs' limits; check the flows and any given charge_kg"
    bounds = problem.bounds
    return "; ".join(
        f"{LIMITED[bounds.output[row]]} comes no nearer to its limit of {bounds.value[row]:g} "
        f"than {nearest.limited[bounds.output[row]]:.4g}"
        for row in np.flatnonzero(bounds.margins(nearest.limited) < -MET)
    )


def active_limits(problem: Problem, solution: Solution) -> list[tuple[str, str]]:
    """Each limit that binds: its key, and some words."""
    found = []
    for name, value in zip(MANIPULATED, solution.inputs.tolist(), strict=True):
        low, high = getattr(problem.limits, name)
        ends = {
            low: "at its lower limit of",
            high: "at its upper limit of" if low < high else "fixed at",
        }
        for end, words in ends.items():
            if abs(value - end) < _ACTIVE * value:
                found.append((name, f"{name} is {words} {end:g}"))
    bounds = problem.bounds
    for row, margin in enumerate(bounds.margins(solution.limited).tolist()):
        if margin < _ACTIVE:
            found.append(
                (LIMITED[bounds.output[row]], bounds.describe(row, kept=margin > -_ACTIVE))
            )
    return found


def _signals(problem: Problem, solution: Solution) -> dict[str, float]:
    parameters = problem.parameters.copy()
    for name, value in zip(MANIPULATED, solution.inputs.tolist(), strict=True):
        low, high = getattr(problem.limits, name)  # exp(log(x)) is not quite x
        parameters[PARAMETER_AT[name]] = (
            low if value < low * _ON_END else high if value * _ON_END > high else value
        )
    (values,) = _report(problem.layout)(solution.state, parameters, solution.branch)
    return dict(zip(CYCLE, values.tolist(), strict=True))
