"""Which way can the inputs not move the plant? (The paper's appendices A and B.)

The states are the paper's: the condenser's pressure, its liquid share and that liquid's enthalpy.
What the inputs can reach is measured on the non-linear reduced model, by pulses. The gradient of the
charge comes separately, from the holdup's derivatives.
"""

from dataclasses import dataclass
from itertools import product

import casadi as ca
import numpy as np

from ..errors import NoSolutionError
from ..models.balances import CHARGE_ROW, STORING_ROWS, static_residuals
from ..models.circuit import Circuit
from ..models.dynamics import dynamics
from ..models.variables import (
    PARAMETER_AT,
    STATE_SIZE,
    Layout,
    parameter_vector,
)
from ..numerics.integration import Status
from ..numerics.kernel import kernel
from ..numerics.symbolic import Array, Expr
from ..optimisation.optimum import optimize
from ..plants.limits import SPEED, SPEED_AT, VALVE, VALVE_AT
from ..plants.plant import Plant, conditions_with
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import INPUTS
from .control_law import largest_moves

STATES = ("condenser_pressure_bara", "condenser_liquid_share", "condenser_liquid_enthalpy_kj_kg")
_PRESSURE, _SHARE, _ENTHALPY = range(len(STATES))
_INPUTS_AT = [PARAMETER_AT[SPEED], PARAMETER_AT[VALVE]]
LEAST_LIQUID = 0.1  # share. With less, the third state is all but gone.
_RANK_TOLERANCE = 1e-6  # of the largest singular value; the pulses' own error is under 1e-8
_NUDGE = 1e-4


@dataclass(frozen=True)
class Line:
    """An equilibrium, and the line along which the inputs can move it with the enthalpy held."""

    pressure_offset_bar: float
    liquid_share_offset: float
    slope_per_bar: float
    slope_spread: float
    """The standard deviation of the slope over different moves, as a part of its mean."""


@dataclass(frozen=True)
class Controllability:
    """Directions are in scaled states: pressure over its value, share, enthalpy over its fall."""

    charge_kg: float
    """The optimum's, or more if that is needed for a subcooled outlet."""
    rank: int
    singular_values: tuple[float, ...]
    uncontrollable_direction: tuple[float, ...]
    charge_gradient: tuple[float, ...]
    angle_deg: float
    """Between those two."""
    lines: tuple[Line, ...]
    slope_spread: float
    """The largest at any one equilibrium. The paper's figure is of this kind."""
    slope_spread_between_points: float


@kernel
def _static_slopes(layout: Layout, /, state: Expr, parameters: Expr) -> Expr:
    """Of the static model's residuals, by the state."""
    return ca.jacobian(static_residuals(Circuit.of(layout, state, parameters)), state)


class _Point:
    """A steady state of the reduced model, without walls."""

    def __init__(self, plant: Plant, parameters: Array) -> None:
        self.model, self.parameters = dynamics("reduced", Layout.of(plant)), parameters
        self.state, self.sample_time = self.model.settle(parameters), plant.control.sample_time_s
        self.states = self.read(self.state)

    def read(self, state: Array) -> Array:
        readings = self.model.readings(state, self.parameters)
        return np.array([readings[name] for name in STATES])

    def pulse(self, move: Array, samples: int = 1) -> Array:
        """[sample, state]: the change after the inputs were moved for one sample and put back."""
        moved = self.parameters.copy()
        moved[_INPUTS_AT] += move
        step, state, found = self.sample_time, self.state, []
        stages = [(self.parameters, moved, step), (moved, self.parameters, 0.0)]
        for old, parameters, duration in stages + [(self.parameters, self.parameters, step)] * (
            samples - 1
        ):
            end = self.model.advance(
                state, parameters, duration, old=old, step=step, tolerance=np.inf
            )
            if end.status != Status.DONE:
                raise NoSolutionError(self.model.explain(end, parameters))
            state = end.state
            found.append(self.read(state) - self.states)
        return np.array(found[1:])

    def charge_gradient(self) -> Array:
        """Along the three ways in which the state can change with its fast parts in balance."""
        slopes = _static_slopes(self.model.physics, self.state, self.parameters)
        fast = [row for row in range(STATE_SIZE) if row not in STORING_ROWS]
        ways = np.linalg.svd(slopes[fast])[2][len(fast) :]
        by_way = [self.read(self.state + 1e-6 * w) - self.read(self.state - 1e-6 * w) for w in ways]
        return np.linalg.solve(np.array(by_way) / 2e-6, -ways @ slopes[CHARGE_ROW])


