"""coldloop's times and its integrator's errors, beside an earlier commit's. From a clone's root:

python -m benchmarks.release [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .work import head, row, shown, verdict

RELEASE = "4fabfd3"
ROUNDS = 3
TARGETS = {
    "a PNMPC step from a demand": 3,
    "a month on an SMB plant, from one day": 5,
    "a 5 s step of the native SMB FMU, with a move": 4,
    "a step of the service, on one core": 2,
}


def measured(tree, what):
    command = [sys.executable, "-P", Path(__file__).with_name("release_jobs.py"), what]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        trees = Path.cwd(), earlier
        rounds = [[measured(tree, "times") for tree in trees] for _ in range(ROUNDS)]
        head("work", "now", commit, "times as fast", "target")
        for job in rounds[0][0]:
            now, then = np.median([[tree[job] for tree in each] for each in rounds], axis=0)
            wanted = TARGETS.get(job)
            target = verdict(f"{wanted}×", then / now >= wanted) if wanted else ""
            row(job, shown(now), shown(then), f"{then / now:.1f}×", target)
        print()
        now, then = (measured(tree, "errors") for tree in trees)
    head("the integrator's worst error in a pressure, in millionths", "now", commit)
    for moves in now:
        row(moves, f"{1e6 * now[moves]:.0f}", f"{1e6 * then[moves]:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
