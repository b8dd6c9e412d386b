"""The cheapest way through a forecast."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.symbolic import Array
from ..plants.duty import COOLING, HEATING
from ..plants.load import LOAD
from ..plants.plant import Plant, duty_of
from ..signals import SIGNALS
from .course import MISS, Course, Planner
from .forecast import PRICE, Forecast
from .power_map import power_map_of


@dataclass(frozen=True)
class PlanStep:
    """One row of the forecast."""

    time: str | float
    """Of its start: in ISO 8601, or in seconds if the forecast has no dates."""
    load_c: float
    """At its end."""
    cooling_w: float
    heating_w: float
    """Means. That which is not the plant's duty is 0."""
    mean_power_w: float


@dataclass(frozen=True)
class Workings:
    """For the picture."""

    forecast: Forecast
    first_c: float
    band_c: tuple[Array, Array]
    course: Course
    baseline: Course


@dataclass(frozen=True)
class Plan:
    steps: tuple[PlanStep, ...]
    energy_kwh: float
    cost: float
    baseline_energy_kwh: float
    baseline_cost: float
    """Of going to the band's cheapest edge, and holding that. With no prices, each kWh costs 1."""
    keeps_band: bool
    message: str
    _workings: Workings = field(repr=False, compare=False)


def workings_of(plan: Plan) -> Workings:
    return plan._workings  # noqa: SLF001


def cheapest_plan(forecast: Forecast, plant: Plant, load_c: float) -> Plan:
    first = SIGNALS[LOAD].check(load_c)
    planner = Planner(plant, power_map_of(plant), forecast, first)
    baseline = planner.baseline()
    course = planner.cheapest(baseline)
    cooling, heating = (course.heats * (duty_of(plant) == each) for each in (COOLING, HEATING))
    columns = (forecast.times, course.load_c, cooling, heating, course.powers)
    steps = tuple(
        PlanStep(
            time=forecast.calendar.moment(time),
            load_c=load,
            cooling_w=cold,
            heating_w=heat,
            mean_power_w=power,
        )
        for time, load, cold, heat, power in zip(*(each.tolist() for each in columns), strict=True)
    )
    return Plan(
        steps=steps,
        energy_kwh=float(course.energies_kwh.sum()),
        cost=float(course.costs.sum()),
        baseline_energy_kwh=float(baseline.energies_kwh.sum()),
        baseline_cost=float(baseline.costs.sum()),
        keeps_band=bool(np.abs(course.misses).max() < MISS),
        message=_message(forecast, course, duty_of(plant).sign * (course.load_c[-1] - first)),
        _workings=Workings(forecast, first, planner.band_c, course, baseline),
    )


def _message(forecast: Forecast, course: Course, worse_by: float) -> str:
    best = "cheapest course" if PRICE in forecast.columns else "course with the least energy"
    missed = np.flatnonzero(np.abs(course.misses) >= MISS)
    words = f"This is the {best} within the band."
    if len(missed):
        first, last = (
            forecast.calendar.words(each)
            for each in (forecast.times + forecast.durations)[missed[[0, -1]]]
        )
        words = (
            f"The band cannot be kept from {first} to {last}. This course misses it least, by up to "
            f"{np.abs(course.misses).max():.2f} K."
        )
    if worse_by > MISS:
        words += f" The load ends {worse_by:.2f} K worse than it began."
    return words
