"""The least total power by plain search, over cycles that the static model gives forwards."""

from itertools import product

import numpy as np
from scipy.optimize import root

import coldloop


def cycle_at(plant, wanted, near, **given):
    """The speed and opening that give both `wanted` signals. None if none are found from `near`."""

    def cycle(x):
        speed, opening = np.minimum(np.exp(x), (500, 100)).tolist()
        return coldloop.steady_cycle(
            plant, compressor_speed_hz=speed, valve_opening_pct=opening, **given
        )

    def misses(x):
        found = cycle(x)
        flooded = 0 if found.superheat_k else x[1]  # which way leads back
        return [
            (getattr(found, name) - value) / 30 - flooded
            if name == "superheat_k"
            else getattr(found, name) / value - 1
            for name, value in wanted.items()
        ]

    try:
        start = np.log([near.compressor_speed_hz, near.valve_opening_pct])
        found = root(misses, start, options={"xtol": 1e-7, "eps": 1e-10, "factor": 0.02})
    except coldloop.NoSolutionError:
        return None
    return cycle(found.x) if np.abs(found.fun).max() < 1e-5 else None


def _power(plant, cycle):
    limits = {name: ends for name, ends in vars(plant.limits).items() if ends}
    kept = cycle and all(
        lo - 1e-3 <= getattr(cycle, n) <= hi + 1e-3 for n, (lo, hi) in limits.items()
    )
    return cycle.total_power_w if kept else np.inf


def _searched(plant, demand, ranges, conditions):
    """Over a grid of the first of `ranges` and the flows, which then closes in on its best point."""
    (first, *flows), box = ranges, np.array(list(ranges.values()), dtype=float)
    speed = np.mean(plant.limits.compressor_speed_hz)
    near = coldloop.steady_cycle(
        plant, compressor_speed_hz=speed, valve_opening_pct=20, **conditions
    )
    best, within = None, box
    for count in (9, 7, 7, 7, 7):
        axes = [np.unique(np.linspace(*ends, count if i else 4)) for i, ends in enumerate(within)]
        for value, *chosen in product(axes[0][::-1], *axes[1:]):
            given = conditions | dict(zip(flows, map(float, chosen), strict=True))
            cycle = cycle_at(plant, demand | {first: value}, best or near, **given)
            cycle = cycle or cycle_at(plant, demand | {first: value}, near, **given)
            near = cycle or near
            best = cycle if _power(plant, cycle) < _power(plant, best) else best
        if best is None:
            return None
        centre, steps = (
            [getattr(best, name) for name in ranges],
            [np.ptp(axis[:2]) for axis in axes],
        )
        within = np.clip(
            np.c_[np.subtract(centre, steps), np.add(centre, steps)], box[:, :1], box[:, 1:]
        )
    return best


def least_power(plant, demand, **conditions):
    """Over the superheat and the free flows, and over those flows at the lowest speed."""
    flows = {n: ends for n, ends in vars(plant.limits).items() if ends and n.endswith("_kg_s")}
    slowest = plant.limits.compressor_speed_hz[0]
    families = (
        {"superheat_k": plant.limits.superheat_k},
        {"compressor_speed_hz": (slowest, slowest)},
    )
    found = [_searched(plant, demand, each | flows, conditions) for each in families]
    return min(_power(plant, each) for each in found)
