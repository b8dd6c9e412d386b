"""The routes."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ..core.errors import ColdloopError, InputError, answered
from ..core.plants.plant import Plant
from ..core.signals import Signal
from ..core.supervision import request as supervision
from . import bodies, pages, schemas
from .access import authorise
from .bodies import Body, error_reply, refusal
from .lane import BusyError, Lane
from .middleware import StandardRequests
from .planning import PlanProcess
from .service import Service
from .telemetry import Telemetry

MAX_BODY = 16_384  # bytes; the longest honest request is under 2,000
_MAX_FORECAST = 262_144  # bytes
_PLAN_DEADLINE = 120.0  # s, as a first plan works out the plant's table
STEP_DEADLINE = 2.0  # s
_OTHER_DEADLINE = 30.0  # s
_READ_TIME = 10.0  # s for a body to arrive
_STEP_DEPTH = 48  # control steps that may wait in one worker: far less than a deadline's work
_OTHER_DEPTH = 8  # requests of each other kind, which take longer
_STATUSES = {code: status for status, code in reversed(schemas.REFUSALS.items())}
_log = logging.getLogger("coldloop")


class _Route(NamedTuple):
    numbers: Mapping[str, Signal]
    texts: Mapping[str, Any]
    work: Callable[[str, Body], Body]
    late: Callable[[str, Body], Body]
    lane: Lane
    deadline: float
    always: Mapping[str, Any] = {}
    """Keys that even a refusal has."""
    measured: bool = False
    """Whether the body has a plant's readings."""
    lists: Collection[str] = ()
    most_bytes: int = MAX_BODY


def _respond(body: Body) -> JSONResponse:
    code = schemas.REFUSALS.get(body["status"], 200)
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
    return JSONResponse(body, code, headers.get(code))


def _busy(*_: object) -> Body:
    return refusal("busy", "the service has more calls than it can answer in time: try again")


async def _refuse(_: Request, error: HTTPException) -> JSONResponse:
    response = _respond(refusal(_STATUSES.get(error.status_code, "bad_input"), error.detail))
    response.headers.update(error.headers or {})
    return response


def new_app(**options: Any) -> FastAPI:
    """An application with no routes yet, whose every refusal is one of our flat replies."""
    app = FastAPI(exception_handlers={HTTPException: _refuse}, **options)
    app.add_middleware(StandardRequests)
    return app


async def _read(request: Request, most: int) -> bytes:
    too_large = f"the body is too large: expected at most {most} bytes"
    declared = request.headers.get("content-length", "")
    if declared.isdigit() and int(declared) > most:
        raise HTTPException(413, too_large)
    raw = b""
    try:
        async with asyncio.timeout(_READ_TIME):
            async for chunk in request.stream():
                raw += chunk
                if len(raw) > most:
                    raise HTTPException(413, too_large)
        return raw
    except (TimeoutError, ClientDisconnect):
        late = f"the body did not arrive whole within {_READ_TIME:g} s"
        raise HTTPException(422, late) from None


