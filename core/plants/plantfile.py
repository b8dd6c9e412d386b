"""Plant files: TOML in, a checked `Plant` out, and back."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .. import DEFAULT_PLANT as DEFAULT_PLANT
from ..errors import InputError, shown, suggest
from ..files import parse_toml, read_text, replacing
from ..signals import DRY
from .plant import LINES, OPTIONAL_SECTIONS, SECTIONS, Plant, check_fields, frozen

FORMAT = 1
_BUILT_IN = Path(__file__).parent

PlantLike = Plant | str | os.PathLike[str]


def built_in_plants() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_plant(plant: PlantLike = DEFAULT_PLANT) -> Plant:
    """Load a plant by its built-in name or the path of its file. A `Plant` passes through."""
    if isinstance(plant, Plant):
        return plant
    names = built_in_plants()
    path = _BUILT_IN / f"{plant}.toml" if plant in names else Path(plant)
    if not os.path.exists(path):  # noqa: PTH110  Path.exists raises on a name that is too long
        hint = suggest(str(plant), names)
        raise InputError(f"plant {shown(str(plant))} is no file and no built-in name: {hint}")
    text = read_text(path)
    try:
        loaded = parse_plant(text)
    except InputError as error:
        raise InputError(f"{plant}: {error}") from None
    if not loaded.name.isascii():  # a guessed code page will do for comments, but not for the name
        read_text(path, legacy=False)
    return loaded


def parse_plant(text: str) -> Plant:
    return plant_from(parse_toml(text))


def plant_from(table: dict[str, Any]) -> Plant:
    """From a file's tables, or from what `/plants` says of it."""
    table = dict(table)
    version = table.pop("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format = {shown(version)} is unknown: this version reads {FORMAT}")
    check_fields(Plant, table, "")
    for section, kind in SECTIONS.items():
        if table.get(section) is None and (section not in table or section in OPTIONAL_SECTIONS):
            continue
        if not isinstance(values := table[section], dict):
            raise InputError(f"{section} = {shown(values)} is not allowed: expected [{section}]")
        check_fields(kind, values, f"{section}.")
        table[section] = kind(**{k: frozen(v) for k, v in values.items()})
    return Plant(**table)


def format_plant(plant: Plant) -> str:
    """The text of a file that loads as this plant."""

    def lines(table: dict[str, Any]) -> list[str]:
        return [  # for printable text, numbers and pairs, JSON's spelling is TOML's too
            f"{key} = {json.dumps(value, ensure_ascii=False, default=float)}"
            for key, value in table.items()
            if value is not None and key not in SECTIONS
        ]

    whole = asdict(plant)
    # What a plant does not have is left out.
    whole["duty"] = None if plant.duty == "cooling" else plant.duty
    if plant.compressor.count == 1:
        del whole["compressor"]["count"]
    if plant.conditions.evaporator_dew_point_c == DRY:
        del whole["conditions"]["evaporator_dew_point_c"]
    whole |= {n: {} for n in ("wet_coil", *LINES) if getattr(plant, n) == SECTIONS[n]()}
    parts = [[f"format = {FORMAT}", *lines(whole)]]
    parts += [[f"[{name}]", *listed] for name in SECTIONS if (listed := lines(whole[name] or {}))]
    return "\n\n".join("\n".join(part) for part in parts) + "\n"


def save_plant(plant: Plant, path: str | os.PathLike[str], comment: str = "") -> None:
    """Write a plant file, whole or not at all."""
    printable = "".join(each if each.isprintable() else " " for each in comment)
    heading = f"# {printable}\n" if comment else ""
    with replacing(Path(path)) as scratch:
        scratch.write_text(heading + format_plant(plant), encoding="utf-8")
