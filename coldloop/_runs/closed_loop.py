"""A controller and a simulated plant in one process."""

from typing import Any, NamedTuple

from ..core.control.controller import Controller, plant_of
from ..core.control.measurements import TRACKED
from ..core.control.request import Status, parse_request
from ..core.optimisation.optimum import Optimum
from ..core.plants.duty import COOLING
from ..core.plants.flows import free_flows
from ..core.plants.site import SITES, Site
from ..core.signals import CONDITIONS, INPUTS
from ..core.sites.polling import Reply, Schedule, Script, moments
from ..core.sites.simulated_site import RunningPlant, SimulatedSite
from .kpis import Kpis, measure
from .run import Run


class Outcome(NamedTuple):
    run: Run
    kpis: Kpis
    statuses: list[Status]
    """Of the reply in force at each row, from the moment at which the loop is closed."""


def references(cycle: Optimum) -> dict[str, float]:
    """The paper's three."""
    return {f"setpoint_{name}": getattr(cycle, name) for name in TRACKED}


def close_loop(
    controller: Controller,
    running: RunningPlant,
    script: Script,
    minutes: float,
    *,
    open_minutes: float = 0.0,
    site: Site = SITES["ideal"],
    seed: int = 0,
    poll_s: float | None = None,
) -> Outcome:
    plant = plant_of(controller)
    sample_time = plant.control.sample_time_s
    schedule = Schedule(60 * minutes, 60 * open_minutes, poll_s or sample_time, sample_time)
    behind = SimulatedSite(running, site, plant.refrigerant, seed, flows=free_flows(plant))

    def decide(**request: Any) -> Reply:
        return vars(controller.step(**request))

    rows, statuses = [], []
    for row, target, reply in moments(behind, decide, script, schedule, plant.charge_kg):
        told = {name: row[name] for name in (*INPUTS, *CONDITIONS) if name in row} | dict(target)
        asked = parse_request(plant, told, None)
        latent = (
            row.get("latent_cooling_w", 0.0) if asked.by_heat and asked.duty == COOLING else 0.0
        )
        outlet = asked.outlet + (latent / asked.capacity_rate if latent else 0.0)
        rows.append(row | {f"setpoint_{asked.duty.outlet}": outlet})
        statuses += [reply["status"]] if reply else []
    run = Run(rows)
    kpis = measure(
        run, plant.limits, plant.refrigerant, schedule.closed_at, site, plant.compressor.envelope
    )
    return Outcome(run, kpis, statuses)
