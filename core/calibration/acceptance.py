"""The last two rules that refuse a fit, which judge the fitted plant itself.

`unphysical_reasons` checks, in this order, that:

1. the logged speeds lie near the plant's limits;
2. a chi-square test cannot tell the compressor's efficiency and the parts' sizes from a real plant's;
3. the parameters together make a valid plant.

`large_error_reasons` then checks each signal's RMS error. Every check that fails gives a reason.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, logit

from ..errors import InputError
from ..logs.log import OUTLETS, PRESSURES, Log, Points, inlet_for
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant, parameters_of
from ..signals import error_unit, is_temperature
from .prediction import PREDICTED, Predictor


@dataclass(frozen=True)
class _SpeedRule:
    """Speeds far outside the plant's limits point to a wrong unit, or to wrong limits."""

    percentiles: tuple[int, int] = (10, 90)  # of the speeds, so that a few odd points do not count
    margin: float = 1.15  # the factor by which those may pass the limits


@dataclass(frozen=True)
class _RealPlants:
    """A normal distribution of the efficiency's logit, and of each size's logarithm over its start's."""

    efficiency: float = 0.6  # the usual isentropic power over the real one
    efficiency_spread: float = 0.35  # so that 19 compressors in 20 have 43 to 75 %
    whole_size_spread: float = (
        0.35  # which all the sizes share, as the start may be another plant's
    )
    significance: float = 0.001  # the chance that it refuses a plant for nothing


@dataclass(frozen=True)
class _OutletRule:
    """An outlet temperature's error is judged against its fluid's change, which shows the heat."""

    share_of_change: float = 0.06  # of the mean change from inlet to outlet, as for the heat itself
    probe_error_k: float = 0.15  # is allowed for the probe, however small that change is


_SPEED = _SpeedRule()
_REAL = _RealPlants()
_OUTLET = _OutletRule()

_SIZE_SPREADS = {  # of each one's own logarithm
    "compressor.swept_volume_m3": 0.25,
    "valve.open_area_m2": 0.3,
    "evaporator.ua_two_phase_w_k": 0.45,
    "condenser.ua_two_phase_w_k": 0.45,
}
# Without its pressure, any conductance that is large enough fits as well as any other.
_SHOWN_BY = dict(
    zip(("evaporator.ua_two_phase_w_k", "condenser.ua_two_phase_w_k"), PRESSURES, strict=True)
)
# The RMS error that each signal may have. The outlet temperatures follow `_OutletRule`.
LARGEST_ERRORS = {
    **dict.fromkeys(PRESSURES, 4.0),  # %
    "compressor_power_w": 6.0,  # %
    "total_power_w": 6.0,  # %
    "cooling_w": 6.0,  # %
    "heating_w": 6.0,  # %
    "refrigerant_flow_kg_s": 12.0,  # %
    "latent_cooling_w": 12.0,  # % of the whole cooling
    VALVE: 12.0,  # % of the opening
    "auxiliary_power_w": 25.0,  # %
    "superheat_k": 3.0,  # K
    "subcooling_k": 3.0,  # K
    "discharge_temperature_c": 10.0,  # K
}
LARGEST_ENERGY_ERROR = 25.0
"""In %, for a plant that only predicts energy. ASHRAE Guideline 14 allows a baseline this CV(RMSE)."""
# With these values a compressor takes just the isentropic power.
_LOSSLESS_COMPRESSOR = {
    "compressor.isentropic_power_factor": 1.0,
    "compressor.fixed_power_w": 0.0,
    "compressor.friction_per_turn_j": 0.0,
    "compressor.viscous_friction_j_s": 0.0,
    "compressor.winding_loss_w": 0.0,
    "compressor.built_in_volume_ratio": 0.0,
    "compressor.heat_loss_w_k": 0.0,
}


def unphysical_reasons(
    log: Log, plant: Plant, points: Points, parameters: Mapping[str, float]
) -> list[str]:
    """Why no real plant could have these fitted parameters, if so. `plant` is the starting one."""
    return [
        *_speed_outside_limits(log, plant, points),
        *_unlike_real_plants(log, plant, points, parameters),
        *_invalid_plant(plant, parameters),
    ]


def _speed_outside_limits(log: Log, plant: Plant, points: Points) -> list[str]:
    slowest, fastest = plant.limits.compressor_speed_hz
    low, high = np.percentile(points[SPEED], _SPEED.percentiles)
    if log.has_speed and (low < slowest / _SPEED.margin or high > fastest * _SPEED.margin):
        return [
            f"{log.named(SPEED)} is mostly {low:.3g} to {high:.3g} Hz, but the plant's limits "
            f"are {slowest:g} to {fastest:g} Hz: check its unit, or those limits."
        ]
    return []


