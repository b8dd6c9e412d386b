"""The two rules that refuse a fit because too many of the log's readings are missing or left out.

1. `lost_sensor_reasons`: a sensor is dead or frozen nearly throughout, or a needed column is empty.
2. `short_remainder_reasons`: one defect takes most of the log, and few operating points remain.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import shown
from ..logs.log import Log
from ..logs.screening import THROUGHOUT, Defect
from ..plants.plant import Plant, duty_of
from .trial_fit import SPARE_SENSORS

POWER_SIGNALS = ("compressor_power_w", "total_power_w")  # either measures the compressor


@dataclass(frozen=True)
class _RemainderRule:
    """The lesser part of a log must still be enough to fit, and to check the fit."""

    long_defect: float = 0.5  # of the log's duration. A longer defect leaves the lesser part.
    fewest_points: int = 12  # operating points that must then remain


_REMAINDER = _RemainderRule()


def heat_signals(plant: Plant) -> tuple[str, ...]:
    """The signals of which either measures the plant's useful heat."""
    duty = duty_of(plant)
    return duty.heat, duty.outlet


def energy_signals(plant: Plant) -> tuple[str, ...]:
    """Those by which a plant is judged, if it is only to predict energy."""
    return (*POWER_SIGNALS, "auxiliary_power_w", *heat_signals(plant))


def lost_sensor_reasons(plant: Plant, raw: Log, screened: Log, defects: list[Defect]) -> list[str]:
    """A reason for each sensor that screening removed nearly all of, and each needed empty column."""
    problems = []
    last_defects = {each.signals[0]: each for each in defects}
    for name, defect in last_defects.items():
        if _count_readings(screened, name) < (1 - THROUGHOUT) * _count_readings(raw, name):
            problems.append(defect.message)
    for name, header in raw.empty.items():
        is_inlet = name.endswith("_in_c")
        if is_inlet or name in POWER_SIGNALS or name in heat_signals(plant):
            problems.append(f"{name} (column {shown(header)}) holds no value.")
    advice = (
        "Mend that sensor. Or, to fit without it, list its header under ignore in the column map."
    )
    return [f"{problem} {advice}" for problem in problems]


def _count_readings(log: Log, name: str) -> int:
    """In the rows in which the compressor runs."""
    return int(np.count_nonzero(log.running & ~np.isnan(log.columns[name])))


def short_remainder_reasons(log: Log, point_count: int, defects: list[Defect]) -> list[str]:
    """A reason if the longest defect leaves too little. That of a spare sensor does not count."""
    if not defects or not log.timed or point_count >= _REMAINDER.fewest_points:
        return []
    longest = max(defects, key=lambda each: each.end_s - each.start_s)
    if any(name in SPARE_SENSORS for name in longest.signals):
        return []
    if longest.end_s - longest.start_s > _REMAINDER.long_defect * np.ptp(log.times):
        return [
            f"{longest.message} That leaves {point_count} operating points, and after such a loss "
            f"{_REMAINDER.fewest_points} are needed: mend it, or export a longer log."
        ]
    return []
