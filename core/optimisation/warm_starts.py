"""Starts for a series of optima that lie near each other, as in a sweep or a profile."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..plants.plant import Plant
from .solution import Solution

WarmStarts = dict[bool, list[Solution]] | None
"""The last solution on each branch, by whether the charge was free. None outside a series."""

_SERIES: ContextVar[dict[int, tuple[Plant, WarmStarts]] | None] = ContextVar("series", default=None)


@contextmanager
def in_series() -> Iterator[None]:
    """Within it, each optimum starts from the last of the same plant.

    That finds the same power, to about 0.001 %. Outside it, every start is cold.
    """
    token = _SERIES.set({})
    try:
        yield
    finally:
        _SERIES.reset(token)


def warm_starts_for(plant: Plant) -> WarmStarts:
    """Those of the series in hand. The search updates them."""
    series = _SERIES.get()
    return None if series is None else series.setdefault(id(plant), (plant, {}))[1]
