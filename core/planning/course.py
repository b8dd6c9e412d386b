"""A load's course through a forecast: the cheapest one, and that of a thermostat on the band's edge.

The plant's power and capacity depend on the load's temperature, and so on the course itself. Each linear
program takes them about the last one's course, and the true cost then chooses among the results.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..components.load import disturbance
from ..errors import InputError
from ..numerics.symbolic import Array, Flags
from ..plants.load import OUTDOOR, usual_gains
from ..plants.plant import Plant, duty_of
from ..signals import JOULES_PER_KWH
from .forecast import GAIN, HIGH, LOW, MOST_POWER, OUTDOOR_DEW_POINT, PRICE, Forecast
from .power_map import Curves, PowerMap, load_of
from .program import Band, Capacity, Costs, Dynamics, cheapest_heats

_PASSES = 3  # linear programs for each course
_NUDGE = 0.5  # K, for a slope by the load's temperature
_BEYOND_BAND = 4.0  # K, past which the plant's power is taken to change no more
_STEEPEST = 0.05  # of the capacity, that it may gain for each K of need
_SPARE_WIDTH = 0.3  # of the most heat, that the last segment may give where the capacity allows it
MISS = 0.02
"""K outside the band, from which it counts as missed."""


class Course(NamedTuple):
    """For each row."""

    load_c: Array
    """At its end."""
    heats: Array
    powers: Array
    starts_per_hour: Array
    misses: Array
    """K by which it ends outside the band: above 0 for too much need, and below 0 for too little."""
    energies_kwh: Array
    costs: Array


class Planner:
    """With no prices, each kWh costs 1."""

    def __init__(
        self, plant: Plant, power_map: PowerMap, forecast: Forecast, load_c: float
    ) -> None:
        self._map, self._forecast, self._sign = power_map, forecast, duty_of(plant).sign
        self._dynamics = _dynamics(plant, forecast, load_c)
        self.band_c = band_in(plant, forecast)
        self._band = _band_of_need(self.band_c, self._sign, load_c)
        self._prices = forecast.column(PRICE, 1.0) * forecast.durations / JOULES_PER_KWH
        self._caps = forecast.column(MOST_POWER, np.inf)

    def baseline(self) -> Course:
        """It keeps as near to the band's cheapest edge as it may, whatever the prices."""
        needs = self._band.most
        for _ in range(_PASSES - 1):
            curves, _, capacity = self._about(needs)
            widths = _widths(curves).sum(axis=1, keepdims=True)
            costs = Costs(widths, 0 * widths, of_need=-self._forecast.durations)
            heats = cheapest_heats(self._dynamics, self._band, costs, capacity)
            needs = self._dynamics.needs(heats)
        return self._course(heats)

    def cheapest(self, baseline: Course) -> Course:
        found, usual_heats = [baseline], baseline.heats
        for _ in range(_PASSES):
            curves, needier, capacity = self._about(self._sign * found[-1].load_c)
            rise = needier.at(usual_heats, needier.powers) - curves.at(usual_heats, curves.powers)
            within_both = usual_heats <= np.minimum(curves.heats[:, -1], needier.heats[:, -1])
            mean_rise = usual_heats * _rise_for_each_watt(curves, needier)
            costs = Costs(
                widths=_widths(curves),
                of_heat=self._prices[:, None] * _marginal_powers(curves, is_paid=self._prices < 0),
                of_need=self._prices * np.where(within_both, rise, mean_rise) / _NUDGE,
            )
            found.append(self._course(cheapest_heats(self._dynamics, self._band, costs, capacity)))
            usual_heats = (usual_heats + found[-1].heats) / 2
        least_miss = min(np.abs(each.misses).max() for each in found)
        as_safe = (each for each in found if np.abs(each.misses).max() <= least_miss + MISS / 2)
        return min(as_safe, key=lambda each: each.costs.sum())

    def _curves(self, middles: Array) -> Curves:
        forecast = self._forecast
        dew_point = forecast.column(OUTDOOR_DEW_POINT, np.nan)
        return self._map.curves(self._sign * middles, forecast.columns[OUTDOOR], dew_point)

    def _middles(self, needs: Array) -> Array:
        least, most = self._band.least.min(), self._band.most.max()
        return np.clip(self._dynamics.middles(needs), least - _BEYOND_BAND, most + _BEYOND_BAND)

    def _about(self, needs: Array) -> tuple[Curves, Curves, Capacity]:
        """The curves along this course and along a slightly needier one, and the capacity near it."""
        middles = self._middles(needs)
        curves, needier = self._curves(middles), self._curves(middles + _NUDGE)
        most, more = (each.most_within(self._caps) for each in (curves, needier))
        slope = np.where(most > 0, np.clip((more - most) / _NUDGE, 0, _STEEPEST * most), 0.0)
        is_near = middles == self._dynamics.middles(needs)
        slope = np.where(is_near, slope, 0.0)
        return curves, needier, Capacity(at_no_need=most - slope * middles, slope=slope)

    def _course(self, heats: Array) -> Course:
        needs = self._dynamics.needs(heats)
        curves = self._curves(self._middles(needs))
        powers = curves.at(heats, curves.powers)
        return Course(
            load_c=self._sign * needs,
            heats=heats,
            powers=powers,
            starts_per_hour=curves.at(heats, curves.starts_per_hour),
            misses=needs - np.clip(needs, self._band.least, self._band.most),
            energies_kwh=powers * self._forecast.durations / JOULES_PER_KWH,
            costs=powers * self._prices,
        )


