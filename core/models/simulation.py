"""One plant running in time, on either dynamic model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from ..errors import InputError, NoSolutionError, shown, suggest
from ..plant import Plant
from ..plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import CONDITIONS, INPUTS, SIGNALS, TOTALS, Sample, Signal
from ..symbolic import Array
from .balances import Model
from .circuit import AT, Layout, given_vector
from .dynamics import FIRST_STEP, READINGS, Advance, dynamics
from .march import Status

STEP = Signal("step_s", "Length of a step", 0, 1e9)


class Snapshot(NamedTuple):
    """All that a simulation remembers, as plain numbers."""

    time: float
    step: float
    state: list[float]
    given: list[float]
    totals: list[float]


def check_model(model: Any) -> Model:
    if model not in get_args(Model):
        raise InputError(
            f"model = {shown(model)} is unknown: {suggest(str(model), get_args(Model))}"
        )
    checked: Model = model
    return checked


def checked_values(plant: Plant, values: Mapping[str, Any]) -> dict[str, float]:
    """Inputs, conditions or the charge, each within its range."""
    signals = INPUTS | plant._condition_signals
    checked = {}
    for name, value in values.items():
        if name == "charge_kg":
            checked[name] = plant._check_charge(value)
        elif name in signals:
            checked[name] = signals[name].check(value)
        else:
            hint = suggest(name, [*INPUTS, *CONDITIONS, "charge_kg"])
            raise InputError(f"{shown(name)} is not an input or a condition: {hint}")
    return checked


class Simulation:
    """A plant that starts in the steady state of its inputs, and is then stepped.

    `values` holds both inputs, and any conditions or `charge_kg` that are not the plant file's.
    """

    def __init__(
        self,
        plant: PlantLike = DEFAULT_PLANT,
        model: Model = "reduced",
        *,
        time_s: float = 0.0,
        **values: float,
    ) -> None:
        self._plant = load_plant(plant)
        self._model = dynamics(check_model(model), Layout.of(self._plant))
        checked = checked_values(self._plant, values)
        for name in INPUTS:
            if name not in checked:
                raise InputError(f"{name} is missing")
        self._given = given_vector(self._plant, checked)
        self._state = self._model.settle(self._given)
        self._time, self._step = SIGNALS["time_s"].check(time_s), FIRST_STEP
        self._totals = np.zeros(len(TOTALS))

    def step(self, step_s: float, **changes: float) -> Sample:
        """Change any inputs, conditions or `charge_kg`, hold them for `step_s`, and give the end.

        If the plant leaves the model's range, the error says when and how, and nothing changes.
        """
        self._advance(STEP.check(step_s), checked_values(self._plant, changes))
        return self.sample()

    def sample(self) -> Sample:
        """The plant now."""
        sample = object.__new__(Sample)  # a frozen dataclass is slow to set its many fields
        values = vars(sample)
        values |= self._values()
        for name in ("evaporator_mode", "condenser_mode"):
            values[name] = int(values[name])
        return sample

    def _values(self) -> dict[str, float]:
        totals = dict(zip(TOTALS, self._totals.tolist(), strict=True))
        return self._model.readings(self._state, self._given) | totals | {"time_s": self._time}

    def _advance(self, duration: float, changes: Mapping[str, float]) -> None:
        given = self._given.copy()
        for name, value in changes.items():
            given[AT[name]] = value
        old = self._given if given.data != self._given.data else None
        if old is None and duration == 0:
            return
        end = self._model.advance(self._state, given, duration, old=old, step=self._step)
        self._check(end, given, self._time + duration)
        self._state, self._given, self._step = end.state, given, end.step
        self._time += duration
        self._totals = self._totals + end.totals

    def _trace(self, durations: Sequence[float]) -> Iterator[dict[str, Array]]:
        """As `_advance` and `_values` for each, with nothing changed, but at once and as columns.

        It is a generator so that it can give the rows so far before it raises.
        """
        end, table = self._model.trace(self._state, self._step, self._given, durations)
        totals = np.vstack([self._totals, table[:, len(READINGS) :]]).cumsum(axis=0)
        times = np.cumsum([self._time, *durations])
        if done := len(table):
            columns = (*table[:, : len(READINGS)].T, *totals[1:].T, times[1 : done + 1])
            yield dict(zip((*READINGS, *TOTALS, "time_s"), columns, strict=True))
        self._check(end, self._given, times[min(done + 1, len(durations))])
        self._state, self._step = end.state, end.step
        self._time, self._totals = float(times[-1]), totals[-1]

    def _check(self, end: Advance, given: Array, due: float) -> None:
        if end.status != Status.DONE:
            why = self._model.explain(end, given)
            raise NoSolutionError(f"at time_s = {due - end.remaining:.6g}, {why}")

    def _snapshot(self) -> Snapshot:
        vectors = (self._state, self._given, self._totals)
        return Snapshot(self._time, self._step, *(vector.tolist() for vector in vectors))

    @classmethod
    def _from(cls, plant: Plant, model: Model, snapshot: Snapshot) -> "Simulation":
        self = cls.__new__(cls)
        self._plant, self._model = plant, dynamics(model, Layout.of(plant))
        self._time, self._step = snapshot.time, snapshot.step
        self._state, self._given, self._totals = map(np.array, snapshot[2:])
        return self
