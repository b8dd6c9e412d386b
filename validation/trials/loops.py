"""Closed-loop trials on the SMB plant, which the tests run in part and the benchmarks in full."""

from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import coldloop
from coldloop._runs.closed_loop import close_loop, references
from coldloop._studies.robustness import drawn_site, trial
from coldloop.core.control.baselines.fbff import nearest_optimum
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import demand_range
from coldloop.core.plants.plant import conditions_with, parameters_of
from coldloop.core.plants.site import SITES, Site
from validation.support import MEASURED, WALLS, conductances, inputs, plant

from .sites import PLANTS, allowance, plants, swing

CONTROLLERS = {
    "PNMPC from the demand": ("pnmpc", False),
    "PNMPC, three references": ("pnmpc", True),
    "FB+FF": ("fbff", True),
    "PI loops": ("pi", False),
}


@cache
def target(model, demand, conditions, three):
    if three:
        return references(nearest_optimum(model, demand, conditions)[0])
    return {"setpoint_cooling_w": demand}


def settle(name, charge, demand, true=None):
    """From a common start, for 20 minutes."""
    kind, three = CONTROLLERS[name]
    simulation = Simulator(true or plant(), "smb", charge_kg=charge, **inputs(38, 48))
    wanted = target(plant(), demand, plant().conditions, three)
    return close_loop(coldloop.Controller(kind=kind), simulation, lambda _: ({}, wanted), 20).run


def brute_force(charge, demand):
    """The best COP over a grid of speeds, with every opening that meets the demand within the limits."""

    @cache
    def cycle(speed, opening):
        return Simulator(plant(), "smb", charge_kg=charge, **inputs(speed, opening)).sample()

    def best_at(speed):
        def miss(opening):
            return cycle(speed, opening).cooling_w - demand

        found = [
            cycle(speed, brentq(miss, *ends, xtol=1e-4))
            for ends in pairwise(range(20, 101, 10))
            if miss(ends[0]) * miss(ends[1]) < 0
        ]
        limited = [
            (key, pair)
            for key, pair in vars(plant().limits).items()
            if pair and hasattr(found and found[0], key)
        ]
        kept = [c for c in found if all(lo <= getattr(c, key) <= hi for key, (lo, hi) in limited)]
        return max((each.cop for each in kept), default=0.0)

    coarse = max(np.arange(30.0, 51, 2), key=best_at)
    return max(map(best_at, np.clip(coarse + np.linspace(-2, 2, 21), 30, 50)))


class Misinformed(coldloop.Controller):
    """Its pressures come with 0.5 % of noise, and its temperatures with 0.05 K."""

    def __init__(self, *settings):
        super().__init__(*settings)
        self.random = np.random.default_rng(0)

    def step(self, **request):
        for name in MEASURED:
            spread = 0.005 * request[name] if name.endswith("_bara") else 0.05
            request[name] += spread * self.random.standard_normal()
        return super().step(**request)


def day(name, hours=24):
    """Load and weather swing once, and a tenth of the charge leaks away.

    The plant's evaporator is 15 % worse than the controller's, and its condenser 15 % better.
    """
    model = plant().changed(WALLS)
    true = model.changed(conductances(model, 0.85, 1.15))
    kind, three = CONTROLLERS[name]

    def script(time):
        part = (time // 300) * 300 / 3600 / hours
        swing = -np.cos(2 * np.pi * part)
        air = {"condenser_secondary_in_c": 24 + 4 * swing}
        wanted = target(model, 600 + 50 * swing, conditions_with(model, air), three)
        return air | {"charge_kg": 0.5 - 0.05 * time / 3600 / hours}, wanted

    simulation = Simulator(true, "smb", **inputs(35, 45), **script(0)[0])
    outcome = close_loop(Misinformed(model, kind), simulation, script, 60 * hours)
    return outcome, excess_energy(outcome.run, true)


def excess_energy(run, true):
    """Over that of the best cycles which deliver the same cooling, five minutes at a time."""
    used = least = 0.0
    for first, last in pairwise(range(0, len(run), 60)):
        cooling = (run.cooling_energy_j[last] - run.cooling_energy_j[first]) / 300
        present = {
            name: getattr(run, name)[last] for name in ("charge_kg", "condenser_secondary_in_c")
        }
        with suppress(coldloop.InfeasibleError):
            least += (
                300
                * coldloop.optimize(
                    true, cooling_w=cooling, goal="reachable", **present
                ).compressor_power_w
            )
            used += run.compressor_energy_j[last] - run.compressor_energy_j[first]
    return used / least - 1


def scattered(source, random, spread, words):
    names = [name for name in parameters_of(source) if any(word in name for word in words)]
    return source.changed(
        {n: parameters_of(source)[n] * random.uniform(1 - spread, 1 + spread) for n in names}
    )


def built_in_plants(seed, random):
    """The controller's, and a real one with another charge, other conductances and other walls."""
    model = plants(PLANTS[seed % len(PLANTS)])[0]
    true = scattered(scattered(model, random, 0.15, ("ua_",)), random, 0.5, ("wall",))
    return model, true.changed({"charge_kg": model.charge_kg * random.uniform(0.9, 1.3)})


def invented_plants(seed, random):
    """The controller's plant is drawn too, and the real valve and compressor differ from it."""
    base = plant(("seville", "chiller", "coldroom")[seed % 3])
    typical = base.evaporator.ua_two_phase_w_k * random.choice([0, 10, 40])
    base = base.changed({name: typical * (1 + 2 * index) for index, name in enumerate(WALLS)})
    model = scattered(base, random, 0.25, ("ua_", "volume", "area", "power"))
    true = scattered(
        scattered(model, random, 0.15, ("ua_", "wall")), random, 0.05, ("swept", "area")
    )
    least, most = demand_range(true, true.conditions, charge_is_free=True)
    nominal = coldloop.optimize(true, cooling_w=max(0.75 * most, (least + most) / 2))
    model = model.changed({"charge_kg": nominal.charge_kg})
    return model, true.changed({"charge_kg": nominal.charge_kg * random.uniform(0.95, 1.3)})


class Ending(NamedTuple):
    plant: str
    error: float
    """The worst in the last 5 minutes, in % of the demand."""
    status: str
    settled: bool
    swings_while_ok: bool


def random_loop(seed, draw=built_in_plants, *, ideal=False):
    """Behind any site up to a slow one, polled every 5 to 30 s, the demand and the weather change."""
    random = np.random.default_rng(seed)
    try:
        model, true = draw(seed, random)
        site, poll = SITES["ideal"], None
        if not ideal:
            site, poll = drawn_site(Site(), 0, random), float(random.choice(range(5, 31, 5)))
        found, outcome = trial(model, true, random, site, poll)
    except coldloop.InfeasibleError:
        return random_loop(seed + 3000, draw, ideal=ideal)  # no cycle keeps its limits
    status, band = found["controller_status"], 2 * allowance(model.name)
    swinging = status == "ok" and swing(outcome.run) > band
    return Ending(model.name, found["cooling_error_pct"], status, found["settled"], swinging)
