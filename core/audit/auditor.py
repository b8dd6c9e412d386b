"""From a log and a plant's file to the energy used, the least that would do, and why they differ."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..calibration.for_energy import usable_hours
from ..calibration.meters import fit_meters
from ..calibration.symptoms import POWER, WATCHED
from ..calibration.unknown_inputs import with_inferred
from ..errors import InputError, NoSolutionError
from ..logs.averaging import Averages, operating_points
from ..logs.balances import within_balances
from ..logs.defrosts import Defrost, listed_defrosts, notes_on, set_aside_defrosts
from ..logs.hours import shows_energy
from ..logs.log import PRESSURES, Log, Points
from ..logs.reading import read_log
from ..logs.screening import Defect, screen
from ..logs.series import LogLike
from ..numerics.symbolic import Array
from ..plants.limits import FLOWS
from ..plants.plant import Plant
from ..tables.times import DAY, HOUR
from .costs import Costs
from .examination import Examination
from .faults import faults, of_defect
from .findings import Finding
from .ledger import DatedFinding, Ledger, Span
from .meters import MeterFigures, efficiency_drift, meter_figures, metered_energy
from .operation import low_flows, needless_defrosts, short_cycling
from .settings import settings

_FEWEST_POINTS = 6  # operating points, under which a log is not audited
_USUAL_POINTS = 170  # that are used even from a short log, if it has them
_POINTS_A_DAY = 2  # for a log that is long enough to give more than that
_MOST_POINTS = 750  # however long the log is
_FANS = "auxiliary_power_w"


class Trends(NamedTuple):
    """For the page."""

    log: Log
    used_kwh: Array
    best_kwh: Array
    """In each row."""
    times: Array
    symptoms: Points
    """At each of those times, in K or in %: each reading against a sound plant's."""
    spans: list[Span]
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
    meters: MeterFigures | None = None
    """For an audit from meters alone."""