def band_in(plant: Plant, forecast: Forecast) -> tuple[Array, Array]:
    """In each row: the forecast's own ends, or else the plant's."""
    low, high = plant.limits.load_c or (np.nan, np.nan)
    lows, highs = forecast.column(LOW, low), forecast.column(HIGH, high)
    if np.isnan(lows + highs).any():
        raise InputError(
            "limits.load_c is missing: expected [low, high] in the plant's file, as the band in which "
            f"a plan may move the load, or {LOW} and {HIGH} in every row of the forecast"
        )
    for row in np.flatnonzero(lows > highs):
        raise InputError(
            f"at {forecast.calendar.words(forecast.times[row])}, {LOW} = {lows[row]:g} is above "
            f"{HIGH} = {highs[row]:g}: expected it to be at most that"
        )
    return lows, highs


def gains_in(plant: Plant, forecast: Forecast) -> Array:
    """In each row: the forecast's own, or else the load's usual one at that hour."""
    middles = forecast.times + forecast.durations / 2
    return forecast.column(GAIN, usual_gains(load_of(plant), middles))


def _band_of_need(band_c: tuple[Array, Array], sign: int, load_c: float) -> Band:
    """A row's end is the next one's start, so a setback must be over by then."""
    least, most = np.sort(sign * np.array(band_c), axis=0)
    most = np.minimum(most, np.append(most[1:], np.inf))
    least = np.minimum(least, most)
    return Band(least, most, last=max(sign * load_c, float(least[-1])))


def _dynamics(plant: Plant, forecast: Forecast, load_c: float) -> Dynamics:
    """Any emitters' water follows the load within the hour, so it adds its heat capacity."""
    load, sign = load_of(plant), duty_of(plant).sign
    values = {
        "load.loss_w_k": load.loss_w_k,
        "load.solar_aperture_m2": load.solar_aperture_m2,
        OUTDOOR: forecast.columns[OUTDOOR],
        "solar_w_m2": forecast.column("solar_w_m2", 0.0),
        GAIN: gains_in(plant, forecast),
    }
    per_watt = forecast.durations / (load.heat_capacity_j_k + load.loop_heat_capacity_j_k)
    decay = load.loss_w_k * per_watt
    return Dynamics(
        first=sign * load_c,
        kept=np.exp(-decay),
        response=per_watt * exprel(-decay),
        disturbance=sign * disturbance(values, 0.0),
    )


def _widths(curves: Curves) -> Array:
    """The capacity has its own constraint, so the last segment that has any width gets more."""
    widths = np.diff(curves.heats)
    last = widths.shape[1] - 1 - np.argmax(widths[:, ::-1] > 0, axis=1)
    widths[np.arange(len(widths)), last] += _SPARE_WIDTH * curves.heats[:, -1]
    return widths


def _rise_for_each_watt(curves: Curves, needier: Curves) -> Array:
    """At full load."""
    before, after = (
        each.powers[:, -1] / np.maximum(each.heats[:, -1], 1) for each in (curves, needier)
    )
    return np.asarray(after - before)


def _marginal_powers(curves: Curves, is_paid: Flags) -> Array:
    """[row, segment]: the slopes of the power's convex hull, which sharing a row among loads reaches.

    Where the plant is paid to run, it runs flat out or not at all, so every slope is the whole chord's.
    """
    rises = curves.powers[:, None] - curves.powers[..., None]
    spans = curves.heats[:, None] - curves.heats[..., None]
    chords = np.divide(rises, spans, where=spans > 0, out=np.full_like(spans, np.nan))
    slopes = [
        np.fmax.reduce(np.fmin.reduce(chords[:, : segment + 1, segment + 1 :], axis=2), axis=1)
        for segment in range(curves.heats.shape[1] - 1)
    ]
    return np.nan_to_num(np.where(is_paid[:, None], chords[:, 0, -1:], np.column_stack(slopes)))
