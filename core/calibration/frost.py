"""The frost at each operating point of a log, told apart from lasting fouling.

Each point shows the coil's resistance R, over that of the plant's file. Frost adds to it with each hour
of running, and a defrost takes that away again. So a line through the points nearby, against their time
since a defrost, gives the lasting resistance R₀ where that time is 0. The blockage is R / R₀ − 1.
R₀ is left in the points, for the fit or the audit to explain.

With no dew point in the log, the air's outlet shows each point's.
"""

import math
from typing import NamedTuple

import numpy as np

from ..components.frost import SUBLIMATION_HEAT
from ..logs.averaging import Averages
from ..logs.defrosts import evaporating, is_metered, may_miss_defrosts, total_power
from ..logs.log import PRESSURES, Log, Points, inlet_for
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array, Flags
from ..plants.duty import COOLING, HEATING
from ..plants.frost import FROST, HALVING, HEATER, coil_of
from ..plants.plant import Plant, parameters_of
from ..signals import DEW_POINT
from ..tables.times import HOUR
from .comparison import Comparison
from .fit import Estimate
from .prediction import PREDICTED, Predictor

_LOW = PRESSURES[0]
_TELLING = [PREDICTED.index(name) for name in (_LOW, COOLING.outlet, "latent_cooling_w")]
_CONDUCTANCES = [f"evaporator.ua_{zone}_w_k" for zone in ("two_phase", "vapour", "liquid")]
_ITERATIONS = 8  # each of Gauss and Newton's method, and then of the split
_RESISTANCE_STEP = 0.4  # the largest, of its logarithm
_DEW_POINT_STEP = 3.0  # K, likewise
_SUPERHEAT_ERROR = 0.3
"""K. Where the vapour nears the air, it hides what the coil's conductance is."""
_LEAST_ERROR = 0.02  # of a point's resistance
_UNEVEN_GROWTH = 0.3  # of a point's blockage, by which it may be off the line
_LEAST_UNEVENNESS = 0.1  # of the resistance, likewise
_FASTEST_GROWTH = 3.0 / HOUR  # of the blockage
_NEARBY = 8 * HOUR  # s, at the least
_SIGNIFICANT = 2.0
"""Standard errors by which R₀ must differ from 1, or frost would pass for fouling."""
_CLEAR_FROST = 0.15  # a blockage that no error of the model's gives
_FEWEST = 3  # defrosts, from which a parameter is fitted
_DETERMINED = 0.1  # the most that its standard error may be, as a share of it


class FrostedPoints(NamedTuple):
    averages: Averages
    """With FROST and a dew point among their signals, if the coil may have had any frost."""
    notes: list[str]


