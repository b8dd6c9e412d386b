"""A plan, and its picture."""

import os
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .._runs.csv_files import write_csv
from ..core.errors import InputError
from ..core.planning.forecast import PRICE, ForecastLike, read_forecast
from ..core.planning.plan import Plan, cheapest_plan, workings_of
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .plots import COLOURS, GUIDE, along_time, save


def plan(
    forecast: ForecastLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    load_c: float,
    out: str | os.PathLike[str] | None = None,
) -> Plan:
    """The cheapest course of the load's temperature, from `load_c` now, within `[limits] load_c`.

    `forecast` is a file, or each column as a list. With `out`, plan.csv and plan.png go into that folder.
    """
    found = cheapest_plan(read_forecast(forecast), load_plant(plant), load_c)
    if out is not None:
        table = Path(out, "plan.csv")
        if isinstance(forecast, str | os.PathLike) and table.resolve() == Path(forecast).resolve():
            raise InputError(
                f"the plan would replace the forecast {forecast}: choose another folder"
            )
        write_csv(table, map(asdict, found.steps))
        save(draw_plan(found), Path(out, "plan.png"))
    return found


def draw_plan(found: Plan) -> Figure:
    work = workings_of(found)
    forecast, has_prices = work.forecast, PRICE in work.forecast.columns
    figure = Figure(figsize=(9, 6.5 if has_prices else 5), layout="constrained")
    load, power, *others = figure.subplots(3 if has_prices else 2, sharex=True)
    seconds = forecast.times[0] + np.append(0, np.cumsum(forecast.durations))
    edges = along_time(load, forecast.calendar, seconds)
    load.stairs(
        work.band_c[1], edges, baseline=work.band_c[0], fill=True, color="0.92", label="the band"
    )
    load.plot(
        edges, np.append(work.first_c, work.baseline.load_c), label="holding its edge", **GUIDE
    )
    load.plot(
        edges, np.append(work.first_c, work.course.load_c), color=COLOURS[0], label="the plan"
    )
    load.set(ylabel="Load (°C)")
    power.stairs(work.course.powers / 1e3, edges, fill=True, color=COLOURS[0], alpha=0.6)
    power.stairs(work.baseline.powers / 1e3, edges, baseline=None, **GUIDE)
    power.set(ylabel="Mean power (kW)")
    for price in others:
        price.stairs(forecast.columns[PRICE], edges, baseline=None, color=COLOURS[1])
        price.set(ylabel="Price of a kWh")
    figure.axes[-1].set(xlabel="" if forecast.calendar.dated else "Hours")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
