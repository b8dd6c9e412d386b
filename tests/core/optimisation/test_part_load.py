"""The optimum of a plant that may stop."""

from dataclasses import replace

import numpy as np
import pytest

import coldloop
from coldloop.core.models.variables import parameter_vector
from coldloop.core.optimisation.local import best_from_cold
from coldloop.core.optimisation.optimum import demand_range, optimum_at
from coldloop.core.optimisation.part_load import surplus_cost
from coldloop.core.optimisation.problem import Problem
from coldloop.core.plants.plantfile import format_plant, parse_plant
from coldloop.core.plants.sections import Cycling
from validation.support import mostly_long
from validation.trials.part_load import least_mean_powers


def cycling(name, **costs):
    return replace(coldloop.load_plant(name), cycling=Cycling(**costs))


@pytest.mark.parametrize(
    "name", mostly_long(["propane-chiller", "cold-room", "heat-pump"], ["cold-room"])
)
@pytest.mark.parametrize("costs", [{}, {"standby_power_w": 80, "start_loss_s": 25}], ids=str)
def test_the_mean_power_is_that_of_brute_force_from_a_twentieth_of_capacity(name, costs):
    plant = cycling(name, **costs)
    _, most = demand_range(plant, plant.conditions, charge_is_free=False)
    demands = np.linspace(0.05, 0.95, 10) * most
    found = np.array([optimum_at(plant, each, "reachable").mean_power_w for each in demands])
    expected = least_mean_powers(plant, demands)
    assert found == pytest.approx(expected, rel=0.01)
    assert (found <= expected * 1.0001).all()


def test_with_no_demand_it_draws_only_standby():
    best = coldloop.optimize(cycling("air-chiller", standby_power_w=40), cooling_w=0)
    assert (best.run_fraction, best.starts_per_hour, best.mean_power_w) == (0, 0, 40)


def test_the_starts_keep_the_timers_and_their_lost_heat_is_made_up():
    plant = cycling("propane-chiller", start_loss_s=20, min_on_s=400, min_off_s=200)
    for demand in (500, 3000, 6000):
        best = coldloop.optimize(plant, cooling_w=demand, goal="reachable")
        period = 3600 / best.starts_per_hour
        assert best.run_fraction * period >= 400
        assert (best.run_fraction * period - 20) * best.cooling_w == pytest.approx(demand * period)


def test_a_heavy_load_starts_as_often_as_its_dead_band_allows():
    plant = coldloop.load_plant("walk-in")
    best = coldloop.optimize(plant, cooling_w=1000, goal="reachable")
    band = plant.load.heat_capacity_j_k * plant.cycling.differential_k
    period = band / 1000 + band / (best.cooling_w - 1000)
    assert best.starts_per_hour == pytest.approx(3600 / period)


def test_at_high_load_cycling_changes_nothing():
    plain = coldloop.optimize("air-chiller", cooling_w=28000, goal="reachable")
    plant = cycling("air-chiller", standby_power_w=50, start_loss_s=30)
    best = coldloop.optimize(plant, cooling_w=28000, goal="reachable")
    assert (best.run_fraction, best.starts_per_hour) == (1, 0)
    assert best.mean_power_w == best.total_power_w == pytest.approx(plain.mean_power_w, rel=1e-6)


def test_a_file_with_no_cycling_runs_on_and_is_told_what_that_wastes():
    plain = coldloop.optimize("air-chiller", cooling_w=12500, goal="reachable")
    stopping = coldloop.optimize(cycling("air-chiller"), cooling_w=12500, goal="reachable")
    saving = 1 - stopping.mean_power_w / plain.mean_power_w
    assert plain.run_fraction == 1
    assert f"{saving:.0%} less power" in " ".join(plain.warnings)
    assert "[cycling]" not in " ".join(stopping.warnings)
    assert not coldloop.optimize("air-chiller", cooling_w=25000, goal="reachable").warnings


def test_ordinary_practice_stops_below_its_lowest_speed_and_takes_more_than_the_optimum():
    hours = [{"cooling_w": watts} for watts in (300, 1500, 4000)]
    for row in coldloop.study("profile", "walk-in", profile=hours, workers=1):
        assert row["status"] == "ok"
        assert 1 < row["floating_head_power_w"] / row["total_power_w"] < 1.15


def test_a_new_plant_may_stop_and_an_empty_section_is_enough_to_say_so():
    plant = coldloop.new_plant(refrigerant="R290", cooling_w=5000, evaporating_c=0, condensing_c=40)
    assert parse_plant(format_plant(plant)).cycling == Cycling()
    text = format_plant(coldloop.load_plant())
    assert parse_plant(text).cycling is None
    assert parse_plant(text + "[cycling]").cycling == Cycling()


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("[cycling]\nmin_on_s = -1", "cycling.min_on_s = -1 is not allowed"),
        ("[cycling]\nmin_of_s = 1", "min_off_s"),
        ("[load]\nloss_w_k = 1", "load.heat_capacity_j_k is missing: expected a number"),
        ("[load]\nheat_capacity_j_k = 1e6\nemitter_w_k = 9", "expected both above 0"),
    ],
)
def test_a_bad_section_is_refused_in_words(section, words):
    with pytest.raises(coldloop.InputError, match=words):
        parse_plant(format_plant(coldloop.load_plant()) + section)


def test_a_backup_heater_gives_what_the_heat_pump_cannot_and_no_more():
    plain, cold = coldloop.load_plant("house"), {"evaporator_secondary_in_c": -10}
    plant = plain.changed({"load.backup_heater_w": 3000})
    with pytest.raises(coldloop.InfeasibleError) as refusal:
        coldloop.optimize(plain, heating_w=9e3, **cold)
    most = refusal.value.max_heating_w
    assert coldloop.optimize(plant, heating_w=0.9 * most, **cold).backup_heating_w == 0
    best = coldloop.optimize(plant, heating_w=most + 2000, **cold)
    assert (best.heating_w, best.backup_heating_w) == pytest.approx((most, 2000))
    assert best.mean_power_w == pytest.approx(best.total_power_w + 2000)
    with pytest.raises(coldloop.InfeasibleError, match="heater adds only 3000 W") as refusal:
        coldloop.optimize(plant, heating_w=most + 3100, **cold)
    assert refusal.value.max_heating_w == pytest.approx(most + 3000)


def test_radiators_make_a_controller_cycle_with_a_smaller_heat():
    house = coldloop.load_plant("house")
    parameters, heats = parameter_vector(house), []
    for cost in (0.0, surplus_cost(house)):
        problem = Problem(house, parameters, charge_is_free=False, surplus_cost=cost)
        heats.append(best_from_cold(problem, 1000).heat)
    assert 1000 < heats[1] < 0.9 * heats[0]
