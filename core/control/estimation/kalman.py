"""An extended Kalman filter on the model, augmented by what a real site adds to it.

Its states are an offset on each measurement, the valve's lost motion, the lead of each inlet
temperature over its probe, the probes' lag and delay, and the heat capacity of the useful side's wall.
The model's own state follows from those. Only the covariance's diagonal is kept, as `state` has no
room for more. Three things make that safe:

- The noise is learnt from the readings, and a bias in the innovations reopens the offset's variance.
- What the model cannot know just after a move counts as measurement noise.
- No gain is so high that a reading is taken in sooner than the probe could have answered.
"""

from typing import NamedTuple

import casadi as ca

from ...models.variables import MANIPULATED_AT
from ...numerics.packing import Packing
from ...numerics.symbolic import Expr, clip, column, filter_gain, solve_positive
from ...plants.duty import Duty
from ...plants.limits import VALVE_AT
from ..measurements import COARSE, INLETS, MEASUREMENTS, OUTLET, SUPERHEAT, measurements
from .estimate import (
    ACTIVITY_TIME,
    CALM_WEATHER,
    ESTIMATE,
    LAGGING,
    Deviations,
    Estimate,
    Inlets,
    Settings,
)
from .factors import UNCERTAIN, VALVE_FACTOR, within_range
from .probes import rounding_noise, tracked_noise

DEVIATIONS = Packing(Deviations(*(ESTIMATE.items[place] for place in ESTIMATE.at.deviations)))

MEMORY = 60.0  # readings over which a quiet signal is averaged
BIAS_GAIN = 0.1  # of each innovation, in their recent mean
BIAS_NOISE = (BIAS_GAIN / (2 - BIAS_GAIN)) ** 0.5  # the part of a noise that is left in that mean
_CLEAR_BIAS = 3.5  # standard deviations of that mean, which noise does not reach
_EXPLAINED = 6.0  # and of the valve and the leads, within which a bias is left to them
_WANDER = 1e-4**2 * 50  # per s: the growth of an offset's variance, over that after a full move
_QUICKEST = 10.0  # s, the shortest time constant of any correction
_PROBE_PATIENCE = 0.7  # of the probes' lag and delay, added to that for a temperature

_INLET_BIAS_GAIN = 0.3
_INLET_JUMP, _INLET_DRIFT = 5.0, 1.7  # of its noise: one reading's miss, and their mean, that count
_INLET_EXCESS = 1.2  # a miss's variance over the noise's, as the filtered value errs too
_LEAD_BUILD_TIME = 20.0  # s of moving readings in which a lead's variance builds up
_LEAD_TIME = 30.0  # s, past the probe's own, in which a lead fades
_WEATHER_AS_MOVE = 0.03  # 1 K at an inlet changes the cycle about as much as this part of an input

_DELAY_DOUBT, _LAG_DOUBT = 0.5, 0.15  # of a reading's trail: how far its modelled shape may be off
_LEAD_DOUBT = 1.0
_TIMES_WANDER = 0.05  # of the lag and the delay, in each step of a large move
_WALL_WANDER = 10.0  # s, likewise
_OPENING = 0.05  # of the opening: a recent move that counts as opening the valve
_STORM = 5.0  # K of recent change in the inlets, past which little is blamed on the valve
_LARGE_MOVE = 0.03  # of the inputs
_CREEP = 0.08  # of the inputs: a smaller recent move shows nothing of the site's times
_CLEAR_MOVE = 0.2  # and a larger one shows them fully
_LONGEST_TIME_STEPS = 15.0, 5.0  # s by which one reading may move the lag and the delay
_LONGEST_WALL_STEP = 2.0  # s, likewise
_LARGEST_SHIFT = 0.15  # of any of the model's unknowns, from one reading


class Slopes(NamedTuple):
    """In steady state, by the factors' logarithms and then by the inlet temperatures."""

    state: Expr
    measured: Expr
    sensed: Expr

    @staticmethod
    def by_factors(slopes: Expr) -> Expr:
        return slopes[:, : len(UNCERTAIN)]

    @staticmethod
    def by_inlets(slopes: Expr) -> Expr:
        return slopes[:, len(UNCERTAIN) :]


