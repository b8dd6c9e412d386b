"""One point of a device: where it is, and how its raw number becomes a signal."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..core.errors import InputError
from ..core.plants.limits import Range
from ..core.signals import Signal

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
    """One address of a device. Its signal is `raw` × `factor` + `offset`, in the signal's unit."""

    signal: Signal
    section: str
    table: str
    """A Modbus table, or a BACnet object type."""
    number: int
    type: str
    factor: float = 1.0
    offset: float = 0.0
    scaled: bool = False
    """Whether the file gives a scale."""
    low_word_first: bool = False
    unit: str = field(default="", compare=False)
    """As the file spells it."""

    @property
    def name(self) -> str:
        return self.signal.name

    @property
    def address(self) -> str:
        return f"{self.table}:{self.number}"

    def __str__(self) -> str:
        return f"[{self.section}] {self.name} at {self.address}"

    @property
    def size(self) -> int:
        """In Modbus registers or bits."""
        return 2 if self.type.endswith("32") else 1

    @property
    def step(self) -> float:
        """Between two values that it can hold, or 0 for a float."""
        return 0.0 if self.type == REAL else abs(self.factor)

    def is_at_an_end(self, raw: float) -> bool:
        """Whether a raw value is at an end of its type, as many devices mark a failed sensor."""
        return self.type != BIT and raw != 0 and raw in _ENDS[self.type]

    def value(self, raw: float) -> float:
        """The signal's value for a raw number, without the digits that are only round-off."""
        digits = 7 if self.type == REAL else 12
        return float(f"{raw * self.factor + self.offset:.{digits}g}")

    def raw(self, value: float, *within: Range) -> float:
        """The raw number nearest to a value, and within each range. A later range counts for more."""
        raw = (value - self.offset) / self.factor
        raw = raw if self.type == REAL else round(raw)
        for ends in within:
            low, high = sorted((end - self.offset) / self.factor for end in ends)
            if self.type != REAL:
                low, high = math.ceil(low - _SLACK), math.floor(high + _SLACK)
            raw = min(max(raw, low), high)
        least, most = _ENDS[self.type]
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
