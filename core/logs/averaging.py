"""A log as operating points: its means over windows that leave out stops, starts and steps.

A plant that hunts or modulates about a point stores nothing in the long run, so its means lie on
the steady cycle, as far as that is linear over the swing. A window where that fails is marked.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter

from ..fluids import library
from ..numerics.symbolic import Array, Flags, Places
from ..optimisation.practice import usual_superheat
from ..plants.dew_points import saturation
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant
from ..plants.stages import STAGE
from ..signals import CONDITIONS, is_temperature
from ..tables.columns import carried_forward
from .log import OUTLETS, PRESSURES, SPARSE, Log, Points, defaults_taken, inlet_for
from .screening import Defect, defect, runs_of

# Where the windows lie.
SETTLING = 300.0
"""Seconds left out after a start or a step, and up to three times that if it can be spared."""
_WINDOW = 1800.0  # s: about the length of each window
_FROSTING_WINDOW = 600.0  # s, so that several show the frost's growth between two defrosts
_FEWEST_ROWS = 5  # in each window, when a long run is cut into several
_STEPS = {  # a change between two rows that may be a step, as a part of the signal or else in K
    SPEED: 0.03,
    VALVE: 0.04,
    STAGE: 0.05,
    **{n: 0.5 if n.endswith("_c") else 0.05 for n in CONDITIONS if "secondary" in n},
}
_HUGE = 1e9  # the change in the logarithm of a flow that stops
_ISOLATED = 3.0  # times the third-largest change nearby

# When a window's means are no steady cycle.
_WIDE = 0.5  # of an input's mean: a swing that is too wide to average
_PRESSURE_DRIFT = 0.025  # of a pressure, within a window: the plant is still on its way
_OUTLET_DRIFT = 0.08  # the same, of a fluid's change in temperature

# Which rows and windows are left out.
_SPIKE = 8.0  # median deviations
_RESTING = 0.25  # of a reading's usual distance from its value at rest
_ENOUGH = 12  # sound windows, which make the others needless if they are a quarter of all
_MOSTLY = 0.75  # of the windows. If more are sound, the others are needless too.
_NEEDLESS = ("ambient_c",)  # conditions that a point may lack


class Averages(NamedTuple):
    """Operating points, each with the window of the log that it is the mean of."""

    points: Points
    first: Places
    last: Places
    """The rows of each point's window."""
    sound: Flags
    """Whether its means can be taken for a steady cycle."""
    starting: Flags
    """Whether it follows a start, in a plant that is seen to be still on its way by then."""

    def only(self, chosen: Flags | Places) -> "Averages":
        """Just these points."""
        points = {name: values[chosen] for name, values in self.points.items()}
        first, last, sound, starting = self[1:]
        return Averages(points, first[chosen], last[chosen], sound[chosen], starting[chosen])

    def defects(self, log: Log, flags: Flags, signals: tuple[str, ...], what: str) -> list[Defect]:
        """One for each run of these points, or one for all if there are many."""
        runs = runs_of(flags)
        if len(runs) > 3:
            runs, what = [(runs[0][0], runs[-1][1])], f"{what} now and then"
        spans = (log.times[[self.first[a], self.last[b - 1]]].tolist() for a, b in runs)
        return [defect(log, signals, start, end, what) for start, end in spans]

    def usable(self, log: Log) -> "Averages":
        """The points that can be predicted: the compressor runs, it is fed, and the fluids flow.

        A test point takes a condition that it lacks from the plant file. A log's is left out.
        """
        keep = self.points[SPEED] > 0
        if VALVE in self.points or "superheat_k" in self.points:
            nothing = np.zeros(len(keep))
            keep &= (self.points.get(VALVE, nothing) > 0) | (
                self.points.get("superheat_k", nothing) >= 1
            )
        for name in self.points.keys() & CONDITIONS.keys():
            if name.endswith("_kg_s"):
                keep &= ~(self.points[name] <= 0)
            if log.timed and name not in _NEEDLESS:
                keep &= ~np.isnan(self.points[name])
        return self.only(keep)


