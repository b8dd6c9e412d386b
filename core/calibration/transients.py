"""What takes the dynamic model: the walls, the probes' lag, and points that cannot be averaged."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import NoSolutionError
from ..logs.averaging import SETTLING, Averages, medians, spread_over
from ..logs.log import COOLING_AND_POWER, OUTLETS, PRESSURES, RESULTS, Log
from ..models.dynamics import dynamics
from ..models.variables import PARAMETER_AT, Layout, parameter_vector
from ..numerics.integration import Status
from ..numerics.symbolic import Array, Flags, Places
from ..plants.dew_points import PIPES
from ..plants.limits import SPEED
from ..plants.plant import Plant, parameters_of
from ..signals import CONDITIONS, INPUTS
from .fit import Estimate, estimate_of
from .prediction import PREDICTED, Predictor

WALLS = ("evaporator.wall_heat_capacity_j_k", "condenser.wall_heat_capacity_j_k")
LAG = "site.temperature_lag_s"
_WINDOWS = 8  # the most steps that are fitted, with the largest first
_LENGTH = 1200.0  # s after each step that are compared
_MOST_ROWS = 40  # of that time, which are closest together just after the step
_RUNS = 4  # windows, for a plant that never settles
_MAIN = (  # the beginnings of the names of the parameters that are then scaled together
    *("charge_kg", "compressor.swept", "compressor.isentropic", "valve.open_area"),
    *("evaporator.ua_", "condenser.ua_"),
)
_SECONDS = 10.0  # s: the unit in which a lag or a delay is fitted
_SMALL = 0.01  # the unit in which the scale of a main parameter is fitted
_QUIET = 900.0  # s with no step before one
_RUN_UP = 900.0  # s for which the model runs before a window that does not begin at rest
_LEAST_STEP = 0.05  # of an input
_DETERMINED = 0.25
"""The most standard error in a fitted logarithm. A log shows a wall only roughly."""
_TOLERANCE = 1e-4  # of the integrator
_SLOWEST = 150.0  # s between rows, past which a log does not show its transients
_SLOWEST_FOR_LAG = 20.0  # s between rows, past which a log does not show its probes' lag
_STILL = 0.4  # K by which an inlet may move while the lag is fitted, as its own probe lags too


class _Window(NamedTuple):
    rows: Places
    judged: int
    """The place of the first row that is compared. Those before only bring the model there."""


def can_simulate(log: Log) -> bool:
    """Whether the log has every input, and rows close enough in time, to drive the dynamic model."""
    return log.timed and log.period <= _SLOWEST and INPUTS.keys() <= log.columns.keys()


def fit_steps(plant: Plant, log: Log) -> dict[str, Estimate]:
    """The walls, and the lag if the log is fast enough, from the shapes of its answers to steps."""
    watched = [name for name in (*PRESSURES, *OUTLETS) if name in log.columns]
    if not (log.timed and watched and INPUTS.keys() <= log.columns.keys()):
        return {}
    windows, lagging = _after_steps(log), np.isin(watched, OUTLETS)
    still = [each for each in windows if _inlets_rest(log, each.rows)]
    with_lag = log.period <= _SLOWEST_FOR_LAG and still and 0 < lagging.sum() < len(watched)
    windows = still if with_lag else windows

    @cache
    def runs(*walls: float) -> list[Array]:
        changes = dict(zip(WALLS, walls, strict=True))
        return [_simulated(plant, changes, log, each.rows, watched) for each in windows]

    def residuals(values: Mapping[str, float]) -> Iterator[Array]:
        for (rows, _), run in zip(windows, runs(*(values[n] for n in WALLS)), strict=True):
            if with_lag:
                run = _as_read(log.times[rows], run, lagging, values[LAG], values["delay"])
            residual = _residuals(log, rows, watched, run)
            yield residual - medians(residual)

    with suppress(NoSolutionError):
        if windows:
            others = {LAG: (0.0, _SECONDS), "delay": (0.0, _SECONDS)} if with_lag else {}
            found = _fit(plant, others, residuals)[1]
            return {name: each for name, each in found.items() if name != "delay"}
    return {}


def fit_runs(plant: Plant, log: Log, averages: Averages) -> tuple[Plant, dict[str, Estimate]]:
    """The walls together with the main parameters, as a plant that never settles shows neither alone."""
    watched = [n for n in (*PRESSURES, *OUTLETS, *COOLING_AND_POWER, *PIPES) if n in log.columns]
    unsound, own = np.flatnonzero(~averages.sound), parameters_of(plant)
    chosen = unsound[spread_over(len(unsound), _RUNS)].tolist()
    windows = [_from_its_start(log, _before(log, averages, at)) for at in chosen]

    def changes(values: Mapping[str, float]) -> dict[str, float]:
        scaled = {n: own[n] * values[part] for part in _MAIN for n in own if n.startswith(part)}
        return scaled | {name: values[name] for name in WALLS}

    def residuals(values: Mapping[str, float]) -> Iterator[Array]:
        for rows, judged in windows:
            run = _simulated(plant, changes(values), log, rows, watched)
            yield _residuals(log, rows, watched, run)[judged:]

    best, found = _fit(plant, dict.fromkeys(_MAIN, (1.0, _SMALL)), residuals)
    return plant.changed(changes(best)), {name: found[name] for name in WALLS}


def _residuals(log: Log, rows: Places, watched: list[str], run: Array) -> Array:
    """Simulated less measured, in units of about a sensor's noise."""
    measured = np.column_stack([log.columns[name][rows] for name in watched])
    noises = [
        0.05
        if name in OUTLETS
        else 0.3
        if name in PIPES
        else 0.005 * np.nanmax(values, initial=1e-9)
        for name, values in zip(watched, measured.T, strict=True)
    ]
    return np.asarray((run - measured) / noises)


