"""The industry's baseline: the valve on superheat, and the speed on the outlet temperature.

Both loops are PI in velocity form, which cannot wind up. As in a good valve driver, the valve also
follows each change of speed at once. They are tuned by the SIMC rule (Skogestad, Journal of Process
Control 13, 2003), from the plant's step responses, the site's lag and delay, and the time between calls.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError, NoSolutionError
from ...models.simulation import Simulation
from ...numerics.symbolic import Array
from ...optimisation.optimum import default_inputs
from ...optimisation.practice import HELD_SUPERHEAT
from ...plants.limits import SPEED, SPEED_AT, VALVE, VALVE_AT
from ...plants.plant import Plant, duty_of, running_on
from ...plants.site import SITES
from ..control_law import Proposal, largest_moves, require_sensible
from ..measurements import OUTLET, SUPERHEAT, measured
from ..request import FIELDS, Request
from ..state.format import Version1State
from ..state.quantisation import Quantiser

SUPERHEAT_MARGIN = 3.0  # K over the plant's lower limit
_SENSORS = [OUTLET, SUPERHEAT]
_STEPS = {SPEED: 0.05, VALVE: -0.05}  # towards more superheat
_TIMES = np.geomspace(0.5, 3000, 40)  # s, at which a step response is read
_LEAST_DELAY = 5.0  # s. No valve driver is tuned for less, whatever the site.
_LONGEST_POLL = 120.0  # s
_OUTER = 1 / 3  # of the time in which the valve's loop settles: a delay to the speed's loop
_LAGLESS_GAIN = 0.6  # the most proportional gain that stays stable should the probes not lag at all


class Tuning(NamedTuple):
    """For a process of gain 1."""

    proportional: float
    integral_time: float

    def capped(self, most: float) -> "Tuning":
        """With the same integral action."""
        part = min(most / self.proportional, 1)
        return Tuning(part * self.proportional, part * self.integral_time)


def simc(lags: list[float], delay: float) -> Tuning:
    """With the closed-loop time equal to the effective delay, and the lags reduced by the half rule."""
    first, second, *others = sorted(lags, reverse=True)
    lag, delay = first + second / 2, max(delay + second / 2 + sum(others), _LEAST_DELAY)
    return Tuning(lag / (2 * delay), min(lag, 8 * delay))


class _Response(NamedTuple):
    """Of the plant at its default inputs, by the logarithms of the inputs."""

    outlet_gain: float
    """By the speed, with the superheat held."""
    superheat_gain: float
    """By the opening."""
    valve_by_speed: float
    """What holds the superheat."""
    lag: float
    """The time in which the superheat makes 63 % of its answer to the valve."""


class ProportionalIntegral:
    """Its stored numbers are the two last readings. With no [site], it is tuned for a slow one."""

    def __init__(self, plant: Plant, superheat_k: float | None) -> None:
        self.needs = tuple(measured(duty_of(plant))[index] for index in _SENSORS)
        self.quantisers = tuple(Quantiser(FIELDS[n].low, FIELDS[n].high, 1e-6) for n in self.needs)
        usual = min(plant.limits.superheat_k or (2.0,)) + SUPERHEAT_MARGIN
        self.superheat = HELD_SUPERHEAT.check(usual if superheat_k is None else superheat_k)
        self._plant, self._response = plant, _step_response(plant)
        self._site = vars(plant.site.filled_from(SITES["slow"]))

    def charge(self, law_state: Array | None) -> float:
        return float(self._plant.charge_kg)

    def upgrade(self, old: Version1State) -> Array:
        return old.numbers.reshape(len(self.quantisers))

    def tunings(self, poll: float) -> tuple[Tuning, Tuning]:
        """Of the speed and the valve. The speed's loop works through the valve's, so it is slower."""
        lags = [self._site["temperature_lag_s"], self._response.lag, self._site["valve_lag_s"]]
        delay = self._site["delay_s"] + poll / 2
        valve = simc(lags, delay)
        speed = simc(lags, delay + _OUTER * valve.integral_time / valve.proportional)
        if self._plant.site.temperature_lag_s is None:
            return speed.capped(_LAGLESS_GAIN), valve.capped(_LAGLESS_GAIN)
        return speed, valve

    def gains(self, poll: float) -> tuple[Tuning, Tuning, float]:
        """In parts of each input: the speed's and the valve's
        tunings for each kelvin below the setpoint, and the valve's move for each of the speed's."""
        (speed, valve), response = self.tunings(poll), self._response
        return (
            speed._replace(proportional=speed.proportional / response.outlet_gain),
            valve._replace(proportional=valve.proportional / response.superheat_gain),
            response.valve_by_speed,
        )

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        """One step of both loops."""
        if request.pressures is not None:
            raise InputError("the PI loops take a demand alone, with no pressure setpoints")
        require_sensible(request)
        readings = np.take(request.measured, _SENSORS)
        errors = readings - [request.outlet, self.superheat]
        last = readings if law_state is None else law_state
        if stale:
            last = np.where(np.isnan(readings), last, readings)
        if np.isnan(readings).any():
            return Proposal(request.applied, last)
        elapsed = min(request.elapsed, _LONGEST_POLL)
        *tunings, valve_by_speed = self.gains(max(elapsed, self._plant.control.sample_time_s))
        proportional, integral_times = np.array(tunings).T
        speed, valve = -proportional * (readings - last + elapsed / integral_times * errors)

        # The speed moves no faster than the valve can follow, and the valve follows what it really does.
        largest = largest_moves(self._plant) / request.applied
        low, high = np.divide(self._plant.limits.compressor_speed_hz, request.applied[SPEED_AT]) - 1
        reach = (largest[VALVE_AT] - np.sign(speed) * valve) / max(valve_by_speed, 1e-9)
        reach = min(max(reach, 0), largest[SPEED_AT])
        change = np.zeros_like(request.applied)
        change[SPEED_AT] = speed = np.clip(np.clip(speed, -reach, reach), low, high)
        change[VALVE_AT] = valve + valve_by_speed * speed
        return Proposal(((1 + change) * request.applied).tolist(), readings)


def _step_response(plant: Plant) -> _Response:
    inputs = default_inputs(plant)

    def outputs(name: str) -> Array:
        """[time, (outlet, superheat)], over the step's size."""
        simulation = Simulation(running_on(plant), "smb", **inputs)
        moved = {name: inputs[name] * (1 + _STEPS[name])}
        samples = [simulation.sample()]
        samples += [simulation.step(step, **moved) for step in np.diff(_TIMES, prepend=0).tolist()]
        found = np.array(
            [(getattr(each, duty_of(plant).outlet), each.superheat_k) for each in samples]
        )
        response: Array = (found[1:] - found[0]) / _STEPS[name]
        return response

    outlet_by_speed, drying = outputs(SPEED)[-1]
    outlets, superheats = outputs(VALVE).T
    outlet_by_opening, wetting = outlets[-1], superheats[-1]
    valve_by_speed = -drying / wetting if wetting else 0.0
    outlet_gain = outlet_by_speed + outlet_by_opening * valve_by_speed
    if not (wetting and outlet_gain):
        at = " and ".join(f"{name} = {value:g}" for name, value in inputs.items())
        raise NoSolutionError(f"the PI loops cannot be tuned: at {at}, the outputs do not answer")
    lag = _TIMES[np.argmax(superheats / wetting > 1 - 1 / np.e)]
    return _Response(outlet_gain, wetting, valve_by_speed, float(lag))
