"""What follows from pressures and pipe temperatures alone, with no model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fluids.refrigerant import Refrigerant
from ..numerics.symbolic import Array, clamp
from ..signals import from_si, to_si
from .envelope import Envelope, depths

PIPES = {"superheat_k": "suction_temperature_c", "subcooling_k": "liquid_temperature_c"}
"""Each may be given as its pipe's temperature."""
_LINES = [
    (*pair, f"{side}_pressure_bara", sign)
    for pair, side, sign in zip(PIPES.items(), ("evaporator", "condenser"), (1, -1), strict=True)
]
DEW_POINTS = {
    "evaporating_c": "evaporator_pressure_bara",
    "condensing_c": "condenser_pressure_bara",
}
"""Each may be given in place of its pressure."""
BY_PRESSURES = (*DEW_POINTS, "envelope_margin_k")


def saturation(fluid: Refrigerant, pressure_bara: Any, *, bubble: bool = False) -> Any:
    """In °C, of a pressure or an array of them. One beyond the fits counts as at their edge."""
    pressure, domain = to_si("_bara", pressure_bara), fluid.domain
    if isinstance(pressure, float):
        pressure = clamp(pressure, domain.min_pressure, domain.max_pressure)
    else:
        pressure = np.clip(pressure, domain.min_pressure, domain.max_pressure)
    return from_si("_c", (fluid.bubble_point if bubble else fluid.dew_point)(pressure))


def dew_pressure(fluid: Refrigerant, dew_c: Array) -> Array:
    """In bar. It is NaN beyond the fits."""
    pressures = from_si(
        "_bara", np.geomspace(fluid.domain.min_pressure, fluid.domain.max_pressure, 2000)
    )
    return np.asarray(np.interp(dew_c, saturation(fluid, pressures), pressures, np.nan, np.nan))


def by_pressures(
    fluid: Refrigerant, envelope: Envelope | None, low: Any, high: Any
) -> dict[str, Any]:
    """BY_PRESSURES."""
    dews = saturation(fluid, low), saturation(fluid, high)
    inside = np.min(depths(envelope, *dews), axis=0) if envelope else 0 * dews[0]
    return dict(zip(BY_PRESSURES, (*dews, inside), strict=True))


def to_pipes(fluid: Refrigerant, signals: Mapping[str, Any]) -> dict[str, Any]:
    """The pipes' temperatures, from both pressures and whichever of PIPES is given."""
    return {
        pipe: saturation(fluid, signals[pressure], bubble=sign < 0) + sign * signals[name]
        for name, pipe, pressure, sign in _LINES
        if name in signals
    }


def from_pipes(fluid: Refrigerant, signals: Mapping[str, Any]) -> dict[str, Any]:
    """Superheat and subcooling, where they are not given, but a pipe's temperature and pressure are."""
    found = {}
    for name, pipe, pressure, sign in _LINES:
        if name not in signals and pipe in signals and pressure in signals:
            found[name] = sign * (
                signals[pipe] - saturation(fluid, signals[pressure], bubble=sign < 0)
            )
    return found
