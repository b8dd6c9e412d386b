"""The commands that read a plant's log."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import NoSolutionError, answered
from .common import (
    DEFAULT_PLANT,
    FolderOption,
    JsonOption,
    OutputOption,
    app,
    check_output,
    errors_as_json,
)

_Log = Annotated[
    list[Path], Argument(metavar="LOG...", help="Text files or workbooks, or a folder of them.")
]
_Columns = Annotated[Path | None, Option(metavar="MAP.toml", help="Each column's signal and unit.")]


@app.command()
def calibrate(
    log: _Log,
    output: OutputOption,
    plant: Annotated[str, Option(metavar="START", help="The plant to start from.")] = DEFAULT_PLANT,
    columns: _Columns = None,
    force: Annotated[
        bool, Option("--force", help="Write a fit that is refused, marked as such.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Fit a plant to its log. A report with parity plots goes beside the fitted file."""
    from .._reports.calibration import error_rows, next_step, parameter_rows, verdict, write_report
    from ..core.calibration.calibrate import calibrate as fit
    from ..core.calibration.result import RefusedFitError
    from ..core.plants.plantfile import save_plant
    from .console import print_json, print_rows, progress_bar

    with errors_as_json(as_json), progress_bar("Fitting") as progress:
        check_output(output, columns)
        page = output.with_suffix(".html")
        try:
            result = fit(log, plant, columns=columns, progress=progress, force=force)
        except RefusedFitError as error:
            assert error.result, "a calibration's refusal has its fit"
            write_report(error.result, page)
            messages = [str(error), *(each.message for each in error.result.defects)]
            messages.append(f"No plant was written. See {page}.")
            if error.result.points:
                messages.append("--force writes it even so.")
            raise NoSolutionError(" ".join(messages)) from None
        write_report(result, page)
        forced = f"REFUSED, and written with --force. {result.refusal} " if result.refusal else ""
        done = f"{forced}Fitted to {result.points} operating points."
        save_plant(result.plant, output, f"{done} See {page.name}.")
    if as_json:
        print_json(
            {
                "valid": True,
                "status": "forced" if forced else "ok",
                "message": forced + " ".join(result.notes),
                "points": result.points,
                "use": result.plant.calibration.use or "control",
                "held_out_errors": result.held_out_errors,
                "estimates": {name: each._asdict() for name, each in result.estimates.items()},
                "defects": [vars(each) for each in result.defects],
                "defrosts": [vars(each) for each in result.defrosts],
            }
        )
        return
    print_rows(parameter_rows(result), error_rows(result))
    print(*result.notes, f"{done} Wrote {output} and {page}", sep="\n")
    if not forced:
        print("\n" + ". ".join(verdict(result)), next_step(result))


@app.command()
def audit(
    log: _Log,
    plant: Annotated[str, Option(metavar="P", help="The plant's file, as it is when sound.")],
    columns: _Columns = None,
    out: FolderOption = Path("out"),
    as_json: JsonOption = False,
) -> None:
    """Say from its log what is wrong with a plant, since when, and what that costs."""
    from .._reports.audit import PAGE, finding_rows, meter_rows, summary
    from .._reports.audit import audit as examine
    from .console import print_json, print_rows, progress_bar

    with errors_as_json(as_json), progress_bar("Auditing") as progress:
        result = examine(log, plant, columns=columns, out=out, progress=progress)
    if as_json:
        head = answered(" ".join([summary(result), *result.notes]))
        totals = {
            name: getattr(result, name) for name in ("energy_kwh", "best_energy_kwh", "hours")
        }
        lists = {name: list(map(vars, getattr(result, name))) for name in ("findings", "defrosts")}
        print_json(head | totals | lists | {"meters": result.meters and vars(result.meters)})
        return
    print(summary(result), end="\n\n")
    print_rows(meter_rows(result), finding_rows(result))
    messages = [f"{each.evidence} {each.advice}" for each in result.findings] or [
        "No fault was found."
    ]
    print(*messages, *result.notes, f"Wrote {out / PAGE}", sep="\n")


@app.command()
def savings(
    log: _Log,
    since: Annotated[str, Option(metavar="DATE", help="Of the change, such as 2026-06-30.")],
    plant: Annotated[str, Option(metavar="P", help="The plant's file. One from new will do.")],
    columns: _Columns = None,
    out: FolderOption = Path("out"),
    as_json: JsonOption = False,
) -> None:
    """Say what a change on that date saved, for the same loads and weather."""
    from .._reports.savings import PAGE, verdict
    from .._reports.savings import savings as measure
    from .console import print_json, progress_bar

    with errors_as_json(as_json), progress_bar("Comparing") as progress:
        result = measure(log, plant, since=since, columns=columns, out=out, progress=progress)
    said = ". ".join(verdict(result))
    if as_json:
        print_json(
            answered(said) | {n: v for n, v in vars(result).items() if not n.startswith("_")}
        )
        return
    fit = f"The baseline's CV(RMSE) is {result.cv_rmse_pct:.1f} %, and its NMBE {result.nmbe_pct:z.1f} %."
    print(said, fit, *result.notes, f"Wrote {out / PAGE}", sep="\n")
