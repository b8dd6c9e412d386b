import csv
import json
import re

import numpy as np
import pytest

import coldloop
from coldloop._paper import FINAL_COPS
from coldloop._studies.closed_loop import close_loop
from coldloop._studies.reproduce import papers_loop
from tests.reference import global_search, trials
from tests.support import ROOT, cli, inputs, plant

OURS, *BASELINES = trials.CONTROLLERS


def test_the_sweep_has_the_papers_shape():
    points = coldloop.sweep(points=25)
    cycles = [point.optimum for point in points]
    low, high = [c for c in cycles if c.cooling_w < 650], [c for c in cycles if c.cooling_w > 725]
    assert all(c.compressor_speed_hz == 30 and c.superheat_k > 5 for c in low)
    assert (np.diff([(c.compressor_speed_hz, -c.cop) for c in high], axis=0) > 0).all()
    assert any("condenser_pressure_bara" in c.active_limits for c in low)
    savings = [point.saving_w for point in points if point.least_superheat]
    assert max(savings) > 30
    assert min(savings) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("method", global_search.METHODS)
@pytest.mark.parametrize(
    ("name", "demand"), [("seville", 480), ("chiller", 5000), ("coldroom", 2200)]
)
def test_no_global_method_beats_the_fast_solver(name, demand, method):
    fast = coldloop.optimize(plant(name), cooling_w=demand).cop
    assert 0.9 * fast < global_search.best_cop(method, plant(name), demand) < 1.001 * fast


@pytest.mark.parametrize(
    ("name", "demand"), [("seville", 600), ("chiller", 5000), ("coldroom", 3000)]
)
def test_the_direction_that_no_input_moves_is_the_charges(name, demand):
    study = coldloop.controllability(plant(name), cooling_w=demand)
    assert (study.rank, len(study.singular_values)) == (2, 3)
    assert study.angle_deg < 1
    assert len(study.lines) >= 4


@pytest.mark.parametrize("kind", ["pnmpc", "fbff"])
@pytest.mark.parametrize("point", FINAL_COPS)
def test_on_the_papers_references_both_controllers_end_short_of_the_optimum(point, kind):
    cop = papers_loop(point, kind).kpis.final_cop
    assert cop == pytest.approx(FINAL_COPS[point], rel=0.025)
    assert cop < 0.99 * coldloop.optimize(cooling_w=600).cop


@pytest.mark.parametrize(("charge", "demand"), [(0.385, 660), (0.55, 600)])
def test_from_a_demand_alone_it_finds_the_best_that_the_charge_allows(charge, demand):
    run = trials.settle(OURS, charge, demand)
    assert run.cop[-1] == pytest.approx(trials.brute_force(charge, demand), rel=3e-3)
    assert run.estimated_charge_kg[-1] == pytest.approx(charge, rel=0.02)


@pytest.mark.parametrize("baseline", BASELINES)
def test_no_baseline_has_a_better_cop_at_the_same_cooling(baseline):
    other = trials.settle(baseline, 0.45, 690)
    assert other.cooling_w[-1] == pytest.approx(690, rel=0.02)
    assert trials.settle(OURS, 0.45, other.cooling_w[-1]).cop[-1] >= other.cop[-1] * (1 - 1e-5)


def test_the_projection_chooses_what_fbff_controls():
    best = coldloop.optimize(cooling_w=600)
    controller = coldloop.Controller(kind="fbff", projection=[[0, 1, 0], [0, 0, 1]])
    simulation = coldloop.Simulation(**inputs(38, 48), charge_kg=0.42)
    wanted = trials.references(best) | {"setpoint_condenser_pressure_bara": 15.5}
    run = close_loop(controller, simulation, lambda _: ({}, wanted), 40).run
    assert (run.condenser_pressure_bara[-1], run.cooling_w[-1]) == pytest.approx(
        (15.5, 600), rel=1e-3
    )
    with pytest.raises(coldloop.InputError, match="projection"):
        coldloop.Controller(kind="fbff", projection=[[1, 0, 0], [2, 0, 0]])


