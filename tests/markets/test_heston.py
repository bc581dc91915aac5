"""Heston funds, against QuantLib's engines and the moments of the square-root process."""

import os
import re

import attrs
import numpy as np
import pytest

from framework import Basis, BoundsPricer, SimulationPricer, Unsupported, sensitivity, simulate
from markets import (
    FlatCurve,
    GaussianHJM,
    Heston,
    HybridMarket,
    Lognormal,
    OptionQuotes,
    Piecewise,
    calibrate_heston,
    read_curve,
    read_options,
)
from markets._heston.coupling import price_ratios
from markets._heston.fourier import Surface
from markets._heston.scheme import walk
from markets._options import vega
from tests.cases import EXACT, MAKEHAM, OPTION, PLAIN, Pays, assert_agrees
from tests.markets import quantlib_heston as quantlib
from tests.markets.hybrids import HYBRID, SMILE, SMILING

FULL = bool(os.environ.get("ANNUITAS_FULL"))
PRICER = SimulationPricer(paths=2**20 if FULL else 2**13)
NO_INTEREST = GaussianHJM(curve=FlatCurve(rate=0), rate_volatility=0)
HULL_WHITE = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01, mean_reversion=0.05)


def heston(variance, long_run_variance, mean_reversion, variance_volatility, correlation):
    return Heston(**locals())


MILD = heston(0.03, 0.05, 1, 0.4, -0.6)
ANDERSEN = [
    (10, SMILE, (35.849770, 13.084670, 0.295774)),
    (15, heston(0.04, 0.04, 0.3, 0.9, -0.5), (37.169665, 16.649223, 5.138190)),
    (5, heston(0.09, 0.09, 1, 1, -0.3), (38.772044, 21.795288, 9.983068)),
]


def basis_of(fund, rates=NO_INTEREST, **terms):
    return Basis(market=HybridMarket(rates=rates, funds={"equity": fund}, **terms))


def call(years, strike):
    return Pays(years, lambda s: np.maximum(100 * s.fund(years) - strike, 0))


def by_parity(years, strike):
    """The call as a put and a forward, whose error is smaller and has no heavy tail."""
    return Pays(years, lambda s: np.maximum(strike - 100 * s.fund(years), 0) + 100 * s.cash(years) - strike)


def fourier_calls(fund, rates, years, strikes):
    moneyness = np.array(strikes) / 100 * rates.discount(years)
    time_values = Surface(np.full(len(strikes), float(years)), moneyness, rates).time_values(fund)
    return 100 * (time_values + np.maximum(1 - moneyness, 0))


@pytest.mark.parametrize(("years", "fund", "prices"), ANDERSEN)
def test_andersens_calls(years, fund, prices):
    assert fourier_calls(fund, NO_INTEREST, years, (70, 100, 140)) == pytest.approx(prices, abs=1e-6)
    for strike, price in zip((70, 100, 140), prices, strict=True):
        found = PRICER.price(by_parity(years, strike), basis_of(fund))
        print(f"{years} years, strike {strike}: {found.value - price:+.4f}, standard error {found.standard_error:.4f}")
        assert_agrees(found, price, rounding=0.03)


@pytest.mark.parametrize("fund", [SMILE, MILD, heston(0.2, 0.01, 8, 2, 0.3), heston(0.04, 0.09, 0.01, 0.02, -0.99)])
@pytest.mark.parametrize("rates", [NO_INTEREST, HULL_WHITE])
def test_fourier_prices_agree_with_quantlib(fund, rates):
    for years, strikes in ((10 / 365, (93, 100, 104)), (1, (60, 100, 130)), (30, (40, 250, 600))):
        expected = [quantlib.call(quantlib.fourier(fund, rates), years, strike) for strike in strikes]
        assert fourier_calls(fund, rates, years, strikes) == pytest.approx(expected, abs=1e-7)


def test_hull_white_rates_agree_with_quantlib_correlated_or_not():
    apart = quantlib.call(quantlib.fourier(MILD, HULL_WHITE), 10, 135)
    assert_agrees(PRICER.price(by_parity(10, 135), basis_of(MILD, HULL_WHITE)), apart, rounding=0.03)
    grid = (50, 100, 40, 15) if FULL else (30, 60, 20, 11)
    coupled = quantlib.call(quantlib.finite_differences(MILD, HULL_WHITE, 0.5, grid), 10, 135)
    found = PRICER.price(by_parity(10, 135), basis_of(MILD, HULL_WHITE, correlations={("equity", "rates"): 0.5}))
    print(
        f"uncorrelated {apart:.3f}; correlated {coupled:.3f}, and ours {found.value:.3f} ± {found.standard_error:.3f}"
    )
    assert_agrees(found, coupled, rounding=0.05)
    moneyness = 1.35 * HULL_WHITE.discount([10.0])
    ratio = price_ratios(MILD, HULL_WHITE, 0.5, np.array([10.0]), moneyness)
    assert apart * ratio[0] == pytest.approx(coupled, abs=0.1)  # Of the 2 that the correlation adds.


