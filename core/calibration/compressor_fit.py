"""Fit the compressor's equations to a maker's map. Unlike its polynomials, they hold outside it too."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError, NoSolutionError, shown
from ..fluids import library
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..plants.plant import Plant, has_fixed_speed
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import SIGNALS, Signal, significant
from .compressor_map import (
    AXES,
    COOLING,
    DISCHARGE,
    FLOW,
    POWER,
    Points,
    Polynomials,
    read_compressor_map,
)
from .compressor_rating import ADVICE, FEWEST, LEAST_LIFT, Rating

_SUPERHEAT = Signal("superheat_k", "At which the map is rated", 0, 80)
_SUBCOOLING = Signal("subcooling_k", "At which its cooling is rated", 0, 40)
_GRID = 7  # points along each axis, at which polynomials are fitted
_HELD_OUT = 500  # random points between those, at which that fit is judged
_FOLDS = 5  # parts of a rating table, each of which is held out in turn
_RATIOS = (0.0, 1.7, 2.5, 4.0)  # built-in ones to start from
_WORTH_A_RATIO = 0.8  # of the cost without one
_PULL = 0.01  # towards the start, so that what the map cannot tell apart stays usual
_WORST_RMS = 6.0  # % in flow or power at held-out points, past which the fit is refused


@dataclass(frozen=True)
class CompressorFit:
    plant: Plant
    rms_errors: dict[str, float]
    """At points left out of the fit: in % for flow and power, and in K for the discharge."""
    worst_errors: dict[str, float]
    rated: dict[str, Array]
    """Those points, as the map has them."""
    held_out: dict[str, Array]
    """And as the fitted equations do."""
    notes: tuple[str, ...]


def compressor(
    map_file: str | os.PathLike[str],
    plant: PlantLike = DEFAULT_PLANT,
    *,
    superheat_k: float,
    evaporating_c: Sequence[float] | None = None,
    condensing_c: Sequence[float] | None = None,
    subcooling_k: float | None = None,
    flow_unit: str = "kg/h",
    power_unit: str = "kW",
    cooling_unit: str | None = None,
    speed_unit: str = "rev/s",
    temperature_unit: str = "C",
    columns: str | os.PathLike[str] | None = None,
) -> CompressorFit:
    """Fit a plant's compressor to polynomials of 10, 20 or 30 terms, or to a rating table.

    It is fitted over the two (low, high) ranges of dew points, in °C, and the plant's speed limits.
    A table needs no ranges. A map with no mass flow needs the `subcooling_k` of its cooling.
    """
    plant, path = load_plant(plant), Path(map_file)
    fluid, superheat = library.refrigerant(plant.refrigerant), _SUPERHEAT.check(superheat_k)
    subcooling = None if subcooling_k is None else _SUBCOOLING.check(subcooling_k)
    units = dict.fromkeys((*AXES, DISCHARGE), temperature_unit) | {
        SPEED: speed_unit,
        FLOW: flow_unit,
    }
    units |= {POWER: power_unit, COOLING: cooling_unit or power_unit}
    found = read_compressor_map(path, units, None if columns is None else Path(columns))
    box = {
        name: _range(name, given, needed=isinstance(found, Polynomials))
        for name, given in zip(AXES, (evaporating_c, condensing_c), strict=False)
    } | {SPEED: plant.limits.compressor_speed_hz}
    if not (
        found.has_speed if isinstance(found, Polynomials) else SPEED in found.points
    ) and not has_fixed_speed(plant):
        raise InputError(
            f"{path} has no speed in it, but limits.compressor_speed_hz = {list(box[SPEED])}: give "
            "the plant the one speed at which the map holds, such as [50, 50]"
        )

    def checked(points: Points) -> Rating:
        try:
            return Rating(fluid, points, superheat, subcooling, found.units[FLOW])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    if isinstance(found, Polynomials):
        fitted, judged = (checked(found.at(each)) for each in _grid_and_draws(box))
        parameters = _fit(fitted)
        held_out = judged.predicted(parameters)
    else:
        judged = checked(_within(found.points, box))
        parameters, held_out = (
            _fit(judged),
            {name: np.zeros(judged.count) for name in judged.compared},
        )
        for fold in np.array_split(np.random.default_rng(0).permutation(judged.count), _FOLDS):
            others = checked(
                {name: np.delete(values, fold) for name, values in judged.points.items()}
            )
            for name, values in judged.predicted(
                _fit(others, [parameters["built_in_volume_ratio"]])
            ).items():
                held_out[name][fold] = values[fold]

    residuals = {name: 100 * residual for name, residual in judged.residuals(held_out).items()}
    rms = {name: float(np.sqrt(np.mean(residual**2))) for name, residual in residuals.items()}
    if max(rms[FLOW], rms[POWER]) > _WORST_RMS:
        raise NoSolutionError(
            f"no compressor fits {path}: the best misses its flow by {rms[FLOW]:.1f} % and its power by "
            f"{rms[POWER]:.1f} % RMS. Narrow the ranges to the maker's envelope, and {ADVICE}"
        )
    size = parameters["swept_volume_m3"] / plant.compressor.swept_volume_m3
    parameters.setdefault("heat_loss_w_k", size * plant.compressor.heat_loss_w_k)
    changed = plant.changed(
        {f"compressor.{name}": significant(v, 5) for name, v in parameters.items()}
    )
    worst = {name: float(np.abs(residual).max()) for name, residual in residuals.items()}
    return CompressorFit(changed, rms, worst, judged.points, held_out, _notes(judged, size))


def _notes(rated: Rating, size: float) -> tuple[str, ...]:
    notes = []
    if DISCHARGE not in rated.points:
        notes.append(
            "The map has no discharge temperature, so the shell's heat loss was not fitted."
        )
    if abs(np.log(size)) > np.log(1.3):
        notes.append(
            f"This compressor is {size:.2g} times the size of the plant's last. The exchangers and the "
            "valve are as they were, so run coldloop check."
        )
    return tuple(notes)


def _range(name: str, given: Any, *, needed: bool) -> tuple[float, float]:
    if given is None and not needed:
        return SIGNALS[name].low, SIGNALS[name].high
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError(
            f"{name} = {shown(given)} is not allowed: polynomials need its low and high ends, within "
            "the maker's envelope"
        )
    low, high = map(SIGNALS[name].check, given)
    if high - low < 2:
        raise InputError(
            f"{name} = [{low:g}, {high:g}] is not allowed: expected low, then 2 K or more higher"
        )
    return low, high


def _lifted(table: Array) -> Points:
    points = table[table[:, 1] - table[:, 0] >= LEAST_LIFT]
    return dict(zip(AXES, points.T, strict=True))


def _grid_and_draws(box: dict[str, tuple[float, float]]) -> tuple[Points, Points]:
    """A grid to fit to, and random points to judge by."""
    low, high = np.transpose([box[name] for name in AXES])
    grid = product(*(np.unique(np.linspace(*ends, _GRID)) for ends in zip(low, high, strict=True)))
    drawn = np.random.default_rng(0).uniform(low, high, (_HELD_OUT, len(AXES)))
    return _lifted(np.array(list(grid))), _lifted(drawn)


def _within(table: Points, box: dict[str, tuple[float, float]]) -> Points:
    if missing := [name for name in AXES[:2] if name not in table]:
        raise InputError(f"the table has no column for {' or '.join(missing)}")
    table = {SPEED: np.full(len(table[AXES[0]]), box[SPEED][0])} | table
    inside = np.all(
        [(table[n] >= low - 1e-6) & (table[n] <= high + 1e-6) for n, (low, high) in box.items()],
        axis=0,
    )
    if inside.sum() < FEWEST + FEWEST // 3:
        raise InputError(
            f"only {inside.sum()} of the table's {len(inside)} points lie within the ranges and the "
            f"plant's speeds of {list(box[SPEED])} Hz: at least {FEWEST + FEWEST // 3} are needed"
        )
    return {name: values[inside] for name, values in table.items()}


def _fit(rated: Rating, ratios: Sequence[float] = _RATIOS) -> dict[str, float]:
    """Each parameter is fitted in a unit of about its own size: (unit, start, low, high)."""
    points, speed = rated.points, float(rated.points[SPEED].max())
    flow, power = (float(np.median(points[name])) for name in (FLOW, POWER))
    volume = float(np.median(points[FLOW] / rated.density / points[SPEED]))
    unknowns = {
        "swept_volume_m3": (volume, 1.1, 0.8, 3.0),
        "clearance_volume_m3": (volume, 0.03, 0.0, 0.4),
        "fixed_power_w": (power, 0.05, 0.0, 1.0),
        "isentropic_power_factor": (1.0, 1.2, 1.0, 3.0),
        "winding_loss_w": (power, 0.02, 0.0, 5.0),
        "leakage_area_m2": (
            flow / float(np.median(np.sqrt(2 * rated.density * rated.lift))),
            0.02,
            0.0,
            0.5,
        ),
    }
    if np.ptp(points[SPEED]) > 0.05 * speed:
        unknowns |= {
            "friction_per_turn_j": (power / speed, 0.05, 0.0, 2.0),
            "viscous_friction_j_s": (power / speed**2, 0.02, 0.0, 2.0),
            "leakage_m3_s": (volume * speed, 0.01, 0.0, 0.3),
        }
    if DISCHARGE in points:
        unknowns["heat_loss_w_k"] = (power / 50, 0.05, 0.0, 2.0)
    unused = dict.fromkeys(
        (
            "friction_per_turn_j",
            "viscous_friction_j_s",
            "leakage_m3_s",
            "built_in_volume_ratio",
            "over_compression_relief",
        ),
        0.0,
    )

    def attempt(ratio: float) -> tuple[float, dict[str, float]]:
        built_in = {
            "built_in_volume_ratio": (1.0, ratio, 1.0, 8.0),
            "over_compression_relief": (1.0, 0.3, 0.0, 1.0),
        }
        free = unknowns | (built_in if ratio else {})
        unit, start, low, high = np.transpose(list(free.values()))

        def parameters(x: Array) -> dict[str, float]:
            return unused | dict(zip(free, (unit * x).tolist(), strict=True))

        def residuals(x: Array) -> Array:
            found = rated.residuals(rated.predicted(parameters(x)))
            weighted = (
                residual * (0.2 if name == DISCHARGE else 1) for name, residual in found.items()
            )
            return np.concatenate([*weighted, _PULL * (x - start)])

        found = least_squares(residuals, start, bounds=(low, high), ftol=1e-5, max_nfev=200)
        cost = found.cost / (_WORTH_A_RATIO if ratio else 1) if found.success else np.inf
        return cost, parameters(np.where(found.x < 1e-5, 0.0, found.x))

    cost, best = min(map(attempt, ratios), key=lambda each: each[0])
    if not np.isfinite(cost):
        raise NoSolutionError(f"the fit did not converge: {ADVICE}")
    return best
