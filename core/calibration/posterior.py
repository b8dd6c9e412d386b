"""The most probable plant, given a belief and what the plant did at some rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import NoSolutionError
from ..fluids import library
from ..logs.log import PRESSURES
from ..numerics.symbolic import Array
from ..plants.plant import Plant
from ..signals import from_si, significant
from .fit import INTERVAL, Estimate
from .own_controls import OwnControls, Performance
from .priors import Belief, values_of

_FURTHEST = 5.0  # scores
_NUDGE = 1e-3  # of a score, for a slope
_DETERMINED = 0.5  # of a prior's spread, that is left
_MARGIN = 1.5  # by which the pressures' limits lie outside every row's

Measure = Callable[[Performance], Array]
"""A vector that follows from what a plant does at the rows."""


class Posterior(NamedTuple):
    belief: Belief
    scores: Array
    covariance: Array
    """Of the scores."""

    @property
    def root(self) -> Array:
        """Cholesky's, of the covariance of the factors' logarithms."""
        covariance = self.belief.root @ self.covariance @ self.belief.root.T
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)


def slopes_of(measure: Measure, belief: Belief, scores: Array, perform: OwnControls) -> Array:
    """By the scores, at which `perform` must last have been called."""
    middle = measure(perform.nearby(belief.plant(scores)))
    nudged = (perform.nearby(belief.plant(each)) for each in scores + _NUDGE * np.eye(len(scores)))
    return np.column_stack([(measure(each) - middle) / _NUDGE for each in nudged])


def most_probable(
    belief: Belief, perform: OwnControls, residuals: Measure, start: Array | None = None
) -> Posterior:
    """Each of the `residuals` is in units of its own standard error."""

    def whole(scores: Array) -> Array:
        return np.append(residuals(perform(belief.plant(scores))), scores)

    def slopes(scores: Array) -> Array:
        return np.vstack([slopes_of(residuals, belief, scores, perform), np.eye(len(scores))])

    first = np.zeros(len(belief.priors)) if start is None else start
    fit = least_squares(whole, first, jac=slopes, bounds=(-_FURTHEST, _FURTHEST), ftol=1e-3)
    if not fit.success:
        raise NoSolutionError("the fit does not converge")
    jacobian = np.asarray(fit.jac)
    return Posterior(belief, fit.x, np.linalg.inv(jacobian.T @ jacobian))


def estimates_of(posterior: Posterior) -> dict[str, Estimate]:
    belief, first = posterior.belief, values_of(posterior.belief.first)
    values = values_of(belief.plant(posterior.scores))
    spreads = np.linalg.norm(posterior.root, axis=1).tolist()
    return {
        prior.name: Estimate(
            value=values[prior.name],
            low=values[prior.name] * float(np.exp(-INTERVAL * spread)),
            high=values[prior.name] * float(np.exp(INTERVAL * spread)),
            start=first[prior.name] * prior.median,
            determined=spread < _DETERMINED * prior.spread,
            fitted=True,
        )
        for prior, spread in zip(belief.priors, spreads, strict=True)
    }


def with_uncertainty(plant: Plant, posterior: Posterior, model_error: float) -> Plant:
    """So that a later fit, or a rating's interval, can start from this one."""
    root = posterior.root.tolist()
    calibration = replace(
        plant.calibration,
        power_error_pct=significant(100 * model_error, 2),
        uncertain=tuple(each.name for each in posterior.belief.priors),
        covariance_root=tuple(
            tuple(significant(each, 3) for each in row[: place + 1])
            for place, row in enumerate(root)
        ),
    )
    return replace(plant, calibration=calibration)


def with_limits_around(plant: Plant, found: Performance) -> Plant:
    """The rows are points at which it may run."""
    domain = library.refrigerant(plant.refrigerant).domain
    ends = from_si("_bara", 1.1 * domain.min_pressure), from_si("_bara", 0.99 * domain.max_pressure)
    changes = {}
    for name in PRESSURES:
        if (limits := getattr(plant.limits, name)) is None:
            continue
        seen = found.running[name]
        wider = min(limits[0], np.nanmin(seen) / _MARGIN), max(limits[1], np.nanmax(seen) * _MARGIN)
        changes[f"limits.{name}"] = tuple(significant(each, 4) for each in np.clip(wider, *ends))
    return plant.changed(changes)
