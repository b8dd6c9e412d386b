import casadi as ca
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from coldloop.core.fluids import library
from coldloop.core.fluids.refrigerant import Isobar, Point


@pytest.mark.parametrize("name", ["R404A", "R134a", "R407C", "R290", "R717"])
def test_properties_match_coolprops_own_flashes(name):
    fluid, random = library.refrigerant(name), np.random.default_rng(1)
    for log_pressure in random.uniform(np.log(1e5), np.log(0.9 * fluid.domain.max_pressure), 25):
        isobar, pressure = Isobar(fluid, log_pressure), np.exp(log_pressure)
        for quality, offset in ((1, random.uniform(0.5, 70)), (0, -random.uniform(0.5, 20))):
            temperature = PropsSI("T", "P", pressure, "Q", quality, name) + offset
            h, s, density = (PropsSI(key, "P", pressure, "T", temperature, name) for key in "HSD")
            point = isobar.point(h)
            assert float(isobar.temperature(point)) == pytest.approx(temperature, abs=0.02)
            assert float(isobar.density(point)) == pytest.approx(density, rel=1e-3)
            if quality:
                assert float(isobar.entropy(point)) == pytest.approx(s, rel=1e-4)
                assert float(isobar.enthalpy_at_entropy(s)) == pytest.approx(h, rel=1e-4)


def test_single_phase_fits_meet_the_saturation_curve():
    isobar = Isobar(library.refrigerant("R407C"), np.log(8e5))
    vapour, liquid = Point(1.0, excess=1e-6), Point(0.0, deficit=1e-6)
    assert isobar.temperature(vapour) == pytest.approx(isobar.dew_temperature, abs=1e-8)
    assert isobar.density(liquid) == pytest.approx(isobar.bubble_density, abs=1e-7)


def test_the_derivative_of_the_saturation_curve_obeys_clapeyron():
    x = ca.SX.sym("x")
    isobar = Isobar(library.refrigerant("R134a"), x)
    slope = ca.jacobian(isobar.dew_temperature, x) / isobar.pressure
    swelling = 1 / isobar.dew_density - 1 / isobar.bubble_density
    ratio = ca.Function("f", [x], [slope * isobar.latent_heat / isobar.dew_temperature / swelling])
    assert [float(ratio(np.log(p))) for p in (5e4, 3e5, 2e6)] == pytest.approx([1] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "kelvin"), [("Air", 293), ("Water", 280), ("INCOMP::MPG-60%", 253)]
)
def test_secondary_specific_heat_is_coolprops(name, kelvin):
    expected = PropsSI("C", "T", kelvin, "P", 101325, name)
    assert library.secondary(name).specific_heat(kelvin) == pytest.approx(expected, rel=2e-4)
