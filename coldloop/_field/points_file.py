"""The points file: which plant, which device, and where each signal is in it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, get_args

from ..api.access import is_loopback
from ..core.control import request as step
from ..core.errors import InputError, check_keys, one_of, shown
from ..core.files import parse_toml, read_text
from ..core.plants.flows import FLOW_PCT
from ..core.plants.frost import DEFROST
from ..core.plants.limits import MANIPULATED
from ..core.plants.plant import Plant
from ..core.plants.plantfile import built_in_plants, load_plant
from ..core.signals import SIGNALS, Signal
from ..core.supervision import request as supervision
from ..core.tables.units import conversion
from .point import BIT, FORMATS, REAL, Point

Mode = Literal["watch", "supervise", "control"]
Protocol = Literal["modbus", "bacnet"]

ENABLE = "enable"
HEARTBEAT = "heartbeat"
RUN = "run"
PORTS = {"modbus": 502, "bacnet": 47808}
PORT = Signal("port", "A TCP or UDP port", 1, 65535, whole=True)
CLOCK_SPEED = Signal("clock_speed", "Times real time, of an emulated plant", 1, 1000)
SETPOINTS = {
    (key := f"setpoint_{name}"): replace(SIGNALS[name], name=key)
    for name in ("superheat_k", "condensing_c", "evaporating_c")
}
_PERCENTS = {name: replace(SIGNALS[name], high=1000) for name in FLOW_PCT.values()}
_METERS = {
    name: Signal(name, SIGNALS[name].description, -1e9, 1e9)
    for name in ("cooling_w", "heating_w", "refrigerant_flow_kg_s")
}
_STATES = {
    ENABLE: Signal(ENABLE, "0 takes control away from coldloop", -1e12, 1e12),
    step.RUNNING: Signal(step.RUNNING, "0 while the compressor stands", -1e12, 1e12),
    step.DEFROSTING: Signal(step.DEFROSTING, "0 unless the plant defrosts", -1e12, 1e12),
}
READABLE = {
    name: signal
    for name, signal in (step.FIELDS | supervision.FIELDS | _PERCENTS | _METERS).items()
    if name != "elapsed_s"
} | _STATES
WRITABLE = {
    **{name: SIGNALS[name] for name in MANIPULATED},
    **_PERCENTS,
    **SETPOINTS,
    step.LOAD_SETPOINT: step.LOAD_FIELDS[step.LOAD_SETPOINT],
    HEARTBEAT: Signal(HEARTBEAT, "Changes while coldloop is in control", 0, 65535, whole=True),
    RUN: Signal(RUN, "0 stops the compressor, and 1 lets it run", 0, 1, whole=True),
    DEFROST: Signal(DEFROST, "1 asks for a defrost, and 0 ends it", 0, 1, whole=True),
}
SWITCHES = (RUN, DEFROST)
_ON_OR_OFF = (*_STATES, *SWITCHES)

_PERIOD = Signal("period_s", "Time between two decisions", 0.01, 900)
_SCALE = Signal("scale", "What one count of the register is", -1e9, 1e9)
_TIMEOUT = Signal("timeout_s", "Time to wait for a reply", 0.01, 3)
_OWN_NUMBERS = {  # priorities 1 to 7 are for life safety, and for protecting the equipment
    "modbus": [Signal("unit_id", "The device behind a gateway", 0, 255, whole=True)],
    "bacnet": [
        Signal("priority", "Of each write", 8, 16, whole=True),
        replace(PORT, name="local_port"),
    ],
}
_OBJECTS = [f"{a}-{b}" for a in ("analog", "binary") for b in ("input", "output", "value")]
_TABLES = {"modbus": ["coil", "discrete", "holding", "input"], "bacnet": _OBJECTS}
_LAST = {"modbus": 65535, "bacnet": 4194302}
_ORDERS = ("big", "little")


@dataclass(frozen=True)
class Device:
    """How to reach the device: the points file's [device] table."""

    protocol: Protocol
    host: str
    port: int
    timeout_s: float = 2.0
    unit_id: int = 1
    priority: int = 10
    local_port: int = 0

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class PointsFile:
    """A points file that has been read and checked."""

    plant: Plant
    mode: Mode
    period_s: float
    device: Device
    read: Mapping[str, Point]
    constants: Mapping[str, float]
    write: Mapping[str, Point]
    fallback: Mapping[str, float]
    clock_speed: float = 1.0

    @property
    def may_stop(self) -> bool:
        """Whether it gives leave to start and stop the compressor."""
        return self.mode == "control" and RUN in self.write

    @property
    def leaves_the_cycle_alone(self) -> bool:
        """Whether it is for a thermostat's setpoint alone, or only for meters, with no pressures."""
        written = self.write.keys() - {HEARTBEAT}
        reads_pressure = any(name.endswith("_bara") for name in self.read)
        is_enough = written == {step.LOAD_SETPOINT} or not (written or reads_pressure)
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
    return replace(points, mode=one_of("mode", mode, get_args(Mode))) if mode else points


