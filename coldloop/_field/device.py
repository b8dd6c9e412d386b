"""How to reach one device: a points file's [device], or one of its [devices]."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ..api.access import is_loopback
from ..core.errors import InputError, check_keys, one_of, shown
from ..core.signals import Signal
from .toml_values import flag_in, text_in

Protocol = Literal["modbus", "bacnet", "mqtt"]
PORTS = {"modbus": 502, "bacnet": 47808, "mqtt": 1883}
PORT = Signal("port", "A TCP or UDP port", 1, 65535, whole=True)
WORD_ORDERS = ("big", "little")
FRESH_ENOUGH = 30.0
"""Seconds. With the patience that follows, a silent plant is then handed back within a minute."""

_TLS_PORT = 8883
_TIMEOUT = Signal("timeout_s", "Time to wait for a reply", 0.01, 3)
_RETRIES = Signal("retries", "Of a request that gets no reply", 0, 5, whole=True)
_NUMBERS = {
    "modbus": [
        _RETRIES,
        Signal("unit_id", "The device on a line, or behind a gateway", 0, 255, whole=True),
        Signal("pause_s", "Time between two requests", 0, 1),
    ],
    "bacnet": [
        _RETRIES,
        # Priorities 1 to 7 are for life safety, and for protecting the equipment.
        Signal("priority", "Of each write", 8, 16, whole=True),
        Signal("network", "Behind a router", 1, 65534, whole=True),
        replace(PORT, name="local_port"),
    ],
    "mqtt": [Signal("max_age_s", "For which a message is a reading", 0.01, 3600)],
}
_SERIAL_NUMBERS = [
    Signal("baud", "Bits in a second", 1200, 921600, whole=True),
    Signal("stop_bits", "After each character", 1, 2, whole=True),
]
_OTHER_KEYS = {
    "modbus": ["word_order", "framing", "write_function", "serial_port"],
    "bacnet": ["mac"],
    "mqtt": ["tls", "ca_file", "username", "password_env", "time_key"],
}
_PARITIES = {"none": "N", "even": "E", "odd": "O"}
_STATION = Signal("mac", "An MS/TP station", 0, 254, whole=True)


@dataclass(frozen=True, kw_only=True)
class Device:
    protocol: Protocol
    host: str = ""
    port: int = 0
    timeout_s: float = 2.0
    retries: int = 2

    unit_id: int = 1
    word_order: str = "big"
    framing: str = "tcp"
    write_function: int = 6
    pause_s: float = 0.0
    serial_port: str = ""
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1

    priority: int = 10
    local_port: int = 0
    network: int = 0
    """If it is not 0, `host` is a BACnet router."""
    mac: bytes = b""

    tls: bool = False
    ca_file: Path | None = None
    username: str = ""
    password_env: str = "COLDLOOP_MQTT_PASSWORD"
    max_age_s: float = FRESH_ENOUGH
    time_key: str = ""

    @property
    def line(self) -> str:
        """What it may share with other devices."""
        return self.serial_port or f"{self.host}:{self.port}"

    def __str__(self) -> str:
        if self.network:
            return f"station 0x{self.mac.hex()} of network {self.network} behind {self.line}"
        return self.line

    @property
    def may_be_emulated(self) -> bool:
        return is_loopback(self.host) or Path(self.serial_port).resolve().match("/dev/pts/*")


def device_of(table: Mapping[str, Any], section: str, folder: Path) -> Device:
    """A path in it counts from `folder`."""
    protocol = one_of("protocol", text_in(table, "protocol", "modbus, bacnet or mqtt"), PORTS)
    is_serial = protocol == "modbus" and "serial_port" in table
    signals = (_TIMEOUT, *_NUMBERS[protocol], *(_SERIAL_NUMBERS if is_serial else [PORT]))
    numbers = {each.name: each for each in signals}
    keys = ["protocol", "parity" if is_serial else "host", *_OTHER_KEYS[protocol], *numbers]
    check_keys(table, keys, f"{section} for {protocol}{' on a serial port' if is_serial else ''}")
    try:
        given = _serial(table) if is_serial else {"host": _host(table), "port": PORTS[protocol]}
        if protocol == "modbus":
            given |= _modbus(table, is_serial=is_serial)
        elif protocol == "bacnet":
            given |= _routed(table)
        else:
            given |= _mqtt(table, folder)
        for key in table.keys() & numbers.keys():
            value = numbers[key].check(table[key])
            given[key] = int(value) if numbers[key].whole else value
        if given.get("framing") == "rtu" and given.get("unit_id") == 0:
            raise InputError("unit_id = 0 is not allowed: on RTU that is every device at once")
    except InputError as error:
        raise InputError(f"{section} {error}") from None
    return Device(protocol=protocol, **given)


def _host(table: Mapping[str, Any]) -> str:
    host = text_in(table, "host", "the device's address, such as '192.168.1.20'")
    if not re.fullmatch(r"[\w:-]{1,63}(\.[\w-]{1,63})*", host, re.ASCII):
        raise InputError(
            f"host = {shown(host)} is not allowed: expected an address or a name alone"
        )
    return host


def _serial(table: Mapping[str, Any]) -> dict[str, Any]:
    wanted = "a port, such as '/dev/ttyUSB0' or 'COM3'"
    if "://" in (port := text_in(table, "serial_port", wanted)):
        raise InputError(f"serial_port = {shown(port)} is not allowed: expected {wanted}")
    parity = one_of("parity", table.get("parity", "none"), [*_PARITIES, *_PARITIES.values()])
    return {"serial_port": port, "parity": _PARITIES.get(parity, parity)}


def _modbus(table: Mapping[str, Any], *, is_serial: bool) -> dict[str, Any]:
    framings = ["rtu"] if is_serial else ["tcp", "rtu"]
    if (function := table.get("write_function", 6)) not in (6, 16):
        raise InputError(f"write_function = {shown(function)} is not allowed: expected 6 or 16")
    return {
        "framing": one_of("framing", table.get("framing", framings[0]), framings),
        "word_order": one_of("word_order", table.get("word_order", "big"), WORD_ORDERS),
        "write_function": int(function),
    }


def _routed(table: Mapping[str, Any]) -> dict[str, Any]:
    if ("network" in table) != ("mac" in table):
        raise InputError("needs both network and mac, for a device behind a router, or neither")
    if isinstance(mac := table.get("mac"), str):
        if not re.fullmatch("0x([0-9a-fA-F]{2}){1,7}", mac):
            raise InputError(
                f"mac = {shown(mac)} is not allowed: expected a number from 0 to 254, or "
                "bytes such as '0xC0A80114BAC0'"
            )
        return {"mac": bytes.fromhex(mac.removeprefix("0x"))}
    return {} if mac is None else {"mac": bytes([int(_STATION.check(mac))])}


def _mqtt(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    texts = {
        "username": "a name",
        "password_env": "an environment variable's name",
        "time_key": "the key of a JSON payload's time",
    }
    given: dict[str, Any] = {k: text_in(table, k, w) for k, w in texts.items() if k in table}
    if "password_env" in table and "username" not in table:
        raise InputError("password_env needs a username")
    if flag_in(table, "tls"):
        given |= {"tls": True, "port": _TLS_PORT}
    if "ca_file" in table:
        if not given.get("tls"):
            raise InputError("ca_file needs tls = true")
        given["ca_file"] = folder / text_in(table, "ca_file", "a certificate's path")
    return given
