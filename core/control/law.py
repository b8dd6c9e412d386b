"""What every control law has in common."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import NoSolutionError
from ..plant import Control
from ..symbolic import Array
from .coding import Code
from .memory import OldNotes
from .request import Request

SOLVER_FAILURES = (NoSolutionError, np.linalg.LinAlgError)
"""What a law may raise. The controller then holds the inputs."""


class Proposal(NamedTuple):
    """The controller holds `inputs` to the limits on moves and inputs, whatever the law does."""

    inputs: Array
    notes: Array
    """What the law keeps until the next step."""
    shortfall: str = ""
    """Why the target will not be met, if the law knows."""
    restart: str = ""
    """Completes 'The state ...', if the notes could not be used."""
    trouble: str = ""
    """Why the loop is not well, if the law knows."""


class Law(Protocol):
    @property
    def codes(self) -> Sequence[Code]:
        """How each number in its notes is stored."""

    needs: tuple[str, ...]
    """The sensors that it cannot start without."""

    def propose(self, request: Request, notes: Array | None, *, stale: bool) -> Proposal:
        """`stale` says that the plant has been stopped or unwatched since the notes were made."""

    def charge(self, notes: Array | None) -> float: ...

    def upgrade(self, old: OldNotes) -> Array:
        """Its notes, from those in a state of version 1. Raises ValueError if those are not its own."""


def largest_moves(control: Control) -> Array:
    return np.array([control.max_speed_step_hz, control.max_valve_step_pct], dtype=float)
