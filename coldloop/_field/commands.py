"""Everything that is written to a device: commands, the heartbeat, and the hand-back."""

import math
from collections.abc import Callable, Collection, Mapping

from ..core.errors import ColdloopError, InputError
from ..core.plants.limits import VALVE
from ..core.plants.site import SITES
from .heartbeat import Heartbeat
from .inspection import Bounds, Readings
from .link import Link
from .points_file import HEARTBEAT, PointsFile

_FOLLOWS = 0.02  # of its highest value, within which a feedback is taken to follow its command
_STUCK_TIME = 45.0  # s for which a feedback may stay the same and not follow


class StaleReadingsError(Exception):
    """So long has passed since the plant was read that a move from those readings could be a jump."""


class Commands:
    def __init__(
        self,
        link: Link,
        points: PointsFile,
        bounds: Mapping[str, Bounds],
        readings_are_fresh: Callable[[], bool],
    ) -> None:
        self._link, self._points, self._bounds = link, points, bounds
        self._readings_are_fresh = readings_are_fresh
        self.heartbeat = Heartbeat(link, points.write.get(HEARTBEAT))
        self._moves = [name for name, each in bounds.items() if math.isfinite(each.move)]
        backlash = points.plant.site.filled_from(SITES["ordinary"]).valve_backlash_pct or 0.0
        self._slack = {
            name: _FOLLOWS * bounds[name].ends[1]
            + points.read.get(name, points.write[name]).step
            + backlash / 2 * (name == VALVE)
            for name in self._moves
        }
        self._wanted: dict[str, float] = {}
        self._written: dict[str, float] = {}
        """As the points hold them, rounded."""
        self._astray: dict[str, tuple[float, float]] = {}
        """A feedback that is not following: its value, and since when it has had that."""
        self._stuck: dict[str, float] = {}
        self._refused = ""
        """It is tried first, or each new try would move the other points and take them back."""
        self.owed: set[str] = set()
        """The points that have been written, and not handed back."""
        self.count = 0

    def applied(self, readings: Readings) -> Readings:
        """Each move starts from the last, so that none is lost to rounding or backlash.

        That is kept near its feedback, so nothing winds up while something else has the actuator.
        """
        found = dict(readings)
        for name in self._wanted.keys() & self._moves:
            if (feedback := readings.get(name)) is not None:
                slack = self._slack[name]
                found[name] = min(max(self._wanted[name], feedback - slack), feedback + slack)
        return found

    def stuck(self, now: float, readings: Readings) -> list[str]:
        """Feedbacks that stay the same, far from their commands. Each stays so until it changes."""
        for name in self._moves:
            if (value := readings.get(name)) is None:
                continue
            if abs(self._written.get(name, value) - value) <= self._slack[name]:
                self._astray.pop(name, None)
            elif self._astray.get(name, (math.nan, now))[0] != value:
                self._astray[name] = value, now
            elif now - self._astray[name][1] >= _STUCK_TIME:
                self._stuck[name] = value
            if self._stuck.get(name) != value:
                self._stuck.pop(name, None)
        return list(self._stuck)

    def in_doubt(self, now: float) -> bool:
        """Whether a feedback will be stuck, unless it changes soon."""
        return any(now - since >= _STUCK_TIME / 3 for _, since in self._astray.values())

    def overridden(self, readings: Readings) -> list[str]:
        """The inputs that something else has moved, further than a feedback that lags can be."""
        return [
            name
            for name in self._moves
            if (value := readings.get(name)) is not None
            and abs(self._written.get(name, value) - value)
            > 2 * (self._slack[name] + self._bounds[name].move)
        ]

    def out_of_reach(self, readings: Readings) -> list[str]:
        """The inputs that are so far outside their limits that a first move would be a jump."""
        return [
            name
            for name in self._moves
            for (low, high), move in [self._bounds[name]]
            if (value := readings.get(name)) is None or not low - move <= value <= high + move
        ]

    def write(self, values: Mapping[str, float], readings: Readings, *, vouch: bool) -> None:
        """All, or none if one does not fit. The heartbeat goes last, so that it vouches for the rest."""
        raws = {}
        for name in (each for each in values if each in self._bounds):
            (ends, move), point = self._bounds[name], self._points.write[name]
            within = [] if name.endswith("_c") else [ends]  # a dew point follows the weather
            if (
                name in self._moves
                and (last := self._written.get(name, readings[name])) is not None
            ):
                within.insert(0, (last - move, last + move))
            raws[name] = point.raw(values[name], *within)
        if vouch and HEARTBEAT in self._points.write:
            raws[HEARTBEAT] = self.heartbeat.next()
        for name in sorted(raws, key=lambda each: each != self._refused):
            if not self._readings_are_fresh():
                raise StaleReadingsError
            point, was_owed = self._points.write[name], name in self.owed
            self.owed.add(name)  # a write whose reply is lost may have arrived
            try:
                self._link.write(point, raws[name])
            except InputError:
                self.owed -= set() if was_owed else {name}
                self._refused = name
                raise
            self.count += 1
            if name in values:
                self._wanted[name], self._written[name] = values[name], point.value(raws[name])
        self._refused = ""

    def clear_the_way(self) -> None:
        """Hand back what a run in another mode has left, and a takeover would not write over."""
        self._hand_back(self.owed - {*self._bounds, HEARTBEAT})

    def forget(self) -> None:
        """The next move then starts from what the plant does, and not from the last command."""
        self._wanted, self._written, self._astray = {}, {}, {}

    def hand_back(self, *, with_fallback: bool = True) -> None:
        self._wanted, self._written = {}, {}
        self._hand_back(self.owed, with_fallback=with_fallback)

    def _hand_back(self, names: Collection[str], *, with_fallback: bool = True) -> None:
        """A point that fails stays owed, and does not stop the rest."""
        failure = None
        for name in sorted(names, key=lambda each: (each == HEARTBEAT, each)):
            point = self._points.write[name]
            try:
                released = self._link.release(point)
                if with_fallback and not released and name in self._points.fallback:
                    self._link.write(point, point.raw(self._points.fallback[name]))
                self.owed.remove(name)
            except ColdloopError as error:
                failure = error
        if failure:
            raise failure
