"""Sequential quadratic programming for a model with a few degrees of freedom.

Each iteration takes a Newton step on the model's own equations, and a quadratic program chooses the step
along their solution surface. Every constraint is elastic: it may be missed, at a price. So a problem with
no feasible point still converges, to the point that misses least, and as quickly as any other.
A control step needs that. SciPy's SLSQP, given the same slacks, failed about half of them.
"""

from typing import Any

import numpy as np

from .kernel import Kernel
from .sqp_jobs import Job, Shape, job
from .symbolic import Array
from .wiring import Machine, Wiring

_DONE = float(Job.DONE)


class Minimiser:
    """One thread's. `linearise` is the kernel of that job, which also takes these `parameters`."""

    def __init__(
        self, wire: Wiring, shape: Shape, linearise: Kernel, program: Array, *parameters: Array
    ) -> None:
        at, own = (
            shape.packing.at.search,
            [each for each in Job if Job.LINEARISE < each < Job.DONE],
        )
        self.work = np.zeros(len(shape.packing.items))
        """A packed `Work`."""
        kernels = [linearise, *(job(each.name.lower(), shape) for each in own)]
        starts = [at.job, *(shape.first_changed(each) for each in own)]
        self._run = Machine(kernels, starts, at.job).wired(wire, self.work, program, *parameters)
        self._now: Any = self.work.data  # cheaper to index than the array
        self._at, self._first = at, shape.first_work().data

    def minimise(self, start: Array, standing: Array) -> bool:
        """Go to the local optimum that `start` leads to. False if the iteration does not converge.

        `standing` is a guess at how each row will stand there.
        """
        now, at = self._now, self._at
        now[:] = self._first
        now[at.x], now[at.standing] = start.data, standing.data
        self._run()
        converged: bool = now[at.job] == _DONE
        return converged
