"""fmpy steps a plant's FMU while a running service controls it over HTTP."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, overload

from ..api.client import Client
from ..core.errors import InputError, NoSolutionError
from ..core.optimisation.demand import DEMANDS
from ..core.optimisation.practice import USUAL_SUPERHEAT
from ..core.plants.duty import COOLING, HEATING
from ..core.plants.flows import free_flows
from ..core.plants.load import LOAD
from ..core.plants.plant import with_duty
from ..core.plants.plantfile import plant_from
from ..core.plants.stages import commanded_inputs
from ..core.signals import CONDITIONS, Signal
from ..core.sites.local_controllers import USUAL_PERIOD, Head, LocalControllers, Supervised
from ..core.sites.polling import POLL, Reply, Schedule, moments
from ..core.sites.simulated_site import SEED, SiteName, behind_site, site_named
from ..fmu.host import hosted
from .day_loop import DayResult, day_loop
from .kpis import Kpis, measure
from .run import Progress, Run

_MINUTES = Signal("minutes", "Length of the run", 0.01, 1e6)
_DAY = 24 * 60.0  # minutes
_OPEN_MINUTES = Signal("open_minutes", "Time before the loop is closed", 0, 1e6)


@dataclass(frozen=True)
class LoopResult:
    """A closed loop between an FMU and the service: its signals, its KPIs, and the optimum."""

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
    changes: int | None = None
    """How often a supervisor changed the setpoints, if there was one."""
    control: Literal["service", "local", "supervised"] = "service"
    global_system_cop: float = 0.0


@overload
def loop(fmu: str | os.PathLike[str], url: str, *, load_c: float, **options: Any) -> DayResult: ...


@overload
def loop(
    fmu: str | os.PathLike[str], url: str, *, load_c: None = None, **options: Any
) -> LoopResult: ...


def loop(  # type: ignore[misc]  # the overloads leave the other keywords to this one
    fmu: str | os.PathLike[str],
    url: str,
    *,
    cooling_w: float | None = None,
    heating_w: float | None = None,
    load_c: float | None = None,
    minutes: float | None = None,
    open_minutes: float = 0.0,
    plant: str | None = None,
    start: Mapping[str, float] | None = None,
    site: SiteName = "ideal",
    seed: int = 0,
    poll_s: float | None = None,
    names: str | os.PathLike[str] | None = None,
    supervise: bool = False,
    local: Head | None = None,
    superheat_k: float | None = None,
    condensing_c: float | None = None,
    forecast: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> LoopResult | DayResult:
    """Ask `/optimize` for the setpoint, then `/pnmpc-step` for a move in every sample, or every `poll_s`.

    `plant` names a served plant, and `start` sets the FMU's first inputs and its parameters. The
    loop is closed after `open_minutes` of the run's `minutes`. A simulated `site`, whose noise follows
    `seed`, stands between the two; "file" is the served plant's own. If the FMU or the service gives
    up on the way, the `NoSolutionError` has the results so far as its `run`.

    An FMU from elsewhere needs only the two inputs, both pressures and the useful side's outlet.
    `names` is a TOML file that maps its variables to signals.

    With `local`, the plant's own controllers run it in place of `/pnmpc-step`. They hold `superheat_k`,
    and a head pressure from `condensing_c` that is "fixed" or "floating", or else the fan's "flow". To
    `supervise` is to let `/supervise` change those setpoints. The run lasts 30 minutes, or then 180.

    `load_c` is a temperature at which to hold the FMU's load, for a day unless `minutes` says otherwise.
    The service then starts and stops the plant, and an ordinary controller runs the same day after it.
    A `forecast` gives both their weather, and the service follows a plan through it.
    """
    if [cooling_w, heating_w, load_c].count(None) != 2:
        raise InputError("give exactly one of cooling_w and heating_w, or else load_c")
    mapped = None if names is None else Path(names)
    if load_c is not None:
        if supervise or local or open_minutes or (superheat_k, condensing_c) != (None, None):
            raise InputError(
                "load_c is for the service's own control: leave out supervise, local, open_minutes, "
                "superheat_k and condensing_c"
            )
        return day_loop(
            Path(fmu),
            url,
            plant,
            load_c,
            60 * _MINUTES.check(_DAY if minutes is None else minutes),
            start=start or {},
            names=mapped,
            site=site,
            seed=int(SEED.check(seed)),
            poll_s=poll_s,
            forecast=None if forecast is None else Path(forecast),
            progress=progress,
        )
    if forecast is not None:
        raise InputError("a forecast needs load_c, as the setpoint for whenever there is no plan")
    duty, heat = (COOLING, cooling_w) if heating_w is None else (HEATING, heating_w)
    if supervise and not local:
        local = "fixed"
    if not local and (superheat_k, condensing_c) != (None, None):
        raise InputError(
            "superheat_k and condensing_c are for local controllers: ask for local too"
        )
    if minutes is None:
        minutes = 180.0 if supervise else 30.0
    demand = {duty.heat: DEMANDS[duty.heat].check(heat)}
    end = 60 * _MINUTES.check(minutes)
    closed_at = 60 * _OPEN_MINUTES.check(open_minutes)
    seed = int(SEED.check(seed))
    with ExitStack() as stack:
        service = stack.enter_context(closing(Client(url, plant)))
        served = with_duty(plant_from(service.plant()), duty)
        moved = commanded_inputs(served)
        model = stack.enter_context(hosted(Path(fmu), start or {}, mapped, duty, moved))
        site_parameters = site_named(site, served.site)
        sample_time = served.control.sample_time_s
        poll = sample_time if poll_s is None or supervise else POLL.check(poll_s)
        schedule = Schedule(end, closed_at, poll, sample_time)
        if schedule.first_closed >= schedule.steps:
            raise InputError(
                f"minutes = {minutes:g} is too short: it must pass open_minutes = {open_minutes:g} "
                f"by a sample of {schedule.step:g} s"
            )
        flows = free_flows(served, by_outlet=bool(local))
        behind = behind_site(model, served, site_parameters, seed, by_outlet=bool(local))
        given = CONDITIONS.keys() & behind.truth.keys() - flows.keys()
        optimum = service.optimize(**demand, **{name: behind.truth[name] for name in given})
        target = {f"setpoint_{duty.outlet}": optimum[duty.outlet]}
        # No outlet is right if its flow is chosen, if a load moves its inlet, or for a plant that
        # should stop, as nothing here stops it.
        floats = optimum["run_fraction"] < 1 or duty.flow in flows or LOAD in behind.truth
        asked = {f"setpoint_{name}": watts for name, watts in demand.items()} if floats else target
        control: Callable[..., Reply] = service.step
        controlled_by: Literal["service", "local", "supervised"] = "service"
        if local:
            controlled_by = "supervised" if supervise else "local"
            held = USUAL_SUPERHEAT if superheat_k is None else superheat_k
            control = own = LocalControllers(served, site_parameters, local, held, condensing_c)
            if supervise:
                control = Supervised(
                    own, service.supervise, USUAL_PERIOD if poll_s is None else poll_s
                )

        def decide(**request: Any) -> Reply:
            reply = control(**request)
            if not reply["valid"]:
                raise NoSolutionError(f"at time_s = {behind.truth['time_s']:g}: {reply['message']}")
            return reply

        rows: list[dict[str, float]] = []
        try:
            for moment in moments(
                behind, decide, lambda _: ({}, asked), schedule, served.charge_kg
            ):
                if progress:
                    progress(len(rows) / schedule.steps)
                rows.append(_with_cop(moment.row) | target)
        except NoSolutionError as error:
            error.run = Run(rows) if rows else None
            raise

    if floats:
        rows = [row | dict.fromkeys(target, rows[-1][duty.outlet]) for row in rows]
    run = Run(rows)
    last = moment.reply
    changes = None
    assert last, "the schedule has a closed step"
    if isinstance(control, Supervised):
        last = control.replies[-1]
        changes = sum(1 for reply in control.replies if reply["changed"])
    kpis = measure(
        run,
        served.limits,
        served.refrigerant,
        closed_at,
        site_parameters,
        served.compressor.envelope,
    )
    return LoopResult(
        run=run,
        kpis=kpis,
        closed_at_s=closed_at,
        **{f"global_{n}": optimum[n] for n in ("cop", "heating_cop", "system_cop", "charge_kg")},
        status=last["status"],
        message=last["message"],
        site=site,
        changes=changes,
        control=controlled_by,
    )


def _with_cop(row: dict[str, float]) -> dict[str, float]:
    power = row.get("compressor_power_w")
    cops = {
        duty.cop: row[duty.heat] / power if power > 0 else 0.0
        for duty in (COOLING, HEATING)
        if power is not None and duty.heat in row
    }
    return row | {name: cop for name, cop in cops.items() if name not in row}
