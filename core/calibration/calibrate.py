"""From a log or a table of test points to a fitted plant, and how far to trust it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from ..components.compressor import START_SPEED
from ..errors import InputError, NoSolutionError
from ..fluids import library
from ..numerics.symbolic import Array
from ..plants.dew_points import PIPES, from_pipes
from ..plants.flows import FLOW_PCT, full_flow
from ..plants.plant import Plant, condition_signals, has_fixed_speed
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.sections import Calibration
from ..signals import DRY, INPUTS, SIGNALS, signals_of
from ..tables.columns import ColumnMap, propose_map, read_map
from ..tables.reader import Table, read_table
from .fit import Estimate, fit_steady, predicted
from .prediction import DUTIES, OPENING, OUTLETS, PREDICTED, PRESSURES, Points
from .stretches import is_log, steady_points
from .walls import fit_walls

_FEWEST, _MOST = 3, 160  # points
_ONE_BY_ONE, _FOLDS = 20, 4  # up to so many points, each is held out alone
_RESTING = 0.25  # of its usual power or lift, under which a compressor is not running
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


def calibrate(
    log: str | os.PathLike[str],
    plant: PlantLike = DEFAULT_PLANT,
    *,
    columns: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Calibrated:
    """Fit `plant` to a CSV or xlsx file. `columns` is a TOML map, for headers that are not signals."""
    plant = load_plant(plant)
    table = read_log(Path(log), plant, columns)
    from_log = is_log(table.columns)
    points = _usable(steady_points(table.columns) if from_log else table.columns)
    count = len(points["compressor_speed_hz"])
    if count < _FEWEST:
        kind = "steady stretches of 25 minutes" if from_log else "usable points"
        raise InputError(
            f"{log} has {count} {kind}, and at least {_FEWEST} are needed: each with the compressor "
            "running, and with the valve's opening or 1 K of superheat"
        )

    fit = fit_steady(plant, points)
    held_out = _cross_validate(plant, points, progress or (lambda _: None))
    lost = np.isnan(np.column_stack(list(held_out.values()))).all(axis=1)
    if lost.mean() > 0.5:
        raise NoSolutionError(
            f"the model finds no cycle for {lost.sum()} of the {count} points: check the units, and "
            "that the starting plant has this one's refrigerant and about its size"
        )
    fitted = plant.changed({name: float(f"{value:.5g}") for name, value in fit.figures.items()})
    walls = fit_walls(fitted, table.columns) if from_log else {}
    fitted = fitted.changed(
        {name: float(f"{w.value:.3g}") for name, w in walls.items() if w.fitted}
    )
    notes = _notes(plant, table) + [f"No cycle was found for {lost.sum()} points."] * bool(
        lost.any()
    )
    if not walls:
        notes.append(
            "The walls were not fitted: that needs a log with the valve's signal and clean steps."
        )
    return Calibrated(
        plant=replace(fitted, calibration=_coverage(points)),
        points=count,
        estimates=fit.estimates | walls,
        held_out_errors=rms_errors(points, held_out),
        measured=points,
        held_out=held_out,
        notes=tuple(notes),
    )


def read_log(path: Path, plant: Plant, columns: str | os.PathLike[str] | None) -> Table:
    """With no map and too few known headers, the error proposes a map."""
    signals = {
        name: SIGNALS[name]
        for name in ("time_s", *INPUTS, *PREDICTED, *PIPES.values(), *FLOW_PCT.values())
        if name != "charge_kg"
    }
    signals |= {name: replace(signals[name], low=-5) for name in ("superheat_k", "subcooling_k")}
    signals |= condition_signals(plant)
    known = read_map(Path(columns), signals) if columns else ColumnMap()
    table = read_table(path, signals, known, strict=False)
    filled = {name: values for name, values in table.columns.items() if not np.isnan(values).all()}
    filled |= from_pipes(library.refrigerant(plant.refrigerant), filled)
    filled = _with_fans(plant, filled)
    if has_fixed_speed(plant) and "compressor_speed_hz" not in filled:
        filled["compressor_speed_hz"] = plant.limits.compressor_speed_hz[0] * _running(
            filled, len(table.lines)
        )
    for needed in (
        ("compressor_speed_hz",),
        (OPENING, "superheat_k"),
        (*PRESSURES, *OUTLETS, *DUTIES, "heating_w", "total_power_w"),
    ):
        if not filled.keys() & set(needed):
            advice = (
                "a fixed speed goes in the plant's [limits], or under [constants] in the column map"
            )
            if table.others and not columns:
                advice = (
                    "check this map, save it, and pass it as "
                    f"--columns\n\n{propose_map(table.others)}"
                )
            raise InputError(f"{path} has no values for {' or '.join(needed)}: {advice}")
    for name, dropped in table.dropped.items():
        if dropped > 0.5 * len(table.lines):
            raise InputError(
                f"{path}: most cells of {name} are not {signals[name].allowed}: check its unit, or "
                "leave the column out"
            )
    return table._replace(columns=filled)


def _with_fans(plant: Plant, columns: dict[str, Array]) -> dict[str, Array]:
    """With flows in kg/s, and with the total power only where it cannot be split."""
    found = dict(columns)
    for name, pct in FLOW_PCT.items():
        if pct in found:
            found.setdefault(name, found.pop(pct) / 100 * full_flow(plant, name))
    for known, other in permutations(("compressor_power_w", "auxiliary_power_w")):
        if known in found and "total_power_w" in found:
            found.setdefault(other, found.pop("total_power_w") - found[known])
    return found


def _running(columns: Points, count: int) -> Array:
    """1 in each row in which a fixed-speed compressor runs, by its power or else by its pressures."""
    if "compressor_power_w" in columns:
        effort = columns["compressor_power_w"]
    elif set(PRESSURES) <= columns.keys():
        effort = columns[PRESSURES[1]] - columns[PRESSURES[0]]
    else:
        return np.ones(count)
    return np.where(np.isnan(effort), np.nan, effort > _RESTING * np.nanpercentile(effort, 95))


def _usable(columns: Points) -> dict[str, Array]:
    points = {name: values for name, values in columns.items() if name != "time_s"}
    speed = points["compressor_speed_hz"]
    nothing = np.full(len(speed), np.nan)
    keep = (speed >= START_SPEED) & (
        (points.get(OPENING, nothing) > 0) | (points.get("superheat_k", nothing) >= 1)
    )
    for name in points:
        keep &= ~(name.endswith("secondary_flow_kg_s") & (points[name] <= 0))
    if {"cooling_w", "compressor_power_w"} <= points.keys():
        points["cop"] = points["cooling_w"] / np.where(
            points["compressor_power_w"] > 0, points["compressor_power_w"], np.nan
        )
    chosen = np.flatnonzero(keep)
    if len(chosen) > _MOST:
        chosen = chosen[np.linspace(0, len(chosen) - 1, _MOST).astype(int)]
    return {name: values[chosen] for name, values in points.items()}


def _cross_validate(
    plant: Plant, points: Points, progress: Callable[[float], None]
) -> dict[str, Array]:
    """Blocks of neighbours are held out together, as neighbours in a log are much alike."""
    count = len(points["compressor_speed_hz"])
    folds = np.array_split(np.arange(count), count if count <= _ONE_BY_ONE else _FOLDS)
    parts: list[dict[str, Array]] = []
    for fold in folds:
        progress((1 + len(parts)) / (2 + len(folds)))
        figures = fit_steady(
            plant, {name: np.delete(v, fold) for name, v in points.items()}
        ).figures
        parts.append(predicted(plant, {name: v[fold] for name, v in points.items()}, figures))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def rms_errors(measured: Points, predictions: Points) -> dict[str, float]:
    errors = {}
    for name, values in predictions.items():
        misses = values - measured[name]
        if not name.endswith(("_c", "_k")):
            whole = measured.get(
                "cooling_w" if name == "latent_cooling_w" else name, measured[name]
            )
            misses = 100 * misses / np.where(whole == 0, np.nan, whole)
        if not np.isnan(misses).all():
            errors[name] = float(np.sqrt(np.nanmean(misses**2)))
    return errors


def _coverage(points: Points) -> Calibration:
    ranges = {}
    for name, signal in signals_of(Calibration).items():
        if name in points and not np.isnan(points[name]).all():
            low, high = np.nanmin(points[name]), np.nanmax(points[name])
            margin = 0.5 if name.endswith(("_c", "_k")) else _MARGIN * high
            ends = np.clip([low - margin, high + margin], signal.low, signal.high)
            ranges[name] = float(f"{ends[0]:.4g}"), float(f"{ends[1]:.4g}")
    return Calibration(**ranges)


def _notes(plant: Plant, table: Table) -> list[str]:
    notes = [
        f"{count} cells of {name} were no usable number."
        for name, count in table.dropped.items()
        if count
    ]
    if table.others:
        notes.append(f"Not used: {', '.join(header for header, _ in table.others)}.")
    for name, value in vars(plant.conditions).items():
        if name not in table.columns and value != DRY:
            notes.append(
                f"{name} is not in the data, so the fit rests on the plant file's {value:g}."
            )
    return notes
