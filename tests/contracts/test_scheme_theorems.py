"""The propositions of Nielsen, Sandmann and Schlögl (2010), on sloped curves, negative rates and correlated markets.

A claim fails only if the proven intervals contradict it.
"""

import itertools
import os

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from contracts import ContributionGuarantee, Contributions, InvestmentGuarantee, SurplusParticipation
from framework import Basis, BoundsPricer, GeometricBoundsPricer, NoSolution, SimulationPricer, solve
from framework.mortality import NoMortality
from framework.testing import instances
from markets import GaussianHJM, ZeroCurve
from tests.cases import EXACT, MAKEHAM, assert_agrees, hjm, scheme

KINDS = (InvestmentGuarantee, ContributionGuarantee, SurplusParticipation)
PRICER = BoundsPricer(factors=1)
RATES = st.integers(-15, 60).map(lambda rate: rate / 1000)
CURVES = st.builds(ZeroCurve, times=st.just((1, 4, 10)), rates=st.tuples(RATES, RATES, RATES))
MARKETS = instances(GaussianHJM, curve=CURVES, fund_volatility=st.floats(0.12, 0.35))
PURE = st.builds(Basis, market=MARKETS, mortality=st.just(NoMortality()))
BASES = st.builds(Basis, market=MARKETS, mortality=st.sampled_from([NoMortality(), MAKEHAM.shifted(30)]))
TERMS = st.fixed_dictionaries(
    {
        "contributions": st.builds(Contributions, amount=st.just(100), growth=st.sampled_from([0, 0.2, -0.3])),
        "term": st.integers(1, 6),
    }
)
FULL = bool(os.environ.get("ANNUITAS_FULL"))
quick = settings(max_examples=10 if FULL else 3)


def fair(kind, terms, basis, g):
    return solve(PRICER, scheme(kind, **terms, guaranteed_return=g), basis, "contract.investment_fraction")


def highest(terms, basis):
    return scheme(ContributionGuarantee, **terms).highest_guaranteed_return(basis)


def assert_falling(intervals):
    assert all(before.upper >= after.lower - 1e-9 for before, after in itertools.pairwise(intervals))


@quick
@given(TERMS, BASES, st.floats(0.002, 0.05))
def test_2_1_and_4_6_fractions_are_ordered(terms, basis, margin):
    assert_falling([fair(kind, terms, basis, highest(terms, basis) - margin) for kind in KINDS])


@quick
@given(TERMS, PURE, st.floats(0.5, 0.95))
def test_2_1_guaranteed_returns_are_ordered(terms, basis, fraction):
    contracts = [scheme(kind, **terms, investment_fraction=fraction) for kind in KINDS]
    assert_falling([solve(PRICER, each, basis, "contract.guaranteed_return") for each in contracts])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@quick
@given(TERMS, BASES, st.floats(0.005, 0.03))
def test_2_2_and_4_3_to_4_5_the_fraction_falls_from_1_and_is_concave(kind, terms, basis, step):
    low, middle, high = (fair(kind, terms, basis, highest(terms, basis) - count * step) for count in (3, 2, 1))
    assert 1 >= low.upper >= low.lower > middle.upper >= middle.lower > high.upper >= high.lower >= 0
    assert kind is InvestmentGuarantee or middle.upper >= (low.lower + high.lower) / 2 - 1e-9
    assert PRICER.price(scheme(kind, **terms, guaranteed_return=-3, investment_fraction=1), basis).upper < 1e-6


@quick
@given(TERMS, BASES)
def test_4_3_an_investment_guarantee_can_promise_any_return_on_ever_less(terms, basis):
    assert 0 < fair(InvestmentGuarantee, terms, basis, 1).lower < np.exp(-0.8)


@quick
@given(st.integers(1, 12), PURE)
def test_2_3_the_highest_return_is_the_forward_annuity_yield(term, basis):
    times = np.arange(term)
    forward = basis.market.discount(times).sum() / basis.market.discount(term)
    expected = optimize.brentq(lambda g: np.exp(g * (term - times)).sum() - forward, -1, 1)
    assert highest({"contributions": Contributions(amount=1), "term": term}, basis) == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize("kind", KINDS[1:])
@quick
@given(TERMS, BASES)
def test_2_3_and_4_1_the_highest_return_leaves_nothing_to_invest(kind, terms, basis):
    g = highest(terms, basis)
    nothing = scheme(kind, **terms, guaranteed_return=g, investment_fraction=0)
    assert EXACT.price(nothing, basis).value == pytest.approx(0, abs=1e-9)


@quick
@given(TERMS, BASES)
def test_4_5_no_contribution_guarantee_promises_more(terms, basis):
    with pytest.raises(NoSolution):
        fair(ContributionGuarantee, terms, basis, highest(terms, basis) + 1e-4)


@quick
@given(TERMS, BASES, st.floats(0.005, 0.03))
def test_2_3_and_4_4_a_surplus_participation_promises_more_on_a_negative_fraction(terms, basis, step):
    low, middle, high = (fair(SurplusParticipation, terms, basis, highest(terms, basis) + n * step) for n in (1, 2, 3))
    assert 0 > low.upper >= low.lower > middle.upper >= middle.lower > high.upper
    assert middle.upper >= (low.lower + high.lower) / 2 - 1e-9


@pytest.mark.parametrize("kind", KINDS)
@quick
@given(TERMS, BASES, st.floats(0, 0.05))
def test_4_2_with_everything_invested_no_guarantee_is_paid_for(kind, terms, basis, margin):
    contract = scheme(kind, **terms, guaranteed_return=highest(terms, basis) - margin, investment_fraction=1)
    assert PRICER.price(contract, basis).lower > 0


def test_4_2_and_strict_decrease_need_some_risk():
    riskless = Basis(market=hjm(0.04, 0, 0, 0), mortality=NoMortality())
    for g in (0, 0.03):
        assert EXACT.price(
            scheme(InvestmentGuarantee, guaranteed_return=g, investment_fraction=1), riskless
        ).value == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
@settings(max_examples=25 if FULL else 6)
@given(st.sampled_from(KINDS), TERMS, BASES, RATES, st.floats(0.1, 1))
def test_a_simulation_lies_within_both_pairs_of_bounds(kind, terms, basis, g, fraction):
    contract = scheme(kind, **terms, guaranteed_return=g, investment_fraction=fraction)
    paths = 2**14
    estimate = SimulationPricer(paths=paths, control_variates=False).price(contract, basis)
    for pricer in (GeometricBoundsPricer(), BoundsPricer(), attrs.evolve(PRICER, factors=0)):
        # An option exercised on no path drawn leaves no trace in the standard error. It pays about a contribution.
        assert_agrees(estimate, pricer.price(contract, basis), rounding=100 / paths)
