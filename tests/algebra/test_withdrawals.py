"""Accounts that are floored at 0, and other maxima of maxima, as users write them."""

import contextlib

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framework import Basis, BoundsPricer, Cashflow, Contract, Unsupported, parameter
from tests.cases import EXACT, MAKEHAM, PLAIN, Pays, assert_agrees, hjm
from tests.sweeps import one_in

BLACK_SCHOLES = Basis(market=hjm(0.05, 0, 0, 0.2))


def by_maxima(account, drawn):
    return np.maximum(drawn - account, 0), np.maximum(account - drawn, 0)


def by_minimum(account, drawn):
    taken = np.minimum(account, drawn)
    return drawn - taken, account - taken


def by_adding_the_top_up(account, drawn):
    top_up = np.maximum(drawn - account, 0)
    return top_up, account - drawn + top_up


def by_a_floor_at_the_withdrawal(account, drawn):
    topped_up = np.maximum(account, drawn)
    return topped_up - account, topped_up - drawn


def by_clipping(account, drawn):
    return drawn - np.clip(account, 0, drawn), np.clip(account - drawn, 0, None)


@attrs.frozen(kw_only=True)
class Withdrawals(Contract):
    """Quarterly withdrawals from 100 until that is paid back. It is worth the top-ups less the fees."""

    rate: float = 0.1
    fee: float = parameter(at_least=0, typical=(0, 0.02), default=0.01)
    withdraw: object = by_maxima

    def cashflows(self, scenario):
        times = np.arange(round(4 / self.rate) + 1) / 4
        fund, account = scenario.fund(times), 100.0
        for quarter, t in enumerate(times[1:]):
            account = account * (fund[quarter + 1] / fund[quarter])
            fees = account * -np.expm1(-self.fee / 4)
            top_up, account = self.withdraw(account - fees, 25 * self.rate)
            yield Cashflow(t, top_up, "top-ups")
            yield Cashflow(t, -fees, "fees")


@pytest.mark.parametrize(("rate", "fair"), one_in(4, [(0.1, 95.81), (0.08, 66.99), (0.05, 28.33), (0.04, 17.69)]))
def test_the_fair_fee_is_enclosed_within_a_tenth_of_a_basis_point(rate, fair):
    """The fees are independent computations, in basis points. Our lower bound is the closer one."""
    cheap, dear = (Withdrawals(rate=rate, fee=points / 1e4) for points in (fair - 0.025, fair + 0.075))
    assert BoundsPricer().price(cheap, BLACK_SCHOLES).lower > 0 > BoundsPricer().price(dear, BLACK_SCHOLES).upper


@pytest.mark.parametrize("withdraw", [by_minimum, by_adding_the_top_up, by_a_floor_at_the_withdrawal, by_clipping])
def test_each_way_to_write_the_floor_gets_the_same_bounds(withdraw):
    usual, other = (
        BoundsPricer().price(Withdrawals(rate=0.2, withdraw=way), BLACK_SCHOLES) for way in (by_maxima, withdraw)
    )
    near = (usual.upper - usual.lower) / 10  # The grids of cells differ a little.
    assert (other.lower, other.upper) == pytest.approx((usual.lower, usual.upper), abs=near)
    assert other.parts == pytest.approx(usual.parts, abs=near)


@attrs.frozen(kw_only=True)
class ForLife(Contract):
    """Fills an array of accounts, and pays at least a falling sum on death."""

    only: str | None = None

    def cashflows(self, scenario):
        years = np.arange(16.0)
        fund, alive = scenario.fund(years), scenario.survival(75, years)
        growth = 0.99 * fund[1:] / fund[:-1]
        accounts = np.full_like(fund, 100)
        for year in range(15):
            accounts[year + 1] = np.maximum(accounts[year] * growth[year] - 8, 0)
        before = accounts[:-1] * growth
        paid = {
            "top-ups": np.maximum(8 - before, 0) * alive[1:],
            "deaths": np.maximum(100 - 5 * years[1:, None] - before, 0) * (alive[:-1] - alive[1:]),
            "fees": -before / 99 * alive[:-1],
        }
        for label in [self.only] if self.only else paid:
            yield Cashflow(years[1:], paid[label], label)


