"""One cycle of `connect`: read, judge, and then write or hand back. It has no clock of its own."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..core.components.compressor import START_SPEED
from ..core.control.request import FIELDS
from ..core.errors import BAD_INPUT, ColdloopError, InputError
from ..core.plants.flows import FLOW_PCT
from ..core.plants.limits import SPEED, VALVE
from .advisers import SUPERHEAT, Advice, Mover, Setter, advisers_for, in_kg_s, in_pct
from .commands import Commands
from .frozen import FrozenSensors
from .inspection import Readings, check_commands, check_fit, check_with_model, read_all
from .link import Link, LinkError
from .points_file import ENABLE, HEARTBEAT, WRITABLE, PointsFile

PATIENCE = 20.0
"""Seconds of trouble before it hands back. A watchdog of 60 s has then tripped within 90 s."""
RESUMING = 6
"""Sound cycles in a row, before it takes over again."""
_LONGEST_CYCLE = 10.0  # s. The enable point and the heartbeat cannot wait for a longer period.
_USUAL = {SPEED, VALVE, SUPERHEAT}
_VITAL = {*FIELDS, *FLOW_PCT.values(), ENABLE}  # a meter may be lost, and control go on


class Report(NamedTuple):
    time: float
    status: str
    message: str
    in_control: bool
    readings: Readings
    advised: Mapping[str, float]
    """The last advice for each point, whether it was written or not."""


class _Verdict(NamedTuple):
    advice: Advice
    sound: bool = False
    at_once: bool = False
    """Whether to hand back with no patience."""


class Connection:
    def __init__(self, points: PointsFile, link: Link) -> None:
        self._points, self._link, self._advisers = points, link, advisers_for(points)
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
        # These two are the same in every mode, so that one log can go on through them all.
        self.read_names = [*points.read, *unread, *points.constants]
        self.advised_names = [
            n for n in WRITABLE if n in points.write.keys() - {HEARTBEAT} | _USUAL
        ]
        self._commands = Commands(link, points, self._bounds)
        self.frozen = FrozenSensors(self.plant, points.read)
        self.cycles_in_a_period = math.ceil(points.period_s / _LONGEST_CYCLE - 1e-9)
        self.cycle_s = points.period_s / self.cycles_in_a_period

        self.reached = self.in_control = False
        self._proven = False
        """Until one whole cycle has made sense, a refusal is the points file's fault."""
        self._sound_cycles, self._troubled_at = RESUMING, math.inf
        self._asked: dict[Mover | Setter, tuple[float, Advice]] = {}
        self._advised: dict[str, float] = {}
        self.hand_backs = 0

    @property
    def writes(self) -> int:
        return self._commands.count

    def warnings(self) -> list[str]:
        points = self._points
        found = [
            f"{name} is read back from where it is written, so a takeover may bump. Add it to [read]."
            for name in self._read_back
        ]
        if points.mode == "watch":
            return found
        if HEARTBEAT not in points.write:
            found.append(
                "There is no heartbeat under [write], so the plant cannot tell when coldloop is gone."
            )
        if ENABLE not in points.read:
            found.append(
                "There is no enable point under [read], so a defrost or an alarm takes no control away."
            )
        if points.device.protocol == "modbus" and not points.fallback:
            found.append(
                "There is no [fallback], so the last values stay when coldloop hands back."
            )
        if isinstance(self._advisers[0], Mover) and not self._read.keys() & {
            "superheat_k",
            "suction_temperature_c",
        }:
            found.append("There is no superheat under [read], so only the model keeps it up.")
        return found

    def cycle(self, now: float) -> Report:
        """Raises `InputError` only for a points file that does not fit the device."""
        readings: Readings = dict.fromkeys(self._read)
        try:
            verdict = self._judge(now, readings)
        except LinkError as error:
            verdict = _Verdict(Advice(False, "no_link", f"{error}."))
        except InputError as error:
            if not self._proven:
                raise
            verdict = _Verdict(Advice(False, BAD_INPUT, f"{str(error).rstrip('.')}."))
        advice = verdict.advice
        self._advised = self._advised | dict(advice.values) if advice.valid else {}
        if self._points.mode != "watch":
            advice = self._act(now, verdict, readings)
        for adviser in self._advisers if not self.in_control else ():
            adviser.not_written()
        return Report(now, advice.status, advice.message, self.in_control, readings, self._advised)

    def _judge(self, now: float, readings: Readings) -> _Verdict:
        """It fills in the readings as far as it gets."""
        points = self._points
        values, lost, impossible = read_all(self._link, self._read, self.plant)
        if impossible and not self._proven:
            raise InputError(". ".join(impossible))
        if not self.reached:
            self._inspect()
        readings |= in_pct(self.plant, values | dict(points.constants))
        speed = readings[SPEED]
        running = speed is not None and speed >= START_SPEED
        disabled = readings.get(ENABLE) == 0
        frozen = self.frozen.check(
            now, in_kg_s(self.plant, readings), running=running and not disabled
        )
        readings |= dict.fromkeys(frozen)

        if disabled or (speed is not None and not running):
            self._rest(now, readings)
            why = "The enable point is off." if disabled else "The compressor is off."
            return _Verdict(Advice(False, "disabled" if disabled else "off", why), at_once=True)
        if stuck := self._commands.stuck(now, readings):
            why = f"{' and '.join(stuck)} stays the same, and does not follow what is written."
            return _Verdict(Advice(False, "frozen", why), at_once=True)
        if frozen:
            for adviser in self._advisers:
                adviser.state = ""  # it has learnt from a wrong reading
            why = f"{' and '.join(frozen)} stays the same, while the model says that it has moved."
            return _Verdict(Advice(False, "frozen", why), at_once=True)
        if vital := [why for name, why in lost.items() if name in _VITAL]:
            return _Verdict(self._bridged(now, readings, f"{'. '.join(vital)}."))
        if not self._proven:
            check_commands(self._link, points, self._bounds)
            if points.mode != "watch":  # to watch is how one gets a log, to fit the model to
                check_with_model(points, readings, self.frozen.modelled)
        advice = self._advice(now, readings)
        self._proven = True
        return _Verdict(advice, sound=advice.valid)

    def _inspect(self) -> None:
        written = self._points.write.values()
        self._link.read(list(written))
        left = [
            each.name for each in (*self._points.read.values(), *written) if self._link.check(each)
        ]
        if self._points.mode != "watch":
            self._commands.owed.update(left)
        self.reached = True

    def _rest(self, now: float, readings: Readings) -> None:
        """To an adviser a defrost is a stop too: it keeps what it has learnt, and learns no more."""
        self._asked.clear()
        resting: Readings = {name: value for name, value in readings.items() if value is not None}
        for adviser in self._advisers:
            try:
                adviser.advise(resting | {SPEED: 0.0}, self.cycle_s)
            except InputError:
                adviser.state = ""

    def _bridged(self, now: float, readings: Readings, why: str) -> Advice:
        """The controller bridges a lost sensor for a while. Nothing stands in for the enable point."""
        if self.in_control and readings.get(ENABLE, 1) is not None:
            try:
                if (advice := self._advice(now, readings)).valid:
                    return advice._replace(status="degraded", message=why)
            except InputError:
                pass
        return Advice(False, "no_data", why)

    def _advice(self, now: float, readings: Readings) -> Advice:
        """The first adviser's, with any values of the second. One that has failed is asked at once."""
        found = []
        for adviser in self._advisers:
            then, last = self._asked.get(adviser, (now - adviser.period, None))
            if last and last.valid and now - then < adviser.period - self.cycle_s / 2:
                found.append(last._replace(values={}))
                continue
            found.append(adviser.advise(self._commands.applied(readings), now - then))
            self._asked[adviser] = now, found[-1]
        values = {name: v for each in reversed(found) for name, v in each.values.items()}
        return found[0]._replace(values=values)

    def _act(self, now: float, verdict: _Verdict, readings: Readings) -> Advice:
        advice, sound = verdict.advice, verdict.sound
        if sound and not self.in_control:
            if far := self._commands.out_of_reach(readings):
                why = (
                    f"{' and '.join(far)} is outside the plant's limits, so a move would be a jump."
                )
                advice, sound = Advice(False, "waiting", why), False
            elif self._sound_cycles < RESUMING:
                advice = Advice(
                    False, "waiting", "It takes over once the readings have stayed sound."
                )
        patient = sound or not (verdict.at_once or now - self._troubled_at >= PATIENCE - 1e-3)
        if advice.valid and patient and (self.in_control or sound):
            try:
                self._commands.write(advice.values, readings)
                self.in_control = True
            except (LinkError, InputError) as error:
                if isinstance(error, InputError) and not self._has_controlled:
                    raise
                status = BAD_INPUT if isinstance(error, InputError) else "no_link"
                advice, sound = Advice(False, status, f"{error}."), False
                self._advisers[0].not_written()
                self._asked = {n: (t, advice) for n, (t, _) in self._asked.items()}
                patient = now - self._troubled_at < PATIENCE - 1e-3
        self._sound_cycles = self._sound_cycles + 1 if sound else 0
        self._troubled_at = math.inf if sound else min(self._troubled_at, now)
        if not (patient and self.in_control) and (trouble := self.hand_back()):
            advice = advice._replace(message=f"{advice.message} {trouble}")
        return advice

    @property
    def _has_controlled(self) -> bool:
        return self.in_control or self.hand_backs > 0

    def hand_back(self) -> str:
        """Gives the words for what is left undone. Each later cycle tries that again."""
        if self.in_control:
            self.in_control, self.hand_backs = False, self.hand_backs + 1
            self._advisers[0].handed_back()
            self._commands.owed |= self._points.fallback.keys() & {*self._bounds, HEARTBEAT}
        try:
            self._commands.hand_back()
        except ColdloopError as error:
            return f"It could not hand back {', '.join(sorted(self._commands.owed))}: {error}."
        return ""
