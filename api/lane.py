"""A queue with one worker, which refuses work that it could not do in time."""

import asyncio
import atexit
import queue
import threading
import time
from collections.abc import Callable

from .bodies import Body

_Job = tuple[Callable[[], Body], float, asyncio.Future[Body]]


class BusyError(Exception):
    pass


class Lane:
    """Control steps have their own, and the page has its own, so that neither waits for the other.

    A job is a plain tuple on a queue, which costs less than an executor's two chained futures.
    """

    def __init__(self, name: str, depth: int) -> None:
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._depth, self._waiting = depth, 0
        self._worker = threading.Thread(target=self._work, name=f"coldloop-{name}", daemon=True)
        self._worker.start()
        atexit.register(self.close)  # a forced stop skips the end of the lifespan

    async def run(self, work: Callable[[], Body], deadline: float) -> Body:
        """Raises BusyError at once if the queue is full, and TimeoutError after `deadline` seconds."""
        if self._waiting >= self._depth:
            raise BusyError
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[Body] = loop.create_future()
        timer = loop.call_later(deadline, _settle, reply, TimeoutError())
        self._jobs.put((work, time.perf_counter() + deadline, reply))
        self._waiting += 1
        try:
            return await reply
        finally:
            self._waiting -= 1
            timer.cancel()

    def close(self) -> None:
        """Waits for the work in hand, since the process could crash if it ended in mid-solve."""
        self._jobs.put(None)
        self._worker.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            work, due, reply = job
            if reply.done():  # it ran out of time in the queue, or the service is stopping
                continue
            outcome: Body | Exception
            try:
                outcome = work()
            except Exception as error:
                outcome = error
            if not reply.done() and time.perf_counter() < due:  # the timer answers for late work
                reply.get_loop().call_soon_threadsafe(_settle, reply, outcome)


def _settle(reply: asyncio.Future[Body], outcome: Body | Exception) -> None:
    if reply.done():
        return
    if isinstance(outcome, Exception):
        reply.set_exception(outcome)
    else:
        reply.set_result(outcome)
