"""coldloop beside its peers, on one core, as Markdown. From the repository's root:

make bench
"""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from . import races
from .work import DAY, Clock, control_from_demand, head, row, shown, warm_up


def verdict(words, met):
    return f"{words}: {'met' if met else '**missed**'}"


def race(work, peer, found, times, limit=None):
    """Where the peer might be spared some of its time, the target is judged without that part."""
    beside, ratio = f"{peer}, {shown(found.theirs)}", f"{found.theirs / found.ours:.0f}×"
    if found.least:
        beside += f" ({shown(found.least)})"
        ratio += f" ({found.least / found.ours:.0f}×)"
    targets = [verdict(f"{times}×", (found.least or found.theirs) / found.ours >= times)]
    targets += [verdict(shown(limit), found.ours < limit)] if limit else []
    row(work, shown(found.ours), beside, ratio, "; ".join(targets), found.agreement)


def alone(work, seconds, limit, note=""):
    row(work, shown(seconds), "", "", verdict(shown(limit), seconds < limit), note)


def closed_loop(days, steps, model):
    whole = Clock()
    with whole():
        error = control_from_demand(days * DAY, steps, model)
    assert error < 0.01, f"the loop missed its demands by {error:.1%}"
    return whole[0], f"mean error in cooling {100 * error:.2f} %"


def command(*arguments):
    clock, program = Clock(), Path(sys.executable).with_name("coldloop")
    for _ in range(11):
        with clock():
            subprocess.run([program, *arguments], check=True, capture_output=True)
    return clock.median


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    packages = ", ".join(f"{n} {version(n)}" for n in ("CoolProp", "TESPy", "SciPy", "do-mpc"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}\n", flush=True)
    warm_up()
    head("work", "coldloop", "beside", "ratio", "target", "answers")
    race("a steady cycle", "TESPy", races.steady_cycle(), 100)
    race("the optimum", "SLSQP", races.optimum(), 100, 2e-3)
    race("a PNMPC step, three references", "do-mpc", races.control_step(), 10, 1e-3)
    race("figure 3 on the SMB model", "finite volumes", races.figure_3(), 100)
    steps = Clock()
    month = closed_loop(30, steps, "reduced")
    alone("a PNMPC step from a demand", steps.median, 1e-3)
    alone("a month of closed loop", month[0], 600, month[1])
    day = closed_loop(1, Clock(), "smb")
    alone("the same on an SMB plant, from one day", 30 * day[0], 600, day[1])
    alone("`coldloop --help`", command("--help"), 0.3)
    alone("`coldloop optimize`", command("optimize", "--cooling-w", "600"), 1)


if __name__ == "__main__":
    main()
