"""The one charge that serves a load profile with the least energy."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parallel.work import OK, Plan, Row, Steps, Work, run_here
from .._runs.run import Progress
from ..core.errors import ColdloopError, InfeasibleError, NoSolutionError
from ..core.models.variables import parameter_vector
from ..core.numerics.symbolic import Array
from ..core.optimisation.constraints import STRICT
from ..core.optimisation.demand import demand_of
from ..core.optimisation.explanations import UNKNOWN_CHARGE
from ..core.optimisation.local import best_near, usual_guess
from ..core.optimisation.optimum import optimize
from ..core.optimisation.problem import Problem
from ..core.optimisation.search import best_cycle
from ..core.plants.flows import free_flows
from ..core.plants.plant import Plant, conditions_with, with_duty
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.plants.stages import switches
from ..core.signals import conditions_in
from ..core.tables.reader import TableLike
from .profile import Load, Profile, hours_of, read_profile

COLUMNS = (
    *("charge_kg", "is_present", "is_best", "energy_kwh", "saving_kwh", "saving_pct"),
    *("hours_not_met", "unmet_hours"),
)
TAKES = ("profile",)
_FIRST_ROUND = 9  # charges, spread geometrically over the range of the search
_REFINEMENTS = 6  # rounds of bisection. The last brackets the best charge to about 0.2 %.
_SAMPLED = 40  # loads whose own best charges set the range of the search


@dataclass(frozen=True)
class ChargeOption:
    """How one charge does over a load profile."""

    charge_kg: float
    energy_kwh: float
    """With the fans and pumps, over the hours whose demand it meets."""
    unmet_hours: tuple[float, ...]
    """The profile's hours in which no cycle within the limits meets the demand."""
    saving_kwh: float
    """Against the present charge, over the hours that both meet."""
    saving_pct: float


@dataclass(frozen=True)
class ChargeAdvice:
    """The best charge for a load profile, beside the present one."""

    best: ChargeOption
    """Of the charges that meet the most hours, the one with the least energy."""
    present: ChargeOption
    """The plant file's."""
    options: tuple[ChargeOption, ...]
    """Every charge that was tried."""


def charge_advice(
    profile: TableLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    progress: Progress | None = None,
) -> ChargeAdvice:
    """Find the one charge that serves a load profile with the least energy.

    `profile` is a CSV file's path, or its rows, with one row for each hour.

    A row has a demand as `optimize` takes it, any conditions, and optionally `hour`, by which to
    name it. An hour with no demand costs nothing.
    """
    plant = load_plant(plant)
    return run_here(_advise(hours_of(read_profile(profile, {}), plant), plant), plant, progress)


def plan(plant: Plant, profile: Profile) -> Plan:
    """Plan one plant's study, which has a row for each charge that is tried."""
    advice = yield from _advise(hours_of(profile, plant), plant)
    return [
        vars(option)
        | {"status": OK, "message": ""}
        | {"is_present": option == advice.present, "is_best": option == advice.best}
        | {"hours_not_met": len(option.unmet_hours)}
        | {"unmet_hours": " ".join(f"{hour:.12g}" for hour in option.unmet_hours)}
        for option in advice.options
    ]


def summary(rows: Sequence[Row]) -> Row:
    """Compare the best charge in one plant's rows with its present one."""
    present, best = (next(row for row in rows if row[mark]) for mark in ("is_present", "is_best"))
    return {
        "present_charge_kg": present["charge_kg"],
        "present_hours_not_met": present["hours_not_met"],
        "best_charge_kg": best["charge_kg"],
        "best_hours_not_met": best["hours_not_met"],
        "saving_kwh": best["saving_kwh"],
        "saving_pct": best["saving_pct"],
    }


