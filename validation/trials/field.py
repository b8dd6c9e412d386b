"""`connect` against the emulated device over real sockets, with the plant's clock in step with it."""

import asyncio
import itertools
import json
import socket
import threading
from contextlib import ExitStack, closing, contextmanager
from functools import cache

import numpy as np

import coldloop
from coldloop._field.bus import Bus
from coldloop._field.connection import Connection
from coldloop._field.device_map import device_map, points_text
from coldloop._field.emulated_plant import EmulatedPlant
from coldloop._field.link import extra
from coldloop._field.planned_setpoint import PlannedSetpoint
from coldloop._field.points_file import load_points
from coldloop._runs.local_service import free_port
from coldloop._runs.run import Run
from coldloop.core.plants.site import SITES
from validation.support import INPUTS
from validation.trials import days, transports
from validation.trials.sensors import unlike
from validation.trials.transports import HOST, Wire

PROTOCOLS = ("modbus", "bacnet")
TRANSPORTS = (*PROTOCOLS, "serial", "rtu", "router", "mqtt")


@cache
def true_plant(name, seed=0):
    """A plant whose parameters differ from its file's, with losses and pipes that the file lacks."""
    return unlike(coldloop.load_plant(name), np.random.default_rng([19, seed]))


@contextmanager
def in_thread(server):
    """Run an asynchronous context manager beside the caller. Gives a way to call into its loop."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)

    try:
        call(server.__aenter__())
        try:
            yield call
        finally:
            call(server.__aexit__(None, None, None))
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


class Rig:
    """`rows` has the truth at the end of each cycle, and `written` every write that the device got."""

    def __init__(self, folder, transport, plant="water-chiller", seed=0, site="ordinary", **start):
        self.name = plant
        self._stack, self.path = ExitStack(), folder / "points.toml"
        self.plant = EmulatedPlant(true_plant(plant, seed), SITES[site], seed, **start)
        self.rows, self.written, self.frozen, self.connection = [], [], {}, None
        points, write = self.plant.points, self.plant.write

        def spied(name, value):
            self.written.append((self.plant.time, name, value))
            write(name, value)

        self.plant.points, self.plant.write = lambda: points() | self.frozen, spied
        self.set, self.port = write, free_port()
        self.mqtt = self.link = None
        head = {"plant": plant, "period_s": 5}
        if transport == "mqtt":
            self._behind_a_broker(head)
            return
        protocol = "bacnet" if transport in ("bacnet", "router") else "modbus"
        places = device_map(self.plant, protocol)
        serving = extra(protocol, f"{protocol}_device").serving(self.plant, places, HOST, self.port)
        self._stack.enter_context(in_thread(serving))
        device = {"protocol": protocol, **self._reached_by(transport), "timeout_s": 0.5}
        self.text = points_text(places, head, device)

    def _kept(self, closable):
        return self._stack.enter_context(closing(closable))

    def _reached_by(self, transport):
        """Lays the `wire`, and gives the keys of [device] for it."""
        port, keys = self.port, {}
        if transport in ("serial", "rtu"):
            line = self._kept(transports.RtuLine(self._kept(transports.Forwarder(port))))
            port, keys = line.port, {"framing": "rtu"}
        if transport == "serial":
            self.wire = line
            return {"serial_port": line.path, "baud": 115200}
        if transport == "router":
            mac = socket.inet_aton(HOST) + port.to_bytes(2)
            keys = {"network": transports.NETWORK, "mac": f"0x{mac.hex()}"}
            port = self._stack.enter_context(transports.bacnet_router())
        self.wire = self._kept(Wire(port, is_stream=transport in ("modbus", "rtu")))
        return {"host": HOST, "port": self.wire.port, **keys}

    def _behind_a_broker(self, head):
        self.port = self._stack.enter_context(transports.mosquitto(self.path.parent))
        self.mqtt = self._kept(transports.MqttDevice(self.plant, self.port))
        self.wire = self._kept(Wire(self.port, is_stream=True))
        device = {"protocol": "mqtt", "host": HOST, "port": self.wire.port, "timeout_s": 0.5}
        lines = [
            [f"{key} = {json.dumps(value)}" for key, value in table.items()]
            for table in (head, device)
        ]
        self.text = "\n".join([*lines[0], "[device]", *lines[1], *self.mqtt.entries(self.plant)])

    def close(self):
        self._stack.close()

    def start(self, mode, *edits, forecast=None):
        """As a new process would, with each (old, new) of the points file replaced."""
        text = self.text
        for old, new in edits:
            assert old in text, old
            text = text.replace(old, new)
        self.path.write_text(text)
        points = load_points(self.path, mode)
        if self.link and isinstance(self.wire, transports.RtuLine):  # a serial port opens only once
            self.link.close()
        self.link = link = self._kept(Bus(points, self.clock))
        self.connection = Connection(
            points, link, self.clock, PlannedSetpoint(points, forecast, None), self.clock
        )

    def clock(self):
        return self.plant.time

    def leave_only_meters(self):
        """And the thermostat's setpoint, to be written."""
        head, rest = self.text.split("[read]")
        entries = {line.split()[0]: line for line in rest.splitlines() if " = {" in line}
        read = (entries[name] for name in ("total_power_w", "load_c"))
        setpoint = [entries["setpoint_load_c"], "[fallback]", f"setpoint_load_c = {self.demand}"]
        self.text = "\n".join([head, "[read]", *read, "[write]", *setpoint])

    def make_setpoints_persistent(self):
        """Of a Modbus plant with a load, whose thermostat's setpoint is then written too."""
        head, rest = self.text.split("[write]")
        demand = next(line for line in head.splitlines() if line.startswith(self.plant.demand))
        own = [line for line in rest.splitlines() if line.startswith("setpoint_")]
        written = [line.replace(" }", ", persistent = true }") for line in (demand, *own)]
        now = self.plant.points()
        usual = [f"{name} = {now[name]:.1f}" for name in (line.split()[0] for line in written)]
        beat = next(line for line in rest.splitlines() if line.startswith("heartbeat"))
        self.text = "\n".join([head, "[write]", *written, beat, "[fallback]", *usual])

    def broken_timers(self):
        """From its first stop on."""
        rows = itertools.dropwhile(lambda row: row[INPUTS[0]] > 0, self.rows)
        run = Run([{name: row[name] for name in ("time_s", INPUTS[0])} for row in rows])
        return days.broken_timers(run, coldloop.load_plant(self.name).cycling)

    def kill(self):
        self.connection = None

    def scale_demand(self, factor):
        self.set(self.plant.demand, factor * self.demand)

    @property
    def demand(self):
        return self.plant.points()[self.plant.demand]

    def run(self, seconds, until=lambda row: False, each=lambda report: None):
        """Gives the time that it took."""
        began = self.plant.time
        while self.plant.time < began + seconds - 1e-6:
            report = self.connection.cycle(self.plant.time) if self.connection else None
            each(report)
            self._exchange()
            remote = self.plant.remote
            self.plant.advance(self.connection.cycle_s if self.connection else 5.0)
            self._exchange()
            row = self.plant.site.truth | {"report": report, "remote": remote and self.plant.remote}
            self.rows.append(row)
            if until(row):
                break
        return self.plant.time - began

    def _exchange(self):
        if self.mqtt:
            self.mqtt.exchange()

    def mean(self, name, rows=60):
        return np.mean([row[name] for row in self.rows[-rows:]])

    def error_pct(self, heat="cooling_w", rows=60):
        """The worst of the last rows."""
        return 100 * max(abs(row[heat] / self.demand - 1) for row in self.rows[-rows:])

    def broken_limits(self):
        """Of each move that reached the device, against the one before it in the same spell."""
        plant, found = self.connection.plant, []
        largest = plant.control.max_speed_step_hz, plant.control.max_valve_step_pct
        for name, most in zip(INPUTS, largest, strict=True):
            (low, high), last = getattr(plant.limits, name), (-np.inf, None)
            for time, _, value in (each for each in self.written if each[1] == name):
                follows = time - last[0] < 7 and None not in (value, last[1])
                if value is not None and not low - 1e-4 <= value <= high + 1e-4:
                    found.append((time, name, value))
                elif follows and abs(value - last[1]) > most + 1e-4:
                    found.append((time, name, last[1], value))
                last = time, value
        return found


