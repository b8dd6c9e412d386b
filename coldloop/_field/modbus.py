"""A Modbus client, on pymodbus: TCP, RTU over TCP, and RTU on a serial port."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException
from pymodbus.pdu import ModbusPDU

from ..core.errors import InputError
from .device import Device
from .link import Description, DeviceFaultError, LinkError, Retries
from .point import BIT, Point
from .stopping import uptime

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
_NO_ANSWERS = (10, 11)  # a gateway's exceptions, for a unit that it cannot reach
_REFUSALS = {1: "it does not support that table", 2: "no such address", 3: "an illegal value"}

logging.getLogger("pymodbus").disabled = True  # each of its faults comes back as an error
logging.getLogger("pymodbus.logging").disabled = True


class Request(NamedTuple):
    device: Device
    function: str
    """The library's name for it."""
    address: int
    size: int = 1
    written: bool | int | list[int] | None = None


class Line:
    """One connection or serial port, which the units on it share. It opens whenever it has to.

    An RTU reply does not say which request it answers. So after one has gone astray, the line gets a
    whole timeout to fall silent before any other request.
    """

    def __init__(self, device: Device) -> None:
        self._is_rtu = device.framing == "rtu"
        self._client = _library_client(device)
        self._free_at = self._silent_at = 0.0
        self._astray: Request | None = None

    def ask(self, request: Request, *, only_once: bool) -> ModbusPDU:
        """If a gateway has closed the connection meanwhile, it is sent again on a new one."""
        device = request.device
        if only_once and not device.serial_port:
            self.close()
        may_resend = self._client.connected and not only_once
        try:
            try:
                return self._exchange(request)
            except (ConnectionException, OSError):
                if not may_resend:
                    raise
                self.close()
                return self._exchange(request)
        except (ModbusException, OSError) as error:
            if device.serial_port and isinstance(error, ConnectionException):
                self.close()
                raise LinkError(
                    f"{device} cannot be opened: it is absent, in use, or not permitted"
                ) from None
            self.give_up(request)
            raise LinkError(f"{device} does not answer as Modbus unit {device.unit_id}") from None

    def give_up(self, request: Request) -> None:
        """On a reply, which must not be taken for the next request's if it still comes."""
        self.close()
        if self._is_rtu:
            self._astray, self._silent_at = request, uptime() + request.device.timeout_s

    def _exchange(self, request: Request) -> ModbusPDU:
        device = request.device
        if self._astray and request != self._astray:
            time.sleep(max(self._silent_at - uptime(), 0))
            self.close()
            self._astray = None
        time.sleep(max(self._free_at - uptime(), 0))
        self._client.comm_params.timeout_connect = device.timeout_s
        send = partial(
            getattr(self._client, request.function), request.address, device_id=device.unit_id
        )
        try:
            reply: ModbusPDU = (
                send(count=request.size) if request.written is None else send(request.written)
            )
        finally:
            self._free_at, self._silent_at = uptime() + device.pause_s, uptime() + device.timeout_s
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
        request = Request(self._device, _READERS[first.table], first.number, size=count)
        reply = self._retries.run(lambda: self._call(first, request))
        words = reply.bits if first.type == BIT else reply.registers
        return {id(p): p.from_words(words[p.number - first.number :][: p.size]) for p in block}

    def write(self, point: Point, raw: float) -> None:
        """Write a raw value, by the function that suits the point's size and the device."""
        words = point.words(raw)
        request = Request(self._device, "write_registers", point.number, written=words)
        if point.type == BIT:
            request = request._replace(function="write_coil", written=bool(raw))
        elif len(words) == 1 and self._device.write_function == _FUNCTIONS["write_register"]:
            request = request._replace(function="write_register", written=words[0])
        once = point.is_persistent
        self._retries.run(lambda: self._call(point, request, only_once=once), only_once=once)

    def _call(self, point: Point, request: Request, *, only_once: bool = False) -> ModbusPDU:
        device, reply = self._device, self._line.ask(request, only_once=only_once)
        if not _answers(reply, request):
            self._line.give_up(request)
            raise LinkError(f"{device} gave another request's reply for {point}")
        if not reply.isError():
            return reply
        code, verb = reply.exception_code, "read" if request.written is None else "write"
        if code in _REFUSALS:
            why = f"with '{_REFUSALS[code]}'"
            if (request.function, code) == ("write_register", 1):
                why = "by function 6: give it write_function = 16"
            raise InputError(f"{point}: the device refuses to {verb} it, {why}")
        kind = LinkError if code in _NO_ANSWERS else DeviceFaultError
        raise kind(f"{device} gave exception {code} for {point}")

    def describe(self, point: Point) -> Description:
        return Description()

    def release(self, point: Point) -> bool:
        return False

    def close(self) -> None:
        self._line.close()


def _answers(reply: ModbusPDU, request: Request) -> bool:
    """Whether it has the request's function, and its size or its address."""
    if reply.function_code & 0x7F != _FUNCTIONS[request.function]:
        return False
    if reply.isError():
        return True
    if request.written is not None:
        return reply.address == request.address
    if request.function.endswith("registers"):
        return len(reply.registers) == request.size
    return len(reply.bits) >= request.size  # they come in whole bytes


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
