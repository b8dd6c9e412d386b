"""The emulated plant as a BACnet/IP device, on bacpypes3. It answers, and never broadcasts."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from bacpypes3.basetypes import PropertyIdentifier
from bacpypes3.errors import PropertyError
from bacpypes3.local import analog, binary
from bacpypes3.primitivedata import Null

from ..core.errors import InputError
from .bacnet import VALUE, application
from .device_map import DeviceMap
from .emulated_plant import EmulatedPlant
from .point import BIT, Point

_INSTANCE = 1001
_CLASSES = {
    "analog-input": analog.AnalogInputObject,
    "analog-output": analog.AnalogOutputObject,
    "analog-value": analog.AnalogValueObject,
    "binary-output": binary.BinaryOutputObject,
    "binary-value": binary.BinaryValueObject,
}
_UNITS = {
    "°C": "degrees-celsius",
    "K": "delta-degrees-kelvin",
    "bar abs": "bars",
    "Hz": "hertz",
    "%": "percent",
    "W": "watts",
    "": "no-units",
}


def _object(plant: EmulatedPlant, point: Point, points: DeviceMap) -> Any:
    commandable, base = point in points.commands, _CLASSES[point.table]

    def is_value(name: Any) -> bool:
        return bool(PropertyIdentifier(name) == PropertyIdentifier(VALUE))

    class Live(base):  # type: ignore[misc,valid-type]
        async def read_property(self, name: Any, index: int | None = None) -> Any:
            if not is_value(name) or (commandable and self.currentCommandPriority.null is None):
                return await super().read_property(name, index)
            value = plant.points()[point.name]
            return self.get_property_type(name)(int(value) if point.type == BIT else value)

        async def write_property(
            self, name: Any, value: Any, index: int | None = None, priority: int | None = None
        ) -> None:
            if point in points.sensors or not is_value(name):
                raise PropertyError("writeAccessDenied")
            try:
                commanded = (
                    None
                    if isinstance(value, Null)
                    else plant.signal(point.name).check(float(value))
                )
            except InputError:
                raise PropertyError("valueOutOfRange") from None
            if commandable:
                await super().write_property(name, value, index, priority)
                held = self.currentCommandPriority.null is None
                commanded = float(self.presentValue) if held else None
            plant.write(point.name, commanded)

    units = {} if point.type == BIT else {"units": _UNITS[point.signal.unit.symbol]}
    return Live(
        objectIdentifier=(point.table, point.number),
        objectName=f"{point.name} command" if commandable else point.name,
        description=point.signal.description,
        presentValue=0,
        eventState="normal",
        outOfService=False,
        **units,
    )


@asynccontextmanager
async def serving(
    plant: EmulatedPlant, points: DeviceMap, host: str, port: int
) -> AsyncIterator[None]:
    """Serve the plant's points as BACnet objects for as long as the context lasts."""
    app = application(host, port, "coldloop emulated plant", _INSTANCE)
    try:
        for point in (*points.sensors, *points.settings, *points.commands):
            app.add_object(_object(plant, point, points))
        await app.normal.server._local_transport_ready.wait()  # noqa: SLF001  it has no public way
        yield
    finally:
        app.close()
