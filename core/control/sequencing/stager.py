"""How many compressors run, and each fan's step.

The sequencer starts and stops the first compressor. The others start in order, and stop in the reverse
one. Another starts when the error is past the dead band and does not shrink, and one stops when it is
past the other edge. Every few minutes the steady model chooses the fans' steps, and with a variable
speed the stage too. Readings overrule it, if the head is too high or a thermostatic valve starves.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...numerics.symbolic import clamp
from ...optimisation.part_load import SECONDS_PER_HOUR
from ...plants.limits import FAN, FLOWS, SPEED_AT, VALVE_AT
from ...plants.plant import Plant, has_fixed_speed
from ...plants.sections import Cycling
from ...plants.stages import at_stage, fan_settings, flow_steps, nearest_step, stages_of
from ..plausibility import broken_protection
from ..request import Request
from ..thermostatic import best_within, is_starved
from .sequencer import ANSWER_TIME, LONGEST_COUNT

SETTLING = 180.0
"""Seconds after a change of stage, in which the readings do not yet show what it does."""
REVIEW = 60.0
"""Seconds over which an error is seen to shrink."""
OVERRULED = 1800.0
"""Seconds for which the model may not undo what the readings have called for."""
_LEAD = 8.0  # s by which the valve closes before a compressor stops, as its drive is slower
_CHOOSING = 300.0  # s between two of the model's choices
_RECOVERY = 600.0  # s in which a load may come back into its band, after a compressor has stopped
_OVERSHOOT = 1.4  # times the distance to the band's edge, as far as a probe's lag may take it
_WORTH_A_STEP = 0.015  # of the power
_WORTH_A_STAGE = 0.04  # likewise
_TOP_SPEED = 0.97  # of the highest
_HIGH = "condenser_pressure_bara"


class Staging(NamedTuple):
    """All that it remembers. Its timers are shared, and at least as strict as each compressor's own."""

    seen: int
    wanted: int
    fed: int
    """The number for which the valve is set."""
    since_change: float = 0.0
    since_rise: float = 0.0
    since_drop: float = 0.0
    """Seconds since a compressor other than the first started, and since one stopped."""
    since_spent_start: float = 0.0
    """At most those since any such compressor that now stands was started."""
    since_review: float = 0.0
    reviewed_error: float = 0.0
    choice_wait: float = 0.0
    evaporator_step: int = 0
    condenser_step: int = 0

    @property
    def is_changing(self) -> bool:
        return not self.seen == self.wanted == self.fed

    @property
    def commanded(self) -> int:
        is_closing = self.wanted < self.seen and self.since_review < _LEAD
        return self.seen if is_closing else max(self.wanted, 1)

    def with_valve_set(self) -> "Staging":
        return self._replace(fed=min(self.wanted, self.seen))

    def flows(self, plant: Plant) -> dict[str, float]:
        return {
            name: steps[min(getattr(self, f"{FLOWS[name]}_step"), len(steps) - 1)]
            for name, steps in flow_steps(plant).items()
        }


class Need(NamedTuple):
    """In K of the load or of the outlet."""

    error: float
    """Towards more heat."""
    most: float
    least: float
    """Past these it needs one more compressor, or one fewer."""


def _steps_of(plant: Plant, flows: Mapping[str, float]) -> dict[str, int]:
    steps = flow_steps(plant)
    return {f"{FLOWS[name]}_step": nearest_step(steps[name], flows[name]) for name in steps}


def _running_in(request: Request) -> int:
    return max(request.stage or 0, 1) if request.is_running else 0


def first_staging(plant: Plant, request: Request) -> Staging:
    """With no past, every timer begins now."""
    seen, steps = _running_in(request), _steps_of(plant, vars(request.conditions))
    return Staging(seen=seen, wanted=seen, fed=seen)._replace(**steps)


def observed(staging: Staging, request: Request) -> Staging:
    """The timers follow what the compressors are seen to do, whoever switched them."""
    clocks = [name for name in Staging._fields if name.startswith("since_")]
    aged: dict[str, Any] = {
        name: min(getattr(staging, name) + request.elapsed, LONGEST_COUNT) for name in clocks
    }
    staging = staging._replace(**aged, choice_wait=max(staging.choice_wait - request.elapsed, 0))
    seen, last = _running_in(request), staging.seen
    if seen == last:
        is_ignored = staging.wanted != seen and staging.since_review >= REVIEW
        return staging._replace(wanted=seen) if is_ignored else staging
    if seen > max(last, 1):
        staging = staging._replace(since_rise=0.0)
    elif last > 1:
        spent = min(staging.since_spent_start, staging.since_rise)
        staging = staging._replace(since_drop=0.0, since_spent_start=spent)
    fed = staging.fed if seen and last else seen
    return staging._replace(seen=seen, wanted=seen, fed=fed, since_change=0.0, choice_wait=0.0)


def holds_call(staging: Staging, need: Need) -> bool:
    """Whether the first compressor runs on, as to stop the others may be enough."""
    has_dropped = staging.seen == 1 and staging.since_drop < staging.since_spent_start
    patience = _RECOVERY if need.error > _OVERSHOOT * need.least else SETTLING
    return staging.seen > 1 or (has_dropped and staging.since_drop < patience)


