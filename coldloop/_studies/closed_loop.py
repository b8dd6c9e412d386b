"""A controller and a simulated plant in one process."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._kpis import Kpis, measure
from .._run import Run
from ..core.control.controller import Controller
from ..core.control.request import MEASURED, TRACKED, Status, parse_request
from ..core.models.simulation import Simulation
from ..core.optimisation.optimum import Optimum
from ..core.signals import CONDITIONS, INPUTS

Script = Callable[[float], tuple[Mapping[str, float], Mapping[str, float]]]
"""Time → what changes in the plant (conditions, charge), and the controller's setpoints and weights."""

_PRESSURE_NOISE, _TEMPERATURE_NOISE = 0.005, 0.05  # standard deviations: a part of it, and K


class Outcome(NamedTuple):
    run: Run
    kpis: Kpis
    statuses: list[Status]


def references(cycle: Optimum) -> dict[str, float]:
    """The paper's three."""
    return {f"setpoint_{name}": getattr(cycle, name) for name in TRACKED}


def close_loop(
    controller: Controller,
    simulation: Simulation,
    script: Script,
    minutes: float,
    *,
    open_minutes: float = 0.0,
    noise: np.random.Generator | None = None,
) -> Outcome:
    plant = controller._plant
    step = plant.control.sample_time_s
    rows, statuses, state, charge = [], [], "", plant.charge_kg
    for index in range(round(60 * minutes / step) + 1):
        now = simulation._values()
        changes, target = script(now["time_s"])
        told: dict[str, Any] = {name: now[name] for name in (*MEASURED, *INPUTS, *CONDITIONS)}
        if noise:
            for name in MEASURED:
                spread = (
                    _PRESSURE_NOISE * now[name] if name.endswith("_bara") else _TEMPERATURE_NOISE
                )
                told[name] += spread * noise.standard_normal()
        inputs = {}
        if index * step >= 60 * open_minutes:
            move = controller.step(**told, **target, state=state)
            inputs, state, charge = (
                {n: getattr(move, n) for n in INPUTS},
                move.state,
                move.charge_kg,
            )
            statuses.append(move.status)
        setpoint = parse_request(plant, told | dict(target), None).outlet
        extra = {"setpoint_evaporator_secondary_out_c": setpoint, "estimated_charge_kg": charge}
        rows.append(now | inputs | extra)
        simulation._advance(step, {**changes, **inputs})
    run = Run(rows)
    return Outcome(run, measure(run, plant.limits, plant.refrigerant, 60 * open_minutes), statuses)
