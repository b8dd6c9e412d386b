"""Kernels bound to each other's arrays, so that Python need only call them in turn.

A plain call of a kernel copies its arguments and results, which takes longer than most kernels run.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from .kernel import Kernel, Workspace
from .symbolic import Array

_Parts = TypeVar("_Parts")
_WHOLE = slice(None)
_COUNTED_TOGETHER = 50  # uses of a wiring, or rounds of a machine


class Wiring:
    """It keeps the buffers of all that it has bound, and must live as long as those are called."""

    def __init__(self) -> None:
        self.bound: list[tuple[Kernel, int, Workspace]] = []

    def __call__(
        self,
        kernel: Kernel,
        *inputs: Array | None,
        into: Sequence[Array | None] = (),
        calls: int = 1,
    ) -> Workspace:
        """Bind a kernel that is called so many times in a usual use. Arrays not given are made.

        No result may lie in an input, as a kernel writes before it has read all.
        """
        space = kernel.bind(inputs, into)
        self.bound.append((kernel, calls, space))
        return space


class _Own(Generic[_Parts]):
    """What one thread has wired."""

    def __init__(self, build: Callable[[Wiring], _Parts]) -> None:
        self.opened, self.uses, self.wiring = Kernel.opened, 0, Wiring()
        self.parts = build(self.wiring)


class _PerThread(threading.local, Generic[_Parts]):
    own: _Own[_Parts] | None = None


class Wired(Generic[_Parts]):
    """Gives this thread's own of what `build` wires. It is wired anew once a kernel is compiled.

    So nothing in it may count on lasting from one use to the next, unless `build` put it there.
    """

    def __init__(self, build: Callable[[Wiring], _Parts]) -> None:
        self._build, self._local = build, _PerThread[_Parts]()

    def get(self) -> _Parts:
        own = self._local.own
        if own is None or own.opened != Kernel.opened:
            own = self._local.own = _Own(self._build)
        own.uses += 1
        if own.uses == _COUNTED_TOGETHER:
            own.uses = 0
            for kernel, calls, _ in own.wiring.bound:
                kernel.count(calls * _COUNTED_TOGETHER)
        return own.parts


class Machine(NamedTuple):
    """Kernels that each give the stretch of their first input that `starts` names.

    The number at `job` in that vector names the kernel to call next. Any other number ends the run.
    """

    kernels: Sequence[Kernel]
    starts: Sequence[int]
    job: int

    def wired(self, wire: Wiring, *inputs: Array) -> Callable[[], None]:
        """A function that runs it. Each kernel reads as many of these inputs as it takes."""
        kernels, at, now, steps = self.kernels, self.job, inputs[0].data, {}
        for job, (kernel, start) in enumerate(zip(kernels, self.starts, strict=True)):
            _, (result,), call, *_ = wire(kernel, *inputs, calls=0)
            steps[float(job)] = call, now[start : start + len(result)], result.data
        uncounted, together = 0, _COUNTED_TOGETHER * len(kernels)

        def run() -> None:
            nonlocal uncounted
            calls, after, vector, place, whole = uncounted, steps.get, now, at, _WHOLE
            while step := after(vector[place]):
                call, stretch, result = step
                call()
                stretch[whole] = result
                calls += 1
            uncounted = calls
            if uncounted > together:
                for kernel in kernels:
                    kernel.count(uncounted // len(kernels))
                uncounted = 0

        return run
