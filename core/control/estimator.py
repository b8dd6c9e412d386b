"""Infer the plant's state, its charge, the model's errors and the site's from the readings alone.

The reduced model runs beside the plant on the applied inputs, behind a model of the probes. A Kalman
filter corrects it by each reading (`kalman.py`), and the offsets that remain are slowly put down to
the plant's own figures (`factors.py`).
"""

import math

import numpy as np

from ..errors import NoSolutionError
from ..models.circuit import AT, INDEX
from ..models.dynamics import Dynamics
from ..models.march import Status
from ..signals import INPUTS, to_si
from ..symbolic import Array
from . import correction
from .correction import FINDINGS, Findings
from .estimate import ESTIMATE, unsettle
from .factors import CHARGE
from .measurements import INLETS, MEASURED
from .watched import WATCHED, watch

_REST_TIME = 300.0  # s after a stop in which the factors are left alone
_START_UPDATES = 25
_STEP_TOLERANCE = 1e-3  # of the model's run beside the plant: far under what a sensor resolves
_TICKS = 3000  # the most work that one run of the model may take
_PROBE_STEP, _MOST_PROBE_STEPS = 5.0, 12  # s in which the probes' model follows a long wait
_INSTANT = 1e-3  # s, for a call that is repeated
_COUNT, _AT = len(MEASURED), ESTIMATE.at
_INLETS_AT = [AT[name] for name in INLETS]


def estimated_charge(estimate: Array, nominal_kg: float) -> float:
    return nominal_kg * math.exp(estimate[_AT.log_factors][CHARGE])


class Estimator:
    """It lives for one step, in which it changes `estimate`, a packed `Estimate`.

    `nominal` is the plant file's given, with the applied inputs and the measured conditions.
    """

    estimate: Array
    given: Array
    """As the estimate corrects it."""

    def __init__(self, model: Dynamics, nominal: Array, settings: Array) -> None:
        self._model, self._nominal, self._settings = model, nominal, settings
        self._watch, self._linearise = watch(model.layout), correction.linearise(model.layout)
        self._rates = np.zeros(_COUNT)

    @property
    def state(self) -> Array:
        state: Array = self.estimate[_AT.state]
        return state

    def watched_offsets(self) -> Array:
        offsets = np.zeros(len(WATCHED))
        offsets[:_COUNT] = self.estimate[_AT.offsets]
        return offsets

    def modelled(self) -> Array:
        """MEASURED, without the offsets. Superheat and subcooling go below zero."""
        return self._watch(self.state, self.given)[0][:_COUNT]

    def start(self, estimate: Array) -> None:
        """From the steady state of these inputs, with no measurement taken in yet."""
        self.estimate = estimate.copy()
        self.estimate[_AT.applied] = self._nominal[: len(INPUTS)]
        (self.given,) = correction.corrected_given()(self.estimate, self._nominal)
        self.state[:] = self._model.settle(self.given, 3 * _TICKS)

    def resume(self, earlier: Array, first: Array, measured: Array) -> None:
        """After a stop, what was learnt still holds, and must not be blamed for the way back."""
        estimate, probes, spreads = first.copy(), _AT.probes, _AT.spreads
        kept = (
            _AT.log_factors,
            _AT.wall,
            spreads.wall,
            probes.lag,
            probes.delay,
            probes.noise,
            probes.resolution,
        )
        for place in (*kept, spreads.lag, spreads.delay, _AT.inlets.noise):
            estimate[place] = earlier[place]
        estimate[_AT.doubted] = True  # so nothing is a surprise
        unsettle(estimate, _REST_TIME)
        self.start(estimate)
        if not np.isnan(high := measured[MEASURED.index("condenser_pressure_bara")]):
            moved = self.estimate.copy()
            moved[_AT.state][INDEX.condenser.log_pressure] = np.log(to_si("_bara", high))
            self._take_if_balanced(moved)

    def carry(self, earlier: Array, last: Array, measured: Array, elapsed: float) -> None:
        """Run the model and its probes for `elapsed` seconds. `last` is the last step's nominal."""
        elapsed = max(elapsed, _INSTANT)
        estimate, final, given = correction.begin()(
            earlier, self._nominal, last, measured, elapsed, self._settings
        )
        (outputs,) = self._watch(estimate[_AT.state], given)
        count = min(max(round(elapsed / _PROBE_STEP), 1), _MOST_PROBE_STEPS)
        step = elapsed / count
        for left in range(count, 0, -1):
            before, given = (outputs, given), final
            if left > 1:  # the inputs were held, but the inlets came gradually
                given = final.copy()
                given[_INLETS_AT] += (before[1] - final)[_INLETS_AT] * (1 - 1 / left)
            limits = {"step": step, "tolerance": _STEP_TOLERANCE, "ticks": _TICKS}
            end = self._model.advance(estimate[_AT.state], given, step, old=given, **limits)
            if end.status != Status.DONE:
                raise NoSolutionError(self._model.explain(end, given))
            (outputs,) = self._watch(end.state, given)
            estimate, self._rates = correction.follow()(
                estimate, *before, outputs, given, end.state, step
            )
        self.estimate, self.given = estimate, given

    def fit(self, measured: Array) -> None:
        """With no past, take the plant to be steady, and fit the factors to this one reading."""

        def fitted(part: float) -> Array:
            (linear,) = self._linearise(self.state, self.given)
            return correction.fit()(self.estimate, linear, self.given, measured, part)[0]

        for _ in range(_START_UPDATES):
            earlier = self.estimate[_AT.log_factors]
            self._take_if_balanced(fitted(1.0))
            if np.abs(self.estimate[_AT.log_factors] - earlier).max() < 1e-4:
                break
        self.estimate = fitted(0.0)

    def correct(
        self,
        measured: Array,
        elapsed: float,
        capacity_rate: float,
        *,
        by_cooling: bool,
        patience: float = 1.0,
    ) -> Findings:
        """Take in one reading. `patience` slows every correction by that factor."""
        self.estimate, self.given, findings = correction.correct()(
            self.estimate,
            *self._linearise(self.state, self.given),
            *(self.given, self._nominal, measured, self._rates),
            *(max(elapsed, _INSTANT), capacity_rate, by_cooling, patience, self._settings),
        )
        return FINDINGS.unpack(findings.tolist())

    def _take_if_balanced(self, estimate: Array) -> None:
        """Bring the state's fast parts into balance. If they have none, keep the estimate as it is."""
        (given,) = correction.corrected_given()(estimate, self._nominal)
        end = self._model.advance(estimate[_AT.state], given, 0.0, old=given, ticks=_TICKS)
        if end.status == Status.DONE:
            self.estimate, self.given = estimate, given
            self.state[:] = end.state
