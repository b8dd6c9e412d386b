"""What a change on some date saved, for the same loads and weather: option B of the IPMVP.

1. A plant is fitted to the meters before that date.
2. Each hour's power is predicted from its heat and its weather alone. The useful side's temperature is
   taken as it used to be in such an hour, since to move it may be the very change.
3. A Bayesian regression on each six hours before corrects that, smoothly in the weather and the load.
4. The saving is what this baseline gives for the time after, less what was metered. Its interval counts
   the baseline's coefficients and the blocks' scatter, with ASHRAE Guideline 14's allowance for
   autocorrelation.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..calibration.acceptance import LARGEST_ENERGY_ERROR
from ..calibration.for_energy import usable_hours
from ..calibration.meters import fit_meters
from ..errors import InputError, NoSolutionError, shown
from ..logs.averaging import spread_over
from ..logs.defrosts import set_aside_defrosts
from ..logs.hours import Hours, backup_heating, shows_energy
from ..logs.log import Log
from ..logs.reading import read_log
from ..logs.screening import screen
from ..logs.series import LogLike
from ..numerics.serial import variance_inflation
from ..numerics.symbolic import Array, Flags, Places
from ..plants.duty import DUTIES
from ..plants.plant import Plant, duty_of
from ..signals import JOULES_PER_KWH
from ..tables.dates import NO_YEAR
from ..tables.times import DAY, HOUR, Calendar
from .meters import power_by

_CONFIDENCE = 0.9
_FEWEST_DAYS = 14  # before the change, under which a baseline has seen too little weather
_FEWEST_DAYS_AFTER = 7
_BLOCK = 6 * HOUR  # s. Nights and afternoons then show more of the weather than days' means would.
_FEWEST_BLOCKS = 4
_FITTED_HOURS = 100  # They give the shape. The regression then uses every hour.
_MOST_OUTSIDE = 0.2  # of the baseline's energy after, outside the loads and weather before
_OUTSIDE_K = 1.0  # beyond the weather before
_OUTSIDE_LOAD = 0.1  # of the highest load before, likewise
_ITERATIONS = 5  # between the correction and the scatter that it leaves
_LEAST_SCATTER = 0.002  # of a block's mean energy

# Standard deviations of the correction, as parts of the power.
_LEVEL = 0.1
_SLOPE = 0.02  # over one width of its variable
_BUMP = 0.04  # of each bump, such as frost makes near 0 °C
_WEATHER_WIDTH = 4.0  # K
_LOAD_WIDTH = 0.25  # of the highest load before


class Days(NamedTuple):
    """For the page. Each is a day, or a quarter of one in a short log."""

    calendar: Calendar
    since: float
    times: Array
    metered: Array
    baseline: Array
    """Mean powers."""


@dataclass(frozen=True)
class Savings:
    saving_pct: float
    """Of what the plant would have used since the change."""
    saving_kwh: float
    saving_low_pct: float
    saving_high_pct: float
    """A 90 % interval."""
    baseline_kwh: float
    energy_kwh: float
    """What it would have used since then, and what it did."""
    cv_rmse_pct: float
    nmbe_pct: float
    """Of the baseline, on each day before as it is predicted without that day."""
    doubts: tuple[str, ...]
    """Why these figures prove nothing, if so."""
    notes: tuple[str, ...]
    _days: Days = field(repr=False, compare=False)


def days_of(savings: Savings) -> Days:
    return savings._days  # noqa: SLF001


def measure_savings(
    source: LogLike,
    plant: Plant,
    since: str | float | datetime,
    columns: str | os.PathLike[str] | None,
    progress: Callable[[float], None],
) -> Savings:
    log = read_log(source, plant, columns, lambda part: progress(0.5 * part))
    if not (log.timed and shows_energy(log, plant)):
        raise InputError(
            "a saving needs a log with its times, the electricity, and the heat or cooling"
        )
    log, defects = screen(set_aside_defrosts(log, plant)[0])
    change = _moment(log, since)
    hours = usable_hours(log, plant)
    hours = hours.only((hours.times + hours.durations <= change) | (hours.times >= change))
    is_before = hours.times < change
    shown_length = DAY if hours.durations[is_before].sum() >= _FEWEST_DAYS * DAY else _BLOCK
    _require_both(hours, change)

    sample = np.flatnonzero(is_before)[spread_over(int(is_before.sum()), _FITTED_HOURS)]
    fitted = fit_meters(plant, log, hours.only(sample)).plant
    power = power_by(fitted, log, _as_run_before(hours, plant, change))
    hours, power = hours.only(~np.isnan(power)), power[~np.isnan(power)]
    _require_both(hours, change)
    blocks = np.unique((hours.times - change) // _BLOCK, return_inverse=True)[1]
    durations = _sums(blocks, hours.durations)
    times = _sums(blocks, hours.times) / np.bincount(blocks)
    days = np.unique((times - change) // shown_length, return_inverse=True)[1]
    energies = power * hours.durations / JOULES_PER_KWH
    terms = np.column_stack(
        [_sums(blocks, energies * each) for each in _terms(hours, plant, change)]
    )
    metered = _sums(blocks, hours.power * hours.durations / JOULES_PER_KWH)
    baseline = _regression(
        _sums(blocks, energies), terms, metered, durations / _BLOCK, times < change, days
    )

    would = float(baseline.energies[times > change].sum())
    used = float(metered[times > change].sum())
    doubts = _doubts(hours, plant, change, energies, baseline)
    notes = [*(each.message for each in defects), *log.notes]
    if backup_heating(log).any():
        notes.append("Hours with a backup heater are left out, both before and after.")
    to_power = JOULES_PER_KWH / _sums(days, durations)
    return Savings(
        saving_pct=100 * (1 - used / would),
        saving_kwh=would - used,
        saving_low_pct=100 * (1 - used / would * math.exp(baseline.reach / would)),
        saving_high_pct=100 * (1 - used / would * math.exp(-baseline.reach / would)),
        baseline_kwh=would,
        energy_kwh=used,
        cv_rmse_pct=baseline.cv_rmse_pct,
        nmbe_pct=baseline.nmbe_pct,
        doubts=tuple(doubts),
        notes=tuple(notes),
        _days=Days(
            calendar=log.calendar,
            since=change,
            times=_sums(days, times) / np.bincount(days),
            metered=_sums(days, metered) * to_power,
            baseline=_sums(days, baseline.energies) * to_power,
        ),
    )


def _sums(blocks: Places, values: Array) -> Array:
    return np.bincount(blocks, values).astype(float)


def _moment(log: Log, since: str | float | datetime) -> float:
    """In the log's seconds. A date with no zone is in the log's own time."""
    try:
        if not log.calendar.dated:
            seconds = float(str(since))
        else:
            when = (
                since if isinstance(since, datetime) else datetime.fromisoformat(str(since).strip())
            )
            keeps_zone = when.tzinfo is not None and log.calendar.zoned
            when = when if log.calendar.has_year else when.replace(year=NO_YEAR)
            seconds = (when if keeps_zone else when.replace(tzinfo=UTC)).timestamp()
    except ValueError:
        seconds = np.nan
    if not log.times[0] < seconds < log.times[-1]:
        form = "a date such as 2026-06-30 or 2026-06-30T14:00" if log.calendar.dated else "seconds"
        span = log.span(log.times[0], log.times[-1])
        raise InputError(f"since = {shown(str(since))} is not allowed: expected {form}, {span}")
    return seconds


def _require_both(hours: Hours, change: float) -> None:
    working = (hours.times[hours.heat > 0] - change) // _BLOCK
    before, after = (len(np.unique(working[side])) for side in (working < 0, working >= 0))
    if before < _FEWEST_BLOCKS or not after:
        raise NoSolutionError(
            "the log cannot tell: the plant must work for at least a day before the change, and after it"
        )


def _weather(hours: Hours, plant: Plant) -> Array:
    """The temperature on the side that is not the useful one."""
    (other,) = (side for side in DUTIES.values() if side != duty_of(plant))
    usual = np.full(len(hours.times), getattr(plant.conditions, other.inlet))
    return hours.conditions.get(other.inlet, hours.conditions.get(other.outlet, usual))


def _as_run_before(hours: Hours, plant: Plant, change: float) -> Hours:
    """With the useful side's temperature from a plane in the weather, as a heating curve sets it."""
    duty, conditions = duty_of(plant), dict(hours.conditions)
    weather = _weather(hours, plant)
    terms = np.column_stack([np.ones(len(weather)), weather - weather.mean(), hours.hot_water])
    weights = np.where(hours.times < change, np.sqrt(hours.heat * hours.durations), 0.0)
    for name in conditions.keys() & {duty.inlet, duty.outlet}:
        curve = np.linalg.lstsq(terms * weights[:, None], conditions[name] * weights)[0]
        seen = conditions[name][weights > 0]
        conditions[name] = np.clip(terms @ curve, seen.min(), seen.max())
    return hours._replace(conditions=conditions)


