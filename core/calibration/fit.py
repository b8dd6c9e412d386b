"""Fit a plant's figures to steady points, and find which of them the points determine."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri

from ..errors import NoSolutionError
from ..logs.log import COOLING_AND_POWER, METERS, Points
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import PIPES
from ..plants.limits import FLOWS, VALVE
from ..plants.plant import PLANT_PARAMETERS, Plant, parameters_of
from ..signals import DRY
from .comparison import Comparison, Misses
from .prediction import PREDICTED, Predictor

_RATIOS = (  # fitted as logarithms of their ratio to the start
    "charge_kg",
    "compressor.swept_volume_m3",
    "compressor.clearance_volume_m3",
    "compressor.fixed_power_w",
    "compressor.isentropic_power_factor",
    "compressor.heat_loss_w_k",
    "compressor.built_in_volume_ratio",
    "compressor.leakage_area_m2",
    "valve.open_area_m2",
    "valve.opening_exponent",
    "evaporator.ua_two_phase_w_k",
    "evaporator.ua_vapour_w_k",
    "condenser.ua_vapour_w_k",
    "condenser.ua_two_phase_w_k",
    "condenser.ua_liquid_w_k",
)
_LEAST_ERROR = 0.05  # of a signal's usual error, however well a signal fits
_DETERMINED = 0.1  # the most that a figure's standard error may be, as a part of it
_CHANCE = 0.001  # that a figure is fitted for nothing but noise
_POOR, _CLEARLY_BETTER = 0.5, 0.85  # errors, and a part of the first fit's
_USUAL_RATIO, _USUAL_LEAK = 2.0, 0.15  # a scroll's; the leak's area is a part of the open valve's
_USUAL_FANS = 0.2  # of the total power
_TOLERANCES = 1e-6, 1e-4, 2e-3  # of the cost. Large misses make a robust fit crawl, to no purpose.
_ROBUST = 2.0  # errors, past which a miss counts for less than its square


class Estimate(NamedTuple):
    """One figure. The interval holds it with about 95 %, if the model's form is right."""

    value: float
    low: float
    high: float
    start: float
    determined: bool
    fitted: bool
    """False if it was left as it was."""


class Fit(NamedTuple):
    figures: dict[str, float]
    estimates: dict[str, Estimate]


def estimate_of(
    value: float, low: float, high: float, start: float, determined: bool, fitted: bool
) -> Estimate:
    """The interval is from a fit with every figure free, and is widened to hold the final value."""
    return Estimate(value, min(low, value), max(high, value), start, determined, fitted)


def _can_show_charge(points: Points) -> bool:
    """Without these sensors, a fit would use the charge to make up for its other errors.

    A superheat that never changes has been assumed, and not measured.
    """
    superheat = points.get("superheat_k", np.zeros(0))
    feed_is_read = VALVE in points or len(np.unique(superheat[~np.isnan(superheat)])) > 1
    return "subcooling_k" in points or ("condenser_pressure_bara" in points and feed_is_read)


