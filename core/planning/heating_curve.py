"""The lowest flow temperature that keeps a house warm, as numbers for a heat pump's controller.

The emitters must pass on what the house loses, and the water leaves warmer than it returns:

    heat = loss · (T − outdoor) − gain,    flow = T + heat / emitter + heat / (ṁ · c).
"""

from dataclasses import dataclass

import numpy as np

from ..calibration.rating import rated_points
from ..calibration.standards import en14825
from ..errors import InputError
from ..numerics.symbolic import Array
from ..optimisation.demand import capacity_rate
from ..plants.duty import HEATING
from ..plants.load import LOAD, OUTDOOR, has_emitters
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import SIGNALS

_COLD = -10.0  # °C outdoors, at which controllers commonly take their first point
_MILD = 15.0  # °C outdoors, and their second
_USUAL_EXCESS = 5.0  # K by which a curve is taken to be too warm, unless the present one is given


@dataclass(frozen=True)
class HeatingCurve:
    cold_flow_c: float
    """At −10 °C outdoors."""
    mild_flow_c: float
    """At 15 °C."""
    slope: float
    """K of flow temperature for each K that it gets colder."""
    heating_limit_c: float
    """Outdoors, above which the house needs no heat."""
    saving_pct: float
    saving_kwh: float
    """In EN 14825's average season, against the present curve."""


def curve(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    load_c: float = 20.0,
    present_c: tuple[float, float] | None = None,
) -> HeatingCurve:
    """For a house at `load_c`, with no sun.

    `present_c` has today's flow temperatures at −10 and 15 °C. They default to 5 K over the lowest.
    """
    plant, room = load_plant(plant), SIGNALS[LOAD].check(load_c)
    load = plant.load
    if not (load and has_emitters(plant) and load.loss_w_k and plant.duty == "heating"):
        raise InputError(
            f"the plant {plant.name!r} has no heating curve: that needs duty = 'heating', and a [load] "
            "with loss_w_k and emitter_w_k"
        )
    limit = room - load.gain_w / load.loss_w_k
    slope = load.loss_w_k * (
        1 / load.emitter_w_k + 1 / capacity_rate(plant, plant.conditions, HEATING)
    )

    def lowest(outdoor: Array) -> Array:
        return np.asarray(room + slope * np.maximum(limit - outdoor, 0))

    ends = lowest(np.array([_COLD, _MILD]))
    present = ends + _USUAL_EXCESS
    if present_c is not None:
        present = np.array([SIGNALS[OUTDOOR].check(each, "present_c") for each in present_c])
    rows, hours = en14825(plant, HEATING, 1.0, None)
    outdoor = _COLD + np.arange(len(hours), dtype=float)
    heat = {HEATING.heat: load.loss_w_k * np.maximum(limit - outdoor, 0)}

    def energy(flow: Array) -> float:
        points = rated_points(plant, {**rows, **heat, HEATING.outlet: flow}, heater=np.inf)
        return float(hours @ [each.mean_power_w for each in points]) / 1e3

    now, then = energy(np.interp(outdoor, (_COLD, _MILD), present)), energy(lowest(outdoor))
    return HeatingCurve(
        cold_flow_c=float(ends[0]),
        mild_flow_c=float(ends[1]),
        slope=slope,
        heating_limit_c=limit,
        saving_pct=100 * (1 - then / now),
        saving_kwh=now - then,
    )
