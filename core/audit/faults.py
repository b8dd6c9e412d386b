"""A diagnosis as findings, each with its date, its cost and its evidence."""

from collections.abc import Iterator

import numpy as np

from ..calibration.comparison import misreading
from ..calibration.lost_readings import POWER_SIGNALS
from ..calibration.symptoms import WATCHED
from ..logs.screening import Defect, runs_of
from ..numerics.symbolic import Array
from ..plants.plant import duty_of
from ..signals import error_unit
from .causes import SENSOR
from .costs import Costs
from .diagnosis import YARDSTICK, Fault
from .examination import Examination
from .findings import plain
from .ledger import DatedFinding, Ledger, Span

_TELLING = 0.2  # of the largest symptom, from which another is named too
_BEGUN = 0.25  # of its full size. What comes before that may be a sound plant's drift.
_MOST_NAMED = 3  # symptoms


def of_defect(ledger: Ledger, defect: Defect) -> DatedFinding:
    """A sensor's finding, for readings that were left out.

    A balance that cannot close does not say which of its sensors is wrong, so the others are rivals.
    """
    signal, *others = defect.signals
    rivals = tuple(f"{SENSOR} {name}" for name in others)
    span = Span(defect.start_s, defect.end_s)
    return ledger.dated(SENSOR, span, 0, defect.message, signal=signal, rivals=rivals)


def faults(seen: Examination, costs: Costs) -> Iterator[DatedFinding]:
    """A fault that grows is diagnosed in several steps, which together make one finding."""
    for name in dict.fromkeys(each.pattern.name for each in seen.faults):
        steps = [each for each in seen.faults if each.pattern.name == name]
        for first, end in runs_of(np.any([each.during for each in steps], axis=0)):
            yield _finding(
                seen, costs, [each for each in steps if each.during[first:end].any()], first, end
            )


def _finding(
    seen: Examination, costs: Costs, steps: list[Fault], first: int, end: int
) -> DatedFinding:
    pattern, times = steps[0].pattern, seen.times
    symptoms = np.sum([each.symptoms for each in steps], axis=0)
    symptoms = np.where(np.isnan(seen.symptoms), np.nan, symptoms)
    by_pattern = np.sum(
        [each.amount * each.pattern.symptoms * each.during[:, None] for each in steps], axis=0
    )
    waste = np.sum([each.amount * each.pattern.waste * each.during for each in steps], axis=0)
    waste += _shown_waste(seen, symptoms - by_pattern)
    levels = np.sum([each.during * _size(seen, each) for each in steps], axis=0)[first:end]
    first += int(np.argmax(levels >= _BEGUN * levels.max()))
    share = waste / (1 + np.maximum(waste, 0))
    if pattern.cause == "undercharge":
        share += costs.starvation()

    evidence = _evidence(seen, steps, symptoms[first:end])
    if first == 0:
        evidence += " It was so when the log began, so check too that the plant's file is right."
    rivals = steps[0].rivals
    if pattern.cause == "condenser_fouling" and seen.fan_is_unseen:
        rivals += ("high_condensing",)
    if rivals:
        words = (each if " " in each else each.replace("_", " ") for each in rivals)
        evidence += f" These sensors cannot tell that from {' or '.join(words)}."
    span = Span(
        start=(times[first - 1] + times[first]) / 2 if first else -np.inf,
        end=times[end - 1] if end < len(times) else np.inf,
    )
    signal = pattern.subject if pattern.cause == SENSOR else ""
    return costs.ledger.dated(
        pattern.cause, span, costs.in_rows(share), evidence, signal=signal, rivals=rivals
    )


def _size(seen: Examination, fault: Fault) -> float:
    """Of its largest symptom, in yardsticks."""
    is_read = ~np.isnan(seen.symptoms).all(axis=0)
    return float(np.abs(fault.symptoms[fault.during].mean(axis=0) / YARDSTICK)[is_read].max())


def _shown_waste(seen: Examination, symptoms: Array) -> Array:
    """The part by which these show the power to have risen, less that by which the heat has."""
    duty, by_name = duty_of(seen.plant), dict(zip(WATCHED, np.nan_to_num(symptoms.T), strict=True))
    more_heat = by_name[duty.heat] / 100
    if duty.heat not in seen.points and seen.points.keys() >= {duty.inlet, duty.outlet}:
        more_heat = by_name[duty.outlet] / (seen.points[duty.outlet] - seen.points[duty.inlet])
    return np.asarray(np.nan_to_num(sum(by_name[name] for name in POWER_SIGNALS) / 100 - more_heat))


def _evidence(seen: Examination, steps: list[Fault], symptoms: Array) -> str:
    pattern = steps[0].pattern
    sizes = [
        each.amount * each.pattern.size * each.during
        for each in steps
        if each.pattern.subject == pattern.subject
    ]
    size = max(np.sum(sizes, axis=0).tolist(), key=abs)
    if pattern.cause == SENSOR:
        words = misreading(seen.log.named(pattern.subject), -size, error_unit(pattern.subject))
        return f"{words}. Once that is corrected, it agrees with the other sensors."

    means = np.ma.masked_invalid(symptoms).mean(axis=0).filled(0)
    weights = np.abs(means / YARDSTICK)
    named = [
        f"the {plain(WATCHED[at])} is {abs(means[at]):.1f} {error_unit(WATCHED[at])} "
        f"{'higher' if means[at] > 0 else 'lower'}"
        for at in np.argsort(-weights)[:_MOST_NAMED]
        if weights[at] > _TELLING * weights.max()
    ]
    same = "speed" if seen.log.has_speed else "load"
    evidence = f"Against a sound plant at the same {same}, {'; '.join(named)}."
    if pattern.subject:
        way = "above" if size > 0 else "below"
        percent = 100 * abs(np.expm1(size))
        evidence += f" By the model, {pattern.subject} is about {percent:.0f} % {way} its file's."
    return evidence
