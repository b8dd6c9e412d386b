"""A BMS with every kind of fault, between the real service and the SMB model's FMU."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coldloop.fmu.host import hosted
from validation.support import INPUTS, MEASURED, inputs

LOW, HIGH, OUTLET = MEASURED[:3]
RECOVERY = 300  # s


class Fault(NamedTuple):
    seconds: float
    statuses: set
    """Those of the replies while it lasts."""
    words: str = ""
    told: Callable = lambda request: {}
    """What it changes in a request."""
    forced: Callable = lambda now: {}
    """The inputs that it imposes on the plant."""
    calls: int = 1
    """In each sample."""


def faults(foreign_state):
    refused, fine = {"bad_input"}, {"ok", "saturated"}

    def scaled(factor, added):
        return lambda r: {name: r[name] * factor + added for name in (LOW, HIGH)}

    return {
        "a pressure is null": Fault(45, {"degraded"}, LOW, lambda r: {LOW: None}),
        "the outlet is lost": Fault(180, {"degraded", "no_data"}, OUTLET, lambda r: {OUTLET: None}),
        "superheat is lost": Fault(
            120, {"degraded", "no_data"}, "superheat_k", lambda r: {"superheat_k": None}
        ),
        "a condition is null": Fault(30, {"degraded"}, "ambient_c", lambda r: {"ambient_c": None}),
        "a sentinel": Fault(60, refused, "failed sensor", lambda r: {OUTLET: -999}),
        "kPa": Fault(60, refused, "kPa", scaled(100, 0)),
        "gauge pressure": Fault(60, refused, "gauge", scaled(1, -1.013)),
        "Fahrenheit": Fault(60, refused, "Fahrenheit", lambda r: {OUTLET: 1.8 * r[OUTLET] + 32}),
        "swapped pressures": Fault(60, refused, "swapped", lambda r: {LOW: r[HIGH], HIGH: r[LOW]}),
        "a spike in the outlet": Fault(5, fine, "", lambda r: {OUTLET: r[OUTLET] + 2}),
        "a spike in superheat": Fault(5, fine, "", lambda r: {"superheat_k": 0}),
        "missed calls": Fault(90, set(), calls=0),
        "repeated calls": Fault(60, fine, calls=3),
        "a damaged state": Fault(5, {"restarted"}, "damaged", lambda r: {"state": r["state"][:-9]}),
        "another plant's state": Fault(
            5, {"restarted"}, "another", lambda r: {"state": foreign_state}
        ),
        "manual override": Fault(600, fine, forced=lambda now: inputs(46, 38)),
        "a stuck valve": Fault(600, fine, forced=lambda now: {"valve_opening_pct": 41}),
        "a stop": Fault(300, {"off"}, forced=lambda now: inputs(0, 0)),
    }


class Building:
    def __init__(self, http, plant):
        self.http, self.plant, self.random = http, plant, np.random.default_rng(0)
        self.state, self.since, self.demand = "", 0.0, 600.0

    def sample(self, fault=None):
        """One sample time. It gives the plant's signals, the replies, and the size of our move."""
        fault, now = fault or Fault(0, set()), self.plant.read()
        applied, replies = {name: now[name] for name in INPUTS}, []
        noise = self.random.standard_normal(5) * [
            0.005 * now[LOW],
            0.005 * now[HIGH],
            0.05,
            0.05,
            0.05,
        ]
        before = np.array(list(applied.values()))
        for _ in range(fault.calls):
            request = {name: now[name] + error for name, error in zip(MEASURED, noise, strict=True)}
            request |= applied | {"setpoint_cooling_w": self.demand, "state": self.state}
            request["elapsed_s"] = now["time_s"] - self.since if self.state else 5
            reply = self.http.post("/pnmpc-step", json=request | fault.told(request)).json()
            replies.append(reply)
            if "state" in reply:
                self.state, self.since = reply["state"], now["time_s"]
            if reply["valid"]:
                applied = {name: reply[name] for name in INPUTS}
        after = np.array(list(applied.values()))
        if now["compressor_speed_hz"] > 0:
            assert (np.abs(after - before) <= np.array([2, 1]) + 1e-9).all()
            assert ((after >= [30, 10]) & (after <= [50, 100])).all()
        else:
            assert (after == before).all()
        self.plant.step(5, applied | fault.forced(now))
        return self.plant.read(), replies, np.abs(after - before)


def suffer(http, fmu, changes, pause=60):
    """Inject each fault, `pause` seconds after the last recovery. Gives each one's time to recover."""
    chiller = {"plant": "chiller", LOW: 3, HIGH: 10, OUTLET: 7, "setpoint_cooling_w": 6000}
    foreign = http.post("/pnmpc-step", json=chiller | inputs(42, 48)).json()["state"]
    recoveries = {}
    with hosted(fmu, {"charge_kg": 0.42, **inputs(35, 47), **changes}) as plant:
        building = Building(http, plant)
        for name, fault in faults(foreign).items():
            quiet = pause if recoveries else pause + RECOVERY  # the start needs a recovery too
            for _ in range(int(quiet) // 5):
                assert building.sample()[0]["superheat_k"] > 0
            during = [building.sample(fault) for _ in range(int(fault.seconds) // 5)]
            replies = [reply for _, some, _ in during for reply in some]
            if name == "a stop":
                replies = replies[1:]  # the first call came before it
                plant.step(5, inputs(30, 35))  # the BMS starts it again
            assert {reply["status"] for reply in replies} <= fault.statuses, (name, replies[-1])
            assert all(fault.words in reply["message"] for reply in replies), (name, replies[-1])
            if "spike" in name:
                assert during[0][2].max() < 0.25, name
            after = [building.sample()[0] for _ in range((RECOVERY + 240) // 5)]
            ours = after[6:] if name == "a stop" else [now for now, *_ in during] + after
            assert min(now["superheat_k"] for now in ours) > 0, name
            off = [abs(now["cooling_w"] / building.demand - 1) > 0.02 for now in after]
            recoveries[name] = 5 * (np.flatnonzero(off)[-1] + 1) if any(off) else 0
        return recoveries, plant.read()["time_s"]
