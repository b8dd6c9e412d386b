"""From a log or a table of test points to a fitted plant, or to the reasons why the fit is refused.

The rules apply in this order, and a refusal gives the reasons of all those that fail. Each rule's
module has its details and its thresholds.

Before the fit:

1. A sensor is dead or frozen nearly throughout, or a needed column is empty (`lost_readings`).
2. The plant stops before it settles, and the dynamic model cannot correct that (`corrected_means`).
3. The sensors contradict each other. This gives one reason at most, the first of these:
   a. nearly all points break the first or the second law (`logs.balances`);
   b. the plant changes part way, or a sensor does and either part could be the right one (`suspects`);
   c. each sensor that is left out shows up another (`suspects`);
   d. a sensor is wrong throughout: swapped, constant, gauge, offset or unrelated (`steady_errors`).
4. One defect takes most of the log, and few points remain (`lost_readings`).

The plant is then fitted even if it is already refused, so that the report can show the fit:

5. No plant can be fitted (here): too few points remain, the solver does not converge, most held-out
   points have no cycle, or the parameters contradict each other. The later rules are then skipped.
   A trial fit of rule 3 that does not converge ends here too.
6. No real plant is likely to have the fitted parameters (`acceptance`).
7. Its errors in heat or power on held-out points are too large (`acceptance`). If only those of other
   signals are, it is accepted for energy, and not for control.

A log that has only meters and the fluids' temperatures, and no speed, is fitted and judged for energy
alone (`for_energy`). So is such a log with a speed, if rules 2 to 7 refuse it.

A log with too few operating points from the outset is an `InputError`, unless rule 1 explains that.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError, NoSolutionError
from ..logs.averaging import Averages, operating_points
from ..logs.defrosts import listed_defrosts, notes_on, set_aside_defrosts
from ..logs.hours import shows_energy
from ..logs.log import Log, Points
from ..logs.reading import read_log
from ..logs.resolution import resolutions
from ..logs.screening import Defect, screen
from ..logs.series import LogLike
from ..numerics.symbolic import Array
from ..plants.frost import FROST
from ..plants.limits import SPEED
from ..plants.plant import Plant
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.sections import Calibration
from ..signals import significant
from .acceptance import large_error_reasons, rms_errors, unphysical_reasons
from .corrected_means import correct_means
from .cross_validation import cross_validate
from .fit import FEWEST_POINTS, Estimate, fit_steady
from .for_energy import calibrate_for_energy
from .frost import frost_estimates
from .load_fit import fit_load
from .lost_readings import (
    POWER_SIGNALS,
    energy_signals,
    heat_signals,
    lost_sensor_reasons,
    short_remainder_reasons,
)
from .meters import cycling_estimates
from .model_error import with_model_error
from .result import Calibrated, RefusedFitError, covered_ranges, not_fitted
from .suspects import screen_with_model
from .transients import LAG, fit_steps
from .unknown_inputs import with_inferred, with_speeds
from .valve_setting import with_valve_setting

_MOST_POINTS = 160  # operating points that are fitted, spread over the log
_MOST_WITHOUT_CYCLE = 0.5  # of the held-out points. More point to a wrong unit or starting plant.


def calibrate(
    log: LogLike,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    columns: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
    force: bool = False,
) -> Calibrated:
    """Fit `plant` to a file, a folder or a list of them. `columns` is a TOML map of their headers.

    Raises `RefusedFitError` for a fit that must not be used. With `force` it is returned, marked.
    """
    plant = load_plant(plant)
    report_progress = progress or (lambda _: None)
    raw = read_log(log, plant, columns, lambda part: report_progress(0.2 * part))
    raw, plant = set_aside_defrosts(raw, plant)
    result = _fit_for_its_use(plant, raw, report_progress)
    defrosts = listed_defrosts(raw, result.plant)
    load = fit_load(result.plant, raw)
    result = replace(
        result,
        plant=replace(result.plant, load=load.load),
        estimates={**result.estimates, **load.estimates},
        notes=(*notes_on(defrosts, raw, result.plant), *result.notes, *filter(None, [load.note])),
        defrosts=defrosts,
    )
    if not result.refusal:
        return result
    # Every refused plant is marked, as the error carries it too.
    result = replace(result, plant=result.plant.changed({"calibration.forced": True}))
    if force and result.points > 0:
        return result
    raise RefusedFitError(f"the fit is refused. {result.refusal}", result)


def _fit_for_its_use(plant: Plant, raw: Log, progress: Callable[[float], None]) -> Calibrated:
    """With no fit, the result has no points."""
    log, defects = screen(raw)
    lost = lost_sensor_reasons(plant, raw, log, defects)  # rule 1
    notes = list(log.notes)
    if log.has_speed or not log.has_only_meters or lost:
        result = _fit_and_judge(plant, log, defects, lost, progress)
        if lost or not (result.refusal and log.has_only_meters and shows_energy(log, plant)):
            return result
        notes.append(f"No plant for control can be fitted. {result.refusal}")
    try:
        result = calibrate_for_energy(plant, log)
    except NoSolutionError as error:
        return _with_findings(not_fitted(plant), defects, notes, [_no_plant(error)])
    return _with_findings(result, defects, [*notes, *result.notes], [result.refusal])


def _no_plant(error: NoSolutionError) -> str:
    return f"No plant could be fitted: {str(error).rstrip('.')}."


def _fit_and_judge(
    plant: Plant,
    log: Log,
    defects: list[Defect],
    lost: list[str],
    progress: Callable[[float], None],
) -> Calibrated:
    """Apply the rules that this module's docstring lists. `lost` has the reasons of the first."""
    averages, assumptions = operating_points(log, plant, _MOST_POINTS)
    averages, inferences = with_inferred(log, plant, averages)
    notes, reasons, result = [*log.notes, *assumptions, *inferences], list(lost), not_fitted(plant)
    if len(averages.first) < FEWEST_POINTS:
        if reasons:
            return _with_findings(result, defects, notes, reasons)
        raise InputError(
            f"the log gives {len(averages.first)} operating points, and at least {FEWEST_POINTS} are "
            "needed: each with the compressor running, and with the valve open or 1 K of superheat"
        )

    hint = ""
    try:
        corrected = correct_means(plant, log, averages)
        if corrected.reason:  # rule 2
            reasons.append(corrected.reason)

        screened = screen_with_model(log, plant, corrected.averages)
        defects = defects + screened.defects
        notes += [note for note in (corrected.note, screened.note) if note]
        hint = screened.judgement.hint
        if screened.judgement.reason:  # rule 3
            reasons.append(screened.judgement.reason)
        reasons += short_remainder_reasons(log, len(screened.averages.first), defects)  # rule 4

        result = _fit_plant(
            plant, log, screened.averages, corrected.walls, progress, already_refused=bool(reasons)
        )
        notes += result.notes
        if doubt := screened.judgement.doubt:
            result = replace(result, plant=result.plant.changed({"calibration.use": "energy"}))
            notes.append(f"It is not good enough for control. {doubt}")
        if result.refusal:  # rules 6 and 7
            reasons.append(result.refusal)
    except NoSolutionError as error:  # rule 5
        reasons.append(_no_plant(error))
    if reasons and hint:
        reasons.append(hint)
    return _with_findings(result, defects, notes, reasons)


