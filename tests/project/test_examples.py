"""The example loop and the Node-RED flow, against the FMU of a plant that differs from its file."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import pytest

from coldloop._runs.local_service import free_port
from validation.support import ROOT

EXAMPLES = ROOT / "examples"
DEMAND = 600
HALF_A_STEP = 12.5  # W, for 0.05 K: the outlet is read to 0.1 K, and falls by 2.4 K
UNLIKE = ["compressor_speed_hz=38", "charge_kg=0.377", "condenser_secondary_in_c=22"]


@contextmanager
def gateway(fmu, *start):
    port = free_port()
    command = [sys.executable, EXAMPLES / "fmu_gateway.py", fmu, str(port), str(DEMAND), *start]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
                yield client
        finally:
            process.send_signal(signal.SIGTERM)


def truth(plant):
    return plant.get("/truth").json()


def after(plant, seconds, process):
    deadline = time.monotonic() + 240
    while (now := truth(plant))["time_s"] < seconds:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    return now


def settles_and_lets_a_stopped_plant_be(plant, process):
    for seconds in (900, 1000, 1100):
        now = after(plant, seconds, process)
        assert now["cooling_w"] == pytest.approx(DEMAND, abs=HALF_A_STEP) and now["heartbeat"]
    while truth(plant)["heartbeat"]:  # a move may be on its way, and undo the stop
        plant.post("/", json={"compressor_speed_hz": 0, "valve_opening_pct": 0})
        after(plant, truth(plant)["time_s"] + 15, process)
    plant.post("/", json={"compressor_speed_hz": 40, "valve_opening_pct": 45})
    now = after(plant, truth(plant)["time_s"] + 300, process)
    assert now["heartbeat"] and now["compressor_speed_hz"] >= 30


def test_the_loop_needs_only_the_standard_library_and_hands_back_at_its_end(fmus, url):
    script = EXAMPLES / "bms_loop.py"
    with gateway(fmus["smb"], *UNLIKE) as plant:
        assert truth(plant)["cooling_w"] != pytest.approx(DEMAND, rel=0.03)
        command = [sys.executable, "-I", "-S", script, str(plant.base_url), url, "--period-s", "0"]
        with subprocess.Popen(command) as process:
            try:
                settles_and_lets_a_stopped_plant_be(plant, process)
            finally:
                process.terminate()
        assert process.returncode == 0 and truth(plant)["heartbeat"] == 0


@pytest.mark.importers
def test_the_flow_settles_the_plant_in_node_red(fmus, url, tmp_path):
    flow = json.loads((EXAMPLES / "node-red-flow.json").read_text())
    (clock,) = (node for node in flow if node["type"] == "inject")
    clock["repeat"] = "0.02"
    (tmp_path / "flows.json").write_text(json.dumps(flow))
    settings = {"httpAdminRoot": False, "httpNodeRoot": False, "telemetry": {"enabled": False}}
    settings |= {"uiHost": "127.0.0.1", "flowFile": "flows.json"}
    (tmp_path / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    with gateway(fmus["smb"], *UNLIKE) as plant:
        command = [ROOT / ".venv/node-red/node_modules/.bin/node-red", "--userDir", tmp_path]
        urls = {"PLANT_URL": str(plant.base_url), "COLDLOOP_URL": url, "PATH": os.environ["PATH"]}
        with subprocess.Popen(command, env=urls | {"HOME": str(tmp_path)}) as process:
            try:
                settles_and_lets_a_stopped_plant_be(plant, process)
            finally:
                process.terminate()
