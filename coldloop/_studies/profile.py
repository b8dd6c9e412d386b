"""A load profile: its hours, and the best cycle in each with the plant's own charge."""

import logging
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from .._parallel.work import OK, Plan, Row, Work
from ..core.errors import InputError
from ..core.optimisation.demand import DEMANDS, DUTY_OF, Demand, demand_of, require_flows
from ..core.optimisation.optimum import optimize, part_load_ratio
from ..core.optimisation.result import Optimum
from ..core.planning.weather import is_weather
from ..core.plants.duty import DUTIES
from ..core.plants.flows import FLOW_PCT, free_flows
from ..core.plants.plant import Plant, conditions_with, duty_of
from ..core.signals import CONDITIONS, INPUTS, Conditions, Signal, conditions_in
from ..core.tables.reader import TableLike, rows_of
from . import policies

_READ = {"hour": Signal("hour", "The row's name", 0, 1e9)} | DEMANDS | CONDITIONS
_FOUND = (
    *INPUTS,
    *("evaporator_pressure_bara", "condenser_pressure_bara", "superheat_k", "subcooling_k"),
    *("compressor_power_w", "cop", "global_cop", "global_charge_kg"),
    *("heating_w", "heating_cop", "run_fraction"),
)
WITH_FANS = ("total_power_w", "system_cop", *FLOW_PCT.values())
_OF_FROST = ("defrost_interval_s", "frost_power_w")
_MEANS = ("cooling_w", "heating_w", "compressor_power_w", "total_power_w")
COLUMNS = (
    *("hour", "cooling_w", *CONDITIONS, *_FOUND, "active_limits", *WITH_FANS, "month"),
    *("fixed_head_power_w", "floating_head_power_w", *policies.SETTINGS),
    *_OF_FROST,
)
TAKES = ("profile", "practice")
_log = logging.getLogger("coldloop")

Profile = list[tuple[str, dict[str, float]]]
"""Each row, after the words that say where it is."""


class Load(NamedTuple):
    """One hour's demand and conditions."""

    demand: Demand
    conditions: Conditions
    free: tuple[str, ...]
    """The flows that have limits, and that the profile does not give."""

    @property
    def keywords(self) -> dict[str, float]:
        """This load as the keywords of `optimize`."""
        given = {n: value for n, value in vars(self.conditions).items() if n not in self.free}
        return {self.demand.name: self.demand.value, **given}


def over_time(plant: Plant, cycle: Optimum) -> Row:
    """A cycle's signals, with heat, power and the system's COP as means over running and resting."""
    ratio = part_load_ratio(plant, cycle)
    means = {
        "cooling_w": ratio * cycle.cooling_w,
        "heating_w": ratio * cycle.heating_w + cycle.backup_heating_w,
        "compressor_power_w": cycle.run_fraction * cycle.compressor_power_w
        + (1 - cycle.run_fraction) * cycle.base_compressor_power_w,
        "total_power_w": cycle.mean_power_w,
    }
    if cycle.mean_power_w > 0:
        means["system_cop"] = (
            ratio * cycle.system_cop * cycle.total_power_w + cycle.backup_heating_w
        ) / cycle.mean_power_w
    return vars(cycle) | means


def read_profile(profile: TableLike, given: Mapping[str, float]) -> Profile:
    """Read a load profile, and warn of what may not be as the user means.

    `given` has conditions for a row that lacks them.
    """
    if is_weather(profile):
        raise InputError(
            f"{profile} is weather, and no load profile: give it to year, or to coldloop profile"
        )
    rows = rows_of(profile, _READ)
    for (_, last), (where, row) in pairwise(rows):
        if "hour" in last and "hour" in row and abs(row["hour"] - last["hour"]) < 1 - 1e-6:
            _log.warning(
                "coldloop: %s: hour = %g follows %g, but each row counts as a whole hour",
                *(where, row["hour"], last["hour"]),
            )
            break
    for name, value in given.items():
        if rows and all(name in row for _, row in rows):
            _log.warning("coldloop: %s = %g is not used: every hour has its own", name, value)
    return [(where, {**given, **row}) for where, row in rows]


def hours_of(profile: Profile, plant: Plant) -> list[tuple[float, Load]]:
    """The hours that have a demand, each as its number and its load."""
    hours = []
    for index, (where, row) in enumerate(profile):
        try:
            conditions = conditions_with(plant, conditions_in(row))
            if not row.keys() & DEMANDS.keys():
                duty = duty_of(plant)
                raise InputError(
                    f"it has no {duty.heat} or {duty.outlet}: for no demand, write 0 W"
                )
            asked = {name: row[name] for name in DEMANDS if name in row}
            # A table for both duties has 0 W for the one that is not wanted.
            wanted = {n: v for n, v in asked.items() if v or n == DUTY_OF[n].outlet}
            if wanted and (demand := demand_of(plant, conditions, wanted)).watts > 0:
                require_flows(conditions)
                load = Load(demand, conditions, tuple(free_flows(plant, row)))
                hours.append((row.get("hour", float(index)), load))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if not hours:
        raise InputError("the profile has no hour with a demand above 0")
    return hours


def plan(plant: Plant, profile: Profile, practice: policies.Practice) -> Plan:
    """Plan one plant's study: tune ordinary practice, and then solve each hour."""
    hours = hours_of(profile, plant)
    settings = yield from policies.tuned(plant, [load.keywords for _, load in hours], practice)
    cases = [
        {"hour": hour, "month": policies.month_of(hour), load.demand.duty.heat: load.demand.watts}
        | load.keywords
        | settings
        for hour, load in hours
    ]
    return Work(_best_cycle, cases, batch=24, share=0.95)


def _best_cycle(plant: Plant, hour: float, month: int, **load: Any) -> Row:
    settings = {name: load.pop(name) for name in policies.SETTINGS}
    for duty in DUTIES.values():
        if duty.outlet in load:  # its watts are only for the row
            del load[duty.heat]
    best = optimize(plant, goal="reachable", **load)
    found = over_time(plant, best)
    names = ("cooling_w", *_FOUND, *WITH_FANS, *FLOW_PCT, *_OF_FROST)
    row = {name: found[name] for name in names if name not in load}
    row["active_limits"] = ",".join(best.active_limits)
    row["message"] = " ".join(best.warnings)
    return row | policies.ordinary_powers(plant, load, settings)


def summary(rows: Sequence[Row]) -> Row:
    """Add up one plant's hours, and compare the policies."""
    met = [row for row in rows if row["status"] == OK]
    cooling, heating, used, total = (sum(row[name] for row in met) / 1e3 for name in _MEANS)
    return {
        "hours_met": len(met),
        "hours_not_met": len(rows) - len(met),
        "cooling_energy_kwh": cooling,
        "compressor_energy_kwh": used,
        "mean_cop": cooling / used,
        "heating_energy_kwh": heating,
        "mean_heating_cop": heating / used,
        "total_energy_kwh": total,
    } | policies.comparison(met)
