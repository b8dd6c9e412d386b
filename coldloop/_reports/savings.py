"""A saving, and its page for the plant's owner."""

import os
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from matplotlib.figure import Figure

from ..core.audit.savings import Savings, days_of, measure_savings
from ..core.logs.series import LogLike
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .page import Report
from .plots import COLOURS, GUIDE, along_time

PAGE = "savings.html"


def savings(
    log: LogLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    since: str | float | datetime,
    columns: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Savings:
    """What a change on that date saved, for the same loads and weather. `out` is its page's folder."""
    plant = load_plant(plant)
    result = measure_savings(log, plant, since, columns, progress or (lambda _: None))
    if out is not None:
        _write(result, plant.name, Path(out, PAGE))
    return result


def verdict(result: Savings) -> tuple[str, str]:
    """A headline, and its grounds."""
    way = "less" if result.saving_kwh >= 0 else "more"
    grounds = (
        f"Since the change the plant has used {result.energy_kwh:,.1f} kWh. That is "
        f"{abs(result.saving_kwh):,.1f} kWh {way} than it used to need for the same loads and weather. "
        f"With 90 % confidence, the saving lies between {result.saving_low_pct:z.1f} and "
        f"{result.saving_high_pct:z.1f} %."
    )
    if result.doubts:
        return "The log cannot tell", " ".join([*result.doubts, grounds])
    if result.saving_low_pct > 0:
        return f"The change saved {result.saving_pct:.1f} %", grounds
    if result.saving_high_pct < 0:
        return f"The plant now takes {-result.saving_pct:.1f} % more", grounds
    return "The log shows no saving", grounds


def _write(result: Savings, name: str, path: Path) -> None:
    days = days_of(result)
    report = Report(f"What {name} has saved since {days.calendar.words(days.since)}")
    report.section(*verdict(result))
    report.picture(_draw(result), "The metered power, and what the plant used to need")
    report.section(
        "How this was found",
        "A model of the plant was fitted to the time before the change, and then given the loads and the "
        "weather after it. That is option B of the IPMVP. On each day before, as predicted without that "
        f"day, its CV(RMSE) is {result.cv_rmse_pct:.1f} % and its NMBE {result.nmbe_pct:z.1f} %. "
        "The interval allows for one day's error being like the next one's, as ASHRAE Guideline 14 "
        "does. Anything else that changed at the same time is counted too, and a change in the heat "
        "that is needed is not.",
    )
    rows = [
        {"time": days.calendar.moment(time), "metered_w": metered, "baseline_w": baseline}
        for time, metered, baseline in zip(
            days.times.tolist(), days.metered.tolist(), days.baseline.tolist(), strict=True
        )
    ]
    report.data("savings_days", rows)
    report.section("The data", " ".join(result.notes) or "Every row and column was used.")
    report.write(path)


def _draw(result: Savings) -> Figure:
    days, figure = days_of(result), Figure(figsize=(8, 3.5), layout="constrained")
    axes = figure.subplots()
    at = along_time(axes, days.calendar, days.times)
    axes.plot(at, days.baseline / 1e3, color=COLOURS[1], label="what it used to need")
    axes.plot(at, days.metered / 1e3, ".-", color=COLOURS[0], label="metered")
    axes.axvline(float(along_time(axes, days.calendar, days.since)), label="the change", **GUIDE)
    axes.set(ylabel="Mean power (kW)", ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
