"""Staged plants with thermostatic valves: from a nameplate, and from a log."""

import numpy as np
import pytest

import coldloop
from coldloop.core.logs.reading import read_log
from validation.trials import logs, stages

TANDEM = coldloop.load_plant("tandem-chiller")
TRUE = TANDEM.changed(
    {
        "valve.superheat_k": 5.5,
        "valve.open_area_m2": 0.9 * TANDEM.valve.open_area_m2,
        "compressor.isentropic_power_factor": 1.45,
        "condenser.ua_two_phase_w_k": 6500.0,
    }
)


def test_a_new_plants_compressors_give_its_rating_together():
    plant = coldloop.new_plant(
        refrigerant="R410A", cooling_w=60e3, evaporating_c=3, condensing_c=48,
        min_speed_hz=50, max_speed_hz=50, compressors=3, valve="thermostatic", fan_steps_pct=[50, 100],
    )  # fmt: skip
    cycle = coldloop.steady_cycle(plant, compressor_speed_hz=50, compressors_running=3)
    assert (cycle.cooling_w, cycle.superheat_k) == pytest.approx((60e3, 7), rel=0.01)
    assert plant.condenser.flow_steps_pct == (50, 100)


def test_each_compressors_on_off_gives_the_stage(tmp_path):
    path = tmp_path / "log.csv"
    rows = [
        f"{60 * n},{first},{second},8,25,{power}"
        for n, (first, second, power) in enumerate(
            [("On", "Off", 7e3), ("On", "On", 14e3), ("Off", "On", 7e3), ("Off", "Off", 80)]
        )
    ]
    head = "time_s,compressor_1_running,compressor_2_running,evaporator_pressure_bara,"
    path.write_text("\n".join([head + "condenser_pressure_bara,total_power_w", *rows]))
    columns = read_log(path, TANDEM, None).columns
    assert columns["compressors_running"].tolist() == [1, 2, 1, 0]
    assert columns["compressor_speed_hz"].tolist() == [50, 50, 50, 0]


@pytest.mark.slow
def test_a_fit_finds_the_valves_setting_and_size_and_an_audit_then_finds_a_fault(tmp_path):
    path = logs.write(stages.bench_log(TRUE), tmp_path / "tests.csv")
    fitted = coldloop.calibrate(path, TANDEM).plant
    assert fitted.valve.superheat_k == pytest.approx(5.5, abs=0.15)
    assert fitted.valve.open_area_m2 == pytest.approx(TRUE.valve.open_area_m2, rel=0.03)
    starving = {"high_superheat"}
    assert {each.cause for each in coldloop.audit(path, fitted).findings} <= starving
    fouled = TRUE.changed({"condenser.ua_two_phase_w_k": 4000.0})
    later = logs.write(stages.bench_log(fouled), tmp_path / "later.csv")
    assert "condenser_fouling" in [each.cause for each in coldloop.audit(later, fitted).findings]


def test_a_rating_between_two_stages_agrees_with_the_optimum_at_full_fans():
    conditions = {"condenser_secondary_in_c": 30.0, "evaporator_secondary_in_c": 13.0}
    demands = [12e3, 35e3]
    points = coldloop.rate([conditions | {"cooling_w": each} for each in demands], TANDEM).points
    full = {stages.FAN: TANDEM.conditions.condenser_secondary_flow_kg_s}
    best = [
        coldloop.optimize(TANDEM, cooling_w=each, goal="reachable", **conditions, **full)
        for each in demands
    ]
    found, wanted = ([each.mean_power_w for each in some] for some in (points, best))
    assert found == pytest.approx(wanted, rel=2e-3)


@pytest.mark.slow
def test_a_plan_for_the_tandem_chiller_cools_its_tank_while_power_is_cheap():
    forecast = {
        "time": 1800.0 * np.arange(4),
        "outdoor_c": np.full(4, 25.0),
        "price_per_kwh": [0.1, 0.4, 0.1, 0.1],
    }
    found = coldloop.plan(forecast, TANDEM, load_c=15)
    assert found.steps[0].load_c < 13
    assert found.cost < 0.85 * found.baseline_cost
