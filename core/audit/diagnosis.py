"""The few changes, each with its date, that best explain why a log differs from its plant's model.

Every effect is always present at a small, unknown size, as no plant matches its file. On top of that,
changes are added one at a time: the effect and the ramp in time that most reduce the residuals. That
stops when no change improves the fit by more than its penalty.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..calibration.comparison import Comparison, Residuals
from ..calibration.prediction import Changes
from ..logs.averaging import spread_over
from ..logs.log import Points
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array
from ..plants.plant import Plant, parameters_of
from ..tables.times import HOUR
from .causes import Effect

# The changes that are tried.
_RAMPS = HOUR * np.array([0, 6, 12, 24, 72, 336, 1440, 4320, 8760])  # s, from a step to a year
_ONSETS = 90  # starting times that are tried at once, before the best is refined
_FEWEST = 3  # points on either side of a change
_TRIED = 4  # subjects whose changes are fitted in full, in each round
_MOST_CHANGES = 8  # in one log
_FAULT = 4.0  # times its least size: the spread of a fault's

# By how much a change must improve the fit.
_PENALTY = 30.0  # in chi-square, for one more change
_PENALTY_UNDATED = 10.0  # in chi-square, for one that has no date to choose
_LEAST_GAIN = 0.15  # of the residuals' chi-square, if that is more than the penalty

# When another change is a rival, as good as the best: within the sum of these two.
_CLOSE = 8.0  # in chi-square
_CLOSE_PART = 0.01  # of what the best change explains

# The fit.
_INDEPENDENT = 100  # points. More are as good as so many, since a model's errors are no noise.
_ROBUST = 3.0  # errors, past which a residual counts for less than its square
_ITERATIONS = 8  # of Gauss and Newton's method, at the most
_LEAST_SCATTER = 0.15  # of a signal's usual error
_USUAL_RUNS = 20  # of the model, for a bar that cannot know how many there will be


class Change(NamedTuple):
    effect: int
    start: float
    """Minus infinity if it was there all along."""
    length: float

    def shape(self, times: Array) -> Array:
        """How far the change has come at these times, from 0 to 1."""
        return np.clip((times - self.start) / max(self.length, 1e-6), 0, 1)


class Explanation(NamedTuple):
    changes: tuple[Change, ...]
    sizes: Array
    """Of each effect all along, and then of each change."""
    cost: float
    residuals: Residuals


class Diagnosis:
    """Making one runs the search. `changes` and `sizes` then hold what it found."""

    def __init__(
        self,
        plant: Plant,
        points: Points,
        times: Array,
        effects: list[Effect],
        progress: Callable[[float], None],
    ) -> None:
        self.compare, self._parameters = Comparison(plant, points), parameters_of(plant)
        self.effects, self.times = effects, times
        self._progress, self._runs = progress, 0
        self._weight = min(_INDEPENDENT / len(times), 1.0)
        self._base = tuple(Change(at, -np.inf, 0) for at in range(len(effects)))
        self.rivals: dict[Change, list[tuple[Effect, float]]] = {}
        """For a change, the other effects that would explain as much, each with its size."""
        self.best = self._solved((), np.zeros(len(effects)))
        self.odd = self.best.residuals.odd_points()
        """The few points that are left out, as nothing could explain them."""
        if self.odd.mean() < 0.5:
            self.compare.compared[self.odd] = False
        self._rescale()
        for _ in range(_MOST_CHANGES):
            if not self._extend():
                break

    @property
    def changes(self) -> tuple[Change, ...]:
        """With one for each effect's size all along."""
        return *self._base, *self.best.changes

    @property
    def sizes(self) -> Array:
        return self.best.sizes

    def levels(self, changes: Sequence[Change], sizes: Array) -> Array:
        """[effect, point]: each one's size."""
        levels = np.zeros((len(self.effects), len(self.times)))
        for change, size in zip(changes, sizes, strict=True):
            levels[change.effect] += size * change.shape(self.times)
        return levels

    def applied(self, levels: Array) -> tuple[Changes, Changes]:
        """The plant's parameters at each point, and the corrections to its readings."""
        parameters: dict[str, Array] = {}
        shifts: dict[str, Array] = {}
        for effect, level in zip(self.effects, levels, strict=True):
            for name, power in effect.parameters.items():
                parameters[name] = parameters.get(name, self._parameters[name]) * np.exp(
                    power * level / 100
                )
            for name, shift in effect.shifts.items():
                shifts[name] = shifts.get(name, 0.0) + shift * level
        return parameters, shifts

    def _slopes(self, residuals: Residuals, levels: Array) -> Array:
        """[effect, point, signal]"""
        parameters, slopes = self.applied(levels)[0], []
        for effect in self.effects:
            slope = residuals.by_readings(effect.shifts)
            for name, power in effect.parameters.items():
                by_log = residuals.by_parameters[..., PARAMETER_AT[name]] * np.c_[parameters[name]]
                slope = slope + power / 100 * by_log
            slopes.append(slope)
        return np.array(slopes)

    def _spreads(self, changes: Sequence[Change]) -> Array:
        usual = [effect.usual for effect in self.effects]
        return np.array(usual + [self._fault_spread(each.effect) for each in changes])

    def _fault_spread(self, at: int) -> float:
        effect = self.effects[at]
        return _FAULT * min(effect.least, 4 * effect.usual)

    def _linear(self, found: Explanation) -> tuple[Array, Array, Array, Array]:
        """Robustly weighted: the residuals, their slopes by effects and sizes, and the normal matrix."""
        weights = np.sqrt(self._weight) * (1 + (found.residuals.values / _ROBUST) ** 2) ** -0.25
        terms = (*self._base, *found.changes)
        slopes = self._slopes(found.residuals, self.levels(terms, found.sizes)) * weights
        by_size = np.array([slopes[c.effect] * c.shape(self.times)[:, None] for c in terms])
        flat = by_size.reshape(len(terms), -1)
        normal = flat @ flat.T + np.diag(self._spreads(found.changes) ** -2.0)
        return found.residuals.values * weights, slopes, by_size, normal

    def _at(self, changes: tuple[Change, ...], sizes: Array) -> Explanation:
        self._runs += 1
        self._progress(self._runs / (self._runs + _USUAL_RUNS))
        residuals = self.compare(*self.applied(self.levels((*self._base, *changes), sizes)))
        loss = 2 * _ROBUST**2 * np.sum(np.sqrt(1 + (residuals.values / _ROBUST) ** 2) - 1)
        cost = self._weight * loss + np.sum((sizes / self._spreads(changes)) ** 2)
        return Explanation(changes, sizes, float(cost), residuals)

    def _solved(self, changes: tuple[Change, ...], sizes: Array) -> Explanation:
        """Gauss and Newton's method, with each step cut to a third, and then a tenth, until it gains."""
        found, spreads = self._at(changes, sizes), self._spreads(changes)
        for _ in range(_ITERATIONS):
            values, _, by_size, normal = self._linear(found)
            gradient = np.tensordot(by_size, values) + found.sizes / spreads**2
            step = -np.linalg.solve(normal, gradient)
            if -gradient @ step < 0.2 + 0.002 * found.cost:
                break
            step /= max(np.abs(step / spreads)[len(self._base) :].max(initial=0), 1)
            tried = (self._at(changes, found.sizes + step / part) for part in (1, 3, 10))
            if (better := next((each for each in tried if each.cost < found.cost), None)) is None:
                break
            found = better
        return found

    def _rescale(self) -> None:
        """Take each signal's error from how much its residual changes from one point to the next."""
        compared, values = self.compare.compared, self.best.residuals.values
        for place in np.flatnonzero(compared.sum(axis=0) > 8):
            scatter = 1.05 * np.median(np.abs(np.diff(values[compared[:, place], place])))
            self.compare.errors[:, place] *= max(2 * float(scatter), _LEAST_SCATTER)
        self.best = self._solved((), self.best.sizes)

    def _candidates(self, found: Explanation) -> list[tuple[float, Change]]:
        """Each effect's best ramp, after what it would gain in the linearised problem."""
        values, slopes, by_size, normal = self._linear(found)
        gradient = np.tensordot(by_size, values) + found.sizes / self._spreads(found.changes) ** 2
        inverse, times = np.linalg.inv(normal), self.times
        penalty = self._penalty(found, dated=True)
        middles = (times[1:] + times[:-1])[_FEWEST - 1 : 1 - _FEWEST] / 2
        lengths = _RAMPS[1.5 * (times[-1] - times[0]) > _RAMPS]

        def best(at: int, starts: Array) -> tuple[float, Change]:
            ramps = [Change(at, -np.inf, 0), *(Change(at, s, n) for s in starts for n in lengths)]
            shapes = np.array([each.shape(times) for each in ramps])
            shared = shapes @ np.einsum("ps,kps->pk", slopes[at], by_size)
            pull = shapes @ (slopes[at] * values).sum(axis=1) - shared @ inverse @ gradient
            stiffness = shapes**2 @ (slopes[at] ** 2).sum(axis=1) + self._fault_spread(at) ** -2
            gains = pull**2 / (stiffness - ((shared @ inverse) * shared).sum(axis=1))
            gains[0] -= self._penalty(found, dated=False)
            gains[1:] -= penalty
            return float(gains.max()), ramps[int(gains.argmax())]

        found_for, reach = [], len(middles) // _ONSETS + 1
        for at in range(len(self.effects)):
            gain, change = best(at, middles[spread_over(len(middles), _ONSETS)])
            if reach > 1 and np.isfinite(change.start):
                near = int(np.searchsorted(middles, change.start))
                gain, change = best(at, middles[max(near - reach, 0) : near + reach + 1])
            found_for.append((gain, change))
        return sorted(found_for, reverse=True)

    def _extend(self) -> bool:
        now = self.best
        ranked = self._candidates(now)
        chosen = [
            c
            for gain, c in ranked
            if gain > max(-_PENALTY_UNDATED / 2, 0.3 * ranked[0][0] - _CLOSE)
        ]
        firsts = list({self.effects[c.effect].subject: c for c in chosen[::-1]}.values())
        subjects = [
            self.effects[c.effect].subject for c in sorted(firsts, key=chosen.index)[:_TRIED]
        ]
        tried = [
            self._solved((*now.changes, change), np.r_[now.sizes, 0])
            for change in chosen
            if self.effects[change.effect].subject in subjects
        ]
        if not tried:
            return False
        tried.sort(key=self._merit)
        gain = now.cost - tried[0].cost
        if self._merit(tried[0]) > now.cost:
            return False
        self.best = self._redated(tried[0])
        subject = self.effects[self.best.changes[-1].effect].subject
        self.rivals[self.best.changes[-1]] = [
            (effect, float(each.sizes[-1]))
            for each in tried[1:]
            if (effect := self.effects[each.changes[-1].effect]).subject != subject
            and each.cost - tried[0].cost < _CLOSE + _CLOSE_PART * min(gain, 10 * tried[0].cost)
        ]
        return True

    def _merit(self, found: Explanation) -> float:
        """Plants get worse more often than better, so a fault is believed before an improvement."""
        last = found.changes[-1]
        penalty = self._penalty(self.best, dated=bool(np.isfinite(last.start)))
        if self.effects[last.effect].cause(found.sizes[-1]):
            return found.cost + penalty
        return found.cost + penalty + _CLOSE

    def _penalty(self, found: Explanation, *, dated: bool) -> float:
        return max(_PENALTY if dated else _PENALTY_UNDATED, _LEAST_GAIN * found.cost)

    def _redated(self, found: Explanation) -> Explanation:
        """The last change's best ramp, now that the problem is linearised where it is nearly solved."""
        *earlier, last = found.changes
        values, slopes, _, _ = self._linear(found)
        slope, size = slopes[last.effect], found.sizes[-1]
        weights = (slope**2).sum(axis=1)
        wanted = size * last.shape(self.times) - (slope * values).sum(axis=1) / (weights + 1e-12)
        if not np.isfinite(last.start):
            return found
        starts = self.times[np.abs(self.times - last.start) < max(2 * last.length, 36 * HOUR)]
        starts = starts[spread_over(len(starts), _ONSETS)] - 1
        lengths = {*_RAMPS[:4], *(last.length * part for part in (0.5, 0.75, 1, 1.5, 2))}
        ramps = [Change(last.effect, start, length) for start in starts for length in lengths]
        ramp = min(
            [last, *ramps], key=lambda each: weights @ (size * each.shape(self.times) - wanted) ** 2
        )
        other = self._solved((*earlier, ramp), found.sizes)
        return other if other.cost < found.cost else found
