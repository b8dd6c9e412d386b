"""From a log or a table of test points to a fitted plant, and how far to trust it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, NoSolutionError, shown
from ..logs.averaging import Averages, operating_points, spread_over
from ..logs.log import Log, Points
from ..logs.reading import read_log
from ..logs.resolution import resolutions
from ..logs.screening import THROUGHOUT, Defect, screen
from ..logs.series import LogLike
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..plants.plant import Plant, duty_of
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.sections import Calibration
from ..signals import is_temperature, signals_of, significant
from .fit import Estimate, Fit, fit_steady, predicted
from .suspects import vet
from .transients import LAG, as_steady, can_simulate, fit_runs, fit_steps
from .trial_fit import SPARE
from .verdict import rms_errors, too_large, unphysical

_FEWEST, _MOST, _MOST_SIMULATED = 3, 160, 32  # points
_ONE_BY_ONE, _FOLDS = 20, 4  # up to so many points, each is held out alone
_POWERS = ("compressor_power_w", "total_power_w")  # either measures the compressor
_REMNANT = 12  # points, under which the lesser part of a log is too little to fit or to check
_MARGIN = 0.02  # of the range of the data, or of its values, that still counts as covered


@dataclass(frozen=True)
class Calibrated:
    plant: Plant
    points: int
    """How many steady points were used."""
    estimates: dict[str, Estimate]
    """By the figure's dotted name."""
    held_out_errors: dict[str, float]
    """RMS, each point predicted by a fit without it: in K for temperatures, and else in %.

    That of the latent cooling is in % of the whole cooling.
    """
    measured: dict[str, Array]
    held_out: dict[str, Array]
    """The predictions behind those errors, with NaN where there is none."""
    notes: tuple[str, ...]
    defects: tuple[Defect, ...] = ()
    """The readings that were left out. The notes tell of them too."""
    refusal: str = ""
    """Why the fit must not be used, if so."""


class RefusedFitError(NoSolutionError):
    """The fitted plant would be wrong. `result` has the fit, for a report."""

    def __init__(self, message: str, result: Calibrated | None = None) -> None:
        super().__init__(message)
        self.result = result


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
    plant, tell = load_plant(plant), progress or (lambda _: None)
    raw = read_log(log, plant, columns, lambda part: tell(0.2 * part))
    read, defects = screen(raw)
    averages, assumed = operating_points(read, plant, _MOST)
    notes, reasons = [*read.notes, *assumed], _mostly_lost(plant, raw, read, defects)
    if len(averages.first) < _FEWEST and not reasons:
        raise InputError(
            f"the log gives {len(averages.first)} operating points, and at least {_FEWEST} are needed: "
            "each with the compressor running, and with the valve open or 1 K of superheat"
        )
    result, hint = Calibrated(plant, 0, {}, {}, {}, {}, ()), ""
    try:
        if len(averages.first) >= _FEWEST:
            steadied = _steadied(plant, read, averages)
            vetted = vet(read, plant, steadied.averages)
            defects, hint = defects + vetted.defects, vetted.verdict.hint
            reasons += filter(None, [steadied.reason, vetted.verdict.reason])
            reasons += _too_little_left(read, len(vetted.averages.first), defects)
            notes += filter(None, [steadied.note, vetted.note])
            result = _fitted(plant, read, vetted.averages, steadied.walls, bool(reasons), tell)
            reasons += filter(None, [result.refusal])
            notes += result.notes
    except NoSolutionError as error:
        reasons.append(f"No plant could be fitted: {str(error).rstrip('.')}.")
    refusal = " ".join([*reasons, hint] if reasons else []).strip()
    notes = [each.message for each in defects] + notes
    result = replace(result, notes=tuple(notes), defects=tuple(defects), refusal=refusal)
    if not refusal:
        return result
    result = replace(result, plant=result.plant.changed({"calibration.forced": True}))
    if force and result.points:
        return result
    raise RefusedFitError(f"the fit is refused. {refusal}", result)


def _mostly_lost(plant: Plant, raw: Log, screened: Log, defects: list[Defect]) -> list[str]:
    def count(log: Log, name: str) -> int:
        return int(np.count_nonzero(log.running & ~np.isnan(log.columns[name])))

    lost = [
        each.message
        for name, each in {each.signals[0]: each for each in defects}.items()
        if count(screened, name) < (1 - THROUGHOUT) * count(raw, name)
    ]
    lost += [
        f"{name} (column {shown(header)}) holds no value."
        for name, header in raw.empty.items()
        if name in (*_POWERS, *_heats(plant)) or name.endswith("_in_c")
    ]
    advice = (
        "Mend that sensor. Or, to fit without it, list its header under ignore in the column map."
    )
    return [f"{each} {advice}" for each in lost]


def _too_little_left(log: Log, points: int, defects: list[Defect]) -> list[str]:
    longest = max(defects, key=lambda each: each.end_s - each.start_s, default=None)
    if not (longest and log.timed and points < _REMNANT) or set(longest.signals) & set(SPARE):
        return []
    return [
        f"{longest.message} That leaves {points} operating points, and after such a loss {_REMNANT} "
        "are needed: mend it, or export a longer log."
    ] * bool(longest.end_s - longest.start_s > np.ptp(log.times) / 2)


def _heats(plant: Plant) -> tuple[str, ...]:
    return duty_of(plant).heat, duty_of(plant).outlet


def _with(plant: Plant, figures: Mapping[str, float], digits: int) -> Plant:
    return plant.changed({name: significant(value, digits) for name, value in figures.items()})


