"""Run a page's examples as a reader would. Blocks marked `python` and `bash` run, but not `sh`."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, chdir
from pathlib import Path

from coldloop._runs.local_service import free_port, local_service

ROOT = Path(__file__).parents[1]
SERVE = "coldloop serve "
EMULATE = "coldloop emulate "


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(python|bash)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_examples(page, folder, url=""):
    """In order, in a scratch folder. A block that starts a service replaces the one at `url`."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with ExitStack() as stack:
        for language, code in blocks(page):
            if code.startswith(SERVE):
                with chdir(folder):
                    url = stack.enter_context(local_service(shlex.split(code[len(SERVE) :]))).url
                continue
            if code.startswith(EMULATE):
                command = [sys.executable, "-m", *shlex.split(code), "--port", str(free_port())]
                device = stack.enter_context(
                    subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
                )
                stack.callback(device.terminate)
                assert device.stdout.readline()
                continue
            command = [sys.executable, "-c"] if language == "python" else ["bash", "-e", "-c"]
            done = subprocess.run(
                [*command, code.replace("http://127.0.0.1:8000", url)],
                cwd=folder,
                env=os.environ | {"PATH": search, "no_proxy": "127.0.0.1"},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stderr
            assert '"valid":false' not in done.stdout
