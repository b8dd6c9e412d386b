"""Calibration against a measured heat pump: python -m benchmarks.nist TESTS.csv

The file holds the sixteen fault-free cooling tests of NISTIR 7350, appendix D, under the headers of
examples/nist_columns.toml. It is not part of this repository.
"""

import sys

import numpy as np

import coldloop
from coldloop.core.calibration.acceptance import rms_errors

COLUMNS = "examples/nist_columns.toml"
REGRESSORS = ("evaporator_secondary_in_c", "condenser_secondary_in_c", "evaporator_dew_point_c")


def regression(points, names):
    """Each point from a plane through the others, over the two inlet temperatures and the dew point."""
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


def nameplate():
    """Any fixed speed fits as well."""
    return coldloop.new_plant(
        refrigerant="R410A", cooling_w=8800, evaporating_c=7, condensing_c=45,
        evaporator_secondary="air", min_speed_hz=58, max_speed_hz=58, valve="thermostatic",
    )  # fmt: skip


def main(path):
    """One fit to all the tests, wet and dry, each left out in turn."""
    result = coldloop.calibrate(path, nameplate(), columns=COLUMNS)
    plane = rms_errors(result.measured, regression(result.measured, result.held_out_errors))
    for name, error in result.held_out_errors.items():
        print(f"{name}: {error:.2f} %, regression {plane[name]:.2f} %")
    measured, found = (
        each["latent_cooling_w"] / each["cooling_w"] for each in (result.measured, result.held_out)
    )
    print(f"latent share: at most {np.abs(found - measured).max():.3f} off")
    print(*(note for note in result.notes if "valve" in note))
    print({name: round(each.value, 6) for name, each in result.estimates.items() if each.fitted})


if __name__ == "__main__":
    main(sys.argv[1])
