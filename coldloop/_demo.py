"""The main job from nothing: export, serve, close the loop, and draw it."""

import os
from pathlib import Path

from ._local_service import local_service
from ._loop import LoopResult, loop
from ._paper import DEMAND_W, INITIAL_POINTS
from ._plots import plot_loop
from ._run import Progress
from ._site import SiteName
from .core.models.balances import Model
from .fmu.export import export_fmu

DEFAULT_FOLDER = "out"


def demo(
    out: str | os.PathLike[str] = DEFAULT_FOLDER,
    model: Model = "reduced",
    *,
    site: SiteName = "ordinary",
    progress: Progress | None = None,
) -> LoopResult:
    """Take the paper's plant from its first initial point to 600 W, behind a site. Files go to `out`."""
    fmu = export_fmu(Path(out, f"seville_{model}.fmu"), model=model)
    with local_service() as (url, *_):
        result = loop(
            fmu,
            url,
            cooling_w=DEMAND_W,
            minutes=25,
            open_minutes=5,
            start=INITIAL_POINTS["IP1"],
            site=site,
            progress=progress,
        )
    save_loop(result, Path(out))
    return result


def save_loop(result: LoopResult, folder: Path) -> None:
    result.run.to_csv(folder / "loop.csv")
    plot_loop(result, folder / "loop.png")
