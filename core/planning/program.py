"""The linear program of a plan, for HiGHS.

The load's *need* x is its temperature for cooling, and minus that for heating. Over a row,

    x' = a·x + b·(disturbance − heat),    a = exp(−loss·Δt / C),    b = (1 − a) / loss.

Each row's heat is a sum of segments, of which each costs more than the last. A row's cost and its most
heat also follow x, to first order. To leave the band, or to end with more need than at first, has a
penalty that no price could outweigh.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..errors import NoSolutionError
from ..numerics.symbolic import Array

_END_PENALTY = 1e3  # times the dearest heat that moves the load as far
_BAND_PENALTY = 1e4  # likewise, for each row


class Dynamics(NamedTuple):
    first: float
    """The need at the start."""
    kept: Array
    """a"""
    response: Array
    """b"""
    disturbance: Array

    def needs(self, heats: Array) -> Array:
        """At each row's end."""
        found, need = [], self.first
        for kept, push in zip(
            self.kept.tolist(), (self.response * (self.disturbance - heats)).tolist(), strict=True
        ):
            need = kept * need + push
            found.append(need)
        return np.array(found)

    def middles(self, needs: Array) -> Array:
        return np.asarray((np.append(self.first, needs[:-1]) + needs) / 2)


class Band(NamedTuple):
    """Of the need."""

    least: Array
    most: Array
    """At each row's end."""
    last: float
    """The most at the very end."""


class Costs(NamedTuple):
    widths: Array
    """[row, segment], in W."""
    of_heat: Array
    """For each W of those."""
    of_need: Array
    """For each K, in the middle of each row."""


class Capacity(NamedTuple):
    """heat ≤ `at_no_need` + `slope`·x, in the middle of each row."""

    at_no_need: Array
    slope: Array


def cheapest_heats(dynamics: Dynamics, band: Band, costs: Costs, capacity: Capacity) -> Array:
    """The unknowns are the segments, the needs, their misses of the band's ends, and the last's miss."""
    rows, segments = costs.widths.shape
    # In W, so that all unknowns are of one size.
    unit = max(float(costs.widths.sum(axis=1).max()), 1.0)
    same, before = sparse.eye(rows), sparse.eye(rows, k=-1)
    heat, middle = sparse.kron(same, np.ones((1, segments))), (same + before) / 2
    first, last = dynamics.first * np.eye(1, rows)[0], np.eye(1, rows, rows - 1)

    balance = [
        sparse.diags(dynamics.response * unit) @ heat,
        same - sparse.diags(dynamics.kept) @ before,
    ]
    within: list[list[Any]] = [
        [None, same, -same, None, None],
        [None, -same, None, -same, None],
        [None, last, None, None, -np.ones((1, 1))],
        [heat, -sparse.diags(capacity.slope / unit) @ middle, None, None, None],
    ]
    most_heat = (capacity.at_no_need + capacity.slope * first / 2) / unit
    objective = np.append(
        costs.of_heat.ravel() * unit, (costs.of_need + np.append(costs.of_need[1:], 0)) / 2
    )
    dearest = max(
        float((np.abs(costs.of_heat) / dynamics.response[:, None]).max()),
        float(np.abs(costs.of_need).max()),
        1e-12,
    )
    penalties = np.append(np.full(2 * rows, _BAND_PENALTY), _END_PENALTY)
    lowest = np.concatenate([np.zeros(rows * segments), np.full(rows, -np.inf), 0 * penalties])
    highest = np.append(costs.widths.ravel() / unit, np.full(len(lowest) - rows * segments, np.inf))
    scale = max(float(np.abs(objective).max()), 1e-12)
    found = linprog(  # type: ignore[call-overload]  # its stubs know no sparse matrix
        np.append(objective, dearest * penalties) / scale,
        A_ub=sparse.block_array(within),
        b_ub=np.concatenate([band.most, -band.least, [band.last], most_heat]),
        A_eq=sparse.hstack([*balance, sparse.csr_array((rows, len(penalties)))]),
        b_eq=dynamics.response * dynamics.disturbance + dynamics.kept * first,
        bounds=np.column_stack([lowest, highest]),
    )
    if not found.success or found.x is None:
        raise NoSolutionError(f"no plan was found: {found.message}")
    return np.asarray(
        np.maximum(found.x[: rows * segments].reshape(rows, -1).sum(axis=1), 0) * unit
    )
