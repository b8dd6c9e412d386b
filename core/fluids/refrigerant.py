"""A refrigerant's properties as smooth functions of pressure and enthalpy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..numerics.symbolic import Array, Expr, polynomial, polynomials_in, positive

Curve = tuple[float, ...]
"""A polynomial in the pressure coordinate."""

Surface = tuple[Curve, ...]
"""A polynomial in the distance from saturation, whose coefficients are curves."""

_ITERATIONS = 8  # from a temperature to an enthalpy. Each gains a digit, as cp varies little.


@dataclass(frozen=True)
class Domain:
    """Where the fits hold, and the maps from there onto [−1, 1]."""

    critical_pressure: float
    min_pressure: float
    max_pressure: float
    max_excess: float
    """The most enthalpy that vapour may have above its dew point."""
    entropy_scale: float
    min_enthalpy: float

    def pressure_coordinate(self, log_pressure: Expr) -> Expr:
        """Linear in sqrt(ln(P_crit / P)), in which the saturation curves have no steep end."""
        top, low, high = self._pressure_ends
        return 2 * ((top - log_pressure) ** 0.5 - low) / (high - low) - 1

    @cached_property
    def _pressure_ends(self) -> tuple[float, float, float]:
        top = math.log(self.critical_pressure)
        low, high = ((top - math.log(end)) ** 0.5 for end in (self.min_pressure, self.max_pressure))
        return top, low, high

    def excess_coordinate(self, excess: Expr) -> Expr:
        """Stretches the region near the dew point, where vapour is least ideal."""
        return _stretched(excess / self.max_excess)

    def entropy_coordinate(self, entropy_excess: Expr) -> Expr:
        return _stretched(entropy_excess / self.entropy_scale)

    def deficit_coordinate(self, deficit: Expr, bubble_enthalpy: Expr) -> Expr:
        return 2 * deficit / (bubble_enthalpy - self.min_enthalpy) - 1


def _stretched(fraction: Expr) -> Expr:
    return 3 * fraction / (fraction + 0.5) - 1


@dataclass(frozen=True, eq=False)
class Refrigerant:
    """The fits for one refrigerant, in SI.

    Each single-phase fit is a mean slope from the saturation curve, so it meets that curve exactly.
    """

    name: str
    known_as: str
    """CoolProp's name for it, however `name` is spelt."""
    domain: Domain
    bubble_temperature: Curve
    dew_temperature: Curve
    bubble_enthalpy: Curve
    dew_enthalpy: Curve
    bubble_entropy: Curve
    dew_entropy: Curve
    bubble_density: Curve
    log_dew_density: Curve
    inverse_dew_cp: Curve
    dew_cv_over_cp: Curve
    vapour_temperature: Surface
    vapour_volume: Surface
    vapour_entropy: Surface
    vapour_enthalpy: Surface
    liquid_temperature: Surface
    liquid_density: Surface

    def dew_point(self, pressure: Any) -> Any:
        """The dew point in K, of a pressure or an array of them, within the domain."""
        return self._at(self.dew_temperature, pressure)

    def bubble_point(self, pressure: Any) -> Any:
        """The bubble point in K, of a pressure or an array of them, within the domain."""
        return self._at(self.bubble_temperature, pressure)

    def _at(self, curve: Curve, pressure: Any) -> Any:
        logarithm = math.log(pressure) if isinstance(pressure, float) else np.log(pressure)
        return polynomial(curve, self.domain.pressure_coordinate(logarithm))

    def dome(self) -> tuple[Array, Array, Array]:
        """Pressures over the whole domain, with their bubble and dew enthalpies."""
        pressures = np.geomspace(self.domain.min_pressure, self.domain.max_pressure, 120)
        x = self.domain.pressure_coordinate(np.log(pressures))
        return pressures, polynomial(self.bubble_enthalpy, x), polynomial(self.dew_enthalpy, x)

    def outline(self) -> Array:
        """The dome as one line, for a page: [point, (kJ/kg, bar)]."""
        pressures, bubble, dew = self.dome()
        return np.asarray(np.r_[np.c_[bubble, pressures], np.c_[dew, pressures][::-1]] / [1e3, 1e5])

    @cached_property
    def max_dew_point(self) -> float:
        return float(self.dew_point(self.domain.max_pressure))

    @cached_property
    def max_density(self) -> float:
        """That of saturated liquid at the lowest pressure."""
        return float(polynomial(self.bubble_density, -1.0))


class Point(NamedTuple):
    """A state on an isobar: its quality, and how far its enthalpy lies outside the dome.

    Properties are smooth in each of the three, so whoever makes a point decides how to round the
    corners at saturation.
    """

    quality: Expr
    excess: Expr = 0.0
    deficit: Expr = 0.0


