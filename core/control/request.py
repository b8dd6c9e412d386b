"""What a controller is told at each step, and what it answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import InputError, check_keys
from ..fluids import library
from ..numerics.symbolic import Array
from ..optimisation.demand import DEMANDS, capacity_rate
from ..plants.dew_points import PIPES, from_pipes
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.limits import FLOWS, MANIPULATED
from ..plants.plant import Plant, condition_signals, conditions_with, per_plant
from ..signals import CONDITIONS, INPUTS, SIGNALS, Conditions, Inputs, Signal, conditions_in, filled
from .measurements import MEASURED, TRACKED, measured
from .sensor_faults import likely_cause


def _weight(name: str) -> Signal:
    words, what = SIGNALS[name].label.lower(), "move" if name in MANIPULATED else "error"
    key = "weight_" + words.replace(" ", "_")
    return Signal(key, f"Weight on the relative {what} of {words}", 0, 1e6)


WEIGHTS = {each.name: each for each in map(_weight, (*TRACKED, *MANIPULATED))}
SETPOINTS = {
    f"setpoint_{signal.name}": replace(
        signal, name=f"setpoint_{signal.name}", description=f"Wanted: {signal.description.lower()}"
    )
    for signal in (
        DEMANDS[COOLING.heat],
        *map(SIGNALS.__getitem__, TRACKED),
        DEMANDS[HEATING.heat],
        DEMANDS[HEATING.outlet],
    )
}
_FOR_HEATING = (f"setpoint_{HEATING.heat}", f"setpoint_{HEATING.outlet}")
DISCHARGE = "discharge_temperature_c"
SENSORS = (*MEASURED, HEATING.outlet, DISCHARGE)
REQUIRED = tuple(MANIPULATED)
FIELDS = {
    **{name: SIGNALS[name] for name in TRACKED},
    # These read below zero on a saturated line, and far below while a probe lags behind a pressure.
    **{name: replace(SIGNALS[name], low=-30) for name in MEASURED[len(TRACKED) :]},
    **{name: SIGNALS[name] for name in (*SENSORS[len(MEASURED) :], *PIPES.values())},
    **INPUTS,
    **SETPOINTS,
    **WEIGHTS,
    **CONDITIONS,
    "elapsed_s": Signal("elapsed_s", "Time since the call that gave this state", 0, 1e9),
}

Status = Literal["ok", "saturated", "degraded", "restarted", "off", "no_data", "failed"]


@dataclass(frozen=True, kw_only=True)
class Move(Inputs):
    """A controller's answer: the absolute inputs to apply until the next step."""

    valid: bool
    status: Status
    message: str
    state: str
    """All that the controller remembers. Pass it to the next step."""
    charge_kg: float
    """Its estimate of the charge."""
    solve_ms: float
    evaporator_secondary_flow_kg_s: float = 0.0
    condenser_secondary_flow_kg_s: float = 0.0
    """The next flows. One that is not free stays as it was."""
    evaporator_flow_pct: float = 100.0
    condenser_flow_pct: float = 100.0


class Request(NamedTuple):
    duty: Duty
    measured: Array
    """Those of the duty, with NaN for a sensor that is absent."""
    readings: dict[str, float]
    """Of the SENSORS that gave a value."""
    applied: Array
    conditions: Conditions
    capacity_rate: float
    outlet: float
    """The wanted outlet temperature on the useful side, however the demand was put."""
    by_heat: bool
    """Whether it was put in watts."""
    pressures: tuple[float, float] | None
    """The two pressure references, if the caller gave them."""
    weights: Array
    """WEIGHTS, with NaN for one that is left to the controller."""
    elapsed: float
    lost_conditions: tuple[str, ...]
    """Those that came as None, and have their last known values."""
    last_conditions: Conditions
    """Those of the last step, or of this one if it is the first."""
    unreported: tuple[str, ...] = ()
    """The flows that the request has no key for."""

    @property
    def inlet(self) -> float:
        inlet: float = getattr(self.conditions, self.duty.inlet)
        return inlet

    @property
    def drop(self) -> float:
        """The wanted change in the useful side's fluid: a fall for cooling, and a rise for heating."""
        return self.duty.sign * (self.inlet - self.outlet)

    def at_inlet(self, inlet: float) -> "Request":
        """The same demand, if that fluid truly enters at this temperature."""
        conditions = filled(Conditions, vars(self.conditions) | {self.duty.inlet: inlet})
        outlet = inlet - self.duty.sign * self.drop if self.by_heat else self.outlet
        return self._replace(conditions=conditions, outlet=outlet)


def duty_asked(fields: Mapping[str, Any]) -> Duty:
    heat, outlet = _FOR_HEATING
    return COOLING if fields.get(heat) is None and fields.get(outlet) is None else HEATING


def parse_request(plant: Plant, fields: Mapping[str, Any], last: Conditions | None) -> Request:
    """Check a step's fields. A condition that is None has its `last` value; others are left out."""
    signals = _signals(plant)
    check_keys(fields, signals)
    values: dict[str, float] = {}
    for name, value in fields.items():
        try:
            if value is not None:
                values[name] = signals[name].check(value)
        except InputError as error:
            raise InputError(f"{error}{likely_cause(plant, name, value)}") from None
    lost: tuple[str, ...] = ()
    if len(values) < len(fields):
        lost = tuple(name for name in CONDITIONS if name in fields and name not in values)
    if lost and last is None:
        raise InputError(f"{lost[0]} has no value, and there is no state to bridge it from")
    for name in lost:  # rounding may have taken it past the end of its range
        signal = signals[name]
        values[name] = min(max(getattr(last, name), signal.low), signal.high)
    for name in REQUIRED:
        if name not in values:
            raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")
    conditions = conditions_with(plant, conditions_in(values))
    duty = duty_asked(values)
    rate = capacity_rate(plant, conditions, duty)
    for name, value in from_pipes(library.refrigerant(plant.refrigerant), values).items():
        values[name] = FIELDS[name].check(
            value, f"{name}, from {PIPES[name]} = {values[PIPES[name]]:g},"
        )

    named = [name for name in SETPOINTS if name in values]
    heat, outlet = values.get(f"setpoint_{duty.heat}"), values.get(f"setpoint_{duty.outlet}")
    low, high = (values.get(f"setpoint_{name}") for name in TRACKED[:2])
    pressures = None if low is None or high is None or duty != COOLING else (low, high)
    if heat is not None and len(named) == 1:
        outlet = getattr(conditions, duty.inlet) - duty.sign * (heat / rate if rate else 0.0)
    elif outlet is None or len(named) != (3 if pressures else 1):
        raise InputError(
            f"{', '.join(named) or 'no setpoint'} is not a target: give setpoint_cooling_w alone, or "
            "setpoint_evaporator_secondary_out_c alone or with both setpoint_evaporator_pressure_bara "
            f"and setpoint_condenser_pressure_bara; or for heating, one of {' and '.join(_FOR_HEATING)}"
        )

    def vector(names: Any) -> Array:
        return np.array([values.get(name, math.nan) for name in names])

    elapsed = values.get("elapsed_s", plant.control.sample_time_s)
    readings = {name: values[name] for name in SENSORS if name in values}
    told = duty, vector(measured(duty)), readings, vector(MANIPULATED), conditions, rate
    wanted = outlet, heat is not None, pressures, vector(WEIGHTS)
    unreported = tuple(name for name in FLOWS if name not in fields)
    return Request(*told, *wanted, elapsed, lost, last or conditions, unreported)


@per_plant
def _signals(plant: Plant) -> dict[str, Signal]:
    return FIELDS | condition_signals(plant)
