"""Dates and times as building systems write them, in seconds."""

import re
from calendar import isleap
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from ..errors import InputError, shown
from ..numerics.symbolic import Array, Places
from .cells import NUMBER, Cells

HOUR, DAY = 3600.0, 86400.0
_ZONES = {  # hours from UTC. China's CST, read as America's, moves no time against another.
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5},
    **{"EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?(?:\s*([AaPp])\.?\s?[Mm]\b\.?)?"
)
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[./-]([0-9]{1,2})(?![0-9])")
_DATE = re.compile(r"[0-9]{1,4}([./-])[0-9]{1,2}\1[0-9]{2}|[0-9]{8}T[0-9]{4}")
_NO_YEAR = 4  # a leap year, so that 29 February can be read
_EPOCH = datetime(1970, 1, 1)
_COUNTS = (  # the numbers that stand for the years 1982 to 2064, their unit in s, and 1970 in that
    (3e4, 6e4, DAY, 25569.0),
    (4e8, 3e9, 1.0, 0.0),
    (4e11, 3e12, 1e-3, 0.0),
)


class Calendar(NamedTuple):
    """What the seconds of some times mean. They count from 1970."""

    dated: bool = False
    has_year: bool = True
    zoned: bool = False
    """If so, they are in UTC."""

    def moment(self, seconds: float) -> str | float:
        """For programs: in ISO 8601, or as the seconds themselves if there are no dates."""
        if not self.dated:
            return seconds
        text = (_EPOCH + timedelta(seconds=round(seconds))).isoformat()
        return (text if self.has_year else f"-{text[4:]}") + "+00:00" * self.zoned

    def words(self, seconds: float) -> str:
        if not self.dated:
            return f"hour {seconds / HOUR:.1f}"
        moment = _EPOCH + timedelta(seconds=round(seconds))
        return f"{moment:{'%Y-%m-%d' if self.has_year else '%d %b'} %H:%M}" + " UTC" * self.zoned


def looks_like_time(cell: str) -> bool:
    return bool(CLOCK.search(cell) or _DATE.match(cell)) and not NUMBER.fullmatch(cell)


def from_counts(numbers: Array) -> Array | None:
    """If these are a spreadsheet's days, or Unix seconds or milliseconds."""
    usual = float(np.nanmedian(numbers)) if not np.isnan(numbers).all() else 0.0
    for low, high, unit, zero in _COUNTS:
        if low < usual < high:
            seconds = np.round((numbers - zero) * unit, 0 if unit > 1 else 3)
            return np.where((numbers > low) & (numbers < high), seconds, np.nan)
    return None


class Stamps(NamedTuple):
    """A column's times, before it is known whether the day or the month comes first."""

    dates: list[str]
    """Each once, with midnight in place of its clock. There are few, so a slow parser will do."""
    places: Places
    clocks: Array

    @staticmethod
    def of(cells: Cells) -> "Stamps":
        dates: dict[str, int] = {}

        @lru_cache(maxsize=1)  # a long log has each time many times running
        def split(text: str) -> tuple[int, float]:
            seconds = 0.0
            if found := CLOCK.search(text):
                hour, minute, half = int(found[1]), int(found[2]), found[4]
                hour = hour % 12 + 12 * (half in "Pp") if half else hour
                seconds = HOUR * hour + 60 * minute + float((found[3] or "0").replace(",", "."))
                seconds = seconds if seconds <= DAY and minute < 60 else np.nan
                text = f"{text[: found.start()]}00:00{text[found.end() :]}"
            return dates.setdefault(text, len(dates)), seconds

        both = np.fromiter(map(split, cells), np.dtype("intp, float"), len(cells))
        return Stamps(list(dates), both["f0"], both["f1"])


