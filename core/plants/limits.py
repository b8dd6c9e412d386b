"""A plant's limits. Each field of `Limits` is the one declaration of an input or of a limited output.

The optimiser, the estimator, the planner, `state`, the schemas and the controller's FMU all follow
from it. The field's name must be a signal: for an input, one that the model takes, and for an output,
one that `Circuit.signals` gives.
"""

from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from ..signals import number

Range = tuple[float, float]
SPEED = "compressor_speed_hz"
VALVE = "valve_opening_pct"
FAN = "condenser_secondary_flow_kg_s"
WITHIN_ENVELOPE = (0.0, 400.0)
_INSIDE = 1.2  # K. At a small opening, a valve's backlash alone moves a dew point by most of this.


class Manipulated(NamedTuple):
    """An input that the optimiser and the controller choose, within its limits."""

    largest_move: str | float
    """In one call: the key of `[control]` that holds it, or else a part of the input's range."""
    least: float = 1.0
    """The reduced model needs this much of it, even while an operator shuts it."""
    weights: tuple[float, float] = (1.0, 20.0)
    """On its moves: with the paper's three references, and from a demand alone."""


class Flow(NamedTuple):
    """A secondary flow. With limits it is chosen, and without them it is a condition like any other."""

    side: str


class Protective(NamedTuple):
    """The end of a limit that protects the plant. Any other end is only good practice."""

    end: Literal["low", "high", "both"]
    clearly_past: float | None = None
    """How far past it a reading must be to raise an alarm. The default is 2 %."""
    back_off: float = 0.0
    """K by which a controller aims inside it, as it belongs to the compressor's maker."""


class Planned(NamedTuple):
    """A limit for a plan, which neither the optimiser nor the controller sees."""


def optional_range(description: str, low: float, high: float, role: Any = None) -> Any:
    return number(description, low, high, default=None, role=role)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """[low, high] pairs. One that is None does not bind."""

    compressor_speed_hz: Range = number(
        "Compressor speed", 1, 500, role=Manipulated("max_speed_step_hz")
    )
    valve_opening_pct: Range = number(
        "Valve opening", 0, 100, role=Manipulated("max_valve_step_pct")
    )
    superheat_k: Range | None = optional_range("Superheat", 0, 400, Protective("low", 0.5))
    evaporator_pressure_bara: Range | None = optional_range(
        "Evaporating pressure", 0, 250, Protective("low")
    )
    condenser_pressure_bara: Range | None = optional_range(
        "Condensing pressure", 0, 250, Protective("high")
    )
    pressure_ratio: Range | None = optional_range(
        "Condensing over evaporating pressure", 0, 1e4, Protective("high")
    )
    evaporator_approach_k: Range | None = optional_range(
        "Cooled fluid's inlet above the dew point", 0, 400
    )
    condenser_approach_k: Range | None = optional_range(
        "Dew point above the coolant's inlet", 0, 400
    )
    evaporator_secondary_out_c: Range | None = optional_range(
        "Cooled fluid's outlet", -150, 250, Protective("low", 0.2)
    )
    condenser_secondary_out_c: Range | None = optional_range(
        "Coolant's outlet", -150, 600, Protective("high", 0.2)
    )
    discharge_temperature_c: Range | None = optional_range(
        "Refrigerant leaving the compressor", -150, 600, Protective("high", 1.0, 1.5)
    )
    evaporating_c: Range | None = optional_range(
        "Evaporating dew point", -150, 250, Protective("both", 0.5, _INSIDE)
    )
    condensing_c: Range | None = optional_range(
        "Condensing dew point", -150, 250, Protective("both", 0.5, _INSIDE)
    )
    envelope_margin_k: Range | None = optional_range(
        "Distance inside the compressor's envelope; default, from 0",
        0,
        400,
        Protective("low", 0.5, _INSIDE),
    )
    evaporator_secondary_flow_kg_s: Range | None = optional_range(
        "Cooled fluid's flow, if it is free to choose", 1e-6, 1e4, Flow("evaporator")
    )
    condenser_secondary_flow_kg_s: Range | None = optional_range(
        "Coolant's flow, if it is free to choose", 1e-6, 1e4, Flow("condenser")
    )
    load_c: Range | None = optional_range(
        "The band within which a plan may move the load", -90, 120, Planned()
    )


_ROLES = {each.name: each.metadata["role"] for each in fields(Limits)}
MANIPULATED = {name: role for name, role in _ROLES.items() if isinstance(role, Manipulated)}
PROTECTIVE = {name: role for name, role in _ROLES.items() if isinstance(role, Protective)}
FLOWS = {name: role.side for name, role in _ROLES.items() if isinstance(role, Flow)}
LIMITED = tuple(
    name for name, role in _ROLES.items() if not isinstance(role, Manipulated | Flow | Planned)
)
"""The outputs that a plant file can limit."""

# Places in a vector of MANIPULATED.
SPEED_AT = list(MANIPULATED).index(SPEED)
VALVE_AT = list(MANIPULATED).index(VALVE)
