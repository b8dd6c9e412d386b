"""The commands for a plant on Modbus, BACnet or MQTT."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import (
    DEFAULT_PLANT,
    JsonOption,
    PlantOption,
    Settings,
    Site,
    SiteOption,
    app,
    errors_as_json,
    settings,
)


class Mode(StrEnum):
    watch = "watch"
    supervise = "supervise"
    control = "control"


class Protocol(StrEnum):
    modbus = "modbus"
    bacnet = "bacnet"


@app.command()
def connect(
    points: Annotated[Path, Argument(metavar="POINTS.toml")],
    mode: Annotated[Mode | None, Option(help="In place of the file's.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Stop after so many periods.")] = None,
    log: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Add a row to it in each step.")
    ] = None,
    forecast: Annotated[
        Path | None, Option(metavar="FORECAST.csv", help="Follow a plan through it, as it changes.")
    ] = None,
    view_port: Annotated[int | None, Option(metavar="N", help="Serve a live view there.")] = None,
    view_host: str = "127.0.0.1",
    allow_no_token: Annotated[
        bool, Option("--allow-no-token", help="For a view beyond loopback.")
    ] = False,
    quiet: Annotated[bool, Option("--quiet", help="Print only what changes.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Watch, supervise or control a plant over Modbus, BACnet or MQTT, and hand it back at the end."""
    from .._field.connect import connect as run
    from .console import print_json

    def tell(line: str, news: bool) -> None:
        if news or not (quiet or as_json):
            aside = as_json or line.startswith("Warning")
            print(line, file=sys.stderr if aside else sys.stdout, flush=True)

    with errors_as_json(as_json):
        done = run(
            points,
            mode=mode.value if mode else None,
            steps=steps,
            log=log,
            forecast=forecast,
            view_port=view_port,
            view_host=view_host,
            allow_no_token=allow_no_token,
            tell=tell,
        )
    if as_json:
        print_json({"valid": True} | vars(done))
    else:
        end = "It wrote nothing" if not done.writes else "The plant is handed back"
        print(f"Stopped after {done.steps} steps. {end}.")


@app.command()
def emulate(
    protocol: Annotated[Protocol, Option()],
    plant: PlantOption = DEFAULT_PLANT,
    port: Annotated[
        int | None, Option(metavar="N", help="Default: 5020 for Modbus, and 47808 for BACnet.")
    ] = None,
    points: Annotated[Path, Option(metavar="OUT.toml", help="Where its points file goes.")] = Path(
        "out/points.toml"
    ),
    site: SiteOption = Site.ordinary,
    seed: int = 0,
    start: Annotated[
        Settings, Option("--set", metavar="NAME=VALUE", help="A condition, or charge_kg.")
    ] = None,
    clock_speed: Annotated[
        float, Option(metavar="X", help="Times real time. The points file tells connect.")
    ] = 1,
) -> None:
    """Run a simulated plant as a Modbus or BACnet device on loopback, with a 60 s watchdog."""
    from .._field.emulate import emulate as run

    run(
        protocol.value,
        plant,
        port=port,
        points=points,
        site=site.value,
        seed=seed,
        start=settings(start),
        clock_speed=clock_speed,
        tell=lambda line: print(line, flush=True),
    )
