"""A first fit, and what would remain of its residuals without some of the readings.

Residuals are in units of each reading's usual error (see `comparison`). Throughout the screening,
`sum_of_squares` is the sum of squared residuals once the parameters have been fitted anew. It includes
the parameters' pull to their starting values, and a floor for noise.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..logs.log import Points, inlet_for
from ..numerics.symbolic import Array, Flags, Places
from ..plants.limits import VALVE
from ..plants.plant import Plant, duty_of
from ..signals import CONDITIONS, INPUTS
from .comparison import Bias
from .fitter import best_form
from .prediction import PREDICTED, Predictor

MOST_UNEXPLAINED = 0.55
"""The share of the sum of squared residuals that may remain without a sensor, if it is to be blamed."""
SPARE_SENSORS = (
    "discharge_temperature_c",
    "latent_cooling_w",
    "refrigerant_flow_kg_s",
    "auxiliary_power_w",
)
"""Sensors that a fit can do without."""

_NOISE = 0.2  # usual errors. Residuals this small need no explaining.
_AGREEMENT = 3.0  # times the noise's sum of squared residuals, under which the sensors agree
_OMISSION_PENALTY = 2.0
"""In the score, for each reading left out, since leaving out more always helps."""
_MOSTLY_SOUND = 0.25
"""Of a span's large errors. A median error under this says that most of it is sound."""

# The least error that is worth naming.
_LEAST_SENSOR_ERROR = {"K": 0.25, "%": 3.0}  # by the unit of the sensor's error
_LEAST_VALVE_ERROR = 6.0  # %. It is more than for a sensor, as a valve has backlash.
_LEAST_PLANT_ERROR = 4.0  # usual errors, when no one sensor is to blame


class Omission(NamedTuple):
    """Readings left out over a span of points: one sensor's, or with no `bias`, every sensor's."""

    score: float
    """Lower is better: n · log(residual variance), plus a penalty for each reading left out."""
    sum_of_squares: float
    """That remains without them."""
    points: slice
    size: float
    """The sensor's median error in its unit, or else the points' worst residual in usual errors."""
    bias: Bias | None
    gross_part: slice
    """The part of the span that is far off, if most of it is hardly so, and else all of it."""

    @property
    def signals(self) -> tuple[str, ...]:
        """The sensor's signal, or none if every sensor is left out."""
        return (self.bias.sensor,) if self.bias else ()

    @property
    def least_size(self) -> float:
        """The `size` from which this error is worth naming."""
        if self.bias is None:
            return _LEAST_PLANT_ERROR
        if self.bias.sensor == VALVE:
            return _LEAST_VALVE_ERROR
        return _LEAST_SENSOR_ERROR[self.bias.unit]


