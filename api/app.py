"""The routes."""

import hmac
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI, Request
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from ..core.errors import ColdloopError
from ..core.plant import Plant
from . import schemas
from .bodies import Body, error_reply, refusal
from .service import Service

MAX_BODY = 16_384  # bytes; the longest honest request is under 2,000
_STEP_EXAMPLE = {
    "evaporator_pressure_bara": 0.947,
    "condenser_pressure_bara": 14.9,
    "evaporator_secondary_out_c": -22.25,
    "compressor_speed_hz": 38,
    "valve_opening_pct": 44.4,
    "setpoint_cooling_w": 600,
}
_log = logging.getLogger("coldloop")


def _respond(body: Body) -> JSONResponse:
    code = schemas.REFUSALS.get(body["status"], 200)
    return JSONResponse(body, code, {"WWW-Authenticate": "Bearer"} if code == 401 else None)


async def _read(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is too large: expected at most {MAX_BODY} bytes")
    declared = request.headers.get("content-length", "")
    if declared.isdigit() and int(declared) > MAX_BODY:
        raise too_large
    raw = b""
    async for chunk in request.stream():
        raw += chunk
        if len(raw) > MAX_BODY:
            raise too_large
    return raw


async def _answer(request: Request, work: Callable[[bytes], Body]) -> JSONResponse:
    raw = await _read(request)
    try:
        return _respond(await run_in_threadpool(work, raw))
    except ColdloopError as error:
        return _respond(error_reply(error))
    except Exception:
        _log.exception("a request failed")
        return _respond(refusal("error", "the service failed on this request; its log says how"))


def create_app(plants: Sequence[Plant], token: str | None = None) -> FastAPI:
    service = Service(plants)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await run_in_threadpool(service.warm_up)
        yield

    async def authorise(request: Request) -> None:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        right = hmac.compare_digest(offered.strip().encode("latin-1"), (token or "").encode())
        if token and not (right and scheme.lower() == "bearer"):
            raise HTTPException(
                401, "the Authorization header must be: Bearer <this service's token>"
            )

    app = FastAPI(title="coldloop", version="1", lifespan=lifespan, redoc_url=None)
    guarded = [Depends(authorise)]

    @app.exception_handler(HTTPException)
    async def refuse(_: Request, error: HTTPException) -> JSONResponse:
        statuses = {code: status for status, code in schemas.REFUSALS.items()}
        response = _respond(refusal(statuses.get(error.status_code, "bad_input"), error.detail))
        response.headers.update(error.headers or {})
        return response

    @app.post(
        "/optimize",
        dependencies=guarded,
        openapi_extra=schemas.operation(
            schemas.OPTIMIZE_REQUEST, schemas.OPTIMIZE_REPLY, {"cooling_w": 600}
        ),
    )
    async def optimize(request: Request) -> JSONResponse:
        """The steady cycle with the highest COP for a demand: its setpoints and inputs."""
        return await _answer(request, service.optimize)

    @app.post(
        "/pnmpc-step",
        dependencies=guarded,
        openapi_extra=schemas.operation(schemas.STEP_REQUEST, schemas.STEP_REPLY, _STEP_EXAMPLE),
    )
    async def pnmpc_step(request: Request) -> JSONResponse:
        """The next compressor speed and valve opening. Call it once in each sample time."""
        return await _answer(request, service.step)

    @app.get("/plants", dependencies=guarded)
    async def plants_served() -> JSONResponse:
        """The served plants, as their files describe them. The first is the default."""
        return JSONResponse(service.describe_plants())

    @app.get("/health")
    async def health() -> JSONResponse:
        """Answers once the service has warmed up. It never needs the token."""
        return _respond({"valid": True, "status": "ok", "message": "The service is ready."})

    return app
