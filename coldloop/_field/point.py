"""One point of a device: where it is, and how its raw number becomes a signal."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..core.errors import InputError
from ..core.plants.limits import Range
from ..core.signals import Signal

MAIN_DEVICE = ""
BIT = "bit"
REAL = "float32"
FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", REAL: "f"}
_ENDS: dict[str, Range] = {
    BIT: (0, 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    REAL: (-3.4e38, 3.4e38),
}
_SLACK = 1e-6  # of a step, for the error of floating point


@dataclass(frozen=True)
class Point:
    """One address of a device. Its signal is `raw` × `factor` + `offset`, in the signal's unit.

    With a `bit`, `values` or `states`, what those make of `raw` takes its place.
    """

    signal: Signal
    section: str
    table: str
    """A Modbus table, or a BACnet object type."""
    number: int
    type: str
    factor: float = 1.0
    offset: float = 0.0
    scaled: bool = False
    """Whether the file gives a scale or an offset."""
    low_word_first: bool = False
    unit: str = field(default="", compare=False)
    """As the file spells it."""
    device: str = MAIN_DEVICE
    topic: str = ""
    """On MQTT, where it has no table or number."""
    key: str = ""
    """Into a JSON payload, with a dot between levels."""
    bit: int | None = None
    values: tuple[float, ...] = ()
    """The raw numbers that mean 1. Any other means 0."""
    states: tuple[float, ...] = ()
    """The raw numbers that mean 0, 1 and so on. Any other means nothing."""
    texts: tuple[str, ...] = ()
    """The payloads that stand for the raw numbers from 0."""
    is_counter: bool = False
    """Whether it gives joules in all, for a signal in watts."""
    is_persistent: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        return self.signal.name

    @property
    def address(self) -> str:
        if self.topic:
            return f"{self.topic}, {self.key}" if self.key else self.topic
        return f"{self.table}:{self.number}"

    @property
    def place(self) -> tuple[str, ...]:
        """All of its address but the number."""
        return self.device, self.table, self.topic, self.key

    def __str__(self) -> str:
        of_device = f" of {self.device}" if self.device != MAIN_DEVICE else ""
        return f"[{self.section}] {self.name} at {self.address}{of_device}"

    @property
    def is_decoded(self) -> bool:
        return self.bit is not None or bool(self.values or self.states)

    @property
    def size(self) -> int:
        """In Modbus registers or bits."""
        return 2 if self.type.endswith("32") else 1

    @property
    def step(self) -> float:
        """Between two values that it can hold, or 0 for a float."""
        return 0.0 if self.type == REAL and not self.states else abs(self.factor)

    @property
    def ends(self) -> Range:
        """Of the raw numbers that its type holds."""
        return _ENDS[self.type]

    def is_at_an_end(self, raw: float) -> bool:
        """Whether a raw value is at an end of its type, as many devices mark a failed sensor."""
        is_number = self.type != BIT and self.bit is None
        return is_number and raw != 0 and raw in self.ends

    def value(self, raw: float) -> float:
        """The signal's value for a raw number, without the digits that are only round-off."""
        digits = 7 if self.type == REAL else 12
        return float(f"{self._meaning(raw) * self.factor + self.offset:.{digits}g}")

    def _meaning(self, raw: float) -> float:
        if not math.isfinite(raw):
            return raw
        if self.bit is not None:
            return int(raw) >> self.bit & 1
        if self.states:
            return self.states.index(raw) if raw in self.states else math.nan
        return float(raw in self.values) if self.values else raw

    def raw(self, value: float, *within: Range) -> float:
        """The raw number nearest to a value, and within each range. A later range counts for more."""
        raw = (value - self.offset) / self.factor
        if self.states and round(raw) >= len(self.states):
            raise InputError(f"{self}: {value:g} is past the last of its states")
        if self.states:
            raw, within = self.states[round(raw)], ()
        raw = raw if self.type == REAL else round(raw)
        for ends in within:
            low, high = sorted((end - self.offset) / self.factor for end in ends)
            if self.type != REAL:
                low, high = math.ceil(low - _SLACK), math.floor(high + _SLACK)
            raw = min(max(raw, low), high)
        least, most = self.ends
        if not least <= raw <= most:
            low, high = sorted(map(self.value, (least, most)))
            raise InputError(
                f"{self}: {value:g} does not fit, as {self.type} with this scale and unit holds "
                f"{low:g} to {high:g} {self.signal.unit.symbol}".strip()
            )
        return raw

    def words(self, raw: float) -> list[int]:
        """Encode a raw number as Modbus registers, or as one bit."""
        if self.type == BIT:
            return [int(raw)]
        packed = struct.pack(f">{FORMATS[self.type]}", raw)
        words = list(struct.unpack(f">{self.size}H", packed))
        return words[::-1] if self.low_word_first else words

    def from_words(self, words: Sequence[int]) -> float:
        """Decode a raw number from Modbus registers, or from one bit."""
        if self.type == BIT:
            return float(words[0])
        if self.low_word_first:
            words = words[::-1]
        packed = struct.pack(f">{self.size}H", *words)
        return float(struct.unpack(f">{FORMATS[self.type]}", packed)[0])
