"""The predictive law's own arithmetic, before its target is chosen and after."""

from typing import NamedTuple

import casadi as ca

from ...models.variables import PARAMETER_AT, PARAMETERS
from ...numerics.kernel import Definition, kernel
from ...numerics.packing import Packing
from ...numerics.symbolic import Expr, choose, column
from ...optimisation.program import unknowns_of
from ...optimisation.solving import FOUND
from ...plants.duty import Duty
from ...plants.limits import SPEED_AT
from ..estimation.estimate import ESTIMATE, Estimate
from ..estimation.kernels import DIAGNOSTICS, Diagnostics
from ..measurements import MEASURED, OUTLET, SUPERHEAT, tracked_at
from ..monitored_outputs import MONITORED, limited_at
from ..request import TOLD, Told
from ..safety.oscillation import HEALTH, Asked, Health, next_health, swings_on
from ..safety.superheat_margin import MARGIN_QUANTISERS, Evidence, Margin, next_margin, with_play
from ..safety.unmeasured import DISCHARGE_QUANTISER
from ..state.quantisation import FLAG
from .posing import MOMENT, BackOff, Moment

_MISSING_TIME = 300.0  # s, past twice the lag and delay, for which the demand may stay unmet
_NEAR_SPEED_LIMIT = 0.5  # Hz


class Kept(NamedTuple):
    """What the law keeps from one step to the next. At first, all but the estimate is 0."""

    estimate: Estimate
    margin: Margin
    health: Health
    relaxed: Expr
    discharge: Expr


class Given(NamedTuple):
    """What the plant file says."""

    slowest: Expr
    fastest: Expr
    least_superheat: Expr
    """NaN if there is no limit."""
    conductance: Expr
    backlash: Expr
    largest_noises: Expr


class Occasion(NamedTuple):
    """What kind of step this is."""

    first: Expr
    stale: Expr
    elapsed: Expr
    """Since the last step, or one sample if that was long ago."""
    discharge: Expr
    """The new offset."""
    detuning: Expr
    """The factor on the loop's times at each further turn."""


class Aim(NamedTuple):
    """What the target is to meet."""

    demand: Expr
    """In W, as the model counts them."""
    superheat_margin: Expr
    outlet: Expr
    drop: Expr
    """Both for the inlet as the estimate has it."""


class Chosen(NamedTuple):
    """What is known of the target beside its cycle. With none, all but `outlet` is 0."""

    aimed: Expr
    outlet: Expr
    """The one that meets the demand. On a wet coil, part of a demand in watts is latent."""
    in_reach: Expr
    relaxed: Expr
    """Whether limits that are only good practice have been given up, as no cycle keeps them."""
    safe: Expr
    """Whether it is a real cycle that keeps the limits which protect the plant."""
    at_makers_limit: Expr
    """Whether the envelope, a dew point or the discharge temperature holds it back."""


class Verdict(NamedTuple):
    missing: Expr
    """Whether the demand has stayed unmet for too long."""
    miss: Expr
    swinging: Expr
    late: Expr
    """The probes' lag and delay."""


KEPT = Packing(
    Kept(ESTIMATE.template, MARGIN_QUANTISERS, HEALTH.template, FLAG, DISCHARGE_QUANTISER)
)
GIVEN = Packing(Given(0, 0, 0, 0, 0, [0] * len(MEASURED)))
OCCASION, _CHOSEN = Packing(Occasion._make(Occasion._fields)), Packing(Chosen._make(Chosen._fields))


class _Step(NamedTuple):
    """The first inputs of both kernels."""

    told: Told
    given: Given
    occasion: Occasion
    kept: Kept
    estimate: Estimate
    diagnostics: Diagnostics
    parameters: Expr

    @staticmethod
    def new() -> tuple[list[Expr], "_Step"]:
        packings: tuple[Packing[Expr], ...] = TOLD, GIVEN, OCCASION, KEPT, ESTIMATE, DIAGNOSTICS
        vectors, records = zip(*(each.symbols("x") for each in packings), strict=True)
        parameters = ca.SX.sym("p", len(PARAMETERS))
        return [*vectors, parameters], _Step._make([*records, parameters])

    @property
    def evidence(self) -> Evidence:
        probes, diagnostics = self.estimate.probes, self.diagnostics
        return Evidence(
            noise=probes.noise[SUPERHEAT],
            innovation=diagnostics.innovations[SUPERHEAT],
            bias=self.estimate.biases[SUPERHEAT],
            spread=diagnostics.superheat_spread,
            backlash=diagnostics.superheat_backlash,
            delay=probes.delay,
            late=probes.late,
        )

    @property
    def margin(self) -> Margin:
        """It begins at 0, so that taking over a plant at its best moves nothing."""
        slack_taken = (self.kept.estimate.slack - self.estimate.slack) * self.given.backlash
        after = next_margin(self.kept.margin, self.evidence, slack_taken, self.occasion.elapsed)
        return choose((self.occasion.first, self.kept.margin), otherwise=after)


