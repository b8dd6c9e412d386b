"""Infer the plant's state, its charge, the model's errors and the site's from the readings alone.

The reduced model runs beside the plant on the applied inputs, behind a model of the probes. A Kalman
filter corrects it by each reading (`kalman.py`), and the offsets that remain are slowly put down to
the plant's own figures (`factors.py`).
"""

import math
from itertools import repeat

import numpy as np

from ...errors import NoSolutionError
from ...models.dynamics import dynamics
from ...models.variables import MANIPULATED_AT, PARAMETER_AT, STATE_AT, Layout, parameter_vector
from ...numerics.integration import Status
from ...numerics.packing import writer
from ...numerics.symbolic import Array, clamp
from ...numerics.wiring import Wiring
from ...plants.limits import MANIPULATED
from ...plants.plant import Plant
from ...signals import CONDITIONS, to_si
from ..measurements import MEASURED
from ..monitored_outputs import monitor, monitored
from ..request import TOLD, Request
from . import kernels
from .estimate import ESTIMATE, SETTINGS, first_estimate, settings_of, unsettle
from .factors import CHARGE_FACTOR

_REST_TIME = 300.0  # s after a stop in which the factors are left alone
_START_UPDATES = 25
# So rough that the model takes Euler steps, as the prediction does. Their lag stands for the holdup's.
_STEP_TOLERANCE = 0.01
_TICKS = 3000  # the most work that one run of the model may take
_PROBE_STEP, _MOST_PROBE_STEPS = 5.0, 12  # s in which the probes' model follows a long wait
_LEAST_INPUTS = [each.least for each in MANIPULATED.values()]
_COUNT, _AT = len(MEASURED), ESTIMATE.at


def estimated_charge(estimate: Array, nominal_kg: float) -> float:
    return nominal_kg * math.exp(estimate.item(_AT.log_factors.start + CHARGE_FACTOR))


