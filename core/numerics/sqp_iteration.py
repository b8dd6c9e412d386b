"""One tick of the SQP in `sqp.py`, as a pure function: all of an iteration but its quadratic program.

On a few free unknowns, NumPy would spend ten times as long on its calls as on the arithmetic. So each
tick takes the step that the last one asked for, linearises the model once, and says what comes next.
Most optima lie where as many constraints hold as there are free unknowns. While the same ones hold from
step to step, a tick answers the quadratic program too.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi as ca

from .kernel import Definition
from .symbolic import Expr, choose, clip, column, finite, places

MET = 1e-7
"""The most by which a solution may miss a scaled constraint and still count as keeping it."""
FIRST_RADIUS = 0.3
LEAST_CURVATURE = 0.01
FAR = 1e30

_KEPT = 1e-9  # the miss that DAQP allows
_CONVERGED = 1e-6  # the step that ends the search; the error left is about its square
_LAST_STEP = 1e-5  # one from such a vertex, which needs no look at where it ends
_LONGEST_STEP = 0.3  # in any unknown
_MAX_ITERATIONS = 60
_PROBE = 1e-5  # the step for second derivatives, from differences of the exact first ones
_SAME_CURVATURE = 0.01  # how far the free unknowns may travel before those are taken again

Linearise = Callable[[Expr], Expr]
"""x → a matrix with a row for each dependent unknown, and then one for each of the model's outputs.

Column 0 holds the unknown's Newton step, or the output after that step. The other columns are slopes
by each free unknown, along the solution surface. The free unknowns come first in x.
"""


class Phase(IntEnum):
    MOVED = 0
    PROBING = 1
    ANSWERED = 2
    ASKING = 3
    """The caller is to solve the quadratic program, and set `direction` and `multipliers`."""
    DONE = 4
    FAILED = 5


class Search(NamedTuple):
    """The caller sets `x` at the start, and may guess `holding`. The rest begins at zero."""

    phase: Expr
    iteration: Expr
    radius: Expr
    steps: Expr
    probe: Expr
    """The free unknown whose second derivatives come next."""
    bound: Expr
    """How many constraints and bounds held at the end of the last step."""
    trust: Expr
    """How much further the Hessian is good for."""
    x: Expr
    holding: Expr
    """Which those were: 1 for a row, or for a free unknown's low end, and −1 for its high end."""
    moved: Expr
    direction: Expr
    multipliers: Expr
    last: Expr
    weights: Expr
    """Of the outputs, in the Lagrangian."""
    normals: Expr
    """Σ n·nᵀ over the unit gradients of what held."""
    hessian: Expr
    table: Expr


class Program(NamedTuple):
    """Minimise cost·y + prices·|misses|, where each row's factor·y + constant is ≥ 0, or is 0.

    A row with no price is left out.
    """

    cost: Expr
    factors: Expr
    constants: Expr
    penalties: Expr
    low: Expr
    high: Expr
    """Hard bounds on the free unknowns."""


class Shape:
    """`rows` names the output in each constraint. The first `equalities` of those are equations."""

    def __init__(
        self, unknowns: int, free: int, outputs: int, rows: Sequence[int], equalities: int
    ) -> None:
        self.free = free
        self.rows, self.equalities, self.dependent = list(rows), equalities, unknowns - free
        self.table = self.dependent + outputs, 1 + free
        count, scalars = len(rows), [None] * Search._fields.index("x")
        vectors = unknowns, count + free, unknowns, free, count, free, outputs, free**2, free**2
        self.search = Search(*places([*scalars, *vectors, self.table[0] * self.table[1]]))
        self.program = Program(*places([outputs, count, count, count, free, free]))


class _Linear:
    """The program as the table in a search shows it."""

    def __init__(self, shape: Shape, program: Program, search: Search) -> None:
        table, dependent = ca.reshape(search.table, shape.table), shape.dependent
        self.free = shape.free
        self.newton, self.tangent = table[:dependent, 0], table[:dependent, 1:]
        self.outputs, self.slopes = table[dependent:, 0], table[dependent:, 1:]
        self.off_surface = ca.norm_inf(self.newton)
        self.matrix = ca.diag(program.factors) @ ca.SX.eye(self.outputs.numel())[shape.rows, :]
        self.values = self.matrix @ self.outputs + program.constants
        self.gradients = self.matrix @ self.slopes
        self.low, self.high = (
            program.low - search.x[: shape.free],
            program.high - search.x[: shape.free],
        )


