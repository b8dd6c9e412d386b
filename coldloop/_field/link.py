"""What `connect` needs of a protocol."""

from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, Protocol, TypeVar

from ..core.errors import InputError, NoSolutionError
from .device import Device
from .point import Point

_Reply = TypeVar("_Reply")


class LinkError(NoSolutionError):
    """The device cannot be reached, or does not answer now. It may later."""


class DeviceFaultError(LinkError):
    """The device answers, but says that it cannot serve this request now."""


class Retries:
    """A device's requests, each tried again if it fails.

    One that has failed them all gets a single try until it answers, so a dead link costs little.
    """

    def __init__(self, device: Device) -> None:
        self._most, self._is_down = device.retries, False

    def run(self, request: Callable[[], _Reply], *, only_once: bool = False) -> _Reply:
        left = 0 if only_once or self._is_down else self._most
        while True:
            try:
                reply = request()
            except LinkError as error:
                if left == 0:
                    self._is_down = not isinstance(error, DeviceFaultError)
                    raise
                left -= 1
            else:
                self._is_down = False
                return reply


class Description(NamedTuple):
    """What a device says of a point. Only a BACnet device says anything."""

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
        """Their raw values, with None for one that the device marks as faulty, or has not lately sent."""

    def write(self, point: Point, raw: float) -> None:
        """A persistent point gets one try, as a write whose reply is lost wears it too."""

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
