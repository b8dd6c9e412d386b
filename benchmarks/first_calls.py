"""The slowest calls of a Python loop that starts with an empty cache. From the repository's root:

python -m benchmarks.first_calls
"""

import os
import subprocess
import sys
import tempfile

import coldloop
from coldloop._studies.paper import INITIAL_POINTS

from . import work


def control_steps(clock):
    work.control_from_demand(20_000, clock, "smb")


def optima(clock):
    plant = work.plant()
    for demand in work.demands(20_000):
        with clock():
            coldloop.optimize(plant, **demand)


def simulation_steps(clock):
    simulation = coldloop.Simulation("seville", "smb", **INITIAL_POINTS["IP1"])
    for index in range(20_000):
        with clock():
            simulation.step(5, compressor_speed_hz=36 + index % 3)


LOOPS = {loop.__name__: loop for loop in (control_steps, optima, simulation_steps)}


def time_loop(name):
    clock = work.Clock()
    LOOPS[name](clock)
    first, *later = clock
    times = first, max(later), work.Clock(later[-1000:]).median
    work.row(name.replace("_", " "), *map(work.shown, times))


def main():
    work.head("20,000 of", "the first", "the slowest after it", "the last thousand's median")
    for name in LOOPS:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __spec__.name, name]
            subprocess.run(command, env=os.environ | {"COLDLOOP_CACHE": cache}, check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        time_loop(sys.argv[1])
    else:
        main()
