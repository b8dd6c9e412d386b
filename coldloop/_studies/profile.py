"""A load profile: its hours, and the best cycle in each with the plant's own charge."""

import logging
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from .._fleet.work import OK, Plan, Row, Work
from ..core.errors import InputError
from ..core.optimisation.optimum import DEMAND, demand_of, optimize, require_flows
from ..core.plants.plant import Plant, conditions_with
from ..core.signals import CONDITIONS, INPUTS, SIGNALS, Conditions, Signal
from ..core.tables.reader import TableLike, rows_of

_OUTLET = "evaporator_secondary_out_c"
_READ = {"hour": Signal("hour", "The row's name", 0, 1e9), "cooling_w": DEMAND}
_READ |= {_OUTLET: SIGNALS[_OUTLET]} | CONDITIONS
_FOUND = (
    *INPUTS,
    *("evaporator_pressure_bara", "condenser_pressure_bara", "superheat_k", "subcooling_k"),
    *("compressor_power_w", "cop", "global_cop", "global_charge_kg"),
)
COLUMNS = ("hour", "cooling_w", *CONDITIONS, *_FOUND, "active_limits")
TAKES = ("profile",)
_log = logging.getLogger("coldloop")

Profile = list[tuple[str, dict[str, float]]]
"""Each row, after the words that say where it is."""


class Load(NamedTuple):
    cooling_w: float
    conditions: Conditions

    @property
    def keywords(self) -> dict[str, float]:
        return {"cooling_w": self.cooling_w, **vars(self.conditions)}


def read_profile(profile: TableLike, given: Mapping[str, float]) -> Profile:
    """`given` has conditions for a row that lacks them. Says what may not be as the user means."""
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
    """Those with a demand, each after its name."""
    hours = []
    for index, (where, row) in enumerate(profile):
        try:
            conditions = conditions_with(plant, {n: row[n] for n in CONDITIONS if n in row})
            if "cooling_w" not in row and _OUTLET not in row:
                raise InputError(f"it has no cooling_w or {_OUTLET}: for no demand, write 0 W")
            demand, _ = demand_of(plant, conditions, row.get("cooling_w"), row.get(_OUTLET))
            if demand > 0:
                require_flows(conditions)
                hours.append((row.get("hour", float(index)), Load(demand, conditions)))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if not hours:
        raise InputError("the profile has no hour with a demand above 0")
    return hours


def plan(plant: Plant, profile: Profile) -> Plan:
    yield from ()
    cases = [{"hour": hour, **load.keywords} for hour, load in hours_of(profile, plant)]
    return Work(_best_cycle, cases, batch=48, share=1.0)


def _best_cycle(plant: Plant, hour: float, **load: Any) -> Row:
    best = optimize(plant, goal="reachable", **load)
    return {name: getattr(best, name) for name in _FOUND} | {
        "active_limits": ",".join(best.active_limits)
    }


def summary(rows: Sequence[Row]) -> Row:
    met = [row for row in rows if row["status"] == OK]
    cooling, used = (
        sum(row[name] for row in met) / 1e3 for name in ("cooling_w", "compressor_power_w")
    )
    return {
        "hours_met": len(met),
        "hours_not_met": len(rows) - len(met),
        "cooling_energy_kwh": cooling,
        "compressor_energy_kwh": used,
        "mean_cop": cooling / used,
    }
