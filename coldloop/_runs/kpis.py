"""How well a closed loop did."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.fluids import library
from ..core.numerics.symbolic import Array
from ..core.optimisation.bounds import input_bounds, output_bounds
from ..core.plants.dew_points import by_pressures
from ..core.plants.duty import DUTIES, Duty
from ..core.plants.envelope import Envelope
from ..core.plants.limits import LIMITED, MANIPULATED, SPEED_AT, VALVE_AT, WITHIN_ENVELOPE, Limits
from ..core.plants.site import Site
from ..core.signals import JOULES_PER_KWH
from .run import Run

_SETTLED = 0.02  # K from the setpoint, with a probe that does not round
_ON_THE_LIMIT = 0.005  # of a limit's scale (0.5 % of a pressure, 0.15 K of superheat): riding it


@dataclass(frozen=True)
class Kpis:
    """A loop's key performance indicators, from the moment at which it was closed.

    One is None if the plant lacks its signals.
    """

    settling_time_s: float | None
    """Until the useful side's outlet stays within `settling_band_k` of its setpoint, or else None."""
    integrated_error_k_s: float
    """The integral of that outlet's absolute error."""
    compressor_energy_kwh: float | None
    cooling_energy_kwh: float | None
    mean_cop: float | None
    final_cop: float | None
    speed_travel_hz: float
    valve_travel_pct: float
    time_outside_limits_s: float
    least_superheat_k: float | None
    settling_band_k: float = _SETTLED
    """0.02 K, plus half the site's resolution: a reading cannot tell more."""
    heating_energy_kwh: float | None = None
    final_heating_cop: float | None = None
    total_energy_kwh: float | None = None
    """With the fans and pumps."""
    final_system_cop: float | None = None


def duty_in(run: Run) -> Duty:
    """The run's duty: the one whose outlet has a setpoint."""
    return next(duty for duty in DUTIES.values() if hasattr(run, f"setpoint_{duty.outlet}"))


def cop_in(run: Run) -> str:
    """The COP by which to judge it: with the fans and pumps, if it has any."""
    has_fans = hasattr(run, "system_cop") and np.any(getattr(run, "auxiliary_power_w", 0))
    return "system_cop" if has_fans else duty_in(run).cop


def measure(
    run: Run,
    limits: Limits,
    refrigerant: str,
    closed_at_s: float,
    site: Site,
    envelope: Envelope | None = None,
) -> Kpis:
    """Work out a run's KPIs. It needs its outlet's setpoint beside the plant's signals."""
    first = int(np.searchsorted(run.time_s, closed_at_s))
    time = run.time_s[first:]
    outlet = duty_in(run).outlet
    error = np.abs(getattr(run, outlet) - getattr(run, f"setpoint_{outlet}"))[first:]
    band = _SETTLED + (site.temperature_resolution_k or 0.0) / 2
    unsettled = np.flatnonzero(error > band)
    settled = unsettled[-1] + 1 if unsettled.size else 0
    power = _energy(run, "compressor_energy_j", "compressor_power_w", first)
    cooling = _energy(run, "cooling_energy_j", "cooling_w", first)
    auxiliary = _energy(run, "auxiliary_energy_j", "auxiliary_power_w", first)
    inputs = np.column_stack([getattr(run, name) for name in MANIPULATED])
    travel = np.abs(np.diff(inputs[max(first - 1, 0) :], axis=0)).sum(axis=0)
    low, high = input_bounds(limits)
    if envelope and not limits.envelope_margin_k:
        limits = replace(limits, envelope_margin_k=WITHIN_ENVELOPE)
    margins = output_bounds(limits).margins(_limited(run, refrigerant, envelope))
    outside = (margins < -_ON_THE_LIMIT).any(axis=1)
    outside |= ((inputs < low) | (inputs > high)).any(axis=1)
    mean_cop = None
    if power is not None and cooling is not None:
        mean_cop = cooling / power if power else 0.0
    return Kpis(
        settling_time_s=float(time[settled] - time[0]) if settled < len(time) else None,
        integrated_error_k_s=float(np.trapezoid(error, time)),
        compressor_energy_kwh=power,
        cooling_energy_kwh=cooling,
        mean_cop=mean_cop,
        final_cop=float(run.cop[-1]) if hasattr(run, "cop") else None,
        speed_travel_hz=float(travel[SPEED_AT]),
        valve_travel_pct=float(travel[VALVE_AT]),
        time_outside_limits_s=float(np.diff(time) @ np.asarray(outside)[first + 1 :]),
        least_superheat_k=float(run.superheat_k[first:].min())
        if hasattr(run, "superheat_k")
        else None,
        settling_band_k=band,
        heating_energy_kwh=_energy(run, "condenser_energy_j", "heating_w", first),
        final_heating_cop=float(run.heating_cop[-1]) if hasattr(run, "heating_cop") else None,
        total_energy_kwh=None if power is None or auxiliary is None else power + auxiliary,
        final_system_cop=float(run.system_cop[-1]) if hasattr(run, "system_cop") else None,
    )


def _energy(run: Run, total: str, power: str, first: int) -> float | None:
    """From the plant's own total if it keeps one, as that counts what happens between the rows."""
    if hasattr(run, total):
        return float(getattr(run, total)[-1] - getattr(run, total)[first]) / JOULES_PER_KWH
    if hasattr(run, power):
        return float(np.trapezoid(getattr(run, power)[first:], run.time_s[first:])) / JOULES_PER_KWH
    return None


def _limited(run: Run, refrigerant: str, envelope: Envelope | None) -> Array:
    """A signal that the run lacks is NaN, which breaks no limit."""
    fluid = library.refrigerant(refrigerant)

    def signal(name: str) -> Array:
        return getattr(run, name, np.full(len(run), np.nan))

    low, high = run.evaporator_pressure_bara, run.condenser_pressure_bara
    derived = by_pressures(fluid, envelope, low, high)
    derived |= {
        "pressure_ratio": high / low,
        "evaporator_approach_k": signal("evaporator_secondary_in_c") - derived["evaporating_c"],
        "condenser_approach_k": derived["condensing_c"] - signal("condenser_secondary_in_c"),
    }
    return np.column_stack([derived[n] if n in derived else signal(n) for n in LIMITED])
