"""From a log and a plant's file to the energy used, the least that would do, and why they differ."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..calibration.suspects import without_spares
from ..calibration.unknown_inputs import with_inferred
from ..errors import InputError, NoSolutionError
from ..logs.averaging import operating_points
from ..logs.balances import within_balances
from ..logs.defrosts import Defrost, listed_defrosts, notes_on, set_aside_defrosts
from ..logs.log import PRESSURES, Log, Points
from ..logs.reading import read_log
from ..logs.screening import screen
from ..logs.series import LogLike
from ..numerics.symbolic import Array
from ..plants.plant import Plant
from ..tables.times import DAY, HOUR
from .examination import DatedFinding, Examination
from .faults import faults, of_defect, starvation_relief, unexplained
from .findings import Finding
from .settings import settings

_FEWEST_POINTS = 6  # operating points, under which a log is not audited
_USUAL_POINTS = 170  # that are used even from a short log, if it has them
_POINTS_A_DAY = 4  # for a log that is long enough to give more than that
_MOST_POINTS = 1500  # however long the log is
_FAULTY = 3.0  # times what a fit allows, by which a fault of the plant may move a reading
_FANS = "auxiliary_power_w"


class Trends(NamedTuple):
    """For the page."""

    log: Log
    used_kwh: Array
    best_kwh: Array
    """In each row."""
    times: Array
    measured: Points
    expected: Points
    """At each point, as the plant would read with no fault."""
    spans: list[tuple[float, float]]
    """Of each finding."""


@dataclass(frozen=True)
class Audit:
    energy_kwh: float
    """Of the compressor, the fans and the pumps."""
    best_energy_kwh: float
    """For the same heat, with no fault and with the best settings."""
    findings: tuple[Finding, ...]
    """The most urgent first."""
    hours: float
    notes: tuple[str, ...]
    _trends: Trends = field(repr=False, compare=False)
    defrosts: tuple[Defrost, ...] = ()


def trends_of(audit: Audit) -> Trends:
    """The series behind an audit, which its page plots. They are no part of the public result."""
    return audit._trends  # noqa: SLF001


def examine(
    source: LogLike,
    plant: Plant,
    columns: str | os.PathLike[str] | None,
    progress: Callable[[float], None],
) -> Audit:
    """Audit a log against the plant's file: screen it, diagnose its faults, and cost them.

    Raises `NoSolutionError` if the log breaks the balances, or if no few faults explain it.
    """
    log = read_log(source, plant, columns, lambda part: progress(0.4 * part))
    log, plant = set_aside_defrosts(log, plant)
    log, defects = screen(log)
    if not log.timed:
        raise InputError("the log has no column of times, and an audit needs one")
    if log.calendar.doubt:
        raise InputError(f"an audit dates what it finds, so: {log.calendar.doubt}")
    defrosts = listed_defrosts(log, plant)
    notes, duration = [*log.notes, *notes_on(defrosts, log, plant)], float(log.durations.sum())
    has_fans = plant.evaporator.auxiliary_power_w or plant.condenser.auxiliary_power_w
    if _FANS in log.columns and not has_fans:
        notes.append("The fans and pumps are left out, as the plant's file has none.")
        log = replace(log, columns={n: v for n, v in log.columns.items() if n != _FANS})
    most = int(np.clip(_POINTS_A_DAY * duration / DAY, _USUAL_POINTS, _MOST_POINTS))
    averages, assumed = operating_points(log, plant, most)
    notes += assumed
    averages, unbalanced, reason = within_balances(log, plant, averages)
    if reason:
        raise NoSolutionError(f"the log cannot be audited. {reason}")
    if len(averages.first) < _FEWEST_POINTS:
        raise InputError(
            f"the log gives {len(averages.first)} operating points, and an audit needs at least "
            f"{_FEWEST_POINTS}: export four hours or more in which the compressor runs. "
            + " ".join(each.message for each in defects + unbalanced)
        )
    averages, inferences = with_inferred(log, plant, averages)
    notes += inferences
    averages, spared = without_spares(log, plant, averages, {}, _FAULTY)
    if not averages.sound.all():
        notes.append("The plant seldom settles, so small faults may be missed or misnamed.")
    if not log.sensors >= set(PRESSURES):
        notes.append("Without both pressures, a fault that is found is only a lead.")
    progress(0.5)
    times = (log.times[averages.first] + log.times[averages.last]) / 2
    seen = Examination(plant, log, averages.points, times, lambda part: progress(0.5 + 0.3 * part))

    sound = seen.without(*seen.faulty)[0]
    best = seen.costs.best(sound, lambda part: progress(0.8 + 0.2 * part))
    saving = np.fmax(
        1 - best.power / seen.costs.power, seen.costs.saving(sound, starvation_relief(seen))
    )
    row_saving = np.where(log.running, np.maximum(saving, 0)[seen.nearest], 0.0)
    least = seen.used * (1 - row_saving)
    if (unmet := float(np.isnan(best.power).mean())) > 0.02:
        notes.append(
            f"For {unmet:.0%} of the time no cycle within the plant's limits gives the heat that it "
            "gave. No saving from better settings is counted there."
        )
    if seen.unmetered > 0.005:
        notes.append(f"{seen.unmetered:.0%} of the energy was not metered, and is the model's.")
    found = [of_defect(seen, each) for each in defects + unbalanced + spared]
    found = sorted([*found, *faults(seen), *settings(seen, best)], key=_urgency)
    spans = [(each.start, each.end) for each in found]
    return Audit(
        float(seen.used.sum()),
        float(least.sum()),
        tuple(each.finding for each in found),
        duration / HOUR,
        (*notes, *unexplained(seen)),
        Trends(log, seen.used, least, times, averages.points, seen.expected(), spans),
        defrosts,
    )


def _urgency(dated: DatedFinding) -> tuple[bool, bool, float]:
    """What lasts comes first. A leak comes before what costs more, as it grows and harms the climate."""
    finding = dated.finding
    return finding.until is not None, finding.cause != "undercharge", -finding.cost_pct