class _CorrectedMeans(NamedTuple):
    averages: Averages
    walls: dict[str, Estimate]
    note: str = ""
    reason: str = ""
    """To refuse the fit."""


def _steadied(plant: Plant, log: Log, averages: Averages) -> _CorrectedMeans:
    """Where averaging is not sound, the dynamic model says what the steady cycle would be.

    That also gives the walls.
    """
    if averages.sound.all():
        return _CorrectedMeans(averages, {})
    part = f"In {1 - averages.sound.mean():.0%} of the points the plant is far from steady"
    why = "needs the valve's opening, and a row at least every two minutes"
    if can_simulate(log):
        few = averages.only(spread_over(len(averages.first), _MOST_SIMULATED))
        try:
            model, walls = fit_runs(plant, log, few)
            if len((found := as_steady(model, log, few)).first) >= _FEWEST:
                return _CorrectedMeans(
                    found, walls, f"{part}, so the dynamic model was fitted there."
                )
            why = f"finds a steady cycle for only {len(found.first)} of them"
        except (NoSolutionError, InputError) as error:
            why = f"could not be fitted: {str(error).rstrip('.')}"
    text = f"{part}, but they were only averaged. The dynamic model {why}."
    if averages.starting.mean() > 0.5:
        return _CorrectedMeans(averages, {}, reason=text)
    return _CorrectedMeans(averages, {}, text)


def _fitted(
    plant: Plant,
    log: Log,
    averages: Averages,
    walls: dict[str, Estimate],
    refused: bool,
    progress: Callable[[float], None],
) -> Calibrated:
    """With the notes and the refusal of the fit alone. One that is refused gets no walls."""
    points = dict(averages.points)
    if (count := len(points[SPEED])) < _FEWEST:
        raise NoSolutionError(f"only {count} points are left")
    if {"cooling_w", "compressor_power_w"} <= points.keys():
        power = points["compressor_power_w"]
        points["cop"] = points["cooling_w"] / np.where(power > 0, power, np.nan)
    fit = fit_steady(plant, points)
    held_out = _cross_validate(plant, points, progress)
    lost = np.isnan(np.column_stack(list(held_out.values()))).all(axis=1)
    if lost.mean() > 0.5:
        raise NoSolutionError(
            f"the model finds no cycle for {lost.sum()} of the {count} points. Check the units, and "
            "that the starting plant has this one's refrigerant and about its size"
        )
    notes = [f"No cycle was found for {lost.sum()} points."] * bool(lost.any())
    errors = rms_errors(points, held_out)
    reasons = unphysical(log, plant, points, fit.figures) + too_large(log, plant, points, errors)
    try:
        fitted = _with(plant, fit.figures, 5)
    except InputError:
        raise NoSolutionError("its figures contradict each other") from None
    timed = {} if refused or reasons else walls or fit_steps(fitted, log)
    site = {f"site.{key}": value for key, value in resolutions(log).items()}
    found = site | {name: each.value for name, each in timed.items() if each.fitted}
    stated = {f"site.{key}" for key, value in vars(plant.site).items() if value is not None}
    fitted = _with(fitted, {name: found[name] for name in found.keys() - stated}, 3)
    notes += [
        f"Nothing in the log measures the {what}, so the plant's rests largely on the starting file."
        for what, names in (("power", _POWERS), (plant.duty, _heats(plant)))
        if not points.keys() & set(names)
    ]
    notes += _undetermined(fit, timed)
    if not (timed or refused or reasons):
        notes.append(
            "The walls were not fitted: that needs a log with the valve's signal and clean steps."
        )
    notes += [
        f"The log shows {name} = {found[name]:.3g}." for name in (*site, LAG) if name in found
    ]
    fitted = replace(fitted, calibration=_coverage(points, fit))
    estimates, refusal = fit.estimates | timed, " ".join(reasons)
    return Calibrated(fitted, count, estimates, errors, points, held_out, tuple(notes), (), refusal)


def _undetermined(fit: Fit, timed: Mapping[str, Estimate]) -> list[str]:
    vague = [name for name, each in (fit.estimates | dict(timed)).items() if not each.determined]
    return [f"The data do not determine {', '.join(vague)}."] * bool(vague)


def _cross_validate(
    plant: Plant, points: Points, progress: Callable[[float], None]
) -> dict[str, Array]:
    """Blocks of neighbours are held out together, as neighbours in a log are much alike."""
    count = len(points[SPEED])
    folds = np.array_split(np.arange(count), count if count <= _ONE_BY_ONE else _FOLDS)
    parts: list[dict[str, Array]] = []
    for fold in folds:
        progress(0.5 + 0.4 * len(parts) / len(folds))
        figures = fit_steady(
            plant, {name: np.delete(v, fold) for name, v in points.items()}
        ).figures
        parts.append(predicted(plant, {name: v[fold] for name, v in points.items()}, figures))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _coverage(points: Points, fit: Fit) -> Calibration:
    ranges: dict[str, Any] = {}
    for name, signal in signals_of(Calibration).items():
        if name in points and not np.isnan(points[name]).all():
            low, high = np.nanmin(points[name]), np.nanmax(points[name])
            margin = 0.5 if is_temperature(name) else _MARGIN * high
            ends = np.clip([low - margin, high + margin], signal.low, signal.high)
            ranges[name] = significant(ends[0], 4), significant(ends[1], 4)
    return Calibration(**ranges, charge_determined=fit.estimates["charge_kg"].determined)
