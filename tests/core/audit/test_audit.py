"""Audits of simulated faults. `benchmarks/logs.py` has the full trial."""

import csv
import json
import re
from datetime import timedelta

import numpy as np
import pytest

import coldloop
from validation.support import INPUTS, cli, conductances, mostly_long, pick
from validation.trials import weeks
from validation.trials.exports import COLD, FIRST, HOT, POWER, START
from validation.trials.sensors import SENSORS, write
from validation.trials.weeks import hourly

FAN = "condenser_secondary_flow_kg_s"
FOULED = START.changed(conductances(START, 1, 0.75))


@pytest.mark.long
@pytest.mark.parametrize(("seed", "cause"), list(enumerate([*weeks.FAULTS, None])))
def test_a_fault_is_named_and_dated_behind_the_ordinary_site(tmp_path, seed, cause):
    right, found = weeks.judge(tmp_path, cause, *weeks.week(seed, cause, days=4))
    assert right, found


def least_power(plant, cycles):
    conditions = (pick(each, ("cooling_w", HOT, COLD)) for each in cycles)
    return np.array(
        [coldloop.optimize(plant, goal="reachable", **c).total_power_w for c in conditions]
    )


def test_energy_and_cost_agree_with_the_optimiser(tmp_path):
    columns, cycles = hourly([START, FOULED])
    found = coldloop.audit(write(columns, tmp_path / "a.csv"), START)
    used, least = np.array([each.total_power_w for each in cycles]), least_power(START, cycles)
    assert found.energy_kwh == pytest.approx(used.sum() / 1e3, rel=2e-3)
    assert found.best_energy_kwh == pytest.approx(least.sum() / 1e3, rel=5e-3)
    (fault,) = found.findings
    assert (fault.cause, fault.since, fault.until) == (
        "condenser_fouling",
        "2026-06-01T23:30:00",
        None,
    )
    wanted = 100 * (1 - least[24:].sum() / least_power(FOULED, cycles[24:]).sum())
    assert fault.cost_pct == pytest.approx(wanted, rel=0.1)
    assert re.search("conductance is about 2[456] % below", fault.evidence)


def test_a_fault_that_was_there_at_first_and_is_mended_has_its_end(tmp_path):
    (fault,) = coldloop.audit(write(hourly([FOULED, START])[0], tmp_path / "a.csv"), START).findings
    assert (fault.cause, fault.since) == ("condenser_fouling", FIRST.isoformat())
    assert fault.until == (FIRST + timedelta(hours=23)).isoformat()


def test_it_says_when_its_sensors_cannot_tell_two_causes_apart(tmp_path):
    worn = START.changed(weeks.faulty(START, "compressor_wear"))
    columns, _ = hourly([START, worn], names=(INPUTS[0], HOT, "superheat_k", POWER))
    (fault,) = coldloop.audit(write(columns, tmp_path / "a.csv"), START).findings
    named = {f"{fault.cause} {fault.signal}".strip(), *fault.could_also_be}
    assert {"compressor_wear", f"sensor {POWER}"} <= named
    assert "cannot tell" in fault.evidence


@pytest.mark.parametrize(
    "cause", mostly_long(["high_superheat", "high_condensing"], ["high_superheat"])
)
def test_a_poor_setting_costs_what_the_optimiser_would_save(tmp_path, cause):
    plant = START if cause == "high_superheat" else coldloop.load_plant("air-chiller")
    setting = {"superheat": 13.0} if plant is START else {FAN: 0.4 * getattr(plant.conditions, FAN)}
    columns, cycles = hourly([plant], names=(*INPUTS, *SENSORS, FAN), **setting)
    (found,) = coldloop.audit(write(columns, tmp_path / "a.csv"), plant).findings
    wanted = 100 * (1 - least_power(plant, cycles).sum() / sum(c.total_power_w for c in cycles))
    assert (found.cause, found.cost_pct) == (cause, pytest.approx(wanted, rel=0.15))


def test_another_plants_file_is_refused(tmp_path):
    with pytest.raises(coldloop.NoSolutionError, match="refrigerant is not"):
        coldloop.audit(write(hourly([START])[0], tmp_path / "a.csv"), "propane-chiller")


def test_a_log_that_no_fault_explains_is_refused(tmp_path):
    columns, _ = hourly([START])
    columns[POWER] = columns[POWER][::-1]
    with pytest.raises(coldloop.NoSolutionError, match=f"does not describe this log.*{POWER}"):
        coldloop.audit(write(columns, tmp_path / "a.csv"), START)


@pytest.mark.long
def test_the_page_shows_in_a_browser_and_headers_stay_text(tmp_path, browser):
    columns, _ = hourly([START, FOULED])
    columns[POWER][5:12] = 0
    script = "<script>document.title='ran'</script>"
    columns = {"=1+1" if n == POWER else n: v for n, v in columns.items()} | {script: columns[HOT]}
    (tmp_path / "map.toml").write_text(f'[columns]\n"=1+1" = "{POWER}"')
    log = write(columns, tmp_path / "a.csv"), "--columns", tmp_path / "map.toml"
    reply = json.loads(
        cli("audit", *log, "--plant", "water-chiller", "--out", tmp_path, "--json").stdout
    )
    assert [each["cause"] for each in reply["findings"]] == ["condenser_fouling", "sensor"]
    assert reply["best_energy_kwh"] < reply["energy_kwh"]
    with (tmp_path / "audit_findings.csv").open(encoding="utf-8") as file:
        assert [row["column"] for row in csv.DictReader(file)] == ["", "'=1+1"]
    cli("calibrate", *log, "--plant", "water-chiller", "-o", tmp_path / "fitted.toml")

    for name, words in (("audit", "Clean the condenser"), ("fitted", "=1+1")):
        page, errors = browser.new_page(viewport={"width": 400, "height": 800}), []
        page.on("pageerror", errors.append)
        page.on("requestfailed", errors.append)
        page.goto((tmp_path / f"{name}.html").as_uri())
        assert script in page.inner_text("body") and words in page.inner_text("body")
        assert (errors, page.locator("script").count()) == ([], 0)
        assert page.evaluate(
            "document.images.length && [...document.images].every(i => i.naturalWidth)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


@pytest.mark.parametrize("compared", [(POWER,), (POWER, "condenser_pressure_bara", "cooling_w")])
def test_a_log_with_few_readings_gets_its_page(tmp_path, compared):
    columns, _ = hourly([START], names=(INPUTS[0], HOT, "superheat_k", *compared))
    coldloop.audit(write(columns, tmp_path / "log.csv"), START, out=tmp_path)
    assert (tmp_path / "audit.html").read_text().count("<img") == 2


def test_a_log_of_one_day_that_could_be_another_is_not_audited(tmp_path):
    rows = (f"01/07/2026 {hour}:00,40,1500" for hour in range(24))
    (log := tmp_path / "log.csv").write_text("\n".join([f"time,{INPUTS[0]},{POWER}", *rows]))
    with pytest.raises(coldloop.InputError, match="'01/07/2026' have the day or the month first"):
        coldloop.audit(log, START)