class TrialFit:
    """A fit with every parameter free, and the least-squares problem linearised about it.

    With slopes J and residuals r, each point adds [J r]ᵀ[J r] to one normal matrix. Leaving readings
    out subtracts from that matrix, so every "what if" is one small solve, and thousands can be tried.
    """

    def __init__(self, plant: Plant, points: Points) -> None:
        self.plant, self.points = plant, points
        self.fitter, self.x = best_form(plant, points)
        self.parameters = self.fitter.parameters(self.x)
        self.residuals, slopes = self.fitter.linearise(self.x)
        self.no_cycle = self.residuals.no_cycle()
        self.point_count = len(self.no_cycle)

        has_cycle = ~self.no_cycle[:, None]
        self._reading_counts = np.count_nonzero(self.fitter.compare.compared & has_cycle, axis=1)
        self.noise_floor = float(_NOISE**2 * max(self._reading_counts.sum(), 1))
        """The sum of squared residuals that noise alone would give."""
        self.agreement_level = _AGREEMENT * self.noise_floor
        """The sum of squared residuals under which the sensors agree."""

        self.rows = np.dstack([slopes, np.where(has_cycle, self.residuals.values, 0.0)])
        """[point, PREDICTED, x and one more]: the slopes J, and then the residuals r."""
        self._normal_by_point = self.rows.transpose(0, 2, 1) @ self.rows
        # x is each parameter's departure from its start, in standard deviations of its prior.
        prior = np.c_[np.eye(len(self.x)), self.x]
        self._normal = self._normal_by_point.sum(axis=0) + prior.T @ prior
        self.sum_of_squares = float(self._solve(self._normal)[0])

    def _solve(self, normal: Array) -> tuple[Array, Array]:
        """The least sum of squared residuals, and the step in x that gives it, for each matrix."""
        step = np.asarray(-np.linalg.solve(normal[..., :-1, :-1], normal[..., :-1, -1:])[..., 0])
        remaining = normal[..., -1, -1] + (step * normal[..., -1, :-1]).sum(-1)
        return remaining + self.noise_floor, step

    def _project(self, bias: Bias) -> tuple[Array, Array]:
        """sᵀ[J r] and sᵀs at each point, where s is the residuals' slope by this sensor's error."""
        slope = self.residuals.by_readings(bias.shifts)
        return np.einsum("ps,psk->pk", slope, self.rows), (slope**2).sum(axis=1) + 1e-12

    def sum_of_squares_with_offset(self, bias: Bias) -> float:
        """What remains if one steady error of this sensor is fitted too."""
        projections, weights = self._project(bias)
        total = projections.sum(axis=0)
        return float(self._solve(self._normal - np.outer(total, total) / weights.sum())[0])

    def sum_of_squares_without_valve(self, possible_errors: list[Bias]) -> float:
        """What remains without the scatter from the valve's backlash, which would hide other errors."""
        valve = self.worst_sensor([each for each in possible_errors if each.sensor == VALVE])
        return self.sum_of_squares if valve is None else valve.sum_of_squares

    def best_omission(self, bias: Bias | None, starts: Places, ends: Places) -> Omission:
        """The best of these spans in which to leave out that sensor, or with None, every sensor."""
        if bias is None:
            removed, counts = self._normal_by_point, self._reading_counts
        else:
            # Leaving a reading out is the same as fitting its error at that point alone.
            projections, weights = self._project(bias)
            removed = projections[:, :, None] * projections[:, None] / weights[:, None, None]
            counts = np.where(weights > 1e-9, 1, 0)

        sums_of_squares, steps = self._solve(self._normal - _span_sums(removed, starts, ends))
        total = self._reading_counts.sum()
        left_out = _span_sums(counts.astype(float), starts, ends)
        scaled_to_all_readings = sums_of_squares * total / np.maximum(total - left_out, 1e-9)
        scores = total * np.log(scaled_to_all_readings) + _OMISSION_PENALTY * left_out
        best = int(scores.argmin())

        span, step = slice(starts[best], ends[best]), np.r_[steps[best], 1]
        if bias is None:
            errors = np.abs(self.rows @ step).max(axis=1)
        else:
            errors = np.abs(projections @ step / weights)
        size, gross_part = _size_and_gross_part(errors, counts > 0, span)
        return Omission(
            float(scores[best]), float(sums_of_squares[best]), span, size, bias, gross_part
        )

    def worst_sensor(self, possible_errors: list[Bias]) -> Omission | None:
        """The sensor whose omission from the whole log improves the fit most."""
        start, end = np.array([0]), np.array([self.point_count])
        omissions = [self.best_omission(each, start, end) for each in possible_errors]
        return min(omissions, key=lambda each: each.sum_of_squares, default=None)

    def output_change(self, parameters: Mapping[str, float]) -> float:
        """The share by which other parameters change the heat or the power, at the same inputs.

        It is the larger of the two medians over the points. A point with no cycle counts as 100 %.
        """
        points, duty = self.points, duty_of(self.plant)
        given = [*INPUTS, *CONDITIONS]
        if VALVE not in points:
            given.append("superheat_k")
        predict = Predictor(self.plant, {name: points[name] for name in given if name in points})

        power = "total_power_w" if "total_power_w" in points else "compressor_power_w"
        heat, origin = duty.heat, np.zeros((self.point_count, 2))
        if heat not in points:  # then only its sensible part is known, from inlet to outlet
            heat = duty.outlet
            origin[:, 0] = inlet_for(heat, points, self.plant)
        places = [PREDICTED.index(heat), PREDICTED.index(power)]
        old = predict(self.parameters).values[:, places] - origin
        new = predict(parameters).values[:, places] - origin
        return float(np.median(np.nan_to_num(np.abs(new / old - 1), nan=1.0), axis=0).max())


def _span_sums(by_point: Array, starts: Places, ends: Places) -> Array:
    """The sum over each span of points."""
    running = np.cumsum(np.r_[0 * by_point[:1], by_point], axis=0)
    return np.asarray(running[ends] - running[starts])


def _size_and_gross_part(errors: Array, is_read: Flags, span: slice) -> tuple[float, slice]:
    """A span's median error, and the part that holds its large errors if the rest is nearly sound."""
    in_span = errors[span][is_read[span]]
    if not len(in_span):
        return 0.0, span
    median, large = np.percentile(in_span, [50, 90]).tolist()
    if median < _MOSTLY_SOUND * large:
        gross = span.start + np.flatnonzero(is_read[span] & (errors[span] > large / 2))
        return median, slice(gross[0], gross[-1] + 1)
    return median, span
