"""Calibration against three measured days: python -m benchmarks.heat_pump_days FOLDER

The folder holds NIST's one-minute logs of a two-stage air conditioner, from the repository
ZhelunChen/HILFT-ASHP-DEMO. They are not part of this one. A fit to two days predicts the third.
"""

import sys
from pathlib import Path

import numpy as np

import coldloop
from coldloop.core.calibration.prediction import PREDICTED, Predictor
from coldloop.core.logs.hours import hours_of
from coldloop.core.logs.reading import read_log
from coldloop.core.optimisation.practice import USUAL_SUPERHEAT
from coldloop.core.signals import CONDITIONS
from validation.trials.meters import as_rows

COLUMNS = "examples/heat_pump_days_columns.toml"
METERS = "examples/heat_pump_days_meters.toml"
STOPPED = 300  # W
SPEED = "compressor_speed_hz"
POWER = "compressor_power_w"
OUTLET = "evaporator_secondary_out_c"


def minutes(plant, day):
    """Those at least five after a change of stage, with how many more each one's run lasts."""
    log = read_log(day, plant, COLUMNS).columns
    window = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(5), log[SPEED]], 6)
    rows = np.flatnonzero((window == window[:, -1:]).all(axis=1) & (log[SPEED] > 0))
    stops = np.r_[np.flatnonzero(log[SPEED] == 0), np.inf]
    return {name: v[rows] for name, v in log.items()}, stops[np.searchsorted(stops, rows)] - rows


def running_shares(plant, days):
    """The logged stage outlasts the compressor. This is how often that runs in a stage's last minutes."""
    read = [minutes(plant, day) for day in days]
    runs = np.concatenate([log[POWER] > STOPPED for log, _ in read])
    left = np.concatenate([left for _, left in read])
    return [runs[left == each].mean() for each in (1, 2, 3)] + [1.0]


def errors_pct(plant, day, shares):
    """In energy and in sensible cooling, counted in three ways."""
    log, left = minutes(plant, day)
    given = {name: values for name, values in log.items() if name in (SPEED, *CONDITIONS)}
    found = Predictor(plant, given | {"superheat_k": np.full(len(left), USUAL_SUPERHEAT)})(
        {}
    ).values
    power, outlet = (found[:, PREDICTED.index(name)] for name in (POWER, OUTLET))
    flow, inlet = given["evaporator_secondary_flow_kg_s"], given["evaporator_secondary_in_c"]
    sensible, measured = (flow * (inlet - each) for each in (outlet, log[OUTLET]))
    every, runs = np.ones(len(left)), log[POWER] > STOPPED
    ways = {  # what is counted of the predicted power, and of all else
        "by the stage alone": (every, every),
        "with the stage's lag, from the fitted days": (
            np.interp(left, (1, 2, 3, 4), shares),
            every,
        ),
        "only while the compressor ran": (runs, runs),
    }
    return {
        way: 100
        * (np.array([power @ own / (log[POWER] @ rest), sensible @ rest / (measured @ rest)]) - 1)
        for way, (own, rest) in ways.items()
    }


def whole_day_error_pct(start, others, day):
    """Of both units' electricity, given each hour's sensible cooling, by a fit to meters alone."""
    plant = coldloop.calibrate(others, start, columns=METERS).plant
    hours = hours_of(read_log(day, start, METERS), start)
    points = coldloop.rate(as_rows(hours.rows(start)), plant).points
    predicted = hours.durations @ [each.mean_power_w for each in points]
    return 100 * (predicted / (hours.durations @ hours.power) - 1)


def main(folder):
    start = coldloop.new_plant(
        refrigerant="R410A", cooling_w=10500, evaporating_c=7, condensing_c=45,
        evaporator_secondary="air", min_speed_hz=39, max_speed_hz=58,
    )  # fmt: skip
    days = sorted(Path(folder).glob("*.csv"))
    for day in days:
        others = [each for each in days if each != day]
        result = coldloop.calibrate(others, start, columns=COLUMNS, force=True)
        print(day.stem)
        print(f"  the whole day, from meters: {whole_day_error_pct(start, others, day):+.1f} %")
        if result.refusal:
            print(f"  refused, and judged even so: {result.refusal}")
        for way, found in errors_pct(result.plant, day, running_shares(start, others)).items():
            print(f"  {way}: energy {found[0]:+.1f} %, sensible cooling {found[1]:+.1f} %")
        print("  held out:", {name: round(e, 2) for name, e in result.held_out_errors.items()})
        print("".join(f"  {each.message}\n" for each in result.defects), end="")


if __name__ == "__main__":
    main(sys.argv[1])
