"""The emulated plant as a Modbus TCP server, on pymodbus."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ..core.errors import InputError
from . import modbus  # noqa: F401  it silences the library's log
from .device_map import DeviceMap
from .emulated_plant import EmulatedPlant
from .point import BIT, Point

_TABLES = {1: "coil", 5: "coil", 15: "coil", 3: "holding", 6: "holding", 16: "holding"}
_ECHOES = (5, 6)  # the library answers these writes by reading the address back


@asynccontextmanager
async def serving(
    plant: EmulatedPlant, points: DeviceMap, host: str, port: int
) -> AsyncIterator[None]:
    """Serve the plant's points as coils and holding registers for as long as the context lasts."""
    every = [*points.sensors, *points.settings, *points.commands]
    cells = {(p.table, p.number + part): p for p in every for part in range(p.size)}

    async def access(
        function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if not (table := _TABLES.get(function)):
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return write(table, address, [*map(int, written)])
        if table == "coil" and (table, address) not in cells:
            return ExcCodes.ILLEGAL_ADDRESS
        if function in _ECHOES:
            return None
        values = plant.points()
        for point in every:
            if point.table == table == "coil":
                bit = 1 << point.number
                if values[point.name]:
                    registers[0] |= bit
                else:
                    registers[0] &= ~bit
            elif point.table == table and -point.size < point.number - address < count:
                place = point.number - start
                registers[place : place + point.size] = _words(point, values[point.name])
        return None

    def write(table: str, address: int, words: list[int]) -> ExcCodes | None:
        while words:
            point = cells.get((table, address))
            if not point or point in points.sensors or point.number != address:
                return ExcCodes.ILLEGAL_ADDRESS
            if len(words) < point.size:
                return ExcCodes.ILLEGAL_ADDRESS
            try:
                plant.write(point.name, point.value(point.from_words(words[: point.size])))
            except InputError:
                return ExcCodes.ILLEGAL_VALUE
            address, words = address + point.size, words[point.size :]
        return None

    def block(kind: DataType) -> list[SimData]:
        return [SimData(0, values=False if kind == DataType.BITS else 0, datatype=kind)]

    holding = [
        SimData(p.number, count=p.size, datatype=DataType.REGISTERS) for p in every if p.type != BIT
    ]
    tables = block(DataType.BITS), block(DataType.BITS), holding, block(DataType.REGISTERS)
    socket.create_server((host, port)).close()  # the library does not say why it cannot listen
    server = ModbusTcpServer(SimDevice(0, tables, action=access), address=(host, port))
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


def _words(point: Point, value: float) -> list[int]:
    try:
        return point.words(point.raw(value))
    except InputError:
        return [0x7FFF] * point.size  # the usual marker for a reading that is out of range
