"""Dates and times as building systems write them, in seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from ..errors import InputError, shown
from ..numerics.symbolic import Array

_ZONES = {  # hours from UTC. Only differences matter, so China's CST does no harm as America's.
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5},
    **{"EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[./-]([0-9]{1,2})[./-][0-9]{2}")
_HOUR = 3600.0


def read_times(cells: Sequence[tuple[int, str]], day_first: bool | None) -> Array:
    """Each cell comes with its line's number. The result rises or falls as the file does."""
    if day_first is None:
        day_first = _day_comes_first([text for _, text in cells])
    zones: set[str] = set()

    def offset(name: str | None, seconds: int | None) -> int | None:
        if seconds is None and name and name not in _ZONES:
            zones.add(name)
        return seconds if seconds is not None else int(_HOUR * _ZONES.get(name or "", 0))

    def seconds(line: int, text: str) -> float:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            try:
                first = bool(day_first and _DAY_AND_MONTH.match(text))
                moment = parser.parse(
                    text, dayfirst=first, tzinfos=offset, default=datetime(4, 1, 1)
                )
            except (ValueError, OverflowError):
                moment = datetime.min
        if moment.year < 1900:
            raise InputError(f"line {line}: {shown(text)} is not a date and time")
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    times = np.array([seconds(*cell) for cell in cells])
    if len(zones) > 1:
        raise InputError(
            f"the zones {', '.join(sorted(zones))} are not known: save the times in UTC"
        )
    return _without_clock_changes(times, [line for line, _ in cells])


def _day_comes_first(texts: Sequence[str]) -> bool:
    pairs = {(int(m[1]), int(m[2])) for text in texts if (m := _DAY_AND_MONTH.match(text))}
    day_first, month_first = (any(pair[place] > 12 for pair in pairs) for place in (0, 1))
    if day_first and month_first:
        raise InputError("some dates have the day first, and some the month")
    if not (day_first or month_first) and len(pairs) > 1:  # within one day it makes no difference
        example = next(text for text in texts[::-1] if _DAY_AND_MONTH.match(text))
        raise InputError(
            f"does {shown(example)} have the day or the month first? Put day_first = true or "
            "day_first = false at the top of the column map"
        )
    return day_first


def _without_clock_changes(times: Array, lines: Sequence[int]) -> Array:
    """Undo the hour that a clock with no zone repeats in autumn. The one it skips is just a gap."""
    if len(times) < 2:
        return times
    way = 1 if times[-1] >= times[0] else -1
    steps = way * np.diff(times)
    usual = np.median(steps)
    repeats = (steps < -0.4 * _HOUR) & (steps >= -_HOUR) & (steps + _HOUR <= max(3 * usual, 600))
    if (wrong := np.flatnonzero((steps < 0) & ~repeats)).size:
        raise InputError(
            f"line {lines[wrong[0] + 1]}: the time goes backwards, and not by a clock change"
        )
    undone: Array = times + way * _HOUR * np.concatenate([[0], np.cumsum(repeats)])
    return undone
