"""A plant with a free fan: its FMU under the real service, and its controller's FMU."""

import json

import fmpy
import httpx
import numpy as np
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from coldloop.api import schemas
from validation.support import INPUTS, MEASURED, UNCOMPILED, cli, pick

FAN = "condenser_secondary_flow_kg_s"
REAL = {"condenser_secondary_in_c": 20, "evaporator.ua_two_phase_w_k": 3600, "charge_kg": 4.7}
START = {"compressor_speed_hz": 36, "valve_opening_pct": 42}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    fmu = coldloop.export_fmu(tmp_path_factory.mktemp("fans") / "plant.fmu", "air-chiller", "smb")
    with local_service(["--plant", "air-chiller"], UNCOMPILED) as (url, *_):
        yield fmu, url


@pytest.mark.long
def test_the_service_moves_the_fan_of_an_fmu_and_supervises_its_local_controllers(served, tmp_path):
    fmu, url = served
    true = coldloop.load_plant("air-chiller").changed(dict(list(REAL.items())[1:]))
    best = coldloop.optimize(true, cooling_w=22e3, goal="reachable", condenser_secondary_in_c=20)
    direct = coldloop.loop(
        fmu, url, cooling_w=22e3, minutes=15, site="ordinary", start=REAL | START
    )
    assert direct.kpis.final_system_cop == pytest.approx(best.system_cop, rel=0.015)
    assert direct.kpis.total_energy_kwh > direct.kpis.compressor_energy_kwh

    options = [f"--set={name}={value}" for name, value in (REAL | START).items()]
    options += ["--cooling-w=22000", "--minutes=70", "--site=ordinary", "--out", tmp_path]
    done = cli("loop", "--supervise", "--fmu", fmu, "--url", url, *options)
    assert "Changes of the setpoints" in done.stdout, done.stderr
    run = np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True)
    assert run["system_cop"][-120:].mean() == pytest.approx(best.system_cop, rel=0.015)

    refused = httpx.post(f"{url}/supervise", content=b'{"superheat": 5}', trust_env=False)
    assert (refused.status_code, refused.json()["changed"]) == (422, False)
    empty = httpx.post(f"{url}/supervise", content=json.dumps({}), trust_env=False).json()
    assert (empty.keys(), empty["changed"]) == (schemas.SUPERVISE_REPLY["properties"].keys(), False)


def test_the_controllers_fmu_walks_the_fan_down_from_its_own_last_move(tmp_path):
    cycle = coldloop.optimize("air-chiller", cooling_w=20e3, goal="reachable", **{FAN: 7.748})
    told = pick(cycle, MEASURED) | {"setpoint_cooling_w": 20e3, f"use_{FAN}": 0}
    told |= {f"initial_{name}": getattr(cycle, name) for name in INPUTS}
    fmu = coldloop.export_fmu(tmp_path / "controller.fmu", "air-chiller", "controller")
    run = fmpy.simulate_fmu(str(fmu), stop_time=15, output_interval=5, start_values=told)
    assert run["condenser_flow_pct"] == pytest.approx([100, 98, 96, 94])
    assert run[f"next_{FAN}"] == pytest.approx(7.748 * run["condenser_flow_pct"] / 100)
