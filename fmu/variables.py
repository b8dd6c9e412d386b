"""An FMU's variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from ..core.components.stores import OF_VALVE, STORES
from ..core.models.simulation import settable_signals
from ..core.models.variables import Layout
from ..core.plants.frost import FROST_PARAMETERS, HALVING, HEATER
from ..core.plants.limits import VALVE
from ..core.plants.load import (
    IN_TIME,
    LOAD,
    LOAD_PARAMETERS,
    OUTDOOR,
    STANDBY,
    VALVE_PARAMETERS,
    first_values,
    has_emitters,
    load_level,
    outdoor_inlet,
)
from ..core.plants.plant import LINES, PLANT_PARAMETERS, Plant, has_lines, parameters_of
from ..core.plants.stages import STAGE, is_staged, is_thermostatic
from ..core.signals import DETAILS, INVENTORY, OUTPUTS, TOTALS, Signal

INITIAL = "initial_"
_LEAST_EMITTER = 1e-3  # W/K or J/K: above 0, which would mean none
_LEAST_HEATER = 1e-3  # W, likewise
ROUND_OFF = 1e-12
"""As a part of its larger limit: how far past a limit a host's arithmetic may leave an input."""


class Variable(NamedTuple):
    """One of an FMU's scalar variables."""

    signal: Signal
    causality: Literal["input", "output", "parameter"]
    variability: Literal["continuous", "discrete", "tunable", "fixed"]
    start: float | None = None
    first_from: tuple[str, ...] | None = None
    """The variables on which an output's first value depends. None for all."""

    @property
    def name(self) -> str:
        return self.signal.name

    def without_round_off(self, value: float) -> float:
        """The limit, for an input that is only a rounding error past it."""
        low, high = self.signal.low, self.signal.high
        slack = 0 if self.variability == "fixed" else ROUND_OFF * max(abs(low), abs(high))
        return min(max(value, low), high) if low - slack <= value <= high + slack else value


def output(signal: Signal) -> Variable:
    return Variable(signal, "output", "discrete" if signal.whole else "continuous")


def plant_variables(plant: Plant, inputs: Mapping[str, float]) -> list[Variable]:
    """List a plant FMU's inputs, parameters and outputs, in that order and with the totals last.

    The same for every model and kind of FMU. The charge is tunable, so that it can leak. An inlet that
    follows from a load or from `outdoor_c` is an output, and a store's first level is a parameter.
    """
    starts = {**inputs, **vars(plant.conditions), **parameters_of(plant), **first_values(plant)}
    settable = settable_signals(plant)
    following = following_signals(plant)
    parameters = dict(PLANT_PARAMETERS)
    for name, signal in parameters.items():
        if name.startswith(LINES) and not has_lines(plant):  # its equations leave them out
            parameters[name] = replace(
                signal, description="Export a plant with lines to set this", high=0
            )
    if plant.cycling:
        parameters[STANDBY] = IN_TIME[STANDBY]
    if plant.load:
        parameters |= _load_parameters(plant)
    if is_thermostatic(plant):
        parameters |= VALVE_PARAMETERS
    if is_staged(plant):  # a real input, as every host can feed one
        settable = settable | {STAGE: replace(settable[STAGE], whole=False)}
    if plant.frost:
        parameters[HALVING] = FROST_PARAMETERS[HALVING]
    if starts[HEATER]:
        parameters[HEATER] = replace(FROST_PARAMETERS[HEATER], low=_LEAST_HEATER)
    for name in first_levels(plant):
        parameters[INITIAL + name] = replace(settable[name], name=INITIAL + name)
        starts[INITIAL + name] = starts[name]
    outputs = OUTPUTS | INVENTORY | DETAILS | {name: settable[name] for name in following} | TOTALS
    return [
        *(
            Variable(signal, "input", "continuous", starts[name])
            for name, signal in settable.items()
            if name not in following
        ),
        *(
            Variable(
                signal, "parameter", "tunable" if name == "charge_kg" else "fixed", starts[name]
            )
            for name, signal in parameters.items()
        ),
        *map(output, outputs.values()),
    ]


def _load_parameters(plant: Plant) -> dict[str, Signal]:
    """Emitters shape the equations, so a host can neither add them nor take them away."""
    of_emitters = ("load.emitter_w_k", "load.loop_heat_capacity_j_k")
    parameters = {n: signal for n, signal in LOAD_PARAMETERS.items() if n not in of_emitters}
    if has_emitters(plant):
        parameters |= {n: replace(LOAD_PARAMETERS[n], low=_LEAST_EMITTER) for n in of_emitters}
    return parameters


def _levels(plant: Plant) -> list[str]:
    """Of the stores that do not settle."""
    names = Layout.in_time(plant).store_names
    return [STORES[name].level for name in names if name not in OF_VALVE]


def first_levels(plant: Plant) -> list[str]:
    """The signals that a host gives once, as parameters with INITIAL before their names."""
    return [
        LOAD if plant.load and level == load_level(plant) else level for level in _levels(plant)
    ]


def following_signals(plant: Plant) -> list[str]:
    """The signals that a store, the weather or the valve decides, and that a host cannot set."""
    names = [*first_levels(plant), *_levels(plant)]
    if is_thermostatic(plant):
        names.append(VALVE)
    if plant.load and (inlet := outdoor_inlet(plant)):
        names.append(inlet)
    return list(dict.fromkeys(names))


def sources_of_parameters(plant: Plant) -> dict[str, str]:
    """The variable that gives each of the circuit's parameters, where that has another name."""
    sources = {name: INITIAL + name for name in first_levels(plant)}
    if plant.load:
        sources[load_level(plant)] = INITIAL + LOAD
        if inlet := outdoor_inlet(plant):
            sources[inlet] = OUTDOOR
    return sources
