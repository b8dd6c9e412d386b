"""The points file: which plant, which devices, and where each signal is in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from ..core.control.request import LOAD_SETPOINT, RUNNING
from ..core.errors import InputError, check_keys, one_of, shown
from ..core.files import parse_toml, read_text
from ..core.plants.dew_points import DEW_POINTS
from ..core.plants.frost import DEFROST
from ..core.plants.load import LOAD
from ..core.plants.plant import Plant
from ..core.plants.plantfile import built_in_plants, load_plant
from ..core.signals import Signal
from .device import FRESH_ENOUGH, Device, device_of
from .point import MAIN_DEVICE, Point
from .point_entry import point_of
from .point_names import ENABLE, FOR_CONTROL, HEARTBEAT, MOVES, READABLE, RUN, STATES, WRITABLE
from .toml_values import table_of, text_in, topic_in

Mode = Literal["watch", "supervise", "control"]

CLOCK_SPEED = Signal("clock_speed", "Times real time, of an emulated plant", 1, 1000)
_PERIOD = Signal("period_s", "Time between two decisions", 0.01, 900)
_SECTIONS = ("device", "devices", "read", "write", "fallback", "publish")


class Publication(NamedTuple):
    """Where coldloop tells Home Assistant how the plant does: [publish]."""

    broker: Device
    topic: str
    discovery_prefix: str


@dataclass(frozen=True)
class PointsFile:
    """A points file that has been read and checked."""

    plant: Plant
    mode: Mode
    period_s: float
    devices: Mapping[str, Device]
    read: Mapping[str, Point]
    further_enables: tuple[Point, ...]
    """The conditions after the first, which is under `read`."""
    constants: Mapping[str, float]
    write: Mapping[str, Point]
    fallback: Mapping[str, float]
    publication: Publication | None
    clock_speed: float

    @property
    def every_point(self) -> list[Point]:
        return [*self.read.values(), *self.further_enables, *self.write.values()]

    @property
    def may_stop(self) -> bool:
        """Whether it gives leave to start and stop the compressor."""
        return self.mode == "control" and RUN in self.write

    @property
    def vital(self) -> set[str]:
        """The points that it cannot long do without. Any other counts as a meter, which may be lost."""
        return {ENABLE, LOAD, LOAD_SETPOINT} if self.leaves_the_cycle_alone else FOR_CONTROL

    @property
    def reads_pressure(self) -> bool:
        return bool(self.read.keys() & {*DEW_POINTS, *DEW_POINTS.values()})

    @property
    def leaves_the_cycle_alone(self) -> bool:
        """Whether it is for a thermostat's setpoint alone, or only for meters, with no pressures."""
        written = self.write.keys() - {HEARTBEAT}
        is_enough = written == {LOAD_SETPOINT} or not (written or self.reads_pressure)
        return is_enough and self.mode != "control"


