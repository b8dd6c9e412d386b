"""Over real sockets, against a plant that differs from its file, behind the ordinary site."""

import itertools
import re

import pytest

from validation.support import INPUTS, mostly_long
from validation.trials.field import FAULTS, PROTOCOLS, through_a_fault, through_a_stall

SPEED, VALVE = INPUTS
NO_FALLBACK = ("[fallback]\n", "#")


def without(rig, *names):
    return [(line, "") for line in rig.text.splitlines(True) if line.startswith(names)]


@pytest.mark.parametrize("protocol", mostly_long(PROTOCOLS, ["modbus"]))
def test_control_takes_over_without_a_bump_and_holds_the_demand(rig, protocol):
    rig = rig(protocol, "air-chiller")
    rig.run(60)
    before, local = rig.plant.points(), rig.mean("total_power_w", 12) / rig.mean("cooling_w", 12)
    rig.start("control")
    rig.run(900)
    first = {name: value for _, name, value in reversed(rig.written)}
    assert abs(first[SPEED] - before[SPEED]) <= 2.01 and abs(first[VALVE] - before[VALVE]) <= 1.01
    assert (
        rig.error_pct() < 1.5 and rig.mean("total_power_w") / rig.mean("cooling_w") < 0.97 * local
    )
    assert rig.connection.authority.hand_backs == 0 and not rig.broken_limits()
    assert not [name for _, name, _ in rig.written if name.startswith("setpoint")]


@pytest.mark.parametrize("protocol", mostly_long(PROTOCOLS, ["modbus"]))
@pytest.mark.slow
def test_supervising_lowers_the_power_and_the_plant_gets_its_own_setpoints_back(rig, protocol):
    rig = rig(protocol, "air-chiller")
    rig.run(600)
    before, own = rig.mean("total_power_w") / rig.mean("cooling_w"), rig.plant.points()
    rig.start("supervise", ("period_s = 5", "period_s = 60"))
    rig.run(2700)
    assert rig.connection.authority.hand_backs == 0
    assert rig.mean("total_power_w") / rig.mean("cooling_w") < 0.985 * before
    assert all(row["remote"] for row in rig.rows[-200:])
    names = {"setpoint_superheat_k", "setpoint_condensing_c"}
    assert {name for _, name, _ in rig.written} == {*names, "heartbeat"}
    assert rig.connection.authority.hand_back() == ""
    rig.kill()
    rig.run(10)
    assert all(rig.plant.points()[name] == own[name] for name in names)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.long
def test_watching_shows_the_moves_and_never_writes(rig, protocol):
    rig = rig(protocol)
    rig.start(None)
    rig.run(30)
    assert rig.rows[-1]["report"].advised.keys() >= {SPEED, VALVE}
    for point in ("enable", "run"):
        rig.set(point, 0.0)
        rig.run(10)
    assert rig.connection.authority.hand_back() == "" and rig.written == []


QUICK = [
    *(("modbus", fault) for fault in ("cut", "marker", "freeze evaporator_secondary_out_c")),
    *(("bacnet", fault) for fault in ("kill", "stop")),
]
CASES = list(itertools.product(PROTOCOLS, FAULTS))


@pytest.mark.parametrize("case", mostly_long(CASES, QUICK), ids=" ".join)
def test_after_a_fault_the_plant_has_control_in_time_and_then_control_resumes(rig, case):
    (protocol, fault), rig = case, rig(case[0], "air-chiller")
    rig.start("control", ("timeout_s = 0.5", "timeout_s = 0.2"))
    rig.run(120)
    away, back = through_a_fault(rig, fault)
    assert away <= (10 if fault in ("stop", "disable") else 90) and back <= 90
    rig.run(30)
    assert rig.rows[-1]["remote"] and rig.rows[-1][SPEED] >= 25 and not rig.broken_limits()
    if protocol == "bacnet" and fault != "kill":
        assert {SPEED, VALVE} <= {name for _, name, value in rig.written if value is None}


@pytest.mark.long
@pytest.mark.parametrize("fault", ["marker", "freeze condenser_pressure_bara", f"freeze {SPEED}"])
def test_a_lost_sensor_leaves_time_for_the_watchdog_alone(rig, fault):
    rig = rig("modbus")
    rig.start("control", NO_FALLBACK)
    rig.run(20)
    assert 50 <= through_a_fault(rig, fault)[0] <= 90


@pytest.mark.slow
def test_a_run_of_refused_readings_hands_back_and_one_does_not(rig):
    rig = rig("modbus")
    rig.start("control")
    rig.run(20)
    for seconds, hand_backs in ((5, 0), (30, 1)):
        rig.frozen["evaporator_secondary_out_c"] = 70.0
        rig.run(seconds)
        assert rig.rows[-1]["report"].status == "bad_input"
        rig.frozen.clear()
        rig.run(10)
        assert rig.connection.authority.hand_backs == hand_backs


