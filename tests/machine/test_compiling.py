"""A `@compiled` function gives today's answer, whatever an earlier process left on disk."""

import sys
import types

import numba
import numpy as np
import pytest

from framework._machine import compiling
from framework.building import compiled

SCRIPT = """
import assumptions
from assumptions import FEE, loaded

def by_name(amount):
    return amount * FEE

def by_module(amount):
    return amount * assumptions.FEES[0]

def by_helper(amount):
    return loaded(amount)
"""
ASSUMPTIONS = """
import numba, numpy
FEE = {}
FEES = numpy.array([FEE])

@numba.njit
def loaded(amount):
    return amount * FEE
"""


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Return what gives a script's function as a new process would have it, with the same files of Numba's."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "script.py").write_text(SCRIPT)

    def function(name, fee):
        monkeypatch.setattr(compiling, "_loaded", {})
        for module, text in (("assumptions", ASSUMPTIONS.format(fee)), ("script", SCRIPT)):
            monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
            exec(compile(text, tmp_path / f"{module}.py", "exec"), vars(sys.modules[module]))
        return compiled(getattr(sys.modules["script"], name))

    return function


def came_from_disk():
    (dispatcher,) = compiling._loaded.values()
    return bool(dispatcher.stats.cache_hits)


@pytest.mark.parametrize("name", ["by_name", "by_module", "by_helper"])
def test_an_edited_assumption_is_seen_and_an_unedited_one_costs_nothing(new_run, name):
    for fee, is_known in ((0.25, False), (0.5, False), (0.5, True)):
        assert new_run(name, fee)(100.0) == 100 * fee
        assert came_from_disk() == is_known


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5, "a folder"])
def test_a_damaged_cache_is_compiled_again(new_run, tmp_path, suffix, kept):
    new_run("by_name", 0.25)(100.0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    if kept == "a folder":  # It can be neither read nor replaced.
        file.unlink()
        file.mkdir()
    else:
        file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    for _ in range(2):
        assert new_run("by_name", 0.25)(100.0) == 25
    assert came_from_disk() == (kept != "a folder")


def test_it_runs_as_python_when_numba_is_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert compiled(lambda amounts: amounts[0] / amounts[1])(np.array([1.0, 0.0])) == np.inf
    assert not compiling.worth_compiling(100)
