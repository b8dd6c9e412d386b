"""Run the service on uvicorn."""

import json
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, format_plant, load_plant, parse_plant
from ..core.signals import Signal
from .access import check_exposure, listening
from .app import STEP_DEADLINE, create_app
from .bodies import TOKEN_VARIABLE
from .service import Service
from .telemetry import SHARED_FOLDER

MAX_HEAD = 16_384  # bytes of an unfinished request line and headers
_SETTINGS_VARIABLE = "_COLDLOOP_SERVED"  # names the file that tells worker processes what to serve
_DEADLINE = Signal("deadline_s", "Time allowed for a control step", 1e-6, 600)
_GRACE = 5  # s for calls under way to finish after a stop


def serve(
    plants: Sequence[PlantLike] = (DEFAULT_PLANT,),
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int = 1,
    deadline_s: float = STEP_DEADLINE,
    allow_no_token: bool = False,
) -> None:
    """Serve these plants until the process is stopped. The first is the default.

    On any address but loopback, it needs COLDLOOP_TOKEN in the environment, or `allow_no_token`.
    """
    check_exposure(host, allow_no_token)
    loaded = [load_plant(plant) for plant in plants or (DEFAULT_PLANT,)]
    Service(loaded)  # any fault in them shows here, and not in a worker's traceback
    settings = [[format_plant(plant) for plant in loaded], _DEADLINE.check(deadline_s)]
    listening(host, port).close()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn raises it again once done
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "served.json").write_text(json.dumps(settings))
        os.environ[_SETTINGS_VARIABLE] = str(Path(folder, "served.json"))
        if workers > 1:
            os.environ[SHARED_FOLDER] = folder
        uvicorn.run(
            f"{__name__}:_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            http="h11",  # httptools would keep headers without limit, and take two hosts or none
            h11_max_incomplete_event_size=MAX_HEAD,
            timeout_keep_alive=75,  # well over a sample time, or it would close just as a call comes
            timeout_graceful_shutdown=_GRACE,
        )


def _app() -> FastAPI:
    texts, deadline = json.loads(Path(os.environ[_SETTINGS_VARIABLE]).read_text())
    return create_app(
        [parse_plant(text) for text in texts], os.environ.get(TOKEN_VARIABLE), deadline
    )
