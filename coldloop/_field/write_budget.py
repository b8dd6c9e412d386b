"""How often a persistent point has been written, in a file that outlasts a restart."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_state_path

from ..core.errors import InputError
from ..core.files import read_text, replacing

HOUR = 3600.0
DAY = 24 * HOUR
MOST_IN_A_DAY = 24
"""Writes in any 24 hours. A memory that takes 100,000 then lasts eleven years."""
_FOR_HAND_BACKS = 2  # of those, which nothing else may use
_MOST_IN_A_SPELL = 8  # changes, so that the day's are not all used in its first hour
_SPELL = 6 * HOUR
_KEPT = MOST_IN_A_DAY + 1  # writes, so that a refund forgets none


class Write(NamedTuple):
    time: float
    raw: float | None
    """None for a release."""
    is_hand_back: bool
    is_confirmed: bool = False


class WriteBudget:
    """Of the point that `identity` names, whatever points file has it. `calendar` gives Unix times."""

    def __init__(self, identity: str, calendar: Callable[[], float]) -> None:
        folder = os.environ.get("COLDLOOP_STATE") or user_state_path("coldloop", appauthor=False)
        name = hashlib.sha256(identity.encode()).hexdigest()[:16]
        self._path, self._identity = Path(folder, f"writes-{name}.json"), identity
        self._calendar = calendar
        self._writes = self._load()
        self._save()  # a budget that cannot be kept is refused at the start

    @property
    def last(self) -> Write | None:
        return self._writes[-1] if self._writes else None

    def wait(self, *, is_hand_back: bool) -> float:
        """Seconds until it allows one more."""
        now = self._calendar()
        # A clock that has been set back must not hold the point for longer than a day.
        self._writes = [each._replace(time=min(each.time, now)) for each in self._writes]
        times = [each.time for each in self._writes]
        if is_hand_back:
            return _wait(times, MOST_IN_A_DAY, DAY, now)
        changes = [each.time for each in self._writes if not each.is_hand_back]
        return max(
            _wait(times, MOST_IN_A_DAY - _FOR_HAND_BACKS, DAY, now),
            _wait(changes, _MOST_IN_A_SPELL, _SPELL, now),
        )

    def spend(self, raw: float | None, *, is_hand_back: bool) -> None:
        """Call it before the write, so that a crash cannot lose the count."""
        self._writes = [*self._writes, Write(self._calendar(), raw, is_hand_back)][-_KEPT:]
        self._save()

    def confirm(self) -> None:
        """The last write has been answered."""
        self._writes[-1] = self._writes[-1]._replace(is_confirmed=True)
        self._save()

    def refund(self) -> None:
        """The last write has been seen not to arrive."""
        self._writes.pop()

    def _load(self) -> list[Write]:
        if not os.path.isfile(self._path):  # noqa: PTH113  Path's raises in a folder that is closed
            return []
        try:
            found = [Write(**each) for each in json.loads(read_text(self._path))["writes"]]
            return [each._replace(time=float(each.time)) for each in found]
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{self._path} should count the writes to {self._identity}, and is damaged: delete it"
            ) from None

    def _save(self) -> None:
        content = {"point": self._identity, "writes": [each._asdict() for each in self._writes]}
        with replacing(self._path) as scratch, scratch.open("w", encoding="utf-8") as file:
            json.dump(content, file)
            file.flush()
            os.fsync(file.fileno())


def _wait(times: list[float], most: int, span: float, now: float) -> float:
    return max(times[-most] + span - now, 0.0) if len(times) >= most else 0.0
