"""Fits to three makers' maps: python -m benchmarks.compressors FOLDER

The folder holds the polynomials of that name from the repository TomLXXVI/python-hvac (MIT licence). They
are not part of this repository. The ranges are a choice, and not the makers' envelopes.
"""

import sys
from pathlib import Path

import coldloop

from .work import head, row

MAPS = {
    "VTZ038-G_R134a": ("R134a", "kg/h", (-10, 10), (35, 55), (35, 80)),
    "VZH088CGM": ("R454B", "kg/h", (-10, 12), (30, 55), (30, 90)),
    "ZR144KCE-TFD": ("R22", "g/s", (-10, 10), (30, 55), (50, 50)),
}


def main(folder):
    head("map", "flow, RMS and worst %", "power, RMS and worst %")
    for name, (fluid, unit, cold, hot, (slowest, fastest)) in MAPS.items():
        rated = {"cooling_w": 1e4, "evaporating_c": 0, "condensing_c": 45}
        plant = coldloop.new_plant(
            refrigerant=fluid, min_speed_hz=slowest, max_speed_hz=fastest, **rated
        )
        box = {"evaporating_c": cold, "condensing_c": hot, "superheat_k": 10}
        fit = coldloop.compressor(Path(folder, f"{name}.csv"), plant, flow_unit=unit, **box)
        row(
            name,
            *(
                f"{fit.rms_errors[n]:.1f}, {fit.worst_errors[n]:.1f}"
                for n in list(fit.rms_errors)[:2]
            ),
        )


if __name__ == "__main__":
    main(sys.argv[1])
