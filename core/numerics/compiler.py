"""Machine code for a CasADi function, if this machine has a C compiler."""

import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

from .branchless import branchless
from .cache import cache_path, digest, read_sealed, write_sealed

EXACT_FLAGS = ("-O1", "-fno-math-errno", "-ffp-contract=off")
"""No fused or reordered arithmetic, so compiled and interpreted results agree to the last bit."""

_MACHINE = f"{sys.platform}-{platform.machine()}-{platform.libc_ver()}-{ca.__version__}"
_TIME_LIMIT = 300  # s
_said: list[str] = []
_log = logging.getLogger("coldloop")


def c_compiler() -> list[str] | None:
    """The command in $CC, else the first of the usual ones."""
    named = os.environ.get("CC")
    for command in [_words(named)] if named else [["cc"], ["gcc"], ["clang"]]:
        if command and shutil.which(command[0]):
            return command
    return None


def _words(command: str) -> list[str]:
    """A program's path may have spaces, and on Windows a backslash is no escape."""
    if shutil.which(command):
        return [command]
    with suppress(ValueError):  # an open quote
        return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    return []


def c_source(*functions: Any) -> str:
    generator = ca.CodeGenerator("kernel.c")
    for function in functions:
        generator.add(function)
    source = str(generator.dump())
    return re.sub(r"^casadi_real casadi_\w+\(", r"static inline \g<0>", source, flags=re.MULTILINE)


@cache
def _local_flags() -> tuple[str, ...]:
    """For code that stays on this machine. With AVX it is shorter, and a seventh quicker."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        if "avx" in next((line for line in lines if line.startswith("flags")), "").split():
            return (*EXACT_FLAGS, "-mavx")
    return EXACT_FLAGS


def local_source(function: Any) -> str:
    """For code that stays on this machine."""
    source, sizes = c_source(function), (function.n_in(), function.n_out())
    return branchless(source, *sizes) if "-mavx" in _local_flags() else source


def library_name(source: str) -> str:
    """The name in the cache of this source's library."""
    return f"kernel-{digest(_MACHINE + str(_local_flags()) + source)}.so"


def load(name: str, library: str) -> Any | None:
    """A function from a library in the cache, if that is there and whole."""
    path = cache_path(library)
    return _external(name, path) if read_sealed(path) else None


def build(name: str, source: str) -> Any | None:
    """Compile a function, and keep it in the cache if that can be written to."""
    command = c_compiler()
    if command is None:
        say_once("no C compiler was found")
        return None
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            code, library = Path(folder, "kernel.c"), Path(folder, library_name(source))
            code.write_text(source)
            arguments = [*_local_flags(), "-shared", "-fPIC", str(code), "-o", str(library), "-lm"]
            subprocess.run(
                command + arguments, check=True, capture_output=True, timeout=_TIME_LIMIT
            )
            write_sealed(cache_path(library.name), library.read_bytes())
            cached = load(name, library.name)
            return _external(name, library) if cached is None else cached
    except (OSError, subprocess.SubprocessError):
        say_once(f"the C compiler ({command[0]}) failed")
        return None


def _external(name: str, path: Path) -> Any | None:
    try:
        return ca.external(name, str(path))
    except RuntimeError:
        say_once("compiled code could not be loaded")
        return None


def say_once(cause: str) -> None:
    if cause not in _said:
        _said.append(cause)
        _log.warning("coldloop: %s, so models run several times slower, with equal results", cause)


def setbacks() -> list[str]:
    """The causes that have been said, for a worker to pass on."""
    return list(_said)
