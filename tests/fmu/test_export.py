import shutil
import subprocess
import sys

import fmpy
import pytest
from fmpy.util import read_csv
from fmpy.validation import validate_fmu

import coldloop
from validation.support import INPUTS


@pytest.mark.parametrize("model", ["reduced", "smb"])
def test_fmpy_validates_it_and_runs_it_from_another_folder(fmus, model, tmp_path):
    assert validate_fmu(str(fmus[model])) == []
    shutil.copy(fmus[model], tmp_path / "plant.fmu")
    command = [sys.executable, "-m", "fmpy", "simulate", "plant.fmu", "--output-file", "out.csv"]
    subprocess.run(command, cwd=tmp_path, check=True)
    result = read_csv(tmp_path / "out.csv")
    starts = {v.name: v.start for v in fmpy.read_model_description(fmus[model]).modelVariables}
    cycle = coldloop.steady_cycle(**{name: float(starts[name]) for name in INPUTS})
    assert result["time"][-1] == 600
    assert result["cop"] == pytest.approx(cycle.cop, rel=1e-6)
    assert cycle.superheat_k > 2


def test_a_failed_export_leaves_the_old_file(tmp_path):
    (path := tmp_path / "plant.fmu").write_text("old")
    hopeless = coldloop.load_plant().changed({"charge_kg": 3.8})
    with pytest.raises(coldloop.NoSolutionError):
        coldloop.export_fmu(path, hopeless)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_an_export_is_whole_in_a_process_that_has_already_run_an_fmu(fmus, tmp_path):
    script = (
        "import sys, fmpy; fmpy.simulate_fmu(sys.argv[1], stop_time=5);"
        "import coldloop; fmpy.simulate_fmu(coldloop.export_fmu('new.fmu'), stop_time=5)"
    )
    subprocess.run([sys.executable, "-c", script, fmus["reduced"]], cwd=tmp_path, check=True)
    assert "linux64" in fmpy.supported_platforms(tmp_path / "new.fmu")
