"""What a plant takes for a heat in given conditions, under each way of running it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..calibration.own_controls import OwnControls
from ..errors import InputError, NoSolutionError
from ..optimisation.demand import demand_of
from ..optimisation.optimum import demand_range, optimum_at
from ..optimisation.part_load import cycling_costs, duty_cycle
from ..optimisation.practice import Running, ordinary_running, usual_superheat
from ..plants.plant import Plant, conditions_with, duty_of

Values = Mapping[str, float]
_ANY_HEAT = 1e9  # W, which no plant gives


class Policy(NamedTuple):
    most_heat: Callable[[Plant, Values], float]
    """It is 0 where the plant cannot run."""
    running: Callable[[Plant, float, Values], Running | None]


def _most_within_limits(plant: Plant, conditions: Values) -> float:
    with suppress(NoSolutionError, InputError):
        return demand_range(plant, conditions_with(plant, conditions), charge_is_free=False)[1]
    return 0.0


def _best(plant: Plant, heat: float, conditions: Values) -> Running | None:
    with suppress(NoSolutionError):
        best = optimum_at(plant, heat, "reachable", **conditions)
        return Running(best.mean_power_w, best.starts_per_hour, best.run_fraction)
    return None


def _at_one_row(plant: Plant, heat: float, conditions: Values) -> tuple[float, Running]:
    row = {
        name: np.array([value]) for name, value in {**conditions, duty_of(plant).heat: heat}.items()
    }
    found = OwnControls(plant, row)(plant)
    given, running = float(found.heat[0]), float(found.running[duty_of(plant).heat][0])
    starts = duty_cycle(cycling_costs(plant), given, running).starts_per_hour if given > 0 else 0.0
    return given, Running(float(found.mean_power[0]), starts, float(found.run_fraction[0]))


def _most_by_itself(plant: Plant, conditions: Values) -> float:
    return float(np.nan_to_num(_at_one_row(plant, _ANY_HEAT, conditions)[0]))


def _by_itself(plant: Plant, heat: float, conditions: Values) -> Running | None:
    given, running = _at_one_row(plant, heat, conditions)
    return running if given > 0 else None


OPTIMUM = Policy(_most_within_limits, _best)
OWN_CONTROLS = Policy(_most_by_itself, _by_itself)


def best_for(plant: Plant) -> Policy:
    """A plant that coldloop may not control is left to its own controls."""
    return OWN_CONTROLS if plant.calibration.use == "energy" else OPTIMUM


def ordinary(head: Values) -> Policy:
    """With the usual superheat, and a fan that holds `head`, as `ordinary_running` takes that."""

    def running(plant: Plant, heat: float, given: Values) -> Running | None:
        conditions = conditions_with(plant, given)
        demand = demand_of(plant, conditions, {duty_of(plant).heat: heat})
        return ordinary_running(plant, conditions, demand, usual_superheat(plant), head)

    return Policy(_most_within_limits, running)
