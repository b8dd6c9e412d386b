"""Steady cycles as a smooth non-linear program, on one side of each outlet's corner at a time.

The two outlet variables and every input but the valve fix a cycle. The static model's equations give
the rest, the valve's opening among them. A demand, and a charge if one is given, are equalities.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..components.exchanger import ExchangerState, Region
from ..errors import NoSolutionError
from ..models.balances import CHARGE_ROW, WALL_ROWS, static_residuals
from ..models.circuit import Circuit
from ..models.initial_guess import log_dew_pressure
from ..models.variables import (
    MANIPULATED_AT,
    PARAMETER_AT,
    STATE_AT,
    STATE_SIZE,
    Layout,
    Parameters,
    State,
)
from ..numerics import sqp, sqp_iteration
from ..numerics.kernel import Definition, kernel
from ..numerics.sqp_iteration import MET
from ..numerics.symbolic import Array, Expr, Places, column, solve_scaled, symbols
from ..plants.duty import COOLING
from ..plants.limits import LIMITED, MANIPULATED, SPEED, VALVE, VALVE_AT, Limits
from ..plants.plant import Plant, has_fixed_speed, kept_limits
from .bounds import Bounds, input_bounds, output_bounds

# The unknowns, as places in the state followed by the logarithms of the inputs. The free come first.
_INPUT_AT = {name: STATE_SIZE + index for index, name in enumerate(MANIPULATED)}
_CHOSEN = [index for index, name in enumerate(MANIPULATED) if name != VALVE]
_OUTLETS = [STATE_AT.evaporator.outlet, STATE_AT.condenser.outlet]
_FREE = _OUTLETS + [STATE_SIZE + index for index in _CHOSEN]
_ORDER = _FREE + [
    index
    for index in range(STATE_SIZE + len(MANIPULATED))
    if index not in (*_FREE, STATE_AT.evaporator.wall, STATE_AT.condenser.wall)
]
_PLACES = np.array(_ORDER)
_EVAPORATOR_OUTLET, _CONDENSER_OUTLET = map(_ORDER.index, _OUTLETS)

# The outputs:
HEAT, POWER, _COP, _SPARE_CHARGE, _LOG_OPENING, _LOG_LOW, _LOG_HIGH, _ROOM = range(8)
_LIMITED = slice(_ROOM + 1, _ROOM + 1 + len(LIMITED))

# The constraints' rows: two equations, five bounds of the model, and both ends of each limit.
_DEMAND_ROW, _CHARGE_ROW, _FIRST_LIMIT = 0, 1, 7
_ROWS = [HEAT, _SPARE_CHARGE, _LOG_OPENING, _LOG_OPENING, _LOG_LOW, _LOG_HIGH, _ROOM]
_ROWS += [output for output in range(_LIMITED.start, _LIMITED.stop) for _ in ("low", "high")]
_NO_OFFSETS = np.zeros(len(LIMITED))
SHAPE = sqp_iteration.Shape(len(_ORDER), len(_FREE), _LIMITED.stop, _ROWS, equalities=2)

_LEAST_INPUTS = np.array([each.least / 10 for each in MANIPULATED.values()])  # to take logarithms
_WIDEST_ZONE, _FURTHEST_SHORT = 0.99, 0.9  # how far an outlet variable may go, each way
_COP_WORTH = 0.3  # so that a usual COP is worth about what a usual power costs
_PAST, _SHORT = (0.15, 0.5), (-0.02, -0.2)  # an outlet's starts: near its corner, and far


class Penalties(NamedTuple):
    """What a miss of 100 % costs, where the compressor's power costs about 1."""

    demand: float = 30.0
    practice: float = 1e3
    """Of a limit that is only good practice."""
    protective: float = 1e4
    physical: float = 1e5
    """Of the charge, the valve's range and the range of the properties."""


STRICT = Penalties(3e2, 1e4, 3e4, 3e5)
"""High enough that the demand is met right up to the edge of what is feasible."""


class Branch(NamedTuple):
    """The state of each outlet. Within a branch every function is smooth."""

    superheated: bool
    condenser: Region


