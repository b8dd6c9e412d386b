"""The steps in which a log's probes read."""

import numpy as np

from ..numerics.symbolic import Array
from ..plants.dew_points import PIPES
from ..signals import significant
from .log import OUTLETS, PRESSURES, Log

_TEMPERATURES = (*OUTLETS, *PIPES.values(), "evaporator_secondary_in_c", "condenser_secondary_in_c")
_KINDS = {  # with the finest step that is worth writing down, and the coarsest that a file allows
    "temperature_resolution_k": (_TEMPERATURES, 0.015, 2.0),
    "pressure_resolution_bar": (PRESSURES, 0.0015, 0.5),
}
_FEWEST_LEVELS = 6  # gaps between the values that a probe shows, before its step is judged


def resolutions(log: Log) -> dict[str, float]:
    """By the keys of `[site]`. Of several probes, the coarsest. None from a log of changes."""
    found = {}
    for key, (names, finest, coarsest) in _KINDS.items():
        steps = [_step(log.columns[name]) for name in names if name in log.headers]
        if finest < (step := max(steps, default=0.0)) <= coarsest and log.timed and not log.held:
            found[key] = significant(step, 2)
    return found


def _step(values: Array) -> float:
    """0 unless most of the levels that it shows are one step apart, and none are much nearer."""
    gaps = np.diff(np.unique(values[~np.isnan(values)]))
    if len(gaps) < _FEWEST_LEVELS:
        return 0.0
    step = float(np.median(gaps))
    even = np.abs(gaps / step - 1) < 0.2
    return float(gaps[even].mean()) if even.mean() > 0.6 and gaps.min() > 0.7 * step else 0.0
