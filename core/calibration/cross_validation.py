"""Each operating point as predicted by a fit that did not see it."""

from collections.abc import Callable

import numpy as np

from ..logs.log import Points
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..plants.plant import Plant
from .fit import fit_steady, predicted

_MOST_ONE_BY_ONE = 20  # points, up to which each is held out alone. Each fold takes a whole fit.
_FOLDS = 4  # blocks in which more points than that are held out


def cross_validate(
    plant: Plant, points: Points, progress: Callable[[float], None]
) -> dict[str, Array]:
    """The held-out predictions of each measured signal, with NaN where there is none.

    Blocks of neighbours are held out together, as neighbours in a log are much alike.
    """
    count = len(points[SPEED])
    folds = np.array_split(np.arange(count), count if count <= _MOST_ONE_BY_ONE else _FOLDS)
    parts: list[dict[str, Array]] = []
    for fold in folds:
        progress(0.5 + 0.4 * len(parts) / len(folds))
        kept = {name: np.delete(values, fold) for name, values in points.items()}
        held_out = {name: values[fold] for name, values in points.items()}
        parts.append(predicted(plant, held_out, fit_steady(plant, kept).parameters))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
