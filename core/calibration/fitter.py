"""The robust least-squares problem that fits a plant's parameters to steady points."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import NoSolutionError
from ..logs.log import COOLING_AND_POWER, METERS, Points
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array, Flags
from ..optimisation.problem import TYPICAL_APPROACH
from ..plants.limits import FLOWS, VALVE
from ..plants.plant import PLANT_PARAMETERS, Plant, parameters_of
from ..signals import DRY
from .comparison import Comparison, Residuals
from .prediction import PREDICTED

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
_ZONES = ("condenser.ua_vapour_w_k", "condenser.ua_liquid_w_k")
_ZONE_FREEDOM = 0.7  # of the logarithm of its ratio to the two-phase one: a factor of two
_ZONE_STIFFNESS = 0.01  # of that logarithm, for each usual error beyond
_LEAST_ERROR = 0.05  # of a signal's usual error, however well a signal fits
_MEDIAN_TO_SIGMA = 1.48  # a normal error's standard deviation, over its median size
_USUAL_FANS = 0.2  # of the total power: the scale for the fans and pumps, if only that is metered
_ROBUST = 2.0  # usual errors, past which a residual counts for less than its square
# Of the cost, tried in turn. Large residuals make a robust fit crawl, to no purpose.
_TOLERANCES = (1e-6, 1e-4, 2e-3)


@dataclass(frozen=True)
class _ScrollRule:
    """When a compressor with valves is fitted as a scroll instead, and from where that fit starts."""

    poor_fit: float = 0.5  # usual errors, RMS in heat and power, past which a scroll is tried
    clearly_better: float = 0.85  # of that RMS, which the scroll must get under
    volume_ratio: float = 2.0  # a scroll's usual built-in one
    leakage_area: float = 0.15  # of the open valve's area: a scroll's usual leak


_SCROLL = _ScrollRule()


def _can_show_charge(points: Points) -> bool:
    """Whether the log has the sensors without which the charge would just absorb other errors.

    A superheat that never changes has been assumed, and not measured.
    """
    superheat = points.get("superheat_k", np.zeros(0))
    feed_is_read = VALVE in points or len(np.unique(superheat[~np.isnan(superheat)])) > 1
    return "subcooling_k" in points or ("condenser_pressure_bara" in points and feed_is_read)


class Fitter:
    """The problem in scaled unknowns x, of which 0 is each parameter's starting value.

    A parameter is start + unit · x, or if its unit is 0, start · exp(x). Each x is a residual too: a
    weak pull to the start, so that no parameter can run away.
    """

    def __init__(self, plant: Plant, points: Points) -> None:
        self.compare, start = Comparison(plant, points), parameters_of(plant)
        self._bias: Mapping[str, Array] = {}
        typical_heat = TYPICAL_APPROACH * start["evaporator.ua_two_phase_w_k"]
        units = {name: 0.0 for name in _RATIOS if start[name] > 0} | {
            "compressor.friction_per_turn_j": 0.05
            * typical_heat
            / max(plant.limits.compressor_speed_hz),
            "evaporator.flow_exponent": 0.5,
            "condenser.flow_exponent": 0.5,
        }
        if not _can_show_charge(points):
            del units["charge_kg"]
        if (points.get("evaporator_dew_point_c", np.zeros(0)) > DRY).any():
            units["wet_coil.inner_resistance_share"] = 0.0
        for meter in points.keys() & METERS:
            size = float(np.nanmean(points[meter]))
            if meter == "total_power_w":
                size *= _USUAL_FANS
            if not size > 0:
                continue
            for side in FLOWS.values():
                units |= {f"{side}.auxiliary_power_w": size, f"{side}.auxiliary_exponent": 1.0}
        self.names, self._units = list(units), np.array(list(units.values()))
        self._is_linear = self._units != 0
        self.start = np.array([start[name] for name in self.names])
        ranges = np.array(
            [(PLANT_PARAMETERS[name].low, PLANT_PARAMETERS[name].high) for name in self.names]
        ).T
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.where(
                self._is_linear, (ranges - self.start) / self._units, np.log(ranges / self.start)
            )
        self.bounds = np.clip(ends, -3, 3)
        if (ratio := "compressor.built_in_volume_ratio") in units:
            self.bounds[0, self.names.index(ratio)] = -np.log(start[ratio])

    def values(self, x: Array) -> Array:
        """The parameters at x, in the order of `names`."""
        x = x[: len(self.names)]
        return np.asarray(
            np.where(self._is_linear, self.start + self._units * x, self.start * np.exp(x))
        )

    def parameters(self, x: Array) -> dict[str, float]:
        """The parameters at x, by name."""
        return dict(zip(self.names, self.values(x).tolist(), strict=True))

    def linearise(self, x: Array) -> tuple[Residuals, Array]:
        """The residuals at x, and their slopes by x. With a bias, x's last element is its size."""
        size = x[len(self.names) :].sum()
        residuals = self.compare(self.parameters(x), {n: size * v for n, v in self._bias.items()})
        by_x = residuals.by_parameters[..., [PARAMETER_AT[name] for name in self.names]]
        by_x *= np.where(self._is_linear, self._units, self.values(x))
        if self._bias:
            by_x = np.dstack([by_x, residuals.by_readings(self._bias)])
        return residuals, by_x

    def residuals(self, x: Array) -> Array:
        """[point, PREDICTED], in usual errors."""
        return self.linearise(x)[0].values

    def _unphysical(self, x: Array) -> tuple[Array, Array]:
        """Residuals that keep each of the condenser's zones near its usual part of the two-phase one.

        Also gives their slopes. A fit would otherwise make up for the model's form with a zone that no
        condenser has, and its subcooling would no longer follow the charge. The evaporator's vapour is
        left free: in a real coil's many circuits it takes far less room than in the model's one.
        """
        slopes = np.zeros((len(_ZONES), len(x)))
        for row, zone in enumerate(_ZONES):
            slopes[
                row, [self.names.index(zone), self.names.index("condenser.ua_two_phase_w_k")]
            ] = 1, -1
        ratios = slopes @ x
        excess = ratios - np.clip(ratios, -_ZONE_FREEDOM, _ZONE_FREEDOM)
        return excess / _ZONE_STIFFNESS, slopes * (excess != 0)[:, None] / _ZONE_STIFFNESS

    def with_bias(self, shifts: Mapping[str, Array]) -> "Fitter":
        """A fitter that also fits a multiple of these shifts of the readings."""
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
                found, by_x = self.linearise(whole)
                values, slopes = found.values[self.compare.compared], by_x[self.compare.compared]
                last.clear()
                excess, by_excess = self._unphysical(whole)
                last[part.tobytes()] = (
                    np.r_[values, part, excess],
                    np.r_[slopes[:, free], np.eye(len(part)), by_excess[:, free]],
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
        residuals = np.r_[self.residuals(x)[self.compare.compared], x, self._unphysical(x)[0]]
        return float(2 * _ROBUST**2 * np.sum(np.sqrt(1 + (residuals / _ROBUST) ** 2) - 1))

    def rescale(self, x: Array) -> None:
        """Take each signal's error from how well it fits. Few points cannot show that it is small."""
        residuals, compared = self.residuals(x), self.compare.compared
        for place in np.flatnonzero(compared.any(axis=0)):
            own = np.abs(residuals[compared[:, place], place])
            self.compare.errors[:, place] *= max(
                _MEDIAN_TO_SIGMA * float(np.median(own)), _LEAST_ERROR, min(3 / len(own), 1)
            )


class _FirstFit(NamedTuple):
    """A fit with every parameter free."""

    fitter: Fitter
    x: Array
    rms: float
    """Of its residuals in heat and power, in usual errors, each capped at `_ROBUST`."""


def _first_fit(plant: Plant, points: Points) -> _FirstFit:
    fitter = Fitter(plant, points)
    x, _ = fitter.solve(np.zeros(len(fitter.names)), np.ones(len(fitter.names), dtype=bool))
    judged = fitter.compare.compared & np.isin(PREDICTED, (*COOLING_AND_POWER, "heating_w"))
    capped = np.minimum(fitter.residuals(x)[judged] ** 2, _ROBUST**2)
    return _FirstFit(fitter, x, float(np.sqrt(np.sum(capped) / max(judged.sum(), 1))))


def best_form(plant: Plant, points: Points) -> tuple[Fitter, Array]:
    """A fit with every parameter free, and its x, for the form of compressor that suits the points.

    A compressor with valves that fits poorly is tried as a scroll, which must do clearly better.
    """
    best = _first_fit(plant, points)
    has_valves = not plant.compressor.built_in_volume_ratio
    if best.rms > _SCROLL.poor_fit and has_valves and "compressor_power_w" in points:
        scroll = _fit_as_scroll(plant, points)
        if scroll is not None and scroll.rms < _SCROLL.clearly_better * best.rms:
            best = scroll
    return best.fitter, best.x


def _fit_as_scroll(plant: Plant, points: Points) -> _FirstFit | None:
    """None if the fit does not converge."""
    usual_leak = _SCROLL.leakage_area * plant.valve.open_area_m2
    changes = {
        "compressor.built_in_volume_ratio": _SCROLL.volume_ratio,
        "compressor.leakage_area_m2": plant.compressor.leakage_area_m2 or usual_leak,
    }
    try:
        return _first_fit(plant.changed(changes), points)
    except NoSolutionError:
        return None
