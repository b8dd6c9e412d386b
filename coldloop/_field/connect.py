"""Run against a real device, for as long as it takes, and hand the plant back at the end."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ..api.view import live_view
from ..core.errors import NoSolutionError
from ..core.signals import Signal
from .advisers import is_defrosting
from .bus import Bus
from .connection import Connection, Report
from .device import PORT
from .field_log import FieldLog
from .heartbeat import require_silence
from .link import extra
from .planned_setpoint import PlannedSetpoint
from .points_file import Mode, PointsFile, load_points
from .stopping import Stop, stop_signals, uptime
from .trends import Trends

_LAST_TRIES = 15.0  # s, to hand back at the end
_STEPS = Signal("steps", "Periods to run", 1, 1e12, whole=True)


@dataclass(frozen=True)
class Connected:
    """How a run of `connect` went."""

    mode: str
    steps: int
    writes: int
    """Of commands and heartbeats."""
    hand_backs: int
    status: str
    """Of the last step."""
    message: str
    warnings: tuple[str, ...]


def connect(
    points: str | os.PathLike[str],
    *,
    mode: Mode | None = None,
    steps: int | None = None,
    log: str | os.PathLike[str] | None = None,
    forecast: str | os.PathLike[str] | None = None,
    view_port: int | None = None,
    view_host: str = "127.0.0.1",
    allow_no_token: bool = False,
    stop: threading.Event | None = None,
    tell: Callable[[str, bool], None] | None = None,
) -> Connected:
    """Watch, supervise or control the device of a points file. `mode` takes the place of the file's.

    It runs for `steps` periods, or until `stop` is set or a stop signal comes, and then hands back.
    With a `forecast`, the load's setpoint follows a plan through it.
    `tell` gets a line for each step, and whether that is news: a warning, or a change of status.
    Raises `NoSolutionError` if another program controls the plant, if the device never answered,
    or if the hand-back did not reach it.
    """
    file = load_points(Path(points), mode)
    steps = None if steps is None else int(_STEPS.check(steps))

    def say(line: str, news: bool = True) -> None:
        with suppress(OSError):  # a closed terminal must not stop control
            if tell:
                tell(line, news)

    with ExitStack() as stack:
        stopped = stack.enter_context(stop_signals(stop))
        link = stack.enter_context(closing(Bus(file)))
        setpoint = PlannedSetpoint(file, None if forecast is None else Path(forecast), time.time())
        connection = Connection(file, link, setpoint=setpoint)
        names = connection.read_names, connection.advised_names
        field_log = None if log is None else FieldLog(Path(log), *names)
        viewers: list[Callable[[Report], str]] = []
        if file.publication:
            publisher = extra("mqtt", "home_assistant").Publisher(file.publication, connection)
            viewers.append(stack.enter_context(closing(publisher)).add)
        if view_port is not None:
            trends = Trends(connection, file.mode)
            viewers.append(trends.add)
            port = int(PORT.check(view_port, "view_port"))
            stack.enter_context(live_view(trends.now, view_host, port, allow_no_token))
            say(f"The live view is at http://{view_host}:{port}/")
        warned: list[str] = []

        def warn_of_news() -> None:
            for warning in connection.warnings():
                if warning not in warned:
                    warned.append(warning)
                    say(f"Warning: {warning}")

        warn_of_news()
        for line in connection.write_rates():
            say(line)
        if file.mode != "watch":
            require_silence(link, file, stopped)

        cycles = 0
        last = Report(0.0, "waiting", "It has not begun.", False, {}, {})
        last_trouble = last_plan = ""
        try:
            for now in _cycle_times(file, connection, steps, stopped):
                report = connection.cycle(now)
                cycles += 1
                warn_of_news()
                news = _situation(report) != _situation(last) or setpoint.message != last_plan
                last, last_plan = report, setpoint.message
                say(_line(file.mode, report), news or cycles == 1)
                unlogged = (
                    field_log.add(report, _date_of(report, file.clock_speed)) if field_log else ""
                )
                trouble = " ".join(filter(None, [unlogged, *(add(report) for add in viewers)]))
                if trouble and trouble != last_trouble:
                    say(f"Warning: {trouble}")
                last_trouble = trouble
        finally:
            deadline = uptime() + _LAST_TRIES / file.clock_speed
            while (undone := connection.authority.hand_back()) and uptime() < deadline:
                time.sleep(0.2)
            if undone:
                say(f"Warning: {undone}")

    if undone:
        raise NoSolutionError(
            "the plant could not be handed back, so it has only its own watchdog now"
        )
    if cycles and not connection.reached:
        raise NoSolutionError(last.message.rstrip("."))
    return Connected(
        mode=file.mode,
        steps=cycles // connection.cycles_in_a_period,
        writes=connection.writes,
        hand_backs=connection.authority.hand_backs,
        status=last.status,
        message=last.message,
        warnings=tuple(warned),
    )


def _cycle_times(
    file: PointsFile, connection: Connection, steps: int | None, stop: Stop
) -> Iterator[float]:
    """The plant's time at each cycle. One that comes late puts off the rest, and none is made up for."""
    began = due = uptime()
    for _ in range(steps * connection.cycles_in_a_period) if steps else itertools.count():
        stop.wait_until(due)
        if stop:
            return
        now = uptime()
        gap = connection.cycle_s / file.clock_speed
        due = due + gap if now - due < gap / 2 else now + gap
        yield (now - began) * file.clock_speed


def _date_of(report: Report, clock_speed: float) -> datetime:
    """By this machine's clock as it is set now, and by what an emulated plant has gained on that."""
    return datetime.now(UTC) + timedelta(seconds=report.time * (1 - 1 / clock_speed))


def _situation(report: Report) -> tuple[str, bool, bool | None]:
    """A change of any of these is news."""
    return report.status, report.in_control, is_defrosting(report.readings)


def _line(mode: str, report: Report) -> str:
    if report.in_control:
        doing = "in control"
    elif mode == "watch":
        doing = "watching"
    else:
        doing = "handed back"
    line = f"{report.time:8.0f} s  {doing}, {report.status}: {report.message}"
    if report.advised:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in report.advised.items())
        verb = "Written" if report.in_control else "Would write"
        line += f" {verb}: {values}."
    return line
