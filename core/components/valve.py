"""The expansion valve."""

from ..numerics.symbolic import Expr, positive
from ..plants.sections import Valve

LAMINAR_DROP = 1e3  # Pa. Below it flow is linear in the drop, so the slope at zero is finite.
CRACKING_DROP = 2e4  # Pa that open a compressor's check valves


def orifice_flow(area: Expr, inlet_density: Expr, pressure_drop: Expr) -> Expr:
    """m = A · sqrt(2 ρ Δp), either way."""
    signed_root = pressure_drop / (pressure_drop**2 + LAMINAR_DROP**2) ** 0.25
    return area * (2 * inlet_density) ** 0.5 * signed_root


def valve_flow(
    valve: Valve, opening: Expr, inlet_density: Expr, pressure_drop: Expr, resistance: Expr = 0.0
) -> Expr:
    """Through the expansion valve, whose area is A · openingⁿ, behind a line's Δp / m²."""
    area = valve.open_area_m2 * opening**valve.opening_exponent
    area /= (1 + 2 * inlet_density * resistance * area**2) ** 0.5
    return orifice_flow(area, inlet_density, pressure_drop)


def blow_through(valve: Valve, suction_density: Expr, suction_excess: Expr) -> Expr:
    """Flow past the compressor's own check valves once suction is the higher pressure.

    It relieves a flooded evaporator that warms up. Lacking data, the path is as wide as the
    open expansion valve.
    """
    drop = positive(suction_excess - CRACKING_DROP, CRACKING_DROP / 2)
    return valve_flow(valve, 1.0, suction_density, drop)


def typical_flow(valve: Valve) -> Expr:
    """A scale for the plant's flows: half of the liquid that the open valve passes under 10 bar."""
    return 0.5 * valve_flow(valve, 1.0, 1e3, 1e6)
