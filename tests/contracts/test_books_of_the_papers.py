"""Policies that differ only in amounts, rates and ages share one compiled program."""

import pytest

import contracts as c
from framework import Basis, plan_of
from tests.cases import BRENNAN_XIA, MAKEHAM
from tests.recording.harness import PRICER, assert_same_either_way, taken_as

BASIS = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
RETIRING = {"age": 64.5, "retirement_age": 65, "per_year": 1}
RETIRED = {"age": 90, "per_year": 1, "last_age": 100, "buffer": c.LinearBuffer(years=3)}


def saving(x):
    plan = c.Contributions(amount=100 * x, per_year=2, growth=0.01 * x)
    return {"contributions": plan, "term": 3, "age": 40 * x, "fund_value": 10 * x, "guaranteed_value": 11 * x}


def scheme(x):
    return {**saving(x), "guaranteed_return": 0.01 * x, "investment_fraction": 0.5 * x, "lapse_rate": 0.02 * x}


POLICIES = {
    "investment guarantee": lambda x: c.InvestmentGuarantee(**scheme(x)),
    "surplus participation": lambda x: c.SurplusParticipation(**scheme(x), paid_immediately=True),
    "maturity guarantee": lambda x: c.MaturityGuarantee(**saving(x), spread=0.01 * x),
    "multi-period guarantee": lambda x: c.MultiPeriodGuarantee(**saving(x), fixed_rate=0.01 * x),
    "lookback": lambda x: c.AnnuityLookback(income=x, lowest_price=12 * x, observation_dates=[0], **RETIRING),
    "conversion": lambda x: c.LookbackConversion(wealth=x, fund_weight=0.3 * x, carried_rate=0.03 * x, **RETIRING),
    "invested": lambda x: c.InvestmentPension(capital=x, assumed_rate=0.02, fund_weight=0.5, **RETIRED),
    "ambition": lambda x: c.DefinedAmbitionPension(income=x, fund_exposure=0.05, **RETIRED),
}


@pytest.mark.parametrize("name", POLICIES)
def test_a_book_shares_one_program(name):
    book = [POLICIES[name](x) for x in (1, 1.1, 1.2, 1.3)]
    assert_same_either_way(book, BASIS)
    with taken_as(large=True):
        assert len(plan_of(PRICER, book, BASIS).programs) == 1
