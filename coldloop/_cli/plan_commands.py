"""The commands that say when, and how warm, to run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import answered
from .common import (
    DEFAULT_PLANT,
    FolderOption,
    JsonOption,
    PlantOption,
    app,
    errors_as_json,
)


@app.command()
def plan(
    forecast: Annotated[Path, Argument(metavar="FORECAST.csv", help="Times, weather and prices.")],
    load_c: Annotated[float, Option(help="The load's temperature now.")],
    plant: PlantOption = DEFAULT_PLANT,
    out: FolderOption = Path("out"),
    as_json: JsonOption = False,
) -> None:
    """Find the cheapest course of a room's, a tank's or a house's temperature through a forecast."""
    from .._reports.plans import plan as cheapest
    from ..api.bodies import plan_reply
    from .console import print_json, print_table, progress_bar

    with errors_as_json(as_json), progress_bar("Planning"):
        found = cheapest(forecast, plant, load_c=load_c, out=out)
    if as_json:
        print_json(plan_reply(found))
        return
    rows = [
        ("the plan", found.energy_kwh, found.cost),
        ("holding the band's edge", found.baseline_energy_kwh, found.baseline_cost),
    ]
    print_table(("", "kWh", "cost"), rows)
    print(f"\n{found.message}\nThe plan is in {out / 'plan.csv'}, and drawn in {out / 'plan.png'}")


@app.command()
def curve(
    plant: PlantOption = DEFAULT_PLANT,
    load_c: Annotated[float, Option(help="The house's temperature.")] = 20,
    present_c: Annotated[
        tuple[float, float] | None,
        Option(metavar="COLD MILD", help="Today's flow temperatures. Default: 5 K too warm."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a heat pump's lowest heating curve, and what it saves."""
    from ..core.planning.heating_curve import curve as lowest
    from .console import print_json

    with errors_as_json(as_json):
        found = lowest(plant, load_c=load_c, present_c=present_c)
    against = "today's curve" if present_c else "a curve that is 5 K warmer"
    said = (
        f"Set the flow to {found.cold_flow_c:.1f} °C at -10 °C outdoors, and "
        f"{found.mild_flow_c:.1f} °C at 15 °C. That is a slope of {found.slope:.2f}. "
        f"No heat is needed above {found.heating_limit_c:.1f} °C. In an average winter it saves "
        f"{found.saving_kwh:,.0f} kWh, or {found.saving_pct:.1f} %, against {against}."
    )
    if as_json:
        print_json(answered(said) | vars(found))
    else:
        print(said)


@app.command()
def power_table(
    output: Annotated[Path, Option("--output", "-o", metavar="TABLE.csv")],
    plant: PlantOption = DEFAULT_PLANT,
) -> None:
    """Write a plant's power against its load and the temperatures, for another planner."""
    from .._runs.csv_files import write_csv
    from ..core.planning.power_table import power_table as tabulated
    from .console import progress_bar

    with progress_bar("Tabulating"):
        write_csv(output, tabulated(plant))
    print(f"Wrote {output}")


def run_year(
    weather: Path,
    plant: str,
    prices: Path | None,
    price_per_kwh: float | None,
    out: Path,
    *,
    as_json: bool,
) -> None:
    """`profile`, for a file of weather."""
    from dataclasses import asdict

    from .._reports.year import PAGE, total_rows, year
    from .console import print_json, print_rows, progress_bar

    with errors_as_json(as_json), progress_bar("A year") as progress:
        found = year(
            weather, plant, prices=prices, price_per_kwh=price_per_kwh, out=out, progress=progress
        )
    if as_json:
        print_json(
            answered(" ".join([f"All {found.hours} hours count.", *found.notes])) | asdict(found)
        )
        return
    print_rows(total_rows(found))
    print(*found.notes, f"Wrote {out / PAGE}", sep="\n")
