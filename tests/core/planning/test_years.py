import numpy as np
import pytest

import coldloop
from coldloop.core.calibration.load_fit import fit_load
from coldloop.core.logs.reading import read_log
from coldloop.core.planning.weather import hourly_prices, read_weather
from validation.trials import plans
from validation.trials.plans import HOUR

HOURS = np.arange(8760)


def weather_file(folder, outdoor):
    rows = (f"1999,1,1,1,0,?,{each:.1f},{each - 4:.1f},80,99000,0,0,0,0" for each in outdoor)
    (path := folder / "place.epw").write_text("HEADER\n" * 8 + "\n".join(rows))
    return path


@pytest.mark.slow
def test_every_hour_of_a_year_counts_and_its_heat_is_the_loads(tmp_path):
    plant = coldloop.load_plant("cold-store")
    outdoor = 14 - 10 * np.cos(2 * np.pi * HOURS / 8760) - 3 * np.cos(2 * np.pi * HOURS / 24)
    tariff = {"time": HOUR * HOURS[:24], "price_per_kwh": plans.three_rates(HOURS[:24])}
    prices = plans.written(tariff, tmp_path / "prices.csv")
    year = coldloop.year(weather_file(tmp_path, outdoor), plant, prices=prices, out=tmp_path)
    fixed, good, ours, planned = year.policies.values()
    lost = plant.load.loss_w_k * (outdoor - year.setpoint_c) + plant.load.gain_w
    assert ours.heat_kwh == pytest.approx(lost.sum() / 1e3, rel=1e-3)
    assert fixed.energy_kwh > good.energy_kwh > ours.energy_kwh
    assert planned.cost < 0.8 * ours.cost
    assert sum(ours.monthly_energy_kwh) == pytest.approx(ours.energy_kwh)
    assert f">{planned.energy_kwh:.0f}<" in (tmp_path / "year.html").read_text()


def test_weather_with_a_missing_hour_or_value_is_refused(tmp_path):
    with pytest.raises(coldloop.InputError, match="8759 rows"):
        read_weather(weather_file(tmp_path, np.zeros(8759)))
    with pytest.raises(coldloop.InputError, match="line 14: outdoor_c is marked as missing"):
        read_weather(weather_file(tmp_path, np.where(HOURS == 5, 99.9, 0)))


def test_quarter_hours_give_each_hours_mean_price_and_are_repeated(tmp_path):
    tariff = {"time": 900.0 * np.arange(8), "price_per_kwh": [1, 1, 1, 5, -2, 0, 0, 0]}
    assert hourly_prices(plans.written(tariff, tmp_path / "p.csv"), 3) == pytest.approx(
        [2, -0.5, 2]
    )


def test_the_lowest_curve_passes_on_just_the_heat_that_the_house_loses():
    house, found = coldloop.load_plant("house"), coldloop.curve("house")
    lost = house.load.loss_w_k * (20 + 10) - house.load.gain_w
    returned = found.cold_flow_c - lost / (4180 * house.conditions.condenser_secondary_flow_kg_s)
    assert house.load.emitter_w_k * (returned - 20) == pytest.approx(lost, rel=0.01)
    assert 1 < found.saving_pct / 5 < 3  # the usual 2 % or so for each K


def test_a_load_is_learnt_from_a_house_that_has_two_masses(tmp_path):
    """Its air follows its walls with a lag, which [load] does not have."""
    random, hours = np.random.default_rng(3), np.arange(24 * 21 * 6) / 6
    outdoor = 3 + 4 * np.sin(hours / 30) - 3 * np.cos(2 * np.pi * hours / 24)
    gain = 400 + 300 * np.cos(2 * np.pi * (hours - 19) / 24)
    heat = np.maximum(220 * (20 - outdoor) - 400 + 1500 * np.repeat(random.normal(size=63), 48), 0)
    air, walls, indoor = 20.0, 20.0, []
    for given, cold in zip(heat + gain, outdoor, strict=True):
        indoor.append(air)
        stored = 6000 * (air - walls)
        air += 600 * (given - 220 * (air - cold) - stored) / 6e6
        walls += 600 * stored / 2.4e7
    columns = {"time": HOUR * hours, "outdoor_c": outdoor, "load_c": indoor, "heating_w": heat}
    columns |= {"total_power_w": heat / 3, "condenser_secondary_out_c": 30 + heat / 1e3}
    house = coldloop.load_plant("house")
    log = read_log(plans.written(columns, tmp_path / "log.csv"), house, None)
    load = fit_load(house, log).load
    for cold in (-2, 8):
        needed = load.loss_w_k * (20 - cold) - load.gain_w
        assert needed == pytest.approx(220 * (20 - cold) - 400, rel=0.06)
    assert load.heat_capacity_j_k == pytest.approx(3e7, rel=0.2)
    assert 17 <= np.argmax(load.gain_by_hour_w) <= 20


@pytest.mark.slow
def test_the_power_table_rises_with_the_heat_and_the_weather():
    rows = [each for each in coldloop.power_table("cold-store") if each["load_c"] == 4]
    mild, hot = ([each for each in rows if each["outdoor_c"] == c] for c in (20, 36))
    assert np.all(np.diff([each["mean_power_w"] for each in mild]) > 0)
    assert hot[3]["system_cop"] < 0.8 * mild[3]["system_cop"]
