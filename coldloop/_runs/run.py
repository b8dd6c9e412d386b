"""Signals over time, in memory and on disk."""

import csv
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from ..core.errors import InputError, NoSolutionError, suggest
from ..core.files import replacing
from ..core.numerics.symbolic import Array

Values = Mapping[str, float]
Columns = Mapping[str, Array | list[float]]
Progress = Callable[[float], None]
"""Told the part of the work that is done, from 0 to 1."""


class Run:
    """Each signal is an attribute: an array with one value for each of `time_s`.

    A row's inputs hold from its time on. Its outputs are those just before they act.
    """

    def __init__(self, rows: Iterable[Values]) -> None:
        listed = list(rows)
        self._columns = {name: np.array([row[name] for row in listed]) for name in listed[0]}

    def __getattr__(self, name: str) -> Array:
        columns: dict[str, Array] = vars(self).get("_columns", {})
        if name not in columns:
            raise AttributeError(f"this run has no signal {name!r}: {suggest(name, columns)}")
        return columns[name]

    def __dir__(self) -> list[str]:
        return [*self._columns, "to_csv"]

    def __len__(self) -> int:
        return len(self.time_s)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_csv(Path(path), rows_in(self._columns))


def joined(blocks: Sequence[Columns]) -> Run:
    """One run from blocks of columns, which is far quicker than from rows."""
    run = object.__new__(Run)
    run._columns = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
    return run


def rows_in(columns: Columns) -> Iterator[Values]:
    lists = (each if isinstance(each, list) else each.tolist() for each in columns.values())
    return (dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True))


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Stream rows to a file. If the model stops on the way, the rows so far are kept."""
    remaining, stopped = iter(rows), None
    first = next(remaining)
    names = sorted(first, key=lambda name: name != "time_s")
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        try:
            for row in chain([first], remaining):
                writer.writerow([cell(row[name]) for name in names])
        except NoSolutionError as error:
            stopped = error
    if stopped:
        raise NoSolutionError(f"{stopped}. The results so far are in {path}")


@contextmanager
def growing_csv(
    path: Path, names: Sequence[str]
) -> Iterator[Callable[[Mapping[str, object]], None]]:
    """Each row shows at once in NAME.partial.csv, which takes the place of `path` when all are in."""
    partial = path.with_suffix(f".partial{path.suffix}")
    try:
        with partial.open("w", 1, newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(names)
            yield lambda row: writer.writerow([cell(row[name]) for name in names])
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run text that begins like a formula.
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") else value