def test_the_parts_of_a_lifelong_guarantee_agree_with_simulation():
    basis = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)
    bounds = BoundsPricer().price(ForLife(), basis)
    assert_agrees(PLAIN.price(ForLife(), basis), bounds)
    assert bounds.upper - bounds.lower < 0.1
    for label, value in bounds.parts.items():
        assert_agrees(PLAIN.price(ForLife(only=label), basis), value)


ONE_OPTION_AFTER_ALL = {
    "a collar": lambda x: np.minimum(np.maximum(x, 0.9), 1.4),
    "the other way round": lambda x: np.maximum(np.minimum(x, 1.4), 0.9),
    "a floor above the cap": lambda x: np.maximum(np.minimum(x, 0.9), 1.4),
    "a lower floor": lambda x: np.maximum(np.maximum(x, 1.2), 0.8),
    "a higher floor": lambda x: np.maximum(np.maximum(x, 0.8), 1.2),
    "a capped put": lambda x: np.minimum(np.maximum(1.3 - x, 0), 0.4),
    "a put on a call": lambda x: np.maximum(0.3 - 2 * np.maximum(x - 1, 0), 0),
    "several at once": lambda x: np.maximum(np.stack([x, np.maximum(x, 1), -np.maximum(x, 1)]), [[1.1], [1.2], [-2]])[
        1:
    ].sum(0),
}


def by_quadrature(payoff):
    """Return the value of a function of the fund, paid at year 5."""
    z = np.linspace(-9, 9, 200_001)
    chances = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    return np.exp(-0.25) * payoff(np.exp(0.15 + 0.2 * 5**0.5 * z)) @ chances


@pytest.mark.parametrize("name", ONE_OPTION_AFTER_ALL)
def test_a_maximum_of_a_maximum_matches_quadrature(name):
    found = EXACT.price(Pays(5, lambda s: ONE_OPTION_AFTER_ALL[name](s.fund(5))), BLACK_SCHOLES)
    assert found.value == pytest.approx(by_quadrature(ONE_OPTION_AFTER_ALL[name]), abs=1e-8)


STEPS = st.tuples(st.sampled_from([np.maximum, np.minimum]), *[st.sampled_from([-1, 0, 0.5, 1, 2])] * 3)


@settings(max_examples=60)
@given(st.lists(STEPS, min_size=2, max_size=3))
def test_any_nest_of_maxima_is_right_or_refused(steps):
    def nest(x):
        value = x
        for choose, scale, share, level in steps:
            value = choose(scale * value - 0.3, share * x + level)
        return value

    with contextlib.suppress(Unsupported):
        found = EXACT.price(Pays(5, lambda s: nest(s.fund(5))), BLACK_SCHOLES)
        assert found.value == pytest.approx(by_quadrature(nest), abs=1e-7)


@pytest.mark.parametrize(
    "amount",
    [
        lambda s: np.maximum(np.maximum(s.fund(1), 1), s.fund(5)),
        lambda s: np.maximum((np.maximum(s.fund(1) - 1, 0) + 1) * s.fund(5) / s.fund(1) - 1, 0),
        lambda s: np.maximum(np.maximum(s.fund(1), 1), np.maximum(s.fund(5), 1)),
    ],
    ids=["a ratchet", "a deposit after a withdrawal", "two maxima"],
)
def test_a_maximum_that_is_more_than_one_option_is_refused(amount):
    with pytest.raises(Unsupported, match="already holds one"):
        BoundsPricer().price(Pays(5, amount), BLACK_SCHOLES)


def test_filling_an_entry_that_a_view_shows_is_refused():
    def amount(s):
        prices = s.fund([1, 2])
        first = prices[0]
        prices[0] = 0
        return first

    with pytest.raises(Unsupported, match="in place"):
        EXACT.price(Pays(5, amount), BLACK_SCHOLES)
