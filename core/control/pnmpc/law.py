"""The predictive law: estimate the plant, choose a target, and let PNMPC steer to it."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...models.dynamics import dynamics
from ...models.variables import MANIPULATED_AT, PARAMETER_AT, Layout, parameter_vector
from ...numerics.packing import Packing
from ...numerics.symbolic import Array
from ...plants.limits import MANIPULATED, SPEED_AT
from ...plants.plant import Plant, duty_of, has_fixed_speed
from ..control_law import SOLVER_FAILURES, Proposal
from ..estimation.estimate import (
    ESTIMATE,
    SETTINGS,
    first_estimate,
    largest_noises,
    settings_of,
    upgraded,
)
from ..estimation.estimator import Estimator, estimated_charge
from ..estimation.kernels import DIAGNOSTICS
from ..measurements import OUTLET, SUPERHEAT, measured, tracked
from ..request import Request
from ..safety import oscillation
from ..safety.oscillation import HEALTH, Asked, lasting_oscillation, next_health
from ..safety.plausibility import check_not_gauge
from ..safety.superheat_margin import (
    FIRST_MARGIN,
    MARGIN_QUANTISERS,
    Evidence,
    Margin,
    next_margin,
    with_play,
)
from ..safety.unmeasured import DISCHARGE_QUANTISER, next_discharge_offset, output_offsets
from ..state.format import CONDITION_STEPS, Version1State
from ..state.quantisation import FLAG
from .planner import Planner
from .posing import BackOff
from .prediction import predict
from .target import steady_target

_LEAST_INPUTS = [each.least for each in MANIPULATED.values()]
_LONGEST_STEP = 120.0  # s. A call later than this is a lapse, and says nothing of the next.
_TOO_LATE = 160.0  # s of lag and delay: twice those of a slow site
_MISSING_TIME = 300.0  # s, past twice the lag and delay, for which the demand may stay unmet
_NEAR_SPEED_LIMIT = 0.5  # Hz


class _Safety(NamedTuple):
    """What the law keeps beside its estimate."""

    margin: Margin
    health: Any
    relaxed: Any
    discharge: Any


_NO_DIAGNOSTICS, _FOUND = np.zeros(len(DIAGNOSTICS.items)), DIAGNOSTICS.at
_SAFETY = Packing(_Safety(MARGIN_QUANTISERS, HEALTH.items, FLAG, DISCHARGE_QUANTISER))
_FIRST_SAFETY = _SAFETY.pack(_Safety(FIRST_MARGIN, 0, 0, 0))
_SIZE, _AT = len(ESTIMATE.items), ESTIMATE.at


class Pnmpc:
    quantisers = (*ESTIMATE.items, *_SAFETY.items)

    def __init__(self, plant: Plant) -> None:
        self._plant, self._model = plant, dynamics("reduced", Layout.of(plant))
        self._planner, self.needs = Planner(plant), tracked(duty_of(plant))
        settings = settings_of(plant.site, plant.control.sample_time_s)
        self._settings, self._backlash = SETTINGS.pack(settings), settings.backlash
        self._first = first_estimate(plant.site, settings)
        self._largest_noises = np.array(largest_noises(plant.site))
        self._next_health = next_health(duty_of(plant))

    def charge(self, law_state: Array | None) -> float:
        nominal = float(self._plant.charge_kg)
        return nominal if law_state is None else estimated_charge(law_state, nominal)

    def upgrade(self, old: Version1State) -> Array:
        safety = _Safety(FIRST_MARGIN, 0, old.relaxed, 0)
        return np.concatenate([upgraded(old, self._first), _SAFETY.pack(safety)])

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        control = self._plant.control
        elapsed = control.sample_time_s if stale else request.elapsed

        # 1. Estimate the plant.
        nominal = parameter_vector(self._plant, vars(request.conditions))
        nominal[MANIPULATED_AT] = np.maximum(request.applied, _LEAST_INPUTS)
        estimator = Estimator(self._model, nominal, self._settings)
        restart = self._recall(estimator, nominal, law_state, request, stale=stale)
        discharge, diagnostics = None, _NO_DIAGNOSTICS
        if first := (law_state is None or bool(restart)):
            _check_pressures(request, estimator.modelled().tolist())
            estimator.fit(request.measured)
        safety = _FIRST_SAFETY if law_state is None or first else law_state[_SIZE:]
        kept, health = safety.tolist(), safety[_SAFETY.at.health]
        margin = Margin._make(kept[place] for place in _SAFETY.at.margin)
        if not first:
            discharge, detuning = kept[_SAFETY.at.discharge], float(health[HEALTH.at.detuning])
            diagnostics = estimator.correct(request, elapsed, 1 + detuning)
            _check_pressures(request, diagnostics[_FOUND.predicted].tolist())
        as_read = request
        request = request.at_inlet(float(estimator.parameters[PARAMETER_AT[request.duty.inlet]]))
        discharge = next_discharge_offset(
            discharge, self._plant, estimator, request.readings, elapsed
        )
        offsets = output_offsets(self._plant, estimator, discharge)

        # 2. Choose a steady target, with a margin of superheat.
        evidence = _evidence(estimator.estimate, diagnostics)
        if law_state is not None and not first:
            slack_taken = (
                float(law_state[_AT.slack] - estimator.estimate[_AT.slack]) * self._backlash
            )
            margin = next_margin(margin, evidence, slack_taken, elapsed)
        target, shown = None, float(diagnostics[_FOUND.predicted.start + SUPERHEAT])
        if request.pressures is None:
            aim, relaxed = (
                self._aimed_margin(request, margin, evidence, shown),
                kept[_SAFETY.at.relaxed],
            )
            target = steady_target(self._plant, estimator, offsets, request, aim, relaxed=relaxed)
            if target.outlet != request.outlet:
                request = request._replace(outlet=target.outlet)
        shortfall = target.shortfall if target else ""

        # 3. Judge whether the loop is well.
        if not first:
            if stale:
                health = health * (np.arange(len(health)) == HEALTH.at.detuning)
            in_reach = bool(target and not shortfall and not has_fixed_speed(self._plant))
            demand = request.drop, math.prod(request.pressures or ()), in_reach
            asked = Asked(as_read.inlet, request.by_heat, *demand, elapsed, oscillation.DETUNING)
            health, (miss,) = self._next_health(
                health, asked, estimator.estimate, diagnostics, self._largest_noises
            )
            if health[HEALTH.at.missing] > _MISSING_TIME + 2 * evidence.late:
                shortfall = (
                    f"The {request.duty.name} has stayed off the demand for minutes, and is now "
                    f"{miss:+.0%} off. Either the limits on one move hold it back, or the "
                    "compressor or the valve does not follow."
                )

        # 4. Predict, and plan the moves.
        step = max(control.sample_time_s, request.elapsed * (request.elapsed <= _LONGEST_STEP))
        flows, parameters = target.flows if target else {}, estimator.parameters.copy()
        for name, flow in flows.items():
            parameters[PARAMETER_AT[name]] = flow
        prediction = predict(self._model, estimator.state, parameters, control, step)
        back_off = BackOff(margin.superheat, shown, margin.unproven, 1 + health[HEALTH.at.detuning])
        move = self._planner.choose(request, prediction, offsets, back_off, target)
        last = bool(target and target.relaxed), discharge
        law_state = np.concatenate([estimator.estimate, margin, health, last])
        trouble = self._trouble(health, evidence)
        return Proposal(request.applied + move, law_state, shortfall, restart, trouble, flows)

    def _recall(
        self,
        estimator: Estimator,
        nominal: Array,
        law_state: Array | None,
        request: Request,
        *,
        stale: bool,
    ) -> str:
        """Bring the estimator up to this reading. Gives the reason if it had to start again."""
        if law_state is None:
            estimator.start(self._first)
            return ""
        earlier = law_state[:_SIZE]
        if not stale:
            last = nominal.copy()
            for name, step in CONDITION_STEPS.items():
                then = getattr(request.last_conditions, name)
                if abs(change := getattr(request.conditions, name) - then) > step:
                    last[PARAMETER_AT[name]] -= change
            with suppress(*SOLVER_FAILURES):  # the model's own state is then lost, but no more
                estimator.carry(earlier, last, request.measured, request.elapsed)
                return ""
        try:
            estimator.resume(earlier, self._first, request.measured)
        except SOLVER_FAILURES:
            estimator.start(self._first)
            return "could not be carried on to these inputs and conditions"
        return ""

    def _aimed_margin(
        self, request: Request, margin: Margin, evidence: Evidence, superheat: float
    ) -> float:
        """With the speed at a limit the valve alone must meet the demand, so it then has no play."""
        limits = self._plant.limits
        (slowest, fastest), speed = limits.compressor_speed_hz, request.applied[SPEED_AT]
        free = min(speed - slowest, fastest - speed) > _NEAR_SPEED_LIMIT
        if limits.superheat_k and (free or has_fixed_speed(self._plant)):
            return with_play(margin, evidence, superheat - min(limits.superheat_k))
        return float(margin.superheat)

    def _trouble(self, health: Array, evidence: Evidence) -> str:
        if swing := lasting_oscillation(health):
            name, period = measured(duty_of(self._plant))[swing[0]], swing[1]
            return (
                f"{name} keeps swinging, about once in {period:.0f} s, so the moves have been "
                "made calmer. Check the valve, the probes, and whatever else acts on the plant."
            )
        site = self._plant.site
        if evidence.late > _TOO_LATE + (site.temperature_lag_s or 0) + (site.delay_s or 0):
            return (
                f"The temperatures trail the plant by about {evidence.late:.0f} s, so control is slow "
                "and keeps much superheat. Check how the probes are mounted, or state the lag in [site]."
            )
        return ""


def _evidence(estimate: Array, diagnostics: Array) -> Evidence:
    at, believed, found = _AT.probes, estimate.data, diagnostics.data
    return Evidence(
        noise=believed[at.noise.start + SUPERHEAT],
        innovation=found[_FOUND.innovations.start + SUPERHEAT],
        bias=believed[_AT.biases.start + SUPERHEAT],
        spread=found[_FOUND.superheat_spread],
        backlash=found[_FOUND.superheat_backlash],
        lag=believed[at.lag],
        delay=believed[at.delay],
    )


def _check_pressures(request: Request, predicted: list[float]) -> None:
    duty = request.duty
    drop = duty.sign * (request.inlet - predicted[OUTLET])
    check_not_gauge(request.readings, dict(zip(measured(duty), predicted, strict=True)), duty, drop)
