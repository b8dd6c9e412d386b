"""A first column map for a file, from the words in its headers."""

import json
import re
from collections.abc import Sequence

from .columns import (
    TIME,
    signal_name,
)
from .units import leaves_gauge_open

# Patterns for the words in a header that suggest a side, an end or a quantity.
_COLD = "evap|suction|chw|chilled|indoor|brine|low"
_HOT = "cond|discharge|outdoor|liquid|high|head"
_IN = r"\bin\b|inlet|enter|return"
_OUT = r"\bout\b|outlet|leav|exit|supply"
_PRESSURE = r"press|^p\b"
_COOLED = "chw|chilled|indoor|brine|evap.*(water|air)|^t (water|air)"
_CLUES = {  # a header proposes the first signal for which it has a word of every group
    "defrosting": ("defrost",),
    "superheat_k": ("superheat|\\bsh\\b",),
    "subcooling_k": ("subcool|\\bsc\\b",),
    "evaporating_c": ("evaporating|sat.*(suction|evap)|\\bsst\\b",),
    "condensing_c": ("condensing|sat.*(discharge|cond)|\\bsct\\b",),
    "evaporator_dew_point_c": ("dew", f"{_COLD}|return|zone"),
    "latent_cooling_w": ("latent",),
    "suction_temperature_c": ("suction", "temp"),
    "discharge_temperature_c": ("discharge", "temp"),
    "liquid_temperature_c": ("liquid", "temp"),
    "auxiliary_power_w": ("fan|pump|aux", "power"),
    "total_power_w": ("total", "power"),
    "condenser_flow_pct": ("fan|pump", "speed", _HOT),
    "evaporator_flow_pct": ("fan|pump", "speed", _COLD),
    "compressor_speed_hz": ("speed|freq|rpm|\\bhz\\b|^n\\b|omega",),
    "valve_opening_pct": ("valve|eev|exv|opening",),
    "compressor_power_w": ("power|^[pw] (el|comp)",),
    "heating_w": ("heating|heat output",),
    "cooling_w": ("capacity|cooling|load|^q\\b", "evap|cool|load"),
    "evaporator_pressure_bara": (_PRESSURE, _COLD),
    "condenser_pressure_bara": (_PRESSURE, _HOT),
    "evaporator_secondary_flow_kg_s": ("flow", _COLD),
    "condenser_secondary_flow_kg_s": ("flow", _HOT),
    "refrigerant_flow_kg_s": ("flow", "refrig|mass"),
    "evaporator_secondary_out_c": (_COOLED, _OUT),
    "evaporator_secondary_in_c": (_COOLED, f"{_IN}|dry"),
    "condenser_secondary_out_c": ("outdoor|cond.*(water|air)", _OUT),
    "condenser_secondary_in_c": ("outdoor|cond.*(water|air)", f"{_IN}|dry|temp"),
    "ambient_c": ("ambient",),
}
# These come first. Its evaporator is outdoors, and its water has a flow and a return.
_HEAT_PUMP_CLUES = {
    "hot_water": (r"three.?way|3.?way|diverter|\bdhw\b|hot water", "^(?!.*(temp|power|energy))"),
    "backup_heater": (r"\bbuh\b|backup", "^(?!.*(temp|power|energy))"),
    "backup_heating_w": (r"\bbuh\b|backup", "power|energy"),
    "total_power_w": ("power in|electric",),
    "heating_w": (r"^heat\b|heat meter|heat supply",),
    "evaporator_secondary_in_c": ("outdoor|outside|source", r"^(?!.*(out\b|outlet|leav|dew|coil))"),
    "condenser_secondary_in_c": ("return|entering water|inlet water|water in",),
    "condenser_secondary_out_c": ("flow|supply|leaving water|outlet water|water out",),
    "condenser_secondary_flow_kg_s": ("flow", "^(?!.*(refrig|air|brine|source))"),
}


def _suits(unit: str, name: str) -> bool:
    """False for a temperature's unit on another signal, or another unit on a temperature."""
    if re.fullmatch("(°|º|deg)?[cf]|℃|℉", unit.lower().replace(" ", "")):
        return name.endswith(("_c", "_k"))
    return not (name.endswith("_c") and unit.lower() not in ("", "k", "celsius", "fahrenheit"))


def propose_map(
    headers: Sequence[tuple[str, str]], section: str = "columns", *, heating: bool = False
) -> str:
    """A map for someone to check. Each header comes with its unit, if the file gives one."""
    lines, taken = [f"[{section}]"], set()
    clues = [*(_HEAT_PUMP_CLUES.items() if heating else ()), *_CLUES.items()]
    for header, unit in headers:
        words = re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", header).lower()
        fits = (
            name
            for name, groups in clues
            if _suits(unit, name) and all(re.search(group, words) for group in groups)
        )
        name = signal_name(header) if signal_name(header) in (TIME, *_CLUES) else next(fits, "?")
        if leaves_gauge_open(unit) or (not unit and name != TIME):
            unit += "?"  # for the user to fill in
        key, text = (json.dumps(each, ensure_ascii=False) for each in (header, unit))
        entry = f'{key} = {{ signal = "{name}", unit = {text} }}'
        lines.append(f"# {entry}" if name == "?" or name in taken else entry)
        taken.add(name)
    return "\n".join(lines)
