"""OpenModelica and PyFMI, as `make test-importers` installs them."""

import os
import subprocess
from pathlib import Path

from validation.support import ROOT

TOOLS = ROOT / ".venv/importers/bin"
HERE = Path(__file__).parent


def tool(name, *arguments, folder, preload=False, **options):
    """A pythonfmu FMU finds its packages in the tools' own Python."""
    environment = {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", "HOME": str(folder)}
    if preload:
        environment["LD_PRELOAD"] = str(next(TOOLS.parent.glob("lib/libpython3.*.so")))
    command = [TOOLS / name, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    if name == "python":
        return done.stdout
    return done.stdout + done.stderr


def standard_library():
    """The line that loads it in `omc`: the real one if $MODELICAPATH has it, else a stand-in.

    conda-forge's OpenModelica comes without the library, and tests download nothing.
    """
    if folder := os.environ.get("MODELICAPATH"):
        return f'setModelicaPath("{folder}"); loadModel(Modelica);'
    return f'loadFile("{HERE / "StandIn.mo"}");'
