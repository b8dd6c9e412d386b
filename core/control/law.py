"""What every control law has in common."""

from typing import NamedTuple, Protocol

import numpy as np

from ..errors import NoSolutionError
from ..plant import Control
from ..symbolic import Array
from .memory import Notes
from .request import Request

SOLVER_FAILURES = (NoSolutionError, np.linalg.LinAlgError)
"""What a law may raise. The controller then holds the inputs."""


class Proposal(NamedTuple):
    """The controller holds `inputs` to the limits on moves and inputs, whatever the law does."""

    inputs: Array
    notes: Notes
    shortfall: str = ""
    """Why the target will not be met, if the law knows."""
    restart: str = ""
    """Completes 'The state ...', if the notes could not be used."""


class Law(Protocol):
    size: int
    """How many numbers it keeps in its notes."""
    needs: tuple[str, ...]
    """The sensors that it cannot start without."""

    def propose(self, request: Request, notes: Notes | None, *, stale: bool) -> Proposal:
        """`stale` says that the plant has been stopped or unwatched since the notes were made."""

    def charge(self, notes: Notes | None) -> float: ...


def largest_moves(control: Control) -> Array:
    return np.array([control.max_speed_step_hz, control.max_valve_step_pct], dtype=float)
