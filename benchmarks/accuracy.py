"""The SMB model's long checks, of which the tests run a part. From the repository's root:

python -m benchmarks.accuracy finite-volume [EVAPORATOR_CELLS CONDENSER_CELLS]
python -m benchmarks.accuracy transients | abuse | linear
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from validation.trials import transients
from validation.trials.abuse import abuse
from validation.trials.linear import POINTS, worst_error
from validation.trials.transients import STEPS, compare

from .control import each
from .work import head, row


def finite_volume(*cells):
    for name in STEPS:
        found = compare(name, tuple(map(int, cells)) or (40, 60))
        print(name, found.modes)
        for side, worst, ours, theirs in zip(("evaporator", "condenser"), *found[1:], strict=True):
            print(
                f"  {side}: pressure within {worst:.1%}, rise time {ours:.1f} s against {theirs:.1f} s"
            )


def _pressures(case):
    name, *grid = case
    return transients.by_finite_volumes(transients.raced(name), transients.schedule_of(name), *grid)


def converged():
    """How far each grid is from the converged one, and then the SMB model from that grid."""
    fine = transients.CONVERGED, 1
    grids = {f"{2 * n} and {3 * n} cells": ((2 * n, 3 * n), 1) for n in (160, 80, 40, 20)}
    grids["40 and 60, in steps a quarter as long"] = (40, 60), 4
    # The finest takes minutes, so only the plant that converges most slowly has it.
    cases = list(product(transients.STARTS, grids.values()))
    cases = [(name, *grid) for name, grid in cases if name == "seville" or grid[0] <= fine[0]]
    found = dict(zip(cases, each(_pressures, cases), strict=True))

    def cell(name, grid):
        if (own := found.get((name, *grid))) is None:
            return ""
        moves = transients.schedule_of(name)
        pairs = (own, found[name, *fine]), (transients.by_smb(transients.raced(name), moves), own)
        return ", ".join(f"{100 * transients.mismatch(*pair, moves):.0f}" for pair in pairs)

    head("%", *transients.STARTS)
    for title, grid in grids.items():
        row(title, *(cell(name, grid) for name in transients.STARTS))


def abuses(runs=500):
    with ProcessPoolExecutor() as pool:
        endings = list(pool.map(abuse, range(runs), chunksize=10))
    print(f"{endings.count(None)} of {runs} runs finished")
    for seed, message in enumerate(endings):
        if message:
            print(f"  seed {seed}: {message}")


def linear():
    for name, size in product(POINTS, (0.001, 0.01)):
        errors = (f"{model} {worst_error(name, model, size):.1%}" for model in ("reduced", "smb"))
        print(f"{name}, a step of {size:.1%}:", *errors)


if __name__ == "__main__":
    checks = {
        "finite-volume": finite_volume,
        "transients": converged,
        "abuse": abuses,
        "linear": linear,
    }
    checks[sys.argv[1]](*sys.argv[2:])
