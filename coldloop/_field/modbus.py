"""A Modbus client, on pymodbus: TCP, RTU over TCP, and RTU on a serial port."""

import logging
import time
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException
from pymodbus.pdu import ModbusPDU

from ..core.errors import InputError
from .device import Device
from .link import Description, DeviceFaultError, LinkError, Retries
from .point import BIT, Point
from .stopping import uptime

_DRAIN = 0.125  # of the timeout, in which a second reply to a repeated RTU request may still come
_LONGEST = 60  # registers in one request. The protocol allows 125, and many devices fewer.
_FUNCTIONS = {  # the library does not check that a reply has its request's
    "read_coils": 1,
    "read_discrete_inputs": 2,
    "read_holding_registers": 3,
    "read_input_registers": 4,
    "write_coil": 5,
    "write_register": 6,
    "write_registers": 16,
}
_READERS = {
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
    "holding": "read_holding_registers",
    "input": "read_input_registers",
}
_REFUSALS = {1: "it does not support that table", 2: "no such address", 3: "an illegal value"}

logging.getLogger("pymodbus").disabled = True  # each of its faults comes back as an error
logging.getLogger("pymodbus.logging").disabled = True


class Line:
    """One connection or serial port, which the units on it share. It opens whenever it has to."""

    def __init__(self, device: Device) -> None:
        self._is_rtu = device.framing == "rtu"
        self._client = _library_client(device)
        self._free_at = 0.0
        self._has_timed_out = False

    def ask(self, device: Device, function: str, *data: Any, **count: int) -> ModbusPDU:
        """One request. A connection that a gateway has closed meanwhile is opened again."""
        was_open = self._client.connected
        try:
            try:
                return self._exchange(device, function, data, count)
            except (ConnectionException, OSError):
                if not was_open:
                    raise
                self.close()
                return self._exchange(device, function, data, count)
        except (ModbusException, OSError) as error:
            self.close()  # or a late reply would be taken for the next one's
            self._has_timed_out = True
            if device.serial_port and isinstance(error, ConnectionException):
                raise LinkError(
                    f"{device} cannot be opened: it is absent, in use, or not permitted"
                ) from None
            raise LinkError(f"{device} does not answer as Modbus unit {device.unit_id}") from None

    def _exchange(
        self, device: Device, function: str, data: Sequence[Any], count: dict[str, int]
    ) -> ModbusPDU:
        if (wait := self._free_at - uptime()) > 0:
            time.sleep(wait)
        self._client.comm_params.timeout_connect = device.timeout_s
        try:
            reply: ModbusPDU = getattr(self._client, function)(
                *data, **count, device_id=device.unit_id
            )
        finally:
            self._free_at = uptime() + device.pause_s
        if self._has_timed_out and self._is_rtu:  # its replies do not say which request they answer
            time.sleep(_DRAIN * device.timeout_s)
            self.close()
        self._has_timed_out = False
        return reply

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


def _library_client(device: Device) -> ModbusSerialClient | ModbusTcpClient:
    if not device.serial_port:
        framer = FramerType.RTU if device.framing == "rtu" else FramerType.SOCKET
        return ModbusTcpClient(
            device.host, port=device.port, framer=framer, timeout=device.timeout_s, retries=0
        )
    if find_spec("serial") is None:
        raise InputError("serial_port needs pyserial: pip install 'coldloop[modbus]'")
    return ModbusSerialClient(
        device.serial_port,
        baudrate=device.baud,
        parity=device.parity,
        stopbits=device.stop_bits,
        timeout=device.timeout_s,
        retries=0,
    )


class Client:
    """The `Link` to one Modbus unit."""

    def __init__(self, device: Device, line: Line) -> None:
        self._device, self._line, self._retries = device, line, Retries(device)

    def read(self, points: Sequence[Point]) -> list[float | None]:
        """The points' raw values, with neighbouring points read in one request."""
        found: dict[int, float] = {}
        for block in _blocks(points):
            try:
                found |= self._read_block(block)
            except InputError:  # one at a time shows which, and some devices take no more than that
                for point in block:
                    found |= self._read_block([point])
        return [found[id(point)] for point in points]

    def _read_block(self, block: list[Point]) -> dict[int, float]:
        first = block[0]
        count = max(point.number + point.size for point in block) - first.number
        reply = self._retries.run(lambda: self._call(first, _READERS[first.table], count=count))
        words = reply.bits if first.type == BIT else reply.registers
        return {id(p): p.from_words(words[p.number - first.number :][: p.size]) for p in block}

    def write(self, point: Point, raw: float) -> None:
        """Write a raw value, by the function that suits the point's size and the device."""
        words = point.words(raw)
        request: tuple[str, Any] = "write_registers", words
        if point.type == BIT:
            request = "write_coil", bool(raw)
        elif len(words) == 1 and self._device.write_function == _FUNCTIONS["write_register"]:
            request = "write_register", words[0]
        self._retries.run(lambda: self._call(point, *request), only_once=point.is_persistent)

    def _call(self, point: Point, function: str, *data: Any, **count: int) -> ModbusPDU:
        device, verb = self._device, function.split("_")[0]
        reply = self._line.ask(device, function, point.number, *data, **count)
        if reply.function_code & 0x7F != _FUNCTIONS[function]:
            self.close()
            raise LinkError(f"{device} gave another request's reply for {point}")
        if reply.isError() and reply.exception_code in _REFUSALS:
            why = f"with '{_REFUSALS[reply.exception_code]}'"
            if function == "write_register" and reply.exception_code == 1:
                why = "by function 6: give it write_function = 16"
            raise InputError(f"{point}: the device refuses to {verb} it, {why}")
        if reply.isError():
            raise DeviceFaultError(f"{device} gave exception {reply.exception_code} for {point}")
        given = len(reply.bits if point.type == BIT else reply.registers)
        if given < count.get("count", 0):
            self.close()
            raise LinkError(f"{device} gave {given} of {count['count']} values for {point}")
        return reply

    def describe(self, point: Point) -> Description:
        return Description()

    def release(self, point: Point) -> bool:
        return False

    def close(self) -> None:
        self._line.close()


def _blocks(points: Sequence[Point]) -> list[list[Point]]:
    """Neighbours go in one request. No gap is read, as a device may refuse that."""
    blocks: list[list[Point]] = []
    for point in sorted(points, key=lambda each: (each.table, each.number)):
        last = blocks[-1][-1] if blocks else None
        joins = last and last.table == point.table and point.number <= last.number + last.size
        if joins and point.number + point.size - blocks[-1][0].number <= _LONGEST:
            blocks[-1].append(point)
        else:
            blocks.append([point])
    return blocks
