"""A year of real weather, and its page."""

import calendar
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..core.errors import InputError
from ..core.planning.forecast import COLUMNS, PRICE
from ..core.planning.weather import hourly_prices, read_weather
from ..core.planning.year import Year, whole_year
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .page import Report
from .plots import COLOURS

PAGE = "year.html"
_TITLES = {
    "fixed_head": "a fixed head",
    "good_practice": "good practice",
    "coldloop": "coldloop",
    "with_a_plan": "coldloop with a plan",
}
_MONTHLY = {"energy_kwh": "Energy (kWh)", "cost": "Cost", "starts": "Starts"}


def year(
    weather: str | os.PathLike[str],
    plant: PlantLike = DEFAULT_PLANT,
    *,
    prices: str | os.PathLike[str] | None = None,
    price_per_kwh: float | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Year:
    """Run a plant and its `[load]` through an EPW file's year, under four policies.

    `prices` is a file of `time` and `price_per_kwh`. With `out`, a page goes into that folder.
    """
    plant, hours = load_plant(plant), read_weather(Path(weather))
    if prices is not None and price_per_kwh is not None:
        raise InputError("give either prices or price_per_kwh, and not both")
    if prices is not None:
        hours = hours._replace(
            columns={**hours.columns, PRICE: hourly_prices(Path(prices), len(hours.times))}
        )
    if price_per_kwh is not None:
        flat = np.full(len(hours.times), COLUMNS[PRICE].check(price_per_kwh))
        hours = hours._replace(columns={**hours.columns, PRICE: flat})
    found = whole_year(plant, hours, progress or (lambda _: None))
    if out is not None:
        _write(found, plant.name, Path(out, PAGE))
    return found


def total_rows(found: Year) -> list[dict[str, object]]:
    return [
        {
            "policy": _TITLES[name],
            "kWh": round(each.energy_kwh),
            "cost": None if each.cost is None else round(each.cost),
            "seasonal COP": round(each.heat_kwh / each.energy_kwh, 2) if each.energy_kwh else None,
            "starts": round(each.starts),
            "hours short": each.hours_short,
        }
        for name, each in found.policies.items()
    ]


def _write(found: Year, name: str, path: Path) -> None:
    report = Report(f"A year of {name}")
    held = f"The load is held at {found.setpoint_c:g} °C, or planned within its band."
    report.section("In short", " ".join([f"All {found.hours:,} hours count. {held}", *found.notes]))
    report.table("year_totals", total_rows(found))
    report.picture(_draw(found), "Energy, cost and starts in each month, under each policy")
    rows = [
        {"month": month + 1, "policy": policy}
        | {key: values[month] for key in _MONTHLY if (values := getattr(each, f"monthly_{key}"))}
        for month in range(12)
        for policy, each in found.policies.items()
    ]
    report.data("year_months", rows)
    report.write(path)


def _draw(found: Year) -> Figure:
    keys = [key for key in _MONTHLY if getattr(found.policies["coldloop"], key) is not None]
    figure = Figure(figsize=(9, 0.6 + 2.2 * len(keys)), layout="constrained")
    for key, axes in zip(keys, figure.subplots(len(keys), sharex=True), strict=True):
        for place, (name, each) in enumerate(found.policies.items()):
            colour, label = (COLOURS[1], COLOURS[4], COLOURS[0], COLOURS[2])[place], _TITLES[name]
            at = np.arange(12) + 0.21 * (place - 1.5)
            axes.bar(
                at,
                getattr(each, f"monthly_{key}"),
                0.2,
                color=colour,
                label=label if key == keys[0] else None,
            )
        axes.set(ylabel=_MONTHLY[key])
        axes.set_xticks(range(12), calendar.month_abbr[1:])
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
