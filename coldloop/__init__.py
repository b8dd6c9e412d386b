"""Run vapour-compression refrigeration plants at their best efficiency.

The names in `__all__` are the Python interface, and keep working in later releases. All submodules
are private. Each name is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._demo import demo
    from ._kpis import Kpis
    from ._loop import LoopResult, loop
    from ._run import Run
    from ._simulate import simulate
    from ._studies.charge import ChargeAdvice, charge_advice
    from ._studies.reproduce import reproduce
    from ._studies.sweep import SweepPoint, sweep
    from .api.server import serve
    from .core.calibration.calibrate import Calibrated, calibrate
    from .core.calibration.nameplate import new_plant
    from .core.control.controllability import Controllability, controllability
    from .core.control.controller import Controller
    from .core.control.request import Move
    from .core.errors import ColdloopError, InfeasibleError, InputError, NoSolutionError
    from .core.models.simulation import Simulation
    from .core.models.steady import steady_cycle
    from .core.optimisation.check import PlantCheck, check_plant
    from .core.optimisation.optimum import Optimum, optimize
    from .core.plant import Plant
    from .core.plantfile import load_plant, save_plant
    from .core.signals import Cycle, Sample
    from .fmu.export import export_fmu

__all__ = [
    "Calibrated",
    "ChargeAdvice",
    "ColdloopError",
    "Controllability",
    "Controller",
    "Cycle",
    "InfeasibleError",
    "InputError",
    "Kpis",
    "LoopResult",
    "Move",
    "NoSolutionError",
    "Optimum",
    "Plant",
    "PlantCheck",
    "Run",
    "Sample",
    "Simulation",
    "SweepPoint",
    "calibrate",
    "charge_advice",
    "check_plant",
    "controllability",
    "demo",
    "export_fmu",
    "load_plant",
    "loop",
    "new_plant",
    "optimize",
    "reproduce",
    "save_plant",
    "serve",
    "simulate",
    "steady_cycle",
    "sweep",
]

_HOMES = {
    "._demo": ("demo",),
    "._kpis": ("Kpis",),
    "._loop": ("LoopResult", "loop"),
    "._run": ("Run",),
    "._simulate": ("simulate",),
    "._studies.charge": ("ChargeAdvice", "charge_advice"),
    "._studies.reproduce": ("reproduce",),
    "._studies.sweep": ("SweepPoint", "sweep"),
    ".core.control.controllability": ("Controllability", "controllability"),
    ".core.calibration.calibrate": ("Calibrated", "calibrate"),
    ".core.calibration.nameplate": ("new_plant",),
    ".core.optimisation.check": ("PlantCheck", "check_plant"),
    ".api.server": ("serve",),
    ".core.control.controller": ("Controller",),
    ".core.control.request": ("Move",),
    ".core.errors": ("ColdloopError", "InfeasibleError", "InputError", "NoSolutionError"),
    ".core.models.simulation": ("Simulation",),
    ".core.models.steady": ("steady_cycle",),
    ".core.optimisation.optimum": ("Optimum", "optimize"),
    ".core.plant": ("Plant",),
    ".core.plantfile": ("load_plant", "save_plant"),
    ".core.signals": ("Cycle", "Sample"),
    ".fmu.export": ("export_fmu",),
}

if not TYPE_CHECKING:  # or a misspelt name would pass the type checker

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home, __name__), name)
        raise AttributeError(f"module 'coldloop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
