"""The commands that optimise, export, simulate or linearise a plant's model."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..core.errors import InputError
from .common import (
    DEFAULT_PLANT,
    ConditionsOption,
    JsonOption,
    Model,
    PlantOption,
    Settings,
    app,
    errors_as_json,
    settings,
)


class Goal(StrEnum):
    overall = "global"
    reachable = "reachable"


class Exported(StrEnum):
    reduced = "reduced"
    smb = "smb"
    controller = "controller"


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
def dispatch(
    plant: Annotated[list[str], Option(metavar="P", help="Once for each plant.")],
    cooling_w: Annotated[float | None, Option(help="The whole demand.")] = None,
    heating_w: Annotated[float | None, Option(help="Or a demand for heat.")] = None,
    running: Annotated[
        list[str] | None, Option(metavar="NAME", help="Once for each plant that runs now.")
    ] = None,
    changes: ConditionsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share a demand among plants in parallel, for the least power."""
    from ..api.bodies import dispatch_reply
    from ..core.optimisation.dispatch import dispatch as share
    from ..core.plants.plant import check_conditions
    from .console import print_json, print_table, progress_bar

    with errors_as_json(as_json), progress_bar("Sharing"):
        given: dict[str, Any] = check_conditions(settings(changes))
        found = share(plant, cooling_w=cooling_w, heating_w=heating_w, running=running, **given)
    if as_json:
        print_json(dispatch_reply(found))
        return
    rows = [
        (each.name, each.cooling_w + each.heating_w, each.mean_power_w) for each in found.plants
    ]
    demand = sum(heat for _, heat, _ in rows)
    totals = {
        "together": found.mean_power_w,
        "loaded equally": found.equal_loading_power_w,
        "filled in order": found.in_order_power_w,
    }
    rows += [(title, demand, power) for title, power in totals.items() if power is not None]
    print_table(("", "heat, W", "mean power, W"), rows)
    unmet = [f"They cannot meet it if {title}." for title, power in totals.items() if power is None]
    print(f"\n{found.message}", *unmet)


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
    from ..fmu.export import export_fmu
    from ..fmu.modelica import export_modelica

    if modelica:
        if native or platform:
            raise InputError("--native and --platform are for an FMU: leave them out of --modelica")
        if model is Exported.controller:
            raise InputError(
                "every Modelica package has the controller's block: export smb or reduced"
            )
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
