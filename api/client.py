"""A small client, which turns the service's refusals back into coldloop's errors."""

import os
from typing import Any

import httpx

from ..core.errors import InfeasibleError, InputError, NoSolutionError, shown
from .bodies import TOKEN_VARIABLE

_TIMEOUT = 35.0  # s: past the service's own deadlines


class Client:
    """It takes the token from COLDLOOP_TOKEN, and goes through no proxy."""

    def __init__(self, url: str, plant: str | None = None) -> None:
        token = os.environ.get(TOKEN_VARIABLE)
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        self._url, self._plant = url.rstrip("/"), plant
        self._answered = False
        self._http = httpx.Client(headers=headers, timeout=_TIMEOUT, trust_env=False)

    def close(self) -> None:
        self._http.close()

    def plant(self) -> dict[str, Any]:
        """The description of the plant that this client speaks of."""
        served: list[dict[str, Any]] = self._call("/plants").get("plants", [])
        for each in served:
            if self._plant in (None, each["name"]):
                return each
        names = ", ".join(each["name"] for each in served)
        raise InputError(f"plant = {shown(self._plant)} is not served: expected one of {names}")

    def optimize(self, **request: Any) -> dict[str, Any]:
        return self._call("/optimize", {"plant": self._plant, **request})

    def step(self, **request: Any) -> dict[str, Any]:
        return self._call("/pnmpc-step", {"plant": self._plant, **request})

    def supervise(self, **request: Any) -> dict[str, Any]:
        return self._call("/supervise", {"plant": self._plant, **request})

    def _call(self, route: str, body: dict[str, Any] | None = None) -> dict[str, Any]:
        try:
            response = self._http.request("POST" if body else "GET", self._url + route, json=body)
            reply = response.json()
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            if self._answered:
                words = f"the service at {shown(self._url)} stopped answering: {error}"
                raise NoSolutionError(words) from None
            raise InputError(
                f"no coldloop service answers at {shown(self._url)}: {error}"
            ) from None
        if not isinstance(reply, dict) or response.status_code == 404:
            raise InputError(f"no coldloop service answers at {shown(self._url)}: check the URL")
        if response.status_code == 200:
            self._answered = True
            return reply
        message = reply.get("message", f"HTTP status {response.status_code}")
        if reply.get("status") == "infeasible":
            raise InfeasibleError(message, **{k: v for k, v in reply.items() if k.endswith("_w")})
        bad = reply.get("status") in ("bad_input", "unauthorized", None)
        raise (InputError if bad else NoSolutionError)(message)
