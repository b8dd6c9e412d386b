"""A diagnosis as faults, each with its date, its cost and its evidence."""

from collections.abc import Iterator

import numpy as np

from ..calibration.prediction import Changes
from ..logs.screening import Defect
from ..numerics.symbolic import Flags
from .causes import Effect
from .costs import SUPERHEAT
from .diagnosis import Change
from .examination import DatedFinding, Examination
from .findings import in_words, symptoms


def of_defect(seen: Examination, defect: Defect) -> DatedFinding:
    """A sensor's finding, for readings that were left out.

    A balance that cannot close does not say which of its sensors is wrong, so the others are rivals.
    """
    signal, *others = defect.signals
    rivals = tuple(f"sensor {name}" for name in others)
    return seen.dated("sensor", (defect.start_s, defect.end_s), 0, defect.message, signal, rivals)


def faults(seen: Examination) -> Iterator[DatedFinding]:
    """A finding for each faulty subject, and for each direction in which it is off."""
    for subject in seen.faulty:
        for sign in (-1, 1):
            if (when := seen.is_fault(subject) & (sign * seen.level(subject) > 0)).any():
                yield _fault(seen, seen.subjects[subject], when, sign)


def unexplained(seen: Examination) -> Iterator[str]:
    """Notes on large differences that are no known fault."""
    for subject, effect in seen.subjects.items():
        size = max(seen.level(subject).tolist(), key=abs)
        if abs(size) > min(effect.least, 3 * effect.usual) and not effect.cause(size):
            yield f"{in_words(seen.log, effect, size)}. That is no known fault: fit the file again."


def _fault(seen: Examination, effect: Effect, when: Flags, sign: int) -> DatedFinding:
    subject, diagnosis, level = effect.subject, seen.diagnosis, seen.level(effect.subject)
    first, last = np.flatnonzero(when)[[0, -1]]
    size, own = max(level[when].tolist(), key=abs), seen.effects_of(subject)
    changes = [
        change
        for change, amount in zip(diagnosis.changes, diagnosis.sizes, strict=True)
        if own[change.effect] and sign * amount > effect.least / 3
        if change.start <= seen.times[first]
    ]
    start = max((each.start for each in changes), default=-np.inf) if first else -np.inf
    end = seen.times[last] if last < len(when) - 1 else np.inf

    evidence, saving = in_words(seen.log, effect, size) + ".", 0 * level
    if effect.parameters:
        sound = seen.without(subject)[0]
        evidence += symptoms(seen.log, seen.costs.cycles[when], seen.costs.cycles_with(sound)[when])
        saving = np.where(sign * level > 0, seen.costs.saving(sound, starvation_relief(seen)), 0.0)
    else:
        evidence += " Once that is corrected, it agrees with the other sensors."
    if not np.isfinite(start):
        evidence += " It was so when the log began, so check too that the plant's file is right."
    if rivals := _rivals(seen, effect, size, changes):
        words = (each if " " in each else each.replace("_", " ") for each in rivals)
        evidence += f" These sensors cannot tell that from {' or '.join(words)}."
    signal = subject if effect.shifts else ""
    return seen.dated(effect.cause(size), (start, end), saving, evidence, signal, rivals)


def _rivals(
    seen: Examination, effect: Effect, size: float, changes: list[Change]
) -> tuple[str, ...]:
    found = [
        f"sensor {other.subject}" if other.shifts else other.cause(amount)
        for change in changes
        for other, amount in seen.diagnosis.rivals.get(change, ())
    ]
    if effect.subject == "condenser" and seen.fan_is_unseen:
        found.append("high_condensing")
    return tuple(each for each in dict.fromkeys(found) if each not in ("", effect.cause(size)))


def starvation_relief(seen: Examination) -> Changes:
    """The shift that brings the superheat back to its usual value, where the valve is wide open.

    Such a valve no longer holds its superheat, and that is the fault's doing.
    """
    superheat = seen.costs.superheat
    if seen.starved.all():
        return {}
    usual = np.median(superheat[~seen.starved])
    return {SUPERHEAT: np.where(seen.starved, np.minimum(usual - superheat, 0), 0.0)}
