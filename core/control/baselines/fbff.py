"""The paper's baseline: feedback plus feedforward (after Jain, 2013).

    u = u* − K_y·(y − y*) − K_i·Σ (y − y*),    y = Λ·[P_e, P_c, T_out]

u* is the global optimum's inputs, and K is the LQR gain for a two-state model fitted to the reduced
model's step response there. Outputs and inputs are scaled as in PNMPC.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleError, InputError, shown
from ...models.dynamics import dynamics
from ...models.variables import Layout, parameter_vector
from ...numerics.symbolic import Array
from ...optimisation.bounds import input_bounds
from ...optimisation.optimum import optimize
from ...optimisation.result import Optimum
from ...plants.limits import SPEED_AT, VALVE_AT
from ...plants.plant import Plant, has_fixed_speed
from ...signals import INPUTS, Conditions
from ..control_law import Proposal, largest_moves, require_sensible
from ..measurements import TRACKED
from ..pnmpc.planner import error_scales
from ..pnmpc.prediction import predict
from ..request import Request
from ..state.format import Version1State
from ..state.quantisation import Quantiser

_MOVED = [SPEED_AT, VALVE_AT]  # it holds any other input
PAPER_PROJECTION = ((1.0, 0.0, 0.0), (0.0, 0.0, 1.0))
OUTPUT_WEIGHT = 0.3
INTEGRAL_WEIGHT = 1.0  # about the most that does not ring with unmodelled walls


class _Design(NamedTuple):
    inputs: Array
    outputs: Array
    response: Array
    """[sample, TRACKED, input]: to a unit step."""
    shortfall: str


def nearest_optimum(plant: Plant, demand: float, conditions: Conditions) -> tuple[Optimum, str]:
    """The global optimum at this demand or the nearest feasible one, and then why not at this one."""
    try:
        return optimize(plant, cooling_w=max(demand, 0.0), **vars(conditions)), ""
    except InfeasibleError as error:
        if error.min_cooling_w is None or error.max_cooling_w is None:
            raise
        nearest = min(max(demand, error.min_cooling_w), error.max_cooling_w)
        return optimize(
            plant, cooling_w=nearest, **vars(conditions)
        ), f"The demand is out of reach: {error}."


@lru_cache(maxsize=64)
def _design(plant: Plant, demand: float, conditions: Conditions) -> _Design:
    best, shortfall = nearest_optimum(plant, demand, conditions)
    point = {name: getattr(best, name) for name in (*INPUTS, "charge_kg")}
    model, parameters = (
        dynamics("reduced", Layout.of(plant)),
        parameter_vector(plant, vars(conditions), point),
    )
    control = plant.control
    slopes = predict(
        model, model.settle(parameters), parameters, control, control.sample_time_s
    ).slopes
    inputs, outputs = (
        np.array([getattr(best, name) for name in names]) for names in (INPUTS, TRACKED)
    )
    return _Design(inputs, outputs, slopes[:, : len(TRACKED), _MOVED], shortfall)


def lqr_gain(response: Array) -> Array:
    """[K_y, K_i] for y⁺ = A·y + B·u, fitted to a 2×2 step response, with two integrators."""
    from scipy.linalg import solve_discrete_are

    b, identity, zero = response[0], np.eye(2), np.zeros((2, 2))
    a = zero
    if len(response) > 2:
        a = np.hstack(list(response[1:] - b)) @ np.linalg.pinv(np.hstack(list(response[:-1])))
    system, drive = np.block([[a, zero], [identity, identity]]), np.vstack([b, zero])
    weights = np.diag([OUTPUT_WEIGHT] * 2 + [INTEGRAL_WEIGHT] * 2)
    cost = solve_discrete_are(system, drive, weights, identity)
    gain: Array = np.linalg.solve(identity + drive.T @ cost @ drive, drive.T @ cost @ system)
    return gain


class FeedbackFeedforward:
    """Its stored numbers are the integrators' share of each input."""

    quantisers = (Quantiser(-1e6, 1e6, 1e-7, 1e-7),) * len(INPUTS)
    needs: tuple[str, ...] = TRACKED

    def __init__(self, plant: Plant, projection: Sequence[Sequence[float]] | None) -> None:
        if plant.duty != "cooling" or has_fixed_speed(plant):
            raise InputError(
                "the kind 'fbff' is for cooling at a variable speed: use 'pnmpc' or 'pi'"
            )
        try:
            matrix = np.array(PAPER_PROJECTION if projection is None else projection, dtype=float)
            usable = matrix.shape == (2, 3) and np.linalg.matrix_rank(matrix) == 2
        except (ValueError, TypeError):
            usable = False
        if not usable:
            raise InputError(
                f"projection = {shown(projection)} is not allowed: expected two independent rows "
                "of three numbers"
            )
        self._plant, self._projection = plant, matrix
        self._gain = lru_cache(maxsize=64)(
            lambda key: lqr_gain(np.frombuffer(key).reshape(-1, 2, 2))
        )

    def charge(self, law_state: Array | None) -> float:
        return float(self._plant.charge_kg)

    def upgrade(self, old: Version1State) -> Array:
        return old.numbers.reshape(len(self.quantisers))

    def propose(self, request: Request, law_state: Array | None, *, stale: bool) -> Proposal:
        """The optimum's inputs, plus feedback on the projected errors."""
        require_sensible(request)
        plant, measured = self._plant, np.array(request.measured[: len(TRACKED)])
        held = np.zeros(len(INPUTS)) if law_state is None or stale else law_state
        if np.isnan(measured).any():
            return Proposal(request.applied, held)
        design = _design(plant, request.capacity_rate * request.drop, request.conditions)
        *pressures, _ = design.outputs
        references = np.array([*(request.pressures or pressures), request.outlet])
        low, high = (ends[_MOVED] for ends in input_bounds(plant.limits))
        unit = (low + high) / 2
        transfer_units = plant.evaporator.ua_two_phase_w_k / request.capacity_rate
        scales = error_scales(request.duty, design.outputs.tolist(), request.inlet, transfer_units)
        project = self._projection / np.array(scales)
        gain = unit[:, None] * self._gain((project @ design.response * unit).tobytes())
        error = project @ (measured - references)

        proportional, integral = np.hsplit(gain, 2)
        wanted = design.inputs - proportional @ error + held
        inputs = np.clip(wanted, low, high)
        if (
            np.abs(inputs - np.take(request.applied, _MOVED)) <= largest_moves(plant)[_MOVED]
        ).all():
            held = held - integral @ error  # no integration while a rate limit holds
        # Anti-windup. The first output alone gives way to one saturated input, so the second is met.
        excess, (first, _) = wanted - inputs, integral.T
        saturated = np.flatnonzero(excess)
        if len(saturated) == 1 and abs(first[saturated[0]]) > 0.2 * np.abs(first).max():
            excess = first * excess[saturated[0]] / first[saturated[0]]
        proposed = np.array(request.applied)
        proposed[_MOVED] = inputs
        return Proposal(proposed.tolist(), held - excess, design.shortfall)