def read_times(columns: Sequence[Stamps], day_first: bool | None) -> tuple[list[Array], Calendar]:
    """NaN where a cell has no time. Columns are read together, as one may settle another's dates."""
    texts = list(dict.fromkeys(text for each in columns for text in each.dates))
    if day_first is None:
        day_first = _day_comes_first(texts)
    zones: set[str] = set()
    moments = {text: _moment(text, day_first, zones) for text in texts}
    if len(zones) > 1:
        raise InputError(
            f"the zones {', '.join(sorted(zones))} are not known: save the times in UTC"
        )
    known = [each for each in moments.values() if each]
    has_year = any(each.year != _NO_YEAR for each in known)
    year = 2004 if any((each.month, each.day) == (2, 29) for each in known) else 2001

    def seconds(moment: datetime | None) -> float:
        if moment is None or has_year == (moment.year == _NO_YEAR):
            return np.nan
        moment = moment if has_year else moment.replace(year=year)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    times = [
        np.array([seconds(moments[text]) for text in each.dates])[each.places] + each.clocks
        for each in columns
    ]
    zoned = not zones and any(each.tzinfo for each in known)
    return times if has_year else _over_new_year(times, year), Calendar(True, has_year, zoned)


def _moment(text: str, day_first: bool, zones: set[str]) -> datetime | None:
    def offset(name: str | None, seconds: int | None) -> int | None:
        if seconds is None and name and name not in _ZONES:
            zones.add(name)
        return seconds if seconds is not None or not name else int(HOUR * _ZONES.get(name, 0))

    if not (looks_like_time(text) or re.search("[0-9].*[0-9]{4}", text)) or NUMBER.fullmatch(text):
        return None
    if text.startswith("00:00") and not re.search("[1-9]", text):  # a clock with no date
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        first = bool(day_first and _DAY_AND_MONTH.match(text))
        text = re.sub(r"^([0-9]{1,2})\.([0-9]{1,2})\.? ", r"\1/\2 ", text)
        try:
            moment = parser.parse(
                text, dayfirst=first, tzinfos=offset, default=datetime(_NO_YEAR, 1, 1)
            )
        except (ValueError, OverflowError):
            return None
    return moment if 1900 <= moment.year < 2200 or moment.year == _NO_YEAR else None


def _day_comes_first(texts: Sequence[str]) -> bool:
    found = [m for text in texts if (m := _DAY_AND_MONTH.match(text)) and looks_like_time(text)]
    pairs = {(int(m[1]), int(m[2])) for m in found}
    day_first, month_first = (any(pair[place] > 12 for pair in pairs) for place in (0, 1))
    if day_first and month_first:
        raise InputError("some dates have the day first, and some the month")
    if not month_first and all("." in m[0] for m in found):  # no country writes month.day
        return True
    if not (day_first or month_first) and len(pairs) > 1:  # within one day it makes no difference
        raise InputError(
            f"does {shown(found[-1].string.split()[0])} have the day or the month first? Write dates as "
            "2026-06-30. Or, if the command takes a column map, put day_first = true or "
            "day_first = false at its top"
        )
    return day_first


def _over_new_year(columns: list[Array], year: int) -> list[Array]:
    """Dates with no year start after the longest part of the year in which there are none."""
    days = np.unique(np.concatenate(columns) // DAY)
    days = days[~np.isnan(days)]
    if len(days) < 2 or (gaps := np.diff(days)).max() <= 365 - (days[-1] - days[0]):
        return columns
    start = DAY * days[gaps.argmax() + 1]
    march = datetime(year, 3, 1, tzinfo=UTC).timestamp()
    if not isleap(year):
        return [times + 365 * DAY * (times < start) for times in columns]
    # 29 February must stay in its year.
    return [times + 366 * DAY * ((times < start) - float(start >= march)) for times in columns]


def clock_changes(times: Array) -> tuple[Array, int]:
    """How often a clock with no zone has gone back by each row, and whether the times rise or fall."""
    way = 1 if np.count_nonzero(np.diff(times) >= 0) >= (len(times) - 1) / 2 else -1
    steps = way * np.diff(times)
    usual = np.median(steps) if len(steps) else 0.0
    repeats = (steps < -0.4 * HOUR) & (steps >= -HOUR) & (steps + HOUR <= max(3 * usual, 600))
    return np.concatenate([[0.0], np.cumsum(repeats)])[: len(times)], way
