"""The least mean power at part load, by brute force over forward steady cycles."""

from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

import coldloop
from coldloop.core.plants.plant import duty_of


def _keeps_limits(plant, cycle):
    limits = {n: ends for n, ends in vars(plant.limits).items() if ends and hasattr(cycle, n)}
    return all(low - 1e-6 <= getattr(cycle, n) <= high + 1e-6 for n, (low, high) in limits.items())


def _cycles_at(plant, speed):
    """On a grid of openings, and at the widest that keeps the least superheat."""

    def cycle(opening):
        return coldloop.steady_cycle(plant, compressor_speed_hz=speed, valve_opening_pct=opening)

    least, found = min(plant.limits.superheat_k), []
    for opening in np.geomspace(*plant.limits.valve_opening_pct, 20):
        with suppress(coldloop.NoSolutionError):
            here = cycle(opening)
            if here.superheat_k < least and found:
                last = found[-1].valve_opening_pct
                edge = brentq(lambda at: cycle(at).superheat_k - least, last, opening, xtol=1e-9)
                return [*found, cycle(edge)]
            found.append(here)
    return found


def least_mean_powers(plant, demands):
    """For a plant with no free flow and no [load], whose default timers allow 5 starts an hour."""
    speeds = np.geomspace(*plant.limits.compressor_speed_hz, 60)
    cycles = [c for speed in speeds for c in _cycles_at(plant, speed) if _keeps_limits(plant, c)]
    heats = np.array([getattr(each, duty_of(plant).heat) for each in cycles])
    powers = np.array([each.total_power_w for each in cycles])
    standby, loss = plant.cycling.standby_power_w, plant.cycling.start_loss_s

    def least(demand):
        ratios = demand / heats[heats >= demand]
        fractions = ratios + loss * 4 * 5 / 3600 * ratios * (1 - ratios)
        return (fractions * powers[heats >= demand] + (1 - fractions) * standby).min()

    return np.array([least(demand) for demand in demands])
