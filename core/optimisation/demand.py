"""What is asked of a plant: cooling or heating, in watts or as an outlet's temperature."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError
from ..fluids import library
from ..plants.duty import DUTIES, Duty
from ..plants.limits import FLOWS
from ..plants.plant import Plant
from ..signals import MOST_COMPRESSORS, SIGNALS, Conditions, Signal, to_si

DEMANDS = {
    signal.name: signal
    for duty in DUTIES.values()
    for signal in (
        Signal(duty.heat, f"{duty.name.capitalize()} to deliver", 0, 1e9),
        SIGNALS[duty.outlet],
    )
}
DUTY_OF = {name: duty for duty in DUTIES.values() for name in (duty.heat, duty.outlet)}
PART_LOAD = {
    signal.name: signal
    for signal in (
        Signal("run_fraction", "Share of the time that it runs", 0, 1),
        Signal(
            "mean_power_w",
            "All electric power, over running, starts, standby and defrosts",
            0,
            math.inf,
        ),
        Signal(
            "compressors_running", "How many compressors then run", 1, MOST_COMPRESSORS, whole=True
        ),
        Signal(
            "base_heat_w",
            "What one fewer gives for the rest of the time; 0 if it stops",
            0,
            math.inf,
        ),
        Signal("base_compressor_power_w", "What those compressors then take", 0, math.inf),
        Signal("starts_per_hour", "How often it starts", 0, 60),
        Signal("backup_heating_w", "Heat from the backup heater, and its power", 0, math.inf),
        Signal("defrost_interval_s", "Best time between defrosts; 0 for none", 0, math.inf),
        Signal(
            "frost_power_w", "What frost and defrosts add to the mean power", -math.inf, math.inf
        ),
    )
}
"""What an optimum says of its time. Its other signals are those while it runs."""


class Demand(NamedTuple):
    duty: Duty
    watts: float
    """If it was put as an outlet, these are sensible: a wet coil takes more."""
    name: str
    value: float
    """As it was put."""

    @property
    def by_outlet(self) -> bool:
        return self.name == self.duty.outlet

    @property
    def words(self) -> str:
        """The subject of a sentence."""
        put = f"{self.name} = {self.value:g}"
        return f"{put} means {self.watts:.4g} W, which" if self.by_outlet else put


def demand_of(plant: Plant, conditions: Conditions, given: Mapping[str, Any]) -> Demand:
    """From the one of DEMANDS that is not None."""
    names = [name for name in DEMANDS if given.get(name) is not None]
    if len(names) != 1:
        raise InputError(
            "give exactly one of cooling_w and evaporator_secondary_out_c, or of heating_w and "
            "condenser_secondary_out_c"
        )
    (name,) = names
    duty, watts = DUTY_OF[name], (value := DEMANDS[name].check(given[name]))
    if name == duty.outlet:
        change = duty.sign * (getattr(conditions, duty.inlet) - value)
        watts = capacity_rate(plant, conditions, duty) * change
    return Demand(duty, watts, name, value)


def capacity_rate(plant: Plant, conditions: Conditions, duty: Duty) -> float:
    """W of sensible heat for each K by which the useful side's fluid changes."""
    fluid = library.secondary(getattr(plant, duty.side).secondary)
    cp = fluid.specific_heat(to_si(duty.inlet, getattr(conditions, duty.inlet)))
    return float(getattr(conditions, duty.flow) * cp)


def require_flows(conditions: Conditions) -> None:
    for name in FLOWS:
        if getattr(conditions, name) == 0:
            raise InputError(
                f"{name} = 0 is not allowed here: a running plant needs a flow above 0"
            )
