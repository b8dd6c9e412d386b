from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coldloop
from coldloop._studies.paper import INITIAL_POINTS
from coldloop.core.control.baselines import pi
from coldloop.core.control.pnmpc.prediction import predict
from coldloop.core.models.dynamics import dynamics
from coldloop.core.models.variables import Layout, parameter_vector
from coldloop.core.plants.site import SITES, Site
from validation.support import (
    INPUTS,
    MEASURED,
    conductances,
    ideal_loop,
    inputs,
    mostly_long,
    pick,
    plant,
    reading,
)


def test_g_is_the_slope_of_the_nonlinear_prediction():
    seville = plant()
    model = dynamics("reduced", Layout.of(seville))
    state = model.settle(parameter_vector(seville, inputs(34, 44), {"charge_kg": 0.6}))
    held = parameter_vector(seville, inputs(36, 46), {"charge_kg": 0.6})
    exact = predict(model, state, held, seville.control, 5, near=0)
    quick = predict(model, state, held, seville.control, 5)
    free, jacobian = exact

    def response(move, which, size):
        now, outputs = state, []
        for sample in range(10):
            applied = held.copy()
            applied[which] += size if sample >= move else 0
            now = model.advance(now, applied, 5, step=5, tolerance=np.inf).state
            outputs.append([model.readings(now, applied)[name] for name in MEASURED])
        return np.array(outputs)

    for move in range(3):
        for which in range(2):
            slope = (response(move, which, 0.01) - response(move, which, -0.01)) / 0.02
            assert jacobian[:, :5, 2 * move + which] == pytest.approx(slope, rel=1e-3, abs=1e-6)
    assert free[:, :5] == pytest.approx(response(0, 0, 0), rel=1e-6)
    assert quick.free == pytest.approx(free, rel=1e-4)
    assert (
        np.abs(quick.slopes - jacobian) <= 0.01 * np.abs(jacobian).max(axis=(0, 2))[:, None]
    ).all()


WRONG_CONDUCTANCES = [(0.85, 0.85), (1.15, 0.85), (0.85, 1.15), (1.15, 1.15)]


@pytest.mark.parametrize("errors", mostly_long(WRONG_CONDUCTANCES, [(0.85, 0.85)]))
@pytest.mark.parametrize(
    ("sensors", "site", "settling_s"),
    [
        pytest.param(MEASURED, SITES["ideal"], 300, id="five sensors, known to be ideal"),
        pytest.param(MEASURED, Site(), 300, id="five sensors, which might lag"),
        pytest.param(MEASURED[:3], SITES["ideal"], 300, id="three sensors, known to be ideal"),
        pytest.param(MEASURED[:3], Site(), 420, id="three sensors, which might lag"),
    ],
)
def test_the_demand_is_met_though_the_model_is_wrong(errors, sensors, site, settling_s):
    true = plant().changed(conductances(plant(), *errors))
    simulation = coldloop.Simulation(true, **INITIAL_POINTS["IP1"])
    controller = coldloop.Controller(replace(plant(), site=site))
    samples, _ = ideal_loop(controller, simulation, 600, sensors, setpoint_cooling_w=600)
    late = [each.cooling_w for each in samples[300:]]
    assert np.mean(late) == pytest.approx(600, abs=0.05)
    assert np.std(late) < 0.1  # `state` is rounded, which is a faint noise
    assert min(each.superheat_k for each in samples) > 2
    assert max(abs(each.cooling_w - 600) for each in samples if each.time_s > 300) <= 12
    assert max(abs(each.cooling_w - 600) for each in samples if each.time_s > settling_s) <= 5


@pytest.mark.parametrize("charge", [0.36, 0.39, 0.5, 0.7])
def test_the_charge_is_found_from_the_measurements(charge):
    simulation = coldloop.Simulation(**inputs(38, 50), charge_kg=charge)
    samples, moves = ideal_loop(coldloop.Controller(), simulation, 200, setpoint_cooling_w=600)
    assert moves[-1].charge_kg == pytest.approx(charge, rel=0.02)
    assert np.mean([each.cooling_w for each in samples[-50:]]) == pytest.approx(600, abs=0.05)


