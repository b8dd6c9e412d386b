"""Calibration against a measured heat pump: python -m benchmarks.nist TESTS.csv

The file holds the sixteen fault-free cooling tests of NISTIR 7350, appendix D, under the headers of
examples/nist_columns.toml, with the eight wet-coil tests first. It is not part of this repository.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import coldloop
from coldloop.core.calibration.calibrate import rms_errors

REGRESSORS = ("evaporator_secondary_in_c", "condenser_secondary_in_c")


def regression(points, names):
    """Each point from a plane through the others, over the two inlet temperatures."""
    x = np.column_stack([np.ones(len(points["cop"])), *(points[name] for name in REGRESSORS)])
    return {
        name: np.array(
            [
                x[i] @ np.linalg.lstsq(np.delete(x, i, 0), np.delete(points[name], i))[0]
                for i in range(len(x))
            ]
        )
        for name in names
    }


def main(path):
    header, *rows = Path(path).read_text(encoding="utf-8").splitlines()
    start = coldloop.new_plant(
        refrigerant="R410A", cooling_w=8800, evaporating_c=7, condensing_c=45,
        evaporator_secondary="air", min_speed_hz=50, max_speed_hz=64,
    )  # fmt: skip
    for title, chosen in (("dry coil", rows[8:]), ("wet coil", rows[:8])):
        with tempfile.TemporaryDirectory() as folder:
            (table := Path(folder, "tests.csv")).write_text(
                "\n".join([header, *chosen]), encoding="utf-8"
            )
            result = coldloop.calibrate(table, start, columns="examples/nist_columns.toml")
        plane = rms_errors(result.measured, regression(result.measured, result.held_out_errors))
        for name, error in result.held_out_errors.items():
            print(f"{title}, {name}: {error:.2f} %, regression {plane[name]:.2f} %")


if __name__ == "__main__":
    main(sys.argv[1])
