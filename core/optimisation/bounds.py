"""A plant's limits as vectors, for the optimiser and the controllers."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..numerics.symbolic import Array, Expr, Flags, Places
from ..plants.limits import LIMITED, MANIPULATED, PROTECTIVE, Limits

_TEMPERATURE_SCALES = {"_k": 30.0, "_c": 3.0}  # K that weigh as much as 100 % of a pressure


class Bounds(NamedTuple):
    """One row for each end of a limit: sign · (LIMITED[output] − value) / scale ≥ 0."""

    output: Places
    sign: Array
    value: Array
    scale: Array
    protective: Flags
    """Whether breaking it harms the plant. The others are good practice."""
    back_off: Array
    """What a controller adds to each."""
    room: Array
    """The most that a margin of superheat adds: half its range at its low end, and else 0."""

    def margins(self, limited: Array) -> Array:
        """Along the last axis. A negative margin is a broken limit."""
        margins: Array = (limited.take(self.output, -1) - self.value) * (self.sign / self.scale)
        return margins

    def backed_off(self, margin: Expr, part: float = 1.0) -> "Bounds":
        inward = backing_off(self.back_off, self.room, margin, part)
        return Bounds(self.output, self.sign, self.value + inward, *self[3:])

    def describe(self, row: int, *, kept: bool) -> str:
        side = "lower" if self.sign.item(row) > 0 else "upper"
        verb = "is at" if kept else "cannot keep"
        return (
            f"{LIMITED[self.output.item(row)]} {verb} its {side} limit of {self.value.item(row):g}"
        )


def backing_off(back_off: Expr, room: Expr, margin: Expr, part: float = 1.0) -> Expr:
    """A part of `back_off`, and of the margin of superheat, which stops mid-way up its range."""
    smaller = np.minimum if isinstance(room, np.ndarray) else ca.fmin
    return part * back_off + smaller(part * margin, room)


@lru_cache(maxsize=256)
def output_bounds(limits: Limits) -> Bounds:
    rows = []
    for index, name in enumerate(LIMITED):
        for end, way, limit in zip(("low", "high"), (1, -1), getattr(limits, name) or ()):  # noqa: B905
            size = _TEMPERATURE_SCALES.get(name[-2:], limit)
            if size > 0 and not (name == "superheat_k" and limit == 0 and end == "low"):
                role = PROTECTIVE.get(name)
                protects = role is not None and role.end in (end, "both")
                back_off = way * role.back_off if role and protects else 0.0
                floods = name == "superheat_k" and end == "low"
                room = (getattr(limits, name)[1] - limit) / 2 if floods else 0.0
                rows.append((index, way, limit, size, protects, back_off, room))
    output, sign, value, scale, protective, *rest = np.reshape(
        rows, (-1, len(Bounds._fields))
    ).T.copy()
    return Bounds(output.astype(np.intp), sign, value, scale, protective.astype(bool), *rest)


@lru_cache(maxsize=256)
def input_bounds(limits: Limits) -> tuple[Array, Array]:
    """The lowest and the highest inputs."""
    ends = np.array([getattr(limits, name) for name in MANIPULATED], dtype=float)
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]
