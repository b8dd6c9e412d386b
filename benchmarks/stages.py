"""Plants that switch: python -m benchmarks.stages [optima|rooms|days|variants|speed]..."""

import logging
import sys
import time

import numpy as np

import coldloop
from validation.trials import stages

from .work import head, row

FIXED_HEADS = (30, 35, 40, 45)  # °C


def optima(count=50):
    errors, refused = [], 0
    for seed in range(count):
        plant, demand, conditions = stages.draw(seed)
        best = stages.brute_forces_power(plant, demand, conditions)
        try:
            ours = coldloop.optimize(plant, cooling_w=demand, goal="reachable", **conditions)
        except coldloop.InfeasibleError:
            refused += 1
            print(f"seed {seed} is refused, and brute force gives {best}")
        else:
            errors.append(ours.mean_power_w / (best or np.nan) - 1)
    print(f"{len(errors)} plants: {min(errors):+.3%} to {max(errors):+.3%}; {refused} refused")


def rooms(count=50):
    errors, savings = [], []
    for seed in range(count):
        names, demand = stages.plant_room(seed)
        best = stages.brute_forces_share(names, demand)
        try:
            ours = coldloop.dispatch(names, cooling_w=demand)
        except coldloop.InfeasibleError:
            print(f"seed {seed} is refused, and brute force gives {best}")
            continue
        errors.append(ours.mean_power_w / best - 1)
        others = ours.equal_loading_power_w, ours.in_order_power_w
        savings.append([1 - ours.mean_power_w / (each or np.nan) for each in others])
    equal, in_order = np.nanmean(savings, axis=0)
    print(f"{len(errors)} rooms: {min(errors):+.2%} to {max(errors):+.2%} of brute force")
    print(f"Mean saving: {equal:.1%} on equal loading, and {in_order:.1%} on filling in order")


def _show(title, day):
    row(title, *(f"{each:.4g}" for each in day))


def days():
    plant = coldloop.load_plant("tandem-chiller")
    head("controller", *stages.Day._fields)
    _show("coldloop", stages.day(plant))
    for condensing in FIXED_HEADS:
        controller = stages.step_controller(plant, "fixed", condensing)
        _show(f"fixed at {condensing} °C", stages.day(plant, controller))
    for condensing in FIXED_HEADS[:2]:
        controller = stages.step_controller(plant, "floating", condensing - 5)
        _show(f"floating from {condensing - 5} °C", stages.day(plant, controller))


def variants():
    head("plant", *stages.Day._fields)
    for title, options in {
        "electronic valve": {"is_electronic": True},
        "variable speed": {"is_variable": True},
        "both": {"is_electronic": True, "is_variable": True},
    }.items():
        _show(title, stages.day(stages.variant(**options), hours=4))


def speed():
    """Twenty plants that all differ. The first call tabulates them."""
    kinds = ("water-chiller", "tank-chiller", "air-chiller", "tandem-chiller")
    room = [
        coldloop.load_plant(kinds[n % 4]).changed(
            {"name": f"chiller-{n}", "compressor.isentropic_power_factor": 1.3 + 0.005 * n}
        )
        for n in range(20)
    ]
    for demand in (300e3, 150e3, 420e3, 510e3, 310e3):
        began = time.perf_counter()
        coldloop.dispatch(room, cooling_w=demand)
        print(f"{demand / 1e3:.0f} kW: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or ("optima", "rooms", "days", "variants", "speed"):
        globals()[name]()
