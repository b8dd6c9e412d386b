"""The commands that make, rate and check a plant file, and fit its compressor."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..core.errors import InputError, answered, shown
from .common import (
    DEFAULT_PLANT,
    JsonOption,
    OutputOption,
    PlantOption,
    app,
    check_output,
    errors_as_json,
)

_Ends = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="Dew points to fit over.")
]
_FLUID = "air, water, or a glycol such as 'propylene glycol 30%'."


class Valve(StrEnum):
    electronic = "electronic"
    thermostatic = "thermostatic"


def _steps(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(
            f"fan_steps_pct = {shown(text)} is not allowed: expected numbers, such as 50,100"
        ) from None


@app.command()
def new(
    refrigerant: Annotated[str, Option(help="Such as R-410A or propane.")],
    output: OutputOption,
    sheet: Annotated[
        Path | None, Option(metavar="SHEET.csv", help="A maker's table, in place of a nameplate.")
    ] = None,
    columns: Annotated[Path | None, Option(metavar="MAP.toml", help="For its headers.")] = None,
    evaporating_c: Annotated[float | None, Option(help="The rated dew point.")] = None,
    condensing_c: Annotated[float | None, Option(help="The rated dew point.")] = None,
    cooling_w: Annotated[float | None, Option(help="The rated capacity.")] = None,
    heating_w: Annotated[float | None, Option(help="Or a heat pump's.")] = None,
    evaporator_secondary: Annotated[
        str | None, Option(help=f"{_FLUID} Default: water, or air for heating.")
    ] = None,
    condenser_secondary: Annotated[
        str | None, Option(help=f"{_FLUID} Default: air, or water for heating.")
    ] = None,
    min_speed_hz: Annotated[
        float | None,
        Option(help="The highest, for a fixed speed. Default: 25, or fitted to a sheet."),
    ] = None,
    max_speed_hz: float = 60,
    compressors: Annotated[int, Option(help="Equal ones, in parallel.")] = 1,
    valve: Valve = Valve.electronic,
    fan_steps_pct: Annotated[
        str | None, Option(metavar="50,100", help="The only flows of its outdoor fans.")
    ] = None,
    name: Annotated[str | None, Option(help="Default: the file's.")] = None,
) -> None:
    """Make a first plant file, from a maker's table or from nameplate data."""
    from ..core.calibration.nameplate import new_plant
    from ..core.calibration.sheet import fit_sheet
    from ..core.plants.plantfile import save_plant
    from .console import print_sheet_fit, progress_bar

    if output.exists():
        raise InputError(f"{output} is there already: remove it, or choose another name")
    common: dict[str, Any] = {
        "refrigerant": refrigerant,
        "evaporator_secondary": evaporator_secondary,
        "condenser_secondary": condenser_secondary,
        "max_speed_hz": max_speed_hz,
        "name": name or output.stem,
        "compressors": compressors,
        "valve": valve.value,
        "fan_steps_pct": None if fan_steps_pct is None else _steps(fan_steps_pct),
    }
    if min_speed_hz is not None:
        common["min_speed_hz"] = min_speed_hz
    nameplate = (evaporating_c, condensing_c, cooling_w, heating_w)
    if sheet and all(each is None for each in nameplate):
        with progress_bar("Fitting"):
            fit = fit_sheet(sheet, columns=columns, **common)
        print_sheet_fit(fit)
        plant, origin = fit.plant, f"Fitted to {sheet.name}."
    elif not (sheet or columns) and evaporating_c is not None and condensing_c is not None:
        plant = new_plant(
            cooling_w=cooling_w,
            heating_w=heating_w,
            evaporating_c=evaporating_c,
            condensing_c=condensing_c,
            **common,
        )
        origin = "Sized from a nameplate by rules of thumb."
    else:
        raise InputError(
            "give either --sheet, or a nameplate's --evaporating-c, --condensing-c and capacity"
        )
    save_plant(plant, output, f"{origin} Check the conditions and the limits.")
    print(
        f"Wrote {output}. Check its conditions and limits, and then fit it with coldloop calibrate."
    )


class Standard(StrEnum):
    en14825 = "en14825"
    ahri550 = "ahri550"


