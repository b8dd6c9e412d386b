"""Whole days beside the ordinary controller, and starts. From the root:

python -m benchmarks.days days [COUNT]
python -m benchmarks.days starts [COUNT]
"""

import sys
import time

import numpy as np

from coldloop._runs.day import measure_day
from validation.trials import days

from .work import head, row


def whole_days(count=30):
    head(
        *("seed", "plant", "load", "kWh", "ordinary", "saved", "K to the easy side"),
        *("starts", "ordinary", "broken timers", "s wet, late", "took"),
    )
    savings = []
    for seed in range(count):
        case, started = days.draw(seed), time.perf_counter()
        run = days.run(case, seed=seed)
        took = time.perf_counter() - started
        ours = measure_day(run, case.model)
        theirs = measure_day(days.run(case, "ordinary", seed=seed), case.model)
        savings.append(1 - ours.energy_kwh / theirs.energy_kwh)
        easier = days.duty_of(case.model).sign * (ours.mean_load_c - theirs.mean_load_c)
        row(
            *(seed, case.model.name, f"{case.part_load:.0%}"),
            *(f"{ours.energy_kwh:.1f}", f"{theirs.energy_kwh:.1f}", f"{savings[-1]:.1%}"),
            *(f"{easier:+.2f}", ours.starts, theirs.starts),
            days.broken_timers(run, case.model.cycling),
            days.wet_after_first_minute(run),
            f"{took:.0f} s",
        )
    print(f"\nSaved {np.mean(savings):.1%} on average, and at least {min(savings):.1%}.")


def starts(count=100):
    """Each has no state, waits out its timers, and then runs for ten minutes, from 1.2 to 12 K off."""
    wet = {}
    for seed in range(count):
        warmer_by = 1.2 * 10 ** np.random.default_rng([28, seed, 1]).uniform()
        run = days.run(days.draw(seed), seconds=1200, seed=seed, warmer_by=warmer_by)
        wet[seed] = days.wet_after_first_minute(run)
    flooded = {seed: seconds for seed, seconds in wet.items() if seconds}
    print(
        f"{len(flooded)} of {count} were wet after their first minute. Seconds, by seed: {flooded}"
    )


if __name__ == "__main__":
    trial, *count = sys.argv[1:]
    {"days": whole_days, "starts": starts}[trial](*map(int, count))