def with_frost(log: Log, plant: Plant, averages: Averages) -> FrostedPoints:
    if plant.frost is None or not log.timed or not len(averages.first):
        return FrostedPoints(averages, [])
    middle = (averages.first + averages.last) // 2
    times, ages = log.times[middle], _since_clear(log, plant, log.durations)[middle]
    if (ages == 0).all():
        return FrostedPoints(averages, [])
    notes = []
    if may_miss_defrosts(log, plant):
        ages = np.where(ages == 0, 0.0, np.nan)
        notes.append(
            f"Rows {log.period:g} s apart may miss defrosts, so all that weakens a coil below 0 °C is "
            "taken for frost. Log once a minute to tell fouling from it."
        )

    points, halving = averages.points, coil_of(plant).halving
    infers_dew = DEW_POINT not in points and COOLING.outlet in points and _LOW in points
    air = np.broadcast_to(inlet_for(_LOW, points, plant), len(times))
    dew = points.get(DEW_POINT, np.full(len(times), plant.conditions.evaporator_dew_point_c))
    driest = np.nan_to_num(evaporating(plant, points), nan=-np.inf) - _DEW_POINT_STEP
    if infers_dew:
        dew = np.where(np.isfinite(driest), (air + driest) / 2, dew)
    compare, own = Comparison(plant, points), parameters_of(plant)
    nearby = max(_NEARBY, np.ptp(log.times) / (len(log.defrosts) + 1))

    blockage, lasting = np.zeros(len(times)), np.ones(len(times))
    for _ in range(_ITERATIONS):
        conductances = {name: own[name] / lasting for name in _CONDUCTANCES}
        found = compare(conductances | {FROST: halving * blockage, DEW_POINT: dew})
        slopes = found.by_parameters[:, _TELLING]
        by_resistance = slopes[..., PARAMETER_AT[FROST]] * (halving * (1 + blockage))[:, None]
        by_dew = slopes[..., PARAMETER_AT[DEW_POINT]]
        if not infers_dew:
            by_dew = np.zeros_like(by_dew)
        by_superheat = found.by_results[:, _TELLING, PREDICTED.index("superheat_k")]
        slopes = np.dstack([by_resistance, by_dew, by_superheat])
        steps, variance = _gauss_newton(found.values[:, _TELLING], slopes)
        resistance_step, dew_step = steps.T
        if infers_dew:
            dew = np.clip(dew + dew_step, driest, air)
        measured = lasting * (1 + blockage) * np.exp(resistance_step)
        errors = np.maximum(measured, 1) ** 2 * (variance + _LEAST_ERROR**2)
        lasting, line = _line(
            times, ages, measured, errors + (_UNEVEN_GROWTH * blockage) ** 2, nearby
        )
        # A point that says little is taken to be near the line.
        spread = (_UNEVEN_GROWTH * (line - lasting) + _LEAST_UNEVENNESS) ** 2
        resistance = line + (measured - line) * spread / (spread + errors)
        blockage = np.where(ages == 0, 0.0, np.maximum(resistance / lasting - 1, 0))

    frosted = {**points, FROST: halving * blockage, DEW_POINT: dew}
    notes += _notes(points, blockage, infers_dew)
    return FrostedPoints(averages._replace(points=frosted), notes)


def _since_clear(log: Log, plant: Plant, amounts: Array) -> Array:
    """Each row's sum of these while it has run, since a defrost or a coil above 0 °C. NaN before one."""
    is_clear: Flags = log.defrosting | (log.running & (evaporating(plant, log.columns) > 0))
    total = np.cumsum(np.where(log.running, amounts, 0.0))
    last_clear = np.maximum.accumulate(np.where(is_clear, np.arange(len(total)), -1))
    return np.where(last_clear < 0, np.nan, total - total[last_clear])


def _gauss_newton(residuals: Array, slopes: Array) -> tuple[Array, Array]:
    """A damped step of the resistance and the dew point at each point, and the variance of the first.

    The third of the slopes is by the superheat's error, which only takes its share of the residuals.
    """
    largest = np.array([_RESISTANCE_STEP, _DEW_POINT_STEP])
    transposed, sizes = slopes.transpose(0, 2, 1), np.append(largest, _SUPERHEAT_ERROR)
    covariance = np.linalg.inv(transposed @ slopes + np.diag(sizes**-2))
    step = -(covariance @ transposed @ residuals[..., None])[:, :2, 0]
    undamped = 1 / np.maximum(1 / covariance[:, 0, 0] - _RESISTANCE_STEP**-2, 1)
    return np.clip(step, -largest, largest), undamped


def _line(
    times: Array, ages: Array, resistance: Array, variances: Array, nearby: float
) -> tuple[Array, Array]:
    """R₀ and R at each point, by weighted least squares. Where the points cannot show R₀, it is 1."""
    known = ~np.isnan(ages)
    weights = np.exp(-(((times[:, None] - times[known]) / nearby) ** 2) / 2) / variances[known]
    terms = np.column_stack([np.ones(np.count_nonzero(known)), ages[known] * _FASTEST_GROWTH])
    covariance = np.linalg.inv(np.einsum("ij,jk,jl->ikl", weights, terms, terms) + np.eye(2))
    moments = weights @ (terms * (resistance[known, None] - 1))
    excess, growth = np.einsum("ijk,ik->ji", covariance, moments)
    doubt = _SIGNIFICANT * np.sqrt(covariance[:, 0, 0])
    lasting = 1 + np.sign(excess) * np.maximum(np.abs(excess) - doubt, 0)
    lasting = np.maximum(lasting, min(resistance.min(), 1))
    line = np.where(known, 1 + excess + growth * ages * _FASTEST_GROWTH, resistance)
    return lasting, np.maximum(line, lasting)


