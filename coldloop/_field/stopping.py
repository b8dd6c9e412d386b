"""A loop's clock, and a stop signal as an event that it can wait for."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_POLL_TIME = 0.05  # s between two looks at the flag


def uptime() -> float:
    """Seconds that never go back. On Linux, `time.monotonic` would stand still while it sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Stop:
    """True once a stop signal has come, or the caller's event is set.

    A handler that set an `Event` could deadlock on its lock, so a signal only raises a flag.
    """

    def __init__(self, event: threading.Event | None) -> None:
        self._event = event
        self.signalled = False

    def __bool__(self) -> bool:
        return self.signalled or bool(self._event and self._event.is_set())

    def wait_until(self, moment: float) -> None:
        """Sleep until this moment of `uptime`, or until the stop."""
        while not self and (left := moment - uptime()) > 0:
            time.sleep(min(left, _POLL_TIME))


@contextmanager
def stop_signals(event: threading.Event | None) -> Iterator[Stop]:
    """Turn stop signals into a `Stop` for as long as the context lasts.

    Only the main thread gets signals. One that is ignored, as under nohup, stays so.
    """
    stop = Stop(event)
    is_main = threading.current_thread() is threading.main_thread()
    heeded = [each for each in _SIGNALS if is_main and signal.getsignal(each) != signal.SIG_IGN]
    before = {
        each: signal.signal(each, lambda *_: setattr(stop, "signalled", True)) for each in heeded
    }
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
