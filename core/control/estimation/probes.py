"""The estimator's model of the sensors: their delay, their lag, their noise and their resolution.

A probe's lag acts on a temperature, but superheat also has a pressure in it, and an inlet's own probe
lags alike. So what lags here is each probe's temperature over its side's inlet, and the readings are
put together from that, the inlet's reading and the delayed pressure.
"""

from collections.abc import Mapping

import casadi as ca

from ...numerics.symbolic import Expr, column
from ...plants.duty import Duty
from ..measurements import MEASURED, MEASUREMENTS, SIDES, Measurement, measurements
from .estimate import LAGGING, ROUNDED, SMALLEST_STEPS, WRAP, Probes

_NOISE_RATE = 0.08  # about the most by which one reading changes the logarithm of a noise
_SILENT = 0.005  # of the expected square. A run of readings under it has no noise to speak of.
_NOISE_PER_STEP = 1 / 3  # rounding is noise of about this part of the resolution
_COARSENING = 1.5  # the most by which one reading makes a resolution coarser


def _sign(each: Measurement) -> int:
    """+1 where the reading rises with its probe's temperature; subcooling falls."""
    return -1 if each.kind == "from saturation" and each.side == "condenser" else 1


def sensed(duty: Duty, signals: Mapping[str, Expr], offsets: Expr) -> Expr:
    """What is delayed and lags in each measurement. No probe sees superheat or subcooling below 0."""

    def one(each: Measurement, offset: Expr) -> Expr:
        value = signals[each.name]
        if each.kind == "from saturation":
            return ca.fmax(value + offset, 0) - signals[f"{each.side}_approach_k"]
        return value - signals[f"{each.side}_secondary_in_c"] if each.lags else value

    return column(map(one, measurements(duty), ca.vertsplit(offsets)))


def follow(probes: Probes, change: Expr, step: Expr) -> tuple[Probes, Expr]:
    """After the sensed quantities have changed in one step. Also gives the rate of each reading.

    The delay counts as a second lag, since the state has no room for past values.
    """
    rates = (change - probes.delayed) / (probes.delay + step)
    delayed = -probes.delay * rates
    rates[LAGGING] = ((change + delayed)[LAGGING] - probes.lagged) / (probes.lag + step)
    lagged = delayed[LAGGING] - probes.lag * rates[LAGGING]
    return probes._replace(delayed=delayed, lagged=lagged), rates


def trails(duty: Duty, probes: Probes, dew_slopes: Expr, unread: Expr, outlet_unread: Expr) -> Expr:
    """How far each reading trails the model's present value.

    `dew_slopes` are in K per bar, and `unread` is how far each inlet is past what its probe shows.
    """
    found = ca.SX(probes.delayed)
    found[LAGGING] = probes.lagged
    for index in LAGGING:
        each = measurements(duty)[index]
        side = SIDES.index(each.side)
        if each.kind == "outlet":
            found[index] -= outlet_unread[side]
        else:
            pressure = probes.delayed[MEASURED.index(f"{each.side}_pressure_bara")]
            found[index] -= _sign(each) * (unread[side] + dew_slopes[side] * pressure)
    return found


def resolve(probes: Probes, measured: Expr) -> Probes:
    """A resolution is the least step that a reading has lately made."""
    smallest = ca.DM(SMALLEST_STEPS)
    steps = measured[ROUNDED] / smallest
    steps -= WRAP * ca.floor(steps / WRAP)
    moved = ca.fabs(ca.remainder(steps - probes.last_readings, WRAP))
    finest = ca.fmin(moved * smallest, _COARSENING * ca.fmax(probes.resolution, smallest))
    return probes._replace(
        resolution=ca.if_else(moved > 1, finest, probes.resolution),  # NaN has not moved
        last_readings=ca.if_else(moved < ca.inf, steps, probes.last_readings),
    )


def rounding_noise(probes: Probes) -> Expr:
    """Of each measurement. No noise is taken to be less, however still its reading stands."""
    resolution = ca.fmax(probes.resolution, ca.DM(SMALLEST_STEPS))
    return _NOISE_PER_STEP * column(resolution[int(each.lags)] for each in MEASUREMENTS)


def tracked_noise(noise: Expr, ratio: Expr, weight: Expr) -> Expr:
    """A noise after one more reading, whose square was `ratio` times the expected one.

    Its steps are bounded, so a transient or a spike moves it little.
    """
    return noise * ca.exp(
        weight * _NOISE_RATE * (ca.fmin((ratio - 1) / 2, 1.5) - (ratio < _SILENT))
    )
