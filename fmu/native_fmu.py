"""Compile and pack an FMU that needs nothing but the C library."""

import platform
import tempfile
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from ..core.models.dynamics import Dynamics
from ..core.numerics.cache import cache_path, digest, read_sealed, write_sealed
from ..core.numerics.compiler import EXACT_FLAGS
from ..core.plants.plant import Plant
from ..core.plants.plantfile import format_plant
from . import archive
from .c_source import GENERATED, KERNELS, LAYER, sources
from .description import Identity, describe
from .platforms import binary_path, compile_in
from .references import by_reference
from .variables import Variable

_FLAGS = (
    *EXACT_FLAGS,
    "-fPIC",
    "-fvisibility=hidden",
    "-DCASADI_SYMBOL_EXPORT=",
    "-DCOLDLOOP_KERNELS_APART",
    "-DFMI2_OVERRIDE_FUNCTION_PREFIX",
)


def pack(
    path: Path,
    plant: Plant,
    model: Dynamics,
    identity: Identity,
    variables: Sequence[Variable],
    commands: dict[str, list[str]],
) -> None:
    """Write a native FMU, with its sources and a binary from each platform's compiler command."""
    code = sources(plant, model, identity, variables)
    description = describe(identity, by_reference(variables), [LAYER])
    ElementTree.indent(description)
    files = {
        "modelDescription.xml": ElementTree.tostring(description, "UTF-8", xml_declaration=True),
        "documentation/plant.toml": format_plant(plant).encode(),
        **archive.licences(["coldloop"], f"sources/{KERNELS}: {GENERATED}"),
        **{f"sources/{name}": text.encode() for name, text in code.items()},
    }
    for name, command in commands.items():
        binary = binary_path(identity.identifier, name)
        files[binary] = _build(command, code, Path(binary).name)
    archive.write(path, files)


def _build(command: list[str], files: dict[str, str], binary: str) -> bytes:
    """Compile one binary.

    The kernels take most of the time, and do not depend on the plant's parameters, so they are
    cached.
    """
    cached = cache_path(
        f"object-{digest(str((command, _FLAGS, platform.platform())) + files[KERNELS])}"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, text in files.items():
            (folder / name).write_text(text)
        kernels = folder / "kernels.o"
        if known := read_sealed(cached):
            kernels.write_bytes(known)
        else:
            compile_in(folder, command, *_FLAGS, "-c", "-x", "c", KERNELS, "-o", kernels.name)
            write_sealed(cached, kernels.read_bytes())
        compile_in(folder, command, *_FLAGS, "-shared", LAYER, kernels.name, "-o", binary, "-lm")
        return (folder / binary).read_bytes()
