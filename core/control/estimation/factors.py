"""The figures of a plant that the estimator corrects, and the fit that corrects them.

Slowly, the offsets are traded for *factors* on the charge and on four groups of figures, towards the
least of

    Σ (offset / sensor error)² + Σ (ln factor / its usual spread)².

So the factors forget their past, and cannot wind up over months.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.variables import PARAMETER_AT, STATE_AT
from ...numerics.symbolic import Expr, clip, column, solve_positive

_LARGEST_CHANGE = 0.05  # of any unknown, in one update of the factors
_PAST_CORNER = 5e-4
# The charge's spread with no subcooling reading. Any error that lowers the condensing pressure could then
# pass for a lost charge. The model's valve would get flash gas and seem weak, so the real one would hunt.
_UNSEEN_CHARGE_SPREAD = 0.25


class Uncertain(NamedTuple):
    """Figures of the plant that may all be off by one factor."""

    name: str
    figures: tuple[str, ...]
    spread: float
    """The factor's usual logarithm."""
    largest: float
    tested: float = 1.0
    """The part of its largest error that the robustness study gives it."""


def _conductances(side: str) -> tuple[str, ...]:
    return tuple(f"{side}.ua_{zone}_w_k" for zone in ("two_phase", "vapour", "liquid"))


_VOLUMES = ("compressor.swept_volume_m3", "compressor.clearance_volume_m3")
_CHARGE = Uncertain("charge", ("charge_kg",), 1.0, 4.0)  # so wide that the readings alone decide it
_VALVE = Uncertain("valve_area", ("valve.open_area_m2",), 0.05, 2.0, 1 / 3)
UNCERTAIN = (
    _CHARGE,
    Uncertain("evaporator_conductance", _conductances("evaporator"), 0.15, 3.0),
    Uncertain("condenser_conductance", _conductances("condenser"), 0.15, 3.0),
    _VALVE,
    Uncertain("swept_volume", _VOLUMES, 0.05, 2.0, 1 / 3),
)
CHARGE_FACTOR, VALVE_FACTOR = UNCERTAIN.index(_CHARGE), UNCERTAIN.index(_VALVE)
MEMBERSHIP = ca.sparsify(
    ca.DM([[name in each.figures for each in UNCERTAIN] for name in PARAMETER_AT])
)
"""[PARAMETERS, factor]"""


def within_range(log_factors: Expr) -> Expr:
    largest = ca.DM(np.log([each.largest for each in UNCERTAIN]))
    return clip(log_factors, -largest, largest)


def prior_spreads(subcooling_is_read: Expr) -> Expr:
    unseen = ca.if_else(subcooling_is_read, _CHARGE.spread, _UNSEEN_CHARGE_SPREAD)
    return column(unseen if each is _CHARGE else each.spread for each in UNCERTAIN)


def refit(
    log_factors: Expr,
    spreads: Expr,
    offsets: Expr,
    weights: Expr,
    slopes: Expr,
    shift: Expr,
    state: Expr,
    parameters: Expr,
    part: Expr,
    damping: float,
) -> Expr:
    """The change in the factors: a `part` of a Gauss-Newton step, if `damping` is 1.

    `slopes` and `shift` are those of the steady measurements and state by the factors, and `weights`
    are 1 / sensor error².
    """
    weighted = slopes.T @ ca.diag(weights)
    prior = ca.diag(spreads**-2)
    change = part * solve_positive(
        weighted @ slopes + damping * prior, weighted @ offsets - prior @ log_factors
    )
    change *= _LARGEST_CHANGE / ca.fmax(
        ca.norm_inf(column([change, shift @ change])), _LARGEST_CHANGE
    )

    receiver = (
        parameters[PARAMETER_AT["receiver.volume_m3"]]
        / parameters[PARAMETER_AT["condenser.volume_m3"]]
    )
    outlet = STATE_AT.condenser.outlet
    for corner in (0, receiver):  # the slopes hold only up to the next of the condenser's corners
        gap, travel = state[outlet] - corner, (shift @ change)[outlet]
        reach = ca.fmin(1, (ca.fabs(gap) + _PAST_CORNER) / ca.fabs(travel))
        change *= ca.if_else(gap * (gap + travel) < 0, reach, 1)
    return within_range(log_factors + change) - log_factors