@app.command()
def rate(
    points: Annotated[
        Path | None, Argument(metavar="[POINTS.csv]", help="Rows of a heat and two temperatures.")
    ] = None,
    plant: PlantOption = DEFAULT_PLANT,
    standard: Annotated[Standard | None, Option(help="A season, in place of rows.")] = None,
    outlet_c: Annotated[
        float | None, Option(help="The water's at the design load. Default: 35, or 7 to cool.")
    ] = None,
    design_w: Annotated[float | None, Option(help="The design load.")] = None,
    columns: Annotated[Path | None, Option(metavar="MAP.toml", help="For the headers.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a plant's performance under its own controls, or its SCOP, SEER or IPLV."""
    from ..core.calibration.rating import rate as rated
    from .console import print_json, print_rows, progress_bar

    with errors_as_json(as_json), progress_bar("Rating"):
        found = rated(
            points,
            plant,
            standard=standard.value if standard else None,
            outlet_c=outlet_c,
            design_w=design_w,
            columns=columns,
        )
    rows = [vars(each) for each in found.points]
    figures = {name: getattr(found, name) for name in ("scop", "seer", "iplv")}
    doubted = sum(1 for each in found.points if each.message)
    said = [f"Its {name.upper()} is {value:.2f}." for name, value in figures.items() if value]
    if doubted:
        said.append(f"{doubted} of the {len(rows)} points have a message.")
    if as_json:
        print_json(answered(" ".join(said) or "Every point is met.") | figures | {"points": rows})
        return
    print_rows(rows)
    print(*said)


@app.command()
def check(
    plant: Annotated[str, Argument(help="A built-in plant's name, or a plant file.")],
    quick: Annotated[bool, Option("--quick", help="Leave out the closed-loop trials.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Say whether a plant runs, over which demands, and how much lag and delay its loop stands."""
    from .._studies.margins import DELAYS, LAGS, loop_margins
    from ..core.optimisation.check import check_plant
    from ..core.plants.plantfile import load_plant
    from .console import print_json, progress_bar

    with errors_as_json(as_json), progress_bar("Closing the loop") as progress:
        found = check_plant(plant)
        only_predicts = load_plant(plant).calibration.use == "energy"
        margins = None if quick or only_predicts else loop_margins(plant, progress=progress)
    if as_json:
        head = answered(" ".join(["The plant runs.", *found.warnings]))
        print_json(head | vars(found) | (vars(margins) if margins else {}))
        return
    if found.max_heating_w is None:
        own = f"{found.min_cooling_w:.5g} to {found.max_cooling_w:.5g} W"
        free = f"{found.global_min_cooling_w:.5g} to {found.global_max_cooling_w:.5g} W"
    else:
        own = f"{found.min_heating_w:.5g} to {found.max_heating_w:.5g} W of heat"
        free = f"{found.global_min_heating_w:.5g} to {found.global_max_heating_w:.5g} W"
    print(f"The plant runs. With its own charge it gives {own}.")
    print(f"  At the least: {found.min_reason}.\n  At the most: {found.max_reason}.")
    print(f"With other charges it could give {free}.")
    for warning in found.warnings:
        print(f"Warning: {warning}")
    if margins:
        print("In closed loop, with the rest of the site as in the file, or else ordinary:")
        print(_margin("probe lag", margins.max_temperature_lag_s, LAGS))
        print(_margin("delay", margins.max_delay_s, DELAYS))


def _margin(name: str, longest: float | None, tried: tuple[int, ...]) -> str:
    if longest is None:
        return f"  It does not hold the demand within 2 % and stay dry, even with no {name}."
    longer = [each for each in tried if each > longest]
    beyond = f"but not {longer[0]} s" if longer else "the most that was tried"
    return f"  It stands a {name} of {longest:g} s, {beyond}."


@app.command()
def compressor(
    map_file: Annotated[
        Path, Argument(metavar="MAP", help="Polynomials or a rating table, as CSV or xlsx.")
    ],
    output: OutputOption,
    superheat_k: Annotated[float, Option(help="At which the map is rated.")],
    plant: Annotated[
        str, Option(metavar="P", help="The plant whose compressor it is.")
    ] = DEFAULT_PLANT,
    evaporating_c: _Ends = None,
    condensing_c: _Ends = None,
    subcooling_k: Annotated[
        float | None, Option(help="Of its cooling, if it has no mass flow.")
    ] = None,
    flow_unit: str = "kg/h",
    power_unit: str = "kW",
    cooling_unit: Annotated[str | None, Option(help="Default: the power's.")] = None,
    speed_unit: str = "rev/s",
    temperature_unit: Annotated[str, Option(help="The map's: C, or F for AHRI 540.")] = "C",
    columns: Annotated[
        Path | None, Option(metavar="MAP.toml", help="For a table's headers.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a plant's compressor to its maker's map. A report of the errors goes beside the file."""
    from .._reports.compressor import error_rows, parameter_rows, write_report
    from ..core.calibration.compressor_fit import compressor as fit
    from ..core.plants.plantfile import save_plant
    from .console import print_json, print_rows, progress_bar

    with errors_as_json(as_json), progress_bar("Fitting"):
        check_output(output, columns)
        result = fit(
            map_file,
            plant,
            superheat_k=superheat_k,
            evaporating_c=evaporating_c,
            condensing_c=condensing_c,
            subcooling_k=subcooling_k,
            flow_unit=flow_unit,
            power_unit=power_unit,
            cooling_unit=cooling_unit,
            speed_unit=speed_unit,
            temperature_unit=temperature_unit,
            columns=columns,
        )
        write_report(result, page := output.with_suffix(".html"))
        save_plant(
            result.plant, output, f"Its compressor is fitted to {map_file.name}. See {page.name}."
        )
    if as_json:
        head = answered(" ".join(result.notes))
        errors = {"rms_errors": result.rms_errors, "worst_errors": result.worst_errors}
        print_json(head | errors | {"compressor": vars(result.plant.compressor)})
        return
    print_rows(parameter_rows(result), error_rows(result))
    print(*result.notes, f"Wrote {output} and {page}", sep="\n")
