"""One control step from end to end, with a safe answer for whatever goes wrong in it."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, assert_never, get_args

import numpy as np

from ..errors import InputError, NoSolutionError, one_of
from ..numerics.symbolic import Array, clamp
from ..optimisation.bounds import input_bounds
from ..optimisation.demand import require_flows
from ..plants.duty import DUTIES
from ..plants.flows import in_percent, limited_flows
from ..plants.limits import FLOWS, MANIPULATED, VALVE_AT
from ..plants.plant import Plant, duty_of, require_use_for_control, with_duty
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import at_stage, is_staged, is_thermostatic, stages_of, switches
from .baselines.fbff import FeedbackFeedforward
from .baselines.pi import ProportionalIntegral
from .control_law import SOLVER_FAILURES, ControlLaw, Proposal, largest_moves, part_of_a_move
from .frost import FrostEvidence
from .measurements import MEASURED, measured
from .plausibility import (
    broken_protection,
    check_readings,
    frost_in,
    hot_discharge_in,
    ice_in,
)
from .pnmpc.law import Pnmpc
from .request import FIELDS, Move, Request, Status, duty_asked, parse_request
from .safety.flooding import DRYING
from .sequencing.operation import (
    SECTIONS,
    Operation,
    asks_for_defrost,
    holds_for_defrost,
    operate,
    weighed,
    with_best_setting,
)
from .sequencing.sequencer import Phase
from .sequencing.stager import Staging, inputs_for_stage
from .sequencing.starting import FILLING, start_inputs, with_any_start
from .state.format import ControllerState, StateFormat
from .state.quantisation import DITHERS
from .state.sealing import UnusableStateError, given_state
from .state.sections import Section
from .thermostatic import Thermostatic

Kind = Literal["pnmpc", "fbff", "pi"]

BRIDGE_TIME = 60.0  # s for which a lost sensor is bridged
_OUTSIDE = "The applied inputs were outside their limits, so the move goes to those."
_STARTING = "The compressor should start, at its lowest speed and with this opening."
_NOT_STOPPED = "It has not stopped, so the valve is kept open."
_FILLING = "While the evaporator fills after a start, the speed is held and the valve only closes."
_STAGING = "The stage changes, so that {} should run, with these inputs."
_DEFROST_DUE = "A defrost is due."
_STALE_TIME = 600.0  # s without a call, after which the inputs in between are anyone's guess


class _Call(NamedTuple):
    request: Request
    memory: ControllerState | None
    restart: str
    """Completes 'The state ...', if one was given that cannot be used."""
    sections: Mapping[Section, Array]


class _Sensors(NamedTuple):
    ever_read: list[bool]
    """Whether each of MEASURED has ever given a value."""
    lost: list[str]
    """The sensors and conditions that gave a value once, and give none now."""
    blind_time: float
    """For how long that has been so."""


class _Answer(NamedTuple):
    inputs: list[float]
    memory: ControllerState | None
    status: Status
    message: str
    flows: Mapping[str, float] = {}
    run: bool | None = None
    """None where no sequencer has decided it."""
    defrost: bool = False
    frost: FrostEvidence | None = None
    stage: int | None = None
    """Likewise, where no stager has."""


class Controller:
    """A controller for one plant. It keeps nothing between steps, so threads may share it.

    `kind` is "pnmpc", or a baseline: "fbff", the paper's feedback plus feedforward, whose 2×3
    `projection` picks what it controls; or "pi", two PI loops, of which one holds `superheat_k`.
    """

    def __init__(
        self,
        plant: PlantLike = DEFAULT_PLANT,
        kind: Kind = "pnmpc",
        *,
        projection: Sequence[Sequence[float]] | None = None,
        superheat_k: float | None = None,
    ) -> None:
        self._whole = load_plant(plant)
        self._plant = at_stage(self._whole, max(stages_of(self._whole)))
        """As the law sees it: with the compressors that run, and with any stepped fans held."""
        self._settings: dict[str, Any] = {
            "kind": kind,
            "projection": projection,
            "superheat_k": superheat_k,
        }
        one_of("kind", kind, get_args(Kind))
        for name, value, owner in (
            ("projection", projection, "fbff"),
            ("superheat_k", superheat_k, "pi"),
        ):
            if value is not None and kind != owner:
                raise InputError(f"{name} is a setting of the kind {owner!r}, not of {kind!r}")
        self._lowest, self._highest = (each.tolist() for each in input_bounds(self._plant.limits))
        self._largest_moves = largest_moves(self._plant).tolist()
        if is_thermostatic(self._plant):
            self._lowest[VALVE_AT] = self._highest[VALVE_AT] = 0.0
        self._law = self._new_law()
        self._states = StateFormat(
            self._plant, kind, self._law.quantisers, self._law.upgrade, (*SECTIONS, FILLING, DRYING)
        )

    def _new_law(self) -> ControlLaw:
        kind: Kind = self._settings["kind"]
        if is_thermostatic(self._plant):
            return Thermostatic(self._plant)
        if kind == "fbff":
            return FeedbackFeedforward(self._plant, self._settings["projection"])
        if kind == "pi":
            return ProportionalIntegral(self._plant, self._settings["superheat_k"])
        if kind == "pnmpc":
            return Pnmpc(self._plant)
        assert_never(kind)

    @cached_property
    def _at_each_stage(self) -> dict[int, "Controller"]:
        """They share one format of `state`, so what the law has learnt outlasts a change of stage."""
        found = {stage: copy(self) for stage in stages_of(self._whole)}
        for stage, controller in found.items():
            controller._plant = at_stage(self._whole, stage)
            controller._law = controller._new_law()
        return found

    def __copy__(self) -> "Controller":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._settings), (self._whole,)

    def step(self, *, state: str | None = "", **fields: float | bool | None) -> Move:
        """The next move. The keywords are the keys of `/pnmpc-step`; `state` is the last move's."""
        started = time.perf_counter()
        require_use_for_control(self._plant)
        own = self._for(fields)
        call = own._read(state, fields)
        request = call.request
        is_sequenced = (request.running, request.defrosting, request.load) != (None, None, None)
        if switches(self._whole):
            answer = own._at_each_stage[request.stage or 1]._sequenced_answer(call)
        else:
            answer = own._sequenced_answer(call) if is_sequenced else own._answer(call)
        return own._move(request, answer, started)

    def _for(self, fields: Mapping[str, Any]) -> "Controller":
        """A request's setpoint chooses between cooling and heating."""
        own = duty_of(self._plant)
        return self if duty_asked(fields, own) == own else self._for_other_duty

    @cached_property
    def _for_other_duty(self) -> "Controller":
        (other,) = set(DUTIES.values()) - {duty_of(self._plant)}
        return Controller(with_duty(self._whole, other), **self._settings)

    def _read(self, state: Any, fields: Mapping[str, Any]) -> _Call:
        memory, restart = None, ""
        if text := given_state(state):
            try:
                memory = self._states.decode(text)
            except UnusableStateError as error:
                restart = str(error)
        request = parse_request(self._whole, fields, memory.conditions if memory else None)
        sections = memory.sections if memory else {}
        law_memory = memory._replace(sections={}) if memory and memory.law_has_run else None
        return _Call(request, law_memory, restart, sections)

    def _move(self, request: Request, answer: _Answer, started: float) -> Move:
        memory = answer.memory
        flows = {name: answer.flows.get(name, getattr(request.conditions, name)) for name in FLOWS}
        run = request.wants_heat if answer.run is None else answer.run
        stage = request.stage if is_staged(self._whole) else None
        return Move(
            **dict(zip(MANIPULATED, answer.inputs, strict=True)),
            **flows,
            **in_percent(self._plant, flows),
            valid=answer.status not in ("no_data", "failed"),
            status=answer.status,
            message=answer.message,
            state=self._states.encode(memory) if memory else "",
            run=run,
            compressors_running=next(n for n in (answer.stage, stage, int(run)) if n is not None),
            defrost=answer.defrost,
            charge_kg=self._law.charge(memory.law_state if memory and memory.law_has_run else None),
            solve_ms=1e3 * (time.perf_counter() - started),
        )

    def _within(self, inputs: Iterable[float]) -> list[float]:
        return list(map(clamp, inputs, self._lowest, self._highest))

    def _held(
        self, request: Request, memory: ControllerState | None, status: Status, reason: str
    ) -> _Answer:
        inputs = list(request.applied)
        if request.is_turning:
            inputs = self._within(inputs)
        return _Answer(inputs, memory, status, f"The inputs are held, because {reason}.")

    def _sequenced_answer(self, call: _Call) -> _Answer:
        """The sequencer says whether the plant runs, and the law is asked only while it does."""
        operation = operate(self._whole, call.request, call.sections)
        if self._settings["kind"] == "pnmpc":  # a baseline leaves the fans alone
            operation = with_best_setting(self._whole, operation)
        call, request = call._replace(request=operation.request), operation.request
        staging, should_run = operation.staging, operation.sequence.phase.should_run
        if request.defrosting:
            answer = self._in_defrost(call, operation)
        elif staging and staging.is_changing and should_run and request.is_turning:
            inputs = self._within(inputs_for_stage(self._plant, staging, request))
            answer = _Answer(inputs, _stopped(call.memory), "ok", _STAGING.format(staging.wanted))
            operation = operation._replace(staging=staging.with_valve_set())
        else:
            answer = self._in_phase(call, operation)
        run = should_run if answer.run is None else answer.run
        if call.restart and request.running is not None and answer.status in ("ok", "off"):
            lost = f"The state {call.restart}, so the timers began again."
            answer = answer._replace(status="restarted", message=f"{lost} {answer.message}")
        operation = weighed(self._plant, operation, answer.frost)
        defrost = asks_for_defrost(self._plant, operation)
        if defrost and not request.defrosting:
            answer = answer._replace(message=_sentences(answer.message, _DEFROST_DUE))
        memory = self._with_sections(request, answer.memory, operation.sections)
        if staging:
            answer = _with_setting(self._whole, answer, staging, request, run=run)
        return answer._replace(memory=memory, run=run, defrost=defrost)

    def _in_defrost(self, call: _Call, operation: Operation) -> _Answer:
        request, at_rest = call.request, _stopped(call.memory)
        if holds_for_defrost(self._plant, operation):
            inputs, run = list(request.applied), request.is_running
        else:
            inputs, run = [0.0] * len(MANIPULATED), False
        return _Answer(inputs, at_rest, "off", operation.message, run=run)

    def _in_phase(self, call: _Call, operation: Operation) -> _Answer:
        request, at_rest, phase = call.request, _stopped(call.memory), operation.sequence.phase
        if request.running is None or (phase is Phase.RUNNING and request.is_turning):
            return self._answer(call)
        if not (phase.should_run or operation.stop_is_ignored):
            is_trip = phase is Phase.STOPPING and operation.sequence.has_tripped
            status: Status = "saturated" if is_trip else "off"
            return _Answer([0.0] * len(MANIPULATED), at_rest, status, operation.message)
        try:
            return self._at_lowest_speed(operation, at_rest)
        except NoSolutionError as error:
            held = self._held(request, at_rest, "failed", str(error))
            return held._replace(run=phase.should_run and request.running)

    def _at_lowest_speed(self, operation: Operation, memory: ControllerState | None) -> _Answer:
        """For a start. A compressor that will not stop gets that opening too, or it would pump down."""
        start = start_inputs(self._plant, operation.request)
        if operation.stop_is_ignored:
            message = _sentences(operation.message, _NOT_STOPPED)
            return _Answer(
                [0.0, self._within(start.inputs)[VALVE_AT]], memory, "saturated", message
            )
        status: Status = "saturated" if operation.harm else "ok"
        message = _sentences(_STARTING, operation.harm)
        return _Answer(self._within(start.inputs), memory, status, message, start.flows)

    def _with_sections(
        self, request: Request, memory: ControllerState | None, sections: Mapping[Section, Array]
    ) -> ControllerState:
        if memory is None:  # the law has not run
            blank = np.zeros(len(self._law.quantisers))
            memory = ControllerState(blank, request.conditions, [False] * len(MEASURED))
        return memory._replace(sections={**memory.sections, **sections})

    def _answer(self, call: _Call) -> _Answer:
        plant, request, memory = self._plant, call.request, call.memory
        applied = list(request.applied)
        if not request.is_turning:
            return _Answer(
                applied, _stopped(memory), "off", "The compressor is off, and stays off."
            )
        self._check(request, is_first=memory is None)
        if any(now < lowest / 2 for now, lowest in zip(applied, self._lowest, strict=True)):
            # No running model fits a shut valve, so to the estimator this is a stop.
            return _Answer(self._within(applied), _stopped(memory), "saturated", _OUTSIDE)

        request = with_any_start(plant, request, memory, call.sections)
        request = request._replace(drying_time=DRYING.left(call.sections, request.elapsed))
        try:
            proposal = self._propose(request, memory)
        except SOLVER_FAILURES as error:
            return self._held(request, _stopped(memory), "failed", str(error))
        sensors = _sensors(request, memory)
        memory = ControllerState(
            proposal.law_state,
            request.conditions,
            sensors.ever_read,
            sensors.blind_time,
            dither_index=_next_dither(memory),
            sections=FILLING.at(request.filling_time) | DRYING.at(proposal.flooding.drying_time),
        )
        if sensors.blind_time > BRIDGE_TIME:
            reason = f"{', '.join(sensors.lost)} gave no value for more than {BRIDGE_TIME:g} s"
            return self._held(request, memory, "no_data", reason)

        status, message = self._status(call._replace(request=request), proposal, sensors.lost)
        ice = ice_in(plant, request.readings, proposal.aimed_at)
        if (ice or proposal.flooding.alarm) and status == "ok":
            status, message = "saturated", ""
        hot = hot_discharge_in(plant, request.readings, proposal.aimed_at)
        message = _sentences(proposal.flooding.alarm, message, ice, hot)
        inputs, frost = self._limited(request, proposal), proposal.frost
        return _Answer(inputs, memory, status, message, proposal.flows, frost=frost)

    def _check(self, request: Request, *, is_first: bool) -> None:
        require_flows(request.conditions)
        check_readings(self._plant, request.readings, request.conditions)
        if is_first:
            for name in self._law.needs:
                if name not in request.readings:
                    raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")

    def _propose(self, request: Request, memory: ControllerState | None) -> Proposal:
        was_stopped = memory is not None and memory.stopped
        stale = was_stopped or request.elapsed > _STALE_TIME
        proposal = self._law.propose(request, memory.law_state if memory else None, stale=stale)
        if not math.isfinite(sum(proposal.inputs) + proposal.law_state.sum()):
            raise NoSolutionError("the control law gave no finite move")
        return proposal

    def _limited(self, request: Request, proposal: Proposal) -> list[float]:
        """Within the limits on one move, and on the inputs."""
        part = part_of_a_move(self._plant, request)
        moves = zip(request.applied, proposal.inputs, self._largest_moves, strict=True)
        inputs = [now + clamp(to - now, -most * part, most * part) for now, to, most in moves]
        if proposal.flooding.drying_opening is not None:
            inputs[VALVE_AT] = min(inputs[VALVE_AT], proposal.flooding.drying_opening)
        return self._within(inputs)

    def _status(self, call: _Call, proposal: Proposal, lost: list[str]) -> tuple[Status, str]:
        """The gravest that applies, with its message."""
        plant, request = self._plant, call.request
        if restart := call.restart or proposal.restart:
            return "restarted", f"The state {restart}, so the estimator started again."
        if lost:
            names = ", ".join(lost)
            return "degraded", f"{names} gave no value, and is bridged for up to {BRIDGE_TIME:g} s."
        if proposal.trouble:
            return "degraded", proposal.trouble
        if self._within(request.applied) != list(request.applied):
            return "saturated", _OUTSIDE
        frost = frost_in(plant, request.readings, request.conditions)
        if proposal.shortfall:
            return "saturated", _sentences(proposal.shortfall, frost)
        if alarm := broken_protection(plant, request.readings):
            return "saturated", alarm
        unmoved = [
            f"{name} is held, as the request does not report it."
            for name in limited_flows(plant)
            if name in request.unreported
        ]
        filling = _FILLING if request.filling_time else ""
        return "ok", _sentences("The move is within every limit.", filling, *unmoved, frost)


