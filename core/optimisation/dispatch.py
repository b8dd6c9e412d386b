"""A demand shared among plants in parallel, with some of them off.

Each plant's mean power is tabulated against its heat, with the ends of its stages among the nodes. A
dynamic program then adds the plants one at a time, so no curve needs to be convex. The optimiser gives
the power at each share that comes out.
"""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InfeasibleError, InputError, NoSolutionError, shown, suggest
from ..numerics.symbolic import Array
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.plant import Plant, conditions_with, with_duty
from ..plants.plantfile import PlantLike, load_plant
from ..plants.stages import at_stage, stages_of
from .demand import DEMANDS
from .optimum import demand_range, optimum_at
from .part_load import cycling_costs
from .warm_starts import in_series

MOST_PLANTS = 20
_NODES = 15  # of each plant's table
_PARTS = 600  # into which the demand is cut
_NEARLY = 1 - 1e-6  # of each end of a plant's range
_TRIFLE = 0.02  # of the power, for which no plant is started or stopped

_Conditions = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Share:
    """One plant's means. The heat that is not the demand's is 0."""

    name: str
    cooling_w: float
    heating_w: float
    mean_power_w: float


@dataclass(frozen=True)
class Dispatch:
    plants: tuple[Share, ...]
    mean_power_w: float
    equal_loading_power_w: float | None
    """With every plant at the same part of its capacity."""
    in_order_power_w: float | None
    """With each filled before the next starts. Either is None if it cannot meet the demand."""
    message: str


class _Curve(NamedTuple):
    """Of a plant while it is on. One that cannot run has no nodes."""

    heats: Array
    powers: Array
    standby: float

    @property
    def most(self) -> float:
        return float(self.heats.max(initial=0.0))


def dispatch(
    plants: Sequence[PlantLike],
    *,
    cooling_w: float | None = None,
    heating_w: float | None = None,
    running: Collection[str] | None = None,
    **conditions: float,
) -> Dispatch:
    """The shares with the least mean power. Each plant has its own charge, and any `conditions`.

    `running` names those that run now. They stay as they are, unless a change saves over 2 %.
    """
    if isinstance(plants, str | Plant) or not 0 < len(plants) <= MOST_PLANTS:
        raise InputError(f"plants is not allowed: expected a list of 1 to {MOST_PLANTS} plants")
    if (cooling_w is None) == (heating_w is None):
        raise InputError("give exactly one of cooling_w and heating_w")
    duty, given = (COOLING, cooling_w) if heating_w is None else (HEATING, heating_w)
    demand = DEMANDS[duty.heat].check(given)
    room = [with_duty(load_plant(each), duty) for each in plants]
    names = [plant.name for plant in room]
    for name in running or ():
        if name not in names:
            raise InputError(
                f"running has {shown(name)}, which is no plant: {suggest(name, names)}"
            )
    for plant in room:
        conditions_with(plant, conditions)
    held = tuple(sorted(conditions.items()))
    curves = [_curve(plant, held) for plant in room]

    def powers_at(heats: Array | None) -> list[float] | None:
        if heats is not None:
            with suppress(NoSolutionError):
                return [_power(*pair, held) for pair in zip(room, heats.tolist(), strict=True)]
        return None

    ways = {
        "best": _cheapest(curves, demand, [None] * len(room)),
        "equal": _equally(curves, demand),
        "in order": _in_order(curves, demand),
    }
    if running is not None:
        ways["as now"] = _cheapest(curves, demand, [name in running for name in names])
    powers = {way: found for way, heats in ways.items() if (found := powers_at(heats))}
    if not powers:
        raise _refusal(curves, demand, duty)
    totals = {way: sum(found) for way, found in powers.items()}
    way, message = min(totals, key=totals.__getitem__), "These shares take the least power."
    if totals.get("as now", math.inf) <= (1 + _TRIFLE) * totals[way]:
        way, message = "as now", f"No start or stop would save over {_TRIFLE:.0%}."
    shares = (
        Share(name, mean_power_w=power, **{COOLING.heat: 0.0, HEATING.heat: 0.0, duty.heat: heat})
        for name, heat, power in zip(
            names, np.asarray(ways[way]).tolist(), powers[way], strict=True
        )
    )
    return Dispatch(
        tuple(shares), totals[way], totals.get("equal"), totals.get("in order"), message
    )


