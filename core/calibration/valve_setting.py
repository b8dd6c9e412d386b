"""A thermostatic valve's setting and size, from the superheat alone, as its opening is never logged."""

import numpy as np

from ..logs.log import Points
from ..plants.limits import VALVE
from ..plants.plant import Plant
from ..plants.stages import is_thermostatic
from ..signals import significant
from .prediction import PREDICTED, Predictor

_STARVED = 4.0  # K over its usual superheat. A valve that has room to move is off by less.
_FEWEST_STARVED = 3  # points, which show its capacity
_USUAL = 25  # the percentile of the superheats that is its setting, as starving only raises them


def with_valve_setting(plant: Plant, points: Points) -> tuple[Plant, list[str]]:
    """Where it starves, it is fully open. If it never does, it passes at least what the log needed.

    Also gives a note on that. Any other valve stays as it is.
    """
    superheat = points.get("superheat_k", np.array([np.nan]))
    if not is_thermostatic(plant) or np.isnan(superheat).all():
        return plant, []
    is_starved = superheat > np.nanpercentile(superheat, _USUAL) + _STARVED
    setting = round(float(np.nanmedian(superheat[~is_starved])), 1)
    openings = Predictor(plant, points)({}).values[:, PREDICTED.index(VALVE)]
    opened = openings / max(plant.limits.valve_opening_pct)
    if np.count_nonzero(is_starved & np.isfinite(opened)) >= _FEWEST_STARVED:
        needed = float(np.nanmedian(opened[is_starved]))
        note = "The log shows where it runs out."
    else:
        needed = max(float(np.nanmax(opened)), 1.0)
        note = "It never runs out in the log, so the lowest head that it allows is not determined."
    area = plant.valve.open_area_m2 * needed**plant.valve.opening_exponent
    changes = {"valve.superheat_k": setting, "valve.open_area_m2": significant(area, 5)}
    return plant.changed(changes), [f"The thermostatic valve holds {setting:g} K. {note}"]
