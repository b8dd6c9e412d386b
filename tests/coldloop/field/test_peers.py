"""Each side of each protocol, against a stack that shares no code with ours."""

import re
import shutil
import struct
import subprocess
from contextlib import asynccontextmanager, suppress

import pytest
import rusty_bacnet as rusty
from bacpypes3.basetypes import EngineeringUnits
from pyModbusTCP.server import ModbusServer

import coldloop
from coldloop._field.device_units import UNITS, VOLUME_FLOWS, converted
from coldloop._field.point_names import READABLE
from coldloop._runs.local_service import free_port
from validation.support import INPUTS, MEASURED
from validation.trials.field import HOST, in_thread

CYCLE = coldloop.optimize("water-chiller", cooling_w=32000, goal="reachable")
HEAD = 'plant = "water-chiller"\nmode = "control"\nperiod_s = 0.01\n'
PROPERTY = rusty.PropertyIdentifier
TYPE = rusty.ObjectType
VALUE = rusty.PropertyValue
ON_LOOPBACK = {"interface": HOST, "broadcast_address": HOST, "share_port_by_address": True}


@asynccontextmanager
async def started(server):
    await server.start()
    yield
    await server.stop()


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_and_drives_the_emulated_plant(rig):
    rig = rig("modbus")

    def mbpoll(kind, address, *written):
        options = ["-0", "-1", "-B", "-p", str(rig.port), "-t", kind, "-r", str(address)]
        done = subprocess.run(["mbpoll", *options, HOST, *written], capture_output=True, text=True)
        found = re.search(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)
        return float(found[1]) if found else done.stderr

    def address(name):
        return int(re.findall(rf'{name} = {{ address = "\w+:(\d+)', rig.text)[0])

    now = rig.plant.points()
    assert mbpoll("4", 1) == round(100 * now["condenser_pressure_bara"])
    assert mbpoll("4:float", address("cooling_w")) == pytest.approx(now["cooling_w"], rel=1e-5)
    assert "Illegal data address" in mbpoll("4", 1, "5")
    assert "Illegal data value" in mbpoll("4", 101, "20000")
    for kind, at, value in (
        ("4:float", 200, "21000"),
        ("4", 100, "4100"),
        ("4", address("heartbeat"), "1"),
    ):
        assert mbpoll(kind, at, value) == ""
    rig.run(55)
    assert (rig.rows[-1]["compressor_speed_hz"], rig.demand, mbpoll("0", 2)) == (41, 21000, 1)
    rig.run(15)
    assert mbpoll("0", 2) == 0 and rig.rows[-1]["compressor_speed_hz"] != 41
    assert mbpoll("0", 1, "0") == "" and rig.run(5) and rig.rows[-1]["compressor_speed_hz"] == 0


def test_connect_controls_a_server_on_pymodbustcp(tmp_path):
    server = ModbusServer(HOST, port := free_port(), no_block=True)
    bank, seen = server.data_bank, []
    low, high = struct.unpack(
        "<2H", struct.pack("<f", (CYCLE.condenser_pressure_bara - 1.01325) * 100)
    )
    outlet = round(10 * (1.8 * CYCLE.evaporator_secondary_out_c + 32))
    vacuum = round(100 * (CYCLE.evaporator_pressure_bara - 1.01325))
    rpm, opening = round(60 * CYCLE.compressor_speed_hz), round(10 * CYCLE.valve_opening_pct)
    bank.set_input_registers(0, [vacuum, low, high, outlet, rpm, opening])
    bank.set_discrete_inputs(4, [True])
    (tmp_path / "points.toml").write_text(f"""{HEAD}
        device = {{ protocol = "modbus", host = "{HOST}", port = {port}, word_order = "little" }}
        [read]
        evaporator_pressure_bara = {{ address = "input:0", scale = 0.01, unit = "barg" }}
        condenser_pressure_bara = {{ address = "input:1", type = "float32", unit = "kPag" }}
        evaporator_secondary_out_c = {{ address = "input:3", scale = 0.1, unit = "degF" }}
        compressor_speed_hz = {{ address = "input:4", unit = "rpm" }}
        valve_opening_pct = {{ address = "input:5", scale = 0.1 }}
        setpoint_cooling_w = 32000
        enable = {{ address = "discrete:4" }}
        [write]
        compressor_speed_hz = {{ address = "holding:10", type = "uint32", scale = 0.01, unit = "rpm" }}
        valve_opening_pct = {{ address = "holding:12", scale = 0.1 }}
        heartbeat = {{ address = "coil:7" }}
        [fallback]
        compressor_speed_hz = 40""")

    def look(*_):
        low, high, valve = bank.get_holding_registers(10, 3)
        seen.append((low + 65536 * high, valve, bank.get_coils(7)[0]))

    server.start()
    try:
        done = coldloop.connect(tmp_path / "points.toml", steps=3, tell=look)
    finally:
        server.stop()
    assert (done.steps, done.writes, done.hand_backs, done.status) == (3, 9, 1, "ok")
    assert [beat for *_, beat in seen[-3:]] == [True, False, True]
    assert seen[-1][:2] == (pytest.approx(100 * rpm, rel=0.02), pytest.approx(opening, abs=5))
    look()
    assert seen[-1][0] == 240_000


