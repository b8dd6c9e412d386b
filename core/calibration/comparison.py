"""How far a plant's model misses each reading, and how that changes with its figures and its sensors."""

from collections.abc import Mapping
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

_ERRORS = {"superheat_k": 0.5, "subcooling_k": 0.5}  # K. Temperatures have 2 % of their change.
_PRESSURE_ERROR, _OTHER_ERROR, _CHARGE_ERROR = 0.01, 0.02, 0.05
_DISCHARGE_ERROR = 2.0  # K
_LOST = 30.0  # errors: what a point with no cycle costs in each signal
_ODD, _FEW = 8.0, 0.1  # errors, and of the points
_NO_SENSORS = ("cop", "charge_kg", "ambient_c")


class Misses(NamedTuple):
    """Predicted less measured, in errors. All are 0 where nothing is compared."""

    values: Array
    """[point, PREDICTED]"""
    by_parameters: Array
    """[point, PREDICTED, PARAMETERS]"""
    by_results: Array
    """[point, PREDICTED, PREDICTED]"""
    predicted: Array

    def odd_points(self) -> Flags:
        """Those that miss grossly, if they are few, and else only those with no cycle."""
        odd = np.abs(self.values).max(axis=1) > _ODD
        return np.asarray(odd if odd.mean() <= _FEW else np.isnan(self.predicted[:, -1]))

    def by_readings(self, shifts: Mapping[str, Array]) -> Array:
        """[point, PREDICTED]: the slope along these shifts of the readings."""
        total = np.zeros_like(self.values)
        for name, shift in shifts.items():
            if name in PREDICTED:
                total += self.by_results[..., PREDICTED.index(name)] * shift[:, None]
            else:
                total += self.by_parameters[..., PARAMETER_AT[name]] * shift[:, None]
        return total


class Bias(NamedTuple):
    """A way in which one sensor can be wrong."""

    sensor: str
    shifts: Mapping[str, Array]
    """What corrects the readings if it reads too low by one unit."""
    unit: str


def misreading(sensor: str, correction: float, unit: str) -> str:
    return f"{sensor} reads {abs(correction):.2g} {unit} too {'low' if correction > 0 else 'high'}"


def biases(plant: Plant, points: Points) -> list[Bias]:
    """A pressure has two: superheat or subcooling may be worked out from it, or from another sensor."""
    found = []
    for name, values in points.items():
        known = name in (*PREDICTED, *INPUTS, *CONDITIONS) and name not in _NO_SENSORS
        if known and np.any(values > DRY):
            shift = np.ones(len(values)) if is_temperature(name) else np.nan_to_num(values) / 100
            found.append(Bias(name, {name: shift}, error_unit(name)))
            if name in PRESSURES and len(shifts := with_zones(plant, points, {name: shift})) > 1:
                found.append(Bias(name, shifts, "%"))
    return found


def with_zones(plant: Plant, points: Points, shifts: Mapping[str, Array]) -> dict[str, Array]:
    """Shifts of the pressures, and those of the superheat and the subcooling that follow from them."""
    found, fluid = dict(shifts), library.refrigerant(plant.refrigerant)
    for pressure, zone, sign in zip(PRESSURES, PIPES, (-1, 1), strict=True):
        if pressure in shifts and zone in points:
            ends = (saturation(fluid, points[pressure] + s) for s in (shifts[pressure], 0))
            found[zone] = sign * np.nan_to_num(np.subtract(*ends))
    return found


class Comparison:
    """Each reading has a usual error, so that all count alike."""

    def __init__(self, plant: Plant, points: Points) -> None:
        self.predict, self._charge = Predictor(plant, points), plant.charge_kg
        self._each = np.arange(self.predict.count)[:, None]
        self.compared = ~np.isnan(self.predict.measured)
        self.compared[:, -1] = True  # the charge is the same at every point
        self.compared[self._each, self.predict.closures] = False
        self.compared[:, PREDICTED.index("cop")] = False  # it follows from two others
        self.errors = self._usual_errors(plant, points)

    def _usual_errors(self, plant: Plant, points: Points) -> Array:
        sizes = np.ma.masked_invalid(np.abs(self.predict.measured))
        # A reading of next to nothing must not count as exact.
        errors = _OTHER_ERROR * np.fmax(sizes.data, np.ma.mean(sizes, axis=0).filled(0) / 2)
        errors[:, :2] *= _PRESSURE_ERROR / _OTHER_ERROR
        errors[:, -1] = _CHARGE_ERROR * plant.charge_kg
        for place, name in enumerate(PREDICTED):
            if name.endswith("_out_c"):
                change = self.predict.measured[:, place] - inlet_for(name, points, plant)
                errors[:, place] = np.fmax(_OTHER_ERROR * np.abs(change), 0.05)
            if name == "latent_cooling_w":  # it is often none, so judge it by the whole
                whole = np.fmax(
                    points.get("cooling_w", 0.0),
                    self.predict.measured[:, place].max(initial=1, where=self.compared[:, place]),
                )
                errors[:, place] = _OTHER_ERROR * whole
            if name == "discharge_temperature_c":
                errors[:, place] = _DISCHARGE_ERROR
            errors[:, place] = _ERRORS.get(name, errors[:, place])
        return np.asarray(np.fmax(errors, 1e-9))

    def __call__(self, figures: Changes, shifts: Changes | None = None) -> Misses:
        values, slopes, by_closures = self.predict(figures, shifts)
        wanted = self.predict.shifted(shifts)
        wanted[:, -1] = figures.get("charge_kg", self._charge)
        found = ~np.isnan(values[:, -1])
        slopes[:, -1, PARAMETER_AT["charge_kg"]] -= found
        by_results = -np.eye(len(PREDICTED)) * found[:, None, None]
        by_results[self._each, :, self.predict.closures] = by_closures.transpose(0, 2, 1)
        for place in map(PREDICTED.index, PIPES):  # a sensor cannot see how far past zero they are
            past = values[:, place] < 0
            slopes[past, place], values[past, place] = 0, 0
            by_results[past, place] = -np.eye(len(PREDICTED))[place]
        weights = self.compared / self.errors
        # An error that is a part of its reading follows that, or shrinking both sides would seem a gain.
        for place in (PREDICTED.index(n) for n in shifts or () if n in (*RESULTS, VALVE)):
            if not is_temperature(PREDICTED[place]):
                plain = self.compared[:, place] & found & (wanted[:, place] > 0)
                shifted = wanted[plain, place]
                weights[plain, place] *= self.predict.measured[plain, place] / shifted
                by_results[plain, place, place] = -values[plain, place] / shifted
        misses = np.where(self.compared, np.nan_to_num((values - wanted) * weights, nan=_LOST), 0)
        return Misses(misses, slopes * weights[..., None], by_results * weights[..., None], values)
