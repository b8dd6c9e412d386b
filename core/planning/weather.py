"""A year of weather from an EnergyPlus file (EPW), with prices, as a forecast."""

import csv
import os
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ..errors import InputError, shown
from ..files import read_text
from ..numerics.symbolic import Array
from ..plants.load import OUTDOOR
from ..signals import Signal
from ..tables.times import HOUR, Calendar
from .forecast import COLUMNS, OUTDOOR_DEW_POINT, PRICE, Forecast, read_forecast

_FIELDS = {OUTDOOR: 6, OUTDOOR_DEW_POINT: 7, "solar_w_m2": 13}  # the last is on the level
_MISSING = 99.9  # which the format has for a temperature
_HEADER = 8  # lines
_YEARS = {8760: 2001, 8784: 2004}  # that have so many hours


def is_weather(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".epw"


def read_weather(path: Path) -> Forecast:
    """Hour by hour from 1 January. A typical year's months are from several, so it has no year."""
    lines = read_text(path).splitlines()
    numbered = [(number, row) for number, row in enumerate(csv.reader(lines), start=1) if any(row)]
    rows = numbered[_HEADER:]
    if len(rows) not in _YEARS:
        raise InputError(
            f"{path} has {len(rows)} rows of weather: expected one for each hour of a year"
        )
    columns = {
        name: np.array(
            [_value(COLUMNS[name], row[at : at + 1], f"{path}, line {n}") for n, row in rows]
        )
        for name, at in _FIELDS.items()
    }
    times = datetime(_YEARS[len(rows)], 1, 1, tzinfo=UTC).timestamp() + HOUR * np.arange(len(rows))
    return Forecast(Calendar(dated=True, has_year=False), times, np.full(len(rows), HOUR), columns)


def _value(signal: Signal, cell: list[str], where: str) -> float:
    try:
        value = float(cell[0])
    except (IndexError, ValueError):
        raise InputError(
            f"{where}: {signal.name} = {shown(''.join(cell))} is not a number"
        ) from None
    if value == _MISSING and signal.name.endswith("_c"):
        raise InputError(f"{where}: {signal.name} is marked as missing: expected {signal.allowed}")
    return signal.check(value, f"{where}: {signal.name}")


def hourly_prices(path: Path, hours: int) -> Array:
    """Each hour's mean, from the file's first row on, whatever its date.

    A file that is shorter than the year is repeated, so one day's tariff will do.
    """
    prices = read_forecast(path, needed=PRICE)
    edges = np.append(0, np.cumsum(prices.durations))
    paid = np.append(0, np.cumsum(prices.columns[PRICE] * prices.durations))
    repeats, within = np.divmod(HOUR * np.arange(hours + 1), edges[-1])
    return np.asarray(np.diff(repeats * paid[-1] + np.interp(within, edges, paid)) / HOUR)
