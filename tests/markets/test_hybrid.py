"""Gaussian markets from parts, against variances integrated here from the stochastic differential equations."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

from framework import Basis, BoundsPricer, Unsupported, simulate
from markets import (
    FlatCurve,
    HybridMarket,
    Lognormal,
    Piecewise,
    RealCurve,
    ZeroCurve,
    read_curve,
)
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, OPTION, PLAIN, TWO_FACTORS, VASICEK, Pays, assert_agrees, hjm
from tests.markets.hybrids import HYBRID, INFLATION, NOMINAL, RATES, REAL, SMILE, VARYING

NAMES = ("rates", "real_rates", "inflation", "equity", "property")
BOTH = pytest.mark.parametrize("market", [HYBRID, VARYING], ids=["constant", "varying"])


def at(volatility, t):
    if not isinstance(volatility, Piecewise):
        return volatility
    return volatility.values[sum(t >= time for time in volatility.times)]


def exposures(market, asset, t, maturity):
    """The exposure at `t` of an asset's return to each of NAMES."""
    row = dict.fromkeys(NAMES, 0.0)
    if asset in ("bond", "indexed"):
        name, part = ("rates", market.rates) if asset == "bond" else ("real_rates", market.inflation)
        row[name] = at(part.rate_volatility, t) * np.expm1(-part.mean_reversion * (maturity - t)) / part.mean_reversion
        row["inflation"] = at(market.inflation.index_volatility, t) * (asset == "indexed")
    else:
        row[asset] = at(market.funds[asset].volatility, t)
    return np.array(list(row.values()))


def over_time(function, end):
    return integrate.quad(function, 0, end, points=[1, 2, 3, 4, 6.5, 8], epsabs=1e-13)[0]


def margrabe(market, get, give, worth_get, worth_give, expiry, maturity):
    given = market.correlations
    matrix = np.array([[given.get((a, b), given.get((b, a), float(a == b))) for b in NAMES] for a in NAMES])

    def variance(t):
        gap = exposures(market, get, t, maturity) - exposures(market, give, t, maturity)
        return gap @ matrix @ gap

    deviation = over_time(variance, expiry) ** 0.5
    upper = np.log(worth_get / worth_give) / deviation + deviation / 2
    return worth_get * stats.norm.cdf(upper) - worth_give * stats.norm.cdf(upper - deviation)


def price(market, time, amount, pricer=EXACT):
    return pricer.price(Pays(time, amount), Basis(market=market))


@BOTH
@pytest.mark.parametrize(
    ("get", "give", "maturity", "amount"),
    [
        ("equity", "property", 10, lambda s: s.fund(10) - 1.1 * s.fund(10, "property")),
        ("equity", "bond", 10, lambda s: s.fund(10, "equity") - 1.1),
        ("property", "bond", 25, lambda s: s.fund(10, "property") - 1.1 * s.bond(10, 25)),
        ("indexed", "bond", 10, lambda s: s.price_index(10) - 1.1),
        ("indexed", "bond", 25, lambda s: s.price_index(10) * s.real_bond(10, 25) - 1.1 * s.bond(10, 25)),
        ("property", "indexed", 10, lambda s: s.fund(10, "property") - 1.1 * s.price_index(10)),
    ],
    ids=["exchange", "call", "fund for bond", "inflation cap", "indexed for nominal", "real guarantee"],
)
def test_options_match_margrabes_formula(market, get, give, maturity, amount):
    today = {"bond": NOMINAL.discount(maturity), "indexed": REAL.discount(maturity)}
    expected = margrabe(market, get, give, today.get(get, 1), 1.1 * today.get(give, 1), 10, maturity)
    for measure in (market, market.real_world()):
        assert price(measure, 10, lambda s: np.maximum(amount(s), 0)).value == pytest.approx(expected, rel=1e-9)
    assert_agrees(price(market, 10, lambda s: np.maximum(amount(s), 0) + 0 * s.cash(2.5), PLAIN), expected)


