"""Which of a plant FMU's variables holds each signal, and in what unit."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..core.control.measurements import tracked
from ..core.errors import InputError, shown, suggest
from ..core.plants.duty import Duty
from ..core.signals import INPUTS, SIGNALS
from ..core.tables.columns import ColumnMap, read_map
from ..core.tables.proposal import propose_map
from ..core.tables.units import conversion

_SIGNALS = {name: signal for name, signal in SIGNALS.items() if name != "time_s"}


class Link(NamedTuple):
    """The variable that holds a signal: signal = factor · variable + offset."""

    variable: Any
    factor: float = 1.0
    offset: float = 0.0


class Links(NamedTuple):
    by_signal: dict[str, Link]
    constants: Mapping[str, float]
    """Signals that the FMU has no variable for."""


def link(
    variables: Mapping[str, Any], names: Path | None, duty: Duty, moved: Collection[str]
) -> Links:
    """Match an FMU's variables to signals, by their names and by the map in `names`.

    A variable that has a signal's name needs no entry in the map. Those `moved` must be inputs.
    """
    mapped = read_map(names, _SIGNALS, "variables") if names else ColumnMap()
    numbers = {name: each for name, each in variables.items() if each.type in ("Real", "Integer")}
    entries = {name: (name, "") for name in numbers if name in _SIGNALS} | dict(mapped.columns)
    links: dict[str, Link] = {}
    for name, (signal, unit) in entries.items():
        if name not in numbers:
            raise InputError(f"{names}: {shown(name)} is not in the FMU: {suggest(name, numbers)}")
        if signal in links and links[signal].variable.name in mapped.columns:
            raise InputError(f"{names}: {signal} is given twice, the second time as {shown(name)}")
        declared = _unit(numbers[name])
        own = name == signal and declared == SIGNALS[signal].unit.fmi_name
        try:
            scale = conversion(unit or ("" if own else declared), SIGNALS[signal])
        except InputError as error:
            raise InputError(f"the FMU's variable {shown(name)}: {error}") from None
        links[signal] = Link(numbers[name], *scale)

    if missing := [
        name for name in dict.fromkeys((*INPUTS, *moved, *tracked(duty))) if name not in links
    ]:
        ports = [v for v in numbers.values() if v.causality in ("input", "output")]
        proposal = propose_map([(each.name, _unit(each)) for each in ports], "variables")
        raise InputError(
            f"the FMU has no variable for {', '.join(missing)}. Check this map, save it, and give "
            f"it with --names\n\n{proposal}"
        )
    for name in moved:
        if (variable := links[name].variable).causality != "input" or variable.type != "Real":
            raise InputError(f"{shown(variable.name)} cannot be {name}: it is not a Real input")
    return Links(links, {n: value for n, value in mapped.constants.items() if n not in links})


def _unit(variable: Any) -> str:
    """In a model, unlike a log, a pressure in Pa is absolute."""
    unit = variable.unit or (variable.declaredType and variable.declaredType.unit) or ""
    return "Pa(abs)" if unit == "Pa" else unit
