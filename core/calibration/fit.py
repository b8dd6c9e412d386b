"""Fit a plant's parameters to steady points, and find which of them the points determine.

1. Fit every parameter, take each signal's error from how well it fits, and fit again.
2. Hold at its starting value each parameter that is uncertain, and that the points cannot tell from it.
3. Free any of those again, for as long as a likelihood-ratio test refutes holding them together.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..logs.log import Points
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import PIPES
from ..plants.plant import Plant, parameters_of
from .fitter import Fitter, best_form
from .prediction import PREDICTED, Predictor

FEWEST_POINTS = 3  # operating points, under which no fit is tried
INTERVAL = 2.0  # standard errors either way, which hold a parameter with about 95 %


@dataclass(frozen=True)
class _HoldingRule:
    """When a parameter keeps its starting value, so that it is not fitted to noise."""

    determined: float = 0.1  # the most that its standard error may be, as a share of it
    significance: float = 0.001  # the chance that the test frees one for nothing but noise


_HOLDING = _HoldingRule()


class Estimate(NamedTuple):
    """One parameter. The interval holds it with about 95 %."""

    value: float
    low: float
    high: float
    start: float
    determined: bool
    fitted: bool
    """False if it was left as it was."""


class Fit(NamedTuple):
    """The values of the parameters that were fitted, and an estimate of each that was tried."""

    parameters: dict[str, float]
    estimates: dict[str, Estimate]


def estimate_of(
    value: float, low: float, high: float, start: float, determined: bool, fitted: bool
) -> Estimate:
    """An estimate whose interval, from a fit with all parameters free, is widened to hold `value`."""
    return Estimate(value, min(low, value), max(high, value), start, determined, fitted)


def _hold_uncertain(
    fitter: Fitter, best: Array, covariance: Array, is_new: Flags
) -> tuple[Array, Flags]:
    """Hold the vaguest parameter at its start, see what that makes of the others, and repeat.

    Gives x in the linearised problem, and which parameters are still free.
    """
    is_uncertain = np.sqrt(np.diag(covariance)) > _HOLDING.determined
    may_be_held = ~is_new & (is_uncertain | (fitter.start == 0))
    x, free = best.copy(), np.ones(len(best), dtype=bool)
    while True:
        spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
        is_near_start = np.abs(x) < INTERVAL * spreads
        candidates = free & may_be_held & is_near_start
        if not candidates.any():
            return x, free
        held = int(np.argmax(np.where(candidates, spreads, 0.0)))
        gain = covariance[:, held] / covariance[held, held]
        x = x - gain * x[held]
        covariance = covariance - np.outer(gain, covariance[held])
        free[held], x[held] = False, 0


def _without_refuted_holds(
    fitter: Fitter, x: Array, free: Flags, best: Array, spreads: Array
) -> tuple[Array, Flags]:
    """The fit with the others held, less any holds that a likelihood-ratio test refutes.

    Parameters that are vague one by one may not be so together. A flow's exponent is never freed for
    that: at a steady flow it only scales the conductances, and would be wrong at any other.
    """
    least_cost, free = fitter.cost(best), free.copy()
    may_be_freed = ["flow_exponent" not in name for name in fitter.names]
    distances = np.where(may_be_freed, np.abs(best) / spreads, 0.0)  # from the start, in spreads
    while True:
        if free.any():
            x, _ = fitter.solve(np.where(free, x, 0), free)
        held_distances = np.where(free, 0.0, distances)
        if not held_distances.any():
            return x, free
        if fitter.cost(x) - least_cost <= chdtri(np.count_nonzero(~free), _HOLDING.significance):
            return x, free
        free[np.argmax(held_distances)] = True


def _systematic_spreads(fitter: Fitter, best: Array, covariance: Array) -> Array:
    """What the model's own error adds. No number of points averages that away.

    Each signal is taken to have a hidden bias that is as large as its visible scatter.
    """
    _, slopes = fitter.linearise(best)
    return np.asarray(np.linalg.norm(slopes.sum(axis=0) @ covariance, axis=0))


def fit_steady(plant: Plant, points: Points) -> Fit:
    """Fit the plant to the points, by the steps that this module's docstring lists."""
    fitter, x = best_form(plant, points)
    given = parameters_of(plant)
    is_new = fitter.start != [given[name] for name in fitter.names]  # brought in by a scroll's form
    fitter.rescale(x)
    best, covariance = fitter.solve(x, np.ones(len(fitter.names), dtype=bool))
    spreads = np.sqrt(np.diag(covariance))

    x, free = _hold_uncertain(fitter, best, covariance, is_new)
    x, free = _without_refuted_holds(fitter, x, free, best, spreads)

    reach = INTERVAL * np.hypot(spreads, _systematic_spreads(fitter, best, covariance))
    low = fitter.values(np.clip(best - reach, *fitter.bounds))
    high = fitter.values(np.clip(best + reach, *fitter.bounds))
    start = np.where(is_new, 0, fitter.start)
    determined = spreads <= _HOLDING.determined
    columns = (fitter.values(x), low, high, start, determined, free)
    rows = zip(*(each.tolist() for each in columns), strict=True)
    estimates = {name: estimate_of(*row) for name, row in zip(fitter.names, rows, strict=True)}
    if "charge_kg" not in estimates:  # the interval is that of its pull to the start alone
        charge = float(plant.charge_kg)
        unknown = Estimate(
            charge, charge / np.e**2, charge * np.e**2, charge, determined=False, fitted=False
        )
        estimates = {"charge_kg": unknown} | estimates
    return Fit({name: each.value for name, each in estimates.items() if each.fitted}, estimates)


def predicted(plant: Plant, points: Points, parameters: Mapping[str, float]) -> dict[str, Array]:
    """Each measured signal as the plant predicts it. NaN where it was given, or no cycle was found."""
    predict = Predictor(plant, points)
    values = predict(parameters).values
    values[np.arange(predict.count)[:, None], predict.closures] = np.nan
    for place in map(PREDICTED.index, PIPES):
        values[:, place] = np.maximum(values[:, place], 0)
    return {name: values[:, place] for place, name in enumerate(PREDICTED) if name in points}