def _points_file(table: dict[str, Any], folder: Path) -> PointsFile:
    sections = ("device", "read", "write", "fallback")
    check_keys(table, ("plant", "mode", "period_s", CLOCK_SPEED.name, *sections), "the file")
    device, read, write, fallback = (_table(table.get(each, {}), f"[{each}]") for each in sections)
    name = _text(table, "plant", "a plant file, or a built-in plant's name")
    plant = load_plant(name if name in built_in_plants() else folder / name)
    where = _device(device)
    order = one_of("[device] word_order", device.get("word_order", "big"), _ORDERS)
    check_keys(read, READABLE, "[read]")
    check_keys(write, WRITABLE, "[write]")
    check_keys(fallback, write, "[fallback], which takes only the points under [write]")
    if DEFROST in write:
        fallback = {DEFROST: 0} | fallback  # or a hand-back could leave a heater on

    def points(section: str, entries: Mapping[str, Any]) -> dict[str, Point]:
        return {n: _point(section, n, each, where.protocol, order) for n, each in entries.items()}

    fixed = {n: v for n, v in read.items() if not isinstance(v, dict) and n not in _STATES}
    found = PointsFile(
        plant=plant,
        mode=one_of("mode", table.get("mode", "watch"), get_args(Mode)),
        period_s=_PERIOD.check(table.get("period_s", plant.control.sample_time_s)),
        device=where,
        read=points("read", {n: v for n, v in read.items() if n not in fixed}),
        constants={n: READABLE[n].check(v, f"[read] {n}") for n, v in fixed.items()},
        write=points("write", write),
        fallback={n: WRITABLE[n].check(v, f"[fallback] {n}") for n, v in fallback.items()},
        clock_speed=CLOCK_SPEED.check(table.get(CLOCK_SPEED.name, 1)),
    )
    if found.clock_speed != 1 and not is_loopback(where.host):
        raise InputError(
            f"clock_speed = {found.clock_speed:g} is only for an emulated plant on loopback, and host "
            f"is {shown(where.host)}: remove it"
        )
    if step.LOAD_SETPOINT in write.keys() - fallback.keys():
        raise InputError(
            f"[fallback] {step.LOAD_SETPOINT} is missing: expected the thermostat's usual setpoint, "
            "for whenever there is no plan"
        )
    _check_overlaps(found)
    return found


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} = {shown(value)} is not allowed: expected a table")
    return value


def _text(table: Mapping[str, Any], key: str, wanted: str) -> str:
    if key not in table:
        raise InputError(f"{key} is missing: expected {wanted}")
    if not isinstance(text := table[key], str) or not text.strip() or not text.isprintable():
        raise InputError(f"{key} = {shown(text)} is not allowed: expected {wanted}")
    return text


