"""Write a Modelica package, whose blocks run the native FMU's C as an external object."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ..core.errors import InputError, shown, suggest
from ..core.files import read_text, replacing
from ..core.models.dynamics import dynamics
from ..core.models.simulation import Simulation
from ..core.models.variables import Layout
from ..core.numerics.cache import digest
from ..core.optimisation.optimum import default_inputs
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, format_plant, load_plant
from . import archive
from .c_source import GENERATED, single_source
from .export import TITLES, identifier, identify
from .modelica_text import BLOCKS, MARK, SERVICE, package_text
from .variables import plant_variables

_TAKEN = re.compile(  # by the language, or by its standard library
    "algorithm|and|annotation|block|break|class|connect|connector|constant|constrainedby|der|"
    "discrete|each|else|elseif|elsewhen|encapsulated|end|enumeration|equation|expandable|extends|"
    "external|false|final|flow|for|function|if|import|impure|in|initial|inner|input|loop|model|not|"
    "operator|or|outer|output|package|parameter|partial|protected|public|pure|record|redeclare|"
    "replaceable|return|stream|then|time|true|type|when|while|within|"
    "Boolean|Complex|Integer|Modelica|ModelicaServices|Real|String"
)


def export_modelica(
    folder: str | os.PathLike[str],
    plant: PlantLike = DEFAULT_PLANT,
    model: Literal["reduced", "smb"] = "reduced",
) -> Path:
    """Write a Modelica package with blocks for each model and the controller, and examples on `model`.

    The package is `folder`, and has its name. If that is no Modelica name, or the folder holds
    other files, the package goes inside it. This returns the package's own folder. The blocks leave
    out any `[load]`: connect their inlets to a Modelica model of it.
    """
    plant = replace(load_plant(plant), load=None)
    if model not in BLOCKS:
        raise InputError(
            f"model = {shown(model)} has no Modelica block: {suggest(str(model), BLOCKS)}"
        )
    home = _home(Path(folder), identifier(plant.name))
    package = home.resolve().name
    inputs = default_inputs(plant)
    start = Simulation(plant, model, **inputs).sample()
    variables = plant_variables(plant, inputs)

    resources = {"documentation/plant.toml": format_plant(plant).encode()}
    resources |= archive.licences(["coldloop"], f"Include/*.c: {GENERATED}")
    prefixes = {name: f"coldloop_{digest(package)[:8]}_{name}" for name in BLOCKS}
    for name, prefix in prefixes.items():
        identity = identify(plant, name, native=True)._replace(identifier=prefix)
        source = single_source(plant, dynamics(name, Layout.in_time(plant)), identity, variables)
        resources[f"Include/{prefix}.c"] = source.encode()
    resources[f"Include/{SERVICE}.c"] = (Path(__file__).parent / "c/service.c").read_bytes()
    text = package_text(package, plant, model, start, variables, prefixes, TITLES)
    files = {"package.mo": text.encode()} | {f"Resources/{n}": c for n, c in resources.items()}
    with ExitStack() as together:  # no file takes its place until all are written
        for name, content in files.items():
            together.enter_context(replacing(home / name)).write_bytes(content)
    return home


def _home(folder: Path, fallback: str) -> Path:
    for home in (folder, folder / fallback):
        if (home / "package.mo").exists():
            if MARK not in read_text(home / "package.mo"):
                raise InputError(f"{home} is a package that coldloop did not write: choose another")
            return home
        name = home.resolve().name
        usable = name.isascii() and name.isidentifier() and not _TAKEN.fullmatch(name)
        if usable and not any(home.glob("*")):
            break
    return home
