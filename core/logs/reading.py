"""From a site's export to a `Log`, with every signal on one grid of times."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from ..components.compressor import START_SPEED
from ..errors import InputError, shown
from ..fluids import library
from ..numerics.symbolic import Array
from ..plants.dew_points import DEW_POINTS, PIPES, dew_pressure, from_pipes
from ..plants.flows import FLOW_PCT, from_percent
from ..plants.frost import DEFROST
from ..plants.limits import FLOWS, SPEED
from ..plants.load import LOAD, OUTDOOR, has_emitters, outdoor_inlet
from ..plants.plant import Plant, condition_signals, duty_of, has_fixed_speed, is_air
from ..plants.stages import STAGE, is_staged, stage_signal
from ..signals import INPUTS, MOST_COMPRESSORS, SIGNALS, Signal, to_si
from ..tables.columns import TIME, ColumnMap, read_map
from ..tables.proposal import propose_map
from ..tables.times import DAY
from .counters import power_from
from .log import (
    BACKUP_HEAT,
    BACKUP_HEATER,
    COOLING_AND_POWER,
    DEFROST_COLUMNS,
    HOT_WATER,
    OUTLETS,
    PARTS,
    PRESSURES,
    RESULTS,
    SPARSE,
    Log,
    Points,
    heat_shown_by,
)
from .series import LogLike, Series, read_export

_RESTING = 0.25  # of its usual power or lift, under which a compressor is not running
_IDLE = 0.1  # of its highest power, likewise, for a compressor that can slow down
_RUNNING = "running"
_EACH_RUNNING = [f"compressor_{number + 1}_running" for number in range(MOST_COMPRESSORS)]
_HELD_STEP = 60.0  # s between rows, at the most, for values that were logged only on a change
_LONGEST_HOLD = DAY  # s. A day in which no point changes is an outage.
_MOST_STAGES = 8  # the largest whole number in a column of speeds that may be a stage


def read_log(
    log: LogLike,
    plant: Plant,
    columns: str | os.PathLike[str] | None,
    progress: Callable[[float], None] = lambda _: None,
) -> Log:
    """Read a file, a folder or a list of them. `columns` is a TOML map of their headers.

    With no map and too few known headers, the error proposes a map.
    """
    signals = _signals(plant)
    known = read_map(Path(columns), signals) if columns else ColumnMap()
    export = read_export(log, signals, known, partial(_density, plant), progress)
    series = {n: each for n, each in export.series.items() if not np.isnan(each.values).all()}
    times, found, skews = _aligned(series, hold=known.hold_values, timed=export.timed)
    found = {name: np.full(len(times), value) for name, value in known.constants.items()} | found
    found = _with_stage(found)
    if SPEED in series and series[SPEED].header not in known.stages:
        found[SPEED] = _without_stages(plant, series[SPEED], found[SPEED])
    running = found.pop(_RUNNING, np.ones(len(times)))
    if STAGE in found:
        running = running * np.minimum(found[STAGE], 1)
    for name in (name for name, each in series.items() if each.is_counter):
        activity = running * found.get(SPEED, 1.0)
        found[name] = power_from(found[name], times, activity, series[name].header)
    found = _with_load(plant, _with_fans(plant, _with_refrigerant(plant, found)))
    has_speed = (SPEED in found or has_fixed_speed(plant)) and (
        STAGE in found or not is_staged(plant)
    )
    if has_fixed_speed(plant) and STAGE in found:
        found.setdefault(SPEED, np.full(len(times), plant.limits.compressor_speed_hz[0]))
    elif has_fixed_speed(plant) and SPEED not in found:
        found[SPEED] = plant.limits.compressor_speed_hz[0] * _running(found, len(times))
    elif SPEED not in found:
        found |= _rough_speed(plant, found)
    if SPEED in found:
        found[SPEED] = found[SPEED] * running

    results = (*PRESSURES, *OUTLETS, *COOLING_AND_POWER, "heating_w", "total_power_w")
    for needed, words in (
        ((SPEED,), f"{SPEED}, nor for both a power and a heat"),
        (results, " or ".join(results)),
    ):
        if not found.keys() & set(needed):
            advice = (
                "a fixed speed goes in the plant's [limits], or under [constants] in the column map. "
                "Any other can be inferred, if the log has both the power and the heat"
            )
            if export.others and not columns:
                proposal = propose_map(export.others, heating=plant.duty == "heating")
                advice = f"check this map, save it, and pass it as --columns\n\n{proposal}"
            raise InputError(f"{export.name} has no values for {words}: {advice}")
    headers = {name: each.header for name, each in series.items()}
    derived_from = DEW_POINTS | {pipe: name for name, pipe in PIPES.items()}
    for source, name in derived_from.items():
        if source in headers:
            headers.setdefault(name, headers[source])
    if "total_power_w" in headers:  # one part may have been worked out from it
        headers = dict.fromkeys(found.keys() & PARTS, headers["total_power_w"]) | headers

    notes = [f"Skipped {count} {what}." for what, count in export.skipped.items()] + export.notes
    empty = {n: each.header for n, each in export.series.items() if n not in found.keys() | series}
    notes += [f"Column {shown(header)} holds no value." for header in empty.values()]
    if export.others:
        notes.append(f"Not used: {', '.join(header for header, _ in export.others)}.")
    return Log(
        times,
        found,
        export.calendar,
        export.timed,
        known.hold_values,
        headers,
        skews,
        tuple(notes),
        empty=empty,
        has_speed=has_speed,
    )


def _signals(plant: Plant) -> dict[str, Signal]:
    """Readings go a little past zero, where the signals themselves cannot."""
    names = (TIME, *INPUTS, *RESULTS, *DEW_POINTS, *PIPES.values(), *FLOW_PCT.values())
    names += (LOAD, OUTDOOR, "solar_w_m2")
    signals = {name: SIGNALS[name] for name in names} | condition_signals(plant)
    signals |= {name: replace(signals[name], low=-5) for name in PIPES}
    signals[STAGE] = stage_signal(plant)
    flags = (
        *_EACH_RUNNING[: int(plant.compressor.count)],
        *DEFROST_COLUMNS,
        _RUNNING,
        HOT_WATER,
        BACKUP_HEATER,
    )
    signals |= {name: replace(SIGNALS[DEFROST], name=name) for name in flags}
    signals[BACKUP_HEAT] = Signal(BACKUP_HEAT, "Power of a backup heater", -100, 1e9)
    return signals | {"refrigerant_flow_kg_s": replace(SIGNALS["refrigerant_flow_kg_s"], low=-1)}


def _density(plant: Plant, flow: str) -> float:
    """At the plant file's inlet. Water's changes by under 2 % up to 60 °C."""
    inlet = getattr(plant.conditions, f"{FLOWS[flow]}_secondary_in_c")
    return library.secondary_density(getattr(plant, FLOWS[flow]).secondary, to_si("_c", inlet))


def _aligned(
    series: Mapping[str, Series], *, hold: bool, timed: bool
) -> tuple[Array, dict[str, Array], dict[str, float]]:
    """Each row takes each signal's nearest value, or if `hold` its last one."""
    if not series:
        return np.zeros(0), {}, {}
    every = np.unique(np.concatenate([each.times for each in series.values()]))
    periods = {n: float(np.median(np.diff(s.times))) for n, s in series.items() if len(s.times) > 1}
    step, times = min(periods.values(), default=SPARSE), every
    if hold and timed:
        step = min(step, _HELD_STEP)
        counts = np.ceil(np.minimum(np.diff(every, append=every[-1] + 1), _LONGEST_HOLD) / step)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts.astype(int))
        times = step * np.unique(np.ceil(np.repeat(every, counts.astype(int)) / step + within))
    elif timed and len(every) > 1.2 * max(len(each.times) for each in series.values()):
        phase = np.median(
            [each.times[0] for each in series.values()]
            if not periods
            else [series[name].times[0] for name in periods if periods[name] < 1.5 * step]
        )
        times = phase + step * np.unique(np.round((every - phase) / step))
    columns, skews = {}, {}
    for name, (own, values, *_) in series.items():
        after = np.searchsorted(own, times, side="right")
        before = np.maximum(after - 1, 0)
        if hold:
            columns[name] = np.where(after > 0, values[before], np.nan)
            continue
        after = np.minimum(after, len(own) - 1)
        nearest = np.where(own[after] - times < times - own[before], after, before)
        skew, period = own[nearest] - times, periods.get(name, step)
        if not timed:
            reach = 0.0
        elif step < SPARSE:
            reach = 0.75 * period
        else:
            reach = 0.5 * step
        near = np.abs(skew) <= reach
        columns[name] = np.where(near, values[nearest], np.nan)
        skews[name] = float(np.median(skew[near])) if near.any() and period < 1.5 * step else 0.0
    if not hold and timed:
        _require_regular(series)
    return times, columns, skews


