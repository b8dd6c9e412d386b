"""The one charge that serves a load profile with the least energy."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._run import Progress
from ..core.errors import InputError, NoSolutionError
from ..core.models.circuit import given_vector
from ..core.optimisation.optimum import DEMAND, demand_of, optimize, require_flows
from ..core.optimisation.problem import STRICT, Problem
from ..core.plant import Plant
from ..core.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.signals import SIGNALS, Conditions, Signal
from ..core.symbolic import Array
from ..core.tables.reader import TableLike, rows_of

_OUTLET = "evaporator_secondary_out_c"
_FIRST_ROUND, _REFINEMENTS = 9, 6  # the last brackets the best charge to about 0.2 %
_SAMPLED = 40  # loads whose own best charges set the range of the search


@dataclass(frozen=True)
class ChargeOption:
    charge_kg: float
    energy_kwh: float
    """The compressor's, over the hours whose demand it meets."""
    unmet_hours: tuple[float, ...]
    """The profile's hours in which no cycle within the limits meets the demand."""


@dataclass(frozen=True)
class ChargeAdvice:
    best: ChargeOption
    """Of the charges that meet the most hours, the one with the least energy."""
    present: ChargeOption
    """The plant file's."""
    saving_kwh: float
    """Of the best against the present one, over the hours that both meet."""
    saving_pct: float
    options: tuple[ChargeOption, ...]
    """Every charge that was tried."""


class _Load(NamedTuple):
    demand: float
    conditions: Conditions


def charge_advice(
    profile: TableLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    progress: Progress | None = None,
) -> ChargeAdvice:
    """`profile` is a CSV file's path, or its rows, with one row for each hour.

    A row has `cooling_w` or `evaporator_secondary_out_c`, any conditions, and optionally `hour`, by
    which to name it. An hour with no demand costs nothing.
    """
    plant = load_plant(plant)
    hours = _read_profile(profile, plant)
    counts = Counter(load for _, load in hours)
    loads, weights = list(counts), np.array(list(counts.values()))
    powers: dict[float, Array] = {}
    starts: dict[_Load, Array] = {}

    def rank(charge: float) -> tuple[float, float]:
        return weights @ np.isnan(powers[charge]), float(np.nansum(weights * powers[charge]))

    def work_out(charges: Iterable[float]) -> None:
        for charge in sorted(set(charges) - set(powers), reverse=True):
            powers[charge] = np.array([_power(plant, charge, load, starts) for load in loads])
            if progress:
                progress(len(powers) / (_FIRST_ROUND + 1 + 2 * _REFINEMENTS))

    work_out([plant.charge_kg, *np.geomspace(*_charge_range(plant, loads), _FIRST_ROUND).tolist()])
    for _ in range(_REFINEMENTS):
        tried, best = sorted(powers), min(powers, key=rank)
        place = tried.index(best)
        work_out((best + other) / 2 for other in tried[max(place - 1, 0) : place + 2])
    best = min(powers, key=rank)
    if np.isnan(powers[best]).all():
        raise NoSolutionError("no charge meets the demand of any hour in this profile")

    def option(charge: float) -> ChargeOption:
        unmet = {load for load, power in zip(loads, powers[charge], strict=True) if np.isnan(power)}
        names = tuple(hour for hour, load in hours if load in unmet)
        return ChargeOption(charge, rank(charge)[1] / 1e3, names)

    saved = weights * (powers[plant.charge_kg] - powers[best])
    before = float(np.sum((weights * powers[plant.charge_kg])[~np.isnan(saved)]))
    saving = float(np.nansum(saved))
    return ChargeAdvice(
        best=option(best),
        present=option(plant.charge_kg),
        saving_kwh=saving / 1e3,
        saving_pct=100 * saving / before if before else 0.0,
        options=tuple(map(option, sorted(powers))),
    )


def _read_profile(profile: TableLike, plant: Plant) -> list[tuple[float, _Load]]:
    columns = {"hour": Signal("hour", "The row's name", 0, 1e9), "cooling_w": DEMAND}
    columns |= {_OUTLET: SIGNALS[_OUTLET]} | plant._condition_signals
    hours = []
    for index, (where, values) in enumerate(rows_of(profile, columns)):
        try:
            hour = values.pop("hour", float(index))
            wanted = values.pop("cooling_w", None), values.pop(_OUTLET, None)
            conditions = plant._conditions_with(values)
            demand, _ = demand_of(plant, conditions, *wanted)
            if demand > 0:
                require_flows(conditions)
                hours.append((hour, _Load(demand, conditions)))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if not hours:
        raise InputError("the profile has no hour with a demand above 0")
    return hours


def _charge_range(plant: Plant, loads: list[_Load]) -> tuple[float, float]:
    """A little wider than the charges that the loads would each choose."""
    by_demand, wanted = sorted(loads, key=lambda load: load.demand), [plant.charge_kg]
    for place in np.unique(np.linspace(0, len(loads) - 1, _SAMPLED).round().astype(int)):
        demand, conditions = by_demand[place]
        with suppress(NoSolutionError):
            wanted.append(optimize(plant, cooling_w=demand, **vars(conditions)).charge_kg)
    return 0.95 * min(wanted), 1.05 * max(wanted)


def _power(plant: Plant, charge: float, load: _Load, starts: dict[_Load, Array]) -> float:
    """NaN if the demand cannot be met. `starts` carries each load's last cycle on to the next charge."""
    given = given_vector(plant, vars(load.conditions), {"charge_kg": charge})
    problem = Problem(plant, given, charge_is_free=False)
    start = starts[load] if load in starts else problem.guess(load.demand, 0.2, 0.1)
    with suppress(NoSolutionError):
        solution = problem.best_near(start, load.demand, STRICT, strict=True)
        if solution.feasible:
            starts[load] = solution.unknowns
            return solution.power
    return np.nan
