"""Setpoints that are higher than the best cycle's, by enough to be worth a visit."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from ..calibration.prediction import PREDICTED, Changes
from ..fluids import library
from ..numerics.symbolic import Array
from ..optimisation.practice import controls_head
from ..plants.dew_points import saturation
from ..plants.limits import FAN, VALVE
from ..tables.times import DAY
from .costs import SUPERHEAT, BestCycles
from .examination import DatedFinding, Examination

_EXCESS = 3.0  # K over the best cycle's, from which a setting counts as high
_WORTH = 1.0  # % of the energy that it must cost, to be worth a visit
_LASTING = 9  # points, of which most must show it


def settings(seen: Examination, best: BestCycles) -> Iterator[DatedFinding]:
    """Findings of a superheat or a condensing temperature that stays above the best cycle's."""
    costs = seen.costs
    if seen.log.sensors & {SUPERHEAT, VALVE}:
        excess = np.where(seen.starved, 0.0, np.nan_to_num(costs.superheat - best.superheat))
        yield from _high(seen, "high_superheat", "K", costs.superheat, excess, {SUPERHEAT: -excess})
    if controls_head(seen.plant) and FAN in seen.points:
        pressure = costs.cycles[:, PREDICTED.index("condenser_pressure_bara")]
        condensing = saturation(library.refrigerant(seen.plant.refrigerant), pressure)
        faster = np.maximum(np.nan_to_num(best.fan - seen.true[FAN]), 0)
        excess = np.where(faster > 0, np.nan_to_num(condensing - best.condensing), 0.0)
        yield from _high(seen, "high_condensing", "°C", condensing, excess, {FAN: faster})


def _high(
    seen: Examination, cause: str, unit: str, values: Array, excess: Array, cure: Changes
) -> Iterator[DatedFinding]:
    high = median_filter(excess, size=min(_LASTING, len(excess)), mode="nearest") > _EXCESS
    if not high.any():
        return
    times, (first, last) = seen.times, np.flatnonzero(high)[[0, -1]]
    span = (
        times[first] if first else -np.inf,
        times[last] if times[-1] - times[last] > DAY else np.inf,
    )
    now = np.nanmean(values[high])
    evidence = (
        f"For {high.mean():.0%} of the time it is {now:.1f} {unit} on average, where "
        f"{now - excess[high].mean():.1f} {unit} would keep every limit of the plant's file."
    )
    found = seen.dated(cause, span, seen.costs.saving(seen.parameters, cure), evidence)
    if found.finding.cost_pct >= _WORTH:
        yield found