def _require_regular(series: Mapping[str, Series]) -> None:
    """Refuse to take as gaps what look like values that were logged on a change."""
    uneven = []
    for times, values, *_ in series.values():
        steps = np.diff(times)
        if len(steps) > 5 and np.all(np.diff(values) != 0):
            uneven.append(np.mean(np.abs(steps / np.median(steps) - 1) > 0.2) > 0.2)
    counts = [len(each.times) for each in series.values()]
    if np.count_nonzero(uneven) > max(len(series) / 4, 1) and max(counts) > 1.1 * min(counts):
        raise InputError(
            "the log seems to have a value only where that changed. If so, put hold_values = true at "
            "the top of the column map"
        )


def _with_stage(columns: dict[str, Array]) -> dict[str, Array]:
    """In place of each compressor's own On/Off."""
    found = dict(columns)
    if each := [found.pop(name) for name in _EACH_RUNNING if name in found]:
        found.setdefault(STAGE, np.sum(each, axis=0))
    return found


def _without_stages(plant: Plant, speed: Series, aligned: Array) -> Array:
    """Small whole numbers, far under the plant's speeds, are stages. One stage can only be its top."""
    seen, (slowest, fastest) = (
        np.unique(aligned[~np.isnan(aligned)]),
        plant.limits.compressor_speed_hz,
    )
    if np.any(seen % 1) or not 0 < seen[-1] <= min(_MOST_STAGES, 0.5 * slowest):
        return aligned
    if has_fixed_speed(plant) and seen[-1] == 1:
        return aligned * fastest
    if is_staged(plant):
        raise InputError(
            f"column {shown(speed.header)} seems to hold how many compressors run, and no speed. "
            f"Name it {STAGE} in the column map"
        )
    stages = int(seen[-1])
    example = np.linspace(slowest, fastest, max(stages, 2))[-stages:]
    raise InputError(
        f"column {shown(speed.header)} seems to hold stages, and no speed. Give each stage's speed in "
        f'the column map, as {{ signal = "{SPEED}", stages = {[0, *example.round().tolist()]} }}'
    )


