"""What `[load]`, `[cycling]` and `[frost]` add to a run in time, and which inlets then follow."""

import numpy as np

from ..numerics.symbolic import Array
from ..signals import FROST_SIGNALS, LOAD_SIGNALS, STAGE_SIGNALS, Signal, signals_of
from .duty import DUTIES
from .frost import FROST_PARAMETERS, HALVING, HEATER, coil_of
from .limits import VALVE
from .plant import EQUIPMENT, Plant, duty_of, is_air
from .sections import Cycling, Load
from .stages import STAGE

LOAD = "load_c"
OUTDOOR = "outdoor_c"
STANDBY = "cycling.standby_power_w"
DISTURBANCES = {name: signal for name, signal in LOAD_SIGNALS.items() if name != LOAD}
_NO_PARAMETERS = (
    "load.gain_w",  # it is only the first value of `load_gain_w`
    "load.backup_heater_w",  # only the optimum counts it
)
LOAD_PARAMETERS = {
    name: signal for name, signal in signals_of(Load, "load.").items() if name not in _NO_PARAMETERS
}
VALVE_PARAMETERS = {name: signal for name, signal in EQUIPMENT.items() if name.startswith("valve.")}
BULB = "bulb_k"
RESET = "valve_reset"
IN_TIME: dict[str, Signal] = {
    **LOAD_SIGNALS,
    **LOAD_PARAMETERS,
    STANDBY: signals_of(Cycling, "cycling.")[STANDBY],
    **FROST_SIGNALS,
    **FROST_PARAMETERS,
    **STAGE_SIGNALS,
    **VALVE_PARAMETERS,
    BULB: Signal(BULB, "Of a thermostatic valve, under the cooled fluid's inlet", -300, 300),
    RESET: Signal(RESET, "Logarithm of twice the opening at which that valve rests", -10, 10),
}
"""All that those sections, several compressors and a thermostatic valve add to the parameters."""

_BULB_TIME = 25.0  # s
_ROOM = 20.0  # °C at which a load behind radiators or coils begins, unless it is told otherwise


def has_emitters(plant: Plant) -> bool:
    return plant.load is not None and plant.load.emitter_w_k > 0


def usual_gains(load: Load, times: Array) -> Array:
    """At these seconds from some midnight."""
    hours = (times // 3600 % 24).astype(int)
    return np.asarray(load.gain_w + np.array(load.gain_by_hour_w or np.zeros(24))[hours])


def outdoor_inlet(plant: Plant) -> str | None:
    """The inlet of the exchanger that is not the useful one, if that is an air coil."""
    (other,) = (duty for duty in DUTIES.values() if duty != duty_of(plant))
    return other.inlet if is_air(plant, other) else None


def load_level(plant: Plant) -> str:
    """The parameter that holds the load's temperature. Without emitters that is the useful inlet."""
    return LOAD if has_emitters(plant) else duty_of(plant).inlet


def first_values(plant: Plant) -> dict[str, float]:
    """Of IN_TIME, from the plant's file. Those that it has no use for are 0."""
    values = dict.fromkeys(IN_TIME, 0.0)
    values[STAGE] = float(plant.compressor.count)
    if plant.valve.superheat_k:
        values[VALVE] = 0.0  # which nothing reads
        values["valve.superheat_k"] = plant.valve.superheat_k
        values["valve.bulb_time_s"] = plant.valve.bulb_time_s or _BULB_TIME
    if plant.cycling:
        values[STANDBY] = plant.cycling.standby_power_w
    if plant.frost:
        values[HALVING], values[HEATER] = coil_of(plant).halving, coil_of(plant).heater
    if plant.load:
        conditions = vars(plant.conditions)
        values |= {name: getattr(plant.load, name.partition(".")[2]) for name in LOAD_PARAMETERS}
        values[LOAD] = _ROOM if has_emitters(plant) else conditions[load_level(plant)]
        values[OUTDOOR] = conditions[outdoor_inlet(plant) or "ambient_c"]
        values["load_gain_w"] = plant.load.gain_w
    return values
