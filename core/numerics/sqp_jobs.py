"""The jobs of the SQP in `sqp.py`, as pure functions that each name the next.

On a few free unknowns, NumPy would spend ten times as long on its calls as on the arithmetic. Only
LINEARISE has the model in it, so all plants share the other jobs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .active_set import FAR, Quadratic, pivot
from .kernel import Definition, kernel
from .packing import Packing
from .symbolic import Array, Expr, choose, clip, column, eigen, finite

MET = 1e-7
"""The most by which a solution may miss a scaled constraint and still count as keeping it."""

_LEAST_CURVATURE = 0.01
_FIRST_RADIUS = 0.3
_CONVERGED = 1e-6  # the step that ends the search; the error left is about its square
_LAST_STEP = 1e-5  # one to a vertex, which needs no look at where it ends
_LONGEST_STEP = 0.3  # in any unknown
_MAX_ITERATIONS, _MAX_PIVOTS = 60, 200
_PROBE = 1e-5  # the step for second derivatives, from differences of the exact first ones
_SAME_CURVATURE = 0.01  # how far the free unknowns may travel before those are taken again

Linearise = Callable[[Expr], Expr]
"""x → a table with a row for each dependent unknown, and then one for each of the model's outputs.

Column 0 holds the unknown's Newton step, or the output after that step. The other columns are slopes
by each free unknown, along the solution surface. The free unknowns come first in x.
"""


class Job(IntEnum):
    LINEARISE = 0
    ARRIVE = 1
    PROBE = 2
    PIVOT = 3
    STEP = 4
    REPAIR = 5
    DONE = 6
    FAILED = 7


class Search(NamedTuple):
    """The caller sets `x` at the start, and guesses `standing`."""

    iteration: Expr
    radius: Expr
    steps: Expr
    converged: Expr
    probe: Expr
    """The free unknown, from 1, whose second derivatives come next. 0 if none."""
    bound: Expr
    """How many constraints and bounds held at the end of the last step."""
    trust: Expr
    """How much further the Hessian is good for."""
    x: Expr
    moved: Expr
    last: Expr
    weights: Expr
    """Of the outputs, in the Lagrangian."""
    normals: Expr
    """Σ n·nᵀ over the unit gradients of what held."""
    hessian: Expr
    table: Expr
    # The quadratic program's, whose rows are the constraints, the low ends and the high ends:
    standing: Expr
    multipliers: Expr
    direction: Expr
    pivots: Expr
    job: Expr


class Work(NamedTuple):
    search: Search
    found: Expr
    """The last table, which may be a probe's."""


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


@dataclass(frozen=True)
class Shape:
    """`rows` names the output in each constraint. The first `equalities` of those are equations."""

    unknowns: int
    free: int
    outputs: int
    rows: tuple[int, ...]
    equalities: int

    @property
    def table(self) -> tuple[int, int]:
        return self.unknowns - self.free + self.outputs, 1 + self.free

    def ends_at(self, unknown: int) -> tuple[int, int]:
        """Where a free unknown's low and high end are in a `standing`."""
        low = len(self.rows) + unknown
        return low, low + self.free

    @cached_property
    def packing(self) -> Packing[Work]:
        free, table = self.free, self.table[0] * self.table[1]
        sizes = {"x": self.unknowns, "moved": self.unknowns, "last": free, "direction": free}
        sizes |= {"weights": self.outputs, "normals": free**2, "hessian": free**2, "table": table}
        sizes |= dict.fromkeys(("standing", "multipliers"), len(self.rows) + 2 * free)
        search = Search._make([0] * sizes[name] if name in sizes else 0 for name in Search._fields)
        return Packing(Work(search, [0] * table))

    @cached_property
    def program(self) -> Packing[Program]:
        sizes = self.outputs, *[len(self.rows)] * 3, self.free, self.free
        return Packing(Program._make([0] * size for size in sizes))

    def first_work(self) -> Array:
        work, at = np.zeros(len(self.packing.items)), self.packing.at.search
        work[at.radius], work[at.hessian] = _FIRST_RADIUS, np.eye(self.free).ravel()
        return work

    def first_changed(self, job: Job) -> int:
        """A job's result is the search from this place on."""
        start: int = self.packing.at.search.standing.start
        return start if job == Job.PIVOT else 0