def test_some_dropped_replies_break_no_limit(rig):
    rig, turns = rig("modbus"), itertools.count()
    rig.start("control", ("timeout_s = 0.5", "timeout_s = 0.2\nretries = 0"))
    rig.run(10)
    rig.wire.drops = lambda: next(turns) % 17 == 0
    rig.scale_demand(1.3)
    rig.run(120)
    assert "no_link" in {row["report"].status for row in rig.rows}
    assert rig.rows[-1]["remote"] and not rig.broken_limits()


def test_a_stopped_plant_is_not_told_0_hz_though_that_would_keep_it_stopped(rig):
    rig = rig("modbus")
    rig.start("control", ("heartbeat = 0 ", f"{SPEED} = 40 #"))
    rig.run(20)
    rig.set("run", 0.0)
    rig.run(20)
    assert rig.rows[-1]["report"].status == "off" and rig.written[-1][1:] == (SPEED, 40)
    rig.set("run", 1.0)
    rig.plant.write(SPEED, 0.0)
    rig.run(10)
    assert rig.rows[-1][SPEED] == 0
    assert rig.run(200, until=lambda row: row["report"].in_control) < 120


def test_without_the_optional_points_it_warns_and_runs(rig):
    rig = rig("modbus")
    rig.start("control", *without(rig, "heartbeat", "enable"))
    rig.run(15)
    assert [re.search(r"no (\S+)", each)[1] for each in rig.connection.warnings()] == [
        *("heartbeat", "enable", "[fallback]")
    ]
    assert [name for _, name, _ in rig.written] == [SPEED, VALVE] * 3


def test_a_priority_that_a_killed_run_left_is_released_even_if_control_cannot_resume(rig):
    rig = rig("bacnet")
    rig.start("control")
    rig.run(10)
    rig.set("enable", 0.0)
    rig.start("control")
    rig.run(5)
    assert [value for _, _, value in rig.written[-3:]] == [None] * 3


