"""coldloop beside its peers, on one core, as Markdown. From the repository's root:

make bench
"""

import os
import platform
from importlib.metadata import version

from . import races
from .work import head, row, shown, verdict, warm_up


def race(work, peer, found, times):
    """Where the peer might be spared some of its time, the target is judged without that part."""
    beside, ratio = f"{peer}, {shown(found.theirs)}", f"{found.theirs / found.ours:.0f}×"
    if found.least:
        beside += f" ({shown(found.least)})"
        ratio += f" ({found.least / found.ours:.0f}×)"
    target = verdict(f"{times}×", (found.least or found.theirs) / found.ours >= times)
    row(work, shown(found.ours), beside, ratio, target, found.agreement)


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    packages = ", ".join(f"{n} {version(n)}" for n in ("CoolProp", "TESPy", "SciPy", "do-mpc"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}\n", flush=True)
    warm_up()
    head("work", "coldloop", "beside", "ratio", "target", "answers")
    race("a steady cycle", "TESPy", races.steady_cycle(), 400)
    race("the optimum, from cold", "SLSQP", races.optimum(), 30)
    race("the optimum, from a neighbour", "SLSQP", races.optimum_from_neighbour(), 100)
    race("a PNMPC step, three references", "do-mpc", races.control_step(), 10)
    race("figure 3 on the SMB model", "finite volumes", races.figure_3(), 200)
    print()


if __name__ == "__main__":
    main()
