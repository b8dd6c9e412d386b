"""What an audit says to the plant's owner."""

from dataclasses import dataclass
from typing import NamedTuple

from ..signals import SIGNALS


class Wording(NamedTuple):
    title: str
    advice: str


WORDING = {
    "undercharge": Wording(
        "Refrigerant has been lost",
        "Have the leak found and mended, and the charge weighed in again.",
    ),
    "overcharge": Wording(
        "There is too much refrigerant", "Have the charge checked, and the excess recovered."
    ),
    "condenser_fouling": Wording(
        "The condenser passes less heat", "Clean the condenser, and check its fan or pump."
    ),
    "evaporator_fouling": Wording(
        "The evaporator passes less heat",
        "Check the evaporator for dirt, ice and oil, and check its filter and its fan or pump.",
    ),
    "compressor_wear": Wording(
        "The compressor does less for its power", "Have the compressor's valves or scrolls tested."
    ),
    "non_condensables": Wording(
        "There is air or nitrogen in the refrigerant",
        "Have the condenser purged. If it comes back, look for a leak on the low side.",
    ),
    "low_evaporator_flow": Wording(
        "Too little flows through the evaporator",
        "Check its filter or strainer, its valves, and its fan or pump.",
    ),
    "low_condenser_flow": Wording(
        "Too little flows through the condenser",
        "Check its filter or strainer, its valves, and its fan or pump.",
    ),
    "short_cycling": Wording(
        "The compressor starts too often",
        "Widen the thermostat's dead band, open more of the emitters, or add a buffer tank.",
    ),
    "needless_defrosts": Wording(
        "It defrosts when there is no frost", "Lengthen the defrost timer, or defrost on demand."
    ),
    "efficiency_drift": Wording(
        "It takes more electricity for the same work",
        "Clean its coils and filters, and ask what else changed then. If it stays so, have it serviced.",
    ),
    "unexplained": Wording(
        "The plant has changed, in no way that is known",
        "Ask what was done to it then, and check the sensors that are named.",
    ),
    "sensor": Wording(
        "A sensor is wrong", "Check it against a reference, and adjust or replace it."
    ),
    "high_superheat": Wording(
        "The superheat is higher than it need be",
        "Lower the valve's superheat setting in small steps, for as long as it stays steady. "
        "If the valve is wide open, it needs a higher head pressure instead.",
    ),
    "high_condensing": Wording(
        "The condensing temperature is higher than it need be",
        "Lower the head-pressure setpoint, or let it float with the weather.",
    ),
}


@dataclass(frozen=True)
class Finding:
    cause: str
    since: str | float
    """In ISO 8601, or in the log's own seconds if it has no dates."""
    cost_pct: float
    """Of the energy used while it lasted."""
    cost_kwh: float
    evidence: str
    advice: str
    until: str | float | None = None
    """None if it lasts to the end of the log."""
    signal: str = ""
    """The sensor's, if it is one."""
    could_also_be: tuple[str, ...] = ()
    """Other causes that the log's sensors cannot tell from this one."""


def plain(signal: str) -> str:
    """A signal's name in everyday words, for the plant's owner."""
    return SIGNALS[signal].label.lower().replace("secondary out", "fluid's outlet")
