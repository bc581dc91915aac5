"""Inputs on which arithmetic or sampling goes wrong in silence unless it is guarded."""

import tracemalloc

import attrs
import numpy as np
import pytest
from scipy import stats

from framework import Basis, BoundsPricer, GeometricBoundsPricer, SimulationPricer, Unsupported
from markets import FlatCurve, GaussianHJM, HybridMarket, Lognormal
from tests.cases import BRENNAN_XIA, EXACT, PLAIN, Pays, assert_agrees, hjm

BASIS = Basis(market=hjm(0.03, 0.01, 0.1, 0.2))
YEARS = np.arange(1, 11)
REMOTE = [1e9, 1e15, 1e18, 1e20, np.inf]


def at_ten_years(payoff):
    return Pays(10, lambda s: payoff(100 * s.fund(10)))


@pytest.mark.parametrize("cap", REMOTE)
@pytest.mark.parametrize(
    "capped",
    [
        lambda x, cap: np.clip(x, 100, cap),
        lambda x, cap: np.minimum(np.maximum(x, 100), cap),
        lambda x, cap: np.maximum(np.minimum(cap, x), 100),
        lambda x, cap: np.clip(x + 1, -cap, cap) + np.maximum(100 - x, 0) - 1,
        lambda x, cap: np.maximum(x, 100) - np.maximum(x - cap, 0),
    ],
)
def test_a_remote_cap_costs_no_digits(capped, cap):
    found = EXACT.price(at_ten_years(lambda x: capped(x, cap)), BASIS)
    assert found.lower == found.value == found.upper
    assert found.value == pytest.approx(111.312, abs=5e-4)
    assert found.value == pytest.approx(EXACT.price(at_ten_years(lambda x: np.maximum(x, 100)), BASIS).value, rel=1e-13)


@pytest.mark.parametrize("cap", [1e9, 1e20])
@pytest.mark.parametrize("pricer", [BoundsPricer(factors=1), GeometricBoundsPricer(), SimulationPricer(paths=256)])
def test_nor_does_it_on_an_average(pricer, cap):
    capped, uncapped = (
        pricer.price(Pays(10, lambda s, cap=each: np.clip(100 * s.fund(YEARS).mean(axis=0), 100, cap)), BASIS)
        for each in (cap, None)
    )
    assert capped.confidence_interval() == pytest.approx(uncapped.confidence_interval(), abs=1e-5)


@pytest.mark.parametrize("large", [1e10, 1e15, 1e20])
@pytest.mark.parametrize(
    ("contract", "truth"),
    [
        (lambda large: at_ten_years(lambda x: large - np.maximum(large - x, 0)), 100),
        (lambda large: at_ten_years(lambda x: x + 0.1 + large - large), 100 + 0.1 * np.exp(-0.3)),
        (lambda large: Pays(10, lambda s: (large + 100) * s.fund(10) - large * s.cash(10)), 100),
        (lambda large: large * at_ten_years(abs) + at_ten_years(abs) - large * at_ten_years(abs), 100),
    ],
    ids=["a put", "a constant", "two prices", "two contracts"],
)
def test_amounts_that_cancel_widen_the_bounds(contract, truth, large):
    found = EXACT.price(contract(large), BASIS)
    assert found.lower < truth < found.upper
    assert "widened for rounding" in found.method


@pytest.mark.parametrize("width", [1e-4, 1e-9, 1e-12])
def test_a_narrow_call_spread_holds_the_digital_that_it_stands_for(width):
    spread = at_ten_years(lambda x: (np.maximum(x - 100, 0) - np.maximum(x - 100 - width, 0)) / width)
    found = EXACT.price(spread, Basis(market=hjm(0.03, 0, 0, 0.2)))
    digital = np.exp(-0.3) * stats.norm.cdf(0.1 / 0.4**0.5)
    assert found.lower - width / 100 <= digital <= found.upper + width / 100


def test_one_remote_cap_in_two_payments_is_not_netted_into_rounding():
    def paid(cap):
        return Pays([10, 11], lambda s: [[1], [0.7]] * np.clip(np.array([[100], [170]]) * s.fund(10), 100, cap))

    found = EXACT.price(paid(1e20), BASIS)
    assert found.lower == found.upper == pytest.approx(EXACT.price(paid(None), BASIS).value, rel=1e-13)


