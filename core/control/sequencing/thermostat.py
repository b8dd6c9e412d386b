"""Holding a load's temperature: whether to run, and how much heat to ask of the control law.

With e for the error towards more need, the demand is that of a PI controller in its reset form:

    demand = heat load + gain · e,    d(heat load)/dt = (heat delivered − heat load) / reset time.

The heat load is thus the recent mean of what the plant has really given. It cannot wind up, and it stays
right while the plant stops and starts. Where running on would cost more, the control law gives more
than the demand. The load then drifts to the far edge of the dead band, and the call ends.
"""

import math
from typing import NamedTuple

from ...optimisation.part_load import cycling_costs
from ...optimisation.problem import TYPICAL_APPROACH
from ...plants.plant import Plant, per_plant
from ...plants.sections import Cycling
from ..request import Request

# K of error for which it asks the plant's typical heat, if the load allows. A probe in the fluid that
# the plant draws answers within minutes. A house answers in hours, and needs the stiffer control.
_PROPORTIONAL_BANDS = {"cooling": 6.0, "heating": 2.5}
# The loop's time constant is C / gain. This is several times the plant's own answer, even where the
# true C is a third of the file's.
_QUICKEST_LOOP = 500.0  # s
# This gives a damping ratio of 0.7, or 0.4 with three times the heat capacity.
_RESET_IN_LOOP_TIMES = 2.0
_FILTER_IN_LOOP_TIMES = 0.06  # keeps the probe's noise from the speed, and hardly slows the loop
_LONGEST_RESET = 4 * 3600.0  # s, so that it still follows a day's weather
# With no [load]: the seconds in which the typical heat moves the load by 1 K. A house is heavy.
_USUAL_INERTIA = {"cooling": 200.0, "heating": 1500.0}
_FINEST_DIFFERENTIAL = 0.3  # K, which is three steps of a usual probe
_LEAST_DEMAND = 0.01  # of the typical heat. A plant that must run on gives its least, and not none.


class Tuning(NamedTuple):
    typical_heat: float
    gain: float
    """In W/K."""
    reset_time: float
    filter_time: float


class Thermostat(NamedTuple):
    """All that it remembers."""

    is_calling: bool
    heat_load: float = 0.0
    """As a part of the typical heat."""
    running_drop: float = 0.0
    """K by which the useful side's fluid changed when the plant last ran."""
    error: float = 0.0
    """K by which the load is off its setpoint towards more need, filtered."""


@per_plant
def tuning_of(plant: Plant) -> Tuning:
    typical_heat = TYPICAL_APPROACH * plant.evaporator.ua_two_phase_w_k
    capacity = typical_heat * _USUAL_INERTIA[plant.duty]
    if plant.load:
        capacity = plant.load.heat_capacity_j_k
    gain = min(typical_heat / _PROPORTIONAL_BANDS[plant.duty], capacity / _QUICKEST_LOOP)
    loop_time = capacity / gain
    reset_time = min(_RESET_IN_LOOP_TIMES * loop_time, _LONGEST_RESET)
    return Tuning(
        typical_heat, gain, reset_time, _FILTER_IN_LOOP_TIMES * reset_time / _RESET_IN_LOOP_TIMES
    )


def narrowest_differential(plant: Plant) -> float:
    """The dead band at which its typical heat would start the plant half as often as its timers allow."""
    own, tuning = (plant.cycling or Cycling()).differential_k, tuning_of(plant)
    if plant.load is None:
        return own
    by_timers = tuning.typical_heat / (
        2 * plant.load.heat_capacity_j_k * float(cycling_costs(plant).most_starts)
    )
    return min(max(by_timers, _FINEST_DIFFERENTIAL), own)


def narrowed(plant: Plant, differential: float) -> Tuning:
    """With a narrower dead band than its file's, the loop is stiffer too, as far as its lags allow."""
    tuning, load = tuning_of(plant), plant.load
    if load is None:
        return tuning
    lag = load.loop_heat_capacity_j_k / load.emitter_w_k if load.emitter_w_k else 0.0
    stiffest = load.heat_capacity_j_k / (_QUICKEST_LOOP + 2 * lag)
    wanted = tuning.gain * (plant.cycling or Cycling()).differential_k / differential
    factor = max(min(wanted, stiffest) / tuning.gain, 1.0)
    return tuning._replace(gain=factor * tuning.gain, filter_time=tuning.filter_time / factor)


def _drop(request: Request) -> float:
    """The change in the useful side's fluid, as it is read. NaN if the outlet is not."""
    duty = request.duty
    return duty.sign * (request.inlet - request.readings.get(duty.outlet, math.nan))


def first_thermostat(tuning: Tuning, request: Request, *, is_running: bool) -> Thermostat:
    """A running plant is taken to be meeting its load, so that to take it over moves little."""
    drop = _drop(request)
    if not (is_running and drop > 0):
        return Thermostat(is_calling=is_running)
    return Thermostat(True, request.capacity_rate * drop / tuning.typical_heat, drop)


def measured(
    thermostat: Thermostat, tuning: Tuning, request: Request, *, is_running: bool
) -> Thermostat:
    """With the heat that the plant has given since the last call."""
    drop = max(_drop(request), 0.0) if is_running else 0.0
    if math.isnan(drop):
        return thermostat
    delivered = request.capacity_rate * drop / tuning.typical_heat
    kept = math.exp(-request.elapsed / tuning.reset_time)
    return thermostat._replace(
        heat_load=delivered + kept * (thermostat.heat_load - delivered),
        running_drop=drop if is_running else thermostat.running_drop,
    )


def switched(thermostat: Thermostat, error: float, differential: float) -> Thermostat:
    """The call begins at one edge of the dead band, and ends at the other."""
    if abs(error) < differential / 2:
        return thermostat
    return thermostat._replace(is_calling=error > 0)


def outlet_error(thermostat: Thermostat, request: Request) -> float:
    """For an outlet's setpoint. A stopped plant is judged by the outlet that it would give."""
    return request.drop - thermostat.running_drop


def filtered(thermostat: Thermostat, tuning: Tuning, error: float, elapsed: float) -> Thermostat:
    kept = math.exp(-elapsed / tuning.filter_time)
    return thermostat._replace(error=error + kept * (thermostat.error - error))


def heat_demand(thermostat: Thermostat, tuning: Tuning) -> float:
    """In W."""
    demand = thermostat.heat_load * tuning.typical_heat + tuning.gain * thermostat.error
    return max(demand, _LEAST_DEMAND * tuning.typical_heat)
