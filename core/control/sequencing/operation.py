"""One step of the thermostat, sequencer, stager and defroster, and what `state` keeps of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...components.frost import air_flow_part
from ...numerics.packing import Packing
from ...numerics.symbolic import Array
from ...plants.duty import COOLING
from ...plants.frost import coil_of
from ...plants.limits import FLOWS
from ...plants.plant import Plant
from ...plants.sections import LONGEST_INTERVAL, MOST_STEPS, Cycling
from ...plants.stages import switches
from ...signals import DRY, MOST_COMPRESSORS
from ..frost import MOST_BLOCKAGE, UNSETTLED_TIME, FrostEstimate, FrostEvidence
from ..plausibility import harm_in
from ..request import Request
from ..state.quantisation import FLAG, Quantiser
from ..state.sections import Section
from . import defroster as defrosters
from . import stager
from . import thermostat as thermostats
from .defroster import LONGEST_DEFROST, MOST_WASTE, Defroster, Stage
from .sequencer import (
    ANSWER_TIME,
    LONGEST_COUNT,
    TRIP_TIME,
    Phase,
    Sequence,
    decided,
    first_sequence,
    observed,
    tripped,
    wait_to_start,
    wait_to_stop,
)
from .stager import Need, Staging
from .thermostat import Thermostat, tuning_of

# With every section at once, a `state` has 254 characters of the 255 that it may have.
_TIMER = Quantiser(0, LONGEST_COUNT, 1 / 32)
_CYCLING = Section(
    1,
    [
        Quantiser(0, len(Phase) - 1, 1),  # the sequence
        FLAG,
        _TIMER,
        _TIMER,
        Quantiser(0, TRIP_TIME, 1 / 8),
        FLAG,
        FLAG,  # the thermostat
        Quantiser(0, 16, 1e-6),
        Quantiser(0, 80, 0.005),
        Quantiser(-210, 210, 6e-5),
    ],
)
_DEFROSTER = Section(
    5,
    [
        Quantiser(0, len(Stage) - 1, 1),
        Quantiser(0, LONGEST_DEFROST, 1 / 4),
        Quantiser(0, LONGEST_INTERVAL, 1),  # frosting time
        Quantiser(0, MOST_WASTE, 2e-5, 2e-4),
        FLAG,
        Quantiser(0, MOST_BLOCKAGE, 1e-4, 1e-4),
        Quantiser(-1.5, 1.5, 2e-4),  # the clear coil's factor
        Quantiser(0, UNSETTLED_TIME, 2),
    ],
)
_COUNT = Quantiser(0, MOST_COMPRESSORS, 1)
_STAGE_TIMER = Quantiser(0, LONGEST_COUNT, 1 / 2)
_STAGING = Section(
    6,
    [
        *[_COUNT] * 3,  # seen, wanted and fed
        Quantiser(0, stager.SETTLING, 1),
        *[_STAGE_TIMER] * 3,
        Quantiser(0, 2 * stager.REVIEW, 1),
        Quantiser(-10, 10, 0.02),  # the error at that review
        Quantiser(0, stager.OVERRULED, 1),
        *[Quantiser(0, MOST_STEPS - 1, 1)] * len(FLOWS),
    ],
)
_STAGING_PACKING = Packing(Staging(seen=0, wanted=0, fed=0))
_SEQUENCE_PACKING = Packing(Sequence(Phase.STOPPED, is_running=False))
_THERMOSTAT_PACKING = Packing(Thermostat(is_calling=False))
_DEFROSTER_PACKING = Packing(Defroster())
SECTIONS = (_CYCLING, _DEFROSTER, _STAGING)


class Operation(NamedTuple):
    """What the plant should do now."""

    sequence: Sequence
    thermostat: Thermostat
    request: Request
    """For the control law, with any temperature to hold turned into a demand."""
    message: str
    """Why the compressor stands or must stop. Empty if it should run."""
    harm: str
    """Words for a protective limit that the running plant is clearly past."""
    defroster: Defroster | None
    """None unless a request has said whether the plant defrosts."""
    staging: Staging | None = None
    """None unless the plant has several compressors, or a fan in steps."""

    @property
    def stop_is_ignored(self) -> bool:
        return self.sequence.phase is Phase.STOPPING and self.sequence.trouble_time >= ANSWER_TIME

    @property
    def sections(self) -> dict[Section, Array]:
        cycling = _SEQUENCE_PACKING.pack(self.sequence), _THERMOSTAT_PACKING.pack(self.thermostat)
        sections = {_CYCLING: np.concatenate(cycling)}
        if self.defroster:
            sections[_DEFROSTER] = _DEFROSTER_PACKING.pack(self.defroster)
        if self.staging:
            sections[_STAGING] = _STAGING_PACKING.pack(self.staging)
        return sections


def operate(plant: Plant, request: Request, sections: Mapping[Section, Array]) -> Operation:
    """`sections` are those of the last `state`, if it had any."""
    timers, tuning = plant.cycling or Cycling(), tuning_of(plant)
    defroster = _observed_defroster(plant, request, sections)
    if defroster and plant.frost:
        request = _with_frost(plant, request, defroster.frost)
    is_running, may_start_and_stop = request.is_running, request.running is not None
    gives_heat = is_running and not request.defrosting
    # With `running` but no speed, something else has the plant.
    may_trip = request.running and request.is_turning and not request.defrosting
    harm = harm_in(plant, request.readings) if may_trip else ""

    if _CYCLING in sections:
        sequence, thermostat = _remembered(sections)
        sequence = observed(sequence, request.elapsed, is_running=is_running, is_harmed=bool(harm))
        last_drop = thermostat.running_drop
        thermostat = thermostats.measured(thermostat, tuning, request, is_running=gives_heat)
        if sequence.phase is Phase.STOPPING and request.running:  # it is winding down
            thermostat = thermostat._replace(running_drop=last_drop)
    else:
        sequence = first_sequence(is_running=is_running)
        thermostat = thermostats.first_thermostat(tuning, request, is_running=gives_heat)

    if request.load:
        error = request.duty.sign * (request.load.reading - request.load.setpoint)
        if differential := request.load.differential:
            tuning = thermostats.narrowed(plant, differential)
        thermostat = thermostats.switched(thermostat, error, differential or timers.differential_k)
        thermostat = thermostats.filtered(thermostat, tuning, error, request.elapsed)
        request = _with_sensible_demand(request, thermostats.heat_demand(thermostat, tuning))
    elif request.by_heat or request.pressures:
        thermostat = thermostat._replace(is_calling=request.wants_heat)
    else:
        error = thermostats.outlet_error(thermostat, request)
        thermostat = thermostats.switched(thermostat, error, timers.differential_k)

    staging = _observed_staging(plant, request, sections)
    need = _need(request, thermostat, timers)
    if staging and stager.holds_call(staging, need):
        thermostat = thermostat._replace(is_calling=True)
    last_phase = sequence.phase
    is_dripping = defroster is not None and defroster.stage is Stage.DRIPPING
    if request.defrosting and defroster and _stops_for(plant, defroster):
        sequence = decided(sequence, timers, is_called=False)
    elif not request.defrosting:
        sequence = decided(sequence, timers, is_called=thermostat.is_calling and not is_dripping)
    needs_flows = sequence.phase is Phase.RUNNING or (
        sequence.phase is Phase.STARTING and sequence.since_change >= ANSWER_TIME
    )
    if may_trip and needs_flows and (lost := _lost_flow(request)):
        sequence, harm = tripped(sequence), lost
    request = request._replace(
        may_stop=may_start_and_stop and (bool(request.load) or not request.by_heat),
        has_just_started=may_start_and_stop and last_phase is Phase.STARTING,
    )
    message = _of_defrost(plant, defroster) or _why_not(sequence, thermostat, timers, harm)
    may_stage = may_start_and_stop and sequence.phase is Phase.RUNNING and not request.defrosting
    if staging and may_stage:
        staging = stager.staged(plant, staging, request, need)
    return Operation(sequence, thermostat, request, message, harm, defroster, staging)


def with_best_setting(plant: Plant, operation: Operation) -> Operation:
    staging, request, phase = operation.staging, operation.request, operation.sequence.phase
    if staging is None or request.defrosting or not phase.should_run:
        return operation
    may_stage = request.running is not None and phase is Phase.RUNNING
    best = stager.with_best_setting(plant, staging, request, may_stage=may_stage)
    return operation._replace(staging=best)


def _observed_staging(
    plant: Plant, request: Request, sections: Mapping[Section, Array]
) -> Staging | None:
    if not switches(plant):
        return None
    if _STAGING not in sections:
        return stager.first_staging(plant, request)
    last = _STAGING_PACKING.unpack(sections[_STAGING])
    whole = ("seen", "wanted", "fed", "evaporator_step", "condenser_step")
    return stager.observed(last._replace(**{n: round(getattr(last, n)) for n in whole}), request)


def _need(request: Request, thermostat: Thermostat, timers: Cycling) -> Need:
    """A demand in watts has no dead band, and gets as few compressors as will meet it."""
    half = timers.differential_k / 2
    if request.load:
        half = (request.load.differential or timers.differential_k) / 2
        return Need(thermostat.error, most=half, least=-half)
    error = thermostats.outlet_error(thermostat, request)
    if request.by_heat:
        return Need(error, most=0.0, least=-thermostat.running_drop / (request.stage or 1))
    return Need(error, most=half, least=-half)


def weighed(plant: Plant, operation: Operation, evidence: FrostEvidence | None) -> Operation:
    """With what the control law has found of the frost."""
    if operation.defroster is None or operation.request.defrosting is None:
        return operation
    defroster = defrosters.weighed(operation.defroster, plant, operation.request, evidence)
    return operation._replace(defroster=defroster)


def asks_for_defrost(plant: Plant, operation: Operation) -> bool:
    """A defrost stops the compressor, so it waits for the end of the shortest run."""
    defroster, sequence = operation.defroster, operation.sequence
    if defroster is None or not defroster.asks or operation.request.defrosting is None:
        return False
    timers, staging = plant.cycling or Cycling(), operation.staging
    may_stop = wait_to_stop(sequence, timers) == 0
    if staging and staging.seen > 1:
        may_stop &= stager.may_drop(staging, timers)
    return defroster.stage is Stage.DEFROSTING or not sequence.phase.should_run or may_stop


def holds_for_defrost(plant: Plant, operation: Operation) -> bool:
    """Whether the inputs stay as they are, while the plant's own sequence has the compressor."""
    request, defroster = operation.request, operation.defroster
    if not (request.defrosting and defroster):
        return False
    return request.running is None or not _stops_for(plant, defroster)


