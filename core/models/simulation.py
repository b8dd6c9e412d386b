"""One plant running in time, on either dynamic model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import add
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from ..errors import InputError, NoSolutionError, one_of, shown, suggest
from ..numerics.integration import Status
from ..numerics.machine import Advance
from ..numerics.symbolic import Array
from ..plants.load import LOAD, OUTDOOR, load_level, outdoor_inlet
from ..plants.plant import Plant, check_charge, condition_signals, per_plant
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import STAGE, is_staged, moved_inputs, stage_signal
from ..signals import FROST_SIGNALS, INPUTS, LOAD_SIGNALS, SIGNALS, TOTALS, Sample, Signal
from .balances import Model
from .dynamics import FIRST_STEP, READINGS, dynamics
from .variables import PARAMETER_AT, Layout, parameter_vector

STEP = Signal("step_s", "Length of a step", 0, 1e9)
_Value = TypeVar("_Value")
SECTION_OF = dict.fromkeys(LOAD_SIGNALS, "load") | dict.fromkeys(FROST_SIGNALS, "frost")
"""The signals that a plant has only with a section of its file."""


class Snapshot(NamedTuple):
    """All that a simulation remembers, as plain numbers."""

    time: float
    step: float
    state: list[float]
    parameters: list[float]
    totals: list[float]
    follows_outdoor: str | None = None
    """The inlet that is `outdoor_c`, for as long as nobody gives it."""


def check_model(model: Any) -> Model:
    checked: Model = one_of("model", model, get_args(Model))
    return checked


@per_plant
def settable_signals(plant: Plant) -> dict[str, Signal]:
    """The inputs, the conditions, any load's temperature and disturbances, and any frost's signals."""
    signals = INPUTS | condition_signals(plant)
    if plant.load:
        signals |= LOAD_SIGNALS
        # Where they are also an inlet, they have its fluid's range.
        for name, inlet in ((LOAD, load_level(plant)), (OUTDOOR, outdoor_inlet(plant) or OUTDOOR)):
            signals[name] = replace(signals[name], low=signals[inlet].low, high=signals[inlet].high)
    if plant.frost:
        signals |= FROST_SIGNALS
    if is_staged(plant):
        signals[STAGE] = stage_signal(plant)
    return signals


def checked_values(plant: Plant, values: Mapping[str, Any]) -> dict[str, float]:
    """Settable signals or the charge, each within its range."""
    signals, checked = settable_signals(plant), {}
    for name, value in values.items():
        if name == "charge_kg":
            checked[name] = check_charge(plant, value)
        elif name == STAGE and not is_staged(plant):
            replace(stage_signal(plant), low=1).check(value)
        elif name in signals:
            checked[name] = signals[name].check(value)
        elif name in SECTION_OF:
            raise InputError(
                f"{name} is not allowed: the file of {plant.name} has no [{SECTION_OF[name]}]"
            )
        else:
            hint = suggest(name, [*signals, "charge_kg"])
            raise InputError(f"{shown(name)} is not an input or a condition: {hint}")
    return checked


def check_no_level(plant: Plant, names: Collection[str]) -> None:
    """Refuse to set, once a run has begun, what the plant's stores then decide."""
    for name in (LOAD, *(store.level for store in Layout.in_time(plant).stores)):
        if name in names:
            raise InputError(
                f"{name} cannot be changed in a run: it begins at a given value, and then follows "
                "from its balance of heat or mass"
            )


def _with_load_at_its_level(plant: Plant, first: dict[str, float]) -> dict[str, float]:
    level = load_level(plant)
    if LOAD not in first or level == LOAD:
        return first
    if first.get(level, first[LOAD]) != first[LOAD]:
        raise InputError(
            f"load_c = {first[LOAD]:g} and {level} = {first[level]:g} must be equal: a load with no "
            "emitters is that inlet"
        )
    return first | {level: first[LOAD]}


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
        for name in moved_inputs(self.plant):
            if name not in checked:
                raise InputError(f"{name} is missing")
        self._follows_outdoor = outdoor_inlet(self.plant) if self.plant.load else None
        first = self._with_outdoor_inlet(_with_load_at_its_level(self.plant, checked))
        self._follows_outdoor = self._still_following(values)
        self._parameters = parameter_vector(self.plant, first)
        self.state = self._model.settle(self._parameters)
        self.time, self._step = SIGNALS["time_s"].check(time_s), FIRST_STEP
        self._totals = [0.0] * len(TOTALS)

    def _still_following(self, given: Collection[str]) -> str | None:
        return None if self._follows_outdoor in given else self._follows_outdoor

    def _with_outdoor_inlet(self, given: Mapping[str, float]) -> Mapping[str, float]:
        inlet = self._still_following(given)
        return {**given, inlet: given[OUTDOOR]} if inlet and OUTDOOR in given else given

    def _own(self, signals: dict[str, _Value]) -> dict[str, _Value]:
        """Without the signals of a section that it lacks."""
        for name, section in SECTION_OF.items():
            if getattr(self.plant, section) is None:
                del signals[name]
        if not is_staged(self.plant):
            del signals[STAGE]
        return signals

    def sample(self) -> Sample:
        """The plant now."""
        values: dict[str, Any] = self._every_signal()
        for name in ("evaporator_mode", "condenser_mode"):
            values[name] = int(values[name])
        return Sample(**values)

    def read(self) -> dict[str, float]:
        """The plant's own signals, now."""
        return self._own(self._every_signal())

    def _every_signal(self) -> dict[str, float]:
        values = self._model.readings(self.state, self._parameters)
        values.update(zip(TOTALS, self._totals, strict=False))
        values["time_s"] = self.time
        return values

    def step(self, step_s: float, changes: Mapping[str, float]) -> None:
        """Change these parameters, and hold them for so long."""
        if self._model.layout.store_names:
            check_no_level(self.plant, changes)
        parameters = self._parameters.copy()
        for name, value in self._with_outdoor_inlet(changes).items():
            parameters[PARAMETER_AT[name]] = value
        old = self._parameters if (parameters != self._parameters).any() else None
        if old is None and step_s == 0:
            self._follows_outdoor = self._still_following(changes)
            return
        end = self._model.advance(self.state, parameters, step_s, old=old, step=self._step)
        self._check(end, parameters, self.time + step_s)
        self.state, self._parameters, self._step = end.state, parameters, end.step
        self._follows_outdoor = self._still_following(changes)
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
            yield self._own(dict(zip((*READINGS, *TOTALS, "time_s"), columns, strict=True)))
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
        return Snapshot(self.time, self._step, *vectors, self._follows_outdoor)

    @classmethod
    def restored(cls, plant: Plant, model: Model, snapshot: Snapshot) -> "Simulator":
        """The simulator of which this is a snapshot."""
        self = cls.__new__(cls)
        self.plant, self._model = plant, dynamics(model, Layout.in_time(plant))
        self.time, self._step = snapshot.time, snapshot.step
        self.state, self._parameters = np.array(snapshot.state), np.array(snapshot.parameters)
        self._totals, self._follows_outdoor = list(snapshot.totals), snapshot.follows_outdoor
        return self


class Simulation:
    """A plant that starts in the steady state of its inputs, and is then stepped.

    `values` holds both inputs, and any conditions or `charge_kg` that are not the plant file's.
    With a `[load]`, it may also hold the first `load_c`, and `outdoor_c`, `load_gain_w` and `solar_w_m2`.
    With `[frost]`, it may hold the first `frost_kg`, and `defrost`. With several compressors it may
    hold `compressors_running`. A thermostatic valve needs no opening, and ignores one.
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
