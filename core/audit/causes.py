"""The pattern of symptoms that each fault gives, and those that a sound plant may show.

The model gives each pattern, at a usual size of the fault. A real plant has the same signs, but its
own sizes.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..calibration.comparison import biases
from ..calibration.nameplate import COMPRESSOR_SIZE, CONDENSER_SIZE, EVAPORATOR_SIZE
from ..calibration.prediction import PREDICTED
from ..calibration.symptoms import SUBCOOLING, WATCHED, YARDSTICKS, Symptoms
from ..fluids import library
from ..logs.averaging import medians
from ..logs.log import PRESSURES, Log, Points, inlet_for
from ..numerics.symbolic import Array
from ..plants.dew_points import saturation
from ..plants.limits import FLOWS, SPEED
from ..plants.plant import Plant, parameters_of

SENSOR = "sensor"
_HEAD = WATCHED.index(PRESSURES[1])
_SUBCOOLING = WATCHED.index(SUBCOOLING)
_WORK = "compressor.isentropic_power_factor"


class _Fault(NamedTuple):
    cause: str
    subject: str
    """In words."""
    factors: Mapping[str, float]
    """On the plant's parameters. The first is the subject's."""


_FAULTS = (
    *(_Fault("undercharge", "the charge", {"charge_kg": each}) for each in (0.9, 0.75)),
    *(_Fault("overcharge", "the charge", {"charge_kg": each}) for each in (1.1, 1.25)),
    _Fault(
        "evaporator_fouling", "the evaporator's conductance", dict.fromkeys(EVAPORATOR_SIZE, 0.75)
    ),
    _Fault("evaporator_fouling", "the evaporator's conductance", {EVAPORATOR_SIZE[0]: 0.75}),
    _Fault("condenser_fouling", "the condenser's conductance", dict.fromkeys(CONDENSER_SIZE, 0.75)),
    _Fault("compressor_wear", "the compressor's flow", dict.fromkeys(COMPRESSOR_SIZE, 0.9)),
    # What leaks back has been compressed too.
    _Fault(
        "compressor_wear",
        "the compressor's flow",
        dict.fromkeys(COMPRESSOR_SIZE, 0.9) | {_WORK: 1 / 0.9},
    ),
    _Fault("compressor_wear", "the compressor's work for each kg", {_WORK: 1.1}),
)
_LOW_FLOW = 0.7  # of the file's
_GAS = 0.08  # of the usual condensing pressure: the partial pressure of what does not condense
_SENSOR_FAULT = 2.0  # yardsticks
_POOL_SUBCOOLING = 1.25
"""K for each K of the dew point, where the liquid lies in a pool, as in a shell."""
_BEST_SUBCOOLER = 0.6  # of the way from the dew point to the coolant's inlet


class Spread(NamedTuple):
    """Standard deviations of a sound plant."""

    from_file: float
    """If that was not fitted to it."""
    drift: float
    """From one week to another."""


_SOUND_PARTS = {  # of each logarithm
    ("charge_kg",): Spread(0.03, 0.005),
    EVAPORATOR_SIZE: Spread(0.05, 0.04),  # Oil, damp and the feed all move it.
    CONDENSER_SIZE: Spread(0.05, 0.015),
    COMPRESSOR_SIZE: Spread(0.02, 0.01),
    (_WORK,): Spread(0.03, 0.015),
    ("compressor.fixed_power_w",): Spread(0.08, 0.02),
    ("valve.open_area_m2",): Spread(0.08, 0.03),
    ("valve.opening_exponent",): Spread(0.08, 0.01),
}
_SOUND_FLOW = Spread(0.04, 0.015)  # of the logarithm of one that is not logged
_SOUND_SENSOR = Spread(0.25, 0.06)  # yardsticks


class Pattern(NamedTuple):
    """What one form of a fault does to the readings."""

    cause: str
    symptoms: Array
    """[point, WATCHED]"""
    waste: Array
    """The part that it adds to the power at each point, for the same heat."""
    subject: str = ""
    """A part of the plant in words, or a sensor's signal."""
    size: float = 0.0
    """The logarithm of a part's factor, or a sensor's error in K or %."""
    errors: Mapping[str, Array] = {}
    """What it adds to the readings, if it is a sensor's."""

    @property
    def name(self) -> str:
        return f"{SENSOR} {self.subject}" if self.cause == SENSOR else self.cause


def patterns(plant: Plant, log: Log, points: Points, symptoms: Symptoms) -> list[Pattern]:
    """Of every fault that this log could show."""
    values, found = parameters_of(plant), []
    for fault in _FAULTS:
        response = symptoms.response_to({n: values[n] * each for n, each in fault.factors.items()})
        size = float(np.log(next(iter(fault.factors.values()))))
        found.append(Pattern(fault.cause, *response, subject=fault.subject, size=size))
    fouling = next(each for each in found if each.cause == "condenser_fouling")
    found += [_in_a_pool(plant, symptoms, fouling, sign) for sign in (-1, 1)]
    if SUBCOOLING in points:
        found.append(_with_subcooler(plant, points, symptoms, fouling))
    if PRESSURES[1] in points:
        found.append(_non_condensables(plant, symptoms, fouling))
    for flow, side in FLOWS.items():
        if flow not in log.sensors:
            response = symptoms.response_to({flow: _LOW_FLOW * _flow(plant, points, flow)})
            subject, size = f"the {side}'s flow", float(np.log(_LOW_FLOW))
            found.append(Pattern(f"low_{side}_flow", *response, subject=subject, size=size))
    for sensor, size, errors in _sensor_errors(plant, log, points, (_SENSOR_FAULT, -_SENSOR_FAULT)):
        no_waste = np.zeros(len(points[SPEED]))
        found.append(Pattern(SENSOR, symptoms.of_sensors(errors), no_waste, sensor, size, errors))
    return [each._replace(symptoms=symptoms.at_same_heat(each.symptoms)) for each in found]


