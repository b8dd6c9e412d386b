"""What to write: the controller's moves, the supervisor's setpoints, or a thermostat's."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..core.components.compressor import START_SPEED
from ..core.control import request as step
from ..core.control.control_law import largest_moves
from ..core.control.controller import Controller
from ..core.control.measurements import tracked
from ..core.control.plausibility import check_readings
from ..core.errors import InputError
from ..core.optimisation.demand import DEMANDS, DUTY_OF
from ..core.plants.dew_points import DEW_POINTS, PIPES
from ..core.plants.flows import FLOW_PCT, free_flows, from_percent, full_flow
from ..core.plants.frost import DEFROST, coil_of
from ..core.plants.limits import FAN, FLOWS, MANIPULATED, SPEED, VALVE
from ..core.plants.load import LOAD
from ..core.plants.plant import Plant, duty_of, has_fixed_speed, require_use_for_control, with_duty
from ..core.plants.stages import STAGE, flow_steps, is_staged, is_thermostatic, moved_inputs
from ..core.supervision import request as supervision
from ..core.supervision.decision import superheat_limits
from ..core.supervision.supervisor import supervise
from .inspection import Bounds, Readings
from .point_names import RUN, SETPOINTS, SWITCHES
from .points_file import PointsFile

SUPERHEAT, CONDENSING, EVAPORATING = SETPOINTS
_ROUND_OFF = 1 + 1e-9
_LONGEST_PERIOD = 60.0  # s between two moves
_MOST_SUPERHEAT = 50.0  # K, the highest superheat setpoint that a register must be able to hold
_WIDEST_SHIFT = 5.0  # K from the fixed setpoint, for a thermostat's register likewise
_LEAST_SHIFT = 0.2  # K, for which a thermostat's setpoint is written again
_LEAST_PERSISTENT_SHIFT = 0.5  # K, likewise, where each write is counted
_STAND_INS = PIPES | FLOW_PCT | {pressure: dew for dew, pressure in DEW_POINTS.items()}
_WIDEST_APPROACH = 25.0  # K from the secondary inlet, for a dew point's register likewise


class Advice(NamedTuple):
    """The values that an adviser would write, or the reason why it has none."""

    valid: bool
    status: str
    message: str
    values: Mapping[str, float] = {}
    """For every point that its adviser writes, but for those that a defrost has taken over."""
    new: bool = True
    """False if they only say what is in force."""
    is_jump: bool = False
    """Whether they may go past the limits on one move: to start, to stop, or to dry the evaporator."""


def demand_in(names: Collection[str]) -> str:
    """The one of DEMANDS, or the load's temperature, that has a setpoint among these."""
    demands = (*DEMANDS, LOAD)
    found = [name for name in demands if f"setpoint_{name}" in names]
    if len(found) != 1:
        keys = ", ".join(f"setpoint_{name}" for name in demands)
        raise InputError(f"[read] has {len(found)} demands: expected exactly one of {keys}")
    return found[0]


def is_running(readings: Readings) -> bool | None:
    """By the compressor's own point, or else by the stage or the speed. None if none gave a value."""
    for name in (step.RUNNING, STAGE):
        if (running := readings.get(name)) is not None:
            return running != 0
    speed = readings.get(SPEED)
    return None if speed is None else speed >= START_SPEED


def is_defrosting(readings: Readings) -> bool | None:
    """None if no point says."""
    value = readings.get(step.DEFROSTING)
    return None if value is None else value != 0


def in_kg_s(plant: Plant, values: Readings) -> Readings:
    """The readings, with each flow that is given in % also in kg/s."""
    flows = {name: values[pct] for name, pct in FLOW_PCT.items() if pct in values}
    return values | {n: v and from_percent(plant, n, v) for n, v in flows.items()}


def in_pct(plant: Plant, values: Readings) -> Readings:
    """The readings, with each flow that is given in kg/s also in %."""
    flows = {name: values[name] for name in FLOW_PCT if name in values}
    return values | {FLOW_PCT[n]: v and 100 * v / full_flow(plant, n) for n, v in flows.items()}


