"""The energy in each row of a log: as metered where it was, and else by the model."""

import numpy as np

from ..calibration.prediction import PREDICTED
from ..logs.log import PARTS, Log, Points
from ..numerics.symbolic import Array, Places
from ..plants.limits import SPEED
from ..signals import JOULES_PER_KWH


def nearest_points(log: Log, times: Array) -> Places:
    """For each row of the log, the index of the operating point that is nearest in time."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, log.times)


def row_energies(
    log: Log, nearest: Places, cycles: Array, read: Points, true: Points
) -> tuple[Array, float]:
    """In kWh, and the part of it that no meter showed. `true` has the corrected points."""
    speed = np.where(log.running, np.nan_to_num(log.columns[SPEED] / read[SPEED][nearest]), 0.0)
    energy, unmetered = np.zeros(len(log.times)), 0.0
    for name in ("total_power_w",) if "total_power_w" in log.columns else PARTS:
        modelled = np.nan_to_num(cycles[nearest, PREDICTED.index(name)])
        if name == "auxiliary_power_w":
            modelled[~log.running] = 0.0
        else:
            modelled *= speed
        metered = np.full(len(speed), np.nan)
        if name in read:
            with np.errstate(invalid="ignore", divide="ignore"):
                metered = log.columns[name] * np.nan_to_num(true[name] / read[name], nan=1)[nearest]
        energy += np.where(np.isnan(metered), modelled, metered) * log.durations / JOULES_PER_KWH
        filled_in = np.where(np.isnan(metered), modelled, 0.0)
        unmetered += float(filled_in @ log.durations) / JOULES_PER_KWH
    return energy, unmetered / float(energy.sum())