def _notes(points: Points, blockage: Array, infers_dew: bool) -> list[str]:
    notes = []
    if (worst := np.percentile(blockage, 95)) > _CLEAR_FROST:
        notes.append(f"Frost takes up to {worst / (1 + worst):.0%} of the coil's conductance.")
    if infers_dew:
        notes.append(
            f"The log has no {DEW_POINT}, so that is inferred from the air's outlet, which then says "
            "nothing of the compressor or of its own sensor."
        )
    elif DEW_POINT not in points:
        notes.append(
            f"The log has neither {DEW_POINT} nor the air's outlet, so drier air may pass for a "
            "weaker coil."
        )
    return notes


def frost_estimates(log: Log, fitted: Plant, averages: Averages) -> dict[str, Estimate]:
    """Of the parameters in `[frost]` that the log shows."""
    if len(log.defrosts) < _FEWEST:
        return {}
    coil = coil_of(fitted)
    samples = {
        HALVING: (_halving_masses(log, fitted, averages), coil.halving),
        HEATER: (_heaters(log, fitted), coil.heater),
    }
    return {
        name: _estimate(values, start)
        for name, (values, start) in samples.items()
        if len(values) >= _FEWEST
    }


def _estimate(values: Array, start: float) -> Estimate:
    """The median. Its standard error is about 1.25 times a mean's."""
    middle = float(np.median(values))
    error = 1.25 * float(np.std(values / middle, ddof=1) / np.sqrt(len(values)))
    low, high = middle * math.exp(-2 * error), middle * math.exp(2 * error)
    return Estimate(middle, low, high, start, determined=error <= _DETERMINED, fitted=True)


def _halving_masses(log: Log, plant: Plant, averages: Averages) -> Array:
    """One for each run between defrosts that shows it: the water frozen so far, over the blockage."""
    points = averages.points
    if FROST not in points or DEW_POINT not in log.columns or may_miss_defrosts(log, plant):
        return np.zeros(0)
    middle = (averages.first + averages.last) // 2
    latent = Predictor(plant, points)({}).values[:, PREDICTED.index("latent_cooling_w")]
    rates = np.interp(log.times, log.times[middle], np.nan_to_num(latent)) / SUBLIMATION_HEAT
    masses = _since_clear(log, plant, rates * log.durations)[middle]
    blockage = points[FROST] / coil_of(plant).halving
    shown = (blockage > _CLEAR_FROST) & (masses > 0)
    runs = np.searchsorted([first for first, _ in log.defrosts], middle)
    chosen = (shown & (runs == each) for each in np.unique(runs[shown]))
    return np.array([masses[each].sum() / blockage[each].sum() for each in chosen])


def _heaters(log: Log, plant: Plant) -> Array:
    """The heat that the coil got in each defrost, where the meters show it."""
    kind = coil_of(plant).kind
    if not is_metered(log, kind):
        return np.zeros(0)
    if kind == "electric":
        heat = total_power(log) - (plant.cycling.standby_power_w if plant.cycling else 0.0)
    elif kind == "reverse" and log.columns.keys() >= {HEATING.heat, "compressor_power_w"}:
        heat = log.columns["compressor_power_w"] - log.columns[HEATING.heat]
    else:
        return np.zeros(0)
    found = np.array([np.fmax.reduce(heat[first:end]) for first, end in log.defrosts])
    return found[found > 0]
