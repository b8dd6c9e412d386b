"""The likely cause of a reading that is out of range."""

from typing import Any

from ..fluids import library
from ..plants.plant import Plant, per_plant
from ..signals import ATMOSPHERE, MARKERS, from_si


@per_plant
def pressure_range(plant: Plant) -> tuple[float, float]:
    domain = library.refrigerant(plant.refrigerant).domain
    return from_si("_bara", domain.min_pressure), from_si("_bara", domain.max_pressure)


def likely_cause(plant: Plant, name: str, value: Any) -> str:
    """The end of a message about a value that is out of range, if the cause can be guessed."""
    if not isinstance(value, int | float):
        return ""
    if value in MARKERS:
        return "; this looks like a failed sensor's marker, for which send null"
    if name.endswith("_bara"):
        low, high = pressure_range(plant)
        if -ATMOSPHERE < value < low:
            return "; this looks like gauge pressure, so add 1.013 bar"
        if value > high:
            unit = "Pa" if value > 1000 * high else "kPa or psi"
            return f"; this looks like {unit}, not bar absolute"
    return ""
