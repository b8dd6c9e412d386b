import pytest

import coldloop
from coldloop._studies.paper import CYCLES, INITIAL_POINTS
from validation.references import steady
from validation.support import inputs, pick, plant


@pytest.mark.parametrize("name", CYCLES)
def test_the_papers_tables_are_matched(name):
    """The plant was fitted to these, so they guard against change and validate little."""
    if name == "optimum":
        cycle = coldloop.optimize(cooling_w=600)
    else:
        cycle = coldloop.steady_cycle(**INITIAL_POINTS[name])
    tolerances = {
        "superheat_k": {"abs": 0.7},
        "cop": {"rel": 0.01},
        "compressor_speed_hz": {"abs": 0},
    }
    for signal, printed in CYCLES[name].items():
        tolerance = tolerances.get(signal, {"rel": 0.02})
        assert getattr(cycle, signal) == pytest.approx(printed, **tolerance), signal


@pytest.mark.parametrize(
    ("name", "speed", "opening", "charge"),
    [
        ("seville", 38, 44.36, 0.377),
        ("seville", 38, 53.36, 0.382),
        ("seville", 45, 50, 0.8),  # subcooled
        ("seville", 30, 80, 0.55),  # flooded
        ("seville", 50, 90, 0.3),  # short of charge
        ("chiller", 42, 47, 2.4),
        ("chiller", 65, 45, 3.3),
        ("chiller", 30, 70, 1.0),
        ("chiller", 28, 60, 2.4),
        ("coldroom", 40, 55, 1.5),  # with glide
    ],
)
def test_steady_cycles_agree_with_plain_coolprop(name, speed, opening, charge):
    cycle = coldloop.steady_cycle(plant(name), **inputs(speed, opening), charge_kg=charge)
    guess = (
        cycle.evaporator_pressure_bara * 0.99,
        cycle.condenser_pressure_bara * 1.01,
        cycle.evaporator_outlet_enthalpy_kj_kg - 0.3,
        cycle.condenser_outlet_enthalpy_kj_kg * 1.0002,
    )
    expected = steady.solve(plant(name), speed, opening, charge, guess)
    assert pick(cycle, expected) == pytest.approx(expected, rel=3e-4)


def test_a_cycle_obeys_the_first_law_and_holds_its_charge():
    cycle = coldloop.steady_cycle(**inputs(44, 60), charge_kg=0.5, condenser_secondary_in_c=31)
    carried = 1e3 * cycle.refrigerant_flow_kg_s
    rise = cycle.evaporator_outlet_enthalpy_kj_kg - cycle.condenser_outlet_enthalpy_kj_kg
    fall = cycle.condenser_inlet_enthalpy_kj_kg - cycle.condenser_outlet_enthalpy_kj_kg
    assert (cycle.cooling_w, cycle.condenser_heat_w) == pytest.approx(
        (carried * rise, carried * fall)
    )
    assert cycle.evaporator_charge_kg + cycle.condenser_charge_kg == pytest.approx(0.5, rel=1e-9)


def test_a_plant_that_cannot_reject_its_heat_is_refused():
    with pytest.raises(coldloop.NoSolutionError, match=r"condenser_pressure_bara .* critical"):
        coldloop.steady_cycle(**inputs(50, 60), condenser_secondary_in_c=70, charge_kg=1.5)
