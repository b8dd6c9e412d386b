"""What ordinary practice would use for a load profile, beside the optimum."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._parallel.work import Row, Steps, Work
from ..core.errors import InfeasibleError
from ..core.optimisation.demand import demand_of
from ..core.optimisation.practice import (
    APPROACHES,
    HELD_SUPERHEAT,
    check_condensing,
    controls_head,
    design_condensing,
    least_energy_setting,
    ordinary_running,
    usual_superheat,
)
from ..core.plants.limits import FAN
from ..core.plants.plant import Plant, conditions_with, with_duty
from ..core.signals import Signal, conditions_in

POLICIES = {
    "fixed_head": "fixed_head_power_w",
    "floating_head": "floating_head_power_w",
    "optimum": "total_power_w",
}
"""Each with its column."""
SETTINGS = ("fixed_condensing_c", "floating_approach_k", "usual_superheat_k", "price_per_kwh")
PRICE = Signal("price_per_kwh", "In any currency", 0, 1e6)
_SAMPLED = 48  # hours on which a floating head is tuned


class Practice(NamedTuple):
    """What the user says of ordinary practice. None leaves a setting to its default."""

    superheat_k: float | None
    condensing_c: float | None
    price_per_kwh: float | None


def month_of(hour: float) -> int:
    """Hour 0 begins on 1 January, in a year of 365 days."""
    return (datetime(2001, 1, 1) + timedelta(hours=hour % 8760)).month


def tuned(plant: Plant, loads: Sequence[Row], practice: Practice) -> Steps[Row]:
    """Choose the SETTINGS. The floating head gets the one approach that takes the least energy."""
    superheat = practice.superheat_k
    fixed = practice.condensing_c
    approach = None
    low, high = plant.limits.superheat_k or (HELD_SUPERHEAT.low, HELD_SUPERHEAT.high)
    if superheat is None:
        superheat = usual_superheat(plant)
    replace(HELD_SUPERHEAT, low=low, high=high).check(superheat)
    if fixed is not None:
        check_condensing(plant, fixed)
    if controls_head(plant) and (free := [load for load in loads if FAN not in load]):
        places = np.unique(np.linspace(0, len(free) - 1, _SAMPLED).round().astype(int))
        cases = [{"superheat_k": superheat, **free[at]} for at in places]
        outcomes = yield Work(_by_approach, cases, batch=4, share=0.05)
        powers = np.array([each.needed() for each in outcomes], dtype=float)
        approach = APPROACHES[least_energy_setting(powers)]
        if fixed is None:
            (design,) = yield Work(_design, [{"superheat_k": superheat}], batch=1, share=0.0)
            fixed = design.needed()
    settings = fixed if approach else None, approach, superheat, practice.price_per_kwh
    return dict(zip(SETTINGS, settings, strict=True))


def _design(plant: Plant, superheat_k: float) -> float:
    try:
        return round(design_condensing(plant, superheat_k), 1)
    except InfeasibleError:
        raise InfeasibleError(
            f"no cycle has superheat_k = {superheat_k:g} in the plant file's conditions, so a fixed "
            "head pressure has no default: give condensing_c"
        ) from None


def _power(plant: Plant, load: Row, superheat: float, head: dict[str, float]) -> float | None:
    conditions = conditions_with(plant, conditions_in(load))
    demand = demand_of(plant, conditions, load)
    plant = with_duty(plant, demand.duty)
    moves = controls_head(plant) and FAN not in load
    running = ordinary_running(plant, conditions, demand, superheat, head if moves else {})
    return running.power if running else None


def _by_approach(plant: Plant, superheat_k: float, **load: Any) -> list[float | None]:
    return [_power(plant, load, superheat_k, {"condenser_approach_k": k}) for k in APPROACHES]


def ordinary_powers(plant: Plant, load: Row, settings: Row) -> Row:
    """The power that the fixed head and the floating head each take for one load.

    With no fan to move, both policies only hold their superheat.
    """
    fixed, approach, superheat, _ = (settings[name] for name in SETTINGS)
    if approach is None:
        powers = [_power(plant, load, superheat, {})] * 2
    else:
        heads = {"condensing_c": fixed}, {"condenser_approach_k": approach}
        powers = [_power(plant, load, superheat, head) for head in heads]
    return dict(zip(POLICIES.values(), powers, strict=False))


def compared(rows: Sequence[Row]) -> list[Row]:
    """The hours that every policy meets."""
    return [row for row in rows if all(row[column] is not None for column in POLICIES.values())]


def comparison(rows: Sequence[Row]) -> Row:
    """Each policy's energy, seasonal COP and cost. They are None if no hour can be compared."""
    hours, price = compared(rows), rows[0]["price_per_kwh"]
    useful = sum(row["system_cop"] * row["total_power_w"] for row in hours) / 1e3
    found: Row = {"hours_compared": len(hours)}
    for policy, column in POLICIES.items():
        energy = sum(row[column] for row in hours) / 1e3 or None
        found[f"{policy}_energy_kwh"] = energy
        found[f"{policy}_seasonal_cop"] = energy and useful / energy
        found[f"{policy}_cost"] = None if price is None else energy and price * energy
    return found | {name: rows[0][name] for name in SETTINGS[:-1]}
