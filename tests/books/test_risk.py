import itertools

import attrs
import numpy as np
import pytest

from contracts import InvestmentPension, LifeAnnuity, UnitLinkedGuarantee
from framework import Basis, BoundsPricer, Policy, hedge, risk_table, sensitivity, simulate
from framework.mortality import NoMortality
from markets import ZeroCurve
from tests.cases import BALLOTTA, BRENNAN_XIA, EXACT, MAKEHAM, OPTION, PLAIN, VAR, Pays, assert_agrees, hjm

PUT = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=120, term=7, age=40)


def test_each_row_by_another_route():
    table = risk_table(
        EXACT, OPTION, BALLOTTA, stresses={"immortal": lambda basis: attrs.evolve(basis, mortality=NoMortality())}
    )
    value = EXACT.price(OPTION, BALLOTTA).value
    assert table["fund delta"].value == pytest.approx(value)  # The option is in units of the fund.
    shiftable = attrs.evolve(
        BALLOTTA, market=hjm(curve=ZeroCurve(times=[1], rates=[0.03]).shifted(0.01), correlation=1)
    )
    for basis, field in ((BALLOTTA, "market.curve.rate"), (shiftable, "market.curve.spread")):
        assert table["duration"].value == pytest.approx(-sensitivity(EXACT, OPTION, basis, field).value, rel=1e-5)
    for name in ("market.rate_volatility", "market.fund_volatility"):
        assert table[name].value == pytest.approx(sensitivity(EXACT, OPTION, BALLOTTA, name).value)
    for name, mortality in (("longevity", BALLOTTA.mortality.scaled(0.8)), ("immortal", NoMortality())):
        assert table[name].value == pytest.approx(
            EXACT.price(OPTION, attrs.evolve(BALLOTTA, mortality=mortality)).value - value
        )


@pytest.mark.parametrize("market", [hjm(), BRENNAN_XIA, VAR])
def test_a_bond_has_its_own_duration_and_is_its_own_hedge(market):
    bond, basis = Pays(12, lambda s: 3.0), Basis(market=market)
    table = risk_table(EXACT, bond, basis, key_rates=(5, 10, 15))
    assert [table.relative(f"key rate duration {key}") for key in (5, 10, 15)] == pytest.approx([0, 7.2, 4.8], abs=1e-5)
    held = hedge(EXACT, bond + Pays(3, lambda s: s.fund(3)), basis, maturities=(3, 12))
    assert (held.fund, held.cash, *held.bonds.values()) == pytest.approx((1, 0, 0, 3), abs=1e-5)


def test_a_book_by_simulation_agrees_with_the_bounds():
    book = [PUT, Policy(contract=OPTION, mortality=MAKEHAM), LifeAnnuity(income=1, age=90)]
    exact, simulated = (
        risk_table(pricer, book, BALLOTTA, key_rates=(5, 20))
        for pricer in (BoundsPricer(), attrs.evolve(PLAIN, paths=2**12))
    )
    for name, row in exact.items():
        assert_agrees(simulated[name], row)


def test_an_invested_pension_bears_the_risks_of_what_it_holds():
    pension = InvestmentPension(
        capital=100, age=80, assumed_rate=0.02, fund_weight=0.3, bond_weights=[0.5], bond_tenors=[10], per_year=1
    )
    basis = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
    held, invested = hedge(EXACT, pension, basis, maturities=(5, 10)), 100 - pension.first_payment(basis)
    money = np.array(list(held.bonds.values())) * BRENNAN_XIA.discount([5, 10])
    assert (held.fund, *money) == pytest.approx((0.3 * invested, 0, 0.5 * invested), abs=1e-4)


def replication_error(per_year):
    """Hold the hedge of a two-year option, rebalanced on each path, and compare it with the payoff at retirement."""
    times, market = np.arange(2 * per_year + 1) / per_year, hjm(correlation=0.3)
    option = attrs.evolve(OPTION, age=63, guarantee_period=0, last_age=68)
    option = attrs.evolve(option, annuity_rate=1 / market.discount(np.arange(4)).sum())
    paths, maturities = simulate(Basis(market=market), times, paths=12), np.arange(2.0, 6)
    start = EXACT.price(option, Basis(market=market)).value
    wealth = np.full(12, start)
    for t, later in itertools.pairwise(times):
        for path in range(12):
            curve = ZeroCurve(times=maturities - t, rates=paths.spot_rate(t, maturities - t)[:, path])
            now = attrs.evolve(option, age=63 + t, fund_value=100 * paths.fund(t)[path])
            held = hedge(EXACT, now, Basis(market=attrs.evolve(market, curve=curve)), maturities=maturities - t)
            faces = np.array(list(held.bonds.values()))
            cash = wealth[path] - held.fund - faces @ curve.discount(maturities - t)
            risky = held.fund * paths.fund(later) / paths.fund(t) + faces @ paths.bond(later, maturities)
            wealth[path] = (risky + cash * paths.cash(later) / paths.cash(t))[path]
    payoff = next(option.cashflows(paths)).amount
    return np.sqrt(np.mean((wealth - payoff) ** 2)) / np.sqrt(np.mean((start * paths.cash(2) - payoff) ** 2))


def test_rebalancing_the_hedge_replicates_the_annuity_option():
    coarse, fine = replication_error(1), replication_error(16)
    print(coarse, fine)
    assert fine < min(coarse / 2, 0.25)  # A share of the error with no hedge, which falls as the root of the step.
