"""Open-loop runs from a table of inputs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.errors import InputError, NoSolutionError
from ..core.models.balances import Model
from ..core.models.simulation import (
    SECTION_OF,
    STEP,
    Simulator,
    check_no_level,
    checked_values,
    settable_signals,
)
from ..core.optimisation.optimum import default_inputs
from ..core.plants.plant import Plant
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.plants.stages import moved_inputs
from ..core.signals import SIGNALS
from ..core.tables.reader import TableLike, rows_of
from .run import Columns, Run, joined

Schedule = list[tuple[float, dict[str, float]]]
"""Times, each with the values that hold from then on."""

_TIME_TOLERANCE = 1e-6  # of a step: a result this near to a row's time is that row's
_BLOCK = 250  # rows
_OUTPUT_STEP = replace(STEP, low=1e-6)


def simulate(
    inputs: TableLike,
    plant: PlantLike = DEFAULT_PLANT,
    model: Model = "reduced",
    *,
    step_s: float | None = None,
) -> Run:
    """Run a plant from the steady state of the first row to the time of the last.

    `inputs` is a CSV file's path, or its rows: each has `time_s`, and any inputs, conditions or
    `charge_kg`, which hold until a later row changes them. So may a `[load]`'s signals, but
    its temperature only in the first row. With `[frost]` that goes for `defrost` and `frost_kg` too.
    Results come at each row's time and every `step_s` (default: the plant's sample time). If the
    plant leaves the model's range, the `NoSolutionError` has the results so far as its `run`.
    """
    plant = load_plant(plant)
    blocks = []
    try:
        for block in simulated(read_schedule(inputs, plant), plant, model, step_s):
            blocks.append(block)
    except NoSolutionError as error:
        error.run = joined(blocks) if blocks else None
        raise
    return joined(blocks)


def read_schedule(inputs: TableLike, plant: Plant) -> Schedule:
    """Read and check a table of inputs. Rows that have the same time are merged."""
    columns = {name: SIGNALS[name] for name in ("time_s", "charge_kg", *SECTION_OF)}
    rows = rows_of(inputs, columns | settable_signals(plant))
    schedule: Schedule = []
    for where, values in rows:
        try:
            if "time_s" not in values:
                raise InputError("time_s is missing")
            time = values.pop("time_s")
            if schedule and time < schedule[-1][0]:
                raise InputError(
                    f"time_s = {time:g} is before the row above, at {schedule[-1][0]:g}"
                )
            checked = checked_values(plant, values)
            if schedule and time > schedule[0][0]:
                check_no_level(plant, checked)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if schedule and time == schedule[-1][0]:  # a step, written as FMI tools write one
            checked = schedule.pop()[1] | checked
        schedule.append((time, checked))
    if not schedule:
        raise InputError("the inputs have no rows")
    return schedule


def simulated(
    schedule: Schedule, plant: Plant, model: Model, step_s: float | None
) -> Iterator[Columns]:
    """Run the model through a schedule, and yield the results some rows at a time."""
    step = _OUTPUT_STEP.check(plant.control.sample_time_s if step_s is None else step_s)
    start, held = schedule[0]
    if not held.keys() >= {*moved_inputs(plant)}:
        held = default_inputs(plant) | held
    simulator = Simulator(plant, model, time_s=start, **held)
    held = {}

    def row(**own: float) -> Columns:
        return {name: [value] for name, value in (simulator.read() | own).items()}

    yield row()
    now = start
    for end, changes in schedule[1:]:
        first = math.floor((now - start) / step + _TIME_TOLERANCE) + 1
        between = range(first, math.ceil((end - start) / step - _TIME_TOLERANCE))
        if between:  # the first step takes in the changes, and the rest need only go on
            time = start + first * step
            simulator.step(time - now, held)
            now = time
            yield row(time_s=now)
        for at in range(1, len(between), _BLOCK):
            times = start + np.array(between[at : at + _BLOCK]) * step
            for block in simulator.trace(np.diff(times, prepend=now).tolist()):
                yield block | {"time_s": times[: len(block["time_s"])]}
            now = float(times[-1])
        simulator.step(end - now, held)
        now, held = end, changes
        yield row(**changes, time_s=end)
