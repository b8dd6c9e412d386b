"""The same steps through each importer. A step is its length, the speed and the opening."""

import os
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import fmpy
import numpy as np

import coldloop
from coldloop._studies.paper import FIGURE_3
from validation.support import INPUTS, inputs

HEADERS = Path(fmpy.__file__).parent / "c-code"
HOST = Path(__file__).with_name("host.c")
SHOWN = ("evaporator_pressure_bara", "condenser_pressure_bara", "cooling_w", "cop", "superheat_k")
FIGURE_3_STEPS = [
    (5.0, *(row[name] for name in INPUTS))
    for row, following in pairwise(FIGURE_3)
    for _ in range(int(following["time_s"] - row["time_s"]) // 5)
]


def in_python(model, steps, plant="seville"):
    simulation = coldloop.Simulation(plant, model, **inputs(*steps[0][1:]))
    samples = [simulation.step(length, **inputs(*move)) for length, *move in steps]
    return np.array([[getattr(sample, name) for name in SHOWN] for sample in samples])


class Instance:
    """An FMU in fmpy, by its variables' names."""

    def __init__(self, path, folder):
        description, self.log, self.time = fmpy.read_model_description(path), [], 0.0
        self.references = {v.name: v.valueReference for v in description.modelVariables}
        self.fmi = fmpy.instantiate_fmu(
            fmpy.extract(path, folder),
            description,
            debug_logging=True,
            logger=lambda *arguments: self.log.append(arguments[-1].decode()),
        )

    def set(self, **values):
        self.fmi.setReal([self.references[name] for name in values], list(values.values()))

    def get(self, *names):
        return self.fmi.getReal([self.references[name] for name in names])

    def start(self, **values):
        self.time = 0.0
        self.set(**values)
        self.fmi.setupExperiment(startTime=0.0)
        self.fmi.enterInitializationMode()
        self.fmi.exitInitializationMode()
        return self

    def step(self, length, *move):
        self.set(**(inputs(*move) if move else {}))
        self.fmi.doStep(self.time, length)
        self.time += length

    def run(self, steps):
        return np.array([self.step(*step) or self.get(*SHOWN) for step in steps])


@contextmanager
def instance(path, folder):
    made = Instance(path, folder)
    try:
        yield made
    finally:
        made.fmi.freeInstance()


def in_fmpy(path, steps, folder):
    with instance(path, folder) as plant:
        return plant.start(**inputs(*steps[0][1:])).run(steps)


def in_libcosimpy(path, steps, folder):
    """In a process of its own, as it brings a C++ runtime and threads."""
    references = {
        v.name: v.valueReference for v in fmpy.read_model_description(path).modelVariables
    }
    np.savez(folder / "in.npz", steps=steps, shown=[references[name] for name in SHOWN])
    script = Path(__file__).with_name("cosim_host.py")
    subprocess.run(
        [sys.executable, script, path, folder / "in.npz", folder / "out.npy"], check=True
    )
    return np.load(folder / "out.npy")


def run_host(command, path, steps, folder, cycles=1, binary=None, **options):
    """The outputs, and the processor seconds that the steps took."""
    description = fmpy.read_model_description(path)
    references = {v.name: v.valueReference for v in description.modelVariables}
    root = Path(fmpy.extract(path, folder / "fmu"))
    binary = binary or root / f"binaries/linux64/{description.coSimulation.modelIdentifier}.so"
    arguments = [binary, description.guid, (root / "resources").as_uri(), cycles]
    done = subprocess.run(
        [*command, *map(str, [*arguments, *(references[name] for name in SHOWN)])],
        input="\n".join(" ".join(map(repr, step)) for step in steps),
        capture_output=True,
        text=True,
        cwd=folder,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), dtype=float).reshape(-1, len(SHOWN)), float(
        done.stderr.split()[-1]
    )


def build_host(folder, *flags):
    subprocess.run(
        ["cc", "-O1", *flags, f"-I{HEADERS}", HOST, "-o", folder / "host", "-ldl"], check=True
    )
    return folder / "host"


def shared_python():
    library = Path(sysconfig.get_config_var("LIBDIR"), sysconfig.get_config_var("INSTSONAME"))
    return library if ".so" in library.name and library.exists() else None


def in_c(path, steps, folder):
    """A native FMU gets an empty environment. One that needs Python gets what its notes ask for."""
    environment = {}
    if "PythonFMU" in fmpy.read_model_description(path).generationTool:
        search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"LD_PRELOAD": str(shared_python()), "PATH": search}
    return run_host([build_host(folder)], path, steps, folder, env=environment)[0]


def in_wine(path, steps, folder):
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O1"]
    subprocess.run([*zig, f"-I{HEADERS}", HOST, "-o", folder / "host.exe"], check=True)
    binary = (
        f"fmu/binaries/win64/{fmpy.read_model_description(path).coSimulation.modelIdentifier}.dll"
    )
    environment = os.environ | {"WINEDEBUG": "-all"}
    return run_host(
        ["wine", "host.exe"], path, steps, folder, binary=binary.replace("/", "\\"), env=environment
    )[0]
