"""What the model never got right: each reading's symptom in the sound log, and how it scatters.

It is a quadratic in the speed and both inlets, each scaled to ±1 over the calibration's range and held
there beyond it. Ridge regression fits it, with the penalty that best predicts points that are left out.
"""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..logs.log import Points
from ..numerics.symbolic import Array
from ..plants.duty import COOLING, HEATING
from ..plants.limits import SPEED
from ..plants.plant import Plant
from ..signals import significant
from .symptoms import WATCHED, Symptoms

_VARIABLES = (SPEED, COOLING.inlet, HEATING.inlet)
_PENALTIES = (0.01, 0.1, 1.0, 10.0, 1e3)  # on each coefficient but the constant
_FEWEST_POINTS = 4


class ModelError(NamedTuple):
    """In K or in %, for each of WATCHED. Both are NaN for a reading whose error was not learnt."""

    expected: Array
    """At each point."""
    scatter: Array


def _terms(plant: Plant, points: Points) -> Array:
    scaled = [np.ones(len(points[SPEED]))]
    for name in _VARIABLES:
        low, high = getattr(plant.calibration, name) or (0, 0)
        values = points.get(name, np.nan * scaled[0])
        inside = np.nan_to_num(np.interp(values, (low, high), (-1, 1)))
        scaled.append(inside if low < high else 0 * inside)
    return np.column_stack([one * other for one, other in combinations_with_replacement(scaled, 2)])


def _ridge(terms: Array, symptoms: Array, penalty: float) -> tuple[float, ...]:
    """The RMS error of each point when it is left out, and then the coefficients."""
    penalties = np.diag([0.0, *[penalty] * (terms.shape[1] - 1)])
    solver = np.linalg.solve(terms.T @ terms + penalties, terms.T)
    coefficients, leverage = solver @ symptoms, np.einsum("pt,tp->p", terms, solver)
    left_out = (symptoms - terms @ coefficients) / (1 - leverage)
    return float(np.sqrt(np.mean(left_out**2))), *coefficients.tolist()


def with_model_error(plant: Plant, points: Points, *, has_speed: bool) -> Plant:
    """The fitted plant, with what is left of these sound points."""
    terms, rows = _terms(plant, points), {}
    for name, symptoms in zip(
        WATCHED, Symptoms(plant, points, has_speed=has_speed).measured.T, strict=True
    ):
        if np.count_nonzero(known := ~np.isnan(symptoms)) >= _FEWEST_POINTS:
            best = min(_ridge(terms[known], symptoms[known], each) for each in _PENALTIES)
            rows[name] = tuple(significant(round(each, 4), 3) for each in best)
    learnt = replace(plant.calibration, error_signals=tuple(rows), error_terms=tuple(rows.values()))
    return replace(plant, calibration=learnt)


def model_error(plant: Plant, points: Points) -> ModelError:
    terms, calibration = _terms(plant, points), plant.calibration
    rows = dict(zip(calibration.error_signals or (), calibration.error_terms or (), strict=True))
    scatter = np.full(len(WATCHED), np.nan)
    coefficients = np.full((len(WATCHED), terms.shape[1]), np.nan)
    for place, name in enumerate(WATCHED):
        if name in rows:
            scatter[place], coefficients[place] = rows[name][0], rows[name][1:]
    return ModelError(expected=terms @ coefficients.T, scatter=scatter)
