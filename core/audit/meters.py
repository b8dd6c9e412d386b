"""What meters alone can say: where the electricity went, and whether the plant has become worse."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..calibration.meters import MeterFit, as_metered
from ..calibration.own_controls import OwnControls
from ..logs.defrosts import total_power
from ..logs.hours import Hours, backup_heating, hot_water_runs, useful_heat
from ..logs.log import BACKUP_HEAT, SPARSE, Log
from ..logs.screening import runs_of
from ..numerics.symbolic import Array, Flags
from ..plants.duty import COOLING, HEATING
from ..plants.plant import Plant, duty_of, is_air
from ..signals import JOULES_PER_KWH, to_si
from .ledger import DatedFinding, Ledger, Span

EASIER_FLOW = 5.0
"""K by which the flow temperature is taken towards the other side's, to show what that would save."""
_CLEAR_EXCESS = 3.0  # of a fitted file's own errors, from which the plant takes more than it


@dataclass(frozen=True)
class MeterFigures:
    """Shares are of all the electricity. A figure that the log cannot show is None."""

    seasonal_cop: float
    """All the heat over all the electricity."""
    file_cop: float | None
    """What the plant's file, such as one from a sheet, gives in the same hours."""
    carnot_cop: float | None
    """The most that any machine could, between the logged temperatures."""
    starts: int | None
    standby_pct: float
    hot_water_pct: float
    backup_heater_pct: float
    defrost_pct: float
    easier_flow_saving_pct: float | None
    """With the water 5 K cooler for heating, or 5 K warmer for cooling."""


def metered_energy(log: Log) -> Array:
    """In kWh for each row, with that of a backup heater which has its own meter."""
    power = np.nan_to_num(total_power(log)) + np.nan_to_num(log.columns.get(BACKUP_HEAT, 0.0))
    return np.asarray(power * log.durations / JOULES_PER_KWH)


def power_by(plant: Plant, log: Log, hours: Hours) -> Array:
    """What this plant would take in each hour, as the log's meters would count it. NaN with no cycle."""
    metered = as_metered(plant, log)
    found = OwnControls(metered, hours.rows(metered))(metered)
    with np.errstate(invalid="ignore"):  # An hour past its capacity is scaled up.
        return np.where(
            hours.heat > 0, found.mean_power * hours.heat / found.heat, found.mean_power
        )


def _ratio(hours: Hours, one: Array, other: Array) -> float | None:
    """Of two sums over those hours that have both."""
    known = ~np.isnan(one + other)
    below = float(hours.durations[known] @ other[known])
    return float(hours.durations[known] @ one[known]) / below if below > 0 else None


def meter_figures(plant: Plant, ledger: Ledger, fit: MeterFit) -> MeterFigures:
    log, used, hours = ledger.log, ledger.used_kwh, fit.hours
    heat, shows_stops = useful_heat(log, plant), log.period < SPARSE
    is_read = ~np.isnan(heat + total_power(log))

    def share(rows: Flags) -> float:
        return 100 * float(used[rows].sum() / used.sum())

    backup = share(backup_heating(log))
    if BACKUP_HEAT in log.columns:
        own = np.nansum(log.columns[BACKUP_HEAT] * log.durations) / JOULES_PER_KWH
        backup = 100 * float(own / used.sum())
    return MeterFigures(
        seasonal_cop=float(heat[is_read] @ log.durations[is_read] / used[is_read].sum())
        / JOULES_PER_KWH,
        file_cop=_ratio(hours, hours.heat, power_by(plant, log, hours)),
        carnot_cop=_carnot_cop(plant, hours),
        starts=len(runs_of(log.running | log.defrosting)) if shows_stops else None,
        standby_pct=share(~log.running & ~log.defrosting)
        if shows_stops
        else _fitted_standby_pct(fit),
        hot_water_pct=share(hot_water_runs(log)),
        backup_heater_pct=backup,
        defrost_pct=share(log.defrosting),
        easier_flow_saving_pct=_easier_flow_saving_pct(log, fit),
    )


def _carnot_cop(plant: Plant, hours: Hours) -> float | None:
    temperatures = {
        side: to_si("_c", hours.conditions[name])
        for side in (COOLING, HEATING)
        for name in (side.inlet, side.outlet)
        if name in hours.conditions
    }
    if len(temperatures) < 2:
        return None
    lift = np.maximum(temperatures[HEATING] - temperatures[COOLING], 0)
    return _ratio(hours, hours.heat, hours.heat * lift / temperatures[duty_of(plant)])


def _fitted_standby_pct(fit: MeterFit) -> float:
    hours, standby = fit.hours, fit.plant.cycling.standby_power_w if fit.plant.cycling else 0.0
    resting = 1 - OwnControls(fit.plant, hours.rows(fit.plant))(fit.plant).run_fraction
    return 100 * (_ratio(hours, standby * resting, hours.power) or 0.0)


def _easier_flow_saving_pct(log: Log, fit: MeterFit) -> float | None:
    """For the same heat. Hot water stays as hot as it was."""
    duty, hours = duty_of(fit.plant), fit.hours
    if is_air(fit.plant, duty) or hours.conditions.keys().isdisjoint((duty.inlet, duty.outlet)):
        return None
    shift = duty.sign * EASIER_FLOW * ~hours.hot_water
    conditions = {
        n: v + shift * (n in (duty.inlet, duty.outlet)) for n, v in hours.conditions.items()
    }
    easier = power_by(fit.plant, log, hours._replace(conditions=conditions))
    ratio = _ratio(hours, easier, power_by(fit.plant, log, hours))
    return None if ratio is None else 100 * (1 - ratio)


def efficiency_drift(plant: Plant, ledger: Ledger, fit: MeterFit) -> Iterator[DatedFinding]:
    """Against its own earlier days, or else against a file that was fitted."""
    log, drift, hours = ledger.log, fit.drift, fit.hours
    if drift.matters and drift.part > 0:
        part = drift.part / (1 - drift.part * np.mean(hours.times >= drift.time))
        span, against = Span(start=drift.time), "before"
    else:
        part = (_ratio(hours, hours.power, power_by(plant, log, hours)) or 1.0) - 1
        span, against = Span(), "its file says"
        if part < _CLEAR_EXCESS * (plant.calibration.power_error_pct or np.inf) / 100:
            return
    evidence = (
        f"For the same heat and temperatures, it takes {part:.0%} more electricity than {against}. "
        "Meters alone cannot say which part is to blame."
    )
    yield ledger.dated("efficiency_drift", span, ledger.used_kwh * part / (1 + part), evidence)
