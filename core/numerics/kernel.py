"""Equations as fast numerical functions: interpreted at first, and compiled in the background."""

import inspect
import os
import threading
import zlib
from collections import namedtuple
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar, get_type_hints

import casadi as ca
import numpy as np

from . import compiler
from .cache import cache_path, digest, digest_with_imports, read_sealed, write_sealed
from .packing import Packing, field_getter, is_record, map_fields
from .symbolic import Array, Expr

WORTH_COMPILING = 1000
"""Calls. A command that makes fewer has ended before its compiler would."""

_ALGEBRA = threading.RLock()  # CasADi's symbols may not be built on two threads at once
_ALL: list["Kernel"] = []
_P = ParamSpec("_P")
_Result = TypeVar("_Result")

if hasattr(os, "register_at_fork"):  # a child would else find it locked by a thread that it lacks
    os.register_at_fork(
        before=_ALGEBRA.acquire, after_in_parent=_ALGEBRA.release, after_in_child=_ALGEBRA.release
    )


class Buffers(NamedTuple):
    """A kernel's arrays for one thread. `evaluate` reads the inputs and writes the results."""

    inputs: list[Array]
    results: Array
    packing: Packing[Any]
    """Of the results."""
    evaluate: Callable[[], object]
    is_compiled: bool
    owners: tuple[Any, ...]
    """CasADi's objects, which must live as long as `evaluate` is called."""


class Kernel:
    """Some equations, for arguments of given shapes. Threads may share it.

    It goes through fixed buffers, as CasADi's own conversions cost more than most of our equations.
    """

    def __init__(
        self, name: str, key: str, equations: Callable[..., Any], example: Any, result_type: Any
    ) -> None:
        """`key` names its library in the cache, and `example` is a record of its arguments."""
        self.name, self._key = name, key
        self._equations, self._result_type = equations, result_type
        self._example = map_fields(example, np.zeros_like)
        self._fields = field_getter(example)
        self._compiled = compiler.load(name, key)
        self._local = threading.local()
        self.calls = 0
        self._is_queued = False
        _ALL.append(self)

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    @cached_property
    def function(self) -> Any:
        """The CasADi function: an input for each argument's field, and an output for each result's.

        To read it from the cache is ten times quicker than to trace the equations again.
        """
        path = cache_path(f"function-{digest(ca.__version__ + self._key)}")
        with _ALGEBRA:  # freeing symbols is algebra too, so they all live within `_traced`
            if stored := read_sealed(path):
                return ca.Function.deserialize(zlib.decompress(stored).decode())
            function = self._traced()
            write_sealed(path, zlib.compress(function.serialize().encode(), level=1))
            return function

    def _traced(self) -> Any:
        arguments = map_fields(self._example, lambda array: ca.SX.sym("x", *array.shape))
        result = self._equations(*arguments)
        inputs = map(_by_rows, self._fields(arguments))
        outputs = (_by_rows(ca.densify(ca.SX(each))) for each in field_getter(result)(result))
        return ca.Function(self.name, list(inputs), list(outputs), {"cse": True})

    def __call__(self, arguments: Any) -> Any:
        buffers: Buffers | None = getattr(self._local, "buffers", None)
        if buffers is None or buffers.is_compiled != (self._compiled is not None):
            buffers = self._local.buffers = self.bind()
        for array, value in zip(buffers.inputs, self._fields(arguments), strict=True):
            array[...] = value
        buffers.evaluate()
        if not buffers.is_compiled:
            self.count(1)
        results = buffers.results.copy()
        results.setflags(write=False)
        return buffers.packing.unpack(results)

    def bind(self, inputs: Sequence[Array] | None = None) -> Buffers:
        """New buffers, or new ones for the results only."""
        compiled = self._compiled
        function = self.function if compiled is None else compiled
        if inputs is None:
            inputs = [np.zeros(each.shape) for each in self._fields(self._example)]
        shapes = map(function.size_out, range(function.n_out()))
        packing = Packing(_example_of(self._result_type, shapes))
        results = np.zeros(packing.size)
        buffer, evaluate = function.buffer()
        for index, array in enumerate(inputs):
            buffer.set_arg(index, array.reshape(-1).data)
        start = 0
        for index in range(function.n_out()):
            buffer.set_res(index, results[start : start + function.nnz_out(index)].data)
            start += function.nnz_out(index)
        owners = function, buffer
        return Buffers(list(inputs), results, packing, evaluate, compiled is not None, owners)

    def count(self, calls: int) -> None:
        """Tell it of calls, so that it knows when compiling is worth while."""
        self.calls += calls
        if self.calls > WORTH_COMPILING:
            self.compile_soon()

    def compile_soon(self) -> None:
        if not (self._is_queued or self.is_compiled):
            self._is_queued = True
            compiler.in_background(self._compile)

    def _compile(self) -> None:
        def source() -> str:
            function = self.function
            with _ALGEBRA:
                return compiler.c_source(function)

        self._compiled = compiler.build(self.name, self._key, source)


