import itertools

import attrs
import numpy as np
import pytest
import QuantLib as ql
from scipy.interpolate import PchipInterpolator

from contracts import (
    AnnuityLookback,
    BondLookbackStrip,
    BondStraddleStrip,
    ContributionGuarantee,
    Contributions,
    InvestmentPension,
    LifeAnnuity,
    UnitLinkedGuarantee,
)
from framework import (
    Basis,
    BoundsPricer,
    Policy,
    SimulationPricer,
    Stress,
    Unsupported,
    hedge,
    risk_table,
    sensitivity,
    simulate,
    stress_table,
)
from framework.mortality import NoMortality
from markets import HybridMarket, Lognormal, Piecewise, ZeroCurve
from tests.cases import (
    BALLOTTA,
    BRENNAN_XIA,
    DERIVED,
    EXACT,
    MAKEHAM,
    OPTION,
    PLAIN,
    VAR,
    Pays,
    assert_agrees,
    hjm,
    scheme,
)
from tests.markets.hybrids import HYBRID, SMILE, VARYING
from tests.recording.harness import taken_as
from tests.testing.faults import FormulaIgnoresTheFund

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


@pytest.mark.slow
def test_the_risks_of_an_estimate_within_bounds_agree_with_a_simulation():
    guarantee = scheme(ContributionGuarantee, contributions=Contributions(amount=100), term=4)
    bounded = risk_table(BoundsPricer(), guarantee, BALLOTTA, key_rates=[5])
    simulated = risk_table(attrs.evolve(PLAIN, paths=2**12), guarantee, BALLOTTA, key_rates=[5])
    for name, row in bounded.items():
        assert_agrees(simulated[name], row.value)


def test_an_invested_pension_bears_the_risks_of_what_it_holds():
    pension = InvestmentPension(
        capital=100, age=80, assumed_rate=0.02, fund_weight=0.3, bond_weights=[0.5], bond_tenors=[10], per_year=1
    )
    basis = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
    held, invested = hedge(EXACT, pension, basis, maturities=(5, 10)), 100 - pension.first_payment(basis)
    money = np.array(list(held.bonds.values())) * BRENNAN_XIA.discount([5, 10])
    assert (held.fund, *money) == pytest.approx((0.3 * invested, 0, 0.5 * invested), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "exact", "duration"),
    [(BondLookbackStrip, True, 1308.3), (BondStraddleStrip, True, 802.2), (AnnuityLookback, False, 1309)],
)
def test_todays_fixings_stand_when_rates_move(kind, exact, duration):
    option = kind(income=100, age=62, retirement_age=65, per_year=1)
    basis = attrs.evolve(BALLOTTA, market=hjm(0.03, 0.01, 0.1))
    if exact:
        assert risk_table(EXACT, option, basis, key_rates=())["duration"].value == pytest.approx(duration, abs=0.05)
    lower = stress_table(attrs.evolve(PLAIN, paths=2048), option, basis, {"lower": Stress(rates=-1e-6)})["lower"]
    assert_agrees(lower, 1e-6 * duration, rounding=1e-6 * (0.05 if exact else 9))  # That figure has an error of 3.


def test_so_does_a_strike_that_a_payoff_takes_from_the_basis():
    forward = Pays(5, lambda s: s.bond(5, 10) - s.basis.market.discount(10) / s.basis.market.discount(5))
    duration = risk_table(EXACT, forward, BALLOTTA, key_rates=())["duration"]
    assert duration.value == pytest.approx((10 - 5) * np.exp(-0.4), rel=1e-6)


@pytest.mark.parametrize("notional", 10.0 ** np.arange(5, 13))
def test_rounding_in_a_swap_at_par_is_not_taken_for_a_jump(notional):
    swap = Pays(5, lambda s: notional * (s.bond(5, 10) - np.exp(-0.2)))
    table = risk_table(EXACT, swap, BALLOTTA, key_rates=(2, 5, 10))
    assert abs(table["market.rate_volatility"].value) < 1e-5 * notional


