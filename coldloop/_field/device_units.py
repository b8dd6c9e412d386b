"""A point's unit, and the check of that against what a BACnet object says."""

import math

from ..core.errors import InputError
from ..core.fluids import library
from ..core.plants.limits import FLOWS, SPEED, Range
from ..core.plants.plant import Plant
from ..core.signals import Signal
from ..core.tables.units import COUNTER, conversion, is_energy
from .point import Point
from .point_names import ENABLE, HEARTBEAT

_TEMPERATURES = {
    "degrees-celsius": "degC",
    "degrees-fahrenheit": "degF",
    "degrees-kelvin": "K",
    "delta-degrees-kelvin": "K",
    "delta-degrees-fahrenheit": "degF",
}
_PRESSURES = {  # BACnet does not say whether one is gauge or absolute
    "pascals": "Paa",
    "hectopascals": "hPaa",
    "kilopascals": "kPaa",
    "millibars": "mbara",
    "bars": "bara",
    "pounds-force-per-square-inch": "psia",
    "millimeters-of-water": "mmH2Oa",
    "centimeters-of-water": "cmH2Oa",
    "inches-of-water": "inH2Oa",
    "millimeters-of-mercury": "mmHga",
    "centimeters-of-mercury": "cmHga",
    "inches-of-mercury": "inHga",
}
_SPEEDS = {
    "hertz": "Hz",
    "kilohertz": "kHz",
    "megahertz": "MHz",
    "per-second": "Hz",
    "per-minute": "rpm",
    "per-hour": "1/hour",
    "cycles-per-minute": "rpm",
    "cycles-per-hour": "1/hour",
    "revolutions-per-minute": "rpm",
    "radians-per-second": "rad/s",
}
_POWERS = {
    "milliwatts": "mW",
    "watts": "W",
    "kilowatts": "kW",
    "megawatts": "MW",
    "joules-per-hours": "J/hour",
    "btus-per-hour": "Btu/h",
    "kilo-btus-per-hour": "kBtu/h",
    "horsepower": "hp",
    "tons-refrigeration": "ton",
}
_MASS_FLOWS = {
    "grams-per-second": "g/s",
    "grams-per-minute": "g/min",
    "kilograms-per-second": "kg/s",
    "kilograms-per-minute": "kg/min",
    "kilograms-per-hour": "kg/h",
    "pounds-mass-per-second": "lb/s",
    "pounds-mass-per-minute": "lb/min",
    "pounds-mass-per-hour": "lb/h",
    "tons-per-hour": "t/h",
}
_ENERGIES = {
    "joules": "J",
    "kilojoules": "kJ",
    "megajoules": "MJ",
    "watt-hours": "Wh",
    "kilowatt-hours": "kWh",
    "megawatt-hours": "MWh",
    "btus": "Btu",
    "kilo-btus": "kBtu",
}
_PARTS = {"percent": "%", "per-mille": "0.1 percent"}
UNITS = _TEMPERATURES | _PRESSURES | _SPEEDS | _POWERS | _ENERGIES | _MASS_FLOWS | _PARTS
"""Each of BACnet's names, as a points file would spell it."""

_CUBIC_FOOT = 0.3048**3  # m³
_US_GALLON = 3.785412e-3  # m³
VOLUME_FLOWS = {
    "milliliters-per-second": 1e-6,
    "liters-per-second": 1e-3,
    "liters-per-minute": 1e-3 / 60,
    "liters-per-hour": 1e-3 / 3600,
    "cubic-meters-per-second": 1.0,
    "cubic-meters-per-minute": 1 / 60,
    "cubic-meters-per-hour": 1 / 3600,
    "cubic-meters-per-day": 1 / 86400,
    "cubic-feet-per-second": _CUBIC_FOOT,
    "cubic-feet-per-minute": _CUBIC_FOOT / 60,
    "cubic-feet-per-hour": _CUBIC_FOOT / 3600,
    "cubic-feet-per-day": _CUBIC_FOOT / 86400,
    "us-gallons-per-minute": _US_GALLON / 60,
    "us-gallons-per-hour": _US_GALLON / 3600,
    "imperial-gallons-per-minute": 4.54609e-3 / 60,
}
"""Each in m³/s."""

