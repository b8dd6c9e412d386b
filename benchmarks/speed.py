"""coldloop beside its peers, on one core, as Markdown. From the repository's root:

make bench
"""

import os
import platform
from importlib.metadata import version

from . import races
from .work import head, row, shown, warm_up


def race(work, peer, found):
    """In brackets is the peer without the time that it might be spared."""
    beside, ratio = f"{peer}, {shown(found.theirs)}", f"{found.theirs / found.ours:.0f}×"
    if found.least:
        beside += f" ({shown(found.least)})"
        ratio += f" ({found.least / found.ours:.0f}×)"
    row(work, shown(found.ours), beside, ratio, found.agreement)


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    packages = ", ".join(f"{n} {version(n)}" for n in ("CoolProp", "TESPy", "SciPy", "do-mpc"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}\n", flush=True)
    warm_up()
    head("work", "coldloop", "beside", "ratio", "answers")
    race("a steady cycle", "TESPy", races.steady_cycle())
    race("the optimum, from cold", "SLSQP", races.optimum())
    race("the optimum, from a neighbour", "SLSQP", races.optimum_from_neighbour())
    race("a PNMPC step, three references", "do-mpc", races.control_step())
    race("figure 3 on the SMB model", "finite volumes", races.figure_3())
    print()


if __name__ == "__main__":
    main()