def tick(shape: Shape, linearise: Linearise, parameters: Sequence[Expr]) -> Definition:
    """(search, program, *parameters) → the next search, its quadratic program, and its verdict."""
    flat = [ca.SX.sym("flat", record[-1].stop) for record in (shape.search, shape.program)]
    search = Search(*(flat[0][place] for place in shape.search))
    program = Program(*(flat[1][place] for place in shape.program))

    at = _Linear(shape, program, search)
    inside = column(
        [clip(search.x[: shape.free], program.low, program.high), search.x[shape.free :]]
    )
    stepped, converged = _step(search, program, at)
    asked, probing = search.phase >= Phase.ANSWERED, search.phase == Phase.PROBING
    started = search._replace(x=inside, radius=FIRST_RADIUS, hessian=ca.vec(ca.DM.eye(shape.free)))
    search = choose((asked, stepped), (search.iteration == 0, started), otherwise=search)

    unit = column(probing * (search.probe == index) for index in range(shape.free))
    table = linearise(search.x + ca.if_else(probing, _PROBE * column([unit, at.tangent @ unit]), 0))
    probed = _probed(search, unit, table[shape.dependent :, 1:] - at.slopes)
    arrived = search._replace(table=ca.vec(table), iteration=search.iteration + 1)
    there = _Linear(shape, program, arrived)
    arrived = _arrived(arrived, there, ca.logic_and(asked, converged))
    arrived = _answered(shape, arrived, program, there)
    search = choose((probing, probed), otherwise=arrived)

    at = _Linear(shape, program, search)
    results = [
        column(search),
        *_quadratic(shape, search, program, at),
        _verdict(shape, program, at),
    ]
    return [*flat, *parameters], results


def _step(search: Search, program: Program, at: _Linear) -> tuple[Search, Expr]:
    """Newton's step onto the surface, and the quadratic program's along it. Whether that was the last."""
    direction, radius = clip(search.direction, at.low, at.high), search.radius
    along, length = at.tangent @ direction, ca.norm_inf(direction)
    part = _LONGEST_STEP / ca.fmax(ca.norm_inf(along), _LONGEST_STEP)
    moved = column([part * direction, at.newton + part * along])

    turns_back = ca.dot(direction, search.last) < -0.3 * ca.sumsqr(search.last)
    wider = ca.if_else(length > 0.99 * radius, ca.fmin(1.5 * radius, FIRST_RADIUS), radius)
    narrower = ca.fmax(ca.fmin(radius, length) / 2, 2 * _CONVERGED)

    holds = (search.multipliers != 0) * (ca.fabs(at.values + at.gradients @ direction) < MET)
    on_low = direction - at.low < MET
    on_bound = ca.logic_or(on_low, at.high - direction < MET)
    scaled = ca.diag(holds / (ca.sum2(at.gradients**2) + 1e-24)) @ at.gradients
    bound = ca.sum1(holds) + ca.sum1(on_bound)
    weights = program.cost + at.matrix.T @ search.multipliers
    shift = ca.norm_1(at.slopes.T @ (weights - search.weights))
    return search._replace(
        x=search.x + moved,
        moved=moved,
        last=direction,
        steps=search.steps + 1,
        radius=ca.if_else(turns_back, narrower, wider),
        bound=bound,
        holding=column([holds, 2 * on_low - on_bound]),
        trust=(bound == search.bound) * (search.trust - ca.fmax(length, shift)),
        weights=weights,
        normals=ca.vec(at.gradients.T @ scaled + ca.diag(on_bound)),
    ), ca.fmax(length, at.off_surface) < _CONVERGED


def _arrived(search: Search, at: _Linear, converged: Expr) -> Search:
    """Decide what follows the linearisation at a new point."""
    half = search.moved / 2
    back = search._replace(
        phase=ca.if_else(ca.norm_inf(half) > 0, Phase.MOVED, Phase.FAILED),
        x=search.x - half,
        moved=half,
        radius=search.radius / 2,
    )
    towards = column([ca.DM.zeros(at.free), at.newton * (_LONGEST_STEP / at.off_surface)])
    nearer = search._replace(phase=Phase.MOVED, x=search.x + towards, moved=towards)
    # With as many constraints holding as there are free unknowns, those alone fix the step.
    curved = (search.steps > 0) * (search.bound < at.free) * (search.trust <= 0)
    return choose(
        (ca.logic_and(converged, finite(search.table)), search._replace(phase=Phase.DONE)),
        (search.iteration > _MAX_ITERATIONS, search._replace(phase=Phase.FAILED)),
        (ca.logic_not(finite(search.table)), back),
        (at.off_surface > _LONGEST_STEP, nearer),  # too far for the slopes to mean much
        (curved, search._replace(phase=Phase.PROBING, probe=0, hessian=ca.DM.zeros(at.free**2))),
        otherwise=search._replace(phase=Phase.ASKING),
    )


