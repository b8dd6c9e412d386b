"""A plant's limits as vectors, for the optimiser and the controllers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..plant import LIMITS, Limits
from ..signals import INPUTS
from ..symbolic import Array, Flags, Places

LIMITED = tuple(name for name in LIMITS if name not in INPUTS)
"""The outputs that a plant file can limit."""

_PROTECTIVE = {
    ("superheat_k", "low"),  # liquid in the compressor
    ("evaporator_pressure_bara", "low"),
    ("condenser_pressure_bara", "high"),
    ("pressure_ratio", "high"),
    ("evaporator_secondary_out_c", "low"),  # freezing
}
_SUPERHEAT = LIMITED.index("superheat_k")
_TEMPERATURE_SCALES = {"_k": 30.0, "_c": 3.0}  # K that weigh as much as 100 % of a pressure


class Bounds(NamedTuple):
    """One row for each end of a limit: sign · (LIMITED[output] − value) / scale ≥ 0."""

    output: Places
    sign: Array
    value: Array
    scale: Array
    protective: Flags
    """Whether breaking it harms the plant. The others are good practice."""

    def margins(self, limited: Array) -> Array:
        """Along the last axis. A negative margin is a broken limit."""
        margins: Array = (limited.take(self.output, -1) - self.value) * (self.sign / self.scale)
        return margins

    def with_superheat_margin(self, margin: float) -> "Bounds":
        """With the lowest superheat raised, though never past the middle of its range."""
        (rows,) = (self.output == _SUPERHEAT).nonzero()
        if len(rows) < 2 or not margin:
            return self
        value, (low, high) = self.value.copy(), rows.tolist()
        value[low] += min(margin, (value[high] - value[low]) / 2)
        return self._replace(value=value)

    def describe(self, row: int, *, kept: bool) -> str:
        side = "lower" if self.sign[row] > 0 else "upper"
        verb = "is at" if kept else "cannot keep"
        return f"{LIMITED[self.output[row]]} {verb} its {side} limit of {self.value[row]:g}"


@lru_cache(maxsize=256)
def output_bounds(limits: Limits) -> Bounds:
    rows = []
    for index, name in enumerate(LIMITED):
        for end, sign, value in zip(("low", "high"), (1, -1), getattr(limits, name) or ()):  # noqa: B905
            scale = _TEMPERATURE_SCALES.get(name[-2:], value)
            if scale > 0 and not (name == "superheat_k" and value == 0 and end == "low"):
                rows.append((index, sign, value, scale, (name, end) in _PROTECTIVE))
    table = np.array(rows, dtype=float).reshape(-1, len(Bounds._fields)).T
    return Bounds(table[0].astype(np.intp), table[1], table[2], table[3], table[4].astype(bool))


@lru_cache(maxsize=256)
def input_bounds(limits: Limits) -> tuple[Array, Array]:
    """The lowest and the highest inputs."""
    ends = np.array([getattr(limits, name) for name in INPUTS], dtype=float)
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]
