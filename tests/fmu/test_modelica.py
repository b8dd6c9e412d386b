"""The Modelica package: where it is written, and, with `make test-importers`, what `omc` makes of it."""

import subprocess
from dataclasses import replace

import fmpy
import numpy as np
import pytest

import coldloop
from coldloop._runs.local_service import free_port, local_service
from validation.importers import hosts
from validation.importers.tools import standard_library, tool
from validation.support import UNCOMPILED, cli, inputs, plant

ODD_NAME = 'a"b\\<c>$x */'
BOTH = """
model Both
  model Changed
    extends Chiller.Examples.StepTest(
      plant(charge_kg={charge}, condenser(ua_two_phase_w_k={ua}), use_condenser_secondary_in_c=true));
    Modelica.Blocks.Sources.Step weather(offset={inlet}, height=2, startTime=250);
  equation
    connect(weather.y, plant.condenser_secondary_in_c);
  end Changed;
  Rig.Examples.StepTest smbStep;
  Rig.Examples.PILoop smbLoop;
  Changed reducedStep;
  Chiller.Examples.PILoop reducedLoop;
end Both;
"""
CHILLER = plant("chiller")
CHANGED = {
    "charge_kg": 1.02 * CHILLER.charge_kg,
    "condenser.ua_two_phase_w_k": 0.9 * CHILLER.condenser.ua_two_phase_w_k,
}
INLET = CHILLER.conditions.condenser_secondary_in_c


def test_the_package_is_the_folder_if_it_can_be_and_nothing_else_is_touched(tmp_path):
    assert coldloop.export_modelica(tmp_path / "Rig") == tmp_path / "Rig"
    (tmp_path / "Rig/notes.txt").write_text("mine")
    assert coldloop.export_modelica(tmp_path / "Rig", model="smb") == tmp_path / "Rig"
    assert "replaceable SMB plant" in (tmp_path / "Rig/package.mo").read_text()
    assert (tmp_path / "Rig/notes.txt").read_text() == "mine"
    for folder in (tmp_path, tmp_path / "my models", tmp_path / "model"):
        assert coldloop.export_modelica(folder) == folder / "coldloop_seville"

    (tmp_path / "Rig/package.mo").write_text("package Rig end Rig;")
    with pytest.raises(coldloop.InputError, match="did not write"):
        coldloop.export_modelica(tmp_path / "Rig")
    assert (tmp_path / "Rig/package.mo").read_text() == "package Rig end Rig;"


