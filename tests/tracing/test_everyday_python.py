"""A policy has one value, or one refusal, in whatever company and order it is valued."""

import functools
import re

import numpy as np
import pytest

from framework import Basis, SimulationPricer, plan_of, risk_table, value_book
from tests.cases import hjm
from tests.recording.harness import BASIS, taken_as
from tests.sweeps import full_run_only, one_in
from tests.tracing.everyday import PAYOFFS, SLIPS, policies

BASIS = Basis(market=hjm(0.03, 0.01, 0.1, 0.2), mortality=BASIS.mortality)
PRICER = SimulationPricer(paths=64, replicates=2, control_variates=False)
COUNT = 16


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("name", one_in(4, PAYOFFS))
def test_its_value_is_the_same_alone_in_a_large_book_reversed_and_in_a_risk_table(name):
    book = policies(PAYOFFS[name], COUNT)
    with taken_as(large=True):  # First, so that any stand-in that stayed behind would spoil the rest.
        together = value_book(PRICER, book, BASIS).values
        backwards = value_book(PRICER, book[::-1], BASIS).values[::-1]
        with_risks = risk_table(PRICER, book, BASIS, key_rates=[5])["value"].value
    with taken_as(large=False):
        plain = value_book(PRICER, book, BASIS).values
    alone = [PRICER.price(policy, BASIS).value for policy in book[::5]]
    assert plain.any()
    np.testing.assert_allclose(together, plain, rtol=1e-11)
    np.testing.assert_allclose(backwards, plain, rtol=1e-11)
    np.testing.assert_allclose(alone, plain[::5], rtol=1e-11)
    assert with_risks == pytest.approx(plain.sum(), rel=1e-11)


def refused_by(job):
    try:
        job()
    except ValueError as error:
        return re.match(r"(\d+) of \d+ policies|", str(error))[1] or "1"
    return None


@pytest.mark.filterwarnings("ignore:Passing more than 2")
@pytest.mark.parametrize("name", SLIPS)
def test_the_same_policies_are_refused(name):
    book = policies(SLIPS[name], COUNT)
    alone = sum(bool(refused_by(functools.partial(PRICER.price, policy, BASIS))) for policy in book)
    assert alone
    for large in (True, False):
        for job in (value_book, risk_table):
            for order in (book, book[::-1]):
                with taken_as(large=large):
                    assert refused_by(functools.partial(job, PRICER, order, BASIS)) == str(alone)


def shares_programs(rule):
    plan = plan_of(PRICER, policies(rule, 128), BASIS)
    return "plain arrays" not in repr(plan) and len(plan.programs) <= 128 / 4


@full_run_only  # A sample would not give the share.
def test_four_in_five_share_programs():
    assert len(PAYOFFS) >= 100
    others = [name for name, rule in PAYOFFS.items() if not shares_programs(rule)]
    assert len(others) <= len(PAYOFFS) / 5, others