def controllability(
    plant: PlantLike = DEFAULT_PLANT, *, cooling_w: float, **conditions: float
) -> Controllability:
    """The study at the optimum's inputs for this demand, with enough charge to subcool."""
    walls = {f"{side}.wall_heat_capacity_j_k": 0.0 for side in ("evaporator", "condenser")}
    plant = load_plant(plant).changed(walls)
    best = optimize(plant, cooling_w=cooling_w, **vars(conditions_with(plant, conditions)))
    values = {name: getattr(best, name) for name in (*INPUTS, "charge_kg")}
    point = _Point(plant, parameter_vector(plant, conditions, values))
    full = plant.condenser.volume_m3 * point.model.layout.refrigerant.max_density
    while (short := LEAST_LIQUID - point.states[_SHARE]) > 0:
        point = _Point(plant, _shifted(point.parameters, charge_kg=(0.5 * short + 0.005) * full))

    fall = best.condenser_inlet_enthalpy_kj_kg - best.condenser_outlet_enthalpy_kj_kg
    scale = np.array([point.states[_PRESSURE], 1.0, fall])
    moves = np.diag(_NUDGE * point.parameters[_INPUTS_AT])
    blocks = [(point.pulse(move, 3) - point.pulse(-move, 3)) / (2 * _NUDGE) for move in moves]
    directions, singular, _ = np.linalg.svd((np.vstack(blocks) / scale).T)
    gradient = point.charge_gradient() * scale
    gradient /= np.linalg.norm(gradient)
    stuck = directions[:, -1] * np.sign(directions[:, -1] @ gradient)

    lines = _portrait(plant, point, full)
    slopes = np.array([line.slope_per_bar for line in lines])
    return Controllability(
        charge_kg=float(point.parameters[PARAMETER_AT["charge_kg"]]),
        rank=int(np.sum(singular > _RANK_TOLERANCE * singular[0])),
        singular_values=tuple(singular.tolist()),
        uncontrollable_direction=tuple(stuck.tolist()),
        charge_gradient=tuple(gradient.tolist()),
        angle_deg=float(
            np.degrees(np.arctan2(np.linalg.norm(np.cross(stuck, gradient)), stuck @ gradient))
        ),
        lines=lines,
        slope_spread=max(line.slope_spread for line in lines),
        slope_spread_between_points=float(slopes.std() / abs(slopes.mean())),
    )


def _shifted(parameters: Array, **changes: float) -> Array:
    shifted = parameters.copy()
    for name, change in changes.items():
        shifted[PARAMETER_AT[name]] += change
    return shifted


def _portrait(plant: Plant, centre: _Point, full: float) -> tuple[Line, ...]:
    """Through equilibria at other charges and speeds, with the valve set to keep the enthalpy."""
    speed, opening = centre.parameters[_INPUTS_AT]
    lines = []
    for charge, faster in product((0, -0.03, 0.03), (0, 0.15)):
        parameters = _shifted(
            centre.parameters, charge_kg=charge * full, compressor_speed_hz=faster * speed
        )
        for _ in range(8):
            point, nudge = _Point(plant, parameters), -1e-3 * opening
            miss = point.states[_ENTHALPY] - centre.states[_ENTHALPY]
            if abs(miss) < 1e-4:
                offset = point.states - centre.states
                lines.append(
                    Line(float(offset[_PRESSURE]), float(offset[_SHARE]), *_slope(plant, point))
                )
                break
            nudged = _Point(plant, _shifted(parameters, valve_opening_pct=nudge))
            slope = (nudged.states - point.states)[_ENTHALPY] / nudge
            parameters = _shifted(
                parameters, valve_opening_pct=np.clip(-miss / slope, -0.1 * opening, 0.1 * opening)
            )
    return tuple(lines)


def _slope(plant: Plant, point: _Point) -> tuple[float, float]:
    """Its mean and its spread, over moves of several sizes, paired so that the enthalpy stays."""
    slopes, largest = [], np.diag(largest_moves(plant)[[SPEED_AT, VALVE_AT]])
    for sizes in product((-1, -0.5, 0.5, 1), repeat=2):
        one, other = (
            point.pulse(size * move)[0] for size, move in zip(sizes, largest, strict=True)
        )
        change = one * other[_ENTHALPY] - other * one[_ENTHALPY]
        slopes.append(change[_SHARE] / change[_PRESSURE])
    return float(np.mean(slopes)), float(np.std(slopes) / abs(np.mean(slopes)))
