"""Seeded runs of whatever a supervisor might do to a plant."""

import numpy as np

import coldloop
from coldloop.core.signals import DRY
from validation.support import inputs, plant

PLANTS = ("seville", "chiller", "coldroom")
SHARES = (
    "evaporator_two_phase_share",
    "condenser_vapour_share",
    "condenser_two_phase_share",
    "condenser_liquid_share",
)


def draw(random, base, *, running):
    """A quarter of the draws are stops. Valves shut, and pumps and fans stop, with them or not."""
    values = inputs(random.uniform(*base.limits.compressor_speed_hz), random.uniform(10, 100))
    for name, value in vars(base.conditions).items():
        if value == DRY:
            continue
        is_flow = name.endswith("_kg_s")
        values[name] = (
            value * random.uniform(0.6, 1.4) if is_flow else value + random.uniform(-8, 8)
        )
    if not running:
        stopped = random.random() < 0.25
        chances = {
            "compressor_speed_hz": 1.0 if stopped else 0.0,
            "valve_opening_pct": 0.5 if stopped else 0.1,
            "evaporator_secondary_flow_kg_s": 0.07,
            "condenser_secondary_flow_kg_s": 0.5 if stopped else 0,
        }
        values |= {name: 0.0 for name, chance in chances.items() if random.random() < chance}
    return values


def abuse(seed):
    """None if the run finishes, else the message with which it ended."""
    random, base = np.random.default_rng(seed), plant(PLANTS[seed % len(PLANTS)])
    charge = base.charge_kg * random.uniform(0.5, 2)
    try:
        start = draw(random, base, running=True)
        simulation = coldloop.Simulation(base, "smb", charge_kg=charge, **start)
        for _ in range(8):
            now = simulation.step(
                random.choice([5, 30, 120, 600]), **draw(random, base, running=False)
            )
            assert np.isfinite(list(vars(now).values())).all()
            assert all(0 <= getattr(now, name) <= 1 for name in SHARES)
            assert abs(now.charge_kg / charge - 1) < 1e-6
    except coldloop.NoSolutionError as error:
        return str(error)
    return None