def load_points(path: Path, mode: Mode | None = None) -> PointsFile:
    """Read and check a points file.

    `mode` takes the place of the file's. The plant's path counts from the file's folder.
    """
    text = read_text(path)
    try:
        points = _points_file(parse_toml(text), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if mode:
        points = replace(points, mode=one_of("mode", mode, get_args(Mode)))
    if points.mode == "control":
        _check_for_control(points)
    return points


def _points_file(table: dict[str, Any], folder: Path) -> PointsFile:
    check_keys(table, ("plant", "mode", "period_s", CLOCK_SPEED.name, *_SECTIONS), "the file")
    sections = {each: table_of(table.get(each, {}), f"[{each}]") for each in _SECTIONS}
    read, write, fallback = sections["read"], sections["write"], sections["fallback"]
    name = text_in(table, "plant", "a plant file, or a built-in plant's name")
    plant = load_plant(name if name in built_in_plants() else folder / name)
    devices = _devices(sections["device"], sections["devices"], folder)
    check_keys(read, READABLE, "[read]")
    check_keys(write, WRITABLE, "[write]")
    check_keys(fallback, write, "[fallback], which takes only the points under [write]")
    if DEFROST in write:
        fallback = {DEFROST: 0} | fallback  # or a hand-back could leave a heater on
    further: list[Any] = []
    if isinstance(conditions := read.get(ENABLE), list) and conditions:
        read[ENABLE], *further = conditions

    def points(section: str, entries: Mapping[str, Any]) -> dict[str, Point]:
        return {n: point_of(section, n, each, devices, plant) for n, each in entries.items()}

    fixed = {n: v for n, v in read.items() if not isinstance(v, dict) and n not in STATES}
    found = PointsFile(
        plant=plant,
        mode=one_of("mode", table.get("mode", "watch"), get_args(Mode)),
        period_s=_PERIOD.check(table.get("period_s", plant.control.sample_time_s)),
        devices=devices,
        read=points("read", {n: v for n, v in read.items() if n not in fixed}),
        further_enables=tuple(point_of("read", ENABLE, each, devices, plant) for each in further),
        constants={n: READABLE[n].check(v, f"[read] {n}") for n, v in fixed.items()},
        write=points("write", write),
        fallback={n: WRITABLE[n].check(v, f"[fallback] {n}") for n, v in fallback.items()},
        publication=_publication(sections["publish"], devices) if "publish" in table else None,
        clock_speed=CLOCK_SPEED.check(table.get(CLOCK_SPEED.name, 1)),
    )
    for device in devices.values():
        if found.clock_speed != 1 and not device.may_be_emulated:
            raise InputError(
                f"clock_speed = {found.clock_speed:g} is only for an emulated plant on loopback, and "
                f"one device is at {shown(device.line)}: remove it"
            )
    if LOAD_SETPOINT in write.keys() - fallback.keys():
        raise InputError(
            f"[fallback] {LOAD_SETPOINT} is missing: expected the thermostat's usual setpoint, "
            "for whenever there is no plan"
        )
    _check_overlaps(found)
    return found


def _devices(main: dict[str, Any], further: dict[str, Any], folder: Path) -> dict[str, Device]:
    if not main:
        raise InputError(
            "[device] is missing: expected the protocol and address of the plant's own"
        )
    devices = {MAIN_DEVICE: device_of(main, "[device]", folder)}
    for name, table in further.items():
        if not name.strip() or not name.isprintable():
            raise InputError(f"[devices] has {shown(name)}: expected a name, as in [devices.meter]")
        section = f"[devices.{name}]"
        devices[name] = device_of(table_of(table, section), section, folder)
    for one, other in combinations(devices.values(), 2):
        if one.protocol == other.protocol == "modbus" and one.line == other.line:
            for key in ("framing", "baud", "parity", "stop_bits"):
                if getattr(one, key) != getattr(other, key):
                    raise InputError(f"two devices share {one.line}, so they need the same {key}")
    return devices


def _publication(table: Mapping[str, Any], devices: Mapping[str, Device]) -> Publication:
    check_keys(table, ("device", "topic", "discovery_prefix"), "[publish]")
    name = one_of("[publish] device", table.get("device", MAIN_DEVICE), devices)
    if devices[name].protocol != "mqtt":
        raise InputError("[publish] needs a broker: give as its device one whose protocol is mqtt")
    given = {"discovery_prefix": "homeassistant", **table}
    try:
        return Publication(
            devices[name], topic_in(given, "topic"), topic_in(given, "discovery_prefix")
        )
    except InputError as error:
        raise InputError(f"[publish] {error}") from None


def _check_for_control(points: PointsFile) -> None:
    for point in points.every_point:
        if point.is_persistent and point.name in MOVES:
            raise InputError(
                f"{point} is persistent, and control would write it in every period, which wears it "
                "out: use mode = 'supervise'"
            )
        age = points.devices[point.device].max_age_s
        if point.name in (*FOR_CONTROL, RUNNING) and age > FRESH_ENOUGH:
            raise InputError(
                f"max_age_s = {age:g} is not allowed for control, which needs {point}: expected at "
                f"most {FRESH_ENOUGH:g}"
            )


def _check_overlaps(points: PointsFile) -> None:
    """A point may be read back where it is written, and a status word may be read in several ways.

    Any other overlap is a slip in an address.
    """
    for one, other in combinations(points.every_point, 2):
        is_modbus = points.devices[one.device].protocol == "modbus"
        below, above = (other.size, one.size) if is_modbus else (1, 1)
        if one.place != other.place or not -below < other.number - one.number < above:
            continue
        is_same_word = other.section == "read" and one.number == other.number
        if is_same_word and (one.is_decoded or other.is_decoded):
            continue
        if one.name != other.name or one.section == other.section:
            raise InputError(f"{one} overlaps {other}: each needs an address of its own")
        if replace(one, signal=other.signal, section="write") != other:
            raise InputError(f"{one} and {other} differ in their address, type, scale or unit")
    for point in points.every_point:
        if points.publication and point.topic.startswith(f"{points.publication.topic}/"):
            raise InputError(f"{point} is under [publish] topic: give that a topic of its own")
