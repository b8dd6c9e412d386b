"""`connect` on an emulated tank, which needs the compressor for about a third of the time."""

import numpy as np
import pytest
from playwright.sync_api import expect

import coldloop
from coldloop._field.trends import Trends
from coldloop._runs.local_service import free_port
from coldloop.api.view import live_view
from validation.support import INPUTS, mostly_long
from validation.trials.field import HOST, PROTOCOLS

SPEED, VALVE = INPUTS


@pytest.fixture
def tank(rig):
    def made(protocol="modbus"):
        return rig(protocol, "tank-chiller", load_gain_w=5e3)

    return made


def is_running(row):
    return row[SPEED] > 0


def is_stopped(row):
    return row[SPEED] == 0


def runs_written(rig):
    """Each change of `run`."""
    values = [value for _, name, value in rig.written if name == "run"]
    return [value for last, value in zip([None, *values], values, strict=False) if value != last]


@pytest.mark.parametrize("protocol", mostly_long(PROTOCOLS, ["modbus"]))
def test_with_run_it_starts_and_stops_the_plant_and_keeps_control(tank, protocol):
    rig = tank(protocol)
    rig.start("control", ("timeout_s = 0.5", "timeout_s = 3"))  # a busy machine may answer late
    rig.run(2000, until=lambda _: len(runs_written(rig)) == 3)
    assert runs_written(rig) == [0, 1, 0]
    assert all(row["remote"] for row in rig.rows[1:])
    assert np.abs([row["load_c"] - rig.demand for row in rig.rows]).max() < 1.6
    assert (rig.connection.authority.hand_backs, rig.broken_timers()) == (0, 0)


@pytest.mark.long
def test_killed_just_after_each_start_and_stop_it_breaks_no_timer(tank):
    rig = tank()
    rig.start("control")
    rig.run(1800, until=is_stopped)
    for until, error in ((is_running, 3), (is_stopped, -3)) * 2:
        assert rig.run(1800, until=until) < 1800
        # The new process finds that the opposite is wanted at once.
        rig.set("setpoint_load_c", rig.rows[-1]["load_c"] + error)
        rig.start("control")
    assert rig.broken_timers() == 0


@pytest.mark.long
def test_without_run_the_plant_makes_its_own_starts(tank):
    rig = tank()
    (line,) = (each for each in rig.text.splitlines() if each.startswith("run = "))
    rig.start("control", (line, ""))
    rig.run(3000)
    assert rig.connection.authority.hand_backs >= 1
    assert min(value for _, name, value in rig.written if name == SPEED) >= 25
    assert not runs_written(rig)


def running_in_control(rig):
    rig.set("setpoint_load_c", 6.0)
    rig.start("control")
    rig.run(900, until=is_running)
    rig.run(100)
    rig.written.clear()
    return rig


def test_a_stop_that_it_did_not_command_begins_the_rest_and_the_fan_comes_back(tank):
    rig = running_in_control(tank())
    rig.frozen |= {SPEED: 0.0, "condenser_flow_pct": 0.0}
    assert rig.run(900, until=lambda _: runs_written(rig) == [0, 1]) > 180
    *_, fan = (value for _, name, value in rig.written if name == "condenser_flow_pct")
    assert fan > 50


def test_what_happens_in_a_defrost_trips_nothing(tank):
    rig = running_in_control(tank())
    rig.set("enable", 0.0)
    rig.frozen["condenser_flow_pct"] = 0.0
    rig.run(10)
    rig.frozen.clear()
    rig.set("enable", 1.0)
    rig.run(60)
    assert runs_written(rig) == [1]


def test_run_is_refused_if_nothing_shows_whether_the_compressor_runs(tank):
    rig = tank()
    line = next(each for each in rig.text.splitlines() if each.startswith(SPEED))
    with pytest.raises(coldloop.InputError, match="add running or compressor_speed_hz"):
        rig.start("control", (line, f"{SPEED} = 25"))


def test_while_disabled_it_starts_nothing(tank):
    rig = tank()
    rig.start("control")
    rig.run(1800, until=is_stopped)
    rig.set("enable", 0.0)
    rig.set("setpoint_load_c", 8.0)
    rig.written.clear()
    assert rig.run(900, until=is_running) < 900  # its own thermostat does
    assert [(name, value) for _, name, value in rig.written] == [("heartbeat", 0)]


@pytest.mark.long
def test_a_supervisor_keeps_its_setpoints_over_the_stops(tank):
    rig = tank()
    rig.run(1800, until=is_running)
    rig.start("supervise")
    rig.run(400, until=lambda row: row["remote"])
    rig.run(3 * 3600)
    assert rig.connection.authority.hand_backs == 0
    assert rig.plant.points()["setpoint_superheat_k"] < 6
    assert not runs_written(rig)


@pytest.mark.long
def test_the_live_view_shows_the_load_in_its_band_and_the_starts(tank, browser):
    rig, port, page = tank(), free_port(), browser.new_page()
    rig.start("control")
    trends = Trends(rig.connection, "control")
    rig.run(3600, each=trends.add)
    starts = np.count_nonzero(np.diff([int(is_running(row)) for row in rig.rows[:-1]]) > 0)
    assert starts >= 2
    with live_view(trends.now, HOST, port, False):
        page.goto(f"http://{HOST}:{port}")
        expect(page.locator("#starts")).to_contain_text(f"Starts in the last 60 min: {starts}.")
        expect(page.locator("#load_c .limit")).to_have_count(2)
