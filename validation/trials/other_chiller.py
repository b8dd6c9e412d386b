"""Logs of water chillers that share no equation with our models, sound and with faults.

Their compressors follow efficiency curves, their conductances follow the heat flux, and their liquid lies
in a pool that covers the condenser's tubes. A valve holds the superheat. Each row is a steady cycle.
"""

from typing import NamedTuple

import numpy as np
from CoolProp.CoolProp import PropsSI

import coldloop
from validation.support import INPUTS, MEASURED
from validation.trials.exports import COLD, HOT, POWER
from validation.trials.meters import wandering

HOUR = 3600.0
COOLANT_OUT = "condenser_secondary_out_c"
FULL_SIZES = {
    "undercharge": 0.2,
    "overcharge": 0.2,
    "condenser_fouling": 0.25,
    "evaporator_fouling": 0.25,
    "compressor_wear": 0.1,
    "non_condensables": 0.7,  # bar
    "low_evaporator_flow": 0.3,
    "low_condenser_flow": 0.3,
    "sensor": 1.0,  # times 2 K, or 5 %
}
SENSORS = (*MEASURED, COLD, HOT, COOLANT_OUT, POWER)
_FLUID = "R134a"
_DEW_POINTS = np.linspace(-25, 70, 96)
_TABLES = {
    name: np.array([PropsSI(output, "T", 273.15 + t, "Q", quality, _FLUID) for t in _DEW_POINTS])
    for name, (output, quality) in {
        "pressure": ("P", 1),
        "density": ("D", 1),
        "vapour": ("H", 1),
        "liquid": ("H", 0),
    }.items()
}
_COOLING, _WATER = 50e3, 4186.0


def _at(name, dew):
    return np.interp(dew, _DEW_POINTS, _TABLES[name])


def _dew(pressure):
    return np.interp(pressure, _TABLES["pressure"], _DEW_POINTS)


class Chiller(NamedTuple):
    file: coldloop.Plant
    """From its nameplate."""
    swept: float
    efficiency: float
    evaporator: float
    condenser: float
    pool: float
    """The share of the condenser's tubes that its liquid covers."""
    subcooler: float


def draw(random):
    file = coldloop.new_plant(
        refrigerant=_FLUID,
        cooling_w=_COOLING,
        evaporating_c=2,
        condensing_c=40,
        condenser_secondary="water",
    )
    return Chiller(
        file=file,
        swept=file.compressor.swept_volume_m3 * random.uniform(0.9, 1.1),
        efficiency=random.uniform(0.62, 0.72),
        evaporator=_COOLING / random.uniform(5, 8),
        condenser=_COOLING / random.uniform(3.5, 6),
        pool=random.uniform(0.08, 0.16),
        subcooler=random.uniform(3, 8),
    )


def readings(chiller, speed, cold_in, hot_in, superheat, faults):
    """`faults` has the size of any in FULL_SIZES, at each row."""
    size, conditions = dict.fromkeys(FULL_SIZES, 0.0) | faults, chiller.file.conditions
    cold_flow, hot_flow = 1 - size["low_evaporator_flow"], 1 - size["low_condenser_flow"]
    cold_rate = conditions.evaporator_secondary_flow_kg_s * cold_flow * _WATER
    hot_rate = conditions.condenser_secondary_flow_kg_s * hot_flow * _WATER
    cold, hot, subcooling = cold_in - 8, hot_in + 8, 0.0
    for _ in range(60):
        low, high = _at("pressure", cold), _at("pressure", hot) + 1e5 * size["non_condensables"]
        density, ratio = _at("density", cold) / (1 + 0.005 * superheat), high / low
        drawn = speed * chiller.swept * (0.99 - 0.03 * ratio) * density
        flow = drawn * (1 - size["compressor_wear"])
        efficiency = chiller.efficiency * np.exp(
            -0.2 * np.log(ratio / 3) ** 2 - 0.3 * np.log(speed / 48) ** 2
        )
        power = (drawn + flow) / 2 * low / density * (ratio**0.07 - 1) / 0.07 / efficiency
        load = flow * 150e3 / _COOLING
        pool = chiller.pool + 0.7 * (size["overcharge"] - size["undercharge"]) + 0.03 * (load - 0.8)
        covered, flash = np.maximum(pool, 0), np.maximum(-pool, 0) * 100e3
        cooling = flow * (
            _at("vapour", cold) + 900 * superheat - _at("liquid", hot - subcooling) - flash
        )
        rejected = cooling + 0.93 * power

        evaporator = chiller.evaporator * load**0.25 * cold_flow**0.3 * (1.15 - 0.025 * superheat)
        condenser = chiller.condenser * load**-0.1 * hot_flow**0.5 * (1 - covered)
        evaporator, condenser = (
            evaporator * (1 - size["evaporator_fouling"]),
            condenser * (1 - size["condenser_fouling"]),
        )
        cold += 0.4 * (cold_in - cooling / cold_rate / -np.expm1(-evaporator / cold_rate) - cold)
        hot += 0.4 * (hot_in + rejected / hot_rate / -np.expm1(-condenser / hot_rate) - hot)
        subcooling = (hot - hot_in) * -np.expm1(-chiller.subcooler * covered / np.sqrt(load))
    values = (
        low / 1e5,
        high / 1e5,
        cold_in - cooling / cold_rate,
        superheat,
        _dew(high) - hot + subcooling,
    )
    return dict(
        zip(SENSORS, (*values, cold_in, hot_in, hot_in + rejected / hot_rate, power), strict=True)
    )


def log(chiller, random, hours, faults=None, sensor=None):
    """Hourly rows, with noise, and with sensors that wander by about 0.05 K or 0.15 %."""
    day = np.sin(2 * np.pi * np.arange(hours) / 24)
    speed = np.clip(43 + 10 * day + 5 * wandering(random, hours, 3), 26, 60)
    cold_in, hot_in = (
        12 + wandering(random, hours, 6),
        28 + 3 * day + 2 * wandering(random, hours, 12),
    )
    columns = readings(
        chiller, speed, cold_in, hot_in, 5 + 0.6 * wandering(random, hours, 2), faults or {}
    )
    for name in SENSORS:
        error = 0.05 * (random.standard_normal(hours) + wandering(random, hours, 48))
        in_kelvin = name.endswith(("_c", "_k"))
        error = error if in_kelvin else 0.03 * error
        if name == sensor:
            error += random.choice([-1, 1]) * faults["sensor"] * (2 if in_kelvin else 0.05)
        columns[name] = columns[name] + error * (1 if in_kelvin else columns[name])
    return {"time_s": HOUR * np.arange(hours), INPUTS[0]: speed} | columns


def week(seed, cause=None):
    """Its file, three sound days, a later week, when its fault began, and the sensor if it is one."""
    random = np.random.default_rng([31, seed])
    chiller, hours = draw(random), 168
    onset, length = hours * random.uniform(0.2, 0.7), random.uniform(0.5, 24)
    grown = np.clip((np.arange(hours) - onset) / length, 0, 1)
    faults = {cause: FULL_SIZES[cause] * grown} if cause else {}
    sensor = str(random.choice(SENSORS)) if cause == "sensor" else None
    sound = log(chiller, random, 72)
    return chiller.file, sound, log(chiller, random, hours, faults, sensor), HOUR * onset, sensor
