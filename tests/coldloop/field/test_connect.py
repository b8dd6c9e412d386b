"""The commands as real processes, the log, and the live view."""

import csv
import itertools
import json
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from CoolProp.CoolProp import PropsSI
from playwright.sync_api import expect

import coldloop
from coldloop._field.field_log import FieldLog
from coldloop._field.trends import Trends
from coldloop._runs.local_service import free_port
from coldloop.api.view import live_view
from validation.support import cli
from validation.trials.exports import error_pct
from validation.trials.field import HOST, PROTOCOLS, true_plant
from validation.trials.sensors import middle_inputs

NAME = "<script>alert('x')</script>"


@contextmanager
def running(*arguments, **options):
    command = [sys.executable, "-m", "coldloop", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(process, words):
    deadline = threading.Timer(120, process.kill)
    deadline.start()
    found = any(words in line for line in process.stdout)
    deadline.cancel()
    assert found, words


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_two_commands_control_a_plant_and_each_way_of_ending_gives_it_back(tmp_path, protocol):
    points, log = tmp_path / "points.toml", tmp_path / "log.csv"
    options = "--protocol", protocol, "--port", free_port(), "--points", points, "--clock-speed", 20
    with running("emulate", *options) as device:
        wait_for(device, "answers on")
        watched = json.loads(cli("connect", points, "--steps", 2, "--log", log, "--json").stdout)
        assert (watched["mode"], watched["steps"], watched["writes"]) == ("watch", 2, 0)
        for ending, code in ((signal.SIGKILL, -9), (signal.SIGTERM, 0)):
            with running("connect", points, "--mode", "control", "--log", log) as client:
                wait_for(client, "in control")
                wait_for(device, "under remote control")
                client.send_signal(ending)
                wait_for(device, "under local control")
                assert client.wait(30) == code
                assert ("is handed back" in client.stdout.read()) == (code == 0)
        taken = cli("emulate", *options)
        assert taken.returncode == 2 and "cannot listen on port" in taken.stderr
        device.terminate()
        assert device.wait(30) == 0
    assert log.read_text().count("in_control") == 1
    gone = cli("connect", points, "--steps", 1)
    assert gone.returncode == 1 and HOST in gone.stderr and "Traceback" not in gone.stderr


@pytest.mark.long
def test_calibrate_and_audit_read_the_log_as_it_is(rig, tmp_path):
    rig, path, true = rig("modbus"), tmp_path / "log.csv", true_plant("water-chiller")
    rig.start("watch", ("period_s = 5", "period_s = 10"))
    names = rig.connection.read_names, rig.connection.advised_names
    log, demand = FieldLog(path, *names), rig.demand

    def add(report):
        log.add(report, datetime(2026, 6, 1, tzinfo=UTC) + timedelta(seconds=report.time))

    for turn, factor in enumerate((1.0, 1.2, 0.9, 1.1, 0.85, 1.25, 1.0, 0.95, 1.15, 1.05)):
        rig.set(rig.plant.demand, factor * demand)
        rig.plant.change(condenser_secondary_in_c=25 + 2 * (turn % 4))
        rig.wire.cut = turn == 4
        rig.run(60, each=add)
        rig.wire.cut = False
        rig.run(1740, each=add)
    fitted = coldloop.calibrate(path, "water-chiller").plant
    assert error_pct(fitted, true, **middle_inputs(true)) < 2
    used = rig.rows[-1]["compressor_energy_j"] - rig.rows[0]["compressor_energy_j"]
    assert coldloop.audit(path, fitted).energy_kwh == pytest.approx(used / 3.6e6, rel=0.01)


def test_a_log_is_continued_or_begun_anew_and_never_overwritten(rig, tmp_path):
    rig, path, start = rig("modbus"), tmp_path / "log.csv", datetime.now(UTC)
    rig.start("watch")
    report = rig.connection.cycle(0.0)._replace(message="=1+1")
    FieldLog(path, ["superheat_k"], []).add(report, start)
    path.write_bytes(path.read_bytes() + b"2026-")
    (log := FieldLog(path, ["superheat_k"], [])).add(report, start)
    rows = list(csv.reader(path.read_text().splitlines()))
    assert [len(row) for row in rows] == [5, 5, 1, 5] and rows[1][-1] == "'=1+1"
    with pytest.raises(coldloop.InputError, match="has other columns"):
        FieldLog(path, ["subcooling_k"], [])
    path.unlink()
    assert log.add(report, start) == "" and path.read_text().startswith("time,")
    path.unlink()
    path.mkdir()
    assert "is not being written" in log.add(report, start)


@pytest.mark.long
def test_the_live_view_shows_the_plant_and_asks_for_the_token(rig, browser, tmp_path, monkeypatch):
    rig, port = rig("modbus", "air-chiller"), free_port()
    plant = coldloop.load_plant("air-chiller").changed({"name": NAME})
    coldloop.save_plant(plant, tmp_path / "odd.toml")
    rig.start("control", ('"air-chiller"', '"odd.toml"'))
    trends, url = Trends(rig.connection, "control"), f"http://{HOST}:{port}"
    rig.run(300, each=trends.add)
    now, cycle = trends.now()["now"], trends.now()["cycle"]
    state = "P", 1e5 * now["condenser_pressure_bara"], "T", now["discharge_temperature_c"] + 273.15
    hot = PropsSI("H", *state, "R290") / 1e3
    assert cycle["condenser_inlet_enthalpy_kj_kg"] == pytest.approx(hot, abs=0.5)
    assert now["best_power_w"] == pytest.approx(now["total_power_w"], rel=0.03)

    monkeypatch.setenv("COLDLOOP_TOKEN", "s3cret")
    page, trouble = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("request", lambda request: request.url.startswith(url) or trouble.append(request.url))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda happening: trouble.append(happening))
    with live_view(trends.now, HOST, port, False), httpx.Client(trust_env=False) as http:
        assert http.get(f"{url}/_page/now").json()["status"] == "unauthorized"
        assert http.post(f"{url}/_page/now").status_code != 200
        page.goto(url)
        page.fill("#token", "s3cret")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(f"coldloop: {NAME}")
        expect(page.locator("#message")).to_contain_text("In control")
        expect(page.locator("#cycle polyline")).to_have_count(3)
        expect(page.locator("#power polyline")).to_have_count(2)
        expect(page.locator("#superheat_k .limit")).to_have_count(1)
        expect(page.locator("#readings")).to_contain_text("25 to 60")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        rig.wire.cut = True
        rig.run(30, each=trends.add)
        expect(page.locator("#message")).to_contain_text(re.compile("Handed back.*no_link"))
        expect(page.locator("#trouble")).to_contain_text("no readings")
        assert "total_power_w" not in trends.now()["now"] and "NaN" not in page.content()
    assert trouble == []


