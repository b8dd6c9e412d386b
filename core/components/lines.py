"""The pipes between the components: what they cost in pressure, and what heat they pick up.

Both act at once. The refrigerant that a line holds counts with the exchanger that it joins.
"""

from typing import NamedTuple

import casadi as ca

from ..fluids.refrigerant import Isobar, Point
from ..numerics.symbolic import Expr, at_most
from ..plants.sections import Compressor, Line
from .compressor import pumped

_PASSES = 2  # with a tenth of the suction pressure lost, these leave the flow 0.1 % off


class Lines(NamedTuple):
    suction: Line
    discharge: Line
    liquid: Line


def resistance(line: Line) -> Expr:
    """Δp / m²."""
    return line.pressure_drop_bar / (line.rated_flow_kg_s**2 + 1e-18)


def enthalpy_gain(line: Line, flow: Expr, temperature: Expr, cp: Expr, ambient: Expr) -> Expr:
    """c_p·(T_ambient − T)·(1 − exp(−UA / (m·c_p)))."""
    return -cp * (ambient - temperature) * ca.expm1(-line.ua_w_k / (flow * cp + 1e-9))


def at_compressor(
    lines: Lines,
    compressor: Compressor,
    speed: Expr,
    cold: Isobar,
    leaving: Point,
    hot: Isobar,
    ambient: Expr,
) -> tuple[Isobar, Point, Isobar]:
    """Its suction and discharge, which depend on its own flow. `leaving` is the evaporator's outlet."""
    low, suction, high, kept = cold, leaving, hot, 1.0
    for _ in range(_PASSES):
        # Flow is nearly in proportion to the pressure that is kept, which makes that a quadratic.
        free = pumped(compressor, speed, low, suction, high).delivered / kept
        kept = 2 / (1 + ca.sqrt(1 + 4 * resistance(lines.suction) * free**2 / cold.pressure))
        flow = kept * free
        low = cold.scaled(kept)
        high = hot.scaled(1 + resistance(lines.discharge) * flow**2 / hot.pressure)
        gain = enthalpy_gain(lines.suction, flow, cold.temperature(leaving), cold.dew_cp, ambient)
        suction = low.point(cold.enthalpy(leaving) + gain)
    return low, suction, high


def at_valve(
    line: Line, flow: Expr, hot: Isobar, leaving: Point, ambient: Expr
) -> tuple[Expr, Expr]:
    """The density there, with any flash gas, and the enthalpy gained. `flow` is the compressor's."""
    gain = enthalpy_gain(line, flow, hot.temperature(leaving), 1 / hot.liquid_slope(0.0), ambient)
    there = hot.scaled(1 - at_most(resistance(line) * flow**2 / hot.pressure, 0.5, 0.1))
    return there.density(there.point(hot.enthalpy(leaving) + gain)), gain
