"""The points in one sheet or file, whatever its shape. The shape is told from the content.

A wide table has a column for each point, after one column of times or each after its own. A long one
has a row for each time, point and value. A table of just times and values is named by its file or sheet.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown
from ..numerics.symbolic import Flags, Places
from ..signals import Signal
from ..tables.cells import NUMBER, distinct, split_number, to_number
from ..tables.columns import TIME, ColumnMap, split_unit
from ..tables.grid import Grid
from ..tables.header import Column, Headed, date_and_time, find_header, is_clock, is_value, names_in
from ..tables.times import from_counts, looks_like_time

STRAY_ROWS = "rows that hold no data"
FLAGGED = "values marked as bad"
_SAMPLE = 300  # cells that tell what a column holds
_FEW = 0.1  # of the rows. More that misfit the header are no accident.
_BAD = re.compile(
    r"bad|fault|fail|error|invalid|uncertain|stale|down|offline|ungültig", re.IGNORECASE
)
_GOOD = re.compile(r"\W*(good|ok|normal|valid|gut|gültig)\b", re.IGNORECASE)


@dataclass(eq=False)
class Axis:
    """The rows of a table, with their times unless it is a table of test points."""

    grid: Grid
    times: Column | None


class Point(NamedTuple):
    column: Column
    axis: Axis
    rows: Places | slice = slice(None)
    """Those of the axis that the column's cells belong to."""


def points_in(
    grid: Grid, signals: Mapping[str, Signal], known: ColumnMap, skipped: Counter[str]
) -> Iterator[Point]:
    """Each logged point of a sheet or a file, with its times. Adds what it leaves out to `skipped`."""

    def is_named(header: str) -> bool:
        return names_in([header], signals, known) > 0

    for table in _parts(grid, signals, known):
        tidy = _tidied(table, skipped)
        columns = tidy.columns()
        if not (columns and len(columns[0].cells)):
            continue
        columns, is_time = _with_times(columns, known, is_named)
        times = [column for column, timed in zip(columns, is_time, strict=True) if timed]
        others = [column for column, timed in zip(columns, is_time, strict=True) if not timed]
        axis = Axis(tidy.body, times[0] if times else None)
        if times and not any(is_named(column.header) for column in others):
            numeric = [column for column in others if _share(column, _has_number) > 0.5]
            if label := _labels(others, is_named):
                yield from _long(axis, label, others, known, skipped)
                continue
            if len(numeric) == 1 and (is_named(grid.name) or not numeric[0].header):
                unit = numeric[0].unit or split_unit(grid.name)[1]
                yield Point(Column(grid.name, unit, numeric[0].cells), axis)
                continue
            if len(numeric) == 1:  # a map may know it by either name
                yield Point(numeric[0]._replace(header=grid.name), axis)
        paired = 2 * len(times) >= len(others) and len(times) > 1
        for column, timed in zip(columns, is_time, strict=True):
            if not timed:
                yield Point(column, axis)
            elif len(times) > 1 and (paired or column.meaning(known)[0] == TIME):
                axis = Axis(tidy.body, column)


def _parts(grid: Grid, signals: Mapping[str, Signal], known: ColumnMap) -> Iterator[Headed]:
    """Exports that were joined end to end may each have a header of their own."""
    table = find_header(grid, signals, known)
    if table is None:
        blank = [""] * grid.cells.shape[1]
        yield Headed(blank, blank, grid)
        return
    names = {*table.headers, *signals, *known.columns} - {""}
    body = table.body
    first_two = (np.fromiter(map(names.__contains__, c), bool, len(c)) for c in body.cells.T[:2])
    starts = [
        int(row)
        for row in np.flatnonzero(np.all(list(first_two), axis=0))
        if names_in(cells := body.cells[row].tolist(), signals, known) > 1
        and cells[: len(table.headers)] != table.headers
    ]
    yield table._replace(body=body.only(slice(starts[0] if starts else None)))
    for start, end in pairwise([*starts, None]):
        if part := find_header(body.only(slice(start, end)), signals, known):
            yield part


def _tidied(table: Headed, skipped: Counter[str]) -> Headed:
    """Without notices, repeated headers and broken lines. Many short lines just end in empty cells."""
    body = table.body
    stray = np.ones(len(body.numbers), dtype=bool)
    for cells in body.cells.T:
        stray[stray] = np.fromiter((not is_value(cell) for cell in compress(cells, stray)), bool)
    long, short = ~stray & table.too_long(), ~stray & (body.widths < len(table.headers))
    if long.sum() > _FEW * (~stray).sum():
        hint = ". If its numbers have commas, they need quotes" if body.delimiter == "," else ""
        raise InputError(f"{table.misfit(int(long.argmax()))}{hint}")
    if short.sum() <= _FEW * (~stray).sum():
        stray |= short
    stray |= long
    skipped[STRAY_ROWS] += int(stray.sum())
    return table._replace(body=body.only(~stray)) if stray.any() else table


