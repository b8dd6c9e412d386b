"""A few small runs whose results are stored, so that any change in them shows. From the root:

make check-results    compares them with the stored ones, to 1e-9
make renew-results    stores today's, after a change that was meant to alter them
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import coldloop
from coldloop._runs.closed_loop import close_loop
from coldloop._studies.paper import FIGURE_3
from coldloop.core.models.simulation import Simulator
from coldloop.core.plants.site import SITES

FOLDER = Path(__file__).with_name("stored")
EXACT = 1e-9
_SHOWN = (
    "compressor_speed_hz",
    "valve_opening_pct",
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "superheat_k",
    "cooling_w",
    "cop",
)
_DEMANDS = {"seville": 600, "water-chiller": 40e3, "propane-chiller": 14e3, "cold-room": 3500}
# Round-off could flip a rounded reading, and the run would then differ from there on.
_UNROUNDED = replace(SITES["ordinary"], temperature_resolution_k=0.0, pressure_resolution_bar=0.0)


def _columns(label, run, every):
    return {f"{label}: {name}": getattr(run, name)[::every].tolist() for name in _SHOWN}


def optima():
    cycles = {
        f"{name}, {goal}": coldloop.optimize(name, cooling_w=demand, goal=goal)
        for name, demand in _DEMANDS.items()
        for goal in ("global", "reachable")
    }
    return {label: [getattr(cycle, name) for name in _SHOWN] for label, cycle in cycles.items()}


def figure_3():
    found = {}
    for model in ("smb", "reduced"):
        found |= _columns(model, coldloop.simulate(FIGURE_3, model=model), every=62)
    return found


def closed_loop():
    """Each law behind lagging probes, on a plant unlike its file, as the demand and the air change."""
    model = coldloop.load_plant("propane-chiller")
    true = replace(model, charge_kg=1.1 * model.charge_kg).changed(
        {"evaporator.ua_two_phase_w_k": 0.92 * model.evaporator.ua_two_phase_w_k}
    )
    air = model.conditions.condenser_secondary_in_c

    def script(time):
        weather = {"condenser_secondary_in_c": air if time < 600 else air - 3}
        return weather, {"setpoint_cooling_w": 13e3 if time < 300 else 16e3}

    found = {}
    for kind in ("pnmpc", "pi", "fbff"):
        plant = Simulator(true, "smb", compressor_speed_hz=36, valve_opening_pct=38)
        controller = coldloop.Controller(model, kind)
        run = close_loop(controller, plant, script, 15, site=_UNROUNDED).run
        found |= _columns(kind, run, every=6)
    return found


RUNS = {run.__name__: run for run in (optima, figure_3, closed_loop)}


def largest_change(name):
    """As a part of the stored value, or of 1 if that is smaller."""
    stored, now = json.loads((FOLDER / f"{name}.json").read_text()), RUNS[name]()
    changes = (
        np.subtract(now[key], old) / np.maximum(np.abs(old), 1) for key, old in stored.items()
    )
    return float(np.abs(np.concatenate(list(changes))).max())


def check():
    changes = {name: largest_change(name) for name in RUNS}
    for name, change in changes.items():
        print(f"{name}: {'unchanged' if change <= EXACT else 'CHANGED'}, by at most {change:.1e}")
    return not all(change <= EXACT for change in changes.values())


def renew():
    for name, run in RUNS.items():
        lines = (f" {json.dumps(key)}: {json.dumps(values)}" for key, values in run().items())
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    sys.exit({"check": check, "renew": renew}[sys.argv[1]]())