def _fit(
    plant: Plant,
    others: Mapping[str, tuple[float, float]],
    residuals: Callable[[Mapping[str, float]], Iterator[Array]],
) -> tuple[dict[str, float], dict[str, Estimate]]:
    """The walls, and `others` with their starts and units. What is fitted is log(1 + value / unit)."""
    wall = 5 * plant.evaporator.ua_two_phase_w_k  # one that takes 5 s
    given = {name: (parameters_of(plant)[name], wall) for name in WALLS} | dict(others)
    start, unit = np.transpose(list(given.values()))

    def values(x: Array) -> dict[str, float]:
        return dict(zip(given, (unit * np.expm1(x)).tolist(), strict=True))

    def flat_residuals(x: Array) -> Array:
        return np.asarray(np.nan_to_num(np.concatenate(list(residuals(values(x))), axis=None)))

    found = least_squares(
        flat_residuals, np.clip(np.log1p(start / unit), 1, 7), bounds=(0, 8), loss="soft_l1", f_scale=2.0,
        diff_step=np.where(unit == _SMALL, 0.002, 0.02), xtol=1e-3, ftol=1e-4, max_nfev=25,
    )  # fmt: skip
    slopes: Array = np.asarray(found.jac)
    variance = 2 * found.cost / len(found.fun) + 1e-12
    spreads = np.diag(np.linalg.inv(slopes.T @ slopes / variance + 1e-2 * np.eye(len(unit)))) ** 0.5
    best, low, high = (
        unit * np.expm1(np.clip(found.x + 2 * way * spreads, 0, 8)) for way in (0, -1, 1)
    )
    known = (spreads < _DETERMINED) & found.success
    columns = np.where(known, best, start), low, high, start, known, known
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return values(found.x), {name: estimate_of(*row) for name, row in zip(given, rows, strict=True)}


def as_steady(plant: Plant, log: Log, averages: Averages) -> Averages:
    """With each unsound point's readings less what the dynamic model says that its transients add.

    Once the steady model fits those, the dynamic one fits the readings themselves.
    """
    names = [name for name in RESULTS if name in averages.points and name != "cop"]
    inputs = {n: v for n, v in averages.points.items() if n in (*INPUTS, *CONDITIONS)}
    steady = Predictor(plant, inputs)({}).values[:, [PREDICTED.index(name) for name in names]]
    zones = [name in PIPES for name in names]
    steady[:, zones] = np.maximum(steady[:, zones], 0)
    added = np.zeros_like(steady)
    for at in np.flatnonzero(~averages.sound).tolist():
        rows, judged = _before(log, averages, at)
        try:
            added[at] = _simulated(plant, {}, log, rows, names)[judged:].mean(axis=0) - steady[at]
        except NoSolutionError:
            added[at] = np.nan
    points = {name: averages.points[name] - added[:, place] for place, name in enumerate(names)}
    corrected = averages._replace(points={**averages.points, **points})
    return corrected.only(np.flatnonzero(~np.isnan(added).any(axis=1)))


