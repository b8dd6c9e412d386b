"""The main job from nothing: export, serve, close the loop, and draw it."""

import logging
import os
from pathlib import Path

from ._reports.run_files import save_loop
from ._runs.fmu_loop import LoopResult, loop
from ._runs.local_service import local_service
from ._runs.run import Progress
from ._studies.paper import DEMAND_W, INITIAL_POINTS
from .core.models.balances import Model
from .core.sites.simulated_site import SiteName
from .fmu import python_fmu
from .fmu.export import export_fmu
from .fmu.platforms import this_platform

DEFAULT_FOLDER = "out"
_log = logging.getLogger("coldloop")


def demo(
    out: str | os.PathLike[str] = DEFAULT_FOLDER,
    model: Model = "reduced",
    *,
    site: SiteName = "ordinary",
    progress: Progress | None = None,
) -> LoopResult:
    """Take the paper's plant from its first initial point to 600 W, behind a site. Files go to `out`."""
    native = this_platform() not in python_fmu.PLATFORMS
    if native:
        _log.warning(
            "pythonfmu has no binary for %s, so the demo uses a native FMU.", this_platform()
        )
    fmu = export_fmu(Path(out, f"seville_{model}.fmu"), model=model, native=native)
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