def _filter_inlets(inlets: Inlets, change: Expr, floor: Expr, weight: Expr) -> tuple[Inlets, Expr]:
    """Noise is averaged out, but a change that stands clear of it passes at once. Gives that too."""
    miss = change - inlets.excess
    noise = ca.fmax(inlets.noise, floor)
    noise = tracked_noise(noise, ((miss - inlets.bias) / noise) ** 2 / _INLET_EXCESS, weight)
    bias = inlets.bias + weight * _INLET_BIAS_GAIN * (miss - inlets.bias)
    clear = ca.fmax(
        4 * (bias**2 - (_INLET_DRIFT * noise) ** 2), miss**2 - (_INLET_JUMP * noise) ** 2
    )
    variance = ca.fmax(inlets.spread**2 + weight * (noise / MEMORY) ** 2, clear)
    gain = variance / (variance + noise**2 / weight)
    moved = gain * miss
    spread = ca.sqrt(variance * (1 - gain))
    return Inlets(moved - miss, spread, noise, bias - _INLET_BIAS_GAIN * moved), moved


def sample_weight(elapsed: Expr, settings: Settings) -> Expr:
    """How much of a whole reading this is. A call that is repeated tells nothing new."""
    return ca.fmin(elapsed / settings.sample_time, 1)


def time_update(
    estimate: Estimate, parameters: Expr, inlet_change: Expr, elapsed: Expr, settings: Settings
) -> Estimate:
    """Take in the inputs and the inlets' readings, and the doubt that their changes bring."""
    probes, deviations, applied = estimate.probes, estimate.deviations, parameters[MANIPULATED_AT]
    floor = rounding_noise(probes)[OUTLET]
    inlets, moved = _filter_inlets(
        estimate.inlets, inlet_change, floor, sample_weight(elapsed, settings)
    )

    # The faster a probe's reading moves, the further the true inlet may have run ahead of it.
    late = probes.late
    left = 1 - filter_gain(elapsed, late + _LEAD_TIME)
    ahead = ca.fmax(ca.fabs(moved) - inlets.noise / 2, 0) * (late + deviations.lag)
    ahead /= ca.fmax(elapsed, settings.sample_time)
    leads = ca.sqrt(
        (left * deviations.leads) ** 2 + ahead**2 * ca.fmin(elapsed / _LEAD_BUILD_TIME, 1)
    )
    # A probe that moves towards its lead is catching up, or else shows new weather.
    caught_up = clip(moved, ca.fmin(estimate.leads, 0), ca.fmax(estimate.leads, 0))

    # Any travel within the widest likely dead band may have been lost.
    before = ca.if_else(estimate.applied > 0, estimate.applied, applied)
    travel = (applied - before)[VALVE_AT]
    slack = clip(estimate.slack + travel / (settings.backlash + 1e-9), 0, 1)
    lost = ca.fabs(slack - estimate.slack) * settings.backlash / applied[VALVE_AT]

    recent = 1 - filter_gain(elapsed, ACTIVITY_TIME)
    return estimate._replace(
        leads=left * (estimate.leads - caught_up / 2),
        deviations=deviations._replace(valve=deviations.valve + lost, leads=leads),
        inlets=inlets,
        applied=applied,
        slack=slack,
        moves=recent * estimate.moves + ca.log(applied / before),
        weather=recent * estimate.weather + moved,
    )


def activity(estimate: Estimate) -> Expr:
    """The square of the recent change in the inputs and the weather, as a part of an input."""
    return ca.sumsqr(estimate.moves) + ca.sumsqr(_WEATHER_AS_MOVE * estimate.weather)


def weather_activity(estimate: Estimate) -> Expr:
    """Over 1 while the weather moves too much for the readings to say anything of the plant."""
    return ca.sumsqr(estimate.weather / CALM_WEATHER)


class Prior(NamedTuple):
    """The filter just before a reading."""

    variances: Expr
    observation: Expr
    """H: [measurement, state]"""
    model_variances: Expr
    """The variance of what the model cannot know in each reading, apart from noise."""
    timing: Expr
    """The same, with what the doubt in the lag and the delay adds."""


