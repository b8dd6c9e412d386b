"""The one reader of tables, as people and spreadsheets save them."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from .errors import InputError, shown, suggest
from .files import read_text
from .signals import Signal

TableLike = str | os.PathLike[str] | Iterable[Mapping[str, float]]

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234: a thousand, or one and a bit?


class Row(NamedTuple):
    line: int
    values: dict[str, float]
    """By signal. An empty cell is left out."""


def read_table(path: Path, signals: Mapping[str, Signal]) -> list[Row]:
    """The rows under the first line that names a signal, with each value checked."""
    delimiter, lines = _split(path, signals)
    header = _header(path, lines[0][1], signals)
    body = [(line, cells) for line, cells in lines[1:] if any(cells)]
    if body and _is_units_row(path, header, body[0], signals):
        body = body[1:]
    if not body:
        raise InputError(f"{path} has no rows under its header")
    mark = _decimal_mark(path, delimiter, body)
    rows = []
    for line, cells in body:
        where = f"{path}, line {line}"
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise InputError(f"{where} has {len(cells)} cells, but the header has {len(header)}")
        values = {}
        for name, cell in zip(header, cells, strict=False):
            if cell and not name:
                raise InputError(f"{where}: {shown(cell)} is in a column that has no header")
            if cell:
                values[name] = signals[name].check(_number(cell, mark), f"{where}: {name}")
        rows.append(Row(line, values))
    return rows


def rows_of(table: TableLike, signals: Mapping[str, Signal]) -> list[tuple[str, dict[str, float]]]:
    """A file's rows, or rows given in Python, each after the words that say where it is."""
    if isinstance(table, str | os.PathLike):
        return [
            (f"{table}, line {row.line}", row.values) for row in read_table(Path(table), signals)
        ]
    rows = []
    for index, row in enumerate(table, start=1):
        for name in row:
            if name not in signals:
                raise InputError(f"row {index}: {shown(name)} is unknown: {suggest(name, signals)}")
        values = {name: signals[name].check(v, f"row {index}: {name}") for name, v in row.items()}
        rows.append((f"row {index}", values))
    return rows


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lower())


def _split(path: Path, signals: Mapping[str, Signal]) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the cells of each line from the header on."""
    lines = read_text(path).split("\n")
    for start, text in enumerate(lines[:50]):
        try:
            found = {
                delimiter: sum(_name(cell.strip()) in signals for cell in cells)
                for delimiter in _DELIMITERS
                for cells in csv.reader([text], delimiter=delimiter, skipinitialspace=True)
            }
            if any(found.values()):
                delimiter = max(found, key=lambda each: found[each])
                reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
                return delimiter, [
                    (start + reader.line_num, [cell.strip() for cell in cells]) for cells in reader
                ]
        except csv.Error as error:
            raise InputError(f"{path} is not a table that can be read: {error}") from None
    raise InputError(f"{path} has no header: expected columns among {', '.join(signals)}")


def _header(path: Path, cells: list[str], signals: Mapping[str, Signal]) -> list[str]:
    names = [_name(cell) for cell in cells]
    while not names[-1]:
        names.pop()
    for name, cell in zip(names, cells, strict=False):
        if name and name not in signals:
            raise InputError(f"{path}: column {shown(cell)} is unknown: {suggest(name, signals)}")
        if name and names.count(name) > 1:
            raise InputError(f"{path}: column {name} is there twice")
    return names


def _is_units_row(
    path: Path, header: list[str], row: tuple[int, list[str]], signals: Mapping[str, Signal]
) -> bool:
    line, cells = row
    if any(re.match(r"[+\-−.,]?[0-9]", cell) for cell in cells):
        return False
    for name, cell in zip(header, cells, strict=False):
        if name and cell:
            unit = signals[name].unit
            if cell.strip("[]()").lower() not in (unit.symbol.lower(), unit.fmi_name.lower()):
                raise InputError(
                    f"{path}, line {line}: {shown(cell)} under {name} is neither a number nor its "
                    f"unit, {unit.symbol or unit.fmi_name}"
                )
    return True


def _decimal_mark(path: Path, delimiter: str, body: list[tuple[int, list[str]]]) -> str:
    """From the cells that can be read only one way."""
    marked = [
        (line, cell)
        for line, cells in body
        for cell in cells
        if _NUMBER.fullmatch(cell) and re.search("[.,]", cell)
    ]
    sure = {"," if "," in cell else "." for _, cell in marked if not _GROUPED.fullmatch(cell)}
    if len(sure) == 1:
        return sure.pop()
    for line, cell in marked:
        if "," in cell or delimiter == ";":
            raise InputError(
                f"{path}, line {line}: it is not clear whether {shown(cell)} has a decimal mark or "
                "a thousands mark: write every number with a decimal point and no grouping"
            )
    return "."


def _number(cell: str, mark: str) -> float | str:
    """The number, or else the cell for an error to show."""
    text = cell.replace("−", "-")
    if _NUMBER.fullmatch(text) and {",": ".", ".": ","}[mark] not in text:
        return float(text.replace(",", "."))
    return cell
