"""What a correlation with interest rates does to options on a Heston fund, for which there is no formula.

An option is worth the mean of max(M - K D, 0), where M is the fund over cash and D the deflator. Given the shocks to M,
D is lognormal, so the option has Black's price. The correlation moves only the mean and the variance in that price. So
prices with it and without it on the same paths of M have nearly the same noise, and their ratio has little.
"""

import numpy as np
from scipy.special import exprel, ndtr

from framework.building import Array, FactorMarket, built_in, distinct_dates, locate
from markets._heston.fourier import rate_variance
from markets._heston.model import Heston
from markets._heston.scheme import walk

_PAIRS = 2**12
_STEPS_PER_YEAR = 12
_UNRESOLVED = 3e-5  # Prices far below this rest on a few paths, and their ratio is drawn towards 1.


def explained_by_rates(rates: FactorMarket, rate_correlation: float) -> float:
    """Return the share of a fund's variance that the rate factors explain, if each has this correlation with it."""
    between = built_in(rates, "brownian_risks")().correlation[:-1, :-1]
    return float(rate_correlation**2 * np.linalg.pinv(between, hermitian=True).sum())


def _bond_volatility(rates: FactorMarket, t: Array, maturity: float) -> Array:
    """Return the sum over the rate factors of a bond's volatility at each time."""
    risks, total = built_in(rates, "brownian_risks")(), np.zeros(len(t))
    for place, (volatility, speed) in enumerate(zip(risks.nominal, risks.reversion, strict=True)):
        scale = risks.scales[place](t) if place in risks.scales else 1.0
        total += volatility * scale * (maturity - t) * exprel(-speed * (maturity - t))
    return total


def _mean_time_values(log_fund: Array, moneyness: Array, variance: float, log_deflator: Array | float) -> Array:
    """Return Black's prices averaged over paths, given the log of each path's expected deflator."""
    deviation = np.sqrt(max(variance, 1e-16))
    values = np.empty(len(moneyness))
    fund, deflator = np.exp(log_fund), np.exp(log_deflator)
    for place, strike in enumerate(moneyness):
        side = 1 if strike >= 1 else -1
        upper = (log_fund - log_deflator - np.log(strike)) / deviation + deviation / 2
        values[place] = side * np.mean(fund * ndtr(side * upper) - strike * deflator * ndtr(side * (upper - deviation)))
    return values


def price_ratios(
    fund: Heston, rates: FactorMarket, rate_correlation: float, expiries: Array, moneyness: Array
) -> Array:
    """Return the prices of options out of the money with the correlation, over those without."""
    times = distinct_dates(np.append(np.arange(0, expiries.max(), 1 / _STEPS_PER_YEAR), expiries))
    lengths = np.diff(times)
    half = np.random.default_rng(0).standard_normal((len(lengths), 2, _PAIRS))
    shocks = np.concatenate([half, -half], axis=-1)
    logs = walk(fund, times, shocks).log_over_cash
    with_own_shock = rate_correlation / np.sqrt(1 - fund.correlation**2)
    ratios = np.empty(len(expiries))
    dates = np.unique(expiries)
    for expiry, step, variance in zip(dates, locate(times, dates), rate_variance(rates, dates), strict=True):
        middles = (times[:step] + times[1 : step + 1]) / 2
        loadings = -with_own_shock * np.sqrt(lengths[:step]) * _bond_volatility(rates, middles, expiry)
        explained, strikes = loadings @ loadings, moneyness[expiries == expiry]
        moved = loadings @ shocks[:step, 1] - explained / 2
        coupled = _mean_time_values(logs[step], strikes, variance - explained, moved)
        apart = _mean_time_values(logs[step], strikes, variance, 0.0)
        ratios[expiries == expiry] = (coupled + _UNRESOLVED) / (apart + _UNRESOLVED)
    return ratios
