"""Sheets and meter logs of heat pumps that share no equation with our models.

Each is a textbook cycle on CoolProp. Its isentropic efficiency peaks at one pressure ratio and one load,
and its approaches grow with the load. Frost costs most near 1 °C. Below its least output it has
EN 14825's degradation.
"""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
from CoolProp.CoolProp import PropsSI

import coldloop
from validation.trials.exports import FIRST

AIR, FLOW, HEAT, POWER = (
    "evaporator_secondary_in_c",
    "condenser_secondary_out_c",
    "heating_w",
    "total_power_w",
)
DESIGN_AIR = -10.0  # °C
_FLUID = "R290"
_DEW_POINTS = np.linspace(-40, 75, 24)


def _table(output, *inputs):
    return np.array([PropsSI(output, "T", 273.15 + t, *inputs, _FLUID) for t in _DEW_POINTS])


_PRESSURE, _LIQUID, _VAPOUR = _table("P", "Q", 1), _table("H", "Q", 0), _table("H", "Q", 1)
_DENSITY = _table("D", "Q", 1)
_EXPONENT = 1.12  # of propane's isentrope


class HeatPump(NamedTuple):
    rated_heat: float
    approaches: tuple[float, float]
    """K at the rated heat."""
    best_efficiency: float
    best_ratio: float
    best_load: float
    fans: float
    least_load: float
    degradation: float
    standby: float
    frost_loss: float

    def power(self, heat, air, flow):
        """The mean, for arrays of the mean heat and both temperatures."""
        load = np.maximum(heat / self.rated_heat, self.least_load)
        cold, hot = air - 3 - self.approaches[0] * load, flow + self.approaches[1] * load

        def at(table, dew):
            return np.interp(dew, _DEW_POINTS, table)

        low, high = (np.exp(at(np.log(_PRESSURE), dew)) for dew in (cold, hot))
        ratio, share = high / low, 1 - 1 / _EXPONENT
        efficiency = self.best_efficiency * np.exp(
            -0.25 * np.log(ratio / self.best_ratio) ** 2 - 0.08 * np.log(load / self.best_load) ** 2
        )
        work = low / at(_DENSITY, cold) * (ratio**share - 1) / share / efficiency
        cop = (at(_VAPOUR, cold) - at(_LIQUID, hot) + 0.9 * work) / work
        running = self.rated_heat * (load / cop + self.fans * (0.4 + 0.6 * load))
        running *= 1 + self.frost_loss * np.exp(-(((air - 1) / 4) ** 2))
        fraction = heat / (load * self.rated_heat)
        fraction = fraction / (1 - self.degradation * (1 - fraction))
        return fraction * running + (1 - fraction) * self.standby


def draw(seed):
    random = np.random.default_rng([30, seed])
    return HeatPump(
        rated_heat=random.uniform(5e3, 12e3),
        approaches=(random.uniform(4, 8), random.uniform(1, 4)),
        best_efficiency=random.uniform(0.6, 0.72),
        best_ratio=random.uniform(2.5, 4),
        best_load=random.uniform(0.4, 0.7),
        fans=random.uniform(0.005, 0.015),
        least_load=random.uniform(0.2, 0.4),
        degradation=random.uniform(0.02, 0.2),
        standby=random.uniform(10, 40),
        frost_loss=random.uniform(0, 0.15),
    )


def nameplate(pump):
    return coldloop.new_plant(
        refrigerant=_FLUID, heating_w=round(pump.rated_heat, -3), evaporating_c=-10, condensing_c=42
    )


def as_rows(columns):
    return [
        dict(zip(columns, row, strict=True)) for row in np.transpose([*columns.values()]).tolist()
    ]


def demand(pump, air, design_flow):
    """A house's heat and flow temperature, by its heating curve."""
    load = np.clip((16 - air) / (16 - DESIGN_AIR), 0, 1)
    return {AIR: air, FLOW: 24 + (design_flow - 24) * load, HEAT: pump.rated_heat * load}


def sheet(pump, random):
    """Five rows as in EN 14825, each with a test's error."""
    rows = demand(pump, np.array([-7.0, 7, 2, 12, -10]), np.array([35.0, 35, 55, 55, 55]))
    power = pump.power(rows[HEAT], rows[AIR], rows[FLOW]) * np.exp(0.02 * random.standard_normal(5))
    return as_rows(rows | {POWER: power})


def wandering(random, count, hours):
    """Standard normal values that forget each other in so many hours."""
    kept, values = np.exp(-1 / hours), random.standard_normal(count)
    for at in range(1, count):
        values[at] = kept * values[at - 1] + np.sqrt(1 - kept**2) * values[at]
    return values


def meter_log(pump, random, days, mean_air=4.0, design_flow=45.0, first_day=0, factor=1.0):
    """Hourly means. Damp and wind move the power by a few per cent, and the meters are noisy."""
    hours = np.arange(24 * days) + 24 * first_day
    air = mean_air + 4 * wandering(random, len(hours), 72) - 3 * np.cos(2 * np.pi * hours / 24)
    columns = demand(pump, np.maximum(air, -15), design_flow)
    columns[HEAT] = np.maximum(
        columns[HEAT] + 0.08 * pump.rated_heat * wandering(random, len(hours), 3), 0
    )
    columns[FLOW] = columns[FLOW] + 1.5 * wandering(random, len(hours), 6)
    power = factor * pump.power(columns[HEAT], columns[AIR], columns[FLOW])
    unknown = 0.02 * wandering(random, len(hours), 12) + 0.03 * random.standard_normal(len(hours))
    return {"time_s": 3600.0 * hours} | columns | {POWER: power * np.exp(unknown)}


def joined(*logs):
    return {name: np.concatenate([each[name] for each in logs]) for name in logs[0]}


def date(day):
    return (FIRST + timedelta(days=day)).isoformat()


def coverage(pump, plant, random, air):
    """At ten rows in that range of air: the share of intervals that hold the true COP, and its error."""
    rows = demand(pump, random.uniform(*air, 10), random.uniform(38, 52, 10))
    true = rows[HEAT] / pump.power(rows[HEAT], rows[AIR], rows[FLOW])
    points = coldloop.rate(as_rows(rows), plant).points
    low, cop, high = np.transpose(
        [(p.system_cop_low, p.system_cop, p.system_cop_high) for p in points]
    )
    return np.mean((low <= true) & (true <= high)), np.mean(np.abs(cop / true - 1))


def change(seed, days=42):
    """A log with a change half way, and the part that it truly saves.

    Every other change lowers the flow temperature too. The weather afterwards is up to 4 K different.
    """
    pump, random = draw(seed), np.random.default_rng([31, seed, 1])
    air, cooler = random.uniform(2, 6), random.uniform(0, 5) * (seed % 2)
    before = meter_log(pump, random, days, mean_air=air)
    after = meter_log(pump, random, days, mean_air=air + random.uniform(-4, 4), first_day=days)
    usual = pump.power(after[HEAT], after[AIR], after[FLOW])
    after[FLOW] = after[FLOW] - cooler
    new = pump.power(after[HEAT], after[AIR], after[FLOW]) * (
        1 - random.uniform(0, 0.25 - 0.025 * cooler)
    )
    would = after[POWER]
    after[POWER] = would * new / usual
    return joined(before, after), 1 - after[POWER].sum() / would.sum()
