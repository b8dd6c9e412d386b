"""Infer the plant's state, its charge, the model's errors and the site's from the readings alone.

The reduced model runs beside the plant on the applied inputs, behind a model of the probes. A Kalman
filter corrects it by each reading (`kalman.py`), and the offsets that remain are slowly put down to
the plant's own figures (`factors.py`).
"""

import math

import numpy as np

from ...errors import NoSolutionError
from ...models.dynamics import Dynamics
from ...models.variables import MANIPULATED_AT, STATE_AT
from ...numerics.integration import Status
from ...numerics.symbolic import Array
from ...signals import to_si
from ..measurements import MEASURED
from ..monitored_outputs import MONITORED, monitor, monitored
from ..request import Request
from . import kernels
from .estimate import ESTIMATE, unsettle
from .factors import CHARGE_FACTOR

_REST_TIME = 300.0  # s after a stop in which the factors are left alone
_START_UPDATES = 25
# So rough that the model takes Euler steps, as the prediction does. Their lag stands for the holdup's.
_STEP_TOLERANCE = 0.01
_TICKS = 3000  # the most work that one run of the model may take
_PROBE_STEP, _MOST_PROBE_STEPS = 5.0, 12  # s in which the probes' model follows a long wait
_INSTANT = 1e-3  # s, for a call that is repeated
_COUNT, _AT = len(MEASURED), ESTIMATE.at


def estimated_charge(estimate: Array, nominal_kg: float) -> float:
    return nominal_kg * math.exp(estimate[_AT.log_factors][CHARGE_FACTOR])


class Estimator:
    """It lives for one step, in which it changes `estimate`, a packed `Estimate`.

    `nominal` is the plant file's parameters, with the applied inputs and the measured conditions.
    """

    estimate: Array
    parameters: Array
    """As the estimate corrects it."""
    _linear: Array
    """The model where `carry` or `resume` left it."""

    def __init__(self, model: Dynamics, nominal: Array, settings: Array) -> None:
        self._model, self._nominal, self._settings = model, nominal, settings
        self._monitor, self._linearise = monitor(model.layout), kernels.linearise(model.layout)
        self._duty, self._rates = model.layout.duty, np.zeros(_COUNT)

    @property
    def state(self) -> Array:
        state: Array = self.estimate[_AT.state]
        return state

    def output_offsets(self) -> Array:
        offsets = np.zeros(len(MONITORED))
        offsets[:_COUNT] = self.estimate[_AT.offsets]
        return offsets

    def modelled(self) -> Array:
        """MEASURED, without the offsets. Superheat and subcooling go below zero."""
        return self._monitor(self.state, self.parameters)[0][:_COUNT]

    def modelled_output(self, name: str) -> float:
        outputs = self._monitor(self.state, self.parameters)[0]
        return float(outputs[monitored(self._duty).index(name)])

    def start(self, estimate: Array) -> None:
        """From the steady state of these inputs, with no measurement taken in yet."""
        self.estimate = estimate.copy()
        self.estimate[_AT.applied] = self._nominal[MANIPULATED_AT]
        (self.parameters,) = kernels.corrected_parameters(self._duty)(self.estimate, self._nominal)
        self.state[:] = self._model.settle(self.parameters, 3 * _TICKS)

    def resume(self, earlier: Array, first: Array, measured: Array) -> None:
        """After a stop, what was learnt still holds, and must not be blamed for the way back."""
        estimate, probes, deviations = first.copy(), _AT.probes, _AT.deviations
        kept = (
            _AT.log_factors,
            _AT.wall,
            deviations.wall,
            probes.lag,
            probes.delay,
            probes.noise,
            probes.resolution,
        )
        for place in (*kept, deviations.lag, deviations.delay, _AT.inlets.noise):
            estimate[place] = earlier[place]
        estimate[_AT.outliers] = True  # so nothing is a surprise
        unsettle(estimate, _REST_TIME)
        self.start(estimate)
        if not np.isnan(high := measured[MEASURED.index("condenser_pressure_bara")]):
            moved = self.estimate.copy()
            moved[_AT.state][STATE_AT.condenser.log_pressure] = np.log(to_si("_bara", high))
            self._take_if_balanced(moved)
        (self._linear,) = self._linearise(self.state, self.parameters)

    def carry(self, earlier: Array, last: Array, measured: Array, elapsed: float) -> None:
        """Run the model and its probes for `elapsed` seconds. `last` is the last step's nominal."""
        elapsed = max(elapsed, _INSTANT)
        estimate, final, parameters = kernels.begin(self._duty)(
            earlier, self._nominal, last, measured, elapsed, self._settings
        )
        (outputs,) = self._monitor(estimate[_AT.state], parameters)
        count = min(max(round(elapsed / _PROBE_STEP), 1), _MOST_PROBE_STEPS)
        step = elapsed / count
        for left in range(count, 0, -1):
            earlier_outputs, earlier_parameters, parameters = outputs, parameters, final
            if left > 1:  # the inputs were held, but the inlets came gradually
                parameters = final.copy()
                parameters[kernels.INLETS_AT] += (earlier_parameters - final)[kernels.INLETS_AT] * (
                    1 - 1 / left
                )
            limits = {"step": step, "tolerance": _STEP_TOLERANCE, "ticks": _TICKS}
            end = self._model.advance(
                estimate[_AT.state], parameters, step, old=parameters, **limits
            )
            if end.status != Status.DONE:
                raise NoSolutionError(self._model.explain(end, parameters))
            (self._linear,) = self._linearise(end.state, parameters)
            outputs = self._linear[kernels.LINEAR.at.monitored_outputs]
            estimate, self._rates = kernels.follow(self._duty)(
                estimate, earlier_outputs, earlier_parameters, outputs, parameters, end.state, step
            )
        self.estimate, self.parameters = estimate, parameters

    def fit(self, measured: Array) -> None:
        """With no past, take the plant to be steady, and fit the factors to this one reading."""

        def fitted(part: float) -> Array:
            (linear,) = self._linearise(self.state, self.parameters)
            return kernels.fit(self._duty)(self.estimate, linear, self.parameters, measured, part)[
                0
            ]

        for _ in range(_START_UPDATES):
            earlier = self.estimate[_AT.log_factors]
            self._take_if_balanced(fitted(1.0))
            if np.abs(self.estimate[_AT.log_factors] - earlier).max() < 1e-4:
                break
        self.estimate = fitted(0.0)

    def correct(self, request: Request, elapsed: float, detuning: float) -> Array:
        """Take in one reading, and give its `Diagnostics`. `detuning` slows every correction."""
        self.estimate, self.parameters, diagnostics = kernels.correct(self._duty)(
            self.estimate,
            self._linear,
            *(self.parameters, self._nominal, request.measured, self._rates),
            *(max(elapsed, _INSTANT), request.capacity_rate, request.by_heat),
            *(detuning, self._settings),
        )
        return diagnostics

    def _take_if_balanced(self, estimate: Array) -> None:
        """Bring the state's fast parts into balance. If they have none, keep the estimate as it is."""
        (parameters,) = kernels.corrected_parameters(self._duty)(estimate, self._nominal)
        end = self._model.advance(
            estimate[_AT.state], parameters, 0.0, old=parameters, ticks=_TICKS
        )
        if end.status == Status.DONE:
            self.estimate, self.parameters = estimate, parameters
            self.state[:] = end.state
