"""A plant that predicts energy, from a power meter, a heat meter and two temperatures.

Each hour is a row at which the plant runs under its own controls, so its speed and its stops follow from
its heat. The fit then meets each hour's power. Its standby, its start loss and its lowest speed are
among the unknowns. The meters count any defrosts, so the fitted losses do too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..logs.averaging import spread_over
from ..logs.hours import Hours, hours_of, meters_fans, shows_energy
from ..logs.log import Log
from ..logs.screening import runs_of
from ..numerics.serial import variance_inflation
from ..numerics.steps import likeliest_step
from ..numerics.symbolic import Array, Places
from ..plants.duty import HEATING
from ..plants.load import STANDBY
from ..plants.plant import Plant, duty_of, has_fixed_speed
from ..plants.sections import Calibration, Cycling
from ..signals import significant
from ..tables.times import DAY
from .fit import Estimate
from .nameplate import RATED_APPROACH
from .own_controls import OwnControls, Performance
from .posterior import (
    Posterior,
    estimates_of,
    most_probable,
    slopes_of,
    with_limits_around,
    with_uncertainty,
)
from .priors import (
    FANS,
    PRIORS,
    SLOWEST,
    START_LOSS,
    Belief,
    independent,
    part_load_losses,
    stored_belief,
    values_of,
    with_receiver,
)

FEWEST_HOURS = 8  # with heat
_MOST_HOURS = 360  # that are fitted, spread over the log
_FEWEST_BLOCKS = 4  # that are held out in turn. Each is a day, if the log has so many.
_FIRST_ERROR = 0.15  # of the mean power, in an hour with the mean heat, until a fit shows it
_LEAST_ERROR = 0.02  # likewise, however well it fits
_IDLE_WEIGHT = 0.02  # of the mean heat: an idle hour's error is as that of one with so much
_ROBUST = 2.0  # errors, past which a residual counts for less than its square
_NO_CYCLE = 10.0  # errors, for an hour with none
_HEAT_ERROR = 0.3  # of an hour's, by which the plant may fall short: an unmarked heater may give it
_ON_SITE = 0.3  # of each prior's spread, by which an installed plant differs from its earlier fit
_LEAST_MODEL_ERROR = 0.02
"""Of the power: what a fit with every sensor leaves on a laboratory's tests."""
_CLEAR_DRIFT = 4.0  # standard errors, which the best of many dates seldom reaches by chance
_LEAST_DRIFT = 0.05  # of the power
_FEWEST_STARTS = 10  # that a log needs, to show what they cost


class Drift(NamedTuple):
    """The likeliest lasting change in the power that a plant takes for the same work."""

    time: float
    part: float
    """Of the power. It is positive for more."""
    standard_errors: float

    @property
    def matters(self) -> bool:
        return self.standard_errors > _CLEAR_DRIFT and abs(self.part) > _LEAST_DRIFT


class MeterFit(NamedTuple):
    plant: Plant
    hours: Hours
    """Those that were fitted."""
    estimates: dict[str, Estimate]
    times: Array
    measured: Array
    held_out: Array
    """Each block of hours' middle, and its mean power: as metered, and by a fit without that block."""
    drift: Drift

    @property
    def error(self) -> float:
        """CV(RMSE) of the held-out blocks."""
        return float(np.sqrt(np.mean((self.held_out - self.measured) ** 2)) / self.measured.mean())


class _HourlyErrors(NamedTuple):
    """An hour's error grows as the root of its heat, as it is the sum of its minutes'."""

    hours: Hours
    scale: float

    def of_power(self, found: Performance) -> Array:
        residuals = (found.mean_power - self.hours.power) / self.sizes
        return np.asarray(np.nan_to_num(residuals, nan=_NO_CYCLE))

    @property
    def sizes(self) -> Array:
        hours = self.hours
        work = hours.heat / hours.heat.mean() + _IDLE_WEIGHT
        return np.asarray(
            self.scale
            * hours.power.mean()
            * np.sqrt(work * hours.durations.max() / hours.durations)
        )

    def weighted(self, found: Performance, inflation: float) -> Array:
        """With a pseudo-Huber loss, and then with how far the plant falls short of each heat."""
        shortfall = np.nan_to_num(1 - found.heat / np.fmax(self.hours.heat, 1e-9))
        shortfall = np.where(self.hours.heat > 0, shortfall, 0.0)
        plain = np.append(self.of_power(found), shortfall / _HEAT_ERROR)
        return np.asarray(plain * np.sqrt(2 / (np.hypot(1, plain / _ROBUST) + 1) / inflation))


