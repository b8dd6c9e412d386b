"""The conditions of seasonal ratings, as rows for `rate`, each with its weight."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError
from ..logs.log import Points
from ..numerics.symbolic import Array
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.hazards import freezing_point
from ..plants.plant import Plant, is_air
from ..signals import Signal

Standard = Literal["en14825", "ahri550"]

_BALANCE = 16.0  # °C outdoors, at which EN 14825's building needs nothing
# Its average heating season: the hours at each °C from −10, and the water at five of those.
_HEATING_HOURS = (
    *(1, 25, 23, 24, 27, 68, 91, 89, 165, 173, 240, 280, 320),
    *(357, 356, 303, 330, 326, 348, 335, 315, 215, 169, 151, 105, 74),
)
_HEATING_POINTS = (-10, -7, 2, 7, 12)
_HEATING_OUTLETS = {
    35: (35, 34, 30, 27, 24),
    45: (45, 43, 37, 33, 28),
    55: (55, 52, 42, 36, 30),
    65: (65, 61, 49, 41, 32),
}
# Its cooling season: the hours at each °C from 17, and the water at four of those.
_COOLING_HOURS = (
    *(205, 227, 225, 225, 216, 215, 218, 197, 178, 158, 137, 109),
    *(88, 63, 39, 31, 24, 17, 13, 9, 4, 3, 1),
)
_COOLING_POINTS = (20, 25, 30, 35)
_COOLING_OUTLETS = {7: (11.5, 10, 8.5, 7), 18: (18, 18, 18, 18)}
_TOWER_WATER = (18, 22, 26, 30)
_ROOM = {"heating": 20.0, "cooling": 27.0}
_GROUND_WATER = 10.0  # °C at the evaporator's inlet
_BRINE = 0.0  # °C, likewise
_DEW_POINT_DEPRESSION = 2.4  # K: about that of a wet bulb 1 K under the dry one, near 2 °C
_FULL_LOAD_HOURS = {"heating": 2066.0, "cooling": 600.0}  # that a year's demand equals
_WAITING_HOURS = {"heating": 3850.0, "cooling": 2036.0}  # in a year

# AHRI 550/590's four points.
_LOADS = (1.0, 0.75, 0.5, 0.25)  # of full load
_WEIGHTS = (0.01, 0.42, 0.45, 0.12)
_CHILLED_WATER = 6.67  # °C at the evaporator's outlet
_CONDENSER_WATER = (29.44, 23.89, 18.33, 18.33)  # °C at the condenser's inlet
_CONDENSER_AIR = (35.0, 26.67, 18.33, 12.78)  # °C, likewise


class Season(NamedTuple):
    rows: Points
    weights: Array


def _outlets(table: Mapping[int, Sequence[float]], outlet_c: float | None) -> list[float]:
    """Between two of the standard's applications, it is interpolated."""
    allowed = Signal("outlet_c", "The water's, at the design load", min(table), max(table))
    design = min(table) if outlet_c is None else allowed.check(outlet_c)
    return [
        float(np.interp(design, list(table), each)) for each in zip(*table.values(), strict=True)
    ]


def en14825(plant: Plant, duty: Duty, design_w: float, outlet_c: float | None) -> Season:
    """The average climate, with a variable outlet. Each weight is in hours."""
    if duty == HEATING:
        hours = np.array(_HEATING_HOURS, dtype=float)
        outdoor = np.arange(len(hours), dtype=np.float64) - 10
        load = (outdoor - _BALANCE) / (outdoor[0] - _BALANCE)
        water = np.interp(outdoor, _HEATING_POINTS, _outlets(_HEATING_OUTLETS, outlet_c))
        rows = _heat_source(plant, outdoor)
    else:
        hours = np.array(_COOLING_HOURS, dtype=float)
        outdoor = np.arange(len(hours), dtype=np.float64) + 17
        load = np.minimum((outdoor - _BALANCE) / (_COOLING_POINTS[-1] - _BALANCE), 1)
        water = np.interp(outdoor, _COOLING_POINTS, _outlets(_COOLING_OUTLETS, outlet_c))
        tower = np.interp(outdoor, _COOLING_POINTS, _TOWER_WATER)
        rows = {HEATING.inlet: outdoor if is_air(plant, HEATING) else tower}
    if not is_air(plant, duty):
        rows[duty.outlet] = water
    elif outlet_c is None:
        rows[duty.inlet] = np.full(len(hours), _ROOM[duty.name])
    else:
        raise InputError(
            f"outlet_c = {outlet_c:g} is for water, and this plant serves air: leave it out"
        )
    return Season(rows | {duty.heat: design_w * load}, hours)


def _heat_source(plant: Plant, outdoor: Array) -> dict[str, Array]:
    """Air is damp only for a plant with `[frost]`. Any other's figures already count its defrosts."""
    if not is_air(plant, COOLING):
        is_water = freezing_point(plant.evaporator.secondary) == 0
        return {COOLING.inlet: np.full(len(outdoor), _GROUND_WATER if is_water else _BRINE)}
    if plant.frost is None:
        return {COOLING.inlet: outdoor}
    return {COOLING.inlet: outdoor, "evaporator_dew_point_c": outdoor - _DEW_POINT_DEPRESSION}


def seasonal_ratio(plant: Plant, duty: Duty, design_w: float, while_needed: float) -> float:
    """SCOP or SEER, from that ratio over the season's hours alone. The rest of the year is standby."""
    standby = plant.cycling.standby_power_w if plant.cycling else 0.0
    heat = design_w * _FULL_LOAD_HOURS[duty.name]
    return heat / (heat / while_needed + standby * _WAITING_HOURS[duty.name])


def ahri550(plant: Plant, full_load_w: float) -> Season:
    if plant.duty != "cooling" or is_air(plant, COOLING):
        raise InputError("standard = 'ahri550' is for a plant that chills a liquid: use 'en14825'")
    rows = {
        COOLING.heat: full_load_w * np.array(_LOADS),
        COOLING.outlet: np.full(len(_LOADS), _CHILLED_WATER),
        HEATING.inlet: np.array(_CONDENSER_AIR if is_air(plant, HEATING) else _CONDENSER_WATER),
    }
    return Season(rows, np.array(_WEIGHTS))
