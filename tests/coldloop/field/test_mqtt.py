"""MQTT against Mosquitto and its own command-line clients."""

import json
import subprocess
import sys
import time
from contextlib import closing

import pytest

import coldloop
from coldloop._field.bus import Bus
from coldloop._field.points_file import load_points
from validation.support import UNCOMPILED, mostly_long
from validation.trials.transports import HOST, MOSQUITTO, mosquitto

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="needs mosquitto")

POINTS = """
[read]
load_c = { address = "pump/tank" }
total_power_w = { address = "meter/SENSOR", key = "ENERGY.Power", unit = "kW" }
enable = { address = "pump/mode", values = ["Cool", "Auto"] }
running = { address = "pump/compressor" }
"""


def points_file(folder, port, keys="", rest=POINTS):
    head = f'plant = "tank-chiller"\nperiod_s = 0.1\n[device]\nprotocol = "mqtt"\nhost = "{HOST}"'
    (folder / "points.toml").write_text(f"{head}\nport = {port}\n{keys}\n{rest}")
    return folder / "points.toml"


def publish(port, topic, payload, *options):
    command = ["mosquitto_pub", "-h", HOST, "-p", str(port), "-q", "1", "-t", topic, "-m", payload]
    subprocess.run([*command, *options], check=True)


def heard(port, topic, count=1, seconds=20):
    command = ["mosquitto_sub", "-h", HOST, "-p", str(port), "-v", "-t", topic]
    command += ["-C", str(count), "-W", str(seconds)]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    return dict(line.split(" ", 1) for line in lines)


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as port:
        yield port


def test_only_a_fresh_message_is_a_reading(broker, tmp_path):
    publish(broker, "pump/tank", "99", "--retain")
    keys, now = 'timeout_s = 0.3\ntime_key = "Time"', [0.0]
    points = load_points(points_file(tmp_path, broker, keys))

    def meter(power, age):
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(time.time() - age))
        return json.dumps({"Time": stamp, "ENERGY": {"Power": power}})

    with closing(Bus(points, lambda: now[0])) as bus:

        def values(**messages):
            for name, payload in messages.items():
                publish(broker, points.read[name].topic, payload)
            time.sleep(0.2)
            pairs = zip(points.every_point, bus.read(points.every_point), strict=True)
            return [None if raw is None else point.value(raw) for point, raw in pairs]

        with pytest.raises(coldloop.NoSolutionError, match="no fresh message"):
            values()
        sound = {"load_c": "7.5", "total_power_w": meter(2.5, 0), "enable": "Auto", "running": "ON"}
        assert values(**sound) == [7.5, 2500, 1, 1]
        odd = {"load_c": "unavailable", "total_power_w": meter(3, 600), "enable": "Heat"}
        assert values(**odd) == [None, None, 0, 1]
        now[0] += 31
        assert values(load_c="7", enable="unavailable") == [7, None, None, None]


def test_a_command_is_plain_or_json_and_is_never_retained(broker, tmp_path):
    written = """[write]
        setpoint_superheat_k = { address = "set/superheat", type = "int16", scale = 0.5 }
        run = { address = "set/state", key = "compressor.state", states = ["OFF", "ON"] }"""
    points = load_points(points_file(tmp_path, broker, "", written))
    command = ["mosquitto_sub", "-h", HOST, "-p", str(broker), "-t", "set/#", "-C", "3", "-W", "20"]
    publish(broker, "set/ready", "ready", "--retain")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener,
        closing(Bus(points)) as bus,
    ):
        assert listener.stdout.readline() == "ready\n"
        for point, value in zip(points.every_point, (6.4, 1), strict=True):
            bus.write(point, point.raw(value))
        assert listener.stdout.read().splitlines() == ["13", '{"compressor": {"state": "ON"}}']
    assert heard(broker, "set/#", count=2, seconds=1).keys() == {"set/ready"}


@pytest.mark.slow
def test_a_device_that_falls_silent_has_control_back_within_a_minute(rig):
    rig = rig("mqtt")
    rig.start("control")
    rig.run(100)
    assert rig.rows[-1]["remote"]
    rig.mqtt.is_silent = True
    assert rig.run(120, until=lambda row: not row["remote"]) <= 60
    assert "no fresh message" in rig.rows[-1]["report"].message


@pytest.mark.slow
@pytest.mark.parametrize("is_cut", mostly_long([True, False], [False]))
def test_a_persistent_hand_back_that_cannot_arrive_costs_no_write_and_comes_later(rig, is_cut):
    rig = rig("mqtt")
    written, setpoint = '"plant/set/setpoint_superheat_k"', "setpoint_superheat_k"
    edits = (
        (written, f"{written}, persistent = true"),
        ("[fallback]", f"[fallback]\n{setpoint} = 9"),
    )
    rig.start("supervise", *edits)
    rig.run(60)
    rig.wire.cut, rig.mqtt.is_silent = is_cut, not is_cut
    rig.run(200)
    rig.set("enable", 0.0)
    rig.wire.cut = rig.mqtt.is_silent = False
    rig.run(20)
    values = [value for _, name, value in rig.written if name == setpoint]
    assert (len(values), values[-1]) == (2, 9)


def test_tls_is_verified_and_the_password_comes_from_the_environment(tmp_path, monkeypatch):
    key, certificate, passwords = (tmp_path / name for name in ("key", "broker.crt", "passwords"))
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -days 1 -addext"
    files = [f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *files], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "me", "secret"], check=True)
    settings = [f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"]
    keys = 'tls = true\nusername = "me"\ntimeout_s = 1\n'

    with mosquitto(tmp_path, *settings) as port:
        path = points_file(tmp_path, port, keys + 'ca_file = "broker.crt"')
        with pytest.raises(coldloop.InputError, match="set COLDLOOP_MQTT_PASSWORD"):
            coldloop.connect(path, steps=1)
        monkeypatch.setenv("COLDLOOP_MQTT_PASSWORD", "guess")
        with pytest.raises(coldloop.InputError, match="Not authorized"):
            coldloop.connect(path, steps=1)
        monkeypatch.setenv("COLDLOOP_MQTT_PASSWORD", "secret")
        with pytest.raises(coldloop.NoSolutionError, match="no fresh message"):
            coldloop.connect(path, steps=1)
        with pytest.raises(coldloop.NoSolutionError, match="certificate verify failed"):
            coldloop.connect(points_file(tmp_path, port, keys), steps=1)


@pytest.mark.slow
def test_home_assistant_finds_the_sensors_and_the_will_says_when_connect_is_killed(
    broker, tmp_path
):
    rest = '[read]\ntotal_power_w = 2000\ncooling_w = 7000\n[publish]\ntopic = "coldloop/tank"'
    command = [sys.executable, "-m", "coldloop", "connect", points_file(tmp_path, broker, "", rest)]
    with subprocess.Popen(command, env=UNCOMPILED, stderr=subprocess.DEVNULL) as process:
        try:
            found = heard(broker, "homeassistant/#", count=4, seconds=60)
            (state,) = map(json.loads, heard(broker, "coldloop/tank/state").values())
            assert [*heard(broker, "coldloop/tank/availability").values()] == ["online"]
        finally:
            process.kill()
    for config in map(json.loads, found.values()):
        assert config["value_template"].split()[1].removeprefix("value_json.") in state
        assert config["state_topic"] == "coldloop/tank/state"
    assert len(found) == 4
    assert (state["status"], state["total_power_w"], state["system_cop"]) == ("ok", 2000, 3.5)
    assert [*heard(broker, "coldloop/tank/availability").values()] == ["offline"]