@lru_cache(maxsize=4 * _NODES * MOST_PLANTS)
def _power(plant: Plant, heat: float, conditions: _Conditions) -> float:
    """It is kept, as a plant that is full has the same share in call after call."""
    if heat == 0:
        return float(cycling_costs(plant).standby_power)
    return optimum_at(plant, heat, "reachable", **dict(conditions)).mean_power_w


@lru_cache(maxsize=8 * MOST_PLANTS)
def _curve(plant: Plant, given: _Conditions) -> _Curve:
    conditions, ends, found = dict(given), [], {}
    for stage in stages_of(plant):
        part = at_stage(plant, stage, holds_fans=False)
        with suppress(NoSolutionError):
            least, most = demand_range(
                part, conditions_with(part, conditions), charge_is_free=False, held=conditions
            )
            ends += [least / _NEARLY, most * _NEARLY]
    nodes = [*np.linspace(min(ends), max(ends), _NODES).tolist(), *ends] if ends else []
    with in_series():
        for heat in sorted({*nodes}):
            with suppress(NoSolutionError):
                found[heat] = _power(plant, heat, given)
    return _Curve(np.array([*found]), np.array([*found.values()]), _power(plant, 0.0, given))


def _cheapest(curves: list[_Curve], demand: float, are_on: list[bool | None]) -> Array | None:
    """None if no shares meet the demand. A plant for which `are_on` has None may be on or off."""
    if demand == 0:
        return None if any(are_on) else np.zeros(len(curves))
    step = demand / _PARTS
    least = np.append(0.0, np.full(_PARTS, np.inf))  # the power for each number of parts
    choices = []
    for curve, is_on in zip(curves, are_on, strict=True):
        costs = _costs(curve, step, is_on)
        padded = np.append(np.full(len(costs) - 1, np.inf), least)
        totals = sliding_window_view(padded, len(costs))[:, ::-1] + costs
        choices.append(totals.argmin(axis=1))
        least = totals.min(axis=1)
    if math.isinf(least[-1]):
        return None
    parts: list[int] = []
    for chosen in reversed(choices):
        parts.insert(0, chosen[_PARTS - sum(parts)])
    return _within_capacities(curves, step * np.array(parts), demand)


def _costs(curve: _Curve, step: float, is_on: bool | None) -> Array:
    """For each number of parts from none. The last may pass the plant's capacity by a little."""
    off = math.inf if is_on else curve.standby
    if is_on is False or curve.most == 0:
        return np.array([off])
    heats = step * np.arange(1, min(math.ceil(curve.most / step), _PARTS) + 1)
    powers = np.interp(heats, curve.heats, curve.powers, left=np.inf)
    return np.append(off, powers * np.maximum(heats / curve.most, 1))


def _within_capacities(curves: list[_Curve], heats: Array, demand: float) -> Array | None:
    """What passes a plant's capacity goes to those that are on and have room."""
    most = np.array([each.most for each in curves])
    heats = np.asarray(np.minimum(heats, most))
    room, excess = np.where(heats > 0, most - heats, 0.0), demand - heats.sum()
    if excess <= (1 - _NEARLY) * demand:
        return heats
    return np.asarray(heats + excess * room / room.sum()) if room.sum() >= excess else None


def _equally(curves: list[_Curve], demand: float) -> Array | None:
    most = np.array([each.most for each in curves])
    return demand * most / most.sum() if 0 < demand <= most.sum() else None


def _in_order(curves: list[_Curve], demand: float) -> Array | None:
    most = np.array([each.most for each in curves])
    left = demand - (np.cumsum(most) - most)
    return np.asarray(np.clip(left, 0, most)) if demand <= most.sum() else None


def _refusal(curves: list[_Curve], demand: float, duty: Duty) -> InfeasibleError:
    most = sum(each.most for each in curves)
    least = min((float(each.heats[0]) for each in curves if each.most), default=0.0)
    return InfeasibleError(
        f"{duty.heat} = {demand:g} cannot be shared: together these plants give {least:.5g} to "
        f"{most:.5g} W here",
        **{f"min_{duty.heat}": least, f"max_{duty.heat}": most},
    )
