"""The predictive law: estimate the plant, choose a target, and let PNMPC steer to it."""

from itertools import accumulate, pairwise

import numpy as np

from ..errors import NoSolutionError
from ..models.circuit import STATE_SIZE, Layout, given_vector
from ..models.dynamics import dynamics
from ..plant import Plant
from ..signals import INPUTS
from ..symbolic import Array
from . import estimator, pnmpc
from .causes import check_not_gauge
from .estimator import Estimate
from .law import Proposal
from .linear import UNCERTAIN
from .memory import Notes
from .request import MEASURED, OUTLET, TRACKED, Request
from .target import steady_target

SOLVER_FAILURES = (NoSolutionError, np.linalg.LinAlgError)
_SIZES = (STATE_SIZE, len(UNCERTAIN), len(MEASURED), len(MEASURED), 1)
_PARTS = [slice(*ends) for ends in pairwise(accumulate(_SIZES, initial=0))]
_LEAST_INPUT = 1.0  # the reduced model needs some flow, even while an operator shuts the valve


def _estimate_in(notes: Notes) -> Estimate:
    return Estimate(*(notes.numbers[part] for part in _PARTS))


class Predictive:
    size: int = sum(_SIZES)
    needs: tuple[str, ...] = TRACKED

    def __init__(self, plant: Plant) -> None:
        self._plant, self._model = plant, dynamics("reduced", Layout.of(plant))

    def charge(self, notes: Notes | None) -> float:
        nominal = given_vector(self._plant)
        return _estimate_in(notes).charge(nominal) if notes else float(self._plant.charge_kg)

    def propose(self, request: Request, notes: Notes | None, *, stale: bool) -> Proposal:
        plant, model = self._plant, self._model
        applied = dict(zip(INPUTS, np.maximum(request.applied, _LEAST_INPUT), strict=True))
        nominal = given_vector(plant, vars(request.conditions), applied)
        estimate, restart = self._prior(notes, nominal, request, stale=stale)
        foreseen, measured = estimator.expected(model, estimate, nominal), request.measured
        drop = request.conditions.evaporator_secondary_in_c - foreseen[OUTLET]
        check_not_gauge(request.readings, dict(zip(MEASURED, foreseen, strict=True)), drop)

        doubted = np.zeros(len(MEASURED), dtype=bool)
        if notes is None or restart:
            estimate = estimator.fit(model, estimate, nominal, measured)
        else:  # a surprise is believed only when the next reading repeats it
            doubted = estimator.surprising(measured, foreseen)
            measured = np.where(doubted & ~notes.doubted & (not stale), np.nan, measured)
            elapsed = plant.control.sample_time_s if stale else request.elapsed
            estimate = estimator.correct(model, estimate, nominal, measured, elapsed)

        target = None
        if request.pressures is None:
            relaxed = bool(notes and notes.relaxed)
            target = steady_target(plant, estimate, nominal, request, relaxed=relaxed)
        prediction = pnmpc.predict(model, estimate.state, estimate.given(nominal), plant.control)
        cautious = estimator.cautious_offsets(model, estimate, nominal, measured)
        move = pnmpc.choose(plant, request, prediction, estimate.watched_offsets, cautious, target)
        notes = Notes(np.concatenate(estimate), doubted, bool(target and target.relaxed))
        return Proposal(request.applied + move, notes, target.shortfall if target else "", restart)

    def _prior(
        self, notes: Notes | None, nominal: Array, request: Request, *, stale: bool
    ) -> tuple[Estimate, str]:
        """The estimate before this reading, and the reason if the notes had to be dropped."""
        if notes is None:
            return estimator.steady(self._model, nominal), ""
        try:
            if stale:
                return estimator.resume(
                    self._model, _estimate_in(notes), nominal, request.measured
                ), ""
            return estimator.carry(self._model, _estimate_in(notes), nominal, request.elapsed), ""
        except SOLVER_FAILURES:
            restart = "could not be carried on to these inputs and conditions"
            return estimator.steady(self._model, nominal), restart
