"""The cycles of ordinary practice: the valve holds a superheat, and the fan a head pressure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..components.auxiliary import auxiliary_power
from ..errors import InfeasibleError, InputError
from ..fluids import library
from ..models.variables import parameter_vector
from ..numerics.symbolic import Array, clamp
from ..plants.dew_points import saturation
from ..plants.duty import HEATING
from ..plants.flows import full_flow
from ..plants.limits import FAN, FLOWS, LIMITED, Limits, Range
from ..plants.plant import Plant, kept_limits
from ..plants.stages import at_stage, stages_of
from ..signals import SIGNALS, Conditions, Signal
from .demand import Demand, capacity_rate
from .frost_cycle import frost_cycle
from .local import best_from_cold
from .part_load import Base, alternation, cycling_costs
from .problem import Problem, holding
from .search import feasible_range

USUAL_SUPERHEAT = 7.0  # K
HELD_SUPERHEAT = Signal("superheat_k", "That the valve holds", 0.5, 100)
APPROACHES = tuple(map(float, range(2, 25)))
"""K, among which a floating head's is tuned."""
_ANY_STAGE = 0.1  # of a demand that the next stage meets: so little that this one must cycle too
_NO_FANS = {f"{side}.auxiliary_power_w": 0.0 for side in FLOWS.values()}


class Running(NamedTuple):
    """Means over running and resting."""

    power: float
    starts_per_hour: float
    run_fraction: float = 1.0
    cycle: Base | None = None
    """The heat and the power while it runs, if they are known."""


def fan_powers(plant: Plant, flows: Mapping[str, float]) -> dict[str, float]:
    """Of each side's fan or pump."""
    found = {}
    for name, side in FLOWS.items():
        spec, part = getattr(plant, side), flows[name] / full_flow(plant, name)
        found[side] = float(auxiliary_power(spec.auxiliary_power_w, spec.auxiliary_exponent, part))
    return found


def controls_head(plant: Plant) -> bool:
    """Whether it has a fan or a pump with which to hold a head pressure."""
    return plant.duty == "cooling" and getattr(plant.limits, FAN) is not None


def check_condensing(plant: Plant, condensing_c: float) -> None:
    """Refuse a setpoint for the head that this plant cannot hold."""
    if not controls_head(plant):
        raise InputError(
            f"condensing_c = {condensing_c:g} cannot be held: that needs a cooling plant with "
            f"limits on {FAN}"
        )
    fluid, signal = library.refrigerant(plant.refrigerant), SIGNALS["condensing_c"]
    low, high = (
        saturation(fluid, float(p)) for p in plant.limits.condenser_pressure_bara or (0, 250)
    )
    replace(signal, low=round(low, 1), high=round(high, 1)).check(condensing_c)


def design_condensing(plant: Plant, superheat_k: float) -> float:
    """In °C, at full load in the file's conditions. A fixed head pressure is commonly set there."""
    limits = holding(kept_limits(plant), superheat_k)
    problem = Problem(plant, parameter_vector(plant), charge_is_free=False, limits=limits)
    return problem.signals(feasible_range(problem).most)["condensing_c"]


def usual_superheat(plant: Plant) -> float:
    return plant.valve.superheat_k or clamp(
        USUAL_SUPERHEAT, *(plant.limits.superheat_k or (HELD_SUPERHEAT.low, HELD_SUPERHEAT.high))
    )


def least_energy_setting(powers: Array) -> int:
    """Of [hour, setting], with NaN for a miss. Each is set against the best, on the hours it meets."""
    met = ~np.isnan(powers)
    least = np.where(met, powers, np.inf).min(axis=1, keepdims=True)
    used, needed = (np.where(met, each, 0).sum(axis=0) for each in (powers, least))
    enough = (2 * met.sum(axis=0) >= met.sum(axis=0).max()) & (needed > 0)
    return int(np.where(enough, used / (needed + 1e-9), np.inf).argmin())


