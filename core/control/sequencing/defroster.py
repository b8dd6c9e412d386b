"""When to defrost, as a state machine.

    FROSTING   → ASKING       a defrost would pay, or frost costs capacity, or the longest interval is up
    ASKING     → DEFROSTING   the plant has begun. Until then it runs on, so it may ignore the request.
    DEFROSTING → DRIPPING     the coil has reached its termination, or the time is up
    DRIPPING   → FROSTING     the plant has stopped defrosting, and has dripped
    FROSTING   → FOLLOWING    the plant has begun a defrost of its own, which it also ends

Let w be the power that frost wastes, W its integral over the time t since the last defrost, and D the
cost of a defrost with nothing to melt. Melting costs the same whenever it is done. The mean loss
(W + D) / t is then least when the present one has risen to it: w · t − W = D. A waste that stays the
same, as a model's error does, never meets that. Nor does the rule need to know the frost's mass.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from ...fluids import library
from ...numerics.symbolic import clamp
from ...optimisation.defrost_cost import defrost_cost
from ...optimisation.part_load import cycling_costs
from ...plants.dew_points import saturation
from ...plants.frost import coil_of
from ...plants.plant import Plant
from ...plants.sections import Cycling
from ..frost import FrostEstimate, FrostEvidence, after_a_defrost, followed
from ..measurements import EVAPORATOR_PRESSURE, SUPERHEAT
from ..request import Request

LONGEST_DEFROST = 14400.0
"""Seconds past which a defrost need not be counted: twice the longest that a plant file can set."""
MOST_WASTE = 1000.0
"""In defrosts' costs, likewise."""

_MISSED = 0.08  # of the heat. A load drifts out of its band if frost takes more for long.
_CLEAR_FROST = 0.15  # a blockage. The estimator's own errors are smaller.
_NEEDLESS = 0.25
"""Of a defrost's cost. Frost that has wasted less is at under half its best interval."""
_WATCHED = 600.0  # s of running, without which no defrost is judged
_LEAST_COST = 60.0  # s of the plant's power, for a file that gives its coil no heat capacity
_OVER_AIR = 2.0  # K. Only a defrost takes the suction pipe so far above the air.
_LONGEST_STEP = 120.0  # s for which one reading is taken to have held


class Stage(IntEnum):
    FROSTING = 0
    ASKING = 1
    DEFROSTING = 2
    DRIPPING = 3
    FOLLOWING = 4


class Defroster(NamedTuple):
    """All that it remembers."""

    stage: Stage = Stage.FROSTING
    stage_time: float = 0.0
    frosting_time: float = 0.0
    """Seconds of running with a coil below 0 °C, since the last defrost."""
    waste: float = 0.0
    """W / D."""
    has_seen_clear_coil: bool = False
    """Until it has, all that the coil lacks of its file's conductance is taken for frost."""
    frost: FrostEstimate = FrostEstimate()

    @property
    def asks(self) -> bool:
        return self.stage in (Stage.ASKING, Stage.DEFROSTING)

    @property
    def is_needless(self) -> bool:
        """Whether a defrost now comes far too early."""
        return self.frosting_time >= _WATCHED and self.waste < _NEEDLESS


def coil_temperature(plant: Plant, request: Request) -> float:
    """In °C, or NaN. A coil that has boiled dry no longer shows it by its pressure, but its pipe does."""
    fluid, pressure = library.refrigerant(plant.refrigerant), request.measured[EVAPORATOR_PRESSURE]
    if math.isnan(pressure):
        return math.nan
    dew = saturation(fluid, pressure)
    boiling = float(dew + saturation(fluid, pressure, bubble=True)) / 2
    pipe = float(dew + request.measured[SUPERHEAT])
    is_heated = pipe > request.conditions.evaporator_secondary_in_c + _OVER_AIR
    return pipe if is_heated and request.measured[SUPERHEAT] > _OVER_AIR else boiling