def test_a_value_of_0_between_ordinary_amounts_stays_exact():
    found = EXACT.price(Pays(10, lambda s: 1e5 * (s.fund(10) - s.cash(10))), BASIS)
    assert found.lower == found.upper == pytest.approx(0, abs=1e-8)


SLOW_RATES = hjm(0.03, 0.012, 0.02, 0.22, correlation=0.2)


def call_by_where(term, name=None):
    return Pays(term, lambda s: np.where(s.fund(term, name) > 3, s.fund(term, name) - 3, 0))


def test_intervals_cover_the_value_of_a_heavy_tail():
    basis, pricer = Basis(market=SLOW_RATES), SimulationPricer(paths=2048, control_variates=False)
    truth = EXACT.price(Pays(60, lambda s: np.maximum(s.fund(60) - 3, 0)), basis).value
    intervals = [
        attrs.evolve(pricer, seed=each).price(call_by_where(60), basis).confidence_interval() for each in range(200)
    ]
    assert stats.binomtest(sum(low <= truth <= high for low, high in intervals), 200, 0.95).pvalue > 1e-3


def test_a_named_fund_is_stretched_as_the_first_is():
    rates = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01, mean_reversion=0.1)
    market = HybridMarket(rates=rates, funds={"bonds": Lognormal(volatility=0.03), "equity": Lognormal(volatility=0.3)})
    truth = EXACT.price(Pays(25, lambda s: np.maximum(s.fund(25, "equity") - 3, 0)), Basis(market=market))
    found = PLAIN.price(call_by_where(25, "equity"), Basis(market=market))
    assert_agrees(found, truth)
    assert found.standard_error < 0.003 * found.value  # Unstretched, it is over 1%.


def test_stretched_paths_still_value_payments_on_earlier_dates():
    dates = np.arange(1, 61)
    puts = Pays(dates, lambda s: np.maximum(1 - s.fund(dates), 0) + 0.01)
    assert_agrees(PLAIN.price(puts, Basis(market=SLOW_RATES)), EXACT.price(puts, Basis(market=SLOW_RATES)))


def yearly(price, years):
    prices = price(np.arange(years + 1))
    return prices[1:] / prices[:-1]


def peak_megabytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


GROWTH = {
    "clipped": lambda ratios: np.clip(ratios, 1, 1.05),
    "floored, then capped": lambda ratios: np.minimum(np.maximum(ratios, 1), 1.05),
    "a floored rise": lambda ratios: 1 + np.maximum(ratios - 1, 0),
    "half indexed": lambda ratios: (1 + ratios) / 2,
}


@pytest.mark.parametrize("name", GROWTH)
def test_a_long_product_is_not_multiplied_out_for_a_control(name):
    pension = Pays(np.arange(1, 56), lambda s: np.cumprod(GROWTH[name](yearly(s.price_index, 55)), axis=0))
    assert peak_megabytes(lambda: SimulationPricer(paths=64).price(pension, Basis(market=BRENNAN_XIA))) < 50


@pytest.mark.parametrize("name", list(GROWTH)[:3])
def test_a_product_of_collars_is_exact_if_the_years_are_independent_and_else_refused(name):
    cliquet = Pays(55, lambda s: GROWTH[name](yearly(s.fund, 55)).prod(axis=0))
    certain_rates = Basis(market=hjm(0.03, 0, 0, 0.2))
    one_year = EXACT.price(Pays(1, lambda s: GROWTH[name](s.fund(1))), certain_rates).value
    assert EXACT.price(cliquet, certain_rates).value == pytest.approx(one_year**55, rel=1e-11)
    with pytest.raises(Unsupported, match="not independent"):
        EXACT.price(cliquet, BASIS)


def test_a_product_that_doubles_each_year_is_refused_before_it_is_multiplied_out():
    def refused():
        with pytest.raises(Unsupported, match="expands"):
            BoundsPricer().price(Pays(55, lambda s: ((1 + yearly(s.fund, 55)) / 2).prod(axis=0)), BASIS)

    assert peak_megabytes(refused) < 50


def test_a_long_product_whose_terms_merge_is_not():
    power = Pays(1, lambda s: ((1 + s.fund(np.ones(40))) / 2).prod(axis=0))
    counts, basis = np.arange(41), Basis(market=hjm(0, 0, 0, 0.02))
    expected = stats.binom.pmf(counts, 40, 0.5) @ np.exp(0.0002 * counts * (counts - 1))
    assert EXACT.price(power, basis).value == pytest.approx(expected, rel=1e-12)
