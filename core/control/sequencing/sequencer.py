"""The compressor's state machine, and its timers.

    STOPPED  → STARTING   there is a call, and the timers allow a start
    STARTING → RUNNING    the compressor has run for START_TIME
    RUNNING  → STOPPING   the call has ended and it has run long enough, or the plant is in harm
    STOPPING → STOPPED    the compressor has stopped
    STOPPING → RUNNING    it has not done so in TRIP_TIME, and the call has come back

The timers follow what the compressor is seen to do, whoever started or stopped it. A change counts from
the call that first sees it, so no timer ends early.
"""

from enum import IntEnum
from typing import NamedTuple

from ...optimisation.part_load import SECONDS_PER_HOUR
from ...plants.sections import Cycling

START_TIME = 60.0
"""Seconds for which a start does without the control law, until the readings mean something."""
ANSWER_TIME = 25.0
"""Seconds in which a start or a stop shows in the readings, and its fans and pumps follow."""
TRIP_TIME = 120.0
"""Seconds for which the control law may try to mend a broken protective limit."""
REST_AFTER_TRIP = 900.0
"""In seconds. Whatever broke the limit is unlikely to have gone sooner."""
LONGEST_COUNT = 7200.0
"""Seconds past which no timer needs to count: the longest that a plant file can set."""


class Phase(IntEnum):
    STOPPED = 0
    STARTING = 1
    RUNNING = 2
    STOPPING = 3

    @property
    def should_run(self) -> bool:
        return self in (Phase.STARTING, Phase.RUNNING)


class Sequence(NamedTuple):
    """All that the sequencer remembers."""

    phase: Phase
    is_running: bool
    since_change: float = 0.0
    """Seconds since the compressor last started or stopped."""
    since_start: float = 0.0
    trouble_time: float = 0.0
    """For how long a protective limit has been broken while running, or a stop has not been obeyed."""
    has_tripped: bool = False
    """Whether a broken limit caused the last stop."""


def first_sequence(*, is_running: bool) -> Sequence:
    """With no past, every timer begins now: the compressor may have just started, or stopped."""
    return Sequence(Phase.RUNNING if is_running else Phase.STOPPED, is_running)


def observed(sequence: Sequence, elapsed: float, *, is_running: bool, is_harmed: bool) -> Sequence:
    """The timers after so many more seconds, and the phase after a start or a stop."""
    since_start = min(sequence.since_start + elapsed, LONGEST_COUNT)
    if is_running and not sequence.is_running:
        return Sequence(Phase.STARTING, is_running)
    if sequence.is_running and not is_running:
        return Sequence(
            Phase.STOPPED, is_running, since_start=since_start, has_tripped=sequence.has_tripped
        )
    trouble_time = 0.0
    if sequence.phase is Phase.STOPPING or (is_harmed and sequence.phase is Phase.RUNNING):
        trouble_time = min(sequence.trouble_time + elapsed, TRIP_TIME)
    return sequence._replace(
        since_change=min(sequence.since_change + elapsed, LONGEST_COUNT),
        since_start=since_start,
        trouble_time=trouble_time,
    )


def wait_to_start(sequence: Sequence, timers: Cycling) -> float:
    """In seconds. Starts are kept apart evenly, so that no hour can have too many."""
    rest = max(timers.min_off_s, REST_AFTER_TRIP) if sequence.has_tripped else timers.min_off_s
    between_starts = SECONDS_PER_HOUR / timers.max_starts_per_hour
    return max(rest - sequence.since_change, between_starts - sequence.since_start, 0.0)


def wait_to_stop(sequence: Sequence, timers: Cycling) -> float:
    """In seconds."""
    return max(timers.min_on_s - sequence.since_change, 0.0)


def tripped(sequence: Sequence) -> Sequence:
    """Stopped for its own protection, whatever the timers say."""
    return sequence._replace(phase=Phase.STOPPING, trouble_time=0.0, has_tripped=True)


def decided(sequence: Sequence, timers: Cycling, *, is_called: bool) -> Sequence:
    """With the phase that follows, given whether there is a call for cooling or heating."""
    is_ignored = sequence.trouble_time >= TRIP_TIME  # before that, `running` may only lag the stop
    match sequence.phase:
        case Phase.STOPPED if is_called and wait_to_start(sequence, timers) == 0:
            return sequence._replace(phase=Phase.STARTING)
        case Phase.STARTING if not sequence.is_running and not is_called:
            return sequence._replace(phase=Phase.STOPPED)
        case Phase.STARTING if sequence.is_running and sequence.since_change >= START_TIME:
            return sequence._replace(phase=Phase.RUNNING)
        case Phase.RUNNING if sequence.trouble_time >= TRIP_TIME:
            return tripped(sequence)
        case Phase.RUNNING if not is_called and wait_to_stop(sequence, timers) == 0:
            return sequence._replace(phase=Phase.STOPPING, trouble_time=0.0)
        case Phase.STOPPING if is_called and is_ignored and not sequence.has_tripped:
            return sequence._replace(phase=Phase.RUNNING, trouble_time=0.0)
    return sequence