def _with_setting(
    plant: Plant, answer: _Answer, staging: Staging, request: Request, *, run: bool
) -> _Answer:
    """With the stage and the stepped flows. A flow that the request does not report is held."""
    flows = {n: flow for n, flow in staging.flows(plant).items() if n not in request.unreported}
    stage = staging.commanded if run else 0
    if request.running is None:
        stage = staging.seen
    return answer._replace(flows={**answer.flows, **flows}, stage=stage)


def _sentences(*some: str) -> str:
    return " ".join(each for each in some if each)


def _stopped(memory: ControllerState | None) -> ControllerState | None:
    return memory._replace(stopped=True, dither_index=_next_dither(memory)) if memory else None


def _next_dither(memory: ControllerState | None) -> int:
    """It varies how `state` is rounded, so that small changes are not always lost."""
    return (memory.dither_index + 1) % DITHERS if memory else 0


def _sensors(request: Request, memory: ControllerState | None) -> _Sensors:
    ever_read, lost = [math.isfinite(value) for value in request.measured], []
    if memory is None:
        return _Sensors(ever_read, lost=[], blind_time=0.0)
    for index, name in enumerate(measured(request.duty)):
        if memory.ever_read[index] and not ever_read[index]:
            ever_read[index] = True
            lost.append(name)
    lost += request.lost_conditions
    return _Sensors(ever_read, lost, memory.blind_time + request.elapsed if lost else 0.0)


# Users get a `Controller`, so what only coldloop needs is a function, and not a method.


def plant_of(controller: Controller) -> Plant:
    return controller._whole


def held_move(
    controller: Controller, reason: str, *, state: str | None = "", **fields: Any
) -> Move:
    """The answer of a step that could not be worked out."""
    started, controller = time.perf_counter(), controller._for(fields)
    request, memory, _, sections = controller._read(state, fields)
    answer = controller._held(request, memory, "failed", reason)
    if sections:  # the timers miss this call's time, which only makes them last longer
        answer = answer._replace(memory=controller._with_sections(request, memory, sections))
    return controller._move(request, answer._replace(run=request.is_running), started)
