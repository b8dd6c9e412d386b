"""A log as its meters show it: each hour's mean heat and power, with its stops and defrosts."""

from typing import NamedTuple

import numpy as np

from ..fluids import library
from ..numerics.symbolic import Array, Flags, Places
from ..plants.duty import COOLING, DUTIES, Duty
from ..plants.plant import Plant, duty_of, is_air
from ..signals import DEW_POINT, to_si
from ..tables.times import HOUR
from .defrosts import total_power
from .log import BACKUP_HEAT, BACKUP_HEATER, HOT_WATER, METERS, Log, Points

_COVERED = 0.8  # of an hour's rows, that must have all its readings
_SHORTEST_PART = 0.2  # of an hour. In less, the heat that a plant stores hides what it takes.
_HEATER_IS_ON = 0.02  # of the plant's own high power. A heater's meter reads less while it is off.


class Hours(NamedTuple):
    """An hour in which the plant also heats hot water is two of these. Longer rows stay as they are."""

    times: Array
    """At which each begins."""
    durations: Array
    heat: Array
    power: Array
    conditions: Points
    """One temperature on each side, weighted by the heat, and perhaps a dew point."""
    hot_water: Flags

    def only(self, chosen: Flags | Places) -> "Hours":
        return Hours(
            times=self.times[chosen],
            durations=self.durations[chosen],
            heat=self.heat[chosen],
            power=self.power[chosen],
            conditions={name: values[chosen] for name, values in self.conditions.items()},
            hot_water=self.hot_water[chosen],
        )

    def rows(self, plant: Plant) -> Points:
        """As a maker's table has them."""
        return {**self.conditions, duty_of(plant).heat: self.heat}


def useful_heat(log: Log, plant: Plant) -> Array:
    """In each row: as metered, or else from the fluid's flow and change. NaN if neither is logged."""
    duty, columns = duty_of(plant), log.columns
    if duty.heat in columns:
        return columns[duty.heat]
    unknown = np.full(len(log.times), np.nan)
    change = duty.sign * (columns.get(duty.inlet, unknown) - columns.get(duty.outlet, unknown))
    flow = columns.get(
        duty.flow, getattr(plant.conditions, duty.flow) * (log.running | log.defrosting)
    )
    fluid = library.secondary(getattr(plant, duty.side).secondary)
    specific_heat = fluid.specific_heat(to_si(duty.inlet, getattr(plant.conditions, duty.inlet)))
    return np.asarray(flow * specific_heat * change)


def shows_energy(log: Log, plant: Plant) -> bool:
    """Whether it has both a power and the useful heat."""
    return not np.isnan(total_power(log) + useful_heat(log, plant)).all()


def meters_fans(log: Log) -> bool:
    return not log.columns.keys().isdisjoint(METERS)


def backup_heating(log: Log) -> Flags:
    """The rows in which a column says that a backup heater is on."""
    least = _HEATER_IS_ON * np.nanpercentile(total_power(log), 95)
    off = np.zeros(len(log.times))
    return (log.columns.get(BACKUP_HEATER, off) > 0) | (log.columns.get(BACKUP_HEAT, off) > least)


def hot_water_runs(log: Log) -> Flags:
    return log.columns.get(HOT_WATER, np.zeros(len(log.times))) > 0


def hours_of(log: Log, plant: Plant) -> Hours:
    """Those with no backup heater, and with their readings. The heat is never below 0."""
    heat, power = useful_heat(log, plant), total_power(log)
    conditions = {name: log.columns[name] for name in _conditions_in(log, plant)}
    is_whole = ~np.isnan([heat, power, *conditions.values()]).any(axis=0)
    hot_water = _without_short_parts(log, hot_water_runs(log))
    keys = 2 * (log.times // HOUR) + hot_water
    _, first, hour = np.unique(keys, return_index=True, return_inverse=True)

    def mean(values: Array, weights: Array) -> Array:
        weights = np.where(is_whole, weights, 0.0)
        with np.errstate(invalid="ignore"):
            return np.bincount(hour, weights * np.nan_to_num(values)) / np.bincount(hour, weights)

    by_heat = log.durations * np.fmax(heat, 1e-9)
    hours = Hours(
        times=log.times[first],
        durations=np.bincount(hour, log.durations).astype(float),
        heat=np.maximum(mean(heat, log.durations), 0),
        power=mean(power, log.durations),
        conditions={name: mean(values, by_heat) for name, values in conditions.items()},
        hot_water=hot_water[first],
    )
    is_covered = np.bincount(hour, log.durations * is_whole) >= _COVERED * hours.durations
    return hours.only(is_covered & (np.bincount(hour, backup_heating(log)) == 0))


def _without_short_parts(log: Log, flags: Flags) -> Flags:
    """An hour that is nearly all of one kind is taken as wholly so."""
    hour = np.unique(log.times // HOUR, return_inverse=True)[1]
    share = (np.bincount(hour, log.durations * flags) / np.bincount(hour, log.durations))[hour]
    return np.where(np.minimum(share, 1 - share) < _SHORTEST_PART, share > 0.5, flags)


def _conditions_in(log: Log, plant: Plant) -> list[str]:
    """A dew point counts only beside a meter's cooling, as the air's change shows no latent heat."""
    names = [name for side in DUTIES.values() for name in _temperature_on(side, log, plant)]
    if duty_of(plant) == COOLING and log.columns.keys() >= {COOLING.heat, DEW_POINT}:
        names.append(DEW_POINT)
    return names


def _temperature_on(side: Duty, log: Log, plant: Plant) -> list[str]:
    """A plant holds the outlet of the liquid that it serves. Any other fluid comes as it is."""
    is_held = side == duty_of(plant) and not is_air(plant, side)
    preferred = (side.outlet, side.inlet) if is_held else (side.inlet, side.outlet)
    return [name for name in preferred if name in log.columns][:1]
