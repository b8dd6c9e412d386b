"""The steady cycles of many operating points at once, with their slopes by the plant's figures.

Speed and conditions leave two numbers open. Each point closes them with what its sensors give:
superheat or else the valve's opening, and subcooling or else the charge.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..models.balances import CHARGE_ROW, static_residuals
from ..models.circuit import Circuit
from ..models.variables import (
    PARAMETER_AT,
    PARAMETERS,
    STATE_AT,
    STATE_SIZE,
    Layout,
    Parameters,
    new_state,
    parameter_vector,
)
from ..numerics.kernel import Definition, kernel
from ..numerics.symbolic import Array, Flags, Places, column
from ..optimisation.program import rough_cycle
from ..plants.plant import Plant

OPENING = "valve_opening_pct"
PRESSURES = ("evaporator_pressure_bara", "condenser_pressure_bara")
OUTLETS = ("evaporator_secondary_out_c", "condenser_secondary_out_c")
DUTIES = ("cooling_w", "compressor_power_w")
METERS = ("auxiliary_power_w", "total_power_w")
PREDICTED = (
    *PRESSURES,
    *OUTLETS,
    *DUTIES,
    "cop",
    "refrigerant_flow_kg_s",
    "heating_w",
    "latent_cooling_w",
    "discharge_temperature_c",
    *METERS,
    "superheat_k",
    "subcooling_k",
    OPENING,
    "charge_kg",
)
_CLEAR_SUPERHEAT, _CLEAR_SUBCOOLING = 1.0, 0.5  # K. Less may be a two-phase outlet.
_EQUATIONS = [row for row in range(STATE_SIZE) if row != CHARGE_ROW]
_ITERATIONS, _LONGEST_STEP, _CONVERGED = 60, 0.15, 1e-8
_GUESSED_LOADS = 7.0, 3.0, 1.0  # W for each W/K of the evaporator. A low flow gives the lower ones.

Points = Mapping[str, Array]
"""Signals, each with a value or NaN for every point."""


@kernel
def _rows(layout: Layout) -> Definition:
    """(state and log opening, given) → the equations and PREDICTED, and their slopes by both."""
    parameters, state, opening = Parameters.new(layout), new_state(), ca.SX.sym("opening")
    circuit = Circuit(
        replace(parameters, values={**parameters.values, OPENING: ca.exp(opening)}), state
    )
    signals, unknowns = circuit.signed_signals(), column([state.vector, opening])
    rows = column([static_residuals(circuit)[_EQUATIONS], *(signals[name] for name in PREDICTED)])
    return [unknowns, parameters.vector], [rows, ca.jacobian(rows, unknowns)]


@kernel
def _slopes(layout: Layout) -> Definition:
    parameters, unknowns = Parameters.new(layout).vector, ca.SX.sym("x", STATE_SIZE + 1)
    return [unknowns, parameters], [
        ca.jacobian(_rows(layout).function(unknowns, parameters)[0], parameters)
    ]


class Prediction(NamedTuple):
    values: Array
    """[point, PREDICTED], NaN for a point whose cycle was not found."""
    slopes: Array
    """[point, PREDICTED, PARAMETERS]"""


class Predictor:
    """It starts each solve from the last, so that a fit's small changes take few iterations."""

    def __init__(self, plant: Plant, points: Points) -> None:
        self._layout, self.count = Layout.of(plant).physics, len(points["compressor_speed_hz"])
        self._parameters = np.tile(parameter_vector(plant, {OPENING: 50.0}), (self.count, 1))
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

    def __call__(self, figures: Mapping[str, float]) -> Prediction:
        parameters, each = self._parameters.copy(), np.arange(self.count)[:, None]
        for name, value in figures.items():
            parameters[:, PARAMETER_AT[name]] = value
        wanted = self.measured.copy()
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
        for point in np.flatnonzero(done):
            rows, by_x = _rows(self._layout)(x[point], parameters[point])
            (by_given,) = _slopes(self._layout)(x[point], parameters[point])
            forced = by_given[used[point]]
            forced[-1, PARAMETER_AT["charge_kg"]] -= self.closures[point, 1] == len(PREDICTED) - 1
            total = by_given - by_x @ np.linalg.solve(by_x[used[point]], forced)
            values[point], slopes[point] = rows[len(_EQUATIONS) :], total[len(_EQUATIONS) :]
        return Prediction(values, slopes)

    def _guess(self, parameters: Array, load: float) -> Array:
        cooling = load * parameters[PARAMETER_AT["evaporator.ua_two_phase_w_k"]]
        subcooled = (
            0.1
            + parameters[PARAMETER_AT["receiver.volume_m3"]]
            / parameters[PARAMETER_AT["condenser.volume_m3"]]
        )
        state, opening, _ = rough_cycle(self._layout)(parameters, cooling, (0.25, subcooled))
        state[STATE_AT.condenser.rise] = 0.02
        return np.append(state, np.log(np.clip(opening, 5, 200)))

    def _solve(
        self, x: Array, parameters: Array, used: Places, targets: Array
    ) -> tuple[Array, Flags]:
        """Newton's method with a bounded step, which shrinks whenever it turns back."""
        evaluate, done = _rows(self._layout), np.zeros(self.count, dtype=bool)
        longest, last = np.full(self.count, _LONGEST_STEP), np.zeros_like(x)
        for _ in range(_ITERATIONS):
            active = np.flatnonzero(~done & np.isfinite(x + targets).all(axis=1))
            if not active.size:
                break
            rows, by_x = map(
                np.array, zip(*map(evaluate, x[active], parameters[active]), strict=True)
            )
            each = np.arange(len(active))[:, None]
            matrices, misses = by_x[each, used[active]], rows[each, used[active]] - targets[active]
            with np.errstate(invalid="ignore"):
                singular = ~(np.abs(np.linalg.det(matrices)) > 0)
            matrices[singular], misses[singular] = np.eye(x.shape[1]), np.nan
            steps = -np.linalg.solve(matrices, misses[..., None])[..., 0]
            sizes = np.abs(steps).max(axis=1)
            turned = (steps * last[active]).sum(axis=1) < 0
            longest[active] = np.minimum(
                longest[active] * np.where(turned, 0.5, 1.3), _LONGEST_STEP
            )
            x[active] += steps * np.minimum(1, longest[active] / (sizes + 1e-300))[:, None]
            done[active], last[active] = sizes < _CONVERGED, steps
        return x, done