SENSORS = (
    *("evaporator_pressure_bara", "condenser_pressure_bara", "evaporator_secondary_out_c"),
    *("superheat_k", "compressor_speed_hz", "valve_opening_pct"),
)
FROZEN_STEPS = 4
FAULTS = ("kill", "cut", "drop", "marker", "disable", "stop", *(f"freeze {n}" for n in SENSORS))


def through_a_fault(rig, fault, mode="control", factor=1.2):
    """Seconds from the fault to local control, and from its end to remote control. The demand moves."""

    name = fault.split()[-1]

    def switch(on):
        if fault == "kill":
            rig.kill() if on else rig.start(mode)
        elif fault == "cut":
            rig.wire.cut = on
        elif fault == "drop":
            rig.wire.drops = lambda: on
        elif fault in ("disable", "stop"):
            rig.set({"disable": "enable", "stop": "run"}[fault], 0.0 if on else 1.0)
        elif not on:
            rig.frozen.clear()
        elif fault == "marker":
            rig.frozen["evaporator_pressure_bara"] = -999.0 if "analog" in rig.text else 327.67
        else:
            rig.frozen[name] = rig.plant.points()[name]

    assert rig.rows[-1]["remote"]
    switch(True)
    rig.scale_demand(factor)
    began, first = rig.plant.time, len(rig.rows) - 1
    away = rig.run(600, until=lambda row: not row["remote"])
    if name in SENSORS[:4]:  # it is lost only once the truth has moved on
        step, rows = 0.01 if name.endswith("_bara") else 0.1, rig.rows[first:]
        far = [abs(row[name] - rows[0][name]) > FROZEN_STEPS * step for row in rows]
        away -= 5.0 * far.index(True) if any(far) else rig.plant.time - began
    rig.run(20)
    switch(False)
    back = rig.run(600, until=lambda row: row["remote"])
    return away, back


def through_a_stall(rig, seconds, *, in_mid_cycle):
    """The largest of the next writes' distances from the plant's inputs, in moves.

    The demand rises meanwhile, so a plant whose watchdog takes over goes far from the last command.
    """
    before, present = len(rig.written), {}

    def stall():
        rig.scale_demand(1.3)
        rig.plant.advance(seconds)
        present.update(rig.plant.points())

    def read_and_stall(points):
        del rig.link.read
        found = rig.link.read(points)
        stall()
        return found

    if in_mid_cycle:
        rig.link.read = read_and_stall
    else:
        stall()
    control = rig.connection.plant.control
    moves = dict(zip(INPUTS, (control.max_speed_step_hz, control.max_valve_step_pct), strict=True))
    for _ in range(24):  # on a busy machine a request may time out, and that cycle writes nothing
        rig.connection.cycle(rig.plant.time)
        rig.plant.advance(5)
        new = rig.written[before:]
        if written := [
            (name, value) for _, name, value in new if name in moves and value is not None
        ]:
            break
        present.update(rig.plant.points())
    return max(abs(value - present[name]) / moves[name] for name, value in written)
