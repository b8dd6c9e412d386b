"""Signals over time."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..core.errors import suggest
from ..core.numerics.symbolic import Array
from .csv_files import write_csv

Values = Mapping[str, float]
Columns = Mapping[str, Array | list[float]]
Progress = Callable[[float], None]
"""Told the part of the work that is done, from 0 to 1."""


class Run:
    """Signals over time. Each is an attribute: an array with one value for each of `time_s`.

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