SHOCKS = np.linspace(-9, 12, 20_001)
CHANCES = np.exp(-(SHOCKS**2) / 2) / np.exp(-(SHOCKS**2) / 2).sum()


@pytest.mark.parametrize("variance", [0, 1e-8, 1e-4, 0.04, 1])
@pytest.mark.parametrize(
    "terms", [(0.04, 0.5, 1, -0.9), (0, 0.5, 1, -1), (0.04, 0, 0.3, 0.5), (0.09, 20, 0, -0.7), (0.04, 3, 2, 1)]
)
def test_a_step_keeps_the_fund_a_martingale_and_the_variances_moments(variance, terms):
    level, speed, wildness, _ = terms
    step, fund = 1 / 12, heston(variance, *terms)
    still, moved = (
        walk(fund, np.array([0, step]), np.stack([SHOCKS, 0 * SHOCKS + own])[None], with_volatilities=True)
        for own in (0, 1)
    )
    own_variance = (moved.log_over_cash[1] - still.log_over_cash[1]) ** 2
    assert CHANCES @ np.exp(still.log_over_cash[1] + own_variance / 2) == pytest.approx(1, abs=1e-7)
    following, kept = still.volatilities[1] ** 2, np.exp(-speed * step)
    duration = (1 - kept) / speed if speed else step
    mean = level + (variance - level) * kept
    spread = wildness**2 * duration * (variance * kept + level * (1 - kept) / 2)
    assert CHANCES @ following == pytest.approx(mean, rel=1e-5, abs=2e-7)
    assert CHANCES @ (following - mean) ** 2 == pytest.approx(spread, rel=1e-4, abs=1e-8)


def test_a_variance_that_is_not_random_is_black_and_scholes():
    fund = heston(0.09, 0.02, 6, 0, -0.8)
    total = 0.02 * 2 + 0.07 * (1 - np.exp(-12)) / 6
    paths = walk(
        fund, np.arange(25) / 12, np.concatenate([np.zeros((24, 2, 1)), np.eye(48).reshape(24, 2, 48)], axis=2)
    )
    logs = paths.log_over_cash[-1]
    assert (-2 * logs[0], ((logs[1:] - logs[0]) ** 2).sum()) == pytest.approx((total, total), rel=1e-5)
    expected = EXACT.price(call(2, 110), basis_of(Lognormal(volatility=(total / 2) ** 0.5), HULL_WHITE)).value
    assert fourier_calls(fund, HULL_WHITE, 2, [110]) == pytest.approx([expected], rel=1e-9)


