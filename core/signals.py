"""The one vocabulary: every signal's name, unit, meaning and sane range.

The JSON schemas, FMU variables, CSV headers, plot labels and the docs' table all come from here.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError, shown
from .numerics.symbolic import Expr


@dataclass(frozen=True)
class Unit:
    """SI value = factor · value + offset."""

    symbol: str
    fmi_name: str
    base: Mapping[str, int]
    factor: float = 1.0
    offset: float = 0.0


_UNITS = {  # by the end of a name; the first match counts
    "_kj_kg": Unit("kJ/kg", "kJ/kg", {"m": 2, "s": -2}, 1e3),
    "_kg_s": Unit("kg/s", "kg/s", {"kg": 1, "s": -1}),
    "_m3_s": Unit("m³/s", "m3/s", {"m": 3, "s": -1}),
    "_j_s": Unit("J s", "J.s", {"kg": 1, "m": 2, "s": -1}),
    "_w_m2": Unit("W/m²", "W/m2", {"kg": 1, "s": -3}),
    "_w_k": Unit("W/K", "W/K", {"kg": 1, "m": 2, "s": -3, "K": -1}),
    "_j_k": Unit("J/K", "J/K", {"kg": 1, "m": 2, "s": -2, "K": -1}),
    "_bara": Unit("bar abs", "bar", {"kg": 1, "m": -1, "s": -2}, 1e5),
    "_bar": Unit("bar", "bar", {"kg": 1, "m": -1, "s": -2}, 1e5),
    "_pct": Unit("%", "%", {}, 0.01),
    "_hz": Unit("Hz", "Hz", {"s": -1}),
    "_kg": Unit("kg", "kg", {"kg": 1}),
    "_m2": Unit("m²", "m2", {"m": 2}),
    "_m3": Unit("m³", "m3", {"m": 3}),
    "_c": Unit("°C", "degC", {"K": 1}, offset=273.15),
    "_k": Unit("K", "K", {"K": 1}),
    "_w": Unit("W", "W", {"kg": 1, "m": 2, "s": -3}),
    "_j": Unit("J", "J", {"kg": 1, "m": 2, "s": -2}),
    "_s": Unit("s", "s", {"s": 1}),
    "": Unit("", "1", {}),
}


@cache
def unit_of(name: str) -> Unit:
    """The unit that a name carries in its ending."""
    return next(unit for ending, unit in _UNITS.items() if name.endswith(ending))


def to_si(name: str, value: Expr) -> Expr:
    unit = unit_of(name)
    return value * unit.factor + unit.offset


def from_si(name: str, value: Expr) -> Expr:
    unit = unit_of(name)
    return (value - unit.offset) / unit.factor


@dataclass(frozen=True)
class Signal:
    """A named number: a signal, or a parameter in a plant file."""

    name: str
    description: str
    low: float
    high: float
    whole: bool = False
    is_flag: bool = False
    """Whether true and false stand for 1 and 0."""

    @property
    def unit(self) -> Unit:
        return unit_of(self.name)

    @property
    def label(self) -> str:
        """For an axis or a table: the name in words, without its unit."""
        ending = next(ending for ending in _UNITS if self.name.endswith(ending))
        words = self.name.removesuffix(ending).replace("_", " ")
        return re.sub(r"\b[Cc]op$", "COP", words.capitalize())

    @property
    def allowed(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        low, high = (f"{end:.0f}" if self.whole else f"{end:g}" for end in (self.low, self.high))
        return f"{kind} from {low} to {high} {self.unit.symbol}".strip()

    def check(self, value: object, name: str | None = None) -> float:
        """The value as a float, or an error that names the field, the value and what is allowed."""
        if self.is_flag and isinstance(value, bool | np.bool_):
            return float(value)
        if type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool)):
            number: Any = value
            if self.low <= number <= self.high and (not self.whole or number % 1 == 0):
                return float(number)
        raise InputError(
            f"{name or self.name} = {shown(value)} is not allowed: expected {self.allowed}"
        )


def number(
    description: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    default: Any = MISSING,
    whole: bool = False,
    is_flag: bool = False,
    role: object = None,
) -> Any:
    """Declare a dataclass field as a signal. `role` is whatever else its group says of it."""
    return field(
        default=default, metadata={"signal": (description, low, high, whole, is_flag), "role": role}
    )


def signals_of(group: Any, prefix: str = "") -> dict[str, Signal]:
    """The signals that a dataclass declares, by name."""
    return {
        prefix + each.name: Signal(prefix + each.name, *each.metadata["signal"])
        for each in fields(group)
        if "signal" in each.metadata
    }


JOULES_PER_KWH = 3.6e6
MOST_COMPRESSORS = 8
ATMOSPHERE = 1.01325
"""In bar: what gauge pressures are taken to be above."""
MARKERS = (
    *(-999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768, -3276.8, -327.68),
    *(999, 999.9, 9999, 9999.9, 99999, 32767, 3276.7, 327.67, 65535, 6553.5, 655.35),
)
"""Numbers that devices give for a failed sensor."""
DEW_POINT = "evaporator_dew_point_c"
DRY = -90.0
"""The dew point that stands for dry air, in °C."""


@dataclass(frozen=True)
class Inputs:
    """What a controller moves."""

    compressor_speed_hz: float = number("Compressor speed", 0, 500)
    valve_opening_pct: float = number("Expansion valve opening", 0, 100)


@dataclass(frozen=True)
class Conditions:
    """What the surroundings impose."""

    evaporator_secondary_in_c: float = number("Cooled fluid entering the evaporator", -90, 120)
    evaporator_secondary_flow_kg_s: float = number("Mass flow of the cooled fluid", 0, 1e4)
    condenser_secondary_in_c: float = number("Coolant entering the condenser", -90, 120)
    condenser_secondary_flow_kg_s: float = number("Mass flow of the condenser's coolant", 0, 1e4)
    ambient_c: float = number("Air around the compressor and the lines", -90, 120)
    _: KW_ONLY
    evaporator_dew_point_c: float = number(
        "Dew point of air entering the evaporator; -90 is dry air", DRY, 60, default=DRY
    )


@dataclass(frozen=True)
class Outputs:
    """What the cycle does."""

    evaporator_pressure_bara: float = number("Evaporating pressure, absolute", 0.001, 250)
    condenser_pressure_bara: float = number("Condensing pressure, absolute", 0.001, 250)
    evaporator_secondary_out_c: float = number("Cooled fluid leaving the evaporator", -150, 250)
    condenser_secondary_out_c: float = number("Coolant leaving the condenser", -150, 600)
    superheat_k: float = number("Evaporator outlet above its dew point", 0, 400)
    subcooling_k: float = number("Condenser outlet below its bubble point", 0, 400)
    refrigerant_flow_kg_s: float = number("Refrigerant flow through the compressor", 0, 1e5)
    evaporator_outlet_enthalpy_kj_kg: float = number("Enthalpy leaving the evaporator")
    condenser_inlet_enthalpy_kj_kg: float = number("Enthalpy entering the condenser")
    condenser_outlet_enthalpy_kj_kg: float = number("Enthalpy leaving the condenser")
    cooling_w: float = number("Heat taken from the cooled fluid")
    condenser_heat_w: float = number("Heat given to the condenser's coolant")
    compressor_power_w: float = number("Power drawn by the compressor", 0)
    cop: float = number("Cooling over compressor power; 0 while the compressor is off")
    _: KW_ONLY
    heating_w: float = number("The condenser's heat, as a heat pump's demand", default=0.0)
    heating_cop: float = number("That over compressor power; 0 while it is off", default=0.0)
    latent_cooling_w: float = number(
        "The part of the cooling that condenses or freezes water", default=0.0
    )
    evaporating_c: float = number("Dew point at the evaporating pressure", -150, 250, default=0.0)
    condensing_c: float = number("Dew point at the condensing pressure", -150, 250, default=0.0)
    suction_temperature_c: float = number(
        "Refrigerant leaving the evaporator", -150, 600, default=0.0
    )
    discharge_temperature_c: float = number(
        "Refrigerant leaving the compressor", -150, 600, default=0.0
    )
    liquid_temperature_c: float = number(
        "Refrigerant leaving the condenser", -150, 600, default=0.0
    )
    auxiliary_power_w: float = number(
        "Power drawn by the fans and pumps, a defrost heater, or in standby", 0, default=0.0
    )
    total_power_w: float = number("That and the compressor's", 0, default=0.0)
    system_cop: float = number(
        "The useful heat over that; 0 while the compressor is off", default=0.0
    )
    evaporator_flow_pct: float = number(
        "Cooled fluid's flow, over the plant file's", 0, default=100.0
    )
    condenser_flow_pct: float = number("Coolant's flow, over the plant file's", 0, default=100.0)


@dataclass(frozen=True)
class Inventory:
    """Where the refrigerant is."""

    evaporator_charge_kg: float = number("Refrigerant in the evaporator and the suction line", 0)
    condenser_charge_kg: float = number("Refrigerant in the rest of the plant", 0)
    evaporator_two_phase_share: float = number("Share of the evaporator that is two-phase", 0, 1)
    condenser_vapour_share: float = number("Share of the condenser that holds vapour", 0, 1)
    condenser_two_phase_share: float = number("Share of the condenser that is two-phase", 0, 1)
    condenser_liquid_share: float = number("Share of the condenser that holds liquid", 0, 1)


@dataclass(frozen=True)
class Cycle(Inventory, Outputs, Conditions, Inputs):
    """A plant at one moment, or in one steady state. Each signal is an attribute."""

    charge_kg: float = number("Refrigerant in the whole plant", 1e-4, 1e5)


@dataclass(frozen=True)
class Details:
    """What only a dynamic model has to tell."""

    evaporator_mode: int = number(
        "1 two-phase + vapour, 2 two-phase, 3 vapour, 4 liquid", 1, 4, whole=True
    )
    condenser_mode: int = number(
        "1 vapour + two-phase + liquid, 2 vapour + two-phase, 3 two-phase + liquid, "
        "4 two-phase, 5 vapour, 6 liquid",
        1,
        6,
        whole=True,
    )
    evaporator_vapour_enthalpy_kj_kg: float = number("Mean enthalpy of the evaporator's vapour")
    condenser_vapour_enthalpy_kj_kg: float = number("Mean enthalpy of the condenser's vapour")
    condenser_liquid_enthalpy_kj_kg: float = number("Mean enthalpy of the condenser's liquid")
    evaporator_void_fraction: float = number("Mean void of the evaporator's two-phase zone", 0, 1)
    condenser_void_fraction: float = number("Mean void of the condenser's two-phase zone", 0, 1)
    valve_flow_kg_s: float = number("Refrigerant flow through the valve, towards the evaporator")
    stored_energy_j: float = number("Internal energy of the refrigerant and the walls")


@dataclass(frozen=True)
class Totals:
    """Energy since the start of a run, summed over the model's own internal steps."""

    cooling_energy_j: float = number("Heat taken from the cooled fluid so far")
    condenser_energy_j: float = number("Heat given to the condenser's coolant so far")
    compressor_energy_j: float = number("Energy drawn by the compressor so far", 0)
    compressor_loss_j: float = number("Heat lost by the compressor's shell so far")
    _: KW_ONLY
    line_heat_j: float = number("Heat that the lines have taken from the air so far", default=0.0)


