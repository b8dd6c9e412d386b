"""The control law of a plant whose valve holds the superheat by itself.

What is left to move is slow and simple. The speed follows the useful side's outlet by an integral loop,
and any free flows go towards the best steady cycle at that speed.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..models.variables import Layout, parameter_vector
from ..numerics.symbolic import Array, clamp
from ..optimisation.local import best_from_cold
from ..optimisation.problem import Problem
from ..optimisation.solution import Solution
from ..plants.frost import FROST
from ..plants.limits import FAN, FLOWS, SPEED_AT, Range
from ..plants.plant import Plant, duty_of, kept_limits
from .control_law import Proposal, reachable_flows, require_sensible
from .request import Request
from .state.format import Version1State
from .state.quantisation import Quantiser

_LOOP_TIME = 120.0  # s, which is slow beside the valve's own loop and a probe's lag
_LEAST_DROP = 1.0  # K, by which an error in the outlet is judged
_SHORT = 0.05  # of the demand
_SPARE_OPENING = 0.9  # of the valve's highest, as it may pass less than its file says
_STARVED = 5.0  # K over its setting, from which a valve has clearly run out


def is_starved(plant: Plant, request: Request) -> bool:
    """Whether a thermostatic valve needs more head."""
    held = plant.valve.superheat_k
    return held is not None and request.readings.get("superheat_k", 0.0) > held + _STARVED


def best_within(
    plant: Plant, request: Request, speeds: Range, flows: Mapping[str, Range], heat: float
) -> Solution | None:
    """The steady cycle for this heat, with these flows in their ranges. It may break a limit."""
    low, high = plant.limits.valve_opening_pct
    limits = replace(
        kept_limits(plant),
        compressor_speed_hz=speeds,
        valve_opening_pct=(low, max(low, _SPARE_OPENING * high)),
    )
    starts = {name: max(ends) for name, ends in flows.items()}
    # A fan or a pump that has stopped with the compressor will come back at the file's flow.
    conditions = {n: v for n, v in vars(request.conditions).items() if v or n not in FLOWS}
    parameters = parameter_vector(plant, conditions, starts, {FROST: request.frost_kg})
    problem = Problem(
        plant, parameters, charge_is_free=False, flows=flows, limits=limits, may_stop=True
    )
    found = best_from_cold(problem, heat)
    return found if found and found.heat > 0 else None


class Thermostatic:
    """It keeps nothing from one step to the next."""

    quantisers: tuple[Quantiser, ...] = ()

    def __init__(self, plant: Plant) -> None:
        self._plant, self.needs = plant, (duty_of(plant).outlet,)

    def charge(self, law_state: Array | None) -> float:
        return float(self._plant.charge_kg)

    def upgrade(self, old: Version1State) -> Array:
        raise ValueError

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        if request.pressures is not None:
            raise InputError(
                "a thermostatic valve takes a demand alone, with no pressure setpoints"
            )
        inputs, nothing = list(request.applied), np.zeros(0)
        error = request.duty.sign * (
            request.readings.get(request.duty.outlet, math.nan) - request.outlet
        )
        if math.isnan(error) or request.filling_time:
            return Proposal(inputs, nothing)
        slowest, fastest = self._plant.limits.compressor_speed_hz
        shortage, shortfall = error / max(request.drop, _LEAST_DROP), ""
        if slowest < fastest:
            require_sensible(request)
            part = min(request.elapsed / _LOOP_TIME, 0.5)
            inputs[SPEED_AT] *= 1 + part * clamp(shortage, -1, 1)
            if shortage > _SHORT and request.applied[SPEED_AT] >= fastest:
                shortfall = "The demand is out of reach, even at the highest speed."
        return Proposal(inputs, nothing, shortfall, flows=self._flows(request))

    def _flows(self, request: Request) -> dict[str, float]:
        reach = reachable_flows(self._plant, request)
        if FAN in reach and is_starved(self._plant, request):
            reach[FAN] = min(reach[FAN]), min(reach[FAN])
        if not reach:
            return {}
        speed = clamp(request.applied[SPEED_AT], *self._plant.limits.compressor_speed_hz)
        if (best := best_within(self._plant, request, (speed, speed), reach, 0.0)) is None:
            return {}
        chosen = zip(
            Layout.of(self._plant).flows, np.exp(best.values.free.log_flows).tolist(), strict=True
        )
        return {name: clamp(flow, *reach[name]) for name, flow in chosen if name in reach}