@pytest.mark.parametrize(
    ("demand", "limit"), [(2000, "superheat_k"), (50, "condenser_pressure_bara")]
)
def test_a_demand_out_of_reach_ends_on_the_nearest_that_the_limits_allow(demand, limit):
    simulation = coldloop.Simulation(**inputs(38, 50))
    samples, moves = ideal_loop(coldloop.Controller(), simulation, 150, setpoint_cooling_w=demand)
    with pytest.raises(coldloop.InfeasibleError) as caught:
        coldloop.optimize(cooling_w=demand, goal="reachable")
    nearest = np.clip(demand, caught.value.min_cooling_w, caught.value.max_cooling_w)
    assert (moves[-1].status, moves[-1].valid) == ("saturated", True)
    assert limit in moves[-1].message
    assert samples[-1].cooling_w == pytest.approx(nearest, rel=2e-3)
    assert min(each.superheat_k for each in samples) > 1.8


def test_a_condensing_pressure_that_the_weather_forbids_is_not_chased():
    cold = {"condenser_secondary_in_c": 0.0}
    simulation = coldloop.Simulation(**inputs(38, 50), **cold)
    samples, moves = ideal_loop(
        coldloop.Controller(), simulation, 120, setpoint_cooling_w=720, **cold
    )
    assert samples[-1].cooling_w == pytest.approx(720, abs=0.5)
    assert moves[-1].status == "saturated"
    assert "condenser_pressure_bara" in moves[-1].message


def test_references_that_would_flood_the_compressor_stop_at_minimum_superheat():
    references = {
        "setpoint_evaporator_pressure_bara": 1.7,
        "setpoint_condenser_pressure_bara": 17,
        "setpoint_evaporator_secondary_out_c": -23,
    }
    simulation = coldloop.Simulation(**inputs(38, 50), charge_kg=0.5)
    samples, _ = ideal_loop(coldloop.Controller(), simulation, 100, **references)
    assert min(each.superheat_k for each in samples) == pytest.approx(2, abs=0.15)


def test_a_flooded_plant_is_brought_back():
    simulation = coldloop.Simulation(**inputs(30, 85), charge_kg=0.55)
    assert simulation.sample().superheat_k == 0
    samples, _ = ideal_loop(coldloop.Controller(), simulation, 120, setpoint_cooling_w=650)
    assert samples[-1].superheat_k > 2
    assert samples[-1].cooling_w == pytest.approx(650, abs=0.5)


def test_taking_over_a_plant_at_its_best_moves_nothing():
    best = coldloop.optimize(cooling_w=620, goal="reachable", charge_kg=0.385)
    move = coldloop.Controller().step(**pick(best, (*MEASURED, *INPUTS)), setpoint_cooling_w=620)
    assert pick(move, INPUTS) == pytest.approx(pick(best, INPUTS), abs=0.05)


@given(
    st.floats(0.3, 4), st.floats(6, 33), st.floats(-26, -19), st.floats(0, 40), st.floats(30, 50),
    st.floats(10, 100), st.floats(0, 2000),
)  # fmt: skip
def test_no_reading_gives_a_move_outside_the_limits(
    low, high, outlet, superheat, speed, opening, demand
):
    controller, state = coldloop.Controller(), ""
    told = dict(zip(MEASURED, (low, high, outlet, superheat), strict=False)) | inputs(
        speed, opening
    )
    for _ in range(2):
        try:
            move = controller.step(**told, setpoint_cooling_w=demand, state=state)
        except coldloop.InputError as error:
            assert any(name in str(error) for name in MEASURED)
            return
        state = move.state
        assert max(30, speed - 2) - 1e-9 <= move.compressor_speed_hz <= min(50, speed + 2) + 1e-9
        assert max(10, opening - 1) - 1e-9 <= move.valve_opening_pct <= min(100, opening + 1) + 1e-9


def test_pi_loops_are_refused_where_superheat_does_not_answer():
    changes = {"limits.superheat_k": (0, 30), "limits.valve_opening_pct": (80, 100)}
    with pytest.raises(coldloop.NoSolutionError, match="cannot be tuned"):
        coldloop.Controller(plant().changed(changes | {"charge_kg": 0.55}), "pi")


def test_a_law_that_gives_nan_moves_nothing(monkeypatch):
    controller, told = coldloop.Controller(kind="pi"), reading()
    monkeypatch.setattr(pi, "simc", lambda *_: pi.Tuning(np.nan, np.nan))
    move = controller.step(**told, setpoint_cooling_w=600)
    assert (move.valid, move.status, pick(move, INPUTS)) == (
        False,
        "failed",
        {name: told[name] for name in INPUTS},
    )
