"""The commands that run the service, or close a loop on it."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..core.errors import NoSolutionError
from .common import (
    FolderOption,
    Model,
    Settings,
    Site,
    SiteOption,
    app,
    settings,
)

if TYPE_CHECKING:
    from .._runs.day_loop import DayResult
    from .._runs.fmu_loop import LoopResult
    from .._runs.run import Progress


class Head(StrEnum):
    fixed = "fixed"
    floating = "floating"
    flow = "flow"


@app.command()
def serve(
    plant: Annotated[
        list[str] | None, Option(metavar="P", help="Repeat for more. The first is the default.")
    ] = None,
    host: str = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, Option(min=1, max=256, help="Processes.")] = 1,
    deadline_s: Annotated[
        float, Option(help="For a control step. Later, it holds the inputs.")
    ] = 2,
    allow_no_token: Annotated[
        bool, Option("--allow-no-token", help="Even beyond loopback.")
    ] = False,
) -> None:
    """Serve the HTTP routes. With COLDLOOP_TOKEN set, calls need that token."""
    from ..api.server import serve as run_service

    run_service(
        plant or (),
        host=host,
        port=port,
        workers=workers,
        deadline_s=deadline_s,
        allow_no_token=allow_no_token,
    )


@app.command()
def demo(
    out: FolderOption = Path("out"),
    model: Annotated[Model, Option(help="The plant's model.")] = Model.reduced,
    site: SiteOption = Site.ordinary,
) -> None:
    """Export an FMU, start the service, close the loop between them, and draw the run."""
    from .._demo import demo as run_demo

    print("Exporting the FMU and starting the service.")
    _report_loop(
        lambda progress: run_demo(out, model.value, site=site.value, progress=progress), out
    )
    print(
        "Next, hold a cold room at its temperature for a day: see docs/how-to/hold-a-temperature.md"
    )


@app.command()
def loop(
    fmu: Annotated[Path, Option(metavar="FILE", help="The plant's FMU.")],
    url: Annotated[str, Option(metavar="URL", help="A running service.")],
    cooling_w: Annotated[float | None, Option(help="The demand.")] = None,
    heating_w: Annotated[float | None, Option(help="Or a demand for heat.")] = None,
    load_c: Annotated[float | None, Option(help="Or a temperature to hold its load at.")] = None,
    minutes: Annotated[
        float | None,
        Option(help="Simulated time. Default: 30, or 180 to supervise, or a day for a load."),
    ] = None,
    open_minutes: Annotated[float, Option(help="Time before the loop is closed.")] = 0,
    plant: Annotated[str | None, Option(metavar="NAME", help="A served plant.")] = None,
    start: Annotated[
        Settings, Option("--set", metavar="NAME=VALUE", help="An FMU input or parameter.")
    ] = None,
    site: SiteOption = Site.ideal,
    seed: Annotated[int, Option(help="Of the site's noise.")] = 0,
    poll_s: Annotated[
        float | None, Option(help="Between calls. Default: a sample, or 300 to supervise.")
    ] = None,
    names: Annotated[
        Path | None, Option(metavar="MAP.toml", help="Each variable's signal and unit.")
    ] = None,
    supervise: Annotated[
        bool, Option("--supervise", help="Let /supervise lead local controllers.")
    ] = False,
    local: Annotated[
        Head | None, Option(help="Local controllers, and what their fan holds.")
    ] = None,
    superheat_k: Annotated[float | None, Option(help="Their first setpoint. Default: 7.")] = None,
    condensing_c: Annotated[
        float | None, Option(help="Likewise. Default: the plant's first.")
    ] = None,
    forecast: Annotated[
        Path | None, Option(metavar="FORECAST.csv", help="With --load-c: follow a plan through it.")
    ] = None,
    out: FolderOption = Path("out"),
) -> None:
    """Step an FMU with fmpy while a running service controls it."""
    from .._reports.run_files import save_loop
    from .._runs.fmu_loop import loop as run_loop

    def run(progress: "Progress") -> "LoopResult | DayResult":
        result = run_loop(
            fmu,
            url,
            cooling_w=cooling_w,
            heating_w=heating_w,
            load_c=load_c,
            plant=plant,
            start=settings(start),
            minutes=minutes,
            open_minutes=open_minutes,
            site=site.value,
            seed=seed,
            poll_s=poll_s,
            names=names,
            supervise=supervise,
            local=local.value if local else None,
            superheat_k=superheat_k,
            condensing_c=condensing_c,
            forecast=forecast,
            progress=progress,
        )
        save_loop(result, out)
        return result

    _report_loop(run, out)


def _report_loop(run: Callable[["Progress"], "LoopResult | DayResult"], out: Path) -> None:
    from .._runs.day_loop import DayResult
    from .console import print_day, print_loop, progress_bar

    try:
        with progress_bar("Closed loop") as progress:
            result = run(progress)
    except NoSolutionError as error:
        if error.run is None:
            raise
        error.run.to_csv(out / "loop.csv")
        raise NoSolutionError(f"{error}. The results so far are in {out / 'loop.csv'}") from None
    if isinstance(result, DayResult):
        print_day(result)
    else:
        print_loop(result)
    print(f"\nThe run is in {out / 'loop.csv'}, and drawn in {out / 'loop.png'}")
    if not isinstance(result, DayResult) and result.kpis.settling_time_s is None:
        raise NoSolutionError("the outlet temperature did not settle on its setpoint")
