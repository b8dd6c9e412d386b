"""Judge a fit to meters by the one thing that they can show: the energy of days that it did not see."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSolutionError
from ..logs.hours import Hours, backup_heating, hours_of, meters_fans
from ..logs.log import Log, defaults_taken
from ..plants.duty import DUTIES
from ..plants.plant import Plant, duty_of
from ..plants.sections import Calibration
from ..signals import signals_of
from ..tables.times import HOUR
from .acceptance import large_error_reasons
from .meters import FEWEST_HOURS, MeterFit, fit_meters
from .result import Calibrated, covered_ranges

_PLAUSIBLE_COPS = (0.3, 15.0)  # over a whole log. Any other points to a unit.


def calibrate_for_energy(plant: Plant, log: Log) -> Calibrated:
    """Raises `NoSolutionError` if no plant can be fitted at all."""
    hours = usable_hours(log, plant)
    fit = fit_meters(plant, log, hours)
    power = "total_power_w"
    calibration = replace(fit.plant.calibration, **_coverage(fit), use="energy")
    errors, measured = {power: 100 * fit.error}, {power: fit.measured}
    reasons = large_error_reasons(log, plant, measured, errors, for_control=False)
    if reasons:
        reasons.append("Check the column map, and mark any backup heater in it.")
    return Calibrated(
        plant=replace(fit.plant, calibration=calibration),
        points=len(fit.hours.times),
        estimates=fit.estimates,
        held_out_errors=errors,
        measured=measured,
        held_out={power: fit.held_out},
        notes=tuple(_notes(plant, log, fit)),
        refusal=" ".join(reasons),
    )


def usable_hours(log: Log, plant: Plant) -> Hours:
    """Raises an error in words if there are too few, or if no plant could have their readings."""
    hours, heat = hours_of(log, plant), duty_of(plant).heat
    if (count := np.count_nonzero(hours.heat > 0)) < FEWEST_HOURS:
        raise InputError(
            f"the log has {count} hours with {heat} above 0 and all their readings, and at least "
            f"{FEWEST_HOURS} are needed: check that the inlet and the outlet are not swapped"
        )
    cop = hours.heat @ hours.durations / max(float(hours.power @ hours.durations), 1e-9)
    if not _PLAUSIBLE_COPS[0] < cop < _PLAUSIBLE_COPS[1]:
        raise NoSolutionError(
            f"the log's COP is {cop:.3g}, and a real plant's is {_PLAUSIBLE_COPS[0]:g} to "
            f"{_PLAUSIBLE_COPS[1]:g}: check the units of the power, the heat and the flow"
        )
    return hours


def _coverage(fit: MeterFit) -> dict[str, Any]:
    """Those of an earlier fit no longer hold."""
    working = fit.hours.only(fit.hours.heat > 0)
    cleared = dict.fromkeys(signals_of(Calibration))
    return (
        cleared
        | covered_ranges(working.conditions)
        | dict.fromkeys(("forced", "error_signals", "error_terms"))
    )


def _notes(start: Plant, log: Log, fit: MeterFit) -> list[str]:
    held = [side.inlet for side in DUTIES.values() if side.outlet in fit.hours.conditions]
    notes = [
        *defaults_taken(start, [*log.columns, *held]),
        "The fit rests on the meters alone, hour by hour. It says what the whole machine takes, and "
        "little of its parts.",
    ]
    if count := np.count_nonzero(fit.hours.hot_water):
        notes.append(f"{count} runs for hot water were fitted apart from the rest of their hours.")
    if (heated := backup_heating(log)).any():
        hours = log.durations[heated].sum() / HOUR
        notes.append(f"A backup heater was on for {hours:.1f} hours, and such hours were left out.")
    if not meters_fans(log):
        notes.append("No meter counts the fans and pumps, so they keep the starting file's power.")
    if start.frost:
        notes.append("The fitted losses count any defrosts, so the plant has no [frost].")
    if fit.drift.matters:
        way = "more" if fit.drift.part > 0 else "less"
        notes.append(
            f"Warning: from about {log.calendar.words(fit.drift.time)} the plant takes "
            f"{abs(fit.drift.part):.0%} {way} power for the same work. The fit lies between the two."
        )
    return notes
