"""Closed-loop trials behind a site, on a plant that differs from the controller's file."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._runs.closed_loop import Outcome, close_loop
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import default_inputs, demand_range, optimum_at
from coldloop.core.plants.plant import conditions_with, duty_of
from coldloop.core.plants.site import SITES
from validation.support import PLANT_FILES, WALLS

from ..references.finite_volume import RunningFiniteVolumes

PLANTS = ("seville", "water-chiller", "propane-chiller", "cold-room")
WITH_HEAT_PUMP = (*PLANTS, "heat-pump")
VARIANTS = {  # the finite-volume plant takes no receiver or blend, and needs a subcooled outlet
    "seville, 0.6 kg": {"charge_kg": 0.6},
    "cold-room, R404A, no receiver": {"receiver.volume_m3": 0},
}
SUBCOOLED = ("chiller", "water-chiller", "propane-chiller", *VARIANTS)
PARTS = (0.4, 0.7, 0.4)  # of the reachable range
LATE = 300  # s at the end of a part
AIR = "condenser_secondary_in_c"


def allowance(name):
    """The paper's plant cools by only 2 K, so a reading's resolution counts for more."""
    return 2 if name.startswith("seville") else 1


@cache
def plants(name):
    """The controller's, and the real one, whose evaporator boils 8 % worse."""
    source = PLANT_FILES.get(name, name.split(",")[0])
    model = coldloop.load_plant(source).changed(VARIANTS.get(name, {}))
    if "R404A" in name:
        model = replace(model, refrigerant="R404A")
    if model.name == "seville":
        sides = {key: getattr(model, key.split(".")[0]) for key in WALLS}
        model = model.changed({key: 8 * side.ua_two_phase_w_k for key, side in sides.items()})
    worse = {"evaporator.ua_two_phase_w_k": 0.92 * model.evaporator.ua_two_phase_w_k}
    return model, model.changed(worse)


@cache
def reach(name, warming=0):
    true = plants(name)[1]
    weather = conditions_with(true, {AIR: getattr(true.conditions, AIR) + warming})
    return demand_range(true, weather, charge_is_free=False)


def demand_at(name, part):
    low, high = reach(name)
    return low + part * (high - low)


def smb(model, true):
    return Simulator(true, "smb", **default_inputs(model))


def finite_volumes(model, true):
    return RunningFiniteVolumes(true, smb(model, true).sample())


class Held(NamedTuple):
    """Errors are in % of the demand, and by the plant's true signals."""

    late_error: float
    mean_error: float
    wet_s: float
    under_limit_k: float
    """How far the superheat went under its limit, once it had first been above it."""
    late_cop: float
    cop_loss: float
    """In %, from the real plant's reachable optimum, late in each part."""
    outcome: Outcome


def three_parts(name, site, poll=5, kind="pnmpc", *, told=False, seed=0, running=smb):
    """Each part lasts 60 polls, and at least 20 minutes."""
    model, true = plants(name)
    site, length = SITES.get(site, site), max(60 * poll, 1200)
    duty = duty_of(model)
    demands = np.array([demand_at(name, part) for part in PARTS])
    if told:
        model = replace(model, site=site)

    def script(time):
        return {}, {f"setpoint_{duty.heat}": demands[min(int(time // length), len(PARTS) - 1)]}

    controller, minutes = coldloop.Controller(model, kind), len(PARTS) * length / 60
    outcome = close_loop(
        controller, running(model, true), script, minutes, site=site, seed=seed, poll_s=poll
    )
    run = outcome.run
    part = np.maximum(np.ceil(run.time_s / length - 1e-9) - 1, 0).astype(int)
    late = run.time_s > (part + 1) * length - LATE
    error = 100 * np.abs(getattr(run, duty.heat) / demands[part] - 1)
    best = np.array([getattr(optimum_at(true, d, "reachable"), duty.cop) for d in demands])
    cop = getattr(run, duty.cop)
    spare = run.superheat_k - true.limits.superheat_k[0]
    return Held(
        late_error=error[late].max(),
        mean_error=error.mean(),
        wet_s=wet_time(run),
        under_limit_k=-spare[np.argmax(spare > 0) :].min(),
        late_cop=cop[late].mean(),
        cop_loss=100 * (1 - cop / best[part])[late].mean(),
        outcome=outcome,
    )


def wet_time(run):
    return float(np.diff(run.time_s) @ (run.superheat_k[1:] <= 0))


class Weathered(NamedTuple):
    wet_s: float
    back_s: float | None
    """Until the cooling stays within its allowance. None if the demand is then out of reach."""
    outcome: Outcome


def weather(name, change, seconds, kind="pnmpc", part=0.55, seed=0):
    """On the ordinary site, the condenser's inlet changes by some K after 20 minutes."""
    model, true = plants(name)
    demand, start, air = demand_at(name, part), 1200, getattr(true.conditions, AIR)

    def script(time):
        if seconds:
            done = np.clip((time - start) / seconds, 0, 1)
        elif time >= start:
            done = 1.0
        else:
            done = 0.0
        return {AIR: air + change * done}, {"setpoint_cooling_w": demand}

    controller, minutes = coldloop.Controller(model, kind), (start + seconds + 900) / 60
    outcome = close_loop(
        controller, smb(model, true), script, minutes, site=SITES["ordinary"], seed=seed
    )
    run = outcome.run
    off = run.time_s[np.abs(run.cooling_w / demand - 1) > 0.02 * allowance(name)]
    try:
        low, high = reach(name, change)
    except coldloop.InfeasibleError:
        low = high = 0
    back = max(off.max(initial=0) + 5 - start, 0) if low < demand < high else None
    return Weathered(wet_time(run), back, outcome)


def steady_hours(name, hours, site="ordinary"):
    """One demand, while the condenser's inlet swings by 2 K each way once in a day."""
    model, true = plants(name)
    wanted, air = {"setpoint_cooling_w": demand_at(name, 0.55)}, getattr(true.conditions, AIR)

    def script(time):
        return {AIR: air + 2 * np.sin(2 * np.pi * time / 86400)}, wanted

    controller = coldloop.Controller(model)
    return close_loop(controller, smb(model, true), script, 60 * hours, site=SITES[site])


def swing(run, seconds=LATE):
    """From crest to trough of the true cooling at the end, in % of its mean, if it goes both ways."""
    cooling = run.cooling_w[run.time_s > run.time_s[-1] - seconds]
    rise = (cooling - np.minimum.accumulate(cooling)).max()
    fall = (np.maximum.accumulate(cooling) - cooling).max()
    return float(100 * min(rise, fall) / cooling.mean())
