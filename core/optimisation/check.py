"""Does a plant run, and over which demands?"""

from dataclasses import dataclass

from ..errors import InfeasibleError
from ..models.variables import parameter_vector
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .optimum import active_limits, demand_range, feasible_range, optimize
from .problem import Problem


@dataclass(frozen=True)
class PlantCheck:
    """In the plant file's conditions."""

    min_cooling_w: float
    max_cooling_w: float
    """With its own charge."""
    min_reason: str
    max_reason: str
    global_min_cooling_w: float
    global_max_cooling_w: float
    """With whatever charge suits each."""


def check_plant(plant: PlantLike = DEFAULT_PLANT) -> PlantCheck:
    """Raises `InfeasibleError`, naming what is in the way, if no cycle keeps the plant's limits."""
    plant = load_plant(plant)
    lowest, highest = demand_range(plant, plant.conditions, charge_is_free=True)
    problem = Problem(plant, parameter_vector(plant), charge_is_free=False)
    try:
        low, high = feasible_range(problem)
    except InfeasibleError as error:
        better = optimize(plant, cooling_w=(lowest + 2 * highest) / 3).charge_kg
        raise InfeasibleError(
            f"charge_kg = {plant.charge_kg:g} is in the way, as the plant runs with {better:.3g} kg. "
            f"With its own, {error}"
        ) from None
    least, most = (
        ", ".join(words for _, words in active_limits(problem, end))
        or "no limit binds, but the charge does"
        for end in (low, high)
    )
    return PlantCheck(low.cooling, high.cooling, least, most, lowest, highest)
