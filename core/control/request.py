"""What a controller is told at each step, and what it answers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from ..errors import InputError, check_keys
from ..fluids import library
from ..numerics.symbolic import clamp
from ..optimisation.demand import DEMANDS, capacity_rate
from ..plants.dew_points import PIPES, from_pipes
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.limits import FLOWS, MANIPULATED
from ..plants.plant import Plant, condition_signals, per_plant, with_checked
from ..signals import CONDITIONS, INPUTS, SIGNALS, Conditions, Inputs, Signal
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
_PRESSURE_SETPOINTS = ("setpoint_evaporator_pressure_bara", "setpoint_condenser_pressure_bara")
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
    """One step's fields, checked."""

    duty: Duty
    measured: Sequence[float]
    """Those of the duty, with NaN for a sensor that is absent."""
    readings: dict[str, float]
    """Of the SENSORS that gave a value."""
    applied: Sequence[float]
    conditions: Conditions
    capacity_rate: float
    outlet: float
    """The wanted outlet temperature on the useful side, however the demand was put."""
    by_heat: bool
    """Whether it was put in watts."""
    pressures: tuple[float, float] | None
    """The two pressure references, if the caller gave them."""
    weights: Sequence[float]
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


def duty_asked(fields: Mapping[str, Any]) -> Duty:
    """Heating, if a setpoint for that has a value."""
    heat, outlet = _FOR_HEATING
    return COOLING if fields.get(heat) is None and fields.get(outlet) is None else HEATING


def parse_request(plant: Plant, fields: Mapping[str, Any], last: Conditions | None) -> Request:
    """Check a step's fields. A condition that is None has its `last` value; others are left out."""
    given, duty = _checked(plant, fields), duty_asked(fields)
    lost = tuple(name for name in CONDITIONS if name in fields and name not in given)
    bridged = {name: _last_value(plant, name, last) for name in lost}
    for name in REQUIRED:
        if name not in given:
            raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")
    conditions = with_checked(plant, {n: given[n] for n in CONDITIONS if n in given} | bridged)
    readings = _readings(plant, given)
    rate = capacity_rate(plant, conditions, duty)
    outlet, pressures = _setpoints(given, duty, getattr(conditions, duty.inlet), rate)
    return Request(
        duty=duty,
        measured=[readings.get(name, math.nan) for name in measured(duty)],
        readings=readings,
        applied=[given[name] for name in MANIPULATED],
        conditions=conditions,
        capacity_rate=rate,
        outlet=outlet,
        by_heat=f"setpoint_{duty.heat}" in given,
        pressures=pressures,
        weights=[given.get(name, math.nan) for name in WEIGHTS],
        elapsed=given.get("elapsed_s", plant.control.sample_time_s),
        lost_conditions=lost,
        last_conditions=last or conditions,
        unreported=tuple(name for name in FLOWS if name not in fields),
    )


def _checked(plant: Plant, fields: Mapping[str, Any]) -> dict[str, float]:
    """Those that have a value, each within its range."""
    signals, given = _signals(plant), {}
    check_keys(fields, signals)
    for name, value in fields.items():
        try:
            if value is not None:
                given[name] = signals[name].check(value)
        except InputError as error:
            raise InputError(f"{error}{likely_cause(plant, name, value)}") from None
    return given


def _last_value(plant: Plant, condition: str, last: Conditions | None) -> float:
    if last is None:
        raise InputError(f"{condition} has no value, and there is no state to bridge it from")
    signal = _signals(plant)[condition]  # rounding may have taken it past the end of its range
    return clamp(getattr(last, condition), signal.low, signal.high)


def _readings(plant: Plant, given: Mapping[str, float]) -> dict[str, float]:
    """Superheat and subcooling may come as the temperatures of their pipes."""
    readings = {name: given[name] for name in SENSORS if name in given}
    if not given.keys().isdisjoint(PIPES.values()):
        for name, value in from_pipes(library.refrigerant(plant.refrigerant), given).items():
            source = f"{name}, from {PIPES[name]} = {given[PIPES[name]]:g},"
            readings[name] = FIELDS[name].check(value, source)
    return readings


def _setpoints(
    given: Mapping[str, float], duty: Duty, inlet: float, rate: float
) -> tuple[float, tuple[float, float] | None]:
    """The wanted outlet temperature, and the two pressures if those are given too."""
    named = [name for name in SETPOINTS if name in given]
    heat, outlet = f"setpoint_{duty.heat}", f"setpoint_{duty.outlet}"
    low, high = _PRESSURE_SETPOINTS
    if named == [heat]:
        return inlet - duty.sign * (given[heat] / rate if rate else 0.0), None
    if named == [outlet]:
        return given[outlet], None
    if duty == COOLING and named == [low, high, outlet]:
        return given[outlet], (given[low], given[high])
    raise InputError(
        f"{', '.join(named) or 'no setpoint'} is not a target: give setpoint_cooling_w alone, or "
        f"setpoint_evaporator_secondary_out_c alone or with both {low} and {high}; or for heating, "
        f"one of {' and '.join(_FOR_HEATING)}"
    )


@per_plant
def _signals(plant: Plant) -> dict[str, Signal]:
    return FIELDS | condition_signals(plant)
