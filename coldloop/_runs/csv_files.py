"""Rows as CSV files."""

import csv
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from ..core.errors import InputError, NoSolutionError
from ..core.files import replacing


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Stream rows to a file. If the model stops on the way, the rows so far are kept."""
    remaining = iter(rows)
    stopped = None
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
    """Give a function that adds one row to a CSV file.

    Each row shows at once in NAME.partial.csv, which takes the place of `path` when all are in.
    """
    partial = path.with_suffix(f".partial{path.suffix}")
    try:
        with partial.open("w", 1, newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(names)
            yield lambda row: writer.writerow([cell(row[name]) for name in names])
        with replacing(path) as scratch:
            shutil.move(partial, scratch)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def cell(value: object) -> object:
    """A value as it goes into a CSV file."""
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run text that begins like a formula.
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") else value