def _with_inputs(parameters: Parameters, inputs: dict[str, Expr]) -> Parameters:
    return replace(parameters, values={**parameters.values, **inputs})


@kernel
def _tick(layout: Layout) -> Definition:
    """`sqp_iteration.tick`, with the parameters, and the branch and `sensible`, as its arguments."""
    x, branch, parameters = symbols("x", len(_ORDER)), symbols("branch", 3), Parameters.new(layout)
    arguments = [parameters.vector, column(branch)]
    table = ca.Function(
        "table", [column(x), *arguments], [_table(x, parameters, branch)], {"cse": True}
    )
    return sqp_iteration.tick(SHAPE, lambda at: table(at, *arguments), arguments)


def _table(x: list[Expr], parameters: Parameters, branch: list[Expr]) -> Expr:
    """As `sqp_iteration.Linearise` describes."""
    placed = dict(zip(_ORDER, x, strict=True))
    state = State.of([placed.get(index, 0.0) for index in range(STATE_SIZE)])
    inputs = {name: ca.exp(placed[index]) for name, index in _INPUT_AT.items()}
    *regions, sensible = branch
    circuit, duty = (
        Circuit(_with_inputs(parameters, inputs), state, tuple(regions)),
        parameters.layout.duty,
    )
    residuals, signals = static_residuals(circuit), circuit.signed_signals()
    equations = residuals[[i for i in range(STATE_SIZE) if i not in (*WALL_ROWS, CHARGE_ROW)]]
    outputs = column(
        [
            signals[duty.heat] - sensible * (duty == COOLING) * signals["latent_cooling_w"],
            signals["compressor_power_w"],
            signals[duty.cop],
            residuals[CHARGE_ROW],
            placed[_INPUT_AT[VALVE]],
            state.evaporator.log_pressure,
            state.condenser.log_pressure,
            circuit.compression.discharge_room / parameters.layout.refrigerant.domain.max_excess,
            *(signals[name] for name in LIMITED),
        ]
    )
    both, free, count = column([equations, outputs]), len(_FREE), equations.numel()
    slopes = ca.jacobian(both, column(x))
    direct, by_dependent = ca.horzcat(both, slopes[:, :free]), slopes[:, free:]
    dependent, _ = solve_scaled(by_dependent[:count, :], -direct[:count, :])
    return ca.densify(
        ca.vertcat(dependent, direct[count:, :] + by_dependent[count:, :] @ dependent)
    )


@kernel
def rough_cycle(layout: Layout) -> Definition:
    """(parameters, cooling, the two outlets) → a rough state and opening, and the unknowns."""
    parameters, cooling, outlets = (
        Parameters.new(layout),
        ca.SX.sym("cooling"),
        symbols("outlet", 2),
    )
    cold, hot = outlets

    def saturation(side: str, heat: Expr) -> Expr:
        stream = parameters.stream(side)._replace(arrangement="crossflow")
        conductance = stream.conductance(parameters.si(f"{side}.ua_two_phase_w_k"))
        return stream.temperature + ca.fmax(ca.fmin(heat / conductance, 35), -35)

    evaporating = saturation("evaporator", -cooling / (1 - ca.fmax(cold, 0))) - 1
    condensing = ca.fmax(saturation("condenser", 2 * cooling) + 3, evaporating + 10)
    low, high = (log_dew_pressure(layout.refrigerant, t) for t in (evaporating, condensing))
    state = State(
        ExchangerState(low, cold, 0.1 * ca.fmax(cold, 0), 0.3, 0.0, 0.0),
        ExchangerState(high, hot, 0.1 * ca.fmin(ca.fmax(hot, 0), 0.5), -0.25, 0.4, 0.0),
    )
    unit = Circuit(_with_inputs(parameters, {SPEED: 1.0, VALVE: 1.0}), state)
    flow = cooling / (unit.evaporator.exit_enthalpy - unit.evaporator.inlet_enthalpy)
    speed, opening = (flow / (each + 1e-12) for each in (unit.compression.flow, unit.valve_flow))
    inputs = _with_inputs(parameters, {SPEED: speed, VALVE: opening}).vector[MANIPULATED_AT]
    placed = column([state.vector, ca.log(ca.fmax(inputs, _LEAST_INPUTS))])
    return [parameters.vector, cooling, column(outlets)], [state.vector, opening, placed[_ORDER]]


