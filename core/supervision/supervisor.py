"""One call of the supervisor from end to end."""

import math
import time
from collections.abc import Mapping
from typing import Any

from ..components.compressor import START_SPEED
from ..control.control_law import SOLVER_FAILURES
from ..control.plausibility import hot_discharge_in, ice_in
from ..control.request import DEFROSTING, duty_asked, flag_in
from ..control.state.sealing import UnusableStateError, given_state
from ..errors import InputError, check_keys
from ..plants.flows import in_percent
from ..plants.limits import SPEED
from ..plants.plant import Plant, duty_of, require_use_for_control, with_duty
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import STAGE, at_stage, is_thermostatic, stage_in
from .decision import (
    LEAST_SUPERHEAT,
    Answer,
    Decision,
    present_setpoints,
    superheat_limits,
)
from .memory import (
    CYCLING_TIME,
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
_SETTLING_TIME = 180.0  # s after a start, in which the readings are those of no steady cycle


def supervise(
    plant: PlantLike = DEFAULT_PLANT, *, state: str | None = "", **fields: float | None
) -> Setpoints:
    """Setpoints for a plant's own controllers. The keywords are the keys of `/supervise`.

    Call it every 1 to 15 minutes, with the last answer's `state`. Readings that are missing or cannot
    be true raise no error: the answer then has `changed` false, and says why.
    """
    started, plant = time.perf_counter(), load_plant(plant)
    require_use_for_control(plant)
    plant = with_duty(plant, duty_asked(fields, duty_of(plant)))
    check_keys(fields, FIELDS)
    given = fields.get("elapsed_s")
    elapsed = USUAL_ELAPSED if given is None else FIELDS["elapsed_s"].check(given)
    memory, run_time, restart = FIRST_MEMORY, CYCLING_TIME, ""
    try:
        if text := given_state(state):
            memory, run_time = decode(plant, text)
    except UnusableStateError as error:
        restart = f"The state {error}, so the supervisor started again. "

    if flag_in(fields, DEFROSTING):
        # The coil will be another one afterwards, so nothing from before can judge a change.
        held = _aged(memory, elapsed)
        held = held._replace(window=EMPTY_WINDOW, trial=held.trial._replace(open=False))
        answer = Answer(held, "Nothing is changed while the plant defrosts.", "off")
        report, run_time = None, 0.0
    elif _is_off(fields):
        # A change is judged by the running that follows it, so a rest does not age its trial.
        resting = _aged(memory, elapsed)._replace(trial=memory.trial, trial_age=memory.trial_age)
        answer = Answer(resting, "Nothing is changed while the compressor is off.", "off")
        report, run_time = None, 0.0
    else:
        answer, report = _answer(plant, _aged(memory, elapsed), fields, elapsed, run_time)
        run_time += elapsed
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
        state=encode(plant, answer.memory, run_time),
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


def _is_off(fields: Mapping[str, Any]) -> bool:
    try:
        return fields.get(STAGE) == 0 or FIELDS[SPEED].check(fields.get(SPEED)) < START_SPEED
    except InputError:  # the report will say what is wrong with it
        return False


def _answer(
    plant: Plant, memory: Memory, fields: Mapping[str, Any], elapsed: float, run_time: float
) -> tuple[Answer, Report | None]:
    """`run_time` is that at the last call, so a call that first sees a run counts it as just begun."""
    is_cycling = run_time < CYCLING_TIME
    try:
        report = parse_report(plant, fields)
        plant = at_stage(plant, stage_in(plant, fields) or 1, holds_fans=False)
    except InputError as error:
        blind = memory if is_cycling else memory._replace(window=EMPTY_WINDOW)
        return Answer(blind, f"Nothing is changed, because {error}.", "no_data"), None
    if run_time < _SETTLING_TIME:
        message = "Nothing is changed, because the compressor has just started."
        return Answer(memory, message), report
    window, unsteady = next_window(memory.window, report.readings, elapsed, is_cycling=is_cycling)
    dipped = report.readings[SUPERHEAT] < max(superheat_limits(plant)[0] - _DIP, LEAST_SUPERHEAT)
    dipped &= not is_thermostatic(plant)  # nothing that is written can mend that
    new_dips = min(elapsed / USUAL_ELAPSED, 1) if dipped else 0.0
    memory = memory._replace(window=window, dips=memory.dips + new_dips)
    try:
        decision = Decision(plant, memory, report, is_cycling=is_cycling)
        answer = decision.answer(unsteady, dipped=dipped)
    except SOLVER_FAILURES as error:
        return Answer(memory, f"Nothing is changed, because {error}.", "failed"), report
    if answer.changed and is_cycling:  # it may rest through the whole wait, and forget nothing
        answer = answer._replace(memory=answer.memory._replace(window=EMPTY_WINDOW))
    return answer, report
