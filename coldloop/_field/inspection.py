"""Raw values as readings, and the check of every point before the first write."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..api.bodies import as_read
from ..core.control.sensor_faults import likely_cause
from ..core.errors import InputError
from ..core.fluids import library
from ..core.plants.dew_points import saturation
from ..core.plants.limits import Range
from ..core.plants.plant import Plant
from ..core.signals import ATMOSPHERE, MARKERS
from .link import Link
from .point import REAL, Point
from .points_file import PointsFile

Readings = dict[str, float | None]

_SMALLEST_FLOAT = 1e-12  # raw. But for 0, no device means a float that is smaller.
_LARGEST_FLOAT = 1e12  # raw. No device means one that is larger.
_LOW = "evaporator_pressure_bara"
_FURTHEST = {_LOW: 15.0, "condenser_pressure_bara": 25.0}  # K. A fan may be slower than it is told.
_FURTHEST_POWER = 30.0  # times. A slip of a unit is 1,000, and of a word far more.
_NEAR_ATMOSPHERE = 0.45  # bar. An error this near to 1 atm suggests a mix-up of gauge and absolute.
_MODEL_ERROR = 0.08  # of the evaporator's pressure, by which a sound model may miss it
_ADVICE = "check its address, type, word order, scale and unit"


class Bounds(NamedTuple):
    """The limits on what is written to one point."""

    ends: Range
    move: float = math.inf
    """The most in one step."""


class Reading(NamedTuple):
    """The result of reading all points once."""

    values: Readings
    lost: dict[str, str]
    """Why each None is one."""
    impossible: list[str]
    """Those of the reasons that a wrong points file would give too."""


def read_all(link: Link, points: Mapping[str, Point], plant: Plant) -> Reading:
    """Read the points in their signals' units. One that is faulty or impossible gives None."""
    raws = dict(zip(points, link.read(list(points.values())), strict=True))
    values, _ = as_read(
        {n: raw if raw is None else points[n].value(raw) for n, raw in raws.items()}
    )
    lost, impossible = {}, []
    for name, point in points.items():
        raw, value, signal = raws[name], values[name], point.signal
        within = value is not None and signal.low <= value <= signal.high
        if raw is None or value is None:
            lost[name] = f"{point} is marked as faulty"
        elif point.is_at_an_end(raw) or (not within and round(raw, 2) in MARKERS):
            lost[name] = f"{point} holds {raw:g}, a failed sensor's marker"
        elif not within or _is_garbled(point, raw):
            lost[name] = (
                f"{point} reads {value:.6g}, from the raw value {raw:.6g}: expected {signal.allowed}"
                f"{likely_cause(plant, name, value)}; {_ADVICE}"
            )
            impossible.append(lost[name])
    return Reading(values | dict.fromkeys(lost), lost, impossible)


def _is_garbled(point: Point, raw: float) -> bool:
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
        if raw is None or unset or point.name not in bounds:
            continue
        (low, high), value = bounds[point.name].ends, point.value(raw)
        slack = max(high - low, abs(high) / 2)
        least = low / 3 if low > 0 and not point.name.endswith("_c") else low - slack
        if _is_garbled(point, raw) or not least <= value <= high + slack:
            raise InputError(
                f"{point} holds {value:.6g}, from the raw value {raw:.6g}, and the plant takes about "
                f"{low:g} to {high:g}: {_ADVICE}"
            )


def check_with_model(points: PointsFile, readings: Readings, modelled: Mapping[str, float]) -> None:
    """Refuse what is too far from the model, at the same speed and superheat, to be the same plant."""
    fluid = library.refrigerant(points.plant.refrigerant)
    for name, point in points.read.items():
        read, model = readings[name], modelled.get(name.removeprefix("setpoint_"))
        if not (read and model):
            continue
        far = name.endswith("_w") and not 1 / _FURTHEST_POWER < read / model < _FURTHEST_POWER
        if name in _FURTHEST:
            far = abs(saturation(fluid, read) - saturation(fluid, model)) > _FURTHEST[name]
        gap = abs(read - model)
        advice = _ADVICE
        if name == _LOW and abs(gap - ATMOSPHERE) < min(
            _NEAR_ATMOSPHERE, gap - _MODEL_ERROR * model
        ):
            far, advice = True, "check whether both pressures are gauge or absolute"
        if far:
            raise InputError(
                f"{point} reads {read:.3g} {point.signal.unit.symbol}, where the plant's file gives "
                f"about {model:.3g}: {advice}, or fit that file to the plant"
            )
