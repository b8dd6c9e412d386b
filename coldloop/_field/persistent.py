"""Points that a device keeps in EEPROM: each is written only on a change, and within its budget."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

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
        self._unconfirmed: set[str] = set()

    def left_over(self) -> set[str]:
        """Those that an earlier run has written, and has not handed back."""
        lasts = {name: budget.last for name, budget in self._budgets.items()}
        return {name for name, last in lasts.items() if last and not last.is_hand_back}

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
        if point.name in self._budgets:
            if self._holds(point, raw):
                return False
            self._spend(point, raw, is_hand_back=self._is_fallback(point, raw))
        self._unconfirmed.add(point.name)
        self._link.write(point, raw)
        self._unconfirmed.remove(point.name)
        return True

    def release(self, point: Point) -> bool:
        if point.name in self._budgets:
            said = self._link.describe(point)
            if not said.is_commanded:
                return said.has_priorities
            self._spend(point, None, is_hand_back=True)
        return self._link.release(point)

    def _is_fallback(self, point: Point, raw: float) -> bool:
        fallback = self._points.fallback.get(point.name)
        return fallback is not None and point.raw(fallback) == raw

    def _holds(self, point: Point, raw: float) -> bool:
        """By the device, or else by our last write, as an MQTT command cannot be read back."""
        held, last = None, self._budgets[point.name].last
        if not point.topic:
            (held,) = self._link.read([point])
        elif last and point.name not in self._unconfirmed:
            held = last.raw
        return held is not None and math.isclose(held, raw, rel_tol=_SAME)

    def _spend(self, point: Point, raw: float | None, *, is_hand_back: bool) -> None:
        budget = self._budgets[point.name]
        if wait := budget.wait(is_hand_back=is_hand_back):
            raise LinkError(f"{point} has had all its writes, for {wait / 60:.0f} minutes more")
        if is_hand_back:
            with suppress(InputError):  # a full disk must not keep the plant from its own setpoint
                budget.spend(raw, is_hand_back=True)
        else:
            budget.spend(raw, is_hand_back=False)


def _identity(points: PointsFile, point: Point) -> str:
    device = points.devices[point.device]
    unit = f" unit {device.unit_id}" if device.protocol == "modbus" else ""
    clock = f", at clock_speed = {points.clock_speed:g}" if points.clock_speed != 1 else ""
    return f"{point.address} of {device}{unit}{clock}"