@pytest.mark.long
def test_the_live_view_says_when_its_numbers_are_old_and_recovers(rig, browser):
    rig, port, page = rig("modbus"), free_port(), browser.new_page()
    rig.start("control")
    trends = Trends(rig.connection, "control")
    message, trouble, power = (page.locator(each) for each in ("#message", "#trouble", "#saving"))

    def expect_old(why):
        expect(trouble).to_contain_text(re.compile(f"{why}.*old"), timeout=15_000)
        expect(message).not_to_contain_text("In control")
        expect(power).to_be_empty()
        expect(page.locator("#readings tr")).to_have_count(0)

    def expect_recovery():
        rig.run(5, each=trends.add)
        expect(power).to_contain_text("W now")
        expect(message).to_contain_text("In control")
        expect(trouble).to_be_empty()

    with live_view(trends.now, HOST, port, False):
        page.goto(f"http://{HOST}:{port}")
        expect_recovery()
        rig.wire.cut = True
        rig.run(5, each=trends.add)
        expect_old("no readings")
        rig.wire.cut = False
        expect_recovery()
        expect_old("stopped reading")  # as no more cycles are run
    expect_old("does not answer")
    with live_view(trends.now, HOST, port, False):
        expect_recovery()


def test_the_log_follows_a_clock_that_is_corrected(rig, tmp_path, monkeypatch):
    rig, error = rig("modbus"), [timedelta(days=-400)]
    rig.start("watch", ("period_s = 5", "period_s = 0.05"))

    class Clock(datetime):
        @staticmethod
        def now(zone):
            return datetime.now(zone) + (error.pop() if error else timedelta())

    monkeypatch.setattr(sys.modules[coldloop.connect.__module__], "datetime", Clock)
    coldloop.connect(rig.path, steps=2, log=tmp_path / "log.csv")
    with (tmp_path / "log.csv").open() as log:
        times = [datetime.fromisoformat(row["time"]) for row in csv.DictReader(log)]
    assert [(datetime.now(UTC) - each).days for each in times] == [400, 0]


def test_a_second_connect_does_not_start_beside_the_first(rig):
    rig = rig("modbus")
    rig.start("control")
    rig.run(5)
    points, beats = rig.plant.points, itertools.count(7)
    rig.plant.points = lambda: points() | {"heartbeat": next(beats)}
    rig.written.clear()
    with pytest.raises(coldloop.NoSolutionError, match="Another program writes"):
        coldloop.connect(rig.path, mode="control", steps=1)
    assert rig.written == []


def test_the_view_needs_a_token_beyond_loopback(rig, monkeypatch):
    rig = rig("modbus")
    rig.start("control")
    monkeypatch.delenv("COLDLOOP_TOKEN", raising=False)
    with pytest.raises(coldloop.InputError, match="set COLDLOOP_TOKEN"):
        coldloop.connect(rig.path, steps=1, view_port=free_port(), view_host="chiller.invalid")
    assert rig.written == []


def test_a_lost_reply_does_not_leave_the_last_hand_back_undone(rig):
    rig, lost = rig("bacnet"), []
    rig.start("control")

    def cut_for_a_while(*_):
        rig.wire.cut = True
        lost.append(threading.Timer(1, setattr, (rig.wire, "cut", False)).start())

    coldloop.connect(rig.path, mode="control", steps=1, tell=cut_for_a_while)
    assert len(lost) == 1 and [value for _, _, value in rig.written[3:]] == [None] * 3


def test_the_view_bears_a_pressure_above_the_critical(rig):
    rig = rig("modbus")
    rig.start("control")
    trends = Trends(rig.connection, "control")
    rig.run(10, each=trends.add)
    rig.frozen["condenser_pressure_bara"] = 45.0
    assert trends.add(rig.connection.cycle(10.0)) == ""
    assert (trends.now()["status"], trends.now()["cycle"]) == ("bad_input", None)
