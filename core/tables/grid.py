"""A CSV or xlsx file as rows of text, and the numbers in that text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, shown
from ..files import read_text

NUMBER = re.compile(r"[+\-−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234: a thousand, or one and a bit?
_SAMPLED_LINES = 200


class Line(NamedTuple):
    number: int
    cells: list[str]


class Grid(NamedTuple):
    lines: list[Line]
    """Without the empty ones."""
    delimiter: str


def read_grid(path: Path) -> Grid:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return Grid(_filled(_sheet(path)), "")
    text = read_text(path)
    try:
        delimiter = _delimiter(text)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return Grid(_filled((reader.line_num, cells) for cells in reader), delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a table that can be read: {error}") from None


def _filled(rows: Iterable[tuple[int, list[str]]]) -> list[Line]:
    lines = (Line(number, [cell.strip() for cell in cells]) for number, cells in rows)
    return [line for line in lines if any(line.cells)]


def _delimiter(text: str) -> str:
    """A comma only if nothing else splits the lines, as it may be a decimal mark."""
    lines = [line for line in text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES] if line.strip()]
    for delimiter in "\t;|":
        widths = Counter(len(cells) > 1 for cells in csv.reader(lines, delimiter=delimiter))
        if widths[True] > widths[False]:
            return delimiter
    return ","


def _sheet(path: Path) -> list[tuple[int, list[str]]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        sheets = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
        book.close()
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"{path} is not a workbook that can be read: {error}") from None
    filled = {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    if len(filled) != 1:
        raise InputError(
            f"{path} has data on {len(filled)} sheets: save the table's sheet by itself"
        )
    (rows,) = filled.values()
    width = max(map(len, rows))
    return [
        (number, ["" if cell is None else str(cell) for cell in row] + [""] * (width - len(row)))
        for number, row in enumerate(rows, start=1)
    ]


def decimal_mark(path: Path, delimiter: str, cells: Iterable[tuple[int, str]]) -> str:
    """From the cells that can be read only one way. Each comes with its line's number."""
    sure: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cell in cells:
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark not in sure and NUMBER.fullmatch(cell):
            if not _GROUPED.fullmatch(cell):
                sure[mark] = line, cell
            elif mark == "," or delimiter == ";":
                doubtful = doubtful or (line, cell)
    if len(sure) == 1 or not (sure or doubtful):
        return next(iter(sure), ".")
    line, cell = sure.get(",") or doubtful or (0, "")
    raise InputError(
        f"{path}, line {line}: it is not clear whether {shown(cell)} has a decimal mark or a "
        "thousands mark: write every number with a decimal point and no grouping"
    )


def to_number(cell: str, mark: str) -> float | None:
    if (
        NUMBER.fullmatch(cell)
        and (mark == "," or "," not in cell)
        and (mark == "." or "." not in cell)
    ):
        return float(cell.replace(",", ".").replace("−", "-"))
    return None
