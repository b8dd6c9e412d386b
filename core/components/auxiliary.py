"""The fan or the pump that moves a secondary fluid."""

import casadi as ca

from ..numerics.symbolic import Expr

_STOPPED = 1e-9  # of the full flow. It keeps the slopes finite.


def auxiliary_power(full_power: Expr, exponent: Expr, part: Expr) -> Expr:
    """W = W_full · (flow / full flow)ⁿ. By the fan laws n is 3."""
    return full_power * part * ca.fmax(part, _STOPPED) ** (exponent - 1)