def prior(
    duty: Duty,
    estimate: Estimate,
    slopes: Slopes,
    rates: Expr,
    scales: Expr,
    transfer_units: Expr,
    elapsed: Expr,
) -> Prior:
    """`rates` are those of the predicted readings, and `scales` the units of their `move_error`."""
    probes, at = estimate.probes, DEVIATIONS.at
    errors = scales * ca.DM([each.move_error for each in MEASUREMENTS])
    moved = activity(estimate) * ca.fmin(elapsed / ACTIVITY_TIME, 0.5) / 2
    timed = _TIMES_WANDER**2 * ca.fmin(moved / _LARGE_MOVE**2, 1)
    growth = Deviations(
        offsets=errors**2 * (moved + _WANDER * elapsed) + (probes.noise / MEMORY) ** 2,
        valve=0,
        leads=ca.DM.zeros(len(INLETS)),
        lag=timed * (probes.lag + 10) ** 2,
        delay=timed * (probes.delay + 5) ** 2,
        wall=timed * _WALL_WANDER**2,
    )
    variances = DEVIATIONS.column(estimate.deviations) ** 2 + DEVIATIONS.column(growth)

    lags = ca.DM([each.lags for each in MEASUREMENTS])
    observation = ca.SX(len(MEASUREMENTS), len(DEVIATIONS.items))
    observation[:, at.offsets] = ca.DM.eye(len(MEASUREMENTS))
    observation[:, at.valve] = ca.if_else(
        lags, slopes.sensed[:, VALVE_FACTOR], slopes.measured[:, VALVE_FACTOR]
    )
    # A lead is news, so only the pressures can have shown it yet.
    observation[:, at.leads] = ca.diag(1 - lags) @ Slopes.by_inlets(slopes.measured)
    observation[:, at.lag], observation[:, at.delay] = -lags * rates, -rates
    # Heat that warms the wall leaves its fluid that much colder.
    observation[OUTLET, at.wall] = -transfer_units * estimate.warming

    shape_errors = _DELAY_DOUBT * ca.fabs(probes.delayed)
    corner = probes.delay**2 / (probes.delay + probes.lag + 5) * ca.fabs(rates[LAGGING])
    leads = ca.fabs(estimate.leads) + estimate.deviations.leads
    ahead = ca.fabs(Slopes.by_inlets(slopes.sensed)) @ leads
    shape_errors[LAGGING] = (
        _LAG_DOUBT * ca.fabs(probes.lagged) + _DELAY_DOUBT * corner + _LEAD_DOUBT * ahead[LAGGING]
    )
    lasting_errors = scales * ca.DM([each.lasting_error for each in MEASUREMENTS])
    lasting, times = lasting_errors**2 * activity(estimate), [at.lag, at.delay, at.wall]
    timing = shape_errors**2 + lasting + observation[:, times] ** 2 @ variances[times]
    # A lasting error is the same in many readings, which therefore do not average it out.
    model_variances = shape_errors**2 + lasting * ca.fmax(ACTIVITY_TIME / elapsed, 1)
    # The condenser has slow dynamics of its own, which would pass for a probe's.
    for place in (at.lag, at.delay):
        observation[:, place] *= ca.DM([each.side == "evaporator" for each in measurements(duty)])
    return Prior(variances, observation, model_variances, timing)


def _times_shown(estimate: Estimate) -> tuple[Expr, Expr]:
    """From 0 to 1, how far the recent moves can show that the site's times are shorter, and longer.

    While the inputs only creep, backlash or an error in the model's gain looks like lag. Coarse
    readings must count alike in both directions, or their noise would ratchet the times down.
    """
    moved = ca.sqrt(ca.sumsqr(estimate.moves) + 1e-12)

    def shown(scale: Expr) -> Expr:
        return clip((moved - scale * _CREEP) / (scale * (_CLEAR_MOVE - _CREEP) + 1e-12), 0, 1)

    return shown(ca.fmin(estimate.probes.noise[SUPERHEAT] / COARSE, 1)), shown(1)


