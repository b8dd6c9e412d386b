"""coldloop's side of each timed job, through its public names, and a clock."""

import math
import time
from contextlib import contextmanager

import numpy as np

import coldloop
from coldloop._studies.paper import FIGURE_3, INITIAL_POINTS
from coldloop.core.numerics.kernel import compile_all
from validation.support import INPUTS, MEASURED, pick, plant

DAY = 17280  # steps


class Clock(list):
    """The seconds that each `with clock():` took."""

    @contextmanager
    def __call__(self):
        started = time.perf_counter()
        yield
        self.append(time.perf_counter() - started)

    @property
    def median(self):
        return float(np.median(self))


def shown(seconds):
    unit, factor = ("ms", 1e3) if seconds < 0.9995 else ("s", 1)
    return f"{float(f'{seconds * factor:.3g}'):,g} {unit}"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*names):
    row(*names)
    print("|---" * len(names) + "|")


def drawn(count, **ranges):
    random = np.random.default_rng(0)
    return [{name: random.uniform(*ends) for name, ends in ranges.items()} for _ in range(count)]


def steady_cases(count):
    return drawn(
        count,
        compressor_speed_hz=(38, 48),
        valve_opening_pct=(36, 44),
        evaporator_secondary_in_c=(10, 14),
        condenser_secondary_in_c=(27, 33),
    )


def demands(count):
    return drawn(count, cooling_w=(450, 680), condenser_secondary_in_c=(17, 25))


def control_from_demand(steps, clock, model="reduced", served=None):
    """With noisy sensors and daily weather. The demand changes every 5 minutes.

    Gives the mean error in cooling just before those changes, as a part of the demand. The heat of the
    day and the cold of the night put some demands out of reach: those are timed, but have no error.
    """
    controller, random = coldloop.Controller(served or plant()), np.random.default_rng(0)
    simulation = coldloop.Simulation(plant(), model, **INITIAL_POINTS["IP1"])
    now, state, errors = simulation.sample(), "", []
    for index, noises in enumerate(random.standard_normal((steps, len(MEASURED))).tolist()):
        demand = (600, 540, 640)[index // 60 % 3]
        weather = {"condenser_secondary_in_c": 20 + 3 * math.sin(2 * math.pi * index / DAY)}
        told = pick(now, (*MEASURED, *INPUTS, *weather))
        for name, noise in zip(MEASURED, noises, strict=True):
            told[name] += noise * (0.002 * told[name] if "bara" in name else 0.02)
        with clock():
            move = controller.step(**told, state=state, setpoint_cooling_w=demand)
        assert move.valid, move.message
        now, state = simulation.step(5, **pick(move, INPUTS), **weather), move.state
        if index % 60 == 59 and move.status != "saturated":
            errors.append(abs(now.cooling_w / demand - 1))
    assert len(errors) >= steps / 120, "most demands were out of reach"
    return np.mean(errors)


def warm_up():
    """As after a user's first minute of work: every function has been compiled."""
    coldloop.steady_cycle(plant("chiller"), **steady_cases(1)[0])
    coldloop.optimize(plant(), **demands(1)[0])
    control_from_demand(60, Clock())
    for model in ("smb", "reduced"):
        coldloop.simulate(FIGURE_3[:2], model=model)
    compile_all(wait=True)