def test_a_formula_that_misses_the_move_is_refused():
    put = FormulaIgnoresTheFund(strike=1.2, term=5)
    with pytest.raises(Unsupported, match=r"does not follow a stress: a fall of 10% in the funds .* formulas=False"):
        hedge(EXACT, [PUT, 2 * put], BALLOTTA)
    with pytest.raises(Unsupported, match="does not follow a stress"):
        stress_table(EXACT, put, BALLOTTA, {"lower": Stress(rates=-0.01)})
    assert stress_table(EXACT, put, BALLOTTA, {"longer": Stress(mortality=-0.2)})["longer"].value == 0
    assert hedge(DERIVED, put, BALLOTTA).fund < 0


def test_each_fund_has_its_delta_and_its_volatilities():
    basket = Pays(3, lambda s: 2 * s.fund(3) + 5 * s.fund(3, "equity") + 3 * s.fund(3, "property"))
    held = hedge(EXACT, basket, Basis(market=HYBRID), maturities=[3])
    assert (held.fund, held.funds, held.cash) == (
        pytest.approx(10),
        pytest.approx({"equity": 7, "property": 3}),
        pytest.approx(0, abs=1e-6),
    )
    put, basis = Pays(5, lambda s: np.maximum(1 - s.fund(5), 0)), Basis(market=VARYING)
    table = risk_table(EXACT, put, basis, key_rates=())
    assert not any("times" in name for name in table)
    assert table["fund delta property"].value == table["market.funds.property.volatility"].value == 0
    name = "market.funds.equity.volatility.values[1]"
    assert 0 < table[name].value == pytest.approx(sensitivity(EXACT, put, basis, name).value)


def test_a_long_run_of_volatilities_moves_as_one():
    steps = Lognormal(volatility=Piecewise(times=range(1, 12), values=[0.2] * 12))
    flat, stepped = (
        attrs.evolve(HYBRID, funds={**HYBRID.funds, "equity": each}) for each in (HYBRID.funds["equity"], steps)
    )
    put = Pays(15, lambda s: np.maximum(1 - s.fund(15), 0))
    vega = sensitivity(EXACT, put, Basis(market=flat), "market.funds.equity.volatility")
    table = risk_table(EXACT, put, Basis(market=stepped), key_rates=())
    assert table["market.funds.equity.volatility.values"].value == pytest.approx(vega.value)


def test_hestons_vegas_agree_with_quantlibs_where_the_variance_often_reaches_zero():
    market = HybridMarket(rates=hjm(0.0, 0.0, fund_volatility=None), funds={"equity": SMILE})
    put = Pays(2, lambda s: np.maximum(1 - s.fund(2), 0))
    table = risk_table(PLAIN, put, Basis(market=market), key_rates=())

    def quantlibs(name, step):
        fund, today = attrs.evolve(SMILE, **{name: getattr(SMILE, name) + step}), ql.Settings.instance().evaluationDate
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
        terms = fund.variance, fund.mean_reversion, fund.long_run_variance, fund.variance_volatility, fund.correlation
        model = ql.HestonModel(ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), *terms))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.0), ql.EuropeanExercise(today + 730))
        option.setPricingEngine(ql.AnalyticHestonEngine(model))
        return option.NPV()

    for name in ("variance", "long_run_variance", "variance_volatility"):
        row, slope = table[f"market.funds.equity.{name}"], (quantlibs(name, 1e-4) - quantlibs(name, -1e-4)) / 2e-4
        assert_agrees(row, slope)
        assert row.standard_error < 0.1 * abs(slope)


@pytest.mark.parametrize("market", [HYBRID, BRENNAN_XIA])
def test_inflation_rows_tell_an_indexed_bond_from_a_nominal_one(market):
    names = ("duration", "real rate duration", "inflation duration", "price index delta")
    indexed = Pays(4, lambda s: s.price_index(4) * s.real_bond(4, 10))
    for bond, expected in ((indexed, [10, 10, 0, 1]), (Pays(10, lambda s: 1.0), [10, 0, 10, 0])):
        table = risk_table(EXACT, bond, Basis(market=market), key_rates=(5, 20))
        assert list(map(table.relative, names)) == pytest.approx(expected, abs=1e-5)
    assert "real rate duration" not in risk_table(EXACT, PUT, BALLOTTA, key_rates=())


