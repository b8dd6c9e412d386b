"""`[load]` from a log that has the load's temperature.

Over any few hours, the plant's heat is what the load lost, less what it gained, and what it stored:

    heat = loss · (T − outdoor) − gain(hour) − aperture · sun + C · dT/dt.

That is linear in the parameters, so a Bayesian regression fits them, with priors from the plant's file.
The gain follows the hour of the day by two harmonics.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import lsq_linear

from ..logs.hours import useful_heat
from ..logs.log import Log
from ..numerics.serial import variance_inflation
from ..numerics.symbolic import Array
from ..plants.load import LOAD, OUTDOOR, has_emitters
from ..plants.plant import Plant, duty_of, is_air
from ..plants.sections import Load
from ..signals import significant
from ..tables.times import DAY, HOUR
from .fit import INTERVAL, Estimate

_WINDOW = 4
"""Hours. In less, only the air or the water follows the plant, and not the mass behind it."""
_FEWEST_WINDOWS = 36
_HARMONICS = 2
_DETERMINED = 0.25  # the most that its standard error may be, as a share of it
_USUAL_INERTIA = 2 * HOUR  # s in which the mean heat moves a load by 1 K, for a file with none
_USUAL_DIFFERENCE = 10.0  # K, and
_USUAL_SUN = 500.0  # W/m², that the whole mean heat may be due to, as far as the prior goes
_DAILY_SWING = 0.2  # of the mean heat, that each harmonic of the gain may be
_EMITTER_GAP = 2.0  # K between the water and the load, from which they are two things
_LOOP_LAG = 1200.0
"""Seconds: the water's heat capacity over the emitters' conductance, unless the file has it."""
_NAMES = ("load.heat_capacity_j_k", "load.loss_w_k", "load.solar_aperture_m2", "load.gain_w")


class LoadFit(NamedTuple):
    load: Load | None
    estimates: Mapping[str, Estimate] = {}
    note: str = ""


def hourly_means(log: Log, values: Array) -> Array:
    """For every hour from the log's first to its last. NaN in one with no value."""
    hours, weights = (
        (log.times // HOUR - log.times[0] // HOUR).astype(int),
        log.durations * ~np.isnan(values),
    )
    with np.errstate(invalid="ignore"):
        return np.bincount(hours, weights * np.nan_to_num(values)) / np.bincount(hours, weights)


def _harmonics(hours: Array) -> Array:
    angles = 2 * np.pi * np.outer(hours, np.arange(1, _HARMONICS + 1)) * HOUR / DAY
    return np.hstack([np.cos(angles), np.sin(angles)])


def fit_load(plant: Plant, log: Log) -> LoadFit:
    """The plant's own, if the log has no `load_c`."""
    if LOAD not in log.columns or not log.timed:
        return LoadFit(plant.load)
    terms, heat = _windows(plant, log)
    if len(heat) < _FEWEST_WINDOWS:
        why = f"[load] was not fitted: that needs two days of {LOAD}, {OUTDOOR} and the heat."
        return LoadFit(plant.load, note=why)
    usual = float(np.abs(heat).mean())
    old = plant.load or Load(heat_capacity_j_k=_USUAL_INERTIA * usual)
    means = np.zeros(terms.shape[1])
    means[: len(_NAMES)] = old.heat_capacity_j_k, old.loss_w_k, old.solar_aperture_m2, old.gain_w
    spreads = np.full(terms.shape[1], _DAILY_SWING * usual)
    spreads[: len(_NAMES)] = (
        2 * old.heat_capacity_j_k,
        usual / _USUAL_DIFFERENCE,
        usual / _USUAL_SUN,
        usual,
    )
    lowest = np.full(terms.shape[1], -np.inf)
    lowest[:3] = old.heat_capacity_j_k / 100, 0, 0

    error = usual
    for _ in range(3):  # between the parameters and the scatter that they leave
        design = np.vstack([terms * spreads / error, np.eye(len(means))])
        wanted = np.append((heat - terms @ means) / error, 0 * means)
        values = (
            means
            + spreads * lsq_linear(design, wanted, ((lowest - means) / spreads, np.inf), "bvls").x
        )
        left = heat - terms @ values
        error = max(float(np.sqrt(np.mean(left**2) * variance_inflation(left))), 1e-3 * usual)
    errors = spreads * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    estimates = {
        name: Estimate(
            value=significant(value, 3),
            low=max(value - INTERVAL * spread, least),
            high=value + INTERVAL * spread,
            start=start,
            determined=spread < _DETERMINED * abs(value),
            fitted=True,
        )
        for name, value, spread, start, least in zip(
            _NAMES, *(each.tolist() for each in (values, errors, means, lowest)), strict=False
        )
    }
    swing = _harmonics(np.linspace(0.5, 23.5, 24)) @ values[len(_NAMES) :]
    load = replace(
        old,
        **{name.partition(".")[2]: each.value for name, each in estimates.items()},
        gain_by_hour_w=tuple(significant(each, 3) for each in swing.tolist()),
    )
    return LoadFit(_with_emitters(load, plant, log), estimates)


def _windows(plant: Plant, log: Log) -> tuple[Array, Array]:
    """The regression's terms in each window, and the heat that went into the load."""
    unknown = np.full(len(log.times), np.nan)
    heat = hourly_means(log, -duty_of(plant).sign * useful_heat(log, plant))
    load, outdoor = (hourly_means(log, log.columns.get(name, unknown)) for name in (LOAD, OUTDOOR))
    sun = hourly_means(log, log.columns.get("solar_w_m2", 0 * log.times))
    if len(load) <= _WINDOW + 2:
        return np.zeros((0, 0)), np.zeros(0)
    hours = log.times[0] // HOUR + np.arange(len(load)) + 0.5
    terms = [
        np.gradient(load, HOUR),
        load - outdoor,
        -sun,
        -np.ones(len(load)),
        *-_harmonics(hours).T,
    ]
    table = sliding_window_view(np.column_stack([*terms, heat]), _WINDOW, axis=0).mean(axis=-1)
    table = table[~np.isnan(table).any(axis=1)]
    return table[:, :-1], table[:, -1]


def _with_emitters(load: Load, plant: Plant, log: Log) -> Load:
    """If the water that returns is clearly not the load itself."""
    duty = duty_of(plant)
    if is_air(plant, duty) or duty.inlet not in log.sensors:
        return load
    heat = hourly_means(log, useful_heat(log, plant))
    gap = hourly_means(log, duty.sign * (log.columns[LOAD] - log.columns[duty.inlet]))
    known = ~np.isnan(heat + gap)
    if (
        not known.any()
        or (gap[known].mean() < _EMITTER_GAP and not has_emitters(plant))
        or gap[known].mean() <= 0
    ):
        return load
    emitter = significant(float(heat[known].mean() / gap[known].mean()), 3)
    return replace(
        load,
        emitter_w_k=emitter,
        loop_heat_capacity_j_k=load.loop_heat_capacity_j_k or _LOOP_LAG * emitter,
    )