def may_drop(staging: Staging, timers: Cycling) -> bool:
    return staging.since_rise >= timers.min_on_s


def _within_timers(plant: Plant, staging: Staging) -> list[int]:
    """The stages that it may have now."""
    timers, seen = plant.cycling or Cycling(), staging.seen
    found, has_settled = [seen], staging.since_change >= SETTLING
    if has_settled and seen > 1 and may_drop(staging, timers):
        found.append(seen - 1)
    has_rested = staging.since_drop >= timers.min_off_s
    is_spaced = staging.since_spent_start >= SECONDS_PER_HOUR / timers.max_starts_per_hour
    if has_settled and seen + 1 in stages_of(plant) and has_rested and is_spaced:
        found.append(seen + 1)
    return found


def staged(plant: Plant, staging: Staging, request: Request, need: Need) -> Staging:
    """For a plant that runs, and that may be switched."""
    if staging.wanted != staging.seen:
        return staging
    allowed, wanted = _within_timers(plant, staging), staging.seen
    if need.error < need.least:
        wanted -= 1
    elif staging.since_review >= REVIEW:
        _, fastest = plant.limits.compressor_speed_hz
        is_flat_out = request.applied[SPEED_AT] >= _TOP_SPEED * fastest
        persists = need.error >= staging.reviewed_error or need.error > 2 * need.most
        if need.error > need.most and persists and is_flat_out:
            wanted += 1
        staging = staging._replace(since_review=0.0, reviewed_error=need.error)
    if wanted != staging.seen and wanted in allowed:
        return staging._replace(wanted=wanted, since_review=0.0)
    return staging


def with_best_setting(
    plant: Plant, staging: Staging, request: Request, *, may_stage: bool
) -> Staging:
    """The fans' steps, for the compressors that run or are about to start."""
    if staging.wanted != staging.seen:
        return staging
    if overruled := _overruled(plant, staging, request):
        return overruled
    if staging.choice_wait > 0:
        return staging
    running, present = max(staging.seen, 1), staging.flows(plant)
    stages = [running]
    if may_stage and staging.seen and not has_fixed_speed(plant):
        stages = _within_timers(plant, staging)
    free = flow_steps(plant).keys() - {*request.unreported}
    if not request.by_heat:  # less of the useful flow would mean less heat
        free -= {request.duty.flow}
    settings = [(each, present | fans) for each in stages for fans in fan_settings(plant, free)]
    staging = staging._replace(choice_wait=_CHOOSING)
    if len(settings) == 1:
        return staging

    def rank(setting: tuple[int, dict[str, float]]) -> tuple[bool, float]:
        stage, flows = setting
        is_unsound, power = _power_per_heat(at_stage(plant, stage), request, flows)
        margin = 0.0 if stage == running else _WORTH_A_STAGE
        margin += 0.0 if flows == present else _WORTH_A_STEP
        return is_unsound, power * (1 + margin)

    stage, flows = min(settings, key=rank)
    if stage != running:
        staging = staging._replace(wanted=stage, since_review=0.0)
    return staging._replace(**_steps_of(plant, flows))


def _power_per_heat(
    plant: Plant, request: Request, flows: Mapping[str, float]
) -> tuple[bool, float]:
    """With whether it misses a limit or the demand. If so, the solver's penalty takes its place."""
    demand = 0.0 if has_fixed_speed(plant) else max(request.drop * request.capacity_rate, 0.0)
    held = {name: (flow, flow) for name, flow in flows.items()}
    found = best_within(plant, request, plant.limits.compressor_speed_hz, held, demand)
    if found is None:
        return True, float("inf")
    if not found.is_feasible:
        return True, abs(found.cost)
    return False, found.power / found.heat


def _overruled(plant: Plant, staging: Staging, request: Request) -> Staging | None:
    """With the condenser's fan one step on, at most once in each settling time."""
    steps, step = flow_steps(plant).get(FAN, ()), staging.condenser_step
    has_settled = (
        staging.since_change >= ANSWER_TIME and staging.choice_wait <= OVERRULED - SETTLING
    )
    if not (steps and staging.seen and has_settled):
        return None
    if _HIGH in request.readings and broken_protection(plant, {_HIGH: request.readings[_HIGH]}):
        step += 1
    elif is_starved(plant, request) and staging.since_change >= SETTLING:
        step -= 1
    if step == staging.condenser_step or not 0 <= step < len(steps):
        return None
    return staging._replace(condenser_step=step, choice_wait=OVERRULED)


def inputs_for_stage(plant: Plant, staging: Staging, request: Request) -> list[float]:
    """The speed and the opening that go with a change of stage.

    The valve closes just before a compressor is told to stop, and opens only once one is seen to have
    started. It then opens by less than the flow has grown, as the evaporating pressure will fall.
    """
    ratio, inputs = min(staging.wanted, staging.seen) / staging.fed, list(request.applied)
    if ratio > 1:
        speed = clamp(inputs[SPEED_AT] / ratio, *plant.limits.compressor_speed_hz)
        ratio, inputs[SPEED_AT] = (ratio * speed / inputs[SPEED_AT]) ** 0.5, speed
    inputs[VALVE_AT] *= ratio ** (1 / plant.valve.opening_exponent)
    return inputs
