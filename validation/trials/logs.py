"""A noisy trend log of a plant whose parameters the calibration does not know."""

import numpy as np

import coldloop
from validation.support import INPUTS, MEASURED, inputs, plant

HIDDEN = {
    "charge_kg": 2.7,
    "compressor.swept_volume_m3": 7.4e-5,
    "compressor.fixed_power_w": 320.0,
    "compressor.isentropic_power_factor": 1.42,
    "valve.open_area_m2": 1.65e-6,
    "evaporator.ua_two_phase_w_k": 740.0,
    "evaporator.ua_vapour_w_k": 170.0,
    "condenser.ua_two_phase_w_k": 1650.0,
    "condenser.ua_vapour_w_k": 210.0,
    "evaporator.wall_heat_capacity_j_k": 40e3,
    "condenser.wall_heat_capacity_j_k": 90e3,
}
TRUE = plant("chiller").changed(HIDDEN)
LOGGED = (
    *(*INPUTS, *MEASURED, "compressor_power_w", "condenser_secondary_out_c"),
    *("evaporator_secondary_in_c", "condenser_secondary_in_c"),
)


def trend(days):
    """By the minute. Every two hours the inputs and the water temperatures change."""
    random = np.random.default_rng(3)
    rows = []
    for time in range(0, int(86400 * days) + 1, 7200):
        speed = random.uniform(26, 66)
        rows.append(
            {"time_s": time, **inputs(speed, (22 + 0.72 * speed) * random.uniform(0.8, 1.02))}
            | {
                "evaporator_secondary_in_c": random.uniform(11, 15),
                "condenser_secondary_in_c": random.uniform(26, 34),
            }
        )
    run = coldloop.simulate(rows, TRUE, "smb", step_s=60)
    columns = {"time_s": run.time_s}
    for name in LOGGED:
        columns[name] = np.round(noisy(run, name, random, kelvin=0.05, part=0.005), 4)
    return columns


def noisy(run, name, random, *, kelvin, part):
    """A signal with noise: in K for a temperature, none for an input, and else a part of itself."""
    values = getattr(run, name)
    if name in INPUTS:
        spread = 0
    elif name.endswith(("_c", "_k")):
        spread = kelvin
    else:
        spread = part * values
    return values + spread * random.standard_normal(len(values))


def write(columns, path):
    np.savetxt(
        path,
        np.column_stack(list(columns.values())),
        "%.10g",
        ",",
        header=",".join(columns),
        comments="",
    )
    return path
