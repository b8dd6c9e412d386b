"""The bounds that every steady cycle of a plant must keep, and what it costs to violate each."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..models.variables import Layout
from ..numerics.quadratic import UNBOUNDED
from ..numerics.sqp import Side
from ..plants.limits import SPEED, VALVE, Limits
from .bounds import output_bounds
from .program import LEAST_INPUTS, packings

_LEAST_DISCHARGE_ROOM = 1e-3  # so that the solver stays where the properties have slopes


class Penalties(NamedTuple):
    """What a violation of 100 % costs, where the power costs about 1."""

    demand: float = 30.0
    practice: float = 1e3
    """Of a limit that is only good practice."""
    protective: float = 1e4
    physical: float = 1e5
    """Of the charge, the valve's range and the range of the properties."""


USUAL = Penalties()
"""Limits come before the demand."""
STRICT = Penalties(demand=3e2, practice=1e4, protective=3e4, physical=3e5)
"""High enough that the demand is met right up to the edge of what is feasible."""
RELAXED = Penalties(practice=2.0)
"""The demand comes before the limits that are only good practice."""
DEMAND_FIRST = STRICT._replace(demand=STRICT.physical)
"""For a demand at an end of the feasible range where no limit binds."""


class Constraints(NamedTuple):
    """On the program's `Values`. The demand, the charge, the outlets and the flows are left open."""

    lower: Side
    upper: Side


@lru_cache(maxsize=256)
def constraints_of(layout: Layout, limits: Limits, penalties: Penalties) -> Constraints:
    """The bounds that follow from a plant's limits and from its fluid's range."""
    packing = packings(len(layout.flows)).values
    at, size = packing.at, packing.size
    lower = Side(np.full(size, -UNBOUNDED), np.ones(size), np.full(size, penalties.physical))
    upper = Side(np.full(size, UNBOUNDED), np.ones(size), np.full(size, penalties.physical))
    lower.penalties[at.heat] = upper.penalties[at.heat] = penalties.demand

    for place, name in ((at.free.log_speed, SPEED), (at.log_opening, VALVE)):
        low, high = (max(end, LEAST_INPUTS[name]) for end in getattr(limits, name))
        lower.bounds[place], upper.bounds[place] = math.log(low), math.log(high)
    domain = layout.refrigerant.domain
    lower.bounds[at.log_evaporator_pressure] = math.log(domain.min_pressure)
    upper.bounds[at.log_condenser_pressure] = math.log(domain.max_pressure)
    lower.bounds[at.discharge_room] = _LEAST_DISCHARGE_ROOM

    for bound in output_bounds(limits).each:
        side, place = lower if bound.is_lower else upper, at.limited.start + bound.output
        side.bounds[place], side.scales[place] = bound.value, bound.scale
        side.penalties[place] = penalties.protective if bound.is_protective else penalties.practice
    for array in (*lower, *upper):
        array.setflags(write=False)
    return Constraints(lower, upper)