def _with_refrigerant(plant: Plant, columns: dict[str, Array]) -> dict[str, Array]:
    """With pressures in place of dew points, and with the superheat and subcooling that pipes show."""
    fluid, found = library.refrigerant(plant.refrigerant), dict(columns)
    for name, pressure in DEW_POINTS.items():
        if name in found:
            found.setdefault(pressure, dew_pressure(fluid, found.pop(name)))
    return found | from_pipes(fluid, found)


def _with_load(plant: Plant, columns: dict[str, Array]) -> dict[str, Array]:
    """The outdoor air is also a coil's inlet, and a room's air or a tank's water the other one's."""
    found, duty = dict(columns), duty_of(plant)
    if inlet := outdoor_inlet(plant):
        if OUTDOOR in found:
            found.setdefault(inlet, found[OUTDOOR])
        elif LOAD in found and inlet in found:
            found[OUTDOOR] = found[inlet]
    is_drawn = is_air(plant, duty) or (plant.load and not has_emitters(plant))
    if LOAD in found and is_drawn:
        found.setdefault(duty.inlet, found[LOAD])
    return found


def _rough_speed(plant: Plant, columns: Points) -> dict[str, Array]:
    """In proportion to the power. Nothing, unless the log has that, and shows the heat too."""
    power = columns.get("compressor_power_w", columns.get("total_power_w"))
    if power is None or heat_shown_by(plant, columns) is None:
        return {}
    part = power / np.nanpercentile(power, 99)
    speed = np.maximum(part * max(plant.limits.compressor_speed_hz), START_SPEED)
    return {SPEED: np.where(part < _IDLE, 0.0, speed)}


def _with_fans(plant: Plant, columns: dict[str, Array]) -> dict[str, Array]:
    """With flows in kg/s, and with the total power only where it cannot be split."""
    found = dict(columns)
    for name, pct in FLOW_PCT.items():
        if pct in found:
            found.setdefault(name, from_percent(plant, name, found.pop(pct)))
    for known, other in permutations(PARTS):
        if known in found and "total_power_w" in found:
            found.setdefault(other, found.pop("total_power_w") - found[known])
    return found


def _running(columns: Points, count: int) -> Array:
    """1 in each row in which a fixed-speed compressor runs, by its power, its lift or the total power."""
    if "compressor_power_w" in columns:
        effort = columns["compressor_power_w"]
    elif set(PRESSURES) <= columns.keys():
        effort = columns[PRESSURES[1]] - columns[PRESSURES[0]]
    elif "total_power_w" in columns:
        effort = columns["total_power_w"]
    else:
        return np.ones(count)
    running = np.where(effort > _RESTING * np.nanpercentile(effort, 95), 1.0, 0.0)
    return np.where(np.isnan(effort), np.nan, running)
