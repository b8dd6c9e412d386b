"""The likely cause of a reading that is out of range."""

from typing import Any

from ..fluids import library
from ..plants.plant import Plant
from ..signals import from_si

ATMOSPHERE = 1.01325  # bar
_SENTINELS = (-999, -999.9, -999.99, -9999, -99999, 999, 999.9, 9999, -32768, -3276.8, 32767, 65535)


def pressure_range(plant: Plant) -> tuple[float, float]:
    domain = library.refrigerant(plant.refrigerant).domain
    return from_si("_bara", domain.min_pressure), from_si("_bara", domain.max_pressure)


def likely_cause(plant: Plant, name: str, value: Any) -> str:
    """The end of a message about a value that is out of range, if the cause can be guessed."""
    if not isinstance(value, int | float):
        return ""
    if value in _SENTINELS:
        return "; this looks like a failed sensor's marker, for which send null"
    if name.endswith("_bara"):
        low, high = pressure_range(plant)
        if -ATMOSPHERE < value < low:
            return "; this looks like gauge pressure, so add 1.013 bar"
        if value > high:
            unit = "Pa" if value > 1000 * high else "kPa or psi"
            return f"; this looks like {unit}, not bar absolute"
    return ""
