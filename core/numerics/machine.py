"""Runs the integrator's kernels in turn, as the C of a native FMU does."""

import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .integration import Integration, Job, Status
from .kernel import Buffers, Kernel
from .packing import Packing
from .symbolic import Array

_STATUSES = {float(each): each for each in Status}


class Advance(NamedTuple):
    """Where an advance ended. Unless it is DONE, that is short of its end by `remaining`."""

    status: Status
    state: Array
    step: float
    remaining: float
    totals: Array


class _Workspace(NamedTuple):
    """One thread's vectors, which the kernels of all jobs read."""

    integration: Array
    parameters: Array
    old_parameters: Array
    jobs: dict[float, tuple[Buffers, Array]]
    """Each one's buffers, and the stretch of the integration that its result replaces."""
    compiled: list[bool]


class Machine:
    """Each job's kernel takes (integration, parameters, old parameters), and names the next job."""

    def __init__(
        self, kernels: Mapping[Job, Kernel], packing: Packing[Integration], parameter_count: int
    ) -> None:
        self.kernels, self.packing, self._parameter_count = kernels, packing, parameter_count
        self._local = threading.local()

    def start_of(self, job: Job) -> int:
        """The place in the integration at which this job's result begins."""
        start: int = self.packing.at.solve.job if job in (Job.REFRESH, Job.ITERATE) else 0
        return start

    def advance(
        self,
        state: Array,
        parameters: Array,
        old: Array | None,
        duration: float,
        step: float,
        tolerance: float,
        ticks: float,
    ) -> Advance:
        """`old` has the parameters that the state was reached under, if it may not suit these."""
        space, at = self._workspace(), self.packing.at.march
        integration, next_job = space.integration, self.packing.at.solve.job
        integration.fill(0)
        integration[at.state] = state
        integration[at.changed] = old is not None
        integration[at.remaining] = duration
        integration[at.step] = step
        integration[at.tolerance] = tolerance
        integration[at.most_ticks] = ticks
        space.parameters[...] = parameters
        space.old_parameters[...] = parameters if old is None else old

        calls = 0
        while job := space.jobs.get(integration.item(next_job)):  # STOP has no kernel
            buffers, stretch = job
            buffers.evaluate()
            stretch[...] = buffers.results
            calls += 1
        if not all(space.compiled):
            for kernel in self.kernels.values():
                kernel.count(calls // len(self.kernels))
        return Advance(
            _STATUSES[integration.item(at.status)],
            integration[at.state].copy(),
            integration.item(at.step),
            integration.item(at.remaining),
            integration[at.totals].copy(),
        )

    def _workspace(self) -> _Workspace:
        """It is made anew whenever another of the kernels has been compiled."""
        compiled = [kernel.is_compiled for kernel in self.kernels.values()]
        space: _Workspace | None = getattr(self._local, "space", None)
        if space is None or space.compiled != compiled:
            integration = np.zeros(self.packing.size)
            parameters, old_parameters = np.zeros((2, self._parameter_count))
            jobs = {}
            for job, kernel in self.kernels.items():
                buffers = kernel.bind([integration, parameters, old_parameters])
                jobs[float(job)] = (
                    buffers,
                    integration[self.start_of(job) :][: len(buffers.results)],
                )
            space = _Workspace(integration, parameters, old_parameters, jobs, compiled)
            self._local.space = space
        return space
