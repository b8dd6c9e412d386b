"""A first fit, and what would remain of its misses without some of the readings."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..logs.log import Points, inlet_for
from ..numerics.symbolic import Array, Places
from ..plants.limits import VALVE
from ..plants.plant import Plant, duty_of
from ..signals import CONDITIONS, INPUTS
from .comparison import Bias
from .fit import best_form
from .prediction import PREDICTED, Predictor

EXPLAINS = 0.55
"""The most of the misses' squares that a suspect may leave."""
SPARE = (
    "discharge_temperature_c",
    "latent_cooling_w",
    "refrigerant_flow_kg_s",
    "auxiliary_power_w",
)
"""Sensors that a fit can do without."""
_FLOOR = 0.2  # errors. Misses this small need no explaining.
_INNOCENT = 0.25  # of a span's large errors
_PRICE = 2.0  # in the log-likelihood, of each reading that is left out
# The error that is worth naming: of a sensor, of a valve with its backlash, and of the whole plant.
_LEAST = {"K": 0.25, "%": 3.0, VALVE: 6.0, "": 4.0}


class Omission(NamedTuple):
    """One sensor's readings over a span of points, or with no `bias`, every sensor's."""

    score: float
    squares: float
    span: slice
    size: float
    """The sensor's error in its unit, or else the usual miss in errors."""
    bias: Bias | None
    gross: slice
    """The part of the span that is far off, if most of it is hardly so, and else all of it."""

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.bias.sensor,) if self.bias else ()

    @property
    def least(self) -> float:
        return _LEAST.get(self.bias.sensor, _LEAST[self.bias.unit]) if self.bias else _LEAST[""]


class TrialFit:
    """Every "what if" is one linear least-squares problem about this fit, so thousands can be tried."""

    def __init__(self, plant: Plant, points: Points) -> None:
        self.plant, self.points = plant, points
        self.fitter, self.x = best_form(plant, points)
        self.figures = self.fitter.figures(self.x)
        self.misses, slopes = self.fitter.slopes(self.x)
        self.lost = np.isnan(self.misses.predicted[:, -1])
        self._counts = (self.fitter.compare.compared * ~self.lost[:, None]).sum(axis=1)
        self.floor = float(_FLOOR**2 * max(self._counts.sum(), 1))
        self._rows = np.dstack([slopes, self.misses.values * ~self.lost[:, None]])
        self._each = self._rows.transpose(0, 2, 1) @ self._rows
        prior = np.c_[np.eye(len(self.x)), self.x]
        self._all = self._each.sum(axis=0) + prior.T @ prior
        self.squares = float(self._solved(self._all)[0])

    def _solved(self, normal: Array) -> tuple[Array, Array]:
        """The squares that remain, and the step that leaves them."""
        step = np.asarray(-np.linalg.solve(normal[..., :-1, :-1], normal[..., :-1, -1:])[..., 0])
        return normal[..., -1, -1] + (step * normal[..., -1, :-1]).sum(-1) + self.floor, step

    def _along(self, bias: Bias) -> tuple[Array, Array]:
        slope = self.misses.by_readings(bias.shifts)
        return np.einsum("ps,psk->pk", slope, self._rows), (slope**2).sum(axis=1) + 1e-12

    def with_offset(self, bias: Bias) -> float:
        """The squares that remain if one steady error of this sensor is fitted too."""
        along, weights = self._along(bias)
        total = along.sum(axis=0)
        return float(self._solved(self._all - np.outer(total, total) / weights.sum())[0])

    def without(self, bias: Bias | None, starts: Places, ends: Places) -> Omission:
        """The best of these spans in which to leave that sensor out."""
        each, counts, total = self._each, self._counts, self._counts.sum()
        if bias:
            along, weights = self._along(bias)
            each = along[:, :, None] * along[:, None] / weights[:, None, None]
            counts = weights > 1e-9
        sums, numbers = (np.cumsum(np.r_[0 * v[:1], v], axis=0) for v in (each, 1.0 * counts))
        squares, steps = self._solved(self._all - (sums[ends] - sums[starts]))
        gone = numbers[ends] - numbers[starts]
        scores = total * np.log(squares * total / np.maximum(total - gone, 1e-9)) + _PRICE * gone
        best = int(scores.argmin())
        span, step = slice(starts[best], ends[best]), np.r_[steps[best], 1]
        sizes = np.abs(along @ step / weights if bias else np.abs(self._rows @ step).max(axis=1))
        seen = sizes[span][counts[span] > 0]
        size, high = np.percentile(seen, [50, 90]).tolist() if len(seen) else (0.0, 0.0)
        core = span.start + np.flatnonzero((sizes * (counts > 0))[span] > high / 2)
        gross = slice(core[0], core[-1] + 1) if size < _INNOCENT * high else span
        return Omission(float(scores[best]), float(squares[best]), span, size, bias, gross)

    def loosest(self, sensors: list[Bias]) -> Omission | None:
        """The sensor that is best left out of the whole log."""
        whole = np.array([0]), np.array([len(self.lost)])
        found = (self.without(each, *whole) for each in sensors)
        return min(found, key=lambda each: each.squares, default=None)

    def without_backlash(self, sensors: list[Bias]) -> float:
        """The squares less the valve's scatter, which would hide the other sensors' errors."""
        return (self.loosest([each for each in sensors if each.sensor == VALVE]) or self).squares

    def moved_by(self, figures: Mapping[str, float]) -> float:
        """The part by which other figures change the heat or the power, at the same inputs."""
        given = (*INPUTS, *CONDITIONS, *(() if VALVE in self.points else ("superheat_k",)))
        predict = Predictor(self.plant, {n: self.points[n] for n in given if n in self.points})
        duty, points = duty_of(self.plant), self.points
        power = "total_power_w" if "total_power_w" in points else "compressor_power_w"
        heat, zero = duty.heat, np.zeros((len(self.lost), 2))
        if heat not in points:  # then only its sensible part is known
            heat = duty.outlet
            zero[:, 0] = inlet_for(heat, points, self.plant)
        places = [PREDICTED.index(heat), PREDICTED.index(power)]
        old, new = (predict(each).values[:, places] - zero for each in (self.figures, figures))
        return float(np.median(np.nan_to_num(np.abs(new / old - 1), nan=1.0), axis=0).max())