class Fitter:
    """Each figure has a weak pull to its start, of one unit, so that none can run away."""

    def __init__(self, plant: Plant, points: Points) -> None:
        self.compare, start = Comparison(plant, points), parameters_of(plant)
        self._bias: Mapping[str, Array] = {}
        duty = 10 * start["evaporator.ua_two_phase_w_k"]
        units = {name: 0.0 for name in _RATIOS if start[name] > 0} | {
            "compressor.friction_per_turn_j": 0.05 * duty / max(plant.limits.compressor_speed_hz),
            "evaporator.flow_exponent": 0.5,
            "condenser.flow_exponent": 0.5,
        }
        if not _can_show_charge(points):
            del units["charge_kg"]
        if (points.get("evaporator_dew_point_c", np.zeros(0)) > DRY).any():
            units["wet_coil.inner_resistance_share"] = 0.0
        for meter in points.keys() & METERS:
            size = float(np.nanmean(points[meter])) * (_USUAL_FANS if "total" in meter else 1)
            for side in FLOWS.values() if size > 0 else ():
                units |= {f"{side}.auxiliary_power_w": size, f"{side}.auxiliary_exponent": 1.0}
        self.names, self._units = list(units), np.array(list(units.values()))
        self.start = np.array([start[name] for name in self.names])
        ranges = np.array(
            [(PLANT_PARAMETERS[name].low, PLANT_PARAMETERS[name].high) for name in self.names]
        ).T
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.where(
                self._units, (ranges - self.start) / self._units, np.log(ranges / self.start)
            )
        self.bounds = np.clip(ends, -3, 3)
        if (ratio := "compressor.built_in_volume_ratio") in units:
            self.bounds[0, self.names.index(ratio)] = -np.log(start[ratio])

    def values(self, x: Array) -> Array:
        x = x[: len(self.names)]
        return np.asarray(
            np.where(self._units, self.start + self._units * x, self.start * np.exp(x))
        )

    def figures(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def slopes(self, x: Array) -> tuple[Misses, Array]:
        """And their slopes by x. With a bias, that has one more element than `names`."""
        size = x[len(self.names) :].sum()
        misses = self.compare(self.figures(x), {n: size * v for n, v in self._bias.items()})
        by_x = misses.by_parameters[..., [PARAMETER_AT[name] for name in self.names]]
        by_x *= np.where(self._units, self._units, self.values(x))
        if self._bias:
            by_x = np.dstack([by_x, misses.by_readings(self._bias)])
        return misses, by_x

    def misses(self, x: Array) -> Array:
        return self.slopes(x)[0].values

    def with_bias(self, shifts: Mapping[str, Array]) -> "Fitter":
        """One that also fits a multiple of these shifts of the readings."""
        other = copy(self)
        other._bias, other.bounds = shifts, np.c_[self.bounds, [-3, 3]]  # noqa: SLF001
        return other

    def solve(self, x: Array, free: Flags) -> tuple[Array, Array]:
        """The best x with only these free, and their covariance."""
        last: dict[bytes, tuple[Array, Array]] = {}

        def evaluate(part: Array) -> tuple[Array, Array]:
            if part.tobytes() not in last:
                whole = x.copy()
                whole[free] = part
                found, by_x = self.slopes(whole)
                misses, slopes = found.values[self.compare.compared], by_x[self.compare.compared]
                last.clear()
                last[part.tobytes()] = (
                    np.r_[misses, part],
                    np.r_[slopes[:, free], np.eye(len(part))],
                )
            return last[part.tobytes()]

        def residuals(part: Array) -> Array:
            return evaluate(part)[0].copy()  # the robust loss rescales it in place

        def jacobian(part: Array) -> Array:
            return evaluate(part)[1].copy()

        low, high = self.bounds[:, free]
        start = np.clip(x[free], low + 1e-3, high - 1e-3)
        for tolerance in _TOLERANCES:
            found = least_squares(
                residuals,
                start,
                jac=jacobian,
                bounds=(low, high),
                loss="soft_l1",
                f_scale=_ROBUST,
                ftol=tolerance,
                max_nfev=100,
            )
            if found.success:
                break
            start = found.x
        else:
            raise NoSolutionError("the fit does not converge")
        x = x.copy()
        x[free] = found.x
        slopes: Array = np.asarray(found.jac)
        return x, np.asarray(np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(len(found.x))))

    def cost(self, x: Array) -> float:
        """What `solve` makes least, as a chi-square."""
        residuals = np.r_[self.misses(x)[self.compare.compared], x]
        return float(2 * _ROBUST**2 * np.sum(np.sqrt(1 + (residuals / _ROBUST) ** 2) - 1))

    def rescale(self, x: Array) -> None:
        """Take each signal's error from how well it fits. Few points cannot show that it is small."""
        misses, compared = self.misses(x), self.compare.compared
        for place in np.flatnonzero(compared.any(axis=0)):
            own = np.abs(misses[compared[:, place], place])
            self.compare.errors[:, place] *= max(
                1.48 * float(np.median(own)), _LEAST_ERROR, min(3 / len(own), 1)
            )


def _first_fit(plant: Plant, points: Points) -> tuple[Fitter, Array, float]:
    """With every figure free. Also gives the RMS of its capped misses in heat and power, in errors."""
    fitter = Fitter(plant, points)
    x, _ = fitter.solve(np.zeros(len(fitter.names)), np.ones(len(fitter.names), dtype=bool))
    judged = fitter.compare.compared & np.isin(PREDICTED, (*COOLING_AND_POWER, "heating_w"))
    return (
        fitter,
        x,
        float(
            np.sqrt(
                np.sum(np.minimum(fitter.misses(x)[judged] ** 2, _ROBUST**2)) / max(judged.sum(), 1)
            )
        ),
    )


