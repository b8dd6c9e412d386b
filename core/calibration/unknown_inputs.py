"""Inputs that nobody gave, found from results that somebody did: a speed from a heat, say."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..components.compressor import START_SPEED
from ..logs.averaging import Averages
from ..logs.log import Log, heat_shown_by
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array
from ..plants.limits import SPEED, Range
from ..plants.plant import Plant
from .frost import with_frost
from .prediction import PREDICTED, Changes, Predictor

_ITERATIONS = 25  # of Newton's method
_SWEEPS = 4  # of Gauss and Seidel's, on its linear equations
_CONVERGED = 1e-5  # Hz or K
_LONGEST_STEP = 15.0  # Hz or K


class Unknown(NamedTuple):
    """An input, which is to make one of PREDICTED what is wanted."""

    result: str
    wanted: Array
    """NaN at a point where the input is given."""
    ends: Range = (-math.inf, math.inf)
    """At which it stays, if it cannot do so between them."""


class Solved(NamedTuple):
    inputs: dict[str, Array]
    results: dict[str, Array]
    """PREDICTED. They are NaN at a point for which no cycle was found."""
    slopes: Array
    """[point, PREDICTED, PARAMETERS]"""


def solve_inputs(
    predict: Predictor,
    unknowns: Mapping[str, Unknown],
    start: Mapping[str, Array],
    changes: Changes,
) -> Solved:
    """A step that leaves a point with no cycle is halved."""
    inputs = {name: np.clip(start[name], *each.ends) for name, each in unknowns.items()}
    last = inputs
    for _ in range(_ITERATIONS):
        values, slopes, _ = predict({**changes, **inputs})
        is_lost = np.isnan(values[:, 0])
        moved = solve_linear(values, slopes, unknowns, inputs).inputs
        steps = np.max([np.abs(moved[name] - inputs[name]) for name in inputs], axis=0)
        is_done = ~is_lost & (steps < _CONVERGED)
        halfway = {name: (inputs[name] + last[name]) / 2 for name in inputs}
        is_stuck = is_lost & np.all([halfway[name] == inputs[name] for name in inputs], axis=0)
        if (is_done | is_stuck).all():
            break
        last = {name: np.where(is_lost, last[name], inputs[name]) for name in inputs}
        inputs = {name: np.where(is_lost, halfway[name], moved[name]) for name in inputs}
    values[~is_done] = np.nan
    return Solved(inputs, dict(zip(PREDICTED, values.T, strict=True)), slopes)


def solve_linear(
    values: Array, slopes: Array, unknowns: Mapping[str, Unknown], inputs: Mapping[str, Array]
) -> Solved:
    """One step of Newton's method, from the `values` that these `inputs` give."""
    moved, expected = dict(inputs), values.copy()
    for _ in range(_SWEEPS):
        for name, (result, wanted, ends) in unknowns.items():
            by_input, at = slopes[..., PARAMETER_AT[name]], PREDICTED.index(result)
            with np.errstate(divide="ignore", invalid="ignore"):
                step = np.nan_to_num((wanted - expected[:, at]) / by_input[:, at])
            reach = inputs[name] - _LONGEST_STEP, inputs[name] + _LONGEST_STEP
            new = np.clip(np.clip(moved[name] + step, *reach), *ends)
            expected += by_input * (new - moved[name])[:, None]
            moved[name] = new
    return Solved(moved, dict(zip(PREDICTED, expected.T, strict=True)), slopes)


def with_inferred(log: Log, plant: Plant, averages: Averages) -> tuple[Averages, list[str]]:
    """With the speeds and the frost that no column gives, and notes on those."""
    averages, on_speed = with_speeds(log, plant, averages)
    averages, on_frost = with_frost(log, plant, averages)
    return averages, on_speed + on_frost


def with_speeds(log: Log, plant: Plant, averages: Averages) -> tuple[Averages, list[str]]:
    """If the log has no speed, each point gets the one at which the plant's file gives its heat."""
    points, heat = averages.points, heat_shown_by(plant, averages.points)
    if log.has_speed or heat is None or not len(averages.first):
        return averages, []
    ends = (START_SPEED, 2 * max(plant.limits.compressor_speed_hz))
    unknown = {SPEED: Unknown(heat, points[heat], ends)}
    solved = solve_inputs(Predictor(plant, points), unknown, points, {})
    is_found = ~np.isnan(solved.results[heat] + points[heat])
    note = f"The log has no {SPEED}, so that is inferred from {heat}, whose own error then says nothing."
    return averages._replace(points={**points, **solved.inputs}).only(is_found), [note]