def test_rusty_bacnet_reads_and_commands_the_emulated_plant(rig):
    rig, client = rig("bacnet"), rusty.BACnetClient(port=free_port(), **ON_LOOPBACK)
    device, speed = f"{HOST}:{rig.port}", rusty.ObjectIdentifier(TYPE.ANALOG_OUTPUT, 100)
    beat = int(re.search(r'heartbeat = .*:(\d+)"', rig.text)[1])
    pressure = rusty.ObjectIdentifier(TYPE.ANALOG_INPUT, 1)

    @asynccontextmanager
    async def session():
        async with client:
            yield

    async def read(target, name=PROPERTY.PRESENT_VALUE):
        return (await client.read_property(device, target, name)).value

    async def write(target, value, priority):
        await client.write_property(device, target, PROPERTY.PRESENT_VALUE, value, priority)

    with in_thread(session()) as call:
        assert call(read(pressure)) == pytest.approx(rig.plant.points()["condenser_pressure_bara"])
        assert call(read(pressure, PROPERTY.UNITS)) == 55  # bars
        with pytest.raises(rusty.BacnetProtocolError):
            call(write(pressure, VALUE.real(3), 8))
        call(write(rusty.ObjectIdentifier(TYPE.ANALOG_OUTPUT, beat), VALUE.real(1), 10))
        for value, priority, wanted in ((41, 10, 41), (43, 8, 43), (39, 10, 43), (None, 8, 39)):
            call(write(speed, VALUE.real(value) if value else VALUE.null(), priority))
            rig.run(5)
            assert rig.rows[-1]["compressor_speed_hz"] == call(read(speed)) == wanted


