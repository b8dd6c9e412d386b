"""A queue with one worker, which refuses work that it could not do in time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .bodies import Body


class BusyError(Exception):
    """The queue is full."""


class Lane:
    """A worker thread, and the calls that wait for it.

    Control steps have their own, and the page has its own, so that neither waits for the other.
    """

    def __init__(self, name: str, depth: int) -> None:
        self._worker = ThreadPoolExecutor(1, f"coldloop-{name}")
        self._depth = depth
        self._waiting = 0

    async def run(self, work: Callable[[], Body], deadline: float) -> Body:
        """Raises BusyError at once if the queue is full, and TimeoutError after `deadline` seconds.

        Work that has not begun by then is never done.
        """
        if self._waiting >= self._depth:
            raise BusyError
        self._waiting += 1
        try:
            async with asyncio.timeout(deadline):
                return await asyncio.wrap_future(self._worker.submit(work))
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """Waits for the work in hand, since the process could crash if it ended in mid-solve."""
        self._worker.shutdown(cancel_futures=True)
