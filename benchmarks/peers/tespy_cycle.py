"""A water-cooled chiller's steady cycle as a TESPy network, solved again from its last solution.

TESPy's moving-boundary exchangers are counterflow, like this plant's. It has no charge balance, so it
is told the subcooling, which spares it that equation.
"""

import math

from tespy.components import (
    Compressor,
    CycleCloser,
    MovingBoundaryHeatExchanger,
    Sink,
    Source,
    Valve,
)
from tespy.connections import Connection
from tespy.networks import Network
from tespy.tools import UserDefinedEquation

from coldloop.core.plants.plant import parameters_of

from . import properties
from .properties import KELVIN


class TespyCycle:
    def __init__(self, plant, near, backend=properties.FASTEST):
        self.plant, self.machine = plant, properties.Compressor(plant, backend)
        self.network, closer = Network(iterinfo=False), CycleCloser("closer")
        compressor, self.valve = Compressor("compressor"), Valve("valve")
        condenser, evaporator = map(MovingBoundaryHeatExchanger, ("condenser", "evaporator"))
        self.suction = Connection(evaporator, "out2", compressor, "in1")
        self.discharge = Connection(compressor, "out1", condenser, "in1")
        self.liquid = Connection(condenser, "out1", closer, "in1")
        self.network.add_conns(
            *(self.suction, self.discharge, self.liquid),
            Connection(closer, "out1", self.valve, "in1"),
            Connection(self.valve, "out1", evaporator, "in2"),
        )
        self.inlets = {
            "evaporator": self._water("evaporator", evaporator, 1, near, backend),
            "condenser": self._water("condenser", condenser, 2, near, backend),
        }
        self.suction.set_attr(
            fluid={f"{backend}::{plant.refrigerant}": 1},
            p0=1e5 * near.evaporator_pressure_bara,
            h0=1e3 * near.evaporator_outlet_enthalpy_kj_kg,
            m0=near.refrigerant_flow_kg_s,
        )
        self.discharge.set_attr(
            p0=1e5 * near.condenser_pressure_bara, h0=1e3 * near.condenser_inlet_enthalpy_kj_kg
        )
        ends = [self.suction, self.discharge]
        for name, miss in (("flow", self._flow_miss), ("discharge", self._discharge_miss)):
            self.network.add_ude(UserDefinedEquation(name, miss, self._unknowns, conns=ends))

    def _water(self, side, exchanger, port, near, backend):
        """Size an exchanger, with all of its resistance on the refrigerant's side, and feed it."""
        zones = {"l": "liquid", "tp": "two_phase", "g": "vapour", "sc": "vapour"}
        exchanger.set_attr(dp1=0, dp2=0, area_hot=1, area_ratio=1, R_cond=0)
        for phase, zone in zones.items():
            ua = parameters_of(self.plant)[f"{side}.ua_{zone}_w_k"]
            exchanger.set_attr(**{f"alpha{port}_{phase}": 1e12, f"alpha{3 - port}_{phase}": ua})
        inlet = Connection(Source(f"{side} in"), "out1", exchanger, f"in{port}")
        outlet = Connection(exchanger, f"out{port}", Sink(f"{side} out"), "in1")
        self.network.add_conns(inlet, outlet)
        flow = getattr(near, f"{side}_secondary_flow_kg_s")
        inlet.set_attr(fluid={f"{backend}::Water": 1}, p=2e5, m=flow)
        outlet.set_attr(T0=getattr(near, f"{side}_secondary_out_c") + KELVIN)
        return inlet

    def _ends(self):
        return self.suction.p.val_SI, self.discharge.p.val_SI, self.suction.h.val_SI

    def _unknowns(self, ude):
        return [self.suction.m, *(each for end in ude.conns for each in (end.p, end.h))]

    def _flow_miss(self, ude):
        return self.speed * self.machine.swept_mass(*self._ends()) - self.suction.m.val_SI

    def _discharge_miss(self, ude):
        return self.machine.work(self.suction.m.val_SI, *self._ends())[1] - self.discharge.h.val_SI

    def pose(self, cycle):
        """Take the inputs, the conditions and the subcooling of one of our cycles."""
        self.speed = cycle.compressor_speed_hz
        area = self.plant.valve.open_area_m2 * cycle.valve_opening_pct / 100
        self.valve.set_attr(Kv=3600 * math.sqrt(200) * area)
        for side, inlet in self.inlets.items():
            inlet.set_attr(T=getattr(cycle, f"{side}_secondary_in_c") + KELVIN)
        self.liquid.set_attr(td_bubble=cycle.subcooling_k)

    def solve(self):
        """Both pressures in bar, and the COP."""
        self.network.solve("design", print_results=False, skip_postprocess=True)
        assert self.network.converged, "TESPy did not converge"
        (low, high, suction), flow = self._ends(), self.suction.m.val_SI
        power, _ = self.machine.work(flow, low, high, suction)
        return low / 1e5, high / 1e5, flow * (suction - self.liquid.h.val_SI) / power
