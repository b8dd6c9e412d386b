from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import coldloop
from coldloop.core.planning.follower import Follower
from coldloop.core.planning.forecast import MOST_ROWS
from validation.support import mostly_long
from validation.trials import plans
from validation.trials.plans import HOUR

HOURS = np.arange(24.0)
DAY = {
    "time": HOUR * HOURS,
    "outdoor_c": 22 - 2 * np.cos(2 * np.pi * (HOURS - 3) / 24),
    "price_per_kwh": plans.three_rates(HOURS),
}


@pytest.fixture(scope="module")
def store():
    return coldloop.load_plant("cold-store")


def column(plan, name):
    return np.array([getattr(each, name) for each in plan.steps])


def test_a_cold_store_rests_through_the_peak_and_ends_no_warmer(store):
    plan = coldloop.plan(DAY, store, load_c=3)
    assert plan.keeps_band
    assert column(plan, "load_c").min() == pytest.approx(0, abs=0.01)
    assert plan.steps[-1].load_c <= 3 + 1e-6
    assert not column(plan, "cooling_w")[16:19].any()
    assert plan.cost < 0.8 * plan.baseline_cost
    assert plan.cost == pytest.approx(column(plan, "mean_power_w") @ DAY["price_per_kwh"] / 1e3)


def test_its_temperatures_are_those_that_its_heat_gives(store):
    plan, load = coldloop.plan(DAY, store, load_c=3), store.load
    temperature = 3.0
    for step, outdoor in zip(plan.steps, DAY["outdoor_c"], strict=True):

        def rate(_, t, step=step, outdoor=outdoor):
            heat = load.loss_w_k * (outdoor - t) + load.gain_w - step.cooling_w
            return heat / load.heat_capacity_j_k

        temperature = solve_ivp(rate, (0, HOUR), [temperature], rtol=1e-8).y[0, -1]
        assert step.load_c == pytest.approx(temperature, abs=1e-4)


def test_its_power_is_the_optimisers(store):
    steps = coldloop.plan(DAY, store, load_c=3).steps
    best = coldloop.optimize(
        store,
        goal="reachable",
        cooling_w=steps[4].cooling_w,
        evaporator_secondary_in_c=(steps[3].load_c + steps[4].load_c) / 2,
        condenser_secondary_in_c=DAY["outdoor_c"][4],
    )
    assert steps[4].mean_power_w == pytest.approx(best.mean_power_w, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", mostly_long(range(6), [1]))
def test_it_costs_what_a_dynamic_program_finds(seed):
    plant, forecast, first = plans.draw(seed)
    plan = coldloop.plan(forecast, plant, load_c=first)
    assert plan.cost == pytest.approx(plans.dynamic_programs_cost(plant, forecast, first), rel=0.02)
    assert plan.cost <= plan.baseline_cost


def test_it_runs_flat_out_when_it_is_paid_to_and_keeps_a_cap(store):
    prices = np.where(HOURS == 12, -0.1, 0.2)
    caps = [400 if hour < 6 else None for hour in HOURS]
    plan = coldloop.plan(DAY | {"price_per_kwh": prices, "max_power_w": caps}, store, load_c=3)
    powers = column(plan, "mean_power_w")
    assert powers.argmax() == 12
    assert powers[:6].max() <= 400 * 1.01


def test_a_band_that_cannot_be_kept_is_missed_least_and_it_says_when(store):
    gains = np.where((HOURS >= 10) & (HOURS < 14), 12e3, 600)
    plan = coldloop.plan(DAY | {"load_gain_w": gains}, store, load_c=3)
    assert not plan.keeps_band
    assert "cannot be kept from" in plan.message
    assert plan.steps[9].load_c < 0.05  # it has made all the room that it could


def test_a_forecast_may_move_the_band(store):
    plan = coldloop.plan(DAY | {"load_high_c": np.where(HOURS == 18, 1.0, 4.0)}, store, load_c=3)
    assert column(plan, "load_c")[17:19].max() <= 1 + 1e-6


@pytest.mark.parametrize(
    ("day", "clock"), [("2026-03-29", [0, 1, 3, 4, 5]), ("2026-10-25", [0, 1, 2, 2, 3])]
)
def test_a_change_of_the_clock_makes_no_row_longer_or_shorter(store, day, clock):
    weather = {"outdoor_c": [22] * 5}
    dated = coldloop.plan(weather | {"time": [f"{day} 0{h}:00" for h in clock]}, store, load_c=3)
    plain = coldloop.plan(weather | {"time": HOUR * HOURS[:5]}, store, load_c=3)
    assert dated.energy_kwh == pytest.approx(plain.energy_kwh)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"outdoor_c": [20] * 23}, "differ in their lengths"),
        ({"outdoor_c": [20] * 23 + [None]}, "row 24: outdoor_c has no value"),
        ({"outdoor_c": [20] * 23 + [900]}, "row 24: outdoor_c = 900"),
        ({"price": [1] * 24}, "price_per_kwh"),
        ({"time": [0] * 24}, "0 hours after"),
        ({"time": range(MOST_ROWS + 1)}, f"2 to {MOST_ROWS}"),
        ({"load_low_c": [5] * 24}, "load_low_c = 5 is above"),
    ],
)
def test_a_bad_forecast_is_named(store, changes, words):
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.plan(DAY | changes, store, load_c=3)


def test_a_plant_needs_a_load_and_a_band(store):
    with pytest.raises(coldloop.InputError, match=r"no \[load\]"):
        coldloop.plan(DAY, "seville", load_c=3)
    with pytest.raises(coldloop.InputError, match=r"limits\.load_c is missing"):
        coldloop.plan(DAY, replace(store, limits=replace(store.limits, load_c=None)), load_c=3)


def test_a_follower_keeps_its_dead_band_inside_and_says_when_it_has_no_plan(store, tmp_path):
    path = plans.written(DAY, tmp_path / "forecast.csv")
    follower = Follower(store, path, dead_band=1.0)
    assert follower.follow(6.9 * HOUR, 0.55).setpoint_c == pytest.approx(0.5, abs=0.1)
    assert follower.follow(16 * HOUR, 1.0).setpoint_c == 3.5  # it rests through the peak
    assert follower.follow(24 * HOUR, 3.0).setpoint_c is None
    assert "stale" in follower.follow(24 * HOUR + 5, 3.0).message

    path.write_text("time_s,outdoor_c\n0,warm\n")
    assert "warm" in follower.follow(24 * HOUR + 10, 3.0).message
    plans.written(DAY | {"time": HOUR * (HOURS * 2)}, path)
    assert follower.follow(24 * HOUR + 15, 3.0).setpoint_c is not None


def test_a_follower_learns_a_gain_that_the_forecast_lacks(store, tmp_path):
    follower = Follower(store, plans.written(DAY, tmp_path / "forecast.csv"), dead_band=0.3)
    follower.follow(16 * HOUR, 1.0)
    expected = follower.ahead(16 * HOUR)[1][1] - 1.0
    follower.follow(17 * HOUR, 1.0 + 2 * expected)
    assert follower.ahead(17 * HOUR)[1][1] - (1.0 + 2 * expected) > 1.3 * expected


@pytest.mark.long
def test_a_plan_that_is_followed_saves_on_a_plant_unlike_its_file(tmp_path):
    case = plans.week("cold-store", 2)
    held, planned = (plans.followed(case, tmp_path, 48, plans=each) for each in (False, True))
    assert planned.cost < 0.85 * held.cost
    assert planned.worst_miss < 0.3
    assert planned.broken_timers == 0
