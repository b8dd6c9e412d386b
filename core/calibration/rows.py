"""A maker's table, or any rows like its: a heat, and a temperature on each side."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..logs.log import Points
from ..plants.duty import COOLING, DUTIES, HEATING, Duty
from ..signals import CONDITIONS, SIGNALS, Signal
from ..tables.columns import ColumnMap, read_map
from ..tables.reader import TableLike, read_table, rows_of

COP = "system_cop"
POWER = "total_power_w"
DEW_POINTS = {COOLING: "evaporating_c", HEATING: "condensing_c"}
"""A condensing unit's table has the first, as its evaporator is someone else's."""
_SIGNALS: Mapping[str, Signal] = {
    **{
        name: replace(s, low=1e-9) if name.endswith("_kg_s") else s
        for name, s in CONDITIONS.items()
    },
    **{side.outlet: SIGNALS[side.outlet] for side in DUTIES.values()},
    **{name: SIGNALS[name] for name in DEW_POINTS.values()},
    **{side.heat: replace(SIGNALS[side.heat], low=0, high=1e9) for side in DUTIES.values()},
    COP: replace(SIGNALS[COP], low=0.1, high=40),
    POWER: replace(SIGNALS[POWER], low=1, high=1e9),
}


def read_rows(
    table: TableLike, columns: str | os.PathLike[str] | None, most: int
) -> tuple[Duty, Points]:
    """A file's other columns are left out. Every row has the same duty's heat, and both sides."""
    if isinstance(table, str | os.PathLike):
        known = read_map(Path(columns), _SIGNALS) if columns else ColumnMap()
        lines, found, *_ = read_table(Path(table), _SIGNALS, known, makers=True)
        whole, places = str(table), [f"{table}, line {line}" for line in lines]
    else:
        listed = rows_of(table, _SIGNALS)
        names = dict.fromkeys(name for _, row in listed for name in row)
        found = {name: np.array([row.get(name, np.nan) for _, row in listed]) for name in names}
        whole, places = "the table", [place for place, _ in listed]
    if not 1 <= len(places) <= most:
        raise InputError(f"{whole} has {len(places)} rows: expected 1 to {most}")

    found = {name: values for name, values in found.items() if not np.isnan(values).all()}
    duties = [each for each in DUTIES.values() if each.heat in found]
    if len(duties) != 1:
        raise InputError(
            f"{whole} needs exactly one of the columns {HEATING.heat} and {COOLING.heat}. A column map "
            "can give other headers those names"
        )
    require_either(found, (duties[0].heat,), places)
    for side in DUTIES.values():
        has_fluid = side.inlet in found or side.outlet in found
        by_dew_point = DEW_POINTS[side] in found and not has_fluid
        require_either(
            found, (DEW_POINTS[side],) if by_dew_point else (side.inlet, side.outlet), places
        )
        if has_fluid:
            found.pop(DEW_POINTS[side], None)
    return duties[0], found


def require_either(rows: Points, names: tuple[str, ...], places: list[str]) -> None:
    for row, place in enumerate(places):
        if all(name not in rows or np.isnan(rows[name][row]) for name in names):
            raise InputError(f"{place} has no {' or '.join(names)}: expected a number")
