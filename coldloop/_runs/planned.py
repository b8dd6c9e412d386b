"""Scripts for a simulated run through a forecast: with a plan, or with a fixed setpoint."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.control.request import DIFFERENTIAL, LOAD_SETPOINT
from ..core.control.sequencing.thermostat import narrowest_differential
from ..core.planning.follower import Follower
from ..core.planning.forecast import Forecast
from ..core.plants.load import DISTURBANCES, LOAD
from ..core.plants.plant import Plant
from ..core.sites.polling import Reply, Values

_log = logging.getLogger("coldloop")


def weather_at(forecast: Forecast, time: float) -> Values:
    """What acts on the load, so many seconds after the first row. The last row goes on."""
    row = max(int(np.searchsorted(forecast.starts, time, side="right")) - 1, 0)
    return {
        name: float(values[row])
        for name, values in forecast.columns.items()
        if name in DISTURBANCES
    }


class Planned:
    """Call it as `/pnmpc-step`. It passes the request on, with the plan's setpoint for the fixed one."""

    def __init__(self, plant: Plant, forecast: Path, decide: Callable[..., Reply]) -> None:
        self._decide, self._differential = decide, narrowest_differential(plant)
        self._follower = Follower(plant, forecast, self._differential)
        self._time, self._message = 0.0, ""

    def __call__(self, **request: Any) -> Reply:
        setpoint, message = self._follower.follow(self._time, request[LOAD])
        if setpoint is not None:
            request |= {LOAD_SETPOINT: setpoint, DIFFERENTIAL: self._differential}
        elif message != self._message:
            _log.warning("coldloop: at time_s = %g: %s", self._time, message)
        self._time, self._message = self._time + request["elapsed_s"], message
        return self._decide(**request)
