"""All that the estimator believes of a plant and its site, and what it believes at first."""

import math
from typing import NamedTuple

import numpy as np

from ...models.variables import STATE_SIZE
from ...numerics.symbolic import Array, Expr
from ...plants.limits import MANIPULATED
from ..measurements import INLETS, LAGGING, MEASURED, ROUNDED
from .factors import UNCERTAIN
from .site_priors import SitePriors

ACTIVITY_TIME = 100.0
"""Seconds for which a change in the inputs or the weather counts as recent."""
CALM_WEATHER = 0.2
"""K of recent change in the inlets, over which the estimator learns little."""

_WALL_SPREAD = 5.0  # s, the first standard deviation of `Estimate.wall`
_REST_TIME = 300.0  # s after a stop in which the factors are left alone


class Interval(NamedTuple):
    """The time since the last reading."""

    elapsed: Expr
    weight: Expr
    """How much of a whole reading this is. A call that is repeated tells nothing new."""


class FilterStates(NamedTuple):
    """One number for each of the Kalman filter's states, such as its standard deviation."""

    offsets: Expr
    valve: Expr
    """Lost motion, as a change in the logarithm of the valve's area, which is in `log_factors`."""
    leads: Expr
    lag: Expr
    delay: Expr
    wall: Expr


class Probes(NamedTuple):
    """The site's sensors, as far as they are known."""

    lag: Expr
    delay: Expr
    delayed: Expr
    """How far each sensed quantity, once delayed, is from the model's present one."""
    lagged: Expr
    """And for LAGGING, once it has lagged too."""
    noise: Expr
    resolution: Expr
    last_readings: Expr
    """Of ROUNDED, in their smallest steps and wrapped."""

    @property
    def lateness(self) -> Expr:
        """Seconds by which a temperature's reading trails the plant."""
        return self.lag + self.delay


class InletFilters(NamedTuple):
    """The filter on each of INLETS."""

    excess: Expr
    """Of the filtered value over the last reading."""
    spread: Expr
    """The standard deviation of the filtered value."""
    noise: Expr
    """The standard deviation of one reading."""
    bias: Expr
    """The recent mean of its innovations."""


class Estimate(NamedTuple):
    """Each vector is an array, or within a kernel a column of symbols."""

    state: Expr
    log_factors: Expr
    offsets: Expr
    """What the model misses in each measurement."""
    leads: Expr
    """How far each true inlet temperature has run ahead of its probe."""
    wall: Expr
    """The useful side's heat capacity beyond the plant file's, in s: J/K for each W/K of conductance."""
    warming: Expr
    """How fast its wall warms, in K/s, as a probe would show that."""
    deviations: FilterStates
    probes: Probes
    inlets: InletFilters
    innovations: Expr
    """The last reading less what was predicted."""
    biases: Expr
    """Their recent mean."""
    outliers: Expr
    """1 where the last reading was a surprise."""
    applied: Expr
    """The inputs up to the last reading, or 0 if those are not known."""
    backlash_position: Expr
    """Where the valve's drive stands in its widest likely backlash: 1 after opening, 0 after closing."""
    moves: Expr
    """The recent change in the logarithm of each input."""
    weather: Expr
    """And in each inlet temperature."""


def first_estimate(site: SitePriors) -> Estimate:
    """With the plant as its file says, and no state yet."""
    each_reading, each_inlet = np.zeros(len(MEASURED)), np.zeros(len(INLETS))
    each_input, probe_noise = np.zeros(len(MANIPULATED)), each_inlet + site.probe_noise
    return Estimate(
        state=np.zeros(STATE_SIZE),
        log_factors=np.zeros(len(UNCERTAIN)),
        offsets=each_reading,
        leads=each_inlet,
        wall=0.0,
        warming=0.0,
        deviations=FilterStates(
            offsets=site.noises,
            valve=0.0,
            leads=each_inlet,
            lag=site.lag.spread,
            delay=site.delay.spread,
            wall=_WALL_SPREAD,
        ),
        probes=Probes(
            lag=site.lag.first,
            delay=site.delay.first,
            delayed=each_reading,
            lagged=np.zeros(len(LAGGING)),
            noise=site.noises,
            resolution=site.resolutions,
            last_readings=np.zeros(len(ROUNDED)),
        ),
        inlets=InletFilters(each_inlet, spread=probe_noise, noise=probe_noise, bias=each_inlet),
        innovations=each_reading,
        biases=each_reading,
        outliers=each_reading,
        applied=each_input,
        backlash_position=0.5,
        moves=each_input,
        weather=each_inlet,
    )


def after_a_stop(earlier: Estimate, site: SitePriors) -> Estimate:
    """What was learnt still holds, and must not be blamed for the plant's way back."""
    first, learnt = first_estimate(site), earlier.probes
    return first._replace(
        log_factors=earlier.log_factors,
        wall=earlier.wall,
        deviations=first.deviations._replace(
            lag=earlier.deviations.lag, delay=earlier.deviations.delay, wall=earlier.deviations.wall
        ),
        probes=first.probes._replace(
            lag=learnt.lag, delay=learnt.delay, noise=learnt.noise, resolution=learnt.resolution
        ),
        inlets=first.inlets._replace(noise=earlier.inlets.noise),
        outliers=np.ones(len(MEASURED)),  # so that no reading is a surprise
        weather=unsettled_for(_REST_TIME),
    )


def unsettled_for(seconds: float) -> Array:
    """A made-up change of `weather`, which keeps the estimator from learning for so long.

    It has faded to about CALM_WEATHER by then, and it is 0 for no time at all.
    """
    return np.full(len(INLETS), CALM_WEATHER * math.expm1(seconds / ACTIVITY_TIME))
