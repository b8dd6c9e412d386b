"""From files, folders and sheets to each signal's values over its own times."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown
from ..numerics.symbolic import Array, Flags
from ..plants.limits import FLOWS
from ..signals import MARKERS, SIGNALS, Signal
from ..tables.cells import TEXT, Cells, decimal_mark, distinct, own_unit, quantities
from ..tables.columns import TIME, ColumnMap
from ..tables.grid import WORKBOOKS, read_grids
from ..tables.header import DASHES, NEEDS_A_UNIT, Column, holds_counts, twice, unit_of_counts
from ..tables.times import DAY, HOUR, Calendar, Stamps, clock_changes, from_counts, read_times
from ..tables.units import COUNTER, absolute_note, is_energy, leaves_gauge_open, volume_flow
from .shapes import STRAY_ROWS, Axis, Point, points_in

LogLike = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

MOST_BYTES = 300_000_000
_PACKED = 6  # times its size, that a workbook counts
_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".prn", *WORKBOOKS)
_LOW_MARKERS = [each for each in MARKERS if each < 0]
_HIGH_MARKERS = [each for each in MARKERS if each > 0]  # which may be true readings too
_WORDS = dict.fromkeys(("off", "false", "inactive", "stopped"), "0")
_WORDS |= dict.fromkeys(("on", "true", "active", "running"), "1")
_OFF_AND_ON = (0.0, 1.0)
_SAMPLE = 20_000  # cells of each column, that settle the decimal mark
_CLASHING = 0.05  # of a signal's times. More with two values are two plants, and no overlap.


class Series(NamedTuple):
    times: Array
    """Rising. Test points are an hour apart."""
    values: Array
    """NaN where a cell held no usable number."""
    header: str
    is_counter: bool = False
    """Whether it is in J, and counts up what its signal gives in W."""


class Export(NamedTuple):
    name: str
    """For messages."""
    series: dict[str, Series]
    calendar: Calendar
    timed: bool
    others: list[tuple[str, str]]
    """The headers that name no signal, each with its unit."""
    skipped: Counter[str]
    notes: list[str]
    """On what was taken for granted."""


def _paths(log: LogLike) -> list[Path]:
    given = [Path(log)] if isinstance(log, str | os.PathLike) else [Path(each) for each in log]
    paths = []
    for path in given:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises on a name that is too long
            paths.append(path)
            continue
        inside = [each for each in sorted(path.rglob("*")) if each.suffix.lower() in _ENDINGS]
        if not (inside := [each for each in inside if each.name[0] not in ".~" and each.is_file()]):
            raise InputError(
                f"{path} holds no log: expected files that end in {', '.join(_ENDINGS)}"
            )
        paths += inside
    if not paths:
        raise InputError("no log was given: expected a file, a folder, or a list of them")
    return paths


def read_export(
    log: LogLike,
    signals: Mapping[str, Signal],
    known: ColumnMap,
    density: Callable[[str], float],
    progress: Callable[[float], None],
) -> Export:
    """Read each of `signals` that these files hold, joined over the files and in its own unit.

    `density` gives that of a secondary flow's fluid, for a column of volumes.
    """
    paths, skipped = _paths(log), Counter[str]()
    size = sum(
        p.stat().st_size * (_PACKED if p.suffix.lower() in WORKBOOKS else 1)
        for p in filter(os.path.isfile, paths)
    )
    if size > MOST_BYTES:
        raise InputError(
            f"the log has {size / 1e6:.0f} MB, and at most {MOST_BYTES / 1e6:.0f} MB can be read (a "
            f"workbook counts {_PACKED} times): export fewer points, or a shorter time"
        )
    points: list[Point] = []
    for done, path in enumerate(paths):
        progress(0.5 * done / len(paths))
        for grid in read_grids(path):
            points += points_in(grid, signals, known, skipped)
    if not points:
        raise InputError(f"{paths[0]} has no rows under a header: expected a table of signals")
    whole = str(paths[0]) if len(paths) == 1 else "the log"
    known.require_headers(
        whole,
        [each.header for p in points for each in (p.column, p.axis.times) if each],
    )
    used = [p for p in points if p.column.meaning(known)[0] in signals]
    others = {p.column[:2]: None for p in points if p.column.meaning(known)[0] not in signals}
    axes = list(dict.fromkeys(point.axis for point in used))
    marks = _marks(used, known)
    times, calendar = _times(axes, marks, known, skipped)

    parts: dict[str, list[Series]] = defaultdict(list)
    headers: dict[tuple[str, str], str] = {}
    notes: list[str] = []
    for done, (column, axis, rows) in enumerate(used):
        progress(0.5 + 0.5 * done / len(used))
        (name, unit), where = column.meaning(known), axis.grid.where
        if headers.setdefault((where, name), column.header) != column.header:
            raise twice(where, name, headers[where, name], column.header)
        written = unit or own_unit(column.cells)
        is_counter = name.endswith("_w") and is_energy(written)
        if name in FLOWS and (volume := volume_flow(unit)):
            unit = f"{volume * density(name):.12f} kg/s"
        try:
            signal = COUNTER if is_counter else signals[name]
            values, filled = _values(column._replace(unit=unit), signal, marks[where], known)
        except InputError as error:
            raise InputError(f"{where}, column {shown(column.header)}: {error}") from None
        if name.endswith("_bara") and leaves_gauge_open(written):
            notes.append(absolute_note(f"Column {shown(column.header)}", written))
        own = times[axis][rows]
        kept = filled & ~np.isnan(own)
        skipped[f"cells of {column.header} that hold no usable number"] += int(
            np.isnan(values[kept]).sum()
        )
        parts[name].append(Series(own[kept], values[kept], column.header, is_counter=is_counter))
    series = {name: _joined(name, each, calendar, skipped) for name, each in parts.items()}
    timed = any(axis.times for axis in axes)
    if calendar.doubt:
        notes.append(f"The log's one day may be misdated: {calendar.doubt}.")
    return Export(whole, series, calendar, timed, list(others), +skipped, [*dict.fromkeys(notes)])


def _marks(points: list[Point], known: ColumnMap) -> dict[str, str]:
    """Each file's decimal mark. One that is in doubt takes that of the others, if they agree."""
    by_file: dict[tuple[str, str], list[Cells]] = defaultdict(list)
    for column, axis, _ in points:
        by_file[axis.grid.where, axis.grid.delimiter].append(column.cells)
    marks, doubts = {}, {}
    for (where, delimiter), columns in by_file.items():
        try:
            cells = chain.from_iterable(
                each[:: len(each) // _SAMPLE + 1].tolist() for each in columns
            )
            marks[where] = known.decimal_mark or decimal_mark(where, delimiter, cells)
        except InputError as error:
            doubts[where] = error
    for where, doubt in doubts.items():
        if len(set(marks.values())) != 1:
            raise doubt
        marks[where] = next(iter(marks.values()))
    return marks


def _times(
    axes: list[Axis], marks: Mapping[str, str], known: ColumnMap, skipped: Counter[str]
) -> tuple[dict[Axis, Array], Calendar]:
    found: dict[Axis, Array] = {}
    written: dict[Axis, Stamps] = {}
    calendars, count = set[bool | None](), 0
    for axis in axes:
        if axis.times is None:
            found[axis] = HOUR * np.arange(
                count, count := count + len(axis.grid.numbers), dtype=float
            )
            calendars.add(None)
        elif holds_counts(axis.times):
            found[axis], dated = _counted(axis, marks[axis.grid.where], known)
            calendars.add(dated)
        else:
            written[axis] = Stamps.of(axis.times.cells)
            calendars.add(True)
    if len(calendars) > 1:
        raise InputError(
            "the files cannot be joined, as only some have dates: "
            + ", ".join(dict.fromkeys(axis.grid.where for axis in axes))
        )
    calendar = Calendar(dated=True in calendars)
    if written:
        first = next(iter(written))
        try:
            read, calendar = read_times(list(written.values()), known)
        except InputError as error:
            header = first.times and first.times.header
            raise InputError(f"{first.grid.where}, column {shown(header)}: {error}") from None
        found |= zip(written, read, strict=True)
    strays: dict[str, int] = {}
    for axis, times in found.items():
        if axis.times:
            unread = np.isnan(times) & axis.times.cells.astype(bool)
            if unread.sum() > max(0.1 * len(times), 5) or np.isnan(times).all():
                raise InputError(
                    f"{axis.grid.where}, column {shown(axis.times.header)}: "
                    f"{shown(axis.times.cells[unread.argmax()])} is not a date and time: write it as "
                    "2026-06-30 14:05"
                )
            strays[axis.grid.where] = int(unread.sum())
    skipped[STRAY_ROWS] += sum(strays.values())
    return found, calendar


def _counted(axis: Axis, mark: str, known: ColumnMap) -> tuple[Array, bool]:
    """Times that are plain numbers, and whether they stand for dates."""
    assert axis.times, "it was told by them"
    column = axis.times
    unit = unit_of_counts(column, column.meaning(known)[1])
    try:
        written, seconds = quantities(column.cells, unit, SIGNALS[TIME], mark)
    except InputError as error:
        raise InputError(f"{axis.grid.where}, column {shown(column.header)}: {error}") from None
    dates = from_counts(written)
    if dates is not None and (not unit or np.nanmedian(seconds) > 10_000 * DAY):
        return dates, True
    if not unit:
        raise InputError(f"{axis.grid.where}, column {shown(column.header)}: {NEEDS_A_UNIT}")
    return seconds, False


def _values(column: Column, signal: Signal, mark: str, known: ColumnMap) -> tuple[Array, Flags]:
    """Also says which cells hold anything at all."""
    header, unit, cells, divisor = column
    texts, index = distinct(cells)
    filled = np.array([bool(text.strip(DASHES + " ")) for text in texts], dtype=bool)[index]
    if stages := known.stages.get(header) or (_OFF_AND_ON if signal.is_flag else None):
        numbered = np.array([_WORDS.get(text.lower(), text) for text in texts], dtype=TEXT)
        written = quantities(numbered, "", signal, mark)[0][index]
        values = np.full(len(cells), np.nan)
        for stage, value in enumerate(stages):
            values[written == stage] = value
        beyond = (written >= len(stages)) & (written < 20) & ~np.isin(written, known.missing)
        if beyond.any():
            raise InputError(
                f"it has stage {written[beyond][0]:g}, but its stages end at {len(stages) - 1}: the "
                "list begins with stage 0"
            )
    else:
        written, values = quantities(cells, unit, signal, mark, divisor)
    high = np.isin(written, _HIGH_MARKERS)
    if high.any():
        high &= written > 1.5 * np.nanmax(written[~high], initial=0)
    usable = (values >= signal.low) & (values <= signal.high)
    usable &= ~(high | np.isin(written, (*_LOW_MARKERS, *known.missing)))
    if (~np.isnan(written) & ~np.isin(written, _LOW_MARKERS) & ~high & ~usable).sum() > max(
        0.5 * filled.sum(), np.isin(written, known.missing).sum()
    ):
        raise InputError(
            f"most of its cells are not {signal.allowed}: check its unit, or leave the column out"
        )
    return np.where(usable, values, np.nan), filled


def _joined(name: str, parts: list[Series], calendar: Calendar, skipped: Counter[str]) -> Series:
    """Where exports overlap, or a clock repeats an hour, the first value counts."""
    if len({part.is_counter for part in parts}) > 1:
        raise InputError(f"{name} is a power in one file and a counter in another: give one kind")
    kept = []
    for part in parts:
        changes, way = clock_changes(part.times)
        again = np.zeros(len(changes), dtype=bool)
        for row in np.flatnonzero(np.diff(changes)) + 1:
            again[row:] |= np.minimum.accumulate(
                way * part.times[row:] <= way * part.times[row - 1]
            )
        kept.append(~again)
    every = np.concatenate(kept)
    times, values = (np.concatenate([part[at] for part in parts])[every] for at in (0, 1))
    order = np.lexsort((np.isnan(values), times))
    times, values = times[order], values[order]
    repeated = np.diff(times, prepend=np.nan) == 0
    clashing = repeated & (np.abs(np.diff(values, prepend=np.nan)) > 0.01 * np.abs(values) + 0.06)
    if clashing.sum() > max(_CLASHING * len(times), 5) and (len(parts) > 1 or _sparse(times)):
        raise InputError(
            f"{name} has two values at {calendar.words(times[clashing][0])}, and at "
            f"{clashing.sum() - 1} other times: give the log of one plant, with each point once"
        )
    skipped["values at a time that had one already"] += int(repeated.sum() + (~every).sum())
    return parts[0]._replace(times=times[~repeated], values=values[~repeated])


def _sparse(times: Array) -> bool:
    """Several rows in each minute may be a fast log that a spreadsheet saved without its seconds."""
    return bool(np.median(np.diff(np.unique(times), append=np.inf)) != 60)
