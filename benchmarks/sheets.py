"""Plants from makers' tables: python -m benchmarks.sheets KEYMARK.csv

The table has ten EN 14825 points for each of 60 heat pumps, from hplib (FZJ-IEK3-VSA/hplib, CC BY 4.0).
It is not part of this repository. The priors were set on every fifth and every sixth unit.
"""

import csv
import logging
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

import coldloop

from .work import head, row

COLUMNS = ("evaporator_secondary_in_c", "condenser_secondary_out_c", "heating_w", "system_cop")
FITTED = (0, 2, 6, 8, 9)


class Errors(NamedTuple):
    held_out: float
    """The mean of the COPs' that were not fitted."""
    covered: float
    """The share of those that their 90 % intervals hold."""
    scop: float
    seconds: float


def errors(unit):
    rows = [{name: float(each[name]) for name in COLUMNS} for each in unit]
    refrigerant, others = unit[0]["refrigerant"], [r for n, r in enumerate(rows) if n not in FITTED]
    plant = coldloop.fit_sheet([rows[each] for each in FITTED], refrigerant=refrigerant).plant
    pairs = list(
        zip(coldloop.rate(others, plant).points, (r["system_cop"] for r in others), strict=True)
    )
    held_out = np.mean([abs(point.system_cop / cop - 1) for point, cop in pairs])
    covered = np.mean(
        [point.system_cop_low <= cop <= point.system_cop_high for point, cop in pairs]
    )

    began = time.perf_counter()
    plant = coldloop.fit_sheet(rows, refrigerant=refrigerant).plant
    seconds, design_w = time.perf_counter() - began, float(unit[0]["design_w"])
    scop = coldloop.rate(plant=plant, standard="en14825", outlet_c=35, design_w=design_w).scop
    return Errors(held_out, covered, scop / float(unit[0]["scop"]) - 1, seconds)


def main(path):
    logging.disable(logging.WARNING)
    units = defaultdict(list)
    with Path(path).open(encoding="utf-8", newline="") as file:
        for each in csv.DictReader(file):
            units[each["unit"]].append(each)
    found = np.array([errors(each) for each in units.values()])
    is_unseen = np.array([bool(place % 5 and place % 6) for place in range(len(found))])
    head(
        "units",
        "held-out COPs, mean",
        "in their intervals",
        "SCOP, median size",
        "its median",
        "s, median and most",
    )
    for name, chosen in (("unseen", found[is_unseen]), ("all", found)):
        held_out, covered, scop, seconds = chosen.T
        row(
            *(
                f"{len(chosen)} {name}",
                f"{held_out.mean():.1%}",
                f"{covered.mean():.0%}",
                f"{np.median(np.abs(scop)):.1%}",
            ),
            *(f"{np.median(scop):+.1%}", f"{np.median(seconds):.1f}, {seconds.max():.1f}"),
        )


if __name__ == "__main__":
    main(sys.argv[1])
