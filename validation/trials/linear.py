"""A linear model beside the non-linear one that it came from, through a step in each input."""

import numpy as np
from scipy import signal

import coldloop
from coldloop.core.control.measurements import TRACKED
from validation.support import INPUTS, pick

POINTS = {  # each away from a change of mode
    "seville": {"compressor_speed_hz": 38, "valve_opening_pct": 45, "charge_kg": 0.5},
    "water-chiller": {"compressor_speed_hz": 45, "valve_opening_pct": 42},
    "propane-chiller": {"compressor_speed_hz": 45, "valve_opening_pct": 42},
    "cold-room": {"compressor_speed_hz": 45, "valve_opening_pct": 42},
}
TIMES = np.arange(0, 200, 0.5)
# A small step moves the plant by little more than the integrator's tolerance, so its steps are cut up.
PIECES = np.where(TIMES < 10, 50, np.where(TIMES < 60, 5, 1))


def worst_error(name, model, size):
    """In both pressures and the outlet, as a part of each one's swing."""
    point, errors = POINTS[name], []
    linear = coldloop.linearize(name, model, **point)
    assert not linear.warnings
    rows = [linear.outputs.index(each) for each in TRACKED]
    for index, moved in enumerate(INPUTS):
        simulation = coldloop.Simulation(name, model, **point)
        start = np.array([*pick(simulation.sample(), TRACKED).values()])
        change = {moved: point[moved] * (1 + size)}
        true = []
        for pieces in PIECES[:-1]:
            samples = [simulation.step(0.5 / pieces, **change) for _ in range(pieces)]
            true.append([*pick(samples[-1], TRACKED).values()] - start)
        system = linear.A, linear.B[:, [index]], linear.C[rows], linear.D[rows][:, [index]]
        found = size * point[moved] * signal.step(system, T=TIMES)[1][1:]
        errors.append(np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0))
    return np.max(errors)
