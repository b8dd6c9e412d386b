"""A tank with a thermostat of its own behind pyModbusTCP, which counts the writes to its setpoint."""

from contextlib import closing
from typing import NamedTuple

import numpy as np
from pyModbusTCP.server import DataBank, ModbusServer

import coldloop
from coldloop._field.bus import Bus
from coldloop._field.connection import Connection
from coldloop._field.planned_setpoint import PlannedSetpoint
from coldloop._field.points_file import load_points
from coldloop._runs.local_service import free_port
from validation.trials import plans
from validation.trials.transports import HOST

DAY = 86400.0
CYCLE = 10.0  # s
PLANT = coldloop.load_plant("cold-store")
FIXED = 2.0  # °C
POINTS = """
plant = "cold-store"
mode = "supervise"
period_s = 10
device = {{ protocol = "modbus", host = "{host}", port = {port} }}
[read]
load_c = {{ address = "input:0", scale = 0.01 }}
[write]
setpoint_load_c = {{ address = "holding:0", scale = 0.1, persistent = {persistent} }}
[fallback]
setpoint_load_c = {fixed}
"""


def most_in_a_day(times):
    times = np.asarray(times)
    return int(max(np.searchsorted(times, times + DAY) - np.arange(len(times)), default=0))


def forecast(days):
    hours = np.arange(24 * (days + 2))
    return {
        "time": plans.HOUR * hours,
        "outdoor_c": 22 - 5 * np.cos(2 * np.pi * hours / 24),
        "price_per_kwh": plans.three_rates(hours),
    }


class Room(DataBank):
    """It has a constant COP, so its cost is only a rough one."""

    def __init__(self):
        super().__init__()
        self.time, self.load_c, self.is_on, self.cost, self.writes = 0.0, FIXED, False, 0.0, []
        self.set_holding_registers(0, [round(10 * FIXED)])
        self.advance()

    def set_holding_registers(self, address, word_list, srv_info=None):
        if srv_info:
            self.writes.append(self.time)
        return super().set_holding_registers(address, word_list, srv_info)

    def advance(self):
        load, hour = PLANT.load, self.time / plans.HOUR
        (word,) = self.get_holding_registers(0)
        error = self.load_c - np.uint16(word).astype(np.int16) / 10
        if abs(error) > PLANT.cycling.differential_k / 2:
            self.is_on = error > 0
        gain = load.gain_w + load.loss_w_k * (22 - 5 * np.cos(2 * np.pi * hour / 24) - self.load_c)
        cooling = 2.5 * (load.gain_w + 20 * load.loss_w_k) if self.is_on else 0.0
        self.load_c += CYCLE * (gain - cooling) / load.heat_capacity_j_k
        self.cost += cooling / 2.5 * CYCLE / 3.6e6 * float(plans.three_rates(np.array(hour)))
        self.time += CYCLE
        self.set_input_registers(0, [round(100 * self.load_c) % 2**16])


class Run(NamedTuple):
    writes: list[float]
    restarts: int
    cost: float


def run(folder, days, *, is_persistent=True, follows=True, restarts_a_day=4):
    """Half of its restarts come after a hand-back. On the first evening it restarts in every minute."""
    room, random, restarts = Room(), np.random.default_rng(34), 0
    server = ModbusServer(HOST, port := free_port(), no_block=True, data_bank=room)
    path, planned = folder / "points.toml", plans.written(forecast(days), folder / "forecast.csv")
    flag = str(is_persistent).lower()
    path.write_text(POINTS.format(host=HOST, port=port, persistent=flag, fixed=FIXED))
    server.start()
    try:
        while room.time < days * DAY:
            is_crashing = 0.9 * DAY < room.time < 0.92 * DAY
            until = room.time + (60 if is_crashing else random.exponential(DAY / restarts_a_day))
            if room.time < 0.9 * DAY:
                until = min(until, 0.9 * DAY + CYCLE)
            points, restarts = load_points(path), restarts + 1
            with closing(Bus(points)) as bus:
                setpoint = PlannedSetpoint(points, planned if follows else None, None)
                connection = Connection(points, bus, lambda: room.time, setpoint, lambda: room.time)
                while room.time < min(until, days * DAY):
                    connection.cycle(room.time)
                    room.advance()
                if restarts % 2:
                    connection.authority.hand_back()
    finally:
        server.stop()
    return Run(room.writes, restarts, room.cost)