def _require(section: str, names: Collection[str], *needed: str) -> None:
    for name in needed:
        if name not in names and _STAND_INS.get(name) not in names:
            raise InputError(f"[{section}] {name} is missing, and this mode needs it")


def _only_free(plant: Plant, flows: Collection[str]) -> Plant:
    """A flow that cannot be written is a condition like any other."""
    held = FLOW_PCT.keys() - {*flows}
    steps = {f"{FLOWS[name]}.flow_steps_pct": None for name in held}
    return plant.changed(steps | {f"limits.{name}": None for name in held})


def _flow_bounds(plant: Plant, flows: Collection[str], move: float = math.inf) -> dict[str, Bounds]:
    """A fan in steps goes to any of them at once."""
    found = {}
    for name, (low, high) in free_flows(plant).items():
        if name in flows and (full := full_flow(plant, name)):
            ends = 100 * low / full, 100 * high / full
            found[FLOW_PCT[name]] = Bounds(ends, math.inf if name in flow_steps(plant) else move)
    return found


def _stage_if_any(plant: Plant) -> list[str]:
    return [STAGE] if is_staged(plant) else []


def _free(points: PointsFile, plant: Plant) -> list[str]:
    by_outlet = demand_in({*points.read, *points.constants, *points.write}) != duty_of(plant).heat
    return list(free_flows(plant, by_outlet=by_outlet))


def _check_defrost(points: PointsFile) -> None:
    if step.DEFROSTING not in points.read:
        raise InputError(
            f"[write] {DEFROST} needs a point under [read] that shows whether the plant defrosts: "
            f"add {step.DEFROSTING}"
        )
    if points.plant.frost is None:
        raise InputError(f"[write] {DEFROST} needs a [frost] in the plant's file: add one")


def _check_writes_for_control(points: PointsFile, plant: Plant) -> None:
    moved = [name for name in moved_inputs(plant) if name != SPEED or not has_fixed_speed(plant)]
    _require("write", points.write, *reversed(moved))
    if not moved or STAGE in points.write:
        _require("write", points.write, RUN)
    if points.may_stop:
        _require("write", points.write, *_stage_if_any(plant))
    if points.may_stop and not points.read.keys() & {step.RUNNING, STAGE, SPEED}:
        raise InputError(
            f"[write] {RUN} needs a point under [read] that shows whether the compressor "
            f"runs: add {step.RUNNING} or {SPEED}"
        )
    if DEFROST in points.write:
        _check_defrost(points)
    if points.period_s > _LONGEST_PERIOD:
        raise InputError(
            f"period_s = {points.period_s:g} is not allowed for control: expected at most "
            f"{_LONGEST_PERIOD:g}"
        )


