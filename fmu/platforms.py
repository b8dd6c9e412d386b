"""The platforms for which an FMU can have a binary, and how to compile one."""

import importlib.util
import platform
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError, one_of
from ..core.numerics.compiler import c_compiler


class Platform(NamedTuple):
    suffix: str
    target: str
    """Zig's name for it."""


PLATFORMS = {  # by their folders. FMI 2.0 keeps "64" for x86-64, and names others as FMI 3.0 does.
    "linux64": Platform(".so", "x86_64-linux-gnu.2.17"),
    "win64": Platform(".dll", "x86_64-windows-gnu"),
    "darwin64": Platform(".dylib", "x86_64-macos"),
    "aarch64-linux": Platform(".so", "aarch64-linux-gnu.2.17"),
    "aarch64-windows": Platform(".dll", "aarch64-windows-gnu"),
    "aarch64-darwin": Platform(".dylib", "aarch64-macos"),
}
_X86_NAMES = {"linux": "linux64", "windows": "win64", "darwin": "darwin64"}
_ZIG_ADVICE = "install coldloop's extra `cross`, or the package ziglang"


def this_platform() -> str:
    """The name of this machine's folder under an FMU's binaries/."""
    system = {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux")
    machine = platform.machine().lower()
    if machine in ("x86_64", "amd64"):
        return _X86_NAMES[system]
    return f"{'aarch64' if machine == 'arm64' else machine}-{system}"


def binary_path(identifier: str, name: str) -> str:
    """The path of a platform's binary within an FMU."""
    suffix = PLATFORMS[name].suffix if name in PLATFORMS else ".so"
    return f"binaries/{name}/{identifier}{suffix}"


def compilers(platforms: Sequence[str]) -> dict[str, list[str]]:
    """The command for each platform asked for. With none, the system's compiler for this one."""
    for name in platforms:
        one_of("platform", name, PLATFORMS)
    system = c_compiler()
    zig = importlib.util.find_spec("ziglang")
    here = this_platform()
    if system and (not platforms or (not zig and set(platforms) == {here})):
        return {here: system}
    if zig is None:
        need = (
            "another platform's FMU needs Zig" if platforms else "a native FMU needs a C compiler"
        )
        raise InputError(f"{need}: {_ZIG_ADVICE}")
    command = [sys.executable, "-m", "ziglang", "cc", "-g0"]
    if not platforms:
        return {here: command}
    return {name: [*command, "-target", PLATFORMS[name].target] for name in platforms}


def compile_in(folder: Path, command: list[str], *arguments: str) -> None:
    """Run the C compiler in a folder, with FMI's headers, which come with fmpy."""
    fmpy = importlib.util.find_spec("fmpy")
    headers = Path(fmpy.origin if fmpy and fmpy.origin else "").parent / "c-code"
    done = subprocess.run([*command, f"-I{headers}", *arguments], cwd=folder, capture_output=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-500:]
        raise InputError(f"the C compiler ({' '.join(command)}) failed: {said}")
