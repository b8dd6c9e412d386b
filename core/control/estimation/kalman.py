"""An extended Kalman filter on the model, augmented by what a real site adds to it.

Its states are an offset on each measurement, the valve's lost motion, the lead of each inlet
temperature over its probe, the probes' lag and delay, and the heat capacity of the useful side's wall.
The model's own state follows from those. Only the covariance's diagonal is kept, as `state` has no
room for more. Three things make that safe:

- The noise is learnt from the readings, and a bias in the innovations reopens the offset's variance.
- What the model cannot know just after a move counts as measurement noise.
- No gain is so high that a reading is taken in sooner than the probe could have answered.

This is its measurement update. `time_update.py` and `prior.py` come before it.
"""

from typing import NamedTuple

import casadi as ca

from ...numerics.symbolic import Expr, clip, column, solve_positive
from ...plants.limits import VALVE_AT
from ..measurements import COARSE, LAGGING, MEASUREMENTS, SUPERHEAT
from .doubt import weather_activity
from .estimate import Estimate, FilterStates, Interval
from .factors import VALVE_FACTOR, within_range
from .linearisation import Slopes, by_inlets
from .noise import rounding_noises
from .prior import FILTER_STATES, Prior
from .site_priors import TimePrior

_BIAS_GAIN = 0.1  # of each innovation, in their recent mean
BIAS_NOISE = (_BIAS_GAIN / (2 - _BIAS_GAIN)) ** 0.5
"""The part of a noise that is left in the recent mean of the innovations."""

# When a bias reopens an offset's variance.
_CLEAR_BIAS = 3.5  # standard deviations of that mean, which noise does not reach
_STUCK_ROUNDING = 2.0  # times rounding's variance: a still reading's error does not average out
_EXPLAINED = 6.0
"""Standard deviations of the valve and the leads, within which a bias is left to them."""

# How fast a reading is taken in.
_QUICKEST = 10.0  # s, the shortest time constant of any correction
_PROBE_PATIENCE = 0.7  # of the probes' lag and delay, added to that for a temperature

# What a reading can show.
_OPENING = 0.05  # of the opening: a recent move that counts as opening the valve
_STORM = 5.0  # K of recent change in the inlets, past which little is blamed on the valve
_CREEP = 0.08  # of the inputs: a smaller recent move shows nothing of the site's times
_CLEAR_MOVE = 0.2  # and a larger one shows them fully

# The most by which one reading moves each.
_LARGEST_LAG_CHANGE = 15.0  # s
_LARGEST_DELAY_CHANGE = 5.0  # s
_LARGEST_WALL_CHANGE = 2.0  # s
_LARGEST_SHIFT = 0.15  # of any of the model's unknowns

_TINY = 1e-12  # keeps a divisor from 0
_AT = FILTER_STATES.at


class Ranges(NamedTuple):
    """Within which the estimate stays."""

    lag: TimePrior
    delay: TimePrior
    least_wall: Expr
    """At which the wall has no heat capacity left."""


class Update(NamedTuple):
    change: Expr
    """Of the states."""
    narrowing: Expr
    """By how much each one's variance falls."""


def kalman_update(variances: Expr, observation: Expr, noise: Expr, innovations: Expr) -> Update:
    """K = P·Hᵀ·(H·P·Hᵀ + R)⁻¹. The change is K times the innovations, and P falls by K·H·P.

    P and R are diagonal, and are given as `variances` and `noise`.
    """
    cross = observation @ ca.diag(variances)
    gain = solve_positive(cross @ observation.T + ca.diag(noise), cross).T
    return Update(gain @ innovations, ca.sum2(gain * cross.T))


def measurement_update(
    estimate: Estimate,
    prior: Prior,
    slopes: Slopes,
    innovations: Expr,
    used: Expr,
    interval: Interval,
    slowing: Expr,
    ranges: Ranges,
) -> Estimate:
    """Correct the estimate by the readings that are `used`, `slowing` times slower than usual."""
    sensors, observation = estimate.probes, ca.diag(used) @ prior.observation
    variances = ca.SX(prior.variances)
    biases = estimate.biases + interval.weight * _BIAS_GAIN * (innovations - estimate.biases)

    def variance_from(*places: slice | int) -> Expr:
        """The part of H·P·Hᵀ that these states cause, for each reading."""
        return sum(observation[:, place] ** 2 @ variances[place] for place in places)

    # A bias that neither noise nor any other state can explain reopens its offset's variance.
    from_rounding = _STUCK_ROUNDING * rounding_noises(sensors) ** 2
    from_noise = (_CLEAR_BIAS * BIAS_NOISE * sensors.noise) ** 2 + from_rounding
    from_others = _EXPLAINED**2 * variance_from(_AT.valve, _AT.leads)
    unexplained = biases**2 - from_noise - prior.transient_variances - from_others
    variances[_AT.offsets] = ca.fmax(variances[_AT.offsets], unexplained)

    # R is the sensors' and the model's variance, but never so low that the gain outruns the probes.
    answer_times = _QUICKEST + column(
        _PROBE_PATIENCE * sensors.lateness if each.lags else sensors.delay for each in MEASUREMENTS
    )
    least_noise = variance_from(_AT.offsets, _AT.valve) * slowing * answer_times / interval.elapsed
    noise = ca.fmax((sensors.noise**2 + prior.model_variances) / interval.weight, least_noise)

    update = kalman_update(_observable(variances, estimate), observation, noise, innovations)
    change = _cautious(FILTER_STATES.split(update.change), estimate)
    deviations = FILTER_STATES.split(ca.sqrt(ca.fmax(variances - update.narrowing, 0)))
    corrected = _corrected(estimate, change, slopes, prior, ranges)
    return corrected._replace(deviations=deviations, biases=biases)


