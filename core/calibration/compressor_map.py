"""A maker's compressor map, as polynomials or as a rating table, read into points."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..signals import SIGNALS
from ..tables.cells import NUMBER, decimal_mark, to_number
from ..tables.columns import ColumnMap, read_map, signal_name, split_unit
from ..tables.grid import Line, read_grid
from ..tables.reader import read_table
from ..tables.units import conversion

FLOW = "refrigerant_flow_kg_s"
POWER = "compressor_power_w"
COOLING = "cooling_w"
DISCHARGE = "discharge_temperature_c"
AXES = ("evaporating_c", "condensing_c", SPEED)
TERMS = {  # the powers of the evaporating dew point, the condensing one and the speed
    10: "000 100 010 200 110 020 300 210 120 030",
    20: "000 100 010 001 110 101 011 200 020 002 111 210 201 300 120 021 030 102 012 003",
    30: "000 100 010 200 020 112 212 122 111 211 121 110 210 120 300 030 "
    "001 101 011 201 021 301 031 002 102 012 202 022 302 032",
}
_LABELS = {  # a label names the first that it fits
    DISCHARGE: r"^t ?dis|discharge temp",
    "": r"^q.*(cnd|cond)|heating|heat rej|current|^i$|cop|eer",
    FLOW: r"^m( ?dot)?$|flow",
    POWER: r"^w( ?dot)?$|^pe?$|power|watts",
    COOLING: r"^q|capacity|cooling",
    "evaporating_c": r"evaporating|^t ?(e|evp|evap|o|0)$|^sst$",
    "condensing_c": r"condensing|^t ?(c|cnd|cond)$|^s[dc]t$",
    SPEED: r"speed|freq|^n$|^rpm$",
}
_SIGNALS = {name: SIGNALS[name] for name in _LABELS if name}
_SIGNALS[COOLING] = replace(_SIGNALS[COOLING], low=0)

Points = dict[str, Array]


class RatingTable(NamedTuple):
    points: Points
    units: Mapping[str, str]
    """As the file has them. The points are in their signals' own."""


class Polynomials(NamedTuple):
    coefficients: dict[str, Array]
    units: Mapping[str, str]

    @property
    def has_speed(self) -> bool:
        """Whether the speed is one of the variables, as it is with 20 or 30 terms."""
        return len(next(iter(self.coefficients.values()))) > min(TERMS)

    def at(self, where: Points) -> Points:
        """With the AXES in their signals' units, as the results are."""
        own = []
        for name in AXES:
            factor, offset = conversion(self.units[name], SIGNALS[name])
            own.append((where[name] - offset) / factor)
        found = dict(where)
        for name, coefficients in self.coefficients.items():
            powers = np.array([list(map(int, term)) for term in TERMS[len(coefficients)].split()])
            values = np.prod(np.transpose(own)[:, None] ** powers, axis=2) @ coefficients
            factor, offset = conversion(self.units[name], SIGNALS[name])
            found[name] = factor * values + offset
        return found


def _quantity(label: str) -> str:
    words = re.sub(r"[\s_.-]+", " ", split_unit(label)[0].lower()).strip()
    return next((name for name, pattern in _LABELS.items() if re.search(pattern, words)), "")


def read_compressor_map(
    path: Path, units: Mapping[str, str], columns: Path | None
) -> Polynomials | RatingTable:
    """Read a file of polynomials or a rating table, whichever it holds.

    `units` are those of each signal, unless a label has its own in brackets.
    """
    for name, unit in units.items():
        try:
            conversion(unit, SIGNALS[name])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    lines = (grid := read_grid(path)).lines()
    header = next((n for n in lines if set(AXES[:2]) <= set(map(_quantity, n.cells))), None)
    if columns is None and header is None:
        return _polynomials(path, lines, grid.delimiter, units)
    known = read_map(columns, _SIGNALS) if columns else ColumnMap()
    known = known if columns else _guessed(header, lines, units)
    table = read_table(path, _SIGNALS, known, makers=True)
    # A maker leaves blank what lies outside the envelope.
    filled = ~np.isnan([v for name, v in table.columns.items() if name != DISCHARGE]).any(axis=0)
    whole = {name: values[filled] for name, values in table.columns.items()}
    points = {name: values for name, values in whole.items() if not np.isnan(values).any()}
    return RatingTable(points, {**units, **table.units})


def _guessed(header: Line | None, lines: list[Line], units: Mapping[str, str]) -> ColumnMap:
    """A header takes the given unit only if it has none: in brackets, in its name, or in a row below."""
    assert header, "a table was known by it"
    below = lines[lines.index(header) + 1 :][:1]
    units_row = any(not any(map(NUMBER.fullmatch, line.cells)) for line in below)
    columns = {}
    for cell in header.cells:
        if name := _quantity(cell):
            own = units_row or split_unit(cell)[1] or signal_name(cell) == name
            columns[cell] = name, "" if own else units[name]
    return ColumnMap(columns)


def _polynomials(
    path: Path, lines: list[Line], delimiter: str, units: Mapping[str, str]
) -> Polynomials:
    """Each quantity has a row of coefficients after its label, or a column of them under it."""
    mark = decimal_mark(str(path), delimiter, (cell for line in lines for cell in line.cells))
    series = [line.cells for line in lines]
    for start, line in enumerate(lines):
        if len([cell for cell in line.cells if _quantity(cell)]) > 1:
            below = [each.cells + [""] * len(line.cells) for each in lines[start:]]
            series = [[cells[place] for cells in below] for place in range(len(line.cells))]
            break
    coefficients, own = {}, dict(units)
    for label, *cells in series:
        name = _quantity(label)
        while cells and not cells[-1]:
            cells.pop()
        if name in AXES or not (name and cells):
            continue
        numbers = [to_number(cell, mark) for cell in cells]
        if None in numbers:
            place = numbers.index(None)
            raise InputError(
                f"{path}: coefficient {place + 1} of {shown(label)} is {shown(cells[place])}: "
                "expected a number"
            )
        if len(numbers) not in TERMS:
            raise InputError(
                f"{path}: {shown(label)} has {len(numbers)} coefficients: expected 10, 20 or 30"
            )
        if name in coefficients:
            raise InputError(f"{path}: {name} is there twice, the second time as {shown(label)}")
        coefficients[name], own[name] = np.array(numbers), split_unit(label)[1] or own[name]
    if not coefficients:
        raise InputError(
            f"{path} is no compressor map: expected rows of coefficients labelled power and mass flow, "
            "or a table with columns for the evaporating and condensing dew points too"
        )
    if len(set(map(len, coefficients.values()))) > 1:
        raise InputError(
            f"{path}: its rows have different numbers of coefficients: expected the same"
        )
    return Polynomials(coefficients, own)
