"""What a calibration gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import NoSolutionError
from ..logs.defrosts import Defrost
from ..logs.log import Points
from ..logs.screening import Defect
from ..numerics.symbolic import Array
from ..plants.plant import Plant
from ..plants.sections import Calibration
from ..signals import is_temperature, signals_of, significant
from .fit import Estimate

_COVERED_MARGIN = 0.02  # of a signal's highest value, by which its covered range passes the data
_COVERED_MARGIN_K = 0.5  # K, the same for a temperature


@dataclass(frozen=True)
class Calibrated:
    """A fitted plant, and how far to trust it."""

    plant: Plant
    points: int
    """How many steady points were used, or from meters alone, how many hours."""
    estimates: dict[str, Estimate]
    """By the parameter's dotted name."""
    held_out_errors: dict[str, float]
    """RMS, each point predicted by a fit without it: in K for temperatures, and else in %.

    That of the latent cooling is in % of the whole cooling.
    """
    measured: dict[str, Array]
    held_out: dict[str, Array]
    """The predictions behind those errors, with NaN where there is none."""
    notes: tuple[str, ...]
    defects: tuple[Defect, ...] = ()
    """The readings that were left out. The notes tell of them too."""
    refusal: str = ""
    """Why the fit must not be used, if so."""
    defrosts: tuple[Defrost, ...] = ()


class RefusedFitError(NoSolutionError):
    """The fitted plant would be wrong. `result` has the fit, for a report."""

    def __init__(self, message: str, result: Calibrated | None = None) -> None:
        super().__init__(message)
        self.result = result


def not_fitted(plant: Plant) -> Calibrated:
    return Calibrated(
        plant, points=0, estimates={}, held_out_errors={}, measured={}, held_out={}, notes=()
    )


def covered_ranges(points: Points) -> dict[str, Any]:
    """The range of each signal that the data cover, for the fitted file to record."""
    ranges: dict[str, Any] = {}
    for name, signal in signals_of(Calibration).items():
        if name in points and not np.isnan(points[name]).all():
            low, high = np.nanmin(points[name]), np.nanmax(points[name])
            margin = _COVERED_MARGIN_K if is_temperature(name) else _COVERED_MARGIN * high
            ends = np.clip([low - margin, high + margin], signal.low, signal.high)
            ranges[name] = significant(ends[0], 4), significant(ends[1], 4)
    return ranges