def _before(log: Log, averages: Averages, at: int) -> _Window:
    """A point's window, from a row well before it in which the compressor runs."""
    first, last = averages.first[at], averages.last[at]
    earliest = int(np.searchsorted(log.times, log.times[first] - 3 * _RUN_UP))
    running = earliest + np.flatnonzero(log.running[earliest : first + 1])
    early = running[log.times[running] <= log.times[first] - _RUN_UP]
    start = early[-1] if len(early) else running[0] if len(running) else first
    every = max(int(SETTLING / 10 / log.period), 1)
    before = np.arange(start, first, every)
    return _Window(np.r_[before, np.arange(first, last + 1, every)], len(before))


def _from_its_start(log: Log, window: _Window) -> _Window:
    """The walls show best soon after a start. The model is too rough for its first half minute."""
    rows, judged = window
    if not len(stopped := np.flatnonzero(~log.running[rows[:judged]])):
        return window
    started = log.times[rows[stopped[-1] + 1]]
    return _Window(rows, min(int(np.searchsorted(log.times[rows], started + 30)), judged))


def _after_steps(log: Log) -> list[_Window]:
    """Rows from just before each of the largest steps that follow a quiet time, with no stop in them."""
    times, inputs = log.times, np.column_stack([log.columns[name] for name in INPUTS])
    sizes = np.nan_to_num(np.abs(np.diff(np.log(np.maximum(inputs, 1e-3)), axis=0))).max(axis=1)
    steps = np.flatnonzero(sizes > _LEAST_STEP)
    clean = steps[np.diff(times[steps], prepend=times[0]) >= _QUIET]
    windows: list[_Window] = []
    for step in clean[np.argsort(-sizes[clean], kind="stable")]:
        count = int(np.searchsorted(times, times[step] + _LENGTH)) - step - 1
        part = np.linspace(0, 1, _MOST_ROWS)  # every row at first, and then ever fewer
        later = (_MOST_ROWS - 1) * part + max(count - _MOST_ROWS, 0) * part**4
        rows = np.r_[max(step - 2, 0) : step + 1, step + 1 + later.round().astype(int)[:count]]
        if len(rows) > 8 and (inputs[rows] >= 1).all() and len(windows) < _WINDOWS:
            windows.append(_Window(rows, 0))
    return windows


def _inlets_rest(log: Log, rows: Places) -> bool:
    """An inlet's own probe lags too, so the model would answer its change late."""
    inlets = (values[rows] for name, values in log.columns.items() if name.endswith("_in_c"))
    return all(np.fmax.reduce(each) - np.fmin.reduce(each) <= _STILL for each in inlets)


def _as_read(times: Array, run: Array, lagging: Flags, lag: float, delay: float) -> Array:
    """Through a first-order lag, if the signal has one, and a delay."""
    read, lag = run.copy(), max(lag, 1e-6)
    for row, step in enumerate(np.diff(times), start=1):
        left, change = np.exp(-step / lag), run[row] - run[row - 1]
        behind = left * (read[row - 1] - run[row - 1]) - change * lag / step * (1 - left)
        read[row, lagging] += behind[lagging]
    return np.column_stack([np.interp(times - delay, times, each) for each in read.T])


def _simulated(
    plant: Plant,
    changes: Mapping[str, float],
    log: Log,
    rows: Places,
    watched: list[str],
) -> Array:
    """On the SMB model, with each row's inputs held from its time on."""
    model = dynamics("smb", Layout.of(plant))
    parameters = np.tile(parameter_vector(plant, changes), (len(rows), 1))
    for name in log.columns.keys() & {*INPUTS, *CONDITIONS}:
        values = log.columns[name][rows]
        if (known := ~np.isnan(values)).any():
            parameters[:, PARAMETER_AT[name]] = np.interp(rows, rows[known], values[known])
    if np.isnan(parameters).any() or parameters[0, PARAMETER_AT[SPEED]] < 1:
        raise NoSolutionError("the log does not have the inputs with which to simulate it")
    state, old, found = model.settle(parameters[0]), parameters[0], []
    for now, step in zip(parameters, np.diff(log.times[rows], append=np.nan), strict=True):
        readings = model.readings(state, old)
        found.append([readings[name] for name in watched])
        if step > 0:
            end = model.advance(state, now, step, old=old, step=1.0, tolerance=_TOLERANCE)
            if end.status != Status.DONE:
                raise NoSolutionError(model.explain(end, now))
            state, old = end.state, now
    return np.array(found)
