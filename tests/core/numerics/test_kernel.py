"""Compiled code and its cache, each case in processes of its own."""

import os
import subprocess
import sys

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
