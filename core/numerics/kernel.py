"""Equations as fast numerical functions: interpreted at first, and compiled once that pays."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, cast

import casadi as ca
import numpy as np

from . import compiler
from .cache import cache_path, digest, read_sealed, source_digest, write_sealed
from .symbolic import Array, Expr

Definition = tuple[Sequence[Expr], Sequence[Expr]]
"""Input symbols, and the outputs written in them."""

WORTH_COMPILING = 15_000
"""Calls. Interpreting that many takes about half as long as compiling, whatever the size."""

_COUNTED_TOGETHER = 500  # calls of a machine
_ALGEBRA = threading.RLock()  # CasADi's symbols may not be built on two threads at once
CODE = source_digest(Path(__file__).parents[1])  # of the core, before a host can delete its copy
_ALL: list["Kernel"] = []
_REAL_TIME: list[None] = []  # an item for each block that cannot pause
_P = ParamSpec("_P")


class Workspace(NamedTuple):
    """One thread's buffers. `call` reads the inputs and writes the results."""

    inputs: list[Array]
    results: list[Array]
    call: Callable[[], object]
    function: Any
    buffer: Any


class Kernel:
    """A function from NumPy vectors to NumPy arrays, which threads may share.

    It goes through fixed buffers, as CasADi's own conversions cost more than most of our functions.
    """

    opened = 0
    """Counts the times that any kernel has changed what it runs."""

    def __init__(self, name: str, identity: str, define: Callable[[], Definition]) -> None:
        self.name, self._define = name, define
        self._shortcut = cache_path(f"kernel-{digest(compiler.library_name(CODE + identity))}")
        self._local, self._lock = threading.local(), threading.Lock()
        self.calls, self._compiled, self.promised = 0, False, False
        self._runs: Any = None
        _ALL.append(self)

    @cached_property
    def function(self) -> Any:
        """The CasADi function itself."""
        with _ALGEBRA:
            inputs, outputs = self._define()
            dense = [ca.densify(ca.SX(output)) for output in outputs]
            function = ca.Function(self.name, list(inputs), dense, {"cse": True})
            del inputs, outputs, dense  # freeing symbols is algebra too
        return function

    def c_source(self) -> str:
        function = self.function
        with _ALGEBRA:
            return compiler.c_source(function)

    def __call__(self, *arguments: Array | Sequence[float] | float) -> list[Array]:
        space = getattr(self._local, "space", None)
        if space is None or space.function is not self._runs:
            space = self.workspace()
        for array, argument in zip(space.inputs, arguments, strict=True):
            array[...] = argument
        space.call()
        if not self._compiled:
            self.count(1)
        return list(map(np.array, space.results))

    def workspace(self) -> Workspace:
        """For a loop that cannot afford the copies of a plain call. It should `count` its calls."""
        if self._runs is None:
            self._open(build=False)
        space: Workspace | None = getattr(self._local, "space", None)
        if space is None or space.function is not self._runs:
            space = self._local.space = _allocate(self._runs)
        return space

    def count(self, calls: int) -> None:
        self.calls += calls
        if self.calls > WORTH_COMPILING and not (self._compiled or self.promised):
            self.promised = bool(_REAL_TIME)
            if self.promised:
                threading.Thread(target=self.compile, name="coldloop-compiler", daemon=True).start()
            else:
                self.compile()

    def compile(self) -> None:
        """Compile now if that can be done, so that no later call pauses for it."""
        self._open(build=True)

    def _open(self, *, build: bool) -> None:
        """The shortcut names the library for this code and identity, which spares the algebra."""
        with self._lock:
            if self._compiled or (self._runs is not None and not build):
                return
            known = read_sealed(self._shortcut)
            fast = compiler.load(self.name, known.decode()) if known else None
            if fast is None:
                source = self.c_source()
                library = compiler.library_name(source)
                fast = compiler.load(self.name, library)
                if fast is None and build:
                    fast = compiler.build(self.name, source)
                if fast is not None:
                    write_sealed(self._shortcut, library.encode())
            self._runs = self.function if fast is None else fast
            self._compiled = build or fast is not None
            Kernel.opened += 1


class Machine:
    """Kernels that take the same inputs, and each give the stretch of the first that `starts` names.

    The number at `job` in that vector names the kernel to call next. One past the last ends the run.
    """

    def __init__(self, kernels: Sequence[Kernel], starts: Sequence[int], job: int) -> None:
        self.kernels, self.starts, self.job = kernels, starts, job
        self._local, self._uncounted = threading.local(), 0

    def inputs(self) -> list[Array]:
        """This thread's, to fill before a run and to read after it. Each use needs a new call."""
        local = self._local
        if getattr(local, "opened", None) != Kernel.opened:
            local.opened, spaces = Kernel.opened, [each.workspace() for each in self.kernels]
            shared = [np.zeros(len(each)) for each in spaces[0].inputs]
            local.spaces = [_allocate(each.function, shared) for each in spaces]
            local.steps = {
                float(job): (space.call, shared[0][start : start + len(result)].data, result.data)
                for job, (space, start) in enumerate(zip(local.spaces, self.starts, strict=True))
                for result in space.results
            }
            local.inputs, local.now = shared, shared[0].data
        inputs: list[Array] = local.inputs
        return inputs

    def run(self) -> None:
        now, steps, at, calls = self._local.now, self._local.steps, self.job, self._uncounted
        while step := steps.get(now[at]):
            call, stretch, result = step
            call()
            stretch[:] = result
            calls += 1
        self._uncounted = calls
        if calls > _COUNTED_TOGETHER:
            self._uncounted = 0
            for each in self.kernels:
                each.count(calls // len(self.kernels))


@contextmanager
def without_pauses() -> Iterator[None]:
    """For a loop that runs in real time: what becomes worth compiling is compiled beside it."""
    _REAL_TIME.append(None)
    try:
        yield
    finally:
        _REAL_TIME.pop()


def compile_in_background() -> threading.Thread:
    """Compile every kernel asked for so far, busiest first, with no caller pausing for any."""
    kernels = sorted(_ALL, key=lambda each: -each.calls)
    for each in kernels:
        each.workspace()
        each.promised = True

    def work() -> None:
        for each in kernels:
            each.compile()

    thread = threading.Thread(target=work, name="coldloop-compiler", daemon=True)
    thread.start()
    return thread


def _allocate(function: Any, inputs: list[Array] | None = None) -> Workspace:
    inputs = inputs or [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
    outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
    buffer, call = function.buffer()
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    results = [
        flat if function.size2_out(i) == 1 else flat.reshape(function.size_out(i), order="F")
        for i, flat in enumerate(outputs)
    ]
    return Workspace(inputs, results, call, function, buffer)


def kernel(define: Callable[_P, Definition]) -> Callable[_P, Kernel]:
    """Turn a function that writes equations into one that gives their Kernel, one per arguments.

    The arguments are positional and hashable, and their `repr` tells all that matters of them.
    """

    @cache
    def get(*arguments: Hashable) -> Kernel:
        words = [word for word in arguments if isinstance(word, str)]
        name = "_".join([define.__module__.rpartition(".")[2], define.__name__.strip("_"), *words])
        call = cast("Callable[..., Definition]", define)
        return Kernel(name, f"{name}{arguments!r}", lambda: call(*arguments))

    return cast("Callable[_P, Kernel]", get)
