"""Units as people write them, converted by Pint to a signal's own."""

import re
from functools import cache
from typing import Any

from ..errors import InputError, shown
from ..signals import ATMOSPHERE, Signal

COUNTER = Signal("energy_j", "What a meter has counted", 0, 1e18)
_SPELLINGS = {
    **dict.fromkeys(("c", "degc", "°c", "ºc", "℃", "celsius"), "degC"),
    **dict.fromkeys(("f", "degf", "°f", "ºf", "℉", "fahrenheit"), "degF"),
    **dict.fromkeys(("lb/h", "lbm/h", "lb/hr", "lbm/hr"), "lb/hour"),
    **{unit: unit for unit in ("kg/h", "kg/min", "g/s")},
    **dict.fromkeys(("btu/h", "btu/hr", "btuh"), "Btu/hour"),
    **dict.fromkeys(("mbh", "kbtu/h", "kbtu/hr", "kbtuh"), "1000 Btu/hour"),  # M is the Roman 1000
    **dict.fromkeys(("mmbtu/h", "mmbtu/hr", "mmbtuh"), "1e6 Btu/hour"),
    **dict.fromkeys(("ton", "tons", "tr", "rt"), "12000 Btu/hour"),
    **dict.fromkeys(("%", "pct"), "percent"),
    **dict.fromkeys(("1", "fraction"), "dimensionless"),
    **dict.fromkeys(("rev/s", "r/s", "rps", "s-1"), "Hz"),
    **dict.fromkeys(("rev/min", "r/min", "min-1"), "1/minute"),
    **{"wh": "Wh", "kwh": "kWh", "mwh": "MWh", "kj": "kJ", "mj": "MJ", "gj": "GJ"},
    **{"btu": "Btu", "kbtu": "1000 Btu", "mmbtu": "1e6 Btu"},
    **{"k": "K", "w": "W", "kw": "kW", "hz": "Hz", "rpm": "1/minute", "scfm": "0.075 lb/minute"},
}
_PRESSURE_UNITS = {
    unit.lower(): unit
    for unit in (
        *("psi", "bar", "mbar", "Pa", "hPa", "kPa", "MPa"),
        *("mmHg", "cmHg", "inHg", "mmH2O", "cmH2O", "inH2O"),
    )
}
_PRESSURE = re.compile(rf"({'|'.join(_PRESSURE_UNITS)})\(?(a|abs|g|gauge)?\)?")
_MISLEADING = {
    r"mbtu(/|/?h).*": "its M is a thousand to some and a million to others. Write MBH or MMBtu/h",
    r"[km]?va": "that is apparent power, which is more than the real power in W",
}
_VOLUME_FLOWS = {  # in m³/s. The gallon is the US one.
    "l/s": 1e-3,
    **dict.fromkeys(("l/min", "lpm"), 1e-3 / 60),
    **dict.fromkeys(("l/h", "l/hr"), 1e-3 / 3600),
    "m3/s": 1.0,
    **dict.fromkeys(("m3/h", "m3/hr"), 1 / 3600),
    **dict.fromkeys(("gpm", "gal/min"), 3.785411784e-3 / 60),
    **dict.fromkeys(("cfm", "ft3/min"), 0.3048**3 / 60),
}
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
    """Whether this is a unit of pressure that says neither gauge nor absolute."""
    pressure = _PRESSURE.fullmatch(_plain(unit))
    return bool(pressure and not pressure[2])


def volume_flow(unit: str) -> float | None:
    """One such unit in m³/s, if it is a flow of volume."""
    return _VOLUME_FLOWS.get(_plain(unit).replace("³", "3").replace("^", ""))


def is_energy(unit: str) -> bool:
    return bool(re.fullmatch("[km]?wh|[kmg]?j|(k|mm)?btu", _plain(unit)))


def absolute_note(where: str, unit: str) -> str:
    """The warning for a pressure whose unit `leaves_gauge_open`."""
    return f"{where} is in {unit}, which is taken as absolute. If it is gauge, give the unit as {unit}g."


def conversion(unit: str, signal: Signal) -> tuple[float, float]:
    """The factor and the offset from this unit to the signal's. Bare psi or bar is refused."""
    plain, own = _plain(unit), signal.unit
    if plain in ("", "-", _plain(own.symbol)):
        return 1.0, 0.0
    for pattern, why in _MISLEADING.items():
        if re.fullmatch(pattern, plain):
            raise InputError(f"the unit {shown(unit)} is not allowed: {why}")
    pressure = _PRESSURE.fullmatch(plain.rstrip("?"))
    if pressure and not pressure[2] and (pressure[1] in ("psi", "bar") or plain.endswith("?")):
        name = _PRESSURE_UNITS[pressure[1]]
        raise InputError(f"is {shown(unit)} gauge or absolute? Write {name}g or {name}a")
    spelt = _PRESSURE_UNITS[pressure[1]] if pressure else _SPELLINGS.get(plain, unit)
    try:
        # At most a number and a ratio of names: Pint would evaluate any arithmetic.
        parts = re.fullmatch(
            r"(?:([0-9.]+(?:e-?[0-9]+)?) )?((?:1|[A-Za-z]+(?:2O)?)(?:/[A-Za-z]+)?)", spelt
        )
        if parts is None:
            raise ValueError
        target = _SPELLINGS.get(own.fmi_name.lower(), own.fmi_name)
        if "radian" in str(_registry().Quantity(1, parts[2]).to_root_units().units):
            if target != "Hz":
                raise ValueError
            target = "turn/second"  # to Pint, 1 Hz would be a radian in a second
        zero, one = (
            float(_registry().Quantity(value, parts[2]).to(target).magnitude)
            for value in (0.0, float(parts[1] or 1))
        )
    except Exception:  # Pint's errors have no common base that covers its parser's
        hint = _FOR_VOLUMES if own.symbol == "kg/s" else ""
        raise InputError(
            f"the unit {shown(unit)} cannot be converted to {own.symbol or 'a plain number'}{hint}"
        ) from None
    factor = one - zero
    if signal.name.endswith("_k"):  # a difference of temperatures has no offset
        return factor, 0.0
    if pressure and pressure[2] in ("g", "gauge"):
        return factor, zero + ATMOSPHERE
    return factor, zero
