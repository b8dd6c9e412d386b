"""Pictures of a sweep's rows."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from .._parallel.work import Row
from .._studies.sweeps import COMPARED, CORNERS, USUAL
from ..core.fluids import library
from ..core.plants.plant import Plant, duty_of
from ..core.signals import significant
from .plots import COLOURS, panels
from .plots import label as axis_label


def draw_sweep(plant: Plant, rows: Sequence[Row]) -> Figure:
    """Draw the best cycle's signals against the demand, beside those at the least superheat."""
    duty = duty_of(plant)
    shown = (duty.cop, *COMPARED[1:])
    figure, axes = panels(
        shown, axis_label(duty.heat), f"{plant.name}: the best cycle for each demand"
    )
    series = (("optimum", "", "-"), ("least superheat", USUAL, "--"))
    for colour, (label, prefix, dashes) in zip(COLOURS, series, strict=False):
        found = [row for row in rows if row[prefix + "cop"] is not None]
        for name in shown:
            demands, values = ([row[key] for row in found] for key in (duty.heat, prefix + name))
            # A signal that lies on a limit would else get an axis that shows the solver's round-off.
            values = [significant(each, 7) for each in values]
            axes[name].plot(demands, values, dashes, color=colour, label=label)
    axes[duty.cop].legend(fontsize=9)
    return figure


def draw_cycles(plant: Plant, cycles: Mapping[str, Row]) -> Figure:
    """Draw cycles on a log p-h diagram."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    pressures, bubble, dew = library.refrigerant(plant.refrigerant).dome()
    for enthalpies, label in ((bubble, "saturation"), (dew, None)):
        axes.plot(enthalpies / 1e3, pressures / 1e5, color="0.5", linewidth=1, label=label)
    for colour, (label, cycle) in zip(COLOURS, cycles.items(), strict=False):
        liquid, *ends = (cycle[name] for name in CORNERS)
        low, high = cycle["evaporator_pressure_bara"], cycle["condenser_pressure_bara"]
        axes.plot(
            [liquid, *ends, liquid, liquid], [low, low, high, high, low], color=colour, label=label
        )
    lowest = min(cycle["evaporator_pressure_bara"] for cycle in cycles.values())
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


def some_cycles(rows: Sequence[Row], heat: str = "cooling_w") -> dict[str, Row]:
    """Pick a low, a middling and the highest demand of a sweep, each under its label."""
    chosen = (rows[round(part * (len(rows) - 1))] for part in (0.25, 0.6, 1))
    return {f"{row[heat]:.0f} W": row for row in chosen}