class _Window(NamedTuple):
    first: int
    last: int
    """Its rows."""
    settled: bool
    """Whether the plant has had time to settle."""
    follows_start: bool


def spread_over(count: int, most: int) -> Places:
    """At most `most` indices, spread evenly from 0 to `count` - 1."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def operating_points(log: Log, plant: Plant, most: int) -> tuple[Averages, list[str]]:
    """At most so many points, spread over the log, and notes on what they take for granted."""
    averages, notes = _averages(log, plant, most), defaults_taken(plant, log.columns)
    if averages.points.keys() & {VALVE, "superheat_k"}:
        return averages, notes
    held = np.full(len(averages.first), usual_superheat(plant))
    return averages._replace(points={**averages.points, "superheat_k": held}), [
        *notes,
        f"With neither the valve's opening nor the superheat, {usual_superheat(plant):g} K of superheat "
        "is taken. Another value goes under [constants] in the column map.",
    ]


def _averages(log: Log, plant: Plant, most: int) -> Averages:
    if log.period >= SPARSE:
        rows = np.flatnonzero(log.running)
        points = {name: values[rows] for name, values in log.columns.items()}
        sound = np.ones(len(rows), dtype=bool)
        every = Averages(points, rows, rows, sound, starting=~sound)
    else:
        log = _at_one_time(log, plant)
        windows = _windows(log)
        windows = [windows[at] for at in spread_over(len(windows), 3 * most)]
        first = np.array([each.first for each in windows], dtype=np.intp)
        last = np.array([each.last for each in windows], dtype=np.intp)
        settled = np.array([each.settled for each in windows], dtype=bool)
        started = np.array([each.follows_start for each in windows], dtype=bool)
        table = np.column_stack(list(log.columns.values()))
        floors = np.array([is_temperature(name) for name in log.columns])
        means = [_mean(table[a : b + 1], floors) for a, b in zip(first, last, strict=True)]
        points = dict(zip(log.columns, np.reshape(means, (-1, len(floors))).T, strict=True))
        linear = [_is_linear(log, slice(a, b + 1)) for a, b in zip(first, last, strict=True)]
        starting = started & _drifts(log, plant, first[started], last[started])
        sound = settled & np.array(linear, dtype=bool) & ~starting
        every = Averages(points, first, last, sound, starting)
    every = every.usable(log)
    count, sound_count = len(every.sound), every.sound.sum()
    if sound_count >= max(_ENOUGH, count / 4) or sound_count > _MOSTLY * count:
        every = every.only(every.sound)
    return every.only(spread_over(len(every.sound), most))


def _at_one_time(log: Log, plant: Plant) -> Log:
    """With each reading moved to its row's time, where signals are read minutes apart."""
    if np.ptp([0, *log.skews.values()]) < SETTLING / 2:
        return log
    columns = dict(log.columns) if log.running.mean() > 0.95 else _while_running(log, plant)
    for name, skew in log.skews.items():
        if name in columns and skew:
            values = columns[name]
            moved = np.interp(log.times, log.times + skew, values)
            steps = _steps(log, values, 0.0) | np.isnan(moved)
            columns[name] = np.where(steps | np.roll(steps, -1), values, moved)
    return replace(log, columns=columns)


def _while_running(log: Log, plant: Plant) -> dict[str, Array]:
    """One row's speed says nothing of the others' moments, so each reading must speak for itself."""
    columns, fluid = dict(log.columns), library.refrigerant(plant.refrigerant)
    for name, values in log.columns.items():
        effort = values
        if name in (*PRESSURES, *OUTLETS):
            effort = saturation(fluid, values) if name in PRESSURES else values
            effort = np.abs(effort - inlet_for(name, columns, plant))
        if not (name.endswith("_c") and effort is values) and not np.isnan(effort).all():
            columns[name] = np.where(
                effort < _RESTING * np.nanpercentile(effort, 90), np.nan, values
            )
    return columns


def _filled(values: Array) -> Array:
    return carried_forward(values, ~np.isnan(values))


