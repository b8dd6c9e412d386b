"""A plant's mean power against its heat, at any temperature of its load and of the weather.

It is interpolated in a table, whose entries are worked out when they are first needed. Every hour has an
answer. In cold weather a cooling plant holds its head pressure where it would begin to lose capacity, as
by cycling a fan. A heat pump has its backup heater for what it cannot give.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..errors import InputError
from ..numerics.symbolic import Array
from ..optimisation.practice import Running
from ..optimisation.warm_starts import in_series
from ..plants.load import has_emitters, outdoor_inlet
from ..plants.plant import Plant, cycling_of, duty_of
from ..plants.sections import Cycling, Load
from ..signals import DEW_POINT
from ..tables.times import HOUR
from .policies import Policy, Values, best_for

_PARTS = np.array([0, 0.12, 0.25, 0.38, 0.52, 0.68, 0.84, 0.995])  # of the most heat
_LOAD_STEP = 4.0  # K between two entries
_OUTDOOR_STEP = 4.0  # K
_DRYNESS_STEP = 3.0  # K, of the dew point under the air
_DRIEST = 9.0  # K, likewise. In drier air no coil frosts.
_NO_FROST = 12.0  # °C outdoors, from which none does either
_USUAL_EXCESS = 10.0  # K between the emitters' water and the load, at a first guess
_CONVERGED = 0.01  # of the most heat
_RETURN_PASSES = 4  # between the most heat, and the return temperature that it brings
_LEAST_GAIN = 0.97  # of the capacity in the next warmer weather, under which the head is held


class Curves(NamedTuple):
    """[row, node]: means from no heat up to the most. The last node is the backup heater's, if any."""

    heats: Array
    powers: Array
    starts_per_hour: Array

    def at(self, heats: Array, of: Array) -> Array:
        """The powers or the starts at a heat in each row."""
        widths = np.diff(self.heats)
        along = np.divide(
            heats[:, None] - self.heats[:, :-1], widths, where=widths > 0, out=0 * widths
        )
        return np.asarray(of[:, 0] + (np.diff(of) * np.clip(along, 0, 1)).sum(axis=1))

    def most_within(self, powers: Array) -> Array:
        """The most heat in each row, for at most this power."""
        rises = np.diff(np.maximum.accumulate(self.powers, axis=1))
        spare = powers[:, None] - np.maximum.accumulate(self.powers, axis=1)[:, :-1]
        along = np.divide(spare, rises, where=rises > 0, out=1.0 * (spare >= 0))
        return np.asarray((np.diff(self.heats) * np.clip(along, 0, 1)).sum(axis=1))


def load_of(plant: Plant) -> Load:
    if plant.load is None:
        raise InputError(
            f"the plant {plant.name!r} has no [load]: add one, or let coldloop calibrate learn it "
            "from a log that has load_c"
        )
    return plant.load


