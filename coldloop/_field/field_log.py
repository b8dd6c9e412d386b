"""The log of a connected plant, as `calibrate` and `audit` read it."""

import csv
import io
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from .._runs.csv_files import cell
from ..core.errors import InputError
from .connection import Report


class FieldLog:
    """A CSV file with one row for each cycle.

    It adds to a log that is there, and opens the file for each row, so that it can be rotated.
    """

    def __init__(self, path: Path, read: Sequence[str], advised: Sequence[str]) -> None:
        self._path, self._read, self._advised = path, read, advised
        names = ["time", *read, *(f"advised_{name}" for name in advised)]
        self._header = _line([*names, "in_control", "status", "message"])
        self._last_message = ""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as file:
                file.seek(0)
                first = file.readline(len(self._header) + 1)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if first not in (b"", self._header):
            raise InputError(f"{path} has other columns than these points give: name a new log")

    def add(self, report: Report, moment: datetime) -> str:
        """Append a row. A failure must not stop control, so it is given as a message."""
        when = moment.isoformat(" ", "milliseconds")
        values = [*map(report.readings.get, self._read), *map(report.advised.get, self._advised)]
        news = "" if report.message == self._last_message else report.message
        self._last_message = report.message
        numbers = ("" if value is None else f"{value:.7g}" for value in values)
        row = _line([when, *numbers, int(report.in_control), report.status, cell(news)])
        try:
            with self._path.open("a+b") as file:
                if size := file.tell():
                    file.seek(size - 1)
                    if file.read(1) != b"\n":  # a power cut may have left half a row
                        row = b"\n" + row
                else:
                    row = self._header + row
                file.write(row)
        except OSError as error:
            return f"The log is not being written to {self._path}: {error.strerror}."
        return ""


def _line(cells: Sequence[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()
