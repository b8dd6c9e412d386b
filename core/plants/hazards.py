"""Ice and a hot discharge: two ways to ruin a plant, of which its file may have no word."""

from ..fluids import library
from ..signals import SIGNALS, from_si
from .dew_points import saturation
from .limits import Range
from .plant import Plant, per_plant

WALL_ABOVE_REFRIGERANT = 2.0
"""K by which the refrigerant may be colder than a liquid's freezing point, as the wall is warmer."""

# Rules of thumb, in °C, for where oil begins to break down. The machines that are built for the
# hotter refrigerants stand more. A maker's own figure is better.
_USUAL_DISCHARGE = 120.0
_HOTTER_DISCHARGES = {"R32": 130.0, "CarbonDioxide": 140.0, "Ammonia": 150.0}
_ROUND_OFF = 0.01  # K. A cycle that lies on a limit is not past it.


def freezing_point(secondary: str) -> float | None:
    """In °C. None for air, whose frost bursts nothing."""
    fluid = library.secondary(secondary)
    return None if fluid.is_air else round(float(from_si("_c", fluid.min_temperature)), 1)


def freezing_limits(secondary: str) -> Range | None:
    """Those on `evaporating_c` that keep this fluid from freezing. The upper one never binds."""
    freezing = freezing_point(secondary)
    if freezing is None:
        return None
    return round(freezing - WALL_ABOVE_REFRIGERANT, 1), SIGNALS["evaporating_c"].high


def usual_discharge_limits(refrigerant: str) -> Range:
    """Those on `discharge_temperature_c`. The lower one never binds."""
    highest = _HOTTER_DISCHARGES.get(library.refrigerant(refrigerant).known_as, _USUAL_DISCHARGE)
    return SIGNALS["discharge_temperature_c"].low, highest


@per_plant
def _freezing_limits_of(plant: Plant) -> Range | None:
    return freezing_limits(plant.evaporator.secondary)


def freezing_warning(plant: Plant, evaporating_c: float) -> str:
    """Empty if the cooled fluid is safe at this dew point."""
    limits = _freezing_limits_of(plant)
    if limits is None or evaporating_c > limits[0] - _ROUND_OFF:
        return ""
    secondary, stated = plant.evaporator.secondary, plant.limits.evaporating_c
    warning = (
        f"With the refrigerant at {evaporating_c:.1f} °C, the {secondary} may freeze and burst the "
        f"evaporator: it freezes at {freezing_point(secondary):g} °C."
    )
    if stated and stated[0] >= limits[0]:
        return warning
    return f"{warning} {_advice('evaporating_c', limits)}"


def discharge_warning(plant: Plant, discharge_c: float) -> str:
    """Empty if it is not past the usual limit, or if the file has a limit of its own."""
    if plant.limits.discharge_temperature_c:
        return ""
    limits = usual_discharge_limits(plant.refrigerant)
    if discharge_c < limits[1] + _ROUND_OFF:
        return ""
    return (
        f"The discharge is at {discharge_c:.0f} °C, and a compressor for {plant.refrigerant} usually "
        f"stands {limits[1]:g} °C. {_advice('discharge_temperature_c', limits)}"
    )


def lowest_evaporating(plant: Plant) -> float:
    """The coldest dew point that the file's limits allow, in °C."""
    limits, envelope = plant.limits, plant.compressor.envelope
    pressure = min(limits.evaporator_pressure_bara or [0.0])
    floors = [saturation(library.refrigerant(plant.refrigerant), float(pressure))]
    if limits.evaporating_c:
        floors.append(min(limits.evaporating_c))
    if envelope:
        floors.append(min(evaporating for evaporating, _ in envelope))
    return float(max(floors))


def _advice(key: str, limits: Range) -> str:
    return f"Put {key} = [{limits[0]:g}, {limits[1]:g}] under [limits] in the plant's file."
