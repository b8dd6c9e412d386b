"""Audits and savings from meters alone, of a heat pump that shares no equation with the model."""

import json

import numpy as np
import pytest

import coldloop
from coldloop._reports.savings import verdict
from validation.support import cli
from validation.trials import meters
from validation.trials.meters import AIR, FLOW, HEAT, POWER
from validation.trials.sensors import write

PUMP = meters.draw(1)
START = meters.nameplate(PUMP)


def audited(folder, columns):
    return coldloop.audit(write(columns, folder / "log.csv"), START)


def test_starts_and_shares_are_counted_and_short_runs_and_warm_defrosts_are_named(tmp_path):
    minutes = np.arange(720)
    runs, defrosts, hot_water = minutes % 10 < 4, minutes % 120 == 3, minutes < 60
    columns = {
        "time_s": 60.0 * minutes,
        AIR: 12 + minutes / 500,
        FLOW: 35 + minutes / 500,
        HEAT: np.where(defrosts, -2e3, 4e3 * runs),
        POWER: np.where(runs, 1e3, 20),
        "defrosting": 1 * defrosts,
        "hot_water": 1 * hot_water,
    }
    found = audited(tmp_path, columns)
    figures, whole = found.meters, 288 * 1e3 + 432 * 20
    assert (figures.starts, found.energy_kwh) == (72, pytest.approx(whole / 60e3))
    assert figures.seasonal_cop == pytest.approx((282 * 4e3 - 6 * 2e3) / whole)
    assert figures.carnot_cop == pytest.approx(308.9 / 23, rel=1e-3)
    shares = figures.standby_pct, figures.hot_water_pct, figures.defrost_pct
    assert shares == pytest.approx([100 * 432 * 20 / whole, 100 / 12, 100 * 6e3 / whole])
    assert {each.cause for each in found.findings} == {"short_cycling", "needless_defrosts"}


@pytest.mark.slow
def test_a_drift_is_dated_and_a_lower_flow_temperature_is_priced(tmp_path):
    random = np.random.default_rng(0)
    columns = meters.joined(
        meters.meter_log(PUMP, random, 5),
        meters.meter_log(PUMP, random, 5, first_day=5, factor=1.2),
    )
    found = audited(tmp_path, columns)
    (drift,) = found.findings
    assert (drift.cause, drift.since[:10] in ("2026-06-05", "2026-06-06")) == (
        "efficiency_drift",
        True,
    )
    assert drift.cost_pct == pytest.approx(100 / 6, abs=3)
    usual, cooler = (
        PUMP.power(columns[HEAT], columns[AIR], columns[FLOW] - each).sum() for each in (0, 5)
    )
    assert found.meters.easier_flow_saving_pct == pytest.approx(100 * (1 - cooler / usual), rel=0.3)


@pytest.mark.slow
def test_a_saving_counts_a_lower_flow_temperature_and_its_page_shows_on_a_phone(tmp_path, browser):
    columns, true = meters.change(1, days=21)
    script = "<script>document.title='ran'</script>"
    coldloop.save_plant(
        meters.nameplate(meters.draw(1)).changed({"name": script}), tmp_path / "p.toml"
    )
    options = (
        write(columns, tmp_path / "log.csv"),
        "--plant",
        tmp_path / "p.toml",
        "--out",
        tmp_path,
    )
    found = json.loads(cli("savings", *options, "--since", meters.date(21), "--json").stdout)
    assert found["saving_low_pct"] < 100 * true < found["saving_high_pct"] < 100 * true + 5
    assert found["saving_kwh"] == pytest.approx(found["energy_kwh"] * true / (1 - true), rel=0.15)
    assert cli("audit", *options).returncode == 0

    for name, words in (("savings", "The change saved"), ("audit", "Seasonal COP")):
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.goto((tmp_path / f"{name}.html").as_uri())
        assert script in page.inner_text("body") and words in page.inner_text("body")
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_other_weather_or_too_few_days_prove_nothing(tmp_path):
    random = np.random.default_rng(0)
    columns = meters.joined(
        meters.meter_log(PUMP, random, 2, mean_air=10),
        meters.meter_log(PUMP, random, 2, mean_air=-8, first_day=2),
    )
    headline, grounds = verdict(
        coldloop.savings(write(columns, tmp_path / "log.csv"), START, since="2026-06-03")
    )
    assert headline == "The log cannot tell"
    assert "2.0 days before" in grounds and "outside the loads or the weather" in grounds


@pytest.mark.parametrize("since", ["2025-01-01", "3 June", "nan"])
def test_a_date_that_is_not_in_the_log_is_refused(since, tmp_path):
    log = write(meters.meter_log(PUMP, np.random.default_rng(0), 3), tmp_path / "log.csv")
    with pytest.raises(
        coldloop.InputError, match=f"since = '{since}' is not allowed.*from 2026-06-01"
    ):
        coldloop.savings(log, START, since=since)
