"""Pack an FMU with pythonfmu. It carries its plant, its fitted properties and a copy of the code."""

import json
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from pythonfmu import builder

from ..core.errors import InputError
from ..core.fluids import library
from ..core.models.variables import Layout
from ..core.numerics.cache import digest
from ..core.numerics.compiler import c_compiler
from ..core.plants.plant import Plant
from ..core.plants.plantfile import format_plant
from . import archive
from .description import Identity
from .platforms import binary_path, compile_in, this_platform
from .slave import PLANT_FILE, SETTINGS_FILE

_FMU = Path(__file__).parent
_CORE = Path(library.__file__).parents[1]

_ENTRY = '''"""The entry point. pythonfmu runs this file again for every instance."""

from {package}.fmu.{module} import {slave}
from {package}.fmu.slave import keep_alive

keep_alive(globals())
'''

_NEEDS = """This FMU runs Python inside its host's process. The host needs

- Python 3.11 or later for x86-64, on Linux or Windows, first on its PATH;
- these packages in that Python: {packages};
- on Linux, if the host is not itself Python: libpython in LD_PRELOAD.

It needs neither coldloop nor CoolProp. Its plant is resources/plant.toml, and its equations are
under resources/{package}/core. With a C compiler on the PATH, long runs are several times faster.

On {fragile}, it must be unpacked under a path with only ASCII letters, digits, spaces and . _ -
"""
PLATFORMS = ("linux64", "win64")
"""Those for which pythonfmu has a binary."""
_LIBRARY = "libpythonfmu-export.so"


def pack(
    path: Path,
    plant: Plant,
    identity: Identity,
    slave: type,
    settings: Mapping[str, Any],
    packages: str,
) -> None:
    """Write an FMU that runs the class `slave` in its host's Python.

    Names come from the content, as the first module of a name that a host loads serves all.
    """
    files = _carried_files(plant)
    package = f"coldloop_{digest(slave.__name__.encode() + b''.join(files.values()))}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, content in files.items():
            (folder / package / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / package / name).write_bytes(content)
        module = slave.__module__.rpartition(".")[2]
        entry = folder / f"{package}_entry.py"
        entry.write_text(_ENTRY.format(package=package, module=module, slave=slave.__name__))
        (folder / PLANT_FILE).write_text(format_plant(plant), encoding="utf-8")
        (folder / SETTINGS_FILE).write_text(json.dumps({"identity": identity, **settings}))

        # If an FMU ran in this process first, pythonfmu came from its copy, which has no binaries.
        builder.HERE = Path(str(metadata.distribution("pythonfmu").locate_file("pythonfmu")))
        search_path = sys.path.copy()
        try:
            carried = [folder / name for name in (package, PLANT_FILE, SETTINGS_FILE)]
            builder.FmuBuilder.build_FMU(entry, folder / "built.fmu", carried)
        finally:  # the builder leaves its imports behind, from a folder that is about to go
            sys.path[:] = search_path
            for loaded in [name for name in sys.modules if name.startswith(package)]:
                del sys.modules[loaded]
        with zipfile.ZipFile(folder / "built.fmu") as built:
            members = {name: built.read(name) for name in built.namelist()}
        front = _front(folder, identity, members)

    fragile = "Windows" if front else "both systems"
    needs = _NEEDS.format(packages=packages, package=package, fragile=fragile)
    members["documentation/externalDependencies.txt"] = needs.encode()
    archive.write(path, members | front | archive.licences(["coldloop", "pythonfmu"]))


def _front(folder: Path, identity: Identity, members: Mapping[str, bytes]) -> dict[str, bytes]:
    """The Linux binaries, with `c/front.c` before pythonfmu's. Empty if that cannot be built here."""
    command, binary = c_compiler(), binary_path(identity.identifier, "linux64")
    if command is None or this_platform() != "linux64":
        return {}
    (folder / _LIBRARY).write_bytes(members[binary])
    link = ["-Wl,--no-as-needed,-rpath,$ORIGIN", _LIBRARY, "-ldl"]
    try:
        compile_in(
            folder, command, "-shared", "-fPIC", str(_FMU / "c/front.c"), *link, "-o", "front"
        )
    except InputError:
        return {}
    return {
        binary: (folder / "front").read_bytes(),
        f"binaries/linux64/{_LIBRARY}": members[binary],
    }


def _carried_files(plant: Plant) -> dict[Path, bytes]:
    files = {Path("__init__.py"): b""}
    for name, root in (("core", _CORE), ("fmu", _FMU)):
        for source in sorted(root.rglob("*.py")):
            files[name / source.relative_to(root)] = source.read_bytes()
    layout = Layout.of(plant)
    for fit in (layout.refrigerant, layout.evaporator[1], layout.condenser[1]):
        where, content = library.carried(fit)
        files["core" / Path("fluids") / where] = content
    return files
