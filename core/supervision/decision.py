"""What the supervisor makes of one report: to wait, to change the setpoints, or to take a change back."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..control.plausibility import broken_protection
from ..fluids import library
from ..plants.dew_points import saturation
from ..plants.flows import within_reach
from ..plants.limits import FLOWS, Range
from ..plants.plant import Plant, duty_of
from .memory import (
    BARRIER_TIME,
    CHOSEN,
    FIRST_MEMORY,
    WRITTEN,
    Barrier,
    Memory,
    Trial,
)
from .request import Report, Status
from .search import SUPERHEAT, SUPERHEAT_STEP, Search
from .snapshot import corrected, fit_snapshot, learnt_exponents, total_power
from .window import DEMAND, OUTLET, STEADY_TIME

_WAIT = 1200.0  # s for the plant to settle after a change
_WAIT_AFTER_UNDOING = 2400.0  # s. With the above, that allows at most four changes in any hour.
_MARGIN = 1.0  # K above the superheat's limit, for the errors of the valve's own loop
_NO_LIMIT = (4.0, 30.0)  # K, for a plant whose file has no limits on its superheat
_FOLLOWED = 1.2  # K within which the superheat is taken to be at the last setpoint
LEAST_SUPERHEAT = 1.0  # K. The model cannot be fitted to less.
_DIPS = 1.5  # recent dips under the superheat's limit that count
_WORSE = 0.01  # of the total power
_LEAST_SUPERHEAT_CHANGE = 0.4  # K. A smaller change is not worth writing,
_LEAST_FLOW_CHANGE = 0.03  # nor is a smaller part of a flow.


class Answer(NamedTuple):
    memory: Memory
    message: str
    status: Status = "ok"
    changed: bool = False
    saving: float = 0.0


def superheat_limits(plant: Plant) -> Range:
    return plant.limits.superheat_k or _NO_LIMIT


def present_setpoints(plant: Plant, memory: Memory, report: Report | None) -> dict[str, float]:
    """WRITTEN: those in force, or else the last that were written, or else what the plant now does."""
    found = dict.fromkeys(WRITTEN, 0.0) | {name: getattr(plant.conditions, name) for name in FLOWS}
    if report:
        found |= {name: report.readings[name] for name in CHOSEN} | _dew_points(
            plant, report.readings
        )
    if memory.has_written:
        found |= dict(zip(WRITTEN, memory.written, strict=True))
    found |= report.in_force if report else {}
    return {name: value if name in FLOWS else round(value, 2) for name, value in found.items()}


def _dew_points(plant: Plant, readings: Mapping[str, float]) -> dict[str, float]:
    fluid = library.refrigerant(plant.refrigerant)
    return {
        "evaporating_c": saturation(fluid, readings["evaporator_pressure_bara"]),
        "condensing_c": saturation(fluid, readings["condenser_pressure_bara"]),
    }


class Decision:
    """On a plant that runs, and whose readings are plausible."""

    def __init__(self, plant: Plant, memory: Memory, report: Report, *, is_cycling: bool) -> None:
        self._is_cycling = is_cycling
        self._plant, self._memory, self._report = plant, memory, report
        self._means = memory.window.readings
        self._demand = report.demand._replace(watts=self._means[DEMAND])
        self._now = {name: self._means[name] for name in CHOSEN}
        """The superheat here is its setpoint, where the plant follows that."""
        self._setpoint = present_setpoints(plant, memory, report)[SUPERHEAT]
        self._told = memory.has_written or SUPERHEAT in report.in_force
        if held := plant.valve.superheat_k:
            self._setpoint = self._now[SUPERHEAT] = held
        elif self._told and abs(self._now[SUPERHEAT] - self._setpoint) < _FOLLOWED:
            self._now[SUPERHEAT] = self._setpoint

    def answer(self, unsteady: str, *, dipped: bool) -> Answer:
        """`unsteady` names a reading that has just moved, and `dipped` is a low superheat now."""
        memory, plant = self._memory, self._plant
        if dipped and memory.dips > _DIPS and (memory.trial.open or not memory.wait):
            return self._with_more_superheat()
        if memory.wait:
            return self._held(f"the plant has {math.ceil(memory.wait / 60)} more minutes to settle")
        pressures = {n: v for n, v in self._report.sensors.items() if n != SUPERHEAT}
        urgent = broken_protection(plant, pressures) and not unsteady
        if memory.window.calm < STEADY_TIME and not (urgent and memory.window.calm):
            names = {OUTLET: duty_of(plant).outlet, DEMAND: "the demand"}
            moved = f": {names.get(unsteady, unsteady)} has moved" if unsteady else ""
            return self._held(
                f"the plant has not been steady for {STEADY_TIME / 60:g} minutes{moved}"
            )
        if self._means[SUPERHEAT] < LEAST_SUPERHEAT:
            return self._held("the evaporator is wet")
        undoing = self._judge_last_change() if memory.trial.open else None
        return undoing or self._next_step()

    def _held(self, reason: str, status: Status = "ok") -> Answer:
        return Answer(self._memory, f"Nothing is changed, because {reason}.", status)

    def _search(self, log_factors: Any, watts: float | None = None) -> Search:
        parameters = corrected(self._plant, log_factors, self._memory.exponents)
        demand = self._demand
        if watts is not None:
            demand = demand._replace(watts=watts, name=demand.duty.heat)
        return Search(self._plant, parameters, self._means, demand, is_cycling=self._is_cycling)

    def _judge_last_change(self) -> Answer | None:
        """On the last change, against what the plant as it then was would now take for this heat."""
        plant, memory, means = self._plant, self._memory, self._means
        before = dict(zip(CHOSEN, memory.trial.chosen, strict=True))
        self._memory = memory._replace(trial=memory.trial._replace(open=False))
        after = fit_snapshot(plant, means, memory.exponents, memory.log_factors)
        if after.doubt:
            return None
        heat = after.cycle[duty_of(plant).heat]
        unchanged = self._search(memory.log_factors, heat).at(before)
        excess = (
            total_power(after, means) / heat / unchanged.power_per_heat / memory.trial.power_ratio
            - 1
        )
        ratios = [means[name] / before[name] for name in FLOWS]
        exponents = learnt_exponents(
            plant, memory.exponents, np.array(memory.log_factors), after.log_factors, ratios
        )
        self._memory = self._memory._replace(exponents=exponents)
        moved = _differing(self._now, before)
        if excess < _WORSE or not (moved and memory.trial.to_save):
            return None
        blamed = [name for name in moved if name in FLOWS] or moved
        ways = {name: 1 if self._now[name] > before[name] else -1 for name in blamed}
        message = f"The last change took {excess:.1%} more power, so it is taken back."
        setpoints = unchanged.signals | before | {SUPERHEAT: memory.trial.setpoint}
        return self._undone(setpoints, ways, message, excess / (1 + excess))

    def _with_more_superheat(self) -> Answer:
        """The valve's own loop cannot hold so little. This does not wait for a steady plant."""
        memory, (low, high) = self._memory, superheat_limits(self._plant)
        if not self._told:
            return self._held(
                "the superheat keeps dipping, and setpoint_superheat_k is needed to raise it"
            )
        wanted = max(self._setpoint + SUPERHEAT_STEP, low + _MARGIN)
        if memory.trial.open:
            wanted = max(wanted, memory.trial.setpoint)
        if min(wanted, high) < self._setpoint + _LEAST_SUPERHEAT_CHANGE:
            return self._held("the superheat keeps dipping, though its setpoint is at its highest")
        message = "The superheat keeps dipping far under its limit, so its setpoint is raised."
        present = present_setpoints(
            self._plant, FIRST_MEMORY, self._report
        )  # the fan may have moved since
        return self._undone(present | {SUPERHEAT: min(wanted, high)}, {SUPERHEAT: -1}, message, 0.0)

    def _undone(
        self, setpoints: Mapping[str, float], ways: Mapping[str, int], message: str, saving: float
    ) -> Answer:
        """With a barrier at these setpoints, in the `ways` that did harm."""
        values, old_ways, _ = self._memory.barrier
        rows = [
            (setpoints[name], ways[name]) if name in ways else old
            for name, old in zip(CHOSEN, zip(values, old_ways, strict=True), strict=True)
        ]
        barrier = Barrier([value for value, _ in rows], [way for _, way in rows], BARRIER_TIME)
        memory = self._written(setpoints)._replace(
            wait=_WAIT_AFTER_UNDOING, trial=FIRST_MEMORY.trial, barrier=barrier, dips=0.0
        )
        return Answer(memory, message, changed=True, saving=saving)

    def _written(self, setpoints: Mapping[str, float]) -> Memory:
        flows = {
            n: within_reach(ends, setpoints[n], 0)[0] for n, ends in self._report.flows.items()
        }
        written = [flows.get(name, setpoints[name]) for name in WRITTEN]
        return self._memory._replace(written=written, has_written=True)

    def _ranges(self) -> dict[str, Range]:
        low, high = superheat_limits(self._plant)
        if held := self._plant.valve.superheat_k:
            low = high = held
        ranges = {
            SUPERHEAT: (min(max(low, LEAST_SUPERHEAT) + _MARGIN, high), high),
            **self._report.flows,
        }
        for name, value, way in zip(CHOSEN, *self._memory.barrier[:2], strict=True):
            if way and name in ranges:
                low, high = ranges[name]
                value = min(max(value, low), high)
                ranges[name] = (low, value) if way > 0 else (value, high)
        return ranges

    def _next_step(self) -> Answer:
        plant, means = self._plant, self._means
        snapshot = fit_snapshot(plant, means, self._memory.exponents)
        if snapshot.doubt:
            return self._held(snapshot.doubt, "no_data")
        self._memory = self._memory._replace(log_factors=snapshot.log_factors.tolist())
        search, ranges = self._search(snapshot.log_factors), self._ranges()
        now = search.at(self._now)
        # A valve that holds another superheat than it is told gets the same step, from its own setpoint.
        biased = SUPERHEAT in self._report.in_force and not search.wide_open(now)
        bias = self._setpoint - self._now[SUPERHEAT] if biased else 0.0
        low, high = ranges[SUPERHEAT]
        ranges[SUPERHEAT] = min(max(low, low - bias), high), high
        best = search.best(ranges, now)
        reason = need = search.need(now, best, ranges)
        if not need:
            search = search.content_with(now)
            best = search.best(ranges, now)
            reason = search.gain(now, best)
        step, superheat = search.step(ranges, now, best, self._setpoint) if reason else (now, 0.0)
        setpoints = step.signals | {SUPERHEAT: min(max(superheat + bias, low), high)}
        known = biased or search.wide_open(now)
        present = self._now | ({SUPERHEAT: self._setpoint} if known else {})
        if not (reason and _differing(setpoints, present)):
            return self._held("no other setpoints are clearly better")
        ratio = total_power(snapshot, means) / snapshot.cycle["total_power_w"]
        trial = Trial(True, not need, [self._now[n] for n in CHOSEN], present[SUPERHEAT], ratio)
        memory = self._written(setpoints)._replace(wait=_WAIT, trial=trial, trial_age=0.0)
        message = f"Write these setpoints, because {reason}."
        return Answer(memory, message, changed=True, saving=step.saving_over(now))


def _differing(one: Mapping[str, float], other: Mapping[str, float]) -> list[str]:
    """Those of CHOSEN in which they clearly differ."""
    least = {name: _LEAST_FLOW_CHANGE * other[name] for name in FLOWS}
    least[SUPERHEAT] = _LEAST_SUPERHEAT_CHANGE
    return [name for name in CHOSEN if abs(one[name] - other[name]) > least[name]]
