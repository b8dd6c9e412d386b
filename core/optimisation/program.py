"""Steady cycles as a smooth non-linear program, on one side of each outlet's corner at a time.

The two outlet variables, the speed and any free flows fix a cycle. The static model's equations give
the rest, the valve's opening among them. A demand, and a charge if one is given, are equalities.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..components.exchanger import ExchangerState
from ..models.balances import CHARGE_ROW, WALL_ROWS, static_residuals
from ..models.circuit import Circuit
from ..models.initial_guess import log_dew_pressure
from ..models.variables import (
    MANIPULATED_AT,
    STATE_AT,
    STATE_SIZE,
    Layout,
    Parameters,
    State,
)
from ..numerics import sqp_jobs
from ..numerics.kernel import Definition, kernel
from ..numerics.symbolic import Array, Expr, Places, column, solve_scaled, symbols
from ..plants.duty import COOLING
from ..plants.limits import LIMITED, MANIPULATED, SPEED, VALVE, VALVE_AT, Limits
from .bounds import input_bounds, output_bounds

# The unknowns, as places in the state followed by the logarithms of the inputs. The free come first.
# The logarithms of any free flows are put in after those.
_INPUT_AT = {name: STATE_SIZE + index for index, name in enumerate(MANIPULATED)}
_CHOSEN = [index for index, name in enumerate(MANIPULATED) if name != VALVE]
OUTLETS = [STATE_AT.evaporator.outlet, STATE_AT.condenser.outlet]
_FREE = OUTLETS + [STATE_SIZE + index for index in _CHOSEN]
_ORDER = _FREE + [
    index
    for index in range(STATE_SIZE + len(MANIPULATED))
    if index not in (*_FREE, STATE_AT.evaporator.wall, STATE_AT.condenser.wall)
]
EVAPORATOR_OUTLET, CONDENSER_OUTLET = map(_ORDER.index, OUTLETS)
LOG_SPEED = _ORDER.index(_INPUT_AT[SPEED])

# The outputs:
HEAT, POWER, COP, SPARE_CHARGE, LOG_OPENING, _LOG_LOW, _LOG_HIGH, _ROOM = range(8)
LIMITED_AT = slice(_ROOM + 1, _ROOM + 1 + len(LIMITED))

# The constraints' rows: two equations, five bounds of the model, and both ends of each limit.
DEMAND_ROW, HELD_CHARGE_ROW, FIRST_LIMIT = 0, 1, 7
_ROWS = [HEAT, SPARE_CHARGE, LOG_OPENING, LOG_OPENING, _LOG_LOW, _LOG_HIGH, _ROOM]
_ROWS += [output for output in range(LIMITED_AT.start, LIMITED_AT.stop) for _ in ("low", "high")]
NO_OFFSETS = np.zeros(len(LIMITED))

_LEAST_INPUTS = np.array([each.least / 10 for each in MANIPULATED.values()])  # to take logarithms


class Penalties(NamedTuple):
    """What a miss of 100 % costs, where the power costs about 1."""

    demand: float = 30.0
    practice: float = 1e3
    """Of a limit that is only good practice."""
    protective: float = 1e4
    physical: float = 1e5
    """Of the charge, the valve's range and the range of the properties."""


STRICT = Penalties(3e2, 1e4, 3e4, 3e5)
"""High enough that the demand is met right up to the edge of what is feasible."""
RELAXED = Penalties(practice=2.0)
"""The demand comes before the limits that are only good practice."""


@cache
def shape_of(flows: int) -> sqp_jobs.Shape:
    """With so many free flows."""
    unknowns, free = len(_ORDER) + flows, len(_FREE) + flows
    return sqp_jobs.Shape(unknowns, free, LIMITED_AT.stop, tuple(_ROWS), equalities=2)


def flows_at(count: int) -> slice:
    """Among the unknowns."""
    return slice(len(_FREE), len(_FREE) + count)


def _with_inputs(parameters: Parameters, inputs: dict[str, Expr]) -> Parameters:
    return replace(parameters, values={**parameters.values, **inputs})


@kernel
def linearise(layout: Layout) -> Definition:
    """`sqp_jobs.linearising`, with the parameters, and the branch and `sensible`, as its arguments."""
    x, branch = symbols("x", len(_ORDER) + len(layout.flows)), symbols("branch", 3)
    parameters = Parameters.new(layout)
    arguments = [parameters.vector, column(branch)]
    table = ca.Function(
        "table", [column(x), *arguments], [_table(x, parameters, branch)], {"cse": True}
    )
    return sqp_jobs.linearising(
        shape_of(len(layout.flows)), lambda at: table(at, *arguments), arguments
    )