def ordinary_running(
    plant: Plant,
    conditions: Conditions,
    demand: Demand,
    superheat_k: float,
    head: Mapping[str, float],
) -> Running | None:
    """None if such control cannot meet the demand within the limits.

    `head` has a setpoint for `condensing_c` or `condenser_approach_k`, or is empty if nothing moves the
    fan. The fan runs as fast as it can without going under that, or else at its lowest. The
    compressor slows down to its lowest speed, and below that its thermostat stops it, if it may.
    Any defrosts come at their best interval. Of several compressors as few run as will do, and the last
    of those stops and starts. A fan in steps is taken to give their mean.
    """

    def at(stage: int, watts: float) -> Running | None:
        part = at_stage(plant, stage, holds_fans=False)
        return _with_all_compressors(
            part, conditions, demand._replace(watts=watts), superheat_k, head
        )

    for stage in stages_of(plant):
        if (found := at(stage, demand.watts)) is None:
            continue
        lower = (
            at(stage - 1, _ANY_STAGE * demand.watts)
            if stage > 1 and found.run_fraction < 1
            else None
        )
        if not (lower and lower.cycle and found.cycle and lower.cycle.heat < demand.watts):
            return found
        spread = alternation(cycling_costs(plant), demand.watts, found.cycle.heat, lower.cycle)
        power = spread.mean_power(found.cycle.power)
        return Running(power, spread.starts_per_hour, spread.run_fraction, found.cycle)
    return None


def _with_all_compressors(
    plant: Plant,
    conditions: Conditions,
    demand: Demand,
    superheat_k: float,
    head: Mapping[str, float],
) -> Running | None:
    def power(
        limits: Limits, flows: Mapping[str, Range], *, under: bool = False, may_stop: bool
    ) -> Running | None:
        """If `under`, the head may not pass its setpoint."""
        starts = {FAN: _rough_flow(plant, conditions, demand, head, flows[FAN])} if flows else {}
        parameters = parameter_vector(plant, vars(conditions), _NO_FANS, starts)
        problem = Problem(
            plant,
            parameters,
            charge_is_free=False,
            sensible=demand.by_outlet,
            flows=flows,
            limits=limits,
            may_stop=may_stop,
        )
        found = best_from_cold(problem, demand.watts)
        if not (found and found.is_feasible):
            return None
        # No head-pressure controller starves its fan to shed the load of a compressor at its lowest.
        sheds = found.speed < min(limits.compressor_speed_hz) + 1e-6 and not problem.may_stop
        above = any(
            found.values.limited[LIMITED.index(name)] > setpoint for name, setpoint in head.items()
        )
        if sheds or (under and above):
            return None
        fans = fan_powers(plant, vars(conditions) | problem.chosen_flows(found))
        try:
            frost = frost_cycle(plant, problem, found, demand.watts)
        except InfeasibleError:
            return None
        if frost.heat < demand.watts:
            return None
        spread, clear = found.duty_cycle, found.power + sum(fans.values())
        return Running(
            power=spread.mean_power(clear) + frost.added_power,
            starts_per_hour=spread.starts_per_hour,
            run_fraction=spread.run_fraction,
            cycle=Base(found.heat, clear + frost.added_power / spread.run_fraction),
        )

    def with_head(limits: Limits, *, may_stop: bool) -> Running | None:
        if not head:
            return power(limits, {}, may_stop=may_stop)
        raised = limits
        for name, setpoint in head.items():
            low, high = getattr(limits, name) or (setpoint, 250.0)
            changes: dict[str, Any] = {name: (min(max(low, setpoint), high), high)}
            raised = replace(raised, **changes)
        slowest, fastest = getattr(plant.limits, FAN)
        return power(raised, {FAN: (slowest, fastest)}, may_stop=may_stop) or power(
            limits, {FAN: (slowest, slowest)}, under=True, may_stop=may_stop
        )

    limits = holding(kept_limits(plant), superheat_k)
    modulating = with_head(limits, may_stop=False)
    if modulating is not None or plant.cycling is None:
        return modulating
    lowest = min(limits.compressor_speed_hz)
    return with_head(replace(limits, compressor_speed_hz=(lowest, lowest)), may_stop=True)


def _rough_flow(
    plant: Plant, conditions: Conditions, demand: Demand, head: Mapping[str, float], ends: Range
) -> float:
    """From which to search: the coolant takes 1.2 times the cooling, and warms by 0.8 of the approach."""
    ((name, setpoint),) = head.items()
    approach = (
        setpoint - conditions.condenser_secondary_in_c if name == "condensing_c" else setpoint
    )
    part = 1.5 * demand.watts / (capacity_rate(plant, conditions, HEATING) * max(approach, 1))
    return float(min(max(part * getattr(conditions, FAN), ends[0]), ends[1]))
