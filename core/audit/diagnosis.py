"""The few faults, each over its periods, that best explain a log's symptoms.

This is Bayesian model choice in a linear model. A sound plant's symptoms are a sum of small, unknown
amounts of its sound patterns: some for the whole log, and some for each period. A fault adds an unknown
amount of its own pattern, in which each symptom may be larger or smaller than the model has it. Faults
are added one at a time, for as long as the odds favour one. A change that fits no pattern is
`UNEXPLAINED`.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..calibration.symptoms import YARDSTICKS
from ..numerics.symbolic import Array, Flags
from .causes import SENSOR, Pattern

UNEXPLAINED = "unexplained"
YARDSTICK = np.array(list(YARDSTICKS.values()))

# Standard deviations.
_AMOUNT = 1.2  # of a fault, in units of its pattern
_SIZE_ERROR = 0.3
"""Of each of its symptoms, as a part of that, and of how it follows the operating point."""
_SPILL = 0.1  # of every other symptom, as a part of its largest
_ANY_CHANGE = 2.0  # yardsticks, of each symptom of a change that has no name

# Twice the logarithm of the odds. Kass and Raftery (1995) call 2 to 6 positive evidence, and more strong.
_NEEDED = 5.0  # for a fault of the plant that was there all along
_FOR_A_DATE = 6.0  # more, as the best of many spans is chosen
_FOR_A_RARITY = {
    "non_condensables": 4.0,
    SENSOR: 12.0,
    UNEXPLAINED: 12.0,
}  # more, as they are rarer
_FOR_A_SECOND = 0.25  # of the first fault's, for another at the same time
_RIVAL = 4.0  # within which another cause is as likely

_LEAST = 0.35
"""Yardsticks, of a fault's largest symptom. Less costs under 1 %, and is no one's concern."""
_MOST_FAULTS = 6
_SPANS_TRIED = 3  # in full, in each round


class Fault(NamedTuple):
    pattern: Pattern
    during: Flags
    """Its points."""
    amount: float
    """In units of its pattern."""
    symptoms: Array
    """[point, WATCHED]: all that is put down to it."""
    rivals: tuple[str, ...] = ()


class _Candidate(NamedTuple):
    odds: float
    """Less those that it needs."""
    pattern: Pattern
    during: Flags
    ways: Array
    """[way, point, WATCHED], each with a standard normal amount. A named fault's first is its pattern."""


class _LinearModel:
    """Symptoms that are a sum of `ways`, each with a standard normal amount, and of noise."""

    def __init__(self, symptoms: Array, whitening: Array, ways: Array) -> None:
        self._symptoms, self._whitening, self._ways = symptoms, whitening, ways
        self._is_read = ~np.isnan(symptoms)
        self._columns = self._weighted(ways)
        self._factor = cho_factor(self._columns @ self._columns.T + np.eye(len(ways)))
        self._data = self._weighted(symptoms[None])[0]
        self.amounts: Array = cho_solve(self._factor, self._columns @ self._data)
        self._left = self._data - self.amounts @ self._columns

    def _weighted(self, ways: Array) -> Array:
        whitened = self._whitening @ np.nan_to_num(ways).transpose(1, 2, 0)
        return np.asarray(whitened[self._is_read].T)

    def _posterior(self, ways: Array) -> tuple[Array, Array]:
        """The precision of further ways' amounts, and that times their means."""
        columns = self._weighted(ways)
        shared = self._columns @ columns.T
        precision = columns @ columns.T - shared.T @ cho_solve(self._factor, shared)
        return precision + np.eye(len(ways)), columns @ self._left

    def odds_of_each(self, ways: Array) -> tuple[Array, Array]:
        """Twice the logarithm of Bayes's factor for each further way alone, and its amount."""
        precision, pull = self._posterior(ways)
        own = np.diag(precision)
        return pull**2 / own - np.log(own), pull / own

    def odds_of_all(self, ways: Array) -> tuple[float, Array]:
        """Likewise, for these together."""
        precision, pull = self._posterior(ways)
        amounts = np.asarray(np.linalg.solve(precision, pull), dtype=float)
        return float(pull @ amounts - np.linalg.slogdet(precision)[1]), amounts

    def with_ways(self, ways: Array) -> "_LinearModel":
        return _LinearModel(self._symptoms, self._whitening, np.concatenate([self._ways, ways]))

    @property
    def remainder(self) -> Array:
        return np.asarray(self._symptoms - np.tensordot(self.amounts, np.nan_to_num(self._ways), 1))


class Diagnosis(NamedTuple):
    faults: list[Fault]
    remainder: Array
    """[point, WATCHED]: the symptoms that nothing explains."""


def each_alone(symptoms: Array) -> Array:
    """[WATCHED, point, WATCHED]: one way for each symptom."""
    return np.asarray(np.eye(symptoms.shape[1])[:, None] * symptoms)


