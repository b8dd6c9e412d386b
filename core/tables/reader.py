"""From a file to columns of signals, each in its own unit."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown, suggest
from ..numerics.symbolic import Array
from ..signals import Signal
from .columns import TIME, ColumnMap, signal_name, split_unit
from .grid import NUMBER, Line, decimal_mark, read_grid, to_number
from .times import read_times
from .units import conversion

TableLike = str | os.PathLike[str] | Iterable[Mapping[str, float]]

_LAST_HEADER_LINE = 50
_DASHES = "-\u2013\u2014"


class Table(NamedTuple):
    lines: list[int]
    columns: dict[str, Array]
    """NaN where a cell has no value."""
    others: list[tuple[str, str]]
    """The headers that name no signal, each with its unit."""
    dropped: dict[str, int]
    """For each signal, how many cells held something that was no usable number."""


class _Column(NamedTuple):
    header: str
    unit: str
    cells: list[tuple[int, str]]


def rows_of(table: TableLike, signals: Mapping[str, Signal]) -> list[tuple[str, dict[str, float]]]:
    """A file's rows, or rows given in Python, each after the words that say where it is.

    Every column must be a signal and every cell a value in its range. Empty cells are left out.
    """
    if isinstance(table, str | os.PathLike):
        lines, columns, *_ = read_table(Path(table), signals, ColumnMap(), strict=True)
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
    strict: bool,
    makers: bool = False,
) -> Table:
    """Unless `strict`, other columns are passed over and unusable cells dropped, as a log needs.

    One of the `makers` tables may have other columns even so, and a dash for an empty cell.
    """
    lines, delimiter = read_grid(path)
    numbers, found = _columns(path, lines, signals, known)
    chosen: dict[str, _Column] = {}
    others = []
    for column in found:
        name, unit = known.columns.get(column.header, (signal_name(column.header), ""))
        if name not in signals and strict and not makers:
            raise InputError(
                f"{path}: column {shown(column.header)} is unknown: {suggest(name, signals)}"
            )
        if name not in signals:
            others.append((column.header, column.unit))
        elif name in chosen:
            chosen[name] = _date_and_time(path, name, chosen[name], column)
        else:  # a signal's own name says that its pressure is absolute
            unit = unit or (
                "bara" if column.unit == "bar" and name in column.header else column.unit
            )
            chosen[name] = column._replace(unit=unit)

    mark = decimal_mark(
        path, delimiter, (cell for column in chosen.values() for cell in column.cells)
    )
    columns, dropped = {}, {}
    for name, column in chosen.items():
        try:
            values = _values(column, signals[name], mark, known)
        except InputError as error:
            raise InputError(f"{path}, column {shown(column.header)}: {error}") from None
        filled = np.array([bool(text.strip(_DASHES * makers)) for _, text in column.cells])
        unusable = filled & ~((values >= signals[name].low) & (values <= signals[name].high))
        if strict and unusable.any():
            (line, text), value = column.cells[unusable.argmax()], values[unusable.argmax()]
            signals[name].check(
                text if np.isnan(value) else float(value), f"{path}, line {line}: {name}"
            )
        values[unusable], dropped[name] = np.nan, int(unusable.sum())
        if known.hold_values:
            values = values[np.maximum.accumulate(np.where(filled, np.arange(len(values)), 0))]
        columns[name] = values
    constants = {name: np.full(len(numbers), value) for name, value in known.constants.items()}
    return Table(numbers, constants | columns, others, dropped)


def _columns(
    path: Path, lines: list[Line], signals: Mapping[str, Signal], known: ColumnMap
) -> tuple[list[int], list[_Column]]:
    """The numbers of the lines with data, and the columns, below any title and units row."""
    top = lines[:_LAST_HEADER_LINE]
    named = [
        sum(c in known.columns or signal_name(c) in signals for c in line.cells) for line in top
    ]
    wordy = [
        sum(bool(c) and not c[0].isdigit() and not NUMBER.fullmatch(c) for c in line.cells)
        for line in top
    ]
    if not any(wordy):
        raise InputError(f"{path} has no header: expected columns among {', '.join(signals)}")
    start = max(range(len(top)), key=lambda index: (named[index], wordy[index]))
    headers, body = lines[start].cells, lines[start + 1 :]
    headers = headers[: max(index for index, cell in enumerate(headers) if cell) + 1]
    for header in known.columns:
        if header not in headers:
            raise InputError(
                f"{path} has no column {shown(header)}: {suggest(header, filter(None, headers))}"
            )
    units = [""] * len(headers)
    if body and not any(cell[:1].isdigit() or NUMBER.fullmatch(cell) for cell in body[0].cells):
        units, body = [cell.strip("[]()" + _DASHES) for cell in body[0].cells] + units, body[1:]
    if not body:
        raise InputError(f"{path} has no rows under its header")
    for number, cells in body:
        if len(cells) < len(headers) or any(cells[len(headers) :]):
            raise InputError(
                f"{path}, line {number} has {len(cells)} cells, but the header has {len(headers)}"
            )
    columns = [
        _Column(
            header, units[place] or split_unit(header)[1], [(n, cells[place]) for n, cells in body]
        )
        for place, header in enumerate(headers)
    ]
    return [line.number for line in body], [
        c for c in columns if c.header or any(t for _, t in c.cells)
    ]


def _date_and_time(path: Path, name: str, one: _Column, other: _Column) -> _Column:
    """Two columns for one signal are a date and a time of day, or a mistake."""
    date, clock = sorted((one, other), key=lambda column: len(column.cells[0][1].split(":")[0]) < 3)
    if name != TIME or ":" not in clock.cells[0][1] or NUMBER.fullmatch(date.cells[0][1]):
        raise InputError(
            f"{path}: {name} is there twice, as {shown(one.header)} and {shown(other.header)}"
        )
    pairs = zip(date.cells, clock.cells, strict=True)
    return date._replace(
        cells=[(n, f"{day.removesuffix(' 00:00:00')} {hour}") for (n, day), (_, hour) in pairs]
    )


def _values(column: _Column, signal: Signal, mark: str, known: ColumnMap) -> Array:
    if signal.name == TIME:
        first = next((text for _, text in column.cells if text), "0")
        if not NUMBER.fullmatch(first):
            times = read_times(column.cells, known.day_first)
            return times - float(times.min())
        if not (column.unit or TIME in column.header.lower().replace(" ", "_")):
            raise InputError(
                "its times are plain numbers, so it needs a unit, or the header time_s"
            )
    factor, offset = conversion(column.unit, signal)
    values: Array = np.array([to_number(text, mark) for _, text in column.cells], dtype=float)
    return values * factor + offset
