"""The compressor: a piston machine with clearance, a fixed loss and a shell that loses heat."""

from typing import NamedTuple

import casadi as ca

from ..fluids.refrigerant import Isobar, Point
from ..numerics.symbolic import Expr, at_least, at_most, positive, switch
from ..plants.sections import Compressor

START_SPEED = 1.0  # Hz. The fixed power and the shell's loss fade in up to this speed.
_NO_FLOW = 1e-12  # kg/s. Keeps heat per unit mass defined when nothing flows.
_ENTHALPY_CORNER = 50.0  # J/kg


class Compression(NamedTuple):
    flow: Expr
    power: Expr
    discharge_enthalpy: Expr
    discharge_room: Expr
    """How far the discharge is below the hottest vapour that has properties. Negative if capped."""


def running(speed: Expr) -> Expr:
    """0 at rest and 1 at any working speed."""
    return switch(speed / START_SPEED)


def displacement(compressor: Compressor, low: Isobar, high: Isobar) -> Expr:
    """Volume drawn in one turn: S_t − c · ((P_c / P_e)^(c_v / c_p) − 1), and never below zero."""
    expansion = positive((high.pressure / low.pressure) ** low.dew_cv_over_cp - 1)
    lost = compressor.clearance_volume_m3 * expansion / compressor.swept_volume_m3
    return compressor.swept_volume_m3 * positive(1 - lost)


def compress(
    compressor: Compressor,
    speed: Expr,
    low: Isobar,
    suction: Point,
    high: Isobar,
    ambient: Expr,
    blow_through: Expr,
) -> Compression:
    """m = N·V·ρ;  W = a + f·N + b·m·(h_is − h);  h_out = h + (W − UA·(T_is − T_ambient)) / m.

    As the flow dies the last has no bound, so it is held between saturated liquid and the top of
    the property fits. The shell then loses whatever the refrigerant does not carry away.
    `blow_through` is flow that the pressures alone push through the machine.
    """
    flow = speed * displacement(compressor, low, high) * low.density(suction) + blow_through
    enthalpy = low.enthalpy(suction)
    isentropic = high.enthalpy_at_entropy(low.entropy(suction))
    work = positive(isentropic - enthalpy, _ENTHALPY_CORNER)
    on = running(speed)
    losses = compressor.fixed_power_w + compressor.friction_per_turn_j * speed
    power = on * (losses + compressor.isentropic_power_factor * flow * work)

    isentropic_temperature = high.dew_temperature + (isentropic - high.dew_enthalpy) / high.dew_cp
    loss = on * compressor.heat_loss_w_k * (isentropic_temperature - ambient)
    free = enthalpy + (power - loss) / (flow + _NO_FLOW)
    hottest = high.dew_enthalpy + 0.95 * high.domain.max_excess
    coldest = ca.fmin(high.bubble_enthalpy, enthalpy) - 2 * _ENTHALPY_CORNER
    near = ca.fmin(ca.fmax(free, coldest - 1e3), hottest + 1e3)  # or the rounding loses digits
    held = at_least(at_most(near, hottest, _ENTHALPY_CORNER), coldest, _ENTHALPY_CORNER)
    return Compression(flow, power, held, hottest - free)