def _device(table: Mapping[str, Any]) -> Device:
    protocol = one_of("protocol", _text(table, "protocol", "modbus or bacnet"), PORTS)
    numbers = {each.name: each for each in (PORT, _TIMEOUT, *_OWN_NUMBERS[protocol])}
    texts = ["protocol", "host"]
    if protocol == "modbus":
        texts.append("word_order")
    check_keys(table, (*texts, *numbers), f"[device] for {protocol}")
    given: dict[str, Any] = {"port": PORTS[protocol]}
    for key in table.keys() & numbers.keys():
        value = numbers[key].check(table[key], f"[device] {key}")
        given[key] = int(value) if numbers[key].whole else value
    host = _text(table, "host", "the device's address, such as '192.168.1.20'")
    if not re.fullmatch(r"[\w:-]{1,63}(\.[\w-]{1,63})*", host, re.ASCII):
        raise InputError(
            f"host = {shown(host)} is not allowed: expected an address or a name alone"
        )
    return Device(protocol, host, **given)


def _point(section: str, name: str, entry: Any, protocol: str, order: str) -> Point:
    signal = (READABLE if section == "read" else WRITABLE)[name]
    keys = ["address"]
    if name in _ON_OR_OFF:
        keys.append("invert")
    elif name != HEARTBEAT:
        keys += ["scale", "unit"]
    if protocol == "modbus":
        keys += ["type", "word_order"]
    try:
        if not isinstance(entry, dict):
            raise InputError(f'{shown(entry)} is not allowed: expected {{ address = "..." }}')
        check_keys(entry, keys, f"this {protocol} point")
        table, number = _address(entry, protocol)
        if section == "write" and table.endswith(("input", "discrete")):
            raise InputError(
                f"{table}:{number} cannot be written: no device takes that for an input"
            )
        kind = _type(entry, table)
        if kind == BIT and section == "write" and name not in (HEARTBEAT, *SWITCHES):
            raise InputError(f"{table}:{number} holds only 0 or 1: expected a number's address")
        if not (scale := _SCALE.check(entry.get("scale", 1))):
            raise InputError("scale = 0 is not allowed: expected any other number")
        unit = _text(entry, "unit", "a unit, such as 'degF'") if "unit" in entry else ""
        factor, offset = conversion(unit, signal)
        if not isinstance(invert := entry.get("invert", False), bool):
            raise InputError(f"invert = {shown(invert)} is not allowed: expected true or false")
        if invert and kind != BIT:
            raise InputError("invert is only for a coil, a discrete input or a binary object")
        factor, offset = (-1.0, 1.0) if invert else (factor * scale, offset)
        little = one_of("word_order", entry.get("word_order", order), _ORDERS) == "little"
        point = Point(
            signal, section, table, number, kind, factor, offset, scale != 1, little, unit
        )
        if protocol == "modbus" and number + point.size - 1 > _LAST[protocol]:
            raise InputError(f"{kind} takes two registers, and {number} is the last")
    except InputError as error:
        raise InputError(f"[{section}] {name}: {error}") from None
    return point


def _address(entry: Mapping[str, Any], protocol: str) -> tuple[str, int]:
    tables, last = _TABLES[protocol], _LAST[protocol]
    wanted = f"one of {', '.join(tables)}, then a colon and a number from 0 to {last}"
    table, _, number = (text := _text(entry, "address", wanted)).partition(":")
    if table not in tables or not re.fullmatch("[0-9]{1,7}", number) or int(number) > last:
        raise InputError(f"address = {shown(text)} is not allowed: expected {wanted}")
    return table, int(number)


def _type(entry: Mapping[str, Any], table: str) -> str:
    if table in ("holding", "input"):
        kind: str = one_of("type", entry.get("type", "int16"), FORMATS)
        return kind
    if "type" in entry:
        raise InputError(f"type = {shown(entry['type'])} is not allowed: a {table} is one bit")
    return REAL if table.startswith("analog") else BIT


def _check_overlaps(points: PointsFile) -> None:
    """A point may be read back where it is written. Any other overlap is a slip in an address."""
    for one, other in combinations([*points.read.values(), *points.write.values()], 2):
        sizes = (one.size, other.size) if points.device.protocol == "modbus" else (1, 1)
        if one.table != other.table or not -sizes[1] < other.number - one.number < sizes[0]:
            continue
        if one.name != other.name:
            raise InputError(f"{one} overlaps {other}: each needs an address of its own")
        if replace(one, signal=other.signal, section="write") != other:
            raise InputError(f"{one} and {other} differ in their address, type, scale or unit")
