"""The times of coldloop's jobs in `make bench`, beside an earlier commit's. From the root of a clone:

python -m benchmarks.release [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .work import head, row, shown

RELEASE = "4fabfd3"
ROUNDS = 3
# Each tree runs its own copy of the jobs, so this may use only names that both have.
JOBS = """
import json, subprocess, sys
from benchmarks.work import *

def median(job, cases):
    clock = Clock()
    for case in cases:
        with clock():
            job(case)
    return clock.median

def command(words):
    subprocess.run([sys.executable, "-m", "coldloop", *words.split()], check=True, capture_output=True)

warm_up()
chiller = plant("chiller")
control_from_demand(3000, steps := Clock())
print(json.dumps({
    "a steady cycle": median(lambda at: coldloop.steady_cycle(chiller, **at), steady_cases(3000)),
    "the optimum": median(lambda at: coldloop.optimize(plant(), **at), demands(1000)),
    "a PNMPC step from a demand": steps.median,
    "figure 3 on the SMB model": median(lambda m: coldloop.simulate(FIGURE_3, model=m), ["smb"] * 15),
    "a loop on an SMB plant": median(lambda m: control_from_demand(120, Clock(), m), ["smb"] * 5),
    "`coldloop --help`": median(command, ["--help"] * 7),
    "`coldloop optimize`": median(command, ["optimize --cooling-w 600"] * 3),
}))
"""


def times(tree):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", JOBS], cwd=tree, env=environment)
    )


def main(commit=RELEASE):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        rounds = [(times(Path.cwd()), times(earlier)) for _ in range(ROUNDS)]
    head("work", "now", commit, "ratio")
    for job in rounds[0][0]:
        now, then = np.median([[tree[job] for tree in each] for each in rounds], axis=0)
        row(job, shown(now), shown(then), f"{now / then:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