class Estimator:
    """One thread's. In each step, `tell` it the request, and then `start`, `resume` or `carry` it.

    Those two go on from the packed `Estimate` that is then in `earlier`.
    """

    def __init__(self, wire: Wiring, plant: Plant, earlier: Array) -> None:
        layout, self._earlier = Layout.of(plant), earlier
        self._model, self._duty, self._monitor = (
            dynamics("reduced", layout),
            layout.duty,
            monitor(layout),
        )
        self.settings = settings_of(plant.site, plant.control.sample_time_s)
        self._first, site = first_estimate(plant.site, self.settings), SETTINGS.pack(self.settings)
        self._nominal, self.told = parameter_vector(plant), np.zeros(len(TOLD.items))
        """The plant file's parameters with the request's inputs and conditions, and the request."""
        self.estimate, self.parameters = np.zeros_like(earlier), np.zeros_like(self._nominal)
        """The parameters are as the estimate corrects them."""
        self.state, self.offsets = self.estimate[_AT.state], self.estimate[_AT.offsets]
        self._measured, self._set_told = self.told[TOLD.at.measured], writer(self.told)
        self._set_nominal = writer(self._nominal[: PARAMETER_AT[[*CONDITIONS][-1]] + 1])

        self._beginning = wire(kernels.begin(layout.duty), earlier, self._nominal, self.told, site)
        begun, _, before = self._beginning.results
        self._monitoring = wire(self._monitor, begun[_AT.state], before)
        self._linearising = wire(kernels.linearise(layout), None, self.parameters)
        (self._ended, _), (self._linear,) = self._linearising[:2]
        self._outputs = self._linear[kernels.LINEAR.at.monitored_outputs]
        self._following = wire(
            kernels.follow(layout.duty),
            *(
                begun,
                *self._monitoring.results,
                before,
                self._outputs,
                self.parameters,
                self._ended,
            ),
            into=[self.estimate],
        )
        self._rates = self._following.results[1]
        self._correcting = wire(
            kernels.correct(layout.duty),
            *(self.estimate, self._linear, self.parameters, self._nominal, self._rates),
            *(None, self.told, site),
        )
        self._set_pace, self.diagnostics = (
            writer(self._correcting.inputs[5]),
            self._correcting.results[2],
        )
        self._predicted = self.diagnostics[kernels.DIAGNOSTICS.at.predicted]

    def tell(self, request: Request) -> None:
        conditions = vars(request.conditions).values()
        self._set_nominal(
            *map(clamp, request.applied, _LEAST_INPUTS, repeat(math.inf)), *conditions
        )
        self._set_told(*request.told())

    def modelled(self) -> Array:
        """MEASURED, without the offsets. Superheat and subcooling go below zero."""
        return self._monitor(self.state, self.parameters)[0][:_COUNT]

    def modelled_output(self, name: str) -> float:
        outputs = self._monitor(self.state, self.parameters)[0]
        return float(outputs[monitored(self._duty).index(name)])

    def start(self, estimate: Array | None = None) -> None:
        """From the steady state of these inputs, with no measurement taken in yet."""
        self.estimate[...] = self._first if estimate is None else estimate
        self.estimate[_AT.applied], self._rates[...] = self._nominal[MANIPULATED_AT], 0
        self.parameters[...] = self._parameters_of(self.estimate)
        self.state[...], self.diagnostics[...] = self._model.settle(self.parameters, 3 * _TICKS), 0

    def resume(self) -> None:
        """After a stop, what was learnt still holds, and must not be blamed for the way back."""
        estimate, probes, deviations = self._first.copy(), _AT.probes, _AT.deviations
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
            estimate[place] = self._earlier[place]
        estimate[_AT.outliers] = True  # so nothing is a surprise
        unsettle(estimate, _REST_TIME)
        self.start(estimate)
        if not np.isnan(high := self._measured[MEASURED.index("condenser_pressure_bara")]):
            moved = self.estimate.copy()
            moved[_AT.state][STATE_AT.condenser.log_pressure] = np.log(to_si("_bara", high))
            self._take_if_balanced(moved)
        self._linearise(self.state)

    def carry(self, elapsed: float) -> None:
        """Run the model and its probes for so many seconds."""
        self._beginning.call()
        self._monitoring.call()
        (state, before), (outputs,), *_ = self._monitoring
        (begun, final, _), parameters = self._beginning.results, self.parameters
        count = round(clamp(elapsed / _PROBE_STEP, 1, _MOST_PROBE_STEPS))
        step = self._following.inputs[-1][0] = max(elapsed, kernels.INSTANT) / count
        for left in range(count, 0, -1):
            parameters[...] = final
            if left > 1:  # the inputs were held, but the inlets came gradually
                parameters[kernels.INLETS_AT] += (before - final)[kernels.INLETS_AT] * (
                    1 - 1 / left
                )
            end = self._model.advance(
                state,
                parameters,
                step,
                old=parameters,
                step=step,
                tolerance=_STEP_TOLERANCE,
                ticks=_TICKS,
            )
            if end.status != Status.DONE:
                raise NoSolutionError(self._model.explain(end, parameters))
            self._linearise(end.state)
            self._following.call()
            if left > 1:
                begun[...], outputs[...], before[...] = self.estimate, self._outputs, parameters

    def fit(self) -> None:
        """With no past, take the plant to be steady, and fit the factors to this one reading."""

        def fitted(part: float) -> Array:
            self._linearise(self.state)
            given = self.estimate, self._linear, self.parameters, self._measured
            return kernels.fit(self._duty)(*given, part)[0]

        for _ in range(_START_UPDATES):
            earlier = self.estimate[_AT.log_factors].copy()
            self._take_if_balanced(fitted(1.0))
            if np.abs(self.estimate[_AT.log_factors] - earlier).max() < 1e-4:
                break
        self.estimate[...] = fitted(0.0)

    def correct(self, elapsed: float, detuning: float) -> list[float]:
        """Take in the reading, and give what was predicted for it. `detuning` slows every correction."""
        self._set_pace(elapsed, detuning)
        self._correcting.call()
        self.estimate[...], self.parameters[...], _ = self._correcting.results
        predicted: list[float] = self._predicted.tolist()
        return predicted

    def _linearise(self, state: Array) -> None:
        self._ended[...] = state
        self._linearising.call()

    def _parameters_of(self, estimate: Array) -> Array:
        return kernels.corrected_parameters(self._duty)(estimate, self._nominal)[0]

    def _take_if_balanced(self, estimate: Array) -> None:
        """Bring the state's fast parts into balance. If they have none, keep the estimate as it is."""
        parameters = self._parameters_of(estimate)
        end = self._model.advance(
            estimate[_AT.state], parameters, 0.0, old=parameters, ticks=_TICKS
        )
        if end.status == Status.DONE:
            self.estimate[...], self.parameters[...] = estimate, parameters
            self.state[...] = end.state
