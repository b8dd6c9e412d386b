"""What the supervisor is told in each call, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from ..control import request as step
from ..control.measurements import tracked
from ..control.plausibility import check_readings
from ..errors import InputError
from ..optimisation.demand import DEMANDS, Demand, demand_of, require_flows
from ..plants.flows import free_flows
from ..plants.limits import SPEED, VALVE, Range
from ..plants.plant import Plant, duty_of
from ..signals import SIGNALS, STAGE_SIGNALS, Signal
from .window import DEMAND, OUTLET, POWERS

USUAL_ELAPSED = 60.0  # s: the shortest usual time between calls, so that none comes too soon
_DEMANDS = {f"setpoint_{name}": name for name in DEMANDS}
IN_FORCE = {f"setpoint_{name}": name for name in ("superheat_k", "condensing_c")}
_OWN: dict[str, Signal] = {
    **{name: replace(SIGNALS[name], high=1e9) for name in POWERS},
    **{
        key: replace(
            SIGNALS[name], name=key, description=f"In force: {SIGNALS[name].description.lower()}"
        )
        for key, name in IN_FORCE.items()
    },
}
FIELDS = {
    name: signal
    for name, signal in step.FIELDS.items()
    if name not in step.WEIGHTS and (name in _DEMANDS or name not in step.SETPOINTS)
} | (step.LOAD_FIELDS | STAGE_SIGNALS | _OWN | {step.DEFROSTING: step.FLAGS[step.DEFROSTING]})

Status = Literal["ok", "saturated", "restarted", "off", "no_data", "failed"]


@dataclass(frozen=True, kw_only=True)
class Setpoints:
    """The supervisor's answer. Write it to the plant only if `changed`."""

    valid: bool
    status: Status
    message: str
    changed: bool
    setpoint_superheat_k: float
    setpoint_condensing_c: float
    """Apply either this or the condenser's flow."""
    setpoint_evaporating_c: float
    evaporator_flow_pct: float
    condenser_flow_pct: float
    expected_saving_pct: float
    """Of the total power, by this change. It is 0 with none."""
    charge_kg: float
    state: str
    """All that it remembers. Pass it to the next call."""
    solve_ms: float


class Report(NamedTuple):
    """One call's checked readings."""

    readings: dict[str, float]
    """As a window takes them."""
    sensors: dict[str, float]
    """By their own names."""
    demand: Demand
    in_force: dict[str, float]
    flows: dict[str, Range]
    """Those that it may choose."""


def parse_report(plant: Plant, fields: Mapping[str, Any]) -> Report:
    """Raises `InputError` for any reading that is missing or cannot be true."""
    own = {
        name: _OWN[name].check(v) for name, v in fields.items() if name in _OWN and v is not None
    }
    others = {name: value for name, value in fields.items() if name not in _OWN}
    demands = (*_DEMANDS, step.LOAD_SETPOINT)
    if sum(fields.get(key) is not None for key in demands) != 1:
        raise InputError(f"exactly one of {', '.join(demands)} is needed")
    opening = others.get(VALVE)
    request = step.parse_request(
        plant, others | {VALVE: 50.0 if opening is None else opening}, None
    )
    duty, sensors = duty_of(plant), request.readings
    for name in (*tracked(duty), "superheat_k"):
        if name not in sensors:
            raise InputError(f"{name} is missing: expected {FIELDS[name].allowed}")
    require_flows(request.conditions)
    check_readings(plant, sensors, request.conditions)
    wanted = {name: fields.get(key) for key, name in _DEMANDS.items()}
    if request.load:  # the plant's own thermostat sees to that, so what it now gives is the demand
        wanted[duty.outlet] = sensors[duty.outlet]
    demand = demand_of(plant, request.conditions, wanted)
    if demand.watts <= 0:
        raise InputError(f"{demand.words} is no demand")

    kept = ("evaporator_pressure_bara", "condenser_pressure_bara", "superheat_k", "subcooling_k")
    readings = {name: sensors[name] for name in kept if name in sensors} | vars(request.conditions)
    readings |= {OUTLET: sensors[duty.outlet], DEMAND: demand.watts}
    readings |= {
        name: float(others[name]) for name in (SPEED, VALVE) if others.get(name) is not None
    }
    readings |= {name: own[name] for name in POWERS if name in own}
    in_force = {name: own[key] for key, name in IN_FORCE.items() if key in own}
    flows = free_flows(plant, by_outlet=demand.by_outlet)
    for name in flows.keys() & request.unreported:
        raise InputError(f"{name} is missing: a flow that has limits must be reported")
    return Report(readings, sensors, demand, in_force, flows)
