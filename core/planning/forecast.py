"""A forecast of the weather and the prices. Each row holds until the next."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, check_keys, shown
from ..numerics.symbolic import Array, Flags, Places
from ..plants.load import DISTURBANCES, LOAD, OUTDOOR
from ..signals import SIGNALS, Signal
from ..tables.cells import TEXT
from ..tables.columns import TIME, ColumnMap
from ..tables.reader import read_table
from ..tables.times import DAY, HOUR, Calendar, Stamps, read_times

ForecastLike = str | os.PathLike[str] | Mapping[str, Iterable[Any]]
"""A file, or each column's values by its name."""

MOST_ROWS = 10_000
PRICE = "price_per_kwh"
GAIN = "load_gain_w"
LOW = "load_low_c"
HIGH = "load_high_c"
MOST_POWER = "max_power_w"
OUTDOOR_DEW_POINT = "outdoor_dew_point_c"
COLUMNS = {
    **DISTURBANCES,
    PRICE: Signal(PRICE, "In any currency. It may be negative", -1e6, 1e6),
    LOW: replace(SIGNALS[LOAD], name=LOW, description="The band's low end in this row"),
    HIGH: replace(SIGNALS[LOAD], name=HIGH, description="And its high end"),
    MOST_POWER: Signal(MOST_POWER, "The most mean power in this row", 0, 1e9),
    OUTDOOR_DEW_POINT: Signal(OUTDOOR_DEW_POINT, "For a heat pump's frost", -90, 60),
}
_MAY_BE_EMPTY = (LOW, HIGH, MOST_POWER)
_LONGEST_ROW = DAY
_NIGHT = 4 * HOUR  # s after midnight, by which any clock has changed
_SUNDAY = 3  # days after 1 January 1970


class Forecast(NamedTuple):
    calendar: Calendar
    times: Array
    """As they are written, so a clock with no zone may repeat an hour."""
    durations: Array
    columns: Mapping[str, Array]

    @property
    def starts(self) -> Array:
        """In seconds from the first."""
        return np.asarray(np.cumsum(self.durations) - self.durations)

    def only(self, rows: Flags | Places | slice) -> "Forecast":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Forecast(self.calendar, self.times[rows], self.durations[rows], columns)

    def column(self, name: str, usual: Array | float) -> Array:
        """With the usual value wherever it has none."""
        values = self.columns.get(name, np.full(len(self.times), np.nan))
        return np.where(np.isnan(values), usual, values)


def read_forecast(forecast: ForecastLike, needed: str = OUTDOOR) -> Forecast:
    """`needed` is the column that it must have, beside the times."""
    if isinstance(forecast, str | os.PathLike):
        table = read_table(
            Path(forecast), {TIME: SIGNALS[TIME], **COLUMNS}, ColumnMap(), most=MOST_ROWS
        )
        whole, places = str(forecast), [f"{forecast}, line {line}" for line in table.lines]
        columns = {name: values for name, values in table.columns.items() if name != TIME}
        times, calendar = table.dates or (table.columns.get(TIME), Calendar())
    else:
        whole, (times, calendar, columns) = "the forecast", _from_lists(forecast)
        places = [f"row {row + 1}" for row in range(0 if times is None else len(times))]
    if times is None or needed not in columns:
        raise InputError(
            f"{whole} has no {'time' if times is None else needed}: expected that column"
        )
    if calendar.doubt:
        raise InputError(f"{whole}: {calendar.doubt}. Write the dates as 2026-06-30")
    if len(times) < 2:
        raise InputError(f"{whole} has {len(times)} rows: expected 2 to {MOST_ROWS}")
    for name, values in (("time", times), *columns.items()):
        for row in np.flatnonzero(np.isnan(values)) if name not in _MAY_BE_EMPTY else ():
            raise InputError(f"{places[row]}: {name} has no value: expected one in every row")
    order = slice(None, None, -1 if times[0] > times[-1] else 1)
    durations = _durations(times[order], calendar, places[order])
    return Forecast(calendar, times[order], durations, {n: v[order] for n, v in columns.items()})


def _from_lists(
    lists: Mapping[str, Iterable[Any]],
) -> tuple[Array | None, Calendar, dict[str, Array]]:
    check_keys(lists, ("time", *COLUMNS), "the forecast")
    listed = {}
    for name, values in lists.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{name} = {shown(values)} is not allowed: expected a list")
        listed[name] = list(values)
    lengths = {name: len(values) for name, values in listed.items()}
    if max(lengths.values(), default=0) > MOST_ROWS:
        raise InputError(
            f"the forecast has {max(lengths.values())} rows: expected 2 to {MOST_ROWS}"
        )
    if len(set(lengths.values())) > 1:
        words = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the lists differ in their lengths: {words}")

    def checked(signal: Signal, values: list[Any]) -> Array:
        return np.array(
            [
                np.nan if v is None else signal.check(v, f"row {n}: {signal.name}")
                for n, v in enumerate(values, start=1)
            ]
        )

    columns = {name: checked(COLUMNS[name], v) for name, v in listed.items() if name != "time"}
    if not (stamps := listed.get("time")):
        return None, Calendar(), columns
    if not isinstance(stamps[0], str | datetime):
        return checked(replace(SIGNALS[TIME], name="time"), stamps), Calendar(), columns
    (times,), calendar = read_times(
        [Stamps.of(np.array(list(map(str, stamps)), dtype=TEXT))], ColumnMap()
    )
    for row in np.flatnonzero(np.isnan(times)):
        raise InputError(
            f"row {row + 1}: time = {shown(stamps[row])} is not allowed: "
            "expected one like 2026-06-30T14:00"
        )
    return times, calendar, columns


def _durations(times: Array, calendar: Calendar, places: list[str]) -> Array:
    """A clock with no zone skips or repeats an hour in some Sundays' nights. No row changes for it."""
    steps = np.diff(times)
    if calendar.dated and not calendar.zoned:
        usual = np.median(steps)
        may_change = (times[1:] % DAY <= _NIGHT) & (times[1:] // DAY % 7 == _SUNDAY)
        steps = np.where(may_change & (np.abs(steps - usual) == HOUR), usual, steps)
    for row in np.flatnonzero((steps <= 0) | (steps > _LONGEST_ROW)):
        raise InputError(
            f"{places[row + 1]}: its time is {steps[row] / HOUR:g} hours after the last row's: expected "
            f"over 0, and at most {_LONGEST_ROW / HOUR:g}"
        )
    return np.append(steps, steps[-1])
