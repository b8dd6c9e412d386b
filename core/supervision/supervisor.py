"""One call of the supervisor from end to end."""

import math
import time
from collections.abc import Mapping
from typing import Any

from ..components.compressor import START_SPEED
from ..control.control_law import SOLVER_FAILURES
from ..control.plausibility import hot_discharge_in, ice_in
from ..control.request import duty_asked
from ..control.state.sealing import UnusableStateError, given_state
from ..errors import InputError, check_keys
from ..plants.flows import in_percent
from ..plants.limits import SPEED
from ..plants.plant import Plant, with_duty
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from .decision import (
    LEAST_SUPERHEAT,
    Answer,
    Decision,
    present_setpoints,
    superheat_limits,
)
from .memory import (
    FIRST_MEMORY,
    Memory,
    decode,
    encode,
)
from .request import FIELDS, USUAL_ELAPSED, Report, Setpoints, parse_report
from .search import SUPERHEAT
from .snapshot import charge_of
from .window import EMPTY_WINDOW, next_window

_LAPSE = 3600.0  # s without a call, or without a verdict on a change, after which the past is stale
_DIP = 1.0  # K of superheat under its limit that make a dip
_DIP_TIME = 1800.0  # s in which a dip fades from the count


def supervise(
    plant: PlantLike = DEFAULT_PLANT, *, state: str | None = "", **fields: float | None
) -> Setpoints:
    """Setpoints for a plant's own controllers. The keywords are the keys of `/supervise`.

    Call it every 1 to 15 minutes, with the last answer's `state`. Readings that are missing or cannot
    be true raise no error: the answer then has `changed` false, and says why.
    """
    started, plant = time.perf_counter(), with_duty(load_plant(plant), duty_asked(fields))
    check_keys(fields, FIELDS)
    given = fields.get("elapsed_s")
    elapsed = USUAL_ELAPSED if given is None else FIELDS["elapsed_s"].check(given)
    memory, restart = FIRST_MEMORY, ""
    try:
        memory = decode(plant, text) if (text := given_state(state)) else memory
    except UnusableStateError as error:
        restart = f"The state {error}, so the supervisor started again. "

    answer, report = _answer(plant, _aged(memory, elapsed), fields, elapsed)
    shown_now = present_setpoints(plant, answer.memory, None if answer.changed else report)
    status = "restarted" if restart and answer.status == "ok" else answer.status
    message = restart + answer.message
    if report:
        aimed_at = shown_now if answer.changed else {}
        ice = ice_in(plant, report.sensors, aimed_at)
        if ice and status == "ok":
            status = "saturated"
        hot = hot_discharge_in(plant, report.sensors, aimed_at)
        message = " ".join(filter(None, (message, ice, hot)))
    return Setpoints(
        valid=status in ("ok", "saturated", "restarted"),
        status=status,
        message=message,
        changed=answer.changed,
        setpoint_superheat_k=max(shown_now[SUPERHEAT], superheat_limits(plant)[0]),
        setpoint_condensing_c=shown_now["condensing_c"],
        setpoint_evaporating_c=shown_now["evaporating_c"],
        **{name: round(value, 1) for name, value in in_percent(plant, shown_now).items()},
        expected_saving_pct=round(100 * answer.saving, 2),
        charge_kg=charge_of(plant, answer.memory.log_factors),
        state=encode(plant, answer.memory),
        solve_ms=1e3 * (time.perf_counter() - started),
    )


def _aged(memory: Memory, elapsed: float) -> Memory:
    barrier, age = memory.barrier, memory.trial_age + elapsed
    left = barrier.time_left - elapsed
    return memory._replace(
        window=EMPTY_WINDOW if elapsed > _LAPSE else memory.window,
        wait=max(memory.wait - elapsed, 0),
        trial=memory.trial._replace(open=memory.trial.open and age <= _LAPSE),
        trial_age=age,
        barrier=barrier._replace(time_left=left) if left > 0 else FIRST_MEMORY.barrier,
        dips=memory.dips * math.exp(-elapsed / _DIP_TIME),
    )


def _answer(
    plant: Plant, memory: Memory, fields: Mapping[str, Any], elapsed: float
) -> tuple[Answer, Report | None]:
    blind = memory._replace(window=EMPTY_WINDOW)
    try:
        if fields.get(SPEED) is not None and FIELDS[SPEED].check(fields[SPEED]) < START_SPEED:
            return Answer(blind, "Nothing is changed while the compressor is off.", "off"), None
        report = parse_report(plant, fields)
    except InputError as error:
        return Answer(blind, f"Nothing is changed, because {error}.", "no_data"), None
    window, unsteady = next_window(memory.window, report.readings, elapsed)
    dipped = report.readings[SUPERHEAT] < max(superheat_limits(plant)[0] - _DIP, LEAST_SUPERHEAT)
    new_dips = min(elapsed / USUAL_ELAPSED, 1) if dipped else 0.0
    memory = memory._replace(window=window, dips=memory.dips + new_dips)
    try:
        return Decision(plant, memory, report).answer(unsteady, dipped=dipped), report
    except SOLVER_FAILURES as error:
        return Answer(memory, f"Nothing is changed, because {error}.", "failed"), report
