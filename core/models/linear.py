"""A dynamic model's linear state-space form about a steady state, from its exact derivatives.

The balances are implicit: E·ż = F_z·δz + F_u·δu, where E is singular, since the charge and the quick
parts store nothing. So δz = −M·ż + S·δu, with M = −F_z⁻¹·E and S = −F_z⁻¹·F_u. M's eigenvalues are the
time constants. Those that are not zero give the states, and the rest act at once, through D.
An input that changes what a state holds adds −N·du/dt to that, which a shift of the states takes up.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..errors import NoSolutionError
from ..numerics.kernel import Definition, kernel
from ..numerics.symbolic import Array, column
from ..signals import OUTPUTS, from_si
from .balances import Model, balances
from .circuit import Circuit
from .variables import PARAMETER_AT, Layout, Parameters, new_state

_INSTANT = 1e-3  # s. A mode that is quicker counts as acting at once.
_WALLS = ("evaporator_wall_c", "condenser_wall_c")
_CANDIDATES = (  # for the states, in order of preference. The paper's three come first.
    "condenser_pressure_bara",
    "condenser_liquid_share",
    "condenser_liquid_enthalpy_kj_kg",
    *_WALLS,
    "evaporator_pressure_bara",
    "evaporator_two_phase_share",
    "evaporator_vapour_enthalpy_kj_kg",
    "evaporator_void_fraction",
    "condenser_vapour_share",
    "condenser_vapour_enthalpy_kj_kg",
    "condenser_void_fraction",
    "condenser_outlet_enthalpy_kj_kg",
    "evaporator_outlet_enthalpy_kj_kg",
    "evaporator_charge_kg",
)
_INDEPENDENT = (0.03, 1e-3, 1e-6)  # how far a new state must stand from the others, pass by pass


class StateSpace(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array
    states: tuple[str, ...]
    steady_slopes: Array
    """S: of the model's own unknowns, by the inputs."""


@kernel
def _slopes(model: Model, layout: Layout) -> Definition:
    """(state, parameters) → the slopes of the stores' terms, of F, and of OUTPUTS and the candidates.

    First by the state, and then by the parameters.
    """
    parameters, now = Parameters.new(layout), new_state()
    circuit = Circuit(parameters, now)
    stores, rates, residuals = balances(model, circuit)
    at_rest, by_rates = ca.substitute(
        [residuals, -ca.jacobian(residuals, rates)], [rates], [0 * rates]
    )
    signals = circuit.signals()
    for name, passage in zip(_WALLS, (circuit.evaporator, circuit.condenser), strict=True):
        signals[name] = from_si(name, passage.side.wall_temperature)
    shown = column(signals[name] for name in (*OUTPUTS, *_CANDIDATES))
    inputs, slopes = [now.vector, parameters.vector], []
    for by in inputs:
        slopes += [
            by_rates @ ca.jacobian(stores, by),
            ca.jacobian(at_rest, by),
            ca.jacobian(shown, by),
        ]
    return inputs, slopes


def state_space(
    model: Model, layout: Layout, state: Array, parameters: Array, inputs: tuple[str, ...]
) -> StateSpace:
    """Its outputs are OUTPUTS. Each state is a signal's deviation, less the part that follows at once."""
    from scipy.linalg import schur

    storage, rates, shown, filled, driven, direct = _slopes(model, layout)(state, parameters)
    places = [PARAMETER_AT[name] for name in inputs]
    sizes = np.linalg.norm(rates, axis=1, keepdims=True)
    try:
        times, leads, steady = (
            -np.linalg.solve(rates / sizes, each / sizes)
            for each in (storage, filled[:, places], driven[:, places])
        )
        # The slow modes' subspace, and the projection onto it along the instant ones.
        (_, right, count), (_, left, _) = (
            schur(each, sort=lambda x, y: np.hypot(x, y) > _INSTANT) for each in (times, times.T)
        )
        basis, dual = right[:, :count], left[:, :count].T
        chosen = _independent(shown[len(OUTPUTS) :] @ basis)
        basis = basis @ np.linalg.inv(shown[len(OUTPUTS) :][chosen] @ basis)
        project = np.linalg.solve(dual @ basis, dual)
        a = -np.linalg.inv(project @ times @ basis)
    except (np.linalg.LinAlgError, ValueError):
        raise NoSolutionError(
            "the model has no linear form at this point: try one near it"
        ) from None
    c, settled = shown[: len(OUTPUTS)] @ basis, project @ steady - a @ project @ leads
    d = shown[: len(OUTPUTS)] @ steady + direct[: len(OUTPUTS), places] - c @ settled
    return StateSpace(a, -a @ settled, c, d, tuple(_CANDIDATES[i] for i in chosen), steady)


def _independent(rows: Array) -> list[int]:
    """As many candidates as there are modes, of which none nearly follows from the others."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    left, chosen = np.where(lengths > 1e-9, rows, 0) / np.maximum(lengths, 1e-9), []
    for least in _INDEPENDENT:
        for index in range(len(left)):
            if (length := np.linalg.norm(left[index])) > least:
                left -= np.outer(left @ left[index], left[index]) / length**2
                chosen.append(index)
    return sorted(chosen)
