"""What a controller is told at each step, and what it answers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from ..components.compressor import START_SPEED
from ..errors import InputError, check_keys, shown
from ..fluids import library
from ..numerics.symbolic import clamp
from ..optimisation.demand import DEMANDS, capacity_rate
from ..plants.dew_points import PIPES, from_pipes
from ..plants.duty import COOLING, HEATING, Duty
from ..plants.limits import FLOWS, MANIPULATED, SPEED, SPEED_AT
from ..plants.load import LOAD
from ..plants.plant import Plant, condition_signals, duty_of, per_plant, with_checked
from ..plants.sections import Cycling
from ..plants.stages import moved_inputs, stage_in
from ..signals import (
    CONDITIONS,
    INPUTS,
    SIGNALS,
    STAGE_SIGNALS,
    Conditions,
    Inputs,
    Signal,
    signals_of,
)
from .frost import FrostEstimate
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
RUNNING = "running"
DEFROSTING = "defrosting"
FLAGS = {
    name: Signal(name, description, 0, 1, whole=True, is_flag=True)
    for name, description in (
        (RUNNING, "Whether the compressor runs. It gives leave to start and stop it"),
        (DEFROSTING, "Whether the plant defrosts. It gives leave to ask for a defrost"),
    )
}
LOAD_SETPOINT = f"setpoint_{LOAD}"
LOAD_FIELDS = {
    LOAD: SIGNALS[LOAD],
    LOAD_SETPOINT: replace(
        SIGNALS[LOAD], name=LOAD_SETPOINT, description="Wanted: the load's temperature"
    ),
}
"""With FLAGS, these bring in the thermostat and the sequencer."""
DIFFERENTIAL = "differential_k"
NUMBERS = FIELDS | LOAD_FIELDS | STAGE_SIGNALS | {DIFFERENTIAL: signals_of(Cycling)[DIFFERENTIAL]}
"""All that a request may have, beside FLAGS."""
_KEYS = dict.fromkeys((*NUMBERS, *FLAGS))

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
    run: bool = True
    """Whether the compressor should run. It is only advice, unless the request had `running`."""
    defrost: bool = False
    """Whether the plant should defrost. It is never true unless the request had `defrosting`."""
    compressors_running: int = 1
    """How many should run. It changes only if the request had `running`."""


class HeldLoad(NamedTuple):
    """A temperature to hold, in °C."""

    setpoint: float
    reading: float
    differential: float | None = None
    """In K, if the request has a dead band of its own."""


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
    running: bool | None = None
    """What the compressor does. None if the request does not say, and so gives no leave to start it."""
    defrosting: bool | None = None
    """Likewise."""
    load: HeldLoad | None = None
    """If that is the demand, `outlet` asks for no heat until the thermostat has set it."""
    wants_heat: bool = True
    """Whether the demand is for any heat at all."""
    may_stop: bool = False
    """Whether the law may give more than the demand, as a thermostat will stop the plant."""
    has_just_started: bool = False
    filling_time: float = 0.0
    """Seconds for which the evaporator is still taken to be filling after a start."""
    drying_time: float = 0.0
    """And to be drying after a flood."""
    frost: FrostEstimate | None = None
    """None unless it is followed."""
    frost_kg: float = 0.0
    stage: int | None = None
    """How many compressors run, if the request says."""

    @property
    def is_turning(self) -> bool:
        """Whether the compressor has a speed."""
        return self.applied[SPEED_AT] >= START_SPEED

    @property
    def is_running(self) -> bool:
        """By `running`, or else by the speed."""
        return self.is_turning if self.running is None else self.running

    @property
    def inlet(self) -> float:
        inlet: float = getattr(self.conditions, self.duty.inlet)
        return inlet

    @property
    def drop(self) -> float:
        """The wanted change in the useful side's fluid: a fall for cooling, and a rise for heating."""
        return self.duty.sign * (self.inlet - self.outlet)


