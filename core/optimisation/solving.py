"""One solve of the program: kernels that pose it from a few numbers, and that read off its solution."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..components.exchanger import Region
from ..models.variables import PARAMETERS, STATE_SIZE, Layout
from ..numerics.kernel import Definition, kernel
from ..numerics.packing import Packing, writer
from ..numerics.sqp import Minimiser
from ..numerics.sqp_jobs import Linear, Program, symbols_of
from ..numerics.symbolic import Array, Expr, column
from ..numerics.wiring import Wired, Wiring
from ..plants.limits import LIMITED, MANIPULATED
from .bounds import backing_off
from .program import (
    CONDENSER_OUTLET,
    DEMAND_ROW,
    EVAPORATOR_OUTLET,
    FIRST_LIMIT,
    HEAT,
    HELD_CHARGE_ROW,
    LIMITED_AT,
    LOG_OPENING,
    OUTLETS,
    POWER,
    SPARE_CHARGE,
    flows_at,
    linearise,
    shape_of,
    state_and_inputs,
)

_ENDS = 2 * len(LIMITED)


class Branch(NamedTuple):
    """The state of each outlet. Within a branch every function is smooth."""

    superheated: bool
    condenser: Region


class Asked(NamedTuple):
    """What sets one solve apart from its `program_template`."""

    superheated: Expr
    condenser: Expr
    sensible: Expr
    """These three are the model's."""
    output: Expr
    factor: Expr
    """The cost is their product."""
    demand: Expr
    scale: Expr
    """Of the demand, which is given over this. 0 if there is none."""
    charge_is_free: Expr
    backs_off: Expr
    superheat_margin: Expr
    ranges: Expr
    """The low and the high end of each outlet, and then of each free flow."""


class Found(NamedTuple):
    """The part of a solve's result whose length is fixed. The unknowns and their standing follow."""

    cost: Expr
    heat: Expr
    power: Expr
    meets_demand: Expr
    keeps_limits: Expr
    physical: Expr
    valve_gain: Expr
    """∂ ln heat / ∂ ln opening in steady state, with the speed and the charge held."""
    inputs: Expr
    limited: Expr
    state: Expr
    margins: Expr
    """Scaled, at the low and the high end of each of LIMITED."""


FOUND = Packing(
    Found(
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        [0] * len(MANIPULATED),
        [0] * len(LIMITED),
        [0] * STATE_SIZE,
        [0] * _ENDS,
    )
)
_AT, _FIXED = FOUND.at, len(FOUND.items)


class Solution(NamedTuple):
    branch: Branch
    found: Array
    """A packed `Found`."""
    unknowns: Array
    standing: Array
    """Of each constraint and bound: a guess for a search nearby."""
    cost: float
    """With the price of whatever it misses."""
    heat: float
    """That of the plant's duty, while it runs."""
    power: float
    """With the fans and pumps."""
    meets_demand: bool
    keeps_limits: bool
    physical: bool
    run_fraction: float = 1.0

    @property
    def state(self) -> Array:
        state: Array = self.found[_AT.state]
        return state

    @property
    def inputs(self) -> Array:
        inputs: Array = self.found[_AT.inputs]
        return inputs

    @property
    def limited(self) -> Array:
        """The outputs that can be limited, with their offsets."""
        limited: Array = self.found[_AT.limited]
        return limited

    @property
    def feasible(self) -> bool:
        return self.meets_demand and self.keeps_limits and self.physical


@cache
def _asked(flows: int) -> Packing[Asked]:
    return Packing(Asked._make([*Asked._fields[:-1], [0] * 2 * (len(OUTLETS) + flows)]))


