"""A room, a tank or a house, in the dynamic models and their FMUs."""

import copy

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.linalg import expm

import coldloop
from coldloop.fmu.host import hosted
from validation.support import inputs, mostly_long, needs_compiler

STOPPED = inputs(0, 0)
WEATHER = {"outdoor_c": -3.0, "load_gain_w": 250.0, "solar_w_m2": 300.0}


@pytest.mark.parametrize("model", mostly_long(["reduced", "smb"], ["smb"]))
def test_a_room_with_no_losses_gives_up_the_heat_that_the_evaporator_takes(model):
    plant = coldloop.load_plant("walk-in").changed({"load.loss_w_k": 0})
    simulation = coldloop.Simulation(plant, model, **inputs(35, 35), load_c=8)
    last = simulation.step(3600, load_gain_w=900)
    assert last.load_c == last.evaporator_secondary_in_c < 5
    stored = plant.load.heat_capacity_j_k * (8 - last.load_c)
    assert stored == pytest.approx(last.cooling_energy_j - 900 * 3600, rel=1e-6)


def test_a_stopped_house_cools_as_two_linear_capacities_do_and_draws_only_standby():
    plant = coldloop.load_plant("house")
    simulation = coldloop.Simulation(plant, "smb", **inputs(0, 20), load_c=21, **WEATHER)
    last, load = simulation.step(6 * 3600, **STOPPED), plant.load
    gain = load.loss_w_k * -3 + 250 + load.solar_aperture_m2 * 300
    rates = [
        np.array([-load.loss_w_k - load.emitter_w_k, load.emitter_w_k, gain])
        / load.heat_capacity_j_k,
        np.array([load.emitter_w_k, -load.emitter_w_k, 0]) / load.loop_heat_capacity_j_k,
        [0, 0, 0],
    ]
    expected = expm(np.array(rates) * 6 * 3600) @ [21, 30, 1]
    assert [last.load_c, last.condenser_secondary_in_c] == pytest.approx(expected[:2], abs=0.01)
    assert last.total_power_w == plant.cycling.standby_power_w
    assert (last.evaporator_flow_pct, last.condenser_flow_pct) == (0, 0)


def test_an_outdoor_coil_follows_the_weather_until_its_inlet_is_given():
    simulation = coldloop.Simulation("house", "smb", **inputs(40, 30), outdoor_c=2)
    assert simulation.step(5, outdoor_c=4).evaporator_secondary_in_c == 4
    simulation.step(5, evaporator_secondary_in_c=9)
    for each in (simulation, copy.deepcopy(simulation)):
        assert each.step(5, outdoor_c=0).evaporator_secondary_in_c == 9


def test_a_table_gives_the_first_temperature_and_the_disturbances():
    rows = [{"time_s": 0, **inputs(35, 35), "load_c": 6}, {"time_s": 600, "load_gain_w": 9000}]
    run = coldloop.simulate([*rows, {"time_s": 1200}], "walk-in", "smb", step_s=600)
    assert run.load_c[0] == pytest.approx(6)
    assert run.load_c[1] < 6 < run.load_c[2]
    assert run.load_gain_w.tolist() == [600, 9000, 9000]


@pytest.mark.parametrize(
    ("name", "first", "later", "words"),
    [
        ("walk-in", {}, {"load_c": 3}, "row 2: load_c cannot be changed"),
        ("walk-in", {}, {"evaporator_secondary_in_c": 3}, "in_c cannot be changed"),
        ("walk-in", {"load_c": 3, "evaporator_secondary_in_c": 4}, {}, "must be equal"),
        ("tank-chiller", {"load_c": -5}, {}, "load_c = -5 is not allowed"),
        ("seville", {"outdoor_c": 3}, {}, r"has no \[load\]"),
    ],
)
def test_what_cannot_be_set_is_refused(name, first, later, words):
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.simulate([{"time_s": 0, **first}, {"time_s": 9, **later}], name, "smb")


@pytest.mark.parametrize("name", mostly_long(["house", "walk-in"], ["house"]))
@pytest.mark.parametrize(
    "native", [False, pytest.param(True, marks=[needs_compiler, pytest.mark.long])]
)
def test_an_fmu_runs_as_python_does_and_keeps_the_old_references(name, native, fmus, tmp_path):
    path = coldloop.export_fmu(tmp_path / "load.fmu", name, "smb", native=native)
    assert validate_fmu(str(path)) == []
    ours, old = (
        {each.name: each.valueReference for each in fmpy.read_model_description(p).modelVariables}
        for p in (path, fmus["smb"])
    )
    assert ours.items() > old.items()

    plant = coldloop.load_plant(name).changed({"load.loss_w_k": 120, "cycling.standby_power_w": 7})
    simulation = coldloop.Simulation(plant, "smb", **inputs(40, 30), load_c=11)
    start = {"initial_load_c": 11, "load.loss_w_k": 120, "cycling.standby_power_w": 7}
    with hosted(path, start | inputs(40, 30)) as fmu:
        for changes in ({"outdoor_c": 12.0}, STOPPED | WEATHER, inputs(30, 25)):
            fmu.step(600, changes)
            found, expected = fmu.read(), vars(simulation.step(600, **changes))
            assert found == pytest.approx({n: expected[n] for n in found}, rel=1e-8, abs=1e-8)
    assert {"load_c", "evaporator_secondary_in_c", "condenser_secondary_in_c"} <= found.keys()
