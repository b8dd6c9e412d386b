"""A BACnet/IP client, on bacpypes3. It speaks to a device or its router, and never broadcasts."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from bacpypes3.apdu import AbortPDU, AbortReason, ErrorRejectAbortNack
from bacpypes3.basetypes import ErrorType
from bacpypes3.errors import RejectException
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address, RemoteStation
from bacpypes3.primitivedata import Null

from ..core.errors import InputError
from .device import Device
from .link import Description, LinkError, Retries
from .point import REAL, Point

VALUE = "present-value"
_FLAGS = "status-flags"
_FAULT = 1  # its place in the status flags
_OUT_OF_SERVICE = 3  # its place in the status flags
_AT_ONCE = 16  # objects, whose reply fits the 480 bytes of a small device
_OWN_INSTANCE = 4194302  # the client's device number: the highest that there is
_VENDOR = 999  # the library's own number, for those who have none


def application(host: str, port: int, name: str, instance: int, **properties: Any) -> Any:
    """Make a BACnet/IP application on one address.

    Call it in a running loop. With a mask of 32 bits, the library opens no broadcast socket.
    """
    with socket.socket(type=socket.SOCK_DGRAM) as probe:  # the library would retry for ever
        probe.bind((host, port))
        port = probe.getsockname()[1]
    device = DeviceObject(
        objectIdentifier=("device", instance),
        objectName=name,
        vendorIdentifier=_VENDOR,
        **properties,
    )
    return NormalApplication(device, IPv4Address(f"{host}/32:{port}"))


class _RefusedError(Exception):
    """The device has answered, but with an error."""


class Line:
    """One local port and its application, which several devices may share."""

    def __init__(self, device: Device) -> None:
        self._first = device
        self._runner = asyncio.Runner()
        # The caller's thread may have a running loop, as a notebook does.
        self._thread = ThreadPoolExecutor(1)
        self._app: Any = None
        self._addresses: dict[Device, Any] = {}
        self._is_closed = False

    async def _address_of(self, device: Device) -> Any:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((device.host, device.port))  # sends nothing, and refuses a broadcast
            own, peer = probe.getsockname()[0], IPv4Address(probe.getpeername())
        if not self._app:
            timing = {"apduTimeout": round(1e3 * self._first.timeout_s), "numberOfApduRetries": 0}
            self._app = application(own, device.local_port, "coldloop", _OWN_INSTANCE, **timing)
        if not device.network:
            return peer
        # Told the way, the library does not broadcast to ask for it.
        await self._app.nsap.update_router_references(None, peer, [device.network])
        return RemoteStation(device.network, device.mac)

    def ask(self, device: Device, service: str, *arguments: Any, **options: Any) -> Any:
        async def asked() -> Any:
            if device not in self._addresses:
                self._addresses[device] = await self._address_of(device)
            request: Callable[..., Awaitable[Any]] = getattr(self._app, service)
            try:
                async with asyncio.timeout(2 * device.timeout_s):
                    return await request(self._addresses[device], *arguments, **options)
            except ErrorRejectAbortNack as error:  # no Exception, and so no task may raise it
                return error

        try:
            reply = self._thread.submit(self._runner.run, asked()).result()
        except OSError as error:
            raise LinkError(f"{device} cannot be reached: {error.strerror or 'no reply'}") from None
        except (RejectException, ValueError, TypeError, RuntimeError) as error:
            raise _RefusedError(f"a reply that cannot be read, {error}") from None
        if isinstance(reply, AbortPDU) and reply.reason == AbortReason.noResponse:
            raise LinkError(f"{device} does not answer on BACnet/IP")
        if isinstance(reply, ErrorRejectAbortNack):
            raise _RefusedError(str(reply))
        return reply

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        with self._thread:
            if self._app:
                self._thread.submit(self._app.close).result()
            self._thread.submit(self._runner.close).result()


class Client:
    """The `Link` to a BACnet device."""

    def __init__(self, device: Device, line: Line) -> None:
        self._device, self._line, self._retries = device, line, Retries(device)
        self._reads_many = True
        self._commandable: set[str] = set()

    def _ask(self, service: str, *arguments: Any, only_once: bool = False, **options: Any) -> Any:
        return self._retries.run(
            lambda: self._line.ask(self._device, service, *arguments, **options),
            only_once=only_once,
        )

    def _optional(self, point: Point, name: str, *index: int) -> Any:
        """None if the object has no such property."""
        try:
            return self._ask("read_property", point.address, name, *index)
        except _RefusedError as error:
            if str(error).endswith("unknown-property"):
                return None
            raise _refused(point, "read", error) from None

    def read(self, points: Sequence[Point]) -> list[float | None]:
        """The points' present values, with None for one that is faulty or out of service."""
        found = []
        for start in range(0, len(points), _AT_ONCE):
            for value, flags in self._values_and_flags(points[start : start + _AT_ONCE]):
                is_usable = isinstance(value, int | float) and not _is_faulty(flags)
                found.append(float(value) if is_usable else None)
        return found

    def _values_and_flags(self, points: Sequence[Point]) -> list[tuple[Any, Any]]:
        if self._reads_many:
            wanted = [each for point in points for each in (point.address, [VALUE, _FLAGS])]
            with suppress(_RefusedError):
                values = [row[-1] for row in self._ask("read_property_multiple", wanted) or ()]
                failed = any(isinstance(each, ErrorType) for each in values[::2])
                if len(values) == len(wanted) and not failed:
                    return list(zip(values[::2], values[1::2], strict=True))
        singly = [(self._optional(each, VALUE), self._optional(each, _FLAGS)) for each in points]
        self._reads_many = False  # every point is there, so it was the service that was refused
        return singly

    def write(self, point: Point, raw: float) -> None:
        self._write(point, float(raw) if point.type == REAL else int(raw))

    def _write(self, point: Point, value: Any) -> None:
        try:
            self._ask(
                "write_property",
                point.address,
                VALUE,
                value,
                priority=self._device.priority,
                only_once=point.is_persistent,
            )
        except _RefusedError as error:
            raise _refused(point, "write", error) from None

    def describe(self, point: Point) -> Description:
        """Ask the device for a point's unit, and for what it holds at our priority."""
        unit = self._optional(point, "units") if point.type == REAL else None
        slot = None
        if point.section == "write":
            slot = self._optional(point, "priority-array", self._device.priority)
        if slot is not None:
            self._commandable.add(point.address)
        return Description(
            unit="" if unit is None else str(unit),
            has_priorities=slot is not None,
            is_commanded=slot is not None and slot.null is None,
        )

    def release(self, point: Point) -> bool:
        """Relinquish our priority. Gives false for a point that has no priorities."""
        if commandable := point.address in self._commandable:
            self._write(point, Null(()))
        return commandable

    def close(self) -> None:
        self._line.close()


def _is_faulty(flags: Any) -> bool:
    """Whether an object's status flags, if it has any, say that its value cannot be used."""
    if not isinstance(flags, list):
        return False
    return any(flags[place] for place in (_FAULT, _OUT_OF_SERVICE) if place < len(flags))


def _refused(point: Point, verb: str, error: _RefusedError) -> InputError:
    return InputError(f"{point}: the device refuses to {verb} it, with '{error}'")
