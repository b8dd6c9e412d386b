"""A simulated plant as a Modbus or BACnet device on loopback, in real time or faster."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Literal

from ..core.errors import InputError, one_of
from ..core.files import replacing
from ..core.models.simulation import checked_values
from ..core.plants.plant import Plant
from ..core.plants.plantfile import (
    DEFAULT_PLANT,
    PlantLike,
    built_in_plants,
    load_plant,
    save_plant,
)
from ..core.sites.simulated_site import SEED, SiteName, site_named
from .device import PORT, PORTS
from .device_map import device_map, points_text
from .emulated_plant import EmulatedPlant
from .link import extra
from .points_file import CLOCK_SPEED
from .stopping import stop_signals

_HOST = "127.0.0.1"
_PORTS = {"modbus": 5020, "bacnet": PORTS["bacnet"]}  # 502 needs root
_TICK = 1.0  # s of the plant's time between two advances, if the machine keeps up
_LONGEST_ADVANCE = 5.0  # s of the plant's time at once, so that the device still answers
_SHORTEST_SLEEP = 0.005  # s of real time, which leaves room for requests at a fast clock
_LONGEST_SLEEP = 0.2  # s of real time, so that a stop is seen soon


def emulate(
    protocol: Literal["modbus", "bacnet"],
    plant: PlantLike = DEFAULT_PLANT,
    *,
    port: int | None = None,
    points: str | os.PathLike[str] | None = None,
    site: SiteName = "ordinary",
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    clock_speed: float = 1.0,
    stop: threading.Event | None = None,
    tell: Callable[[str], None] | None = None,
) -> None:
    """Serve until `stop` is set or a stop signal comes. Once it answers, it writes the `points` file.

    `start` sets conditions, or a `charge_kg` that the plant's file does not know of. `tell` gets a
    line when it is ready, and whenever control changes hands.
    """
    one_of("protocol", protocol, _PORTS)
    device = extra(protocol, f"{protocol}_device")
    port = _PORTS[protocol] if port is None else int(PORT.check(port))
    speed = CLOCK_SPEED.check(clock_speed)
    loaded = load_plant(plant)
    say = tell or (lambda _: None)
    path = None if points is None else Path(points)
    own = Path(str(plant)).resolve() if _is_file(plant) else None
    if path and (path.suffix != ".toml" or path.resolve() == own):
        raise InputError(f"points = {path} is not allowed: it must be a .toml file of its own")
    site_parameters = site_named(site, loaded.site)
    first = checked_values(loaded, start or {})
    emulated = EmulatedPlant(loaded, site_parameters, int(SEED.check(seed)), **first)
    places = device_map(emulated, protocol)

    def write_points(path: Path) -> None:
        head: dict[str, object] = {"plant": _plant_name(plant, path), "mode": "watch"}
        head |= {"period_s": loaded.control.sample_time_s}
        if speed != 1:
            head[CLOCK_SPEED.name] = speed
        where = {"protocol": protocol, "host": _HOST, "port": port}
        if protocol == "bacnet":
            where["priority"] = 10
        with replacing(path) as scratch:
            scratch.write_text(points_text(places, head, where), encoding="utf-8")

    async def run() -> None:
        async with AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(device.serving(emulated, places, _HOST, port))
            except OSError as error:
                raise InputError(f"cannot listen on port = {port}: {error.strerror}") from None
            if path:
                write_points(path)
            wanted = f"{emulated.demand} = {emulated.points()[emulated.demand]:g}"
            say(f"{loaded.name} answers on {_HOST}:{port}, under local control, with {wanted}.")
            then = time.monotonic()
            remote = False
            while not stopped:
                await asyncio.sleep(min(max(_TICK / speed, _SHORTEST_SLEEP), _LONGEST_SLEEP))
                now = time.monotonic()
                # A machine that cannot keep up runs the plant slower, and still answers.
                emulated.advance(min((now - then) * speed, _LONGEST_ADVANCE))
                then = now
                if emulated.remote != remote:
                    remote = emulated.remote
                    say(f"{emulated.time:8.0f} s  under {'remote' if remote else 'local'} control")

    with stop_signals(stop) as stopped, ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, run()).result()  # the caller's thread may have a running loop


def _is_file(plant: PlantLike) -> bool:
    return not isinstance(plant, Plant) and plant not in built_in_plants()


def _plant_name(plant: PlantLike, points: Path) -> str:
    """As the points file must name it. One that has no file gets one beside that."""
    if isinstance(plant, Plant):
        save_plant(plant, own := points.with_suffix(".plant.toml"))
        return own.name
    return str(Path(plant).resolve()) if _is_file(plant) else str(plant)
