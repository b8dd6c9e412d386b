"""How much lag and delay the loop stands on a plant, found by closing it."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._runs.closed_loop import close_loop
from .._runs.run import Progress, Values
from ..core.control.controller import Controller
from ..core.errors import ColdloopError
from ..core.models.simulation import Simulator
from ..core.optimisation.optimum import demand_range, optimum_at
from ..core.plants.limits import FLOWS, MANIPULATED
from ..core.plants.plant import Plant, duty_of, running_on
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.plants.site import SITES, Site
from ..core.plants.stages import unswitched

LAGS = (0, 15, 25, 40, 60, 90, 120, 180, 240, 300)  # s
DELAYS = (0, 5, 10, 20, 30, 45, 60, 90, 120)  # s
_PARTS = (0.7, 0.4)  # of the reachable range. The loop takes over at the second.
_PART_TIME = 1200.0  # s for which each demand lasts at least, so that the loop can settle
_JUDGED_TIME = 300.0  # s at the end of each demand, in which the loop must hold it
_BAND = 0.02  # of the demand
_BOILING = 0.92  # of the file's two-phase conductance, as no plant is quite its file


@dataclass(frozen=True)
class LoopMargins:
    """The longest probe lag and the longest delay that the loop stands.

    Each is found with the site's other parameters as the plant file has them, or else an ordinary
    site's. It is None if the loop does not hold even with no lag, or no delay.
    """

    max_temperature_lag_s: float | None
    max_delay_s: float | None


def loop_margins(
    plant: PlantLike = DEFAULT_PLANT, *, progress: Progress | None = None
) -> LoopMargins:
    """The longest lag, and the longest delay, with which the loop still follows a step up and down.

    It must stay dry, and end each step within 2 % of the demand with no `degraded`.
    """
    plant = running_on(unswitched(load_plant(plant)))
    site = plant.site.filled_from(SITES["ordinary"])
    report = progress or (lambda _: None)
    true = plant.changed(
        {"evaporator.ua_two_phase_w_k": _BOILING * plant.evaporator.ua_two_phase_w_k}
    )
    controller = Controller(plant)
    tried = []
    most_trials = len(LAGS).bit_length() + len(DELAYS).bit_length()

    def longest(name: str, ladder: Sequence[float]) -> float | None:
        def fails(value: float) -> bool:
            tried.append(value)
            report(len(tried) / (most_trials + 1))
            try:
                return not _holds(controller, true, replace(site, **{name: float(value)}))
            except ColdloopError:  # the plant ran out of its model, or a reading was refused
                return True

        first = bisect_left(ladder, True, key=fails)
        return float(ladder[first - 1]) if first else None

    margins = LoopMargins(longest("temperature_lag_s", LAGS), longest("delay_s", DELAYS))
    report(1.0)
    return margins


def _holds(controller: Controller, true: Plant, site: Site) -> bool:
    low, high = demand_range(true, true.conditions, charge_is_free=False)
    demands = low + np.array(_PARTS) * (high - low)
    heat = duty_of(true).heat
    length = max(_PART_TIME, 60 * true.control.sample_time_s)

    def script(time: float) -> tuple[Values, Values]:
        demand = demands[0] if time < length else demands[1]
        return {}, {f"setpoint_{heat}": float(demand)}

    cycles = [optimum_at(true, demand, "reachable") for demand in demands.tolist()]
    start = cycles[-1]
    running = demands / [each.run_fraction for each in cycles]
    plant = Simulator(
        true, "smb", **{name: getattr(start, name) for name in (*MANIPULATED, *FLOWS)}
    )
    run, _, statuses = close_loop(controller, plant, script, len(demands) * length / 60, site=site)
    part = (run.time_s > length).astype(int)
    judged = run.time_s > (part + 1) * length - _JUDGED_TIME
    return bool(
        np.abs(getattr(run, heat) / running[part] - 1)[judged].max() < _BAND
        and run.superheat_k.min() > 0
        and "degraded" not in np.array(statuses)[judged]
    )
