"""A Modbus TCP client, on pymodbus."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus import ModbusException
from pymodbus.client import ModbusTcpClient
from pymodbus.pdu import ModbusPDU

from ..core.errors import InputError
from .link import Description, LinkError
from .point import BIT, Point
from .points_file import Device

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
_REFUSALS = {1: "it does not support that table", 2: "no such address", 3: "an illegal value"}

logging.getLogger("pymodbus").disabled = True  # each of its faults comes back as an error
logging.getLogger("pymodbus.logging").disabled = True


class Client:
    """The `Link` to a Modbus TCP device."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._client = ModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout_s, retries=0
        )
        self._readers: dict[str, Callable[..., ModbusPDU]] = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
        }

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
        reply = self._call(first, "read", self._readers[first.table], count=count)
        words = reply.bits if first.type == BIT else reply.registers
        if len(words) < count:
            self.close()
            raise LinkError(f"{self._device} gave {len(words)} of {count} values for {first}")
        return {id(p): p.from_words(words[p.number - first.number :][: p.size]) for p in block}

    def write(self, point: Point, raw: float) -> None:
        """Write a raw value, by the function that suits the point's size."""
        words = point.words(raw)
        if point.type == BIT:
            self._call(point, "write", self._client.write_coil, bool(raw))
        elif len(words) == 1:
            self._call(point, "write", self._client.write_register, words[0])
        else:
            self._call(point, "write", self._client.write_registers, words)

    def _call(
        self, point: Point, verb: str, request: Callable[..., ModbusPDU], *data: Any, **count: int
    ) -> ModbusPDU:
        try:
            reply = request(point.number, *data, **count, device_id=self._device.unit_id)
        except (ModbusException, OSError):
            self.close()  # or a late reply would be taken for the next one's
            raise LinkError(
                f"{self._device} does not answer as Modbus unit {self._device.unit_id}"
            ) from None
        if reply.function_code & 0x7F != _FUNCTIONS[request.__name__]:
            self.close()
            raise LinkError(f"{self._device} gave another request's reply for {point}")
        if reply.isError() and reply.exception_code in _REFUSALS:
            why = _REFUSALS[reply.exception_code]
            raise InputError(f"{point}: the device refuses to {verb} it, with '{why}'")
        if reply.isError():
            raise LinkError(f"{self._device} gave exception {reply.exception_code} for {point}")
        return reply

    def describe(self, point: Point) -> Description:
        return Description()

    def release(self, point: Point) -> bool:
        return False

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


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
