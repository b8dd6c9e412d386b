"""The usual plan: a short one on which no output's limit has a say, found by kernels alone."""

from enum import IntEnum
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...numerics.active_set import FAR, HELD, Quadratic, pivot
from ...numerics.kernel import Definition, kernel
from ...numerics.packing import Packing
from ...numerics.symbolic import Array, Expr, column
from ...numerics.wiring import Machine, Wiring

_MOST_UNKNOWNS, _MOST_ENTRIES = 10, 5000  # past these, the kernels grow too long to pay
_MAX_PIVOTS = 50
_AT_END = 1e-9


class _Job(IntEnum):
    BEGIN = 0
    PIVOT = 1
    CHECK = 2
    DONE = 3
    LEFT = 4
    """To the whole program, as a limit has a say or the pivots did not end."""


_BEGIN, _DONE = float(_Job.BEGIN), float(_Job.DONE)


class _Work(NamedTuple):
    cost: Expr
    standing: Expr
    multipliers: Expr
    plan: Expr
    pivots: Expr
    job: Expr


def _packing(size: int) -> Packing[_Work]:
    return Packing(_Work([0] * size * (size + 1), [0] * 4 * size, [0] * 4 * size, [0] * size, 0, 0))


@kernel
def _job(name: str, size: int, errors: int, margins: int) -> Definition:
    """(work, the rest of `ShortPlan`'s arrays) → the end of the work, as far as it changes."""
    flat, work = _packing(size).symbols("work")
    shapes = (size + 1, errors), (size + 1, margins), (size, size + 1), (size, size), (2 * size, 1)
    given = [ca.SX.sym("given", *shape) for shape in (*shapes, shapes[-1])]
    by_error, by_margin, own_cost, sums, upper, lower = given  # the matrices are transposed
    rows, values = ca.vertcat(ca.DM.eye(size), sums.T), column([-lower, upper])
    rows = ca.vertcat(rows, -rows)
    match _Job[name.upper()]:
        case (
            _Job.BEGIN
        ):  # an input that is at an end of its range, and is pushed there, likely stays
            cost = by_error[:size, :] @ by_error.T + own_cost
            held = (values < _AT_END) * (rows @ cost[:, size] > 0)
            held *= ca.cumsum(held) <= size
            after = [ca.vec(cost), HELD * held, 0 * values, ca.DM.zeros(size), 0, _Job.PIVOT]
        case _Job.PIVOT:
            cost, hard = ca.reshape(work.cost, size, -1), (rows, values, FAR * ca.DM.ones(4 * size))
            program = Quadratic(cost[:, :size], cost[:, size], *hard, equalities=0, elastic=0)
            *found, solved = pivot(program, work.standing, work.multipliers)
            going = ca.if_else(work.pivots < _MAX_PIVOTS, _Job.PIVOT, _Job.LEFT)
            after = [*found, work.pivots + 1, ca.if_else(solved, _Job.CHECK, going)]
        case _:
            kept = ca.logic_all(column([1, by_margin.T @ column([work.plan, 1]) >= 0]))
            after = [ca.if_else(kept, _Job.DONE, _Job.LEFT)]
    return [flat, *map(ca.vec, given)], [column(after)]


class ShortPlan:
    """One thread's, on the planner's own arrays."""

    def __init__(self, wire: Wiring, errors: Array, margins: Array, *others: Array) -> None:
        """The others are the moves' own cost, their sums, and the upper and the lower bounds."""
        size, self._run = errors.shape[1] - 1, None
        if size <= _MOST_UNKNOWNS and errors.size + margins.size <= _MOST_ENTRIES:
            packing, jobs = _packing(size), (_Job.BEGIN, _Job.PIVOT, _Job.CHECK)
            work, at = np.zeros(len(packing.items)), packing.at
            kernels = [_job(each.name.lower(), size, len(errors), len(margins)) for each in jobs]
            machine = Machine(kernels, (0, at.standing.start, at.job), at.job)
            self._run = machine.wired(wire, work, *map(np.ravel, (errors, margins, *others)))
            self._now: Any = work.data  # cheaper to index than the array
            self._plan = work[at.plan]

    def find(self) -> Array | None:
        """None if the whole program must be solved."""
        if self._run is None:
            return None
        self._now[-1] = _BEGIN
        self._run()
        return self._plan if self._now[-1] == _DONE else None