def test_a_mixed_book_adds_what_one_pass_finds_to_differences_for_the_rest():
    digital = Pays(5, lambda s: 30 * (s.fund(5) > 1))
    book = [Policy(contract=PUT, count=2), Policy(contract=digital, count=3)]
    pricer = attrs.evolve(PLAIN, paths=2**12)
    with taken_as(large=True):
        together = risk_table(pricer, book, BALLOTTA, key_rates=[5])
    apart = [risk_table(pricer, each, BALLOTTA, key_rates=[5]) for each in (PUT, digital)]
    for name, row in together.items():
        error = 2 * apart[0][name].standard_error + 3 * apart[1][name].standard_error
        assert_agrees(row, 2 * apart[0][name].value + 3 * apart[1][name].value, rounding=4 * error)


@pytest.mark.parametrize("market", [HYBRID, hjm(rate_volatility=0)], ids=["hybrid", "fixed rates"])
def test_one_pass_agrees_with_differences_on_the_same_paths(market, monkeypatch):
    def ratchet(s):
        linked = s.price_index(4) * s.real_bond(4, 9) * s.fund(2, "property") if market is HYBRID else s.bond(4, 9)
        return np.maximum(s.fund([0, 1, 2, 3]).max(axis=0) - linked, 0)

    book, basis = [Policy(contract=PUT, count=2), Pays(4, ratchet)], attrs.evolve(BALLOTTA, market=market)
    pricer, passes = attrs.evolve(PLAIN, paths=512), []
    slopes = SimulationPricer._slopes
    monkeypatch.setattr(SimulationPricer, "_slopes", lambda *given: passes.append(slopes(*given)) or passes[-1])
    with taken_as(large=True):
        in_one_pass = risk_table(pricer, book, basis, key_rates=[2, 5, 10])
    with taken_as(large=False):
        by_differences = risk_table(pricer, book, basis, key_rates=[2, 5, 10])
    assert passes[0].left == [] and passes[1] is None
    for name, row in by_differences.items():
        # A step in a volatility takes a few paths across a kink, which a derivative does not.
        assert in_one_pass[name].value == pytest.approx(row.value, rel=1e-5, abs=1e-6 + row.standard_error / 20)


def replication_error(per_year, nodes=7):
    """Return the error of a two-year option's hedge, rebalanced on each path, as a share of that with no hedge.

    For each unit of the fund the hedge depends only on the level of rates. So it is found at a few, and interpolated.
    """
    times, maturities = np.arange(2 * per_year + 1) / per_year, np.arange(2.0, 6)
    basis = Basis(market=hjm(correlation=0.3), mortality=NoMortality())
    option = attrs.evolve(OPTION, age=63, guarantee_period=0, last_age=68)
    option = attrs.evolve(option, annuity_rate=1 / basis.market.discount(np.arange(4)).sum())
    paths = simulate(basis, times, paths=20_000)
    wealth = start = EXACT.price(option, basis).value

    def holdings(t, rates):
        market = attrs.evolve(basis.market, curve=ZeroCurve(times=maturities - t, rates=rates))
        held = hedge(
            EXACT, attrs.evolve(option, age=63 + t), attrs.evolve(basis, market=market), maturities=maturities - t
        )
        return [held.fund, *held.bonds.values()]

    for t, later in itertools.pairwise(times):
        curves = paths.spot_rate(t, maturities - t)
        if t:
            chosen = np.quantile(curves, np.linspace(0.01, 0.99, nodes), axis=1)
            by_level = PchipInterpolator(chosen[:, -1], [holdings(t, rates) for rates in chosen])
            units = by_level(np.clip(curves[-1], chosen[0, -1], chosen[-1, -1])).T
        else:
            units = np.array(holdings(0, curves[:, 0]))[:, None]
        fund, faces = units[0] * paths.fund(t), units[1:] * paths.fund(t)
        cash = wealth - fund - (faces * paths.bond(t, maturities)).sum(axis=0)
        risky = fund * paths.fund(later) / paths.fund(t) + (faces * paths.bond(later, maturities)).sum(axis=0)
        wealth = risky + cash * paths.cash(later) / paths.cash(t)
    payoff = next(option.cashflows(paths)).amount
    return np.sqrt(np.mean((wealth - payoff) ** 2) / np.mean((start * paths.cash(2) - payoff) ** 2))


@pytest.mark.slow
def test_rebalancing_the_hedge_replicates_the_annuity_option():
    yearly, often = replication_error(1), replication_error(16)
    print(f"{yearly:.2%} rebalanced once a year, and {often:.2%} 16 times")
    assert often == pytest.approx(0.12, abs=0.005)  # As the docs state it.
    assert yearly > 3 * often  # It falls about as the root of the step.
