"""Equations as functions of named values, their compiled code, and its cache."""

import os
import subprocess
import sys
import threading
from typing import NamedTuple

import casadi as ca
import numpy as np
import pytest

from coldloop.core.numerics import compiler, kernel
from coldloop.core.numerics.cache import digest_with_imports
from coldloop.core.numerics.symbolic import Expr
from validation.support import ROOT, needs_compiler

SCRIPT = """
import casadi as ca
from coldloop.core.numerics.kernel import compile_all, kernel

@kernel
def sample(x) -> float:
    return ca.exp(x[0]) / 3 + x[0] * x[1]

@kernel
def other(x) -> float:
    return 2 * x

before, _ = sample([0.3, 1.7]), other(1.0)
compile_all(wait=True)
assert sample([0.3, 1.7]) == before
print(sample.kernel_for([0.3, 1.7]).is_compiled)
"""


def start(cache, folder, **environment):
    script = folder / "script.py"
    if not script.exists():
        script.write_text(SCRIPT)
    environment = os.environ | {"COLDLOOP_CACHE": str(cache)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, script], env=environment, **pipes)


@needs_compiler
def test_two_builders_at_once_and_a_damaged_cache_do_no_harm(tmp_path):
    cache, compiled = tmp_path / "cache", ("True\n", "")
    assert [p.communicate() for p in [start(cache, tmp_path) for _ in range(2)]] == [compiled] * 2
    assert start(cache, tmp_path, CC="no-such-compiler").communicate() == compiled
    for path in cache.iterdir():
        path.write_bytes(path.read_bytes()[:30])
    assert start(cache, tmp_path).communicate() == compiled


@needs_compiler
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file" / "cache", tmp_path).communicate() == ("True\n", "")


def test_with_no_compiler_it_says_so_once_and_goes_on(tmp_path):
    printed, said = start(tmp_path / "cache", tmp_path, CC="no-such-compiler").communicate()
    assert (printed, said.count("slower")) == ("False\n", 1)


class Pair(NamedTuple):
    gain: Expr
    vector: Expr


class Product(NamedTuple):
    matrix: Expr
    pair: Pair


def outer_product(power, /, pair: Pair, row) -> Product:
    return Product(pair.vector @ row.T, Pair(pair.gain**power, 2 * pair.vector))


def test_a_kernel_takes_and_gives_named_values_which_no_later_call_changes():
    function = kernel.kernel(outer_product)
    first = function(2, Pair(3.0, [1, 2]), row=np.array([1, 10, 100]))
    second = function(3, Pair(3.0, [5, 6]), [1, 1, 1])
    assert first.matrix.tolist() == [[1, 10, 100], [2, 20, 200]]
    assert (first.pair.gain, second.pair.gain, first.pair.vector.tolist()) == (9, 27, [2, 4])
    with pytest.raises(ValueError, match="read-only"):
        first.pair.vector[0] = 0


def switches(a, b) -> Expr:
    tests = [a < b, a <= b, a == b, a != b, ca.logic_not(a)]
    return ca.vertcat(*tests, ca.if_else(a, b, 2), ca.fmin(a, b), ca.fmax(a, b))


@needs_compiler
def test_a_busy_kernel_is_compiled_on_another_thread_and_gives_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setenv("COLDLOOP_CACHE", str(tmp_path))
    monkeypatch.setattr(kernel, "WORTH_COMPILING", 40)
    # The shared queue may hold other tests' kernels, which this one must not wait for.
    monkeypatch.setattr(compiler, "_background", compiler._Background())  # noqa: SLF001
    may_build, builders, build = threading.Event(), set(), compiler.build

    def held_back(*arguments):
        builders.add(threading.current_thread())
        may_build.wait(60)
        return build(*arguments)

    monkeypatch.setattr(compiler, "build", held_back)
    function, values = kernel.kernel(switches), [np.nan, -np.inf, -1.5, 0, 1e-310, 1.5, np.inf]
    interpreted = [function(a, b) for a in values for b in values]
    assert not function.kernel_for(0, 0).is_compiled  # and no call has waited for that
    may_build.set()
    compiler.wait_for_background()
    assert function.kernel_for(0, 0).is_compiled
    assert threading.current_thread() not in builders
    np.testing.assert_array_equal([function(a, b) for a in values for b in values], interpreted)


def test_a_kernels_key_depends_only_on_the_code_that_it_comes_from(tmp_path):
    def key_after_editing(edited):
        core = tmp_path / edited.replace("/", "_") / "core"
        for path in (ROOT / "core").rglob("*.py"):
            copy = core / path.relative_to(ROOT / "core")
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(path.read_bytes())
        with (core / edited).open("a") as file:
            file.write("EDITED = True\n")
        return digest_with_imports(core / "models/stepping.py")

    own = digest_with_imports(ROOT / "core/models/stepping.py")
    assert (
        key_after_editing("audit/findings.py") == key_after_editing("control/controller.py") == own
    )
    assert key_after_editing("components/valve.py") != own