def diagnose(
    symptoms: Array,
    whitening: Array,
    sound: Array,
    patterns: list[Pattern],
    periods: list[slice],
    variables: Array,
) -> Diagnosis:
    """`sound` has the ways in which a sound plant differs.

    `variables` are the load and the inlets at each point, standardised.
    """
    model = _LinearModel(symptoms, whitening, sound)
    chosen: list[tuple[_Candidate, tuple[str, ...]]] = []
    is_read = ~np.isnan(symptoms).all(axis=0)
    patterns = [
        each._replace(symptoms=np.where(is_read, np.nan_to_num(each.symptoms), 0.0))
        for each in patterns
    ]
    spans = []
    for first, last in combinations_with_replacement(periods, 2):
        spans.append(np.zeros(len(symptoms), dtype=bool))
        spans[-1][first.start : last.stop] = True

    # With no date, a fault that no reading shows would only be cancelling a sound plant's differences.
    levels = np.nanmean(symptoms[:, is_read], axis=0) / YARDSTICK[is_read]
    if np.abs(levels).max(initial=0.0) < _LEAST:
        spans = [each for each in spans if not each.all()]

    for _ in range(_MOST_FAULTS if spans else 0):
        ranked = sorted(spans, key=lambda span: -_promise(model, patterns, span, variables))
        candidates = [_unnamed(model, span, variables) for span in ranked[:_SPANS_TRIED]]
        candidates += [
            _named(model, each, span, variables)
            for span in ranked[:_SPANS_TRIED]
            for each in patterns
        ]
        candidates = [_beside(each, [earlier for earlier, _ in chosen]) for each in candidates]
        best = max(candidates, key=lambda each: each.odds)
        if best.odds < 0:
            break
        close = (each.pattern.name for each in candidates if _fit(each) > _fit(best) - _RIVAL)
        rivals = tuple(
            each for each in dict.fromkeys(close) if each not in (best.pattern.name, UNEXPLAINED)
        )
        chosen.append((best, rivals))
        model = model.with_ways(best.ways)

    faults = []
    ends = np.cumsum([len(sound), *(len(each.ways) for each, _ in chosen)])
    for ((_, pattern, during, ways), rivals), amounts in zip(
        chosen, np.split(model.amounts, ends)[1:-1], strict=True
    ):
        amount = 0.0 if pattern.cause == UNEXPLAINED else _AMOUNT * float(amounts[0])
        faults.append(Fault(pattern, during, amount, np.tensordot(amounts, ways, 1), rivals))
    return Diagnosis(faults, model.remainder)


def _beside(candidate: _Candidate, earlier: list[_Candidate]) -> _Candidate:
    """What a large fault leaves over is more likely its own doing than a second fault's."""
    others = [
        each.odds
        for each in earlier
        if (each.during & candidate.during).any() and each.pattern.name != candidate.pattern.name
    ]
    return candidate._replace(odds=candidate.odds - _FOR_A_SECOND * max(others, default=0.0))


def _fit(candidate: _Candidate) -> float:
    """Its odds by the readings alone, however rare its cause."""
    return candidate.odds + _FOR_A_RARITY.get(candidate.pattern.cause, 0.0)


def _needed(cause: str, during: Flags) -> float:
    for_date = 0.0 if during.all() else _FOR_A_DATE
    return _NEEDED + for_date + _FOR_A_RARITY.get(cause, 0.0)


def _promise(
    model: _LinearModel, patterns: list[Pattern], during: Flags, variables: Array
) -> float:
    """The best odds over this span, with each pattern just as the model has it."""
    ways = np.array([_AMOUNT * each.symptoms * during[:, None] for each in patterns])
    odds, amounts = model.odds_of_each(ways)
    odds -= [_needed(each.cause, during) for each in patterns]
    return max(
        float(odds.max(where=amounts > 0, initial=-np.inf)), _unnamed(model, during, variables).odds
    )


def _named(model: _LinearModel, pattern: Pattern, during: Flags, variables: Array) -> _Candidate:
    """A part's fault is as likely to have the model's proportions as not. A sensor's has only its own."""
    own = pattern.symptoms * during[:, None]
    ways = _AMOUNT * own[None]
    odds, amounts = model.odds_of_all(ways)
    amount = _AMOUNT * float(amounts[0])
    largest = amount * np.abs(own[during] / YARDSTICK).mean(axis=0).max()
    if largest < _LEAST:
        return _Candidate(-np.inf, pattern, during, ways)
    if pattern.cause != SENSOR:
        error, spill = _SIZE_ERROR * amount * own, _SPILL * largest * np.outer(during, YARDSTICK)
        ways = np.concatenate(
            [ways, each_alone(error), error * variables[..., None], each_alone(spill)]
        )
        with_errors, amounts = model.odds_of_all(ways)
        odds = 2 * float(np.logaddexp(odds / 2, with_errors / 2) - np.log(2))
    odds = odds - _needed(pattern.cause, during) if amounts[0] > 0 else -np.inf
    return _Candidate(odds, pattern, during, ways)


def _unnamed(model: _LinearModel, during: Flags, variables: Array) -> _Candidate:
    """Each symptom has a level of its own, and may follow the load."""
    level = _ANY_CHANGE * np.outer(during, YARDSTICK)
    by_load = _SIZE_ERROR * level * variables[0, :, None]
    ways = np.concatenate([each_alone(level), each_alone(by_load)])
    pattern = Pattern(UNEXPLAINED, level, waste=np.zeros(len(during)))
    return _Candidate(
        model.odds_of_all(ways)[0] - _needed(UNEXPLAINED, during), pattern, during, ways
    )
