"""Offsets for limited outputs that the estimator does not follow, from the readings that bear on them."""

import math
from collections.abc import Mapping

import numpy as np

from ...fluids import library
from ...plants.dew_points import BY_PRESSURES, by_pressures
from ...plants.plant import Plant, kept_limits
from ..estimation.estimator import Estimator
from ..monitored_outputs import MONITORED
from ..request import DISCHARGE
from ..state.quantisation import Quantiser

DISCHARGE_QUANTISER = Quantiser(-31, 31, 0.5)
_DISCHARGE_TIME = 90.0  # s. The probe and the compressor's metal lag, and the model does not.
_PLAY = 0.2, 0.8  # K under and over the reading within which the offset rests, and so the speed
_DISCHARGE_AT = MONITORED.index(DISCHARGE)
_BY_PRESSURES_AT = [MONITORED.index(name) for name in BY_PRESSURES]


class Unmeasured:
    def __init__(self, plant: Plant, estimator: Estimator) -> None:
        self._plant, self._estimator, limits = plant, estimator, kept_limits(plant)
        self._by_pressures = limits.evaporating_c or limits.condensing_c or limits.envelope_margin_k
        self.offsets = np.zeros(len(MONITORED))
        """Of MONITORED, after `follow`. Those of the measurements stay 0."""

    def follow(
        self, discharge: float | None, readings: Mapping[str, float], elapsed: float
    ) -> float:
        """Gives how much hotter the discharge is than the model's, from the last such offset."""
        if DISCHARGE in readings and self._plant.limits.discharge_temperature_c:
            miss = readings[DISCHARGE] - self._estimator.modelled_output(DISCHARGE)
            discharge = miss if discharge is None else _nearer(discharge, miss, elapsed)
        self.offsets[_DISCHARGE_AT] = discharge = discharge or 0.0
        if self._by_pressures:
            self._follow_pressures()
        return discharge

    def _follow_pressures(self) -> None:
        """The dew points and the envelope follow the pressures' offsets."""
        plant, pressures = self._plant, self._estimator.modelled()[:2]
        fluid, offsets = library.refrigerant(plant.refrigerant), self._estimator.offsets[:2]
        modelled, corrected = (
            by_pressures(fluid, plant.compressor.envelope, *each.tolist())
            for each in (pressures, pressures + offsets)
        )
        self.offsets[_BY_PRESSURES_AT] = [corrected[name] - modelled[name] for name in BY_PRESSURES]


def _nearer(offset: float, miss: float, elapsed: float) -> float:
    wanted = min(max(offset, miss - _PLAY[0]), miss + _PLAY[1])
    return wanted + (offset - wanted) * math.exp(-elapsed / _DISCHARGE_TIME)
