"""Our FMUs in OMSimulator and PyFMI, and a Modelica plant in our loop: `make test-importers`."""

import json

import fmpy
import numpy as np
import pytest

import coldloop
from validation.importers import hosts
from validation.importers.tools import HERE, tool
from validation.support import INPUTS, MEASURED, cli

pytestmark = pytest.mark.importers


def in_omsimulator(folder, lines, stop):
    script = [
        'oms_newModel("m")',
        'oms_addSystem("m.s", oms_system_wc)',
        *lines,
        f'oms_setStopTime("m", {stop})',
        'oms_setFixedStepSize("m.s", 5)',
        'oms_setResultFile("m", "result.csv")',
        *(f'assert(oms_{call}("m") == 0)' for call in ("instantiate", "initialize", "simulate")),
        'oms_terminate("m")',
    ]
    (folder / "run.lua").write_text("\n".join(script))
    said = tool("OMSimulator", "run.lua", folder=folder, preload=True)
    return np.genfromtxt(folder / "result.csv", delimiter=",", names=True, deletechars='"'), said


@pytest.mark.parametrize("model", ["reduced", "smb"])
def test_pyfmi_gives_the_python_models_results(export, model, kind, tmp_path):
    steps = hosts.FIGURE_3_STEPS[50:90]
    told = json.dumps([steps, hosts.SHOWN])
    printed = tool(
        "python", HERE / "pyfmi_host.py", export(model, kind), folder=tmp_path, input=told
    )
    assert np.array(json.loads(printed)) == pytest.approx(hosts.in_python(model, steps), rel=1e-6)


@pytest.mark.parametrize("model", ["reduced", "smb"])
def test_in_omsimulator_the_controller_holds_the_plant_with_its_optional_inputs_open(
    export, model, kind, tmp_path
):
    controller, wired = export("controller", "python"), MEASURED[:3]
    left = [
        v.name
        for v in fmpy.read_model_description(controller).modelVariables
        if v.causality == "input"
    ]
    left = [name for name in left if name not in (*wired, "setpoint_cooling_w")]
    lines = [
        f'oms_addSubModel("m.s.plant", "{export(model, kind)}")',
        f'oms_addSubModel("m.s.control", "{controller}")',
        *(f'oms_addConnection("m.s.plant.{name}", "m.s.control.{name}")' for name in wired),
        *(f'oms_addConnection("m.s.control.{name}", "m.s.plant.{name}")' for name in INPUTS),
        *(f'oms_setInteger("m.s.control.use_{name}", 0)' for name in left),
        *(f'oms_setReal("m.s.control.{name}", 0)' for name in left),
        'oms_setReal("m.s.control.setpoint_cooling_w", 640)',
    ]
    result, said = in_omsimulator(tmp_path, lines, 900)
    cooling = result["m.s.plant.cooling_w"]
    assert "loop" not in said.lower().replace("coldloop", "")
    assert (result["time"][-1], abs(cooling[0] - 640) > 20) == (900, True)
    assert cooling[-20:] == pytest.approx(640, abs=2)


def test_in_omsimulator_the_tandem_chillers_native_fmu_gives_the_python_models_results(tmp_path):
    path = coldloop.export_fmu(tmp_path / "t.fmu", "tandem-chiller", model="smb", native=True)
    lines = [
        f'oms_addSubModel("m.s.plant", "{path}")',
        'oms_setReal("m.s.plant.compressor_speed_hz", 50)',
        'oms_setReal("m.s.plant.compressors_running", 1)',
    ]
    result, _ = in_omsimulator(tmp_path, lines, 300)
    rows = [{"time_s": 0, "compressor_speed_hz": 50, "compressors_running": 1}, {"time_s": 300}]
    run = coldloop.simulate(rows, "tandem-chiller", "smb")
    for name in ("cooling_w", "superheat_k", "load_c"):
        assert result[f"m.s.plant.{name}"][-1] == pytest.approx(getattr(run, name)[-1], rel=1e-5)


@pytest.fixture(scope="module")
def lumped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lumped")
    (folder / "export.mos").write_text(
        f'loadFile("{HERE / "LumpedChiller.mo"}"); setCommandLineOptions("--fmiFlags=s:cvode");'
        'buildModelFMU(LumpedChiller, version="2.0", fmuType="cs"); getErrorString();'
    )
    said = tool("omc", "export.mos", folder=folder)
    assert (folder / "LumpedChiller.fmu").exists(), said
    return folder / "LumpedChiller.fmu"


@pytest.mark.parametrize(
    ("site", "lost"), [("ideal", ""), ("ordinary", ""), ("ordinary", "dT_subcool")]
)
def test_a_modelica_plant_is_held_through_the_map_that_loop_proposes(
    lumped, url, site, lost, tmp_path
):
    options = ["--fmu", lumped, "--url", url, "--plant", "chiller", "--cooling-w", 5200]
    refused = cli("loop", *options)
    assert refused.returncode == 2
    proposed = refused.stderr[refused.stderr.index("[variables]") :].splitlines()
    (tmp_path / "map.toml").write_text("\n".join(n for n in proposed if f'"{lost}"' not in n))
    more = [
        "--names",
        tmp_path / "map.toml",
        "--site",
        site,
        "--open-minutes",
        3,
        "--out",
        tmp_path,
    ]
    done = cli("loop", *options, *more)
    assert done.returncode == 0, done.stderr
    run = np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True)
    assert abs(run["cooling_w"][30] / 5200 - 1) > 0.05
    assert run["cooling_w"][-120:] == pytest.approx(5200, rel=0.02)
    assert run["superheat_k"].min() > 2
    assert (tmp_path / "loop.png").read_bytes().startswith(b"\x89PNG")
