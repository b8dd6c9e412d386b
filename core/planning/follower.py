"""A setpoint that follows a plan, which is made again each hour, and whenever its forecast changes."""

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import ColdloopError, InputError
from ..numerics.symbolic import Array, Flags
from ..plants.plant import Plant
from ..tables.times import DAY, HOUR
from .course import Planner, band_in, gains_in
from .forecast import GAIN, HIGH, LOW, Forecast, read_forecast
from .power_map import power_map_of

_REPLANNING = HOUR
_HORIZON = 2 * DAY
_NO_HEAT = 1.0  # W
_LEARNING = 0.5  # of each error in the gain
_LEAD = 600.0  # s by which the setpoint runs ahead of the plan, as any thermostat lags


class Following(NamedTuple):
    setpoint_c: float | None
    """None if the fixed setpoint must do."""
    message: str


class _Planned(NamedTuple):
    """Times are the follower's own."""

    times: Array
    load_c: Array
    """At the start, and at each row's end."""
    low: Array
    high: Array
    """Of the setpoint, in each row."""
    rests: Flags
    """Whether the plant is to give nothing in each row."""


class Follower:
    """Times are seconds from `began`, which is in Unix time. With None, that is the forecast's first row.

    The setpoint keeps half of `dead_band` inside the band, so that the load stays within it.
    """

    def __init__(
        self, plant: Plant, path: Path, dead_band: float, began: float | None = None
    ) -> None:
        self._plant, self._path, self._half, self._began = plant, path, dead_band / 2, began
        self._version: object = ()
        self._planned_at = -math.inf
        self._trouble = ""
        self._missed_gain = 0.0
        """W that the load gains, beyond what its file and the forecast say."""
        self._planned: _Planned | None = None

    def follow(self, now: float, load_c: float) -> Following:
        version = _version_of(self._path)
        is_over = self._planned is not None and now >= self._planned.times[-1]
        if version != self._version or now - self._planned_at >= _REPLANNING or is_over:
            self._learn(now, load_c)
            self._version, self._planned_at = version, now
            try:
                self._planned = self._plan(now, load_c)
            except ColdloopError as error:
                self._planned, self._trouble = None, str(error).rstrip(".")
        if (planned := self._planned) is None:
            return Following(
                None, f"There is no plan, so the fixed setpoint holds: {self._trouble}."
            )
        row = int(np.searchsorted(planned.times, now, side="right")) - 1
        low, high = planned.low[row], planned.high[row]
        # A load that drifts faster than was planned must not start the plant.
        if planned.rests[row]:
            setpoint = high if self._plant.duty == "cooling" else low
        else:
            setpoint = np.clip(np.interp(now + _LEAD, planned.times, planned.load_c), low, high)
        return Following(float(setpoint), "It follows the plan.")

    def ahead(self, now: float) -> list[tuple[float, float]]:
        """The plan's course, as hours from now and temperatures. It is empty if there is no plan."""
        if self._planned is None:
            return []
        hours = (self._planned.times - now) / HOUR
        return list(zip(hours.tolist(), self._planned.load_c.tolist(), strict=True))

    def _learn(self, now: float, load_c: float) -> None:
        """The load's drift shows its gain only while the plant rests, as the heat is then known."""
        planned, load, elapsed = self._planned, self._plant.load, now - self._planned_at
        if planned is None or load is None or not _REPLANNING / 2 <= elapsed <= 2 * _REPLANNING:
            return
        past = planned.times[:-1] < now
        has_room = planned.low[past].max() < load_c < planned.high[past].min()
        if planned.rests[past].all() and has_room:
            surprise = load_c - float(np.interp(now, planned.times, planned.load_c))
            self._missed_gain += _LEARNING * load.heat_capacity_j_k * surprise / elapsed

    def _plan(self, now: float, load_c: float) -> _Planned:
        forecast = read_forecast(self._path)
        starts = forecast.starts - self._elapsed(forecast, now)
        ends = starts + forecast.durations
        if not starts[0] <= 0 < ends[-1]:
            first, last = (forecast.calendar.words(each) for each in forecast.times[[0, -1]])
            raise InputError(f"the forecast is stale, as its rows are from {first} to {last}")
        rows = (ends > 0) & (starts < _HORIZON)
        ahead = forecast._replace(durations=ends - np.maximum(starts, 0)).only(rows)
        low, high = band_in(self._plant, ahead)
        inwards = np.minimum(self._half, (high - low) / 2)
        low, high = low + inwards, np.maximum(high - inwards, low + inwards)
        gains = gains_in(self._plant, ahead) + self._missed_gain
        ahead = ahead._replace(columns={**ahead.columns, LOW: low, HIGH: high, GAIN: gains})
        planner = Planner(self._plant, power_map_of(self._plant), ahead, load_c)
        course = planner.cheapest(planner.baseline())
        return _Planned(
            times=now + np.append(0, ends[rows]),
            load_c=np.append(load_c, course.load_c),
            low=low,
            high=high,
            rests=course.heats < _NO_HEAT,
        )

    def _elapsed(self, forecast: Forecast, now: float) -> float:
        """Since the forecast's first row. Dates with no zone are in this machine's."""
        if self._began is None or not forecast.calendar.dated:
            return now
        clock = self._began + now
        if not forecast.calendar.zoned:
            clock = datetime.fromtimestamp(clock).replace(tzinfo=UTC).timestamp()
        row = max(
            int(np.searchsorted(np.maximum.accumulate(forecast.times), clock, side="right")) - 1, 0
        )
        return float(forecast.starts[row] + clock - forecast.times[row])


def _version_of(path: Path) -> object:
    """It changes when the file does."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
