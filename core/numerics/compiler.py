"""Machine code for a CasADi function, if this machine has a C compiler."""

import atexit
import logging
import os
import platform
import queue
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

from .cache import cache_path, digest, read_sealed, write_sealed

EXACT_FLAGS = ("-O1", "-fno-math-errno", "-ffp-contract=off")
"""No fused or reordered arithmetic, so compiled and interpreted results agree to the last bit."""

_MACHINE = f"{sys.platform}-{platform.machine()}-{platform.libc_ver()}-{ca.__version__}"
_TIME_LIMIT = 300  # s
_GLANCE = 0.02  # s between two looks at whether the compiler has finished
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
    """The C that evaluates these CasADi functions."""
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


def _library(key: str) -> Path:
    return cache_path(f"kernel-{digest(_MACHINE + str(_local_flags()) + key)}.so")


def load(name: str, key: str) -> Any | None:
    """A function from a library in the cache, if that is there and whole."""
    return _external(name, _library(key)) if read_sealed(_library(key)) else None


def build(name: str, key: str, source: Callable[[], str]) -> Any | None:
    """Compile a function, unless another process has, and keep it in the cache if that can be done."""
    if (cached := load(name, key)) is not None:
        return cached
    command = c_compiler()
    if command is None:
        say_once("no C compiler was found")
        return None
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            code, library = Path(folder, "kernel.c"), Path(folder, _library(key).name)
            code.write_text(source())
            arguments = [*_local_flags(), "-shared", "-fPIC", str(code), "-o", str(library), "-lm"]
            if not _background.run(command + arguments, folder):
                return None
            write_sealed(_library(key), library.read_bytes())
            cached = load(name, key)
            return _external(name, library) if cached is None else cached
    except (OSError, subprocess.SubprocessError):
        say_once(f"the C compiler ({command[0]}) failed")
        return None


class _Background:
    """One thread that does jobs in turn. When the program ends, it stops the compiler, and tidies up."""

    def __init__(self) -> None:
        self.jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._is_closing = threading.Event()

    def add(self, job: Callable[[], None]) -> None:
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="coldloop-cc", daemon=True)
                self._thread.start()
        self.jobs.put(job)

    def _work(self) -> None:
        while job := self.jobs.get():
            try:
                if not self._is_closing.is_set():
                    job()
            except Exception as error:  # the later jobs may still succeed
                say_once(f"compiling failed ({error})")
            self.jobs.task_done()

    def run(self, command: list[str], folder: str) -> bool:
        """False if the program is ending. Raises `subprocess.SubprocessError` if the command fails."""
        with subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"TMPDIR": folder},
            start_new_session=True,  # so that it can be stopped with the programs that it starts
        ) as process:
            deadline = time.monotonic() + _TIME_LIMIT
            while process.poll() is None:
                if self._is_closing.wait(_GLANCE) or time.monotonic() > deadline:
                    _stop(process)
                    break
        if process.returncode and not self._is_closing.is_set():
            raise subprocess.CalledProcessError(process.returncode, command)
        return process.returncode == 0

    def close(self) -> None:
        self._is_closing.set()
        if self._thread:
            self.jobs.put(None)
            self._thread.join()


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


_background = _Background()
atexit.register(_background.close)
if hasattr(os, "register_at_fork"):  # a child has no thread of its parent's
    os.register_at_fork(after_in_child=_background.__init__)  # type: ignore[misc]


def in_background(job: Callable[[], None]) -> None:
    _background.add(job)


def wait_for_background() -> None:
    _background.jobs.join()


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
