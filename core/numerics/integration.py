"""All that an integration holds between two calls of its kernels, as one flat vector.

That has three parts in a row, so that each kernel writes one stretch of it: the `March`, which changes
with each step; the `Solve`, which changes with each Newton iteration; and the `Matrices`.
"""

from enum import IntEnum
from typing import NamedTuple

from .packing import Packing
from .symbolic import Expr
from .tableau import STAGES


class Status(IntEnum):
    RUNNING = 0
    DONE = 1
    OUT_OF_RANGE = 2
    STUCK = 3


class Job(IntEnum):
    """The kernel to call next."""

    BEGIN = 0
    REFRESH = 1
    """A Newton iteration with a new Jacobian."""
    ITERATE = 2
    """One with the last Jacobian."""
    DECIDE = 3
    STOP = 4


class Phase(IntEnum):
    """What is being solved. The first three take no time."""

    START = 0
    """A jump to new parameters, in one go."""
    MEASURE = 1
    """The residual that the state had under the old ones."""
    JUMP = 2
    """A part of the jump, with the parameters blended and that residual faded out."""
    EULER = 3
    STEP = 4
    """Of the higher order."""


class March(NamedTuple):
    # Set by the caller, as is the state:
    changed: Expr
    """Whether the state may not suit the parameters. That lasts until the first step or jump."""
    remaining: Expr
    tolerance: Expr
    step: Expr
    """The step to try next. Carry it from one advance to the next."""
    most_ticks: Expr
    """The bound on the Newton iterations, and so on how long an advance can take."""
    # Zero at the start:
    status: Expr
    phase: Expr
    totals: Expr
    state: Expr
    """Up to here, each field is at the same place for every model."""
    stores: Expr
    """What the state holds."""
    span: Expr
    """The length of the step under way."""
    opening: Expr
    """The step that suited the moment after the change."""
    blend: Expr
    blend_step: Expr
    blended: Expr
    """The state at `blend`."""
    offset: Expr


class Solve(NamedTuple):
    """The next trial is base + damping·direction. Once a step is solved, `base` is its end."""

    job: Expr
    ticks: Expr
    failed: Expr
    in_range: Expr
    stage: Expr
    iteration: Expr
    damping: Expr
    exact: Expr
    """Whether `direction` comes from the Jacobian at `base`."""
    size: Expr
    """Of `direction`."""
    merit: Expr
    """The size of the weighted residual at `base`."""
    base: Expr
    direction: Expr
    weights: Expr
    gains: Expr
    """For each stage so far, the step times the rates of the stores."""
    totals: Expr
    """Over this step."""


class Matrices(NamedTuple):
    """At the last trial that had a Jacobian. Each holds its nonzero entries only."""

    residuals: Expr
    weights: Expr
    orthogonal: Expr
    triangular: Expr
    """The weighted Jacobian's QR factors, with the reciprocals on R's diagonal."""
    by_rates: Expr
    """The residuals' slopes by the stores' rates."""
    stores: Expr
    powers: Expr
    """Their slopes by the state."""


class Integration(NamedTuple):
    march: March
    solve: Solve
    matrices: Matrices


def packing(
    states: int, stores: int, totals: int, entries: tuple[int, ...] | None = None
) -> Packing[Integration]:
    """`entries` counts those of the last three `Matrices`. The default leaves room for any."""
    entries = entries or (states * stores, stores * states, totals * states)
    state, held, total = [0] * states, [0] * stores, [0] * totals
    factors = states, states, states**2, states * (states + 1) // 2
    vectors = dict.fromkeys(("state", "blended", "offset", "base", "direction", "weights"), state)
    vectors |= {"stores": held, "totals": total, "gains": held * len(STAGES)}
    return Packing(
        Integration(
            March._make(vectors.get(name, 0) for name in March._fields),
            Solve._make(vectors.get(name, 0) for name in Solve._fields),
            Matrices._make([0] * count for count in (*factors, *entries)),
        )
    )
