"""What `connect` needs of a protocol."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, Protocol

from ..core.errors import InputError, NoSolutionError
from .point import Point
from .points_file import Device


class LinkError(NoSolutionError):
    """The device cannot be reached, or does not answer now. It may later."""


class Description(NamedTuple):
    """What a device says of a point. A Modbus device says nothing."""

    unit: str = ""
    """By BACnet's name for it."""
    has_priorities: bool = False
    """If so, a command can be released."""
    is_commanded: bool = False
    """Whether an earlier run has left a command at our priority."""


class Link(Protocol):
    """Reads and writes a device's points, whatever its protocol.

    It connects whenever it has to. A device that refuses a point gives an `InputError`.
    """

    def read(self, points: Sequence[Point]) -> list[float | None]:
        """Their raw values, with None for one that the device marks as faulty."""

    def write(self, point: Point, raw: float) -> None: ...

    def describe(self, point: Point) -> Description: ...

    def release(self, point: Point) -> bool:
        """Take back what was written. Gives false for a point that has no way to do so."""

    def close(self) -> None: ...


def extra(protocol: str, module: str) -> ModuleType:
    """Import a module of this package that needs the protocol's optional library."""
    try:
        return import_module(f"{__package__}.{module}")
    except ModuleNotFoundError as error:
        raise InputError(
            f"protocol = {protocol!r} needs {error.name}: pip install 'coldloop[{protocol}]'"
        ) from None


def link_to(device: Device) -> Link:
    link: Link = extra(device.protocol, device.protocol).Client(device)
    return link