def duty_asked(fields: Mapping[str, Any], of_load: Duty = COOLING) -> Duty:
    """Heating, if a setpoint for that has a value. A load's temperature is held by `of_load`."""
    if fields.get(LOAD_SETPOINT) is not None:
        return of_load
    heat, outlet = _FOR_HEATING
    return COOLING if fields.get(heat) is None and fields.get(outlet) is None else HEATING


def parse_request(plant: Plant, fields: Mapping[str, Any], last: Conditions | None) -> Request:
    """Check a step's fields. A condition that is None has its `last` value; others are left out."""
    given, duty = _checked(plant, fields), duty_asked(fields, duty_of(plant))
    lost = tuple(name for name in CONDITIONS if name in fields and name not in given)
    bridged = {name: _last_value(plant, name, last) for name in lost}
    for name in moved_inputs(plant):
        if name not in given:
            raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")
    conditions = with_checked(plant, {n: given[n] for n in CONDITIONS if n in given} | bridged)
    readings = _readings(plant, given)
    rate = capacity_rate(plant, conditions, duty)
    inlet, load = getattr(conditions, duty.inlet), _held_load(given)
    outlet, pressures = (inlet, None) if load else _setpoints(given, duty, inlet, rate)
    applied = dict.fromkeys(MANIPULATED, 0.0) | {name: given[name] for name in moved_inputs(plant)}
    if (stage := stage_in(plant, given)) == 0:  # a fixed speed may be a constant
        applied[SPEED] = 0.0
    watts = given.get(f"setpoint_{duty.heat}")
    return Request(
        duty=duty,
        measured=[readings.get(name, math.nan) for name in measured(duty)],
        readings=readings,
        applied=list(applied.values()),
        conditions=conditions,
        capacity_rate=rate,
        outlet=outlet,
        by_heat=watts is not None,
        pressures=pressures,
        weights=[given.get(name, math.nan) for name in WEIGHTS],
        elapsed=given.get("elapsed_s", plant.control.sample_time_s),
        lost_conditions=lost,
        last_conditions=last or conditions,
        unreported=tuple(name for name in FLOWS if name not in fields),
        running=flag_in(fields, RUNNING),
        defrosting=flag_in(fields, DEFROSTING),
        load=load,
        stage=stage,
        wants_heat=duty.sign * (inlet - outlet) > 0 if watts is None else watts > 0,
    )


def flag_in(fields: Mapping[str, Any], name: str) -> bool | None:
    """One of FLAGS. None if it has no value."""
    if (value := fields.get(name)) is None:
        return None
    try:
        return bool(FLAGS[name].check(value))
    except InputError:
        raise InputError(
            f"{name} = {shown(value)} is not allowed: expected true or false"
        ) from None


def _held_load(given: Mapping[str, float]) -> HeldLoad | None:
    if LOAD_SETPOINT not in given:
        return None
    if others := [name for name in SETPOINTS if name in given]:
        raise InputError(f"{LOAD_SETPOINT} is a whole demand: leave out {', '.join(others)}")
    if LOAD not in given:
        raise InputError(
            f"{LOAD} has no value, and {LOAD_SETPOINT} needs it: expected {SIGNALS[LOAD].allowed}"
        )
    return HeldLoad(given[LOAD_SETPOINT], given[LOAD], given.get(DIFFERENTIAL))


def _checked(plant: Plant, fields: Mapping[str, Any]) -> dict[str, float]:
    """Those that have a value, each within its range."""
    signals, given = _signals(plant), {}
    check_keys(fields, _KEYS)
    for name, value in fields.items():
        try:
            if value is not None and name not in FLAGS:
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
        f"one of {' and '.join(_FOR_HEATING)}; or {LOAD_SETPOINT}"
    )


@per_plant
def _signals(plant: Plant) -> dict[str, Signal]:
    return NUMBERS | condition_signals(plant)
