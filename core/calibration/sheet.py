"""A plant from a maker's table: the most probable one, given its rows and what such plants are like.

A first plant is sized from the row that needs the largest compressor. Rows that are few leave most of its
parameters at their priors.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, NoSolutionError
from ..logs.log import Points
from ..numerics.symbolic import Array
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.plant import Plant
from ..plants.stages import split
from ..tables.reader import TableLike
from .fit import Estimate
from .nameplate import RATED_APPROACH, ValveKind, new_plant
from .own_controls import OwnControls, Performance, first_inlets
from .posterior import Posterior, estimates_of, most_probable, with_limits_around, with_uncertainty
from .priors import PRIORS, SLOWEST, Belief, independent, part_load_losses, with_receiver
from .rows import COP, DEW_POINTS, POWER, read_rows, require_either

MOST_ROWS = 100
_COP_ERROR = 0.05  # of a row's: its test's tolerance, and what the model's form misses
_USUAL_ROWS = 1.0  # as so many rows, that counts against what a sheet shows of its own error
_HEAT_ERROR = 0.02  # of a row's, by which the plant may fall short
_NO_CYCLE = 30.0  # such errors, for a row with none
_WORST_ERROR = 0.25  # RMS, of the COPs. No plant of one compressor is then meant.
_DENSITY_PER_KELVIN = 0.035  # of the suction gas
_LEAST_SPEED = 0.3  # of the highest, unless it is given


@dataclass(frozen=True)
class SheetFit:
    """A plant, and how well it meets the table to which it was fitted."""

    plant: Plant
    cop_errors: tuple[float, ...]
    """For each row, the plant's `system_cop` over the table's, less 1."""
    heat_errors: tuple[float, ...]
    """Likewise. Each is 0 unless the plant falls short."""
    estimates: Mapping[str, Estimate]


def fit_sheet(
    sheet: TableLike,
    *,
    refrigerant: str,
    evaporator_secondary: str | None = None,
    condenser_secondary: str | None = None,
    min_speed_hz: float | None = None,
    max_speed_hz: float = 60.0,
    columns: str | os.PathLike[str] | None = None,
    name: str = "plant",
    compressors: int = 1,
    valve: ValveKind = "electronic",
    fan_steps_pct: Sequence[float] | None = None,
) -> SheetFit:
    """Fit a plant to a file or a list of rows, each with a heat, a COP or a power, and two temperatures.

    The lowest speed is fitted too, unless it is given. The rest is as for `new_plant`.
    """
    duty, rows = read_rows(sheet, columns, MOST_ROWS)
    require_either(rows, (COP, POWER), [f"row {n + 1}" for n in range(len(rows[duty.heat]))])
    for row in np.flatnonzero(rows[duty.heat] < 1):
        raise InputError(
            f"row {row + 1}: {duty.heat} = {rows[duty.heat][row]:g} is not allowed: expected 1 W or more"
        )
    is_condensing_unit = DEW_POINTS[COOLING] in rows
    if is_condensing_unit and evaporator_secondary is None:
        evaporator_secondary = "air"
    slowest = _LEAST_SPEED * max_speed_hz if min_speed_hz is None else min_speed_hz
    heat, evaporating, condensing = _hardest(duty, rows)
    sized = new_plant(
        refrigerant=refrigerant,
        cooling_w=heat if duty == COOLING else None,
        heating_w=heat if duty == HEATING else None,
        evaporating_c=evaporating,
        condensing_c=condensing,
        evaporator_secondary=evaporator_secondary,
        condenser_secondary=condenser_secondary,
        min_speed_hz=slowest,
        max_speed_hz=max_speed_hz,
        name=name,
        valve=valve,
        fan_steps_pct=fan_steps_pct,
    )
    first = with_receiver(sized, condensing).changed(part_load_losses(sized, heat))
    first = split(first, compressors)
    if is_condensing_unit:  # its table counts no evaporator's fan
        first = first.changed({"evaporator.auxiliary_power_w": 0.0})
    priors = tuple(each for each in PRIORS if min_speed_hz is None or each.name != SLOWEST)
    return _fit(independent(first, priors), duty, rows)


def _hardest(duty: Duty, rows: Points) -> tuple[float, float, float]:
    """The heat and both dew points of the row that needs the most swept volume."""
    cold, hot = (
        first_inlets(rows, side) - side.sign * RATED_APPROACH for side in (COOLING, HEATING)
    )
    row = np.argmax(rows[duty.heat] * np.exp(-_DENSITY_PER_KELVIN * cold))
    return float(rows[duty.heat][row]), float(cold[row]), float(hot[row])


def _fit(belief: Belief, duty: Duty, rows: Points) -> SheetFit:
    heat, unknown = rows[duty.heat], np.full(len(rows[duty.heat]), np.nan)
    cop = rows.get(COP, unknown)
    cop = np.where(np.isnan(cop), heat / rows.get(POWER, unknown), cop)
    perform = OwnControls(belief.first, rows)

    def ratios(found: Performance) -> Array:
        return np.array([found.heat / found.mean_power / cop, found.heat / heat])

    def residuals(found: Performance) -> Array:
        errors = np.log(ratios(found)) / [[_COP_ERROR], [_HEAT_ERROR]]
        return np.ravel(np.nan_to_num(errors, nan=_NO_CYCLE))

    posterior = most_probable(belief, perform, residuals)
    plant = belief.plant(posterior.scores, digits=4)
    found = perform(plant)
    cop_errors, heat_errors = ratios(found) - 1
    _require_a_fit(cop_errors)
    return SheetFit(
        plant=with_uncertainty(
            with_limits_around(plant, found), posterior, _model_error(cop_errors, posterior)
        ),
        cop_errors=tuple(cop_errors.tolist()),
        heat_errors=tuple(heat_errors.tolist()),
        estimates=estimates_of(posterior),
    )


def _model_error(cop_errors: Array, posterior: Posterior) -> float:
    """The usual one, moved towards what the rows show by those that the fit has not used up."""
    used_up = len(posterior.scores) - np.trace(posterior.covariance)
    spare_rows = max(len(cop_errors) - float(used_up), 0.0)
    sum_of_squares = _USUAL_ROWS * _COP_ERROR**2 + cop_errors @ cop_errors
    return float(np.sqrt(sum_of_squares / (_USUAL_ROWS + spare_rows)))


def _require_a_fit(cop_errors: Array) -> None:
    advice = "Check its units, its fluids, and which side each temperature is on"
    for row in np.flatnonzero(np.isnan(cop_errors)):
        raise NoSolutionError(f"no cycle was found for row {row + 1} of the table. {advice}")
    error, worst = np.sqrt(np.mean(cop_errors**2)), np.abs(cop_errors).argmax()
    if error > _WORST_ERROR:
        raise NoSolutionError(
            f"no plant fits the table: its COPs are missed by {error:.0%}, and that of row {worst + 1} "
            f"by {cop_errors[worst]:+.0%}. {advice}"
        )
