"""The load's setpoint in a cycle of `connect`: a plan's, or else the fixed one."""

from pathlib import Path

from ..core.control.request import DIFFERENTIAL, LOAD_SETPOINT
from ..core.control.sequencing.thermostat import narrowest_differential
from ..core.errors import InputError
from ..core.planning.follower import Follower
from ..core.planning.power_map import load_of
from ..core.plants.load import LOAD
from ..core.plants.sections import Cycling
from .inspection import Readings
from .points_file import PointsFile


class PlannedSetpoint:
    """`began` is the Unix time of the first cycle. With no forecast it gives only the fixed setpoint."""

    def __init__(self, points: PointsFile, forecast: Path | None, began: float | None) -> None:
        plant = points.plant
        self._fixed = points.fallback.get(LOAD_SETPOINT)
        self._own_thermostat = LOAD_SETPOINT in points.write and points.mode != "control"
        self._differential = narrowest_differential(plant)
        if self._own_thermostat:
            self._differential = (plant.cycling or Cycling()).differential_k
        self._follower = None
        if forecast is not None:
            _check_can_follow(points)
            self._follower = Follower(plant, forecast, self._differential, began)
        self.message = ""
        """Whether it follows a plan, and if not, why."""

    def in_force(self, now: float, readings: Readings) -> Readings:
        """What takes the place of the setpoint that is read."""
        fixed: Readings = {LOAD_SETPOINT: self._fixed} if self._own_thermostat else {}
        if self._follower is None or (load_c := readings.get(LOAD)) is None:
            self.message = ""
            return fixed
        setpoint, self.message = self._follower.follow(now, load_c)
        if setpoint is None:
            return fixed
        return {LOAD_SETPOINT: setpoint, DIFFERENTIAL: self._differential}

    def ahead(self, now: float) -> list[tuple[float, float]]:
        return self._follower.ahead(now) if self._follower else []


def _check_can_follow(points: PointsFile) -> None:
    load_of(points.plant)
    if LOAD not in points.read:
        raise InputError(f"[read] {LOAD} is missing, and a forecast needs it")
    if points.mode == "supervise" and LOAD_SETPOINT not in points.write:
        raise InputError(
            f"[write] {LOAD_SETPOINT} is missing, and a forecast needs it in this mode"
        )
    if LOAD_SETPOINT not in {*points.read, *points.constants, *points.write}:
        raise InputError(
            f"[read] {LOAD_SETPOINT} is missing: expected the setpoint for whenever there is no plan"
        )
