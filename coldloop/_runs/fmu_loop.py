"""The main job: fmpy steps a plant's FMU while a running service controls it over HTTP."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..api.client import Client
from ..core.errors import InputError, NoSolutionError
from ..core.optimisation.demand import DEMANDS
from ..core.plants.duty import COOLING, HEATING
from ..core.plants.limits import Limits
from ..core.plants.plant import frozen
from ..core.plants.site import Site
from ..core.signals import CONDITIONS, Signal
from ..fmu.host import hosted
from .kpis import Kpis, measure
from .polling import POLL, Reply, Schedule, moments
from .run import Progress, Run
from .site import SEED, SimulatedSite, SiteName, site_named

_MINUTES = Signal("minutes", "Length of the run", 0.01, 1e6)
_OPEN_MINUTES = Signal("open_minutes", "Time before the loop is closed", 0, 1e6)


@dataclass(frozen=True)
class LoopResult:
    run: Run
    """The FMU's true signals, and each reading with `measured_` before its name. It also has
    `commanded_valve_opening_pct`, the outlet's `setpoint_` and `estimated_charge_kg`.
    """
    kpis: Kpis
    closed_at_s: float
    global_cop: float
    """The best at this demand, with the best charge."""
    global_charge_kg: float
    status: str
    """Of the service's last reply."""
    message: str
    site: SiteName = "ideal"
    global_heating_cop: float = 0.0


def loop(
    fmu: str | os.PathLike[str],
    url: str,
    *,
    cooling_w: float | None = None,
    heating_w: float | None = None,
    minutes: float = 30.0,
    open_minutes: float = 0.0,
    plant: str | None = None,
    start: Mapping[str, float] | None = None,
    site: SiteName = "ideal",
    seed: int = 0,
    poll_s: float | None = None,
    names: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> LoopResult:
    """Ask `/optimize` for the setpoint, then `/pnmpc-step` for a move in every sample, or every `poll_s`.

    `plant` names a served plant, and `start` sets the FMU's first inputs and its parameters. The
    loop is closed after `open_minutes` of the run's `minutes`. A simulated `site`, whose noise follows
    `seed`, stands between the two; "file" is the served plant's own. If the FMU or the service gives
    up on the way, the `NoSolutionError` has the results so far as its `run`.

    An FMU from elsewhere needs only the two inputs, both pressures and the useful side's outlet.
    `names` is a TOML file that maps its variables to signals.
    """
    if (cooling_w is None) == (heating_w is None):
        raise InputError("give exactly one of cooling_w and heating_w")
    duty, heat = (COOLING, cooling_w) if heating_w is None else (HEATING, heating_w)
    demand, end = {duty.heat: DEMANDS[duty.heat].check(heat)}, 60 * _MINUTES.check(minutes)
    closed_at, seed = 60 * _OPEN_MINUTES.check(open_minutes), int(SEED.check(seed))
    mapped = None if names is None else Path(names)
    with (
        closing(Client(url, plant)) as service,
        hosted(Path(fmu), start or {}, mapped, duty) as model,
    ):
        served = service.plant()
        figures = site_named(site, Site(**served.get("site", {})))
        sample_time = served["control"]["sample_time_s"]
        poll = sample_time if poll_s is None else POLL.check(poll_s)
        schedule = Schedule(end, closed_at, poll, sample_time)
        if schedule.first_closed >= schedule.steps:
            raise InputError(
                f"minutes = {minutes:g} is too short: it must pass open_minutes = {open_minutes:g} "
                f"by a sample of {schedule.step:g} s"
            )
        behind = SimulatedSite(model, figures, served["refrigerant"], seed)
        conditions = {name: behind.truth[name] for name in CONDITIONS if name in behind.truth}
        optimum = service.optimize(**demand, **conditions)
        target = {f"setpoint_{duty.outlet}": optimum[duty.outlet]}
        # Nothing here stops a fixed-speed plant, and it should not be asked for all that it can give.
        cycles = optimum["run_fraction"] < 1
        asked = {f"setpoint_{name}": watts for name, watts in demand.items()} if cycles else target

        def decide(**request: Any) -> Reply:
            reply = service.step(**request)
            if not reply["valid"]:
                raise NoSolutionError(f"at time_s = {behind.truth['time_s']:g}: {reply['message']}")
            return reply

        rows: list[dict[str, float]] = []
        try:
            for moment in moments(
                behind, decide, lambda _: ({}, asked), schedule, served["charge_kg"]
            ):
                if progress:
                    progress(len(rows) / schedule.steps)
                rows.append(_with_cop(moment.row) | target)
        except NoSolutionError as error:
            error.run = Run(rows) if rows else None
            raise

    if cycles:  # it holds its best superheat, and so has no outlet to reach but the one that gives
        rows = [row | dict.fromkeys(target, rows[-1][duty.outlet]) for row in rows]
    run, last = Run(rows), moment.reply
    assert last, "the schedule has a closed step"
    limits = Limits(**{name: pair and tuple(pair) for name, pair in served["limits"].items()})
    kpis = measure(
        run,
        limits,
        served["refrigerant"],
        closed_at,
        figures,
        frozen(served["compressor"]["envelope"]),
    )
    best = optimum["cop"], optimum["charge_kg"]
    return LoopResult(
        run, kpis, closed_at, *best, last["status"], last["message"], site, optimum["heating_cop"]
    )


def _with_cop(row: dict[str, float]) -> dict[str, float]:
    power = row.get("compressor_power_w")
    cops = {
        duty.cop: row[duty.heat] / power if power > 0 else 0.0
        for duty in (COOLING, HEATING)
        if power is not None and duty.heat in row
    }
    return row | {name: cop for name, cop in cops.items() if name not in row}
