"""A run in which a controller holds a load's temperature, and starts and stops the plant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.components.compressor import START_SPEED
from ..core.errors import NoSolutionError
from ..core.numerics.symbolic import Expr
from ..core.planning.forecast import PRICE, Forecast
from ..core.plants.frost import DEFROST
from ..core.plants.limits import Range
from ..core.plants.plant import Plant
from ..core.plants.sections import Cycling
from ..core.plants.site import Site
from ..core.signals import JOULES_PER_KWH
from ..core.sites.polling import Reply, Schedule, Script, moments
from ..core.sites.simulated_site import RunningPlant, behind_site
from .run import Progress, Run

_PAST_THE_BAND = 0.2  # K. Any thermostat overshoots its band by what its probe lags.


@dataclass(frozen=True)
class DayKpis:
    """How well a load was held, from the plant's true signals."""

    energy_kwh: float
    """With the fans, the pumps and standby."""
    starts: int
    mean_load_c: float
    time_out_of_band_s: float
    """With the load more than 0.2 K outside the thermostat's dead band."""
    wet_time_s: float
    """With the compressor running, and no superheat."""
    cost: float | None = None
    """At a forecast's prices, if it has any."""


def hold_load(
    plant: Plant,
    decide: Callable[..., Reply],
    running: RunningPlant,
    script: Script,
    schedule: Schedule,
    site: Site,
    seed: int = 0,
    progress: Progress | None = None,
) -> Run:
    """`decide` answers as `/pnmpc-step`, for the `plant` that it knows, and has leave to start and stop.

    A reply that is not valid raises `NoSolutionError`, with the results so far as its `run`.
    """
    behind = behind_site(running, plant, site, seed)
    rows: list[dict[str, float]] = []
    try:
        for row, target, reply in moments(
            behind, decide, script, schedule, plant.charge_kg, may_stop=True
        ):
            rows.append(row | dict(target))
            if reply and not reply["valid"]:
                raise NoSolutionError(f"at time_s = {row['time_s']:g}: {reply['message']}")
            if progress:
                progress(len(rows) / (schedule.steps + 1))
    except NoSolutionError as error:
        error.run = Run(rows) if rows else None
        raise
    return Run(rows)


def band_of(plant: Plant, setpoint: Expr) -> tuple[Expr, Expr]:
    """The ends of the thermostat's dead band."""
    half = (plant.cycling or Cycling()).differential_k / 2
    return setpoint - half, setpoint + half


def measure_day(
    run: Run, plant: Plant, forecast: Forecast | None = None, band: Range | None = None
) -> DayKpis:
    """A row's speed holds from its time on, so each interval is judged by the row that ends it.

    `band` takes the place of the dead band.
    """
    steps = np.diff(run.time_s)
    is_running = (run.compressor_speed_hz >= START_SPEED) & (getattr(run, DEFROST, 0) == 0)
    energies = (
        np.diff(run.compressor_energy_j) + steps * run.auxiliary_power_w[1:]
    ) / JOULES_PER_KWH
    cost = None
    if forecast and PRICE in forecast.columns:
        rows = np.searchsorted(forecast.starts, run.time_s[:-1], side="right") - 1
        cost = float(energies @ forecast.columns[PRICE][rows])
    low, high = band or band_of(plant, run.setpoint_load_c)
    is_out = (run.load_c < low - _PAST_THE_BAND) | (run.load_c > high + _PAST_THE_BAND)
    is_wet = is_running[:-1] & (run.superheat_k[1:] <= 0)
    return DayKpis(
        energy_kwh=float(energies.sum()),
        starts=int(np.count_nonzero(is_running[1:] & ~is_running[:-1])),
        mean_load_c=float(np.average(run.load_c[1:], weights=steps)),
        time_out_of_band_s=float(steps[is_out[1:]].sum()),
        wet_time_s=float(steps[is_wet].sum()),
        cost=cost,
    )