class _Outcome(NamedTuple):
    """Of either kind of audit."""

    ledger: Ledger
    findings: list[DatedFinding]
    least_kwh: Array
    times: Array
    symptoms: Points
    notes: list[str]
    meters: MeterFigures | None = None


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

    Raises `NoSolutionError` if the log breaks the balances, or if the file does not describe it.
    """
    log = read_log(source, plant, columns, lambda part: progress(0.4 * part))
    log, plant = set_aside_defrosts(log, plant)
    log, defects = screen(log)
    if not log.timed:
        raise InputError("the log has no column of times, and an audit needs one")
    if log.calendar.doubt:
        raise InputError(f"an audit dates what it finds, so: {log.calendar.doubt}")
    defrosts = listed_defrosts(log, plant)
    is_long_enough = not log.has_speed or log.durations.sum() >= DAY
    if log.has_only_meters and shows_energy(log, plant) and is_long_enough:
        outcome = _from_meters(plant, log)
    else:
        outcome = _from_sensors(plant, log, defects, progress)

    ledger = outcome.ledger
    found = sorted(
        [*(of_defect(ledger, each) for each in defects), *outcome.findings], key=_urgency
    )
    return Audit(
        energy_kwh=float(ledger.used_kwh.sum()),
        best_energy_kwh=float(outcome.least_kwh.sum()),
        findings=tuple(each.finding for each in found),
        hours=float(log.durations.sum()) / HOUR,
        notes=(*log.notes, *notes_on(defrosts, log, plant), *outcome.notes),
        _trends=Trends(
            log=log,
            used_kwh=ledger.used_kwh,
            best_kwh=outcome.least_kwh,
            times=outcome.times,
            symptoms=outcome.symptoms,
            spans=[each.span for each in found],
        ),
        defrosts=defrosts,
        meters=outcome.meters,
    )


def _from_meters(plant: Plant, log: Log) -> _Outcome:
    fit, ledger = fit_meters(plant, log, usable_hours(log, plant)), Ledger(log, metered_energy(log))
    found = [
        *efficiency_drift(plant, ledger, fit),
        *short_cycling(ledger, plant),
        *needless_defrosts(ledger, plant, {}, fit.times),
    ]
    return _Outcome(
        ledger=ledger,
        findings=found,
        least_kwh=_without(found, ledger),
        times=fit.times,
        symptoms={POWER: 100 * (fit.measured / fit.held_out - 1)},
        notes=["No sensor reads the refrigerant, so no part can be named."],
        meters=meter_figures(plant, ledger, fit),
    )


def _from_sensors(
    plant: Plant, log: Log, defects: list[Defect], progress: Callable[[float], None]
) -> _Outcome:
    notes = []
    has_fans = plant.evaporator.auxiliary_power_w or plant.condenser.auxiliary_power_w
    if _FANS in log.columns and not has_fans:
        notes.append("The fans and pumps are left out, as the plant's file has none.")
        log = replace(log, columns={n: v for n, v in log.columns.items() if n != _FANS})
    averages, unbalanced, on_points = _points_to_audit(plant, log, defects)
    progress(0.5)
    times = (log.times[averages.first] + log.times[averages.last]) / 2
    seen = Examination(plant, log, averages.points, times)
    progress(0.7)

    costs = Costs(seen)
    ledger, best = costs.ledger, costs.best(lambda part: progress(0.7 + 0.3 * part))
    found = [
        *(of_defect(ledger, each) for each in unbalanced),
        *faults(seen, costs),
        *low_flows(seen, costs),
        *short_cycling(ledger, plant),
        *needless_defrosts(ledger, plant, averages.points, times),
    ]
    # A wide-open valve's superheat is a fault's doing, and is counted with that.
    by_settings = np.fmax(1 - best.power / costs.power - costs.starvation(), 0)
    least = _without(found, ledger) * (
        1 - costs.in_rows(by_settings) / np.fmax(ledger.used_kwh, 1e-12)
    )
    if (unmet := float(np.isnan(best.power).mean())) > 0.02:
        notes.append(
            f"For {unmet:.0%} of the time no cycle within the plant's limits gives the heat that it "
            "gave. No saving from better settings is counted there."
        )
    if costs.unmetered > 0.005:
        notes.append(f"{costs.unmetered:.0%} of the energy was not metered, and is the model's.")
    by_name = dict(zip(WATCHED, seen.symptoms.T, strict=True))
    return _Outcome(
        ledger=ledger,
        findings=[*found, *settings(seen, costs, best)],
        least_kwh=least,
        times=times,
        symptoms={name: each for name, each in by_name.items() if not np.isnan(each).all()},
        notes=on_points + notes,
    )


def _points_to_audit(
    plant: Plant, log: Log, defects: list[Defect]
) -> tuple[Averages, list[Defect], list[str]]:
    """With those that break a balance, and with notes. A flow that is not logged is the calibration's."""
    most = int(np.clip(_POINTS_A_DAY * log.durations.sum() / DAY, _USUAL_POINTS, _MOST_POINTS))
    averages, notes = operating_points(log, plant, most)
    averages, unbalanced, reason = within_balances(log, plant, averages)
    if reason:
        raise NoSolutionError(f"the log cannot be audited. {reason}")
    if len(averages.first) < _FEWEST_POINTS:
        raise InputError(
            f"the log gives {len(averages.first)} operating points, and an audit needs at least "
            f"{_FEWEST_POINTS}: export four hours or more in which the compressor runs. "
            + " ".join(each.message for each in defects + unbalanced)
        )
    for name in FLOWS.keys() - averages.points.keys():
        if ends := getattr(plant.calibration, name):
            usual = np.full(len(averages.first), np.mean(ends))
            averages = averages._replace(points={**averages.points, name: usual})
            notes = [each for each in notes if not each.startswith(name)]
    averages, inferences = with_inferred(log, plant, averages)
    notes += inferences
    if not averages.sound.all():
        notes.append("The plant seldom settles, so small faults may be missed or misnamed.")
    if not log.sensors >= set(PRESSURES):
        notes.append("Without both pressures, a fault that is found is only a lead.")
    return averages, unbalanced, notes


def _without(findings: list[DatedFinding], ledger: Ledger) -> Array:
    """The kWh in each row, without what these waste. A fault that saves energy is no gain to count."""
    wasted = np.sum([np.maximum(each.wasted_kwh, 0) for each in findings], axis=0)
    return np.asarray(np.maximum(ledger.used_kwh - wasted, 0))


def _urgency(dated: DatedFinding) -> tuple[bool, bool, float]:
    """What lasts comes first. A leak comes before what costs more, as it grows and harms the climate."""
    finding = dated.finding
    return finding.until is not None, finding.cause != "undercharge", -finding.cost_pct
