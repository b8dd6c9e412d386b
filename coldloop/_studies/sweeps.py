"""The optimum over all feasible demands, beside the practice of holding the least superheat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._parallel.work import OK, Plan, Row, Work
from .._runs.run import Progress
from ..core.errors import InfeasibleError
from ..core.optimisation.optimum import demand_range, optimum_at
from ..core.optimisation.problem import holding
from ..core.optimisation.result import Optimum
from ..core.optimisation.warm_starts import in_series
from ..core.plants.plant import Plant, conditions_with, duty_of, per_plant
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.plants.stages import is_thermostatic
from ..core.signals import Signal
from .profile import WITH_FANS, over_time

USUAL_POINTS = 25
POINTS = Signal("points", "Number of demands", 2, 10_000, whole=True)
COMPARED = (
    "cop",
    "superheat_k",
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "compressor_speed_hz",
    "valve_opening_pct",
    "refrigerant_flow_kg_s",
    "charge_kg",
)
USUAL = "least_superheat_"
CORNERS = tuple(
    f"{place}_enthalpy_kj_kg"
    for place in ("condenser_outlet", "evaporator_outlet", "condenser_inlet")
)
_OF_THE_BEST = ("cooling_w", *COMPARED, "compressor_power_w", *CORNERS)
_OF_BOTH = ("heating_w", "heating_cop", "run_fraction")
COLUMNS = (
    *_OF_THE_BEST,
    "active_limits",
    "saving_w",
    *(USUAL + name for name in COMPARED),
    *_OF_BOTH,
    USUAL + "heating_cop",
    *WITH_FANS,
)
TAKES = ("conditions", "points")


@dataclass(frozen=True)
class SweepPoint:
    """One demand's best cycle, and what that saves over holding the least superheat."""

    optimum: Optimum
    least_superheat: Optimum | None
    """The best cycle with superheat on its lower limit. None if none meets this demand."""
    saving_w: float | None


def sweep(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    points: int = USUAL_POINTS,
    progress: Progress | None = None,
    **conditions: float,
) -> list[SweepPoint]:
    """Find the optimum from the least feasible demand to the greatest.

    Both cycles of a point have the charge that suits them.
    """
    plant = load_plant(plant)
    found = []
    demands = np.linspace(*_ends(plant, **conditions), int(POINTS.check(points)))
    with in_series():
        for demand in demands.tolist():
            found.append(_point(plant, demand, **conditions))
            if progress:
                progress(len(found) / points)
    return found


def _ends(plant: Plant, **conditions: float) -> tuple[float, float]:
    return demand_range(
        plant, conditions_with(plant, conditions), charge_is_free=True, held=conditions
    )


@per_plant
def _with_least_superheat(plant: Plant) -> Plant:
    if is_thermostatic(plant):  # it has no other superheat to hold
        return plant
    return replace(plant, limits=holding(plant.limits, (plant.limits.superheat_k or (0.0,))[0]))


def _point(plant: Plant, heat: float, **conditions: Any) -> SweepPoint:
    best = optimum_at(plant, heat, **conditions)
    try:
        usual = optimum_at(_with_least_superheat(plant), heat, **conditions)
    except InfeasibleError:
        return SweepPoint(best, None, None)
    saving = usual.mean_power_w - best.mean_power_w
    return SweepPoint(best, usual, round(saving, 3) + 0.0)


def row_of(plant: Plant, point: SweepPoint) -> Row:
    best, usual = point.optimum, point.least_superheat
    return (
        {name: over_time(plant, best)[name] for name in (*_OF_THE_BEST, *_OF_BOTH, *WITH_FANS)}
        | {"active_limits": ",".join(best.active_limits), "saving_w": point.saving_w}
        | {USUAL + name: usual and getattr(usual, name) for name in (*COMPARED, "heating_cop")}
    )


def plan(plant: Plant, conditions: Mapping[str, float], points: int) -> Plan:
    """Plan one plant's study: find its range of demands, and then solve points across it."""
    (ends,) = yield Work(_ends, [conditions], batch=1, share=0.2)
    least, most = ends.needed()
    demands = np.linspace(least, most, points).tolist()
    return Work(
        _row, [{duty_of(plant).heat: each, **conditions} for each in demands], batch=13, share=0.8
    )


def _row(plant: Plant, **case: Any) -> Row:
    point = _point(plant, case.pop(duty_of(plant).heat), **case)
    return row_of(plant, point) | {"message": " ".join(point.optimum.warnings)}


def summary(rows: Sequence[Row]) -> Row:
    """One plant's range of demands, its best COP and its largest saving."""
    found = [row for row in rows if row["status"] == OK]
    best = max(found, key=lambda row: row["cop"])
    savings = [row["saving_w"] for row in found if row["saving_w"] is not None]
    return {
        "min_cooling_w": rows[0]["cooling_w"],
        "max_cooling_w": rows[-1]["cooling_w"],
        "best_cop": best["cop"],
        "best_cop_cooling_w": best["cooling_w"],
        "largest_saving_w": max(savings, default=None),
        "min_heating_w": rows[0]["heating_w"],
        "max_heating_w": rows[-1]["heating_w"],
        "best_heating_cop": max(row["heating_cop"] for row in found),
    }
