"""What the equations are written in: the plant's layout, its parameters and its state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..components.auxiliary import auxiliary_power
from ..components.exchanger import ExchangerState, Side
from ..components.lines import Lines
from ..components.wet_coil import Moisture
from ..components.zones import Stream
from ..fluids import library
from ..fluids.refrigerant import Refrigerant
from ..fluids.secondary import Secondary
from ..numerics.symbolic import Array, Expr, column, symbols
from ..plants.duty import COOLING, Duty
from ..plants.envelope import Envelope
from ..plants.limits import FLOWS, MANIPULATED
from ..plants.plant import (
    LINES,
    PLANT_PARAMETERS,
    Plant,
    duty_of,
    has_lines,
    parameters_of,
    per_plant,
)
from ..plants.sections import Arrangement, Exchanger, Line
from ..signals import CONDITIONS, INPUTS, to_si

PARAMETERS = (*INPUTS, *CONDITIONS, *PLANT_PARAMETERS)
"""All that the equations take as given (inputs, conditions and the plant's figures), in their units."""

PARAMETER_AT = {name: index for index, name in enumerate(PARAMETERS)}
MANIPULATED_AT = [PARAMETER_AT[name] for name in MANIPULATED]
STATE_SIZE = 2 * len(ExchangerState._fields)

_TRICKLE = 1e-9  # capacity rate over UA of a secondary fluid that has stopped
_STILL = 0.01  # of the rated secondary flow, under which conductances fall no further


class Layout(NamedTuple):
    """All that shapes the equations. Plants with one layout share their compiled functions."""

    refrigerant: Refrigerant
    evaporator: tuple[Arrangement, Secondary]
    condenser: tuple[Arrangement, Secondary]
    has_lines: bool = False
    """Without lines the equations are much shorter, and their figures have no effect."""
    duty: Duty = COOLING
    envelope: Envelope | None = None
    flows: tuple[str, ...] = ()
    """Those that have limits, and so may be chosen."""

    @property
    def physics(self) -> "Layout":
        """Without what only the optimiser and the controller need, so that more plants share it."""
        return self._replace(envelope=None, flows=()) if self.envelope or self.flows else self

    @staticmethod
    @per_plant
    def of(plant: Plant) -> "Layout":
        cold, hot = plant.evaporator, plant.condenser
        return Layout(
            library.refrigerant(plant.refrigerant),
            (cold.arrangement, library.secondary(cold.secondary)),
            (hot.arrangement, library.secondary(hot.secondary)),
            has_lines(plant),
            duty_of(plant),
            plant.compressor.envelope,
            tuple(name for name in FLOWS if getattr(plant.limits, name)),
        )


def parameter_vector(plant: Plant, *changes: Mapping[str, float]) -> Array:
    """The values of PARAMETERS: the plant's, but for the changes. Inputs that are not given are NaN."""
    vector = _own_parameters(plant).copy()
    values: Any = vector.data  # cheaper to index than the array
    for change in changes:
        for name, value in change.items():
            values[PARAMETER_AT[name]] = value
    return vector


@per_plant
def _own_parameters(plant: Plant) -> Array:
    given = *vars(plant.conditions).values(), *parameters_of(plant).values()
    return np.array([*[np.nan] * len(INPUTS), *given], dtype=float)


class State(NamedTuple):
    evaporator: ExchangerState
    condenser: ExchangerState

    @staticmethod
    def of(values: list[Expr]) -> "State":
        half = STATE_SIZE // 2
        return State(ExchangerState(*values[:half]), ExchangerState(*values[half:]))

    @property
    def vector(self) -> Expr:
        return column([*self.evaporator, *self.condenser])


STATE_AT = State.of(list(range(STATE_SIZE)))
"""Where each unknown stands in a state vector: `state[STATE_AT.condenser.outlet]`."""


def new_state(name: str = "z") -> State:
    return State.of(symbols(name, STATE_SIZE))


@dataclass(frozen=True)
class Parameters:
    """PARAMETERS as symbols, or as expressions of other symbols."""

    layout: Layout
    values: Mapping[str, Expr]

    @staticmethod
    def new(layout: Layout) -> "Parameters":
        return Parameters(layout, dict(zip(PARAMETERS, symbols("p", len(PARAMETERS)), strict=True)))

    @property
    def vector(self) -> Expr:
        return column(self.values[name] for name in PARAMETERS)

    def si(self, name: str) -> Expr:
        return to_si(name, self.values[name])

    def figures(self, section: str) -> dict[str, Expr]:
        prefix = f"{section}."
        return {
            n.removeprefix(prefix): self.si(n) for n in PLANT_PARAMETERS if n.startswith(prefix)
        }

    def flow_part(self, side: str) -> Expr:
        """Of its full flow."""
        return self.si(f"{side}_secondary_flow_kg_s") / self.si(f"{side}.full_flow_kg_s")

    def auxiliary_power(self, side: str) -> Expr:
        power, exponent = (self.si(f"{side}.auxiliary_{key}") for key in ("power_w", "exponent"))
        return auxiliary_power(power, exponent, self.flow_part(side))

    def lines(self) -> Lines:
        return Lines(*(Line(**self.figures(n)) if self.layout.has_lines else Line() for n in LINES))

    def moisture(self) -> Moisture | None:
        """Of the evaporator's fluid, if that is air."""
        if not self.layout.evaporator[1].is_air:
            return None
        return Moisture(self.si("evaporator_dew_point_c"), **self.figures("wet_coil"))

    def side(self, name: str, profile: ExchangerState, region: Expr | None = None) -> Side:
        arrangement, secondary = getattr(self.layout, name)
        figures = self.figures(name)
        rated = ca.fmax(self.si(f"{name}_secondary_flow_kg_s") / figures["rated_flow_kg_s"], _STILL)
        for key in figures:
            figures[key] *= rated ** figures["flow_exponent"] if key.startswith("ua_") else 1
        spec = Exchanger(arrangement=arrangement, secondary=secondary.name, **figures)
        receiver = self.si("receiver.volume_m3") if name == "condenser" else 0.0
        fluid, (suction, discharge, liquid) = self.layout.refrigerant, self.lines()
        lines = (discharge, liquid) if name == "condenser" else (Line(), suction)
        return Side(
            spec,
            fluid,
            profile,
            self.stream(name),
            evaporates=name == "evaporator",
            receiver_m3=receiver,
            lines_m3=(lines[0].volume_m3, lines[1].volume_m3),
            region=region,
        )

    def stream(self, name: str) -> Stream:
        """The secondary fluid as it enters, with its c_p at that temperature."""
        arrangement, secondary = getattr(self.layout, name)
        temperature = self.si(f"{name}_secondary_in_c")
        cp = secondary.specific_heat(temperature)
        trickle = _TRICKLE * self.si(f"{name}.ua_two_phase_w_k")
        return Stream(
            arrangement, temperature, self.si(f"{name}_secondary_flow_kg_s") * cp + trickle
        )
