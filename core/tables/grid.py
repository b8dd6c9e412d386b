"""A text file or a workbook as cells of text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files import read_text
from ..numerics.symbolic import Flags, Places
from .cells import NUMBER, Cells, as_text

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SAMPLED_LINES, _CHUNK = 200, 20_000
_MOST_CELLS = 50_000_000
_GAP = "\0"  # stands for a space within a cell, while a line is split at the others

_Rows = Iterable[tuple[int, list[str]]]
_Splitter = Callable[[Iterable[str]], _Rows]


class Line(NamedTuple):
    number: int
    cells: list[str]


class Grid(NamedTuple):
    """Without the empty lines."""

    name: str
    """The sheet's, or else the file's without its ending."""
    where: str
    """For messages."""
    numbers: Places
    widths: Places
    cells: Cells
    """[line, column]. Short lines are filled up with empty cells."""
    delimiter: str

    def lines(self, most: int | None = None) -> list[Line]:
        rows = zip(self.numbers[:most].tolist(), self.widths, self.cells, strict=False)
        return [Line(number, cells[:width].tolist()) for number, width, cells in rows]

    def only(self, rows: slice | Flags) -> "Grid":
        return self._replace(
            numbers=self.numbers[rows], widths=self.widths[rows], cells=self.cells[rows]
        )


def read_grids(path: Path) -> list[Grid]:
    """One for a text file, and one for each sheet that has anything on it."""
    if path.suffix.lower() in WORKBOOKS:
        sheets = [_grid(name, f"{path}, sheet {name}", rows, "") for name, rows in _sheets(path)]
        filled = [each for each in sheets if len(each.numbers)]
        if len(filled) > 1:
            return filled
        return [(filled or sheets)[0]._replace(name=path.stem, where=str(path))]
    text = read_text(path)
    try:
        delimiter, split = _splitter(text)
        return [_grid(path.stem, str(path), split(_lines(text)), delimiter)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table that can be read: {error}") from None


def read_grid(path: Path) -> Grid:
    grids = read_grids(path)
    if len(grids) > 1:
        raise InputError(
            f"{path} has data on {len(grids)} sheets: save the table's sheet by itself"
        )
    return grids[0]


def _grid(name: str, where: str, rows: _Rows, delimiter: str) -> Grid:
    """Equal cells share one string, which is what keeps a year's log small."""
    shared: dict[str, str] = {}
    numbers, widths, blocks, widest, count = [], [], [], 0, 0
    remaining = iter(rows)
    while chunk := list(islice(remaining, _CHUNK)):
        stripped = ((n, [shared.setdefault(c, c) for c in map(str.strip, row)]) for n, row in chunk)
        kept = [(number, row) for number, row in stripped if any(row)]
        numbers.append(np.array([number for number, _ in kept], dtype=np.intp))
        widths.append(np.array([len(row) for _, row in kept], dtype=np.intp))
        widest, count = int(widths[-1].max(initial=widest)), count + len(kept)
        if widest * count > _MOST_CELLS:
            raise InputError(f"{where} has more than {_MOST_CELLS:,} cells: export a part of it")
        padded = [row + [""] * (widest - len(row)) for _, row in kept]
        blocks.append(np.array(padded, dtype=object).reshape(len(kept), widest))
    cells, start = np.full((count, widest), "", dtype=object), 0
    for block in blocks:
        cells[start : (start := start + len(block)), : block.shape[1]] = block
    none = np.zeros(0, dtype=np.intp)
    return Grid(
        name,
        where,
        np.concatenate([none, *numbers]),
        np.concatenate([none, *widths]),
        cells,
        delimiter,
    )


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def _at(delimiter: str) -> _Splitter:
    def split(lines: Iterable[str]) -> _Rows:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return ((reader.line_num, cells) for cells in reader)

    return split


def _at_spaces(*within: str) -> _Splitter:
    """`within` has patterns for the spaces that do not end a cell."""
    kept = re.compile("|".join([r"(?<=\S) (?=[(\[]|[AP]M\b)", *within]))

    def split(lines: Iterable[str]) -> _Rows:
        marked = (kept.sub(_GAP, line.replace("\t", "  ").strip()) for line in lines)
        return ((n, [c.replace(_GAP, " ") for c in cells]) for n, cells in _at(" ")(marked))

    return split


def _splitter(text: str) -> tuple[str, _Splitter]:
    """A comma may be a decimal mark, and a space part of a cell, so a header must bear those out."""
    lines = [line for line in islice(_lines(text), _SAMPLED_LINES) if line.strip()]
    for delimiter in "\t;|":
        widths = Counter(len(cells) > 1 for _, cells in _at(delimiter)(lines))
        if widths[True] > widths[False]:
            return delimiter, _at(delimiter)
    before_clock = r"(?<=[0-9.]) +(?=[0-9]{1,2}:[0-9]{2})"
    spaced = _at_spaces(r"(?<=\S) (?=\S)"), _at_spaces(), _at_spaces(before_clock)
    for delimiter, split in ((",", _at(",")), *((" ", each) for each in spaced)):
        rows = [cells for _, cells in split(lines)]
        widths_below = Counter(len(row) for row in rows if any(map(NUMBER.fullmatch, row)))
        headers = {len(row) for row in rows if not any(map(NUMBER.fullmatch, row))} - {1}
        if any(width in headers for width, _ in widths_below.most_common(1)):
            return delimiter, split
    return ",", _at(",")


def _sheets(path: Path) -> list[tuple[str, _Rows]]:
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
            values = [(sheet.name, sheet.to_python(skip_empty_area=False)) for sheet in sheets]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"{path} is not a workbook that can be read ({error}). If it is text, name it .csv"
        ) from None
    return [
        (name, ((number, list(map(as_text, row))) for number, row in enumerate(rows, start=1)))
        for name, rows in values
    ] or [("", [])]
