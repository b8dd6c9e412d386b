"""A store that is declared once moves in both models."""

import pytest

import coldloop
from coldloop.core.components.stores import STORES, Store
from validation.support import inputs

INLET = "evaporator_secondary_in_c"
HEAT_CAPACITY = 2e5  # J/K
GAIN = 300.0  # W


@pytest.fixture(autouse=True)
def tank(monkeypatch):
    declared = Store(
        level=INLET,
        span=30.0,
        is_in=lambda plant: True,
        content=lambda values: HEAT_CAPACITY * values[INLET],
        inflow=lambda values: GAIN - values["cooling_w"],
    )
    monkeypatch.setitem(STORES, "tank for a test", declared)


@pytest.mark.parametrize("model", ["reduced", "smb"])
def test_a_tank_loses_the_heat_that_the_evaporator_takes(model):
    simulation = coldloop.Simulation("seville", model, **inputs(38, 48))
    first, last = simulation.sample(), simulation.step(1800)
    fall = getattr(first, INLET) - getattr(last, INLET)
    assert fall > 2
    assert HEAT_CAPACITY * fall == pytest.approx(last.cooling_energy_j - GAIN * 1800, rel=1e-6)


def test_a_level_cannot_be_set_in_a_run():
    simulation = coldloop.Simulation("seville", **inputs(38, 48))
    with pytest.raises(coldloop.InputError, match=f"{INLET} cannot be changed in a run"):
        simulation.step(5, **{INLET: -15.0})
