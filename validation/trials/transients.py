"""The SMB model beside the finite-volume plant: after figure 3's moves, and across a mode boundary."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._studies.paper import FIGURE_3
from validation.support import INPUTS, PLANT_FILES, WALLS, inputs, plant

from ..references.finite_volume import FiniteVolumePlant

SPEED = 42
STEPS = {  # on the chiller: charge, and the opening before and after
    "superheat vanishes": (2.4, 44, 58),
    "superheat appears": (2.4, 58, 42),
    "subcooling vanishes": (1.3, 36, 62),
    "subcooling appears": (1.3, 62, 36),
}
TIMES = np.r_[0, np.cumsum(np.minimum(0.02 * 1.06 ** np.arange(160), 0.5))]
STARTS = {  # speeds and openings from which figure 3's moves keep superheat and subcooling
    "seville": (35, 48),
    "chiller": (42, 38),
    "coldroom": (42, 44),
    "water-chiller": (42, 40),
    "propane-chiller": (42, 42),
    "heat-pump": (50, 36),
}
ALLOWED = dict.fromkeys(STARTS, 0.15) | {"seville": 0.3}
CONVERGED = (160, 240)  # cells
SAMPLE = 5  # s


def raced(name):
    """With no walls, as the finite volumes have none. With a two-phase outlet, they hunt on `seville`."""
    base = plant(name) if name in PLANT_FILES else coldloop.load_plant(name)
    return base.changed(
        dict.fromkeys(WALLS, 0.0) | ({"charge_kg": 0.5} if name == "seville" else {})
    )


def schedule_of(name, hold=300):
    """Figure 3's moves, in proportion to this plant's inputs. All has settled after `hold` seconds."""
    factors = [at / FIGURE_3[0][key] for key, at in zip(INPUTS, STARTS[name], strict=True)]
    return [
        {"time_s": max(SAMPLE + hold * (index - 1), 0)}
        | {key: row[key] * factor for key, factor in zip(INPUTS, factors, strict=True)}
        for index, row in enumerate(FIGURE_3)
    ]


def steps_of(schedule, parts=1):
    """For finite volumes: each step's length and inputs, and whether it ends on a sample.

    They are short after a move, and each may be cut into `parts`.
    """
    for row, following in pairwise(schedule):
        samples = np.arange(0, following["time_s"] - row["time_s"] + SAMPLE / 2, SAMPLE)
        for start, end in pairwise(np.union1d(samples, TIMES if row["time_s"] else [])):
            for left in reversed(range(parts)):
                yield (
                    (end - start) / parts,
                    [row[key] for key in INPUTS],
                    end in samples and not left,
                )


def by_smb(model, schedule):
    """Both pressures at each sample."""
    run = coldloop.simulate(schedule, model, "smb", step_s=SAMPLE)
    return np.column_stack([run.evaporator_pressure_bara, run.condenser_pressure_bara])


def by_finite_volumes(model, schedule, cells, parts=1):
    """Both pressures at each sample, from the finite-volume plant."""
    near = coldloop.Simulation(model, "smb", **schedule[0]).sample()
    reference = FiniteVolumePlant(model, near, cells)
    pressures = [reference.pressures]
    for length, moved, sampled in steps_of(schedule, parts):
        reference.step(length, *moved)
        if sampled:
            pressures.append(reference.pressures)
    return np.array(pressures)


def mismatch(found, expected, schedule):
    """The RMS error in the transients over their RMS size, for the worse of the two pressures.

    A transient is how far a pressure still is from where it ends, after a move. A model with no dynamics
    would be 100 % off.
    """
    rows = [round(row["time_s"] / SAMPLE) for row in schedule[1:]]

    def size(pressures):
        left = [pressures[move + 1 : end] - pressures[end] for move, end in pairwise(rows)]
        return np.linalg.norm(np.vstack(left), axis=0)

    return float((size(found - expected) / size(expected)).max())


class Comparison(NamedTuple):
    """Each array has the evaporator's value, then the condenser's."""

    modes: tuple
    worst_pressure: np.ndarray
    rise_time: np.ndarray
    reference_rise_time: np.ndarray


def rise_times(pressures):
    def rise(y):
        part = (y - y[0]) / (y[-1] - y[0])
        after = np.argmax(part >= 0.632)
        return np.interp(0.632, part[after - 1 : after + 1], TIMES[after - 1 : after + 1])

    return np.array([rise(y) for y in pressures.T])


def compare(name, cells=(40, 60)):
    charge, before, after = STEPS[name]
    chiller = plant("chiller").changed({"charge_kg": charge})
    simulation = coldloop.Simulation(chiller, "smb", **inputs(SPEED, before))
    samples = [simulation.sample()]
    reference = FiniteVolumePlant(chiller, samples[0], cells)
    expected = [reference.pressures]
    for step in np.diff(TIMES):
        samples.append(simulation.step(step, **inputs(SPEED, after)))
        reference.step(step, SPEED, after)
        expected.append(reference.pressures)
    found = np.array([(s.evaporator_pressure_bara, s.condenser_pressure_bara) for s in samples])
    return Comparison(
        tuple((s.evaporator_mode, s.condenser_mode) for s in (samples[0], samples[-1])),
        np.abs(found / expected - 1).max(axis=0),
        rise_times(found),
        rise_times(np.array(expected)),
    )