def _unlike_real_plants(
    log: Log, plant: Plant, points: Points, parameters: Mapping[str, float]
) -> list[str]:
    """Its reason names what is furthest off."""
    predict, start = Predictor(plant, points), parameters_of(plant)
    efficiency = _isentropic_efficiency(predict, parameters)
    # A starting file's own efficiency is as believable as the usual one.
    believed = [_REAL.efficiency, _isentropic_efficiency(predict, {})]
    distances = logit(np.clip(efficiency, 0, 1)) - logit(believed)
    of_efficiency = (
        0.0 if np.isnan(efficiency) else np.fmin.reduce((distances / _REAL.efficiency_spread) ** 2)
    )

    shown = [name for name in _SIZE_SPREADS if _SHOWN_BY.get(name, SPEED) in points]
    sizes = np.log([parameters.get(name, start[name]) / start[name] for name in shown])
    spreads = np.array([_SIZE_SPREADS[name] for name in shown])
    covariance = np.diag(spreads**2) + _REAL.whole_size_spread**2
    of_sizes = sizes @ np.linalg.solve(covariance, sizes)
    if of_efficiency + of_sizes <= chdtri(1 + len(sizes), _REAL.significance):
        return []
    if of_efficiency > of_sizes:
        meters = ("compressor_power_w", "total_power_w", "cooling_w", "heating_w", *OUTLETS)
        logged = ", ".join(log.named(name) for name in meters if name in points)
        return [
            f"The compressor's overall isentropic efficiency comes out at {efficiency:.0%}, and a real "
            f"one has about {_REAL.efficiency:.0%}: check the secondary flows, and the scale of {logged}."
        ]
    furthest = int(np.argmax(np.abs(sizes) / spreads))
    return [
        f"{shown[furthest]} comes out at {np.exp(sizes[furthest]):.2g} times its start: "
        "check the units, and the start's size."
    ]


def _isentropic_efficiency(predict: Predictor, parameters: Mapping[str, float]) -> float:
    """The median of a lossless compressor's power over this one's. NaN if no point has a cycle."""
    power = PREDICTED.index("compressor_power_w")
    real = predict(parameters).values[:, power]
    ideal = predict({**parameters, **_LOSSLESS_COMPRESSOR}).values[:, power]
    ratios = ideal / real
    ratios = ratios[~np.isnan(ratios)]
    return float(np.median(ratios)) if len(ratios) else np.nan


def _invalid_plant(plant: Plant, parameters: Mapping[str, float]) -> list[str]:
    try:
        plant.changed(parameters)
    except InputError as error:
        return [f"The parameters make no plant: {error}."]
    return []


def rms_errors(measured: Points, predictions: Points) -> dict[str, float]:
    """Each predicted signal's RMS error: in K for a temperature, and else in % of the reading."""
    errors = {}
    for name, values in predictions.items():
        residuals = values - measured[name]
        if not is_temperature(name):
            whole = measured[name]
            if name == "latent_cooling_w":  # it is often none, so judge it by the whole cooling
                whole = measured.get("cooling_w", whole)
            residuals = 100 * residuals / np.where(whole == 0, np.nan, whole)
        if not np.isnan(residuals).all():
            errors[name] = float(np.sqrt(np.nanmean(residuals**2)))
    return errors


def large_error_reasons(
    log: Log, plant: Plant, points: Points, errors: Mapping[str, float], *, for_control: bool = True
) -> list[str]:
    """A reason for each RMS error that is over its limit."""
    reasons = []
    for name, error in errors.items():
        largest = _largest_error(name, plant, points)
        if not for_control and error_unit(name) == "%":
            largest = max(largest, LARGEST_ENERGY_ERROR)
        if error > largest:
            unit = error_unit(name)
            reasons.append(
                f"The held-out error of {log.named(name)} is {error:.2g} {unit}, and at most "
                f"{largest:.2g} {unit} is allowed."
            )
    return reasons


def _largest_error(name: str, plant: Plant, points: Points) -> float:
    if name in OUTLETS:
        change = np.nanmean(np.abs(points[name] - inlet_for(name, points, plant)))
        return max(_OUTLET.share_of_change * float(change), _OUTLET.probe_error_k)
    return LARGEST_ERRORS.get(name, np.inf)
