"""What it saves to count the energy of a transient in the planner's cost. From the repository's root:

python -m benchmarks.transient_energy

The product has no such term. Here the planner's gradient gets, summed over the horizon, a weight times
the slope of (power − cooling / COP) / power: the energy that a plan uses beyond the worth of its cooling.
"""

from functools import cache
from itertools import product

import casadi as ca
import numpy as np

import coldloop
from coldloop._runs.closed_loop import close_loop
from coldloop.core.components.compressor import compress
from coldloop.core.control.measurements import OUTLET, SUPERHEAT
from coldloop.core.control.pnmpc.law import Pnmpc
from coldloop.core.control.pnmpc.planner import Planner
from coldloop.core.fluids.library import refrigerant
from coldloop.core.fluids.refrigerant import Isobar
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import default_inputs, demand_range
from validation.support import conductances
from validation.trials.loops import Misinformed
from validation.trials.sites import plants

from .control import each
from .work import head, row

PLANTS = ("seville", "water-chiller", "propane-chiller")
WEIGHTS = (0, 0.1, 1)
DEMANDS = {"steps every ten minutes": (0.3, 0.8), "one demand": (0.55, 0.55)}  # of the range
_HOLD = 600  # s between changes of demand


@cache
def power_slopes(plant):
    """(both pressures, superheat, speed) → the slopes of the logarithm of the compressor's power."""
    at, fluid = ca.SX.sym("at", 4), refrigerant(plant.refrigerant)
    low, high = (Isobar(fluid, ca.log(1e5 * at[index])) for index in range(2))
    power = compress(plant.compressor, at[3], low, low.superheated(at[2]), high, 298.0, 0.0).power
    return ca.Function("slopes", [at], [ca.gradient(ca.log(power), at)])


def thrifty(weight):
    class Thrifty(Planner):
        def __init__(self, plant):
            super().__init__(plant)
            self.plant = plant

        def cost(self, request, applied, outputs, target, caution):
            hessian, gradient = super().cost(request, applied, outputs, target, caution)
            causes, (samples, _, unknowns) = [0, 1, SUPERHEAT], outputs.slopes.shape
            slopes = power_slopes(self.plant)([*outputs.free[0, causes], applied[0]]).full().ravel()
            speeds = np.kron(np.tri(samples, unknowns // 2), [1, 0])
            power = slopes[:3] @ outputs.slopes[:, causes] + slopes[3] * speeds
            cooling = -outputs.slopes[:, OUTLET] / (target.inlet - target.references[OUTLET])
            return hessian, gradient + weight * (power - cooling).sum(axis=0) * self._units

    return Thrifty


def day(case):
    """The energy beyond that of the best cycles for the same cooling, and the mean superheat."""
    parts, weight, name = case
    model = plants(name)[0]
    true = model.changed(conductances(model, 0.92, 1.05))
    least, most = demand_range(true, true.conditions, charge_is_free=False)
    demands = least + (most - least) * np.random.default_rng(0).uniform(*parts, 86400 // _HOLD + 1)
    controller = Misinformed(model)
    controller._law = Pnmpc(model, thrifty(weight))  # noqa: SLF001

    def script(time):
        return {}, {"setpoint_cooling_w": demands[int(time // _HOLD)]}

    run = close_loop(controller, Simulator(true, "smb", **default_inputs(true)), script, 1440).run
    given = np.diff(run.cooling_energy_j[:: _HOLD // 5]) / _HOLD
    best = sum(
        coldloop.optimize(true, cooling_w=q, goal="reachable").compressor_power_w for q in given
    )
    excess = run.compressor_energy_j[-1] / (best * _HOLD) - 1
    return f"{100 * excess:.2f} %, {run.superheat_k.mean():.1f} K"


if __name__ == "__main__":
    found = iter(each(day, list(product(DEMANDS.values(), WEIGHTS, PLANTS))))
    head("excess energy, and mean superheat", *PLANTS)
    for title, weight in product(DEMANDS, WEIGHTS):
        row(f"{title}, weight {weight:g}", *(next(found) for _ in PLANTS))
