"""Finished batches, kept as they come, so that a study can go on from where it stopped."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..core.errors import InputError


class Journal:
    """The outcomes of finished batches, by key.

    A key tells all that a batch's outcomes depend on, so no entry is ever out of date.
    """

    def __init__(self, database: sqlite3.Connection | None) -> None:
        self._database = database

    def get(self, key: str) -> str | None:
        """A batch's outcomes as JSON, or None if it has not been run."""
        if self._database is None:
            return None
        found = self._database.execute("SELECT outcomes FROM batch WHERE key = ?", [key]).fetchone()
        return str(found[0]) if found else None

    def put(self, key: str, outcomes: str) -> None:
        if self._database is not None:
            self._database.execute("INSERT OR REPLACE INTO batch VALUES (?, ?)", [key, outcomes])


@contextmanager
def open_journal(path: Path | None) -> Iterator[Journal]:
    """Open a study's journal.

    With no path it keeps nothing. Else it is this study's alone until it is closed.
    """
    if path is None:
        yield Journal(None)
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        with closing(connection) as database:
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS batch (key TEXT PRIMARY KEY, outcomes TEXT); COMMIT"
            )
            yield Journal(database)
    except sqlite3.Error as error:
        advice = {
            "SQLITE_BUSY": "another study is using it, so wait or choose another folder",
            "SQLITE_NOTADB": "it is damaged, so delete it to start again",
            "SQLITE_CORRUPT": "it is damaged, so delete it to start again",
        }
        cause = advice.get(getattr(error, "sqlite_errorname", ""), str(error))
        raise InputError(f"cannot use {path}: {cause}") from None
