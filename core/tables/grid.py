"""A text file or a workbook as cells of text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files import read_text
from ..numerics.symbolic import Flags, Places
from .cells import NUMBER, TEXT, Cells, as_text

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SAMPLED_LINES = 200  # at the top of a file, from which its delimiter is found
_CHUNK = 20_000  # rows held as Python's strings at a time, which bounds the memory
_PIECE = 1_000_000  # characters
_MOST_CELLS = 50_000_000
_GAP = "\0"  # stands for a space within a cell, while a line is split at the others

_Rows = Iterable[tuple[int, list[str]]]
_Splitter = Callable[[Iterable[str]], _Rows]


class Line(NamedTuple):
    number: int
    cells: list[str]


class Grid(NamedTuple):
    """A file's or a sheet's cells as text, without the empty lines."""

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
    """Read a grid from a text file, or one from each sheet that has anything on it."""
    if path.suffix.lower() in WORKBOOKS:
        sheets = [
            _grid(name, f"{path}, sheet {name}", enumerate(rows, start=1), len(rows), "")
            for name, rows in _sheets(path)
        ]
        filled = [each for each in sheets if len(each.numbers)]
        if len(filled) > 1:
            return filled
        return [(filled or sheets)[0]._replace(name=path.stem, where=str(path))]
    text = read_text(path)
    try:
        delimiter, split = _splitter(text)
        lines, most = _lines(text), text.count("\n") + 1
        del text  # so that it goes as soon as it has been read
        return [_grid(path.stem, str(path), split(lines), most, delimiter)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table that can be read: {error}") from None


def read_grid(path: Path) -> Grid:
    """Read a file that must hold only one table."""
    grids = read_grids(path)
    if len(grids) > 1:
        raise InputError(
            f"{path} has data on {len(grids)} sheets: save the table's sheet by itself"
        )
    return grids[0]


def _grid(name: str, where: str, rows: _Rows, most: int, delimiter: str) -> Grid:
    """Of at most so many rows. A chunk at a time, as a year in Python's strings takes a gigabyte."""
    numbers, widths = np.zeros((2, most), dtype=np.intp)
    cells = np.zeros((most, 0), dtype=TEXT)
    count = 0
    remaining = iter(rows)
    while chunk := list(islice(remaining, _CHUNK)):
        stripped = ((number, list(map(str.strip, row))) for number, row in chunk)
        if not (kept := [(number, row) for number, row in stripped if any(row)]):
            continue
        new = slice(count, count + len(kept))
        numbers[new], widths[new] = np.transpose([(number, len(row)) for number, row in kept])
        widest = max(cells.shape[1], int(widths[new].max()))
        if widest * most > _MOST_CELLS:
            raise InputError(f"{where} has more than {_MOST_CELLS:,} cells: export a part of it")
        if widest > cells.shape[1]:
            narrow, cells = cells[:count], np.zeros((most, widest), dtype=TEXT)
            cells[:count, : narrow.shape[1]] = narrow
        cells[new] = [row + [""] * (widest - len(row)) for _, row in kept]
        count = new.stop
    return Grid(name, where, numbers[:count], widths[:count], cells[:count], delimiter)


def _lines(text: str) -> Iterator[str]:
    """In pieces, each of which is let go once it has been read."""
    ends = [0]
    while ends[-1] < len(text):
        ends.append(text.find("\n", ends[-1] + _PIECE) + 1 or len(text))
    pieces = [text[start:end] for start, end in pairwise(ends)]
    del text
    while pieces:
        yield from re.findall(r".*\n|.+", pieces.pop(0))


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
    lines = [line for line in islice(_lines(text[:_PIECE]), _SAMPLED_LINES) if line.strip()]
    for delimiter in "\t;|":
        widths = [len(cells) for _, cells in _at(delimiter)(lines)]
        split_lines = sum(1 for width in widths if width > 1)
        if split_lines > len(widths) / 2:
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


def _sheets(path: Path) -> list[tuple[str, list[list[str]]]]:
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
    if not values:
        return [("", [])]
    return [(name, [list(map(as_text, row)) for row in rows]) for name, rows in values]