def _advise(hours: list[tuple[float, Load]], plant: Plant) -> Steps[ChargeAdvice]:
    if not plant.calibration.shows_charge:
        raise NoSolutionError(UNKNOWN_CHARGE.rstrip("."))
    counts = Counter(load for _, load in hours)
    loads, weights = list(counts), np.array(list(counts.values()))
    powers: dict[float, Array] = {}  # for each load, and NaN if it cannot be met

    def rank(charge: float) -> tuple[float, float]:
        return weights @ np.isnan(powers[charge]), float(np.nansum(weights * powers[charge]))

    def work_out(charges: Iterable[float]) -> Steps[None]:
        new = sorted(set(charges) - set(powers), reverse=True)
        cases = [{"charges": new, **load.keywords} for load in loads]
        share = len(new) / (_FIRST_ROUND + 1 + 2 * _REFINEMENTS)
        outcomes = yield Work(_powers, cases, batch=120 // max(len(new), 1), share=share)
        found = np.array([each.needed() for each in outcomes], dtype=float)
        powers.update(zip(new, found.T, strict=True))

    ends = yield from _charge_range(plant, loads)
    yield from work_out([plant.charge_kg, *np.geomspace(*ends, _FIRST_ROUND).tolist()])
    for _ in range(_REFINEMENTS):
        tried, best = sorted(powers), min(powers, key=rank)
        place = tried.index(best)
        yield from work_out((best + other) / 2 for other in tried[max(place - 1, 0) : place + 2])
    best = min(powers, key=rank)
    if np.isnan(powers[best]).all():
        raise InfeasibleError("no charge meets the demand of any hour in this profile")

    def option(charge: float) -> ChargeOption:
        unmet = {load for load, power in zip(loads, powers[charge], strict=True) if np.isnan(power)}
        saved = weights * (powers[plant.charge_kg] - powers[charge])
        before = float(np.sum((weights * powers[plant.charge_kg])[~np.isnan(saved)]))
        saving = round(float(np.nansum(saved)), 6) + 0.0  # or round-off shows as a saving
        return ChargeOption(
            charge_kg=charge,
            energy_kwh=rank(charge)[1] / 1e3,
            unmet_hours=tuple(hour for hour, load in hours if load in unmet),
            saving_kwh=saving / 1e3,
            saving_pct=100 * saving / before if before else 0.0,
        )

    return ChargeAdvice(option(best), option(plant.charge_kg), tuple(map(option, sorted(powers))))


def _charge_range(plant: Plant, loads: list[Load]) -> Steps[tuple[float, float]]:
    """A little wider than the charges that the loads would each choose."""
    by_demand = sorted(loads, key=lambda load: load.demand.watts)
    places = np.unique(np.linspace(0, len(loads) - 1, _SAMPLED).round().astype(int))
    outcomes = yield Work(_own_charge, [by_demand[at].keywords for at in places], batch=20, share=0)
    wanted = [plant.charge_kg, *filter(None, (each.needed() for each in outcomes))]
    return 0.95 * min(wanted), 1.05 * max(wanted)


def _own_charge(plant: Plant, **load: Any) -> float | None:
    with suppress(ColdloopError):  # a coolant that is too warm, too: no charge meets that hour
        return optimize(plant, **load).charge_kg
    return None


def _power_at_best_setting(plant: Plant, charge: float, **load: Any) -> float | None:
    with suppress(NoSolutionError):
        return optimize(plant, goal="reachable", charge_kg=charge, **load).mean_power_w
    return None


def _powers(plant: Plant, charges: list[float], **load: float) -> list[float | None]:
    """None where the demand cannot be met. Each charge starts from the last cycle that met it."""
    if switches(plant):
        return [_power_at_best_setting(plant, charge, **load) for charge in charges]
    found: list[float | None] = []
    conditions = conditions_in(load)
    demand = demand_of(plant, conditions_with(plant, conditions), load)
    start = None
    plant = with_duty(plant, demand.duty)
    flows = free_flows(plant, load, by_outlet=demand.by_outlet)
    for charge in charges:
        parameters = parameter_vector(plant, conditions, {"charge_kg": charge})
        problem = Problem(
            plant, parameters, charge_is_free=False, sensible=demand.by_outlet, flows=flows
        )
        found.append(None)
        with suppress(NoSolutionError):
            if problem.may_be_wet:  # the quick search keeps some superheat
                solution = best_cycle(problem, demand.watts, "")
            else:
                near = usual_guess(problem, demand.watts) if start is None else start
                solution = best_near(problem, near, demand.watts, STRICT, strict=True)
            if solution.is_feasible:
                start = solution.unknowns
                found[-1] = solution.mean_power
    return found
