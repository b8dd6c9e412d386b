"""The industry's baseline: the valve on superheat, and the speed on the outlet temperature.

Both loops are PI in velocity form, which cannot wind up. Their gains come from the plant's own
steady gains, and the speed loop is the slower, as it acts only through the superheat loop.
"""

import numpy as np

from ..errors import InputError, NoSolutionError
from ..models.steady import steady_cycle
from ..optimisation.optimum import default_inputs
from ..plant import Plant
from ..signals import Signal
from ..symbolic import Array
from .law import Proposal
from .memory import Notes
from .request import MEASURED, OUTLET, SUPERHEAT, Request

SUPERHEAT_MARGIN = 3.0  # K over the plant's lower limit
_SETPOINT = Signal("superheat_k", "Superheat to hold", 0.5, 100)
_LOOP_TIMES = np.array([90.0, 30.0])  # s, the closed-loop time constants: speed, valve
_PROPORTIONAL = 0.15  # loop gain
_SENSORS = [OUTLET, SUPERHEAT]


class ProportionalIntegral:
    """Its notes are the two last readings."""

    size: int = 2
    needs: tuple[str, ...] = tuple(MEASURED[index] for index in _SENSORS)

    def __init__(self, plant: Plant, superheat_k: float | None) -> None:
        usual = (plant.limits.superheat_k or (2.0,))[0] + SUPERHEAT_MARGIN
        self._superheat = _SETPOINT.check(usual if superheat_k is None else superheat_k)
        self._plant, self._gains = plant, _steady_gains(plant)

    def charge(self, notes: Notes | None) -> float:
        return float(self._plant.charge_kg)

    def propose(self, request: Request, notes: Notes | None, *, stale: bool) -> Proposal:
        if request.pressures is not None:
            raise InputError("the PI loops take a demand alone, with no pressure setpoints")
        readings = request.measured[_SENSORS]
        last = notes.numbers if notes and not stale else np.nan_to_num(readings)
        if np.isnan(readings).any():
            return Proposal(request.applied, Notes(last))
        errors = readings - [request.outlet, self._superheat]
        integral = np.minimum(request.elapsed / _LOOP_TIMES, 0.5) * errors
        change = -(_PROPORTIONAL * (readings - last) + integral) / self._gains
        return Proposal(request.applied + change, Notes(readings))


def _steady_gains(plant: Plant) -> Array:
    """Outlet by speed with superheat held, and superheat by opening, at the default inputs."""
    inputs = default_inputs(plant)

    def outputs(**changes: float) -> Array:
        cycle = steady_cycle(plant, **(inputs | changes))
        return np.array([cycle.evaporator_secondary_out_c, cycle.superheat_k])

    # Towards more superheat, where there is a slope.
    by_speed, by_opening = (
        (outputs(**{name: value * (1 + part)}) - outputs()) / (value * part)
        for (name, value), part in zip(inputs.items(), (0.05, -0.05), strict=True)
    )
    by_valve = by_opening[1]
    by_compressor = by_speed[0] - by_opening[0] * by_speed[1] / by_valve if by_valve else 0.0
    if not by_compressor:
        at = " and ".join(f"{name} = {value:g}" for name, value in inputs.items())
        raise NoSolutionError(f"the PI loops cannot be tuned: at {at}, the outputs do not answer")
    return np.array([by_compressor, by_valve])