def unknowns_of(state: Array, inputs: Array) -> Array:
    return np.concatenate([state, np.log(np.maximum(inputs, _LEAST_INPUTS))]).take(_PLACES)


class Solution(NamedTuple):
    unknowns: Array
    branch: Branch
    cost: float
    """With the price of whatever it misses."""
    heat: float
    """That of the plant's duty, while it runs."""
    power: float
    limited: Array
    """The outputs that can be limited, with their offsets."""
    slopes: Array
    meets_demand: bool
    keeps_limits: bool
    physical: bool
    run_fraction: float = 1.0

    @property
    def _placed(self) -> Array:
        placed = np.zeros(STATE_SIZE + len(MANIPULATED))
        placed[_PLACES] = self.unknowns
        return placed

    @property
    def inputs(self) -> Array:
        return np.exp(self._placed[STATE_SIZE:])

    @property
    def state(self) -> Array:
        return self._placed[:STATE_SIZE]

    @property
    def valve_gain(self) -> float:
        """∂ ln heat / ∂ ln opening in steady state, with the speed and the charge held."""
        by_outlets = self.slopes[:, : len(_OUTLETS)].tolist()
        (q1, q2), (m1, m2), (a1, a2) = (
            by_outlets[row] for row in (HEAT, _SPARE_CHARGE, _LOG_OPENING)
        )
        spread = (a1 * m2 - a2 * m1) * self.heat
        return float((q1 * m2 - q2 * m1) / spread) if spread else 0.0

    @property
    def feasible(self) -> bool:
        return self.meets_demand and self.keeps_limits and self.physical


def cheapest(solutions: list[Solution | None]) -> Solution | None:
    """Of equals, one whose receiver is partly full: its charge need not be exact."""

    def cost(each: Solution) -> float:
        return each.cost - MET * (each.branch.condenser == Region.RECEIVER)

    return min(filter(None, solutions), key=cost, default=None)


def _rows_of(bounds: Bounds) -> Places:
    rows: Places = _FIRST_LIMIT + 2 * bounds.output + (bounds.sign < 0)
    return rows


@lru_cache(maxsize=256)
def program_template(layout: Layout, limits: Limits, penalties: Penalties) -> Array:
    """The flat `sqp_iteration.Program`, with no cost, demand or bounds on the outlets yet."""
    flat = np.zeros(SHAPE.program[-1].stop)
    program = sqp_iteration.Program(*(flat[place] for place in SHAPE.program))
    low, high = np.log(np.maximum(input_bounds(limits), _LEAST_INPUTS))
    program.low[len(_OUTLETS) :], program.high[len(_OUTLETS) :] = low[_CHOSEN], high[_CHOSEN]

    domain, physical = layout.refrigerant.domain, slice(_CHARGE_ROW, _FIRST_LIMIT)
    pressures = np.log(domain.min_pressure), np.log(domain.max_pressure)
    ends = 0, low[VALVE_AT], high[VALVE_AT], *pressures, 1e-3
    program.factors[physical] = signs = np.array([1, 1, -1, 1, -1, 1])
    program.constants[physical], program.penalties[physical] = -signs * ends, penalties.physical

    bounds = output_bounds(limits)
    rows = _rows_of(bounds)
    program.factors[rows] = bounds.sign / bounds.scale
    program.constants[rows] = bounds.margins(_NO_OFFSETS)
    program.penalties[rows] = np.where(bounds.protective, penalties.protective, penalties.practice)
    return flat


