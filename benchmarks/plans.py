"""Plans, and years. From the root:

python -m benchmarks.plans programs|speed
python -m benchmarks.plans week PLANT [DAYS]
python -m benchmarks.plans years|days FOLDER     with chicago.epw and prices.csv, from BOPTEST
python -m benchmarks.plans house HOUSE.csv

None of those files is part of this repository.
"""

import logging
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import coldloop
from coldloop._reports.year import total_rows
from coldloop.core.calibration.load_fit import fit_load, hourly_means
from coldloop.core.logs.reading import read_log
from coldloop.core.planning.course import Planner
from coldloop.core.planning.policies import OPTIMUM, Policy, Running
from coldloop.core.planning.power_map import PowerMap, power_map_of
from coldloop.core.planning.weather import read_weather
from coldloop.core.planning.year import thermostat_band
from coldloop.core.plants.load import usual_gains
from validation.trials import plans

from .meters import DAY, NAMEPLATES, columns_of
from .work import head, row

BUILT_IN = ("walk-in", "tank-chiller", "house")
SAMPLE_DAYS = {"walk-in": (130, 200), "tank-chiller": (170,), "house": (300,)}  # of the year
CONSTANT_COP = 3.0
RUNS = ("holding the edge", "the plan", "a plan with a constant COP")


def programs(count="30"):
    found = []
    for seed in range(int(count)):
        plant, forecast, first = plans.draw(seed)
        ours = coldloop.plan(forecast, plant, load_c=first)
        found.append(
            (
                ours.cost / plans.dynamic_programs_cost(plant, forecast, first) - 1,
                ours.cost / ours.baseline_cost - 1,
            )
        )
    (least, _), (most, worst) = np.min(found, axis=0), np.max(found, axis=0)
    print(
        f"Against the dynamic program, {least:+.1%} to {most:+.1%}.",
        f"Against the baseline, at most {worst:+.1%}.",
    )


def speed():
    head("quarter hours", "s, once warm")
    for count in (192, 1920, 9600):
        hours = np.arange(count) / 4
        forecast = {
            "time": plans.HOUR * hours,
            "outdoor_c": 22 + 5 * np.sin(hours / 4),
            "price_per_kwh": plans.three_rates(hours),
        }
        times = []
        for _ in range(3 if count < 2000 else 1):
            began = time.perf_counter()
            coldloop.plan(forecast, "cold-store", load_c=3)
            times.append(time.perf_counter() - began)
        row(count, f"{min(times):.2f}")


def _followed(name, days, kind):
    case = plans.week(name, days)
    constant = Policy(OPTIMUM.most_heat, lambda _, heat, __: Running(heat / CONSTANT_COP, 0))
    power_map = PowerMap(case.model, constant) if kind == RUNS[2] else power_map_of(case.model)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("coldloop.core.planning.follower.power_map_of", lambda _: power_map),
    ):
        return plans.followed(case, folder, 24 * days, plans=kind != RUNS[0])


def week(name, days="7"):
    case, hours = plans.week(name, int(days)), 24 * int(days)
    told = {key: values[:hours] for key, values in case.forecast.items()}
    planned = coldloop.plan(told, case.model, load_c=case.setpoint)
    expected = planned.baseline_cost - planned.cost
    print(
        f"{name}: the plan expects to save {expected:.2f}, or {expected / planned.baseline_cost:.1%}."
    )
    head(
        "",
        "cost",
        "saves",
        "of what was planned",
        "kWh",
        "K outside the band",
        "starts",
        "broken timers",
    )
    held = _followed(name, int(days), RUNS[0])
    for kind in RUNS:
        each = held if kind == RUNS[0] else _followed(name, int(days), kind)
        saved = held.cost - each.cost
        savings = f"{saved / held.cost:.1%}", f"{saved / expected:.0%}"
        row(
            kind,
            f"{each.cost:.2f}",
            *savings,
            f"{each.energy_kwh:.0f}",
            f"{each.worst_miss:+.2f}",
            each.starts,
            each.broken_timers,
        )


def years(folder, *names):
    for name in names or (*BUILT_IN, "cold-store"):
        began = time.perf_counter()
        found = coldloop.year(
            Path(folder, "chicago.epw"), name, prices=Path(folder, "prices.csv"), out=f"out/{name}"
        )
        print(f"\n{name}, in {time.perf_counter() - began:.0f} s")
        head(*total_rows(found)[0])
        for each in total_rows(found):
            row(*each.values())


def days(folder):
    """The year's COP on a day, beside that of the plant's own file in closed loop. Its air is dry."""
    year = read_weather(Path(folder, "chicago.epw"))
    head("plant", "day", "kWh in the year", "in closed loop, for the same heat")
    for name, chosen in SAMPLE_DAYS.items():
        plant = replace(coldloop.load_plant(name), frost=None)
        for day in chosen:
            weather, setpoint = thermostat_band(plant, year.only(slice(24 * day, 24 * day + 24)))
            course = Planner(plant, power_map_of(plant), weather, setpoint).baseline()
            columns = {"time": weather.starts} | {
                key: weather.columns[key] for key in ("outdoor_c", "solar_w_m2")
            }
            decide = plans.controller_of(plant)
            run = plans.run(
                plant, plant, columns, setpoint, decide, {"setpoint_load_c": setpoint}, 24
            )
            same_heat = run.energy_kwh * course.heats.sum() / 1e3 / run.heat_kwh
            row(name, day, f"{course.energies_kwh.sum():.2f}", f"{same_heat:.2f}")


def house(path):
    """Each day's heat, by a load and by a line in the outdoor temperature, both fitted to the others."""
    start = coldloop.new_plant(**NAMEPLATES["house"])
    log = read_log(path, start, columns_of("house"))
    names = ("heating_w", "load_c", "outdoor_c", "solar_w_m2")
    heat, indoor, outdoor, sun = (hourly_means(log, log.columns[name]) for name in names)
    times = log.times[0] + plans.HOUR * np.arange(len(heat))
    errors = []
    for day in np.unique(times // DAY):
        is_out = times // DAY == day
        hidden = np.where(log.times // DAY == day, np.nan, log.columns["heating_w"])
        load = fit_load(start, replace(log, columns={**log.columns, "heating_w": hidden})).load
        stored = load.heat_capacity_j_k * np.gradient(indoor, plans.HOUR)
        ours = (
            load.loss_w_k * (indoor - outdoor)
            - usual_gains(load, times)
            - load.solar_aperture_m2 * sun
            + stored
        )
        line = np.polyval(np.polyfit(outdoor[~is_out], heat[~is_out], 1), outdoor)
        errors.append([(np.maximum(each, 0) - heat)[is_out].mean() for each in (ours, line)])
    ours, line = np.abs(errors).mean(axis=0) / heat.mean()
    print(
        f"A day's heat is {ours:.1%} of the mean off, and by the line {line:.1%}.",
        fit_load(start, log).load,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    trial, *arguments = sys.argv[1:]
    trials = {each.__name__: each for each in (programs, speed, week, years, days, house)}
    trials[trial](*arguments)
