"""Everything that is written to a device: commands, the heartbeat, and the hand-back."""

import math
from collections.abc import Callable, Collection, Mapping

from ..core.errors import ColdloopError, InputError
from ..core.plants.limits import MANIPULATED, VALVE
from ..core.plants.site import SITES
from .advisers import is_running
from .heartbeat import Heartbeat
from .inspection import Bounds, Readings
from .link import Link
from .persistent import PersistentPoints
from .point_names import HEARTBEAT, RUN
from .points_file import PointsFile

_FOLLOWS = 0.02  # of its highest value, within which a feedback is taken to follow its command
_STUCK_TIME = 45.0  # s for which a feedback may stay the same and not follow
_RAMP_TIME = 60.0  # s that a drive may take over a start, a stop or another jump


class StaleReadingsError(Exception):
    """So long has passed since the plant was read that a move from those readings could be a jump."""


class Commands:
    """Writes commands within their bounds, checks their feedbacks, and hands the points back."""

    def __init__(
        self,
        link: Link,
        points: PointsFile,
        bounds: Mapping[str, Bounds],
        readings_are_fresh: Callable[[], bool],
        calendar: Callable[[], float],
    ) -> None:
        self._points, self._bounds = points, bounds
        self._link = PersistentPoints(link, points, calendar)
        self._readings_are_fresh = readings_are_fresh
        self.heartbeat = Heartbeat(link, points.write.get(HEARTBEAT))
        self._moves = [name for name, each in bounds.items() if math.isfinite(each.move)]
        backlash = points.plant.site.filled_from(SITES["ordinary"]).valve_backlash_pct or 0.0
        self._slack: dict[str, float] = {}
        """How far each feedback may be from its command, and still be taken to follow it."""
        for name in self._moves:
            feedback = points.read.get(name, points.write[name])
            self._slack[name] = _FOLLOWS * bounds[name].ends[1] + feedback.step
            if name == VALVE:
                self._slack[name] += backlash / 2
        self._wanted: dict[str, float] = {}
        self._written: dict[str, float] = {}
        """As the points hold them, rounded."""
        self._astray: dict[str, tuple[float, float]] = {}
        """A feedback that is not following: its value, and since when it has had that."""
        self._stuck: dict[str, float] = {}
        self._has_jumped = False
        """Whether a jump has been written since the last reading."""
        self._ramp_ends = -math.inf
        """When the feedbacks should have followed the last jump."""
        self._refused = ""
        """The point last refused. It goes first, or each try would move the others and undo that."""
        self.owed = self._link.left_over()
        """The points that have been written, and not handed back."""
        self.count = 0

    def applied(self, readings: Readings) -> Readings:
        """The readings, with each actuator's last command in place of its feedback.

        Each move starts from the last, so that none is lost to rounding or backlash. The command is
        kept near its feedback, so nothing winds up while something else has the actuator.
        """
        found = dict(readings)
        for name in self._wanted.keys() & self._moves:
            if feedback := readings.get(name):  # one that stands has no backlash
                slack = self._slack[name]
                found[name] = min(max(self._wanted[name], feedback - slack), feedback + slack)
        return found

    def note_any_ramp(self, now: float, readings: Readings) -> None:
        """After a jump, and while the compressor stands, the feedbacks may differ from their commands."""
        if self._has_jumped or not is_running(readings):
            self._has_jumped, self._ramp_ends = False, now + _RAMP_TIME
            self._astray = {}

    def should_follow(self, now: float) -> bool:
        return now >= self._ramp_ends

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
        if self._points.may_stop and not is_running(readings):
            return []
        found = []
        for name in self._moves:
            (low, high), move = self._bounds[name]
            value = readings.get(name)
            if value is None or not low - move <= value <= high + move:
                found.append(name)
        return found

    def write(
        self,
        values: Mapping[str, float],
        readings: Readings,
        *,
        send_heartbeat: bool,
        is_jump: bool,
    ) -> None:
        """Write all the values, or none if one does not fit its point.

        A stop goes first, and a start after its speed and opening. The heartbeat goes last, so that it
        vouches for the rest.
        """
        is_stop = values.get(RUN) == 0
        raws = self._raws(values, readings, is_jump=is_jump)
        for name in raws:
            last = self._written.get(name, readings.get(name))
            if is_jump and last is not None and abs(values[name] - last) > self._bounds[name].move:
                self._has_jumped = True
        if send_heartbeat and HEARTBEAT in self._points.write:
            raws[HEARTBEAT] = self.heartbeat.next()
        first = "" if self._refused == RUN else self._refused
        if is_stop:
            first = RUN
        for name in sorted(raws, key=lambda each: each != first):
            if not self._readings_are_fresh():
                raise StaleReadingsError
            point = self._points.write[name]
            was_owed = name in self.owed
            self.owed.add(name)  # a write whose reply is lost may have arrived
            try:
                if self._link.write(point, raws[name]):
                    self.count += 1
            except InputError:
                if not was_owed:
                    self.owed.discard(name)
                self._refused = name
                raise
            if name in values:
                self._wanted[name], self._written[name] = values[name], point.value(raws[name])
        self._refused = ""

    def _raws(
        self, values: Mapping[str, float], readings: Readings, *, is_jump: bool
    ) -> dict[str, float]:
        raws = {}
        for name in (each for each in values if each in self._bounds):
            ends, move = self._bounds[name]
            within = [] if name.endswith("_c") else [ends]  # a dew point follows the weather
            last = self._written.get(name, readings.get(name))
            if values.get(RUN) == 0 and name in MANIPULATED:
                within = []
            elif name in self._moves and last is not None and not is_jump:
                within.insert(0, (last - move, last + move))
            raws[name] = self._points.write[name].raw(values[name], *within)
        return raws

    def wait_to_write(self, values: Mapping[str, float]) -> float:
        """Seconds until the budget of each persistent point among these allows it."""
        own = {name: v for name, v in values.items() if name in self._bounds}
        persistent = {name: v for name, v in own.items() if self._points.write[name].is_persistent}
        return self._link.wait(self._raws(persistent, {}, is_jump=False))

    def raises(self, name: str, values: Mapping[str, float]) -> bool:
        return values.get(name, -math.inf) > self._wanted.get(name, math.inf)

    def clear_the_way(self) -> None:
        """Hand back what a run in another mode has left, and a takeover would not write over."""
        self._hand_back(self.owed - {*self._bounds, HEARTBEAT})

    def forget(self) -> None:
        """Forget the last commands, so that the next move starts from what the plant does."""
        self._wanted, self._written, self._astray = {}, {}, {}

    def hand_back(self, *, with_fallback: bool = True) -> None:
        """Release every point that was written, or else write its fallback value."""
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
