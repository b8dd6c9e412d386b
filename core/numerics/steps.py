"""The likeliest lasting step in a least-squares problem whose points follow each other in time."""

from typing import NamedTuple

import numpy as np

from .symbolic import Array


class Step(NamedTuple):
    place: int
    """The first point after it."""
    size: float
    """In units of its direction."""
    gain: float
    """By which it reduces the sum of squared residuals."""
    residuals: Array
    """What it leaves of them."""


def likeliest_step(
    residuals: Array, slopes: Array, x: Array, direction: Array, margin: int
) -> Step:
    """Chow's test at every point but the first and last `margin`, with the unknowns fitted anew.

    `residuals` and their `direction` are [point, reading], and their `slopes` have a last axis for the
    unknowns `x`, each of which has a standard normal prior.
    """

    def from_each_on(by_point: Array) -> Array:
        return np.asarray(
            np.cumsum(by_point[::-1], axis=0)[::-1][margin : len(by_point) - margin + 1]
        )

    flat = slopes.reshape(-1, len(x))
    inverse = np.linalg.inv(flat.T @ flat + np.eye(len(x)))
    gradient = flat.T @ residuals.ravel() + x
    shared = from_each_on(np.einsum("pr,prk->pk", direction, slopes))
    pull = from_each_on((direction * residuals).sum(axis=1)) - shared @ inverse @ gradient
    stiffness = from_each_on((direction**2).sum(axis=1)) - (shared @ inverse * shared).sum(axis=1)
    sizes = -pull / np.maximum(stiffness, 1e-12)
    best = int(np.argmax(-sizes * pull))
    place, size = margin + best, float(sizes[best])
    left = residuals - slopes @ inverse @ (gradient + size * shared[best])
    left[place:] += size * direction[place:]
    return Step(place, size, float(-size * pull[best]), left)
