"""Each way of writing a payoff gives the same values compiled as on plain arrays."""

import functools
import math
from math import exp

import attrs
import numpy as np
import pytest
from numpy import zeros
from scipy import special, stats

from framework import Cashflow, Contract, Unsupported, value_book
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, taken_as

YEARS = np.arange(7.0)
WEIGHTS = np.linspace(0.5, 1.5, 7)


@attrs.frozen
class Written(Contract):
    payoff: object
    size: float
    rate: float
    age: float

    def cashflows(self, scenario):
        yield Cashflow(6, self.payoff(self, scenario, scenario.fund(YEARS)))


def book_of(payoff):
    return [Written(payoff, 0.8 + 0.1 * each, 0.01 * each, 50.3 + each) for each in range(6)]


def filled_row_by_row(c, s, fund):
    account = np.zeros(fund.shape)
    account[0] = c.size
    for year in range(1, 7):
        account[year] = (account[year - 1] * 1.01 + c.rate) * fund[year] / fund[year - 1]
    return account.max(axis=0)


def filled_like(c, s, fund):
    account = np.empty_like(fund)
    account[0, :] = c.size
    for year in range(1, 7):
        np.maximum(account[year - 1], fund[year], out=account[year])
    return account[-1]


def added_in_place(c, s, fund):
    total, size = zeros(fund.shape[1]), c.size
    for row in fund:
        total += size * row
        size *= 1 + c.rate
    return total + c.size


def through_a_view(c, s, fund):
    view = fund[2:]
    view *= c.size
    row = fund[0]
    row += 1
    return fund.sum(axis=0)


def with_flags(c, s, fund):
    lapsed, count = np.zeros(fund.shape[1], dtype=bool), np.full(fund.shape[1], 0)
    for row in fund:
        lapsed |= row > 1 + c.size
        count += ~lapsed & (row < 1)
    return count + lapsed


def with_a_mask(c, s, fund):
    paid = c.size - fund[-1]
    paid[paid < 0] = 0
    return paid


def without_inflation(c, s, fund):
    try:
        return c.size * s.price_index(6)
    except Unsupported:
        return c.size * fund[-1]


FOLLOWED = {
    "arithmetic": lambda c, s, f: -(c.size * f[1] + 2 / f[2] - f[3] / c.size) + abs(1 - f[4]) + c.rate // 0.02 % 2,
    "powers": lambda c, s, f: f[1] ** 2 + f[2] ** c.size + c.size ** f[3] + f[4] ** 0.5 + f[5] ** -1 + f[6] ** f[1],
    "functions": lambda c, s, f: sum(
        function(c.size * f[6])
        for function in (np.exp, np.log, np.expm1, np.log1p, np.sqrt, np.tanh, np.log10, special.ndtr, special.expit)
    ),
    "rounding": lambda c, s, f: np.floor(4 * c.size * f[6]) + np.ceil(3 * c.size * f[5]) + np.sign(f[4] - c.size),
    "maxima": lambda c, s, f: np.maximum(c.size, f[1]) - np.minimum(f[2], c.size * f[3]) + f[4].clip(0.9, c.size),
    "comparisons": lambda c, s, f: (f[1] > c.size) * 2 + (f[2] <= c.size) + (c.size >= f[3]) + (f[0] != c.size),
    "truths add as `or`": lambda c, s, f: (f[1] > c.size) + (f[2] > c.size),
    "Python's truths add as numbers": lambda c, s, f: f[6] * ((c.size > 0.85) + (c.rate > 0.015)),
    "NumPy's truths of terms add as `or`": lambda c, s, f: f[6] * (np.less(c.size, 1) + (c.rate < 0.015)),
    "polynomials": lambda c, s, f: np.polyval([c.rate, 1, 2], f[6]) + np.ptp(f, axis=0) + (f > 1).sum(0, dtype=float),
    "logic": lambda c, s, f: np.logical_and(f[1] > 1, f[2] < c.size) | ((f > 1.3 * c.size).any(axis=0) ^ (f[3] > 1)),
    "where": lambda c, s, f: np.where(f[3] > c.size, f[6], c.rate) + np.where(YEARS[:, None] > 2, f, 0).sum(axis=0),
    "where hides a NaN": lambda c, s, f: np.where(f[6] > c.size, np.sqrt(np.abs(f[6] - c.size)), 0),
    "select": lambda c, s, f: np.select([f[6] < 0.9, f[6] < c.size], [1.0, f[5]], 2.0),
    "interp": lambda c, s, f: np.interp(c.size * f[6], [0.5, 1, 1.2, 2], [0.1, c.rate, 0.3, 0.2]),
    "interp with ends": lambda c, s, f: np.interp(f, [c.size, 1.5], [0, 1], left=-1, right=3).sum(axis=0),
    "running sums": lambda c, s, f: np.cumsum(c.size / f, axis=0)[-2] + f.cumprod(axis=0)[3] * c.rate,
    "running maxima": lambda c, s, f: (np.maximum.accumulate(c.size * f) - np.minimum.accumulate(f, axis=0))[-1],
    "totals": lambda c, s, f: c.size * f.mean(axis=0) + np.prod(f, 0) + f.min(0, initial=c.size) + f.std(0, ddof=1),
    "averages": lambda c, s, f: c.size * np.average(f, axis=0, weights=WEIGHTS) + (f > c.size).sum(axis=0),
    "differences": lambda c, s, f: np.diff(c.size * f, axis=0, prepend=1).max(axis=0),
    "sorting": lambda c, s, f: np.sort(f * (1 + c.rate) ** YEARS[:, None], axis=0)[-3:].mean(axis=0),
    "indexing": lambda c, s, f: c.size * f[[1, 3]].sum(axis=0) + f[YEARS > 4][::-1][0] + f[None, 2, ...][0],
    "stacking": lambda c, s, f: np.vstack([np.concatenate([f[:2], c.size * f[2:]]), f[0] * c.rate]).max(axis=0),
    "arrays from lists": lambda c, s, f: np.max(
        [np.asarray(f[1]) * c.size, np.array([f[2], f[3]]).sum(axis=0)], axis=0
    ),
    "folds of lists": lambda c, s, f: np.maximum.reduce([f[1], c.size * f[2]]) + np.sum([c.size, c.rate]),
    "@": lambda c, s, f: (WEIGHTS * c.size) @ f + (np.tri(7) @ f)[2] + f.T @ WEIGHTS + np.dot(WEIGHTS, f),
    "einsum": lambda c, s, f: np.einsum("tp,tp->p", c.size * f, f),
    "math on terms": lambda c, s, f: f[6] * math.exp(-c.rate) * exp(c.size) * math.sqrt(c.size) * math.log(c.age),
    "branches on terms": lambda c, s, f: f[6] * max(c.size, 1.0) if c.rate else f[5] * (1 + isinstance(c.size, float)),
    "terms as dates": lambda c, s, f: c.size * s.fund(round(100 * c.rate)) + f[math.ceil(c.size)],
    "survival": lambda c, s, f: (
        (s.survival(c.age, YEARS) * f).sum(axis=0) + s.survival(c.age + 3, 9, alive_at=2).item()
    ),
    "annuities": lambda c, s, f: np.maximum(c.size * s.annuity(c.age, 6, last_age=70) - 9, 0),
    "rates": lambda c, s, f: np.maximum(s.spot_rate(3, 5), c.rate) * s.cash(6) * s.bond_growth(1, 2, 10),
    "no prices": lambda c, s, f: c.size,
    **{each.__name__: each for each in (filled_row_by_row, filled_like, added_in_place, through_a_view, with_flags)},
    "with a mask": with_a_mask,
    "a price that the market lacks": without_inflation,
}


