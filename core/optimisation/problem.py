"""The best cycle on one branch of the program, for one plant in given conditions."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from ..components.exchanger import Region
from ..models.steady import CYCLE
from ..models.variables import PARAMETER_AT, Layout
from ..numerics import sqp
from ..numerics.quadratic import UNBOUNDED
from ..numerics.sqp import Failure, Linearisation, Program, Side
from ..numerics.symbolic import Array, clamp
from ..plants.limits import LIMITED, SPEED, VALVE, Limits, Range
from ..plants.plant import Plant, has_fixed_speed, kept_limits
from .bounds import Bound, output_bounds
from .constraints import STRICT, Penalties, constraints_of
from .part_load import CyclingCosts, cycling_costs, duty_cycle
from .program import Branch, cycle_signals, frost_growth, linearise, packings, rough_cycle
from .solution import Attempt, Solution, cheapest, solutions_in

_NO_OFFSETS = np.zeros(len(LIMITED))
_NO_COSTS = CyclingCosts()
_PAST_CORNER = (0.0, 0.99)  # an outlet variable's range while its zone is there: the zone's share
_SHORT_OF_CORNER = (-0.9, 0.0)  # and while the outlet is two-phase
TYPICAL_APPROACH = 10.0  # K. Times the evaporator's conductance, it is about a plant's heat.
_POWER_WEIGHT = 2.0  # on the power over the demand, so that a usual power costs about 1
_COP_WEIGHT = -0.3  # so that a usual COP is worth about as much
_LEAST_MODULATION = 0.05  # of the most efficient cycle's heat. To run on at less is never cheaper.
_ROUND_OFF = 1 + 1e-9


def on_end(value: float, ends: Range) -> float:
    """The end of its range, if it is there but for round-off: exp(log(x)) is not quite x."""
    low, high = ends
    if value < low * _ROUND_OFF:
        return low
    return high if value * _ROUND_OFF > high else value


def holding(limits: Limits, superheat_k: float) -> Limits:
    return replace(limits, superheat_k=(superheat_k, superheat_k + 1e-3))


class Problem:
    """A plant in given conditions, for its duty. `offsets` are added to the outputs that can be limited.

    If `sensible`, a demand leaves out the heat of condensing water, as one for an outlet does. A
    controller gives its `superheat_margin`, and so backs off from the limits. `flows` has the range of
    each one that is to be chosen, and `limits` stand in for the plant's. So does `may_stop`,
    which says whether a variable speed may run for part of the time. `CyclingCosts` has `surplus_cost`.
    """

    def __init__(
        self,
        plant: Plant,
        parameters: Array,
        *,
        charge_is_free: bool,
        offsets: Array = _NO_OFFSETS,
        superheat_margin: float | None = None,
        sensible: bool = False,
        flows: Mapping[str, Range] | None = None,
        limits: Limits | None = None,
        may_stop: bool | None = None,
        surplus_cost: float = 0.0,
        tolerance: float = sqp.TOLERANCE,
    ) -> None:
        self.layout, self.parameters = Layout.of(plant), parameters
        self.limits = limits or kept_limits(plant)
        if plant.valve.superheat_k:
            self.limits = holding(self.limits, plant.valve.superheat_k)
        self.flows = flows or {}
        self.charge_is_free = charge_is_free
        if may_stop is None:
            may_stop = plant.cycling is not None
        self.may_stop = may_stop or has_fixed_speed(plant)
        """Whether it may meet a demand by running for part of the time."""
        self._costs = cycling_costs(plant)
        if surplus_cost:
            self._costs = self._costs._replace(surplus_cost=surplus_cost)
        self.packings = packings(len(self.layout.flows))
        self._offsets, self._sensible, self._superheat_margin = offsets, sensible, superheat_margin
        self._tolerance = tolerance
        self._bounds = output_bounds(self.limits)
        self.typical_heat = TYPICAL_APPROACH * self.given("evaporator.ua_two_phase_w_k")

        self.regions = {Region.TWO_PHASE: _SHORT_OF_CORNER}
        """The condenser's, from the emptiest to the fullest, each with its outlet variable's range."""
        receiver = self.given("receiver.volume_m3") / self.given("condenser.volume_m3")
        if receiver:
            self.regions[Region.RECEIVER] = (0.0, receiver)
        self.regions[Region.SINGLE_PHASE] = (receiver, receiver + _PAST_CORNER[1])

    def given(self, parameter: str) -> float:
        value: float = self.parameters.item(PARAMETER_AT[parameter])
        return value

    def changed(self, parameters: Mapping[str, float]) -> "Problem":
        """The same, for a plant that differs in these."""
        other = copy(self)
        other.parameters = self._parameters_with(parameters)
        return other

    def _parameters_with(self, changes: Mapping[str, float]) -> Array:
        parameters = self.parameters.copy()
        for name, value in changes.items():
            parameters[PARAMETER_AT[name]] = value
        return parameters

    @property
    def may_be_wet(self) -> bool:
        """Whether the limits allow a cycle with no superheat."""
        return self.limits.superheat_k is None or min(self.limits.superheat_k) == 0

    @property
    def branches(self) -> list[Branch]:
        outlets = (True, False) if self.may_be_wet else (True,)
        return [Branch(superheated, region) for superheated in outlets for region in self.regions]

    def guess(self, cooling: float, evaporator_outlet: float, condenser_outlet: float) -> Array:
        """Unknowns from which to start, for this cooling or the nearest that is of the plant's size."""
        cooling = clamp(cooling, 0.05 * self.typical_heat, 3 * self.typical_heat)
        # The guess ignores the envelope, so plants that differ only in that share its kernel.
        layout = self.layout._replace(envelope=None) if self.layout.envelope else self.layout
        unknowns: Array = rough_cycle(
            layout, self.parameters, cooling, evaporator_outlet, condenser_outlet
        ).unknowns
        return unknowns

    def best(
        self, branch: Branch, start: Array, demand: float, penalties: Penalties = STRICT
    ) -> Attempt:
        """The least mean power, for the heat nearest to this demand."""
        if self.may_stop:
            return self._best_with_stops(branch, start, demand, penalties)
        at, weight = self.packings.values.at, _POWER_WEIGHT / self._heat_scale(demand)
        return self._solve(branch, start, at.power, weight, penalties, (demand, demand))

    def _best_with_stops(
        self, branch: Branch, start: Array, demand: float, penalties: Penalties
    ) -> Attempt:
        """Run the most efficient cycle for part of the time, or run on at the demand."""
        cop, costs = self.packings.values.at.cycling_cop, self._costs

        def solve(start: Array, heats: Range, costs: CyclingCosts) -> Attempt:
            return self._solve(branch, start, cop, _COP_WEIGHT, penalties, heats, costs)

        # Of the cycles that give at least the demand. If it gives no more, the plant runs on.
        efficient = solve(start, (demand, math.inf), costs._replace(start_loss=0.0))
        if not isinstance(efficient, Solution):
            return solve(start, (demand, demand), costs)
        if efficient.heat <= demand * _ROUND_OFF:
            return efficient
        if demand < 0:
            stopped = duty_cycle(costs, 0.0, efficient.heat)
            return efficient._replace(duty_cycle=stopped, meets_demand=False)
        if costs.start_loss == 0:
            return efficient._replace(duty_cycle=duty_cycle(costs, demand, efficient.heat))

        # Starts favour a smaller cycle that stops less often, and most of all one that never does.
        cycling = solve(efficient.unknowns, (demand, math.inf), costs)
        if isinstance(cycling, Solution) and cycling.heat > demand * _ROUND_OFF:
            cycling = cycling._replace(duty_cycle=duty_cycle(costs, demand, cycling.heat))
        if demand < _LEAST_MODULATION * efficient.heat:
            return cycling
        running_on = solve(start, (demand, demand), costs)
        return cheapest(solutions_in([cycling, running_on])) or cycling

    def extreme(self, branch: Branch, start: Array, *, most: bool) -> Attempt:
        """The most or the least heat within the limits."""
        weight = (-1 if most else 1) / self.typical_heat
        return self._solve(branch, start, self.packings.values.at.heat, weight, STRICT, None)

    def _heat_scale(self, demand: float) -> float:
        return clamp(demand, self.typical_heat, 3 * self.typical_heat)

    def _solve(
        self,
        branch: Branch,
        start: Array,
        objective: int,
        weight: float,
        penalties: Penalties,
        heats: Range | None,
        costs: CyclingCosts = _NO_COSTS,
    ) -> Attempt:
        """`heats` is the range within which the heat must lie. It begins at the demand."""
        layout, parameters, offsets = self.layout, self.parameters, self._offsets
        sensible, demand = self._sensible, heats[0] if heats else 0.0

        def model(x: Array) -> Linearisation:
            return linearise(layout, x, parameters, offsets, branch, sensible, demand, costs)

        lower, upper = self._constraints(branch, penalties, heats)
        at = self.packings.values.at
        free_count = at.heat  # the free unknowns are the values that come before it
        program = Program(objective, weight, lower, upper, free=free_count)
        found = sqp.minimise(model, program, start, self._tolerance)
        if isinstance(found, Failure):
            return found
        broken_limits = [place for place in found.violated if place >= at.limited.start]
        return Solution(
            branch,
            found.x,
            self.packings.values.unpack(found.values),
            found.slopes,
            found.cost,
            meets_demand=at.heat not in found.violated,
            keeps_limits=not broken_limits,
            is_physical=set(found.violated) <= {at.heat, *broken_limits},
        )

    def _constraints(
        self, branch: Branch, penalties: Penalties, heats: Range | None
    ) -> tuple[Side, Side]:
        """The plant's own, and those of this problem, branch and demand."""
        at, own = self.packings.values.at, constraints_of(self.layout, self.limits, penalties)
        lower = Side(own.lower.bounds.copy(), own.lower.scales.copy(), own.lower.penalties)
        upper = Side(own.upper.bounds.copy(), own.upper.scales.copy(), own.upper.penalties)

        ranges = {
            at.free.evaporator_outlet: _PAST_CORNER if branch.superheated else _SHORT_OF_CORNER,
            at.free.condenser_outlet: self.regions[branch.condenser],
        }
        for place, name in enumerate(self.layout.flows, at.free.log_flows.start):
            low, high = self.flows.get(name) or (self.given(name), self.given(name))
            ranges[place] = math.log(low), math.log(high)
        if not self.charge_is_free:
            ranges[at.spare_charge] = 0.0, 0.0
        if heats is not None:
            demand, most = heats
            lower.scales[at.heat] = upper.scales[at.heat] = scale = self._heat_scale(demand)
            least = clamp(demand, -scale, 10 * scale)  # any further is as far out of reach
            ranges[at.heat] = least, least if most == demand else UNBOUNDED
        for place, (low, high) in ranges.items():
            lower.bounds[place], upper.bounds[place] = low, high

        if self._superheat_margin is not None:
            for _, bound in self._bounds.with_back_off:
                side = lower if bound.is_lower else upper
                side.bounds[at.limited.start + bound.output] = self._value_of(bound)
        return lower, upper

    def _value_of(self, bound: Bound) -> float:
        margin = self._superheat_margin
        return bound.value if margin is None else bound.backed_off(margin)

    def bounds_within(self, solution: Solution, margin: float) -> list[tuple[Bound, float]]:
        """The bounds to which it is nearer than this, as they are backed off, each with its margin."""
        margins = self._bounds.margins(solution.values.limited).tolist()
        bounds = list(self._bounds.each)
        if self._superheat_margin is not None:
            for row, bound in self._bounds.with_back_off:
                value = self._value_of(bound)
                margins[row] -= abs(value - bound.value) / bound.scale
                if margins[row] < margin:
                    bounds[row] = bound._replace(value=value)
        return [(bound, own) for bound, own in zip(bounds, margins, strict=True) if own < margin]

    def broken_bounds(self, solution: Solution) -> list[Bound]:
        return [bound for bound, _ in self.bounds_within(solution, -sqp.FEASIBILITY_TOLERANCE)]

    def chosen_flows(self, solution: Solution) -> dict[str, float]:
        logarithms = zip(self.layout.flows, solution.values.free.log_flows.tolist(), strict=True)
        return {
            name: on_end(math.exp(logarithm), self.flows[name])
            for name, logarithm in logarithms
            if name in self.flows
        }

    def chosen_inputs(self, solution: Solution) -> dict[str, float]:
        """The speed, the opening and any flows that were free."""
        inputs = {
            SPEED: on_end(solution.speed, self.limits.compressor_speed_hz),
            VALVE: on_end(solution.opening, self.limits.valve_opening_pct),
        }
        return inputs | self.chosen_flows(solution)

    def signals(self, solution: Solution) -> dict[str, float]:
        """CYCLE."""
        values = cycle_signals(self.layout.physics, *self._point(solution), solution.branch)
        return dict(zip(CYCLE, values.tolist(), strict=True))

    def frost_growth(self, solution: Solution) -> float:
        """In kg/s."""
        return float(frost_growth(self.layout.physics, *self._point(solution), solution.branch))

    def _point(self, solution: Solution) -> tuple[list[float], Array]:
        """Its state, and its parameters."""
        cold, hot = self.packings.unknowns.unpack(solution.unknowns).state
        return [*cold, *hot], self._parameters_with(self.chosen_inputs(solution))
