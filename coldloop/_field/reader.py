"""A cycle's readings, from the raw values of all its devices."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..api.bodies import as_read
from ..core.control.sensor_faults import likely_cause
from ..core.errors import InputError
from ..core.fluids import library
from ..core.plants.dew_points import DEW_POINTS, dew_pressure
from ..core.signals import MARKERS
from ..core.tables.units import COUNTER
from .inspection import ADVICE, Readings, is_garbled
from .link import DeviceFaultError, Link, LinkError
from .point import Point
from .point_names import ENABLE
from .points_file import PointsFile

_REST = 30.0  # s before a meter that has failed is asked again, as each silence costs a timeout
_WINDOW = 600.0  # s over which a counter gives its mean power
_SHORTEST_WINDOW = 60.0  # s, at the start


class Reading(NamedTuple):
    """The result of reading all points once."""

    values: Readings
    lost: dict[str, str]
    """Why each None is one."""
    impossible: list[str]
    """Those of the reasons that a wrong points file would give too."""


class _Failure(NamedTuple):
    why: str
    until: float


class _Counter:
    """A moving mean keeps the energy whole, however coarse the counter's steps are."""

    def __init__(self) -> None:
        self._past: deque[tuple[float, float]] = deque()

    def power(self, now: float, energy: float) -> float | None:
        past = self._past
        if energy == 0:  # as many meters give while they start
            return None
        if past and energy < past[-1][1]:  # it was reset, or has run over
            past.clear()
        past.append((now, energy))
        while len(past) > 1 and now - past[1][0] >= _WINDOW:
            past.popleft()
        then, before = past[0]
        return (energy - before) / (now - then) if now - then >= _SHORTEST_WINDOW else None


class Reader:
    """Reads `points` in their signals' units. One that is faulty or impossible gives None.

    So does a meter that fails. Only a vital point's failure is an error, or that of every point.
    """

    def __init__(
        self, link: Link, file: PointsFile, points: Mapping[str, Point], clock: Callable[[], float]
    ) -> None:
        self._link, self._file, self._clock = link, file, clock
        self._enables = {f"{ENABLE} {n}": each for n, each in enumerate(file.further_enables)}
        self._points = {**points, **self._enables}
        self._counters = {name: _Counter() for name, each in points.items() if each.is_counter}
        self._vital = [name for name, each in self._points.items() if each.name in file.vital]
        self._failures: dict[str, _Failure] = {}
        self._has_read: set[str] = set()

    @property
    def failures(self) -> list[str]:
        """Of the meters that cannot be read now."""
        return list(dict.fromkeys(each.why for each in self._failures.values()))

    def read(self, now: float, *, is_proven: bool) -> Reading:
        """Until the file `is_proven`, a meter that is refused from the first is an error too."""
        raws = dict.fromkeys(self._points) | self._raws(self._vital)
        for device in self._file.devices:
            meters = [n for n, each in self._points.items() if each.device == device]
            due = [name for name in meters if name not in self._vital and self._is_due(name)]
            raws |= self._meters(due, is_proven=is_proven)
        points = self._points
        if points and self._failures.keys() == points.keys():
            why, self._failures = self.failures[0], {}
            raise LinkError(why)
        values, _ = as_read(
            {n: raw if raw is None else points[n].value(raw) for n, raw in raws.items()}
        )
        lost, impossible = {}, []
        for name, point in points.items():
            if why := _why_lost(point, raws[name]):
                lost[name] = self._failures[name].why if name in self._failures else why
            elif why := self._why_impossible(point, raws[name], values[name]):
                lost[name] = why
                impossible.append(why)
        values |= dict.fromkeys(lost)
        for name, counter in self._counters.items():
            if values[name] is not None:
                values[name] = counter.power(now, values[name])
        self._join_enables(values, lost)
        return Reading(self._with_pressures(values | dict(self._file.constants)), lost, impossible)

    def _raws(self, names: list[str]) -> Readings:
        return dict(zip(names, self._link.read([self._points[n] for n in names]), strict=True))

    def _is_due(self, name: str) -> bool:
        return name not in self._failures or self._clock() >= self._failures[name].until

    def _meters(self, names: list[str], *, is_proven: bool) -> Readings:
        try:
            found = self._raws(names)
        except (LinkError, InputError) as error:
            if isinstance(error, InputError | DeviceFaultError) and len(names) > 1:
                singly = [self._meters([name], is_proven=is_proven) for name in names]
                return {name: raw for each in singly for name, raw in each.items()}
            if isinstance(error, InputError) and not (is_proven or self._has_read & {*names}):
                raise
            self._failures |= dict.fromkeys(names, _Failure(str(error), self._clock() + _REST))
            return {}
        self._failures = {name: each for name, each in self._failures.items() if name not in found}
        self._has_read |= found.keys()
        return found

    def _why_impossible(self, point: Point, raw: float | None, value: float | None) -> str:
        assert raw is not None, "it is lost"
        if value is None or math.isnan(value):
            return f"{point} holds {raw:g}, which is none of its states"
        signal = COUNTER if point.is_counter else point.signal
        allowed, is_within = signal.allowed, signal.low <= value <= signal.high
        if is_within and point.name in DEW_POINTS:
            allowed = f"a dew point of {self._file.plant.refrigerant}"
            is_within = self._pressure_at(value) is not None
        if is_within and not is_garbled(point, raw):
            return ""
        cause = likely_cause(self._file.plant, point.name, value)
        return (
            f"{point} reads {value:.6g}, from the raw value {raw:.6g}: expected {allowed}{cause}; "
            f"{ADVICE}"
        )

    def _join_enables(self, values: Readings, lost: dict[str, str]) -> None:
        """All must hold. One that is off settles it, even if another is lost."""
        for name in self._enables:
            both = values[ENABLE], values.pop(name)
            if 0 in both:
                values[ENABLE] = 0.0
            elif name in lost:
                values[ENABLE], lost[ENABLE] = None, lost[name]

    def _with_pressures(self, values: Readings) -> Readings:
        dews = {pressure: values[name] for name, pressure in DEW_POINTS.items() if name in values}
        return {n: None if v is None else self._pressure_at(v) for n, v in dews.items()} | values

    def _pressure_at(self, dew_c: float) -> float | None:
        fluid = library.refrigerant(self._file.plant.refrigerant)
        pressure = float(dew_pressure(fluid, np.array(dew_c)))
        return None if math.isnan(pressure) else pressure


def _why_lost(point: Point, raw: float | None) -> str:
    if raw is None and point.topic:
        return f"{point} has had no fresh message with a value"
    if raw is None or math.isnan(raw):
        return f"{point} is marked as faulty"
    is_past = not point.signal.low <= point.value(raw) <= point.signal.high
    if point.is_at_an_end(raw) or (is_past and not point.is_counter and round(raw, 2) in MARKERS):
        return f"{point} holds {raw:g}, a failed sensor's marker"
    return ""