def sound_patterns(
    plant: Plant, log: Log, points: Points, symptoms: Symptoms
) -> tuple[Array, Array]:
    """[way, point, WATCHED]: the ways in which a sound plant differs, at each of its two spreads."""
    values = parameters_of(plant)
    ways = [
        (spread, np.sum([symptoms.by_parameter(name) * values[name] for name in names], axis=0))
        for names, spread in _SOUND_PARTS.items()
    ]
    for flow in FLOWS:
        if flow not in log.sensors:
            ways.append((_SOUND_FLOW, symptoms.of_sensors({flow: _flow(plant, points, flow)})))
    for _, _, errors in _sensor_errors(plant, log, points, (1.0,)):
        ways.append((_SOUND_SENSOR, symptoms.of_sensors(errors)))
    return (
        np.array([spread.from_file * symptoms.at_same_heat(way) for spread, way in ways]),
        np.array([spread.drift * symptoms.at_same_heat(way) for spread, way in ways]),
    )


def _flow(plant: Plant, points: Points, name: str) -> Array:
    return points.get(name, np.full(len(points[SPEED]), getattr(plant.conditions, name)))


def _sensor_errors(
    plant: Plant, log: Log, points: Points, yardsticks: tuple[float, ...]
) -> Iterator[tuple[str, float, dict[str, Array]]]:
    """Each sensor, with its error's size and what that adds to the readings.

    A speed that reads wrong is left out, as that would be the swept volume.
    """
    for bias in biases(plant, points):
        if bias.sensor in log.sensors and bias.sensor != SPEED:
            usual = YARDSTICKS["cooling_w" if bias.unit == "%" else SUBCOOLING]
            for size in np.multiply(yardsticks, YARDSTICKS.get(bias.sensor, usual)).tolist():
                yield bias.sensor, size, {name: size * each for name, each in bias.shifts.items()}


def _kelvin_per_percent(plant: Plant, symptoms: Symptoms) -> Array:
    """Of the dew point, for a rise in the condensing pressure."""
    fluid = library.refrigerant(plant.refrigerant)
    pressure = symptoms.cycles[:, PREDICTED.index(PRESSURES[1])]
    return np.asarray(saturation(fluid, 1.01 * pressure) - saturation(fluid, pressure))


def _of_head(cause: str, rise: Array, subcooling: Array, fouling: Pattern) -> Pattern:
    """A rise in the condensing pressure, in %, which the compressor feels as it does fouling."""
    scale = rise / fouling.symptoms[:, _HEAD]
    symptoms = scale[:, None] * fouling.symptoms
    symptoms[:, _SUBCOOLING] = subcooling
    return Pattern(cause, symptoms, np.nan_to_num(scale) * fouling.waste)


def _in_a_pool(plant: Plant, symptoms: Symptoms, fouling: Pattern, sign: int) -> Pattern:
    """More liquid covers more tubes, as fouling does, and is cooled further. Less does the opposite."""
    rise = sign * fouling.symptoms[:, _HEAD]
    subcooling = _POOL_SUBCOOLING * rise * _kelvin_per_percent(plant, symptoms)
    return _of_head("overcharge" if sign > 0 else "undercharge", rise, subcooling, fouling)


def _with_subcooler(plant: Plant, points: Points, symptoms: Symptoms, fouling: Pattern) -> Pattern:
    """Fouling, where the liquid is still cooled by the same share of the way to the coolant."""
    fluid = library.refrigerant(plant.refrigerant)
    dew = saturation(fluid, symptoms.cycles[:, PREDICTED.index(PRESSURES[1])])
    shares = points[SUBCOOLING] / (dew - inlet_for(PRESSURES[1], points, plant))
    share = np.clip(np.nan_to_num(medians(shares[:, None])), 0, _BEST_SUBCOOLER)
    rise = fouling.symptoms[:, _HEAD]
    found = _of_head(
        fouling.cause, rise, share * rise * _kelvin_per_percent(plant, symptoms), fouling
    )
    return found._replace(subject=fouling.subject, size=fouling.size)


def _non_condensables(plant: Plant, symptoms: Symptoms, fouling: Pattern) -> Pattern:
    """The gas adds its own pressure, whatever the load.

    The liquid is no colder, so the subcooling that is worked out from that pressure rises with it.
    """
    pressure = symptoms.cycles[:, PREDICTED.index(PRESSURES[1])]
    rise = 100 * np.log1p(_GAS * np.nanmean(pressure) / pressure)
    return _of_head("non_condensables", rise, rise * _kelvin_per_percent(plant, symptoms), fouling)
