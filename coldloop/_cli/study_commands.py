"""The commands that study a plant."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import (
    ConditionsOption,
    FolderOption,
    JsonOption,
    PlantOption,
    app,
    errors_as_json,
    settings,
)

PicturesOption = Annotated[Path | None, Option(metavar="DIR", help="Also write files there.")]


@app.command()
def sweep(
    plant: PlantOption = "seville",
    points: Annotated[int, Option(help="How many demands.")] = 25,
    changes: ConditionsOption = None,
    out: PicturesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the optimum over all feasible demands, beside holding the least superheat."""
    from .._plots import save
    from .._run import write_csv
    from .._studies import sweep as study
    from ..core.plantfile import load_plant
    from .console import print_json, print_table, progress_bar

    with errors_as_json(as_json), progress_bar("Sweeping") as progress:
        loaded = load_plant(plant)
        conditions = loaded._given_conditions(settings(changes))
        found = study.sweep(loaded, points=points, progress=progress, **conditions)
    rows = study.sweep_rows(found)
    if out:
        write_csv(out / "sweep.csv", rows)
        save(study.draw_sweep(loaded, found), out / "sweep.png")
        save(study.draw_cycles(loaded, study.some_cycles(found)), out / "cycles.png")
    if as_json:
        print_json({"points": rows})
        return
    titles = {
        "cooling_w": "cooling W",
        "cop": "COP",
        "compressor_speed_hz": "Hz",
        "valve_opening_pct": "valve %",
        "superheat_k": "superheat K",
        "charge_kg": "charge kg",
        "least_superheat_cop": "COP at least superheat",
        "saving_w": "saving W",
        "active_limits": "active limits",
    }
    print_table(list(titles.values()), ([row[key] for key in titles] for row in rows))
    print("\nA dash: no cycle meets that demand at the least superheat.")
    print(
        f"The table and two pictures are in {out}"
        if out
        else "--out DIR draws it, with a log p-h diagram."
    )


@app.command()
def controllability(
    cooling_w: Annotated[float, Option(help="The demand.")],
    plant: PlantOption = "seville",
    changes: ConditionsOption = None,
    out: PicturesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the direction in which the two inputs cannot move the plant."""
    from ..core.control.controllability import STATES
    from ..core.control.controllability import controllability as find
    from ..core.plantfile import load_plant
    from .console import print_json, print_table

    with errors_as_json(as_json):
        loaded = load_plant(plant)
        study = find(loaded, cooling_w=cooling_w, **loaded._given_conditions(settings(changes)))
    if out:
        from .._plots import save
        from .._studies.portrait import draw_portrait

        save(draw_portrait(study), out / "portrait.png")
    if as_json:
        print_json(asdict(study))
        return
    values = ", ".join(f"{value:.2g}" for value in study.singular_values)
    print(
        f"With {study.charge_kg:.3g} kg, the rank is {study.rank} of 3. Singular values: {values}\n"
    )
    print_table(
        ("scaled state", "uncontrollable direction", "gradient of charge"),
        zip(STATES, study.uncontrollable_direction, study.charge_gradient, strict=True),
    )
    print(f"\nThe two lie {study.angle_deg:.2g} degrees apart.")
    print(
        f"Slopes in the phase portrait spread by {study.slope_spread:.2%} at one point (the paper: "
        f"under 0.5%), and by {study.slope_spread_between_points:.1%} between points."
    )


@app.command()
def charge(
    profile: Annotated[
        Path, Argument(metavar="PROFILE.csv", help="Demand and conditions by hour.")
    ],
    plant: PlantOption = "seville",
    as_json: JsonOption = False,
) -> None:
    """Find the one charge that serves a load profile with the least energy."""
    from .._studies.charge import charge_advice
    from .console import print_json, print_table, progress_bar

    with errors_as_json(as_json), progress_bar("Trying charges") as progress:
        advice = charge_advice(profile, plant, progress=progress)
    if as_json:
        print_json(asdict(advice))
        return

    def hours(unmet: tuple[float, ...]) -> str:
        listed = ", ".join(f"{hour:g}" for hour in unmet[:10]) + ", ..." * (len(unmet) > 10)
        return f"{len(unmet)}: {listed}" if unmet else "none"

    marks = {advice.present: "present", advice.best: "best"}
    print_table(
        ("charge kg", "", "kWh in the hours met", "hours not met"),
        (
            (o.charge_kg, marks.get(o, ""), o.energy_kwh, hours(o.unmet_hours))
            for o in advice.options
        ),
    )
    print(
        f"\nThe best charge is {advice.best.charge_kg:.4g} kg. Against the present "
        f"{advice.present.charge_kg:.4g} kg it saves {advice.saving_kwh:.3g} kWh "
        f"({advice.saving_pct:.2g} %) in the hours that both meet."
    )


@app.command()
def reproduce(out: FolderOption = Path("out")) -> None:
    """Reproduce the paper's tables and figures, as one HTML report with CSV files."""
    from .._studies.reproduce import reproduce as write_report
    from .console import progress_bar

    with progress_bar("Reproducing") as progress:
        path = write_report(out, progress=progress)
    print(f"Wrote {path}")