class Isobar:
    """Every property at one pressure. The costly part of each fit is evaluated here, once."""

    def __init__(self, fluid: Refrigerant, log_pressure: Expr) -> None:
        curve = polynomials_in(fluid.domain.pressure_coordinate(log_pressure))
        self._fluid = fluid
        self._log_pressure = log_pressure
        self.domain = fluid.domain
        self.pressure = ca.exp(log_pressure)
        self.bubble_temperature = curve(fluid.bubble_temperature)
        self.dew_temperature = curve(fluid.dew_temperature)
        self.bubble_enthalpy = curve(fluid.bubble_enthalpy)
        self.dew_enthalpy = curve(fluid.dew_enthalpy)
        self.bubble_entropy = curve(fluid.bubble_entropy)
        self.dew_entropy = curve(fluid.dew_entropy)
        self.bubble_density = curve(fluid.bubble_density)
        self.dew_density = ca.exp(curve(fluid.log_dew_density))
        self.dew_cp = 1 / curve(fluid.inverse_dew_cp)
        self.dew_cv_over_cp = curve(fluid.dew_cv_over_cp)
        self.latent_heat = self.dew_enthalpy - self.bubble_enthalpy
        self.glide = self.dew_temperature - self.bubble_temperature
        self._vapour_temperature = list(map(curve, fluid.vapour_temperature))
        self._vapour_volume = list(map(curve, fluid.vapour_volume))
        self._vapour_entropy = list(map(curve, fluid.vapour_entropy))
        self._vapour_enthalpy = list(map(curve, fluid.vapour_enthalpy))
        self._liquid_temperature = list(map(curve, fluid.liquid_temperature))
        self._liquid_density = list(map(curve, fluid.liquid_density))

    def scaled(self, factor: Expr) -> "Isobar":
        """The isobar at this many times the pressure."""
        return Isobar(self._fluid, self._log_pressure + ca.log(factor))

    def point(self, enthalpy: Expr) -> Point:
        """The state with this enthalpy, with both corners rounded."""
        quality = (enthalpy - self.bubble_enthalpy) / self.latent_heat
        above, below = positive(quality - 1), positive(-quality)
        return Point(quality - above + below, above * self.latent_heat, below * self.latent_heat)

    def enthalpy(self, at: Point) -> Expr:
        return self.bubble_enthalpy + at.quality * self.latent_heat + at.excess - at.deficit

    def superheated(self, superheat: Expr) -> Point:
        """The vapour that is so many kelvin above the dew point, by fixed-point iteration."""
        excess = superheat * self.dew_cp
        for _ in range(_ITERATIONS):
            excess = superheat / self.vapour_slope(excess)
        return Point(1.0, excess)

    def subcooled(self, subcooling: Expr) -> Point:
        """The liquid that is so many kelvin below the bubble point, by fixed-point iteration."""
        deficit = 0.0
        for _ in range(_ITERATIONS):
            deficit = subcooling / self.liquid_slope(deficit)
        return Point(0.0, deficit=deficit)

    def temperature(self, at: Point) -> Expr:
        """In the dome, linear in enthalpy from the bubble point to the dew point."""
        saturated = self.bubble_temperature + at.quality * self.glide
        return saturated + self.superheat(at) - self.subcooling(at)

    def superheat(self, at: Point) -> Expr:
        return at.excess * self.vapour_slope(at.excess)

    def subcooling(self, at: Point) -> Expr:
        return at.deficit * self.liquid_slope(at.deficit)

    def vapour_slope(self, excess: Expr) -> Expr:
        """Mean ∂T/∂h between the dew point and `excess` above it."""
        return polynomial(self._vapour_temperature, self.domain.excess_coordinate(excess))

    def liquid_slope(self, deficit: Expr) -> Expr:
        """Mean ∂T/∂h between the bubble point and `deficit` below it."""
        y = self.domain.deficit_coordinate(deficit, self.bubble_enthalpy)
        return polynomial(self._liquid_temperature, y)

    def density(self, at: Point) -> Expr:
        """Homogeneous density: both phases at one velocity."""
        saturated = 1 / (at.quality / self.dew_density + (1 - at.quality) / self.bubble_density)
        return saturated * self.density_ratio(at)

    def density_ratio(self, at: Point) -> Expr:
        """Density over that of the nearest saturated state."""
        vapour = polynomial(self._vapour_volume, self.domain.excess_coordinate(at.excess))
        y = self.domain.deficit_coordinate(at.deficit, self.bubble_enthalpy)
        return (1 + at.deficit * polynomial(self._liquid_density, y)) / (1 + at.excess * vapour)

    def entropy(self, at: Point) -> Expr:
        """Below the bubble point the dome's line goes on, as T·ds = dh at nearly that T."""
        quality = at.quality - at.deficit / self.latent_heat
        slope = polynomial(self._vapour_entropy, self.domain.excess_coordinate(at.excess))
        saturated = self.bubble_entropy + quality * (self.dew_entropy - self.bubble_entropy)
        return saturated + at.excess * slope

    def enthalpy_at_entropy(self, entropy: Expr) -> Expr:
        """The inverse of `entropy`."""
        above = entropy - self.dew_entropy
        dry = polynomial(self._vapour_enthalpy, self.domain.entropy_coordinate(ca.fmax(above, 0)))
        wet = self.latent_heat / (self.dew_entropy - self.bubble_entropy)
        return self.dew_enthalpy + above * ca.if_else(above > 0, dry, wet)


def isobar_at(fluid: Refrigerant, dew_c: Any) -> Isobar:
    """The isobar with this dew point in °C, or with each of an array of them."""
    pressures = np.geomspace(fluid.domain.min_pressure, fluid.domain.max_pressure, 2000)
    return Isobar(fluid, np.interp(dew_c + 273.15, fluid.dew_point(pressures), np.log(pressures)))
