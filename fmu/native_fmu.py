"""Compile and pack an FMU that needs nothing but the C library."""

import importlib.util
import platform
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ..core.errors import InputError, shown, suggest
from ..core.models.dynamics import Dynamics
from ..core.numerics.cache import cache_path, digest, read_sealed, write_sealed
from ..core.numerics.compiler import EXACT_FLAGS, c_compiler
from ..core.plants.plant import Plant
from ..core.plants.plantfile import format_plant
from .c_source import KERNELS, LAYER, sources
from .description import Identity, describe
from .variables import Variable


class Platform(NamedTuple):
    suffix: str
    target: str
    """Zig's name for it."""


PLATFORMS = {
    "linux64": Platform(".so", "x86_64-linux-gnu.2.17"),
    "win64": Platform(".dll", "x86_64-windows-gnu"),
    "darwin64": Platform(".dylib", "x86_64-macos"),
}
_HERE = {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")
_FLAGS = (
    *EXACT_FLAGS,
    "-fPIC",
    "-fvisibility=hidden",
    "-DCASADI_SYMBOL_EXPORT=",
    "-DFMI2_OVERRIDE_FUNCTION_PREFIX",
)
_ZIG_ADVICE = "install coldloop's extra `cross`, or the package ziglang"


def compilers(platforms: Sequence[str]) -> dict[str, list[str]]:
    """The command for each platform asked for. With none, the system's compiler for this one."""
    for name in platforms:
        if name not in PLATFORMS:
            raise InputError(f"platform = {shown(name)} is unknown: {suggest(name, PLATFORMS)}")
    system, zig = c_compiler(), importlib.util.find_spec("ziglang")
    if system and (not platforms or (not zig and set(platforms) == {_HERE})):
        return {_HERE: system}
    if zig is None:
        need = (
            "another platform's FMU needs Zig" if platforms else "a native FMU needs a C compiler"
        )
        raise InputError(f"{need}: {_ZIG_ADVICE}")
    command = [sys.executable, "-m", "ziglang", "cc", "-g0"]
    if not platforms:
        return {_HERE: command}
    return {name: [*command, "-target", PLATFORMS[name].target] for name in platforms}


def pack(
    path: Path,
    plant: Plant,
    model: Dynamics,
    identity: Identity,
    variables: Sequence[Variable],
    commands: dict[str, list[str]],
) -> None:
    files = sources(model, identity, variables)
    description = describe(identity, variables, (LAYER, KERNELS))
    ElementTree.indent(description)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as fmu:
        xml = ElementTree.tostring(description, "UTF-8", xml_declaration=True)
        fmu.writestr("modelDescription.xml", xml)
        fmu.writestr("documentation/plant.toml", format_plant(plant))
        for name, text in files.items():
            fmu.writestr(f"sources/{name}", text)
        for name, command in commands.items():
            binary = identity.identifier + PLATFORMS[name].suffix
            fmu.writestr(f"binaries/{name}/{binary}", _build(command, files, binary))


def _build(command: list[str], files: dict[str, str], binary: str) -> bytes:
    """The kernels take most of the time, and do not depend on the plant's figures: so they are cached."""
    fmpy = importlib.util.find_spec("fmpy")
    headers = Path(fmpy.origin if fmpy and fmpy.origin else "").parent / "c-code"
    cached = cache_path(
        f"object-{digest(str((command, _FLAGS, platform.platform())) + files[KERNELS])}"
    )
    with tempfile.TemporaryDirectory() as scratch:

        def run(*arguments: str) -> None:
            done = subprocess.run([*command, *_FLAGS, *arguments], cwd=scratch, capture_output=True)
            if done.returncode:
                said = done.stderr.decode(errors="replace").strip()[-500:]
                raise InputError(f"the C compiler ({' '.join(command)}) failed: {said}")

        for name, text in files.items():
            Path(scratch, name).write_text(text)
        kernels = Path(scratch, "kernels.o")
        if known := read_sealed(cached):
            kernels.write_bytes(known)
        else:
            run("-c", KERNELS, "-o", kernels.name)
            write_sealed(cached, kernels.read_bytes())
        run("-shared", f"-I{headers}", LAYER, kernels.name, "-o", binary, "-lm")
        return Path(scratch, binary).read_bytes()
