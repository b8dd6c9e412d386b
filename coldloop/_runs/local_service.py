"""The real service, as a child process on a free loopback port."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from ..core.errors import NoSolutionError

_START_TIME = 300.0  # s; a first start fits properties and compiles


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_until_ready(url: str, process: subprocess.Popen[bytes]) -> bool:
    """Poll /health until it answers. False if the process ends, or the time runs out, first."""
    deadline = time.monotonic() + _START_TIME
    with httpx.Client(trust_env=False) as http:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/health").status_code == 200:
                    return True
            time.sleep(0.1)
    return False


class LocalService(NamedTuple):
    url: str
    process: subprocess.Popen[bytes]
    log: Path
    """Its stdout and stderr."""


@contextmanager
def local_service(
    options: Sequence[str] = (), environment: Mapping[str, str] | None = None, port: int = 0
) -> Iterator[LocalService]:
    """Run `coldloop serve` with these options, and give it once it is ready."""
    port = port or free_port()
    command = [sys.executable, "-P", "-m", "coldloop", "serve", "--port", str(port), *options]
    with (
        tempfile.TemporaryDirectory() as folder,
        (path := Path(folder, "log")).open("ab") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=environment) as process,
    ):
        try:
            url = f"http://127.0.0.1:{port}"
            if not wait_until_ready(url, process):
                said = path.read_text(errors="replace").strip().rpartition("\n")[2]
                raise NoSolutionError(f"the service did not start: {said}")
            yield LocalService(url, process, path)
        finally:
            process.terminate()
