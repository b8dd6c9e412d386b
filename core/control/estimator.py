"""Infer the plant's state, its charge and the model's errors from the measurements alone.

The reduced model runs beside the plant on the applied inputs. What it misses, filtered, is each
output's *offset*: PNMPC's offset-free correction. Slowly, offsets are traded for *factors* on the
charge and on four groups of figures, towards the least of

    Σ (offset / sensor error)² + Σ (ln factor / its usual spread)².

So the estimate forgets its past, and has no covariance to store or to wind up over months.
"""

import math
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..models.circuit import INDEX
from ..models.dynamics import Dynamics
from ..models.march import Status
from ..signals import to_si
from ..symbolic import Array, Flags
from . import correction
from .correction import UNCERTAIN, with_factors
from .request import MEASURED, SUPERHEAT, TRACKED
from .watched import WATCHED, watch

_SUPERHEAT_NOISE = 0.2  # K
_REST_TIME = 300.0  # s
_START_UPDATES = 25
_STEP_TOLERANCE = 1e-3  # of the model's run beside the plant: far under what a sensor resolves
_TICKS = 3000  # the most work that one run of the model may take
_COUNT = len(MEASURED)


class Estimate(NamedTuple):
    state: Array
    log_factors: Array
    offsets: Array
    drifts: Array
    """The recent mean of what each offset missed, in sensor errors."""
    rest: Array
    """One number: for how many more seconds the factors are left alone."""

    def charge(self, nominal_kg: float) -> float:
        return nominal_kg * float(np.exp(self.log_factors[0]))


class Estimator:
    """It lives for one step, in which it changes `estimate`. `nominal` is the plant file's given."""

    estimate: Estimate
    given: Array
    """With the factors."""
    modelled: Array
    """MEASURED, without the offsets. Superheat and subcooling go below zero."""

    def __init__(self, model: Dynamics, nominal: Array) -> None:
        self._model, self._nominal, self._watch = model, nominal, watch(model.layout)

    def start(self, log_factors: Array | None = None) -> None:
        """From the steady state of these inputs, with no measurement taken in yet."""
        factors = np.zeros(len(UNCERTAIN)) if log_factors is None else log_factors
        given = with_factors(self._nominal, factors)
        state = self._model.settle(given, 3 * _TICKS)
        self._take(Estimate(state, factors, np.zeros(_COUNT), np.zeros(_COUNT), np.zeros(1)), given)

    def resume(self, earlier: Estimate, measured: Array) -> None:
        """After a stop the factors still hold, and must not be blamed for the way back to running."""
        self.start(earlier.log_factors)
        self.estimate.rest[0] = _REST_TIME
        if not np.isnan(high := measured[MEASURED.index("condenser_pressure_bara")]):
            state = self.estimate.state.copy()
            state[INDEX.condenser.log_pressure] = np.log(to_si("_bara", high))
            self._take_if_balanced(self.estimate._replace(state=state), self.given)

    def carry(self, earlier: Estimate, elapsed: float) -> None:
        """Run the model for `elapsed` seconds under the applied inputs."""
        given = with_factors(self._nominal, earlier.log_factors)
        limits = {"step": max(elapsed, 1e-3), "tolerance": _STEP_TOLERANCE, "ticks": _TICKS}
        end = self._model.advance(earlier.state, given, elapsed, old=given, **limits)
        if end.status != Status.DONE:
            raise NoSolutionError(self._model.explain(end, given))
        self._take(Estimate(end.state, *earlier[1:]), given)

    @property
    def foreseen(self) -> Array:
        """What the sensors should read."""
        return self.modelled + self.estimate.offsets

    def surprising(self, measured: Array) -> Flags:
        return correction.surprises()(measured, self.foreseen)[0] > 0

    def fit(self, measured: Array) -> None:
        """With no past, take the plant to be steady, and fit the factors to this one reading."""
        for _ in range(_START_UPDATES):
            earlier = self.estimate.log_factors
            self._filter(measured, np.inf)
            self._refit(measured, np.inf)
            if np.abs(self.estimate.log_factors - earlier).max() < 1e-4:
                break
        self._filter(measured, np.inf)
        self.estimate.drifts[:] = 0

    def correct(self, measured: Array, elapsed: float) -> None:
        """Take in one reading. A sensor that is NaN keeps its offset."""
        self._filter(measured, elapsed)
        if (rest := self.estimate.rest)[0] > 0:
            self.estimate = self.estimate._replace(rest=np.maximum(rest - elapsed, 0))
        # With a tracked sensor gone, the factors would slide back to their usual values.
        elif not any(map(math.isnan, measured[: len(TRACKED)].tolist())):
            self._refit(measured, elapsed)

    def watched_offsets(self) -> Array:
        offsets = np.zeros(len(WATCHED))
        offsets[:_COUNT] = self.estimate.offsets
        return offsets

    def cautious_offsets(self, measured: Array) -> Array:
        """The same, but a superheat that reads clearly too low is believed at once."""
        offsets = self.watched_offsets()
        missed = measured[SUPERHEAT] - self.modelled[SUPERHEAT] + _SUPERHEAT_NOISE
        if missed < offsets[SUPERHEAT]:
            offsets[SUPERHEAT] = missed
        return offsets

    def _filter(self, measured: Array, elapsed: float) -> None:
        state, factors, offsets, drifts, rest = self.estimate
        offsets, drifts = correction.filtered()(offsets, drifts, measured, self.modelled, elapsed)
        self.estimate = Estimate(state, factors, offsets, drifts, rest)

    def _refit(self, measured: Array, elapsed: float) -> None:
        """Trade offsets for factors, leaving what is foreseen as it was."""
        (state, factors, offsets, drifts, rest), before = self.estimate, self.modelled
        refitted = correction.refitted(self._model.layout)
        state, factors, telling = refitted(state, self.given, factors, offsets, measured, elapsed)
        moved = Estimate(state, factors, offsets, drifts, rest)
        self._take_if_balanced(moved, with_factors(self._nominal, factors))
        offsets -= telling * (self.modelled - before)

    def _take_if_balanced(self, estimate: Estimate, given: Array) -> None:
        """Bring the state's fast parts into balance. If they have none, keep the estimate as it is."""
        end = self._model.advance(estimate.state, given, 0.0, old=given, ticks=_TICKS)
        if end.status == Status.DONE:
            self._take(Estimate(end.state, *estimate[1:]), given)

    def _take(self, estimate: Estimate, given: Array) -> None:
        self.estimate, self.given = estimate, given
        self.modelled = self._watch(estimate.state, given)[0][:_COUNT]
