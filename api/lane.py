"""A queue with one worker, which refuses work that it could not do in time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .bodies import Body


class BusyError(Exception):
    pass


class Lane:
    """Control steps have their own, and the page has its own, so that neither waits for the other."""

    def __init__(self, name: str, depth: int) -> None:
        self._pool = ThreadPoolExecutor(1, thread_name_prefix=f"coldloop-{name}")
        self._depth, self._waiting = depth, 0

    async def run(self, work: Callable[[], Body], deadline: float) -> Body:
        """Raises BusyError at once if the queue is full, and TimeoutError after `deadline` seconds."""
        if self._waiting >= self._depth:
            raise BusyError
        self._waiting += 1
        try:
            async with asyncio.timeout(deadline):
                return await asyncio.wrap_future(self._pool.submit(work))
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
