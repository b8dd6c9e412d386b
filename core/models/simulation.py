"""One plant running in time, on either dynamic model."""

from collections.abc import Iterator, Mapping, Sequence
from operator import add
from typing import Any, NamedTuple, get_args

import numpy as np

from ..errors import InputError, NoSolutionError, one_of, shown, suggest
from ..numerics.integration import Status
from ..numerics.machine import Advance
from ..numerics.symbolic import Array
from ..plants.plant import Plant, check_charge, condition_signals, per_plant
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import CONDITIONS, INPUTS, SIGNALS, TOTALS, Sample, Signal
from .balances import Model
from .dynamics import FIRST_STEP, READINGS, dynamics
from .variables import PARAMETER_AT, Layout, parameter_vector

STEP = Signal("step_s", "Length of a step", 0, 1e9)


class Snapshot(NamedTuple):
    """All that a simulation remembers, as plain numbers."""

    time: float
    step: float
    state: list[float]
    parameters: list[float]
    totals: list[float]


def check_model(model: Any) -> Model:
    checked: Model = one_of("model", model, get_args(Model))
    return checked


@per_plant
def _signals(plant: Plant) -> dict[str, Signal]:
    return INPUTS | condition_signals(plant)


def checked_values(plant: Plant, values: Mapping[str, Any]) -> dict[str, float]:
    """Inputs, conditions or the charge, each within its range."""
    signals, checked = _signals(plant), {}
    for name, value in values.items():
        if name == "charge_kg":
            checked[name] = check_charge(plant, value)
        elif name in signals:
            checked[name] = signals[name].check(value)
        else:
            hint = suggest(name, [*INPUTS, *CONDITIONS, "charge_kg"])
            raise InputError(f"{shown(name)} is not an input or a condition: {hint}")
    return checked


class Simulator:
    """What runs a `Simulation`, for use inside coldloop. Its steps trust their arguments."""

    def __init__(
        self,
        plant: PlantLike = DEFAULT_PLANT,
        model: Model = "reduced",
        *,
        time_s: float = 0.0,
        **values: float,
    ) -> None:
        self.plant = load_plant(plant)
        self._model = dynamics(check_model(model), Layout.in_time(self.plant))
        checked = checked_values(self.plant, values)
        for name in INPUTS:
            if name not in checked:
                raise InputError(f"{name} is missing")
        self._parameters = parameter_vector(self.plant, checked)
        self.state = self._model.settle(self._parameters)
        self.time, self._step = SIGNALS["time_s"].check(time_s), FIRST_STEP
        self._totals = [0.0] * len(TOTALS)

    def sample(self) -> Sample:
        """The plant now."""
        values: dict[str, Any] = self.read()
        for name in ("evaporator_mode", "condenser_mode"):
            values[name] = int(values[name])
        return Sample(**values)

    def read(self) -> dict[str, float]:
        """Every signal, now."""
        values = self._model.readings(self.state, self._parameters)
        values.update(zip(TOTALS, self._totals, strict=False))
        values["time_s"] = self.time
        return values

    def step(self, step_s: float, changes: Mapping[str, float]) -> None:
        """Change these parameters, and hold them for so long."""
        for store in self._model.layout.stores:
            if store.level in changes:
                raise InputError(
                    f"{store.level} cannot be changed in a run: it is the level of a store, which "
                    "only begins at a given value"
                )
        parameters = self._parameters.copy()
        for name, value in changes.items():
            parameters[PARAMETER_AT[name]] = value
        old = self._parameters if (parameters != self._parameters).any() else None
        if old is None and step_s == 0:
            return
        end = self._model.advance(self.state, parameters, step_s, old=old, step=self._step)
        self._check(end, parameters, self.time + step_s)
        self.state, self._parameters, self._step = end.state, parameters, end.step
        self.time += step_s
        self._totals = list(map(add, self._totals, end.totals.tolist()))

    def trace(self, durations: Sequence[float]) -> Iterator[dict[str, Array]]:
        """As `step` and `read` for each, with nothing changed, but at once and as columns.

        It is a generator so that it can give the rows so far before it raises.
        """
        end, table = self._model.trace(self.state, self._step, self._parameters, durations)
        totals = np.vstack([self._totals, table[:, len(READINGS) :]]).cumsum(axis=0)
        times = np.cumsum([self.time, *durations])
        if done := len(table):
            columns = (*table[:, : len(READINGS)].T, *totals[1:].T, times[1 : done + 1])
            yield dict(zip((*READINGS, *TOTALS, "time_s"), columns, strict=True))
        self._check(end, self._parameters, times[min(done + 1, len(durations))])
        self.state, self._step = end.state, end.step
        self.time, self._totals = float(times[-1]), totals[-1].tolist()

    def _check(self, end: Advance, parameters: Array, due: float) -> None:
        if end.status != Status.DONE:
            why = self._model.explain(end, parameters)
            raise NoSolutionError(f"at time_s = {due - end.remaining:.6g}, {why}")

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restored, (self.plant, self._model.model, self.snapshot())

    def snapshot(self) -> Snapshot:
        vectors = self.state.tolist(), self._parameters.tolist(), list(self._totals)
        return Snapshot(self.time, self._step, *vectors)

    @classmethod
    def restored(cls, plant: Plant, model: Model, snapshot: Snapshot) -> "Simulator":
        """The simulator of which this is a snapshot."""
        self = cls.__new__(cls)
        self.plant, self._model = plant, dynamics(model, Layout.in_time(plant))
        self.time, self._step = snapshot.time, snapshot.step
        self.state, self._parameters = np.array(snapshot.state), np.array(snapshot.parameters)
        self._totals = list(snapshot.totals)
        return self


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
        self._simulator = Simulator(plant, model, time_s=time_s, **values)

    def step(self, step_s: float, **changes: float) -> Sample:
        """Change any inputs, conditions or `charge_kg`, hold them for `step_s`, and give the end.

        If the plant leaves the model's range, the error says when and how, and nothing changes.
        """
        self._simulator.step(STEP.check(step_s), checked_values(self._simulator.plant, changes))
        return self.sample()

    def sample(self) -> Sample:
        """The plant now."""
        return self._simulator.sample()