class Linear:
    """The program as the table in a search shows it."""

    def __init__(self, shape: Shape, program: Program, search: Search) -> None:
        table, dependent = ca.reshape(search.table, shape.table), shape.unknowns - shape.free
        self.shape, self.program, self.free = shape, program, shape.free
        self.newton, self.tangent = table[:dependent, 0], table[:dependent, 1:]
        self.outputs, self.slopes = table[dependent:, 0], table[dependent:, 1:]
        self.off_surface = ca.norm_inf(self.newton)
        self.matrix = ca.diag(program.factors) @ ca.SX.eye(shape.outputs)[list(shape.rows), :]
        self.values = self.matrix @ self.outputs + program.constants
        self.gradients = self.matrix @ self.slopes
        self.low, self.high = (end - search.x[: shape.free] for end in (program.low, program.high))

    @property
    def misses(self) -> Expr:
        equal = self.shape.equalities
        misses = column([ca.fabs(self.values[:equal]), -self.values[equal:]])
        return ca.if_else((misses >= MET) * (self.program.penalties > 0), misses, 0)

    @property
    def cost(self) -> Expr:
        """With the price of all misses."""
        return ca.dot(self.program.cost, self.outputs) + ca.dot(self.program.penalties, self.misses)


def symbols_of(shape: Shape) -> tuple[list[Expr], Work, Program]:
    """The first two inputs of every job, and what they hold."""
    (flat, work), (told, program) = shape.packing.symbols("work"), shape.program.symbols("program")
    return [flat, told], work, program


def _inside(search: Search, program: Program) -> Expr:
    free = program.low.numel()
    return column([clip(search.x[:free], program.low, program.high), search.x[free:]])


def _probed_unit(search: Search) -> Expr:
    return column(search.probe == index + 1 for index in range(search.direction.numel()))


def linearising(shape: Shape, linearise: Linearise, parameters: Sequence[Expr]) -> Definition:
    """(work, program, *parameters) → the next job, and the table that was found."""
    inputs, (search, _), program = symbols_of(shape)
    unit, tangent = _probed_unit(search), Linear(shape, program, search).tangent
    aside = ca.if_else(search.probe, _PROBE * column([unit, tangent @ unit]), 0)
    table = linearise(_inside(search, program) + aside)
    return [*inputs, *parameters], [column([Job.ARRIVE + (search.probe > 0), ca.vec(table)])]


@kernel
def job(name: str, shape: Shape) -> Definition:
    """(work, program) → the stretch of the search that it changes."""
    inputs, (search, found), program = symbols_of(shape)
    match which := Job[name.upper()]:
        case Job.ARRIVE:
            search = search._replace(x=_inside(search, program), table=found)
            search = _arrived(search, Linear(shape, program, search))
        case Job.PROBE:
            beside = Linear(shape, program, search._replace(table=found))
            search = _probed(search, beside.slopes - Linear(shape, program, search).slopes)
        case Job.REPAIR:
            values, vectors = eigen(ca.reshape(search.hessian, shape.free, shape.free))
            convex = vectors @ ca.diag(ca.fmax(ca.fabs(values), _LEAST_CURVATURE)) @ vectors.T
            search = search._replace(job=Job.PIVOT, hessian=ca.vec(convex))
        case Job.PIVOT:
            search = _pivoted(search, Linear(shape, program, search))
        case _:
            search = _stepped(search, Linear(shape, program, search))
    return inputs, [column(search)[shape.first_changed(which) :]]


def _arrived(search: Search, at: Linear) -> Search:
    """Decide what follows the linearisation at a new point."""
    converged, half = search.converged, search.moved / 2
    search = search._replace(iteration=search.iteration + 1, converged=0, pivots=0)
    back = search._replace(
        job=ca.if_else(ca.norm_inf(half) > 0, Job.LINEARISE, Job.FAILED),
        x=search.x - half,
        moved=half,
        radius=search.radius / 2,
    )
    towards = column([ca.DM.zeros(at.free), at.newton * (_LONGEST_STEP / at.off_surface)])
    nearer = search._replace(job=Job.LINEARISE, x=search.x + towards, moved=towards)
    # With as many constraints holding as there are free unknowns, those alone fix the step.
    curved = (search.steps > 0) * (search.bound < at.free) * (search.trust <= 0)
    return choose(
        (ca.logic_and(converged, finite(search.table)), search._replace(job=Job.DONE)),
        (search.iteration > _MAX_ITERATIONS, search._replace(job=Job.FAILED)),
        (ca.logic_not(finite(search.table)), back),
        (at.off_surface > _LONGEST_STEP, nearer),  # too far for the slopes to mean much
        (curved, search._replace(job=Job.LINEARISE, probe=1, hessian=ca.DM.zeros(at.free**2))),
        otherwise=search._replace(job=Job.PIVOT),
    )


