"""The best cycle on one branch of the program, for one plant in given conditions."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..components.exchanger import Region
from ..errors import NoSolutionError
from ..models.variables import (
    PARAMETER_AT,
    Layout,
)
from ..numerics import sqp
from ..numerics.kernel import Kernel
from ..numerics.sqp_iteration import MET, Shape
from ..numerics.symbolic import Array, Places
from ..plants.limits import Limits, Range
from ..plants.plant import Plant, has_fixed_speed, kept_limits, per_plant
from .bounds import Bounds, output_bounds
from .program import (
    CONDENSER_OUTLET,
    COP,
    DEMAND_ROW,
    EVAPORATOR_OUTLET,
    FIRST_LIMIT,
    HEAT,
    HELD_CHARGE_ROW,
    LIMITED_AT,
    LOG_OPENING,
    LOG_SPEED,
    NO_OFFSETS,
    OUTLETS,
    POWER,
    SPARE_CHARGE,
    STRICT,
    Penalties,
    flows_at,
    flows_of,
    inputs_of,
    program_template,
    rough_cycle,
    rows_of,
    shape_of,
    state_of,
    tick,
    with_flows,
)

_WIDEST_ZONE, _FURTHEST_SHORT = 0.99, 0.9  # how far an outlet variable may go, each way
_ON_END = 1 + 1e-9
_NEAR_SLOWEST = 0.01
_COP_WORTH = 0.3  # so that a usual COP is worth about what a usual power costs
_PAST, _SHORT = (0.15, 0.5), (-0.02, -0.2)  # an outlet's starts: near its corner, and far


class Branch(NamedTuple):
    """The state of each outlet. Within a branch every function is smooth."""

    superheated: bool
    condenser: Region


class Solution(NamedTuple):
    unknowns: Array
    branch: Branch
    cost: float
    """With the price of whatever it misses."""
    heat: float
    """That of the plant's duty, while it runs."""
    power: float
    """With the fans and pumps."""
    limited: Array
    """The outputs that can be limited, with their offsets."""
    slopes: Array
    meets_demand: bool
    keeps_limits: bool
    physical: bool
    holding: Array
    run_fraction: float = 1.0

    @property
    def state(self) -> Array:
        return state_of(self.unknowns)

    @property
    def inputs(self) -> Array:
        return inputs_of(self.unknowns)

    @property
    def valve_gain(self) -> float:
        """∂ ln heat / ∂ ln opening in steady state, with the speed and the charge held."""
        by_outlets = self.slopes[:, : len(OUTLETS)].tolist()
        (q1, q2), (m1, m2), (a1, a2) = (
            by_outlets[row] for row in (HEAT, SPARE_CHARGE, LOG_OPENING)
        )
        spread = (a1 * m2 - a2 * m1) * self.heat
        return float((q1 * m2 - q2 * m1) / spread) if spread else 0.0

    @property
    def feasible(self) -> bool:
        return self.meets_demand and self.keeps_limits and self.physical


def on_end(value: float, ends: Range) -> float:
    """The end of its range, if it is there but for round-off: exp(log(x)) is not quite x."""
    low, high = ends
    return low if value < low * _ON_END else high if value * _ON_END > high else value


def cheapest(solutions: list[Solution | None]) -> Solution | None:
    """Of equals, one whose receiver is partly full: its charge need not be exact."""

    def cost(each: Solution) -> float:
        return each.cost - MET * (each.branch.condenser == Region.RECEIVER)

    return min(filter(None, solutions), key=cost, default=None)


class _Guess(NamedTuple):
    unknowns: Array
    holding: Array


Start = Array | Solution | _Guess
"""Unknowns, with or without the constraints that are likely to hold."""


class _Frame(NamedTuple):
    """What all problems of a plant within some limits share."""

    layout: Layout
    limits: Limits
    bounds: Bounds
    shape: Shape
    tick: Kernel
    cycles: bool
    constants: Places
    """Those of the bounds, in a program."""
    usual: tuple[Array, Array]
    """What holds at most optima with a given charge: at the least superheat, and at the lowest speed."""
    log_slowest: float
    templates: dict[Penalties, Array]


