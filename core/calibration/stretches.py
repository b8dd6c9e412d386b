"""The steady stretches of a log, each as one operating point."""

from itertools import pairwise

import numpy as np

from ..components.compressor import START_SPEED
from ..numerics.symbolic import Array
from ..signals import CONDITIONS
from .prediction import Points

_BIN = 300.0  # s
_SETTLING, _LONGEST = 3, 12  # bins: that must be steady before a stretch counts, and in one stretch
_STEADY = {  # how far a signal may wander over those, as a part of itself or else in K
    "compressor_speed_hz": 0.01,
    "valve_opening_pct": 0.02,
    "evaporator_pressure_bara": 0.012,
    "condenser_pressure_bara": 0.012,
    **{name: 0.7 if name.endswith("_c") else 0.05 for name in CONDITIONS if name != "ambient_c"},
}
SPARSE = 1800.0  # s between rows, from which they count as separate test points


def is_log(columns: Points) -> bool:
    times = columns.get("time_s", np.zeros(0))
    steps = np.abs(np.diff(times[~np.isnan(times)]))
    return len(steps) > 0 and bool(np.median(steps) < SPARSE)


def steady_points(columns: Points) -> dict[str, Array]:
    """Medians over bins, so that spikes do not count, and then means over each stretch."""
    order = np.argsort(columns["time_s"], kind="stable")[
        : np.count_nonzero(~np.isnan(columns["time_s"]))
    ]
    names = [name for name in columns if name != "time_s"]
    times, table = (
        columns["time_s"][order],
        np.column_stack([columns[name][order] for name in names]),
    )
    bins = ((times - times[0]) // max(_BIN, float(np.median(np.diff(times))))).astype(int)
    numbers, starts = np.unique(bins, return_index=True)
    medians = np.array([_medians(table[a:b]) for a, b in pairwise([*starts, len(times)])])

    steady = np.zeros(len(numbers), dtype=bool)
    if len(numbers) > _SETTLING:
        steady[_SETTLING:] = numbers[_SETTLING:] - numbers[:-_SETTLING] == _SETTLING
        for name in _STEADY.keys() & set(names):
            windows = np.lib.stride_tricks.sliding_window_view(
                medians[:, names.index(name)], _SETTLING + 1
            )
            allowed = _STEADY[name] * (1 if name.endswith("_c") else windows[:, -1])
            steady[_SETTLING:] &= ~(
                np.fmax.reduce(windows, axis=1) - np.fmin.reduce(windows, axis=1) > allowed
            )
    steady &= medians[:, names.index("compressor_speed_hz")] >= START_SPEED
    steady[:-1] &= steady[1:]  # the last bin before a change may hold its beginning

    chosen = np.flatnonzero(steady)
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    stretches = [
        run[start : start + _LONGEST] for run in runs for start in range(0, len(run), _LONGEST)
    ]
    means = np.array([_means(medians[each]) for each in stretches]).reshape(-1, len(names))
    return dict(zip(names, means.T, strict=True))


def _medians(block: Array) -> Array:
    """Of each column's numbers, or NaN if it has none."""
    ordered, count = np.sort(block, axis=0), np.count_nonzero(~np.isnan(block), axis=0)
    each = np.arange(block.shape[1])
    middle: Array = (ordered[np.maximum(count - 1, 0) // 2, each] + ordered[count // 2, each]) / 2
    return middle


def _means(block: Array) -> Array:
    count = np.count_nonzero(~np.isnan(block), axis=0)
    return np.where(count, np.nansum(block, axis=0) / np.maximum(count, 1), np.nan)
