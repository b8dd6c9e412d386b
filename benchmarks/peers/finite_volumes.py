"""The tests' finite-volume plant, moved on to CoolProp's fastest back end."""

import math
import time
from functools import lru_cache

import CoolProp.CoolProp as cp
import numpy as np

from validation.references.finite_volume import FiniteVolumePlant
from validation.trials.transients import steps_of

from . import properties


class FiniteVolumes(FiniteVolumePlant):
    def __init__(self, plant, near, backend=properties.FASTEST):
        super().__init__(plant, near)
        self.machine = properties.Compressor(plant, backend)
        self.compressor, self.valve = lru_cache(16)(self._pumped), lru_cache(16)(self._passed)
        for side in self.sides:
            side.fluid = cp.AbstractState(backend, plant.refrigerant)

    def _pumped(self, speed, *ends):
        flow = speed * self.machine.swept_mass(*ends)
        return flow, *self.machine.work(flow, *ends)

    def _passed(self, opening, low, high, enthalpy):
        self.machine.fluid.update(cp.HmassP_INPUTS, enthalpy, high)
        drop = self.machine.fluid.rhomass() * (high - low)
        return self.plant.valve.open_area_m2 * opening / 100 * math.sqrt(2 * drop)

    def run(self, schedule):
        """Both pressures at each sample. After a move, it takes the short steps of the check.

        `resting` is the time spent on steps that change nothing, which the SMB model leaves out.
        """
        pressures, self.resting = [self.pressures], 0.0
        for length, moved, sampled in steps_of(schedule):
            before, started = self.x, time.perf_counter()
            self.step(length, *moved)
            if np.abs((self.x - before) / self.scale).max() < 1e-12:
                self.resting += time.perf_counter() - started
            if sampled:
                pressures.append(self.pressures)
        return np.array(pressures)