class ControlAdviser:
    """Advises the actuators' moves as `/pnmpc-step` does, and keeps the controller's state."""

    def __init__(self, points: PointsFile, plant: Plant) -> None:
        known = {*points.read, *points.constants, *points.write}
        flows = [name for name in _free(points, plant) if FLOW_PCT[name] in points.write]
        _require("read", known, *tracked(duty_of(plant)), *moved_inputs(plant))
        _require("read", points.read, *_stage_if_any(plant))
        if points.mode == "control":
            _check_writes_for_control(points, plant)
        self.plant = _only_free(plant, flows)
        self.period = min(points.period_s, _LONGEST_PERIOD)
        moves = dict(zip(MANIPULATED, largest_moves(plant).tolist(), strict=True))
        self.bounds = {n: Bounds(getattr(plant.limits, n), moves[n]) for n in moved_inputs(plant)}
        self.bounds |= {name: Bounds((0, plant.compressor.count)) for name in _stage_if_any(plant)}
        self.bounds |= _flow_bounds(plant, flows, plant.control.max_flow_step_pct)
        self.bounds |= {name: Bounds((0, 1)) for name in SWITCHES if name in points.write}
        self._may_stop = points.may_stop
        self._controller = Controller(self.plant)
        self.state = ""

    def advise(self, readings: Readings, elapsed: float) -> Advice:
        """Run one control step on the readings, `elapsed` seconds after the last."""
        fields = {n: v for n, v in in_kg_s(self.plant, readings).items() if n in step.NUMBERS}
        running = is_running(readings) if self._may_stop else None
        defrosting = is_defrosting(readings)
        move = self._controller.step(
            **fields, running=running, defrosting=defrosting, elapsed_s=elapsed, state=self.state
        )
        self.state = move.state
        values = {name: float(getattr(move, name)) for name in self.bounds}
        # A reversed defrost may stop and start the compressor by itself, which `run` must not hinder.
        may_stop_now = self._may_stop and coil_of(self.plant).kind != "reverse"
        if defrosting and (move.run or not may_stop_now):
            only_defrost = {name: value for name, value in values.items() if name == DEFROST}
            return Advice(move.valid, move.status, move.message, only_defrost)
        is_jump = self._may_stop and any(
            abs(values[name] - (fields[name] or 0.0)) > self.bounds[name].move * _ROUND_OFF
            for name in moved_inputs(self.plant)
        )
        return Advice(move.valid, move.status, move.message, values, is_jump=is_jump)

    def rest(self, readings: Readings, elapsed: float) -> None:
        """Keep what has been learnt, and learn no more. The timers go on following the compressor."""
        self.advise({**readings, step.RUNNING: is_running(readings), SPEED: 0.0}, elapsed)

    def not_written(self) -> None:
        """Do nothing about an unwritten move, as each move starts from what the plant has."""

    def handed_back(self) -> None:
        """Keep the state, so as to follow the plant and take over again without a bump."""


class SetpointAdviser:
    """Advises local controllers' setpoints as `/supervise` does, and keeps its state."""

    def __init__(self, points: PointsFile, plant: Plant) -> None:
        known = {*points.read, *points.constants, *points.write}
        free = _free(points, plant)
        by_head = [FAN] if CONDENSING in points.write and FAN in free else []
        by_flow = [n for n in free if FLOW_PCT[n] in points.write and n not in by_head]
        _require("read", known, *tracked(duty_of(plant)), "superheat_k", SPEED)
        _require("read", {*points.read, *points.constants}, *by_head)
        _require("read", points.read, *_stage_if_any(plant))
        if points.mode == "supervise" and not is_thermostatic(plant):
            _require("write", points.write, SUPERHEAT)
        elif points.mode == "supervise" and not by_flow:
            _require("write", points.write, CONDENSING)
        self.plant = _only_free(plant, by_head + by_flow)
        self.period = max(points.period_s, supervision.USUAL_ELAPSED)
        low, high = superheat_limits(plant)
        given = plant.conditions
        hot, cold = given.condenser_secondary_in_c, given.evaporator_secondary_in_c
        self.bounds: dict[str, Bounds] = {}
        if not is_thermostatic(plant):
            self.bounds[SUPERHEAT] = Bounds((low, min(high, _MOST_SUPERHEAT)))
        self.bounds |= _flow_bounds(plant, by_flow)
        # A counter's mean comes too late to judge a change by.
        self._fields = supervision.FIELDS.keys() - {
            n for n, p in points.read.items() if p.is_counter
        }
        if by_head:
            self.bounds[CONDENSING] = Bounds((hot, hot + _WIDEST_APPROACH))
        if EVAPORATING in points.write:
            self.bounds[EVAPORATING] = Bounds((cold - _WIDEST_APPROACH, cold))
        self.state = self._before = ""

    def advise(self, readings: Readings, elapsed: float) -> Advice:
        """Ask the supervisor for setpoints, `elapsed` seconds after the last time."""
        fields = {n: v for n, v in in_kg_s(self.plant, readings).items() if n in self._fields}
        fields[step.DEFROSTING] = is_defrosting(readings)
        if fields[SPEED] and fields.get(STAGE) != 0 and not fields[step.DEFROSTING]:
            # The supervisor would only say no_data, and a wrong file must be refused.
            sensed = {n: v for n, v in fields.items() if n in step.NUMBERS} | {VALVE: 50.0}
            request = step.parse_request(self.plant, sensed, self.plant.conditions)
            check_readings(self.plant, request.readings, request.conditions)
        reply = supervise(self.plant, **fields, elapsed_s=elapsed, state=self.state)
        self._before = self.state if reply.changed else reply.state
        self.state = reply.state
        values = {name: getattr(reply, name) for name in self.bounds}
        return Advice(reply.valid, reply.status, reply.message, values, reply.changed)

    def rest(self, readings: Readings, elapsed: float) -> None:
        """Keep what has been learnt, and learn no more."""
        self.advise({**readings, SPEED: 0.0}, elapsed)

    def not_written(self) -> None:
        """Forget an unwritten change, so that it is proposed again and is not judged."""
        self.state = self._before

    def handed_back(self) -> None:
        """Forget the state, as the plant has its own setpoints again."""
        self.state = self._before = ""


