"""A plant's power against its load and the temperatures, for another planner."""

from itertools import product

import numpy as np

from ..plants.load import LOAD, OUTDOOR, first_values
from ..plants.plant import duty_of
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .power_map import power_map_of

_OUTDOORS = {"cooling": range(-8, 41, 4), "heating": range(-20, 17, 4)}  # °C
_USUAL_DRYNESS = 3.0  # K of the dew point under the air


def power_table(plant: PlantLike = DEFAULT_PLANT) -> list[dict[str, float]]:
    """A row for each of several heats up to the most, in each weather, at both ends of the load's band.

    A heat pump's outdoor air has its dew point 3 K below it, so its rows count the frost.
    """
    plant = load_plant(plant)
    power_map, duty = power_map_of(plant), duty_of(plant)
    loads = plant.limits.load_c or (first_values(plant)[LOAD],)
    load, outdoor = np.array(list(product(sorted({*loads}), _OUTDOORS[plant.duty])), dtype=float).T
    curves = power_map.curves(load, outdoor, outdoor - _USUAL_DRYNESS)
    rows = []
    for place, (heats, powers) in enumerate(
        zip(curves.heats.tolist(), curves.powers.tolist(), strict=True)
    ):
        for heat, power in dict(zip(heats, powers, strict=True)).items():
            where = {LOAD: float(load[place]), OUTDOOR: float(outdoor[place])}
            cop = heat / power if heat else 0.0
            rows.append(
                where
                | {
                    duty.heat: round(heat, 1),
                    "mean_power_w": round(power, 1),
                    "system_cop": round(cop, 3),
                }
            )
    return rows
