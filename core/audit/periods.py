"""A log cut into periods in which its symptoms hold still, and how much each point's symptoms weigh."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..logs.averaging import medians
from ..numerics.symbolic import Array

_MOST_PERIODS = 7
_SHORTEST = 3  # points
_CLEAR_CUT = 40.0  # in chi-square, which noise seldom reaches at the best of all cuts
_MEDIAN_TO_SIGMA = 1.48  # a normal error's standard deviation, over its median size
_ROBUST = 3.0  # standard deviations, past which a symptom counts for less
_POINTS_FOR_EACH_TERM = 3  # that a period needs, to show its own scatter
_PRIOR_POINTS = 3.0  # with no correlation, that are counted beside a period's own
_INDEPENDENT = 25
"""Points in a period. More are as good as so many, since a model's error is no noise."""


def periods_of(symptoms: Array, least_noise: Array) -> list[slice]:
    """Circular binary segmentation (Olshen and others, 2004), which also finds what comes and goes."""
    noise = _MEDIAN_TO_SIGMA * medians(np.abs(np.diff(symptoms, axis=0))) / np.sqrt(2)
    scaled = np.nan_to_num((symptoms - medians(symptoms)) / np.fmax(noise, least_noise))
    cuts = {0, len(scaled)}
    while len(cuts) < _MOST_PERIODS:
        gain, first, end = max(_best_stretch(scaled, *each) for each in pairwise(sorted(cuts)))
        if gain < _CLEAR_CUT:
            break
        cuts |= {first, end}
    return [slice(*each) for each in pairwise(sorted(cuts))]


def _best_stretch(scaled: Array, first: int, end: int) -> tuple[float, int, int]:
    """The part of these points whose mean differs most from the others', after that chi-square."""
    count = end - first
    centred = scaled[first:end] - scaled[first:end].mean(axis=0)
    sums = np.vstack([np.zeros(scaled.shape[1]), np.cumsum(centred, axis=0)])
    edges = np.array([0, *range(_SHORTEST, count - _SHORTEST + 1), count])
    starts, ends = (edges[each] for each in np.triu_indices(len(edges), 1))
    is_part = (ends - starts >= _SHORTEST) & (ends - starts < count)
    if not is_part.any():
        return 0.0, first, end
    starts, ends = starts[is_part], ends[is_part]
    inside = ends - starts
    gains = ((sums[ends] - sums[starts]) ** 2).sum(axis=1) * count / (inside * (count - inside))
    best = int(gains.argmax())
    return float(gains[best]), first + int(starts[best]), first + int(ends[best])


class Noise(NamedTuple):
    """What a plane in the operating point leaves of a period's symptoms, whatever their cause."""

    whitening: Array
    """[point, WATCHED, WATCHED]: what makes it independent and standard, and a missing symptom 0."""
    root: Array
    """Cholesky's, of one point's covariance."""


def noise_of(symptoms: Array, terms: Array, least: Array) -> Noise:
    """Of one period, with the `terms` of that plane."""
    is_read, left = ~np.isnan(symptoms), np.full_like(symptoms, np.nan)
    for signal, rows in enumerate(is_read.T):
        plane = terms[rows, : max(np.count_nonzero(rows) // _POINTS_FOR_EACH_TERM, 1)]
        values = symptoms[rows, signal]
        left[rows, signal] = values - plane @ np.linalg.lstsq(plane, values)[0]
    usual = np.fmax(_MEDIAN_TO_SIGMA * medians(np.abs(left)), least)
    errors = np.fmax(usual, np.abs(left) / _ROBUST)

    scores, identity = np.nan_to_num(left / errors), np.eye(len(usual))
    covariance = scores.T @ scores + _PRIOR_POINTS * identity
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    by_point = np.where(is_read[:, None] & is_read[:, :, None], correlation, identity)
    share = min(_INDEPENDENT / len(symptoms), 1)
    weights = np.where(is_read, np.sqrt(share) / errors, 0.0)
    return Noise(
        whitening=np.linalg.inv(np.linalg.cholesky(by_point)) * weights[:, None],
        root=usual[:, None] * np.linalg.cholesky(correlation),
    )
