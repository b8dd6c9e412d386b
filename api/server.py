"""Run the service on uvicorn."""

import json
import os
import socket
from collections.abc import Sequence

import uvicorn
from fastapi import FastAPI

from ..core.errors import InputError, shown
from ..core.plantfile import DEFAULT_PLANT, PlantLike, format_plant, load_plant, parse_plant
from .app import create_app
from .service import Service

TOKEN_VARIABLE = "COLDLOOP_TOKEN"
_PLANTS_VARIABLE = "_COLDLOOP_SERVED"  # how worker processes learn their plants


def serve(
    plants: Sequence[PlantLike] = (DEFAULT_PLANT,),
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int = 1,
) -> None:
    """Serve these plants until the process is stopped. The first is the default."""
    loaded = [load_plant(plant) for plant in plants or (DEFAULT_PLANT,)]
    Service(loaded)  # any fault in them shows here, and not in a worker's traceback
    _check_address(host, port)
    os.environ[_PLANTS_VARIABLE] = json.dumps([format_plant(plant) for plant in loaded])
    uvicorn.run(
        f"{__name__}:_app", factory=True, host=host, port=port, workers=workers, access_log=False
    )


def _check_address(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"cannot listen on host {shown(host)}, port {port}: {error}") from None


def _app() -> FastAPI:
    plants = [parse_plant(text) for text in json.loads(os.environ[_PLANTS_VARIABLE])]
    return create_app(plants, os.environ.get(TOKEN_VARIABLE) or None)
