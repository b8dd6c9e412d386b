"""The estimator's model of the sensors' delay and lag.

A probe's lag acts on a temperature, but superheat also has a pressure in it, and an inlet's own probe
lags alike. So what lags here is each probe's temperature over its side's inlet, and the readings are
put together from that, the inlet's reading and the delayed pressure.
"""

from typing import NamedTuple

import casadi as ca

from ...components.exchanger import WALL_SCALE
from ...models.variables import PARAMETER_AT, SIDES, STATE_AT
from ...numerics.kernel import kernel
from ...numerics.symbolic import Expr, column
from ...plants.duty import Duty
from ..measurements import LAGGING, MEASURED, measurements
from ..monitored_outputs import MONITORED
from .estimate import Probes


class ModelPoint(NamedTuple):
    """The model at one moment."""

    state: Expr
    parameters: Expr
    outputs: Expr
    """MONITORED."""


class Followed(NamedTuple):
    probes: Probes
    warming: Expr
    """As in `Estimate`."""
    rates: Expr
    """Of each predicted reading."""


def sensed(duty: Duty, outputs: Expr, parameters: Expr, offsets: Expr) -> Expr:
    """What is delayed and lags in each measurement. No probe sees superheat or subcooling below 0."""
    values = []
    for index, each in enumerate(measurements(duty)):
        value = outputs[index]
        if each.kind == "from saturation":
            approach = outputs[MONITORED.index(f"{each.side}_approach_k")]
            value = ca.fmax(value + offsets[index], 0) - approach
        elif each.kind == "outlet":
            value = value - parameters[PARAMETER_AT[f"{each.side}_secondary_in_c"]]
        values.append(value)
    return column(values)


def _wall_temperature(duty: Duty, point: ModelPoint) -> Expr:
    """On the useful side."""
    approach = point.outputs[MONITORED.index(f"{duty.side}_approach_k")]
    dew = point.parameters[PARAMETER_AT[duty.inlet]] - duty.sign * approach
    return dew + WALL_SCALE * point.state[getattr(STATE_AT, duty.side).wall]


@kernel
def follow(
    duty: Duty,
    /,
    probes: Probes,
    warming: Expr,
    offsets: Expr,
    before: ModelPoint,
    after: ModelPoint,
    step: Expr,
) -> Followed:
    """The probes, once the model has gone from one point to another in this step.

    The delay counts as a second lag, since `state` has no room for past values.
    """
    earlier, later = (
        sensed(duty, each.outputs, each.parameters, offsets) for each in (before, after)
    )
    change = later - earlier
    rates = (change - probes.delayed) / (probes.delay + step)
    delayed = -probes.delay * rates
    rates[LAGGING] = ((change + delayed)[LAGGING] - probes.lagged) / (probes.lag + step)
    lagged = delayed[LAGGING] - probes.lag * rates[LAGGING]

    warmed = _wall_temperature(duty, after) - _wall_temperature(duty, before)
    warming = (warmed + probes.lateness * warming) / (probes.lateness + step)
    return Followed(probes._replace(delayed=delayed, lagged=lagged), warming, rates)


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
            sign = 1 if each.side == "evaporator" else -1  # subcooling falls as its probe warms
            found[index] -= sign * (unread[side] + dew_slopes[side] * pressure)
    return found
