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
from ..numerics.kernel import kernel
from ..numerics.symbolic import Array, Expr, column
from ..signals import OUTPUTS, from_si
from .balances import Model, balances
from .circuit import Circuit
from .variables import PARAMETER_AT, Layout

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


class _Slopes(NamedTuple):
    storage: Expr
    """Of the stores' terms: E, by the state."""
    balances: Expr
    """Of F."""
    signals: Expr
    """Of OUTPUTS, and then of the candidates."""


class _BothSlopes(NamedTuple):
    by_state: _Slopes
    by_parameters: _Slopes


@kernel
def _slopes(model: Model, layout: Layout, /, state: Expr, parameters: Expr) -> _BothSlopes:
    circuit = Circuit.of(layout, state, parameters)
    stores, rates, residuals = balances(model, circuit)
    at_rest, by_rates = ca.substitute(
        [residuals, -ca.jacobian(residuals, rates)], [rates], [0 * rates]
    )
    signals = circuit.signals()
    for name, passage in zip(_WALLS, (circuit.evaporator, circuit.condenser), strict=True):
        signals[name] = from_si(name, passage.side.wall_temperature)
    shown = column(signals[name] for name in (*OUTPUTS, *_CANDIDATES))

    def slopes_by(vector: Expr) -> _Slopes:
        storage = by_rates @ ca.jacobian(stores, vector)
        return _Slopes(storage, ca.jacobian(at_rest, vector), ca.jacobian(shown, vector))

    return _BothSlopes(slopes_by(state), slopes_by(parameters))


def state_space(
    model: Model, layout: Layout, state: Array, parameters: Array, inputs: tuple[str, ...]
) -> StateSpace:
    """Its outputs are OUTPUTS. Each state is a signal's deviation, less the part that follows at once."""
    from scipy.linalg import schur

    (storage, rates, shown), (filled, driven, direct) = _slopes(model, layout, state, parameters)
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
