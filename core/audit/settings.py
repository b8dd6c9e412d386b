"""Setpoints that are higher than the best cycle's, by enough to be worth a visit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..calibration.prediction import PREDICTED
from ..calibration.symptoms import SUPERHEAT
from ..fluids import library
from ..numerics.symbolic import Array
from ..optimisation.practice import USUAL_SUPERHEAT, controls_head
from ..plants.dew_points import saturation
from ..plants.limits import FAN, VALVE
from .costs import BestCycles, Costs
from .examination import Examination
from .ledger import DatedFinding

_EXCESS = 3.0  # K over the best cycle's, from which a setting counts as high
_WORTH = 1.0  # % of the energy that it must cost, to be worth a visit
_LASTING = 9  # points, of which most must show it


class _Setting(NamedTuple):
    """Each array has a value for every point."""

    cause: str
    unit: str
    values: Array
    excess: Array
    saving: Array


def settings(seen: Examination, costs: Costs, best: BestCycles) -> Iterator[DatedFinding]:
    """Findings of a superheat or a condensing temperature that stays above the best cycle's."""
    if seen.log.sensors & {SUPERHEAT, VALVE}:
        is_usual = costs.superheat < USUAL_SUPERHEAT + _EXCESS
        excess = np.where(
            costs.starved | is_usual, 0.0, np.nan_to_num(costs.superheat - best.superheat)
        )
        saving = costs.saving({SUPERHEAT: -excess})
        yield from _high(
            seen, costs, _Setting("high_superheat", "K", costs.superheat, excess, saving)
        )
    if controls_head(seen.plant) and FAN in seen.log.columns:
        pressure = costs.cycles[:, PREDICTED.index("condenser_pressure_bara")]
        condensing = saturation(library.refrigerant(seen.plant.refrigerant), pressure)
        faster = np.maximum(np.nan_to_num(best.fan - costs.true[FAN]), 0)
        excess = np.where(faster > 0, np.nan_to_num(condensing - best.condensing), 0.0)
        saving = costs.saving({FAN: faster})
        yield from _high(seen, costs, _Setting("high_condensing", "°C", condensing, excess, saving))


def _high(seen: Examination, costs: Costs, setting: _Setting) -> Iterator[DatedFinding]:
    excess, unit = setting.excess, setting.unit
    high = median_filter(excess, size=min(_LASTING, len(excess)), mode="nearest") > _EXCESS
    if not high.any():
        return
    now = np.nanmean(setting.values[high])
    evidence = (
        f"For {high.mean():.0%} of the time it is {now:.1f} {unit} on average, where "
        f"{now - excess[high].mean():.1f} {unit} would keep every limit of the plant's file."
    )
    span = costs.ledger.span_of(seen.times, high)
    found = costs.ledger.dated(setting.cause, span, costs.in_rows(setting.saving), evidence)
    if found.finding.cost_pct >= _WORTH:
        yield found
