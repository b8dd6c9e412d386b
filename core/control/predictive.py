"""The predictive law: estimate the plant, choose a target, and let PNMPC steer to it."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..models.circuit import AT, INPUTS_AT, Layout, given_vector
from ..models.dynamics import dynamics
from ..packing import Packing
from ..plant import Plant
from ..symbolic import Array, Expr
from .causes import check_not_gauge
from .coding import FLAG
from .correction import FINDINGS, Findings
from .estimate import ESTIMATE, SETTINGS, first_estimate, largest_noises, settings_of, upgraded
from .estimator import Estimator, estimated_charge
from .law import SOLVER_FAILURES, Proposal
from .margin import FIRST_MARGIN, MARGIN_CODES, Evidence, Margin, next_margin, with_play
from .measurements import MEASURED, MEASUREMENTS, OUTLET, SUPERHEAT, TRACKED
from .memory import OldNotes
from .pnmpc import Caution, Planner
from .prediction import predict
from .request import Request
from .swing import FIRST_HEALTH, HEALTH_CODES, SWINGING, Health, Reading, next_health
from .target import steady_target

_LEAST_INPUT = 1.0  # the reduced model needs some flow, even while an operator shuts the valve
_LONGEST_STEP = 120.0  # s. A call later than this is a lapse, and says nothing of the next.
_TOO_LATE = 160.0  # s of lag and delay: twice those of a slow site
_MISSING_TIME = 300.0  # s, past twice the lag and delay, for which the demand may stay unmet
_LEAST_DROP = 0.1  # K
_NEAR_SPEED_LIMIT = 0.5  # Hz
_CONDITIONS = slice(AT["evaporator_secondary_in_c"], AT["ambient_c"] + 1)


class _Watch(NamedTuple):
    """What the law keeps beside its estimate."""

    margin: Margin
    health: Health
    relaxed: Any


_NOTHING_FOUND = FINDINGS.unpack([0.0] * len(FINDINGS.items))
_WATCH = Packing(_Watch(MARGIN_CODES, HEALTH_CODES, FLAG))
_SIZE, _AT = len(ESTIMATE.items), ESTIMATE.at


class Predictive:
    codes = (*ESTIMATE.items, *_WATCH.items)
    needs: tuple[str, ...] = TRACKED

    def __init__(self, plant: Plant) -> None:
        self._plant, self._model = plant, dynamics("reduced", Layout.of(plant))
        self._planner = Planner(plant)
        settings = settings_of(plant.site, plant.control.sample_time_s)
        self._settings, self._backlash = SETTINGS.pack(settings), settings.backlash
        self._first = first_estimate(plant.site, settings)
        self._largest_noises = largest_noises(plant.site)
        self._first_watch = _Watch(FIRST_MARGIN, FIRST_HEALTH, 0)

    def charge(self, notes: Array | None) -> float:
        nominal = float(self._plant.charge_kg)
        return nominal if notes is None else estimated_charge(notes, nominal)

    def upgrade(self, old: OldNotes) -> Array:
        watch = self._first_watch._replace(relaxed=old.relaxed)
        return np.concatenate([upgraded(old, self._first), _WATCH.pack(watch)])

    def propose(self, request: Request, notes: Array | None, *, stale: bool) -> Proposal:
        plant = self._plant
        nominal = given_vector(plant, vars(request.conditions))
        nominal[: len(INPUTS_AT)] = np.maximum(request.applied, _LEAST_INPUT)
        estimator = Estimator(self._model, nominal, self._settings)
        restart = self._recall(estimator, nominal, notes, request, stale=stale)

        if notes is None or restart:
            _check_pressures(request, estimator.modelled().tolist())
            estimator.fit(request.measured)
            watch, findings = self._first_watch, None
        else:
            watch = _WATCH.unpack(notes[_SIZE:].tolist())
            elapsed = plant.control.sample_time_s if stale else request.elapsed
            findings = estimator.correct(
                request.measured,
                elapsed,
                request.capacity_rate,
                by_cooling=request.by_cooling,
                patience=1 + watch.health.calming,
            )
            _check_pressures(request, findings.foreseen)
        estimate, read = estimator.estimate.tolist(), request
        request = request.at_inlet(float(estimator.given[AT["evaporator_secondary_in_c"]]))
        margin, health = watch.margin, watch.health
        evidence = _evidence(estimate, findings)
        if findings and notes is not None:
            slack_taken = (notes[_AT.slack] - estimate[_AT.slack]) * self._backlash
            margin = next_margin(margin, evidence, slack_taken, elapsed)

        target, shown = None, findings.foreseen[SUPERHEAT] if findings else 0.0
        if request.pressures is None:
            aim = self._aimed_margin(request, margin, evidence, shown)
            target = steady_target(plant, estimator, request, aim, relaxed=watch.relaxed)
        shortfall = target.shortfall if target else ""
        if findings:
            health = FIRST_HEALTH._replace(calming=health.calming) if stale else health
            readings = _readings(read, estimate, findings, self._largest_noises)
            in_reach = bool(target and not shortfall)
            health, miss = _judged(health, request, readings, elapsed, in_reach=in_reach)
            if health.missing > _MISSING_TIME + 2 * evidence.late:
                shortfall = (
                    f"The cooling has stayed off the demand for minutes, and is now {miss:+.0%} "
                    "off. Either the limits on one move hold it back, or the compressor or the "
                    "valve does not follow."
                )

        step = max(
            plant.control.sample_time_s, request.elapsed * (request.elapsed <= _LONGEST_STEP)
        )
        prediction = predict(self._model, estimator.state, estimator.given, plant.control, step)
        caution = Caution(margin.superheat, shown, margin.unproven, 1 + health.calming)
        move = self._planner.choose(
            request, prediction, estimator.watched_offsets(), caution, target
        )
        watch = _Watch(margin, health, bool(target and target.relaxed))
        notes = np.concatenate([estimator.estimate, _WATCH.pack(watch)])
        trouble = self._trouble(health, evidence)
        return Proposal(request.applied + move, notes, shortfall, restart, trouble)

    def _recall(
        self,
        estimator: Estimator,
        nominal: Array,
        notes: Array | None,
        request: Request,
        *,
        stale: bool,
    ) -> str:
        """Bring the estimator up to this reading. Gives the reason if the notes had to be dropped."""
        if notes is None:
            estimator.start(self._first)
            return ""
        earlier = notes[:_SIZE]
        if not stale:
            last = nominal.copy()
            last[_CONDITIONS] = list(vars(request.last_conditions).values())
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
        (slowest, fastest), (speed, _) = limits.compressor_speed_hz, request.applied
        if limits.superheat_k and min(speed - slowest, fastest - speed) > _NEAR_SPEED_LIMIT:
            return with_play(margin, evidence, superheat - limits.superheat_k[0])
        return float(margin.superheat)

    def _trouble(self, health: Health, evidence: Evidence) -> str:
        if swing := health.lasting_swing():
            name, period = swing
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


def _evidence(estimate: Expr, findings: Findings | None) -> Evidence:
    at, last = _AT.probes, findings or _NOTHING_FOUND
    return Evidence(
        noise=estimate[at.noise][SUPERHEAT],
        innovation=last.innovations[SUPERHEAT],
        bias=estimate[_AT.biases][SUPERHEAT],
        spread=last.superheat_spread,
        backlash=last.superheat_backlash,
        lag=estimate[at.lag],
        delay=estimate[at.delay],
    )


def _judged(
    health: Health, request: Request, readings: list[Reading], elapsed: float, *, in_reach: bool
) -> tuple[Health, float]:
    """The loop's health after these readings, and its error in cooling as a part of the demand."""
    wanted, drop = math.log(max(request.drop, _LEAST_DROP)), readings[SWINGING.index(OUTLET)]
    miss = drop._replace(smooth=math.expm1(drop.smooth - wanted))
    demand = wanted + sum(map(math.log, request.pressures or ())) / 2
    return next_health(health, readings, demand, miss if in_reach else None, elapsed), miss.smooth


def _check_pressures(request: Request, foreseen: list[float]) -> None:
    drop = request.conditions.evaporator_secondary_in_c - foreseen[OUTLET]
    check_not_gauge(request.readings, dict(zip(MEASURED, foreseen, strict=True)), drop)


def _readings(
    request: Request, estimate: Expr, findings: Findings, largest_noises: list[float]
) -> list[Reading]:
    noises, biases, readings = estimate[_AT.probes.noise], estimate[_AT.biases], []
    for index in SWINGING:
        kind, scale = MEASUREMENTS[index].kind, findings.scales[index]
        smooth, rest = (
            findings.foreseen[index] + biases[index],
            findings.innovations[index] - biases[index],
        )
        if kind == "outlet":
            inlet = request.conditions.evaporator_secondary_in_c
            inlet += 0 if request.by_cooling else estimate[_AT.inlets.excess][0]
            smooth, rest = inlet - smooth, -rest
        if kind != "from saturation":
            smooth = math.log(max(smooth, _LEAST_DROP))
        noise = min(noises[index], largest_noises[index])
        readings.append(Reading(smooth, rest / scale, noise / scale))
    return readings
