"""Plants from meters alone. The metered plant shares no equation with the model."""

from functools import cache

import numpy as np
import pytest

import coldloop
from coldloop.core.logs.hours import hours_of
from coldloop.core.logs.reading import read_log
from validation.trials import meters
from validation.trials.meters import AIR, FLOW, HEAT, POWER
from validation.trials.sensors import write

PUMP = meters.draw(1)


@cache
def start():
    return meters.nameplate(PUMP)


def log(days=5, seed=0, **options):
    return meters.meter_log(PUMP, np.random.default_rng(seed), days, **options)


def fitted(folder, columns, plant=None):
    return coldloop.calibrate(write(columns, folder / "log.csv"), plant or start())


def test_hourly_means_with_stops_give_the_standby_and_another_weeks_energy(tmp_path):
    result = fitted(tmp_path, log(mean_air=11))
    coldloop.save_plant(result.plant, path := tmp_path / "fitted.toml")
    assert coldloop.load_plant(path) == result.plant
    assert result.plant.calibration.use == "energy"
    assert result.plant.cycling.standby_power_w == pytest.approx(PUMP.standby, rel=0.2)

    other = log(seed=1, mean_air=11)
    points = coldloop.rate(meters.as_rows({n: other[n] for n in (AIR, FLOW, HEAT)}), path).points
    assert sum(each.mean_power_w for each in points) == pytest.approx(other[POWER].sum(), rel=0.03)
    assert all(p.system_cop_low < p.system_cop < p.system_cop_high for p in points if p.heat_w)


def test_hot_water_is_an_hour_of_its_own_and_a_backup_heaters_hour_is_left_out(tmp_path):
    minutes = np.arange(180)
    hot_water, heater = (minutes >= 30) & (minutes < 60), minutes == 70
    columns = {
        "time_s": 60.0 * minutes,
        AIR: 5 + 0 * minutes,
        FLOW: np.where(hot_water, 50, np.where(minutes < 150, 35, 20)),
        HEAT: np.where(hot_water, 6e3, 3e3 * (minutes < 150)),
        POWER: np.where(hot_water, 2e3, np.where(minutes < 150, 700, 20)),
        "hot_water": 1 * hot_water,
        "backup_heater": 1 * heater,
    }
    hours = hours_of(read_log(write(columns, tmp_path / "log.csv"), start(), None), start())
    assert hours.hot_water.tolist() == [False, True, False]
    assert hours.durations.tolist() == [1800, 1800, 3600]
    assert (hours.heat.tolist(), hours.power.tolist()) == ([3e3, 6e3, 1500], [700, 2e3, 360])
    assert hours.conditions[FLOW] == pytest.approx([35, 50, 35])  # while it gives heat


@pytest.mark.slow
def test_a_sheet_carries_into_the_fit_where_the_log_says_nothing(tmp_path):
    """Two mild days cannot show a cold one."""
    sheet = coldloop.fit_sheet(
        meters.sheet(PUMP, np.random.default_rng(0)), refrigerant="R290"
    ).plant
    row = meters.demand(PUMP, np.array([-9.0]), 55)
    (with_sheet,), (without,) = (
        coldloop.rate(meters.as_rows(row), fitted(tmp_path, log(2, mean_air=10), each).plant).points
        for each in (sheet, start())
    )
    assert with_sheet.mean_power_w == pytest.approx(
        PUMP.power(row[HEAT], row[AIR], row[FLOW]), rel=0.05
    )
    width, wider = (each.system_cop_high / each.system_cop_low for each in (with_sheet, without))
    assert width < wider


@pytest.mark.slow
def test_a_plant_that_changes_half_way_gives_a_warning_and_a_plant_for_energy(tmp_path):
    result = fitted(tmp_path, meters.joined(log(), log(seed=2, first_day=5, factor=1.2)))
    (warning,) = (each for each in result.notes if each.startswith("Warning"))
    assert "more power" in warning and ("06-05" in warning or "06-06" in warning)
    assert not any(each.startswith("Warning") for each in fitted(tmp_path, log(10)).notes)


@pytest.mark.parametrize(
    ("changed", "error", "words"),
    [
        ({HEAT: lambda heat: heat / 1e3}, coldloop.RefusedFitError, "check the units"),
        ({HEAT: lambda heat: -heat}, coldloop.InputError, "0 hours with heating_w above 0"),
    ],
)
def test_meters_that_no_plant_could_have_are_refused(changed, error, words, tmp_path):
    columns = log()
    with pytest.raises(error, match=words):
        fitted(
            tmp_path, columns | {name: change(columns[name]) for name, change in changed.items()}
        )


@pytest.mark.slow
def test_power_that_does_not_follow_the_heat_is_refused(tmp_path):
    columns = log()
    columns[POWER] *= np.repeat([1, 2, 0.6, 1.8, 0.7], 24)
    with pytest.raises(coldloop.RefusedFitError, match="held-out error of total_power_w"):
        fitted(tmp_path, columns)