@dataclass(frozen=True, kw_only=True)
class LoadSignals:
    """A load's temperature, and what acts on it.

    With no `[load]`, the first two repeat the useful side's inlet and `ambient_c`, and the rest are 0.
    """

    load_c: float = number("Temperature of the room, tank or house", -90, 120, default=0.0)
    outdoor_c: float = number("Outdoor air", -90, 120, default=0.0)
    load_gain_w: float = number("Heat that the load gains from within", -1e9, 1e9, default=0.0)
    solar_w_m2: float = number("Sunshine on the load's aperture", 0, 2000, default=0.0)


@dataclass(frozen=True, kw_only=True)
class FrostSignals:
    """With no `[frost]`, both are 0."""

    frost_kg: float = number("Frost on the evaporator", 0, 1e6, default=0.0)
    defrost: float = number(
        "1 to defrost, whatever the speed and the opening; else 0", 0, 1, default=0.0, is_flag=True
    )


@dataclass(frozen=True, kw_only=True)
class StageSignals:
    compressors_running: float = number(
        "How many of the compressors get the speed", 0, MOST_COMPRESSORS, default=1.0, whole=True
    )


@dataclass(frozen=True)
class Sample(StageSignals, FrostSignals, LoadSignals, Totals, Details, Cycle):
    """One moment of a simulation. Each signal is an attribute."""

    time_s: float = number("Simulated time", -1e12, 1e12)


INPUTS = signals_of(Inputs)
CONDITIONS = signals_of(Conditions)
OUTPUTS = signals_of(Outputs)
INVENTORY = signals_of(Inventory)
DETAILS = signals_of(Details)
TOTALS = signals_of(Totals)
LOAD_SIGNALS = signals_of(LoadSignals)
FROST_SIGNALS = signals_of(FrostSignals)
STAGE_SIGNALS = signals_of(StageSignals)
SIGNALS = signals_of(Sample)


def is_temperature(name: str) -> bool:
    return name.endswith(("_c", "_k"))


def error_unit(name: str) -> str:
    """That in which an error in this signal is given."""
    return "K" if is_temperature(name) else "%"


def conditions_in(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: values[name] for name in CONDITIONS if name in values}


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
