"""Fit the walls' heat capacities to the largest transients of a log."""

import numpy as np
from scipy.optimize import least_squares

from ..errors import NoSolutionError
from ..models.dynamics import dynamics
from ..models.variables import PARAMETER_AT, Layout, parameter_vector
from ..numerics.integrator import Status
from ..numerics.symbolic import Array, Places
from ..plants.plant import Plant, parameters_of
from ..signals import CONDITIONS, INPUTS
from .fit import Estimate
from .prediction import OUTLETS, PRESSURES, Points

WALLS = ("evaporator.wall_heat_capacity_j_k", "condenser.wall_heat_capacity_j_k")
_WINDOWS, _LENGTH, _MOST_ROWS = 8, 1200.0, 40  # s after each step, and the rows of that to use
_QUIET = 900.0  # s with no step before one
_LEAST_STEP = 0.05  # of an input
_DETERMINED = 0.25
_TOLERANCE = 1e-4


def fit_walls(plant: Plant, log: Points) -> dict[str, Estimate]:
    """Empty if the log has no valve signal or no clean steps. Each window's level is its own."""
    if not {"time_s", *INPUTS} <= log.keys():
        return {}
    order = np.argsort(log["time_s"], kind="stable")
    log = {name: values[order] for name, values in log.items()}
    windows, watched = _windows(log), [name for name in (*PRESSURES, *OUTLETS) if name in log]
    unit = 5 * np.array([plant.evaporator.ua_two_phase_w_k] * 2)  # a wall that takes 5 s
    start = np.array([parameters_of(plant)[name] for name in WALLS])

    def misses(x: Array) -> Array:
        walls = dict(zip(WALLS, (unit * np.expm1(x)).tolist(), strict=True))
        parts = []
        for rows in windows:
            measured = np.column_stack([log[name][rows] for name in watched])
            miss = _simulated(plant, walls, log, rows, watched) - measured
            scale = [
                0.005 * np.nanmean(log[n][rows]) if n.endswith("_bara") else 0.05 for n in watched
            ]
            parts.append(np.nan_to_num((miss - np.nanmedian(miss, axis=0)) / scale).ravel())
        return np.concatenate(parts)

    if not (windows and watched):
        return {}
    try:
        found = least_squares(
            misses, np.clip(np.log1p(start / unit), 1, 7), bounds=(0, 8), loss="soft_l1", f_scale=2.0,
            diff_step=[0.02] * 2, xtol=3e-3, ftol=1e-4, max_nfev=25,
        )  # fmt: skip
    except NoSolutionError:
        return {}
    slopes: Array = np.asarray(found.jac)
    variance = 2 * found.cost / len(found.fun)
    spreads = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes / variance + 1e-2 * np.eye(2))))
    best, low, high = (
        unit * np.expm1(np.clip(found.x + 2 * way * spreads, 0, 8)) for way in (0, -1, 1)
    )
    known = (spreads < _DETERMINED) & found.success
    columns = np.where(known, best, start), low, high, start, known, known
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return {name: Estimate(*row) for name, row in zip(WALLS, rows, strict=True)}


def _windows(log: Points) -> list[Places]:
    """Rows from just before each of the largest steps that follow a quiet time, with no stop in them."""
    times, inputs = log["time_s"], np.column_stack([log[name] for name in INPUTS])
    sizes = np.nan_to_num(np.abs(np.diff(np.log(np.maximum(inputs, 1e-3)), axis=0))).max(axis=1)
    steps = np.flatnonzero(sizes > _LEAST_STEP)
    clean = steps[np.diff(times[steps], prepend=times[0]) >= _QUIET]
    windows: list[Places] = []
    for step in clean[np.argsort(-sizes[clean], kind="stable")]:
        end = int(np.searchsorted(times, times[step] + _LENGTH))
        rows = np.arange(step + 1, end, max((end - step) // _MOST_ROWS, 1))
        rows = np.concatenate([np.arange(max(step - 2, 0), step + 1), rows])
        if len(rows) > 8 and (inputs[rows] >= 1).all() and len(windows) < _WINDOWS:
            windows.append(rows)
    return windows


def _simulated(
    plant: Plant,
    walls: dict[str, float],
    log: Points,
    rows: Places,
    watched: list[str],
) -> Array:
    """On the SMB model, with each row's inputs held from its time on."""
    model, parameters = (
        dynamics("smb", Layout.of(plant)),
        np.tile(parameter_vector(plant, walls), (len(rows), 1)),
    )
    for name in log.keys() & {*INPUTS, *CONDITIONS}:
        values = log[name][rows]
        if not np.isnan(values).all():
            parameters[:, PARAMETER_AT[name]] = np.where(
                np.isnan(values), np.nanmedian(values), values
            )
    state, old, found = model.settle(parameters[0]), parameters[0], []
    for now, step in zip(parameters, np.diff(log["time_s"][rows], append=np.nan), strict=True):
        readings = model.readings(state, old)
        found.append([readings[name] for name in watched])
        if step > 0:
            end = model.advance(state, now, step, old=old, step=1.0, tolerance=_TOLERANCE)
            if end.status != Status.DONE:
                raise NoSolutionError(model.explain(end, now))
            state, old = end.state, now
    return np.array(found)
