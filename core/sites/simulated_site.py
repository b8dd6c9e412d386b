"""A simulated site: the probes, the network and the valve's drive between a plant and its controller."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import Literal, Protocol, get_args

import numpy as np

from ..control.request import DISCHARGE, SENSORS
from ..errors import InputError, one_of
from ..fluids import library
from ..numerics.symbolic import Array
from ..plants.dew_points import PIPES, from_pipes, to_pipes
from ..plants.flows import free_flows
from ..plants.frost import DEFROST
from ..plants.limits import SPEED, VALVE
from ..plants.load import LOAD
from ..plants.plant import Plant
from ..plants.site import OUTLET_NOISE, SITES, Site
from ..plants.stages import STAGE, is_thermostatic
from ..signals import CONDITIONS, DRY, Signal

SiteName = Literal["ideal", "ordinary", "slow", "file"]
SEED = Signal("seed", "Of the random draws", 0, 2**32 - 1, whole=True)

LONGEST_STEP = 2.5  # s for which the plant runs unwatched, where anything lags or comes late
_ARRIVED = 1e-4  # % of opening. A valve this near to where it is going is there.
_OUTLET = "evaporator_secondary_out_c"
_LOW = "evaporator_pressure_bara"
_HIGH = "condenser_pressure_bara"
_DEW_POINT = "evaporator_dew_point_c"
_RARE = (_DEW_POINT, "condenser_secondary_out_c", DISCHARGE)
"""Sensors that most loops do without. Their noise is drawn apart, so that it leaves the others' alone."""
_USUAL = (_LOW, _HIGH, _OUTLET, *PIPES.values(), *(n for n in CONDITIONS if n not in _RARE))
_SENSORS = (*_USUAL, *_RARE, LOAD)
_TEMPERATURES = np.array([name.endswith("_c") for name in _SENSORS])
_PRESSURES = np.array([name.endswith("_bara") for name in _SENSORS])


class RunningPlant(Protocol):
    """A plant that can be stepped: an FMU in its host, or a model in this process."""

    def read(self) -> dict[str, float]: ...

    def step(self, step_s: float, changes: Mapping[str, float]) -> None: ...


def check_site_name(name: object, *others: str) -> None:
    one_of("site", name, (*get_args(SiteName), *others))


def site_named(name: str, own: Site) -> Site:
    """A standard site, or for "file" the plant file's `own`, which is ideal in what it leaves out."""
    check_site_name(name)
    if name == "file" and own == Site():
        raise InputError(
            "site = 'file' needs a [site] in the plant file: add one, or choose among "
            + ", ".join(SITES)
        )
    return own.filled_from(SITES["ideal"]) if name == "file" else SITES[name]


def _approach(step: float, time_constant: float) -> tuple[float, float]:
    """The part of a gap that a first-order lag leaves after a step, and on average during it."""
    if time_constant == 0:
        return 0.0, 0.0
    lags = step / time_constant
    return math.exp(-lags), -math.expm1(-lags) * time_constant / step


