"""Pictures of runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._runs.kpis import cop_in, duty_in
from .._runs.run import Run
from ..core.plants.flows import FLOW_PCT
from .plots import COLOURS, GUIDE, panels, save

if TYPE_CHECKING:
    from .._runs.day_loop import DayResult
    from .._runs.fmu_loop import LoopResult

PANELS = (
    "evaporator_secondary_out_c",
    "cop",
    "compressor_speed_hz",
    "valve_opening_pct",
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "superheat_k",
    "subcooling_k",
)
_DASHES = ("-", "--", "-.", ":", "-")  # so that runs which coincide both show
_WHO = {
    "service": "The service controls the plant's FMU over HTTP",
    "local": "Local controllers run the plant's FMU",
    "supervised": "The service supervises local controllers over HTTP",
}
_LEAST_SPAN = {"subcooling_k": 0.5, "superheat_k": 0.5}  # K, so that round-off is not blown up


def draw_runs(
    runs: Mapping[str, Run], title: str, names: Sequence[str] = PANELS
) -> tuple[Figure, dict[str, Axes]]:
    """Draw runs over each other, with a panel for each signal. Also gives the panels by name."""
    figure, axes = panels(names, "Time (min)", title)
    for colour, (run_name, run) in zip(COLOURS, runs.items(), strict=False):
        for name in names:
            held = "steps-post" if name in ("compressor_speed_hz", "valve_opening_pct") else None
            line: dict[str, Any] = {"color": colour, "drawstyle": held, "label": run_name}
            line["linestyle"] = _DASHES[COLOURS.index(colour)]
            axes[name].plot(run.time_s / 60, getattr(run, name), **line)
    for name in _LEAST_SPAN.keys() & axes.keys():
        low, high = axes[name].get_ylim()
        if high - low < _LEAST_SPAN[name]:
            axes[name].set_ylim(low - 0.02, low + _LEAST_SPAN[name])
    if len(runs) > 1:
        axes[names[0]].legend(fontsize=9)
    return figure, axes


def plot_run(run: Run, title: str, path: Path) -> None:
    save(draw_runs({"": run}, title)[0], path)


def _draw_readings(run: Run, axes: Mapping[str, Axes]) -> None:
    """What the controller saw and what it told the valve, under the true values."""
    style: dict[str, Any] = {"color": COLOURS[4], "linewidth": 0.8, "zorder": 1.9}
    for name, each in axes.items():
        for prefix, words in (("measured_", "reading"), ("commanded_", "command")):
            if hasattr(run, prefix + name):
                each.lines[0].set_label("true")
                values = getattr(run, prefix + name)
                each.step(run.time_s / 60, values, where="post", label=words, **style)
                each.legend(fontsize=9)


def plot_loop(result: "LoopResult", path: Path) -> None:
    """Save a picture of a closed loop, with its setpoint, its readings and the best COP."""
    run = result.run
    site = "its own" if result.site == "file" else f"the {result.site}"
    title = f"{_WHO[result.control]}, behind {site} site"
    duty, judged = duty_in(run), cop_in(run)
    shown = [n for n in (duty.outlet, judged, *PANELS[2:-1], "charge_kg") if hasattr(run, n)]
    moved = [
        name for name in FLOW_PCT.values() if hasattr(run, name) and np.ptp(getattr(run, name))
    ]
    if moved and hasattr(run, "total_power_w"):
        shown += [*moved, "total_power_w"]
    figure, axes = draw_runs({"": run}, title, shown)
    if result.site != "ideal":
        _draw_readings(run, axes)
    closed = run.time_s >= result.closed_at_s
    minutes, outlet = run.time_s[closed] / 60, axes[duty.outlet]
    outlet.plot(minutes, getattr(run, f"setpoint_{duty.outlet}")[closed], label="setpoint", **GUIDE)
    outlet.legend(fontsize=9, loc="upper right" if duty.sign > 0 else "lower right", ncols=3)
    if cop := axes.get(judged):
        cop.axhline(getattr(result, f"global_{judged}"), label="with the best charge", **GUIDE)
        cop.legend(fontsize=9, loc="lower right")
    if charge := axes.get("charge_kg"):
        charge.lines[0].set_label("true")
        charge.axhline(result.global_charge_kg, label="best charge", **GUIDE)
        if result.control != "local":
            estimates = run.estimated_charge_kg[closed]
            charge.plot(minutes, estimates, color=COLOURS[1], label="estimate")
        charge.legend(fontsize=9, loc="center right")
    if result.closed_at_s:
        for each in axes.values():
            each.axvspan(0, result.closed_at_s / 60, color="0.5", alpha=0.1, linewidth=0)
        speed = axes["compressor_speed_hz"]
        speed.text(0.03, 0.5, "open loop", transform=speed.transAxes, color="0.35", fontsize=8)
    save(figure, path)


def plot_day(result: "DayResult", path: Path) -> None:
    """Save a picture of a load that the service and an ordinary controller each held."""
    runs = {
        f"coldloop, {result.kpis.energy_kwh:.3g} kWh": result.run,
        f"ordinary, {result.ordinary_kpis.energy_kwh:.3g} kWh": result.ordinary_run,
    }
    shown = ("load_c", "total_power_w", "compressor_speed_hz", "superheat_k")
    figure, axes = draw_runs(runs, "The service holds the load of the plant's FMU", shown)
    axes["load_c"].axhspan(*result.band_c, color="0.5", alpha=0.12, linewidth=0)
    axes["load_c"].get_legend().remove()  # type: ignore[union-attr]
    figure.legend(axes["load_c"].lines, runs, loc="outside lower center", ncols=2, fontsize=9)
    save(figure, path)
