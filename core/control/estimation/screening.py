"""Which readings to believe: one may be missing, a spike, or pinned at zero on a saturated line."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...numerics.symbolic import Expr
from ..measurements import MEASUREMENTS, Measurement
from .estimate import Estimate
from .prior import Expectation

NOISE_DEVIATIONS = 3.0
"""Standard deviations of its noise, by which a reading may be off."""

_TRANSIENT_DEVIATIONS = 2.0  # likewise, of what a transient adds
_SPIKE_TRANSIENTS = 3.0  # standard deviations of that, which are no spike
_SPIKE_ERRORS = 8.0  # sensor errors, past which a reading is a surprise
_SPIKE_NOISES = 6.0  # and times its noise, if that is more
_SATURATED = 0.15  # K. Superheat or subcooling that reads less may be none at all.
_ROUND_OFF = 1e-9  # K. Behind a receiver the model's subcooling is 0, give or take less than this.


class Screened(NamedTuple):
    """Of one reading; or of all, with a value for each in every field."""

    is_read: Expr = False
    is_outlier: Expr = False
    is_believed: Expr = False
    is_used: Expr = False
    """Whether it is believed, and says something too."""
    misses: Expr = 0.0
    """The reading less what was expected."""
    innovations: Expr = 0.0
    """The same if it is used, and else 0."""


def is_informative(each: Measurement, reading: float, modelled: float, doubt: float) -> bool:
    """A reading near zero says nothing more of an outlet that the model has two-phase."""
    if math.isnan(reading):
        return False
    is_pinned = each.kind == "from saturation" and reading < _SATURATED + doubt
    return not (is_pinned and modelled < _ROUND_OFF)


def screen(
    estimate: Estimate,
    measured: Sequence[float],
    modelled: Sequence[float],
    expectation: Expectation,
) -> Screened:
    """`measured` has NaN for a sensor that gave no value."""
    found = []
    for index, each in enumerate(MEASUREMENTS):
        if math.isnan(measured[index]):
            found.append(Screened())
            continue
        reading = measured[index] - expectation.trails.item(index)
        expected = modelled[index] + estimate.offsets.item(index)
        noise = estimate.probes.noise.item(index)
        transient = math.sqrt(expectation.prior.transient_variances.item(index))
        doubt = NOISE_DEVIATIONS * noise + _TRANSIENT_DEVIATIONS * transient
        informs = is_informative(each, reading, modelled[index], doubt)
        miss = reading - (expected if informs else max(expected, 0))

        # A surprise is believed only when the next reading repeats it.
        spike = max(_SPIKE_ERRORS * each.error_at(modelled[index]), _SPIKE_NOISES * noise)
        is_outlier = informs and abs(miss) > spike + _SPIKE_TRANSIENTS * transient
        is_believed = not is_outlier or estimate.outliers.item(index) > 0
        is_used = is_believed and informs
        found.append(
            Screened(True, is_outlier, is_believed, is_used, miss, miss if is_used else 0.0)
        )
    return Screened._make(zip(*found, strict=True))
