"""Who has the plant: when coldloop takes over, and when it hands back."""

import math
from typing import NamedTuple

from ..core.errors import BAD_INPUT, ColdloopError, InputError
from .advisers import Advice, Adviser
from .commands import Commands
from .inspection import Readings
from .link import LinkError

PATIENCE = 20.0
"""Seconds of trouble before it hands back."""
RESUMING = 6
"""Sound cycles in a row, before it takes over again."""
WATCHDOG = 60.0
"""Seconds without a change of the heartbeat, after which a plant is to take over."""


class CycleAssessment(NamedTuple):
    """One cycle's advice, and how far the readings behind it can be trusted."""

    advice: Advice
    sound: bool = False
    """Whether the advice is valid, and rests on a full set of good readings."""
    hand_back_at_once: bool = False
    """Whether to hand back with no patience."""
    send_heartbeat: bool = False
    """Whether to send the heartbeat. It pauses at the first doubt, so that a watchdog loses no time."""


def waiting(why: str) -> Advice:
    return Advice(False, "waiting", why)


class Authority:
    """Decides in each cycle whether to take over, to write, or to hand the plant back."""

    def __init__(self, commands: Commands, adviser: Adviser) -> None:
        self._commands, self._adviser = commands, adviser
        self._sound_cycles = RESUMING
        self._troubled_at = math.inf
        self.in_control = False
        self.hand_backs = 0
        self._lapsed = False
        """Whether it is in control only as far as it knows, as it has been away."""

    @property
    def takes_over(self) -> bool:
        """Whether it takes over if this cycle is sound too. That needs fresh advice for every point."""
        return self._lapsed or (not self.in_control and self._sound_cycles >= RESUMING)

    def lapse(self, seconds: float) -> None:
        """Take over afresh after a gap between cycles, in which the plant may have moved on."""
        self._commands.forget()
        self._lapsed = self.in_control
        if seconds >= WATCHDOG:
            self._adviser.handed_back()

    def act(self, now: float, assessment: CycleAssessment, readings: Readings) -> Advice:
        """Write the advice, wait or hand back. Gives the advice if followed, and else why not."""
        advice, sound = assessment.advice, assessment.sound
        if sound and (self._lapsed or not self.in_control):
            if obstacle := self._obstacle(readings):
                advice, sound = waiting(obstacle), False
            elif not self.takes_over:
                advice = waiting("It takes over once the readings have stayed sound.")
        patient = not assessment.hand_back_at_once and now - self._troubled_at < PATIENCE - 1e-3
        if advice.valid and (sound or (patient and self.in_control)):
            advice = self._written(advice, readings, assessment.send_heartbeat)
            sound &= advice.valid
        self._sound_cycles = self._sound_cycles + 1 if sound else 0
        self._troubled_at = math.inf if sound else min(self._troubled_at, now)
        keeps_control = self.in_control and (sound or patient)
        if not keeps_control and (undone := self.hand_back()):
            advice = advice._replace(message=f"{advice.message} {undone}")
        return advice

    def _obstacle(self, readings: Readings) -> str:
        if far := self._commands.out_of_reach(readings):
            return f"{' and '.join(far)} is outside the plant's limits, so a move would be a jump."
        try:
            self._commands.clear_the_way()
        except ColdloopError:
            return "An earlier command is still in force."
        return ""

    def _written(self, advice: Advice, readings: Readings, send_heartbeat: bool) -> Advice:
        """The plant must not be told to obey what its points held before, so a takeover writes all."""
        values = advice.values if advice.new or self._lapsed or not self.in_control else {}
        try:
            self._commands.write(
                values, readings, send_heartbeat=send_heartbeat, is_jump=advice.is_jump
            )
        except (LinkError, InputError) as error:
            if isinstance(error, InputError) and not (self.in_control or self.hand_backs):
                raise
            status = BAD_INPUT if isinstance(error, InputError) else "no_link"
            return Advice(False, status, f"{error}.")
        self.in_control = True
        self._lapsed = False
        return advice

    def hand_back(self) -> str:
        """Return the plant to its own controls.

        Gives a message about what is left undone. Each later call tries that again.
        """
        self._lapsed = False
        if self.in_control:
            self.in_control = False
            self.hand_backs += 1
            self._adviser.handed_back()
        try:
            # A fallback would upset the other program's control.
            self._commands.hand_back(with_fallback=not self._commands.heartbeat.is_contested)
        except ColdloopError as error:
            return f"It could not hand back {', '.join(sorted(self._commands.owed))}: {error}."
        return ""
