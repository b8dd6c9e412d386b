"""The predictive law: estimate the plant, choose a target, and let PNMPC steer to it."""

import numpy as np

from ..models.circuit import INPUTS_AT, STATE_SIZE, Layout, given_vector
from ..models.dynamics import dynamics
from ..plant import Plant
from ..symbolic import places
from .causes import check_not_gauge
from .correction import UNCERTAIN
from .estimator import Estimate, Estimator
from .law import SOLVER_FAILURES, Proposal
from .memory import Notes
from .pnmpc import Planner
from .prediction import predict
from .request import MEASURED, OUTLET, TRACKED, Request
from .target import steady_target

_SIZES = (STATE_SIZE, len(UNCERTAIN), len(MEASURED), len(MEASURED), 1)
_PARTS = places(_SIZES)
_LEAST_INPUT = 1.0  # the reduced model needs some flow, even while an operator shuts the valve


def _estimate_in(notes: Notes) -> Estimate:
    return Estimate(*[notes.numbers[part] for part in _PARTS])


class Predictive:
    size: int = sum(_SIZES)
    needs: tuple[str, ...] = TRACKED

    def __init__(self, plant: Plant) -> None:
        self._plant, self._model = plant, dynamics("reduced", Layout.of(plant))
        self._planner = Planner(plant)

    def charge(self, notes: Notes | None) -> float:
        nominal = float(self._plant.charge_kg)
        return _estimate_in(notes).charge(nominal) if notes else nominal

    def propose(self, request: Request, notes: Notes | None, *, stale: bool) -> Proposal:
        plant, measured = self._plant, request.measured
        nominal = given_vector(plant, vars(request.conditions))
        nominal[: len(INPUTS_AT)] = np.maximum(request.applied, _LEAST_INPUT)
        estimator = Estimator(self._model, nominal)
        restart = _recall(estimator, notes, request, stale=stale)
        foreseen = estimator.foreseen.tolist()
        drop = request.conditions.evaporator_secondary_in_c - foreseen[OUTLET]
        check_not_gauge(request.readings, dict(zip(MEASURED, foreseen, strict=True)), drop)

        if notes is None or restart:
            doubted = np.zeros(len(MEASURED), dtype=bool)
            estimator.fit(measured)
        else:  # a surprise is believed only when the next reading repeats it
            doubted = estimator.surprising(measured)
            if not stale:
                measured = np.where(doubted > notes.doubted, np.nan, measured)
            estimator.correct(measured, plant.control.sample_time_s if stale else request.elapsed)

        target, estimate = None, estimator.estimate
        if request.pressures is None:
            target = steady_target(plant, estimator, request, relaxed=bool(notes and notes.relaxed))
        prediction = predict(self._model, estimate.state, estimator.given, plant.control)
        offsets = estimator.watched_offsets(), estimator.cautious_offsets(measured)
        move = self._planner.choose(request, prediction, *offsets, target)
        notes = Notes(np.concatenate(estimate), doubted, bool(target and target.relaxed))
        return Proposal(request.applied + move, notes, target.shortfall if target else "", restart)


def _recall(estimator: Estimator, notes: Notes | None, request: Request, *, stale: bool) -> str:
    """Bring the estimator up to this reading. Gives the reason if the notes had to be dropped."""
    if notes is None:
        estimator.start()
        return ""
    try:
        if stale:
            estimator.resume(_estimate_in(notes), request.measured)
        else:
            estimator.carry(_estimate_in(notes), request.elapsed)
    except SOLVER_FAILURES:
        estimator.start()
        return "could not be carried on to these inputs and conditions"
    return ""
