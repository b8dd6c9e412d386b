"""One cycle of `connect`: read, judge, and then write or hand back. It is told the plant's time."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..core.control.request import DEFROSTING, RUNNING
from ..core.errors import BAD_INPUT, InputError
from ..core.plants.flows import FLOW_PCT
from ..core.plants.limits import SPEED, VALVE
from .advisers import (
    SUPERHEAT,
    Advice,
    Adviser,
    ThermostatAdviser,
    advisers_for,
    in_kg_s,
    in_pct,
    is_defrosting,
    is_running,
)
from .authority import WATCHDOG, Authority, CycleAssessment, waiting
from .commands import Commands, StaleReadingsError
from .frozen import FrozenSensors
from .heartbeat import CONTESTED, LONGEST_CYCLE
from .inspection import Inspector, Readings, check_commands, check_fit, check_with_model
from .link import Link, LinkError
from .notices import file_warnings, write_rates
from .planned_setpoint import PlannedSetpoint
from .point_names import ENABLE, HEARTBEAT, WRITABLE
from .points_file import PointsFile
from .reader import Reader
from .stopping import uptime

_STARTING = 300.0  # s after a stop, in which a plant may be far from any steady cycle
_UNSETTLED = 150.0  # s after a start of our own, before the readings are compared with the model's
_LAPSE = 10.0  # s between two cycles, or from reading to writing, in which a plant can move on
_LEAST_STALL = 0.5  # s of real time. With a fast clock, a cycle's own work would else be one.
_TRIES = 3  # at a cycle whose readings grow old, as they do if the process stalls in it
_USUAL = {SPEED, VALVE, SUPERHEAT}


class Report(NamedTuple):
    """What one cycle read and did, for the console, the log and the live view."""

    time: float
    status: str
    message: str
    in_control: bool
    readings: Readings
    advised: Mapping[str, float]
    """The last advice for each point, whether it was written or not."""


class Connection:
    """Runs the cycles of `connect` on one device, and keeps what they need between them."""

    def __init__(
        self,
        points: PointsFile,
        link: Link,
        clock: Callable[[], float] = uptime,
        setpoint: PlannedSetpoint | None = None,
        calendar: Callable[[], float] = time.time,
    ) -> None:
        """`clock` gives real seconds, by which a stall is seen. `calendar` gives the Unix time."""
        self.setpoint = setpoint or PlannedSetpoint(points, None, None)
        self._clock = clock
        self._read_at = -math.inf
        self._last_cycle = math.inf
        self.points = points
        self._link = link
        self._advisers = advisers_for(points)
        self.plant = self._advisers[0].plant
        self._bounds = {
            name: bounds
            for each in reversed(self._advisers)
            for name, bounds in each.bounds.items()
            if name in points.write
        }
        check_fit(points, self._bounds)
        known = {*points.read, *points.constants}
        known |= {pct for flow, pct in FLOW_PCT.items() if flow in known}
        unread = [n for n in (SPEED, VALVE, *FLOW_PCT.values()) if n in points.write.keys() - known]
        self._read_back = [name for name in unread if name in (*self._bounds, SPEED)]
        self._read = {**points.read, **{name: points.write[name] for name in self._read_back}}
        for name in self._read_back:
            if (point := points.write[name]).topic:
                raise InputError(f"{point} cannot be read back over MQTT: add it to [read]")
        self._reader = Reader(link, points, self._read, clock)
        # These two are the same in every mode, so that one log can go on through them all.
        self.read_names = [*points.read, *unread, *points.constants]
        self.advised_names = [
            n for n in WRITABLE if n in points.write.keys() - {HEARTBEAT} | _USUAL
        ]
        self._commands = Commands(
            link,
            points,
            self._bounds,
            self._readings_are_fresh,
            lambda: calendar() * points.clock_speed,
        )
        self.frozen = FrozenSensors(self.plant, points.read)
        self.cycles_in_a_period = math.ceil(points.period_s / LONGEST_CYCLE - 1e-9)
        self.cycle_s = points.period_s / self.cycles_in_a_period

        self.authority = Authority(self._commands, self._advisers[0])
        self.reached = False
        self._proven = False
        """Until one whole cycle has made sense, a refusal is the points file's fault."""
        self._rested_at = -math.inf
        """When the plant was last seen stopped, disabled or defrosting."""
        self._told_at = -math.inf
        """When the advisers last had a reading."""
        self._unwatched = False
        """Whether the plant may have had other inputs than ours since it was last read."""
        self._asked: dict[Adviser, tuple[float, Advice]] = {}
        self._advised: dict[str, float] = {}
        self._inspector = Inspector(link, points, self.plant)

    @property
    def writes(self) -> int:
        return self._commands.count

    def warnings(self) -> list[str]:
        """What is doubtful about the points file. More may follow once the device has answered."""
        meters = [f"{why}, so that reading is left out." for why in self._reader.failures]
        of_file = file_warnings(self.points, self._read_back, self._advisers[0])
        return [*of_file, *self._inspector.warnings, *meters]

    def write_rates(self) -> list[str]:
        """How often a supervisor will write each point."""
        return write_rates(self.points, self._advisers, self.cycle_s)

    def cycle(self, now: float) -> Report:
        """Read the plant, and then write to it or hand it back.

        Raises `InputError` only for a points file that does not fit the device.
        """
        for _ in range(_TRIES):
            try:
                return self._cycle(now)
            except StaleReadingsError:
                now += (self._clock() - self._read_at) * self.points.clock_speed
                self._advisers[0].not_written()
                self._asked.clear()
        why = f"The link is too slow: the readings are over {_LAPSE:g} s old before they are used."
        assessment = CycleAssessment(Advice(False, "no_link", why), hand_back_at_once=True)
        return self._acted(now, assessment, dict.fromkeys(self._read))

    def _readings_are_fresh(self) -> bool:
        return self._clock() - self._read_at < max(_LAPSE / self.points.clock_speed, _LEAST_STALL)

    def _cycle(self, now: float) -> Report:
        readings: Readings = dict.fromkeys(self._read)
        gap = now - self._last_cycle
        self._last_cycle = now
        self._read_at = self._clock()
        if gap >= max(_LAPSE, 1.5 * self.cycle_s):
            self.authority.lapse(gap)
            self._unwatched |= gap >= WATCHDOG
        try:
            assessment = self._assess(now, readings)
        except LinkError as error:
            assessment = CycleAssessment(Advice(False, "no_link", f"{error}."))
        except InputError as error:
            if not self._proven and now - self._rested_at > _STARTING:
                raise
            assessment = CycleAssessment(Advice(False, BAD_INPUT, f"{str(error).rstrip('.')}."))
        return self._acted(now, assessment, readings)

    def _acted(self, now: float, assessment: CycleAssessment, readings: Readings) -> Report:
        advice, authority = assessment.advice, self.authority
        if not advice.valid:
            self._advised = {}
        if self.points.mode != "watch":
            advice = authority.act(now, assessment, readings)
        was_written = authority.in_control and advice.valid
        if assessment.advice.valid and not was_written:
            for adviser in self._advisers:
                adviser.not_written()
        if authority.in_control and not advice.valid:  # so that the next cycle asks again
            self._asked = {each: (then, advice) for each, (then, _) in self._asked.items()}
        message = f"{advice.message} {self.setpoint.message}".strip()
        return Report(now, advice.status, message, authority.in_control, readings, self._advised)

    def _assess(self, now: float, readings: Readings) -> CycleAssessment:
        """Read the plant, check the readings and ask for advice. Fills `readings` as far as it gets."""
        points = self.points
        values, lost, impossible = self._reader.read(now, is_proven=self._proven)
        if impossible and not self._proven:
            raise InputError(". ".join(impossible))
        self._inspector.check_units(values)
        if not self.reached:
            left_over = self._inspector.check_written(self._bounds)
            self._commands.owed |= left_over
            self.reached = True
        readings |= in_pct(self.plant, values)
        readings |= self.setpoint.in_force(now, readings)
        if points.mode != "watch":
            self._commands.heartbeat.listen(now)
        if points.may_stop and now - self._told_at > WATCHDOG + self._advisers[0].period:
            # It may have missed a start. With no state the timers begin again, as does the estimator.
            self._advisers[0].state = ""
        if self._unwatched:  # no model can follow the plant through that time
            self._unwatched = False
            self.frozen.start_again()
            self._rest(now, readings)
        running, disabled = is_running(readings), readings.get(ENABLE) == 0
        defrosting = is_defrosting(readings)
        frozen = self.frozen.check(
            now,
            in_kg_s(self.plant, readings),
            running=bool(running) and not (disabled or defrosting or points.leaves_the_cycle_alone),
        )
        readings |= dict.fromkeys(frozen)

        advises_at_rest = points.may_stop or points.leaves_the_cycle_alone or defrosting
        if disabled or (running is False and not advises_at_rest):
            self._rest(now, readings)
            return self._at_rest(readings, disabled=disabled)
        if running is False:
            self._rested_at = now
        if self._commands.heartbeat.is_contested:
            return CycleAssessment(
                Advice(False, "overridden", f"{CONTESTED}."), hand_back_at_once=True
            )
        if defrosting:
            return self._in_defrost(now, readings)
        if points.may_stop:
            self._commands.note_any_ramp(now, readings)
        should_follow = self._commands.should_follow(now)
        if should_follow and (moved := self._commands.overridden(readings)):
            why = f"Something else has moved {' and '.join(moved)} far from what was written."
            return CycleAssessment(Advice(False, "overridden", why), hand_back_at_once=True)
        if should_follow and (stuck := self._commands.stuck(now, readings)):
            why = f"{' and '.join(stuck)} stays the same, and does not follow what is written."
            return CycleAssessment(Advice(False, "frozen", why), hand_back_at_once=True)
        if frozen:
            for adviser in self._advisers:
                adviser.state = ""  # it has learnt from a wrong reading
            why = f"{' and '.join(frozen)} stays the same, while the model says that it has moved."
            return CycleAssessment(Advice(False, "frozen", why), hand_back_at_once=True)
        if vital := [why for name, why in lost.items() if name in points.vital]:
            return CycleAssessment(self._bridged(now, readings, f"{'. '.join(vital)}."))
        is_unsettled = points.may_stop and now - self._rested_at < _UNSETTLED
        if not self._proven:
            check_commands(self._link, points, self._bounds)
            # To watch is how one gets a log, to fit the model to.
            if points.mode != "watch" and not is_unsettled:
                check_with_model(points, readings, self.frozen.modelled)
        advice = self._advice(now, readings)
        self._proven |= not is_unsettled
        doubted = self.frozen.in_doubt or self._commands.in_doubt(now)
        return CycleAssessment(advice, sound=advice.valid, send_heartbeat=not doubted)

    def _at_rest(self, readings: Readings, *, disabled: bool) -> CycleAssessment:
        """Setpoints stay in force over a stop. Moves do not, as the plant must make its own start."""
        if disabled:
            advice = Advice(False, "disabled", "The enable point is off.")
            return CycleAssessment(advice, hand_back_at_once=True)
        authority = self.authority
        if (
            self.points.mode == "supervise"
            and authority.in_control
            and not (authority.takes_over or self._commands.heartbeat.is_contested)
        ):
            advice = Advice(
                True, "off", "The compressor is off, and the setpoints stay.", new=False
            )
            if isinstance(thermostat := self._advisers[-1], ThermostatAdviser):
                held = self._within_budget(thermostat, thermostat.advise(readings, self.cycle_s))
                advice = advice._replace(values=held.values, new=held.new)
            return CycleAssessment(advice, sound=True, send_heartbeat=True)
        return CycleAssessment(
            Advice(False, "off", "The compressor is off."), hand_back_at_once=True
        )

    def _in_defrost(self, now: float, readings: Readings) -> CycleAssessment:
        """The plant's own sequence has the actuators, so none is checked. No takeover begins."""
        self._commands.forget()
        self._asked.clear()
        self._rested_at = now
        advice = self._advice(now, readings)
        has_control = self.authority.in_control and not self.authority.takes_over
        if self.points.mode != "watch" and not has_control:
            return CycleAssessment(advice._replace(valid=False), hand_back_at_once=True)
        return CycleAssessment(advice, sound=advice.valid, send_heartbeat=True)

    def _rest(self, now: float, readings: Readings) -> None:
        """To an adviser a disabled plant stands too: it keeps what it has learnt, and learns no more."""
        self._asked.clear()
        self._rested_at = self._told_at = now
        resting: Readings = {name: value for name, value in readings.items() if value is not None}
        for adviser in self._advisers:
            try:
                adviser.rest(resting, self.cycle_s)
            except InputError:
                adviser.state = ""

    def _bridged(self, now: float, readings: Readings, why: str) -> Advice:
        """The controller bridges a lost sensor for a while. Nothing stands in for the plant's states."""
        are_known = all(readings.get(name, 0) is not None for name in (ENABLE, DEFROSTING))
        if self.authority.in_control and are_known:
            try:
                if (advice := self._advice(now, readings)).valid:
                    return advice._replace(status="degraded", message=why)
            except InputError:
                pass
        return Advice(False, "no_data", why)

    def _advice(self, now: float, readings: Readings) -> Advice:
        """The first adviser's, with the values of all."""
        found = []
        afresh = self.authority.takes_over and self.points.mode != "watch"
        for adviser in self._advisers:
            never_asked = max(now - adviser.period, self._told_at), None
            then, last = self._asked.get(adviser, never_asked)
            if (
                last
                and last.valid
                and not afresh
                and now - then < adviser.period - self.cycle_s / 2
            ):
                found.append(last._replace(new=False))
                continue
            applied = self._commands.applied(readings) | {RUNNING: is_running(readings)}
            found.append(self._within_budget(adviser, adviser.advise(applied, now - then)))
            self._asked[adviser] = now, found[-1]
        self._told_at = now
        for each in reversed(found):
            if each.new and each.valid:
                self._advised = {**self._advised, **each.values}
        if refused := next((each for each in found if each.status == "waiting"), None):
            return refused
        is_new = any(each.new for each in found)
        due = [each for each in found if each.new or not is_new or afresh]
        values = {name: value for each in reversed(due) for name, value in each.values.items()}
        return found[0]._replace(values=values, new=is_new)

    def _within_budget(self, adviser: Adviser, advice: Advice) -> Advice:
        """A change that a persistent point may not have yet is proposed again later.

        Nothing is taken over without it, and a superheat that must rise cannot wait.
        """
        takes_over = self.authority.takes_over or not self.authority.in_control
        if not (advice.valid and (advice.new or takes_over)):
            return advice
        if not (wait := self._commands.wait_to_write(advice.values)):
            return advice
        adviser.not_written()
        why = f"To spare a persistent point, its next write waits for {wait / 60:.0f} minutes."
        if not self.authority.in_control or self._commands.raises(SUPERHEAT, advice.values):
            return waiting(why)
        return advice._replace(message=why, values={}, new=False)