# Densities in kg/m³, from the least to the most. They are narrow enough to tell the two gallons apart.
_AIR = (0.85, 1.6)  # from a hot day in the mountains to a freezer
_WATER = (940.0, 1130.0)  # with any glycol
_OTHER = (400.0, 1500.0)  # a liquid refrigerant, or a brine
_SAME = 2e-3  # of a factor, which may have been typed with three figures


def is_counter(unit: str, signal: Signal) -> bool:
    return is_energy(unit) and signal.name.endswith("_w") and not signal.name.startswith("setpoint")


def converted(plant: Plant, unit: str, signal: Signal) -> tuple[float, float]:
    """The factor and the offset to the signal's unit, or for a counter to joules.

    A speed in per cent is one of the plant's highest.
    """
    if signal.name == SPEED and unit.strip().lower() in ("%", "pct", "percent"):
        return max(plant.limits.compressor_speed_hz) / 100, 0.0
    return conversion(unit, COUNTER if is_counter(unit, signal) else signal)


def check_unit(plant: Plant, point: Point, name: str) -> str:
    """Compare the unit that the device names with the points file's.

    Raises `InputError` for a contradiction. Gives a warning for what it cannot vouch for.
    """
    if not name or point.name in (ENABLE, HEARTBEAT) or not point.signal.unit.symbol:
        return ""
    said = f"{point}: the device says that it is in {name}"
    if name in VOLUME_FLOWS and point.name.endswith("_kg_s"):
        advice = _advice_for_volume(plant, point, VOLUME_FLOWS[name])
    elif name in UNITS or name in VOLUME_FLOWS:
        advice = _advice(plant, point, UNITS.get(name, "m3/s"))
    else:
        return f"{said}, so its unit cannot be checked. Compare it with the plant's own display."
    if advice and not point.scaled:
        raise InputError(f"{said}: {advice}")
    return f"{said}, but its scale is taken instead. If that is a slip, {advice}." if advice else ""


def _advice(plant: Plant, point: Point, unit: str) -> str:
    """Empty if the file agrees."""
    try:
        factor, offset = converted(plant, unit, point.signal)
    except InputError:
        return "" if point.scaled else "check the address, or give the scale that converts it"
    if point.scaled and (point.name, unit) == (
        SPEED,
        "%",
    ):  # of some speed that only the file knows
        return ""
    is_pressure = point.name.endswith("_bara")
    same_zero = is_pressure or abs(offset - point.offset) < 1e-6
    if same_zero and math.isclose(factor, point.factor, rel_tol=_SAME):
        return ""
    gauge = f', or "{unit[:-1]}g" if it is gauge' if is_pressure else ""
    return f'give unit = "{unit}"{gauge}'


def _advice_for_volume(plant: Plant, point: Point, m3_s: float) -> str:
    """The file gives the mass of one unit, and that implies a density."""
    (low, high), usual, fluid = _densities(plant, point.name)
    if low <= point.factor / m3_s <= high:
        return ""
    return f'give the mass of one such unit, as unit = "{usual * m3_s:.4g} kg/s" for {fluid}'


def _densities(plant: Plant, signal: str) -> tuple[Range, float, str]:
    """Those that the fluid can have, a usual one, and what has that."""
    secondary = getattr(plant, FLOWS[signal]).secondary if signal in FLOWS else ""
    if secondary and library.secondary(secondary).is_air:
        return _AIR, 1.2, "air"
    is_watery = any(word in secondary.lower() for word in ("water", "glycol", "pg", "eg"))
    return _WATER if is_watery else _OTHER, 1000.0, "water"
