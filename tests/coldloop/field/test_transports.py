"""Every transport, against an implementation that is not ours."""

import random
import time
from contextlib import closing
from itertools import pairwise

import pytest
from modbus_tk import defines, modbus

import coldloop
from coldloop._field.bus import Bus
from coldloop._field.points_file import load_points
from validation.support import mostly_slow
from validation.trials import transports
from validation.trials.field import HOST, TRANSPORTS

QUICK = ("timeout_s = 0.5", "timeout_s = 0.2")


@pytest.mark.parametrize("transport", mostly_slow(TRANSPORTS[2:], ["serial"]))
def test_watch_writes_nothing_and_control_ends_within_a_minute_of_a_cut(rig, transport):
    if transport == "mqtt" and not transports.MOSQUITTO:
        pytest.skip("needs mosquitto")
    rig = rig(transport)
    rig.start("watch")
    rig.run(60)
    assert (rig.rows[-1]["report"].status, rig.written) == ("ok", [])

    rig.start("control", QUICK)
    rig.run(200)
    assert rig.rows[-1]["remote"]
    assert rig.error_pct(rows=5) < 3
    assert not rig.broken_limits()
    rig.wire.cut = True
    assert rig.run(120, until=lambda row: not row["remote"]) <= 60
    assert rig.rows[-1]["report"].status == "no_link"
    rig.wire.cut = False
    assert rig.run(120, until=lambda row: row["remote"]) < 60


@pytest.mark.parametrize("transport", mostly_slow(["modbus", "rtu"], ["modbus"]))
def test_lost_replies_and_a_gateway_that_closes_cause_no_hand_back(rig, transport):
    rig, chance = rig(transport), random.Random(1)
    rig.wire.closes, rig.wire.drops = True, lambda: chance.random() < 0.05
    rig.start("control", QUICK)
    rig.run(300)
    assert rig.connection.authority.hand_backs == 0
    assert all(row["remote"] for row in rig.rows[1:])


def test_a_gateway_that_closes_needs_no_retries(rig):
    rig = rig("modbus")
    rig.wire.closes = True
    rig.start("control", ("timeout_s = 0.5", "timeout_s = 3\nretries = 0"))
    rig.run(30)
    assert {row["report"].status for row in rig.rows} == {"ok"}


@pytest.fixture
def line():
    """Unit 1 is a controller, and unit 7 a meter."""
    units = modbus.Databank(error_on_missing_slave=False)
    for unit, words in ((1, [452, 0x8008, 3, 0]), (7, [250])):
        units.add_slave(unit).add_block("all", defines.HOLDING_REGISTERS, 0, len(words))
        units.get_slave(unit).set_values("all", 0, words)
    with closing(transports.RtuLine(units)) as made:
        yield made, units


def two_units(folder, where):
    (folder / "points.toml").write_text(f"""
        plant = "tank-chiller"
        period_s = 0.01
        mode = "supervise"
        device = {{ protocol = "modbus", {where}, write_function = 16, pause_s = 0.02 }}
        devices.meter = {{ protocol = "modbus", {where}, unit_id = 7, timeout_s = 0.1 }}
        [read]
        load_c = {{ address = "holding:0", scale = 0.1, offset = -40 }}
        enable = [{{ address = "holding:1", bit = 3 }}, {{ address = "holding:2", values = [2, 3] }}]
        total_power_w = {{ device = "meter", address = "holding:0", unit = "kW", scale = 0.01 }}
        [write]
        setpoint_load_c = {{ address = "holding:3", scale = 0.1 }}
        [fallback]
        setpoint_load_c = 9.5""")
    return folder / "points.toml"


