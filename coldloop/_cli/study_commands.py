"""The commands that study many cases, for one plant or a folder of them."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import InputError
from .common import DEFAULT_PLANT, ConditionsOption, JsonOption, app
from .plan_commands import run_year
from .study_output import Options, run_study

Plants = Annotated[
    list[str] | None,
    Option(
        metavar="P", help="A plant, or a folder of plant files. Repeat for more. [default: seville]"
    ),
]
Profile = Annotated[
    Path,
    Argument(
        metavar="PROFILE.csv",
        help="Demand and conditions by hour; or a folder, a file for each plant.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the rows there, and skip what is done there.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Processes. [default: one for each core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


@app.command()
def sweep(
    plant: Plants = None,
    points: Annotated[int, Option(help="How many demands.")] = 25,
    changes: ConditionsOption = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Find the optimum over all feasible demands, beside holding the least superheat."""
    run_study("sweep", Options(plant, changes, out, workers, scheduler, as_json), points=points)


@app.command()
def profile(
    profile: Profile,
    plant: Plants = None,
    price_per_kwh: Annotated[float | None, Option(help="In any currency.")] = None,
    prices: Annotated[
        Path | None, Option(metavar="PRICES.csv", help="By the hour, with a year of weather.")
    ] = None,
    superheat_k: Annotated[
        float | None, Option(help="That ordinary practice holds. Default: 7.")
    ] = None,
    condensing_c: Annotated[
        float | None, Option(help="Its fixed head. Default: the plant's at full load.")
    ] = None,
    changes: ConditionsOption = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Find what coldloop saves over ordinary practice: in a load profile, or in an EPW file's year."""
    from ..core.planning.weather import is_weather

    if is_weather(profile):
        if (
            len(plant or ()) > 1
            or changes
            or scheduler
            or (superheat_k, condensing_c) != (None, None)
        ):
            raise InputError(
                "a year of weather takes one --plant, its prices, --out and --json alone"
            )
        own = plant[0] if plant else DEFAULT_PLANT
        run_year(profile, own, prices, price_per_kwh, out or Path("out"), as_json=as_json)
        return
    if prices:
        raise InputError("--prices is for a year of weather: give a load profile --price-per-kwh")
    practice = {
        "superheat_k": superheat_k,
        "condensing_c": condensing_c,
        "price_per_kwh": price_per_kwh,
    }
    options = Options(plant, changes, out, workers, scheduler, as_json)
    run_study("profile", options, profile=profile, **practice)


@app.command()
def charge(
    profile: Profile,
    plant: Plants = None,
    changes: ConditionsOption = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Find the one charge that serves a load profile with the least energy."""
    run_study("charge", Options(plant, changes, out, workers, scheduler, as_json), profile=profile)


@app.command()
def robustness(
    plant: Plants = None,
    runs: Annotated[int, Option(help="For each plant.")] = 20,
    error_pct: Annotated[float, Option(help="The most that charge and conductances are off.")] = 15,
    seed: Annotated[int, Option(help="Of the random errors.")] = 0,
    site: Annotated[
        str,
        Option(metavar="NAME", help="ideal, ordinary, slow, file, or random: one for each run."),
    ] = "random",
    changes: ConditionsOption = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Close the loop on plants that differ at random from their file, behind a site."""
    options = Options(plant, changes, out, workers, scheduler, as_json)
    run_study("robustness", options, runs=runs, error_pct=error_pct, seed=seed, site=site)
