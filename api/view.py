"""The live view of a connected plant: one page and its data. Nothing here can write to the plant."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import Request
from fastapi.responses import JSONResponse

from . import pages
from .access import authorise, check_exposure, listening
from .app import new_app
from .bodies import TOKEN_VARIABLE, Body

_GRACE = 2  # s


@contextmanager
def live_view(
    now: Callable[[], Body], host: str, port: int, allow_no_token: bool
) -> Iterator[None]:
    """It serves from a thread, while the block runs."""
    check_exposure(host, allow_no_token)
    token, app = os.environ.get(TOKEN_VARIABLE), new_app(openapi_url=None)

    @app.get("/_page/now")
    async def latest(request: Request) -> JSONResponse:
        authorise(request, token)
        return JSONResponse(now(), headers={"Cache-Control": "no-store"})

    pages.add_page(app, "live.html", "live.js")
    config = uvicorn.Config(
        app,
        http="h11",
        loop="asyncio",  # an older uvicorn would set uvloop for the field protocols' threads too
        log_config=None,
        lifespan="off",
        timeout_graceful_shutdown=_GRACE,
    )
    with listening(host, port) as socket:
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([socket],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(2 * _GRACE)
