"""The main job: fmpy steps a plant's FMU while a running service controls it over HTTP."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ._kpis import Kpis, measure
from ._run import Progress, Run
from .api.client import Client
from .core.control.request import MEASURED
from .core.errors import InputError, NoSolutionError
from .core.optimisation.optimum import DEMAND
from .core.plant import Limits
from .core.signals import CONDITIONS, INPUTS, Signal
from .fmu.host import hosted

_MINUTES = Signal("minutes", "Length of the run", 0.01, 1e6)
_OPEN_MINUTES = Signal("open_minutes", "Time before the loop is closed", 0, 1e6)


@dataclass(frozen=True)
class LoopResult:
    run: Run
    """The FMU's signals, `setpoint_evaporator_secondary_out_c` and `estimated_charge_kg`."""
    kpis: Kpis
    closed_at_s: float
    global_cop: float
    """The best at this demand, with the best charge."""
    global_charge_kg: float
    status: str
    """Of the service's last reply."""
    message: str


def loop(
    fmu: str | os.PathLike[str],
    url: str,
    *,
    cooling_w: float,
    minutes: float = 30.0,
    open_minutes: float = 0.0,
    plant: str | None = None,
    start: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> LoopResult:
    """Ask `/optimize` for the setpoint, then `/pnmpc-step` for a move in every sample.

    `plant` names a served plant, and `start` sets the FMU's first inputs and its parameters. The
    loop is closed after `open_minutes` of the run's `minutes`. If the FMU or the service gives up on
    the way, the `NoSolutionError` has the results so far as its `run`.
    """
    demand, end = DEMAND.check(cooling_w), 60 * _MINUTES.check(minutes)
    closed_at = 60 * _OPEN_MINUTES.check(open_minutes)
    with closing(Client(url, plant)) as service, hosted(Path(fmu), start or {}) as model:
        served = service.plant()
        step = served["control"]["sample_time_s"]
        steps = round(end / step)
        if closed_at > (steps - 1) * step:
            raise InputError(
                f"minutes = {minutes:g} is too short: it must pass open_minutes = {open_minutes:g} "
                f"by a sample of {step:g} s"
            )
        conditions = {name: value for name, value in model.read().items() if name in CONDITIONS}
        optimum = service.optimize(cooling_w=demand, **conditions)
        target = {"setpoint_evaporator_secondary_out_c": optimum["evaporator_secondary_out_c"]}

        rows: list[dict[str, float]] = []
        reply = {"state": "", "charge_kg": served["charge_kg"]}
        try:
            for index in range(steps + 1):
                now, move = model.read(), {}
                if closed_at <= index * step and index < steps:
                    told = {name: now[name] for name in (*MEASURED, *INPUTS, *CONDITIONS)}
                    reply = service.step(**told, **target, state=reply["state"])
                    if not reply["valid"]:
                        raise NoSolutionError(f"at time_s = {now['time_s']:g}: {reply['message']}")
                    move = {name: reply[name] for name in INPUTS}
                rows.append(now | move | target | {"estimated_charge_kg": reply["charge_kg"]})
                if index < steps:
                    model.step(step, move)
                if progress:
                    progress(index / steps)
        except NoSolutionError as error:
            error.run = Run(rows) if rows else None
            raise

    run = Run(rows)
    limits = Limits(**{name: pair and tuple(pair) for name, pair in served["limits"].items()})
    kpis = measure(run, limits, served["refrigerant"], closed_at)
    best = optimum["cop"], optimum["charge_kg"]
    return LoopResult(run, kpis, closed_at, *best, reply["status"], reply["message"])
