"""A cached kernel is compiled again when, and only when, something that it uses has changed."""

import importlib
import sys

import pytest

CALLER = """
from cached import callee
from cached.callee import OFFSET
from pbvs_ros.geometry.jit import kernel

@kernel
def result(x):
    return _later(x) + OFFSET

@kernel
def _later(x):
    return callee.scaled(x)
"""
CALLEE = """
import numpy as np
from pbvs_ros.geometry.jit import helper

OFFSET, GAINS, UNUSED = 100, np.array([2.0]), 7

@helper
def scaled(x):
    "A docstring."
    return GAINS[0] * x + 10
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the package afresh. Gives the kernel's result, and whether it came from the cache."""
    (folder := tmp_path / "cached").mkdir()
    (folder / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(callee):
        (folder / "callee.py").write_text(callee)
        importlib.invalidate_caches()
        result = importlib.import_module("cached.caller").result
        value = result(1.0)
        for name in ("cached", "cached.caller", "cached.callee"):
            del sys.modules[name]
        return value, bool(result.stats.cache_hits)

    return run


def test_only_what_a_kernel_uses_makes_it_compile_again(run):
    assert run(CALLEE) == (112, False)
    assert run(CALLEE.replace("7", "8").replace("A docstring", "Other words")) == (112, True)
    assert run(CALLEE.replace("+ 10", "+ 20")) == (122, False)
    assert run(CALLEE.replace("+ 10", "- 10")) == (92, False)
    assert run(CALLEE.replace("2.0", "3.0")) == (113, False)
    assert run(CALLEE.replace("100", "200")) == (212, False)