def _with_findings(
    result: Calibrated, defects: list[Defect], notes: list[str], reasons: list[str]
) -> Calibrated:
    all_notes = (*(each.message for each in defects), *notes)
    refusal = " ".join(reasons).strip()
    return replace(result, notes=all_notes, defects=tuple(defects), refusal=refusal)


def _fit_plant(
    plant: Plant,
    log: Log,
    averages: Averages,
    walls: dict[str, Estimate],
    progress: Callable[[float], None],
    *,
    already_refused: bool,
) -> Calibrated:
    """The fit, with its own notes and its refusal by rules 6 and 7. Rule 5 raises `NoSolutionError`."""
    points = _with_cop(averages.points)
    count = len(points[SPEED])
    if count < FEWEST_POINTS:
        raise NoSolutionError(f"only {count} points are left")
    fit = fit_steady(plant, points)
    held_out = cross_validate(plant, points, progress)
    without_cycle = _count_without_cycle(held_out)
    if without_cycle > _MOST_WITHOUT_CYCLE * count:
        raise NoSolutionError(
            f"the model finds no cycle for {without_cycle} of the {count} points. Check the units, "
            "and that the starting plant has this one's refrigerant and about its size"
        )

    errors = rms_errors(points, held_out)
    reasons = unphysical_reasons(log, plant, points, fit.parameters)
    of_energy = {name: error for name, error in errors.items() if name in energy_signals(plant)}
    of_cycle = {name: error for name, error in errors.items() if name not in of_energy}
    reasons += large_error_reasons(log, plant, points, of_energy, for_control=log.has_speed)
    against_control = large_error_reasons(log, plant, points, of_cycle)
    if reasons or already_refused or not of_energy.keys() & POWER_SIGNALS:
        reasons += against_control
    try:
        fitted = _with_rounded(plant, fit.parameters, digits=5)
        fitted, of_valve = with_valve_setting(fitted, points)
    except InputError as error:
        raise NoSolutionError(f"its parameters contradict each other: {error}") from None

    refused = already_refused or bool(reasons)
    dynamic: dict[str, Estimate] = {}  # the walls and the probes' lag, which a refused fit lacks
    if not refused and FROST not in points:
        dynamic = walls or fit_steps(fitted, log)
    site = {f"site.{key}": value for key, value in resolutions(log).items()}
    from_log = site | {name: each.value for name, each in dynamic.items() if each.fitted}
    stated = {f"site.{key}" for key, value in vars(plant.site).items() if value is not None}
    unstated = {name: from_log[name] for name in from_log.keys() - stated}
    fitted = _with_rounded(fitted, unstated, digits=3)
    over_time = frost_estimates(log, fitted, averages)
    if not refused:
        over_time |= cycling_estimates(fitted, log)
    fitted = _with_rounded(fitted, {name: each.value for name, each in over_time.items()}, digits=3)
    estimates = fit.estimates | dynamic | over_time

    notes = _notes_on_gaps(plant, points, estimates, without_cycle) + of_valve
    if not refused and not dynamic:
        notes.append(
            "The walls were not fitted: that needs a log with the valve's signal and clean steps, "
            "and no frost."
        )
    for name in (*site, LAG):
        if name in from_log:
            notes.append(f"The log shows {name} = {from_log[name]:.3g}.")
    if against_control and not refused:
        notes.append(f"It is not good enough for control. {' '.join(against_control)}")
    power_errors = [significant(errors[name], 2) for name in POWER_SIGNALS if name in errors]
    coverage = Calibration(
        **covered_ranges(points),
        charge_determined=fit.estimates["charge_kg"].determined,
        use=None if log.has_speed and not against_control else "energy",
        power_error_pct=max(power_errors, default=None),
    )
    fitted = replace(fitted, calibration=coverage)
    sound = with_speeds(log, fitted, averages)[0].points
    return Calibrated(
        plant=with_model_error(fitted, sound, has_speed=log.has_speed),
        points=count,
        estimates=estimates,
        held_out_errors=errors,
        measured=points,
        held_out=held_out,
        notes=tuple(notes),
        refusal=" ".join(reasons),
    )