def _stops_for(plant: Plant, defroster: Defroster) -> bool:
    """A reversed defrost needs the compressor until it ends."""
    if defroster.stage is Stage.DEFROSTING:
        return coil_of(plant).kind != "reverse"
    return defroster.stage is Stage.DRIPPING


def _observed_defroster(
    plant: Plant, request: Request, sections: Mapping[Section, Array]
) -> Defroster | None:
    if _DEFROSTER in sections:
        last = _DEFROSTER_PACKING.unpack(sections[_DEFROSTER])
        last = last._replace(stage=Stage(round(last.stage)))
        return defrosters.observed(last, plant, request)
    if request.defrosting is None:
        return None
    return Defroster(Stage.FOLLOWING if request.defrosting else Stage.FROSTING)


def _with_frost(plant: Plant, request: Request, frost: FrostEstimate) -> Request:
    """Less air passes a frosted coil, so the same watts cool it further."""
    request = request._replace(frost=frost, frost_kg=frost.blockage * coil_of(plant).halving)
    if request.duty != COOLING:
        return request
    part = air_flow_part(frost.blockage)
    outlet = request.inlet - request.drop / part if request.by_heat else request.outlet
    return request._replace(capacity_rate=part * request.capacity_rate, outlet=outlet)


def _of_defrost(plant: Plant, defroster: Defroster | None) -> str:
    """Empty unless the plant defrosts or drips."""
    match defroster:
        case Defroster(stage=Stage.DEFROSTING):
            return "The coil is being defrosted."
        case Defroster(stage=Stage.DRIPPING):
            return "The defrost is over, and the coil drips."
        case Defroster(stage=Stage.FOLLOWING):
            words = "The plant defrosts by itself, so the inputs are held."
            if plant.frost and defroster.is_needless:
                words += (
                    f" This defrost is needless: in {defroster.frosting_time / 3600:.1f} hours of "
                    f"running, frost has wasted only {defroster.waste:.0%} of what a defrost costs."
                )
            return words
    return ""


