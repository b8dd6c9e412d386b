"""The text of the Modelica block that asks the control service, and of its example."""

import json

from ..core.control.request import FIELDS, FLAGS, LOAD_FIELDS, SENSORS, SETPOINTS
from ..core.plants.flows import free_flows
from ..core.plants.limits import MANIPULATED
from ..core.plants.plant import Plant, condition_signals, duty_of
from ..core.signals import SIGNALS, Cycle, Signal
from .modelica_syntax import LEFT, RIGHT, connector, group, lines, quoted

_ORDERS = {
    "run": "Whether the compressor should run",
    "defrost": "Whether the plant should defrost",
}
_EXAMPLE_PART_LOAD = 0.25  # of the heat at the start, so that the plant must stop and start
_EXAMPLE_INERTIA = 120.0  # s in which that heat at the start moves the load by 1 K


def controller_parts(plant: Plant, start: Cycle) -> dict[str, str]:
    """What the template's `Controller` and `HoldTemperature` need."""
    duty = duty_of(plant)
    wired = ("evaporator_pressure_bara", "condenser_pressure_bara", duty.outlet, "superheat_k")
    numbers = {name: FIELDS[name] for name in (*SENSORS, *SETPOINTS)} | LOAD_FIELDS
    numbers |= condition_signals(plant)
    inputs = [*numbers.values(), *FLAGS.values()]
    moved = {name: name for name in MANIPULATED}
    moved |= {f"next_{name}": name for name in free_flows(plant)}
    heat = getattr(start, duty.heat)
    named = f'"plant":{json.dumps(plant.name)}'
    return {
        "controller_parameters": lines(
            *(f"parameter Real initial_{name} = {getattr(start, name)!r};" for name in MANIPULATED),
            *(_switch(signal, is_on=signal.name in wired) for signal in inputs),
        ),
        "controller_connectors": lines(
            *(
                connector(signal, LEFT, index, len(inputs), f" if use_{signal.name}")
                for index, signal in enumerate(inputs)
            ),
            *_outputs(moved),
        ),
        "controller_held": lines(
            *(f"{_input_type(signal)} taken_{signal.name};" for signal in inputs)
        ),
        "controller_first": lines(
            *(f"pre({name}) = initial_{name};" for name in MANIPULATED),
            *(f"pre(next_{name}) = {getattr(start, name)!r};" for name in free_flows(plant)),
            "pre(run) = initial_compressor_speed_hz > 0;",
            "pre(defrost) = false;",
        ),
        "controller_wiring": lines(*map(_wiring, inputs)),
        "controller_fields": "\n          + ".join(
            [
                f'"{quoted(named)}"',
                'Internal.member("elapsed_s", sample_time_s)',
                *(f'Internal.member("{name}", pre({name}))' for name in MANIPULATED),
                *map(_member, inputs),
            ]
        ),
        "controller_answers": lines(
            *(f"  {name} = {_answer(key)};" for name, key in moved.items()),
            *(f"  {name} = {_answer(name)} > 0;" for name in _ORDERS),
        ),
        "inlet_name": duty.inlet,
        "heat_name": duty.heat,
        "warming": f"{-duty.sign:g}",
        "example_load": f"{_EXAMPLE_PART_LOAD * heat:.4g}",
        "example_heat_capacity": f"{_EXAMPLE_INERTIA * heat:.4g}",
    }


def _switch(signal: Signal, *, is_on: bool) -> str:
    options = group("Inputs", "Evaluate=true, choices(checkBox=true), ")
    return f'parameter Boolean use_{signal.name} = {json.dumps(is_on)} "Send it" {options};'


def _outputs(moved: dict[str, str]) -> list[str]:
    signals = [
        Signal(name, f"To apply: {SIGNALS[key].label.lower()}", 0, 1) for name, key in moved.items()
    ]
    signals += [Signal(name, words, 0, 1, is_flag=True) for name, words in _ORDERS.items()]
    return [connector(each, RIGHT, index, len(signals)) for index, each in enumerate(signals)]


def _input_type(signal: Signal) -> str:
    return f"Modelica.Blocks.Interfaces.{'Boolean' if signal.is_flag else 'Real'}Input"


def _wiring(signal: Signal) -> str:
    name, unused = signal.name, "false" if signal.is_flag else "0"
    return f"connect({name}, taken_{name}); if not use_{name} then taken_{name} = {unused}; end if;"


def _member(signal: Signal) -> str:
    name = signal.name
    value = f"if taken_{name} then 1 else 0" if signal.is_flag else f"taken_{name}"
    return f'(if use_{name} then Internal.member("{name}", {value}) else "")'


def _answer(key: str) -> str:
    return f'Internal.answer(service, time, fields, "{key}")'
