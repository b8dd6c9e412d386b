"""Plants from meters alone. From the root:

python -m benchmarks.meters field FOLDER     altherma.csv and house.csv, which are not in this repository
python -m benchmarks.meters intervals|year
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import coldloop
from coldloop.core.logs.hours import hours_of
from coldloop.core.logs.reading import read_log
from validation.trials import meters
from validation.trials.sensors import write

from .work import head, row

DAY = 86400.0
FIRST_SEED = 100  # the method was tuned on lower ones
NAMEPLATES = {
    "altherma": {"refrigerant": "R32", "heating_w": 8e3, "evaporating_c": -3, "condensing_c": 40},
    "house": {
        "refrigerant": "R410A",
        "heating_w": 14e3,
        "evaporating_c": 0,
        "condensing_c": 35,
        "condenser_secondary": "air",
    },
}


def columns_of(name):
    return f"examples/{name}_columns.toml"


def held_out_days(start, log, folder):
    """Each day's error: by a plant that is fitted to all other days, and by a regression on those."""
    hours = hours_of(log, start)
    days, rows = hours.times // DAY, hours.rows(start)
    outdoor, indoor = hours.conditions.values()
    terms = np.column_stack([np.ones(len(days)), hours.heat, hours.heat * abs(indoor - outdoor)])
    errors = []
    for day in np.unique(days):
        others = {
            name: v[log.times // DAY != day]
            for name, v in log.columns.items()
            if name != "compressor_speed_hz"
        }
        path = write(
            {"time_s": log.times[log.times // DAY != day] - DAY * days[0]} | others,
            folder / "log.csv",
        )
        plant, is_out = coldloop.calibrate(path, start).plant, days == day
        points = coldloop.rate(
            meters.as_rows({n: v[is_out] for n, v in rows.items()}), plant
        ).points
        weights = np.sqrt(hours.durations[~is_out])
        line = np.linalg.lstsq(terms[~is_out] * weights[:, None], hours.power[~is_out] * weights)[0]
        predicted = np.array([[each.mean_power_w for each in points], terms[is_out] @ line])
        errors.append(
            predicted @ hours.durations[is_out] / (hours.power @ (hours.durations * is_out)) - 1
        )
    return np.array(errors)


def field(folder):
    head("log", "use", "days", "a day's error, mean", "the regression's")
    for name, nameplate in NAMEPLATES.items():
        start, path = coldloop.new_plant(**nameplate), Path(folder, f"{name}.csv")
        result = coldloop.calibrate(path, start, columns=columns_of(name))
        with tempfile.TemporaryDirectory() as scratch:
            errors = held_out_days(start, read_log(path, start, columns_of(name)), Path(scratch))
        means = (f"{each:.1%}" for each in np.abs(errors).mean(axis=0))
        row(name, result.plant.calibration.use, len(errors), *means)


def intervals(count="30", first=FIRST_SEED):
    """Each plant is judged at rows from the whole season, with heating curves that it has not seen."""
    found = {"a sheet": [], "a fortnight's meters": [], "both": []}
    for seed in range(int(first), int(first) + int(count)):
        pump, random = meters.draw(seed), np.random.default_rng(seed)
        by_sheet = coldloop.fit_sheet(meters.sheet(pump, random), refrigerant="R290").plant
        found["a sheet"].append(meters.coverage(pump, by_sheet, random, (-10, 12)))
        with tempfile.TemporaryDirectory() as folder:
            log = write(meters.meter_log(pump, random, days=14), Path(folder, "log.csv"))
            for name, start in (
                ("a fortnight's meters", meters.nameplate(pump)),
                ("both", by_sheet),
            ):
                plant = coldloop.calibrate(log, start).plant
                found[name].append(meters.coverage(pump, plant, random, (-10, 12)))
    head("fitted to", "90 % intervals that hold the COP", "its mean error")
    for name, each in found.items():
        row(name, *(f"{mean:.1%}" for mean in np.mean(each, axis=0)))


def year():
    """A row a minute. The refused log has its power shuffled among the days."""
    pump, random = meters.draw(0), np.random.default_rng(0)
    hourly = meters.meter_log(pump, random, days=365, mean_air=8)
    columns = {name: np.repeat(values, 60) for name, values in hourly.items()}
    columns = {
        name: values * (1 + 0.002 * random.standard_normal(len(values)))
        for name, values in columns.items()
    }
    columns["time_s"] = 60.0 * np.arange(len(columns["time_s"]))
    shuffled = random.permutation(columns[meters.POWER].reshape(365, -1)).ravel()
    with tempfile.TemporaryDirectory() as folder:
        for power in (columns[meters.POWER], shuffled):
            log = write(columns | {meters.POWER: power}, Path(folder, "log.csv"))
            began = time.perf_counter()
            result = coldloop.calibrate(log, meters.nameplate(pump), force=True)
            print(
                f"{'refused' if result.refusal else 'fitted'} in {time.perf_counter() - began:.0f} s"
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    trial, *arguments = sys.argv[1:]
    {"field": field, "intervals": intervals, "year": year}[trial](*arguments)