def _probed(search: Search, change: Expr) -> Search:
    """Add a row to the Lagrangian's curvature along the surface, from this change in the slopes."""
    unit = _probed_unit(search)
    free = unit.numel()
    hessian = ca.reshape(search.hessian, free, free) + unit @ (search.weights.T @ change) / _PROBE
    # Stiffening it across what binds changes no step, but spares the true curvature the repair.
    stiffness = 3 * ca.norm_inf(hessian) + 1
    whole = (hessian + hessian.T) / 2 + stiffness * ca.reshape(search.normals, free, free)
    whole = ca.if_else(finite(hessian), whole, ca.DM.eye(free))
    shifted = whole - 0.99 * _LEAST_CURVATURE * ca.DM.eye(free)
    convex = ca.logic_all(column(ca.det(shifted[:n, :n]) > 0 for n in range(1, free + 1)))
    ended = search._replace(
        job=ca.if_else(convex, Job.PIVOT, Job.REPAIR),
        probe=0,
        hessian=ca.vec(whole),
        trust=_SAME_CURVATURE,
    )
    going = search._replace(job=Job.LINEARISE, probe=search.probe + 1, hessian=ca.vec(hessian))
    return choose((search.probe == free, ended), otherwise=going)


def _pivoted(search: Search, at: Linear) -> Search:
    program, units = at.program, ca.SX.eye(at.free)
    quadratic = Quadratic(
        ca.reshape(search.hessian, at.free, at.free),
        at.slopes.T @ program.cost,
        ca.vertcat(at.gradients, units, -units),
        column([at.values, ca.fmin(column([-at.low, at.high]), search.radius)]),
        column([program.penalties, FAR * ca.DM.ones(2 * at.free)]),
        at.shape.equalities,
        len(at.shape.rows),
    )
    standing, multipliers, direction, solved = pivot(quadratic, search.standing, search.multipliers)
    unsolved = ca.if_else(search.pivots < _MAX_PIVOTS, Job.PIVOT, Job.FAILED)
    return search._replace(
        job=ca.if_else(solved, Job.STEP, unsolved),
        standing=standing,
        multipliers=multipliers,
        direction=direction,
        pivots=search.pivots + 1,
    )


def _stepped(search: Search, at: Linear) -> Search:
    """Newton's step onto the surface, and the quadratic program's along it."""
    direction, radius = clip(search.direction, at.low, at.high), search.radius
    along, length = at.tangent @ direction, ca.norm_inf(direction)
    part = _LONGEST_STEP / ca.fmax(ca.norm_inf(along), _LONGEST_STEP)
    moved = column([part * direction, at.newton + part * along])

    turns_back = ca.dot(direction, search.last) < -0.3 * ca.sumsqr(search.last)
    wider = ca.if_else(length > 0.99 * radius, ca.fmin(1.5 * radius, _FIRST_RADIUS), radius)
    narrower = ca.fmax(ca.fmin(radius, length) / 2, 2 * _CONVERGED)

    multipliers = search.multipliers[: len(at.shape.rows)]
    holds = (multipliers != 0) * (ca.fabs(at.values + at.gradients @ direction) < MET)
    on_bound = ca.logic_or(direction - at.low < MET, at.high - direction < MET)
    scaled = ca.diag(holds / (ca.sum2(at.gradients**2) + 1e-24)) @ at.gradients
    bound = ca.sum1(holds) + ca.sum1(on_bound)
    weights = at.program.cost - at.matrix.T @ multipliers
    shift = ca.norm_1(at.slopes.T @ (weights - search.weights))

    last = (bound == at.free) * (ca.norm_inf(moved) < _LAST_STEP) * (length < 0.99 * radius)
    table = ca.reshape(search.table, at.shape.table)
    table[at.newton.numel() :, 0] += ca.if_else(last, at.slopes @ direction, 0)
    return search._replace(
        job=ca.if_else(last, Job.DONE, Job.LINEARISE),
        converged=ca.fmax(length, at.off_surface) < _CONVERGED,
        x=search.x + moved,
        moved=moved,
        last=direction,
        steps=search.steps + 1,
        radius=ca.if_else(turns_back, narrower, wider),
        bound=bound,
        trust=(bound == search.bound) * (search.trust - ca.fmax(length, shift)),
        weights=weights,
        normals=ca.vec(at.gradients.T @ scaled + ca.diag(on_bound)),
        table=ca.vec(table),
    )