def test_connect_controls_a_rusty_bacnet_device_and_heeds_its_flags(tmp_path):
    server = rusty.BACnetServer(77, "peer", port=(port := free_port()), **ON_LOOPBACK)
    inputs = {
        "evaporator_pressure_bara": (100 * CYCLE.evaporator_pressure_bara, 54, "kPaa"),
        "condenser_pressure_bara": (CYCLE.condenser_pressure_bara, 55, "bara"),
        "evaporator_secondary_out_c": (1.8 * CYCLE.evaporator_secondary_out_c + 32, 64, "degF"),
        "compressor_speed_hz": (CYCLE.compressor_speed_hz, 27, "Hz"),
        "valve_opening_pct": (CYCLE.valve_opening_pct, 98, "%"),
    }
    text = (
        f'{HEAD}device = {{ protocol = "bacnet", host = "{HOST}", port = {port}, priority = 9 }}\n'
    )
    text += "[read]\nsetpoint_cooling_w = 32000\n"
    for number, (name, (value, units, unit)) in enumerate(inputs.items()):
        server.add_analog_input(number, name, units, value)
        text += f'{name} = {{ address = "analog-input:{number}", unit = "{unit}" }}\n'
    server.add_analog_output(1, "speed", 27)
    server.add_analog_value(1, "valve", 98, present_value_access="writable")
    (tmp_path / "points.toml").write_text(f"""{text}[write]
        compressor_speed_hz = {{ address = "analog-output:1" }}
        valve_opening_pct = {{ address = "analog-value:1" }}
        [fallback]
        valve_opening_pct = 55""")
    speed, valve = (
        rusty.ObjectIdentifier(each, 1) for each in (TYPE.ANALOG_OUTPUT, TYPE.ANALOG_VALUE)
    )

    async def commands():
        slot = await server.read_property(speed, PROPERTY.PRIORITY_ARRAY, 9)
        return slot.value, (await server.read_property(valve, PROPERTY.PRESENT_VALUE)).value

    async def take_out_of_service():
        sensor = rusty.ObjectIdentifier(TYPE.ANALOG_INPUT, 1)
        flag = PROPERTY.OUT_OF_SERVICE, VALUE.boolean(True)
        await server.write_property_local(sensor, *flag, source_object=None)

    with in_thread(started(server)) as call:
        seen = []
        coldloop.connect(
            tmp_path / "points.toml", steps=2, tell=lambda *_: seen.append(call(commands()))
        )
        assert seen[-1] == pytest.approx(
            (CYCLE.compressor_speed_hz, CYCLE.valve_opening_pct), abs=0.5
        )
        assert call(commands()) == (None, 55)
        call(take_out_of_service())
        done = coldloop.connect(tmp_path / "points.toml", steps=2)
        assert (done.writes, done.status) == (0, "no_data")
        assert "condenser_pressure_bara at analog-input:1 is marked as faulty" in done.message


def connected_to_a_flow_meter(tmp_path, units, entry=""):
    """A BACnet device with the chiller's water flow in these units, and a valve with no priorities."""
    server = rusty.BACnetServer(78, "peer", port=(port := free_port()), **ON_LOOPBACK)
    constants = "".join(f"{name} = {getattr(CYCLE, name)}\n" for name in (*MEASURED, *INPUTS))
    server.add_analog_input(1, "flow", units, 3.6 * CYCLE.evaporator_secondary_flow_kg_s)
    server.add_analog_output(1, "speed", 27)
    server.add_analog_value(1, "valve", 98, present_value_access="writable")
    (tmp_path / "points.toml").write_text(f"""{HEAD}
        device = {{ protocol = "bacnet", host = "{HOST}", port = {port} }}
        [read]
        setpoint_cooling_w = 32000
        evaporator_secondary_flow_kg_s = {{ address = "analog-input:1"{entry} }}
        {constants}
        [write]
        compressor_speed_hz = {{ address = "analog-output:1" }}
        valve_opening_pct = {{ address = "analog-value:1" }}""")
    with in_thread(started(server)):
        return coldloop.connect(tmp_path / "points.toml", steps=1)


def test_a_volume_flow_is_not_taken_for_a_mass_flow(tmp_path):
    cubic_metres_an_hour, no_units = 135, 95
    with pytest.raises(
        coldloop.InputError, match=r'cubic-meters-per-hour.*"0.2778 kg/s" for water'
    ):
        connected_to_a_flow_meter(tmp_path, cubic_metres_an_hour)
    done = connected_to_a_flow_meter(tmp_path, cubic_metres_an_hour, ', unit = "0.278 kg/s"')
    assert done.writes == 2 and not [each for each in done.warnings if "flow" in each]
    assert any("no [fallback] for valve_opening_pct, and" in each for each in done.warnings)
    done = connected_to_a_flow_meter(tmp_path, no_units, ', unit = "0.278 kg/s"')
    assert any("no-units, so its unit cannot be checked" in each for each in done.warnings)


def test_each_known_unit_is_the_standards_and_converts_for_some_signal():
    for name in (*UNITS, *VOLUME_FLOWS):
        assert str(EngineeringUnits(name)) == name
    for unit in UNITS.values():
        fits = []
        for signal in READABLE.values():
            with suppress(coldloop.InputError):
                fits.append(converted(coldloop.load_plant(), unit, signal))
        assert fits, unit
