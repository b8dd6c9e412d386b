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
from ..optimisation.practice import USUAL_SUPERHEAT
from ..plants.dew_points import saturation
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant
from ..signals import CONDITIONS, is_temperature
from ..tables.columns import carried_forward
from .log import OUTLETS, PRESSURES, SPARSE, Log, Points, inlet_for
from .screening import Defect, defect, runs_of

SETTLING = (
    300.0  # s after a start or a step, at the least, and up to three times that if it can be spared
)
_WINDOW, _FEWEST_ROWS = 1800.0, 5  # s
_STEPS = {  # a change between two rows that may be a step, as a part of the signal or else in K
    SPEED: 0.03,
    VALVE: 0.04,
    **{n: 0.5 if n.endswith("_c") else 0.05 for n in CONDITIONS if "secondary" in n},
}
_ISOLATED = 3.0  # times the third-largest change nearby
_WIDE = 0.5  # of an input's mean: a swing that is too wide to average
_DRIFT = 0.025, 0.08  # within a window, of a pressure and of a fluid's change in temperature
_SPIKE = 8.0  # median deviations
_RESTING = 0.25  # of a reading's usual distance from its value at rest
_ENOUGH, _MOSTLY = 12, 0.75  # so many sound windows, or such a part, make the others needless
_NEEDLESS = ("ambient_c",)


class Averages(NamedTuple):
    points: Points
    first: Places
    last: Places
    """The rows of each point's window."""
    sound: Flags
    """Whether its means can be taken for a steady cycle."""
    starting: Flags
    """Whether it follows a start, in a plant that is seen to be still on its way by then."""

    def only(self, chosen: Flags | Places) -> "Averages":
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
        """A test point takes what it lacks from the plant file. A log's is left out."""
        keep = self.points[SPEED] > 0
        if VALVE in self.points or "superheat_k" in self.points:
            nothing = np.zeros(len(keep))
            keep &= (self.points.get(VALVE, nothing) > 0) | (
                self.points.get("superheat_k", nothing) >= 1
            )
        for name in self.points.keys() & CONDITIONS.keys():
            keep &= ~(name.endswith("_kg_s") & (self.points[name] <= 0))
            keep &= ~((log.timed and name not in _NEEDLESS) & np.isnan(self.points[name]))
        return self.only(keep)


def spread_over(count: int, most: int) -> Places:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def operating_points(log: Log, plant: Plant, most: int) -> tuple[Averages, list[str]]:
    """At most so many points, spread over the log, and notes on what they take for granted."""
    averages = _averages(log, plant, most)
    if averages.points.keys() & {VALVE, "superheat_k"}:
        return averages, []
    held = np.full(len(averages.first), USUAL_SUPERHEAT)
    return averages._replace(points={**averages.points, "superheat_k": held}), [
        f"With neither the valve's opening nor the superheat, {USUAL_SUPERHEAT:g} K of superheat is "
        "taken. Another value goes under [constants] in the column map."
    ]


def _averages(log: Log, plant: Plant, most: int) -> Averages:
    if log.period >= SPARSE:
        rows = np.flatnonzero(log.running)
        points = {name: values[rows] for name, values in log.columns.items()}
        every = Averages(points, rows, rows, rows >= 0, rows < 0)
    else:
        log = _at_one_time(log, plant)
        windows = np.array(_windows(log), dtype=np.intp).reshape(-1, 4)
        first, last, settled, started = windows[spread_over(len(windows), 3 * most)].T
        table = np.column_stack(list(log.columns.values()))
        floors = np.array([is_temperature(name) for name in log.columns])
        means = [_mean(table[a : b + 1], floors) for a, b in zip(first, last, strict=True)]
        points = dict(zip(log.columns, np.reshape(means, (-1, len(floors))).T, strict=True))
        linear = [_is_linear(log, slice(a, b + 1)) for a, b in zip(first, last, strict=True)]
        starting = (started > 0) & _drifts(log, plant, first[started > 0], last[started > 0])
        sound = (settled > 0) & np.array(linear, dtype=bool) & ~starting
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
    changes = np.nan_to_num(np.abs(np.diff(_filled(values), prepend=np.nan)))
    reach = int(np.clip(3 * SETTLING / log.period, 3, 30))
    nearby = rank_filter(changes, -3, size=2 * reach + 1, mode="constant")
    return np.asarray((changes > least) & (changes > _ISOLATED * nearby))


def _windows(log: Log) -> list[tuple[int, int, bool, bool]]:
    """Each one's first and last row, whether it has had time to settle, and if it follows a start."""
    times, speed = log.times, _filled(log.columns[SPEED])
    running = speed >= 1
    breaks = np.diff(times, prepend=-np.inf) > max(3 * log.period, SETTLING)
    for name, least in _STEPS.items():
        if name in log.columns:
            values = np.where(running, log.columns[name], np.nan)
            with np.errstate(divide="ignore", invalid="ignore"):
                breaks |= _steps(log, values if name.endswith("_c") else np.log(values), least)
    windows = []
    for start, stop in runs_of(running):
        inner = start + 1 + np.flatnonzero(breaks[start + 1 : stop])
        for a, b in pairwise([start, *inner.tolist(), stop]):
            length = times[b - 1] - times[a]
            wait = float(np.clip(length / 3, SETTLING, 3 * SETTLING))
            settled = length >= wait
            first = int(np.searchsorted(times, times[a] + (wait if settled else length / 2)))
            end = b - (b - first > 2)  # the last row may hold the beginning of the next change
            if not settled and length < SETTLING / 5 and log.period <= SETTLING:
                continue
            count = min(round((end - first) * log.period / _WINDOW), (end - first) // _FEWEST_ROWS)
            edges = np.linspace(first, end, max(count, 1) + 1).round().astype(int).tolist()
            windows += [
                (c, d - 1, settled, c == first and a == start > 0) for c, d in pairwise(edges)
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
        if abs(medians(changes[:, None])[0]) > _DRIFT[name in OUTLETS]:
            return True
    return False


def _is_linear(log: Log, rows: slice) -> bool:
    """Not if an input swings widely, or the evaporator floods for a part of the time."""
    for name in log.columns.keys() & {SPEED, VALVE, "superheat_k"}:
        values = log.columns[name][rows]
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if (
            (low < 0.5 and high > 2)
            if name == "superheat_k"
            else high - low > _WIDE * (high + low) / 2
        ):
            return False
    return True
