"""How each reading differs from that of the plant's file, in K or in % of the reading.

Each point is predicted from its speed, its conditions, its superheat and the file's charge. So a change
in the charge shows in the subcooling, as it does to a mechanic. Where the speed is inferred from the
heat, every symptom is that at the same heat.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..logs.log import OUTLETS, PRESSURES, Points, heat_shown_by
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant, duty_of, has_fixed_speed
from ..signals import is_temperature
from .prediction import PREDICTED, Changes, Predictor

SUBCOOLING = "subcooling_k"
SUPERHEAT = "superheat_k"
POWER = "total_power_w"
YARDSTICKS = {
    PRESSURES[0]: 4.0,
    PRESSURES[1]: 2.7,
    **dict.fromkeys((*OUTLETS, SUBCOOLING), 1.0),
    "discharge_temperature_c": 5.0,
    **dict.fromkeys(("cooling_w", "heating_w", "compressor_power_w", POWER), 4.0),
    **dict.fromkeys(("refrigerant_flow_kg_s", VALVE), 8.0),
}
"""The readings that are watched, each with the symptom that weighs as much as 1 K of approach."""
WATCHED = tuple(YARDSTICKS)
_PLACES = [PREDICTED.index(name) for name in WATCHED]
_IN_KELVIN = np.array([is_temperature(name) for name in WATCHED])


class Response(NamedTuple):
    """Of the model, to some change."""

    symptoms: Array
    """[point, WATCHED], whether they are logged or not."""
    waste: Array
    """The part by which the power rises at each point, for the same heat."""


class Symptoms:
    """Arrays are [point, WATCHED]. They are NaN where a point has no reading, or no cycle."""

    def __init__(self, plant: Plant, points: Points, *, has_speed: bool) -> None:
        self._plant = plant
        self._predict = Predictor(plant, {n: v for n, v in points.items() if n != SUBCOOLING})
        self._sound = self._predict({})
        self.cycles = self._sound.values
        """[point, PREDICTED], of the file's plant."""
        with np.errstate(divide="ignore"):
            self._per_unit = np.where(_IN_KELVIN, 1.0, 100 / self.cycles[:, _PLACES])
        heat = heat_shown_by(plant, points)
        self._held = None if has_speed or heat is None else WATCHED.index(heat)

        unknown = np.full(len(self.cycles), np.nan)
        readings = np.column_stack([points.get(name, unknown) for name in WATCHED])
        is_closure = self._predict.closures[:, 0] == PREDICTED.index(VALVE)
        readings[is_closure, WATCHED.index(VALVE)] = np.nan
        self.measured = self._against_sound(readings)
        if self._held is not None:
            self.measured[:, self._held] = np.nan

    def at_same_heat(self, symptoms: Array) -> Array:
        """As they show in this log: unchanged, unless its speed is inferred."""
        if self._held is None:
            return symptoms
        by_speed = self.by_parameter(SPEED)
        speed_change = symptoms[:, self._held] / by_speed[:, self._held]
        return np.asarray(symptoms - by_speed * speed_change[:, None])

    def by_parameter(self, name: str) -> Array:
        """The slopes of the predicted readings."""
        slopes = self._sound.slopes[:, _PLACES, PARAMETER_AT[name]] * self._per_unit
        slopes[self.cycles[:, PREDICTED.index(SUBCOOLING)] < 0, WATCHED.index(SUBCOOLING)] = 0
        return np.asarray(slopes)

    def of_sensors(self, errors: Mapping[str, Array]) -> Array:
        """Were these added to the readings. One that is an input moves every prediction instead."""
        symptoms = np.zeros_like(self._per_unit)
        for name, error in errors.items():
            if name in WATCHED:
                symptoms[:, WATCHED.index(name)] += error * self._per_unit[:, WATCHED.index(name)]
            elif name == SUPERHEAT:
                is_given = self._predict.closures[:, 0] == PREDICTED.index(SUPERHEAT)
                by_superheat = self._sound.by_closures[:, _PLACES, 0] * self._per_unit
                symptoms -= by_superheat * (error * is_given)[:, None]
            elif name in PARAMETER_AT:
                symptoms -= self.by_parameter(name) * error[:, None]
        return symptoms

    def response_to(self, changes: Changes, shifts: Changes | None = None) -> Response:
        """To other parameters or conditions, or to shifts in the superheat or a flow."""
        values, slopes, _ = self._predict(changes, shifts)
        heat, power = PREDICTED.index(duty_of(self._plant).heat), PREDICTED.index(POWER)
        by_speed = slopes[..., PARAMETER_AT[SPEED]]
        with np.errstate(invalid="ignore", divide="ignore"):
            marginal = by_speed[:, power] / by_speed[:, heat]
        if has_fixed_speed(self._plant):
            marginal = values[:, power] / values[:, heat]  # it runs for longer instead
        at_same_heat = values[:, power] + marginal * (self.cycles[:, heat] - values[:, heat])
        waste = np.nan_to_num(at_same_heat / self.cycles[:, power] - 1)
        return Response(self._against_sound(values[:, _PLACES]), waste)

    def _against_sound(self, readings: Array) -> Array:
        """No sensor can see how far below 0 the subcooling is."""
        readings, sound = readings.copy(), self.cycles[:, _PLACES]
        for each in (readings, sound):
            each[:, WATCHED.index(SUBCOOLING)] = np.maximum(each[:, WATCHED.index(SUBCOOLING)], 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.where(readings > 0, 100 * np.log(readings / sound), np.nan)
        return np.where(_IN_KELVIN, readings - sound, ratios)