def fit_meters(start: Plant, log: Log, hours: Hours) -> MeterFit:
    """Raises `NoSolutionError` if the model has no cycle for most of the hours."""
    installed = as_metered(_as_installed(start, log), log)
    fit = _fit_hours(_belief(installed, hours), hours)
    if meters_fans(log):
        return fit
    return fit._replace(plant=fit.plant.changed({name: values_of(start)[name] for name in FANS}))


def as_metered(plant: Plant, log: Log) -> Plant:
    """Without its fans and pumps, if no meter counts those."""
    return plant if meters_fans(log) else plant.changed(dict.fromkeys(FANS, 0.0))


def cycling_estimates(plant: Plant, log: Log) -> dict[str, Estimate]:
    """The standby and the start loss of a plant that is otherwise fitted, where its log shows them."""
    shows_starts = log.timed and len(runs_of(log.running)) >= _FEWEST_STARTS
    if not (plant.cycling and shows_starts and shows_energy(log, plant)) or log.defrosts:
        return {}
    hours = hours_of(log, plant)
    if np.count_nonzero(hours.heat > 0) < FEWEST_HOURS:
        return {}
    belief = _belief(
        as_metered(replace(plant, calibration=Calibration()), log), hours, (STANDBY, START_LOSS)
    )
    try:
        estimates = _fit_hours(belief, hours).estimates
    except NoSolutionError:
        return {}
    return {name: each for name, each in estimates.items() if each.determined}


def _fit_hours(belief: Belief, hours: Hours) -> MeterFit:
    hours = hours.only(spread_over(len(hours.times), _MOST_HOURS))
    first = belief.plant(np.zeros(len(belief.priors)))
    has_cycle = ~np.isnan(OwnControls(first, hours.rows(first))(first).mean_power)
    if np.count_nonzero(has_cycle & (hours.heat > 0)) < np.count_nonzero(hours.heat > 0) / 2:
        raise NoSolutionError(
            "the model finds no cycle for most hours. Check which side each temperature is on"
        )
    hours = hours.only(has_cycle)
    perform, errors = OwnControls(first, hours.rows(first)), _HourlyErrors(hours, _FIRST_ERROR)
    rough = most_probable(belief, perform, lambda found: errors.weighted(found, inflation=1))
    residuals = errors.of_power(perform(belief.plant(rough.scores)))
    scatter = float(np.sqrt(np.mean(np.minimum(residuals**2, _NO_CYCLE))))
    errors = errors._replace(scale=max(_FIRST_ERROR * scatter, _LEAST_ERROR))
    inflation = variance_inflation(residuals)

    def weighted(found: Performance) -> Array:
        return errors.weighted(found, inflation)

    posterior = most_probable(belief, perform, weighted, rough.scores)
    found = perform(belief.plant(posterior.scores))
    power = np.where(np.isnan(found.mean_power), hours.power, found.mean_power)
    count = len(hours.times)
    linear = _Linearised(
        residuals=weighted(found).reshape(2, count).T,
        slopes=slopes_of(weighted, belief, posterior.scores, perform)
        .reshape(2, count, -1)
        .swapaxes(0, 1),
        power=power,
        power_slopes=slopes_of(
            lambda each: np.nan_to_num(each.mean_power), belief, posterior.scores, perform
        ),
    )
    blocks = _blocks(hours)
    held_out = _held_out(linear, posterior, blocks)
    durations = np.bincount(blocks, hours.durations)
    fit = MeterFit(
        plant=with_limits_around(belief.plant(posterior.scores, digits=4), found),
        hours=hours,
        estimates=estimates_of(posterior),
        times=np.bincount(blocks, hours.times * hours.durations) / durations,
        measured=np.bincount(blocks, hours.power * hours.durations) / durations,
        held_out=np.bincount(blocks, held_out * hours.durations) / durations,
        drift=_drift(linear, posterior, hours, power / errors.sizes / np.sqrt(inflation)),
    )
    model_error = max(fit.error, _LEAST_MODEL_ERROR)
    return fit._replace(plant=with_uncertainty(fit.plant, posterior, model_error))