def _with_cop(measured: Points) -> dict[str, Array]:
    points = dict(measured)
    if "cooling_w" in points and "compressor_power_w" in points:
        power = points["compressor_power_w"]
        points["cop"] = points["cooling_w"] / np.where(power > 0, power, np.nan)
    return points


def _count_without_cycle(predictions: Points) -> int:
    table = np.column_stack(list(predictions.values()))
    return int(np.count_nonzero(np.isnan(table).all(axis=1)))


def _with_rounded(plant: Plant, parameters: Mapping[str, float], digits: int) -> Plant:
    return plant.changed({name: significant(value, digits) for name, value in parameters.items()})


def _notes_on_gaps(
    plant: Plant, points: Points, estimates: Mapping[str, Estimate], without_cycle: int
) -> list[str]:
    """What the fit could not predict, what the log does not measure, and what stays undetermined."""
    notes = []
    if without_cycle > 0:
        notes.append(f"No cycle was found for {without_cycle} points.")
    for what, signals in (("power", POWER_SIGNALS), (plant.duty, heat_signals(plant))):
        if not any(name in points for name in signals):
            notes.append(
                f"Nothing in the log measures the {what}, so the plant's rests largely on the "
                "starting file."
            )
    undetermined = [name for name, each in estimates.items() if not each.determined]
    if undetermined:
        notes.append(f"The data do not determine {', '.join(undetermined)}.")
    return notes
