"""Offsets for limited outputs that the estimator does not follow, from the readings that bear on them."""

import math
from collections.abc import Mapping

from ...fluids import library
from ...numerics.symbolic import Array
from ...plants.dew_points import BY_PRESSURES, by_pressures
from ...plants.plant import Plant, kept_limits
from ..estimation.estimator import Estimator
from ..monitored_outputs import MONITORED
from ..request import DISCHARGE
from ..state.quantisation import Quantiser

DISCHARGE_QUANTISER = Quantiser(-31, 31, 0.5)
_DISCHARGE_TIME = 90.0  # s. The probe and the compressor's metal lag, and the model does not.
_PLAY = 0.2, 0.8  # K under and over the reading within which the offset rests, and so the speed
_BY_PRESSURES_AT = [MONITORED.index(name) for name in BY_PRESSURES]


def next_discharge_offset(
    offset: float | None,
    plant: Plant,
    estimator: Estimator,
    readings: Mapping[str, float],
    elapsed: float,
) -> float:
    """How much hotter the discharge is than the model's. It stays as it was while there is no reading."""
    if DISCHARGE not in readings or not plant.limits.discharge_temperature_c:
        return offset or 0.0
    miss = readings[DISCHARGE] - estimator.modelled_output(DISCHARGE)
    if offset is None:
        return miss
    wanted = min(max(offset, miss - _PLAY[0]), miss + _PLAY[1])
    return wanted + (offset - wanted) * math.exp(-elapsed / _DISCHARGE_TIME)


def output_offsets(plant: Plant, estimator: Estimator, discharge: float) -> Array:
    """Of MONITORED. The dew points and the envelope follow the pressures' offsets."""
    offsets, limits = estimator.output_offsets(), kept_limits(plant)
    offsets[MONITORED.index(DISCHARGE)] = discharge
    if limits.evaporating_c or limits.condensing_c or limits.envelope_margin_k:
        fluid, pressures = library.refrigerant(plant.refrigerant), estimator.modelled()[:2]
        modelled, corrected = (
            by_pressures(fluid, plant.compressor.envelope, *each.tolist())
            for each in (pressures, pressures + offsets[:2])
        )
        offsets[_BY_PRESSURES_AT] = [corrected[name] - modelled[name] for name in BY_PRESSURES]
    return offsets
