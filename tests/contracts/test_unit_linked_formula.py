"""The registered formula beside the closed form that the algebra derives from the payoff."""

import attrs
import numpy as np
import pytest

from contracts import UnitLinkedGuarantee
from framework import Basis, Unsupported, risk_table, value_book
from tests.cases import BRENNAN_XIA, DERIVED, EXACT, LEE_CARTER, MAKEHAM, TWO_FACTORS, VAR, VASICEK, hjm
from tests.markets.hybrids import HYBRID, SMILING, VARYING

USUAL = UnitLinkedGuarantee(
    fund_value=100,
    maturity_guarantee=110,
    death_guarantee=95,
    fee=0.01,
    term=7.25,
    age=50.3,
    per_year=2,
    lapse_rate=0.04,
)
CHANGES = [{"fee": 0}, {"death_guarantee": 0}, {"maturity_guarantee": 0}, {"fund_value": 0}, {"term": 0}, {"age": 118}]
BOOK = [USUAL, *(attrs.evolve(USUAL, **change) for change in CHANGES)]
MARKETS = [hjm(correlation=-0.4), hjm(0.02, 0, 0, 0), TWO_FACTORS, BRENNAN_XIA, VAR, HYBRID, VARYING]


@pytest.mark.parametrize("market", MARKETS, ids=lambda market: type(market).__name__)
def test_it_gives_the_parts_that_the_payoff_does(market):
    basis = Basis(market=market, mortality=MAKEHAM)
    derived = [DERIVED.price(policy, basis) for policy in BOOK]
    for policy, expected in zip(BOOK, derived, strict=True):
        found = EXACT.price(policy, basis)
        assert "registered" in found.method
        assert list(found.parts) == list(expected.parts)
        assert found.parts == pytest.approx(expected.parts, abs=1e-9)
    assert value_book(EXACT, BOOK, basis).values == pytest.approx([each.value for each in derived], abs=1e-9)


def test_a_book_with_many_dates_is_valued_in_pieces():
    basis = Basis(market=hjm(), mortality=MAKEHAM)
    book = [attrs.evolve(USUAL, term=term, per_year=52) for term in np.linspace(20, 30, 25)]
    assert value_book(EXACT, book, basis).values == pytest.approx([EXACT.price(each, basis).value for each in book])


def test_its_risk_is_that_of_the_payoff():
    basis = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)
    found, expected = (risk_table(pricer, [USUAL], basis) for pricer in (EXACT, DERIVED))
    assert {name: each.value for name, each in found.items()} == pytest.approx(
        {name: each.value for name, each in expected.items()}, rel=1e-5, abs=1e-6
    )


@pytest.mark.parametrize(
    ("market", "mortality", "reason"),
    [
        (hjm(), LEE_CARTER, r"mortality is stochastic.* Use SimulationPricer$"),
        (SMILING, MAKEHAM, r"Use SimulationPricer$"),
        (VASICEK, MAKEHAM, r"has no fund(?!.*SimulationPricer)"),
    ],
    ids=["stochastic mortality", "a fund that is not lognormal", "no fund, so no pricer would do"],
)
def test_what_it_does_not_cover_is_refused(market, mortality, reason):
    with pytest.raises(Unsupported, match=reason):
        EXACT.price(USUAL, Basis(market=market, mortality=mortality))
