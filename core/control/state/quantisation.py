"""Numbers in as few bits as their use allows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.symbolic import Array

DITHERS = 64
_DITHER = [(int(f"{index:06b}"[::-1], 2) + 0.5) / DITHERS for index in range(DITHERS)]
"""Van der Corput's sequence: any run of it is spread evenly from 0 to 1."""
_EVEN = 2.0**-100  # a `relative` step that leaves all steps exactly alike, as sinh(x) is then x


@dataclass(frozen=True)
class Quantiser:
    """A number's range, and the steps in which it is kept: `step` near zero, `relative` far from it."""

    low: float
    high: float
    step: float
    relative: float = 0.0


FLAG = Quantiser(0, 1, 1)


class BitPacker:
    """Packs a vector with one `Quantiser` for each of its numbers, the highest bits first.

    Each number is kept as a count of steps from its low end, in just enough bits for its range.
    """

    def __init__(self, quantisers: Sequence[Quantiser]) -> None:
        self._relative = np.array([each.relative or _EVEN for each in quantisers])
        self._knees = np.array([each.step for each in quantisers]) / self._relative
        """Where the steps begin to grow."""
        self._lowest = np.floor(self._steps(np.array([each.low for each in quantisers])))
        highest = np.ceil(self._steps(np.array([each.high for each in quantisers])))
        self._counts = highest - self._lowest

        widths = [int(count).bit_length() for count in self._counts]
        self._owners = np.repeat(np.arange(len(widths)), widths)
        """Which number each bit belongs to."""
        self._values = np.concatenate([1 << np.arange(n)[::-1] for n in widths])
        """What each bit is worth in it."""
        self._firsts = np.cumsum([0, *widths[:-1]])
        self.size = (sum(widths) + 7) // 8
        """In bytes."""

    def _steps(self, numbers: Array) -> Array:
        """How many lie between each number and zero."""
        steps: Array = np.arcsinh(numbers / self._knees) / self._relative
        return steps

    def _numbers(self, steps: Array) -> Array:
        numbers: Array = np.sinh(steps * self._relative) * self._knees
        return numbers

    def encode(self, numbers: Array, dither_index: int) -> bytes:
        """Rounds up or down by `dither_index`, and without bias over many steps.

        Rounded to the nearest step, a slow filter that is stored at every call would never move.
        """
        counts = np.floor(self._steps(numbers) + _DITHER[dither_index]) - self._lowest
        words = np.fmin(np.fmax(counts, 0), self._counts).astype(np.int64)
        return np.packbits(words.take(self._owners) & self._values != 0).tobytes()

    def decode(self, packed: bytes) -> Array:
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(self._owners))
        words = np.add.reduceat(bits * self._values, self._firsts)
        return self._numbers(np.minimum(words, self._counts) + self._lowest)
