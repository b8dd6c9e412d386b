"""A controller and a simulated plant in one process."""

from typing import Any, NamedTuple

from ..core.control.controller import Controller, plant_of
from ..core.control.measurements import TRACKED
from ..core.control.request import Status, parse_request
from ..core.optimisation.result import Optimum
from ..core.plants.duty import COOLING
from ..core.plants.site import SITES, Site
from ..core.signals import CONDITIONS, INPUTS, STAGE_SIGNALS
from ..core.sites.polling import Reply, Schedule, Script, moments
from ..core.sites.simulated_site import RunningPlant, behind_site
from .kpis import Kpis, measure
from .run import Run


class Outcome(NamedTuple):
    """What a closed loop gave: its signals, its KPIs and the controller's statuses."""

    run: Run
    kpis: Kpis
    statuses: list[Status]
    """Of the reply in force at each row, from the moment at which the loop is closed."""


def references(cycle: Optimum) -> dict[str, float]:
    """The setpoints of the paper's three tracked signals, from a cycle."""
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
    """Run a controller on a simulated plant behind a site.

    `script` gives the plant's changes and the setpoints at each time.
    """
    plant = plant_of(controller)
    sample_time = plant.control.sample_time_s
    schedule = Schedule(60 * minutes, 60 * open_minutes, poll_s or sample_time, sample_time)
    behind = behind_site(running, plant, site, seed)

    def decide(**request: Any) -> Reply:
        return vars(controller.step(**request))

    rows, statuses = [], []
    for row, target, reply in moments(behind, decide, script, schedule, plant.charge_kg):
        fields = {
            name: row[name] for name in (*INPUTS, *STAGE_SIGNALS, *CONDITIONS) if name in row
        } | dict(target)
        request = parse_request(plant, fields, None)
        latent = (
            row.get("latent_cooling_w", 0.0) if request.by_heat and request.duty == COOLING else 0.0
        )
        outlet = request.outlet + (latent / request.capacity_rate if latent else 0.0)
        rows.append(row | {f"setpoint_{request.duty.outlet}": outlet})
        if reply:
            statuses.append(reply["status"])
    run = Run(rows)
    kpis = measure(
        run, plant.limits, plant.refrigerant, schedule.closed_at, site, plant.compressor.envelope
    )
    return Outcome(run, kpis, statuses)
