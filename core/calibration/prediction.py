"""The steady cycles of many operating points at once, with their slopes by the plant's parameters.

Speed and conditions leave two numbers open. Each point closes them with what its sensors give:
superheat or else the valve's opening, and subcooling or else the charge.
"""

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..logs.log import RESULTS, Points
from ..models.balances import CHARGE_ROW, static_residuals
from ..models.circuit import Circuit
from ..models.variables import (
    PARAMETER_AT,
    PARAMETERS,
    STATE_AT,
    STATE_SIZE,
    Layout,
    Parameters,
    State,
    parameter_vector,
)
from ..numerics.kernel import kernel
from ..numerics.symbolic import Array, Expr, Flags, Places, column
from ..optimisation.program import rough_cycle
from ..plants.limits import VALVE
from ..plants.plant import Plant

PREDICTED = (*RESULTS, VALVE, "charge_kg")
_CLEAR_SUPERHEAT = 1.0  # K. Less may be a two-phase outlet.
_CLEAR_SUBCOOLING = 0.5  # K. Less may be a two-phase outlet.
_EQUATIONS = [row for row in range(STATE_SIZE) if row != CHARGE_ROW]
_ITERATIONS = 60  # of Newton's method, from each guess
_LONGEST_STEP = 0.15  # in any one unknown, for each iteration
_CONVERGED = 1e-8  # the step in every unknown, under which a point is solved
_GUESSED_LOADS = 7.0, 3.0, 1.0  # W for each W/K of the evaporator. A low flow gives the lower ones.

Changes = Mapping[str, Array | float]
"""Each for all points, or with a value for every point."""


class _Rows(NamedTuple):
    values: Expr
    """The equations' residuals, and then PREDICTED."""
    slopes: Expr
    """By the unknowns."""


def _residuals_and_signals(layout: Layout, unknowns: Expr, parameters: Expr) -> Expr:
    """The unknowns are a state, and then the logarithm of the opening."""
    given = Parameters.of(layout, parameters).changed({VALVE: ca.exp(unknowns[STATE_SIZE])})
    circuit = Circuit(given, State.of(unknowns))
    signals = circuit.signed_signals()
    return column([static_residuals(circuit)[_EQUATIONS], *(signals[name] for name in PREDICTED)])


@kernel
def _rows(layout: Layout, /, unknowns: Expr, parameters: Expr) -> _Rows:
    rows = _residuals_and_signals(layout, unknowns, parameters)
    return _Rows(rows, ca.jacobian(rows, unknowns))


@kernel
def _slopes_by_parameters(layout: Layout, /, unknowns: Expr, parameters: Expr) -> Expr:
    return ca.jacobian(_residuals_and_signals(layout, unknowns, parameters), parameters)


def _rows_at_each(layout: Layout, unknowns: Array, parameters: Array) -> _Rows:
    """With a first axis for the points."""
    found = [_rows(layout, *point) for point in zip(unknowns, parameters, strict=True)]
    return _Rows(
        np.array([each.values for each in found]), np.array([each.slopes for each in found])
    )


class Prediction(NamedTuple):
    values: Array
    """[point, PREDICTED], NaN for a point whose cycle was not found."""
    slopes: Array
    """[point, PREDICTED, PARAMETERS]"""
    by_closures: Array
    """[point, PREDICTED, 2]: the slopes by the two readings that close each point."""