class ThermostatAdviser:
    """Passes the load's setpoint on to the plant's own thermostat, if the file has a point for that."""

    def __init__(self, points: PointsFile, plant: Plant) -> None:
        self.plant, self.period, self.state = plant, points.period_s, ""
        self.bounds: dict[str, Bounds] = {}
        if (fixed := points.fallback.get(step.LOAD_SETPOINT)) is not None:
            self.bounds[step.LOAD_SETPOINT] = Bounds((fixed - _WIDEST_SHIFT, fixed + _WIDEST_SHIFT))
        point = points.write.get(step.LOAD_SETPOINT)
        self.least_shift = (
            _LEAST_PERSISTENT_SHIFT if point and point.is_persistent else _LEAST_SHIFT
        )
        self._fixed, self._last = fixed, math.inf

    def advise(self, readings: Readings, elapsed: float) -> Advice:
        wanted = readings.get(step.LOAD_SETPOINT)
        if wanted is None or not self.bounds:
            return Advice(True, "ok", "The meters are read.", new=False)
        is_new = abs(wanted - self._last) >= self.least_shift or wanted == self._fixed != self._last
        if is_new:
            self._last = wanted
        message = "The plant's own thermostat holds the load."
        return Advice(True, "ok", message, {step.LOAD_SETPOINT: self._last}, is_new)

    def rest(self, readings: Readings, elapsed: float) -> None:
        """A thermostat's setpoint counts whether the compressor runs or not."""

    def not_written(self) -> None:
        self._last = math.inf

    def handed_back(self) -> None:
        self._last = math.inf


Adviser = ControlAdviser | SetpointAdviser | ThermostatAdviser


def advisers_for(points: PointsFile) -> list[Adviser]:
    """The advisers that a points file needs. The first gives the status."""
    if points.leaves_the_cycle_alone:
        if points.mode == "supervise":
            _require("write", points.write, step.LOAD_SETPOINT)
        return [ThermostatAdviser(points, points.plant)]
    advisers = _cycle_advisers(points)
    if step.LOAD_SETPOINT in points.write and points.mode != "control":
        advisers.append(ThermostatAdviser(points, advisers[0].plant))
    return advisers


def _cycle_advisers(points: PointsFile) -> list[Adviser]:
    """One for a mode that writes. To watch, one for each kind of point under [write]."""
    known = {*points.read, *points.constants, *points.write}
    plant, demand = points.plant, demand_in(known)
    require_use_for_control(plant)
    if demand == LOAD:
        _require("read", points.read, LOAD)
    else:
        plant = with_duty(plant, DUTY_OF[demand])
    if points.mode == "control":
        return [ControlAdviser(points, plant)]
    if points.mode == "supervise":
        return [SetpointAdviser(points, plant)]
    has_setpoints = SUPERHEAT in points.write or VALVE not in known
    has_moves = VALVE in points.write or (is_thermostatic(plant) and RUN in points.write)
    advisers: list[Adviser] = []
    if has_moves or not has_setpoints:
        advisers.append(ControlAdviser(points, plant))
    if has_setpoints:
        advisers.append(SetpointAdviser(points, plant))
    return advisers
