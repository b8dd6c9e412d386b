"""A dynamic model as numerical functions: start it, advance it, and read it."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..numerics.integration import Integration, Status
from ..numerics.kernel import Definition, kernel
from ..numerics.symbolic import Array, clamp, column
from ..numerics.wiring import Machine, Wired, Wiring
from ..signals import SIGNALS, TOTALS, named
from . import stepping
from .balances import Model
from .circuit import Circuit
from .initial_guess import rough_state
from .validity import STUCK, VALIDITY_LIMITS
from .variables import PARAMETERS, Layout, Parameters, new_state

TOLERANCE = 2.5e-6
"""The error allowed in a step that moves little, as a relative error in pressure."""

FIRST_STEP = 0.01  # s
TICKS, TICKS_PER_SECOND = 200_000, 1_000  # an advance that needs more has stalled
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
_STATUSES, _DONE = tuple(Status), float(Status.DONE)
READINGS = tuple(name for name in SIGNALS if name not in TOTALS and name != "time_s")


@kernel
def _read(model: Model, layout: Layout) -> Definition:
    """(state, parameters) → READINGS, and the limit of each of the model's edges."""
    parameters, state = Parameters.new(layout), new_state()
    circuit = Circuit(parameters, state)
    signals = circuit.readings()
    limits = column(edge.limit(circuit) for edge in VALIDITY_LIMITS[model])
    return [state.vector, parameters.vector], [column(signals[name] for name in READINGS), limits]


@kernel
def _guess(layout: Layout) -> Definition:
    """parameters → a state from which to settle."""
    parameters = Parameters.new(layout)
    return [parameters.vector], [rough_state(parameters).vector]


class Advance(NamedTuple):
    """Where an advance ended. Unless it is DONE, that is short of its end by `remaining`."""

    status: Status
    state: Array
    step: float
    remaining: float
    totals: Array


class _Stepper:
    """One thread's integrator."""

    def __init__(self, wire: Wiring, machine: Machine, places: Integration) -> None:
        work, at = wire(machine.kernels[0], calls=0).inputs[0], places.march
        values, old_values = np.zeros((2, len(PARAMETERS)))
        self._run, self._at = machine.wired(wire, work, values, old_values), at
        self._state, self._totals = work[at.state], work[at.totals]
        self._given = self._state, values, old_values
        self.now: Any = work.data  # cheaper to index than the array
        self._cleared = self.now[at.status : places.solve[-1].stop]
        self._zeros = np.zeros(len(self._cleared)).data

    def prime(
        self, state: Array, parameters: Array, old: Array | None, step: float, tolerance: float
    ) -> None:
        now, at, (start, values, old_values) = self.now, self._at, self._given
        start[...], values[...] = state, parameters
        old_values[...] = parameters if old is None else old
        now[at.changed], now[at.step], now[at.tolerance] = old is not None, step, tolerance

    def integrate(self, duration: float, ticks: float | None) -> None:
        """From where it stands."""
        now, at = self.now, self._at
        self._cleared[:], now[at.remaining] = self._zeros, duration
        now[at.most_ticks] = ticks or TICKS + TICKS_PER_SECOND * clamp(duration, 0, TICKED_SECONDS)
        self._run()

    def ended(self) -> Advance:
        now, at = self.now, self._at
        status, state = _STATUSES[int(now[at.status])], self._state.copy()
        return Advance(status, state, now[at.step], now[at.remaining], self._totals.copy())


class Dynamics:
    """One model for one layout. It keeps no plant and no state, and threads may share it."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout, self.places = model, layout, stepping.places(model)
        self.machine = stepping.machine(model, layout.physics)
        self._stepper = Wired(lambda wire: _Stepper(wire, self.machine, self.places))
        self.read, self.guess = _read(model, layout.physics), _guess(layout.physics)
        self._reader = Wired(lambda wire: wire(self.read))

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
        stepper = self._stepper.get()
        stepper.prime(state, parameters, old, step, tolerance)
        stepper.integrate(duration, ticks)
        return stepper.ended()

    def trace(
        self, start: Array, step: float, parameters: Array, durations: Sequence[float]
    ) -> tuple[Advance, Array]:
        """Advance by each of some near-equal durations, with nothing changed, until one stops short.

        Gives the last advance, and a row for each one that got through: READINGS, then its totals.
        Once the plant is at rest, the rows that remain repeat the last.
        """
        stepper, reading = self._stepper.get(), self._reader.get()
        stepper.prime(start, parameters, None, step, TOLERANCE)
        at, reading.inputs[0][:], reading.inputs[1][:] = self.places.march, start, parameters
        now: Any = stepper.now  # these are cheaper to index than the arrays
        last: Any = reading.inputs[0].data
        state, totals, found = now[at.state], now[at.totals], reading.results[0].data
        rows, count, status = bytearray(), 0, at.status
        for duration in durations:
            stepper.integrate(duration, None)
            if now[status] != _DONE:
                break
            count += 1
            resting = math.dist(state, last) * (len(durations) - count) < _AT_REST
            last[:] = state
            reading.call()
            rows += found
            rows += totals
            if resting:
                break
        self.read.count(count)
        end, table = (
            stepper.ended(),
            np.frombuffer(rows).reshape(count, len(READINGS) + len(TOTALS)),
        )
        if end.status == Status.DONE and count < len(durations):
            table = np.vstack(
                [table, np.broadcast_to(table[-1], (len(durations) - count, table.shape[1]))]
            )
            table[count:, len(READINGS) :] *= np.divide(durations[count:], duration)[:, None]
        return end, table

    @property
    def settlers(self) -> list["Dynamics"]:
        """The models that run in turn to find this one's steady state.

        The SMB model alone can start from anywhere. The steady states are the same, so the reduced
        model has at most a last digit to add.
        """
        return list(dict.fromkeys((dynamics("smb", self.layout), self)))

    def settle(self, parameters: Array, ticks: float = TICKS) -> Array:
        """The steady state, from a cold start."""
        (state,) = self.guess(parameters)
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
        return state

    def readings(self, state: Array, parameters: Array) -> dict[str, float]:
        (at, given), (found, _), call, _, _ = self._reader.get()
        at[...], given[...] = state, parameters
        call()
        return named(READINGS, found)

    def explain(self, end: Advance, parameters: Array) -> str:
        """Why an advance stopped short."""
        values, limits = self.readings(end.state, parameters), self.read(end.state, parameters)[1]
        for edge, limit in zip(VALIDITY_LIMITS[self.model], limits, strict=True):
            if not edge.holds(values[edge.signal], limit):
                return edge.template % (values[edge.signal], limit)
        return STUCK[self.model]


@cache
def dynamics(model: Model, layout: Layout) -> Dynamics:
    return Dynamics(model, layout)
