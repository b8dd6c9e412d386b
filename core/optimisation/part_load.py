"""A plant that meets a small demand by running for part of the time.

With Q for its heat while it runs, the part-load ratio is x = demand / Q. A thermostat then starts it

    n = 4 · N · x · (1 − x)

times a second, which is most often at half load. That holds exactly for a load of one heat capacity C
in a dead band ΔT, with N = Q / (4 · C · ΔT). Each start loses L seconds of heat, so

    run fraction = x + n · L,    mean power = standby + run fraction · (power − standby).

These functions take numbers or symbols.
"""

from typing import NamedTuple

import casadi as ca

from ..numerics.symbolic import Expr
from ..plants.plant import Plant, cycling_of, per_plant

SECONDS_PER_HOUR = 3600.0
_POWER_PER_KELVIN = 0.025  # of lift: Carnot's, at a usual lift of 40 K
_USUAL_EMITTER = 0.4  # of the condenser's conductance
_LEAST_NET_POWER = 0.05  # of the power. It keeps a COP finite where the standby is as large.


class CyclingCosts(NamedTuple):
    """What stops and starts cost a plant, and how often they come. In SI."""

    standby_power: Expr = 0.0
    start_loss: Expr = 0.0
    most_starts: Expr = 1.0
    """The highest N that keeps every timer at every load."""
    band_energy: Expr = 0.0
    """C · ΔT, or 0 if the load is not known. The timers alone then set N."""
    surplus_cost: Expr = 0.0
    """The part of the power that each watt past the demand adds, as emitters need a wider approach."""


@per_plant
def cycling_costs(plant: Plant) -> CyclingCosts:
    """A plant that does not cycle has none."""
    cycling = cycling_of(plant)
    if cycling is None:
        return CyclingCosts()
    # A run lasts 1 / (4 · N · (1 − x)) and a rest 1 / (4 · N · x), so neither is under 1 / (4 · N).
    period = max(
        SECONDS_PER_HOUR / cycling.max_starts_per_hour, 4 * cycling.min_on_s, 4 * cycling.min_off_s
    )
    band_energy = plant.load.heat_capacity_j_k * cycling.differential_k if plant.load else 0.0
    return CyclingCosts(cycling.standby_power_w, cycling.start_loss_s, 1 / period, band_energy)


@per_plant
def surplus_cost(plant: Plant) -> float:
    """For a controller, which sees today's inlet, and not the one that a larger heat will lead to.

    A heat pump is taken to have emitters, even if its file does not say so.
    """
    if plant.load and plant.load.emitter_w_k:
        return _POWER_PER_KELVIN / plant.load.emitter_w_k
    if plant.load is None and plant.duty == "heating":
        return _POWER_PER_KELVIN / (_USUAL_EMITTER * plant.condenser.ua_two_phase_w_k)
    return 0.0


def _starts_per_ratio(costs: CyclingCosts, heat: Expr, ratio: Expr) -> Expr:
    """n / x, which stays finite with no demand."""
    at_half_load = heat / ca.fmax(4 * costs.band_energy, heat / costs.most_starts)
    return 4 * at_half_load * (1 - ratio)


def cycling_cop(costs: CyclingCosts, demand: Expr, heat: Expr, power: Expr) -> Expr:
    """The demand over the mean power above standby. Where it is highest, the mean power is least."""
    overrun = 1 + costs.start_loss * _starts_per_ratio(costs, heat, demand / heat)
    net_power = ca.fmax(power - costs.standby_power, _LEAST_NET_POWER * power)
    lift = 1 + costs.surplus_cost * (heat - demand)
    return heat / (net_power * overrun * lift)


class DutyCycle(NamedTuple):
    """How a cycle is spread over time. The default is to run on."""

    part_load_ratio: float = 1.0
    run_fraction: float = 1.0
    starts_per_hour: float = 0.0
    standby_power: float = 0.0

    def mean_power(self, running_power: float) -> float:
        return self.run_fraction * running_power + (1 - self.run_fraction) * self.standby_power


def duty_cycle(costs: CyclingCosts, demand: float, heat: float) -> DutyCycle:
    """For a demand from 0 up to the heat. If the starts would lose all of each rest, it runs on."""
    ratio = demand / heat
    starts = ratio * float(_starts_per_ratio(costs, heat, ratio))
    run_fraction = ratio + starts * costs.start_loss
    if run_fraction >= 1:
        return DutyCycle()
    return DutyCycle(ratio, run_fraction, SECONDS_PER_HOUR * starts, costs.standby_power)


class Base(NamedTuple):
    heat: float
    power: float


def alternation(costs: CyclingCosts, demand: float, heat: float, base: Base) -> DutyCycle:
    """One more compressor stops and starts, while the others run on and give `base`."""
    return duty_cycle(
        costs._replace(standby_power=base.power), demand - base.heat, heat - base.heat
    )
