"""Errors that follow each other in time, and are therefore worth less than their number."""

import numpy as np

from .symbolic import Array

_HIGHEST = 0.95  # autocorrelation. A few residuals cannot show more.


def autocorrelation(residuals: Array) -> float:
    """At a lag of one, and never below 0."""
    found = residuals[1:] @ residuals[:-1] / max(float(residuals @ residuals), 1e-300)
    return float(np.clip(found, 0, _HIGHEST))


def variance_inflation(residuals: Array) -> float:
    """(1 + ρ) / (1 − ρ): so many of them are worth one that is independent."""
    correlation = autocorrelation(residuals)
    return (1 + correlation) / (1 - correlation)
