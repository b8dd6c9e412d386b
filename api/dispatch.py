"""FastAPI describes the routes, but a call goes straight to its endpoint."""

from collections.abc import Awaitable, Callable, Coroutine
from functools import cached_property
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send


class DirectApp(FastAPI):
    """Each endpoint takes the request alone and gives a response, and no middleware runs around it.

    FastAPI's own layers would be a large part of a control step's cost. They still see to the
    lifespan, the OpenAPI document, and any method or path that has no endpoint.
    """

    def __init__(
        self,
        refuse: Callable[[Request, HTTPException], Coroutine[Any, Any, Response]],
        **options: Any,
    ) -> None:
        super().__init__(exception_handlers={HTTPException: refuse}, **options)
        self._refuse = refuse

    @cached_property
    def _endpoints(self) -> dict[tuple[str, str], Callable[[Request], Awaitable[Response]]]:
        routes = [route for route in self.routes if isinstance(route, APIRoute)]
        return {
            (method, each.path): each.endpoint for each in routes for method in each.methods or ()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        endpoint = scope["type"] == "http" and self._endpoints.get((scope["method"], scope["path"]))
        if not endpoint:
            await super().__call__(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            response = await endpoint(request)
        except HTTPException as error:
            response = await self._refuse(request, error)
        await response(scope, receive, send)
