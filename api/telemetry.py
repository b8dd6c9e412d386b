"""What the service tells its operators: metrics, and one JSON line for each call."""

import json
import os
import queue
import sys
import threading
import time
from datetime import UTC, datetime

import prometheus_client as prometheus
from prometheus_client import multiprocess

from .bodies import Body

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
_BACKLOG = 2000  # log lines
_LOGGED = ("status", "message", "compressor_speed_hz", "valve_opening_pct", "state")
_Entry = tuple[float, str, str, bytes, Body, float]  # the arguments of _line


class Telemetry:
    """A thread writes the log, so that a reader who stalls costs lines and never a control step."""

    def __init__(self) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)
        self._calls = prometheus.Counter(
            "coldloop_calls", "Calls answered", ["route", "plant", "status"], registry=registry
        )
        self._seconds = prometheus.Histogram(
            "coldloop_call_seconds",
            "Time to answer",
            ["route"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self._dropped = prometheus.Counter(
            "coldloop_log_lines_dropped",
            "Lines lost to a slow reader of the log",
            registry=registry,
        )
        self._entries: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, name="coldloop-log", daemon=True)
        self._writer.start()

    def record(self, route: str, plant: str, request: bytes, reply: Body, seconds: float) -> None:
        """No header is ever logged. `plant` is a served name or empty, so the labels stay few."""
        self._calls.labels(route, plant, reply["status"]).inc()
        self._seconds.labels(route).observe(seconds)
        if self._entries.qsize() < _BACKLOG:
            self._entries.put((time.time(), route, plant, request, reply, seconds))
        else:
            self._dropped.inc()

    def metrics(self) -> bytes:
        """In Prometheus's text format."""
        registry = self._registry
        if SHARED_FOLDER in os.environ:  # several workers: the sum over them all
            registry = prometheus.CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return prometheus.generate_latest(registry)

    def close(self) -> None:
        self._entries.put(None)
        self._writer.join(timeout=2)

    def _write(self) -> None:
        while entry := self._entries.get():
            try:
                # Unbuffered: a daemon thread that held stdout's lock would abort the process at exit.
                os.write(sys.stdout.fileno(), _line(*entry))
            except (OSError, ValueError):
                self._dropped.inc()


def _line(now: float, route: str, plant: str, request: bytes, reply: Body, seconds: float) -> bytes:
    line = {
        "time": datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds"),
        "route": route,
        "plant": plant,
        "ms": round(1e3 * seconds, 2),
        "request": request.decode(errors="replace"),
        "reply": {key: reply[key] for key in _LOGGED if key in reply},
    }
    return json.dumps(line).encode() + b"\n"
