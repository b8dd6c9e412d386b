"""The commands that run or serve a plant."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..core.errors import NoSolutionError
from .common import (
    DEFAULT_PLANT,
    ConditionsOption,
    Exported,
    FolderOption,
    Goal,
    Head,
    JsonOption,
    Model,
    PlantOption,
    Settings,
    Site,
    SiteOption,
    app,
    errors_as_json,
    settings,
)

if TYPE_CHECKING:
    from .._runs.fmu_loop import LoopResult
    from .._runs.run import Progress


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


@app.command()
def loop(
    fmu: Annotated[Path, Option(metavar="FILE", help="The plant's FMU.")],
    url: Annotated[str, Option(metavar="URL", help="A running service.")],
    cooling_w: Annotated[float | None, Option(help="The demand.")] = None,
    heating_w: Annotated[float | None, Option(help="Or a demand for heat.")] = None,
    minutes: Annotated[
        float | None, Option(help="Simulated time. Default: 30, or 180 to supervise.")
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
    out: FolderOption = Path("out"),
) -> None:
    """Step an FMU with fmpy while a running service controls it."""
    from .._reports.run_files import save_loop
    from .._runs.fmu_loop import loop as run_loop

    def run(progress: "Progress") -> "LoopResult":
        result = run_loop(
            fmu,
            url,
            cooling_w=cooling_w,
            heating_w=heating_w,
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
            progress=progress,
        )
        save_loop(result, out)
        return result

    _report_loop(run, out)


def _report_loop(run: Callable[["Progress"], "LoopResult"], out: Path) -> None:
    from .console import print_loop, progress_bar

    try:
        with progress_bar("Closed loop") as progress:
            result = run(progress)
    except NoSolutionError as error:
        if error.run is None:
            raise
        error.run.to_csv(out / "loop.csv")
        raise NoSolutionError(f"{error}. The results so far are in {out / 'loop.csv'}") from None
    print_loop(result)
    print(f"\nThe run is in {out / 'loop.csv'}, and drawn in {out / 'loop.png'}")
    if result.kpis.settling_time_s is None:
        raise NoSolutionError("the outlet temperature did not settle on its setpoint")


@app.command()
def optimize(
    cooling_w: Annotated[float | None, Option(help="The demand.")] = None,
    evaporator_secondary_out_c: Annotated[
        float | None, Option(help="The demand, as the cooled fluid's outlet.")
    ] = None,
    heating_w: Annotated[float | None, Option(help="Or a demand for heat.")] = None,
    condenser_secondary_out_c: Annotated[
        float | None, Option(help="That, as the heated fluid's outlet.")
    ] = None,
    plant: PlantOption = DEFAULT_PLANT,
    goal: Annotated[Goal, Option(help="With the best charge, or a given one.")] = Goal.overall,
    charge_kg: Annotated[float | None, Option(help="For the goal 'reachable'.")] = None,
    changes: ConditionsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the steady cycle with the least total power for a demand."""
    from ..api.bodies import optimum_reply
    from ..core.optimisation.optimum import optimize as find
    from ..core.plants.plant import check_conditions
    from .console import print_json, print_optimum

    with errors_as_json(as_json):
        given: dict[str, Any] = check_conditions(settings(changes))
        optimum = find(
            plant,
            cooling_w=cooling_w,
            evaporator_secondary_out_c=evaporator_secondary_out_c,
            heating_w=heating_w,
            condenser_secondary_out_c=condenser_secondary_out_c,
            goal=goal.value,
            charge_kg=charge_kg,
            **given,
        )
    if as_json:
        print_json(optimum_reply(optimum))
    else:
        print_optimum(optimum)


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
def export(
    model: Annotated[Exported, Argument()],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.fmu|DIR")],
    plant: PlantOption = DEFAULT_PLANT,
    native: Annotated[bool, Option("--native", help="In C, for a host with no Python.")] = False,
    platform: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="With --native: such as win64 or aarch64-darwin. Repeatable."),
    ] = None,
    modelica: Annotated[bool, Option("--modelica", help="A Modelica package, and no FMU.")] = False,
) -> None:
    """Write a model or the controller as an FMI 2.0 co-simulation FMU, or a Modelica package."""
    from ..core.errors import InputError
    from ..fmu.export import export_fmu
    from ..fmu.modelica import export_modelica

    if modelica:
        if native or platform:
            raise InputError("--native and --platform are for an FMU: leave them out of --modelica")
        if model is Exported.controller:
            raise InputError("the controller has no Modelica block: export its FMU")
        print(f"Wrote {export_modelica(output, plant, Model(model.value).value) / 'package.mo'}")
        return
    platforms = [name.strip() for names in platform or () for name in names.split(",")]
    print(f"Wrote {export_fmu(output, plant, model.value, native=native, platforms=platforms)}")


@app.command()
def simulate(
    model: Annotated[Model, Argument()],
    inputs: Annotated[
        Path,
        Option(metavar="IN.csv", help="time_s, and any inputs or conditions, held between rows."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.csv")],
    plant: PlantOption = DEFAULT_PLANT,
    step_s: Annotated[float | None, Option(help="Between results. Default: a sample.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw the run too.")] = None,
) -> None:
    """Run a model in open loop."""
    from .._reports.run_files import simulate_to_files
    from .console import progress_bar

    with progress_bar("Simulating") as progress:
        simulate_to_files(inputs, plant, model.value, step_s, output, plot, progress)
    print(f"Wrote {output}" + (f" and {plot}" if plot else ""))


@app.command()
def linearize(
    model: Annotated[Model, Argument()],
    cooling_w: Annotated[float | None, Option(help="At the reachable optimum for this.")] = None,
    heating_w: Annotated[float | None, Option(help="Or for this.")] = None,
    compressor_speed_hz: Annotated[float | None, Option(help="Or at this speed...")] = None,
    valve_opening_pct: Annotated[float | None, Option(help="...and this opening.")] = None,
    plant: PlantOption = DEFAULT_PLANT,
    changes: Annotated[
        Settings, Option("--set", metavar="NAME=VALUE", help="An input, a condition or charge_kg.")
    ] = None,
    disturbances: Annotated[
        bool, Option("--disturbances", help="Make the conditions inputs too.")
    ] = False,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE.mat")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a model's linear state-space form about a steady state."""
    from .._studies.linearize import linearize as find
    from ..core.models.simulation import checked_values
    from ..core.plants.plantfile import load_plant
    from .console import print_linear

    with errors_as_json(as_json):
        inputs = {
            "compressor_speed_hz": compressor_speed_hz,
            "valve_opening_pct": valve_opening_pct,
        }
        given = settings(changes) | {name: v for name, v in inputs.items() if v is not None}
        values = checked_values(loaded := load_plant(plant), given)
        linear = find(
            loaded,
            model.value,
            cooling_w=cooling_w,
            heating_w=heating_w,
            disturbances=disturbances,
            **values,
        )
        if output:
            linear.to_mat(output)
    print_linear(linear, as_json=as_json)
    if output and not as_json:
        print(f"Wrote {output}")
