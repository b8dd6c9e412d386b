"""An audit, and its page for the plant's owner."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..core.audit.auditor import Audit, Trends, examine, trends_of
from ..core.audit.findings import WORDING, Finding, plain
from ..core.audit.meters import EASIER_FLOW
from ..core.logs.series import LogLike
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.signals import error_unit
from ..core.tables.times import DAY, HOUR
from .page import Report
from .plots import COLOURS, GUIDE, along_time, panels

PAGE = "audit.html"
_METER_TITLES = {
    "seasonal_cop": "Seasonal COP, as metered",
    "file_cop": "COP by the plant's file or sheet, in the same hours",
    "carnot_cop": "Carnot's COP, which no machine can pass",
    "starts": "Starts",
    "standby_pct": "Standby, %",
    "hot_water_pct": "Hot water, %",
    "backup_heater_pct": "Backup heater, %",
    "defrost_pct": "Defrosts, %",
    "easier_flow_saving_pct": f"Saved by a flow temperature {EASIER_FLOW:g} K nearer the outdoor one, %",
}
_BARS = ((3 * DAY, HOUR, "hour"), (90 * DAY, DAY, "day"), (np.inf, 7 * DAY, "week"))


def audit(
    log: LogLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    columns: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Audit:
    """Compare a log with its plant's file. With `out`, a page for the owner goes into that folder."""
    plant = load_plant(plant)
    result = examine(log, plant, columns, progress or (lambda _: None))
    if out is not None:
        _write(result, plant.name, Path(out, PAGE))
    return result


def summary(result: Audit) -> str:
    """The energy used and the least that would have done, in two sentences."""
    spare = result.energy_kwh - result.best_energy_kwh
    return (
        f"In {result.hours:,.0f} hours the plant used {result.energy_kwh:,.1f} kWh. With no fault and "
        f"the best settings, {result.best_energy_kwh:,.1f} kWh would have done the same work: "
        f"{spare / result.energy_kwh:.1%} less."
    )


def finding_rows(result: Audit) -> list[dict[str, object]]:
    """A table's row for each finding: what it is, when, and what it cost."""
    trends = trends_of(result)
    words = trends.log.calendar.words
    return [
        {
            "finding": _title(each),
            "since": words(start),
            "until": "the end" if each.until is None else words(end),
            "cost, %": round(each.cost_pct, 1),
            "cost, kWh": round(each.cost_kwh, 1),
            "column": trends.log.headers.get(each.signal, ""),
        }
        for each, (start, end) in zip(result.findings, trends.spans, strict=True)
    ]


def meter_rows(result: Audit) -> list[dict[str, object]]:
    """A table's row for each figure that the meters show."""
    figures = vars(result.meters) if result.meters else {}
    return [
        {"figure": _METER_TITLES[name], "value": round(value, 2)}
        for name, value in figures.items()
        if value is not None
    ]


def _title(finding: Finding) -> str:
    title = WORDING[finding.cause].title
    return f"{title}: {finding.signal}" if finding.signal else title


def _write(result: Audit, name: str, path: Path) -> None:
    report = Report(f"Energy audit of {name}")
    trends = trends_of(result)
    rows = finding_rows(result)
    report.section("In short", summary(result))
    lasting = [each for each in result.findings if each.until is None]
    first = f"{WORDING[lasting[0].cause].title}. {lasting[0].advice}" if lasting else ""
    report.section(
        "What to do first", first or "Nothing: the log ends with no fault and no poor setting."
    )
    if result.meters:
        report.section("What the meters show", "Each share is of all the electricity.")
        report.table("audit_meters", meter_rows(result))
    if rows:
        report.section(
            "Findings", "Each cost is a share of the energy that was used while the finding lasted."
        )
        report.table("audit_findings", rows)
    for number, (each, row) in enumerate(zip(result.findings, rows, strict=True), start=1):
        report.section(
            f"{number}. {row['finding']}", f"Since {row['since']}. {each.evidence} {each.advice}"
        )
    report.section("Energy", "The orange part is what faults and settings cost.")
    report.picture(_draw_energy(trends), "The energy used, and the least that would have done")
    if trends.symptoms:
        report.section(
            "Trends",
            "Each reading against a sound plant's, at the same load and "
            "weather. A sound plant stays near zero. Dashed lines mark where findings begin.",
        )
        report.picture(_draw_differences(trends), "Each reading against a sound plant's, over time")
    report.section("The data", " ".join(result.notes) or "Every row and column was used.")
    report.write(path)


def _draw_energy(trends: Trends) -> Figure:
    times = trends.log.times
    width, word = next(each[1:] for each in _BARS if times[-1] - times[0] < each[0])
    bins = (times // width - times[0] // width).astype(int)
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots()
    edges = along_time(
        axes, trends.log.calendar, width * (times[0] // width + np.arange(bins[-1] + 2))
    )
    for energy, colour, name in (
        (trends.used_kwh, 1, "used"),
        (trends.best_kwh, 0, "would have done"),
    ):
        axes.stairs(np.bincount(bins, energy), edges, fill=True, color=COLOURS[colour], label=name)
    axes.set(ylabel=f"kWh in each {word}", xlabel="" if trends.log.calendar.dated else "Hours")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _draw_differences(trends: Trends) -> Figure:
    names = list(trends.symptoms)
    figure, by_name = panels(names, "" if trends.log.calendar.dated else "Hours", "")
    for name, axes in by_name.items():
        at = along_time(
            axes, trends.log.calendar, np.r_[trends.times, [start for start, _ in trends.spans]]
        )
        axes.axhline(0, color="0.6", linewidth=1)
        difference = trends.symptoms[name]
        axes.plot(at[: len(difference)], difference, ".", color=COLOURS[0], markersize=4)
        for start in at[len(difference) :]:
            axes.axvline(start, **GUIDE)
        unit = error_unit(name)
        axes.set_title(f"{plain(name).capitalize()}, difference ({unit})", loc="left", fontsize=10)
    return figure