def _frame_of(plant: Plant, limits: Limits) -> _Frame:
    layout, bounds = Layout.of(plant), output_bounds(limits)
    shape = shape_of(len(layout.flows))
    constants = shape.program.constants.start + rows_of(limits)
    usual = np.zeros((2, len(shape.rows) + shape.free))
    usual[:, [DEMAND_ROW, HELD_CHARGE_ROW]] = usual[1, len(shape.rows) + LOG_SPEED] = 1
    usual[0, rows_of(limits)[bounds.room > 0]] = 1
    guesses = (usual[0], usual[1]), math.log(min(limits.compressor_speed_hz)) + _NEAR_SLOWEST
    return _Frame(
        layout, limits, bounds, shape, tick(layout), has_fixed_speed(plant), constants, *guesses, {}
    )


@per_plant
def _own_frame(plant: Plant) -> _Frame:
    return _frame_of(plant, kept_limits(plant))


class Problem:
    """A plant in given conditions, for its duty. `offsets` are added to the outputs that can be limited.

    If `sensible`, a demand leaves out the heat of condensing water, as one for an outlet does. A
    controller gives its `superheat_margin`, and so backs off from the limits. `flows` has the range of
    each one that is to be chosen, and `limits` stand in for the plant's.
    """

    def __init__(
        self,
        plant: Plant,
        parameters: Array,
        *,
        charge_is_free: bool,
        offsets: Array = NO_OFFSETS,
        superheat_margin: float | None = None,
        sensible: bool = False,
        flows: Mapping[str, Range] | None = None,
        limits: Limits | None = None,
    ) -> None:
        self._frame = frame = _own_frame(plant) if limits is None else _frame_of(plant, limits)
        self.layout, self.limits, self.bounds, self.shape, self.tick, self.cycles = frame[:6]
        self.parameters, self.flows, self.charge_is_free = parameters, flows or {}, charge_is_free
        self._offsets, self._sensible = offsets, sensible
        values: Any = parameters.data  # cheaper to index than the array
        self._given = [values[PARAMETER_AT[name]] for name in self.layout.flows]
        self._flow_ranges = [
            self.flows.get(name, (flow, flow))
            for name, flow in zip(self.layout.flows, self._given, strict=True)
        ]
        if superheat_margin is not None:
            self.bounds = self.bounds.backed_off(superheat_margin)
        self.typical_heat = 10.0 * values[PARAMETER_AT["evaporator.ua_two_phase_w_k"]]  # at 10 K

        receiver = values[PARAMETER_AT["receiver.volume_m3"]]
        receiver /= values[PARAMETER_AT["condenser.volume_m3"]]
        self.regions = {Region.TWO_PHASE: (-_FURTHEST_SHORT, 0.0)}
        """The condenser's, from the emptiest to the fullest, each with its outlet variable's range."""
        if receiver:
            self.regions[Region.RECEIVER] = (0.0, receiver)
        self.regions[Region.SINGLE_PHASE] = (receiver, receiver + _WIDEST_ZONE)

    @property
    def may_be_wet(self) -> bool:
        """Whether the limits allow a cycle with no superheat."""
        return self.limits.superheat_k is None or min(self.limits.superheat_k) == 0

    def guess(self, cooling: float, evaporator_outlet: float, condenser_outlet: float) -> Array:
        outlets = (evaporator_outlet, condenser_outlet)
        rough = rough_cycle(self.layout.physics)(self.parameters, self.scale(cooling), outlets)
        return self.with_given_flows(rough[-1])

    def with_given_flows(self, unknowns: Array) -> Array:
        """As a start, from `unknowns_of`."""
        return with_flows(unknowns, self._given) if self._given else unknowns

    def chosen_flows(self, solution: Solution) -> dict[str, float]:
        found = dict(zip(self.layout.flows, flows_of(solution.unknowns).tolist(), strict=True))
        return {name: on_end(found[name], ends) for name, ends in self.flows.items()}

    def best(
        self, branch: Branch, start: Start, demand: float, penalties: Penalties = STRICT
    ) -> Solution | None:
        """Least power, and so highest COP, for the heat nearest to this demand.

        At a fixed speed it is the highest COP that gives at least the demand, run for part of the time.
        """
        if not self.cycles:
            factor = 2 / max(self.scale(demand), self.typical_heat)
            return self._solve(branch, start, POWER, factor, penalties, demand)
        running = self._solve(branch, start, COP, -_COP_WORTH, penalties, None)
        if running and 0 <= demand <= running.heat:
            return running._replace(run_fraction=demand / running.heat)
        if running and demand < 0:
            return running._replace(run_fraction=0.0, meets_demand=False)
        return self._solve(
            branch, running.unknowns if running else start, COP, -_COP_WORTH, penalties, demand
        )

    def extreme(self, branch: Branch, start: Array, *, most: bool) -> Solution | None:
        """The most or the least heat within the limits."""
        factor = (-1 if most else 1) / self.typical_heat
        return self._solve(branch, start, HEAT, factor, STRICT, None)

    def best_near(
        self, start: Array, demand: float, penalties: Penalties, *, strict: bool
    ) -> Solution:
        """With superheat, from the condenser's region that `start` is in.

        It goes on into the next region if led to a corner, and tries cold starts if it ends up
        breaking the physics or, if `strict`, a limit.
        """

        def within(region: Region, start: Start) -> Solution | None:
            return self.best(Branch(True, region), start, demand, penalties)

        regions = list(self.regions)
        first = sum(start[CONDENSER_OUTLET] > self.regions[each][1] for each in regions[:-1])
        holding = self._frame.usual[bool(start[LOG_SPEED] < self._frame.log_slowest)]
        found = [within(regions[first], _Guess(start, holding))]
        for way in (-1, 1):
            place, last = first, found[0]
            while last and 0 <= place + way < len(regions):
                corner = self.regions[regions[place]][way > 0]
                if abs(last.unknowns[CONDENSER_OUTLET] - corner) > MET:
                    break
                place += way
                found.append(last := within(regions[place], last.unknowns))
        good = any(s.physical and (s.keeps_limits or not strict) for s in filter(None, found))
        if not (good and all(found)):
            found += [
                within(region, self.cold_start(Branch(True, region), demand)) for region in regions
            ]
        best = cheapest(found)
        if best is None:
            raise NoSolutionError("no steady cycle was found for this demand")
        return best

    def cold_start(self, branch: Branch, cooling: float, *, far: bool = False) -> Array:
        """A guess near the branch's corners, or `far` from them."""
        low, high = self.regions[branch.condenser]
        outlets = {
            Region.TWO_PHASE: _SHORT[far],
            Region.RECEIVER: (low + high) / 2,
            Region.SINGLE_PHASE: low + _PAST[far],
        }
        return self.guess(
            cooling, (_PAST if branch.superheated else _SHORT)[far], outlets[branch.condenser]
        )

    def scale(self, demand: float) -> float:
        """The demand, or the nearest that is of this plant's size."""
        return min(max(demand, 0.05 * self.typical_heat), 3 * self.typical_heat)

    def _solve(
        self,
        branch: Branch,
        start: Start,
        output: int,
        factor: float,
        penalties: Penalties,
        demand: float | None,
    ) -> Solution | None:
        templates, at = self._frame.templates, self.shape.program
        if penalties not in templates:
            templates[penalties] = program_template(self.layout, self.limits, penalties)
        program = templates[penalties].copy()
        entries: Any = program.data  # cheaper to index than the array
        entries[at.cost.start + output] = factor
        if demand is not None:
            scale = max(self.scale(demand), self.typical_heat)
            entries[at.factors.start + DEMAND_ROW] = 1 / scale
            entries[at.constants.start + DEMAND_ROW] = -min(max(demand / scale, -1), 10)
            entries[at.penalties.start + DEMAND_ROW] = penalties.demand
        if self.charge_is_free:
            entries[at.penalties.start + HELD_CHARGE_ROW] = 0
        if self._offsets is not NO_OFFSETS:
            program[self._frame.constants] = self.bounds.margins(self._offsets)
        dry_or_wet = (0, _WIDEST_ZONE) if branch.superheated else (-_FURTHEST_SHORT, 0)
        for place, ends in (
            (EVAPORATOR_OUTLET, dry_or_wet),
            (CONDENSER_OUTLET, self.regions[branch.condenser]),
        ):
            entries[at.low.start + place], entries[at.high.start + place] = ends
        if self._given:
            flows = flows_at(len(self._given))
            program[at.low][flows], program[at.high][flows] = np.log(self._flow_ranges).T

        x, holding = (start.unknowns, start.holding) if isinstance(start, tuple) else (start, None)
        result = sqp.minimise(
            self.tick, self.shape, program, x, holding, self.parameters, (*branch, self._sensible)
        )
        if result is None:
            return None
        outputs, misses = result.table[self.shape.dependent :, 0], result.misses
        return Solution(
            result.x,
            branch,
            result.cost,
            float(outputs[HEAT]),
            float(outputs[POWER]),
            outputs[LIMITED_AT] + self._offsets,
            result.table[self.shape.dependent :, 1:],
            meets_demand=not misses[DEMAND_ROW],
            physical=not any(misses[HELD_CHARGE_ROW:FIRST_LIMIT]),
            keeps_limits=not any(misses[FIRST_LIMIT:]),
            holding=result.holding,
        )
