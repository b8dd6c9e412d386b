"""Equations as fast numerical functions: interpreted at first, and compiled once that pays."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from itertools import chain, repeat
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
            return compiler.local_source(function)

    def __call__(self, *arguments: Array | Sequence[float] | float) -> list[Array]:
        space = self.workspace()
        for array, argument in zip(space.inputs, arguments, strict=True):
            array[...] = argument
        space.call()
        if not self._compiled:
            self.count(1)
        return list(map(np.array, space.results))

    def workspace(self) -> Workspace:
        """For a loop that cannot afford the copies of a plain call. It should `count` its calls."""
        space: Workspace | None = getattr(self._local, "space", None)
        if space is None or space.function is not self._runs:
            space = self._local.space = self.bind()
        return space

    def bind(
        self, inputs: Sequence[Array | None] = (), results: Sequence[Array | None] = ()
    ) -> Workspace:
        """Buffers for what it runs now, on these vectors. Any that are not given are made."""
        if self._runs is None:
            self._open(build=False)
        function = self._runs
        buffer, call = function.buffer()
        read = _vectors(inputs, map(function.nnz_in, range(function.n_in())))
        written = _vectors(results, map(function.nnz_out, range(function.n_out())))
        for index, array in enumerate(read):
            buffer.set_arg(index, array.data)
        for index, array in enumerate(written):
            buffer.set_res(index, array.data)
            if function.size2_out(index) != 1:
                written[index] = array.reshape(function.size_out(index), order="F")
        return Workspace(read, written, call, function, buffer)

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


def _vectors(given: Sequence[Array | None], sizes: Iterable[int]) -> list[Array]:
    vectors = []
    for vector, size in zip(chain(given, repeat(None)), sizes, strict=False):
        assert vector is None or (vector.shape == (size,) and vector.flags.c_contiguous)
        vectors.append(np.zeros(size) if vector is None else vector)
    return vectors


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
