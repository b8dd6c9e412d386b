"""A plant whose own controllers have always settled, read through noisy and rounded sensors."""

import numpy as np

import coldloop
from coldloop.core.plants.flows import FLOW_PCT, full_flow
from validation.references.brute_force import cycle_at

_SENSORS = {  # noise and resolution
    "evaporator_pressure_bara": (0.005, 0.01),
    "condenser_pressure_bara": (0.005, 0.01),
    "evaporator_secondary_out_c": (0.03, 0.1),
    "condenser_secondary_in_c": (0.05, 0.1),
    "superheat_k": (0.2, 0.1),
    "subcooling_k": (0.1, 0.1),
    "compressor_speed_hz": (0.2, 0.1),
}


class SettledPlant:
    """`model` is the supervisor's file. The real plant takes its superheat and its flows."""

    def __init__(self, model, true, cooling_w, **weather):
        self.model, self.true, self.demand, self.weather = model, true, cooling_w, weather
        self.superheat, self.flows = 7.0, {name: full_flow(model, name) for name in FLOW_PCT}
        self.state, self.replies, self._random = "", [], np.random.default_rng(0)
        self.cycle = coldloop.steady_cycle(
            true, compressor_speed_hz=42, valve_opening_pct=35, **weather
        )

    def request(self):
        wanted = {"cooling_w": self.demand, "superheat_k": self.superheat}
        self.cycle = cycle_at(self.true, wanted, self.cycle, **self.flows, **self.weather)
        read = {
            name: step * round((getattr(self.cycle, name) + noise * self._random.normal()) / step)
            for name, (noise, step) in _SENSORS.items()
        }
        return read | self.flows | {"setpoint_cooling_w": self.demand, "state": self.state}

    def call(self, elapsed_s=300, *, metered=False, **spoilt):
        request = self.request() | ({"total_power_w": self.cycle.total_power_w} if metered else {})
        reply = coldloop.supervise(self.model, **request | spoilt, elapsed_s=elapsed_s)
        if reply.changed:
            self.superheat = reply.setpoint_superheat_k
            self.flows = {
                n: getattr(reply, p) / 100 * full_flow(self.model, n) for n, p in FLOW_PCT.items()
            }
        self.state = reply.state
        self.replies.append(reply)
        return reply

    def excess(self):
        best = coldloop.optimize(self.true, cooling_w=self.demand, goal="reachable", **self.weather)
        return self.cycle.total_power_w / best.total_power_w - 1
