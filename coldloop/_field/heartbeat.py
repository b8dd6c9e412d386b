"""The heartbeat tells the plant that coldloop lives. It also shows up another program that writes it."""

import math
import random
from collections import deque
from contextlib import suppress

from ..core.errors import InputError, NoSolutionError
from .link import Link, LinkError
from .point import BIT, Point
from .point_names import HEARTBEAT
from .points_file import PointsFile
from .stopping import Stop, uptime

LONGEST_CYCLE = 10.0
"""Seconds. The enable point and the heartbeat cannot wait for a longer period."""
CONTESTED = "Another program writes this plant's heartbeat, such as a second coldloop connect"

_SILENCE = 1.2 * LONGEST_CYCLE  # s without a beat, which show that no other coldloop is in control
_HIGHEST = 32767  # fits every type. It starts again from 1, as 0 often means that nobody is there.
_REMEMBERED = 20  # of its own beats, as a gateway may give back an old one
_LOOKS = 24  # at the heartbeat within `_SILENCE`, before the first cycle


class Heartbeat:
    """Counts our own beats, and notices when another program writes the same point."""

    def __init__(self, link: Link, point: Point | None) -> None:
        self._link, self._point = link, point
        self._is_bit = point is not None and point.type == BIT
        # From a random start, two that begin together do not count alike.
        self._count = 0 if self._is_bit else random.randrange(_HIGHEST)
        self._own: deque[int] = deque(maxlen=_REMEMBERED)
        self._heard: float | None = None
        self._contested_until = -math.inf
        self.is_contested = False
        """Whether another program has lately written it."""

    def next(self) -> int:
        """The next value to write."""
        if self._is_bit:
            self._count = 1 - self._count
        else:
            self._count = self._count % _HIGHEST + 1
        self._own.append(self._count)
        return self._count

    def listen(self, now: float) -> None:
        """Read the point back, and update `is_contested`.

        A plant may set it to 0 itself. In a bit, another's beats look like its own.
        """
        if self._point is None or self._is_bit:
            return
        before = self._heard
        (self._heard,) = self._link.read([self._point])
        changed = before is not None and self._heard != before
        if changed and self._heard and self._heard not in self._own:
            self._contested_until = now + _SILENCE
        self.is_contested = now < self._contested_until


def require_silence(link: Link, points: PointsFile, stop: Stop) -> None:
    """Refuse to start beside a program whose heartbeat is going. One that stands at 0 is not."""
    if (point := points.write.get(HEARTBEAT)) is None:
        return
    with suppress(LinkError, InputError):  # the first cycle tells of those
        (first,) = link.read([point])
        if not first:
            return
        for _ in range(_LOOKS):
            stop.wait_until(uptime() + _SILENCE / _LOOKS / points.clock_speed)
            (heard,) = link.read([point])
            if stop or (not heard and point.type != BIT):
                return
            if heard != first:
                raise NoSolutionError(f"{CONTESTED}. Stop that one first, or use --mode watch")
