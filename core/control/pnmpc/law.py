"""The predictive law: estimate the plant, choose a target, and let PNMPC steer to it."""

import numpy as np

from ...models.dynamics import dynamics
from ...models.variables import PARAMETER_AT, Layout
from ...numerics.packing import writer
from ...numerics.symbolic import Array
from ...numerics.wiring import Wired, Wiring
from ...optimisation.solving import FOUND
from ...plants.limits import LIMITED
from ...plants.plant import Plant, duty_of
from ..control_law import SOLVER_FAILURES, Proposal
from ..estimation.estimate import ESTIMATE, first_estimate, largest_noises, settings_of, upgraded
from ..estimation.estimator import Estimator, estimated_charge
from ..measurements import measured, tracked
from ..request import Request
from ..safety import oscillation
from ..safety.oscillation import lasting_oscillation
from ..safety.plausibility import check_not_gauge
from ..safety.unmeasured import Unmeasured
from ..state.format import Version1State
from .planner import Planner
from .prediction import Predictor
from .steering import GIVEN, KEPT, OCCASION, Aim, Chosen, Given, aim, judge
from .target import steady_target

_LONGEST_STEP = 120.0  # s. A call later than this is a lapse, and says nothing of the next.
_TOO_LATE = 160.0  # s of lag and delay: twice those of a slow site
_SIZE, _AT = len(ESTIMATE.items), KEPT.at


class Pnmpc:
    quantisers = tuple(KEPT.items)

    def __init__(self, plant: Plant, planner: type[Planner] = Planner) -> None:
        self._plant, self.needs = plant, tracked(duty_of(plant))
        self._steps = Wired(lambda wire: _Steps(wire, plant, planner))

    def charge(self, law_state: Array | None) -> float:
        nominal = float(self._plant.charge_kg)
        return nominal if law_state is None else estimated_charge(law_state, nominal)

    def upgrade(self, old: Version1State) -> Array:
        site, kept = self._plant.site, np.zeros(len(KEPT.items))
        first = first_estimate(site, settings_of(site, self._plant.control.sample_time_s))
        kept[:_SIZE], kept[_AT.relaxed] = upgraded(old, first), old.relaxed
        return kept

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        return self._steps.get().propose(request, law_state, stale=stale)


class _Steps:
    """One thread's. Each step writes anew all that it reads."""

    def __init__(self, wire: Wiring, plant: Plant, planner: type[Planner]) -> None:
        layout, site, limits = Layout.of(plant), plant.site, plant.limits
        self._plant = plant
        self._kept, occasion = np.zeros(len(KEPT.items)), np.zeros(len(OCCASION.items))
        self._estimator = estimator = Estimator(wire, plant, self._kept[:_SIZE])
        self._unmeasured = Unmeasured(plant, estimator)
        self._too_late = _TOO_LATE + (site.temperature_lag_s or 0) + (site.delay_s or 0)
        given = Given(
            *limits.compressor_speed_hz,
            min(limits.superheat_k or [np.nan]),
            plant.evaporator.ua_two_phase_w_k,
            estimator.settings.backlash,
            largest_noises(site),
        )
        shared = estimator.told, GIVEN.pack(given), occasion, self._kept
        found = estimator.estimate, estimator.diagnostics, estimator.parameters
        self._aiming = wire(
            aim(layout.duty, layout.flows), *shared, *found, self._unmeasured.offsets
        )
        self._judging = wire(judge(layout.duty), *shared, *found)
        self._set_occasion, self._set_chosen = writer(occasion), writer(self._judging.inputs[-2])
        self._predictor = Predictor(wire, dynamics("reduced", layout), plant.control)
        moment, offsets = self._judging.results[1], self._aiming.results[1]
        self._planner = planner(wire, plant, moment, offsets, self._predictor.tables)

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        plant, estimator, kept = self._plant, self._estimator, self._kept
        control = plant.control
        elapsed = control.sample_time_s if stale else request.elapsed

        # 1. Estimate the plant.
        restart = self._recall(request, law_state, stale=stale)
        if first := (law_state is None or bool(restart)):
            check_not_gauge(request, estimator.modelled().tolist())
            estimator.fit()
            kept[_SIZE:] = 0
        else:
            predicted = estimator.correct(elapsed, 1 + kept.item(_AT.health.detuning))
            check_not_gauge(request, predicted)
        discharge = None if first else kept.item(_AT.discharge)
        discharge = self._unmeasured.follow(discharge, request.readings, elapsed)

        # 2. Choose a steady target, with a margin of superheat.
        self._set_occasion(first, stale, elapsed, discharge, oscillation.DETUNING)
        self._aiming.call()
        aimed, _, of_limited, start = self._aiming.results
        wanted = Aim._make(aimed.tolist())
        if request.pressures is None:
            relaxed = kept.item(_AT.relaxed) > 0
            chosen, self._judging.inputs[-1][...], shortfall, flows = steady_target(
                plant, estimator.parameters, of_limited, request, wanted, start, relaxed=relaxed
            )
        else:
            chosen, shortfall = Chosen(False, wanted.outlet, False, False, False, False), ""
            flows = {}

        aimed_at = {}
        if chosen.aimed:
            limited = self._judging.inputs[-1][FOUND.at.limited]
            aimed_at = dict(zip(LIMITED, limited.tolist(), strict=True))

        # 3. Judge whether the loop is well.
        self._set_chosen(*chosen)
        self._judging.call()
        judged, _, keeping = self._judging.results
        missing, miss, swinging, late = judged.tolist()
        if missing:
            shortfall = (
                f"The {request.duty.name} has stayed off the demand for minutes, and is now "
                f"{miss:+.0%} off. Either the limits on one move hold it back, or the "
                "compressor or the valve does not follow."
            )

        # 4. Predict, and plan the moves.
        slower = control.sample_time_s < request.elapsed <= _LONGEST_STEP
        step = request.elapsed if slower else control.sample_time_s
        for name, flow in flows.items():
            estimator.parameters[PARAMETER_AT[name]] = flow
        self._predictor.predict(estimator.state, estimator.parameters, step)
        inputs = self._planner.choose(request.applied)
        trouble = (
            self._trouble(keeping, late, swinging=swinging)
            if swinging or late > self._too_late
            else ""
        )
        return Proposal(inputs, keeping.copy(), shortfall, restart, trouble, flows, aimed_at)

    def _recall(self, request: Request, law_state: Array | None, *, stale: bool) -> str:
        """Bring the estimator up to this reading. Gives the reason if it had to start again."""
        estimator = self._estimator
        estimator.tell(request)
        if law_state is None:
            estimator.start()
            return ""
        self._kept[...] = law_state
        if not stale:
            try:
                estimator.carry(request.elapsed)
                return ""
            except SOLVER_FAILURES:
                pass  # the model's own state is then lost, but no more
        try:
            estimator.resume()
        except SOLVER_FAILURES:
            estimator.start()
            return "could not be carried on to these inputs and conditions"
        return ""

    def _trouble(self, kept: Array, late: float, *, swinging: bool) -> str:
        if swinging:
            place, period = lasting_oscillation(KEPT.unpack(kept).health)
            return (
                f"{measured(duty_of(self._plant))[place]} keeps swinging, about once in "
                f"{period:.0f} s, so the moves have been made calmer. Check the valve, the probes, "
                "and whatever else acts on the plant."
            )
        return (
            f"The temperatures trail the plant by about {late:.0f} s, so control is slow "
            "and keeps much superheat. Check how the probes are mounted, or state the lag in [site]."
        )