WRONG = {
    "modbus": [
        (
            '"holding:0"',
            '"holding:60"',
            "evaporator_pressure_bara at holding:60: the device refuses",
        ),
        ('"holding:101"', '"holding:150"', "valve_opening_pct at holding:150: the device refuses"),
        ('"holding:101"', '"holding:100"', "overlaps [write] valve_opening_pct"),
        (
            ':1", type = "int16", scale = 0.01',
            ':1", scale = 1',
            "condenser_pressure_bara at holding:1",
        ),
        (
            ':0", type = "int16"',
            ':0", unit = "kPaa"',
            "evaporator_pressure_bara at holding:0 reads 0.0",
        ),
        (':0", type = "int16"', ':0", unit = "degC"', "[read] evaporator_pressure_bara: the unit"),
        (':2", type = "int16"', ':2", unit = "degF"', "evaporator_secondary_out_c = -1"),
        (
            ':0", type = "int16"',
            ':0", unit = "barg"',
            "evaporator_pressure_bara at holding:0 reads 3",
        ),
        (':200", ', ':200", unit = "kW", ', "setpoint_cooling_w at holding:200 reads 4.8e+07 W"),
        (':200", type = "float32"', ':200", type = "int32"', "setpoint_cooling_w at holding:200"),
        (':200", ', ':200", word_order = "little", ', "setpoint_cooling_w at holding:200"),
        (
            ':100", type = "int16", scale = 0.01',
            ':100", scale = 0.001',
            "holding:100: 60 does not fit",
        ),
        (':100", type = "int16", scale = 0.01', ':100", scale = 0.1', "holding:100 holds 4"),
        (
            ':101", type = "int16", scale = 0.01',
            ':101", scale = 5',
            "holding:101 goes in steps of 5",
        ),
        ("heartbeat = 0 ", f"{SPEED} = 70 #", f"[fallback] {SPEED} = 70 is not allowed"),
    ],
    "bacnet": [
        ('input:1"', 'input:77"', "condenser_pressure_bara at analog-input:77: the device refuses"),
        ('output:101"', 'output:77"', "valve_opening_pct at analog-output:77: the device refuses"),
        (
            'input:2"',
            'input:2", unit = "degF"',
            "analog-input:2: the device says that it is in degrees-c",
        ),
        ("timeout_s", "priority = 7\ntimeout_s", "priority = 7 is not allowed"),
    ],
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_wrong_point_is_named_and_nothing_is_written(rig, protocol):
    rig = rig(protocol)
    for old, new, words in WRONG[protocol]:
        with pytest.raises(ValueError, match=re.escape(words)):
            rig.start("control", (old, new))
            rig.run(5)
    assert rig.written == []


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_supervising_after_a_killed_control_leaves_no_move_in_force(rig, protocol):
    rig = rig(protocol)
    rig.start("control")
    rig.run(10)
    before = len(rig.written)
    rig.start("supervise")
    rig.scale_demand(1.2)
    rig.run(60)
    assert rig.rows[-1]["remote"] and rig.rows[-1][SPEED] > rig.rows[1][SPEED] + 1
    released = {name for _, name, value in rig.written[before:] if value is None}
    assert released == ({SPEED, VALVE} if protocol == "bacnet" else set())


@pytest.mark.parametrize(
    ("mode", "names"), [("control", [SPEED, VALVE]), ("supervise", ["setpoint_superheat_k"])]
)
def test_no_takeover_sends_a_heartbeat_before_its_commands(rig, mode, names):
    rig = rig("modbus")
    rig.start(mode, ("period_s = 5", "period_s = 40"))
    for _ in range(2):
        rig.written.clear()
        rig.run(200, until=lambda row: row["report"].in_control)
        assert [name for _, name, _ in rig.written] == [*names, "heartbeat"]
        rig.set("enable", 0.0)
        rig.run(10)
        rig.set("enable", 1.0)


def test_a_refused_point_does_not_make_the_others_jump_again_and_again(rig):
    rig = rig("modbus")
    rig.start("control", ("heartbeat = 0 ", f"{SPEED} = 40\n{VALVE} = 40\nheartbeat = 0 "))
    rig.run(10)
    write = rig.plant.write

    def in_hand(name, value):
        rig.plant.signal(name).check(-1.0) if name == VALVE else write(name, value)

    rig.plant.write = in_hand
    rig.run(30)
    assert [each[1:] for each in rig.written[-2:]] == [(SPEED, 40), ("heartbeat", 0)]
    rig.written.clear()
    rig.run(120)
    assert rig.written == []
    rig.plant.write = write
    assert rig.run(200, until=lambda row: row["report"].in_control) < 60


def test_it_may_be_started_before_the_plant_is(rig):
    rig = rig("modbus")
    rig.set("run", 0.0)
    rig.run(60)
    rig.start("control")
    rig.run(10)
    rig.set("run", 1.0)
    assert rig.run(400, until=lambda row: row["report"].in_control) < 300


STALLS = list(itertools.product(PROTOCOLS, (10, 30, 70, 200, 600), ("between", "within")))
QUICK_STALLS = [("modbus", 200, "between"), ("bacnet", 70, "within")]


@pytest.mark.parametrize("case", mostly_long(STALLS, QUICK_STALLS), ids=str)
def test_after_a_stall_it_takes_over_afresh_within_one_move_of_the_plant(rig, case):
    protocol, seconds, when = case
    rig = rig(protocol, "air-chiller")
    rig.start("control")
    rig.run(60)
    assert through_a_stall(rig, seconds, in_mid_cycle=when == "within") <= 1.001
    rig.run(30)
    assert rig.rows[-1]["remote"] and rig.connection.authority.hand_backs == 0


def test_after_a_stall_the_supervisor_writes_its_setpoints_before_its_heartbeat(rig):
    rig = rig("modbus")
    rig.start("supervise")
    rig.run(30)
    rig.plant.advance(100)
    rig.written.clear()
    rig.run(5)
    assert [name for _, name, _ in rig.written] == ["setpoint_superheat_k", "heartbeat"]


def test_an_input_that_something_else_has_moved_is_not_pulled_back(rig):
    rig = rig("modbus")
    rig.start("control")
    rig.run(20)
    rig.set(SPEED, moved := rig.plant.points()[SPEED] + 12)
    rig.plant.advance(1)
    rig.written.clear()
    rig.run(5)
    assert rig.rows[-1]["report"].status == "overridden"
    assert [name for _, name, _ in rig.written] == ["heartbeat"]
    assert rig.rows[-1][SPEED] == pytest.approx(moved, abs=2)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_of_two_connections_to_one_plant_one_gives_way_and_says_why(rig, protocol):
    rig = rig(protocol)
    rig.start("control")
    first = rig.connection
    rig.start("control")
    for _ in range(12):
        reports = [each.cycle(rig.plant.time) for each in (first, rig.connection)]
        rig.plant.advance(5)
    assert [each.in_control for each in reports] == [False, True] and rig.plant.remote
    assert reports[0].status == "overridden" and "second coldloop connect" in reports[0].message
    assert ("heartbeat", 0) not in [each[1:] for each in rig.written]
    rig.connection = first  # the second is killed
    assert rig.run(200, until=lambda row: row["report"].in_control) < 60
