import numpy as np

from framework._simulation import normals


def test_the_compiled_loop_draws_numpys_normals_and_leaves_its_state(monkeypatch):
    monkeypatch.setattr(normals, "_WORTH_LOADING", 0)
    ours, numpys = ([np.random.Generator(np.random.SFC64(seed)) for seed in (1, 2)] for _ in range(2))
    assert normals._ziggurat() is not None
    for rows in (3, 500):
        expected = np.hstack([each.standard_normal((rows, 100)) for each in numpys])
        assert np.array_equal(normals.standard_normals(ours, rows, 100), expected)
    assert np.abs(expected).max() > 3.7  # Some came from the tail.
