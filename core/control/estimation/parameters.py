"""The model's parameters, as an estimate corrects them."""

import casadi as ca

from ...models.variables import PARAMETER_AT
from ...numerics.kernel import kernel
from ...numerics.symbolic import Expr
from ...plants.duty import Duty
from .estimate import Estimate
from .factors import INLETS_AT, MEMBERSHIP


@kernel
def corrected_parameters(duty: Duty, /, nominal: Expr, estimate: Estimate) -> Expr:
    """`nominal` are the plant file's, with the inputs and the conditions as they are read."""
    parameters = nominal * ca.exp(MEMBERSHIP @ estimate.log_factors)
    parameters[INLETS_AT] += estimate.inlets.excess + estimate.leads
    wall = PARAMETER_AT[f"{duty.side}.wall_heat_capacity_j_k"]
    conductance = nominal[PARAMETER_AT[f"{duty.side}.ua_two_phase_w_k"]]
    parameters[wall] = ca.fmax(parameters[wall] + estimate.wall * conductance, 0)
    return parameters
