"""The paper's optimiser: SQP over the static model, here SciPy's SLSQP over direct CoolProp calls.

The unknowns are both pressures and both outlets; the demand gives the flow. Each solve starts from
the last solution, and one evaluation of the model serves the cost and all constraints. Like ours, it
solves each side of the subcooling corner apart. In one solve it stalls there, up to 7 % short in COP.
"""

import math
from functools import lru_cache

import CoolProp.CoolProp as cp
import numpy as np
from scipy.optimize import minimize

from . import properties
from .properties import KELVIN

_SCALE = (1e5, 1e6, 1e5, 1.0)
_SIDES = ((0.0, 0.5), (-0.3, -1e-7))  # of the quality at the condenser's outlet


def _mean_difference(a, b):
    a, b = max(a, 1e-3), max(b, 1e-3)
    return a if abs(a - b) < 1e-9 else (a - b) / math.log(a / b)


class SlsqpOptimum:
    """For a plant like the built-in one: a counterflow evaporator and a crossflow condenser."""

    def __init__(self, plant, near, backend=properties.FASTEST):
        self.plant, self.machine = plant, properties.Compressor(plant, backend)
        self.fluid = self.machine.fluid
        low, high = plant.limits.evaporator_pressure_bara, plant.limits.condenser_pressure_bara
        self.bounds = [low, (high[0] / 10, high[1] / 10), (3.2, 4.0)]
        pressures = near.evaporator_pressure_bara, near.condenser_pressure_bara / 10
        start = [*pressures, near.evaporator_outlet_enthalpy_kj_kg / 100, 0.0]
        self.starts = dict.fromkeys(_SIDES, np.array(start))

    def pose(self, cycle):
        """Take the demand and the conditions of one of our cycles."""
        self.demand = cycle.cooling_w
        inlets = cycle.evaporator_secondary_in_c, cycle.condenser_secondary_in_c
        self.cooled, self.air = (each + KELVIN for each in inlets)
        self.rate = properties.capacity_rate(self.plant, "evaporator", inlets[0])
        air, spec = (
            properties.capacity_rate(self.plant, "condenser", inlets[1]),
            self.plant.condenser,
        )
        uas = spec.ua_vapour_w_k, spec.ua_two_phase_w_k, spec.ua_liquid_w_k
        self.conductances = [properties.crossflow(ua, air) for ua in uas]

    def solve(self):
        """Both pressures in bar, and the COP."""
        found = [each for each in map(self._solve_side, _SIDES) if each.success]
        assert found, "SLSQP did not converge"
        best = min(found, key=lambda each: each.fun)
        return best.x[0], 10 * best.x[1], -best.fun

    def _solve_side(self, qualities):
        model = lru_cache(16)(self._model)
        found = minimize(
            lambda x: -model(*x.tolist())[0],
            self.starts[qualities],
            method="SLSQP",
            bounds=[*self.bounds, qualities],
            constraints=[
                {"type": "eq", "fun": lambda x: model(*x.tolist())[1]},
                {"type": "ineq", "fun": lambda x: model(*x.tolist())[2]},
            ],
            options={"maxiter": 20},
        )
        if found.success:
            self.starts[qualities] = found.x
        return found

    def _saturated(self, pressure, quality):
        self.fluid.update(cp.PQ_INPUTS, pressure, quality)
        return self.fluid.hmass(), self.fluid.T()

    def _temperature(self, pressure, enthalpy):
        self.fluid.update(cp.HmassP_INPUTS, enthalpy, pressure)
        return self.fluid.T()

    def _model(self, *x):
        """The COP, the misses of the equations, and the margins to the limits."""
        low, high, suction, quality = (
            value * scale for value, scale in zip(x, _SCALE, strict=True)
        )
        top, bottom = self._saturated(high, 1), self._saturated(high, 0)
        liquid = bottom[0] + quality * (top[0] - bottom[0])
        plant, limits, flow = self.plant, self.plant.limits, self.demand / (suction - liquid)
        power, discharge = self.machine.work(flow, low, high, suction)

        (hg, dew), leaving = self._saturated(low, 1), self._temperature(low, suction)
        between = self.cooled - flow * (suction - hg) / self.rate
        outlet = self.cooled - self.demand / self.rate
        dry = _mean_difference(self.cooled - leaving, between - dew)
        wet = _mean_difference(between - dew, outlet - self._temperature(low, liquid))
        evaporator = flow * (suction - hg) / (plant.evaporator.ua_vapour_w_k * dry)
        evaporator += flow * (hg - liquid) / (plant.evaporator.ua_two_phase_w_k * wet)

        inlet = discharge, self._temperature(high, discharge)
        end = liquid, self._temperature(high, liquid)
        drop = self.fluid.rhomass() * (high - low)
        ends = (inlet, top, bottom, end) if quality < 0 else (inlet, top, end)
        condenser = sum(
            flow * (a[0] - b[0]) / (g * _mean_difference(a[1] - self.air, b[1] - self.air))
            for a, b, g in zip(ends, ends[1:], self.conductances, strict=False)
        )
        limited = (
            (flow / self.machine.swept_mass(low, high, suction), limits.compressor_speed_hz),
            (100 * flow / plant.valve.open_area_m2 / math.sqrt(2 * drop), limits.valve_opening_pct),
            (leaving - dew, limits.superheat_k),
            (high / low, limits.pressure_ratio),
            (self.cooled - dew, limits.evaporator_approach_k),
            (top[1] - self.air, limits.condenser_approach_k),
        )
        margins = [m / b for value, (a, b) in limited for m in (value - a, b - value)]
        return self.demand / power, (evaporator - 1, condenser - 1), margins
