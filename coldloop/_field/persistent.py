"""Points that a device keeps in EEPROM: each is written only on a change, and within its budget."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress

from ..core.errors import InputError
from .link import Link, LinkError
from .point import Point
from .points_file import PointsFile
from .write_budget import WriteBudget

_SAME = 1e-6  # of a raw number, which a float may have rounded


class PersistentPoints:
    """It stands between the commands and the link. Any other point passes straight through."""

    def __init__(self, link: Link, points: PointsFile, calendar: Callable[[], float]) -> None:
        self._link, self._points = link, points
        self._budgets = {
            name: WriteBudget(_identity(points, point), calendar)
            for name, point in points.write.items()
            if point.is_persistent and points.mode != "watch"
        }

    def left_over(self) -> set[str]:
        """Those that an earlier run has written, and has not handed back."""
        lasts = {name: budget.last for name, budget in self._budgets.items()}
        return {n for n, w in lasts.items() if w and not (w.is_hand_back and w.is_confirmed)}

    def wait(self, raws: Mapping[str, float]) -> float:
        """Seconds until all of these may be written."""
        waits = [0.0]
        for name in raws.keys() & self._budgets.keys():
            point, raw = self._points.write[name], raws[name]
            wait = self._budgets[name].wait(is_hand_back=self._is_fallback(point, raw))
            if wait and not self._holds(point, raw):
                waits.append(wait)
        return max(waits)

    def write(self, point: Point, raw: float) -> bool:
        """Gives false if there was no need."""
        if point.name not in self._budgets:
            self._link.write(point, raw)
        elif self._holds(point, raw):
            return False
        else:
            with self._counted(point, raw, is_hand_back=self._is_fallback(point, raw)):
                self._link.write(point, raw)
        return True

    def release(self, point: Point) -> bool:
        if point.name not in self._budgets:
            return self._link.release(point)
        said, budget = self._link.describe(point), self._budgets[point.name]
        if not said.is_commanded:
            return said.has_priorities
        if budget.last and budget.last.raw is None and not budget.last.is_confirmed:
            budget.refund()
        with self._counted(point, None, is_hand_back=True):
            return self._link.release(point)

    def _is_fallback(self, point: Point, raw: float) -> bool:
        fallback = self._points.fallback.get(point.name)
        return fallback is not None and point.raw(fallback) == raw

    def _holds(self, point: Point, raw: float) -> bool:
        """A device that is out of reach raises here, and costs no write. Nor does one that never came."""
        budget, held = self._budgets[point.name], self._held(point)
        if held is None:
            return budget.last is not None and budget.last.is_confirmed and budget.last.raw == raw
        last = budget.last
        if last and not (last.is_confirmed or point.topic or _is_same(held, last.raw)):
            budget.refund()
        return _is_same(held, raw)

    def _held(self, point: Point) -> float | None:
        """As a raw number. An MQTT command shows only in a point of the same name under [read]."""
        (held,) = self._link.read([point])
        if not point.topic:
            return held
        if state := self._points.read.get(point.name):
            (held,) = self._link.read([state])
            with suppress(InputError):  # it has what we could not write
                return None if held is None else point.raw(state.value(held))
        return None

    @contextmanager
    def _counted(self, point: Point, raw: float | None, *, is_hand_back: bool) -> Iterator[None]:
        budget = self._budgets[point.name]
        if wait := budget.wait(is_hand_back=is_hand_back):
            raise LinkError(f"{point} has had all its writes, for {wait / 60:.0f} minutes more")
        # A full disk must not keep the plant from its own setpoint.
        with suppress(InputError) if is_hand_back else nullcontext():
            budget.spend(raw, is_hand_back=is_hand_back)
        yield
        with suppress(InputError):
            budget.confirm()


def _is_same(held: float, raw: float | None) -> bool:
    return raw is not None and math.isclose(held, raw, rel_tol=_SAME)


def _identity(points: PointsFile, point: Point) -> str:
    device = points.devices[point.device]
    unit = f" unit {device.unit_id}" if device.protocol == "modbus" else ""
    clock = f", at clock_speed = {points.clock_speed:g}" if points.clock_speed != 1 else ""
    return f"{point.address} of {device}{unit}{clock}"
