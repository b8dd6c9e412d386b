"""One control step from end to end, with a safe answer for whatever goes wrong in it."""

import time
from typing import Any, NamedTuple

import numpy as np

from ..components.compressor import START_SPEED
from ..errors import InputError, NoSolutionError, shown
from ..models.circuit import Layout, given_vector
from ..models.dynamics import dynamics
from ..optimisation.limits import input_bounds
from ..optimisation.optimum import require_flows
from ..plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import INPUTS
from ..symbolic import Array
from . import estimator, pnmpc
from .memory import Memory, UnusableStateError, decode, encode
from .request import Move, Request, Status, parse_request
from .target import steady_target

_SOLVER_FAILURES = (NoSolutionError, np.linalg.LinAlgError)


class _Answer(NamedTuple):
    inputs: Array
    memory: Memory | None
    status: Status
    message: str


class Controller:
    """PNMPC for one plant. It keeps nothing between steps, so threads may share it."""

    def __init__(self, plant: PlantLike = DEFAULT_PLANT) -> None:
        self._plant = load_plant(plant)
        self._model = dynamics("reduced", Layout.of(self._plant))

    def step(self, *, state: str | None = "", **fields: float | None) -> Move:
        """The next move. The keywords are the keys of `/pnmpc-step`; `state` is the last move's."""
        started = time.perf_counter()
        if not isinstance(state, str | None):
            raise InputError(
                f"state = {shown(state)} is not allowed: expected the last reply's text"
            )
        plant, request = self._plant, parse_request(self._plant, fields)
        inputs, memory, status, message = self._answer(request, (state or "").strip())
        named: dict[str, Any] = dict(zip(INPUTS, inputs.tolist(), strict=True))
        return Move(
            **named,
            valid=status != "failed",
            status=status,
            message=message,
            state=encode(plant, memory) if memory else "",
            charge_kg=memory.estimate.charge(given_vector(plant)) if memory else plant.charge_kg,
            solve_ms=1e3 * (time.perf_counter() - started),
        )

    def _answer(self, request: Request, state: str) -> _Answer:
        plant = self._plant
        if request.applied[0] < START_SPEED:
            return _Answer(request.applied, None, "off", "The compressor is off, and stays off.")
        require_flows(request.conditions)
        within = np.clip(request.applied, *input_bounds(plant.limits))
        applied = dict(zip(INPUTS, np.maximum(request.applied, 1.0), strict=True))
        nominal = given_vector(plant, vars(request.conditions), applied)
        memory = None
        try:
            memory, restart = self._estimate(request, nominal, state)
            if (within != request.applied).any():
                message = "The applied inputs were outside their limits, so the move goes to those."
                return _Answer(within, memory, "saturated", message)
            answer = self._steer(request, nominal, memory)
        except _SOLVER_FAILURES as error:
            message = f"The inputs are held, because {error}."
            return _Answer(within, memory, "failed", message)
        if restart:
            message = f"The state {restart}, so the estimator started again."
            return answer._replace(status="restarted", message=message)
        return answer

    def _estimate(self, request: Request, nominal: Array, state: str) -> tuple[Memory, str]:
        """The memory brought up to date, and the reason if it had to be dropped."""
        restart = ""
        try:
            if state:
                memory, elapsed = decode(self._plant, state), self._plant.control.sample_time_s
                estimate = estimator.update(
                    self._model, memory.estimate, nominal, request.measured, elapsed
                )
                return memory._replace(estimate=estimate), ""
        except UnusableStateError as error:
            restart = str(error)
        except _SOLVER_FAILURES:
            restart = "could not be carried on to these inputs and conditions"
        return Memory(estimator.start(self._model, nominal, request.measured)), restart

    def _steer(self, request: Request, nominal: Array, memory: Memory) -> _Answer:
        plant, model, estimate = self._plant, self._model, memory.estimate
        target = None
        if request.pressures is None:
            target = steady_target(plant, estimate, nominal, request, relaxed=memory.relaxed)
            memory = memory._replace(relaxed=target.relaxed)
        prediction = pnmpc.predict(model, estimate.state, estimate.given(nominal), plant.control)
        cautious = estimator.cautious_offsets(model, estimate, nominal, request.measured)
        move = pnmpc.choose(plant, request, prediction, estimate.watched_offsets, cautious, target)

        largest = pnmpc.largest_moves(plant.control)  # the QP keeps these only to its tolerance
        inputs = request.applied + np.clip(move, -largest, largest)
        inputs = np.clip(inputs, *input_bounds(plant.limits))
        if target and target.shortfall:
            return _Answer(inputs, memory, "saturated", target.shortfall)
        return _Answer(inputs, memory, "ok", "The move is within every limit.")
