import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import coldloop
from coldloop._field.connection import Connection
from coldloop._field.points_file import load_points
from validation.support import ROOT

FILE = """
plant = "water-chiller"
mode = "control"
[device]
protocol = "modbus"
host = "127.0.0.1"
[read]
evaporator_pressure_bara = { address = "holding:0", type = "int16", scale = 0.01, unit = "barg" }
condenser_pressure_bara = { address = "input:0", type = "float32", unit = "psig", word_order = "little" }
evaporator_secondary_out_c = { address = "input:2", scale = 0.1, unit = "degF" }
superheat_k = { address = "input:3", type = "int32", scale = 0.001, unit = "degF" }
setpoint_cooling_w = 5000
enable = { address = "discrete:0", invert = true }
[write]
compressor_speed_hz = { address = "holding:100", type = "uint16", unit = "rpm" }
valve_opening_pct = { address = "holding:101", scale = 0.3 }
"""


def loaded(folder, old="", new=""):
    assert old in FILE
    (folder / "points.toml").write_text(FILE.replace(old, new, 1))
    return load_points(folder / "points.toml")


def test_registers_become_signals_as_worked_by_hand(tmp_path):
    read = loaded(tmp_path).read
    for name, words, value in (
        ("evaporator_pressure_bara", [0xFFF6], 0.91325),
        ("condenser_pressure_bara", [0x0000, 0x4348], 14.80276),  # 200.0
        ("evaporator_secondary_out_c", [0xFE70], -40.0),
        ("superheat_k", [0xFFFF, 0xF8F8], -1.0),
        ("enable", [1], 0.0),
    ):
        assert read[name].value(read[name].from_words(words)) == pytest.approx(value, abs=1e-5)
        assert read[name].words(round(read[name].raw(value), 2)) == words


def test_rounding_never_takes_a_command_past_a_limit(tmp_path):
    valve = loaded(tmp_path).write["valve_opening_pct"]

    @given(st.integers(34, 333), st.floats(-1, 1))
    def holds(raw, move):
        last = valve.value(raw)
        written = valve.value(valve.raw(last + move, (last - 1, last + 1), (10, 100)))
        assert 10 <= written <= 100 and abs(written - last) <= 1
        assert abs(written - min(max(last + move, 10), 100)) < 0.3

    holds()


def test_the_plants_file_is_found_beside_the_points_file(tmp_path):
    coldloop.save_plant(coldloop.load_plant().changed({"name": "mine"}), tmp_path / "mine.toml")
    assert loaded(tmp_path, "water-chiller", "mine.toml").plant.name == "mine"
    assert loaded(tmp_path, 'mode = "control"').mode == "watch"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"control"', '"contrl"', "expected one of watch, supervise, control"),
        ("[device]", "period_s = 120\n[device]", "period_s = 120 is not allowed for control"),
        ('host = "127.0.0.1"', "", "host is missing"),
        ('"127.0.0.1"', '"http://plc"', "expected an address or a name alone"),
        ("[read]", "priority = 9\n[read]", "'priority' is not a known key of [device] for modbus"),
        ('"holding:0"', '"40001"', "[read] evaporator_pressure_bara: address = '40001'"),
        ('"holding:0"', "0", "address = 0 is not allowed"),
        ('"input:3"', '"input:65535"', "int32 takes two registers"),
        ('"input:3"', '"input:1"', "overlaps"),
        ('"int16"', '"int"', "expected one of int16, uint16"),
        ('"barg"', '"bar"', "gauge or absolute?"),
        ("scale = 0.01", "scale = 0", "scale = 0 is not allowed"),
        ("scale = 0.01", "scale = nan", "scale = nan is not allowed"),
        ('"holding:100"', '"input:100"', "input:100 cannot be written"),
        ('"holding:101"', '"coil:1"', "holds only 0 or 1"),
        ("= 5000", '= "5000"', "[read] setpoint_cooling_w = '5000' is not allowed"),
        ("setpoint_cooling_w = 5000", "", "[read] has 0 demands"),
        ("superheat_k", "superheat", "did you mean superheat_k?"),
        ("valve_opening_pct", "#", "valve_opening_pct is missing"),
        ("[write]", "[fallback]\nheartbeat = 0\n[write]", "only the points under [write]"),
        ("[device]", "[devices]", "[device] is missing"),
        (
            "[read]",
            "write_function = 5\n[read]",
            "write_function = 5 is not allowed: expected 6 or 16",
        ),
        ("[read]", 'serial_port = "COM3"\n[read]', "'host' is not a known key"),
        ("[read]", 'framing = "rtu"\nunit_id = 0\n[read]', "every device at once"),
        ("scale = 0.3", 'device = "meter"', "device = 'meter' needs a table under [devices]"),
        ("invert = true", "bit = 3", "bit is for a number"),
        ('"discrete:0", invert = true', '"holding:9", bit = 16', "from 0 to 15"),
        ('"discrete:0", invert = true', '"holding:9", bit = 1, values = [1]', "give only one of"),
        ('"discrete:0", invert = true', '"holding:9", values = ["on"]', "values = 'on' is not"),
        ('"discrete:0", invert = true', '"holding:9", values = []', "expected a list"),
        ('"discrete:0", invert = true', '"holding:9", values = [0x8001]', "int16 holds -32768"),
        ("scale = 0.3", 'persistent = "yes"', "expected true or false"),
        ("[read]", '[publish]\ntopic = "a"\n[read]', "[publish] needs a broker"),
        ('"control"', '"supervise"', "[write] setpoint_superheat_k is missing"),
    ],
)
def test_a_slip_is_refused_in_words_before_any_device_is_called(tmp_path, old, new, words):
    with pytest.raises(coldloop.InputError, match=re.escape(words)):
        Connection(loaded(tmp_path, old, new), None)


def test_only_an_emulated_plant_may_have_a_fast_clock(tmp_path):
    text = "clock_speed = 10\n" + FILE.replace("127.0.0.1", "chiller.invalid")
    (tmp_path / "points.toml").write_text(text)
    with pytest.raises(coldloop.InputError, match="only for an emulated plant"):
        load_points(tmp_path / "points.toml")


def test_the_references_example_is_a_sound_file(tmp_path):
    page = (ROOT / "docs/reference/points-files.md").read_text(encoding="utf-8")
    (tmp_path / "points.toml").write_text(re.search(r"```toml(.*?)```", page, re.DOTALL)[1])
    assert Connection(load_points(tmp_path / "points.toml"), None).warnings() == []