class _Linearised(NamedTuple):
    """The fit about its solution. Each first axis is for the hours, and each last for the scores."""

    residuals: Array
    slopes: Array
    power: Array
    power_slopes: Array


def _blocks(hours: Hours) -> Places:
    """The number of each hour's block."""
    length = min(DAY, float(np.ptp(hours.times) + hours.durations[-1]) / _FEWEST_BLOCKS)
    return np.unique(hours.times // length, return_inverse=True)[1]


def _held_out(linear: _Linearised, posterior: Posterior, blocks: Places) -> Array:
    """Each hour's power, after one step of Gauss and Newton's method without its block."""
    count, power = len(posterior.scores), linear.power.copy()
    for block in np.unique(blocks):
        kept = blocks != block
        slopes = linear.slopes[kept].reshape(-1, count)
        gradient = slopes.T @ linear.residuals[kept].ravel() + posterior.scores
        step = -np.linalg.solve(slopes.T @ slopes + np.eye(count), gradient)
        power[~kept] += linear.power_slopes[~kept] @ step
    return power


def _drift(linear: _Linearised, posterior: Posterior, hours: Hours, by_part: Array) -> Drift:
    """`by_part` is the slope of each hour's residual, were its power to grow in proportion."""
    direction = np.column_stack([by_part, np.zeros_like(by_part)])
    margin = max(len(hours.times) // 8, 1)
    step = likeliest_step(linear.residuals, linear.slopes, posterior.scores, direction, margin)
    left = step.residuals[:, 0]
    variance = np.mean(left**2) * variance_inflation(left)
    return Drift(float(hours.times[step.place]), step.size, float(np.sqrt(step.gain / variance)))


def _as_installed(plant: Plant, log: Log) -> Plant:
    """With the log's usual flow, leave to stop, and no frost or charge, which the meters cannot show."""
    duty = duty_of(plant)
    plant = replace(plant, frost=None, cycling=plant.cycling or Cycling())
    flows = log.columns.get(duty.flow, np.zeros(len(log.times)))[log.running]
    if (flows > 0).any():
        usual = significant(float(np.median(flows[flows > 0])), 3)
        plant = plant.changed({f"conditions.{duty.flow}": usual})
    if not (plant.receiver.volume_m3 or plant.calibration.charge_determined):
        plant = with_receiver(plant, getattr(plant.conditions, HEATING.inlet) + RATED_APPROACH)
    return plant


def _belief(plant: Plant, hours: Hours, only: tuple[str, ...] = ()) -> Belief:
    """That of an earlier fit, if the file has one. With `only`, all other parameters are known.

    Any other file's parameters may be as far off as a nameplate's rules of thumb are from the priors'
    medians. A loss that it lacks starts at that median.
    """
    if stored := stored_belief(plant):
        on_site = np.diag([(_ON_SITE * each.spread) ** 2 for each in stored.priors])
        root = np.linalg.cholesky(stored.root @ stored.root.T + on_site)
        return stored._replace(root=np.asarray(root, dtype=float))
    values, rated = values_of(plant), float(np.percentile(hours.heat, 99))
    losses = part_load_losses(plant, rated)
    missing = {name: losses[name] for name in only or losses if not values[name]}
    priors = []
    for prior in PRIORS:
        is_known = (only and prior.name not in only) or (
            prior.name == SLOWEST and has_fixed_speed(plant)
        )
        if prior.name in missing:
            priors.append(prior)
        elif not is_known and any(values[name] for name in prior.parameters):
            spread = math.hypot(prior.spread, math.log(prior.median))
            priors.append(prior._replace(median=1.0, spread=spread))
    return independent(plant.changed(missing), tuple(priors))
