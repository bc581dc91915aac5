"""Every term of each Gaussian model, against the moments of its stochastic differential equation.

The equations are written out here as dX = (A X + b) dt + S dW, and solved by matrix exponentials.
"""

import attrs
import numpy as np
import pytest
import QuantLib as ql
from scipy.linalg import expm

from framework import Basis
from markets import FlatCurve, GaussianHJM, Vasicek
from tests.cases import BRENNAN_XIA, EXACT, Pays
from tests.markets.hybrids import NOMINAL
from tests.markets.quantlib_heston import flat
from tests.oracle import needs_bond_options

T = 7.0


def moments(start, pulls, drifts, exposures, correlation, t=T):
    size = len(start)
    pulls, exposures = np.array(pulls, dtype=float), np.array(exposures, dtype=float)
    mean = expm(np.block([[pulls, np.c_[drifts]], [np.zeros((1, size + 1))]]) * t) @ [*start, 1]
    blocks = expm(np.block([[-pulls, exposures @ correlation @ exposures.T], [np.zeros((size, size)), pulls.T]]) * t)
    return mean[:size], blocks[size:, size:].T @ blocks[:size, size:]


def law(market, *names):
    """The mean and the covariance of the logs of some prices at T."""
    means, loadings = zip(*(market.log_price(name, np.array(T), np.array(T)) for name in names), strict=True)
    return np.array(means), loadings @ market.transition(np.zeros(1), np.array([T]))[1][0] @ np.transpose(loadings)


def assert_law(market, names, mixes, mean, covariance):
    found = law(market, *names)
    assert found[0] == pytest.approx(mixes @ mean, rel=1e-9)
    assert found[1] == pytest.approx(mixes @ covariance @ np.transpose(mixes), rel=1e-9)


@needs_bond_options
def test_vasicek():
    market = Vasicek(
        short_rate=0.02,
        mean_reversion=0.17,
        long_run_mean=0.05,
        rate_volatility=0.013,
        fund_volatility=0.21,
        correlation=-0.35,
        risk_prices=(-0.12, 0.27),
    )
    # X is the short rate, its integral, and the log of the fund over cash.
    pulls, exposures = [[-0.17, 0, 0], [1, 0, 0], [0, 0, 0]], np.array([[0.013, 0], [0, 0], [0, 0.21]])
    drifts = np.array([0.17 * 0.05, 0, -(0.21**2) / 2])
    for measure, prices in ((market, (0, 0)), (market.real_world(), (-0.12, 0.27))):
        expected = moments([0.02, 0, 0], pulls, drifts + exposures @ prices, exposures, [[1, -0.35], [-0.35, 1]])
        assert_law(measure, ("cash", "fund"), [[0, 1, 0], [0, 1, 1]], *expected)
    theirs = ql.Vasicek(0.02, 0.17, 0.05, 0.013)
    assert market.discount(30) == pytest.approx(theirs.discountBond(0, 30, 0.02), rel=1e-12)
    option = EXACT.price(Pays(T, lambda s: np.maximum(s.bond(T, 20) - 0.55, 0)), Basis(market=market))
    assert option.value == pytest.approx(theirs.discountBondOption(ql.Option.Call, 0.55, T, 20), rel=1e-9)


def test_vasiceks_fit_is_the_regression_of_each_rate_on_the_last():
    rates = 0.04 + 0.01 * np.sin(np.arange(80) / 5) + 0.001 * np.random.default_rng(0).standard_normal(80)
    share, constant = np.polyfit(rates[:-1], rates[1:], 1)
    fit = Vasicek.fit(rates, per_year=4, fund_volatility=0.2)
    speed, noise = fit.mean_reversion, np.var(rates[1:] - constant - share * rates[:-1])
    mean, variance = moments([rates[-1]], [[-speed]], [speed * fit.long_run_mean], [[fit.rate_volatility]], [[1]], 0.25)
    assert (fit.short_rate, fit.fund_volatility, np.exp(-speed / 4)) == pytest.approx((rates[-1], 0.2, share))
    assert (mean[0], variance[0, 0]) == pytest.approx((constant + share * rates[-1], noise))


