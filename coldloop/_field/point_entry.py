"""One entry under a points file's [read] or [write], as a `Point`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.errors import InputError, check_keys, one_of, shown
from ..core.plants.plant import Plant
from ..core.plants.stages import STAGE
from ..core.signals import Signal
from .device import WORD_ORDERS, Device
from .device_units import converted, is_counter
from .point import BIT, FORMATS, MAIN_DEVICE, REAL, Point
from .point_names import HEARTBEAT, ON_OR_OFF, READABLE, WRITABLE
from .toml_values import flag_in, text_in, topic_in

_SCALE = Signal("scale", "What one count of the register is", -1e9, 1e9)
_OFFSET = Signal("offset", "What a count of 0 is", -1e9, 1e9)
_STATE = Signal("state", "One of an enumeration", -(2**31), 2**32 - 1, whole=True)
_MULTI_STATE = "multi-state"
_OBJECTS = [
    f"{kind}-{use}"
    for kind in ("analog", "binary", _MULTI_STATE)
    for use in ("input", "output", "value")
]
_TABLES = {"modbus": ["coil", "discrete", "holding", "input"], "bacnet": _OBJECTS}
_LAST = {"modbus": 65535, "bacnet": 4194302}
_PROTOCOL_KEYS = {"modbus": ["type", "word_order"], "bacnet": [], "mqtt": ["type", "key"]}
_DECODINGS = {"bit", "values", "states"}


def point_of(
    section: str, name: str, entry: Any, devices: Mapping[str, Device], plant: Plant
) -> Point:
    signal = (READABLE if section == "read" else WRITABLE)[name]
    try:
        if not isinstance(entry, dict):
            raise InputError(f'{shown(entry)} is not allowed: expected {{ address = "..." }}')
        device = _device_name(entry, devices)
        protocol = devices[device].protocol
        keys = ["address", "device", *_keys(section, name), *_PROTOCOL_KEYS[protocol]]
        check_keys(entry, keys, f"this {protocol} point")
        if protocol == "mqtt":
            point = _at_topic(signal, section, entry)
        else:
            point = _at_address(signal, section, entry, devices[device])
        point = _decoded(_scaled(point, entry, plant), entry)
        return replace(point, device=device, is_persistent=flag_in(entry, "persistent"))
    except InputError as error:
        raise InputError(f"[{section}] {name}: {error}") from None


def _device_name(entry: Mapping[str, Any], devices: Mapping[str, Device]) -> str:
    if "device" not in entry:
        return MAIN_DEVICE
    if len(devices) == 1:
        raise InputError(f"device = {shown(entry['device'])} needs a table under [devices]")
    name: str = one_of("device", entry["device"], [each for each in devices if each != MAIN_DEVICE])
    return name


def _keys(section: str, name: str) -> list[str]:
    if name == HEARTBEAT:
        return []
    keys = ["persistent"] if section == "write" else []
    if name in ON_OR_OFF:
        return [*keys, "invert", "states", *(["bit", "values"] if section == "read" else [])]
    return [*keys, "scale", "offset", "unit", *(["states"] if name == STAGE else [])]


def _at_topic(signal: Signal, section: str, entry: Mapping[str, Any]) -> Point:
    kind = one_of("type", entry.get("type", REAL), FORMATS)
    if signal.name in ON_OR_OFF and not entry.keys() & _DECODINGS:
        kind = BIT
    key = text_in(entry, "key", "a JSON key, such as 'ENERGY.Power'") if "key" in entry else ""
    return Point(signal, section, "", 0, kind, topic=topic_in(entry, "address"), key=key)


def _at_address(signal: Signal, section: str, entry: Mapping[str, Any], device: Device) -> Point:
    tables, last = _TABLES[device.protocol], _LAST[device.protocol]
    wanted = f"one of {', '.join(tables)}, then a colon and a number from 0 to {last}"
    table, _, number = (text := text_in(entry, "address", wanted)).partition(":")
    if table not in tables or not re.fullmatch("[0-9]{1,7}", number) or int(number) > last:
        raise InputError(f"address = {shown(text)} is not allowed: expected {wanted}")
    order = one_of("word_order", entry.get("word_order", device.word_order), WORD_ORDERS)
    kind = _type(entry, table)
    point = Point(signal, section, table, int(number), kind, low_word_first=order == "little")
    if section == "write" and table.endswith(("input", "discrete")):
        raise InputError(f"{point.address} cannot be written: no device takes that for an input")
    if kind == BIT and section == "write" and signal.name not in (HEARTBEAT, *ON_OR_OFF):
        raise InputError(f"{point.address} holds only 0 or 1: expected a number's address")
    if device.protocol == "modbus" and point.number + point.size - 1 > last:
        raise InputError(f"{kind} takes two registers, and {number} is the last")
    if table.startswith(_MULTI_STATE) and not entry.keys() & {"values", "states", "offset"}:
        raise InputError(
            f"{point.address} counts its states from 1, so it needs values, states or an offset"
        )
    return point


def _type(entry: Mapping[str, Any], table: str) -> str:
    if table in ("holding", "input"):
        kind: str = one_of("type", entry.get("type", "int16"), FORMATS)
        return kind
    if "type" in entry:
        raise InputError(f"type = {shown(entry['type'])} is not allowed: a {table} is one bit")
    if table.startswith(_MULTI_STATE):
        return "uint32"
    return REAL if table.startswith("analog") else BIT


def _scaled(point: Point, entry: Mapping[str, Any], plant: Plant) -> Point:
    if not (scale := _SCALE.check(entry.get("scale", 1))):
        raise InputError("scale = 0 is not allowed: expected any other number")
    shift = _OFFSET.check(entry.get("offset", 0))
    unit = text_in(entry, "unit", "a unit, such as 'degF'") if "unit" in entry else ""
    factor, zero = converted(plant, unit, point.signal)
    return replace(
        point,
        factor=factor * scale,
        offset=factor * shift + zero,
        scaled=scale != 1 or shift != 0,
        unit=unit,
        is_counter=is_counter(unit, point.signal),
    )


def _decoded(point: Point, entry: Mapping[str, Any]) -> Point:
    """With what a status word or an enumeration means."""
    given = sorted(entry.keys() & _DECODINGS)
    if len(given) > 1 or (given and point.scaled):
        raise InputError("give only one of bit, values, states, and a scale or an offset")
    if given and point.type == BIT:
        raise InputError(f"{given[0]} is for a number, and {point.address} holds only 0 or 1")
    if flag_in(entry, "invert"):
        if not (given or point.type == BIT):
            raise InputError("invert is only for a point that is one bit, or that has values")
        point = replace(point, factor=-1.0, offset=1.0)
    if "bit" in entry:
        place = Signal("bit", "From the lowest", 0, 16 * point.size - 1, whole=True)
        return replace(point, bit=int(place.check(entry["bit"])))
    if not given:
        return point
    (key,) = given
    texts, numbers = _enumeration(key, entry[key], may_be_text=bool(point.topic))
    least, most = point.ends
    if not least <= min(numbers) <= max(numbers) <= most:
        raise InputError(
            f"{key} = {shown(entry[key])} is not allowed: {point.type} holds {least} to {most}, so "
            "give the point its type"
        )
    if key == "values":
        return replace(point, values=numbers, texts=texts)
    if len(numbers) < 2 or len(numbers) > 1 + point.signal.high:
        raise InputError(
            f"states = {shown(entry[key])} is not allowed: expected what stands for 0, 1 and so on"
        )
    return replace(point, states=numbers, texts=texts)


def _enumeration(
    key: str, listed: Any, *, may_be_text: bool
) -> tuple[tuple[str, ...], tuple[float, ...]]:
    """Its texts if it has any, and its raw numbers. A text's is its place."""
    if not isinstance(listed, list) or not listed or len({*map(str, listed)}) < len(listed):
        raise InputError(f"{key} = {shown(listed)} is not allowed: expected a list with no repeat")
    if may_be_text and all(isinstance(each, str) for each in listed):
        return tuple(listed), tuple(range(len(listed)))
    return (), tuple(_STATE.check(each, key) for each in listed)