class Predictor:
    """Solves the steady cycle at each point. Call it with changes to the plant's parameters.

    It starts each solve from the last, so that a fit's small changes take few iterations.
    """

    def __init__(self, plant: Plant, points: Points) -> None:
        self._layout, self.count = Layout.of(plant).physics, len(points["compressor_speed_hz"])
        self._parameters = np.tile(parameter_vector(plant, {VALVE: 50.0}), (self.count, 1))
        for name in points.keys() & PARAMETER_AT.keys():
            self._parameters[:, PARAMETER_AT[name]] = np.where(
                np.isnan(points[name]), self._parameters[:, PARAMETER_AT[name]], points[name]
            )
        self.measured = np.column_stack(
            [points.get(n, np.full(self.count, np.nan)) for n in PREDICTED]
        )
        superheat, subcooling, opening, charge = map(PREDICTED.index, PREDICTED[-4:])
        self.closures = np.column_stack(
            [
                np.where(self.measured[:, superheat] >= _CLEAR_SUPERHEAT, superheat, opening),
                np.where(self.measured[:, subcooling] >= _CLEAR_SUBCOOLING, subcooling, charge),
            ]
        )
        """[point, 2]: the places in PREDICTED that are given, and so not predicted."""
        self._unknowns = np.full((self.count, STATE_SIZE + 1), np.nan)

    def __call__(self, changes: Changes, shifts: Changes | None = None) -> Prediction:
        """`shifts` are added to the readings, as if to correct their sensors."""
        parameters, each = self._parameters.copy(), np.arange(self.count)[:, None]
        for name, value in changes.items():
            parameters[:, PARAMETER_AT[name]] = value
        for name, shift in (shifts or {}).items():
            if name in PARAMETER_AT:
                parameters[:, PARAMETER_AT[name]] += shift
        wanted = self.shifted(shifts)
        wanted[:, -1] = parameters[:, PARAMETER_AT["charge_kg"]]
        targets = np.hstack([np.zeros((self.count, len(_EQUATIONS))), wanted[each, self.closures]])
        used = np.hstack(
            [np.tile(np.arange(len(_EQUATIONS)), (self.count, 1)), len(_EQUATIONS) + self.closures]
        )

        x, done = self._solve(self._unknowns.copy(), parameters, used, targets)
        for load in _GUESSED_LOADS:
            if done.all():
                break
            x[~done] = [self._guess(row, load) for row in parameters[~done]]
            x, done = self._solve(x, parameters, used, targets)
        self._unknowns[done] = x[done]

        values = np.full((self.count, len(PREDICTED)), np.nan)
        slopes = np.zeros((self.count, len(PREDICTED), len(PARAMETERS)))
        by_closures = np.zeros((self.count, len(PREDICTED), 2))
        if done.any():
            at, rest = (x[done], parameters[done]), slice(len(_EQUATIONS), None)
            rows, by_x = _rows_at_each(self._layout, *at)
            by_given = np.array(
                [_slopes_by_parameters(self._layout, *point) for point in zip(*at, strict=True)]
            )
            closing = each[: len(rows)], used[done]
            by_targets = by_x[:, rest] @ np.linalg.inv(by_x[closing])
            forced = by_given[closing]
            closed_by_charge = self.closures[done, 1] == PREDICTED.index("charge_kg")
            forced[closed_by_charge, -1, PARAMETER_AT["charge_kg"]] -= 1
            values[done], slopes[done] = rows[:, rest], by_given[:, rest] - by_targets @ forced
            by_closures[done] = by_targets[..., -2:]
        return Prediction(values, slopes, by_closures)

    def shifted(self, shifts: Changes | None) -> Array:
        """[point, PREDICTED]: the readings, with these shifts added."""
        readings = self.measured.copy()
        for name, shift in (shifts or {}).items():
            if name in PREDICTED:
                readings[:, PREDICTED.index(name)] += shift
        return readings

    def _guess(self, parameters: Array, load: float) -> Array:
        cooling = load * parameters[PARAMETER_AT["evaporator.ua_two_phase_w_k"]]
        subcooled = (
            0.1
            + parameters[PARAMETER_AT["receiver.volume_m3"]]
            / parameters[PARAMETER_AT["condenser.volume_m3"]]
        )
        rough = rough_cycle(self._layout, parameters, cooling, 0.25, subcooled)
        unknowns = np.append(rough.state, np.log(np.clip(rough.opening, 5, 200)))
        unknowns[STATE_AT.condenser.rise] = 0.02
        return unknowns

    def _solve(
        self, x: Array, parameters: Array, used: Places, targets: Array
    ) -> tuple[Array, Flags]:
        """Newton's method with a bounded step, which shrinks whenever it turns back."""
        done = np.zeros(self.count, dtype=bool)
        longest, last = np.full(self.count, _LONGEST_STEP), np.zeros_like(x)
        for _ in range(_ITERATIONS):
            active = np.flatnonzero(~done & np.isfinite(x + targets).all(axis=1))
            if not active.size:
                break
            rows, by_x = _rows_at_each(self._layout, x[active], parameters[active])
            each = np.arange(len(active))[:, None]
            matrices, residuals = (
                by_x[each, used[active]],
                rows[each, used[active]] - targets[active],
            )
            with np.errstate(invalid="ignore"):
                singular = ~(np.abs(np.linalg.det(matrices)) > 0)
            matrices[singular], residuals[singular] = np.eye(x.shape[1]), np.nan
            steps = -np.linalg.solve(matrices, residuals[..., None])[..., 0]
            sizes = np.abs(steps).max(axis=1)
            turned = (steps * last[active]).sum(axis=1) < 0
            longest[active] = np.minimum(
                longest[active] * np.where(turned, 0.5, 1.3), _LONGEST_STEP
            )
            x[active] += steps * np.minimum(1, longest[active] / (sizes + 1e-300))[:, None]
            done[active], last[active] = sizes < _CONVERGED, steps
        return x, done


def holding_opening(
    plant: Plant, superheat_k: float, given: Mapping[str, float], changes: Changes | None = None
) -> float:
    """What a valve that holds this superheat comes to, at a speed and any conditions. NaN if none."""
    point = {
        n: np.array([v]) for n, v in {**given, "superheat_k": superheat_k}.items() if n != VALVE
    }
    return float(Predictor(plant, point)(changes or {}).values[0, PREDICTED.index(VALVE)])
