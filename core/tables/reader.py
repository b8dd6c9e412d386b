"""From a tidy table to columns of signals, each in its own unit. A doubtful cell is an error."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown, suggest
from ..numerics.symbolic import Array
from ..signals import Signal
from .cells import NUMBER, decimal_mark, own_unit, quantities
from .columns import TIME, ColumnMap, carried_forward
from .grid import read_grid
from .header import (
    DASHES,
    NEEDS_A_UNIT,
    Column,
    date_and_time,
    find_header,
    holds_counts,
    is_clock,
    twice,
    unit_of_counts,
)
from .times import HOUR, Calendar, Stamps, clock_changes, read_times

TableLike = str | os.PathLike[str] | Iterable[Mapping[str, float]]


class Table(NamedTuple):
    """A table's signals as columns, and the file's line for each row."""

    lines: list[int]
    columns: dict[str, Array]
    """NaN where a cell has no value."""
    units: dict[str, str]
    """In which each column was written."""
    dates: tuple[Array, Calendar] | None = None
    """Its times as they are written, if they are dates."""


def rows_of(table: TableLike, signals: Mapping[str, Signal]) -> list[tuple[str, dict[str, float]]]:
    """A file's rows, or rows given in Python, each after the words that say where it is.

    Every column must be a signal and every cell a value in its range. Empty cells are left out.
    """
    if isinstance(table, str | os.PathLike):
        lines, columns, *_ = read_table(Path(table), signals, ColumnMap())
        return [
            (
                f"{table}, line {line}",
                {n: float(v[i]) for n, v in columns.items() if not np.isnan(v[i])},
            )
            for i, line in enumerate(lines)
        ]
    rows = []
    for index, row in enumerate(table, start=1):
        for name in row:
            if name not in signals:
                raise InputError(f"row {index}: {shown(name)} is unknown: {suggest(name, signals)}")
        values = {name: signals[name].check(v, f"row {index}: {name}") for name, v in row.items()}
        rows.append((f"row {index}", values))
    return rows


def read_table(
    path: Path,
    signals: Mapping[str, Signal],
    known: ColumnMap,
    *,
    makers: bool = False,
    most: float = math.inf,
) -> Table:
    """Read a file whose every cell must be a value in its signal's range.

    One of the `makers` tables may have other columns too, and a dash for an empty cell.
    """
    if known.stages:
        raise InputError(f"stages are not allowed for {path}: they are for a log")
    grid = read_grid(path)
    if (table := find_header(grid, signals, known)) is None:
        raise InputError(f"{path} has no header: expected columns among {', '.join(signals)}")
    known.require_headers(str(path), table.headers)
    if not (lines := table.body.numbers.tolist()):
        raise InputError(f"{path} has no rows under its header")
    if len(lines) > most:
        raise InputError(f"{path} has {len(lines)} rows: expected at most {most}")
    if (ragged := table.too_long() | (table.body.widths < len(table.headers))).any():
        raise table.misfit(int(ragged.argmax()))

    chosen: dict[str, Column] = {}
    for column in table.columns():
        name, unit = column.meaning(known)
        if name in chosen:
            date, clock = sorted((chosen[name], column), key=lambda each: is_clock(each.cells[0]))
            if name != TIME or not is_clock(clock.cells[0]) or NUMBER.fullmatch(date.cells[0]):
                raise twice(str(path), name, chosen[name].header, column.header)
            chosen[name] = date_and_time(date, clock)
        elif name in signals:
            chosen[name] = column._replace(unit=unit)
        elif not makers:
            raise InputError(
                f"{path}: column {shown(column.header)} is unknown: {suggest(name, signals)}"
            )

    cells = chain.from_iterable(column.cells for column in chosen.values())
    mark = known.decimal_mark or decimal_mark(str(path), grid.delimiter, cells)
    columns = {name: np.full(len(lines), value) for name, value in known.constants.items()}
    for name, column in chosen.items():
        signal = signals[name]
        try:
            numbers, values = _values(column, signal, mark, known, lines)
        except InputError as error:
            raise InputError(f"{path}, column {shown(column.header)}: {error}") from None
        blanks = DASHES if makers else ""
        filled = np.array([bool(text.strip(blanks)) for text in column.cells])
        marked = np.isin(numbers, known.missing)
        values[marked] = np.nan
        filled = filled & ~marked
        for row in np.flatnonzero(filled & ~((values >= signal.low) & (values <= signal.high))):
            value = column.cells[row] if np.isnan(values[row]) else float(values[row])
            signal.check(value, f"{path}, line {lines[row]}: {name}")
        columns[name] = carried_forward(values, filled) if known.hold_values else values
    dates = (
        _dates(chosen[TIME], known) if TIME in chosen and not holds_counts(chosen[TIME]) else None
    )
    return Table(
        lines, columns, {n: _unit(column, signals[n]) for n, column in chosen.items()}, dates
    )


def _dates(column: Column, known: ColumnMap) -> tuple[Array, Calendar]:
    (times,), calendar = read_times([Stamps.of(column.cells)], known)
    return times, calendar


def _unit(column: Column, signal: Signal) -> str:
    return own_unit(column.cells) or column.unit or signal.unit.symbol


def _values(
    column: Column, signal: Signal, mark: str, known: ColumnMap, lines: list[int]
) -> tuple[Array, Array]:
    """The numbers as they are written, and in the signal's unit."""
    if signal.name == TIME:
        if not holds_counts(column):
            return np.full(len(lines), np.nan), _elapsed(column, known, lines)
        if not unit_of_counts(column, column.unit):
            raise InputError(NEEDS_A_UNIT)
    return quantities(column.cells, column.unit, signal, mark, column.divisor)


def _elapsed(column: Column, known: ColumnMap, lines: list[int]) -> Array:
    """With the hour undone that a clock repeats in autumn. The one that it skips is just a gap."""
    times, _ = _dates(column, known)
    for row in np.flatnonzero(np.isnan(times)):
        raise InputError(f"line {lines[row]}: {shown(column.cells[row])} is not a date and time")
    changes, way = clock_changes(times)
    times = times + way * HOUR * changes
    for row in np.flatnonzero(way * np.diff(times) < 0):
        raise InputError(
            f"line {lines[row + 1]}: the time goes backwards, and not by a clock change"
        )
    return times - float(times.min())