def _lost_flow(request: Request) -> str:
    stopped = [name for name in FLOWS if getattr(request.conditions, name) == 0]
    return f"{' and '.join(stopped)} = 0." if stopped else ""


def _remembered(sections: Mapping[Section, Array]) -> tuple[Sequence, Thermostat]:
    sequence = _SEQUENCE_PACKING.unpack(sections[_CYCLING])
    thermostat = _THERMOSTAT_PACKING.unpack(sections[_CYCLING][_SEQUENCE_PACKING.size :])
    return sequence._replace(phase=Phase(round(sequence.phase))), thermostat


def _with_sensible_demand(request: Request, heat: float) -> Request:
    """In damp air a demand in watts would include the latent heat, so it is put as an outlet."""
    drop = heat / request.capacity_rate if request.capacity_rate else 0.0
    is_damp = request.duty == COOLING and request.conditions.evaporator_dew_point_c > DRY
    return request._replace(outlet=request.inlet - request.duty.sign * drop, by_heat=not is_damp)


def _why_not(sequence: Sequence, thermostat: Thermostat, timers: Cycling, harm: str) -> str:
    if sequence.phase.should_run:
        return ""
    if sequence.phase is Phase.STOPPING:
        if sequence.has_tripped:
            return f"The compressor must stop, as it cannot keep a protective limit. {harm}".strip()
        return "The demand is met, so the compressor should stop."
    if not thermostat.is_calling:
        return "The compressor is off, and there is no call for it."
    cause = "There is a call for the compressor, but its timers keep it off"
    if sequence.has_tripped:
        cause = "It could not keep a protective limit, so it rests"
    return f"{cause} for {wait_to_start(sequence, timers):.0f} s more."
