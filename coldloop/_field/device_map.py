"""Where the emulated device keeps each point, and the points file that says so."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..core.control.request import DEFROSTING
from ..core.plants.frost import DEFROST
from .authority import WATCHDOG
from .emulated_plant import OWN, REMOTE, WRITES, EmulatedPlant
from .point import BIT, REAL, Point
from .point_names import ENABLE, HEARTBEAT, RUN, SETPOINTS, SWITCHES

_FIRST_COMMAND = 100  # register or object number, which leaves room for the sensors from 0
_FIRST_SETTING = 200  # register or object number, which leaves room for the commands


class DeviceMap(NamedTuple):
    """The emulated device's points, by what a client may do with them."""

    sensors: list[Point]
    """And whatever else cannot be written."""
    settings: list[Point]
    commands: list[Point]


def device_map(plant: EmulatedPlant, protocol: str) -> DeviceMap:
    """Give each of the plant's points an address and a type in this protocol."""

    def placed(names: list[str], section: str, analog: str, number: int) -> list[Point]:
        points = []
        for name in names:
            table, kind, factor = analog, REAL, 1.0
            if protocol == "modbus":
                table = "holding"
                whole = {HEARTBEAT: "uint16", WRITES: "uint32"}.get(name)
                kind = whole or (REAL if name.endswith("_w") else "int16")
                factor = 0.01 if kind == "int16" else 1.0
            points.append(Point(plant.signal(name), section, table, number, kind, factor))
            number += points[-1].size if protocol == "modbus" else 1
        return points

    table = "coil" if protocol == "modbus" else "binary-value"
    enable, run, remote, defrost, defrosting = (
        Point(plant.signal(name), "read", table, number, BIT)
        for number, name in enumerate((ENABLE, RUN, REMOTE, DEFROST, DEFROSTING))
    )
    in_force = [name for name in plant.commands if name in SETPOINTS]
    sensed = [name for name in plant.sensors if name != DEFROSTING]
    numbers = [name for name in plant.commands if name not in SWITCHES]
    sensors = [*placed([*sensed, *in_force, WRITES], "read", "analog-input", 0), remote]
    settings = [*placed([plant.demand], "read", "analog-value", _FIRST_SETTING), enable]
    commands = placed([*numbers, HEARTBEAT], "write", "analog-output", _FIRST_COMMAND)
    table = "coil" if protocol == "modbus" else "binary-output"
    commands += [
        replace(p, section="write", table=table) for p in (run, defrost) if p.name in plant.commands
    ]
    if RUN not in plant.commands:
        settings.append(run)
    if DEFROSTING in plant.sensors:
        sensors.append(defrosting)
    return DeviceMap(sensors, settings, commands)


def points_text(points: DeviceMap, head: Mapping[str, Any], device: Mapping[str, Any]) -> str:
    """The text of the points file with which `connect` reaches this device."""

    def keys(table: Mapping[str, Any]) -> list[str]:
        return [f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in table.items()]

    def entry(point: Point) -> str:
        table: dict[str, Any] = {"address": point.address}
        if point.table == "holding":
            table["type"] = point.type
            if point.factor != 1:
                table["scale"] = point.factor
        return f"{point.name} = {{ {', '.join(keys(table))} }}"

    read = [*points.sensors, *points.settings]
    lines = ["# The points of an emulated plant. The mode may be watch, supervise or control."]
    lines += [*keys(head), "", "[device]", *keys(device), "", "[read]"]
    lines += [entry(point) for point in read if point.name not in OWN]
    lines += ["", "[write]", *map(entry, points.commands)]
    if device["protocol"] == "modbus":
        why = f"this device then takes over at once, and not after {WATCHDOG:g} s"
        lines += ["", "[fallback]", f"{HEARTBEAT} = 0  # {why}"]
    lines += ["", "# To try things out, write the demand or enable above, or use these:"]
    lines += [f"# {entry(p)}: {p.signal.description}" for p in read if p.name in OWN]
    return "\n".join([*lines, ""])
