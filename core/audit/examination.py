"""A log's points, diagnosed and costed: what faults and settings are both judged on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..calibration.acceptance import large_error_reasons, rms_errors
from ..calibration.prediction import PREDICTED, Changes
from ..errors import NoSolutionError
from ..logs.log import Log, Points
from ..numerics.symbolic import Array, Flags
from ..optimisation.practice import controls_head
from ..plants.limits import FAN, VALVE
from ..plants.plant import Plant
from .causes import effects
from .costs import SUPERHEAT, Costs
from .diagnosis import Diagnosis
from .energy import nearest_points, row_energies
from .findings import WORDING, Finding

_MOST_AT_FIRST = 2  # faults. More say that the file or a unit is wrong.
_WIDE_OPEN = 95.0  # % of the valve, at which it no longer sets the superheat


class DatedFinding(NamedTuple):
    """A finding, with its start and end in the log's seconds."""

    finding: Finding
    start: float
    end: float


class Examination:
    """A log's diagnosis and energy. Making one raises `NoSolutionError` if the file does not suit."""

    def __init__(
        self,
        plant: Plant,
        log: Log,
        points: Points,
        times: Array,
        progress: Callable[[float], None],
    ) -> None:
        self.plant, self.log, self.points, self.times = plant, log, points, times
        self.diagnosis = diagnosis = Diagnosis(
            plant, points, times, effects(plant, log, points), progress
        )
        self._levels = diagnosis.levels(diagnosis.changes, diagnosis.sizes)
        self.parameters, shifts = diagnosis.applied(self._levels)
        self.true = {name: values + shifts.get(name, 0.0) for name, values in points.items()}
        """The points as sound sensors would read them."""
        self.fan_is_unseen = controls_head(plant) and FAN not in points
        self.subjects = {each.subject: each for each in reversed(diagnosis.effects)}
        self.faulty = [name for name in self.subjects if self.is_fault(name).any()]
        self._require_match()
        superheat = diagnosis.best.residuals.predicted[:, PREDICTED.index(SUPERHEAT)]
        self.costs = Costs(plant, self.true, superheat, self.parameters)
        self.nearest = nearest_points(log, times)
        self.used, self.unmetered = row_energies(
            log, self.nearest, self.costs.cycles, points, self.true
        )
        self._weights = np.bincount(self.nearest, np.where(log.running, self.used, 0.0), len(times))
        self.starved = points.get(VALVE, 0 * times) > _WIDE_OPEN

    def _require_match(self) -> None:
        residuals = self.diagnosis.best.residuals
        if (odd := residuals.odd_points() | self.diagnosis.odd).mean() > 0.5:
            reasons = ["The model has no cycle for most of it."]
        else:
            found = dict(zip(PREDICTED, np.where(odd, np.nan, residuals.predicted.T), strict=True))
            errors = rms_errors(self.true, {n: found[n] for n in found if n in self.true})
            reasons = large_error_reasons(self.log, self.plant, self.true, errors, "remaining")
        if (count := len([n for n in self.faulty if self.is_fault(n)[0]])) > _MOST_AT_FIRST:
            reasons.append(f"It would take {count} faults, all there from the start.")
        if reasons:
            fan = ", and log the condenser's flow" if self.fan_is_unseen else ""
            raise NoSolutionError(
                f"the plant's file does not describe this log. {reasons[0]} "
                f"Fit the file to a sound part of the log with coldloop calibrate{fan}. "
                "That also names a sensor that is always wrong."
            )

    def effects_of(self, *subjects: str) -> Flags:
        """Which of the diagnosis's effects belong to these subjects."""
        return np.array([each.subject in subjects for each in self.diagnosis.effects])

    def level(self, subject: str) -> Array:
        """How far this subject is from the plant's file at each point, in its effects' unit."""
        return np.asarray(self._levels[self.effects_of(subject)].sum(axis=0))

    def without(self, *subjects: str) -> tuple[Changes, Changes]:
        """The parameters and the corrections to the readings, were these subjects as in the file."""
        levels = np.where(self.effects_of(*subjects)[:, None], 0.0, self._levels)
        return self.diagnosis.applied(levels)

    def is_fault(self, subject: str) -> Flags:
        """The points at which this subject is far enough off, in a direction that is a known fault."""
        effect, level = self.subjects[subject], self.level(subject)
        named = np.where(level < 0, bool(effect.lower), bool(effect.higher))
        return np.asarray((np.abs(level) >= effect.least) & named)

    def expected(self) -> Points:
        """With no fault, at the same speed and superheat: what the other sensors would read."""
        sound = self.costs.cycles_with(self.without(*self.faulty)[0])
        shown = (self.log.sensors & self.points.keys()) - {SUPERHEAT}
        found = {name: sound[:, place] for place, name in enumerate(PREDICTED) if name in shown}
        return {n: np.maximum(v, 0) if n == "subcooling_k" else v for n, v in found.items()}

    def dated(
        self,
        cause: str,
        span: tuple[float, float],
        saving: Array | float,
        evidence: str,
        signal: str = "",
        rivals: tuple[str, ...] = (),
    ) -> DatedFinding:
        """A finding over this span. `saving` is the share of each point's energy that it wastes."""
        moment = self.log.calendar.moment
        start, end = np.clip(span, *self.log.times[[0, -1]]).tolist()
        weights = np.where((self.times >= start) & (self.times <= end), self._weights, 0.0)
        cost = float(np.sum(weights * saving))
        share, advice = 100 * cost / max(float(weights.sum()), 1e-12), WORDING[cause].advice
        until = None if end >= self.times[-1] else moment(end)
        finding = Finding(
            cause, moment(start), share, cost, evidence, advice, until, signal, rivals
        )
        return DatedFinding(finding, start, end)
