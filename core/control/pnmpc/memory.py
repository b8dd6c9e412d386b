"""What the predictive law keeps from one step to the next, and how finely `state` holds each number.

To add a number, or to change a quantiser, is to make a new version of `state`. What only some plants or
requests need goes in a section of its own: see `state/sections.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from ...components.exchanger import ExchangerState
from ...models.variables import STATE_AT, STATE_SIZE
from ...numerics.packing import Packing
from ...numerics.symbolic import Array
from ...plants.limits import MANIPULATED
from ...signals import SIGNALS, from_si
from ..estimation.estimate import Estimate, FilterStates, InletFilters, Probes, unsettled_for
from ..estimation.factors import UNCERTAIN
from ..estimation.noise import SMALLEST_STEPS, WRAP
from ..measurements import INLETS, LAGGING, MEASURED, MEASUREMENTS, ROUNDED
from ..safety.health import LASTING_TURNS, LONGEST_CALM, MOST_SLOWING, WATCHED, Health, Swing
from ..safety.superheat_margin import LARGEST_MARGIN, Margin
from ..state.format import Version1State
from ..state.quantisation import FLAG, Quantiser


class PnmpcState(NamedTuple):
    estimate: Estimate
    margin: Margin = Margin()
    health: Health = Health()
    is_relaxed: bool = False
    """Whether the target has given up limits that are only good practice."""
    discharge_offset: float = 0.0


class _Stored(NamedTuple):
    """The same, in the order of `state`. Each field of `swings` has a number for every swing."""

    estimate: Estimate
    margin: Any
    swings: Any
    demand_anchor: Any
    detuning: Any
    off_demand_time: Any
    is_relaxed: Any
    discharge_offset: Any


_READINGS = len(MEASURED)
_INLETS = len(INLETS)

# The ranges and steps below are version 2 of `state`, and cannot change. A step with odd digits is
# about the finest with which its range fits a whole number of bits.
_SCALED_VARIABLE = Quantiser(-3, 3, 2e-5, 4e-4)
_EXCHANGER = ExchangerState(
    log_pressure=Quantiser(6.5, 17.1, 2.1e-5),
    outlet=Quantiser(-3, 100, 2e-5, 5e-4),
    rise=_SCALED_VARIABLE,
    inlet=Quantiser(-3, 1, 2.5e-4),
    split=Quantiser(-0.01, 1.01, 1.25e-4),
    wall=_SCALED_VARIABLE,
)
_NOISE = Quantiser(0, 2, 5e-5, 0.069)
_LOGARITHM = Quantiser(-5, 11, 0.004)

_ESTIMATE = Estimate(
    state=[*_EXCHANGER, *_EXCHANGER],
    log_factors=[Quantiser(-1.4, 1.4, 1e-5, 3e-4)] * len(UNCERTAIN),
    offsets=[Quantiser(-60, 60, 1e-5, 1.2e-3)] * _READINGS,
    leads=[Quantiser(-30, 30, 1e-3, 0.015)] * _INLETS,
    wall=Quantiser(-100, 100, 0.05, 0.022),
    warming=Quantiser(-1, 1, 1e-4, 0.04),
    deviations=FilterStates(
        offsets=[Quantiser(0, 10, 1e-5, 0.11)] * _READINGS,
        valve=Quantiser(0, 0.3, 2e-5, 0.135),
        leads=[Quantiser(0, 30, 2e-3, 0.14)] * _INLETS,
        lag=Quantiser(0, 60, 0.1, 0.04),
        delay=Quantiser(0, 30, 0.05, 0.072),
        wall=Quantiser(0, 20, 0.05, 0.064),
    ),
    probes=Probes(
        lag=Quantiser(0, 800, 0.1, 0.01),
        delay=Quantiser(0, 600, 0.05, 0.012),
        delayed=[Quantiser(-50, 50, 1e-4, 0.02)] * _READINGS,
        lagged=[Quantiser(-50, 50, 1e-4, 0.009)] * len(LAGGING),
        noise=[_NOISE] * _READINGS,
        resolution=[Quantiser(0, 2000 * step, step, 0.1) for step in SMALLEST_STEPS],
        last_readings=[Quantiser(0, WRAP, 1)] * len(ROUNDED),
    ),
    inlets=InletFilters(
        excess=[Quantiser(-10, 10, 2e-4, 0.009)] * _INLETS,
        spread=[_NOISE] * _INLETS,
        noise=[_NOISE] * _INLETS,
        bias=[Quantiser(-10, 10, 1e-3, 0.13)] * _INLETS,
    ),
    innovations=[Quantiser(-20, 20, 2e-4, 0.17)] * _READINGS,
    biases=[Quantiser(-20, 20, 1e-4, 0.09)] * _READINGS,
    outliers=[FLAG] * _READINGS,
    applied=[
        Quantiser(0, SIGNALS[name].high, 2e-3 * each.least, 1.3e-4)
        for name, each in MANIPULATED.items()
    ],
    backlash_position=Quantiser(0, 1, 1 / 255),
    moves=[Quantiser(-3, 3, 5e-4, 0.052)] * len(MANIPULATED),
    weather=[Quantiser(-30, 30, 5e-3, 0.052)] * _INLETS,
)
_ANCHORS = [
    Quantiser(-30, 70, 0.2) if MEASUREMENTS[index].kind == "from saturation" else _LOGARITHM
    for index in WATCHED
]
_QUANTISERS = _Stored(
    estimate=_ESTIMATE,
    margin=[
        Quantiser(0, LARGEST_MARGIN, 2e-3, 0.005),  # superheat
        Quantiser(0, 20, 2e-3, 0.04),  # misprediction
        Quantiser(0, 30, 0.01, 0.045),  # unproven closing
    ],
    swings=[
        _ANCHORS,
        [Quantiser(-LASTING_TURNS, LASTING_TURNS, 1)] * len(WATCHED),
        [Quantiser(0, LONGEST_CALM + 100, 2.5, 0.031)] * len(WATCHED),  # since
        [Quantiser(0, LONGEST_CALM, 5, 0.17)] * len(WATCHED),  # spacing
    ],
    demand_anchor=_LOGARITHM,
    detuning=Quantiser(0, MOST_SLOWING - 1, 0.024),
    off_demand_time=Quantiser(0, 1900, 2.5, 0.031),
    is_relaxed=FLAG,
    discharge_offset=Quantiser(-31, 31, 0.5),
)
_STORED = Packing(_QUANTISERS)
QUANTISERS: list[Quantiser] = _STORED.items(_QUANTISERS)
LOG_FACTORS_AT = _STORED.at.estimate.log_factors
"""In the numbers of a state."""


def to_numbers(state: PnmpcState) -> Array:
    """One for each of QUANTISERS."""
    health = state.health
    stored = _Stored(
        estimate=state.estimate,
        margin=state.margin,
        swings=[number for field in zip(*health.swings, strict=True) for number in field],
        demand_anchor=health.demand_anchor,
        detuning=health.detuning,
        off_demand_time=health.off_demand_time,
        is_relaxed=state.is_relaxed,
        discharge_offset=state.discharge_offset,
    )
    return _STORED.pack(stored)


def from_numbers(numbers: Array) -> PnmpcState:
    stored = _STORED.unpack(numbers)
    swings = tuple(map(Swing._make, stored.swings.T.tolist()))
    return PnmpcState(
        stored.estimate,
        Margin._make(stored.margin.tolist()),
        Health(swings, stored.demand_anchor, stored.detuning, stored.off_demand_time),
        stored.is_relaxed > 0,
        stored.discharge_offset,
    )


def from_version_1(old: Version1State, first: Estimate) -> PnmpcState:
    """That knew nothing of the site, for which `first` stands in."""
    ends = np.cumsum([STATE_SIZE, len(UNCERTAIN), _READINGS, _READINGS])
    state, log_factors, offsets, drifts, (rest_time,) = np.split(old.numbers, ends)
    pressures = from_si("_bara", np.exp(state[[side.log_pressure for side in STATE_AT]]))
    modelled = [*pressures, 0, 0, 0]  # only a pressure's error depends on its size
    errors = [each.error_at(value) for each, value in zip(MEASUREMENTS, modelled, strict=True)]
    estimate = first._replace(
        state=state,
        log_factors=log_factors,
        offsets=offsets,
        biases=drifts * errors,
        outliers=old.outliers.astype(float),
        weather=unsettled_for(rest_time),
    )
    return PnmpcState(estimate, is_relaxed=old.relaxed)
