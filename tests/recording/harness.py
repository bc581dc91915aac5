"""The same book by its compiled programs and on plain arrays."""

import contextlib
from unittest import mock

import numpy as np

from framework import Basis, SimulationPricer, value_book
from framework._engine import planning
from framework.mortality import cmi92
from tests.cases import hjm

BASIS = Basis(market=hjm(0.03, 0.01, 0.1, 0.2, correlation=0.2), mortality=cmi92("PMA92", calendar_year=2020))
PRICER = SimulationPricer(paths=96, replicates=3, control_variates=False)


@contextlib.contextmanager
def taken_as(*, large):
    with mock.patch.object(planning, "_LARGE", 0 if large else 2**80):
        yield


def compiled_and_plain(job):
    with taken_as(large=True):
        compiled = job()
    with taken_as(large=False):
        return compiled, job()


def assert_same_either_way(book, basis=BASIS, *, how=", compiled", pricer=PRICER):
    compiled, plain = compiled_and_plain(lambda: value_book(pricer, book, basis))
    assert compiled.total.method.endswith(how)
    assert "on plain arrays (the job is small)" in plain.total.method
    rounding = 1e-11 * max(np.abs(plain.values).max(), 1)
    np.testing.assert_allclose(compiled.values, plain.values, rtol=0, atol=rounding)
    assert compiled.total.parts.keys() == plain.total.parts.keys()
    for label, value in plain.total.parts.items():
        assert abs(compiled.total.parts[label] - value) < rounding * len(book)
