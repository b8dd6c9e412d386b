"""The service holds the load of a plant's FMU at a temperature, and then an ordinary controller does."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..api.client import Client
from ..core.control.controller import Controller
from ..core.control.request import LOAD_FIELDS, LOAD_SETPOINT
from ..core.errors import InputError
from ..core.optimisation.practice import USUAL_SUPERHEAT
from ..core.planning.forecast import read_forecast
from ..core.plants.plant import Plant, duty_of
from ..core.plants.plantfile import plant_from
from ..core.plants.site import Site
from ..core.plants.stages import commanded_inputs
from ..core.sites.local_controllers import with_defrost_timer
from ..core.sites.polling import POLL, Reply, Schedule, Values
from ..core.sites.simulated_site import SiteName, site_named
from ..fmu.host import hosted
from .day import DayKpis, band_of, hold_load, measure_day
from .planned import Planned, weather_at
from .run import Progress, Run

_NEEDED = ("load_c", "superheat_k", "compressor_energy_j", "auxiliary_power_w")


@dataclass(frozen=True)
class DayResult:
    """A load held at a temperature by the service, and by an ordinary controller."""

    run: Run
    kpis: DayKpis
    ordinary_run: Run
    ordinary_kpis: DayKpis
    band_c: tuple[float, float]
    """The thermostat's dead band, which both have, or else a plan's band."""


def ordinary_controller(plant: Plant, site: Site) -> Callable[..., Reply]:
    """The same thermostat and timers, over PI loops that are tuned for the site. It moves no fan."""
    plant = with_defrost_timer(replace(plant, site=site))
    controller = Controller(plant, "pi", superheat_k=USUAL_SUPERHEAT)

    def decide(**request: Any) -> Reply:
        return vars(controller.step(**request))

    return decide


def day_loop(
    fmu: Path,
    url: str,
    plant: str | None,
    load_c: float,
    seconds: float,
    *,
    start: Mapping[str, float],
    names: Path | None,
    site: SiteName,
    seed: int,
    poll_s: float | None,
    forecast: Path | None,
    progress: Progress | None,
) -> DayResult:
    """`loop`, for a temperature to hold."""
    setpoint = LOAD_FIELDS[LOAD_SETPOINT].check(load_c, "load_c")
    weather = None if forecast is None else read_forecast(forecast)

    def script(time: float) -> tuple[Values, Values]:
        return weather_at(weather, time) if weather else {}, {LOAD_SETPOINT: setpoint}

    with closing(Client(url, plant)) as service:
        served = plant_from(service.plant())
        behind, sample_time = site_named(site, served.site), served.control.sample_time_s
        poll = sample_time if poll_s is None else POLL.check(poll_s)
        schedule = Schedule(seconds, 0.0, poll, sample_time)
        if schedule.steps < 1:
            raise InputError(f"minutes = {seconds / 60:g} is too short: expected a sample or more")

        def run_with(decide: Callable[..., Reply], done_before: float) -> Run:
            with hosted(fmu, start, names, duty_of(served), commanded_inputs(served)) as model:
                if missing := [name for name in _NEEDED if name not in model.read()]:
                    raise InputError(
                        f"load_c = {setpoint:g} cannot be held, as the FMU has no "
                        f"{', '.join(missing)}: export a plant that has a [load]"
                    )
                return hold_load(
                    served,
                    decide,
                    model,
                    script,
                    schedule,
                    behind,
                    seed,
                    progress and (lambda part: progress(done_before + part / 2)),
                )

        ours = run_with(Planned(served, forecast, service.step) if forecast else service.step, 0.0)
    ordinary = run_with(ordinary_controller(served, behind), 0.5)
    band = band_of(served, setpoint)
    planned_band = served.limits.load_c if forecast else None
    return DayResult(
        run=ours,
        kpis=measure_day(ours, served, weather, planned_band),
        ordinary_run=ordinary,
        ordinary_kpis=measure_day(ordinary, served, weather, planned_band),
        band_c=planned_band or band,
    )
