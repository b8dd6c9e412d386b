"""Readings that stay the same while they should move.

The controller's own estimator learns to agree with a frozen sensor. So the witness here is a second
copy of the model, which gets only the inputs and the conditions.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from ..core.calibration.prediction import holding_opening
from ..core.control.request import DISCHARGE, SENSORS
from ..core.errors import ColdloopError
from ..core.fluids import library
from ..core.models.simulation import Simulator
from ..core.optimisation.practice import USUAL_SUPERHEAT
from ..core.plants.dew_points import DEW_POINTS, PIPES, from_pipes, saturation, to_pipes
from ..core.plants.limits import SPEED, VALVE
from ..core.plants.plant import Plant, running_on
from ..core.plants.site import SITES, Site
from ..core.plants.stages import commanded_inputs
from ..core.signals import CONDITIONS
from ..core.sites.simulated_site import SimulatedSite
from .inspection import Readings
from .point import Point

_SEVERAL = 3.0  # times its resolution
_CONFIRMED = 20.0  # s for which the model must say so, as a sensor may be later than is known
_FINEST_PRESSURE = 0.003  # of the reading. A finer resolution is lost in the model's errors.
_FINEST = {DISCHARGE: 1.0} | dict.fromkeys(DEW_POINTS, 0.15)  # K, for the same reason
_COARSEST_TEMPERATURE = 1.0  # K, the largest change that can be a sensor's own step
_COARSEST_PRESSURE = 0.2  # bar, likewise
_RENEWAL = 300.0  # s after which the model starts afresh, as it drifts
_LATEST_RENEWAL = 900.0  # s, to which that is put off while a reading should have moved
_DRY = 3.0  # K. With less superheat the model would be near flooding, and answer little.
_LONGEST_STEP = 5.0  # s


@dataclass
class _Sensor:
    resolution: float
    value: float = math.nan
    least_change: float = math.inf
    modelled: float = math.nan
    """What the model had when the value last changed."""
    doubted_at: float = math.inf
    should_have_moved: bool = False
    frozen: bool = False


def _visible_change(name: str, sensor: _Sensor) -> float:
    """The least change that this sensor must show, from its resolution and the steps it has made."""
    if name.endswith("_bara"):
        coarsest = _COARSEST_PRESSURE
        step = max(sensor.resolution, _FINEST_PRESSURE * sensor.value)
    else:
        coarsest = _COARSEST_TEMPERATURE
        step = sensor.resolution
    if sensor.least_change <= coarsest:
        return max(step, sensor.least_change)
    return step


def _opening(given: Mapping[str, float]) -> float:
    """Up to a factor. A valve that gives no signal holds the superheat, and so follows the speed."""
    return given.get(VALVE, given[SPEED])


class FrozenSensors:
    """Finds frozen sensors, by running a model of the plant beside its readings."""

    def __init__(self, plant: Plant, points: Mapping[str, Point]) -> None:
        self._plant = plant
        self._inputs = commanded_inputs(plant)
        site = vars(plant.site.filled_from(SITES["ordinary"]))
        self._fluid = library.refrigerant(plant.refrigerant)
        exact = {key: 0.0 for key in site if "noise" in key or "resolution" in key}
        self._site = Site(**site | exact)
        self._sensors: dict[str, _Sensor] = {}
        for name, point in points.items():
            if name not in (*SENSORS, *PIPES.values(), *DEW_POINTS):
                continue
            if name.endswith("_bara"):
                usual = site["pressure_resolution_bar"]
            else:
                usual = site["temperature_resolution_k"]
            self._sensors[name] = _Sensor(max(point.step, usual, _FINEST.get(name, 0.01)))
        self._model: SimulatedSite | None = None
        self._started = self._time = -math.inf
        self._valve_ratio = 1.0

    @property
    def modelled(self) -> dict[str, float]:
        """The model's signals now, if it runs."""
        return self._model.truth if self._model else {}

    @property
    def in_doubt(self) -> bool:
        """Whether a reading will be frozen, unless it changes soon."""
        return any(math.isfinite(each.doubted_at) for each in self._sensors.values())

    def start_again(self) -> None:
        """Drop the model, so that it starts afresh from the next readings."""
        self._model = None

    def check(self, now: float, readings: Readings, *, running: bool) -> list[str]:
        """Step the model, and name the frozen sensors. Each stays so until its reading changes."""
        known = {name: value for name, value in readings.items() if value is not None}
        modelled = self._advance(now, known) if running else {}
        if not modelled:
            self._model = None
        for name, sensor in self._sensors.items():
            value, model = known.get(name), modelled.get(name, math.nan)
            if value is None:
                sensor.doubted_at = math.inf  # it is lost in plain sight
                continue
            if value != sensor.value:
                sensor.least_change = min(sensor.least_change, abs(value - sensor.value))
                sensor.value, sensor.modelled = value, model
                sensor.doubted_at, sensor.frozen = math.inf, False
            elif math.isnan(sensor.modelled) or (name in PIPES and value <= sensor.resolution):
                sensor.modelled = model  # a saturated line reads 0, whatever the model says
            moved = abs(model - sensor.modelled) / _visible_change(name, sensor)
            sensor.should_have_moved = moved > 1
            if moved > _SEVERAL:  # it should have shown that, even if the model now comes back
                sensor.doubted_at = min(sensor.doubted_at, now)
            sensor.frozen |= now - sensor.doubted_at >= _CONFIRMED - 1e-3
        return [name for name, sensor in self._sensors.items() if sensor.frozen]

    def _advance(self, now: float, known: Mapping[str, float]) -> dict[str, float]:
        """What the model's sensors read now. Nothing, if it has no cycle for these inputs."""
        given = {name: known[name] for name in (*self._inputs, *CONDITIONS) if name in known}
        gap = now - self._time
        self._time = now
        should_have_moved = any(
            each.should_have_moved and not each.frozen for each in self._sensors.values()
        )
        with suppress(ColdloopError):
            if not self._model or now - self._started > (
                _LATEST_RENEWAL if should_have_moved else _RENEWAL
            ):
                self._model = self._renewed(now, given, known)
            else:
                opening = min(_opening(given) * self._valve_ratio, 100)
                self._model.step(gap, given | {VALVE: opening})
            read = self._model.readings()
            dews = {name: saturation(self._fluid, read[each]) for name, each in DEW_POINTS.items()}
            return read | to_pipes(self._fluid, read) | dews
        return {}

    def _renewed(
        self, now: float, given: dict[str, float], known: Mapping[str, float]
    ) -> SimulatedSite:
        """In a steady state, with its valve scaled to give any superheat that is read."""
        self._started = now
        for sensor in self._sensors.values():
            sensor.modelled = math.nan
        sensed = {**known, **from_pipes(self._fluid, known)}
        opening = given.get(VALVE, math.nan)
        if "superheat_k" in sensed or VALVE not in given:
            held = max(sensed.get("superheat_k", USUAL_SUPERHEAT), _DRY)
            opening = min(holding_opening(self._plant, held, given), 100.0)
        self._valve_ratio = opening / max(_opening(given), 1)
        model = Simulator(running_on(self._plant), "smb", time_s=0.0, **given | {VALVE: opening})
        return SimulatedSite(model, self._site, self._plant.refrigerant, 0, _LONGEST_STEP)
