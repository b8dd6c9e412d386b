"""What a plant is run for: the heat that its evaporator takes, or that its condenser gives."""

from typing import Literal, NamedTuple

DutyName = Literal["cooling", "heating"]


class Duty(NamedTuple):
    """With the names of the signals on its useful side."""

    name: DutyName
    side: str
    sign: int
    """+1 if the useful side's fluid leaves colder than it came."""
    heat: str
    cop: str
    inlet: str
    outlet: str
    flow: str


def _duty(name: DutyName, side: str, sign: int, cop: str) -> Duty:
    fluid = (f"{side}_secondary_{what}" for what in ("in_c", "out_c", "flow_kg_s"))
    return Duty(name, side, sign, f"{name}_w", cop, *fluid)


COOLING = _duty("cooling", "evaporator", 1, "cop")
HEATING = _duty("heating", "condenser", -1, "heating_cop")
DUTIES = {each.name: each for each in (COOLING, HEATING)}