@pytest.mark.parametrize("payoff", FOLLOWED.values(), ids=FOLLOWED)
def test_it_runs_compiled(payoff):
    assert_same_either_way(book_of(payoff))
    assert_same_either_way(book_of(payoff)[-1:])
    assert (np.zeros, math.exp, np.__name__) == (zeros, exp, "numpy"), "the module's own names must be put back"
    assert np is __import__("numpy")


NOT_FOLLOWED = {
    "it applies sin to a random value": lambda c, s, f: np.sin(c.size * f[6]),
    "it uses a random value in a plain array": lambda c, s, f: stats.norm.cdf(c.size * f[6]),
    "it uses a random value in argmax": lambda c, s, f: c.size * np.argmax(f, axis=0),
    "it uses a random value as an index or a mask": lambda c, s, f: f[6] + 0 * len(f[6][f[6] > c.size]),
    "it picks out or combines paths": lambda c, s, f: f[6] * (f.min() > 0),
    "it does not do on stand-ins what it does on numbers": lambda c, s, f: f[6] * (1 + (type(f) is np.ndarray)),
}


@pytest.mark.parametrize(("reason", "payoff"), NOT_FOLLOWED.items(), ids=NOT_FOLLOWED)
def test_it_runs_on_plain_arrays_and_says_why(reason, payoff):
    assert_same_either_way(book_of(payoff), how=f"on plain arrays ({reason})")


def test_no_stand_in_is_left_in_a_cache_of_the_payoffs_own():
    @functools.cache
    def charges(years):
        return np.full(years, 0.05)

    def payoff(c, s, fund):
        return filled_row_by_row(c, s, fund) + charges(7) @ fund

    assert_same_either_way(book_of(payoff))
    assert type(charges(7)) is np.ndarray


def test_a_payoff_that_catches_everything_cannot_hide_a_refusal():
    def payoff(c, s, fund):
        try:
            return np.sin(fund[6])
        except BaseException:
            return fund[6]

    assert_same_either_way(book_of(payoff), how="(it applies sin to a random value)")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("extreme", [np.maximum, np.minimum])
def test_a_nan_is_not_lost_in_a_maximum(extreme):
    for payoff in (
        lambda c, s, f: extreme(np.log(f[6] - c.size), f[5]),
        lambda c, s, f: extreme(f[5] * c.size, np.log(f[6] - c.size)),
        lambda c, s, f: extreme(np.log(f[6] - c.size), 0),
        lambda c, s, f: extreme(np.log(c.size - 1), f[6]),
    ):
        with taken_as(large=True), pytest.raises(ValueError, match="not finite"):
            value_book(PRICER, book_of(payoff), BASIS)
