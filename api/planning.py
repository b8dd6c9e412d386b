"""Plans for the service. They are made in a process of their own, so that none delays a control step."""

import os
import signal
from typing import Any

from ..core.errors import ColdloopError, InputError
from ..core.plants.load import LOAD
from ..core.plants.plant import Plant
from ..core.signals import SIGNALS
from . import bodies
from .bodies import Body

_IDLE_TIME = 7200  # s after which that process ends, and forgets its tables
_NICENESS = 10


class PlanProcess:
    """It starts with the first plan, and again if it has died."""

    def __init__(self) -> None:
        self._executor: Any = None

    def plan(self, plant: Plant, body: Body) -> Body:
        import loky

        self._executor = loky.get_reusable_executor(1, timeout=_IDLE_TIME, initializer=_give_way)
        reply: Body = self._executor.submit(_planned, plant, body).result()
        return reply

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)


def _give_way() -> None:
    """The service itself answers Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _planned(plant: Plant, body: Body) -> Body:
    from ..core.planning.forecast import read_forecast
    from ..core.planning.plan import cheapest_plan

    lists = {name: values for name, values in body.items() if name != LOAD and values is not None}
    try:
        if body.get(LOAD) is None:
            raise InputError(f"{LOAD} is missing: expected {SIGNALS[LOAD].allowed}")
        return bodies.plan_reply(cheapest_plan(read_forecast(lists), plant, body[LOAD]))
    except ColdloopError as error:
        return bodies.error_reply(error)
