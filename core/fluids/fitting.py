"""Fit the polynomials to CoolProp's states, and check them against it."""

from contextlib import suppress

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError, shown
from ..numerics.symbolic import Array
from .refrigerant import Curve, Domain, Isobar, Point, Refrigerant, Surface
from .sampling import Fluid, specific_heats
from .secondary import Secondary

HIGHEST_REDUCED_PRESSURES = (0.95, 0.9, 0.85, 0.8, 0.7, 0.6)  # some blends' flashes fail higher
TEMPERATURE_TOLERANCE = 0.02  # K
RELATIVE_TOLERANCE = 1e-3
CURVE_DEGREE = 13
VAPOUR_DEGREES = (9, 7)  # in pressure, and in the distance from saturation
LIQUID_DEGREES = (11, 8)


def fit_refrigerant(name: str) -> Refrigerant:
    """Fit up to the highest pressure at which the result passes its check against CoolProp."""
    fluid = Fluid(name)
    for reduced_pressure in HIGHEST_REDUCED_PRESSURES:
        with suppress(ValueError):  # CoolProp's only way to say that a flash failed
            domain = fluid.domain(reduced_pressure)
            fit = _fit(name, fluid, domain)
            if _agrees(fit, fluid):
                return fit
    raise InputError(
        f"refrigerant = {shown(name)} cannot be used: its properties could not be fitted "
        f"within {TEMPERATURE_TOLERANCE} K and {RELATIVE_TOLERANCE:.1%} of CoolProp"
    )


def _to_powers(degree: int) -> Array:
    """The matrix that turns Chebyshev coefficients into those of the powers of x."""
    columns = [chebyshev.cheb2poly([0] * k + [1]) for k in range(degree + 1)]
    return np.array([np.pad(c, (0, degree + 1 - len(c))) for c in columns], dtype=float).T


def _curve(x: Array, values: Array, degree: int = CURVE_DEGREE) -> Curve:
    return tuple((_to_powers(degree) @ chebyshev.chebfit(x, values, degree)).tolist())


def _surface(x: Array, y: Array, rise: Array, run: Array, degrees: tuple[int, int]) -> Surface:
    """Fit rise / run. The weights put the accuracy in the rise, which is what gets used."""
    weights = run / run.max() + 0.02
    basis = chebyshev.chebvander2d(x, y, degrees) * weights[:, None]
    solution = np.linalg.lstsq(basis, rise / run * weights)[0].reshape(degrees[0] + 1, -1)
    powers = _to_powers(degrees[0]) @ solution @ _to_powers(degrees[1]).T
    return tuple(tuple(curve) for curve in powers.T.tolist())


def _fit(name: str, fluid: Fluid, domain: Domain) -> Refrigerant:
    vapour_pressure, dew, vapour = fluid.samples(domain, 1, isobars=40, states=24)
    liquid_pressure, bubble, liquid = fluid.samples(domain, 0, isobars=40, states=16)
    xv = domain.pressure_coordinate(vapour_pressure)
    xl = domain.pressure_coordinate(liquid_pressure)
    excess, entropy = vapour.enthalpy - dew.enthalpy, vapour.entropy - dew.entropy
    deficit = bubble.enthalpy - liquid.enthalpy
    yv, yl = domain.excess_coordinate(excess), domain.deficit_coordinate(deficit, bubble.enthalpy)

    def of_vapour(rise: Array) -> Surface:
        return _surface(xv, yv, rise, excess, VAPOUR_DEGREES)

    def of_liquid(rise: Array) -> Surface:
        return _surface(xl, yl, rise, deficit, LIQUID_DEGREES)

    return Refrigerant(
        name=name,
        known_as=fluid.known_as,
        domain=domain,
        bubble_temperature=_curve(xl, bubble.temperature),
        dew_temperature=_curve(xv, dew.temperature),
        bubble_enthalpy=_curve(xl, bubble.enthalpy),
        dew_enthalpy=_curve(xv, dew.enthalpy),
        bubble_entropy=_curve(xl, bubble.entropy),
        dew_entropy=_curve(xv, dew.entropy),
        bubble_density=_curve(xl, bubble.density),
        log_dew_density=_curve(xv, np.log(dew.density)),
        inverse_dew_cp=_curve(xv, 1 / dew.cp),
        dew_cv_over_cp=_curve(xv, dew.cv / dew.cp),
        vapour_temperature=of_vapour(vapour.temperature - dew.temperature),
        vapour_volume=of_vapour(dew.density / vapour.density - 1),
        vapour_entropy=of_vapour(entropy),
        vapour_enthalpy=_surface(
            xv, domain.entropy_coordinate(entropy), excess, entropy, VAPOUR_DEGREES
        ),
        liquid_temperature=of_liquid(bubble.temperature - liquid.temperature),
        liquid_density=of_liquid(liquid.density / bubble.density - 1),
    )


def _agrees(fit: Refrigerant, fluid: Fluid) -> bool:
    """Whether the fit is within tolerance of CoolProp at states that it was not fitted to."""
    for quality in (0, 1):
        log_pressure, _, state = fluid.samples(fit.domain, quality, isobars=23, states=9)
        isobar = Isobar(fit, log_pressure)
        if quality:
            at = Point(1.0, excess=state.enthalpy - isobar.dew_enthalpy)
        else:
            at = Point(0.0, deficit=isobar.bubble_enthalpy - state.enthalpy)
        errors = [
            (isobar.temperature(at) - state.temperature) / TEMPERATURE_TOLERANCE,
            (isobar.density(at) / state.density - 1) / RELATIVE_TOLERANCE,
        ]
        if quality:
            scale = RELATIVE_TOLERANCE * isobar.latent_heat
            errors += [
                (isobar.entropy(at) - state.entropy) * state.temperature / scale,
                (isobar.enthalpy_at_entropy(state.entropy) - state.enthalpy) / scale,
            ]
        if not all(np.all(np.abs(np.array(error)) < 1) for error in errors):
            return False
    return True


def fit_secondary(name: str) -> Secondary:
    """Fit c_p over the longest stretch of −90 to 120 °C in which it is smooth at 1 atm."""
    temperatures = np.arange(183.15, 393.2, 0.1) + 0.011  # just clear of water's triple point
    values = specific_heats(name, temperatures)
    with np.errstate(invalid="ignore"):
        smooth = np.abs(np.diff(values)) < 0.01 * values[1:]  # not across boiling or freezing
    stretches = np.split(np.arange(len(values)), np.flatnonzero(~smooth) + 1)
    longest = max(stretches, key=len)
    if len(longest) < 50:
        raise InputError(
            f"secondary = {shown(name)} is not a fluid that CoolProp knows at 1 atm: "
            "expected a name such as air, water, or propylene glycol 30% (up to 60%)"
        )
    temperatures, values = temperatures[longest], values[longest]
    x = np.linspace(-1, 1, len(longest))
    fit = Secondary(name, float(temperatures[0]), float(temperatures[-1]), _curve(x, values, 8))
    if np.max(np.abs(fit.specific_heat(temperatures) / values - 1)) > RELATIVE_TOLERANCE:
        raise InputError(
            f"secondary = {shown(name)} cannot be used: its specific heat could not be fitted "
            f"within {RELATIVE_TOLERANCE:.1%} of CoolProp"
        )
    return fit