def observed(defroster: Defroster, plant: Plant, request: Request) -> Defroster:
    """The stage and the timers, after what the plant has done since the last call."""
    settings, coil = coil_of(plant).settings, coil_temperature(plant, request)
    time = min(defroster.stage_time + request.elapsed, LONGEST_DEFROST)
    cleared = Defroster(
        Stage.DRIPPING, has_seen_clear_coil=True, frost=after_a_defrost(defroster.frost)
    )
    match defroster.stage, bool(request.defrosting):
        case Stage.FROSTING, True:
            return defroster._replace(stage=Stage.FOLLOWING, stage_time=0.0)
        case Stage.ASKING, True:
            return defroster._replace(stage=Stage.DEFROSTING, stage_time=0.0)
        case Stage.DEFROSTING, True if coil >= settings.termination_c:
            return cleared
        case Stage.DEFROSTING, True if time >= settings.max_defrost_s:
            return cleared
        case Stage.FOLLOWING, False if request.is_running:
            return cleared._replace(stage=Stage.FROSTING)
        case Stage.DEFROSTING | Stage.FOLLOWING, False:
            return cleared
        case Stage.DRIPPING, True:
            return cleared
        case Stage.DRIPPING, False if time >= settings.drip_s:
            return cleared._replace(stage=Stage.FROSTING)
        case Stage.FROSTING | Stage.ASKING, False if request.is_running and not coil >= 0:
            frosting_time = min(defroster.frosting_time + request.elapsed, settings.max_interval_s)
            return defroster._replace(frosting_time=frosting_time)
    return defroster._replace(stage_time=time)


def weighed(
    defroster: Defroster, plant: Plant, request: Request, evidence: FrostEvidence | None
) -> Defroster:
    """With what the control law has found, if it has run. It then asks for any defrost that is due."""
    if plant.frost is None or defroster.stage not in (Stage.FROSTING, Stage.ASKING):
        return defroster
    time, is_due = defroster.frosting_time, False
    if evidence:
        elapsed = min(request.elapsed, _LONGEST_STEP)
        rate = evidence.wasted_power / _empty_defrost(plant, request, evidence)
        waste = min(defroster.waste + rate * elapsed, MOST_WASTE)
        frost = followed(defroster.frost, evidence.log_factor, elapsed)
        defroster = defroster._replace(waste=waste, frost=frost)
        # For an even growth the two tests are one. The first keeps noise from meeting the second.
        worth = _timing(plant, request)
        pays = waste >= worth and (
            rate * time - waste >= worth or not defroster.has_seen_clear_coil
        )
        falls_short = evidence.missed_part > _MISSED and frost.blockage > _CLEAR_FROST
        is_due = (pays or falls_short) and time >= plant.frost.min_interval_s
    if is_due or time >= plant.frost.max_interval_s:
        return defroster._replace(stage=Stage.ASKING)
    return defroster


def _timing(plant: Plant, request: Request) -> float:
    """A factor on D, so that a defrost comes while the load has heat or cold to spare.

    It is 1/2 at the dead band's easy edge and 2 at its other. The mean loss hardly changes so near
    to the best interval.
    """
    if request.load is None:
        return 1.0
    error = request.duty.sign * (request.load.reading - request.load.setpoint)
    return math.pow(2, clamp(2 * error / (plant.cycling or Cycling()).differential_k, -1, 1))


def _empty_defrost(plant: Plant, request: Request, evidence: FrostEvidence) -> float:
    """D, in J: its own energy, and that with which the plant makes up the heat and starts again."""
    air, coil = request.conditions.evaporator_secondary_in_c, coil_temperature(plant, request)
    cost = defrost_cost(plant, air, air if math.isnan(coil) else coil, frost_kg=0.0)
    lost_heat = cost.lost_heat + cycling_costs(plant).start_loss * evidence.heat
    least = evidence.power * _LEAST_COST
    return max(float(cost.energy + lost_heat * evidence.power / evidence.heat), least)
