"""The annuity option under one rate factor, by Jamshidian's decomposition, with a row for each policy of a book."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from contracts import GuaranteedAnnuityOption
from framework import Basis, GaussianMarket, Market, Unsupported, register_formula
from framework.building import SAME_DATE, Array, FactorMarket, Payments, built_in, checked_survival, payment_schedule

_FORM = operator.attrgetter("per_year", "in_advance", "guarantee_period", "escalation", "last_age")
_TERMS = operator.attrgetter("fund_value", "annuity_rate", "age", "retirement_age")
_CELLS = 2**15  # Arrays of this size stay in the cache.
_WIDEST = 10  # Standard deviations beyond which nothing is left of a normal law.
_STEEPEST = 15  # Steeper terms would overflow that far out.
_TINY = 1e-300


class _HullWhite(NamedTuple):
    speed: float
    volatility: float
    covariance_with_fund: float
    fund_today: float


@register_formula(GuaranteedAnnuityOption, GaussianMarket, label="option")
def _annuity_options(options: Sequence[GuaranteedAnnuityOption], basis: Basis) -> Array:
    if basis.mortality.best_estimate() is not basis.mortality:
        raise Unsupported("mortality is stochastic")
    model = _hull_white(basis.market)
    alike: dict[object, list[int]] = {}
    for place, option in enumerate(options):
        if option.indexed or option.spouse_age is not None:
            raise Unsupported("the annuity is indexed, or is on two lives")
        alike.setdefault((int(option.retirement_age), _FORM(option)), []).append(place)
    terms = np.array([_TERMS(option) for option in options])
    values = np.empty(len(options))
    for places in alike.values():
        youngest = min((options[place] for place in places), key=operator.attrgetter("retirement_age"))
        payments = payment_schedule(youngest, youngest.retirement_age)
        rows = max(_CELLS // len(payments.horizons), 1)
        for first in range(0, len(places), rows):
            some = places[first : first + rows]
            values[some] = _values(terms[some], payments, youngest.last_age, basis, model)
    return values


def _values(terms: Array, payments: Payments, last_age: float, basis: Basis, model: _HullWhite) -> Array:
    """Value options that share a form of annuity, given the payments of the one that begins youngest."""
    fund_value, rate, age, retirement = terms.T[:, :, None]
    term = retirement - age
    horizons = np.concatenate([[0.0], payments.horizons])  # Column 0 is retirement, and the rest are payments.
    bonds, durations, deviation = _bonds_times_fund(basis.market, model, term, horizons)
    alive = checked_survival(basis.mortality, age, term + horizons)
    paid = np.where(payments.certain, alive[:, :1], alive[:, 1:])
    paid *= payments.certain | (payments.horizons <= last_age + 2 * SAME_DATE - retirement)
    weights = paid * bonds[:, 1:] * (rate * payments.amounts)
    strike = alive[:, :1] * bonds[:, :1]
    if not horizons[1]:  # A payment on the day itself bears no risk, and comes off the strike.
        strike -= weights[:, :1]
        weights[:, 0] = 0
    return np.asarray((fund_value * _call(weights, strike, durations[1:], deviation + 1e-100))[:, 0])


def _hull_white(market: Market) -> _HullWhite:
    """Return the market's parameters, if it has one rate factor and a fund."""
    plain = built_in(market, "before_stress")()
    if not (isinstance(plain, FactorMarket) and isinstance(market, GaussianMarket)):
        raise Unsupported("the market is not given by its risks")
    if (type(plain).log_price, type(plain).transition) != (FactorMarket.log_price, FactorMarket.transition):
        raise Unsupported("the market has prices of its own")
    risks = built_in(market, "brownian_risks")()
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
    duration_to_t = t * exprel(-model.speed * t)
    drift = duration_to_t * (model.covariance_with_fund + model.volatility**2 / 2 * duration_to_t)
    variance = model.volatility**2 * t * exprel(-2 * model.speed * t)
    discounts = market.discount(t + horizons)
    fund: Array | float = 1.0
    before = built_in(market, "before_stress")()
    if before is not market:  # A right that is used today is used before the stress.
        discounts = np.where(t > 0, discounts, before.discount(horizons))
        fund = np.where(t > 0, model.fund_today, 1.0)
    return discounts * (fund / discounts[:, :1]) * np.exp(-durations * drift), durations, np.sqrt(variance)


def _call(weights: Array, strike: Array, durations: Array, deviation: Array) -> Array:
    """Return the mean of max(sum of w exp(m z - m^2 / 2) - strike, 0), where m is a duration times the deviation."""
    slopes = durations * deviation
    if slopes[:, -1].max() > _STEEPEST:
        raise Unsupported("bonds are too volatile")
    z = _break_even(weights * np.exp(slopes * slopes * -0.5), strike, durations, deviation, slopes)
    annuity = (weights * ndtr(slopes - z)) @ np.ones((len(durations), 1))
    return np.asarray(np.maximum(annuity - strike * ndtr(-z), 0))


def _break_even(at_zero: Array, strike: Array, durations: Array, deviation: Array, slopes: Array) -> Array:
    """Return the z at which the sum of `at_zero * exp(slopes * z)` is the strike.

    The log of the sum is convex, so Newton's method on it cannot stray.
    """
    sum_and_slope = np.array([np.ones(len(durations)), durations]).T
    level = np.maximum(strike, 1e-100)
    highest = _WIDEST + slopes[:, -1:]
    z = np.zeros(strike.shape)
    terms = at_zero
    for _ in range(100):
        moments = terms @ sum_and_slope + _TINY
        total = moments[:, :1]
        step = np.log(total / level) * np.minimum(total / moments[:, 1:], 1e6) / deviation
        previous = z
        z = np.minimum(np.maximum(z - step, -_WIDEST), highest)
        # After a move of size d, z is out by about d**2, and the option's value by about d**4.
        if np.abs(z - previous).max() < 1e-4:
            break
        terms = at_zero * np.exp(slopes * z)
    return z
