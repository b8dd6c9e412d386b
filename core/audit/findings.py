"""What an audit says to the plant's owner."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..calibration.comparison import misreading
from ..calibration.prediction import PREDICTED
from ..logs.log import Log
from ..numerics.symbolic import Array
from ..signals import SIGNALS, error_unit, is_temperature
from .causes import Effect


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
    "sensor": Wording(
        "A sensor is wrong", "Check it against a reference, and adjust or replace it."
    ),
    "high_superheat": Wording(
        "The superheat is higher than it need be",
        "Lower the valve's superheat setting in small steps, for as long as it stays steady.",
    ),
    "high_condensing": Wording(
        "The condensing temperature is higher than it need be",
        "Lower the head-pressure setpoint, or let it float with the weather.",
    ),
}
_WHAT = {
    "charge": "The charge",
    "compressor": "The compressor's flow",
    "losses": "The compressor's work for each kg",
    "evaporator": "The evaporator's conductance",
    "condenser": "The condenser's conductance",
}
_TELLING = {"K": 0.3, "%": 1.0}  # by which a reading must differ to be named as evidence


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


def in_words(log: Log, effect: Effect, size: float) -> str:
    """How far a part of the plant is from its file, or how far a sensor misreads, as a clause."""
    if effect.parameters:
        change = 100 * np.expm1(size / 100)
        what = _WHAT.get(effect.subject, effect.subject)
        return f"{what} is {abs(change):.0f} % {'above' if size > 0 else 'below'} its file's"
    return misreading(log.named(effect.subject), size, error_unit(effect.subject))


def plain(signal: str) -> str:
    """A signal's name in everyday words, for the plant's owner."""
    return SIGNALS[signal].label.lower().replace("secondary out", "fluid's outlet")


def symptoms(log: Log, faulty: Array, sound: Array) -> str:
    """From the model's cycles with the fault and without it: the logged readings that differ most."""
    both = np.array([faulty, sound])
    if not (known := ~np.isnan(both).any(axis=(0, 2))).any():
        return ""
    found = []
    for name, (now, then) in zip(PREDICTED, both[:, known].mean(axis=1).T, strict=True):
        if name in log.sensors:
            change = max(now, 0) - max(then, 0) if name.endswith("_k") else now - then
            size, unit = (
                (change, "K") if is_temperature(name) else (100 * change / (then or 1), "%")
            )
            words = (
                f"the {plain(name)} is {abs(size):.1f} {unit} {'higher' if size > 0 else 'lower'}"
            )
            found.append((abs(size) / _TELLING[unit], words))
    told = [words for size, words in sorted(found, reverse=True)[:3] if size > 1]
    return f" Against a sound plant at the same speed, {'; '.join(told)}." if told else ""