def _steps(log: Log, values: Array, least: float) -> Flags:
    """The rows with a change that is large, and stands out from those around it."""
    changes = np.nan_to_num(np.abs(np.diff(_filled(values), prepend=np.nan)), posinf=_HUGE)
    reach = int(np.clip(3 * SETTLING / log.period, 3, 30))
    nearby = rank_filter(changes, -3, size=2 * reach + 1, mode="constant")
    return np.asarray((changes > least) & (changes > _ISOLATED * nearby))


def _windows(log: Log) -> list[_Window]:
    """The stretches between stops, gaps and steps, less their settling time, cut into windows."""
    times, speed = log.times, _filled(log.columns[SPEED])
    running = speed >= 1
    breaks = np.diff(times, prepend=-np.inf) > max(3 * log.period, SETTLING)
    for name, least in _STEPS.items():
        if name in log.columns:
            values = np.where(running, log.columns[name], np.nan)
            with np.errstate(divide="ignore", invalid="ignore"):
                breaks |= _steps(log, values if name.endswith("_c") else np.log(values), least)
    windows, window = [], _FROSTING_WINDOW if log.defrosts else _WINDOW
    for start, stop in runs_of(running):
        inner = start + 1 + np.flatnonzero(breaks[start + 1 : stop])
        for a, b in pairwise([start, *inner.tolist(), stop]):
            length = times[b - 1] - times[a]
            wait = float(np.clip(length / 3, SETTLING, 3 * SETTLING))
            settled = length >= wait
            first = int(np.searchsorted(times, times[a] + (wait if settled else length / 2)))
            # The last row may hold the beginning of the next change.
            end = b - 1 if b - first > 2 else b
            if not settled and length < SETTLING / 5 and log.period <= SETTLING:
                continue
            count = min(round((end - first) * log.period / window), (end - first) // _FEWEST_ROWS)
            edges = np.linspace(first, end, max(count, 1) + 1).round().astype(int).tolist()
            windows += [
                _Window(c, d - 1, settled, follows_start=c == first and a == start > 0)
                for c, d in pairwise(edges)
            ]
    return windows


def medians(block: Array) -> Array:
    """Of each column's numbers, or NaN if it has none."""
    ordered, count = np.sort(block, axis=0), np.count_nonzero(~np.isnan(block), axis=0)
    each = np.arange(block.shape[1])
    middle: Array = (ordered[np.maximum(count - 1, 0) // 2, each] + ordered[count // 2, each]) / 2
    return middle


def _mean(block: Array, temperatures: Flags) -> Array:
    """Without the rows that have a spike. The others then stay in step with each other."""
    middle = medians(block)
    deviations = np.abs(block - middle)
    usual = np.fmax(medians(deviations), np.where(temperatures, 0.1, 0.005 * np.abs(middle)))
    spikes = deviations > _SPIKE * usual
    spiked = spikes.any(axis=1)
    kept = block[~spiked] if spiked.mean() < 0.5 else np.where(spikes, np.nan, block)
    count = np.count_nonzero(~np.isnan(kept), axis=0)
    return np.where(count, np.nansum(kept, axis=0) / np.maximum(count, 1), np.nan)


def _drifts(log: Log, plant: Plant, first: Places, last: Places) -> bool:
    """Whether readings go the same way in most of these windows, as neither load nor weather would."""
    first, last = first[last > first], last[last > first]
    for name in log.columns.keys() & {*PRESSURES, *OUTLETS} if len(first) > 3 else ():
        values = log.columns[name]
        if name in OUTLETS:
            values = values - inlet_for(name, log.columns, plant)
        changes = (values[last] - values[first]) / (np.abs(values[last]) + 1e-9)
        drift = _OUTLET_DRIFT if name in OUTLETS else _PRESSURE_DRIFT
        if abs(medians(changes[:, None])[0]) > drift:
            return True
    return False


def _is_linear(log: Log, rows: slice) -> bool:
    """Not if an input swings widely, or the evaporator floods for a part of the time."""
    for name in log.columns.keys() & {SPEED, STAGE, VALVE, "superheat_k"}:
        values = log.columns[name][rows]
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if (
            (low < 0.5 and high > 2)
            if name == "superheat_k"
            else high - low > _WIDE * (high + low) / 2
        ):
            return False
    return True