@pytest.mark.parametrize("is_serial", [True, False])
def test_two_units_share_a_line_and_one_takes_only_function_16(line, tmp_path, is_serial):
    line, units = line
    where = f'host = "{HOST}", port = {line.port}, framing = "rtu"'
    path = two_units(tmp_path, f'serial_port = "{line.path}"' if is_serial else where)
    done = coldloop.connect(path, steps=2, log=tmp_path / "log.csv")
    assert (done.status, units.get_slave(1).get_values("all", 3)) == ("ok", (95,))
    assert (tmp_path / "log.csv").read_text().splitlines()[-1].split(",")[1:4] == [
        "5.2",
        "1",
        "2500",
    ]
    assert {(frame[0], frame[1]) for _, frame in line.requests} == {(1, 3), (1, 16), (7, 3)}
    gaps = [later[0] - first[0] for first, later in pairwise(line.requests) if first[1][0] == 1]
    assert min(gaps) >= 0.02

    units.get_slave(1).set_values("all", 2, 4)
    assert coldloop.connect(path, steps=1).status == "disabled"


def test_a_late_rtu_reply_is_not_taken_for_the_next_requests(line, tmp_path):
    (line, _), delays = line, iter([0.36])
    line.drops = lambda: time.sleep(next(delays, 0.1))
    (tmp_path / "points.toml").write_text(f"""
        plant = "tank-chiller"
        device = {{ protocol = "modbus", serial_port = "{line.path}", timeout_s = 0.3, retries = 5 }}
        [read]
        load_c = {{ address = "holding:0", scale = 0.1 }}
        total_power_w = {{ address = "holding:2" }}""")
    points = load_points(tmp_path / "points.toml")
    with closing(Bus(points)) as bus:
        assert [bus.read(points.every_point) for _ in range(2)] == [[452, 3]] * 2


def test_a_meter_that_is_silent_is_left_out_and_a_wrong_address_is_refused(line, tmp_path):
    line, units = line
    path = two_units(tmp_path, f'serial_port = "{line.path}"')
    units.get_slave(7).remove_block("all")
    with pytest.raises(coldloop.InputError, match=r"total_power_w .* of meter: .*no such address"):
        coldloop.connect(path, steps=1)
    units.remove_slave(7)
    done = coldloop.connect(path, steps=3)
    assert (done.status, done.hand_backs) == ("ok", 1)  # at its end
    assert "does not answer as Modbus unit 7, so that reading is left out" in done.warnings[-1]


def test_an_exception_from_a_meter_forces_no_hand_back(rig, line):
    (line, units), rig = line, rig("modbus")
    (entry,) = (each for each in rig.text.splitlines() if each.startswith("total_power_w"))
    meter = (
        f'[devices.meter]\nprotocol = "modbus"\nserial_port = "{line.path}"\nunit_id = 7\n[read]'
    )
    own = 'total_power_w = { device = "meter", address = "holding:0", scale = 30 }'
    rig.start("control", ("[read]", meter), (entry, own))
    rig.run(20)
    meter = units.get_slave(7)
    meter.handle_request = lambda *_: bytes([0x83, defines.SLAVE_DEVICE_FAILURE])
    rig.run(90)
    assert rig.rows[-1]["report"].readings["total_power_w"] is None
    del meter.handle_request
    rig.run(40)
    assert rig.rows[-1]["report"].readings["total_power_w"] == 7500
    assert rig.connection.authority.hand_backs == 0


def test_a_station_behind_a_router_is_read_and_its_states_are_written(tmp_path):
    with transports.bacnet_router() as port:
        (tmp_path / "points.toml").write_text(f"""
            plant = "tank-chiller"
            period_s = 0.01
            device = {{ protocol = "bacnet", host = "{HOST}", port = {port}, network = 7, mac = 12 }}
            [read]
            total_power_w = {{ address = "analog-input:1", unit = "kW" }}
            enable = {{ address = "multi-state-input:1", values = [2, 3] }}
            [write]
            run = {{ address = "multi-state-value:1", states = [1, 4] }}""")
        points = load_points(tmp_path / "points.toml")
        with closing(Bus(points)) as bus:
            run = points.write["run"]
            bus.write(run, run.raw(1))
            raws = bus.read(points.every_point)
            assert bus.describe(points.read["total_power_w"]).unit == "kilowatts"
    assert raws == [2.5, 3, 4]
    assert [p.value(raw) for p, raw in zip(points.every_point, raws, strict=True)] == [2500, 1, 1]
