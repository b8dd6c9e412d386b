"""One control step from end to end, with a safe answer for whatever goes wrong in it."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from operator import gt
from typing import Any, Literal, NamedTuple, assert_never, get_args

from ..components.compressor import START_SPEED
from ..errors import InputError, NoSolutionError, one_of
from ..numerics.symbolic import clamp
from ..optimisation.bounds import input_bounds
from ..optimisation.demand import require_flows
from ..plants.duty import DUTIES
from ..plants.flows import in_percent, limited_flows
from ..plants.limits import FLOWS, MANIPULATED, SPEED_AT
from ..plants.plant import Plant, duty_of, with_duty
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import filled
from .baselines.fbff import FeedbackFeedforward
from .baselines.pi import ProportionalIntegral
from .control_law import SOLVER_FAILURES, ControlLaw, Proposal, largest_moves, part_of_a_move
from .measurements import measured
from .pnmpc.law import Pnmpc
from .request import FIELDS, Move, Request, Status, duty_asked, parse_request
from .safety.plausibility import (
    broken_protection,
    check_readings,
    frost_in,
    hot_discharge_in,
    ice_in,
)
from .state.format import ControllerState, StateFormat
from .state.quantisation import DITHERS
from .state.sealing import UnusableStateError, given_state

Kind = Literal["pnmpc", "fbff", "pi"]

BRIDGE_TIME = 60.0  # s for which a lost sensor is bridged
_OUTSIDE = "The applied inputs were outside their limits, so the move goes to those."
_STALE_TIME = 600.0  # s without a call, after which the inputs in between are anyone's guess


class _Answer(NamedTuple):
    inputs: list[float]
    memory: ControllerState | None
    status: Status
    message: str
    flows: Mapping[str, float] = {}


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
        self._plant = load_plant(plant)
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
        self._law: ControlLaw
        if kind == "fbff":
            self._law = FeedbackFeedforward(self._plant, projection)
        elif kind == "pi":
            self._law = ProportionalIntegral(self._plant, superheat_k)
        elif kind == "pnmpc":
            self._law = Pnmpc(self._plant)
        else:
            assert_never(kind)
        self._states = StateFormat(self._plant, kind, self._law.quantisers, self._law.upgrade)

    def step(self, *, state: str | None = "", **fields: float | None) -> Move:
        """The next move. The keywords are the keys of `/pnmpc-step`; `state` is the last move's."""
        started = time.perf_counter()
        own = self._for(fields)
        request, memory, restart = own._read(state, fields)
        return own._move(request, own._answer(request, memory, restart), started)

    def _for(self, fields: Mapping[str, Any]) -> "Controller":
        return self if duty_asked(fields).name == self._plant.duty else self._for_other_duty

    @cached_property
    def _for_other_duty(self) -> "Controller":
        (other,) = set(DUTIES.values()) - {duty_of(self._plant)}
        return Controller(with_duty(self._plant, other), **self._settings)

    def _read(
        self, state: Any, fields: Mapping[str, Any]
    ) -> tuple[Request, ControllerState | None, str]:
        memory, restart = None, ""
        if text := given_state(state):
            try:
                memory = self._states.decode(text)
            except UnusableStateError as error:
                restart = str(error)
        return (
            parse_request(self._plant, fields, memory.conditions if memory else None),
            memory,
            restart,
        )

    def _move(self, request: Request, answer: _Answer, started: float) -> Move:
        inputs, memory, status, message, moved = answer
        move: dict[str, Any] = dict(zip(MANIPULATED, inputs, strict=True))
        move["valid"], move["status"] = status not in ("no_data", "failed"), status
        move["message"], move["state"] = message, self._states.encode(memory) if memory else ""
        move["charge_kg"] = self._law.charge(memory.law_state if memory else None)
        move["solve_ms"] = 1e3 * (time.perf_counter() - started)
        for name in FLOWS:
            move[name] = moved[name] if name in moved else getattr(request.conditions, name)
        move |= in_percent(self._plant, move)
        return filled(Move, move)

    def _within(self, inputs: Iterable[float]) -> list[float]:
        return list(map(clamp, inputs, self._lowest, self._highest))

    def _held(
        self, request: Request, memory: ControllerState | None, status: Status, reason: str
    ) -> _Answer:
        inputs = list(request.applied)
        if inputs[SPEED_AT] >= START_SPEED:
            inputs = self._within(inputs)
        return _Answer(inputs, memory, status, f"The inputs are held, because {reason}.")

    def _answer(self, request: Request, memory: ControllerState | None, restart: str) -> _Answer:
        plant, applied = self._plant, list(request.applied)
        if applied[SPEED_AT] < START_SPEED:
            memory = memory and memory._replace(stopped=True)
            return _Answer(applied, memory, "off", "The compressor is off, and stays off.")
        require_flows(request.conditions)
        check_readings(plant, request.readings, request.conditions)
        for name in () if memory else self._law.needs:
            if name not in request.readings:
                raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")

        within = self._within(applied)
        outside = within != applied
        if outside and any(now < low / 2 for now, low in zip(applied, self._lowest, strict=True)):
            # No running model fits a shut valve, so to the estimator this is a stop.
            return _Answer(within, memory and memory._replace(stopped=True), "saturated", _OUTSIDE)

        fitted: Sequence[float] = list(map(math.isfinite, request.measured))
        lost = list(request.lost_conditions)
        if memory and memory.fitted != fitted:
            lost[:0] = compress(measured(request.duty), map(gt, memory.fitted, fitted))
            fitted = list(map(max, memory.fitted, fitted))
        blind_time = (memory.blind_time + request.elapsed) if memory and lost else 0.0
        stale = bool(memory and memory.stopped) or request.elapsed > _STALE_TIME
        try:
            proposal = self._law.propose(request, memory.law_state if memory else None, stale=stale)
            if not math.isfinite(sum(proposal.law_state.data, sum(proposal.inputs))):
                raise NoSolutionError("the control law gave no finite move")
        except SOLVER_FAILURES as error:
            return self._held(
                request, memory and memory._replace(stopped=True), "failed", str(error)
            )
        turn = (memory.turn + 1) % DITHERS if memory else 0
        memory = ControllerState(
            proposal.law_state, request.conditions, fitted, blind_time, turn=turn
        )

        part, moves = part_of_a_move(plant, request), []
        for now, to, most in zip(applied, proposal.inputs, self._largest_moves, strict=True):
            moves.append(now + clamp(to - now, -most * part, most * part))
        if blind_time > BRIDGE_TIME:
            reason = f"{', '.join(lost)} gave no value for more than {BRIDGE_TIME:g} s"
            return self._held(request, memory, "no_data", reason)
        status, message = self._verdict(request, proposal, restart, lost, outside=outside)
        ice = ice_in(plant, request.readings, proposal.aimed_at)
        if ice and status == "ok":
            status, message = "saturated", ""
        hot = hot_discharge_in(plant, request.readings, proposal.aimed_at)
        message = " ".join(filter(None, (message, ice, hot)))
        return _Answer(self._within(moves), memory, status, message, proposal.flows)

    def _verdict(
        self, request: Request, proposal: Proposal, restart: str, lost: list[str], *, outside: bool
    ) -> tuple[Status, str]:
        plant = self._plant
        if restart := restart or proposal.restart:
            return "restarted", f"The state {restart}, so the estimator started again."
        if lost:
            return "degraded", (
                f"{', '.join(lost)} gave no value, and is bridged for up to {BRIDGE_TIME:g} s."
            )
        if proposal.trouble:
            return "degraded", proposal.trouble
        if outside:
            return "saturated", _OUTSIDE
        frost = frost_in(plant, request.readings, request.conditions)
        if proposal.shortfall:
            return "saturated", f"{proposal.shortfall} {frost}".strip()
        if alarm := broken_protection(plant, request.readings):
            return "saturated", alarm
        unmoved = ""
        for name in limited_flows(plant):
            unmoved += f" {name} is held, as the request does not report it." * (
                name in request.unreported
            )
        return "ok", f"The move is within every limit.{unmoved} {frost}".strip()


# Users get a `Controller`, so what only coldloop needs is a function, and not a method.


def plant_of(controller: Controller) -> Plant:
    return controller._plant


def held_move(
    controller: Controller, reason: str, *, state: str | None = "", **fields: Any
) -> Move:
    """The answer of a step that could not be worked out."""
    started, controller = time.perf_counter(), controller._for(fields)
    request, memory, _ = controller._read(state, fields)
    return controller._move(request, controller._held(request, memory, "failed", reason), started)