def _table(x: list[Expr], parameters: Parameters, branch: list[Expr]) -> Expr:
    """As `sqp_jobs.Linearise` describes."""
    flows = parameters.layout.flows
    at = flows_at(len(flows))
    profile, applied = map(ca.vertsplit, state_and_inputs(column(x)))
    state, inputs = State.of(profile), dict(zip(MANIPULATED, applied, strict=True))
    inputs |= dict(zip(flows, map(ca.exp, x[at]), strict=True))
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
            signals["total_power_w"],
            signals["system_cop"],
            residuals[CHARGE_ROW],
            x[_ORDER.index(_INPUT_AT[VALVE]) + len(flows)],
            state.evaporator.log_pressure,
            state.condenser.log_pressure,
            circuit.compression.discharge_room / parameters.layout.refrigerant.domain.max_excess,
            *(signals[name] for name in LIMITED),
        ]
    )
    both, free, count = column([equations, outputs]), at.stop, equations.numel()
    slopes = ca.jacobian(both, column(x))
    direct, by_dependent = ca.horzcat(both, slopes[:, :free]), slopes[:, free:]
    dependent = solve_scaled(by_dependent[:count, :], -direct[:count, :])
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
    unknowns = unknowns_of(state.vector, inputs, [parameters.values[name] for name in layout.flows])
    return [parameters.vector, cooling, column(outlets)], [state.vector, opening, unknowns]


def unknowns_of(state: Expr, inputs: Expr, flows: Sequence[Expr]) -> Expr:
    placed = column([state, ca.log(ca.fmax(inputs, _LEAST_INPUTS))])[_ORDER]
    return column([placed[: len(_FREE)], *map(ca.log, flows), placed[len(_FREE) :]])


def state_and_inputs(unknowns: Expr) -> tuple[Expr, Expr]:
    flows = flows_at(unknowns.numel() - len(_ORDER))
    placed = ca.SX.zeros(STATE_SIZE + len(MANIPULATED))
    placed[_ORDER] = column([unknowns[: flows.start], unknowns[flows.stop :]])
    return placed[:STATE_SIZE], ca.exp(placed[STATE_SIZE:])


def flows_of(unknowns: Array) -> Array:
    return np.exp(unknowns[flows_at(len(unknowns) - len(_ORDER))])


@lru_cache(maxsize=256)
def rows_of(limits: Limits) -> Places:
    bounds = output_bounds(limits)
    rows: Places = FIRST_LIMIT + 2 * bounds.output + (bounds.sign < 0)
    return rows


def program_template(layout: Layout, limits: Limits, penalties: Penalties) -> Array:
    """The flat `Program`, with no cost, demand or bounds on the outlets and flows yet.

    After it come the `back_off` and the `room` of each row of a limit.
    """
    packing, chosen = shape_of(len(layout.flows)).program, slice(len(OUTLETS), len(_FREE))
    flat, inward = np.zeros(len(packing.items)), np.zeros((2, len(_ROWS)))
    program = packing.unpack(flat)
    program.penalties[DEMAND_ROW] = penalties.demand
    low, high = np.log(np.maximum(input_bounds(limits), _LEAST_INPUTS))
    program.low[chosen], program.high[chosen] = low[_CHOSEN], high[_CHOSEN]

    domain, physical = layout.refrigerant.domain, slice(HELD_CHARGE_ROW, FIRST_LIMIT)
    pressures = np.log(domain.min_pressure), np.log(domain.max_pressure)
    ends = 0, low[VALVE_AT], high[VALVE_AT], *pressures, 1e-3
    program.factors[physical] = signs = np.array([1, 1, -1, 1, -1, 1])
    program.constants[physical], program.penalties[physical] = -signs * ends, penalties.physical

    bounds = output_bounds(limits)
    rows = rows_of(limits)
    program.factors[rows] = bounds.sign / bounds.scale
    program.constants[rows] = bounds.margins(NO_OFFSETS)
    program.penalties[rows] = np.where(bounds.protective, penalties.protective, penalties.practice)
    inward[:, rows] = bounds.back_off, bounds.room
    return np.concatenate([flat, *inward[:, FIRST_LIMIT:]])