class SimulatedSite:
    """A plant as its controller meets it. What the site leaves unsaid is ideal.

    Temperatures lag, and pressures and flows do not. Every reading is then delayed, and gets its
    noise and its rounding. Superheat and subcooling are worked out from the readings, as a BMS does.
    `flows` are those that the controller moves, and it moves the valve too unless that `is_thermostatic`.
    """

    def __init__(
        self,
        plant: RunningPlant,
        site: Site,
        refrigerant: str,
        seed: int = 0,
        longest_step: float = LONGEST_STEP,
        flows: Collection[str] = (),
        *,
        is_thermostatic: bool = False,
    ) -> None:
        self._plant, self._fluid = plant, library.refrigerant(refrigerant)
        stated = vars(site.filled_from(SITES["ideal"]))
        self._lag, self._delay = stated["temperature_lag_s"], stated["delay_s"]
        self._backlash, self._valve_lag = stated["valve_backlash_pct"], stated["valve_lag_s"]
        self._noise = _TEMPERATURES * stated["temperature_noise_k"]
        self._noise = self._noise + _PRESSURES * stated["pressure_noise_bar"]
        self._noise[[name.endswith("_out_c") for name in _SENSORS]] *= OUTLET_NOISE
        self._resolution = _TEMPERATURES * stated["temperature_resolution_k"]
        self._resolution = self._resolution + _PRESSURES * stated["pressure_resolution_bar"]
        self._longest = longest_step if self._lag or self._delay or self._valve_lag else math.inf
        self._perfect = not (
            self._lag or self._delay or self._noise.any() or self._resolution.any()
        )
        self._random, self._rare = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self._of_load = np.random.default_rng([seed, 2])

        self.truth = plant.read()
        """The plant's own signals, now."""
        known = self.truth.keys() | from_pipes(self._fluid, self.truth).keys()
        self._fitted = [name for name in (*SENSORS, *CONDITIONS, LOAD) if name in known]
        moved = (SPEED, *(() if is_thermostatic else (VALVE,)), *flows, DEFROST, STAGE)
        self.commands = {name: self.truth[name] for name in moved if name in self.truth}
        """What the compressor, the valve, the fans and pumps, and any defrost were last told."""
        self._drive = self.truth[VALVE]  # past the backlash; it starts in the middle of that
        self._stem = self._drive  # and past the lag too
        self._history = deque([(self.truth["time_s"], self._at_sensors(self.truth))])

    def step(self, step_s: float, changes: Mapping[str, float]) -> dict[str, float]:
        """Change commands or conditions, and run on. Gives the inputs that the plant got, on average."""
        self.commands = {name: changes.get(name, old) for name, old in self.commands.items()}
        told, half = self.commands.get(VALVE, 0.0), self._backlash / 2
        self._drive = min(max(self._drive, told - half), told + half)
        if told == 0:  # a drive overruns to seat the valve
            self._drive = 0.0
        count = max(math.ceil(step_s / self._longest - 1e-9), 1)
        step, openings = step_s / count, []
        left, mean_left = _approach(step, self._valve_lag)
        for _ in range(count):
            gap = self._stem - self._drive
            if abs(gap) <= _ARRIVED:
                gap = 0.0
            self._stem = self._drive + left * gap
            openings.append(self._drive + mean_left * gap)
            before = {**self.truth, **changes}
            self._plant.step(step, {**changes, **self._if_moved(openings[-1])})
            self.truth = self._plant.read()
            if not self._perfect:
                self._record(before, step)
        return self.commands | self._if_moved(sum(openings) / count)

    def _if_moved(self, opening: float) -> dict[str, float]:
        return {VALVE: opening} if VALVE in self.commands else {}

    def readings(self) -> dict[str, float]:
        """What the sensors show now. Each call draws new noise."""
        if self._perfect:
            read = self.truth | from_pipes(self._fluid, self.truth)
            return {name: read[name] for name in self._fitted}
        draws = (
            self._random.standard_normal(len(_USUAL)),
            self._rare.standard_normal(len(_RARE)),
            self._of_load.standard_normal(1),
        )
        values = self._delayed() + self._noise * np.concatenate(draws)
        rounded = self._resolution > 0
        steps = self._resolution[rounded]
        values[rounded] = np.round(values[rounded] / steps) * steps
        read = dict(zip(_SENSORS, values.tolist(), strict=True))
        read |= from_pipes(self._fluid, read)
        if self.truth.get(_DEW_POINT, DRY) == DRY or read[_DEW_POINT] < DRY:
            read[_DEW_POINT] = DRY
        return {name: read[name] for name in self._fitted}

    def _at_sensors(self, signals: Mapping[str, float]) -> Array:
        pipes = to_pipes(self._fluid, signals)
        return np.array([pipes.get(name, signals.get(name, 0.0)) for name in _SENSORS])

    def _record(self, before: Mapping[str, float], step: float) -> None:
        """The probes' answer to temperatures that went linearly from `before` to now."""
        start, end = self._at_sensors(before), self._at_sensors(self.truth)
        left, mean_left = _approach(step, self._lag)
        lagging = end + left * (self._history[-1][1] - start) - mean_left * (end - start)
        now = self.truth["time_s"]
        self._history.append((now, np.where(_TEMPERATURES, lagging, end)))
        while len(self._history) > 1 and self._history[1][0] <= now - self._delay:
            self._history.popleft()

    def _delayed(self) -> Array:
        (first, older), then = self._history[0], self.truth["time_s"] - self._delay
        if then <= first:
            return older
        second, newer = self._history[1]
        between: Array = older + (then - first) / (second - first) * (newer - older)
        return between


def behind_site(
    running: RunningPlant, plant: Plant, site: Site, seed: int, *, by_outlet: bool = False
) -> SimulatedSite:
    """With all that a controller of this `plant` moves. `by_outlet` is as for `free_flows`."""
    flows = free_flows(plant, by_outlet=by_outlet)
    return SimulatedSite(
        running, site, plant.refrigerant, seed, flows=flows, is_thermostatic=is_thermostatic(plant)
    )
