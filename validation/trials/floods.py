"""What may flood an evaporator, on plants that differ from their files, behind the ordinary site."""

from typing import NamedTuple

import numpy as np

import coldloop
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import demand_range
from coldloop.core.plants.limits import FLOWS
from coldloop.core.plants.plant import duty_of
from coldloop.core.sites.polling import Schedule, moments
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import INPUTS, pick

from .days import SITE, unlike

PLANTS = ("air-chiller", "cold-room", "water-chiller", "propane-chiller", "heat-pump")
FLOW = "evaporator_secondary_flow_kg_s"
SETTLING = 600.0  # s


class Case(NamedTuple):
    model: coldloop.Plant
    true: coldloop.Plant
    demand: dict[str, float]
    seed: int


class Outcome(NamedTuple):
    """In seconds."""

    wet: float
    unreported: float
    """Wet, under the status `ok`."""
    stopped: float
    rows: list[dict[str, float]]


def draw(seed):
    """With its fans and pumps at full flow, and a demand from 40 to 90 % of its range."""
    random = np.random.default_rng([28, seed, 5])
    model = coldloop.load_plant(PLANTS[seed % len(PLANTS)])
    model = model.changed({f"limits.{name}": None for name in FLOWS})
    true = unlike(model, random)
    least, most = demand_range(true, true.conditions, charge_is_free=False)
    demand = least + random.uniform(0.4, 0.9) * (most - least)
    return Case(model, true, {duty_of(model).heat: demand}, seed)


def _run(case, plant, changes_at, seconds, since, may_stop):
    controller = coldloop.Controller(case.model)
    target = {f"setpoint_{name}": value for name, value in case.demand.items()}
    rows = [
        row | {"status": reply["status"], "message": reply["message"]}
        for row, _, reply in moments(
            SimulatedSite(plant, SITE, case.true.refrigerant, case.seed),
            lambda **request: vars(controller.step(**request)),
            lambda time: (changes_at(time), target),
            Schedule(seconds, 0, 5, 5),
            case.model.charge_kg,
            may_stop=may_stop,
        )
        if row["time_s"] >= since
    ]
    wet = [row for row in rows if row["compressor_speed_hz"] > 0 and row["superheat_k"] <= 0]
    return Outcome(
        wet=5 * len(wet),
        unreported=5 * sum(1 for row in wet if row["status"] == "ok"),
        stopped=5 * sum(1 for row in rows if row["compressor_speed_hz"] == 0),
        rows=rows,
    )


def _best_inputs(case):
    """As an ordinary valve driver would leave them."""
    plant = case.true.changed({"limits.superheat_k": [7.0, 25.0]})
    (demand,) = case.demand.values()
    most = demand_range(plant, plant.conditions, charge_is_free=False)[1]
    wanted = dict.fromkeys(case.demand, min(demand, most))
    return pick(coldloop.optimize(plant, goal="reachable", **wanted), INPUTS)


def loss_of_flow(case, *, may_stop, part=1 / 3):
    """The ten minutes after the evaporator's flow has fallen at once, as its meter reports."""
    fallen = {FLOW: part * getattr(case.true.conditions, FLOW)}
    plant = Simulator(case.true, "smb", **_best_inputs(case))
    return _run(
        case,
        plant,
        lambda time: fallen if time == SETTLING else {},
        SETTLING + 600,
        SETTLING,
        may_stop,
    )


def start_by_others(case, warmer_by=0.0):
    """From the second minute of a start that something else made, with no `state` or `running`."""
    inlet = "evaporator_secondary_in_c"
    warm = {inlet: getattr(case.true.conditions, inlet) + warmer_by}
    plant = Simulator(case.true, "smb", compressor_speed_hz=0, valve_opening_pct=20, **warm)
    plant.step(5, _best_inputs(case))
    return _run(case, plant, lambda _: {}, 600, 60, may_stop=False)


def heavy_walls(case, times=10):
    """The last 20 minutes of an hour, in which the demand fell by a tenth."""
    walls = {
        f"{side}.wall_heat_capacity_j_k": times * getattr(case.true, side).wall_heat_capacity_j_k
        for side in FLOWS.values()
    }
    plant = Simulator(case.true.changed(walls), "smb", **_best_inputs(case))
    lower = case._replace(demand={name: 0.9 * value for name, value in case.demand.items()})
    return _run(lower, plant, lambda _: {}, 3600, 2400, may_stop=False)
