"""An FMU's variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from ..core.plants.plant import (
    LINES,
    PLANT_PARAMETERS,
    Plant,
    condition_signals,
    has_lines,
    parameters_of,
)
from ..core.signals import DETAILS, INPUTS, INVENTORY, OUTPUTS, TOTALS, Signal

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
    """List a plant FMU's inputs, parameters and outputs.

    The same for every model and kind of FMU. The charge is tunable, so that it can leak.

    The C relies on the order: the circuit's PARAMETERS first, and the totals last.
    """
    starts = {**inputs, **vars(plant.conditions), **parameters_of(plant)}
    parameters = dict(PLANT_PARAMETERS)
    for name, signal in parameters.items():
        if name.startswith(LINES) and not has_lines(plant):  # its equations leave them out
            parameters[name] = replace(
                signal, description="Export a plant with lines to set this", high=0
            )
    return [
        *(
            Variable(signal, "input", "continuous", starts[name])
            for name, signal in (INPUTS | condition_signals(plant)).items()
        ),
        *(
            Variable(
                signal, "parameter", "tunable" if name == "charge_kg" else "fixed", starts[name]
            )
            for name, signal in parameters.items()
        ),
        *map(output, (OUTPUTS | INVENTORY | DETAILS | TOTALS).values()),
    ]
