"""A plant's limits as vectors, for the optimiser and the controllers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..numerics.symbolic import Array, Flags, Places
from ..plants.limits import LIMITED, MANIPULATED, PROTECTIVE, Limits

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
        for end, way, limit in zip(("low", "high"), (1, -1), getattr(limits, name) or ()):  # noqa: B905
            size = _TEMPERATURE_SCALES.get(name[-2:], limit)
            if size > 0 and not (name == "superheat_k" and limit == 0 and end == "low"):
                rows.append(
                    (index, way, limit, size, name in PROTECTIVE and PROTECTIVE[name].end == end)
                )
    output, sign, value, scale, protective = np.reshape(rows, (-1, len(Bounds._fields))).T
    return Bounds(output.astype(np.intp), sign, value, scale, protective.astype(bool))


@lru_cache(maxsize=256)
def input_bounds(limits: Limits) -> tuple[Array, Array]:
    """The lowest and the highest inputs."""
    ends = np.array([getattr(limits, name) for name in MANIPULATED], dtype=float)
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]
