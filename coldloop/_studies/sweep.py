"""The optimum over all feasible demands, beside the practice of holding the least superheat."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from .._plots import COLOURS, panels
from .._run import Progress
from ..core.errors import InfeasibleError
from ..core.fluids import library
from ..core.optimisation.optimum import Optimum, demand_range, optimize
from ..core.plant import Plant
from ..core.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.signals import Signal

_POINTS = Signal("points", "Number of demands", 2, 10_000, whole=True)
_SHOWN = (
    "cop",
    "superheat_k",
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "compressor_speed_hz",
    "valve_opening_pct",
    "refrigerant_flow_kg_s",
    "charge_kg",
)


@dataclass(frozen=True)
class SweepPoint:
    optimum: Optimum
    least_superheat: Optimum | None
    """The best cycle with superheat on its lower limit. None if none meets this demand."""
    saving_w: float | None


def sweep(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    points: int = 25,
    progress: Progress | None = None,
    **conditions: float,
) -> list[SweepPoint]:
    """From the least feasible demand to the greatest. Both cycles have the charge that suits them."""
    plant = load_plant(plant)
    least = (plant.limits.superheat_k or (0.0,))[0]
    pinned = plant.changed({"limits.superheat_k": (least, least + 1e-3)})
    ends = demand_range(plant, plant._conditions_with(conditions), charge_is_free=True)
    found: list[SweepPoint] = []
    given = plant._given_conditions(conditions)
    for demand in np.linspace(*ends, int(_POINTS.check(points))).tolist():
        best = optimize(plant, cooling_w=demand, **given)
        try:
            usual = optimize(pinned, cooling_w=demand, **given)
            saving = round(usual.compressor_power_w - best.compressor_power_w, 3) + 0.0
            found.append(SweepPoint(best, usual, saving))
        except InfeasibleError:
            found.append(SweepPoint(best, None, None))
        if progress:
            progress(len(found) / points)
    return found


def sweep_rows(points: list[SweepPoint]) -> list[dict[str, object]]:
    return [
        {
            name: getattr(point.optimum, name)
            for name in ("cooling_w", *_SHOWN, "compressor_power_w")
        }
        | {
            "least_superheat_cop": point.least_superheat and point.least_superheat.cop,
            "saving_w": point.saving_w,
            "active_limits": ",".join(point.optimum.active_limits),
        }
        for point in points
    ]


def draw_sweep(plant: Plant, points: list[SweepPoint]) -> Figure:
    figure, axes = panels(_SHOWN, "Cooling (W)", f"{plant.name}: the best cycle for each demand")
    series = {
        "optimum": [point.optimum for point in points],
        "least superheat": [point.least_superheat for point in points if point.least_superheat],
    }
    for colour, dashes, (label, cycles) in zip(COLOURS, ("-", "--"), series.items(), strict=False):
        for name in _SHOWN:
            values = [getattr(cycle, name) for cycle in cycles]
            axes[name].plot(
                [c.cooling_w for c in cycles], values, dashes, color=colour, label=label
            )
    axes["cop"].legend(fontsize=9)
    return figure


def draw_cycles(plant: Plant, cycles: dict[str, Optimum]) -> Figure:
    """On a log p-h diagram."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    pressures, bubble, dew = library.refrigerant(plant.refrigerant).dome()
    for enthalpies in (bubble, dew):
        axes.plot(enthalpies / 1e3, pressures / 1e5, color="0.5", linewidth=1)
    for colour, (label, cycle) in zip(COLOURS, cycles.items(), strict=False):
        liquid, low = cycle.condenser_outlet_enthalpy_kj_kg, cycle.evaporator_pressure_bara
        ends = [cycle.evaporator_outlet_enthalpy_kj_kg, cycle.condenser_inlet_enthalpy_kj_kg]
        high = cycle.condenser_pressure_bara
        axes.plot(
            [liquid, *ends, liquid, liquid], [low, low, high, high, low], color=colour, label=label
        )
    lowest = min(cycle.evaporator_pressure_bara for cycle in cycles.values())
    axes.set(
        yscale="log",
        xlabel="Enthalpy (kJ/kg)",
        ylabel="Pressure (bar abs)",
        ylim=(lowest / 2, None),
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_title(f"{plant.name}, {plant.refrigerant}", parse_math=False)
    axes.grid(color="0.92", which="both")
    axes.legend(loc="upper left")
    return figure


def some_cycles(points: list[SweepPoint]) -> dict[str, Optimum]:
    chosen = (points[round(part * (len(points) - 1))].optimum for part in (0.25, 0.6, 1))
    return {f"{cycle.cooling_w:.0f} W": cycle for cycle in chosen}
