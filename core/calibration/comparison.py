"""The residuals of a plant's model, and their slopes by its parameters and by its sensors' errors.

Each residual is divided by its reading's *usual error*, so that all signals count alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fluids import library
from ..logs.log import PRESSURES, RESULTS, Points, inlet_for
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import PIPES, saturation
from ..plants.limits import VALVE
from ..plants.plant import Plant
from ..signals import CONDITIONS, DRY, INPUTS, error_unit, is_temperature
from .prediction import PREDICTED, Changes, Predictor


@dataclass(frozen=True)
class _UsualErrors:
    """The error that each kind of reading usually has, which is the unit of its residual."""

    pressure: float = 0.01  # of the reading
    charge: float = 0.05  # of the plant file's charge
    other: float = 0.02  # of the reading, or for an outlet temperature, of its fluid's change
    least_outlet_k: float = 0.05  # so that an outlet does not count as exact at a small change
    superheat_or_subcooling_k: float = 0.5
    discharge_k: float = 2.0


@dataclass(frozen=True)
class _OddPointRule:
    """Which points are outliers."""

    gross_residual: float = 8.0  # usual errors, in any one signal
    most_points: float = 0.1  # of all points. More than that are no exceptions.


_USUAL = _UsualErrors()
_ODD = _OddPointRule()
_NO_CYCLE_RESIDUAL = 30.0
"""Usual errors in each signal, so that a fit gains nothing by losing a point."""
_NOT_SENSORS = ("cop", "charge_kg", "ambient_c")  # signals in which no bias is sought
_CHARGE = PREDICTED.index("charge_kg")


class ErrorSize(NamedTuple):
    """One threshold on a sensor's error, in each unit that such an error can have."""

    kelvin: float
    percent: float
    bar: float

    def in_unit(self, unit: str) -> float:
        """The threshold for a `Bias` with this unit."""
        return {"K": self.kelvin, "%": self.percent, "bar": self.bar}[unit]


class Residuals(NamedTuple):
    """Predicted less measured, in usual errors. All are 0 where nothing is compared."""

    values: Array
    """[point, PREDICTED]"""
    by_parameters: Array
    """[point, PREDICTED, PARAMETERS]"""
    by_results: Array
    """[point, PREDICTED, PREDICTED]"""
    predicted: Array

    def no_cycle(self) -> Flags:
        """The points at which the model finds no steady cycle."""
        return np.isnan(self.predicted[:, _CHARGE])

    def odd_points(self) -> Flags:
        """The points with a gross residual if they are few, and else only those with no cycle."""
        gross: Flags = np.abs(self.values).max(axis=1) > _ODD.gross_residual
        return gross if gross.mean() <= _ODD.most_points else self.no_cycle()

    def by_readings(self, shifts: Mapping[str, Array]) -> Array:
        """[point, PREDICTED]: the slope along these shifts of the readings."""
        total = np.zeros_like(self.values)
        for name, shift in shifts.items():
            if name in PREDICTED:
                total += self.by_results[..., PREDICTED.index(name)] * shift[:, None]
            else:
                total += self.by_parameters[..., PARAMETER_AT[name]] * shift[:, None]
        return total


BOTH_PRESSURES = ""
"""In place of a sensor's name, for an error that both pressures share."""


class Bias(NamedTuple):
    """A way in which one sensor can be wrong."""

    sensor: str
    """Its signal, or BOTH_PRESSURES."""
    shifts: Mapping[str, Array]
    """What corrects the readings if it reads too low by one unit."""
    unit: str


def misreading(sensor: str, correction: float, unit: str) -> str:
    """A sensor's error in words. `correction` is what must be added to its readings."""
    return f"{sensor} reads {abs(correction):.2g} {unit} too {'low' if correction > 0 else 'high'}"


def biases(plant: Plant, points: Points) -> list[Bias]:
    """The ways in which each sensor can be wrong: by 1 K for a temperature, and else by 1 %.

    A pressure has two: superheat or subcooling may be worked out from it, or from another sensor.
    """
    found = []
    for name, values in points.items():
        known = name in (*PREDICTED, *INPUTS, *CONDITIONS) and name not in _NOT_SENSORS
        has_values = np.any(values > DRY)  # neither all NaN, nor a dew point that means dry air
        if known and has_values:
            shift = np.ones(len(values)) if is_temperature(name) else np.nan_to_num(values) / 100
            found.append(Bias(name, {name: shift}, error_unit(name)))
            if (
                name in PRESSURES
                and len(shifts := with_superheat_and_subcooling(plant, points, {name: shift})) > 1
            ):
                found.append(Bias(name, shifts, "%"))
    return found