class Problem:
    """A plant in given conditions, for its duty. `offsets` are added to the outputs that can be limited.

    If `sensible`, a demand leaves out the heat of condensing water, as one for an outlet does. A
    controller gives its `superheat_margin`, and so backs off from the limits.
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
    ) -> None:
        self.layout, self.limits, self.parameters = Layout.of(plant), kept_limits(plant), parameters
        self.bounds, self.cycles, self._sensible = (
            output_bounds(self.limits),
            has_fixed_speed(plant),
            sensible,
        )
        if superheat_margin is not None:
            self.bounds = self.bounds.backed_off(superheat_margin)
        conductance = float(parameters[PARAMETER_AT["evaporator.ua_two_phase_w_k"]])
        self.typical_heat = 10.0 * conductance  # at 10 K
        self._offsets, self.charge_is_free, self.tick = (
            offsets,
            charge_is_free,
            _tick(self.layout),
        )

        receiver = float(
            parameters[PARAMETER_AT["receiver.volume_m3"]]
            / parameters[PARAMETER_AT["condenser.volume_m3"]]
        )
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
        return rough_cycle(self.layout.physics)(self.parameters, self.scale(cooling), outlets)[-1]

    def best(
        self, branch: Branch, start: Array, demand: float, penalties: Penalties = STRICT
    ) -> Solution | None:
        """Least power, and so highest COP, for the heat nearest to this demand.

        At a fixed speed it is the highest COP that gives at least the demand, run for part of the time.
        """
        if not self.cycles:
            factor = 2 / max(self.scale(demand), self.typical_heat)
            return self._solve(branch, start, POWER, factor, penalties, demand)
        running = self._solve(branch, start, _COP, -_COP_WORTH, penalties, None)
        if running and 0 <= demand <= running.heat:
            return running._replace(run_fraction=demand / running.heat)
        if running and demand < 0:
            return running._replace(run_fraction=0.0, meets_demand=False)
        return self._solve(
            branch, running.unknowns if running else start, _COP, -_COP_WORTH, penalties, demand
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

        def within(region: Region, start: Array) -> Solution | None:
            return self.best(Branch(True, region), start, demand, penalties)

        regions = list(self.regions)
        first = sum(start[_CONDENSER_OUTLET] > self.regions[each][1] for each in regions[:-1])
        found = [within(regions[first], start)]
        for way in (-1, 1):
            place, last = first, found[0]
            while last and 0 <= place + way < len(regions):
                corner = self.regions[regions[place]][way > 0]
                if abs(last.unknowns[_CONDENSER_OUTLET] - corner) > MET:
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
        start: Array,
        output: int,
        factor: float,
        penalties: Penalties,
        demand: float | None,
    ) -> Solution | None:
        program, at = program_template(self.layout, self.limits, penalties).copy(), SHAPE.program
        factors, constants, paid = program[at.factors], program[at.constants], program[at.penalties]
        program[at.cost.start + output] = factor
        if demand is not None:
            scale = max(self.scale(demand), self.typical_heat)
            factors[_DEMAND_ROW], paid[_DEMAND_ROW] = 1 / scale, penalties.demand
            constants[_DEMAND_ROW] = -min(max(demand / scale, -1), 10)
        if self.charge_is_free:
            paid[_CHARGE_ROW] = 0
        if self._offsets is not _NO_OFFSETS:
            constants[_rows_of(self.bounds)] = self.bounds.margins(self._offsets)
        low, high = program[at.low], program[at.high]
        dry_or_wet = (0, _WIDEST_ZONE) if branch.superheated else (-_FURTHEST_SHORT, 0)
        low[_EVAPORATOR_OUTLET], high[_EVAPORATOR_OUTLET] = dry_or_wet
        low[_CONDENSER_OUTLET], high[_CONDENSER_OUTLET] = self.regions[branch.condenser]

        result = sqp.minimise(
            self.tick, SHAPE, program, start, self.parameters, (*branch, self._sensible)
        )
        if result is None:
            return None
        outputs, misses = result.table[SHAPE.dependent :, 0], result.misses
        return Solution(
            result.x,
            branch,
            result.cost,
            float(outputs[HEAT]),
            float(outputs[POWER]),
            outputs[_LIMITED] + self._offsets,
            result.table[SHAPE.dependent :, 1:],
            meets_demand=not misses[_DEMAND_ROW],
            physical=not any(misses[_CHARGE_ROW:_FIRST_LIMIT]),
            keeps_limits=not any(misses[_FIRST_LIMIT:]),
        )
