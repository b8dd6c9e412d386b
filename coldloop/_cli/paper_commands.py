"""The commands that repeat the paper's analyses."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from ..core.errors import answered
from .common import (
    DEFAULT_PLANT,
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
def controllability(
    cooling_w: Annotated[float, Option(help="The demand.")],
    plant: PlantOption = DEFAULT_PLANT,
    changes: ConditionsOption = None,
    out: PicturesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the direction in which the two inputs cannot move the plant."""
    from ..core.control.controllability import STATES
    from ..core.control.controllability import controllability as find
    from ..core.plants.plant import conditions_with
    from ..core.plants.plantfile import load_plant
    from .console import print_json, print_table

    with errors_as_json(as_json):
        loaded = load_plant(plant)
        study = find(
            loaded, cooling_w=cooling_w, **vars(conditions_with(loaded, settings(changes)))
        )
        if out:
            from .._reports.phase_portrait import draw_portrait
            from .._reports.plots import save

            save(draw_portrait(study), out / "portrait.png")
    if as_json:
        print_json(answered() | asdict(study))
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
def reproduce(out: FolderOption = Path("out")) -> None:
    """Reproduce the paper's tables and figures, as one HTML report with CSV files."""
    from .._reports.reproduce import reproduce as write_report
    from .console import progress_bar

    with progress_bar("Reproducing") as progress:
        path = write_report(out, progress=progress)
    print(f"Wrote {path}")
