"""A simulated plant's own controllers, as sites have them, and a supervisor that writes their setpoints.

The valve holds a superheat and the speed an outlet, by the PI baseline. The fan holds a condensing
temperature, by a third PI loop, or else by switching its steps.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, get_args

from ..components.compressor import START_SPEED
from ..control.controller import Controller
from ..control.request import RUNNING
from ..errors import InputError, one_of
from ..fluids import library
from ..optimisation.practice import (
    HELD_SUPERHEAT,
    USUAL_SUPERHEAT,
    check_condensing,
    controls_head,
)
from ..plants.dew_points import saturation
from ..plants.flows import FLOW_PCT, free_flows, from_percent, within_reach
from ..plants.limits import FAN, SPEED
from ..plants.plant import Plant
from ..plants.site import Site
from ..plants.stages import flow_steps, nearest_step
from ..signals import SIGNALS, Signal
from .polling import Reply

Head = Literal["fixed", "floating", "flow"]
"""What the fan holds: a condensing temperature, its distance above the coolant's inlet, or its flow."""
PERIOD = Signal("poll_s", "Time between calls to the supervisor", 60, 900)
USUAL_PERIOD = 300.0  # s

_DEFROST_INTERVAL = 6 * 3600.0  # s of running
_INLET = "condenser_secondary_in_c"
_GAIN = 0.7  # of the approach: about what the condensing temperature does for the flow's logarithm
_LEAST_APPROACH = 3.0  # K
_PROPORTIONAL = 0.3  # of the fan's loop, for a process of gain 1
_STEP_BAND = 4.0  # K to either side, which is more than half of what a step does
_STEP_TIME = 60.0  # s between two steps
_INTEGRAL_TIME = 120.0  # s. It is slow, so that it does not fight the valve's loop.


def with_defrost_timer(plant: Plant) -> Plant:
    """PI loops see no frost, so they defrost at the longest interval. This makes that the usual one."""
    if plant.frost is None:
        return plant
    interval = min(max(_DEFROST_INTERVAL, plant.frost.min_interval_s), plant.frost.max_interval_s)
    return replace(plant, frost=replace(plant.frost, max_interval_s=interval))


class LocalControllers:
    """Call it in each sample, as `/pnmpc-step`. `condensing_c` defaults to the first reading."""

    def __init__(
        self,
        plant: Plant,
        site: Site,
        head: Head = "fixed",
        superheat_k: float = USUAL_SUPERHEAT,
        condensing_c: float | None = None,
    ) -> None:
        one_of("local", head, get_args(Head))
        self._plant = with_defrost_timer(replace(plant, site=site))
        self._holds_head = controls_head(plant) and head != "flow"
        if condensing_c is not None:
            check_condensing(plant, SIGNALS["condensing_c"].check(condensing_c))
            if head == "flow":
                raise InputError(
                    "condensing_c is for a fixed or a floating head, and not for local = 'flow'"
                )
        self._floats, self._condensing, self._inlet = head == "floating", condensing_c, math.nan
        self._flows: dict[str, float] = {}
        self._error: float | None = None
        self._step_wait = 0.0
        self._hold(HELD_SUPERHEAT.check(superheat_k))

    def _hold(self, superheat_k: float) -> None:
        self._superheat = superheat_k
        self._loops = Controller(self._plant, "pi", superheat_k=superheat_k)

    @property
    def in_force(self) -> dict[str, float]:
        """The setpoints, as `/supervise` takes them."""
        found = {"setpoint_superheat_k": self._superheat}
        if self._holds_head and self._condensing is not None:
            found["setpoint_condensing_c"] = self._condensing
        return found

    def write(self, setpoints: Reply) -> None:
        """As `/supervise` gives them."""
        self._hold(setpoints["setpoint_superheat_k"])
        self._condensing, self._error = setpoints["setpoint_condensing_c"], None
        self._flows = {n: from_percent(self._plant, n, setpoints[p]) for n, p in FLOW_PCT.items()}

    def __call__(self, **request: Any) -> Reply:
        plant, reply = self._plant, dict(vars(self._loops.step(**request)))
        wanted = {name: reply[name] for name in FLOW_PCT} | self._flows
        steps = flow_steps(plant)
        if self._holds_head and request[SPEED] >= START_SPEED:
            change = self._fan_change(request)
            wanted[FAN] = self._fan_step(request) if FAN in steps else reply[FAN] * math.exp(change)
        elif self._holds_head and FAN in steps:
            wanted[FAN] = request.get(FAN, reply[FAN])
        for name, ends in free_flows(plant).items():
            if name in steps:
                reply[name] = steps[name][nearest_step(steps[name], wanted[name])]
                continue
            step = from_percent(plant, name, plant.control.max_flow_step_pct)
            low, high = within_reach(ends, reply[name], step)
            reply[name] = min(max(wanted[name], low), high)
        return reply | self.in_force

    def _fan_step(self, request: Reply) -> float:
        """One step at a time, once the head is outside a dead band."""
        steps, error = flow_steps(self._plant)[FAN], self._error or 0.0
        place = nearest_step(steps, request.get(FAN, steps[-1]))
        self._step_wait -= request["elapsed_s"]
        if abs(error) > _STEP_BAND and self._step_wait <= 0:
            place, self._step_wait = place + (1 if error > 0 else -1), _STEP_TIME
        return steps[min(max(place, 0), len(steps) - 1)]

    def _fan_change(self, request: Reply) -> float:
        """Of its flow's logarithm."""
        fluid = library.refrigerant(self._plant.refrigerant)
        condensing = saturation(fluid, request["condenser_pressure_bara"])
        inlet = request.get(_INLET, getattr(self._plant.conditions, _INLET))
        if self._condensing is None:
            self._condensing = condensing
        if self._floats and not math.isnan(self._inlet):
            self._condensing += inlet - self._inlet
        error = condensing - self._condensing
        change = error * request["elapsed_s"] / _INTEGRAL_TIME
        change += 0.0 if self._error is None else _PROPORTIONAL * (error - self._error)
        self._error, self._inlet = error, inlet
        return float(change / (_GAIN * max(condensing - inlet, _LEAST_APPROACH)))


class Supervised:
    """Local controllers whose setpoints `ask` may change, once in each period. It is `/supervise`."""

    def __init__(self, local: LocalControllers, ask: Callable[..., Reply], period_s: float) -> None:
        self._local, self._ask, self._period = local, ask, PERIOD.check(period_s)
        self._since = self._period
        self.replies: list[Reply] = []

    def __call__(self, **request: Any) -> Reply:
        if self._since > self._period - 1e-6:
            past = {
                "state": self.replies[-1]["state"] if self.replies else "",
                "elapsed_s": self._since,
            }
            readings = {name: value for name, value in request.items() if name != RUNNING}
            self.replies.append(self._ask(**readings | self._local.in_force | past))
            self._since = 0.0
            if self.replies[-1]["changed"]:
                self._local.write(self.replies[-1])
        self._since += request["elapsed_s"]
        return {**self._local(**request), "charge_kg": self.replies[-1]["charge_kg"]}
