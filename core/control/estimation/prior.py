"""The Kalman filter just before a reading: what it expects to read, and how sure it is of that."""

from typing import NamedTuple

import casadi as ca

from ...numerics.kernel import kernel
from ...numerics.packing import Packing
from ...numerics.symbolic import Expr, column
from ...plants.duty import Duty
from ..measurements import INLETS, LAGGING, MEASURED, MEASUREMENTS, OUTLET, measurements
from . import probes
from .doubt import activity
from .estimate import ACTIVITY_TIME, Estimate, FilterStates
from .factors import VALVE_FACTOR
from .linearisation import Linearisation, Slopes, by_inlets

FILTER_STATES = Packing(
    FilterStates(
        offsets=[0] * len(MEASURED), valve=0, leads=[0] * len(INLETS), lag=0, delay=0, wall=0
    )
)
MEMORY = 60.0
"""Readings over which a quiet signal is averaged."""

_LEAST_DROP = 0.5  # K, as the scale of the outlet's errors

# The process noise, Q.
_OFFSET_WANDER = 5e-7  # per s: the growth of an offset's variance, over that after a full move
_MOVE_NOISE = 0.5  # of a move's square, added to an offset's variance in each activity time
_LARGE_MOVE = 0.03  # of the inputs. Only such moves reopen the doubt in the site's times.
_TIMES_WANDER = 0.05  # of the lag, the delay and the wall's scale, in each step of a large move
_LEAST_LAG = 10.0  # s added to the lag for that, so that one of 0 can grow
_LEAST_DELAY = 5.0  # s, likewise
_WALL_SCALE = 10.0  # s

# How far the modelled shape of a reading's trail may be off, as a part of the trail.
_DELAY_DOUBT = 0.5  # a true delay is far from the lag that stands for it
_LAG_DOUBT = 0.15


class Prior(NamedTuple):
    variances: Expr
    """The diagonal of P, for FILTER_STATES."""
    observation: Expr
    """H: [measurement, state]"""
    model_variances: Expr
    """Of what the model cannot know in each reading, apart from noise."""
    transient_variances: Expr
    """Of a single reading in a transient: from the model, and the doubt in lag, delay and wall."""


class Expectation(NamedTuple):
    prior: Prior
    trails: Expr
    """How far each reading trails the model's present value."""
    readings: Expr
    """What the sensors should read."""
    scales: Expr
    """What each measurement's errors and swings are parts of."""


@kernel
def expect(
    duty: Duty,
    /,
    estimate: Estimate,
    linear: Linearisation,
    rates: Expr,
    inlet: Expr,
    by_heat: Expr,
    transfer_units: Expr,
    elapsed: Expr,
) -> Expectation:
    """`rates` are those of the predicted readings. The `inlet` and the NTU are the useful side's."""
    modelled = linear.outputs[: len(MEASURED)]
    expected = modelled + estimate.offsets
    drop = ca.fmax(duty.sign * (inlet - expected[OUTLET]), _LEAST_DROP)
    scales = column(
        {"pressure": modelled[index], "outlet": drop, "from saturation": 1}[each.kind]
        for index, each in enumerate(MEASUREMENTS)
    )

    variances = FILTER_STATES.column(estimate.deviations) ** 2
    variances += FILTER_STATES.column(_process_noise(estimate, scales, elapsed))
    observation = _observation(estimate, linear.slopes, rates, transfer_units)

    at = FILTER_STATES.at
    times = [at.lag, at.delay, at.wall]
    from_shape = _shape_errors(estimate, linear.slopes, rates) ** 2
    settling = (scales * ca.DM([each.settling_error for each in MEASUREMENTS])) ** 2 * activity(
        estimate
    )
    transient_variances = from_shape + settling + observation[:, times] ** 2 @ variances[times]
    # A settling error is the same in many readings, which therefore do not average it out.
    model_variances = from_shape + settling * ca.fmax(ACTIVITY_TIME / elapsed, 1)

    # The condenser has slow dynamics of its own, which would pass for a probe's.
    for row, each in enumerate(measurements(duty)):
        if each.side == "condenser":
            observation[row, [at.lag, at.delay]] = 0

    # For a demand in watts, the outlet is referred to the inlet's raw reading and not to its filtered
    # one. A wandering inlet then moves both alike, and cancels out of the heat.
    outlet_unread = ca.if_else(by_heat, estimate.leads + estimate.inlets.excess, estimate.leads)
    trails = probes.trails(duty, estimate.probes, linear.dew_slopes, estimate.leads, outlet_unread)
    prior = Prior(variances, observation, model_variances, transient_variances)
    return Expectation(prior, trails, expected + trails, scales)


def _process_noise(estimate: Estimate, scales: Expr, elapsed: Expr) -> FilterStates:
    """What each variance has grown by. That of the valve and the leads is in `time_update`."""
    move_errors = scales * ca.DM([each.move_error for each in MEASUREMENTS])
    # A move's square fades in half the activity time, so no interval holds more of it than that.
    part_of_move = ca.fmin(elapsed / ACTIVITY_TIME, 1 / 2)
    moved = _MOVE_NOISE * activity(estimate) * part_of_move
    of_times = _TIMES_WANDER**2 * ca.fmin(moved / _LARGE_MOVE**2, 1)
    sensors = estimate.probes
    return FilterStates(
        offsets=move_errors**2 * (moved + _OFFSET_WANDER * elapsed) + (sensors.noise / MEMORY) ** 2,
        valve=0,
        leads=ca.DM.zeros(len(INLETS)),
        lag=of_times * (sensors.lag + _LEAST_LAG) ** 2,
        delay=of_times * (sensors.delay + _LEAST_DELAY) ** 2,
        wall=of_times * _WALL_SCALE**2,
    )


def _observation(estimate: Estimate, slopes: Slopes, rates: Expr, transfer_units: Expr) -> Expr:
    """H: the slope of each reading by each of the filter's states."""
    at, observation = FILTER_STATES.at, ca.SX(len(MEASURED), FILTER_STATES.size)
    for row, each in enumerate(MEASUREMENTS):
        observation[row, at.offsets.start + row] = 1
        observation[row, at.delay] = -rates[row]
        if each.lags:
            observation[row, at.valve] = slopes.sensed[row, VALVE_FACTOR]
            observation[row, at.lag] = -rates[row]
        else:
            observation[row, at.valve] = slopes.measured[row, VALVE_FACTOR]
            # A change of inlet that its probe has not yet seen shows only in the pressures.
            observation[row, at.leads] = by_inlets(slopes.measured)[row, :]
    # Heat that warms the wall leaves its fluid that much colder.
    observation[OUTLET, at.wall] = -transfer_units * estimate.warming
    return observation


def _shape_errors(estimate: Estimate, slopes: Slopes, rates: Expr) -> Expr:
    """How far each reading may be from its model while it is on the move."""
    sensors = estimate.probes
    errors = _DELAY_DOUBT * ca.fabs(sensors.delayed)
    # A lag rounds off the corner that a delay makes.
    corner = sensors.delay**2 / (sensors.lateness + _LEAST_DELAY) * ca.fabs(rates[LAGGING])
    leads = ca.fabs(estimate.leads) + estimate.deviations.leads
    from_leads = ca.fabs(by_inlets(slopes.sensed)) @ leads
    errors[LAGGING] = (
        _LAG_DOUBT * ca.fabs(sensors.lagged) + _DELAY_DOUBT * corner + from_leads[LAGGING]
    )
    return errors