def _sample(column: Column) -> list[str]:
    filled = np.flatnonzero(column.cells.astype(bool))
    return list(column.cells[filled[:: max(len(filled) // _SAMPLE, 1)]])


def _share(column: Column, test: Callable[[str], object]) -> float:
    sample = _sample(column)
    return len([cell for cell in sample if test(cell)]) / max(len(sample), 1)


def _has_number(cell: str) -> bool:
    return bool(split_number(cell)[0])


def _with_times(
    columns: list[Column], known: ColumnMap, is_named: Callable[[str], bool]
) -> tuple[list[Column], list[bool]]:
    """With each date and its time of day as one column. Also says which columns hold times."""
    found: list[Column] = []
    is_time: list[bool] = []
    for column in columns:
        timed = column.meaning(known)[0] == TIME or (
            not is_named(column.header)
            and (_share(column, looks_like_time) > 0.5 or _counts_time(column))
        )
        if timed and is_time[-1:] == [True]:
            date, clock = sorted((found[-1], column), key=lambda each: _share(each, is_clock))
            if _share(clock, is_clock) > 0.5 > _share(date, is_clock):
                found[-1] = date_and_time(date, clock)
            continue  # or else it gives the same time in another way
        found.append(column)
        is_time.append(timed)
    return found, is_time


def _counts_time(column: Column) -> bool:
    """An energy meter may rise through the same numbers, but hardly in such even steps."""
    sample = [cell for cell in column.cells[:_SAMPLE] if NUMBER.fullmatch(cell)]
    mark = "," if any(re.search(",[0-9]{4}", cell) for cell in sample) else "."
    times = from_counts(np.array([to_number(cell, mark) for cell in sample], dtype=float))
    if times is None or len(steps := np.abs(np.diff(times))) < 2:
        return False
    return bool(np.any(steps > 0) and np.mean(steps <= 7200) > 0.5)


def _labels(columns: list[Column], is_named: Callable[[str], bool]) -> Column | None:
    """The column that names each row's point, if the table is a long one."""

    def merit(column: Column) -> tuple[int, int]:
        names = [name for name in distinct(column.cells)[0] if name]
        if _share(column, _has_number) > 0.5 and not known_share(column):
            return 0, 0
        if 2 * len(names) > len(column.cells) or _share(column, _GOOD.match) > 0.3:
            return 0, 0
        return len([name for name in names if is_named(name)]), len(names)

    def known_share(column: Column) -> bool:
        return _share(column, is_named) > 0.5

    merits = list(map(merit, columns))
    numeric = len([column for column in columns if _share(column, _has_number) > 0.5])
    if not merits or not (max(merits)[0] or (max(merits)[1] > 2 and numeric < 4)):
        return None
    return columns[merits.index(max(merits))]


def _long(
    axis: Axis, label: Column, columns: list[Column], known: ColumnMap, skipped: Counter[str]
) -> Iterator[Point]:
    names, index = distinct(label.cells)
    rest = [column for column in columns if column is not label]
    numeric = [column for column in rest if _share(column, _has_number) > 0.5]
    varying = [c for c in numeric if len(distinct(c.cells)[0]) > len(names) + 1] or numeric
    chosen = [c for c in rest if c.header == known.value_column] if known.value_column else varying
    if len(chosen) != 1:
        raise InputError(
            f"{axis.grid.where} has a row for each point, but it is not clear which column holds the "
            'values. Put value_column = "..." at the top of the column map, with one of '
            + ", ".join(shown(column.header) for column in numeric or rest)
        )
    texts = [column for column in rest if all(column is not c for c in (*numeric, *chosen))]
    bad = np.zeros(len(index), dtype=bool)
    for column in texts:
        bad |= _flagged(column)
    skipped[FLAGGED] += int(bad.sum())
    units = [column for column in texts if _share(column, _is_unit) > 0.5]
    order = np.argsort(index, kind="stable")
    for name, rows in zip(names, np.split(order, np.cumsum(np.bincount(index))[:-1]), strict=True):
        rows = rows[~bad[rows]]
        cells = chosen[0].cells[rows]
        if units:
            cells = np.where(cells.astype(bool), cells + " " + units[0].cells[rows], "")
        yield Point(Column(name, split_unit(name)[1], cells), axis, rows)


def _flagged(column: Column) -> Flags:
    words, index = distinct(column.cells)
    is_status = any(map(_GOOD.match, words)) or _share(column, _BAD.search) > 0.5
    return np.array([is_status and bool(_BAD.search(word)) for word in words])[index]


def _is_unit(cell: str) -> bool:
    return bool(
        re.fullmatch(r"%|hz|rpm|[°º]?[cfk]|deg ?[cf]|k?w|(bar|psi|[km]?pa)[ag]?", cell.lower())
    )
