"""Write two days of a BMS's trend, for a plant somewhat unlike its file: make_log.py PLANT OUT.csv

With a third argument, such as 0.8, the charge falls to that part of itself after the first day.
"""

import csv
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import coldloop

plant = coldloop.load_plant(sys.argv[1])
real = plant.changed(
    {
        "evaporator.ua_two_phase_w_k": 0.85 * plant.evaporator.ua_two_phase_w_k,
        "compressor.isentropic_power_factor": 1.5,
    }
)
random = np.random.default_rng(0)
steps = [
    {
        "time_s": 7200 * index,
        "compressor_speed_hz": speed,
        "valve_opening_pct": (20 + 0.5 * speed) * random.uniform(0.85, 1),
        "condenser_secondary_in_c": random.uniform(26, 33),
        "charge_kg": plant.charge_kg * (float(sys.argv[3]) if sys.argv[3:] and index >= 12 else 1),
    }
    for index, speed in enumerate(random.uniform(30, 65, 25))
]
run = coldloop.simulate(steps, real, "smb", step_s=60)


def noisy(values, spread):
    return values + spread * random.standard_normal(len(run))


columns = {
    "Comp Speed (Hz)": run.compressor_speed_hz,
    "EEV (%)": run.valve_opening_pct,
    "Suction Pressure (psi)": noisy(14.504 * run.evaporator_pressure_bara - 14.696, 0.2),
    "Discharge Pressure (psi)": noisy(14.504 * run.condenser_pressure_bara - 14.696, 0.7),
    "CHW Supply (°F)": noisy(1.8 * run.evaporator_secondary_out_c + 32, 0.1),
    "Cond Water In (°F)": noisy(1.8 * run.condenser_secondary_in_c + 32, 0.1),
    "Superheat (°F)": noisy(1.8 * run.superheat_k, 0.1),
    "Power (kW)": noisy(run.compressor_power_w / 1000, 0.01),
}
with Path(sys.argv[2]).open("w", newline="", encoding="utf-8") as file:
    writer = csv.writer(file)
    writer.writerow(["Timestamp", *columns])
    for seconds, *values in zip(run.time_s, *columns.values(), strict=True):
        moment = datetime(2026, 6, 1) + timedelta(seconds=seconds)
        writer.writerow([moment.strftime("%m/%d/%Y %I:%M %p"), *(f"{v:.2f}" for v in values)])
