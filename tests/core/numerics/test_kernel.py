"""Compiled code and its cache."""

import os
import subprocess
import sys
from itertools import product

import casadi as ca
import numpy as np

from coldloop.core.numerics.kernel import Kernel
from coldloop.core.numerics.wiring import Wired
from validation.support import needs_compiler

SCRIPT = """
import casadi as ca
from coldloop.core.numerics.kernel import Kernel

x = ca.SX.sym("x", 2)
kernel = Kernel("sample", "sample", lambda: ([x], [ca.exp(x) / 3 + x[0] * x[1]]))
before = kernel([0.3, 1.7])[0]
kernel.compile()
assert (kernel([0.3, 1.7])[0] == before).all()
Kernel("other", "other", lambda: ([x], [2 * x])).compile()
print(kernel.workspace().function.class_name())
"""


def start(cache, **environment):
    environment = os.environ | {"COLDLOOP_CACHE": str(cache)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)


@needs_compiler
def test_two_builders_at_once_and_a_damaged_cache_do_no_harm(tmp_path):
    assert [p.communicate() for p in (start(tmp_path), start(tmp_path))] == [("External\n", "")] * 2
    assert start(tmp_path, CC="no-such-compiler").communicate() == ("External\n", "")
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:30])
    assert start(tmp_path).communicate() == ("External\n", "")


@needs_compiler
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file" / "cache").communicate() == ("External\n", "")


def test_with_no_compiler_it_says_so_once_and_goes_on(tmp_path):
    printed, said = start(tmp_path, CC="no-such-compiler").communicate()
    assert (printed, said.count("slower")) == ("SXFunction\n", 1)


@needs_compiler
def test_compiled_switches_are_the_interpreted_ones_even_for_nan(tmp_path, monkeypatch):
    monkeypatch.setenv("COLDLOOP_CACHE", str(tmp_path))
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    switches = [a < b, a <= b, a == b, a != b, ca.logic_not(a), ca.if_else(a, b, 2)]
    kernel = Kernel("switches", "", lambda: ([a, b], [*switches, ca.fmin(a, b), ca.fmax(a, b)]))
    pairs = list(product([np.nan, -np.inf, -1.5, 0, 1e-310, 1.5, np.inf], repeat=2))
    interpreted = [kernel(*pair) for pair in pairs]
    kernel.compile()
    assert kernel.workspace().function.class_name() == "External"
    np.testing.assert_array_equal([kernel(*pair) for pair in pairs], interpreted)


@needs_compiler
def test_a_wired_kernel_is_compiled_once_it_has_been_used_enough(tmp_path, monkeypatch):
    monkeypatch.setenv("COLDLOOP_CACHE", str(tmp_path))
    x = ca.SX.sym("x")
    kernel, three = Kernel("twice", "", lambda: ([x], [2 * x])), np.array([3.0])
    wired = Wired(lambda wire: wire(kernel, three, calls=100))
    kinds = [wired.get().function.class_name() for _ in range(300)]
    wired.get().call()
    assert (kinds[100], kinds[-1], wired.get().results[0][0]) == ("SXFunction", "External", 6)
