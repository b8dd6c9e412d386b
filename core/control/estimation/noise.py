"""Learning each reading's noise and resolution from the readings themselves."""

import casadi as ca

from ...numerics.symbolic import Expr, column
from ..measurements import MEASUREMENTS, OUTLET, ROUNDED
from .estimate import Estimate, Interval, Probes
from .screening import Screened

SMALLEST_STEPS = (1e-4, 1e-3)
"""In bar and K. A reading that moves by less is not rounded."""
WRAP = 1000
"""How many of its smallest steps a remembered reading has before it starts again from zero.

Only these low digits are kept, to save room in `state`. They are enough to see a reading's step.
"""

_NOISE_RATE = 0.08  # about the most by which one reading changes the logarithm of a noise
_LARGEST_RISE = 1.5  # times that, so that a transient or a spike moves it little
_SILENT = 0.005  # of the expected square. A run of readings under it has no noise to speak of.
_SILENT_FALL = 1.0  # times the rate, by which such a reading lowers the noise faster than another
_NOISE_PER_STEP = 1 / 3  # rounding is noise of about this part of the resolution
_COARSENING = 1.5  # the most by which one reading makes a resolution coarser
_TINY = 1e-12  # keeps a variance from 0


def with_resolutions(probes: Probes, measured: Expr) -> Probes:
    """A resolution is the least step that a reading has lately made. A NaN has made none."""
    smallest = ca.DM(SMALLEST_STEPS)
    steps = measured[ROUNDED] / smallest
    steps -= WRAP * ca.floor(steps / WRAP)
    moved = ca.fabs(ca.remainder(steps - probes.last_readings, WRAP))
    finest = ca.fmin(moved * smallest, _COARSENING * ca.fmax(probes.resolution, smallest))
    return probes._replace(
        resolution=ca.if_else(moved > 1, finest, probes.resolution),
        last_readings=ca.if_else(moved < ca.inf, steps, probes.last_readings),
    )


def rounding_noises(probes: Probes) -> Expr:
    """Of each measurement. No noise is taken to be less, however still its reading stands."""
    pressure, temperature = ca.vertsplit(ca.fmax(probes.resolution, ca.DM(SMALLEST_STEPS)))
    return _NOISE_PER_STEP * column(temperature if each.lags else pressure for each in MEASUREMENTS)


def tracked_noise(noise: Expr, ratio: Expr, weight: Expr) -> Expr:
    """A noise after one more reading, whose square was `ratio` times the expected one."""
    rise = ca.fmin((ratio - 1) / 2, _LARGEST_RISE)
    rise = ca.if_else(ratio < _SILENT, rise - _SILENT_FALL, rise)
    return noise * ca.exp(weight * _NOISE_RATE * rise)


def with_noises(
    estimate: Estimate, screened: Screened, transient_variances: Expr, interval: Interval
) -> Estimate:
    """Successive innovations differ by noise alone, but for what a transient explains."""
    probes, believed = estimate.probes, screened.is_believed
    jitter = (screened.misses - estimate.innovations) ** 2 / 2 + _TINY
    variance = probes.noise**2 + _TINY
    explained = ca.if_else(
        jitter > variance, ca.fmin(variance + transient_variances, jitter), variance
    )
    noise = tracked_noise(probes.noise, jitter / explained, interval.weight)
    noise = ca.if_else(believed, noise, probes.noise)
    for index, each in enumerate(MEASUREMENTS):
        # A probe that the plant lacks is taken to be as good as the outlet's.
        if each.kind == "from saturation":
            noise[index] = ca.if_else(screened.is_read[index], noise[index], noise[OUTLET])
    return estimate._replace(
        probes=probes._replace(noise=ca.fmax(noise, rounding_noises(probes))),
        innovations=ca.if_else(believed, screened.misses, estimate.innovations),
    )
