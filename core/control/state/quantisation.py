"""Numbers in as few bits as their use allows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.symbolic import Array

DITHERS = 64
_DITHER = [(int(f"{turn:06b}"[::-1], 2) + 0.5) / DITHERS for turn in range(DITHERS)]
"""Van der Corput's sequence: any run of it is spread evenly from 0 to 1."""
_WORD = 32


@dataclass(frozen=True)
class Quantiser:
    """A number's range, and the steps in which it is kept: `step` near zero, `relative` far from it."""

    low: float
    high: float
    step: float
    relative: float = 2.0**-80  # so small that the steps are equal, to the last bit


FLAG = Quantiser(0, 1, 1)


class BitPacker:
    """Packs a vector with one `Quantiser` for each of its numbers."""

    def __init__(self, quantisers: Sequence[Quantiser]) -> None:
        low, high, step, relative = np.array([list(vars(code).values()) for code in quantisers]).T
        self._knee, self._relative = step / relative, relative
        self._lowest = np.floor(self._steps(low))
        self._count = np.ceil(self._steps(high)) - self._lowest
        widths = np.ceil(np.log2(self._count + 1))
        assert widths.max() <= _WORD, "a code is too fine for its range"
        self._used = np.flatnonzero(np.arange(_WORD)[::-1] < widths[:, None])
        self.bits = len(self._used)
        self.size = -(-self.bits // 8)
        """In bytes."""

    def _steps(self, numbers: Array) -> Array:
        steps: Array = np.arcsinh(numbers / self._knee) / self._relative
        return steps

    def encode(self, numbers: Array, turn: int) -> bytes:
        """Rounds up or down by `turn`, and without bias over many turns.

        Rounded to the nearest step, a slow filter that is stored at every call would never move.
        """
        steps = np.floor(self._steps(numbers) + _DITHER[turn]) - self._lowest
        words = np.minimum(np.maximum(steps, 0), self._count).astype(">u4")
        return np.packbits(np.unpackbits(words.view(np.uint8)).take(self._used)).tobytes()

    def decode(self, packed: bytes) -> Array:
        bits = np.zeros(_WORD * len(self._count), dtype=np.uint8)
        bits[self._used] = np.unpackbits(np.frombuffer(packed, np.uint8), count=self.bits)
        steps = np.minimum(np.packbits(bits).view(">u4"), self._count) + self._lowest
        numbers: Array = np.sinh(steps * self._relative) * self._knee
        return numbers
