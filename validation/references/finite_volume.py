"""The plant with each exchanger cut into equal upwind cells, stepped by the implicit Euler method.

A cell has its own mass and energy balance, Zivi's void fraction at its own quality, and no wall.
Nothing here knows of zones or modes.
"""

from functools import lru_cache

import CoolProp.CoolProp as cp
import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from validation.support import INPUTS, MEASURED, pick

from . import steady

BAND = 6  # an unknown enters only equations this near to it


class Exchanger:
    """Its unknowns are [enthalpy, outflow, secondary temperature] for each cell, then pressure."""

    def __init__(self, plant, side, cells):
        self.spec, self.cells = getattr(plant, side), cells
        self.inlet_temperature, self.rate = steady.secondary(plant, side)
        self.counterflow = self.spec.arrangement == "counterflow"
        spec, rate = self.spec, self.rate
        ua = np.array([spec.ua_liquid_w_k, spec.ua_two_phase_w_k, spec.ua_vapour_w_k], dtype=float)
        ua[np.isnan(ua)] = spec.ua_two_phase_w_k
        self.conductances = (ua if self.counterflow else rate * -np.expm1(-ua / rate)) / cells
        self.fluid = cp.AbstractState("HEOS", plant.refrigerant)
        self.saturated = lru_cache(16)(self.saturated)
        self.cell = lru_cache(8 * cells)(self.cell)

    def flash(self, pair, first, second):
        self.fluid.update(pair, first, second)
        return self.fluid.hmass(), self.fluid.T(), self.fluid.rhomass()

    def saturated(self, pressure):
        return self.flash(cp.PQ_INPUTS, pressure, 0), self.flash(cp.PQ_INPUTS, pressure, 1)

    def cell(self, pressure, h):
        """Temperature, and mass and internal energy per unit volume."""
        (hf, tf, df), (hg, tg, dg) = self.saturated(pressure)
        x = (h - hf) / (hg - hf)
        if not 0 <= x <= 1:
            _, temperature, density = self.flash(cp.HmassP_INPUTS, h, pressure)
            return temperature, density, density * h - pressure
        void = x / (x + (1 - x) * (dg / df) ** (2 / 3))
        vapour, liquid = void * dg, (1 - void) * df
        return tf + x * (tg - tf), vapour + liquid, vapour * hg + liquid * hf - pressure

    def contents(self, x):
        temperature, *held = np.array([self.cell(x[-1], h) for h in x[:-1:3].tolist()]).T
        return temperature, *(self.spec.volume_m3 / self.cells * each for each in held)

    def heats(self, x, inlet_enthalpy, temperature):
        """Into each cell. One that spans a phase boundary has its conductances in series, by enthalpy."""
        h, _, secondary = x[:-1].reshape(-1, 3).T
        upstream_h = np.r_[inlet_enthalpy, h[:-1]]
        (hf, *_), (hg, *_) = self.saturated(x[-1])
        low, high = np.minimum(h, upstream_h) - 200, np.maximum(h, upstream_h) + 200
        parts = np.diff([low, np.clip(hf, low, high), np.clip(hg, low, high), high], axis=0)
        conductance = (high - low) / (parts / self.conductances[:, None]).sum(axis=0)
        return conductance * (secondary - temperature)

    def residuals(self, x, before, step, inflow, inlet_enthalpy, outflow):
        h, flow, secondary = x[:-1].reshape(-1, 3).T
        upstream_h, upstream_flow = np.r_[inlet_enthalpy, h[:-1]], np.r_[inflow, flow[:-1]]
        temperature, mass, energy = self.contents(x)
        heat = self.heats(x, inlet_enthalpy, temperature)
        arriving = np.r_[secondary[1:], self.inlet_temperature] - heat / self.rate
        gained = mass - before[1]
        balances = [
            upstream_flow - flow - gained / step,
            upstream_flow * (upstream_h - h) + heat - (energy - before[2] - h * gained) / step,
            secondary - (arriving if self.counterflow else self.inlet_temperature),
        ]
        return np.r_[np.column_stack(balances).ravel(), flow[-1] - outflow]


