"""The compressor: a positive-displacement machine with leaks, losses and a shell that loses heat."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from ..fluids.refrigerant import Isobar, Point
from ..numerics.symbolic import Expr, at_least, at_most, positive, switch
from ..plants.sections import Compressor
from ..plants.stages import SIZES
from .valve import orifice_flow

START_SPEED = 1.0  # Hz. The fixed power and the shell's loss fade in up to this speed.
_NO_FLOW = 1e-12  # kg/s. Keeps heat per unit mass defined when nothing flows.
_ENTHALPY_CORNER = 50.0  # J/kg
_RATED_LOAD = 1e6  # Pa of mean effective pressure, at which the windings' loss is stated


class Compression(NamedTuple):
    flow: Expr
    power: Expr
    discharge_enthalpy: Expr
    discharge_room: Expr
    """How far the discharge is below the hottest vapour that has properties. Negative if capped."""


def running(speed: Expr) -> Expr:
    """0 at rest and 1 at any working speed."""
    return switch(speed / START_SPEED)


def in_parallel(compressor: Compressor, count: Expr) -> Compressor:
    """The one that does what so many do together."""
    return replace(compressor, **{key: count * getattr(compressor, key) for key in SIZES})


def displacement(compressor: Compressor, low: Isobar, high: Isobar) -> Expr:
    """Volume drawn in one turn: S_t − c · ((P_c / P_e)^(c_v / c_p) − 1), and never below zero."""
    expansion = positive((high.pressure / low.pressure) ** low.dew_cv_over_cp - 1)
    lost = compressor.clearance_volume_m3 * expansion / compressor.swept_volume_m3
    return compressor.swept_volume_m3 * positive(1 - lost)


class Pumping(NamedTuple):
    drawn: Expr
    delivered: Expr
    """What is left of that after the leaks."""


def pumped(
    compressor: Compressor, speed: Expr, low: Isobar, suction: Point, high: Isobar
) -> Pumping:
    """m = N·V·ρ − A_leak·sqrt(2 ρ Δp) − ρ·V_leak, and never below zero."""
    density, lift = low.density(suction), ca.fmax(high.pressure - low.pressure, 0)
    drawn = speed * displacement(compressor, low, high) * density
    leak = (
        orifice_flow(compressor.leakage_area_m2, density, lift) + density * compressor.leakage_m3_s
    )
    return Pumping(drawn, drawn * positive(1 - leak / (drawn + _NO_FLOW)))


def mismatch_work(compressor: Compressor, low: Isobar, suction: Point, high: Isobar) -> Expr:
    """What each kg takes beyond its isentropic work, if the built-in ratio is not the plant's.

    An ideal gas is compressed to the built-in volume, and meets the discharge pressure at that volume.
    """
    k, ratio = low.dew_cv_over_cp, high.pressure / low.pressure
    volumes = ca.fmax(compressor.built_in_volume_ratio, 1)
    reached = volumes ** (1 / k)
    excess = (reached / volumes - ratio ** (1 - k)) / (1 - k) + (ratio - reached) / volumes
    part_lost = ca.if_else(ratio < reached, 1 - compressor.over_compression_relief, 1)
    part_lost = ca.if_else(compressor.built_in_volume_ratio > 0, part_lost, 0)
    return part_lost * excess * low.pressure / low.density(suction)


def compress(
    compressor: Compressor,
    speed: Expr,
    low: Isobar,
    suction: Point,
    high: Isobar,
    ambient: Expr,
    blow_through: Expr,
) -> Compression:
    """W = a + f·N + f₂·N² + windings + b·m·(h_is − h);  h_out = h + (W − UA·(T_is − T_ambient)) / m.

    Gas that leaks has been compressed too. As the flow dies h_out has no bound, so it is held between
    saturated liquid and the top of the property fits. The shell then loses whatever the refrigerant
    does not carry away.
    `blow_through` is flow that the pressures alone push through the machine.
    """
    drawn, flow = (each + blow_through for each in pumped(compressor, speed, low, suction, high))
    enthalpy = low.enthalpy(suction)
    isentropic = high.enthalpy_at_entropy(low.entropy(suction))
    work = positive(isentropic - enthalpy, _ENTHALPY_CORNER)
    work += mismatch_work(compressor, low, suction, high)
    load = (
        displacement(compressor, low, high)
        / compressor.swept_volume_m3
        * low.density(suction)
        * work
    )
    on = running(speed)
    losses = compressor.fixed_power_w + compressor.friction_per_turn_j * speed
    losses += compressor.viscous_friction_j_s * speed**2
    losses += compressor.winding_loss_w * (load / _RATED_LOAD) ** 2
    power = on * (losses + compressor.isentropic_power_factor * drawn * work)

    isentropic_temperature = high.dew_temperature + (isentropic - high.dew_enthalpy) / high.dew_cp
    loss = on * compressor.heat_loss_w_k * (isentropic_temperature - ambient)
    free = enthalpy + (power - loss) / (flow + _NO_FLOW)
    hottest = high.dew_enthalpy + 0.95 * high.domain.max_excess
    coldest = ca.fmin(high.bubble_enthalpy, enthalpy) - 2 * _ENTHALPY_CORNER
    near = ca.fmin(ca.fmax(free, coldest - 1e3), hottest + 1e3)  # or the rounding loses digits
    held = at_least(at_most(near, hottest, _ENTHALPY_CORNER), coldest, _ENTHALPY_CORNER)
    return Compression(flow, power, held, hottest - free)