def test_a_year_on_year_inflation_cap_has_the_convexity_of_jarrow_and_yildirim():
    # Under the forward measure of its payment, the year's growth is lognormal.
    start, end, real_speed, real, index = 7, 8, 0.11, 0.007, 0.013
    matrix = np.array([[1, 0.6, 0.25], [0.6, 1, -0.3], [0.25, -0.3, 1]])

    def forward(t, maturity):
        return (exposures(HYBRID, "indexed", t, maturity) - exposures(HYBRID, "bond", t, maturity))[:3]

    def real_forward(t):
        return np.array(
            [0, real * (np.exp(-real_speed * (end - t)) - np.exp(-real_speed * (start - t))) / real_speed, 0]
        )

    assert forward(1, 1)[2] == index
    mean = REAL.discount(end) / REAL.discount(start) * NOMINAL.discount(start) / NOMINAL.discount(end)
    mean *= np.exp(-integrate.quad(lambda t: real_forward(t) @ matrix @ forward(t, start), 0, start)[0])

    def variance(t):
        gap = forward(t, end) - forward(t, start) * (t < start)
        return gap @ matrix @ gap

    deviation = integrate.quad(variance, 0, end, points=[start])[0] ** 0.5
    upper = np.log(mean / 1.025) / deviation + deviation / 2
    expected = NOMINAL.discount(end) * (mean * stats.norm.cdf(upper) - 1.025 * stats.norm.cdf(upper - deviation))
    found = price(HYBRID, end, lambda s: np.maximum(s.price_index(end) / s.price_index(start) - 1.025, 0))
    assert found.value == pytest.approx(expected, rel=1e-8)


@BOTH
@pytest.mark.parametrize("asset", ["equity", "property", "bond", "indexed"])
def test_real_world_returns_are_exposures_times_prices_of_risk(market, asset):
    def mean_log(measure):
        def log(name):
            return measure.log_price(name, np.array(10.0), np.array(25.0 if "bond" in name else 10.0))[0]

        return (
            log("price_index") + log("real_bond")
            if asset == "indexed"
            else log(asset if asset == "bond" else f"fund:{asset}")
        )

    def over_cash(measure):
        return mean_log(measure) - measure.log_price("cash", np.array(10.0), np.array(10.0))[0]

    prices = np.array([market.risk_prices[name] for name in NAMES])
    expected = over_time(lambda t: exposures(market, asset, t, 25) @ prices, 10)
    assert over_cash(market.real_world()) - over_cash(market) == pytest.approx(expected, rel=1e-9)


def test_indexed_bonds_return_the_bank_of_englands_real_curve(public_data):
    real = read_curve(public_data / "curves/GLC Real daily data 2025-10.xlsx", date="2025-10-09")
    market = attrs.evolve(HYBRID, inflation=attrs.evolve(INFLATION, real_curve=real))
    for maturity, rate in ((10, 0.0172033), (40, 0.0215471)):
        held = price(market, 5, lambda s, maturity=maturity: s.price_index(5) * s.real_bond(5, maturity))
        assert -np.log(held.value) / maturity == pytest.approx(rate, abs=5e-8)
        assert_agrees(price(market, maturity, lambda s, t=maturity: s.price_index(t), PLAIN), held)


def test_inflation_swaps_are_worth_nothing_on_the_real_curve_that_they_give():
    swaps = ZeroCurve(times=(1, 10, 30), rates=(0.022, 0.0198, 0.0222), compounding="annual")
    real = RealCurve(nominal=NOMINAL, inflation_swaps=swaps)
    market = attrs.evolve(HYBRID, inflation=attrs.evolve(INFLATION, real_curve=real))
    for t, rate in zip(swaps.times, swaps.rates, strict=True):
        swap = price(market, t, lambda s, t=t, rate=rate: s.price_index(t) - (1 + rate) ** t)
        assert swap.value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("whole", [hjm(correlation=0.3), TWO_FACTORS, attrs.evolve(VASICEK, fund_volatility=0.2)])
def test_the_parts_of_a_market_give_that_market(whole):
    with_fund = np.atleast_1d(whole.correlation)
    joined = HybridMarket(
        rates=attrs.evolve(whole, fund_volatility=None),
        funds={"equity": Lognormal(volatility=0.2)},
        correlations={("equity", f"rates[{place}]"): each for place, each in enumerate(with_fund)},
    )
    expected = BoundsPricer().price(OPTION, Basis(market=whole, mortality=MAKEHAM)).value
    for market in (joined, HybridMarket(rates=whole)):
        assert BoundsPricer().price(OPTION, Basis(market=market, mortality=MAKEHAM)).value == pytest.approx(expected)


def test_rates_bring_their_own_inflation_stock_and_prices_of_risk():
    market = HybridMarket(rates=BRENNAN_XIA, funds={"land": Lognormal(volatility=0.1)}, risk_prices={"land": 0.1})
    assert market.fund_names() == ("land", "stock")
    ours = price(market, 10, lambda s: np.maximum(s.fund(10, "stock") - s.price_index(10), 0))
    assert ours.value == pytest.approx(
        price(BRENNAN_XIA, 10, lambda s: np.maximum(s.fund(10) - s.price_index(10), 0)).value
    )
    t = np.array(10.0)
    assert market.real_world().log_price("fund:stock", t, t)[0] == pytest.approx(
        BRENNAN_XIA.real_world().log_price("fund", t, t)[0]
    )