def with_superheat_and_subcooling(
    plant: Plant, points: Points, shifts: Mapping[str, Array]
) -> dict[str, Array]:
    """Shifts of the pressures, and those of the superheat and the subcooling that follow from them."""
    found, fluid = dict(shifts), library.refrigerant(plant.refrigerant)
    for pressure, zone, sign in zip(PRESSURES, PIPES, (-1, 1), strict=True):
        if pressure in shifts and zone in points:
            ends = (saturation(fluid, points[pressure] + s) for s in (shifts[pressure], 0))
            found[zone] = sign * np.nan_to_num(np.subtract(*ends))
    return found


class Comparison:
    """Compares a plant's model with the points. Call it with parameters to get the residuals."""

    def __init__(self, plant: Plant, points: Points) -> None:
        self.predict, self._charge = Predictor(plant, points), plant.charge_kg
        self._each = np.arange(self.predict.count)[:, None]
        self.compared = ~np.isnan(self.predict.measured)
        self.compared[:, _CHARGE] = True  # the charge is the same at every point
        # Two readings at each point are imposed to close its cycle, so they cannot be compared.
        self.compared[self._each, self.predict.closures] = False
        self.compared[:, PREDICTED.index("cop")] = False  # it follows from two others
        self.errors = self._usual_errors(plant, points)

    def _usual_errors(self, plant: Plant, points: Points) -> Array:
        sizes = np.ma.masked_invalid(np.abs(self.predict.measured))
        # A reading of next to nothing must not count as exact.
        errors = _USUAL.other * np.fmax(sizes.data, np.ma.mean(sizes, axis=0).filled(0) / 2)
        for place, name in enumerate(PREDICTED):
            measured = self.predict.measured[:, place]
            if name in PRESSURES:
                errors[:, place] *= _USUAL.pressure / _USUAL.other
            elif name.endswith("_out_c"):
                change = measured - inlet_for(name, points, plant)
                errors[:, place] = np.fmax(_USUAL.other * np.abs(change), _USUAL.least_outlet_k)
            elif name == "latent_cooling_w":  # it is often none, so judge it by the whole
                largest = measured.max(initial=1, where=self.compared[:, place])
                errors[:, place] = _USUAL.other * np.fmax(points.get("cooling_w", 0.0), largest)
            elif name == "discharge_temperature_c":
                errors[:, place] = _USUAL.discharge_k
            elif name in ("superheat_k", "subcooling_k"):
                errors[:, place] = _USUAL.superheat_or_subcooling_k
            elif name == "charge_kg":
                errors[:, place] = _USUAL.charge * plant.charge_kg
        return np.asarray(np.fmax(errors, 1e-9))

    def __call__(self, parameters: Changes, shifts: Changes | None = None) -> Residuals:
        """`shifts` are added to the readings, as if to correct their sensors."""
        values, slopes, by_closures = self.predict(parameters, shifts)
        has_cycle = ~np.isnan(values[:, _CHARGE])
        readings = self.predict.shifted(shifts)
        # The charge that each cycle holds is compared with the parameter, as if that were a reading.
        readings[:, _CHARGE] = parameters.get("charge_kg", self._charge)
        slopes[has_cycle, _CHARGE, PARAMETER_AT["charge_kg"]] -= 1

        by_results = np.where(has_cycle[:, None, None], -np.eye(len(PREDICTED)), 0.0)
        by_results[self._each, :, self.predict.closures] = by_closures.transpose(0, 2, 1)
        for place in map(PREDICTED.index, PIPES):  # a sensor cannot see how far past zero they are
            past = values[:, place] < 0
            slopes[past, place], values[past, place] = 0, 0
            by_results[past, place] = -np.eye(len(PREDICTED))[place]

        weights = np.where(self.compared, 1.0, 0.0) / self.errors
        # An error that is a part of its reading follows that, or shrinking both sides would seem a gain.
        for name in shifts or ():
            if name in (*RESULTS, VALVE) and not is_temperature(name):
                place = PREDICTED.index(name)
                scaled = self.compared[:, place] & has_cycle & (readings[:, place] > 0)
                shifted = readings[scaled, place]
                weights[scaled, place] *= self.predict.measured[scaled, place] / shifted
                by_results[scaled, place, place] = -values[scaled, place] / shifted

        residuals = np.nan_to_num((values - readings) * weights, nan=_NO_CYCLE_RESIDUAL)
        return Residuals(
            values=np.where(self.compared, residuals, 0),
            by_parameters=slopes * weights[..., None],
            by_results=by_results * weights[..., None],
            predicted=values,
        )
