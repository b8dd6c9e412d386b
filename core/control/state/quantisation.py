"""Numbers in as few bits as their use allows."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ...numerics.kernel import Definition, Workspace, kernel
from ...numerics.packing import writer
from ...numerics.symbolic import Array, Expr, clip, column, symbols
from ...numerics.wiring import Wired, Wiring

DITHERS = 64
_DITHER = [(int(f"{turn:06b}"[::-1], 2) + 0.5) / DITHERS for turn in range(DITHERS)]
"""Van der Corput's sequence: any run of it is spread evenly from 0 to 1."""


@dataclass(frozen=True)
class Quantiser:
    """A number's range, and the steps in which it is kept: `step` near zero, `relative` far from it."""

    low: float
    high: float
    step: float
    relative: float = 0.0

    def steps(self, number: Expr) -> Expr:
        """How many lie between it and zero."""
        if not self.relative:
            return number / self.step
        return ca.asinh(number / (self.step / self.relative)) / self.relative

    def number(self, steps: Expr) -> Expr:
        if not self.relative:
            return steps * self.step
        return ca.sinh(steps * self.relative) * (self.step / self.relative)

    @cached_property
    def lowest(self) -> int:
        return math.floor(float(self.steps(self.low)))

    @cached_property
    def count(self) -> int:
        return math.ceil(float(self.steps(self.high))) - self.lowest

    @property
    def width(self) -> int:
        """In bits."""
        return self.count.bit_length()


FLAG = Quantiser(0, 1, 1)


def _pieces(quantisers: tuple[Quantiser, ...]) -> Iterator[tuple[int, int, int, int]]:
    """The bits that a number has in one byte: the number, the byte, and each one's bits that follow."""
    place = 0
    for index, each in enumerate(quantisers):
        end = place + each.width
        while place < end:
            byte = place // 8
            place = min(end, 8 * byte + 8)
            yield index, byte, end - place, 8 * byte + 8 - place


def _moved(
    words: list[Expr], pieces: Iterable[tuple[int, int, int, int]], count: int
) -> list[Expr]:
    """Whole numbers, cut into their pieces from the highest down, as so many other whole numbers."""
    made: list[Expr] = [0.0] * count
    for source, target, below, shift in pieces:
        piece = ca.floor(words[source] * 2.0**-below) if below else words[source]
        words[source] = words[source] - piece * 2.0**below
        made[target] += piece * 2.0**shift
    return made


def _size(quantisers: tuple[Quantiser, ...]) -> int:
    return -(-sum(each.width for each in quantisers) // 8)


@kernel
def _encode(quantisers: tuple[Quantiser, ...]) -> Definition:
    """The dither and then the numbers → bytes."""
    numbers, dither = symbols("number", len(quantisers)), ca.SX.sym("dither")
    words = [
        clip(ca.floor(each.steps(number) + dither) - each.lowest, 0, each.count)
        for each, number in zip(quantisers, numbers, strict=True)
    ]
    return [column([dither, *numbers])], [
        column(_moved(words, _pieces(quantisers), _size(quantisers)))
    ]


@kernel
def _decode(quantisers: tuple[Quantiser, ...]) -> Definition:
    """bytes → numbers."""
    packed = symbols("byte", _size(quantisers))
    pieces = ((byte, index, shift, below) for index, byte, below, shift in _pieces(quantisers))
    words = zip(quantisers, _moved(list(packed), pieces, len(quantisers)), strict=True)
    numbers = (each.number(ca.fmin(word, each.count) + each.lowest) for each, word in words)
    return [column(packed)], [column(numbers)]


class BitPacker:
    """Packs a vector with one `Quantiser` for each of its numbers, the highest bits first."""

    def __init__(self, quantisers: Sequence[Quantiser], head: int = 0) -> None:
        """So many of the first numbers are given to `encode` apart from the rest."""
        each = tuple(quantisers)
        encode, decode = _encode(each), _decode(each)

        def encoder(wire: Wiring) -> tuple[Callable[..., None], Array, Workspace]:
            space = wire(encode)
            return writer(space.inputs[0][: 1 + head]), space.inputs[0][1 + head :], space

        self._encoder, self._decoder = Wired(encoder), Wired(lambda wire: wire(decode))
        self.size = _size(each)
        """In bytes."""

    def encode(self, numbers: Array, turn: int, *head: float) -> bytes:
        """Rounds up or down by `turn`, and without bias over many turns.

        Rounded to the nearest step, a slow filter that is stored at every call would never move.
        """
        write, rest, space = self._encoder.get()
        write(_DITHER[turn], *head)
        rest[...] = numbers
        space.call()
        return space.results[0].astype(np.uint8).tobytes()

    def decode(self, packed: bytes) -> Array:
        space = self._decoder.get()
        space.inputs[0][...] = np.frombuffer(packed, np.uint8)
        space.call()
        return space.results[0].copy()