def measurement_update(
    estimate: Estimate,
    before: Prior,
    slopes: Slopes,
    innovations: Expr,
    used: Expr,
    elapsed: Expr,
    detuning: Expr,
    settings: Settings,
) -> Estimate:
    """Correct the estimate by the innovations that are `used`. `detuning` slows every correction."""
    probes, at, weight = estimate.probes, DEVIATIONS.at, sample_weight(elapsed, settings)
    variances, observation = ca.SX(before.variances), ca.diag(used) @ before.observation
    innovations = ca.if_else(used, innovations, 0)
    biases = estimate.biases + weight * BIAS_GAIN * (innovations - estimate.biases)

    def variance_from(*places: slice | int) -> Expr:
        """The part of H·P·Hᵀ that these states cause, for each reading."""
        return sum(observation[:, place] ** 2 @ variances[place] for place in places)

    # A bias that neither noise nor any other state can explain reopens its offset's variance.
    from_noise = (_CLEAR_BIAS * BIAS_NOISE * probes.noise) ** 2 + 2 * rounding_noise(probes) ** 2
    from_others = _EXPLAINED**2 * variance_from(at.valve, at.leads)
    unexplained = biases**2 - from_noise - before.timing - from_others
    variances[at.offsets] = ca.fmax(variances[at.offsets], unexplained)

    # R is the sensors' and the model's variance, but never so low that the gain outruns the probes.
    late = probes.late
    times = column(_PROBE_PATIENCE * late if each.lags else probes.delay for each in MEASUREMENTS)
    least_noise = variance_from(at.offsets, at.valve) * detuning * (times + _QUICKEST) / elapsed
    noise = ca.fmax((probes.noise**2 + before.model_variances) / weight, least_noise)

    # P is narrowed for the states that this reading cannot show.
    # An inlet's reading has been delayed once already, so in a change of weather the times mislead.
    shortening, lengthening = _times_shown(estimate)
    variances_now = ca.SX(variances)
    variances_now[[at.lag, at.delay, at.wall]] *= shortening / (
        1 + shortening * weather_activity(estimate)
    )
    variances_now[at.valve] /= 1 + ca.sumsqr(estimate.weather / _STORM)

    # K = P·Hᵀ·(H·P·Hᵀ + R)⁻¹, then P ← P − K·H·P, and the change is K times the innovations.
    cross = observation @ ca.diag(variances_now)
    gain = solve_positive(cross @ observation.T + ca.diag(noise), cross).T
    variances -= ca.sum2(gain * cross.T)
    change = DEVIATIONS.unpack(gain @ innovations)

    # Slow walls hide a valve's opening at first. To believe it more shut for that would flood.
    opened = ca.fmax(estimate.moves[VALVE_AT], 0) / _OPENING
    change = change._replace(valve=ca.fmax(change.valve, change.valve / (1 + opened**2)))
    # It takes a clearer move to lengthen the lag or the delay than to shorten it.
    longer = lengthening / (shortening + 1e-12)
    change = change._replace(
        lag=ca.fmin(change.lag, longer * ca.fabs(change.lag)),
        delay=ca.fmin(change.delay, longer * ca.fabs(change.delay)),
    )
    deviations = DEVIATIONS.unpack(ca.sqrt(ca.fmax(variances, 0)))
    corrected = _corrected(estimate, change, slopes, before, settings)
    return corrected._replace(deviations=deviations, biases=biases)


def _corrected(
    estimate: Estimate, change: Deviations, slopes: Slopes, before: Prior, settings: Settings
) -> Estimate:
    """The model moves with its steady state, as if its figures had always been the new ones.

    Otherwise a slow plant would lag, and the estimate would overshoot.
    """
    probes, factors = estimate.probes, ca.SX(estimate.log_factors)
    factors[VALVE_FACTOR] += change.valve
    factors = within_range(factors)
    shift = slopes.state @ column([factors - estimate.log_factors, change.leads])
    shift *= _LARGEST_SHIFT / ca.fmax(ca.norm_inf(shift), _LARGEST_SHIFT)

    lag, delay = (
        clip(time + clip(step, -longest, longest), belief.low, belief.high)
        for time, step, longest, belief in zip(
            (probes.lag, probes.delay),
            (change.lag, change.delay),
            _LONGEST_TIME_STEPS,
            (settings.lag, settings.delay),
            strict=True,
        )
    )
    retimed = before.observation[:, [DEVIATIONS.at.lag, DEVIATIONS.at.delay]] @ column(
        [lag - probes.lag, delay - probes.delay]
    )
    unseen = Slopes.by_inlets(slopes.sensed) @ change.leads
    return estimate._replace(
        state=estimate.state + shift,
        log_factors=factors,
        offsets=estimate.offsets + change.offsets,
        leads=estimate.leads + change.leads,
        wall=estimate.wall + clip(change.wall, -_LONGEST_WALL_STEP, _LONGEST_WALL_STEP),
        probes=probes._replace(
            lag=lag,
            delay=delay,
            delayed=probes.delayed * (delay + 1) / (probes.delay + 1),
            lagged=probes.lagged + (retimed - unseen)[LAGGING],
        ),
    )