class FiniteVolumePlant:
    """`near` is a rough cycle to start from. The plant then settles by itself, at its own charge."""

    def __init__(self, plant, near, cells=(40, 60)):
        self.plant = plant
        self.sides = (
            Exchanger(plant, "evaporator", cells[0]),
            Exchanger(plant, "condenser", cells[1]),
        )
        self.cut = 3 * cells[0] + 1
        self.compressor = lru_cache(16)(lambda *state: steady.compressor(plant, *state))
        self.valve = lru_cache(16)(lambda *state: steady.valve(plant, *state))
        self.x = self._rough(near)
        flow = near.refrigerant_flow_kg_s
        self.scale = np.concatenate([np.r_[np.tile([1e5, flow, 100], n), 1e5] for n in cells])
        self.factors = None
        inputs = near.compressor_speed_hz, near.valve_opening_pct
        for step in np.r_[np.geomspace(0.05, 50, 10), [100] * 12]:
            # Upwind cells hold half a cell too much of what leaves. The trapezoidal rule does not.
            held = sum(np.trapezoid(np.r_[mass[0], mass]) for _, mass, _ in self._contents())
            missing = plant.charge_kg - held
            self.step(step, *inputs, added=np.clip(missing / step, -0.05 * flow, 0.05 * flow))

    def _rough(self, near):
        def side(exchanger, pressure, shares, enthalpies):
            centres = (np.arange(exchanger.cells) + 0.5) / exchanger.cells
            h = np.interp(centres, np.cumsum([0, *shares]), enthalpies)
            rest = np.ones_like(h) * [[near.refrigerant_flow_kg_s], [exchanger.inlet_temperature]]
            return np.r_[np.vstack([h, rest]).T.ravel(), pressure]

        low, high = 1e5 * near.evaporator_pressure_bara, 1e5 * near.condenser_pressure_bara
        suction, discharge, liquid = (
            1e3 * getattr(near, f"{name}_enthalpy_kj_kg")
            for name in ("evaporator_outlet", "condenser_inlet", "condenser_outlet")
        )
        dry = min(self.sides[0].saturated(low)[1][0], suction)
        (hf, *_), (hg, *_) = self.sides[1].saturated(high)
        wet = near.evaporator_two_phase_share
        zones = (
            near.condenser_vapour_share,
            near.condenser_two_phase_share,
            near.condenser_liquid_share,
        )
        return np.r_[
            side(self.sides[0], low, [wet, 1 - wet], [liquid, dry, suction]),
            side(
                self.sides[1], high, zones, [discharge, min(hg, discharge), max(hf, liquid), liquid]
            ),
        ]

    @property
    def pressures(self):
        return self.x[self.cut - 1] / 1e5, self.x[-1] / 1e5

    def _contents(self):
        return [
            side.contents(x)
            for side, x in zip(self.sides, np.split(self.x, [self.cut]), strict=True)
        ]

    def step(self, step, speed, opening, added=0.0):
        before, (evaporator, condenser) = self._contents(), self.sides

        def residuals(x):
            cold, hot = np.split(x, [self.cut])
            pumped, _, discharge = self.compressor(speed, cold[-1], hot[-1], cold[-4])
            passed = self.valve(opening, cold[-1], hot[-1], hot[-4])
            return np.r_[
                evaporator.residuals(cold, before[0], step, passed, hot[-4], pumped),
                condenser.residuals(hot, before[1], step, pumped + added, discharge, passed),
            ]

        try:
            self.x = self._newton(residuals)
        except ValueError:
            assert step > 1e-6, "the finite-volume plant did not converge"
            for _ in range(2):
                self.factors = None
                self.step(step / 2, speed, opening, added)

    def _newton(self, residuals):
        """It keeps a Jacobian for as long as that converges well."""
        x, last = self.x, np.inf
        for _ in range(20):
            misses = residuals(x)
            change = None if self.factors is None else self.factors.solve(misses)
            if change is None or np.abs(change).max() > min(0.3 * last, 0.02):
                self.factors = splu(self._jacobian(residuals, x, misses))
                change = self.factors.solve(misses)
            last = np.abs(change).max()
            x = x - change * self.scale * min(1, 0.3 / last)
            if last < 2e-5:
                return x
        raise ValueError

    def _jacobian(self, residuals, x, misses):
        size, nudge, width = len(x), 1e-6, 2 * BAND + 1
        shared = [self.cut - 4, self.cut - 1, size - 4, size - 1]  # both outlets and both pressures
        local = np.setdiff1d(np.arange(size), shared)
        matrix = np.zeros((size, size))
        for group in [[each] for each in shared] + [
            local[local % width == k] for k in range(width)
        ]:
            nudged = x.copy()
            nudged[group] += nudge * self.scale[group]
            slopes = (residuals(nudged) - misses) / nudge
            for column in group:
                rows = (
                    slice(None)
                    if len(group) == 1
                    else slice(max(column - BAND, 0), column + BAND + 1)
                )
                matrix[rows, column] = slopes[rows]
        return csc_matrix(matrix)


class RunningFiniteVolumes:
    """That plant in a closed loop: it has the signals that a site and the KPIs need."""

    def __init__(self, plant, near, cells=(20, 30)):
        self.model, self.inputs = FiniteVolumePlant(plant, near, cells), pick(near, INPUTS)
        self.totals = {"time_s": 0.0, "cooling_energy_j": 0.0, "compressor_energy_j": 0.0}

    def read(self):
        model, (evaporator, condenser) = self.model, self.model.sides
        cold, hot = np.split(model.x, [model.cut])
        speed = self.inputs["compressor_speed_hz"]
        power = model.compressor(speed, cold[-1], hot[-1], cold[-4])[1]
        cooling = evaporator.heats(cold, hot[-4], evaporator.contents(cold)[0]).sum()
        dew, bubble = evaporator.saturated(cold[-1])[1][1], condenser.saturated(hot[-1])[0][1]
        outlet = evaporator.inlet_temperature - cooling / evaporator.rate - steady.KELVIN
        values = (
            *model.pressures,
            outlet,
            max(evaporator.cell(cold[-1], cold[-4])[0] - dew, 0),
            max(bubble - condenser.cell(hot[-1], hot[-4])[0], 0),
        )
        powers = {"cooling_w": cooling, "compressor_power_w": power, "cop": cooling / power}
        measured = dict(zip(MEASURED, values, strict=True))
        return self.totals | self.inputs | vars(model.plant.conditions) | measured | powers

    def step(self, step_s, changes):
        self.inputs |= changes
        assert len(self.inputs) == len(INPUTS), "its conditions cannot change"
        self.model.step(step_s, *self.inputs.values())
        now = self.read()
        rates = (1, now["cooling_w"], now["compressor_power_w"])
        for name, rate in zip(self.totals, rates, strict=True):
            self.totals[name] += rate * step_s
