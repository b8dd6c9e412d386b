"""Whether a fit may be used: its figures must be physical, and its held-out errors small."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..logs.log import OUTLETS, PRESSURES, Log, Points, inlet_for
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant, parameters_of
from ..signals import error_unit, is_temperature
from .prediction import PREDICTED, Predictor

LARGEST_ERRORS = {  # RMS, in % or K
    **dict.fromkeys(PRESSURES, 4.0),
    **dict.fromkeys(("compressor_power_w", "total_power_w", "cooling_w", "heating_w"), 6.0),
    **dict.fromkeys(("refrigerant_flow_kg_s", "latent_cooling_w", VALVE), 12.0),
    "auxiliary_power_w": 25.0,
    **dict.fromkeys(("superheat_k", "subcooling_k"), 3.0),
    "discharge_temperature_c": 10.0,
}
_LARGEST_OUTLET_ERROR, _PROBE = 0.06, 0.15  # of the fluid's change, but at least so many K
_EFFICIENCIES = 0.36, 0.88  # overall isentropic, of any compressor that one can buy
_OWN = 0.8, 1.05  # of its starting file's, for one that is beyond those already
_FURTHEST = {  # times its start, or a part of it
    "compressor.swept_volume_m3": 4.0,
    "valve.open_area_m2": 5.0,
    "evaporator.ua_two_phase_w_k": 8.0,
    "condenser.ua_two_phase_w_k": 8.0,
}
_PAST_LIMITS = 1.15
_LOSSLESS = {
    "compressor.isentropic_power_factor": 1.0,
    **{
        f"compressor.{key}": 0.0
        for key in (
            *("fixed_power_w", "friction_per_turn_j", "viscous_friction_j_s", "winding_loss_w"),
            *("built_in_volume_ratio", "heat_loss_w_k"),
        )
    },
}


def rms_errors(measured: Points, predictions: Points) -> dict[str, float]:
    errors = {}
    for name, values in predictions.items():
        misses = values - measured[name]
        if not is_temperature(name):
            whole = measured.get(
                "cooling_w" if name == "latent_cooling_w" else name, measured[name]
            )
            misses = 100 * misses / np.where(whole == 0, np.nan, whole)
        if not np.isnan(misses).all():
            errors[name] = float(np.sqrt(np.nanmean(misses**2)))
    return errors


def too_large(
    log: Log, plant: Plant, points: Points, errors: Mapping[str, float], kind: str = "held-out"
) -> list[str]:
    largest = dict(LARGEST_ERRORS)
    for name in errors.keys() & set(OUTLETS):
        change = np.nanmean(np.abs(points[name] - inlet_for(name, points, plant)))
        largest[name] = max(_LARGEST_OUTLET_ERROR * float(change), _PROBE)
    return [
        f"The {kind} error of {log.named(name)} is {error:.2g} {unit}, and at most "
        f"{largest[name]:.2g} {unit} is allowed."
        for name, error in errors.items()
        if error > largest.get(name, np.inf)
        for unit in [error_unit(name)]
    ]


def unphysical(log: Log, plant: Plant, points: Points, figures: Mapping[str, float]) -> list[str]:
    found, start = [], parameters_of(plant)
    (slowest, fastest), seen = (
        plant.limits.compressor_speed_hz,
        np.percentile(points[SPEED], [10, 90]),
    )
    if seen[0] < slowest / _PAST_LIMITS or seen[1] > fastest * _PAST_LIMITS:
        found.append(
            f"{log.named(SPEED)} is mostly {seen[0]:.3g} to {seen[1]:.3g} Hz, but the plant's limits "
            f"are {slowest:g} to {fastest:g} Hz: check its unit, or those limits."
        )
    found += [
        f"{name} comes out at {ratio:.2g} times its start: check the units, and the start's size."
        for name, furthest in _FURTHEST.items()
        if not 1 / furthest < (ratio := figures.get(name, start[name]) / start[name]) < furthest
    ]
    predict = Predictor(plant, points)
    now, before = (_efficiency(predict, each) for each in (figures, {}))
    low = np.fmin(_EFFICIENCIES[0], _OWN[0] * before)
    high = np.fmax(_EFFICIENCIES[1], _OWN[1] * before)
    if now < low or now > high:
        meters = ("compressor_power_w", "total_power_w", "cooling_w", "heating_w", *OUTLETS)
        found.append(
            f"The compressor's overall isentropic efficiency comes out at {now:.1%}, and a real one has "
            f"{low:.0%} to {high:.0%}: check the secondary flows, and the scale of "
            f"{', '.join(log.named(name) for name in meters if name in points)}."
        )
    try:
        plant.changed(figures)
    except InputError as error:
        found.append(f"The figures make no plant: {error}.")
    return found


def _efficiency(predict: Predictor, figures: Mapping[str, float]) -> float:
    """NaN if there is no cycle."""
    power = PREDICTED.index("compressor_power_w")
    real, ideal = (predict(each).values[:, power] for each in (figures, {**figures, **_LOSSLESS}))
    ratios = (ideal / real)[~np.isnan(ideal / real)]
    return float(np.median(ratios)) if len(ratios) else np.nan
