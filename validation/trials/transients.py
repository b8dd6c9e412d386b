"""The SMB model beside the finite-volume plant, on valve steps that cross a mode boundary."""

from typing import NamedTuple

import numpy as np

import coldloop
from validation.support import inputs, plant

from ..references.finite_volume import FiniteVolumePlant

SPEED = 42
STEPS = {  # on the chiller: charge, and the opening before and after
    "superheat vanishes": (2.4, 44, 58),
    "superheat appears": (2.4, 58, 42),
    "subcooling vanishes": (1.3, 36, 62),
    "subcooling appears": (1.3, 62, 36),
}
TIMES = np.r_[0, np.cumsum(np.minimum(0.02 * 1.06 ** np.arange(160), 0.5))]


class Comparison(NamedTuple):
    """Each array has the evaporator's figure, then the condenser's."""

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