def create_app(
    plants: Sequence[Plant], token: str | None = None, deadline_s: float = STEP_DEADLINE
) -> FastAPI:
    """The service for these plants. With a `token`, all but the static pages and /health need it."""
    service, telemetry = Service(plants), Telemetry()
    steps = Lane("step", _STEP_DEPTH)
    others, cycling, page = (Lane(name, _OTHER_DEPTH) for name in ("optimize", "cycles", "curves"))
    stepping = _Route(
        schemas.STEP_NUMBERS,
        schemas.STEP_TEXTS,
        service.step,
        service.late_step,
        steps,
        deadline_s,
        measured=True,
    )
    optimising = _Route(
        schemas.OPTIMIZE_NUMBERS,
        schemas.OPTIMIZE_TEXTS,
        service.optimize,
        _busy,
        others,
        _OTHER_DEADLINE,
    )

    supervising = optimising._replace(
        numbers=supervision.FIELDS,
        texts=schemas.STEP_TEXTS,
        work=service.supervise,
        always={"changed": False},
        measured=True,
    )

    dispatching = optimising._replace(
        numbers=schemas.DISPATCH_NUMBERS,
        texts={},
        work=service.dispatch,
        lists=schemas.DISPATCH_LISTS,
    )

    planner = PlanProcess()
    planning = _Route(
        numbers=schemas.PLAN_NUMBERS,
        texts=schemas.PLAN_TEXTS,
        work=lambda name, body: planner.plan(service.plants[name], body),
        late=_busy,
        lane=Lane("plan", _OTHER_DEPTH),
        deadline=_PLAN_DEADLINE,
        lists=schemas.PLAN_LISTS,
        most_bytes=_MAX_FORECAST,
    )

    async def answer(request: Request, route: _Route) -> JSONResponse:
        started, raw, plant = time.perf_counter(), b"", ""
        try:
            authorise(request, token)
            raw = await _read(request, route.most_bytes)
            body = bodies.parse(raw, route.numbers, route.texts, route.lists)
            if request.scope["query_string"]:
                body = bodies.with_query(
                    body, request.query_params.multi_items(), {*route.numbers, *route.texts}
                )
            body, remark = bodies.as_read(body) if route.measured else (body, "")
            if "plant" in body and "plant" not in route.texts:
                raise InputError("plant is not allowed on this route: list the names under plants")
            plant = service.plant_name(body.pop("plant", None))
            try:
                reply = await route.lane.run(lambda: route.work(plant, body), route.deadline)
            except TimeoutError:
                reply = route.late(plant, body)
            reply["message"] += remark
        except BusyError:
            reply = _busy()
        except HTTPException as error:
            reply = refusal(_STATUSES[error.status_code], error.detail)
        except ColdloopError as error:
            reply = error_reply(error)
        except Exception:
            _log.exception("a request failed")
            reply = refusal("error", "the service failed on this request; its log says how")
        telemetry.record(request.scope["path"], plant, raw, reply, time.perf_counter() - started)
        return _respond(reply | {k: v for k, v in route.always.items() if k not in reply})

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await asyncio.to_thread(service.warm_up)
        pages.add_examples(app, service.examples)
        yield
        for each in (planner, planning.lane, steps, others, cycling, page, telemetry):
            each.close()

    app = new_app(title="coldloop", version="1", lifespan=lifespan, docs_url=None, redoc_url=None)

    @app.post("/pnmpc-step", openapi_extra=schemas.STEP_OPERATION)
    async def pnmpc_step(request: Request) -> JSONResponse:
        """The next compressor speed, valve opening and free flows. Call it once in each sample time."""
        return await answer(request, stepping)

    @app.post("/optimize", openapi_extra=schemas.OPTIMIZE_OPERATION)
    async def optimize(request: Request) -> JSONResponse:
        """The steady cycle with the least total power for a demand: its setpoints and inputs."""
        return await answer(request, optimising)

    @app.post("/supervise", openapi_extra=schemas.SUPERVISE_OPERATION)
    async def supervise(request: Request) -> JSONResponse:
        """Setpoints for a plant that keeps its own controllers. Call it every 1 to 15 minutes."""
        return await answer(request, supervising)

    @app.post("/dispatch", openapi_extra=schemas.DISPATCH_OPERATION)
    async def dispatch(request: Request) -> JSONResponse:
        """A demand shared among the served plants, for the least power."""
        return await answer(request, dispatching)

    @app.post("/plan", openapi_extra=schemas.PLAN_OPERATION)
    async def plan(request: Request) -> JSONResponse:
        """The cheapest course of the load's temperature through a forecast, whose columns are lists.

        It needs a plant with a [load].
        """
        return await answer(request, planning)

    @app.post("/_page/curves", include_in_schema=False)
    async def curves(request: Request) -> JSONResponse:
        return await answer(request, optimising._replace(work=service.curves, lane=page))

    @app.post("/_page/cycles", include_in_schema=False)
    async def cycles(request: Request) -> JSONResponse:
        return await answer(request, optimising._replace(work=service.cycles, lane=cycling))

    @app.get("/_page/served", include_in_schema=False)
    async def served(request: Request) -> JSONResponse:
        authorise(request, token)
        return JSONResponse(
            answered() | {"mark": service.mark}, headers={"Cache-Control": "no-store"}
        )

    @app.get("/plants")
    async def plants_served(request: Request) -> JSONResponse:
        """The served plants, as their files describe them. The first is the default."""
        authorise(request, token)
        return JSONResponse(service.describe_plants())

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics(request: Request) -> Response:
        """Counts and times of calls, for Prometheus."""
        authorise(request, token)
        return Response(telemetry.metrics(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/health")
    async def health(_: Request) -> JSONResponse:
        """Answers once the service has warmed up. It never needs the token."""
        return _respond(answered("The service is ready."))

    pages.add_pages(app)
    return app
