"""The annuity option under one rate factor, by Jamshidian's decomposition, with a row for each policy of a book."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from contracts import GuaranteedAnnuityOption
from framework import Basis, GaussianMarket, Market, Unsupported, register_formula
from framework.building import SAME_DATE, Array, FactorMarket, Payments, checked_survival

_FORM = operator.attrgetter("per_year", "in_advance", "guarantee_period", "escalation", "indexed", "last_age")
_TERMS = operator.attrgetter("fund_value", "annuity_rate", "age", "retirement_age")
_CELLS = 2**15
_TINY = 1e-300


class _HullWhite(NamedTuple):
    speed: float
    volatility: float
    covariance_with_fund: float
    fund_today: float


def _hull_white(market: Market) -> _HullWhite:
    """Return the market's parameters, if it has one rate factor and a fund."""
    plain = market.before_stress()
    if not (isinstance(plain, FactorMarket) and isinstance(market, GaussianMarket)):
        raise Unsupported("the market is not given by its risks")
    if (type(plain).log_price, type(plain).transition) != (FactorMarket.log_price, FactorMarket.transition):
        raise Unsupported("the market has prices of its own")
    risks = market.brownian_risks()
    if len(risks.nominal) != 2 or risks.fund is None or risks.scales:
        raise Unsupported("the market does not have the rates of Hull and White")
    jump = 0.0 if market is plain else _log_deflated_fund(market) - _log_deflated_fund(plain)
    speed, volatility = float(risks.reversion[0]), float(risks.nominal[0])
    return _HullWhite(speed, volatility, volatility * risks.correlation[0, 1] * risks.fund[1], np.exp(jump))


def _log_deflated_fund(market: GaussianMarket) -> float:
    year = np.ones(())
    return float(market.log_price("fund", year, year)[0] + market.log_price("deflator", year, year)[0])


def _bonds_times_fund(market: Market, model: _HullWhite, t: Array, horizons: Array) -> tuple[Array, Array, Array]:
    """Return the value today of the fund times each bond at `t`, their durations, and the short rate's deviation."""
    durations = horizons * exprel(-model.speed * horizons)
    spent = t * exprel(-model.speed * t)
    drift = spent * (model.covariance_with_fund + model.volatility**2 / 2 * spent)
    variance = model.volatility**2 * t * exprel(-2 * model.speed * t)
    discounts = market.discount(t + horizons)
    fund: Array | float = 1.0
    if market.before_stress() is not market:  # A right that is used today is used before the stress.
        discounts = np.where(t > 0, discounts, market.before_stress().discount(horizons))
        fund = np.where(t > 0, model.fund_today, 1.0)
    return discounts * (fund / discounts[:, :1]) * np.exp(-durations * drift), durations, np.sqrt(variance)


@register_formula(GuaranteedAnnuityOption, GaussianMarket, label="option")
def _annuity_options(options: Sequence[GuaranteedAnnuityOption], basis: Basis) -> Array:
    alike: dict[object, list[int]] = {}
    for place, option in enumerate(options):
        alike.setdefault((int(option.retirement_age), _FORM(option)), []).append(place)
    terms, values = np.array(list(map(_TERMS, options))), np.empty(len(options))
    if any(option.spouse_age is not None for option in options):
        raise Unsupported("the annuity is on two lives")
    model = _hull_white(basis.market)
    for places in alike.values():
        form = min(map(options.__getitem__, places), key=operator.attrgetter("retirement_age"))
        if form.indexed or basis.mortality.best_estimate() is not basis.mortality:
            raise Unsupported("the annuity is indexed, or mortality is stochastic")
        payments = form.payment_schedule(form.retirement_age)
        step = max(_CELLS // len(payments.horizons), 1)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            values[some] = _values(terms[some], payments, form.last_age, basis, model)
    return values


def _values(terms: Array, payments: Payments, last_age: float, basis: Basis, model: _HullWhite) -> Array:
    """Value options that share a form of annuity, given the payments of the one that begins youngest."""
    fund_value, rate, age, retirement = terms.T[:, :, None]
    term, horizons = retirement - age, np.concatenate([[0.0], payments.horizons])
    bonds, durations, deviation = _bonds_times_fund(basis.market, model, term, horizons)
    alive = checked_survival(basis.mortality, age, term + horizons)
    paid = np.where(payments.certain, alive[:, :1], alive[:, 1:])
    paid *= payments.certain | (payments.horizons <= last_age + 2 * SAME_DATE - retirement)
    weights, strike = paid * bonds[:, 1:] * (rate * payments.amounts), alive[:, :1] * bonds[:, :1]
    if not horizons[1]:  # A payment on the day itself bears no risk, and comes off the strike.
        strike -= weights[:, :1]
        weights[:, 0] = 0
    return np.asarray((fund_value * _call(weights, strike, durations[1:], deviation + 1e-100))[:, 0])


def _call(weights: Array, strike: Array, durations: Array, deviation: Array) -> Array:
    """Return the mean of max(sum of w exp(m z - m^2 / 2) - strike, 0), where m is a duration times the deviation."""
    slopes = durations * deviation
    reach, sums = 10 + slopes[:, -1:], np.array([np.ones(len(durations)), durations]).T
    if reach.max() > 25:
        raise Unsupported("bonds are too volatile")
    at_zero, level = weights * np.exp(slopes * slopes * -0.5), np.maximum(strike, 1e-100)
    z, here = np.zeros(strike.shape), at_zero
    for _ in range(100):  # The log of the sum is convex, so Newton's method cannot stray.
        moments = here @ sums + _TINY
        total = moments[:, :1]
        step = np.log(total / level) * np.minimum(total / moments[:, 1:], 1e6) / deviation
        z, previous = np.minimum(np.maximum(z - step, -10), reach), z
        if np.abs(z - previous).max() < 1e-4:  # The error is then about the square, and the value's the fourth power.
            break
        here = at_zero * np.exp(slopes * z)
    return np.asarray(np.maximum((weights * ndtr(slopes - z)) @ sums[:, :1] - strike * ndtr(-z), 0))