def best_form(plant: Plant, points: Points) -> tuple[Fitter, Array]:
    """A compressor with valves that fits poorly is tried as a scroll, which must do clearly better."""
    fitter, x, miss = _first_fit(plant, points)
    compressor = plant.compressor
    if miss > _POOR and not compressor.built_in_volume_ratio and "compressor_power_w" in points:
        scroll = {
            "compressor.built_in_volume_ratio": _USUAL_RATIO,
            "compressor.leakage_area_m2": compressor.leakage_area_m2
            or _USUAL_LEAK * plant.valve.open_area_m2,
        }
        with suppress(NoSolutionError):
            other, other_x, other_miss = _first_fit(plant.changed(scroll), points)
            if other_miss < _CLEARLY_BETTER * miss:
                return other, other_x
    return fitter, x


def _without_refuted_holds(
    fitter: Fitter, x: Array, free: Flags, best: Array, spreads: Array
) -> tuple[Array, Flags]:
    """The fit with the others held, less any holds that a likelihood-ratio test refutes.

    Figures that are vague one by one may not be so together. A flow's exponent is never freed for
    that: at a steady flow it only scales the conductances, and would be wrong at any other.
    """
    least, free = fitter.cost(best), free.copy()
    pulls = np.abs(best) / spreads * ["flow_exponent" not in name for name in fitter.names]
    while True:
        if free.any():
            x, _ = fitter.solve(np.where(free, x, 0), free)
        held = np.count_nonzero(~free)
        if not pulls[~free].any() or fitter.cost(x) - least <= chdtri(held, _CHANCE):
            return x, free
        free[np.argmax(pulls * ~free)] = True


def fit_steady(plant: Plant, points: Points) -> Fit:
    """A figure that the points cannot tell from its start, and leave uncertain, stays as it was."""
    fitter, x = best_form(plant, points)
    given, free = parameters_of(plant), np.ones(len(fitter.names), dtype=bool)
    new = fitter.start != [given[name] for name in fitter.names]
    fitter.rescale(x)
    best, covariance = fitter.solve(x, free)
    spreads = np.sqrt(np.diag(covariance))

    x = best.copy()
    while True:  # hold the vaguest at its start, and see what that makes of the others
        now = np.sqrt(np.maximum(np.diag(covariance), 0))
        idle = free & ~new & (np.abs(x) < 2 * now) & ((spreads > _DETERMINED) | (fitter.start == 0))
        if not idle.any():
            break
        held = int(np.argmax(idle * now))
        gain = covariance[:, held] / covariance[held, held]
        x, covariance = x - gain * x[held], covariance - np.outer(gain, covariance[held])
        free[held], x[held] = False, 0
    x, free = _without_refuted_holds(fitter, x, free, best, spreads)

    low, high = (
        fitter.values(np.clip(best + 2 * way * spreads, *fitter.bounds)) for way in (-1, 1)
    )
    columns = (
        fitter.values(x),
        low,
        high,
        np.where(new, 0, fitter.start),
        spreads <= _DETERMINED,
        free,
    )
    rows = zip(*(each.tolist() for each in columns), strict=True)
    estimates = {name: estimate_of(*row) for name, row in zip(fitter.names, rows, strict=True)}
    if "charge_kg" not in estimates:  # the interval is that of its pull to the start alone
        charge = float(plant.charge_kg)
        unknown = Estimate(charge, charge / np.e**2, charge * np.e**2, charge, False, False)
        estimates = {"charge_kg": unknown} | estimates
    return Fit({name: each.value for name, each in estimates.items() if each.fitted}, estimates)


def predicted(plant: Plant, points: Points, figures: Mapping[str, float]) -> dict[str, Array]:
    """Each measured signal as the plant predicts it. NaN where it was given, or no cycle was found."""
    predict = Predictor(plant, points)
    values = predict(figures).values
    values[np.arange(predict.count)[:, None], predict.closures] = np.nan
    for place in map(PREDICTED.index, PIPES):
        values[:, place] = np.maximum(values[:, place], 0)
    return {name: values[:, place] for place, name in enumerate(PREDICTED) if name in points}
