"""One field of `Limits` is all that a new input needs. This tries that on a copy of the source."""

import json
import shutil
import subprocess
import sys

import pytest

from validation.support import ROOT

FLOW = "condenser_secondary_flow_kg_s"
INSERTIONS = {  # each before a line that is there
    "core/plants/limits.py": (
        "    superheat_k: Range | None",
        f'    {FLOW}: Range = number("Air", 0, 1e4, default=(0.5, 3.0), role=Manipulated(0.05, 0.01))\n',
    ),
    "core/models/circuit.py": (
        "        vapour, two_phase, liquid = hot.shares()",
        f'        power += 600 * (self.parameters.si("{FLOW}") / 3) ** 3  # a fan\n',
    ),
}
SCRIPT = f"""
import json, coldloop
from coldloop._runs.closed_loop import close_loop
from coldloop.api.schemas import STEP_REPLY
from coldloop.core.models.simulation import Simulator

plant = coldloop.load_plant("propane-chiller")
def best(plant):
    return coldloop.optimize(plant, cooling_w=14e3, goal="reachable")
flow = best(plant).{FLOW}
held = [best(plant.changed({{"limits.{FLOW}": (part * flow,) * 2}})).cop for part in (0.95, 1.05)]
running = Simulator(plant, compressor_speed_hz=40, valve_opening_pct=38, {FLOW}=2.9)
demand = {{"setpoint_cooling_w": 14e3}}
run = close_loop(coldloop.Controller(plant), running, lambda _: ({{}}, demand), 10).run
print(json.dumps([flow, best(plant).cop, held, run.{FLOW}[-1], list(STEP_REPLY["properties"])]))
"""


def test_one_declaration_makes_a_flow_an_input_of_the_optimiser_and_the_controller(tmp_path):
    shutil.copytree(ROOT / "coldloop", tmp_path / "coldloop", ignore=lambda *_: ["__pycache__"])
    for name, (line, added) in INSERTIONS.items():
        path = tmp_path / "coldloop" / name
        path.write_text(path.read_text().replace(line, added + line))
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path)
    flow, cop, held, controlled, reply = json.loads(printed)
    assert 0.6 < flow < 2.8
    assert cop > max(held)
    assert controlled == pytest.approx(flow, rel=0.01)
    assert FLOW in reply
