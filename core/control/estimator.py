"""Infer the plant's state, its charge and the model's errors from the measurements alone.

The reduced model runs beside the plant on the applied inputs. What it misses, filtered, is each
output's *offset*: PNMPC's offset-free correction. Slowly, offsets are traded for *factors* on the
charge and on four groups of figures, towards the least of

    Σ (offset / sensor error)² + Σ (ln factor / its usual spread)².

So the estimate forgets its past, and has no covariance to store or to wind up over months.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..models.circuit import AT, INDEX
from ..models.dynamics import Dynamics
from ..models.march import Status
from ..signals import to_si
from ..symbolic import Array, Flags
from .linear import UNCERTAIN, WATCHED, steady_slopes, watch, with_factors
from .request import MEASURED, SUPERHEAT, TRACKED

_QUIET_TIME = 80.0  # s, the time constant of an offset's filter while its misses look like noise
_ALERT_TIME = 15.0  # s, and while they keep to one side
_DRIFT_TIME = 25.0  # s over which that is judged
_NOISE_DRIFT, _CLEAR_DRIFT = (
    0.6,
    1.6,
)  # in sensor errors: the mean miss that noise gives, and no noise
_FACTOR_TIME = 60.0  # s
_SUPERHEAT_NOISE = 0.2  # K
_REST_TIME = 300.0  # s
_SPIKE = 8.0  # sensor errors
_PRESSURE_ERROR = 0.005  # of the reading
_TEMPERATURE_ERRORS = (0.05, 0.5, 0.2)  # K: outlet, superheat, subcooling
_SATURATED = 0.15  # K. Superheat or subcooling that reads less may be none at all.
_LARGEST_CHANGE = 0.05  # of any unknown, in one update of the factors
_LARGEST_FACTOR = np.log([4.0, 3.0, 3.0, 2.0, 2.0])
_START_UPDATES = 25
_STEP_TOLERANCE = 1e-3  # of the model's run beside the plant: far under what a sensor resolves
_TICKS = 3000  # the most work that one run of the model may take
_SPREADS = np.array([each.spread for each in UNCERTAIN])
_OUTLET = INDEX.condenser.outlet
_PAST_CORNER = 5e-4
_COUNT = len(MEASURED)


class Estimate(NamedTuple):
    state: Array
    log_factors: Array
    offsets: Array
    drifts: Array
    """The recent mean of what each offset missed, in sensor errors."""
    rest: Array
    """One number: for how many more seconds the factors are left alone."""

    def given(self, nominal: Array) -> Array:
        return with_factors(nominal, self.log_factors)

    def charge(self, nominal: Array) -> float:
        return float(self.given(nominal)[AT["charge_kg"]])

    @property
    def watched_offsets(self) -> Array:
        return np.concatenate([self.offsets, np.zeros(len(WATCHED) - _COUNT)])


def steady(model: Dynamics, nominal: Array, log_factors: Array | None = None) -> Estimate:
    """The steady state of these inputs, with no measurement taken in yet."""
    factors = np.zeros(len(UNCERTAIN)) if log_factors is None else log_factors
    return Estimate(
        model.settle(with_factors(nominal, factors), 3 * _TICKS),
        factors,
        np.zeros(_COUNT),
        np.zeros(_COUNT),
        np.zeros(1),
    )


def resume(model: Dynamics, earlier: Estimate, nominal: Array, measured: Array) -> Estimate:
    """After a stop the factors still hold, and must not be blamed for the way back to steady running."""
    estimate = steady(model, nominal, earlier.log_factors)._replace(rest=np.array([_REST_TIME]))
    if not np.isnan(high := measured[MEASURED.index("condenser_pressure_bara")]):
        state, given = estimate.state.copy(), estimate.given(nominal)
        state[INDEX.condenser.log_pressure] = np.log(to_si("_bara", high))
        end = model.advance(state, given, 0.0, old=given, ticks=_TICKS)
        if end.status == Status.DONE:
            return estimate._replace(state=end.state)
    return estimate


def fit(model: Dynamics, estimate: Estimate, nominal: Array, measured: Array) -> Estimate:
    """With no past, take the plant to be steady, and fit the factors to this one reading."""
    for _ in range(_START_UPDATES):
        earlier = estimate.log_factors
        estimate = _refit(model, _matched(model, estimate, nominal, measured), nominal, measured, 1)
        if np.abs(estimate.log_factors - earlier).max() < 1e-4:
            break
    return _matched(model, estimate, nominal, measured)


def carry(model: Dynamics, estimate: Estimate, nominal: Array, elapsed: float) -> Estimate:
    """Run the model for `elapsed` seconds under the applied inputs."""
    given = estimate.given(nominal)
    limits = {"step": max(elapsed, 1e-3), "tolerance": _STEP_TOLERANCE, "ticks": _TICKS}
    end = model.advance(estimate.state, given, elapsed, old=given, **limits)
    if end.status != Status.DONE:
        raise NoSolutionError(model.explain(end, given))
    return estimate._replace(state=end.state)


def expected(model: Dynamics, estimate: Estimate, nominal: Array) -> Array:
    """What the sensors should read. Superheat and subcooling go below zero."""
    return _outputs(model, estimate, nominal) + estimate.offsets


def surprising(measured: Array, foreseen: Array) -> Flags:
    """Which readings are so far from those foreseen that they may be spikes."""
    far = np.abs(measured - foreseen) > _SPIKE * _errors(foreseen)
    return far & _telling(measured, foreseen)


def correct(
    model: Dynamics, estimate: Estimate, nominal: Array, measured: Array, elapsed: float
) -> Estimate:
    """Take in one reading. A sensor that is NaN keeps its offset."""

    def gain(time: Any) -> Any:
        return -np.expm1(-elapsed / time)

    misses = _misses(model, estimate, nominal, measured)
    drifts = estimate.drifts + gain(_DRIFT_TIME) * (
        np.nan_to_num(misses / _errors(measured)) - estimate.drifts
    )
    alert = np.clip((np.abs(drifts) - _NOISE_DRIFT) / (_CLEAR_DRIFT - _NOISE_DRIFT), 0, 1)
    gains = gain(_QUIET_TIME) + alert * (gain(_ALERT_TIME) - gain(_QUIET_TIME))
    estimate = estimate._replace(offsets=estimate.offsets + gains * misses, drifts=drifts)
    if estimate.rest[0] > 0:
        return estimate._replace(rest=np.maximum(estimate.rest - elapsed, 0))
    if np.isnan(measured[: len(TRACKED)]).any():
        return estimate  # with one gone, the factors would slide back to their usual values
    return _refit(model, estimate, nominal, measured, gain(_FACTOR_TIME))


def _outputs(model: Dynamics, estimate: Estimate, nominal: Array) -> Array:
    return watch(model.layout)(estimate.state, estimate.given(nominal))[0][:_COUNT]


def _errors(measured: Array) -> Array:
    return np.concatenate([_PRESSURE_ERROR * measured[:2], _TEMPERATURE_ERRORS])


def _telling(measured: Array, modelled: Array) -> Flags:
    """Which readings say anything. One near zero says nothing more of an outlet that is two-phase."""
    saturated = (measured < _SATURATED) & (modelled <= 0)
    saturated[: len(TRACKED)] = False
    telling: Flags = ~(np.isnan(measured) | saturated)
    return telling


def _misses(model: Dynamics, estimate: Estimate, nominal: Array, measured: Array) -> Array:
    """How far each offset is from what the reading asks of it."""
    modelled = _outputs(model, estimate, nominal)
    wanted = np.where(_telling(measured, modelled), measured - modelled, 0.0)
    return np.nan_to_num(wanted - estimate.offsets + 0 * measured)


def _matched(model: Dynamics, estimate: Estimate, nominal: Array, measured: Array) -> Estimate:
    return estimate._replace(offsets=estimate.offsets + _misses(model, estimate, nominal, measured))


def _refit(
    model: Dynamics, estimate: Estimate, nominal: Array, measured: Array, gain: float
) -> Estimate:
    """A damped Gauss-Newton step on the factors, which leaves the corrected outputs as they were.

    The state moves with its steady state, as if the factors had always been so. Otherwise a slow
    plant would lag the update, and the factors would overshoot.
    """
    by_state, by_factor, out_by_state, out_by_factor = steady_slopes(model.layout)(
        estimate.state, estimate.given(nominal)
    )
    before = _outputs(model, estimate, nominal)
    telling = _telling(measured, before)
    shift = -np.linalg.solve(by_state, by_factor)
    slopes = (out_by_state @ shift + out_by_factor)[:_COUNT][telling]
    weighted = slopes.T / _errors(np.where(telling, measured, before))[telling] ** 2
    change = gain * np.linalg.solve(
        weighted @ slopes + np.diag(_SPREADS**-2),
        weighted @ estimate.offsets[telling] - estimate.log_factors / _SPREADS**2,
    )
    size = np.abs([*change, *(shift @ change)]).max()
    change *= _LARGEST_CHANGE / max(size, _LARGEST_CHANGE)
    outlet, travel = estimate.state[_OUTLET], (shift @ change)[_OUTLET]
    if outlet * (outlet + travel) < 0:  # the slopes hold only up to the subcooling corner
        change *= np.minimum(1, (abs(outlet) + _PAST_CORNER) / abs(travel))
    factors = np.clip(estimate.log_factors + change, -_LARGEST_FACTOR, _LARGEST_FACTOR)

    moved = estimate._replace(log_factors=factors)
    given, shifted = moved.given(nominal), estimate.state + shift @ (factors - estimate.log_factors)
    end = model.advance(shifted, given, 0.0, old=given, ticks=_TICKS)
    if end.status != Status.DONE:
        return estimate  # the offsets go on covering what the factors could not
    moved = moved._replace(state=end.state)
    explained = np.where(telling, _outputs(model, moved, nominal) - before, 0.0)
    return moved._replace(offsets=estimate.offsets - explained)


def cautious_offsets(model: Dynamics, estimate: Estimate, nominal: Array, measured: Array) -> Array:
    """WATCHED's offsets, but a superheat that reads clearly too low is believed at once."""
    offsets = estimate.watched_offsets
    missed = measured[SUPERHEAT] - _outputs(model, estimate, nominal)[SUPERHEAT]
    offsets[SUPERHEAT] = np.fmin(offsets[SUPERHEAT], missed + _SUPERHEAT_NOISE)
    return offsets
