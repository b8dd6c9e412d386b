"""Simulated weeks of plants with no receiver, behind the ordinary site, each with one fault or none."""

from datetime import datetime

import numpy as np

import coldloop
from coldloop.core.fluids import library
from coldloop.core.plants.dew_points import saturation
from coldloop.core.plants.plant import parameters_of
from coldloop.core.plants.site import SITES
from validation.support import INPUTS, conductances
from validation.trials.exports import FIRST, HOT
from validation.trials.sensors import (
    PLANTS,
    SENSORS,
    logged,
    named_plant,
    opening_for,
    unlike,
    write,
)

DAY = 86400.0
FAULTS = (
    *("undercharge", "overcharge", "condenser_fouling", "evaporator_fouling", "compressor_wear"),
    "sensor",
)
SETTINGS = ("high_superheat", "high_condensing", "short_cycling", "needless_defrosts")
MISMATCH = 0.1  # of the differences between a plant and its nameplate, that its file still has


def faulty(true, cause, part=1.0):
    """The parameters that a fault changes, once it has grown to this part of its full size."""
    if cause.endswith("charge"):
        return {"charge_kg": true.charge_kg * (1 + part * (0.2 if cause == "overcharge" else -0.2))}
    if cause.endswith("fouling"):
        factors = (1 - 0.25 * part, 1)
        return conductances(true, *factors[:: 1 if cause.startswith("evaporator") else -1])
    names = ("compressor.swept_volume_m3", "compressor.clearance_volume_m3")
    return {name: parameters_of(true)[name] * (1 - 0.1 * part) for name in names}


def week(seed, cause=None, days=7, period_s=300, onset=None):
    """The plant's file, its log, when the fault began, and the sensor if it is one."""
    random = np.random.default_rng([19, seed])
    file = named_plant(PLANTS[seed % len(PLANTS)])
    true = unlike(file, random, MISMATCH)
    drawn, length = DAY * days * random.uniform(0.2, 0.7), DAY * random.uniform(0.02, 1)
    onset = drawn if onset is None else onset

    def parameters_at(time):
        part = float(np.clip((time - onset) / length, 0, 1))
        return faulty(true, cause, part) if cause and cause != "sensor" else {}

    columns = logged(true, SITES["ordinary"], random, 24 * days, period_s, 3600, parameters_at)
    if cause != "sensor":
        return file, columns, onset, None
    sensor = str(random.choice(SENSORS))
    drift = random.choice([-1, 1]) * np.clip((columns["time_s"] - onset) / length, 0, 1)
    before = columns[sensor]
    columns[sensor] = before + drift * (2 if sensor.endswith(("_c", "_k")) else 0.05 * before)
    if sensor.endswith("_bara") and random.integers(2):
        # The BMS works out its superheat or its subcooling from this sensor.
        fluid = library.refrigerant(file.refrigerant)
        zone, sign = ("superheat_k", -1) if sensor.startswith("evaporator") else ("subcooling_k", 1)
        columns[zone] += sign * (saturation(fluid, columns[sensor]) - saturation(fluid, before))
    return file, columns, onset, sensor


def hourly(plants, superheat=3.5, names=(*INPUTS, *SENSORS), **fixed):
    """A day for each plant, of steady cycles by `steady_cycle`, which the audit does not use."""
    random, cycles = np.random.default_rng(0), []
    for plant in plants:
        for speed in random.uniform(35, 55, 24):
            given = {
                INPUTS[0]: speed,
                HOT: plant.conditions.condenser_secondary_in_c - random.uniform(0, 5),
            } | fixed
            opening = opening_for(plant, superheat, **given)
            cycles.append(coldloop.steady_cycle(plant, valve_opening_pct=opening, **given))
    columns = {name: np.array([getattr(each, name) for each in cycles]) for name in names}
    return {"time_s": 3600.0 * np.arange(len(cycles))} | columns, cycles


def judge(folder, cause, file, columns, onset, sensor):
    """Whether the audit finds that fault and no other, within a day of its onset; and its faults."""
    found = coldloop.audit(write(columns, folder / "log.csv"), file).findings
    faults = [each for each in found if each.cause not in SETTINGS]
    if cause is None:
        return not faults, faults
    right = [(each.cause, each.signal) for each in faults] == [(cause, sensor or "")]
    since = right and (datetime.fromisoformat(faults[0].since) - FIRST).total_seconds()
    return right and abs(since - onset) <= DAY, faults