def _lag_observability(estimate: Estimate) -> tuple[Expr, Expr]:
    """From 0 to 1, how well the recent moves can show a shorter lag and delay, and a longer one.

    While the inputs only creep, backlash or an error in the model's gain looks like lag. Coarse
    readings must count alike in both directions, or their noise would ratchet the times down.
    """
    moved = ca.sqrt(ca.sumsqr(estimate.moves) + _TINY)

    def shown(scale: Expr) -> Expr:
        return clip((moved - scale * _CREEP) / (scale * (_CLEAR_MOVE - _CREEP) + _TINY), 0, 1)

    coarseness = ca.fmin(estimate.probes.noise[SUPERHEAT] / COARSE, 1)
    to_shorten, to_lengthen = shown(scale=coarseness), shown(scale=1)
    return to_shorten, to_lengthen


def _observable(variances: Expr, estimate: Estimate) -> Expr:
    """P, narrowed for the states that this reading cannot show, so that it leaves them alone."""
    shown, _ = _lag_observability(estimate)
    narrowed = ca.SX(variances)
    # An inlet's reading has been delayed once already, so in a change of weather the times mislead.
    narrowed[[_AT.lag, _AT.delay, _AT.wall]] *= shown / (1 + shown * weather_activity(estimate))
    narrowed[_AT.valve] /= 1 + ca.sumsqr(estimate.weather / _STORM)
    return narrowed


def _cautious(change: FilterStates, estimate: Estimate) -> FilterStates:
    """The filter's change, held back in the directions where an error would do harm."""
    # Slow walls hide a valve's opening at first. To believe it more shut for that would flood.
    opened = ca.fmax(estimate.moves[VALVE_AT], 0) / _OPENING
    valve = ca.if_else(change.valve < 0, change.valve / (1 + opened**2), change.valve)

    # It takes a clearer move to lengthen the lag or the delay than to shorten it. The change is
    # already scaled by `to_shorten`, so an increase is rescaled, and a decrease passes as it is.
    to_shorten, to_lengthen = _lag_observability(estimate)
    lengthening = to_lengthen / (to_shorten + _TINY)
    lag = ca.fmin(change.lag, lengthening * ca.fabs(change.lag))
    delay = ca.fmin(change.delay, lengthening * ca.fabs(change.delay))
    return change._replace(
        valve=valve,
        lag=clip(lag, -_LARGEST_LAG_CHANGE, _LARGEST_LAG_CHANGE),
        delay=clip(delay, -_LARGEST_DELAY_CHANGE, _LARGEST_DELAY_CHANGE),
        wall=clip(change.wall, -_LARGEST_WALL_CHANGE, _LARGEST_WALL_CHANGE),
    )


def _corrected(
    estimate: Estimate, change: FilterStates, slopes: Slopes, prior: Prior, ranges: Ranges
) -> Estimate:
    """The model moves with its steady state, as if its parameters had always been the new ones.

    Otherwise a slow plant would lag, and the estimate would overshoot.
    """
    log_factors = ca.SX(estimate.log_factors)
    log_factors[VALVE_FACTOR] += change.valve
    log_factors = within_range(log_factors)
    shift = slopes.state @ column([log_factors - estimate.log_factors, change.leads])
    shift *= _LARGEST_SHIFT / ca.fmax(ca.norm_inf(shift), _LARGEST_SHIFT)

    # The readings trail by as much more as the times have grown, and have not yet seen the leads.
    sensors = estimate.probes
    lag = clip(sensors.lag + change.lag, ranges.lag.low, ranges.lag.high)
    delay = clip(sensors.delay + change.delay, ranges.delay.low, ranges.delay.high)
    retimed = prior.observation[:, _AT.lag] * (lag - sensors.lag)
    retimed += prior.observation[:, _AT.delay] * (delay - sensors.delay)
    unseen = by_inlets(slopes.sensed) @ change.leads
    return estimate._replace(
        state=estimate.state + shift,
        log_factors=log_factors,
        offsets=estimate.offsets + change.offsets,
        leads=estimate.leads + change.leads,
        wall=ca.fmax(estimate.wall + change.wall, ranges.least_wall),
        probes=sensors._replace(
            lag=lag,
            delay=delay,
            delayed=sensors.delayed * (delay + 1) / (sensors.delay + 1),  # 1 s keeps it from 0 / 0
            lagged=sensors.lagged + (retimed - unseen)[LAGGING],
        ),
    )