@kernel
def aim(duty: Duty, flows: tuple[str, ...]) -> Definition:
    """(`_Step`'s, the unmeasured offsets) → `Aim`, all offsets, those of LIMITED, and a start."""
    (inputs, step), unmeasured = _Step.new(), ca.SX.sym("offset", len(MONITORED))
    told, given, margin = step.told, step.given, step.margin
    offsets = column([step.estimate.offsets, unmeasured[len(MEASURED) :]])

    # With the speed at a limit the valve alone must meet the demand, so it then has no play.
    speed, spare = (
        told.applied[SPEED_AT],
        step.diagnostics.predicted[SUPERHEAT] - given.least_superheat,
    )
    free = ca.fmin(speed - given.slowest, given.fastest - speed) > _NEAR_SPEED_LIMIT
    plays = (given.least_superheat >= 0) * ca.logic_or(free, given.slowest == given.fastest)
    aimed = ca.if_else(plays, with_play(margin, step.evidence, spare), margin.superheat)

    inlet = step.parameters[PARAMETER_AT[duty.inlet]]
    outlet = told.outlet + told.by_heat * (inlet - told.inlet(duty))
    drop = duty.sign * (inlet - outlet)
    demand = told.capacity_rate * (drop + duty.sign * offsets[OUTLET])
    start = unknowns_of(
        step.estimate.state, told.applied, [step.parameters[PARAMETER_AT[name]] for name in flows]
    )
    found = column(Aim(demand, aimed, outlet, drop))
    return [*inputs, unmeasured], [found, offsets, offsets[limited_at(duty).tolist()], start]


@kernel
def judge(duty: Duty) -> Definition:
    """(`_Step`'s, `Chosen`, the target's `Found`) → `Verdict`, the planner's `Moment`, and `Kept`."""
    inputs, step = _Step.new()
    (picked, chosen), (found, cycle) = _CHOSEN.symbols("chosen"), FOUND.symbols("found")
    told, given, occasion, margin = step.told, step.given, step.occasion, step.margin
    inlet = step.parameters[PARAMETER_AT[duty.inlet]]

    before = HEALTH.column(step.kept.health)
    fading = ca.DM(range(before.numel())) != HEALTH.at.detuning
    pressures = ca.if_else(chosen.aimed, 1, told.pressures[0] * told.pressures[1])
    in_reach = chosen.in_reach * (given.slowest != given.fastest)
    wanted = duty.sign * (inlet - chosen.outlet), pressures, in_reach
    asked = Asked(told.inlet(duty), told.by_heat, *wanted, occasion.elapsed, occasion.detuning)
    after, miss = next_health(
        duty,
        HEALTH.unpack(before * (1 - fading * occasion.stale)),
        *(asked, step.estimate, step.diagnostics, given.largest_noises),
    )
    health = HEALTH.unpack(ca.if_else(occasion.first, before, HEALTH.column(after)))
    late = step.estimate.probes.late
    verdict = Verdict(health.missing > _MISSING_TIME + 2 * late, miss, swings_on(health), late)

    shown, references = step.diagnostics.predicted[SUPERHEAT], cycle.limited[tracked_at(duty)]
    cycle = FOUND.unpack(ca.if_else(chosen.aimed, found, 0))
    moment = Moment(
        told.applied,
        told.elapsed,
        inlet,
        given.conductance / told.capacity_rate,
        told.weights,
        BackOff(margin.superheat, shown, margin.unproven, 1 + health.detuning),
        ca.if_else(chosen.aimed, references, column([told.pressures, chosen.outlet])),
        chosen.aimed,
        cycle.inputs,
        cycle.limited,
        cycle.valve_gain,
        chosen.safe,
        chosen.at_makers_limit,
    )
    kept = Kept(step.estimate, margin, health, chosen.relaxed, occasion.discharge)
    return [*inputs, picked, found], [column(verdict), MOMENT.column(moment), KEPT.column(kept)]
