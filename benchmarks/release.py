"""The time of a control step, beside an earlier commit's. From the root of a clone:

python -m benchmarks.release [COMMIT]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .work import head, row, shown

RELEASE = "4fabfd3"
ROUNDS = 5
# Each tree runs its own copy of the job, so this may use only names that both have.
STEPS = """
from benchmarks.work import Clock, control_from_demand, warm_up
warm_up()
control_from_demand(3000, clock := Clock())
print(clock.median)
"""


def step_time(tree):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-c", STEPS]
    return float(subprocess.check_output(command, cwd=tree, env=environment))


def main(commit=RELEASE):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        rounds = [(step_time(Path.cwd()), step_time(earlier)) for _ in range(ROUNDS)]
    now, then = np.median(rounds, axis=0)
    head("work", "now", commit, "ratio")
    row("a PNMPC step from a demand", shown(now), shown(then), f"{now / then:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
