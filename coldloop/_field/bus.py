"""All the devices of a points file, as one link."""

from collections.abc import Callable, Sequence
from typing import Any

from .link import Description, Link, extra
from .point import Point
from .points_file import PointsFile
from .stopping import uptime


class Bus:
    """The `Link` that passes each point to its own device. A message ages by `clock`."""

    def __init__(self, points: PointsFile, clock: Callable[[], float] = uptime) -> None:
        self._links: dict[str, Link] = {}
        shared: dict[Any, Any] = {}
        for name, device in points.devices.items():
            if not (own := [each for each in points.every_point if each.device == name]):
                continue
            module = extra(device.protocol, device.protocol)
            if device.protocol == "mqtt":
                self._links[name] = module.Client(device, own, clock)
            else:
                # A serial port or a local UDP port opens once, and many gateways take one connection.
                key = device.line if device.protocol == "modbus" else (device.local_port or name)
                if key not in shared:
                    shared[key] = module.Line(device)
                self._links[name] = module.Client(device, shared[key])

    def read(self, points: Sequence[Point]) -> list[float | None]:
        found: dict[int, float | None] = {}
        for name, link in self._links.items():
            if own := [each for each in points if each.device == name]:
                found |= zip(map(id, own), link.read(own), strict=True)
        return [found[id(point)] for point in points]

    def write(self, point: Point, raw: float) -> None:
        self._links[point.device].write(point, raw)

    def describe(self, point: Point) -> Description:
        return self._links[point.device].describe(point)

    def release(self, point: Point) -> bool:
        return self._links[point.device].release(point)

    def close(self) -> None:
        for link in self._links.values():
            link.close()
