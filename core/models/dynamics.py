"""A dynamic model as numerical functions: start it, advance it, and read it."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..numerics.integration import Status
from ..numerics.kernel import kernel
from ..numerics.machine import Advance
from ..numerics.symbolic import Array, Expr, clamp, column
from ..signals import SIGNALS, TOTALS
from . import stepping
from .balances import Model
from .circuit import Circuit
from .initial_guess import rough_state
from .validity import STUCK, VALIDITY_LIMITS
from .variables import Layout, Parameters

TOLERANCE = 2.5e-6
"""The error allowed in a step that moves little, as a relative error in pressure."""

FIRST_STEP = 0.01  # s
TICKS = 200_000  # Newton iterations. An advance that needs more has stalled.
TICKS_PER_SECOND = 1_000  # that it may add for each second that it spans
TICKED_SECONDS = 3600.0  # and a longer advance gets no more than one of this length
FOREVER = 1e10  # s. Long enough for any plant to settle to round-off.
SETTLING_TOLERANCE = 0.03  # loose, but it keeps the way to the steady state a physical one
SETTLING_STEP = 1.0  # s, the first
CONSTANTS = (
    *("TOLERANCE", "FIRST_STEP", "TICKS", "TICKS_PER_SECOND", "TICKED_SECONDS"),
    *("FOREVER", "SETTLING_TOLERANCE", "SETTLING_STEP"),
)
"""Those that a native FMU's C takes from here."""

_AT_REST = 1e-10  # the most by which the state could still move in the rows that remain
READINGS = tuple(name for name in SIGNALS if name not in TOTALS and name != "time_s")


class Readings(NamedTuple):
    values: Expr
    """READINGS."""
    limits: Expr
    """That of each of the model's VALIDITY_LIMITS."""


@kernel
def read(model: Model, layout: Layout, /, state: Expr, parameters: Expr) -> Readings:
    """Every signal of a state, as people and hosts are shown it."""
    circuit = Circuit.of(layout, state, parameters)
    signals = circuit.readings()
    limits = column(edge.limit(circuit) for edge in VALIDITY_LIMITS[model])
    return Readings(column(signals[name] for name in READINGS), limits)


@kernel
def guess(layout: Layout, /, parameters: Expr) -> Expr:
    """A state from which to settle, with each store at the level that its parameter gives."""
    given = Parameters.of(layout, parameters)
    levels = [given.values[store.level] / store.span for store in layout.stores]
    return column([rough_state(given).vector, *levels])


class Dynamics:
    """One model for one layout. It keeps no plant and no state, and threads may share it."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout, self.physics = model, layout, layout.physics
        self.machine = stepping.machine(model, self.physics)

    def advance(
        self,
        state: Array,
        parameters: Array,
        duration: float,
        *,
        old: Array | None = None,
        step: float = FIRST_STEP,
        tolerance: float = TOLERANCE,
        ticks: float | None = None,
    ) -> Advance:
        """Go on from a state. `old` is what it was reached under, if it may not suit `parameters`."""
        ticks = ticks or TICKS + TICKS_PER_SECOND * clamp(duration, 0, TICKED_SECONDS)
        return self.machine.advance(state, parameters, old, duration, step, tolerance, ticks)

    def trace(
        self, state: Array, step: float, parameters: Array, durations: Sequence[float]
    ) -> tuple[Advance, Array]:
        """Advance by each of some near-equal durations, with nothing changed, until one stops short.

        Gives the last advance, and a row for each one that got through: READINGS, then its totals.
        Once the plant is at rest, the rows that remain repeat the last.
        """
        table = np.empty((len(durations), len(READINGS) + len(TOTALS)))
        readings, totals = np.hsplit(table, [len(READINGS)])
        for row, duration in enumerate(durations):
            end = self.advance(state, parameters, duration, step=step)
            if end.status != Status.DONE:
                return end, table[:row]
            readings[row] = read(self.model, self.physics, end.state, parameters).values
            totals[row] = end.totals
            if math.dist(end.state, state) * (len(durations) - row - 1) < _AT_REST:
                readings[row + 1 :] = readings[row]
                totals[row + 1 :] = np.outer(np.divide(durations[row + 1 :], duration), end.totals)
                break
            state, step = end.state, end.step
        return end, table

    @property
    def settlers(self) -> list["Dynamics"]:
        """The models that run in turn to find this one's steady state, while its stores stand still.

        The SMB model alone can start from anywhere. The steady states are the same, so the reduced
        model has at most a last digit to add.
        """
        layout = self.layout.for_settling
        return [dynamics(model, layout) for model in dict.fromkeys(("smb", self.model))]

    def settle(self, parameters: Array, ticks: float = TICKS) -> Array:
        """The steady state, from a cold start."""
        state, levels = np.split(guess(self.physics, parameters), [self.layout.for_settling.size])
        for model in self.settlers:
            end = model.advance(
                state,
                parameters,
                FOREVER,
                old=parameters,
                step=SETTLING_STEP,
                tolerance=SETTLING_TOLERANCE,
                ticks=ticks,
            )
            if end.status != Status.DONE:
                raise NoSolutionError(f"there is no steady state: {model.explain(end, parameters)}")
            state = end.state
        return np.concatenate([state, levels])

    def readings(self, state: Array, parameters: Array) -> dict[str, float]:
        values = read(self.model, self.physics, state, parameters).values
        return dict(zip(READINGS, values.tolist(), strict=True))

    def explain(self, end: Advance, parameters: Array) -> str:
        """Why an advance stopped short."""
        values = self.readings(end.state, parameters)
        limits = read(self.model, self.physics, end.state, parameters).limits
        for edge, limit in zip(VALIDITY_LIMITS[self.model], limits, strict=True):
            if not edge.holds(values[edge.signal], limit):
                return edge.template % (values[edge.signal], limit)
        return STUCK[self.model]


@cache
def dynamics(model: Model, layout: Layout) -> Dynamics:
    return Dynamics(model, layout)