@pytest.mark.parametrize("kind", ["pnmpc", "fbff", "pi"])
def test_after_long_saturation_no_controller_has_wound_up(kind):
    def script(time):
        return {}, {"setpoint_cooling_w": 3000 if time < 1800 else 700}

    simulation = coldloop.Simulation(**inputs(38, 48), charge_kg=0.45)
    run = close_loop(coldloop.Controller(kind=kind), simulation, script, 50).run
    assert run.cooling_w[run.time_s > 2400] == pytest.approx(700, rel=0.01)


@pytest.mark.parametrize("kind", ["pnmpc", "fbff", "pi"])
def test_a_setpoint_of_zero_celsius_is_like_any_other(kind):
    room = plant("coldroom").changed({"conditions.evaporator_secondary_in_c": 4.6})
    simulation = coldloop.Simulation(room, "smb", **inputs(40, 45))
    wanted = {"setpoint_evaporator_secondary_out_c": 0}
    outcome = close_loop(coldloop.Controller(room, kind), simulation, lambda _: ({}, wanted), 30)
    assert outcome.run.evaporator_secondary_out_c[-1] == pytest.approx(0, abs=0.01)


def test_through_noise_and_a_leak_it_stays_calm_and_sees_the_leak():
    (run, kpis, _), excess = trials.day(OURS, hours=3)
    assert excess < 0.005
    assert kpis.least_superheat_k > 1
    assert kpis.valve_travel_pct / len(run) < 0.1
    assert run.estimated_charge_kg[-100:].mean() < 0.96 * run.estimated_charge_kg[100:200].mean()


@pytest.mark.parametrize("seed", [*range(4), 9, 141])
def test_a_random_plant_with_a_wrong_model_settles(seed):
    assert trials.random_loop(seed, trials.invented_plants, ideal=True).settled


@pytest.mark.parametrize("seed", range(4))
def test_a_built_in_plant_with_a_wrong_model_settles_behind_a_random_site(seed):
    ending = trials.random_loop(seed)
    assert (ending.settled, ending.swings_while_ok) == (True, False), ending


def test_the_kpis_of_a_run_are_its_integrals():
    run, kpis, _ = papers_loop("IP1", "fbff")
    closed = run.time_s >= 300
    sampled = np.trapezoid(run.compressor_power_w[closed], run.time_s[closed]) / 3.6e6
    assert kpis.compressor_energy_kwh == pytest.approx(sampled, rel=1e-3)
    assert kpis.valve_travel_pct >= run.valve_opening_pct[-1] - 44.36
    assert kpis.time_outside_limits_s == 0


def test_for_a_constant_load_the_advice_is_that_loads_own_best_charge():
    rows = [{"cooling_w": 680}] * 10 + [{"cooling_w": 0}, {"cooling_w": 5000, "hour": 77}]
    advice, best = coldloop.charge_advice(rows), coldloop.optimize(cooling_w=680)
    held = coldloop.optimize(cooling_w=680, goal="reachable")
    assert advice.best.charge_kg == pytest.approx(best.charge_kg, rel=5e-3)
    assert advice.best.saving_kwh == pytest.approx(
        (held.compressor_power_w - best.compressor_power_w) / 100, rel=0.01
    )
    assert advice.best.unmet_hours == (77,)


def test_the_commands_print_json():
    assert json.loads(cli("controllability", "--cooling-w", 600, "--json").stdout)["rank"] == 2
    assert len(json.loads(cli("sweep", "--points", 3, "--json").stdout)["rows"]) == 3
    advice = json.loads(cli("charge", ROOT / "examples/profile.csv", "--json").stdout)
    assert advice["plants"][0]["best_hours_not_met"] < advice["plants"][0]["present_hours_not_met"]


def test_the_report_stands_alone_and_marks_what_was_fitted(tmp_path):
    page = coldloop.reproduce(tmp_path).read_text()
    assert page.count('src="data:image/png') == 8
    assert all((tmp_path / link).exists() for link in re.findall(r'href="([^"]*)"', page))
    rows = list(csv.DictReader((tmp_path / "table_1.csv").read_text().splitlines()))
    assert {(row["basis"], row["agrees"]) for row in rows} == {("fitted", "yes")}
    assert 'class="differs"' in page
