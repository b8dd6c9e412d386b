"""coldloop's times and its integrator's errors, beside an earlier commit's. From a clone's root:

python -m benchmarks.release [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .work import head, row, shown

RELEASE = "4023782"


@contextmanager
def worker(tree):
    """Gives its jobs, and a function that has it do one. It waits while the other tree has a turn."""
    command = [sys.executable, "-P", Path(__file__).with_name("release_jobs.py")]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tree, env=environment, **pipes) as process:

        def do(job):
            print(job, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield json.loads(process.stdout.readline()), do


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        with worker(Path.cwd()) as (jobs, ours), worker(earlier) as (_, theirs):
            head("work", "now", commit, "times as long")
            for job, turns in jobs.items():
                now, then = np.median([(ours(job), theirs(job)) for _ in range(turns)], axis=0)
                row(job, shown(now), shown(then), f"{now / then:.1f}×")
            print()
            now, then = ours("errors"), theirs("errors")
    head("the integrator's worst error in a pressure, in millionths", "now", commit)
    for moves in now:
        row(moves, f"{1e6 * now[moves]:.0f}", f"{1e6 * then[moves]:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