@kernel
def _pose(flows: int) -> Definition:
    """(`Asked`, the offsets of LIMITED, `program_template`) → the program."""
    shape, (flat, asked) = shape_of(flows), _asked(flows).symbols("asked")
    (template, given), offsets = (
        shape.program.symbols("template"),
        ca.SX.sym("offset", len(LIMITED)),
    )
    back_off, room = ca.SX.sym("back_off", _ENDS), ca.SX.sym("room", _ENDS)
    _, factors, constants, penalties, low, high = program = Program._make(map(ca.SX, given))

    factors[DEMAND_ROW] = ca.if_else(asked.scale, 1 / asked.scale, 0)
    constants[DEMAND_ROW] = -asked.demand
    penalties[DEMAND_ROW] *= asked.scale > 0
    penalties[HELD_CHARGE_ROW] *= 1 - asked.charge_is_free
    inward = asked.backs_off * backing_off(back_off, room, asked.superheat_margin)
    constants[FIRST_LIMIT:] += factors[FIRST_LIMIT:] * (ca.kron(offsets, ca.DM.ones(2)) - inward)
    places = [EVAPORATOR_OUTLET, CONDENSER_OUTLET, *range(shape.free)[flows_at(flows)]]
    ends = ca.vertsplit(asked.ranges)
    ends[2 * len(OUTLETS) :] = map(ca.log, ends[2 * len(OUTLETS) :])
    low[places], high[places] = column(ends[::2]), column(ends[1::2])
    program = program._replace(cost=asked.factor * (ca.DM(range(shape.outputs)) == asked.output))
    return [flat, offsets, column([template, back_off, room])], [shape.program.column(program)]


@kernel
def _read(flows: int) -> Definition:
    """(work, program, the offsets of LIMITED) → `Found`, the unknowns, and their standing."""
    shape, offsets = shape_of(flows), ca.SX.sym("offset", len(LIMITED))
    inputs, (search, _), program = symbols_of(shape)
    at, (state, applied) = Linear(shape, program, search), state_and_inputs(search.x)
    misses, heat = at.misses, at.outputs[HEAT]

    def along_charge(output: int) -> Expr:
        return ca.det(at.slopes[[output, SPARE_CHARGE], : len(OUTLETS)])

    spread = along_charge(LOG_OPENING) * heat
    found = Found(
        at.cost,
        heat,
        at.outputs[POWER],
        meets_demand=misses[DEMAND_ROW] == 0,
        keeps_limits=ca.sum1(misses[FIRST_LIMIT:]) == 0,
        physical=ca.sum1(misses[HELD_CHARGE_ROW:FIRST_LIMIT]) == 0,
        valve_gain=ca.if_else(spread, along_charge(HEAT) / spread, 0),
        inputs=applied,
        limited=at.outputs[LIMITED_AT] + offsets,
        state=state,
        margins=at.values[FIRST_LIMIT:],
    )
    return [*inputs, offsets], [column([FOUND.column(found), search.x, search.standing])]


class Solver:
    """One thread's, for one layout."""

    def __init__(self, wire: Wiring, layout: Layout) -> None:
        flows = len(layout.flows)
        shape, parameters = shape_of(flows), np.zeros(len(PARAMETERS))
        (asked, offsets, template), (program,), self._pose, *_ = wire(_pose(flows))
        model = asked[: _asked(flows).at.output]
        self._minimiser = Minimiser(wire, shape, linearise(layout), program, parameters, model)
        read = wire(_read(flows), self._minimiser.work, program, offsets)
        self._read, (self._found,) = read.call, read.results
        self._verdict = self._found[: _AT.valve_gain]
        self._ask, self._unknowns_end = writer(asked), _FIXED + shape.unknowns
        self._inputs: Any = template.data, parameters.data, offsets.data

    def solve(
        self,
        branch: Branch,
        asked: Iterable[float],
        template: Array,
        parameters: Array,
        offsets: Array,
        start: Array,
        standing: Array,
    ) -> Solution | None:
        """`asked` is the rest of `Asked`, after the branch."""
        own_template, own_parameters, own_offsets = self._inputs
        self._ask(*branch, *asked)
        own_template[:], own_parameters[:], own_offsets[:] = template, parameters, offsets
        self._pose()
        if not self._minimiser.minimise(start, standing):
            return None
        self._read()
        found, end = self._found.copy(), self._unknowns_end
        cost, heat, power, meets, keeps, physical = self._verdict.tolist()
        verdict = cost, heat, power, meets > 0, keeps > 0, physical > 0
        return Solution(branch, found[:_FIXED], found[_FIXED:end], found[end:], *verdict)


@cache
def solver(layout: Layout) -> Wired[Solver]:
    return Wired(lambda wire: Solver(wire, layout))
