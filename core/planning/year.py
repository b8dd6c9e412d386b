"""A whole year of real weather, with the demand from `[load]`, under four ways of running the plant.

| policy | a cooling plant | a heat pump with emitters |
|---|---|---|
| fixed head | condenses as at its design point | returns its water as on the coldest day |
| good practice | has a floating head, and the usual superheat | has the lowest heating curve |
| coldloop | runs its best cycle | likewise |
| with a plan | and moves its load within `[limits] load_c` | likewise |

The first three hold the load half a dead band inside the band's cheapest edge, and the plan goes no
further that way. Every hour counts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..numerics.symbolic import Array
from ..optimisation.practice import (
    APPROACHES,
    controls_head,
    design_condensing,
    least_energy_setting,
    usual_superheat,
)
from ..plants.load import OUTDOOR, has_emitters, outdoor_inlet
from ..plants.plant import Plant, cycling_of, duty_of
from ..plants.sections import Cycling
from ..signals import JOULES_PER_KWH
from ..tables.times import HOUR
from .course import Course, Planner, band_in
from .forecast import HIGH, LOW, PRICE, Forecast
from .policies import OWN_CONTROLS, best_for, ordinary
from .power_map import PowerMap

POLICIES = ("fixed_head", "good_practice", "coldloop", "with_a_plan")
_ENOUGH_HEATER = 60.0  # K of the load's loss, for a file that has no backup heater
_SHORT = 0.2  # K past the setpoint
_TUNING_HOURS = 12  # on which a floating head is tuned


@dataclass(frozen=True)
class YearTotals:
    """Of one policy."""

    energy_kwh: float
    cost: float | None
    """None with no prices."""
    starts: float
    heat_kwh: float
    hours_short: int
    """In which the plant could not keep the load at its setpoint."""
    monthly_energy_kwh: tuple[float, ...]
    monthly_cost: tuple[float, ...] | None
    monthly_starts: tuple[float, ...]


@dataclass(frozen=True)
class Year:
    hours: int
    setpoint_c: float
    policies: Mapping[str, YearTotals]
    """By "fixed_head", "good_practice", "coldloop" and "with_a_plan"."""
    notes: tuple[str, ...]


def thermostat_band(plant: Plant, weather: Forecast) -> tuple[Forecast, float]:
    """The weather, with the band that a dead band leaves for a plan, and the thermostat's setpoint."""
    low, high = band_in(plant, weather)
    inwards = np.minimum((cycling_of(plant) or Cycling()).differential_k / 2, high - low)
    cools = plant.duty == "cooling"
    band = {HIGH: high - inwards} if cools else {LOW: low + inwards}
    return weather._replace(columns={**weather.columns, **band}), float(
        band[HIGH if cools else LOW][0]
    )


def whole_year(plant: Plant, weather: Forecast, progress: Callable[[float], None]) -> Year:
    notes = []
    if plant.load and plant.duty == "heating" and not plant.load.backup_heater_w:
        heater = _ENOUGH_HEATER * plant.load.loss_w_k
        plant = plant.changed({"load.backup_heater_w": heater})
        notes.append(
            "The file has no backup heater, so an electric one gives all that the plant lacks."
        )
    best = PowerMap(plant, best_for(plant))
    weather, setpoint = thermostat_band(plant, weather)
    planner = Planner(plant, best, weather, setpoint)
    held = planner.baseline()
    progress(0.3)
    courses = {"coldloop": held, "with_a_plan": planner.cheapest(held)}
    progress(0.6)
    for name, power_map in _ordinary_maps(plant, weather, held, setpoint).items():
        courses[name] = Planner(plant, power_map, weather, setpoint).baseline()
    totals = {name: _totals(weather, courses[name]) for name in POLICIES}
    return Year(len(weather.times), setpoint, totals, tuple(notes))


def _ordinary_maps(
    plant: Plant, weather: Forecast, held: Course, setpoint: float
) -> dict[str, PowerMap]:
    usual = OWN_CONTROLS if plant.calibration.use == "energy" else ordinary({})
    if controls_head(plant):
        design = design_condensing(plant, usual_superheat(plant))
        fixed = PowerMap(plant, ordinary({"condensing_c": design}))
        usual = ordinary({"condenser_approach_k": _best_approach(plant, weather, held, setpoint)})
    elif plant.duty == "cooling":
        fixed = PowerMap(plant, usual, coldest_c=plant.conditions.condenser_secondary_in_c)
    elif plant.load and has_emitters(plant):
        coldest_day = np.percentile(held.heats, 100 - 100 / 365)
        fixed = PowerMap(
            plant, usual, return_c=setpoint + float(coldest_day) / plant.load.emitter_w_k
        )
    else:
        return dict.fromkeys(POLICIES[:2], PowerMap(plant, usual))
    return {"fixed_head": fixed, "good_practice": PowerMap(plant, usual)}


def _best_approach(plant: Plant, weather: Forecast, held: Course, setpoint: float) -> float:
    """On hours that are spread over all the year's weather."""
    working = np.flatnonzero(held.heats > 0)
    working = working[np.argsort(weather.columns[OUTDOOR][working])]
    hours = (
        working[np.linspace(0, len(working) - 1, _TUNING_HOURS).round().astype(int)]
        if len(working)
        else working
    )
    powers = np.full((len(hours), len(APPROACHES)), np.nan)
    for row, hour in enumerate(hours):
        conditions = {duty_of(plant).inlet: setpoint}
        if outdoors := outdoor_inlet(plant):
            conditions[outdoors] = float(weather.columns[OUTDOOR][hour])
        for column, approach in enumerate(APPROACHES):
            policy = ordinary({"condenser_approach_k": approach})
            if running := policy.running(plant, float(held.heats[hour]), conditions):
                powers[row, column] = running.power
    return APPROACHES[least_energy_setting(powers)]


def _totals(weather: Forecast, course: Course) -> YearTotals:
    months = weather.times.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12

    def monthly(values: Array) -> tuple[float, ...]:
        return tuple(np.bincount(months, values, minlength=12).tolist())

    # A plan also stops the plant for hours on end, and each such rest ends in a start.
    after_a_rest = np.diff(course.heats > 0, prepend=True) & (course.heats > 0)
    starts = np.maximum(course.starts_per_hour * weather.durations / HOUR, after_a_rest)
    has_prices = PRICE in weather.columns
    return YearTotals(
        energy_kwh=float(course.energies_kwh.sum()),
        cost=float(course.costs.sum()) if has_prices else None,
        starts=float(starts.sum()),
        heat_kwh=float(course.heats @ weather.durations) / JOULES_PER_KWH,
        hours_short=int(np.count_nonzero(course.misses > _SHORT)),
        monthly_energy_kwh=monthly(course.energies_kwh),
        monthly_cost=monthly(course.costs) if has_prices else None,
        monthly_starts=monthly(starts),
    )