def _terms(hours: Hours, plant: Plant, change: float) -> list[Array]:
    """Of the correction in each hour, each scaled so that its coefficient is standard normal."""
    is_before, terms = hours.times < change, [np.full(len(hours.times), _LEVEL)]
    load = hours.heat / hours.heat[is_before].max()
    for scaled in (_weather(hours, plant) / _WEATHER_WIDTH, load / _LOAD_WIDTH):
        terms.append(_SLOPE * (scaled - scaled[is_before].mean()))
        centres = np.arange(np.floor(scaled.min()), scaled.max() + 1)
        terms += [_BUMP * np.exp(-((scaled - centre) ** 2)) for centre in centres]
    return terms


class _Baseline(NamedTuple):
    energies: Array
    """In each block."""
    reach: float
    """Half the width of the interval on their sum after the change."""
    cv_rmse_pct: float
    nmbe_pct: float


def _regression(
    modelled: Array, terms: Array, metered: Array, lengths: Array, is_before: Flags, days: Places
) -> _Baseline:
    """A block's variance grows with its energy, so that a mild one counts for less than a cold one.

    Its errors are those of each of `days`, with all that day's blocks left out.
    """
    usual = float(modelled[is_before].sum() / lengths[is_before].sum())
    sizes = np.sqrt(modelled * (modelled + usual * lengths) / 2) + 1e-9
    design, wanted = (terms / sizes[:, None])[is_before], ((metered - modelled) / sizes)[is_before]
    variance = float(np.var(wanted)) + _LEAST_SCATTER**2
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(design.T @ design / variance + np.eye(design.shape[1]))
        gain = design @ covariance / variance
        coefficients = gain.T @ wanted
        residuals = wanted - design @ coefficients
        leverage = np.sum(gain * design, axis=1)
        inflation = variance_inflation(residuals)
        freedom = max(len(wanted) - float(leverage.sum()), 1.0)
        variance = max(float(residuals @ residuals) / freedom, _LEAST_SCATTER**2) * inflation

    after = terms[~is_before].sum(axis=0)
    error = np.sqrt(after @ covariance @ after + variance * np.sum(sizes[~is_before] ** 2))
    own_days = days[is_before]
    left_out = np.zeros(own_days.max() + 1)
    for day in range(len(left_out)):
        own = own_days == day
        kept = np.eye(int(own.sum())) - gain[own] @ design[own].T
        left_out[day] = np.linalg.solve(kept, residuals[own]) @ sizes[is_before][own]
    mean = float(metered[is_before].sum()) / len(left_out)
    return _Baseline(
        energies=modelled + terms @ coefficients,
        reach=float(stdtrit(max(freedom / inflation, 1), (1 + _CONFIDENCE) / 2) * error),
        cv_rmse_pct=100 * float(np.sqrt(np.mean(left_out**2))) / mean,
        nmbe_pct=100 * float(left_out.mean()) / mean,
    )


