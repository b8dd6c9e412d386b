"""The estimator's equations: what one reading does to the offsets and to the factors."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..kernel import Definition, kernel
from ..models.balances import static_residuals
from ..models.circuit import AT, INDEX, STATE_SIZE, Circuit, Given, Layout, new_state
from ..symbolic import Array, Expr, clip, column, solve_scaled
from .request import MEASURED, TRACKED
from .watched import watched

_QUIET_TIME = 80.0  # s, the time constant of an offset's filter while its misses look like noise
_ALERT_TIME = 15.0  # s, and while they keep to one side
_DRIFT_TIME = 25.0  # s over which that is judged
_NOISE_DRIFT = 0.6  # sensor errors: the mean miss that noise gives
_CLEAR_DRIFT = 1.6  # and one that it does not
_FACTOR_TIME = 60.0  # s
_SPIKE = 8.0  # sensor errors
_PRESSURE_ERROR = 0.005  # of the reading
_TEMPERATURE_ERRORS = (0.05, 0.5, 0.2)  # K: outlet, superheat, subcooling
_SATURATED = 0.15  # K. Superheat or subcooling that reads less may be none at all.
_LARGEST_CHANGE = 0.05  # of any unknown, in one update of the factors
_PAST_CORNER = 5e-4
_COUNT = len(MEASURED)


class Uncertain(NamedTuple):
    """Figures of the plant that may all be off by one factor."""

    figures: tuple[str, ...]
    spread: float
    """The factor's usual logarithm."""
    largest: float


def _conductances(side: str) -> tuple[str, ...]:
    return tuple(f"{side}.ua_{zone}_w_k" for zone in ("two_phase", "vapour", "liquid"))


UNCERTAIN = (
    Uncertain(("charge_kg",), 1.0, 4.0),  # so wide that the measurements alone decide it
    Uncertain(_conductances("evaporator"), 0.15, 3.0),
    Uncertain(_conductances("condenser"), 0.15, 3.0),
    Uncertain(("valve.open_area_m2",), 0.05, 2.0),
    Uncertain(("compressor.swept_volume_m3", "compressor.clearance_volume_m3"), 0.05, 2.0),
)
_MEMBERSHIP = np.array([[name in each.figures for each in UNCERTAIN] for name in AT], dtype=float)


def with_factors(given: Array, log_factors: Array) -> Array:
    scaled: Array = given * np.exp(_MEMBERSHIP.dot(log_factors))
    return scaled


def _readings(name: str) -> Expr:
    return ca.SX.sym(name, _COUNT)


def _errors(readings: Expr) -> Expr:
    return column([_PRESSURE_ERROR * readings[:2], *_TEMPERATURE_ERRORS])


def _present(measured: Expr) -> Expr:
    return ca.fabs(measured) < ca.inf


def _telling(measured: Expr, modelled: Expr) -> Expr:
    """Which readings say anything. One near zero says nothing more of an outlet that is two-phase."""
    saturated = (measured < _SATURATED) * (modelled <= 0)
    saturated[: len(TRACKED)] = 0
    return _present(measured) * (1 - saturated)


@kernel
def surprises() -> Definition:
    """(measured, foreseen) → which readings are so far from those foreseen that they may be spikes."""
    measured, foreseen = _readings("measured"), _readings("foreseen")
    far = ca.fabs(measured - foreseen) > _SPIKE * _errors(foreseen)
    return [measured, foreseen], [far * _telling(measured, foreseen)]


@kernel
def filtered() -> Definition:
    """(offsets, drifts, measured, modelled, elapsed) → offsets and drifts. NaN keeps an offset."""
    offsets, drifts, measured, modelled = map(_readings, ("offset", "drift", "measured", "model"))
    elapsed, present = ca.SX.sym("elapsed"), _present(measured)
    wanted = ca.if_else(_telling(measured, modelled), measured - modelled, 0)
    misses = ca.if_else(present, wanted - offsets, 0)
    scaled = ca.if_else(present, misses / _errors(measured), 0)
    drifted = drifts + _gain(elapsed, _DRIFT_TIME) * (scaled - drifts)
    alert = clip((ca.fabs(drifted) - _NOISE_DRIFT) / (_CLEAR_DRIFT - _NOISE_DRIFT), 0, 1)
    quiet = _gain(elapsed, _QUIET_TIME)
    gains = quiet + alert * (_gain(elapsed, _ALERT_TIME) - quiet)
    return [offsets, drifts, measured, modelled, elapsed], [offsets + gains * misses, drifted]


def _gain(elapsed: Expr, time_constant: float) -> Expr:
    return -ca.expm1(-elapsed / time_constant)


@kernel
def refitted(layout: Layout) -> Definition:
    """(state, given, log factors, offsets, measured, elapsed) → state, log factors, what is telling.

    It is a damped Gauss-Newton step on the factors. The state moves with its steady state, as if the
    factors had always been so. Otherwise a slow plant would lag, and the factors would overshoot.
    """
    given, state, factors = Given.new(layout), new_state(), ca.SX.sym("factor", len(UNCERTAIN))
    offsets, measured, elapsed = _readings("offset"), _readings("measured"), ca.SX.sym("elapsed")
    circuit = Circuit(given, state)
    modelled = watched(circuit)[:_COUNT]
    rows, telling = column([static_residuals(circuit), modelled]), _telling(measured, modelled)
    by_state = ca.jacobian(rows, state.vector)
    seeds = ca.diag(given.vector) @ ca.sparsify(ca.DM(_MEMBERSHIP))
    by_factor = ca.jtimes(rows, given.vector, seeds)
    shift, _ = solve_scaled(by_state[:STATE_SIZE, :], -by_factor[:STATE_SIZE, :])
    slopes = by_state[STATE_SIZE:, :] @ shift + by_factor[STATE_SIZE:, :]

    weighted = slopes.T @ ca.diag(ca.if_else(telling, _errors(measured) ** -2, 0))
    prior = ca.diag(ca.DM([each.spread**-2 for each in UNCERTAIN]))
    diagonal, upper, order = ca.ldl(ca.tril2symm(ca.tril(weighted @ slopes + prior)), False)
    change = ca.ldl_solve(weighted @ offsets - prior @ factors, diagonal, upper, order)
    change *= _gain(elapsed, _FACTOR_TIME)
    change *= _LARGEST_CHANGE / ca.fmax(
        ca.norm_inf(column([change, shift @ change])), _LARGEST_CHANGE
    )

    receiver = given.si("receiver.volume_m3") / given.si("condenser.volume_m3")
    for corner in (0, receiver):  # the slopes hold only up to the next of the condenser's corners
        gap, travel = state.condenser.outlet - corner, (shift @ change)[INDEX.condenser.outlet]
        part = ca.fmin(1, (ca.fabs(gap) + _PAST_CORNER) / ca.fabs(travel))
        change *= ca.if_else(gap * (gap + travel) < 0, part, 1)
    largest = ca.log(ca.DM([each.largest for each in UNCERTAIN]))
    moved = clip(factors + change, -largest, largest)
    inputs = [state.vector, given.vector, factors, offsets, measured, elapsed]
    return inputs, [state.vector + shift @ (moved - factors), moved, telling]
