"""Lines, the wet coil and the scroll's losses, all at once."""

import CoolProp.CoolProp as cp
import numpy as np
import pytest

import coldloop
from coldloop.core.plants.plantfile import format_plant, parse_plant
from validation.importers import hosts
from validation.references import steady as reference
from validation.support import equipped, inputs, needs_compiler

CORNERS = ("evaporator_outlet_enthalpy_kj_kg", "condenser_outlet_enthalpy_kj_kg")


@pytest.mark.parametrize(
    ("speed", "opening", "water"), [(40, 47, 30), (60, 55, 30), (75, 55, 45), (30, 50, 22)]
)
def test_steady_cycles_agree_with_a_second_implementation_on_coolprop(speed, opening, water):
    plant = equipped().changed({"conditions.condenser_secondary_in_c": water})
    cycle = coldloop.steady_cycle(plant, **inputs(speed, opening))
    guess = [getattr(cycle, name) for name in (*hosts.SHOWN[:2], *CORNERS)]
    found = reference.solve(plant, speed, opening, plant.charge_kg, guess)
    latent = found.pop("latent_cooling_w") / found["cooling_w"]
    assert latent > 0.2
    assert cycle.latent_cooling_w / cycle.cooling_w == pytest.approx(latent, abs=0.005)
    assert cycle.discharge_temperature_c == pytest.approx(
        found.pop("discharge_temperature_c"), abs=0.5
    )
    assert {name: getattr(cycle, name) for name in found} == pytest.approx(found, rel=0.005)


def test_pipe_temperatures_are_coolprops():
    cycle = coldloop.steady_cycle(equipped(), **inputs(50, 40))
    low, high = 1e5 * cycle.evaporator_pressure_bara, 1e5 * cycle.condenser_pressure_bara
    states = {
        "evaporating_c": (low, "Q", 1),
        "condensing_c": (high, "Q", 1),
        "suction_temperature_c": (low, "H", 1e3 * getattr(cycle, CORNERS[0])),
        "liquid_temperature_c": (high, "H", 1e3 * getattr(cycle, CORNERS[1])),
    }
    for name, state in states.items():
        assert getattr(cycle, name) == pytest.approx(
            cp.PropsSI("T", "P", *state, "R290") - 273.15, abs=0.03
        )


def test_the_coil_begins_to_drip_smoothly_and_dry_air_gives_no_latent_heat():
    dews = np.r_[-90, np.linspace(2, 18, 161)]
    cycles = [
        coldloop.steady_cycle(equipped(), **inputs(50, 40), evaporator_dew_point_c=dew)
        for dew in dews
    ]
    latent = np.array([cycle.latent_cooling_w for cycle in cycles])
    assert latent[0] == latent[1] == 0
    slopes = np.diff(latent[1:])
    assert slopes.min() >= 0
    assert np.abs(np.diff(slopes)).max() < 0.1 * slopes.max()
    wet = cycles[-1]
    sensible = wet.evaporator_secondary_flow_kg_s * 1006 * (18 - wet.evaporator_secondary_out_c)
    assert sensible + wet.latent_cooling_w == pytest.approx(wet.cooling_w, rel=1e-3)


def test_charge_and_energy_are_conserved_through_moves_a_stop_and_a_start():
    simulation = coldloop.Simulation(equipped(), "smb", **inputs(50, 40))
    first = simulation.sample()
    for speed, opening, dew in [(70, 50, 16), (40, 60, 5), (0, 0, 17), (0, 30, 17), (55, 45, 12)]:
        now = simulation.step(200, **inputs(speed, opening), evaporator_dew_point_c=dew)
        gained = now.cooling_energy_j + now.compressor_energy_j + now.line_heat_j
        lost = now.condenser_energy_j + now.compressor_loss_j
        assert now.stored_energy_j - first.stored_energy_j == pytest.approx(
            gained - lost, abs=1e-6 * lost
        )
        assert now.evaporator_charge_kg + now.condenser_charge_kg == pytest.approx(0.75, rel=1e-9)
    assert abs(now.line_heat_j) > 1e-3 * lost


@pytest.mark.parametrize(
    "native", [False, pytest.param(True, marks=[needs_compiler, pytest.mark.long])]
)
def test_both_kinds_of_fmu_match_python(native, tmp_path):
    path = coldloop.export_fmu(tmp_path / "a.fmu", equipped(), "smb", native=native)
    steps = [(5.0, 50, 40), (20.0, 60, 45), (20.0, 45, 45), (30.0, 0, 0)]
    found = hosts.in_fmpy(path, steps, tmp_path / "a")
    assert found == pytest.approx(hosts.in_python("smb", steps, equipped()), rel=1e-6)


def test_the_new_keys_are_saved_and_left_out_where_a_plant_has_none():
    assert parse_plant(format_plant(equipped())) == equipped()
    text = format_plant(coldloop.load_plant())
    assert not any(word in text for word in ("_line", "wet_coil", "dew_point", "duty"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"liquid_line.pressure_drop_bar": 0.2}, "needs liquid_line.rated_flow_kg_s"),
        ({"compressor.built_in_volume_ratio": 0.4}, "1 or more"),
        ({"compressor.envelope": [[0, 30], [10, 30]]}, "3 to 20 corners"),
        ({"compressor.envelope": [[0, 30], [5, 30], [10, 30]]}, "no inside"),
        ({"compressor.envelope": [[0, 30], [0, 30], [0, 30]]}, "no inside"),
        (
            {"compressor.envelope": [[-20, 30], [10, 30], [0, 40], [10, 60], [-20, 60]]},
            "not convex",
        ),
        (
            {"compressor.envelope": [[30, -20], [30, 10], [60, 10]]},
            r"\[evaporating_c, condensing_c\]",
        ),
        ({"compressor.envelope": [[0, 30], [10, "a"], [5, 50]]}, "condensing_c = 'a'"),
        ({"limits.envelope_margin_k": [1, 400]}, "needs compressor.envelope"),
        ({"duty": "heat"}, "did you mean heating"),
    ],
)
def test_a_wrong_figure_is_named(changes, words):
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.load_plant().changed(changes)


def test_a_relative_humidity_is_not_taken_for_a_dew_point():
    with pytest.raises(coldloop.InputError, match="not a relative humidity"):
        coldloop.steady_cycle(equipped(), **inputs(50, 40), evaporator_dew_point_c=55)
