"""Compiled loops that stand in for NumPy give its very numbers, and a short script does without them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from framework._market import gaussian
from framework._sampling import normals


def test_the_compiled_loop_draws_numpys_normals_and_leaves_its_state(monkeypatch):
    monkeypatch.setattr(normals, "worth_compiling", lambda seconds: True)
    ours, numpys = ([np.random.Generator(np.random.SFC64(seed)) for seed in (1, 2)] for _ in range(2))
    assert normals._ziggurat() is not None
    for rows in (3, 500):
        expected = np.hstack([each.standard_normal((rows, 100)) for each in numpys])
        assert np.array_equal(normals.standard_normals(ours, rows, 100), expected)
    assert np.abs(expected).max() > 3.7  # Some came from the tail.


def test_the_compiled_walk_gives_numpys_states():
    random = np.random.default_rng(0)
    decay, root = np.tril(random.normal(size=(2, 40, 4, 4)))
    draws = random.normal(size=(40, 4, 101))
    assert np.array_equal(gaussian._walk(decay, root, draws), gaussian._walk_in_numpy(decay, root, draws))


@pytest.mark.slow
def test_the_quickstart_does_not_wait_for_numba():
    script = "import runpy, sys; runpy.run_path('docs/examples/quickstart.py'); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True, capture_output=True)
