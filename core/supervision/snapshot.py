"""The plant file's model, corrected until it gives one steady set of readings.

Each fit starts again from the file, so nothing can wind up over months. One steady state cannot show
how the conductances follow the flows. That is learnt from the supervisor's own changes.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..calibration.prediction import PREDICTED, Predictor
from ..control.estimation.factors import UNCERTAIN, Uncertain
from ..errors import NoSolutionError
from ..models.variables import PARAMETER_AT, PARAMETERS
from ..numerics.symbolic import Array
from ..plants.limits import FLOWS, SPEED, VALVE
from ..plants.plant import Plant, duty_of, parameters_of
from ..signals import CONDITIONS
from .window import OUTLET, POWERS

_LOSSES = ("fixed_power_w", "isentropic_power_factor", "friction_per_turn_j")
FACTORS = (
    *UNCERTAIN,
    Uncertain("compressor_power", tuple(f"compressor.{key}" for key in _LOSSES), 0.15, 3.0),
    Uncertain("auxiliary_power", tuple(f"{s}.auxiliary_power_w" for s in FLOWS.values()), 0.4, 4.0),
)
_NAMES = [each.name for each in FACTORS]
_SWEPT = _NAMES.index("swept_volume")
_CHARGE = _NAMES.index("charge")
_CONDUCTANCES = [_NAMES.index(f"{side}_conductance") for side in FLOWS.values()]
_MEMBERSHIP = np.array([[name in each.parameters for each in FACTORS] for name in PARAMETERS])
_TELLING = ("evaporator_pressure_bara", "condenser_pressure_bara", OUTLET)
_ERRORS = {  # a part of the reading, and an amount
    **dict.fromkeys(_TELLING, (0.002, 0.0)),
    OUTLET: (0.0, 0.05),
    "subcooling_k": (0.0, 0.2),
    VALVE: (0.01, 0.5),
    **dict.fromkeys(POWERS, (0.01, 1.0)),
}
_SATURATED = 0.3  # K. Subcooling that reads less may be none at all.
_CHARGE_SPREAD = 0.25  # of its logarithm. It is wide, as the charge is seldom known.
_HELD = 1e-4  # the spread of a factor that is not to move
_UNLIKELY = 36.0  # the chi-square past which the readings are not believed: six standard deviations
_METER_RATIO = 2.0  # a power that is so many times off the model's has the wrong unit or meter
_LOST = 100.0  # errors, for a model that has no cycle
_TELLING_CHANGE = 0.1  # of a flow's logarithm: such a change shows half of an exponent's error


class Snapshot(NamedTuple):
    log_factors: Array
    cycle: dict[str, float]
    """PREDICTED, as the corrected model has them."""
    doubt: str
    """Why a wrong reading is more likely than a plant so unlike its file. Empty if it is not."""


def corrected(
    plant: Plant, log_factors: Sequence[float], exponents: Sequence[float]
) -> dict[str, float]:
    """The parameters that differ from the file's. `exponents` add to each side's `flow_exponent`."""
    parameters = parameters_of(plant)
    found = {
        name: parameters[name] * math.exp(logarithm)
        for each, logarithm in zip(FACTORS, log_factors, strict=True)
        for name in each.parameters
    }
    for side, added in zip(FLOWS.values(), exponents, strict=True):
        found[f"{side}.flow_exponent"] = min(max(parameters[f"{side}.flow_exponent"] + added, 0), 1)
    return found


def fit_snapshot(
    plant: Plant,
    readings: Mapping[str, float],
    exponents: Sequence[float],
    earlier: Sequence[float] | None = None,
) -> Snapshot:
    """To be compared with an `earlier` one, it keeps that one's swept volume.

    Its heat then follows from the pressures and the speed, which are far finer than a rounded outlet.
    """
    given = (SPEED, "superheat_k", *CONDITIONS)
    predict = Predictor(plant, {name: np.array([readings[name]]) for name in given})
    names = [name for name in _ERRORS if name in readings and not (earlier and name == OUTLET)]
    places = [PREDICTED.index(duty_of(plant).outlet if n == OUTLET else n) for n in names]
    wanted = np.array([readings[name] for name in names])
    errors = np.array([_ERRORS[name][0] * abs(readings[name]) + _ERRORS[name][1] for name in names])
    saturated = np.array([n == "subcooling_k" and readings[n] < _SATURATED for n in names])
    usual, spreads = np.zeros(len(FACTORS)), np.array([each.spread for each in FACTORS])
    spreads[_CHARGE] = _CHARGE_SPREAD
    if not readings.keys() & {"compressor_power_w", "total_power_w"}:
        spreads[_NAMES.index("compressor_power")] = _HELD  # or a heat pump's outlet would decide it
    if earlier:
        usual[_SWEPT], spreads[_SWEPT] = earlier[_SWEPT], _HELD

    @lru_cache(maxsize=1)
    def evaluate(*x: float) -> tuple[Array, Array, Array]:
        parameters = corrected(plant, x, exponents)
        (values,), (slopes,), _ = predict(parameters)
        sizes = np.zeros(len(PARAMETERS))
        sizes[[PARAMETER_AT[name] for name in parameters]] = list(parameters.values())
        weights = ~(saturated & (values[places] < _SATURATED)) / errors
        of_readings = np.nan_to_num((values[places] - wanted) * weights, nan=_LOST)
        by_factor = (slopes[places] * sizes) @ _MEMBERSHIP * weights[:, None]
        return (
            np.r_[of_readings, (x - usual) / spreads],
            np.r_[by_factor, np.diag(1 / spreads)],
            values,
        )

    def residuals(x: Array) -> Array:
        return evaluate(*x)[0].copy()  # the robust loss rescales it in place

    def jacobian(x: Array) -> Array:
        return evaluate(*x)[1].copy()

    largest = np.log([each.largest for each in FACTORS])
    found = least_squares(
        residuals,
        np.clip(usual, 1e-6 - largest, largest - 1e-6),
        jac=jacobian,
        bounds=(-largest, largest),
        loss="soft_l1",
        f_scale=3.0,
        x_scale=spreads,
        ftol=1e-4,
        max_nfev=60,
    )
    left, _, values = evaluate(*found.x)
    if not found.success or np.isnan(values).any():
        raise NoSolutionError("the model has no steady cycle for these readings")
    telling = [place for place, name in enumerate(names) if name in _TELLING]
    telling += [len(names) + place for place in (_CHARGE, _SWEPT, *_CONDUCTANCES)]
    cycle = dict(zip(PREDICTED, values.tolist(), strict=True))
    return Snapshot(found.x, cycle, _doubt(readings, cycle, float(np.sum(left[telling] ** 2))))


def _doubt(readings: Mapping[str, float], cycle: Mapping[str, float], chi_square: float) -> str:
    for name in POWERS:
        ratio = readings[name] / cycle[name] if name in readings and cycle[name] else 1.0
        if not 1 / _METER_RATIO < ratio < _METER_RATIO:
            return (
                f"{name} = {readings[name]:g} is far from the model's. Check the meter and its unit"
            )
    if chi_square > _UNLIKELY:
        return (
            "the pressures and the outlet are too far from the plant file's model. Check for gauge "
            "pressures and wrong flows, or fit the file to the plant's log"
        )
    return ""


def total_power(snapshot: Snapshot, readings: Mapping[str, float]) -> float:
    """By the meters as far as there are any, and else by the model."""
    compressor, fans, total = POWERS
    known = {**snapshot.cycle, **readings}
    return readings.get(total, known[compressor] + known[fans])


def learnt_exponents(
    plant: Plant,
    exponents: Sequence[float],
    before: Array,
    after: Array,
    flow_ratios: Sequence[float],
) -> list[float]:
    """A conductance whose factor has changed with its flow has the wrong exponent: a secant update."""
    changes = np.log(flow_ratios)
    steps = (after - before)[_CONDUCTANCES] * changes / (changes**2 + _TELLING_CHANGE**2)
    own = np.array([getattr(plant, side).flow_exponent for side in FLOWS.values()])
    found: list[float] = np.clip(exponents + steps, -own, 1 - own).tolist()
    return found


def charge_of(plant: Plant, log_factors: Sequence[float]) -> float:
    return plant.charge_kg * math.exp(log_factors[_CHARGE])