def _doubts(
    hours: Hours, plant: Plant, change: float, energies: Array, baseline: _Baseline
) -> list[str]:
    is_before, doubts = hours.times < change, []
    for rows, fewest, words in (
        (is_before, _FEWEST_DAYS, "before"),
        (~is_before, _FEWEST_DAYS_AFTER, "after"),
    ):
        if (days := hours.durations[rows].sum() / DAY) < fewest - 0.5:
            doubts.append(
                f"The log has {days:.1f} days {words} the change, and proof needs {fewest}."
            )
    weather = _weather(hours, plant)
    low, high = weather[is_before].min(), weather[is_before].max()
    is_outside = (weather < low - _OUTSIDE_K) | (weather > high + _OUTSIDE_K)
    is_outside |= hours.heat > (1 + _OUTSIDE_LOAD) * hours.heat[is_before].max()
    if (outside := energies[is_outside].sum() / energies[~is_before].sum()) > _MOST_OUTSIDE:
        doubts.append(
            f"{outside:.0%} of the energy after the change lies outside the loads or the weather "
            f"before it, which was {low:.0f} to {high:.0f} °C."
        )
    if baseline.cv_rmse_pct > LARGEST_ENERGY_ERROR:
        doubts.append(
            f"The baseline's CV(RMSE) is {baseline.cv_rmse_pct:.0f} %, and Guideline 14 allows "
            f"{LARGEST_ENERGY_ERROR:.0f} %."
        )
    return doubts