def test_two_funds_and_rates_keep_their_correlations():
    calm = {"equity": heston(0.04, 0.04, 1, 0, -0.9), "property": heston(0.0144, 0.0144, 1, 0, 0.6)}
    exchange = Pays(3, lambda s: np.maximum(s.fund(3) - s.fund(3, "property"), 0) + np.maximum(s.fund(3) - 1, 0))
    expected = EXACT.price(exchange, Basis(market=HYBRID))
    assert_agrees(PLAIN.price(exchange, Basis(market=attrs.evolve(HYBRID, funds=calm))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("fund", [SMILE, heston(1e-12, 0.04, 0.5, 1, -0.9), heston(1e-4, 0.01, 0.3, 0.6, -0.7)])
def test_the_slope_by_the_variances_volatility_near_zero_variance(fund):
    def price(change):
        moved = attrs.evolve(fund, variance_volatility=fund.variance_volatility + change)
        return quantlib.call(quantlib.fourier(moved, NO_INTEREST), 5, 100)

    expected = (price(1e-3) - price(-1e-3)) / 2e-3
    found = sensitivity(PRICER, by_parity(5, 100), basis_of(fund), "market.funds.equity.variance_volatility")
    print(f"QuantLib {expected:.3f}, and ours {found.value:.3f} ± {found.standard_error:.3f}")
    assert_agrees(found, expected)
    assert float(re.search("step of ([^;]+);", found.method)[1]) >= 0.05 * fund.variance_volatility


def test_real_world_paths_earn_the_price_of_risk_for_each_unit_of_volatility():
    market = basis_of(heston(0.04, 0.04, 1, 0, -0.6), risk_prices={"equity": 0.3}).market
    paths = simulate(Basis(market=market), [2], paths=20_000, real_world=True)
    assert abs(np.log(paths.fund(2)).mean() - 2 * (0.3 * 0.2 - 0.02)) < 4 * 0.2 * (2 / 20_000) ** 0.5
    assert np.log(paths.deflator(2)).std() == pytest.approx(0.3 * 2**0.5, rel=4 / 40_000**0.5)
    real = basis_of(MILD, risk_prices={"equity": 0.3, "equity.variance": -0.1}).market.real_world()
    assert_agrees(PLAIN.price(call(2, 100), Basis(market=real)), fourier_calls(MILD, NO_INTEREST, 2, [100])[0])


def test_the_variance_is_quoted():
    market, times = basis_of(MILD).market, np.arange(13) / 12
    prices = market.simulate(times, np.random.default_rng(0).standard_normal((12, market.drivers, 20_000)))
    variances = prices("variance:equity", np.array([0, 12]), times[[0, 12]])
    assert variances[0] == pytest.approx(0.03)
    assert abs(variances[1].mean() - (0.05 - 0.02 / np.e)) < 4 * variances[1].std() / 20_000**0.5


def test_only_what_reads_a_heston_fund_needs_simulation():
    cap = Pays(5, lambda s: np.maximum(s.price_index(5) - s.fund(5, "property"), 0))
    assert EXACT.price(cap, Basis(market=SMILING)).value == pytest.approx(EXACT.price(cap, Basis(market=HYBRID)).value)
    for pricer in (EXACT, BoundsPricer()):
        with pytest.raises(Unsupported, match="SimulationPricer"):
            pricer.price(OPTION, Basis(market=basis_of(MILD, HULL_WHITE).market, mortality=MAKEHAM))


def test_steps_cover_the_dates_and_one_too_long_is_refused():
    assert 12 * SMILING.refine(np.array([0, 1, 1.125])) == pytest.approx([*range(13), 12.75, 13.5])
    with pytest.raises(ValueError, match="raise the market's steps_per_year"):
        PLAIN.price(call(2, 100), basis_of(heston(0.04, 0.04, 0.5, 3, 0.9), steps_per_year=1))


@pytest.mark.parametrize("days", [7, 30, 91])
def test_an_option_due_soon_is_priced_as_well_as_a_long_one(days):
    rates = attrs.evolve(HULL_WHITE, rate_volatility=0)
    expected = quantlib.call(quantlib.fourier(SMILE, rates), days / 365, 100)
    found = SimulationPricer(paths=2**17).price(by_parity(days / 365, 100), basis_of(SMILE, rates))
    assert found.standard_error < 0.002 * expected
    assert_agrees(found, expected)


def test_each_of_two_funds_has_shocks_of_its_own():
    market = HybridMarket(rates=NO_INTEREST, funds={"first": MILD, "second": MILD})
    paths = simulate(Basis(market=market), [1], paths=20_000)
    returns = np.log([paths.fund(1, "first"), paths.fund(1, "second")])
    assert abs(np.corrcoef(returns)[0, 1]) < 4 / 20_000**0.5


def quotes_from(price, rates, expiries=(0.4, 2, 10)):
    """Volatilities that Black's formula, as QuantLib inverts it, gives for a function's calls."""
    rows = []
    for years in expiries:
        discount = float(rates.discount(years))
        for moneyness in np.exp(np.array([-0.25, -0.1, 0, 0.15]) * years**0.5):
            forward, ql = 100 / discount, quantlib.ql
            value = price(years, moneyness * forward) / discount
            deviation = ql.blackFormulaImpliedStdDev(
                ql.Option.Call, moneyness * forward, forward, value, 1, 0, 0.3, 1e-13
            )
            rows.append((years, moneyness, deviation / years**0.5))
    return OptionQuotes(**dict(zip(("expiries", "moneyness", "volatilities"), zip(*rows, strict=True), strict=True)))


@pytest.mark.parametrize(("fund", "rates"), [(MILD, HULL_WHITE), (SMILE, NO_INTEREST)][: 2 if FULL else 1])
def test_a_fit_recovers_known_parameters(fund, rates):
    quotes = quotes_from(lambda years, strike: quantlib.call(quantlib.fourier(fund, rates), years, strike), rates)
    fit = calibrate_heston(rates, quotes)
    assert attrs.astuple(fit.fund) == pytest.approx(attrs.astuple(fund), rel=1e-5)
    assert fit.root_mean_square_error < 1e-7 and not fit.at_limits
    held = calibrate_heston(rates, quotes, fixed={"mean_reversion": 3, "correlation": -0.5})
    assert (held.fund.mean_reversion, held.fund.correlation) == (3, -0.5)
    assert held.errors == pytest.approx(np.subtract(held.volatilities, quotes.volatilities))
    assert held.root_mean_square_error == pytest.approx(np.linalg.norm(held.errors) / 12**0.5)
    assert "mean_reversion: 3" in str(held)


def test_a_fit_names_a_parameter_that_ends_on_a_limit():
    # A variance that moves away from its long-run level would need a negative speed.
    quotes = OptionQuotes(expiries=(1, 5), moneyness=(1, 1), volatilities=(0.2, 0.25))
    held = {"variance": 0.04, "long_run_variance": 0.01, "variance_volatility": 0, "correlation": 0}
    fit = calibrate_heston(NO_INTEREST, quotes, fixed=held)
    assert fit.at_limits == ("mean_reversion",) and fit.volatilities == pytest.approx((0.2, 0.2), abs=1e-5)


def test_vega_is_quantlibs():
    for moneyness in (0.6, 1.5):
        payoff = quantlib.ql.PlainVanillaPayoff(quantlib.ql.Option.Call, moneyness)
        expected = quantlib.ql.BlackCalculator(payoff, 1.0, 0.3 * 2).vega(4.0)
        assert vega(np.array(4.0), np.array(moneyness), np.array(0.3)) == pytest.approx(expected)


@pytest.mark.slow
def test_a_fit_allows_for_a_correlation_with_rates():
    """Options on a lognormal fund have no smile, and a volatility that the rates make rise with the expiry."""
    rates = attrs.evolve(HULL_WHITE, rate_volatility=Piecewise(times=[3], values=[0.006, 0.014]))
    basis = basis_of(Lognormal(volatility=0.2), rates, correlations={("equity", "rates"): 0.4})
    quotes = quotes_from(lambda years, strike: EXACT.price(call(years, strike), basis).value, rates, (2, 10))
    held = {"mean_reversion": 1, "variance_volatility": 0, "correlation": -0.5}
    fit = calibrate_heston(rates, quotes, rate_correlation=0.4, fixed=held)
    ignored = calibrate_heston(rates, quotes, fixed=held)
    assert fit.fund.long_run_variance**0.5 == pytest.approx(0.2, abs=0.001)
    assert ignored.fund.long_run_variance**0.5 > 0.21


@pytest.fixture
def euro_stoxx(public_data):
    curve = read_curve(public_data / "curves/estr_swaps_2025-02-10.csv", compounding="annual")
    quotes = read_options(public_data / "options/eurostoxx50_2025-02-10.csv", curve=curve, valuation_date="2025-02-10")
    return curve, quotes


def test_parity_gives_the_euro_stoxx_forward(euro_stoxx):
    _, quotes = euro_stoxx
    assert len(quotes.expiries) == 751
    assert (100 / quotes.moneyness[0]) == pytest.approx(5350, abs=5)


@pytest.mark.skipif(not FULL, reason="QuantLib's fit takes a minute; set ANNUITAS_FULL=1")
def test_the_euro_stoxx_fit_errs_no_more_than_quantlibs(euro_stoxx):
    curve, quotes = euro_stoxx
    for some in (quotes.between(moneyness=(0.7, 1.3)), quotes):
        fit = calibrate_heston(GaussianHJM(curve=curve, rate_volatility=0), some)
        theirs = np.sqrt(np.mean(quantlib.fitted(some) ** 2))
        print(f"{len(some.expiries)} quotes: ours {fit.root_mean_square_error:.6%}, QuantLib {theirs:.6%}")
        assert fit.root_mean_square_error <= theirs + 1e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rates": FlatCurve(rate=0)}, "rates must be"),
        ({"options": [0.2]}, "options must be"),
        ({"fixed": {"kappa": 1}}, "fixed must give"),
        ({"rate_correlation": 1}, "a risk of its own"),
        ({"rate_correlation": 0.6, "fixed": {"correlation": -0.9}}, "cannot hold together"),
        ({"fixed": {"correlation": -0.9}}, "at least 4 different quotes"),
    ],
)
def test_bad_fits(arguments, message):
    quotes = OptionQuotes(expiries=(1, 2), moneyness=(1, 1), volatilities=(0.2, 0.2))
    with pytest.raises(ValueError, match=message):
        calibrate_heston(**{"rates": HULL_WHITE, "options": quotes, **arguments})


def test_quotes_too_far_out_to_price_are_left_out_of_a_fit():
    sound = quotes_from(lambda *terms: quantlib.call(quantlib.fourier(MILD, NO_INTEREST), *terms), NO_INTEREST)
    far = {"expiries": (1 / 365, 7 / 365), "moneyness": (0.8, 1.2), "volatilities": (0.22, 0.12)}
    options = OptionQuotes(**{name: (*getattr(sound, name), *values) for name, values in far.items()})
    with pytest.warns(UserWarning, match="leaves out 2 of 14 quotes"):
        fit = calibrate_heston(NO_INTEREST, options)
    assert fit.options == sound and np.abs(fit.errors).max() < 1e-6
    assert attrs.astuple(fit.fund) == pytest.approx(attrs.astuple(MILD), rel=1e-4)
    with pytest.raises(ValueError, match="all are so far from the money"):
        calibrate_heston(NO_INTEREST, OptionQuotes(**far))
