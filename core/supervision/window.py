"""The recent readings: their mean, and for how long they have been steady."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..control.state.quantisation import FLAG, Quantiser
from ..plants.limits import FLOWS, SPEED, VALVE
from ..signals import CONDITIONS

STEADY_TIME = 600.0  # s
_MEAN_TIME = 300.0  # s. Readings that are further apart than this may differ by more.
# Times the usual allowance. A thermostat's dead band of 2 K sweeps the temperatures in each run. They
# move together, so their means are still nearly a steady cycle.
_CYCLING_ALLOWANCE = 2.5
OUTLET = "outlet_c"
DEMAND = "demand_w"
POWERS = ("compressor_power_w", "auxiliary_power_w", "total_power_w")


class _Watched(NamedTuple):
    """A steady reading stays within `kelvins` plus a `part` of its mean."""

    quantiser: Quantiser
    part: float = 0.0
    kelvins: float = 0.0


_TEMPERATURE = Quantiser(-150, 600, 0.006)
_POWER = Quantiser(0, 1e9, 0.01, 6e-4)
_PRESSURE = _Watched(Quantiser(0, 250, 1e-5, 2e-4), 0.025)
_WATCHED = {
    "evaporator_pressure_bara": _PRESSURE,
    "condenser_pressure_bara": _PRESSURE,
    OUTLET: _Watched(_TEMPERATURE, kelvins=0.5),
    "superheat_k": _Watched(Quantiser(-30, 400, 0.014), kelvins=1.2),
    "subcooling_k": _Watched(Quantiser(-30, 400, 0.014), kelvins=math.inf),
    SPEED: _Watched(Quantiser(0, 500, 0.008), 0.06),
    VALVE: _Watched(Quantiser(0, 100, 0.025), kelvins=math.inf),
    **dict.fromkeys(POWERS, _Watched(_POWER, kelvins=math.inf)),
    DEMAND: _Watched(_POWER, 0.08),
    **{n: _Watched(_TEMPERATURE, kelvins=1.0 if "_in_" in n else math.inf) for n in CONDITIONS},
    **dict.fromkeys(FLOWS, _Watched(Quantiser(0, 1e4, 1e-7, 3e-4), 0.08)),
}


class Window(NamedTuple):
    means: Any
    present: Any
    """Which of those readings the plant has."""
    calm: Any
    """Seconds for which they have been steady."""

    @property
    def readings(self) -> dict[str, float]:
        rows = zip(_WATCHED, self.means, self.present, strict=True)
        return {name: float(mean) for name, mean, present in rows if present}


WINDOW_QUANTISERS = Window(
    [each.quantiser for each in _WATCHED.values()], [FLAG] * len(_WATCHED), Quantiser(0, 1023, 1)
)
EMPTY_WINDOW = Window([0.0] * len(_WATCHED), [False] * len(_WATCHED), 0.0)


def next_window(
    window: Window, readings: Mapping[str, float], elapsed: float, *, is_cycling: bool
) -> tuple[Window, str]:
    """With the name of a reading that has moved too far, if the window had to start again for one."""
    values = np.array([readings.get(name, 0.0) for name in _WATCHED])
    fresh, means = Window(values, [name in readings for name in _WATCHED], 0.0), window.readings
    if means.keys() != readings.keys():
        return fresh, ""
    allowance = math.sqrt(max(elapsed / _MEAN_TIME, 1))
    if is_cycling:
        allowance *= _CYCLING_ALLOWANCE
        del means[DEMAND]  # the thermostat meets it, and not the speed
    for name, mean in means.items():
        _, part, kelvins = _WATCHED[name]
        if abs(readings[name] - mean) > allowance * (kelvins + part * abs(mean)):
            return fresh, name
    gain = max(elapsed / (window.calm + 2 * elapsed + 1e-9), -math.expm1(-elapsed / _MEAN_TIME))
    moved = window.means + gain * (values - window.means)
    return fresh._replace(means=moved, calm=window.calm + elapsed), ""
