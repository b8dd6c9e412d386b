"""The check of every point before the first write."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..core.errors import InputError
from ..core.fluids import library
from ..core.plants.dew_points import DEW_POINTS, saturation
from ..core.plants.limits import Range
from ..core.plants.plant import Plant
from ..core.signals import ATMOSPHERE, MARKERS
from .device_units import check_unit
from .link import Description, Link
from .point import REAL, Point
from .point_names import HEARTBEAT, READABLE
from .points_file import PointsFile

Readings = dict[str, float | None]

_SMALLEST_FLOAT = 1e-12  # raw. But for 0, no device means a float that is smaller.
_LARGEST_FLOAT = 1e12  # raw. No device means one that is larger.
_LOW = "evaporator_pressure_bara"
_FURTHEST = {_LOW: 15.0, "condenser_pressure_bara": 25.0}  # K. A fan may be slower than it is told.
_FURTHEST_POWER = 30.0  # times. A slip of a unit is 1,000, and of a word far more.
_NEAR_ATMOSPHERE = 0.45  # bar. An error this near to 1 atm suggests a mix-up of gauge and absolute.
_MODEL_ERROR = 0.08  # of the evaporator's pressure, by which a sound model may miss it
ADVICE = "check its address, type, word order, scale and unit"


class Bounds(NamedTuple):
    """The limits on what is written to one point."""

    ends: Range
    move: float = math.inf
    """The most in one step."""


class Inspector:
    """Asks each device what it says of its points, and keeps the warnings that follow."""

    def __init__(self, link: Link, points: PointsFile, plant: Plant) -> None:
        self._link, self._points, self._plant = link, points, plant
        self._unchecked = dict(points.read)
        self.warnings: list[str] = []

    def check_units(self, readings: Readings) -> None:
        """Of each point that is read, once it has given a value. A meter may come late."""
        for name, point in list(self._unchecked.items()):
            if readings[name] is not None:
                self._check_unit(point, self._link.describe(point))
                del self._unchecked[name]

    def check_written(self, bounds: Mapping[str, Bounds]) -> set[str]:
        """Gives those that an earlier run has left commanded, and that this one must hand back."""
        points = self._points
        self._link.read(list(points.write.values()))
        said = {name: self._link.describe(point) for name, point in points.write.items()}
        for name, point in points.write.items():
            self._check_unit(point, said[name])
        if points.mode == "watch":
            return set()
        stranded = [n for n in bounds if not said[n].has_priorities and n not in points.fallback]
        if stranded and HEARTBEAT not in points.fallback:
            self.warnings.append(
                f"There is no [fallback] for {' or '.join(stranded)}, and no priority to release, so "
                "the last value stays when coldloop hands back."
            )
        return {name for name, each in said.items() if each.is_commanded}

    def _check_unit(self, point: Point, said: Description) -> None:
        if doubt := check_unit(self._plant, point, said.unit):
            self.warnings.append(doubt)


def is_garbled(point: Point, raw: float) -> bool:
    """Two integers, or swapped words, mostly make a float that is far too small or too large."""
    return point.type == REAL and raw != 0 and not _SMALLEST_FLOAT < abs(raw) < _LARGEST_FLOAT


def check_fit(points: PointsFile, bounds: Mapping[str, Bounds]) -> None:
    """Check that each point can hold all that may be written to it. This needs no device."""
    for name, ((low, high), move) in bounds.items():
        point = points.write[name]
        ends = [point.value(point.raw(end, (low, high))) for end in (low, high)]
        if point.step > move * (1 + 1e-9) or not low - 1e-4 <= ends[0] <= ends[1] <= high + 1e-4:
            raise InputError(
                f"{point} goes in steps of {point.step:g}, which is too coarse for {low:g} to {high:g} "
                f"in moves of at most {move:g}: check its scale"
            )
        value = points.fallback.get(name)
        if value and math.isfinite(move) and not low <= value <= high:
            raise InputError(
                f"[fallback] {name} = {value:g} is not allowed: expected 0, or the plant's limits of "
                f"{low:g} to {high:g}"
            )
    for name, value in points.fallback.items():
        points.write[name].raw(value)


def check_commands(link: Link, points: PointsFile, bounds: Mapping[str, Bounds]) -> None:
    """Check the points under [write] against what they hold.

    What a point holds now shows a wrong scale or address, unless it has never been written.
    """
    written = list(points.write.values())
    for point, raw in zip(written, link.read(written), strict=True):
        unset = not raw or math.isnan(raw) or raw in (-1, *MARKERS) or point.is_at_an_end(raw)
        if raw is None or unset or point.name not in bounds or point.is_decoded:
            continue
        (low, high), value = bounds[point.name].ends, point.value(raw)
        slack = max(high - low, abs(high) / 2)
        least = low / 3 if low > 0 and not point.name.endswith("_c") else low - slack
        if is_garbled(point, raw) or not least <= value <= high + slack:
            raise InputError(
                f"{point} holds {value:.6g}, from the raw value {raw:.6g}, and the plant takes about "
                f"{low:g} to {high:g}: {ADVICE}"
            )


def check_with_model(points: PointsFile, readings: Readings, modelled: Mapping[str, float]) -> None:
    """Refuse what is too far from the model, at the same speed and superheat, to be the same plant."""
    fluid = library.refrigerant(points.plant.refrigerant)
    for point in points.read.values():
        name = DEW_POINTS.get(point.name, point.name)
        read, model = readings[name], modelled.get(name.removeprefix("setpoint_"))
        if point.is_counter or not (read and model):
            continue
        far = name.endswith("_w") and not 1 / _FURTHEST_POWER < read / model < _FURTHEST_POWER
        if name in _FURTHEST:
            far = abs(saturation(fluid, read) - saturation(fluid, model)) > _FURTHEST[name]
        gap = abs(read - model)
        advice = ADVICE
        near = min(_NEAR_ATMOSPHERE, gap - _MODEL_ERROR * model)
        if point.name == _LOW and abs(gap - ATMOSPHERE) < near:
            far, advice = True, "check whether both pressures are gauge or absolute"
        if far:
            raise InputError(
                f"{point} reads {read:.3g} {READABLE[name].unit.symbol}, where the plant's file gives "
                f"about {model:.3g}: {advice}, or fit that file to the plant"
            )
