"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import asyncio
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

from ..core.errors import InputError, shown
from ..core.signals import Signal

_WORKERS = Signal("workers", "Processes", 1, 1024, whole=True)
CONNECT_TIME = 10  # s
_LEAST_BACKLOG = 32  # batches, so that an adaptive cluster sees work to grow for
_log = logging.getLogger("coldloop")


class Pool(NamedTuple):
    """Somewhere to run batches, and what the runner needs to know about it."""

    submit: Callable[..., "Future[Any]"]
    backlog: int
    """How many batches to keep handed out."""
    deaths: tuple[type[Exception], ...] = ()
    """What a batch raises if its worker died."""
    name: str = "this machine"


def choose_pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    """Choose this process, local workers or a Dask cluster.

    The arguments are checked now, and nothing starts until the pool is entered.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError("give workers or scheduler, not both: a cluster has its own workers")
        return _cluster(scheduler)
    import loky

    count = loky.cpu_count() if workers is None else int(_WORKERS.check(workers))
    return nullcontext(Pool(_call_now, 1)) if count == 1 else _processes(count)


def _call_now(function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


def _quiet_worker() -> None:
    """The study itself answers Ctrl-C, and says once what every worker would."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _log.setLevel(logging.ERROR)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    """Unlike the standard library's, loky's workers do not run the caller's script again."""
    import loky

    def start() -> Any:
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        return loky.ProcessPoolExecutor(count, timeout=30, initializer=_quiet_worker, env=threads)

    others = set(threading.enumerate())
    executor = start()

    def submit(*call: Any) -> Any:
        nonlocal executor
        try:
            return executor.submit(*call)
        except loky.BrokenProcessPool:  # one death takes the whole pool with it
            executor = start()
            return executor.submit(*call)

    try:
        yield Pool(submit, 3 * count, (loky.BrokenProcessPool,))
    finally:
        executor.shutdown(kill_workers=True)
        # loky does not wait for this thread, and warns of leaks if the program ends before it.
        for thread in set(threading.enumerate()) - others:
            if thread.name == "QueueFeederThread":
                thread.join(1)


def _worth_logging(record: logging.LogRecord) -> bool:
    """Dask logs a traceback when it is closed while it tries to reconnect."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install coldloop with its extra 'dask'") from None
    try:
        # For an empty address Dask starts a cluster of its own, and for a garbled one it hangs.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=CONNECT_TIME, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"scheduler = {shown(address)} cannot be reached ({error}): "
            "expected a running Dask scheduler, as in tcp://HOST:8786"
        ) from None
    logging.getLogger("distributed.client").addFilter(_worth_logging)
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            _log.warning("coldloop: the cluster has no workers yet, so the study waits for one")
        submit = client.get_executor(pure=False).submit
        backlog = max(3 * threads, _LEAST_BACKLOG)
        yield Pool(submit, backlog, (distributed.KilledWorker,), f"the cluster at {address}")
