"""The unit-linked guarantee in a Gaussian market: a strip of Black's puts, with a row for each date of a book."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from contracts import UnitLinkedGuarantee
from framework import Basis, GaussianMarket, Unsupported, register_formula
from framework.building import Array, checked_survival, steps_back_from

_TERMS = operator.attrgetter("fund_value", "maturity_guarantee", "death_guarantee", "fee", "lapse_rate")
_DATES_AT_ONCE = 2**15
_DATES_PRICED_AT_ONCE = 2**11
_TINY = 1e-300


class _Prices(NamedTuple):
    """For each date: the values today of 1 and of the fund paid then, and the deviation of the fund's log."""

    bond: Array
    fund: Array
    deviation: Array


@register_formula(UnitLinkedGuarantee, GaussianMarket)
def _unit_linked_guarantees(policies: Sequence[UnitLinkedGuarantee], basis: Basis) -> dict[str, Array]:
    if basis.mortality.best_estimate() is not basis.mortality:
        raise Unsupported("mortality is stochastic")
    if any(policy.lapse_rate is None for policy in policies):
        raise Unsupported("it lapses by the basis")
    most_dates = max(policy.term * policy.per_year for policy in policies) + 2
    step = max(int(_DATES_AT_ONCE / most_dates), 1)
    some_values = [_values(policies[first : first + step], basis) for first in range(0, len(policies), step)]
    maturity, death, fees = np.hstack(some_values)
    parts = {"maturity guarantee": maturity}
    if any(policy.death_guarantee and policy.term for policy in policies):
        parts["death guarantee"] = death
    if any(policy.fee and policy.term for policy in policies):
        parts["fees"] = fees
    return parts


def _values(policies: Sequence[UnitLinkedGuarantee], basis: Basis) -> Array:
    """Return rows of the values of the maturity guarantees, the death guarantees and the fees."""
    schedules = [steps_back_from(policy.term, policy.per_year) for policy in policies]
    lengths = np.array([len(schedule) for schedule in schedules])
    last = lengths.cumsum() - 1
    first = last - lengths + 1
    dates = np.concatenate(schedules)
    alive = np.concatenate(
        [checked_survival(basis.mortality, policy.age, each) for policy, each in zip(policies, schedules, strict=True)]
    )
    # Each date ends the period that began on the one before. Today's period is empty.
    before = np.arange(len(dates)) - 1
    before[first] = first

    terms = np.array([_TERMS(policy) for policy in policies]).repeat(lengths, axis=0)
    fund_value, maturity_guarantee, death_guarantee, fee, lapse_rate = terms.T
    assert isinstance(basis.market, GaussianMarket)
    bond, fund, deviation = _prices(basis.market, dates)
    account = fund_value * np.exp(-fee * dates) * fund
    staying = np.exp(-lapse_rate * dates)

    maturity = _put((maturity_guarantee * bond)[last], account[last], deviation[last]) * (alive * staying)[last]
    deaths = (alive[before] - alive) * staying[before]
    death = _put(death_guarantee * bond, account, deviation) * deaths
    fees = account * np.expm1(fee * (dates - dates[before])) * (alive * staying)[before]
    return np.array([maturity, np.add.reduceat(death, first), 0 - np.add.reduceat(fees, first)])


def _prices(market: GaussianMarket, dates: Array) -> _Prices:
    distinct, places = np.unique(dates, return_inverse=True)
    pieces = np.split(distinct, range(_DATES_PRICED_AT_ONCE, len(distinct), _DATES_PRICED_AT_ONCE))
    return _Prices(*np.hstack([_prices_on(market, piece) for piece in pieces])[:, places])


def _prices_on(market: GaussianMarket, dates: Array) -> _Prices:
    fund_mean, fund = market.log_price("fund", dates, dates)
    deflator_mean, deflator = market.log_price("deflator", dates, dates)
    covariance = market.transition(np.zeros_like(dates), dates)[1]

    def variance(loadings: Array) -> Array:
        pairs = loadings[..., :, None] * loadings[..., None, :]
        return np.asarray(np.maximum(np.einsum("...ij,...ij->...", covariance, pairs), 0))

    return _Prices(
        bond=np.exp(deflator_mean + variance(deflator) / 2),
        fund=np.exp(deflator_mean + fund_mean + variance(deflator + fund) / 2),
        deviation=np.sqrt(variance(fund)),
    )


def _put(strike: Array, asset: Array, deviation: Array) -> Array:
    """Return Black's formula, given the values today of the strike and of the asset."""
    score = (np.log(strike + _TINY) - np.log(asset + _TINY)) / (deviation + 1e-100)
    return np.asarray(np.maximum(strike * ndtr(score + deviation / 2) - asset * ndtr(score - deviation / 2), 0))
