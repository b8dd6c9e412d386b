"""Ice, hot discharges, pull-downs and stalls. From the root:

python -m benchmarks.hazards [nameplates] [pull-downs] [stalls]
"""

import itertools
import logging
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

import coldloop
from validation.trials.field import PROTOCOLS, Rig, through_a_stall
from validation.trials.hazards import NO_LIMITS, Tally, freezer, nameplate, pull_down, tally

from .work import head, row


def nameplates():
    logging.disable(logging.WARNING)
    plants = [nameplate(seed) for seed in range(100)]
    head("100 plants", "with no cycle", *Tally._fields)
    for title, changes in (("as new writes them", {}), ("without those limits", NO_LIMITS)):
        tallies = np.array([tally(plant.changed(changes)) for plant in plants])
        row(title, np.count_nonzero(tallies[:, 0] == 0), *tallies.sum(axis=0))


def pull_downs():
    plants = {name: freezer(name) for name in ("R452A", "R404A", "R290", "R449A")}
    for name in ("cold-room", "water-chiller", "propane-chiller", "air-chiller"):
        plants[name] = coldloop.load_plant(name)
    head("plant", "replies", "the outlet's last error, K")
    for name, plant in plants.items():
        moves, error = pull_down(plant)
        row(name, dict(Counter(move.status for move in moves)), f"{error:.2f}")


def stalls():
    head("protocol", "stall, s", "within a cycle", "furthest write, in moves")
    for protocol, seconds, within in itertools.product(
        PROTOCOLS, (10, 20, 45, 70, 120, 300, 600), (False, True)
    ):
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(Rig(Path(folder), protocol, "air-chiller")) as rig,
        ):
            rig.start("control")
            rig.run(120)
            row(
                protocol,
                seconds,
                within,
                f"{through_a_stall(rig, seconds, in_mid_cycle=within):.2f}",
            )


TRIALS = {"nameplates": nameplates, "pull-downs": pull_downs, "stalls": stalls}

if __name__ == "__main__":
    for name in sys.argv[1:] or TRIALS:
        TRIALS[name]()