def _answered(shape: Shape, search: Search, program: Program, at: _Linear) -> Search:
    """The step to the vertex of what held last, if that is the quadratic program's answer.

    A row that is missed there costs as it does in `sqp._elastic_step`.
    """
    free, count = shape.free, len(shape.rows)
    holds, ends = search.holding[:count] * (program.penalties > 0), search.holding[count:]
    flags = column([holds, ca.fabs(ends)])
    order = ca.cumsum(flags)
    picks = ca.horzcat(*(flags * (order == place + 1) for place in range(free))).T
    normals = picks @ ca.vertcat(at.gradients, ca.SX.eye(free))
    gaps = picks @ column([-at.values, ca.if_else(ends > 0, at.low, at.high)])
    inverse = ca.inv_minor(normals)
    direction = inverse @ gaps

    values, equal = at.values + at.gradients @ direction, ca.DM(range(count)) < shape.equalities
    missed = (1 - holds) * (ca.if_else(equal, ca.fabs(values), -values) > _KEPT)
    prices = missed * program.penalties * (ca.sign(values) + values)
    pull = at.slopes.T @ program.cost + at.gradients.T @ prices
    pull += ca.reshape(search.hessian, free, free) @ direction
    multipliers = picks.T @ (inverse.T @ -pull)
    by_row, by_end = multipliers[:count], multipliers[count:]
    right = column(
        [
            order[-1] == free,
            ca.fabs(by_row) <= program.penalties,
            ca.logic_or(equal, by_row <= 0),
            ca.logic_or(by_end * ends <= 0, program.low == program.high),
            direction >= ca.fmax(at.low, -search.radius) - _KEPT,
            direction <= ca.fmin(at.high, search.radius) + _KEPT,
        ]
    )
    wanted = ca.logic_or(search.phase == Phase.ASKING, search.phase == Phase.PROBING)
    found = ca.logic_and(wanted, ca.logic_all(right))

    direction = clip(direction, at.low, at.high)
    moved = column([direction, at.newton + at.tangent @ direction])
    last = ca.logic_and(found, ca.norm_inf(moved) < _LAST_STEP)
    table = ca.reshape(search.table, shape.table)
    table[shape.dependent :, 0] += ca.if_else(last, at.slopes @ direction, 0)
    return search._replace(
        phase=ca.if_else(last, Phase.DONE, ca.if_else(found, Phase.ANSWERED, search.phase)),
        x=search.x + ca.if_else(last, moved, 0),
        direction=ca.if_else(found, direction, search.direction),
        multipliers=ca.if_else(found, by_row + prices, search.multipliers),
        table=ca.vec(table),
    )


def _probed(search: Search, unit: Expr, change: Expr) -> Search:
    """Add a row to the Lagrangian's curvature along the surface."""
    free = unit.numel()
    hessian = ca.reshape(search.hessian, free, free) + unit @ (search.weights.T @ change) / _PROBE
    # Stiffening it across what binds changes no step, but spares the true curvature the repair.
    stiffness = 3 * ca.norm_inf(hessian) + 1
    whole = ca.vec(hessian + hessian.T) / 2 + stiffness * search.normals
    whole = ca.if_else(finite(hessian), whole, ca.vec(ca.DM.eye(free)))
    return choose(
        (
            search.probe == free - 1,
            search._replace(phase=Phase.ASKING, hessian=whole, trust=_SAME_CURVATURE),
        ),
        otherwise=search._replace(hessian=ca.vec(hessian), probe=search.probe + 1),
    )


def _quadratic(shape: Shape, search: Search, program: Program, at: _Linear) -> list[Expr]:
    """Whether the Hessian is convex enough; then DAQP's gradient, rows, upper and lower bounds."""
    shifted = ca.reshape(
        search.hessian, shape.free, shape.free
    ) - 0.99 * LEAST_CURVATURE * ca.DM.eye(shape.free)
    convex = ca.logic_all(column(ca.det(shifted[:n, :n]) > 0 for n in range(1, shape.free + 1)))
    lower = ca.if_else(program.penalties > 0, -at.values, -FAR)
    upper = ca.SX(ca.DM.ones(len(shape.rows)) * FAR)
    upper[: shape.equalities] = ca.if_else(program.penalties > 0, -at.values, FAR)[
        : shape.equalities
    ]
    return [
        convex,
        at.slopes.T @ program.cost,
        at.gradients.T,
        column([ca.fmin(at.high, search.radius), upper]),
        column([ca.fmax(at.low, -search.radius), lower]),
    ]


def _verdict(shape: Shape, program: Program, at: _Linear) -> Expr:
    """The cost with the price of all misses, and then each row's miss."""
    equal = shape.equalities
    misses = column([ca.fabs(at.values[:equal]), -at.values[equal:]])
    misses = ca.if_else((misses >= MET) * (program.penalties > 0), misses, 0)
    return column([ca.dot(program.cost, at.outputs) + ca.dot(program.penalties, misses), misses])
