"""A run as a CSV file and a picture. Matplotlib is slow to import, so only a picture loads it."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._runs.csv_files import write_csv
from .._runs.run import Columns, Progress, Values, joined, rows_in
from .._runs.simulate import read_schedule, simulated
from ..core.errors import InputError
from ..core.models.balances import Model
from ..core.plants.plantfile import PlantLike, load_plant

if TYPE_CHECKING:
    from .._runs.day_loop import DayResult
    from .._runs.fmu_loop import LoopResult


def simulate_to_files(
    inputs: Path,
    plant: PlantLike,
    model: Model,
    step_s: float | None,
    output: Path,
    plot: Path | None,
    progress: Progress,
) -> None:
    """Stream the results to a CSV file. Memory grows with time only if there is a plot to draw."""
    plant = load_plant(plant)
    schedule = read_schedule(inputs, plant)
    kept: list[Columns] = []
    if output.exists() and output.samefile(inputs):
        raise InputError(f"the output {output} is the inputs' own file: give it another name")
    if plot:
        from .plots import check_picture_name
        from .run_plots import PANELS, plot_run

        check_picture_name(plot)
    start, end = schedule[0][0], schedule[-1][0]

    def rows() -> Iterator[Values]:
        for block in simulated(schedule, plant, model, step_s):
            progress((block["time_s"][-1] - start) / (end - start or 1))
            if plot:
                kept.append({name: np.copy(block[name]) for name in ("time_s", *PANELS)})
            yield from rows_in(block)

    try:
        write_csv(output, rows())
    finally:
        if plot and kept:
            plot_run(joined(kept), f"{plant.name}, {model} model", plot)


def save_loop(result: "LoopResult | DayResult", folder: Path) -> None:
    """Write a closed loop to a folder, as loop.csv and loop.png, and any ordinary.csv."""
    from .._runs.day_loop import DayResult
    from .run_plots import plot_day, plot_loop

    result.run.to_csv(folder / "loop.csv")
    if isinstance(result, DayResult):
        result.ordinary_run.to_csv(folder / "ordinary.csv")
        plot_day(result, folder / "loop.png")
    else:
        plot_loop(result, folder / "loop.png")
