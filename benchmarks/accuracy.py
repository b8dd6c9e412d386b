"""The SMB model's long checks, of which the tests run a part. From the repository's root:

python -m benchmarks.accuracy finite-volume [EVAPORATOR_CELLS CONDENSER_CELLS]
python -m benchmarks.accuracy abuse | linear
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from validation.trials.abuse import abuse
from validation.trials.linear import POINTS, worst_error
from validation.trials.transients import STEPS, compare


def finite_volume(*cells):
    for name in STEPS:
        found = compare(name, tuple(map(int, cells)) or (40, 60))
        print(name, found.modes)
        for side, worst, ours, theirs in zip(("evaporator", "condenser"), *found[1:], strict=True):
            print(
                f"  {side}: pressure within {worst:.1%}, rise time {ours:.1f} s against {theirs:.1f} s"
            )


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
    {"finite-volume": finite_volume, "abuse": abuses, "linear": linear}[sys.argv[1]](*sys.argv[2:])