class PowerMap:
    """For a fixed head, `coldest_c` is the coldest weather that a cooling plant's condenser feels, and
    `return_c` the temperature at which a heat pump's water always comes back.
    """

    def __init__(
        self,
        plant: Plant,
        policy: Policy,
        *,
        coldest_c: float = -math.inf,
        return_c: float | None = None,
    ) -> None:
        self._load, self._duty = load_of(plant), duty_of(plant)
        self._heater = self._load.backup_heater_w if plant.duty == "heating" else 0.0
        self._plant = replace(
            plant,
            load=replace(self._load, backup_heater_w=0.0),
            cycling=cycling_of(plant) or Cycling(),
        )
        self._policy, self._coldest, self._return = policy, coldest_c, return_c
        self._outdoors = outdoor_inlet(plant)
        self._frosts_outdoors = bool(plant.frost and self._outdoors and plant.duty == "heating")
        self._entry, self._most = cache(self._worked_out), cache(self._most_heat)

    def curves(self, load_c: Array, outdoor_c: Array, dew_point_c: Array) -> Curves:
        """A dew point that is NaN stands for dry air."""
        dryness = np.clip(np.nan_to_num(outdoor_c - dew_point_c, nan=_DRIEST), 0, _DRIEST)
        # A plant with no coil outdoors feels no weather, so one entry does for all.
        felt_c = (
            np.maximum(outdoor_c, self._coldest) if self._outdoors else np.zeros(len(outdoor_c))
        )
        places = np.column_stack(
            [
                load_c / _LOAD_STEP,
                felt_c / _OUTDOOR_STEP,
                np.where(self._frosts_outdoors & (outdoor_c < _NO_FROST), dryness, _DRIEST)
                / _DRYNESS_STEP,
            ]
        )
        below, total = np.floor(places), np.zeros((len(places), 3, len(_PARTS) + 1))
        for corner in product((0, 1), repeat=3):
            weights = np.where(corner, places - below, 1 - (places - below)).prod(axis=1)
            rows = np.flatnonzero(weights > 0)
            keys, which = np.unique(below[rows] + corner, axis=0, return_inverse=True)
            steps = keys * [_LOAD_STEP, _OUTDOOR_STEP, _DRYNESS_STEP]
            if len(rows):
                entries = np.array([self._entry(*each) for each in steps.tolist()])
                total[rows] += weights[rows, None, None] * entries[which.ravel()]
        return Curves(*total.swapaxes(0, 1))

    def _conditions(self, heat: float, load_c: float, outdoor_c: float, dryness: float) -> Values:
        inlet = load_c
        if has_emitters(self._plant):
            inlet -= self._duty.sign * heat / self._load.emitter_w_k
        conditions = {self._duty.inlet: inlet if self._return is None else self._return}
        if self._outdoors:
            conditions[self._outdoors] = outdoor_c
        if dryness < _DRIEST:
            conditions[DEW_POINT] = outdoor_c - dryness
        return conditions

    def _most_heat(self, load_c: float, outdoor_c: float, dryness: float) -> float:
        """With emitters it is a fixed point, since more heat needs warmer water."""

        def most_at(heat: float) -> float:
            return self._policy.most_heat(
                self._plant, self._conditions(heat, load_c, outdoor_c, dryness)
            )

        if not has_emitters(self._plant) or self._return is not None:
            return most_at(0.0)
        heat = self._load.emitter_w_k * _USUAL_EXCESS
        for _ in range(_RETURN_PASSES):
            most, last = most_at(heat), heat
            if abs(most - heat) < _CONVERGED * heat:
                break
            heat = most or heat / 2
        return min(most, last)

    def _with_head_held(self, load_c: float, outdoor_c: float, dryness: float) -> float:
        """The weather that the condenser of a cooling plant then feels."""
        usual = self._plant.conditions.condenser_secondary_in_c
        while self._plant.duty == "cooling" and self._outdoors and outdoor_c < usual:
            most, warmer = (
                self._most(load_c, each, dryness) for each in (outdoor_c, outdoor_c + _OUTDOOR_STEP)
            )
            if most > _LEAST_GAIN * warmer and most > 0:
                break
            outdoor_c += _OUTDOOR_STEP
        return outdoor_c

    def _running(self, heat: float, *weather: float) -> Running | None:
        """While a plant that cycles runs, its emitters must pass more than the mean heat."""
        found = self._policy.running(self._plant, heat, self._conditions(heat, *weather))
        if not (found and found.starts_per_hour and has_emitters(self._plant)):
            return found
        run_time = HOUR * found.run_fraction / found.starts_per_hour
        lag = self._load.loop_heat_capacity_j_k / self._load.emitter_w_k
        stored = exprel(-run_time / lag)  # of the surplus, in their water
        emitted = heat + (1 - stored) * (heat / found.run_fraction - heat)
        return self._policy.running(self._plant, heat, self._conditions(emitted, *weather)) or found

    def _worked_out(self, load_c: float, outdoor_c: float, dryness: float) -> Array:
        """[Curves, node]. A heat that the policy cannot give takes the COP of the nearest that it can."""
        outdoor_c = self._with_head_held(load_c, outdoor_c, dryness)
        heats = _PARTS * self._most(load_c, outdoor_c, dryness)
        found = {}
        with in_series():
            for heat in heats[heats > 0][::-1].tolist():
                if running := self._running(heat, load_c, outdoor_c, dryness):
                    found[heat] = running
        standby = self._plant.cycling.standby_power_w if self._plant.cycling else 0.0
        if not found:
            heats, powers, starts = 0 * _PARTS, standby + 0 * _PARTS, 0 * _PARTS
        else:
            known = np.array(sorted(found))
            power = np.array([found[each].power for each in known.tolist()])
            start_rate = [found[each].starts_per_hour for each in known.tolist()]
            powers = standby + heats * np.interp(heats, known, (power - standby) / known)
            starts = np.interp(heats, [0, *known], [0, *start_rate])
        last = np.array([[heats[-1] + self._heater], [powers[-1] + self._heater], [0.0]])
        return np.hstack([[heats, powers, starts], last])


@lru_cache(maxsize=16)
def power_map_of(plant: Plant) -> PowerMap:
    """Under its best policy. It is kept, so that a later plan takes a moment."""
    return PowerMap(plant, best_for(plant))