@needs_bond_options
def test_gaussian_hjm():
    market = GaussianHJM(
        curve=NOMINAL,
        rate_volatility=(0.008, 0.011),
        mean_reversion=(0.03, 0.4),
        factor_correlation=-0.5,
        fund_volatility=0.18,
        correlation=(0.2, -0.3),
        risk_prices=(-0.1, 0.05, 0.25),
    )
    # X is the two factors, the integral of their sum, and the shocks to the fund.
    pulls = [[-0.03, 0, 0, 0], [0, -0.4, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0]]
    exposures = np.array([[0.008, 0, 0], [0, 0.011, 0], [0, 0, 0], [0, 0, 0.18]])
    correlation = [[1, -0.5, 0.2], [-0.5, 1, -0.3], [0.2, -0.3, 1]]
    for measure, prices in ((market, (0, 0, 0)), (market.real_world(), market.risk_prices)):
        mean, covariance = moments(np.zeros(4), pulls, exposures @ prices, exposures, correlation)
        mean += [0, 0, covariance[2, 2] / 2 - np.log(NOMINAL.discount(T)), -(0.18**2) * T / 2]
        assert_law(measure, ("cash", "fund"), [[0, 0, 1, 0], [0, 0, 1, 1]], mean, covariance)
    as_matrix = attrs.evolve(market, curve=FlatCurve(rate=0.03), factor_correlation=[[1, -0.5], [-0.5, 1]])
    option = EXACT.price(Pays(T, lambda s: np.maximum(s.bond(T, 20) - 0.68, 0)), Basis(market=as_matrix))
    theirs = ql.G2(flat(0.03), 0.03, 0.008, 0.4, 0.011, -0.5).discountBondOption(ql.Option.Call, 0.68, T, 20)
    assert option.value == pytest.approx(theirs, rel=1e-9)


def test_the_factors_of_gaussian_hjm_are_independent_and_do_not_revert_by_default():
    market = GaussianHJM(curve=NOMINAL, rate_volatility=(0.006, 0.008), fund_volatility=0.2)
    assert law(market, "cash", "fund")[1] == pytest.approx(0.01**2 * T**3 / 3 + np.diag([0, 0.04 * T]))


def test_brennan_and_xia():
    # X is inflation, the real rate, their integrals, and the log of the stock over cash.
    pulls = [[-0.2, 0, 0, 0, 0], [0, -0.1, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0, 0]]
    exposures = np.array([[0.01, 0, 0], [0, 0.012, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0.18]])
    correlation = [[1, -0.3, -0.1], [-0.3, 1, 0.15], [-0.1, 0.15, 1]]
    real_world = np.array([0.2 * 0.02, 0.1 * 0.01, 0, 0, 0.18 * 0.22 - 0.18**2 / 2])
    risk_neutral = real_world - exposures @ (-0.1, -0.15, 0.22)
    mixes = np.array([[0, 0, 1, 0, 0], [0, 0, 1, 1, 0], [0, 0, 1, 1, 1]])
    as_matrix = attrs.evolve(BRENNAN_XIA, correlation=correlation)
    for measure, drifts in ((BRENNAN_XIA.real_world(), real_world), (as_matrix, risk_neutral)):
        mean, covariance = moments([0.03, 0.005, 0, 0, 0], pulls, drifts, exposures, correlation)
        assert_law(measure, ("price_index", "cash", "fund"), mixes, mean, covariance)
    assert BRENNAN_XIA.real_discount(T) == pytest.approx(np.exp(covariance[3, 3] / 2 - mean[3]), rel=1e-10)
    assert BRENNAN_XIA.discount(T) == pytest.approx(np.exp(covariance[2:4, 2:4].sum() / 2 - mean[2:4].sum()), rel=1e-10)


def test_a_curve_draws_its_zero_and_forward_rates():
    zero, forward = NOMINAL.plot(years=10).lines
    assert np.interp(5, *zero.get_data()) == pytest.approx(0.03)
    assert np.interp([0.5, 3, 8], *forward.get_data()) == pytest.approx([0.02, 0.0325, 0.036])
