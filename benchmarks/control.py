"""The optimiser's and the controllers' long checks, of which the tests run a part. From the root:

python -m benchmarks.control global | reachable | estimate | day | random
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np

import coldloop
from coldloop.core.optimisation.optimum import demand_range
from coldloop.core.plants.plant import parameters_of
from validation.references import global_search
from validation.support import PLANT_FILES, plant
from validation.trials import loops


def each(work, cases):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, cases))


def gains(case):
    name, demand = case
    fast = coldloop.optimize(plant(name), cooling_w=demand).cop
    return [
        global_search.best_cop(m, plant(name), demand) / fast - 1 for m in global_search.METHODS
    ]


def global_methods():
    for name in PLANT_FILES:
        ends = demand_range(plant(name), plant(name).conditions, charge_is_free=True)
        found = np.array(each(gains, [(name, demand) for demand in np.linspace(*ends, 22)[1:-1]]))
        for method, column in zip(global_search.METHODS, found.T, strict=True):
            near = np.sum(column > -1e-3)
            print(
                f"{name}, {method.__name__}: at best {column.max():+.5%}; within 0.1 % at {near} of 20"
            )


def reachable_case(case):
    charge, demand = case
    ours, *others = loops.CONTROLLERS
    run = loops.settle(ours, charge, demand)
    leads = []
    for other in (loops.settle(name, charge, demand) for name in others):
        same = loops.settle(ours, charge, other.cooling_w[-1])
        leads.append(same.cop[-1] / other.cop[-1] - 1)
    searched = run.cop[-1] / loops.brute_force(charge, demand) - 1
    return searched, run.estimated_charge_kg[-1] / charge - 1, *leads


def reachable():
    cases = list(product((0.385, 0.4, 0.45, 0.55, 0.7), (540, 600, 660)))
    titles = ["COP over brute force", "charge estimate", *list(loops.CONTROLLERS)[1:]]
    for title, column in zip(titles, np.array(each(reachable_case, cases)).T, strict=True):
        print(f"{title}: from {column.min():+.3%} to {column.max():+.3%}")


def estimate():
    ours = next(iter(loops.CONTROLLERS))
    for name, value in parameters_of(plant()).items():
        if ".ua_" in name and value and name != "evaporator.ua_liquid_w_k":
            errors = [
                loops.settle(
                    ours, charge, 600, plant().changed({name: factor * value})
                ).estimated_charge_kg[-1]
                / charge
                - 1
                for charge, factor in product((0.385, 0.55), (0.9, 1.1))
            ]
            print(
                name,
                "at 0.385 kg, then 0.55 kg, each -10 % and +10 %:",
                *(f"{e:+.1%}" for e in errors),
            )


def day():
    for name, (outcome, excess) in zip(
        loops.CONTROLLERS, each(loops.day, loops.CONTROLLERS), strict=True
    ):
        kpis_text = ", ".join(
            f"{key} {value:.4g}" for key, value in vars(outcome.kpis).items() if value is not None
        )
        charges = outcome.run.estimated_charge_kg
        print(
            f"{name}: {kpis_text}, excess {excess:.2%}, charge {charges[360:1080].mean():.3f} "
            f"to {charges[-720:].mean():.3f}"
        )


def random_loops(runs=200):
    for draw in (loops.built_in_plants, loops.invented_plants):
        endings = each(partial(loops.random_loop, draw=draw), range(int(runs)))
        settled, swinging = np.sum([(end.settled, end.swings_while_ok) for end in endings], axis=0)
        print(f"{draw.__name__}: {settled} of {runs} settled, and {swinging} swing while ok")
        for seed, ending in enumerate(endings):
            if ending.swings_while_ok or not ending.settled:
                print(f"  seed {seed}: {ending}")


if __name__ == "__main__":
    checks = {
        "global": global_methods,
        "reachable": reachable,
        "estimate": estimate,
        "day": day,
        "random": random_loops,
    }
    checks[sys.argv[1]](*sys.argv[2:])