def _by_rows(matrix: Expr) -> Expr:
    """CasADi keeps a matrix by columns, and NumPy by rows."""
    return matrix if matrix.is_column() else matrix.T


def _example_of(kind: Any, shapes: Iterator[tuple[int, int]]) -> Any:
    """A result of this type, whose fields have the shapes of a function's outputs."""
    if is_record(kind):
        return kind._make(_example_of(each, shapes) for each in get_type_hints(kind).values())
    columns, rows = next(shapes)
    if rows > 1:
        return np.zeros((rows, columns))
    return 0.0 if columns == 1 else np.zeros(columns)


class KernelFunction(Generic[_P, _Result]):
    """What `kernel` makes of a function."""

    def __init__(self, equations: Callable[_P, _Result]) -> None:
        self.equations = equations
        """The function as it was written, for use within other equations."""
        parameters = inspect.signature(equations).parameters.values()
        names = [each.name for each in parameters if each.kind != each.POSITIONAL_ONLY]
        self._constants = len(parameters) - len(names)
        self._arguments: Any = namedtuple("Arguments", names)  # type: ignore[misc]
        # Now, as an FMU's host may delete the files once they are imported.
        self._code = digest_with_imports(Path(inspect.getfile(equations)))
        self._kernels: dict[tuple[Hashable, ...], Kernel] = {}
        update_wrapper(self, equations)

    def __call__(self, *arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        constants = arguments[: self._constants]
        values = self._arguments(*arguments[self._constants :], **keywords)
        kernel = self._kernels.get(constants) or self._new_kernel(constants, values)
        result: _Result = kernel(values)
        return result

    def kernel_for(self, *arguments: _P.args, **keywords: _P.kwargs) -> Kernel:
        """The one that such a call would run."""
        constants = arguments[: self._constants]
        values = self._arguments(*arguments[self._constants :], **keywords)
        return self._kernels.get(constants) or self._new_kernel(constants, values)

    def _new_kernel(self, constants: tuple[Hashable, ...], values: Any) -> Kernel:
        example = map_fields(values, lambda value: np.asarray(value, dtype=float))
        module, function = self.equations.__module__.rpartition(".")[2], self.equations.__name__
        words = [module, function, *(each for each in constants if isinstance(each, str))]
        name = "_".join(word.strip("_") for word in words)
        key = digest(f"{self._code}{name}{constants!r}{map_fields(example, np.shape)}")
        name += f"_{key[:8]}"  # one C file may hold this function for two sets of constants
        equations: Callable[..., Any] = self.equations
        result_type = get_type_hints(equations)["return"]
        made = Kernel(name, key, partial(equations, *constants), example, result_type)
        return self._kernels.setdefault(constants, made)


def kernel(equations: Callable[_P, _Result]) -> KernelFunction[_P, _Result]:
    """Make a function that is written on CasADi's symbols take numbers, and give numbers.

    Its arguments and its result may be numbers, arrays, or named tuples of those. The result is new
    and read-only. The function itself runs only once, on symbols, so it cannot branch on their values.

    The arguments before a `/` are constants, which shape the equations, and it runs again for each new
    set of those. They must be hashable, their `repr` must tell all that matters of them, and they must
    fix the shapes of the other arguments.
    """
    return KernelFunction(equations)


def compile_all(*, wait: bool = False) -> None:
    """Compile every kernel that has been asked for so far, the busiest first."""
    for each in sorted(_ALL, key=lambda each: -each.calls):
        each.compile_soon()
    if wait:
        compiler.wait_for_background()
