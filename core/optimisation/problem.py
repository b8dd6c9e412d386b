"""The best cycle on one branch of the program, for one plant in given conditions."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..components.exchanger import Region
from ..errors import NoSolutionError
from ..models.variables import PARAMETER_AT, Layout
from ..numerics.active_set import HELD
from ..numerics.kernel import Workspace
from ..numerics.sqp_jobs import MET
from ..numerics.symbolic import Array, Places, clamp
from ..numerics.wiring import Wired
from ..plants.limits import Limits, Range
from ..plants.plant import Plant, has_fixed_speed, kept_limits, per_plant
from .bounds import Bounds, output_bounds
from .program import (
    CONDENSER_OUTLET,
    COP,
    EVAPORATOR_OUTLET,
    FIRST_LIMIT,
    HEAT,
    LOG_SPEED,
    NO_OFFSETS,
    POWER,
    STRICT,
    Penalties,
    flows_of,
    program_template,
    rough_cycle,
    rows_of,
    shape_of,
)
from .solving import FOUND, Branch, Solution, Solver, solver

_WIDEST_ZONE, _FURTHEST_SHORT = 0.99, 0.9  # how far an outlet variable may go, each way
_ON_END = 1 + 1e-9
_NEAR_SLOWEST = 0.01
_COP_WORTH = 0.3  # so that a usual COP is worth about what a usual power costs
_PAST, _SHORT = (0.15, 0.5), (-0.02, -0.2)  # an outlet's starts: near its corner, and far
_BOILING_BY_SPEED = 0.8  # the boiling zone shrinks about as this power of wanted over lowest speed
_STARVED = ((0.15, -0.02), (0.9, -0.02), (0.85, -0.8))  # the two outlets of some other starts
_DRY, _WET = (0.0, _WIDEST_ZONE), (-_FURTHEST_SHORT, 0.0)
_CONDUCTANCE, _RECEIVER, _CONDENSER = (
    PARAMETER_AT[name]
    for name in ("evaporator.ua_two_phase_w_k", "receiver.volume_m3", "condenser.volume_m3")
)
_NO_RECEIVER = {Region.TWO_PHASE: _WET, Region.SINGLE_PHASE: _DRY}
_EMPTIEST, _PARTLY_FULL, _FULLEST = Region.TWO_PHASE, Region.RECEIVER, Region.SINGLE_PHASE
_SUPERHEATED = {region: Branch(True, region) for region in Region}


def on_end(value: float, ends: Range) -> float:
    """The end of its range, if it is there but for round-off: exp(log(x)) is not quite x."""
    low, high = ends
    return low if value < low * _ON_END else high if value * _ON_END > high else value


def cheapest(solutions: list[Solution | None]) -> Solution | None:
    """Of equals, one whose receiver is partly full: its charge need not be exact."""
    return min(filter(None, solutions), key=_rank, default=None)


def _rank(solution: Solution) -> float:
    return solution.cost - MET * (solution.branch.condenser is _PARTLY_FULL)


def _will_do(solution: Solution, *, strict: bool) -> bool:
    return solution.physical and (solution.keeps_limits or not strict)


class _Frame(NamedTuple):
    """What all problems of a plant within some limits share."""

    layout: Layout
    limits: Limits
    bounds: Bounds
    cycles: bool
    solver: Wired[Solver]
    template: Callable[[Penalties], Array]
    rough_cycle: Wired[Workspace]
    margins_at: Places
    """Those of the bounds, in a `Found`."""
    usual: tuple[Array, Array]
    """What holds at most optima: the least superheat, or the lowest speed."""
    log_slowest: float


@cache
def _rough_cycle(layout: Layout) -> Wired[Workspace]:
    return Wired(lambda wire: wire(rough_cycle(layout)))


def _frame_of(plant: Plant, limits: Limits) -> _Frame:
    layout, rows = Layout.of(plant), rows_of(limits)
    shape = shape_of(len(layout.flows))
    usual = np.zeros((2, len(shape.rows) + 2 * shape.free))
    slowest, _ = shape.ends_at(LOG_SPEED)
    usual[0, rows[output_bounds(limits).room > 0]] = usual[1, slowest] = HELD
    return _Frame(
        layout,
        limits,
        output_bounds(limits),
        has_fixed_speed(plant),
        solver(layout),
        cache(partial(program_template, layout, limits)),
        _rough_cycle(layout._replace(envelope=None)),
        rows - FIRST_LIMIT + FOUND.at.margins.start,
        (usual[0], usual[1]),
        math.log(min(limits.compressor_speed_hz)) + _NEAR_SLOWEST,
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
        self.layout, self.limits, self.cycles = frame.layout, frame.limits, frame.cycles
        self.parameters, self.flows, self.charge_is_free = parameters, flows or {}, charge_is_free
        self._offsets, self._sensible, self._margin = offsets, sensible, superheat_margin
        values: Any = parameters.data  # cheaper to index than the array
        self._flow_ends: list[float] = []
        for name in self.layout.flows:
            self._flow_ends += self.flows.get(name) or (values[PARAMETER_AT[name]],) * 2
        self.typical_heat = 10.0 * values[_CONDUCTANCE]  # at 10 K

        self.regions = _NO_RECEIVER
        """The condenser's, from the emptiest to the fullest, each with its outlet variable's range."""
        if receiver := values[_RECEIVER] / values[_CONDENSER]:
            self.regions = {Region.TWO_PHASE: _WET, Region.RECEIVER: (0.0, receiver)}
            self.regions[Region.SINGLE_PHASE] = (receiver, receiver + _WIDEST_ZONE)

    @property
    def bounds(self) -> Bounds:
        bounds = self._frame.bounds
        return bounds if self._margin is None else bounds.backed_off(self._margin)

    def margins(self, solution: Solution) -> list[float]:
        """Of each of `bounds`. A negative margin is a broken limit."""
        margins: list[float] = solution.found.take(self._frame.margins_at).tolist()
        return margins

    @property
    def may_be_wet(self) -> bool:
        """Whether the limits allow a cycle with no superheat."""
        return self.limits.superheat_k is None or min(self.limits.superheat_k) == 0

    def guess(self, cooling: float, evaporator_outlet: float, condenser_outlet: float) -> Array:
        (parameters, heat, ends), (*_, unknowns), call, _, _ = self._frame.rough_cycle.get()
        parameters[...], heat[0] = self.parameters, self.scale(cooling)
        ends[0], ends[1] = evaporator_outlet, condenser_outlet
        call()
        return unknowns.copy()

    def chosen_flows(self, solution: Solution) -> dict[str, float]:
        found = dict(zip(self.layout.flows, flows_of(solution.unknowns).tolist(), strict=True))
        return {name: on_end(found[name], ends) for name, ends in self.flows.items()}

    def best(
        self,
        branch: Branch,
        start: Array,
        demand: float,
        penalties: Penalties = STRICT,
        standing: Array | None = None,
    ) -> Solution | None:
        """Least power, and so highest COP, for the heat nearest to this demand.

        At a fixed speed it is the highest COP that gives at least the demand, run for part of the time.
        `standing` is that of a solution nearby.
        """
        if not self.cycles:
            return self._solve(branch, start, POWER, penalties, demand, standing)
        running = self._solve(branch, start, COP, penalties, None, standing)
        if running and 0 <= demand <= running.heat:
            return running._replace(run_fraction=demand / running.heat)
        if running and demand < 0:
            return running._replace(run_fraction=0.0, meets_demand=False)
        return self._solve(branch, running.unknowns if running else start, COP, penalties, demand)

    def extreme(self, branch: Branch, start: Array, *, most: bool) -> Solution | None:
        """The most or the least heat within the limits."""
        return self._solve(branch, start, HEAT, STRICT, None, way=-1 if most else 1)

    def best_near(
        self, start: Array, demand: float, penalties: Penalties, *, strict: bool
    ) -> Solution:
        """With superheat, from the condenser's region that `start` is in.

        It goes on into the next region if led to a corner, and tries cold starts if it ends up
        breaking the physics or, if `strict`, a limit.
        """
        outlet, region = start.item(CONDENSER_OUTLET), _EMPTIEST
        for each, (low, _) in self.regions.items():
            region = each if outlet > low else region
        found = self.best(_SUPERHEATED[region], start, demand, penalties)
        if found and _will_do(found, strict=strict) and not self._corner_of(found):
            return found
        tried, regions, way = [found], [*self.regions], self._corner_of(found)
        while way and (last := tried[-1]) and self._corner_of(last) == way:
            branch = _SUPERHEATED[regions[regions.index(last.branch.condenser) + way]]
            tried.append(self.best(branch, last.unknowns, demand, penalties))
        if not (all(tried) and any(each and _will_do(each, strict=strict) for each in tried)):
            for branch in map(_SUPERHEATED.__getitem__, self.regions):
                tried.append(self.best(branch, self.cold_start(branch, demand), demand, penalties))
        best = cheapest(tried)
        if best is None:
            raise NoSolutionError("no steady cycle was found for this demand")
        return best

    def _corner_of(self, solution: Solution | None) -> int:
        """−1 or 1 if it lies where its region meets an emptier or a fuller one, and else 0."""
        if solution is None:
            return 0
        region, outlet = solution.branch.condenser, solution.unknowns.item(CONDENSER_OUTLET)
        low, high = self.regions[region]
        if abs(outlet - low) <= MET and region is not _EMPTIEST:
            return -1
        return int(abs(outlet - high) <= MET and region is not _FULLEST)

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

    def start_for(self, branch: Branch, demand: float) -> Array:
        """The cold start near the corners, but with a drier evaporator if that is below the lowest speed.

        A compressor that cannot slow any more gives less heat from a shorter boiling zone.
        """
        start = self.cold_start(branch, demand)
        part = math.exp(start.item(LOG_SPEED) - self._frame.log_slowest)
        if not (part < 1 and branch.superheated) or self.cycles:
            return start
        dry = 1 - (1 - start.item(EVAPORATOR_OUTLET)) * part**_BOILING_BY_SPEED
        drier = self.guess(demand, dry, start.item(CONDENSER_OUTLET))
        drier[LOG_SPEED] = start[LOG_SPEED]  # so that it starts on that limit
        return drier

    def rivals(self, solution: Solution, demand: float) -> list[Solution | None]:
        """Other local optima, if this one is at the lowest speed and sheds heat by a short charge.

        The evaporator, the condenser or both can then be starved, and a start finds only one way.
        """
        x = solution.unknowns
        short = self.charge_is_free and x.item(CONDENSER_OUTLET) < -MET
        if not (short and x.item(LOG_SPEED) < self._frame.log_slowest) or self.cycles:
            return []
        branch = _SUPERHEATED[_EMPTIEST]
        return [self.best(branch, self.guess(demand, *each), demand) for each in _STARVED]

    def across_corner(self, solution: Solution) -> Array:
        """Its standing as the next emptier region sees it, if it lies on their common corner."""
        standing = solution.standing.copy()
        low, high = shape_of(len(self.layout.flows)).ends_at(CONDENSER_OUTLET)
        standing[high], standing[low] = standing[low], 0
        return standing

    def scale(self, demand: float) -> float:
        """The demand, or the nearest that is of this plant's size."""
        return clamp(demand, 0.05 * self.typical_heat, 3 * self.typical_heat)

    def _solve(
        self,
        branch: Branch,
        start: Array,
        output: int,
        penalties: Penalties,
        demand: float | None,
        standing: Array | None = None,
        way: int = 1,
    ) -> Solution | None:
        """For the least power, the highest COP, or the least of `way` times the heat."""
        frame, scale = self._frame, clamp(demand or 0.0, self.typical_heat, 3 * self.typical_heat)
        if standing is None:
            standing = frame.usual[start.item(LOG_SPEED) < frame.log_slowest]
        factor = -_COP_WORTH if output == COP else (2 if output == POWER else way) / scale
        asked = (
            *(self._sensible, output, factor),
            *((0.0, 0.0) if demand is None else (clamp(demand / scale, -1, 10), scale)),
            *(self.charge_is_free, self._margin is not None, self._margin or 0.0),
            *(_DRY if branch.superheated else _WET),
            *self.regions[branch.condenser],
            *self._flow_ends,
        )
        return frame.solver.get().solve(
            branch,
            asked,
            frame.template(penalties),
            self.parameters,
            self._offsets,
            start,
            standing,
        )
