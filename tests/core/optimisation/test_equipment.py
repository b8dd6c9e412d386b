"""Optima for heat pumps, fixed speeds, wet coils, envelopes and cold weather."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import coldloop
from validation.support import equipped, inputs

HEAT_PUMP = coldloop.load_plant("heat-pump")
FIXED = HEAT_PUMP.changed({"limits.compressor_speed_hz": (60.0, 60.0), "duty": "cooling"})


def cycle_at(plant, speed, opening):
    return coldloop.steady_cycle(plant, **inputs(speed, opening))


def best_by_brute_force(cycle_of, openings, cop):
    """Over steady cycles alone: a grid of openings, and then a finer search around its best."""

    def loss(opening):
        cycle = cycle_of(opening)
        return -getattr(cycle, cop) + 10 * max(3 - cycle.superheat_k, cycle.superheat_k - 25, 0)

    place = int(np.argmin([loss(opening) for opening in openings]))
    return -minimize_scalar(
        loss, bounds=openings[[place - 1, place + 1]], options={"xatol": 1e-5}
    ).fun


@pytest.mark.parametrize(
    ("plant", "heat"), [(HEAT_PUMP, 3500), (HEAT_PUMP, 7000), (equipped(), 7000)]
)
def test_a_heat_pumps_optimum_matches_brute_force(plant, heat):
    best = coldloop.optimize(plant, heating_w=heat, goal="reachable")

    def meeting(opening):
        speed = brentq(lambda n: cycle_at(plant, n, opening).heating_w - heat, 20, 120, xtol=1e-7)
        return cycle_at(plant, speed, opening)

    openings = best.valve_opening_pct * np.linspace(0.83, 1.2, 9)
    assert best.heating_w == pytest.approx(heat)
    assert best.heating_cop == pytest.approx(
        best_by_brute_force(meeting, openings, "heating_cop"), rel=1e-3
    )
    same = coldloop.optimize(
        plant, condenser_secondary_out_c=best.condenser_secondary_out_c, goal="reachable"
    )
    assert same.heating_w == pytest.approx(heat)


def test_too_much_heat_is_refused_with_the_range_of_heat():
    with pytest.raises(coldloop.InfeasibleError, match="heating_w = 20000 is above") as refusal:
        coldloop.optimize(HEAT_PUMP, heating_w=2e4)
    assert refusal.value.max_cooling_w is None
    assert (
        coldloop.optimize(HEAT_PUMP, heating_w=refusal.value.max_heating_w).compressor_speed_hz
        > 89.9
    )
    with pytest.raises(coldloop.InputError, match="exactly one"):
        coldloop.optimize(HEAT_PUMP, heating_w=5e3, cooling_w=4e3)


def test_a_fixed_speed_plant_runs_its_best_cycle_for_part_of_the_time():
    cop = best_by_brute_force(lambda a: cycle_at(FIXED, 60, a), np.linspace(20, 70, 11), "cop")
    for demand in (0, 1000, 4000):
        best = coldloop.optimize(FIXED, cooling_w=demand, goal="reachable")
        assert best.cop == pytest.approx(cop, rel=1e-3)
        assert best.run_fraction * best.cooling_w == pytest.approx(demand)
    with pytest.raises(coldloop.InfeasibleError, match="fixed at 60") as refusal:
        coldloop.optimize(FIXED, cooling_w=8000, goal="reachable")
    full = coldloop.optimize(FIXED, cooling_w=refusal.value.max_cooling_w, goal="reachable")
    assert full.run_fraction == pytest.approx(1, abs=1e-5)


def test_the_studies_count_only_the_time_that_it_runs_and_take_heat():
    running = coldloop.optimize(FIXED, cooling_w=1000, goal="reachable")
    hours = [{"cooling_w": 1000}, {"cooling_w": 2000}, {"cooling_w": 0, "heating_w": 3000}]
    rows = list(coldloop.study("profile", FIXED, profile=hours, workers=1))
    assert [row["compressor_power_w"] for row in rows[:2]] == pytest.approx(
        np.array([1000, 2000]) / running.cop
    )
    assert rows[2]["heating_w"] == pytest.approx(3000)
    advice = coldloop.charge_advice(hours, FIXED)
    assert advice.present.energy_kwh == pytest.approx(
        sum(row["compressor_power_w"] for row in rows) / 1e3
    )
    for plant, heat in ((FIXED, "cooling_w"), (HEAT_PUMP, "heating_w")):
        swept = [row[heat] for row in coldloop.study("sweep", plant, points=4, workers=1)]
        assert np.diff(swept) == pytest.approx([(swept[-1] - swept[0]) / 3] * 3)


def test_on_a_wet_coil_watts_count_the_latent_heat_and_an_outlet_does_not():
    best = coldloop.optimize(equipped(), cooling_w=5000)
    assert (best.cooling_w, best.latent_cooling_w > 1000) == (pytest.approx(5000), True)
    same = coldloop.optimize(equipped(), evaporator_secondary_out_c=best.evaporator_secondary_out_c)
    assert same.cooling_w == pytest.approx(5000, rel=1e-3)


def test_the_most_heat_lies_on_the_envelope_or_on_the_discharge_limit():
    def most(plant, **weather):
        with pytest.raises(coldloop.InfeasibleError) as refusal:
            coldloop.optimize(plant, heating_w=2e4, **weather)
        return coldloop.optimize(plant, heating_w=refusal.value.max_heating_w, **weather)

    cold = most(HEAT_PUMP, evaporator_secondary_in_c=-20, condenser_secondary_in_c=53)
    assert "envelope_margin_k" in cold.active_limits
    assert cold.condensing_c == pytest.approx(50 + 1.2 * (cold.evaporating_c + 30), abs=0.01)
    hot = most(HEAT_PUMP.changed({"limits.discharge_temperature_c": (0, 58)}))
    assert hot.discharge_temperature_c == pytest.approx(58, abs=0.01)


def test_it_warns_of_frost_only_where_there_would_be_some():
    def warnings(plant=HEAT_PUMP, **weather):
        return " ".join(coldloop.optimize(plant, heating_w=5000, **weather).warnings)

    assert "frost in damp air" in warnings(evaporator_secondary_in_c=2)
    assert "frost." in warnings(evaporator_secondary_in_c=2, evaporator_dew_point_c=1)
    assert not warnings(evaporator_secondary_in_c=2, evaporator_dew_point_c=-15)
    assert not warnings(evaporator_secondary_in_c=15, evaporator_dew_point_c=14)


def test_in_cold_air_the_refusal_names_the_limit_and_a_cure_that_works():
    plant = coldloop.load_plant("propane-chiller").changed(
        {"limits.condenser_pressure_bara": (11, 25)}
    )
    weather = {"cooling_w": 10e3, "condenser_secondary_in_c": -10, "goal": "reachable"}
    with pytest.raises(
        coldloop.InfeasibleError, match=r"condenser_pressure_bara.*slow the"
    ) as refusal:
        coldloop.optimize(plant, **weather)
    flow = float(str(refusal.value).split("condenser_secondary_flow_kg_s = ")[1].split()[0])
    assert (
        coldloop.optimize(
            plant, condenser_secondary_flow_kg_s=flow, **weather
        ).condenser_pressure_bara
        >= 11 - 1e-6
    )
