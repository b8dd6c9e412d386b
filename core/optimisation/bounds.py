"""A plant's limits as the optimiser and the controllers take them: one bound for each end."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..numerics.symbolic import Array
from ..plants.limits import LIMITED, MANIPULATED, PROTECTIVE, Limits

_TEMPERATURE_SCALES = {"_k": 30.0, "_c": 3.0}  # K that weigh as much as 100 % of a pressure


class Bound(NamedTuple):
    """One end of a limit on an output."""

    name: str
    output: int
    """Its place in LIMITED."""
    is_lower: bool
    value: float
    scale: float
    """What its margin is measured in."""
    is_protective: bool
    """Whether breaking it harms the plant. The others are good practice."""
    back_off: float
    """By which a controller keeps inside it."""
    largest_margin: float
    """The most that a margin of superheat adds to that: half the range at its low end, and else 0."""

    @property
    def sign(self) -> int:
        """Of the way into the allowed range."""
        return 1 if self.is_lower else -1

    @property
    def is_makers_limit(self) -> bool:
        """Whether the compressor's maker sets it. Only those have a back-off."""
        return self.back_off > 0

    def margin(self, output: float) -> float:
        """Below 0 if it is broken."""
        return self.sign * (output - self.value) / self.scale

    def backed_off(self, superheat_margin: float, part: float = 1.0) -> float:
        """Its value for a controller, which keeps this part of its back-off and of the margin."""
        inward = part * self.back_off + min(part * superheat_margin, self.largest_margin)
        return self.value + self.sign * inward

    def describe(self, *, kept: bool) -> str:
        verb = "is at" if kept else "cannot keep"
        return f"{self.name} {verb} its {'lower' if self.is_lower else 'upper'} limit of {self.value:g}"


class Bounds:
    """All of a plant's, one by one and as arrays."""

    def __init__(self, each: tuple[Bound, ...]) -> None:
        self.each = each
        self.outputs = np.array([bound.output for bound in each], dtype=np.intp)
        self.values = np.array([bound.value for bound in each])
        self.factors = np.array([bound.sign / bound.scale for bound in each])
        self.with_back_off = tuple(
            (row, bound) for row, bound in enumerate(each) if bound.back_off or bound.largest_margin
        )
        """Those that a controller backs off from, each with its row."""

    def margins(self, limited: Array) -> Array:
        """Of values of LIMITED along the last axis."""
        margins: Array = (limited.take(self.outputs, -1) - self.values) * self.factors
        return margins


@lru_cache(maxsize=256)
def output_bounds(limits: Limits) -> Bounds:
    return Bounds(tuple(bound for name in LIMITED for bound in _ends_of(limits, name)))


def _ends_of(limits: Limits, name: str) -> Iterator[Bound]:
    if getattr(limits, name) is None:
        return
    (low, high), role = getattr(limits, name), PROTECTIVE.get(name)
    for end, value in (("low", low), ("high", high)):
        scale = _TEMPERATURE_SCALES.get(name[-2:], value)
        guards_against_flooding = name == "superheat_k" and end == "low"
        if scale <= 0 or (guards_against_flooding and value == 0):  # a limit of 0 is none
            continue
        is_protective = role is not None and role.end in (end, "both")
        yield Bound(
            name=name,
            output=LIMITED.index(name),
            is_lower=end == "low",
            value=float(value),
            scale=float(scale),
            is_protective=is_protective,
            back_off=role.back_off if role and is_protective else 0.0,
            largest_margin=(high - low) / 2 if guards_against_flooding else 0.0,
        )


@lru_cache(maxsize=256)
def input_bounds(limits: Limits) -> tuple[Array, Array]:
    """The lowest and the highest inputs."""
    ends = np.array([getattr(limits, name) for name in MANIPULATED], dtype=float)
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]
