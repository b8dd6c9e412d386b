"""Dates and times as building systems write them, in seconds."""

import re
from calendar import isleap
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from ..errors import InputError
from ..numerics.symbolic import Array, Places
from .cells import NUMBER, Cells
from .columns import ColumnMap
from .dates import NO_YEAR, Order, find_date, has_month_name, settle_order

HOUR = 3600.0  # s
DAY = 86400.0  # s
_ZONES = {  # hours from UTC. China's CST, read as America's, moves no time against another.
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5},
    **{"EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?(?:\s*([AaPp])\.?\s?[Mm]\b\.?)?"
)
_OFFSET = re.compile(
    rf"(?:(?<=00:00)|\b(?:{'|'.join(_ZONES)}))\s*([+−-])([01]?[0-9])(?::?([0-5][0-9]))?(?![0-9./-])"
    r"(?: \(.*\))?"
)
_DOTTED_CLOCK = re.compile(r"(?<=[0-9]{4} )([0-9]{1,2})\.([0-9]{2})(?:\.([0-9]{2}))?(?![0-9.])")
_DATE = re.compile(r"[0-9]{1,4}([./-])(?:[0-9]{1,2}|[A-Za-z]{3})\1[0-9]{2}|[0-9]{8}T[0-9]{4}")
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
    doubt: str = ""
    """The question to ask, if they are all of one day and it is not clear which."""

    def moment(self, seconds: float) -> str | float:
        """A time for programs: in ISO 8601, or as the seconds themselves if there are no dates."""
        if not self.dated:
            return seconds
        text = (_EPOCH + timedelta(seconds=round(seconds))).isoformat()
        if not self.has_year:
            text = f"-{text[4:]}"
        return f"{text}+00:00" if self.zoned else text

    def words(self, seconds: float) -> str:
        """A time for people: to the minute, or in hours if there are no dates."""
        if not self.dated:
            return f"hour {seconds / HOUR:.1f}"
        moment = _EPOCH + timedelta(seconds=round(seconds))
        text = moment.strftime("%Y-%m-%d %H:%M" if self.has_year else "%d %b %H:%M")
        return f"{text} UTC" if self.zoned else text


def looks_like_time(cell: str) -> bool:
    return bool(CLOCK.search(cell) or _DATE.match(cell)) and not NUMBER.fullmatch(cell)


def from_counts(numbers: Array) -> Array | None:
    """Seconds from 1970, if these are a spreadsheet's days, or Unix seconds or milliseconds."""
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
        """Split each cell into its date's text and its time of day in seconds."""
        dates: dict[str, int] = {}

        @lru_cache(maxsize=1)  # a long log has each time many times running
        def split(text: str) -> tuple[int, float]:
            seconds = 0.0
            text = _DOTTED_CLOCK.sub(lambda found: found[0].replace(".", ":"), text)
            if found := CLOCK.search(text):
                hour, minute, half = int(found[1]), int(found[2]), found[4]
                if half:
                    hour = hour % 12 + (12 if half in "Pp" else 0)
                seconds = HOUR * hour + 60 * minute + float((found[3] or "0").replace(",", "."))
                seconds = seconds if seconds <= DAY and minute < 60 else np.nan
                text = f"{text[: found.start()]}00:00{text[found.end() :]}"
            return dates.setdefault(text, len(dates)), seconds

        both = np.fromiter(map(split, cells), np.dtype("intp, float"), len(cells))
        return Stamps(list(dates), both["f0"], both["f1"])


def read_times(columns: Sequence[Stamps], stated: ColumnMap) -> tuple[list[Array], Calendar]:
    """Turn columns of times into seconds from 1970.

    NaN where a cell has no time. Columns are read together, as one may settle another's dates.
    """
    texts = list(dict.fromkeys(text for each in columns for text in each.dates))
    written = filter(None, (find_date(_split_offset(t)[0]) for t in texts if _may_be_dated(t)))
    order, doubt = settle_order(written, stated.day_first, stated.year_first)
    zones: set[str] = set()
    moments = {text: _moment(text, order, zones) for text in texts}
    if len(zones) > 1:
        raise InputError(
            f"the zones {', '.join(sorted(zones))} are not known: save the times in UTC"
        )
    known = [each for each in moments.values() if each]
    has_year = any(each.year != NO_YEAR for each in known)
    year = 2004 if any((each.month, each.day) == (2, 29) for each in known) else 2001

    def seconds(moment: datetime | None) -> float:
        if moment is None or has_year == (moment.year == NO_YEAR):
            return np.nan
        moment = moment if has_year else moment.replace(year=year)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    times = [
        np.array([seconds(moments[text]) for text in each.dates])[each.places] + each.clocks
        for each in columns
    ]
    zoned = not zones and any(each.tzinfo for each in known)
    calendar = Calendar(dated=True, has_year=has_year, zoned=zoned, doubt=doubt)
    return times if has_year else _over_new_year(times, year), calendar


def _may_be_dated(text: str) -> bool:
    if NUMBER.fullmatch(text):
        return False
    return looks_like_time(text) or bool(re.search("[0-9].*[0-9]{4}", text))


def _split_offset(text: str) -> tuple[str, timezone | None]:
    """UTC+02:00 is two hours ahead, though dateutil would follow POSIX and take it for behind."""
    if not (found := _OFFSET.search(text)):
        return text, None
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return text.replace(found[0], " "), timezone(offset if found[1] == "+" else -offset)


def _moment(text: str, order: Order, zones: set[str]) -> datetime | None:
    """The name of a zone that is not known goes into `zones`."""

    def offset(name: str | None, seconds: int | None) -> int | None:
        if seconds is None and name and name not in _ZONES:
            zones.add(name)
        return seconds if seconds is not None or not name else int(HOUR * _ZONES.get(name, 0))

    if not _may_be_dated(text):
        return None
    text, zone = _split_offset(text)
    day = None
    if written := find_date(text):
        if (day := written.read(order)) is None:
            return None
        text = "2000-01-01 " + re.sub(f"{re.escape(written.text)}[-_T]?", " ", text)
    elif not (has_month_name(text) or re.match("[0-9]{8}", text)):
        return None  # dateutil would guess at it
    try:
        moment = parser.parse(text, tzinfos=offset, default=datetime(NO_YEAR, 1, 1))
    except (ValueError, OverflowError):
        return None
    if day:  # dateutil has read only the clock and the zone
        moment = datetime.combine(day, moment.timetz())
    if zone:
        moment = moment.replace(tzinfo=zone)
    return moment if 1900 <= moment.year < 2200 or moment.year == NO_YEAR else None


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
    if start >= march:
        return [np.where(times < start, times, times - 366 * DAY) for times in columns]
    return [np.where(times < start, times + 366 * DAY, times) for times in columns]


def clock_changes(times: Array) -> tuple[Array, int]:
    """How often a clock with no zone has gone back by each row, and whether the times rise or fall."""
    way = 1 if np.count_nonzero(np.diff(times) >= 0) >= (len(times) - 1) / 2 else -1
    steps = way * np.diff(times)
    usual = np.median(steps) if len(steps) else 0.0
    repeats = (steps < -0.4 * HOUR) & (steps >= -HOUR) & (steps + HOUR <= max(3 * usual, 600))
    return np.concatenate([[0.0], np.cumsum(repeats)])[: len(times)], way
