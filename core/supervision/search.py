"""What a corrected model says of the present setpoints, the best ones, and a step towards those."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..models.variables import parameter_vector
from ..numerics.symbolic import clamp
from ..optimisation.bounds import output_bounds
from ..optimisation.constraints import RELAXED
from ..optimisation.demand import Demand
from ..optimisation.local import best_from_cold, best_near
from ..optimisation.problem import Problem, holding
from ..optimisation.solution import Solution
from ..plants.flows import full_flow, within_reach
from ..plants.limits import FLOWS, SPEED, VALVE, Limits, Range
from ..plants.plant import Plant, kept_limits
from ..plants.stages import fan_settings, flow_steps
from ..signals import CONDITIONS

SUPERHEAT = "superheat_k"
SUPERHEAT_STEP = 1.5  # K
_FLOW_STEP = 0.15  # of the full flow
_WORTH = 0.003  # of the total power, between the present setpoints and the best
_WIDE_OPEN = 0.97  # of the valve's upper limit
_CLEARLY_SHORT = 0.03  # of the demand: more than a rounded outlet reading can mislead
_CLEARLY_BROKEN = 0.01  # of a limit's scale
# Times the lowest speed. Under that, the speed cannot give way to a better cycle.
_NEARLY_SLOWEST = 1.15


class Outlook(NamedTuple):
    """A steady cycle of the corrected model."""

    signals: dict[str, float]
    solution: Solution

    @property
    def power_per_heat(self) -> float:
        return self.solution.power / self.solution.heat

    def saving_over(self, other: "Outlook") -> float:
        return 1 - self.power_per_heat / other.power_per_heat


class Search:
    """`parameters` correct the plant's, and `readings` has the conditions and the speed."""

    def __init__(
        self,
        plant: Plant,
        parameters: Mapping[str, float],
        readings: Mapping[str, float],
        demand: Demand,
        *,
        is_cycling: bool,
    ) -> None:
        self._plant, self._demand = plant, demand
        self._parameters, self._readings = parameters, readings
        self._given = {**parameters, **{name: readings[name] for name in CONDITIONS}}
        slowest, fastest = plant.limits.compressor_speed_hz
        speed = clamp(readings[SPEED], slowest, fastest)
        self._cycles = is_cycling or speed < _NEARLY_SLOWEST * slowest
        """Whether any heat past the demand is left to a thermostat, with the speed as it is."""
        self._speeds = (speed, speed) if self._cycles else (slowest, fastest)

    def at(self, setpoints: Mapping[str, float]) -> Outlook:
        """With a superheat and both flows held, as the plant's own controllers would, whatever breaks."""
        own = self._plant.limits
        inputs = Limits(
            compressor_speed_hz=own.compressor_speed_hz, valve_opening_pct=own.valve_opening_pct
        )
        problem = self._problem(holding(inputs, setpoints[SUPERHEAT]), {}, setpoints)
        found = best_from_cold(problem, self._demand.watts)
        if not (found and found.is_physical and found.heat > 0):
            raise NoSolutionError("the model has no steady cycle at these setpoints")
        return Outlook(problem.signals(found), found)

    def best(self, ranges: Mapping[str, Range], near: Outlook) -> Outlook:
        """Within `ranges`. The plant's own loop puts the demand before limits of good practice."""
        limits = replace(kept_limits(self._plant), superheat_k=ranges[SUPERHEAT])
        flows = {name: ranges[name] for name in FLOWS if name in ranges}
        attempts = []
        for fans in fan_settings(self._plant, flows):
            if all(flows[name][0] <= flow <= flows[name][1] for name, flow in fans.items()):
                held = flows | {name: (flow, flow) for name, flow in fans.items()}
                problem, start = self._problem(limits, held, near.signals), near.solution.unknowns
                found = best_near(problem, start, self._demand.watts, RELAXED, strict=False)
                attempts.append((problem, found))
        if not attempts:
            raise NoSolutionError("no step of the fans is allowed now")
        problem, found = min(attempts, key=lambda each: each[1].cost)
        if not (found.is_physical and found.heat > 0):
            raise NoSolutionError("the model has no steady cycle within the inputs' limits")
        return Outlook(problem.signals(found), found)

    def step(
        self, ranges: Mapping[str, Range], now: Outlook, best: Outlook, setpoint: float
    ) -> tuple[Outlook, float]:
        """The best within one step towards `best`, and the superheat to ask for in place of `setpoint`.

        A valve that is wide open leaves the superheat above its setpoint, which then need not rise.
        """
        low, high = within_reach(ranges[SUPERHEAT], now.signals[SUPERHEAT], SUPERHEAT_STEP)
        if self.wide_open(now):
            low = min(low, within_reach(ranges[SUPERHEAT], setpoint, SUPERHEAT_STEP)[0])
        near = {SUPERHEAT: (low, high)}
        for name in ranges.keys() & FLOWS.keys():
            step = _FLOW_STEP * full_flow(self._plant, name)
            reach = within_reach(ranges[name], now.signals[name], step)
            first, last = sorted(np.clip([now.signals[name], best.signals[name]], *reach).tolist())
            near[name] = first, last
        for name in ranges.keys() & flow_steps(self._plant).keys():
            near[name] = best.signals[name], best.signals[name]
        found = self.best(near, now)
        superheat = clamp(found.signals[SUPERHEAT], low, high)
        if self.wide_open(found):
            superheat = min(superheat, max(setpoint, ranges[SUPERHEAT][0]))
        return found, superheat

    def content_with(self, now: Outlook) -> "Search":
        """For the heat that this cycle gives, so that a saving is not just less of it."""
        demand = self._demand._replace(watts=now.solution.mean_heat)
        return Search(
            self._plant, self._parameters, self._readings, demand, is_cycling=self._cycles
        )

    def wide_open(self, cycle: Outlook) -> bool:
        return cycle.signals[VALVE] > _WIDE_OPEN * max(self._plant.limits.valve_opening_pct)

    def need(self, now: Outlook, best: Outlook, ranges: Mapping[str, Range]) -> str:
        """Why the present setpoints must be left, whatever that costs. Empty if they need not."""
        for name in ranges.keys() & FLOWS.keys():
            low, high = getattr(self._plant.limits, name)
            if not (1 - _CLEARLY_BROKEN) * low < now.signals[name] < (1 + _CLEARLY_BROKEN) * high:
                return f"{name} is outside its limits"
        for bound in output_bounds(kept_limits(self._plant)).each:
            ours, better = (
                bound.margin(each.solution.values.limited[bound.output]) for each in (now, best)
            )
            if ours < -_CLEARLY_BROKEN and better > ours + _CLEARLY_BROKEN:
                return bound.describe(kept=False).replace("cannot keep", "is past")
        if self._shortfall(now) > self._shortfall(best) + _CLEARLY_SHORT:
            return f"the demand is missed by {self._shortfall(now):.0%}"
        return ""

    def gain(self, now: Outlook, best: Outlook) -> str:
        """Empty if it is not worth a change."""
        saving = best.saving_over(now)
        return f"the best cycle takes {saving:.1%} less power" if saving > _WORTH else ""

    def _shortfall(self, cycle: Outlook) -> float:
        return abs(cycle.solution.mean_heat / self._demand.watts - 1)

    def _problem(
        self, limits: Limits, flows: Mapping[str, Range], at: Mapping[str, float]
    ) -> Problem:
        parameters = parameter_vector(self._plant, self._given, {name: at[name] for name in FLOWS})
        return Problem(
            self._plant,
            parameters,
            charge_is_free=False,
            superheat_margin=0.0,
            sensible=self._demand.by_outlet,
            flows=flows,
            limits=replace(limits, compressor_speed_hz=self._speeds),
            may_stop=self._cycles,
        )
