"""What a controller is told at each step, and what it answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from ..errors import InputError, check_keys
from ..fluids import library
from ..numerics.packing import Packing
from ..numerics.symbolic import Expr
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
_ABSENT = dict.fromkeys(FIELDS, math.nan)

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


class Told(NamedTuple):
    """A `Request`, as kernels take it."""

    applied: Expr
    conditions: Expr
    last_conditions: Expr
    measured: Expr
    weights: Expr
    pressures: Expr
    """0 if there are none."""
    capacity_rate: Expr
    outlet: Expr
    by_heat: Expr
    elapsed: Expr

    def inlet(self, duty: Duty) -> Expr:
        return self.conditions[[*CONDITIONS].index(duty.inlet)]


_VECTORS = MANIPULATED, CONDITIONS, CONDITIONS, MEASURED, WEIGHTS, TRACKED[:2]
TOLD = Packing(
    Told._make([*([0] * len(each) for each in _VECTORS), *Told._fields[len(_VECTORS) :]])
)


class Request(NamedTuple):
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

    def told(self) -> tuple[float, ...]:
        """A flat `Told`."""
        return (
            *self.applied,
            *vars(self.conditions).values(),
            *vars(self.last_conditions).values(),
            *self.measured,
            *self.weights,
            *(self.pressures or (0.0, 0.0)),
            *(self.capacity_rate, self.outlet, self.by_heat, self.elapsed),
        )


def duty_asked(fields: Mapping[str, Any]) -> Duty:
    heat, outlet = _FOR_HEATING
    return COOLING if fields.get(heat) is None and fields.get(outlet) is None else HEATING


class _Form(NamedTuple):
    """What follows from which keys a request has, and which of those have a value."""

    duty: Duty
    conditions: tuple[str, ...]
    sensors: tuple[str, ...]
    pipes: bool
    lost: tuple[str, ...]
    unreported: tuple[str, ...]
    missing: tuple[str, ...]
    setpoints: tuple[str, ...]
    vectors: tuple[Callable[[dict[str, float]], Sequence[float]], ...]
    """These pick the measurements, the inputs, the weights and the setpoints."""


@lru_cache(maxsize=256)
def _form(keys: tuple[str, ...], valued: tuple[str, ...]) -> _Form:
    duty = duty_asked(dict.fromkeys(valued, 0))
    targets = (f"setpoint_{name}" for name in (duty.heat, duty.outlet, *TRACKED[:2]))
    return _Form(
        duty,
        conditions=tuple(name for name in CONDITIONS if name in keys),
        sensors=tuple(name for name in SENSORS if name in valued),
        pipes=any(name in valued for name in PIPES.values()),
        lost=tuple(name for name in CONDITIONS if name in keys and name not in valued),
        unreported=tuple(name for name in FLOWS if name not in keys),
        missing=tuple(name for name in REQUIRED if name not in valued),
        setpoints=tuple(name for name in SETPOINTS if name in valued),
        vectors=tuple(
            itemgetter(*each) for each in (measured(duty), MANIPULATED, WEIGHTS, targets)
        ),
    )


def parse_request(plant: Plant, fields: Mapping[str, Any], last: Conditions | None) -> Request:
    """Check a step's fields. A condition that is None has its `last` value; others are left out."""
    signals, given = _signals(plant), {}
    if not fields.keys() <= signals.keys():
        check_keys(fields, signals)
    try:
        for name, value in fields.items():
            if value is not None:
                given[name] = signals[name].check(value)
    except InputError as error:
        raise InputError(f"{error}{likely_cause(plant, name, value)}") from None
    form, values = _form(tuple(fields), tuple(given)), _ABSENT | given
    for name in form.lost:
        if last is None:
            raise InputError(f"{name} has no value, and there is no state to bridge it from")
        signal = signals[name]  # rounding may have taken it past the end of its range
        values[name] = min(max(getattr(last, name), signal.low), signal.high)
    for name in form.missing:
        raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")
    conditions = with_checked(plant, {name: values[name] for name in form.conditions})
    duty, readings = form.duty, {name: values[name] for name in form.sensors}
    if form.pipes:
        for name, value in from_pipes(library.refrigerant(plant.refrigerant), given).items():
            source = f"{name}, from {PIPES[name]} = {given[PIPES[name]]:g},"
            values[name] = readings[name] = FIELDS[name].check(value, source)

    sensed, applied, weights, (heat, outlet, low, high) = [pick(values) for pick in form.vectors]
    rate, named, by_heat = capacity_rate(plant, conditions, duty), form.setpoints, heat >= 0
    pressures = (low, high) if low + high > 0 and duty == COOLING else None
    if by_heat and len(named) == 1:
        outlet = getattr(conditions, duty.inlet) - duty.sign * (heat / rate if rate else 0.0)
    elif math.isnan(outlet) or len(named) != (3 if pressures else 1):
        raise InputError(
            f"{', '.join(named) or 'no setpoint'} is not a target: give setpoint_cooling_w alone, or "
            "setpoint_evaporator_secondary_out_c alone or with both setpoint_evaporator_pressure_bara "
            f"and setpoint_condenser_pressure_bara; or for heating, one of {' and '.join(_FOR_HEATING)}"
        )
    elapsed = given.get("elapsed_s", plant.control.sample_time_s)
    told = duty, sensed, readings, applied, conditions, rate, outlet, by_heat, pressures, weights
    return Request(*told, elapsed, form.lost, last or conditions, form.unreported)


@per_plant
def _signals(plant: Plant) -> dict[str, Signal]:
    return FIELDS | condition_signals(plant)
