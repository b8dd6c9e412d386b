"""The last two rules that refuse a fit, which judge the fitted plant itself.

`unphysical_reasons` checks, in this order, that:

1. the logged speeds lie near the plant's limits;
2. no main parameter has moved far from its starting value;
3. the compressor has an efficiency that a real one could have;
4. the parameters together make a valid plant.

`large_error_reasons` then checks each signal's RMS error. Every check that fails gives a reason.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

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
class _EfficiencyRule:
    """The overall isentropic efficiency must be that of a compressor that one can buy.

    The range is widened for a starting file that is near its ends, or beyond them already.
    """

    lowest: float = 0.36  # isentropic power over real power
    highest: float = 0.88  # likewise
    lowest_of_start: float = 0.8  # times the starting file's efficiency, if that is lower
    highest_of_start: float = 1.05  # times the starting file's efficiency, if that is higher


@dataclass(frozen=True)
class _OutletRule:
    """An outlet temperature's error is judged against its fluid's change, which shows the heat."""

    share_of_change: float = 0.06  # of the mean change from inlet to outlet, as for the heat itself
    probe_error_k: float = 0.15  # is allowed for the probe, however small that change is


_SPEED = _SpeedRule()
_EFFICIENCY = _EfficiencyRule()
_OUTLET = _OutletRule()

# The factor by which a parameter may differ from its starting value, either way. More points to a
# wrong unit, or to a starting file of another size.
_LARGEST_FACTORS = {
    "compressor.swept_volume_m3": 4.0,
    "valve.open_area_m2": 5.0,
    "evaporator.ua_two_phase_w_k": 8.0,
    "condenser.ua_two_phase_w_k": 8.0,
}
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
        *_parameters_far_from_start(plant, parameters),
        *_implausible_efficiency(log, plant, points, parameters),
        *_invalid_plant(plant, parameters),
    ]


def _speed_outside_limits(log: Log, plant: Plant, points: Points) -> list[str]:
    slowest, fastest = plant.limits.compressor_speed_hz
    low, high = np.percentile(points[SPEED], _SPEED.percentiles)
    if low < slowest / _SPEED.margin or high > fastest * _SPEED.margin:
        return [
            f"{log.named(SPEED)} is mostly {low:.3g} to {high:.3g} Hz, but the plant's limits "
            f"are {slowest:g} to {fastest:g} Hz: check its unit, or those limits."
        ]
    return []


def _parameters_far_from_start(plant: Plant, parameters: Mapping[str, float]) -> list[str]:
    start = parameters_of(plant)
    reasons = []
    for name, factor in _LARGEST_FACTORS.items():
        ratio = parameters.get(name, start[name]) / start[name]
        if not 1 / factor < ratio < factor:
            reasons.append(
                f"{name} comes out at {ratio:.2g} times its start: check the units, and the "
                "start's size."
            )
    return reasons


def _implausible_efficiency(
    log: Log, plant: Plant, points: Points, parameters: Mapping[str, float]
) -> list[str]:
    predict = Predictor(plant, points)
    fitted = _isentropic_efficiency(predict, parameters)
    at_start = _isentropic_efficiency(predict, {})
    low = np.fmin(_EFFICIENCY.lowest, _EFFICIENCY.lowest_of_start * at_start)
    high = np.fmax(_EFFICIENCY.highest, _EFFICIENCY.highest_of_start * at_start)
    if fitted < low or fitted > high:
        meters = ("compressor_power_w", "total_power_w", "cooling_w", "heating_w", *OUTLETS)
        logged = ", ".join(log.named(name) for name in meters if name in points)
        return [
            f"The compressor's overall isentropic efficiency comes out at {fitted:.1%}, and a real one "
            f"has {low:.0%} to {high:.0%}: check the secondary flows, and the scale of {logged}."
        ]
    return []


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
    log: Log, plant: Plant, points: Points, errors: Mapping[str, float], kind: str = "held-out"
) -> list[str]:
    """A reason for each RMS error that is over its limit. `kind` is the message's word for them."""
    reasons = []
    for name, error in errors.items():
        largest = _largest_error(name, plant, points)
        if error > largest:
            unit = error_unit(name)
            reasons.append(
                f"The {kind} error of {log.named(name)} is {error:.2g} {unit}, and at most "
                f"{largest:.2g} {unit} is allowed."
            )
    return reasons


def _largest_error(name: str, plant: Plant, points: Points) -> float:
    if name in OUTLETS:
        change = np.nanmean(np.abs(points[name] - inlet_for(name, points, plant)))
        return max(_OUTLET.share_of_change * float(change), _OUTLET.probe_error_k)
    return LARGEST_ERRORS.get(name, np.inf)