@pytest.mark.parametrize(
    ("words", "said"), [(["controller"], "export smb"), (["smb", "--native"], "for an FMU")]
)
def test_what_has_no_package_is_refused(words, said, tmp_path):
    done = cli("export", *words, "--modelica", "-o", tmp_path / "Rig")
    assert (done.returncode, said in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def in_omc(folder, model, lines):
    """What omc says to a script that simulates this model, and the model's results."""
    (folder / "run.mos").write_text("\n".join([standard_library(), *lines, "getErrorString();"]))
    said, results = tool("omc", "run.mos", folder=folder), folder / f"{model}_res.csv"
    assert results.exists(), said
    return said, np.genfromtxt(results, delimiter=",", names=True, deletechars='"')


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """All four examples in one model, as compiling the C takes most of the time."""
    folder = tmp_path_factory.mktemp("modelica")
    coldloop.export_modelica(folder / "Rig", plant().changed({"name": ODD_NAME}), "smb")
    coldloop.export_modelica(folder / "Chiller", CHILLER, "reduced")
    charge, ua = CHANGED.values()
    (folder / "Both.mo").write_text(BOTH.format(charge=charge, ua=ua, inlet=INLET))
    checked = ("SMB", "Reduced", "Examples.StepTest", "Examples.PILoop")
    lines = [
        *(f'loadFile("{name}.mo");' for name in ("Rig/package", "Chiller/package", "Both")),
        *(f"checkModel({package}.{name});" for package in ("Rig", "Chiller") for name in checked),
        "print(getClassComment(Rig));",
        'simulate(Both, stopTime=1800, numberOfIntervals=1800, outputFormat="csv");',
    ]
    said, rows = in_omc(folder, "Both", lines)
    after_events = rows[np.append(np.diff(rows["time"]) > 1e-6, True)]
    return folder, said, after_events[np.round(after_events["time"]) % 5 == 0]


@pytest.mark.importers
def test_in_omc_the_package_checks_and_two_plants_in_one_model_match_fmpy(simulated, export):
    folder, said, rows = simulated
    assert said.count("completed successfully") == 8
    assert ODD_NAME in said
    assert not any(word in said for word in ("INCONSISTENT", "Error", "initial conditions"))
    for model, name, figures in (("smb", "seville", {}), ("reduced", "chiller", CHANGED)):
        path = export(model, "native", name)
        outputs = [v.variable.name for v in fmpy.read_model_description(path).outputs]
        with hosts.instance(path, folder / model) as fmu:
            speed, opening = fmu.start(**figures).get("compressor_speed_hz", "valve_opening_pct")
            for row in rows[:141]:
                for each in outputs:
                    whole, found = each.endswith("mode"), row[f"{model}Step.plant.{each}"]
                    get = fmu.fmi.getInteger if whole else fmu.fmi.getReal
                    assert [found] == pytest.approx(get([fmu.references[each]]), 1e-6, 1e-9)
                if figures and fmu.time == 250:
                    fmu.set(condenser_secondary_in_c=INLET + 2)
                faster, closed = 0.05 * (fmu.time >= 100), 0.05 * (fmu.time >= 400)
                fmu.step(5, speed * (1 + faster), opening * (1 - closed))

    for loop in ("smbLoop", "reducedLoop"):
        errors = abs(
            rows[f"{loop}.outletSetpoint.y"] - rows[f"{loop}.plant.evaporator_secondary_out_c"]
        )
        superheat = rows[f"{loop}.plant.superheat_k"]
        assert errors[-20:].max() < 0.02 * errors[180]  # at the step
        assert superheat.min() > 1
        assert superheat[-1] == pytest.approx(superheat[179], abs=0.01)

    bad = ["./Both", "-override=smbStep.plant.charge_kg=50", "-r=bad.csv"]
    refused = subprocess.run(bad, cwd=folder, capture_output=True, text=True)
    assert refused.returncode > 0
    assert "charge_kg = 50 does not fit" in refused.stdout


FROSTING = """
model Frosting
  Freezer.SMB plant(initial_frost_kg=1, initial_compressor_speed_hz=40, initial_valve_opening_pct=30,
    frost(heater_w=2500), use_defrost=true);
equation
  plant.compressor_speed_hz = 40;
  plant.valve_opening_pct = 30;
  plant.defrost = if time < 597 then 0 else 1;
end Frosting;
"""


@pytest.mark.importers
def test_in_omc_a_coil_frosts_and_is_defrosted_as_in_python(tmp_path):
    freezer = replace(coldloop.load_plant("freezer"), load=None)
    coldloop.export_modelica(tmp_path / "Freezer", freezer, "smb")
    (tmp_path / "Frosting.mo").write_text(FROSTING)
    lines = [
        'loadFile("Freezer/package.mo"); loadFile("Frosting.mo");',
        'simulate(Frosting, stopTime=842, outputFormat="csv");',
    ]
    _, rows = in_omc(tmp_path, "Frosting", lines)

    changed = freezer.changed({"frost.heater_w": 2500})
    simulation = coldloop.Simulation(changed, "smb", **inputs(40, 30), frost_kg=1)
    most, last = simulation.step(600).frost_kg, simulation.step(240, defrost=1).frost_kg
    assert rows["plant.frost_kg"].max() == pytest.approx(most, rel=2e-3)
    assert rows["plant.frost_kg"][-1] == pytest.approx(last, rel=1e-3)
    assert 0 < last < 1 < most


@pytest.mark.importers
def test_in_omc_the_controllers_block_starts_and_stops_a_chiller_within_its_timers(tmp_path):
    chiller = coldloop.load_plant("tank-chiller").changed({"name": ODD_NAME})
    package = coldloop.export_modelica(tmp_path / "Tank", chiller, "smb")
    served = ["--plant", str(package / "Resources/documentation/plant.toml")]
    with local_service(served, UNCOMPILED) as service:
        port = service.url.rpartition(":")[2]
        model = (
            f"model Day extends Tank.Examples.HoldTemperature(controller(port={port})); end Day;"
        )
        (tmp_path / "Day.mo").write_text(model)
        lines = [
            'loadFile("Tank/package.mo"); loadFile("Day.mo");',
            'simulate(Day, startTime=-600, stopTime=5400, outputFormat="csv");',
        ]
        _, rows = in_omc(tmp_path, "Day", lines)

    changes = np.diff(rows["controller.run"], prepend=0)
    starts, stops = rows["time"][changes > 0], rows["time"][changes < 0]
    assert (starts[0], len(starts) >= 3) == (-600, True)
    assert (stops - starts[: len(stops)]).min() >= chiller.cycling.min_on_s
    assert np.diff(starts).min() >= 3600 / chiller.cycling.max_starts_per_hour
    assert np.all(rows["controller.compressor_speed_hz"][rows["controller.run"] == 0] == 0)
    assert abs(rows["load_c"] - 12).max() < chiller.cycling.differential_k / 2 + 0.2

    unserved = ["./Day", f"-override=controller.port={free_port()}", "-r=bad.csv"]
    refused = subprocess.run(unserved, cwd=tmp_path, capture_output=True, text=True)
    assert (refused.returncode > 0, "start `coldloop serve`" in refused.stdout) == (True, True)
