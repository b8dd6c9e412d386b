"""Units as people write them, converted by Pint to a signal's own."""

import math
import re
from functools import cache
from typing import Any

from ..errors import InputError, shown
from ..signals import ATMOSPHERE, Signal

_SPELLINGS = {
    **dict.fromkeys(("c", "degc", "°c", "ºc", "℃", "celsius"), "degC"),
    **dict.fromkeys(("f", "degf", "°f", "ºf", "℉", "fahrenheit"), "degF"),
    **dict.fromkeys(("lb/h", "lbm/h", "lb/hr", "lbm/hr"), "lb/hour"),
    **{unit: unit for unit in ("kg/h", "kg/min", "g/s")},
    **dict.fromkeys(("btu/h", "btu/hr", "btuh"), "Btu/hour"),
    **dict.fromkeys(("ton", "tons", "tr", "rt"), "12000 Btu/hour"),
    **dict.fromkeys(("%", "pct"), "percent"),
    **dict.fromkeys(("1", "fraction"), "dimensionless"),
    # Pint counts a turn as 2π, but a speed in Hz counts it as 1.
    **dict.fromkeys(("rev/s", "r/s", "rps", "s-1"), "Hz"),
    **dict.fromkeys(("rev/min", "r/min"), "1/minute"),
    "rad/s": f"{1 / math.tau} Hz",
    **{"k": "K", "w": "W", "kw": "kW", "hz": "Hz", "rpm": "1/minute", "scfm": "0.075 lb/minute"},
}
_PRESSURE = re.compile(r"(psi|bar|kpa|mpa|pa)\(?(a|abs|g|gauge)?\)?")
_PRESSURE_UNITS = {"psi": "psi", "bar": "bar", "kpa": "kPa", "mpa": "MPa", "pa": "Pa"}
_FOR_VOLUMES = (
    "; for a volume flow, give the mass of one unit, such as '0.278 kg/s' for m³/h of water"
)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _plain(unit: str) -> str:
    return re.sub(r"\s", "", unit.lower())


def leaves_gauge_open(unit: str) -> bool:
    pressure = _PRESSURE.fullmatch(_plain(unit))
    return bool(pressure and not pressure[2])


def conversion(unit: str, signal: Signal) -> tuple[float, float]:
    """The factor and the offset from this unit to the signal's. Bare psi or bar is refused."""
    plain, own = _plain(unit), signal.unit
    if plain in ("", "-", _plain(own.symbol)):
        return 1.0, 0.0
    pressure, gauge = _PRESSURE.fullmatch(plain.rstrip("?")), False
    if pressure and not pressure[2] and (pressure[1] in ("psi", "bar") or plain.endswith("?")):
        name = _PRESSURE_UNITS[pressure[1]]
        raise InputError(f"is {shown(unit)} gauge or absolute? Write {name}g or {name}a")
    spelt = _SPELLINGS.get(plain, unit)
    if pressure:
        spelt, gauge = _PRESSURE_UNITS[pressure[1]], (pressure[2] or "a").startswith("g")
    try:
        # At most a number and a ratio of names: Pint would evaluate any arithmetic.
        parts = re.fullmatch(
            r"(?:([0-9.]+(?:e-?[0-9]+)?) )?((?:1|[A-Za-z]+)(?:/[A-Za-z]+)?)", spelt
        )
        if parts is None:
            raise ValueError
        target = _SPELLINGS.get(own.fmi_name.lower(), own.fmi_name)
        zero, one = (
            float(_registry().Quantity(value, parts[2]).to(target).magnitude)
            for value in (0.0, float(parts[1] or 1))
        )
    except Exception:  # Pint's errors have no common base that covers its parser's
        hint = _FOR_VOLUMES if own.symbol == "kg/s" else ""
        raise InputError(
            f"the unit {shown(unit)} cannot be converted to {own.symbol or 'a plain number'}{hint}"
        ) from None
    is_difference = signal.name.endswith("_k")
    return one - zero, 0.0 if is_difference else zero + ATMOSPHERE * gauge
