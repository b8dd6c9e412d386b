"""The plant's physics over direct CoolProp calls, written for speed, for the peers to share.

`validation/references/steady.py` has the same equations written for clarity, over CoolProp's slow, exact
back end. A peer that used those would be handicapped.
"""

import math

import CoolProp.CoolProp as cp

FASTEST = "BICUBIC&HEOS"
KELVIN = 273.15


class Compressor:
    def __init__(self, plant, backend):
        self.spec, self.ambient = plant.compressor, plant.conditions.ambient_c + KELVIN
        self.fluid = cp.AbstractState(backend, plant.refrigerant)

    def swept_mass(self, low, high, suction):
        """In one turn."""
        fluid, spec = self.fluid, self.spec
        fluid.update(cp.PQ_INPUTS, low, 1)
        expansion = (high / low) ** (fluid.cvmass() / fluid.cpmass()) - 1
        fluid.update(cp.HmassP_INPUTS, suction, low)
        return (spec.swept_volume_m3 - spec.clearance_volume_m3 * expansion) * fluid.rhomass()

    def work(self, flow, low, high, suction):
        """Power, and the discharge's enthalpy."""
        fluid, spec = self.fluid, self.spec
        fluid.update(cp.HmassP_INPUTS, suction, low)
        fluid.update(cp.PSmass_INPUTS, high, fluid.smass())
        ideal = fluid.hmass()
        power = spec.fixed_power_w + spec.isentropic_power_factor * flow * (ideal - suction)
        fluid.update(cp.PQ_INPUTS, high, 1)
        shell = fluid.T() + (ideal - fluid.hmass()) / fluid.cpmass()
        return power, suction + (power - spec.heat_loss_w_k * (shell - self.ambient)) / flow


def capacity_rate(plant, side, celsius):
    specific = cp.PropsSI("C", "T", celsius + KELVIN, "P", 101325, getattr(plant, side).secondary)
    return getattr(plant.conditions, f"{side}_secondary_flow_kg_s") * specific


def crossflow(ua, rate):
    """The conductance of a zone whose coolant is all fresh."""
    return rate * -math.expm1(-ua / rate)