def test_a_volatility_that_varies_in_gaussian_hjm():
    rates = VARYING.rates
    market = attrs.evolve(rates, fund_volatility=VARYING.funds["equity"].volatility, correlation=0.2)
    expected = margrabe(VARYING, "equity", "bond", 1, NOMINAL.discount(10), 10, 10)
    assert price(market, 10, lambda s: np.maximum(s.fund(10) - 1, 0)).value == pytest.approx(expected, rel=1e-9)
    flat = hjm(rate_volatility=[Piecewise(times=[3], values=[0.01, 0.01])], correlation=0.3)
    values = [EXACT.price(OPTION, Basis(market=each, mortality=MAKEHAM)).value for each in (flat, hjm(correlation=0.3))]
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    with pytest.raises(Unsupported, match="vary with time"):
        market.brownian_risks().bond(np.ones(1))


def test_it_is_a_value_in_which_the_order_of_funds_counts():
    assert pickle.loads(pickle.dumps(VARYING)) == VARYING != HYBRID
    reordered = attrs.evolve(HYBRID, correlations=dict(reversed(HYBRID.correlations.items())))
    assert reordered == HYBRID and hash(reordered) == hash(HYBRID)
    assert attrs.evolve(HYBRID, funds=dict(reversed(HYBRID.funds.items()))) != HYBRID


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"correlations": {("equity", "property"): 0.9, ("equity", "inflation"): 0.9, ("rates", "real_rates"): 0.5}},
            r"cannot: \('inflation', 'property'\): 0, \('inflation', 'equity'\): 0.9, \('property', 'equity'\): 0.9\.",
        ),
        (
            {"funds": {"equity": SMILE}, "correlations": {("equity", "rates"): 0.5}, "risk_prices": None},
            r"cannot: \('rates', 'equity.variance'\): 0, \('rates', 'equity'\): 0.5, .*: -0.9\.",
        ),
        ({"correlations": {("equity", "gold"): 0.1}}, "'gold', which is none of .*'property'"),
        ({"correlations": {("equity", "rates"): 0.1, ("rates", "equity"): 0.1}}, "a second time"),
        ({"correlations": {("equity", "equity"): 0.1}}, "a second time"),
        ({"correlations": {("equity", "rates"): 20}}, "from -1 to 1, got 20"),
        ({"correlations": {("equity", "rates"): np.nan}}, "from -1 to 1, got nan"),
        ({"correlations": [[1, 0], [0, 1]]}, "numbers by pair"),
        ({"correlations": {("equity", "rates", "property"): 0.1}}, "numbers by pair"),
        ({"risk_prices": {"equity": 0.2}}, "lacks 'property'"),
        ({"risk_prices": [0.1, 0.2]}, "numbers by name"),
        ({"funds": {"rates": SMILE}}, "funds must be named"),
        ({"funds": {"equity": 0.2}}, "a Lognormal or a Heston"),
        ({"funds": [SMILE]}, "funds by name"),
        ({"rates": FlatCurve(rate=0.03)}, "rates must be"),
        ({"rates": HYBRID}, "rates must be"),
        ({"rates": BRENNAN_XIA}, "inflation of its own"),
    ],
)
def test_bad_terms_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        attrs.evolve(HYBRID, **changes)


def test_bad_volatilities_that_vary():
    with pytest.raises(ValueError, match="values must be 3 numbers"):
        Piecewise(times=(1, 2), values=(0.1, 0.2))
    with pytest.raises(ValueError, match="increasing"):
        Piecewise(times=(2, 1), values=(0.1, 0.2, 0.3))
    with pytest.raises(ValueError, match="volatility must be at most 5"):
        Lognormal(volatility=Piecewise(times=(1,), values=(0.2, 18)))


def test_a_gaussian_market_takes_steps_of_any_length():
    assert HYBRID.refine(np.array([0.0, 30])).tolist() == [0, 30] and not HYBRID.has_rough_paths()


def test_prices_that_the_market_lacks():
    paths = simulate(Basis(market=HybridMarket(rates=RATES, funds=HYBRID.funds)), [1], paths=2)
    with pytest.raises(Unsupported, match="no fund 'gold'; its funds are 'equity', 'property'"):
        paths.fund(1, "gold")
    with pytest.raises(Unsupported, match="HybridMarket does not model the price index"):
        paths.price_index(1)
    with pytest.raises(Unsupported, match="no fund"):
        price(HybridMarket(rates=RATES), 1, lambda s: s.fund(1))
    with pytest.raises(Unsupported, match="risk_prices"):
        attrs.evolve(HYBRID, risk_prices=None).real_world()
