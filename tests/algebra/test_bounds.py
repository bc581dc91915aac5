import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from framework import Basis, BoundsPricer, Cashflow, Contract, GeometricBoundsPricer, SimulationPricer, Unsupported
from framework._algebra import cells, ladder
from tests.cases import (
    BALLOTTA,
    BLACK_SCHOLES,
    EXACT,
    NIELSEN,
    OPTION,
    PLAIN,
    AsianPut,
    MoneyBack,
    Pays,
    assert_agrees,
    hjm,
)

PRICERS = [GeometricBoundsPricer(), *(BoundsPricer(factors=count) for count in range(4))]


def test_the_asian_put_is_enclosed_and_more_factors_tighten_it():
    found = [pricer.price(AsianPut(), BLACK_SCHOLES) for pricer in PRICERS]
    assert all(each.lower < 6.76040 < each.upper for each in found)
    assert (np.diff([each.upper - each.lower for each in found]) < 0).all()
    assert found[3].upper - found[3].lower < 0.01
    assert found[3].value == pytest.approx(6.76040, abs=1e-4)


@pytest.mark.slow
def test_a_short_option_has_its_bounds_swapped():
    def put(s):
        return np.maximum(1.2 - s.fund([1, 2, 3]).mean(axis=0), 0)

    long, short = (BoundsPricer().price(Pays(3, each), BLACK_SCHOLES) for each in (put, lambda s: -2 * put(s)))
    assert (short.lower, short.upper) == pytest.approx((-2 * long.upper, -2 * long.lower))
    assert short.lower < short.upper


def test_a_closed_form_stays_exact():
    assert BoundsPricer(formulas=False).price(OPTION, BALLOTTA) == attrs.evolve(EXACT, formulas=False).price(
        OPTION, BALLOTTA
    )


def test_the_designs_money_back_plan():
    plan = MoneyBack(premium=100, age=40, term=20)
    with pytest.raises(Unsupported, match="BoundsPricer or SimulationPricer"):
        EXACT.price(plan, BALLOTTA)
    assert_agrees(PLAIN.price(plan, BALLOTTA), BoundsPricer().price(plan, BALLOTTA))


WEIGHTS = st.integers(-20, 20).map(lambda weight: weight / 10)


@settings(max_examples=30)
@given(WEIGHTS, WEIGHTS.filter(bool), WEIGHTS, st.sampled_from([0.05, 0.25, 0.8]))
def test_bounds_enclose_quadrature_for_weights_of_either_sign(first, second, constant, volatility):
    """Given the fund after one year, what is left is an option of Black and Scholes."""

    def given_first(z):
        fund, density = np.exp(volatility * z - volatility**2 / 2), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        forward, strike, sign = abs(second) * fund, -np.sign(second) * (first * fund + constant), np.sign(second)
        if strike <= 0:
            return density * max(sign * (forward - strike), 0)
        d = np.log(forward / strike) / (2 * volatility) + volatility
        return density * sign * (forward * special.ndtr(sign * d) - strike * special.ndtr(sign * (d - 2 * volatility)))

    truth = integrate.quad(given_first, -10, 10, epsabs=1e-11, epsrel=1e-11, limit=500)[0]
    contract = Pays(5, lambda s: np.maximum(first * s.fund(1) + second * s.fund(5) + constant, 0))
    for pricer in PRICERS[:4]:
        bounds = pricer.price(contract, Basis(market=hjm(0, 0, 0, volatility)))
        assert bounds.lower - 1e-9 <= truth <= bounds.upper + 1e-9


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(WEIGHTS, min_size=7, max_size=7))
def test_bounds_and_control_variates_on_any_basket(weights):
    contract, basis = (
        Pays(6, lambda s: np.maximum(np.array(weights) @ s.fund(np.arange(7)), 0)),
        Basis(market=hjm(correlation=0.5)),
    )
    found = [pricer.price(contract, basis) for pricer in PRICERS[:4]]
    assert max(each.lower for each in found) <= min(each.upper for each in found) + 1e-12
    # An option exercised on no path drawn leaves no trace in the standard error.
    assert_agrees(SimulationPricer(paths=2**13).price(contract, basis), found[-1], rounding=2**-13)


@attrs.frozen
class Plan(Contract):
    """A call or a put on a savings plan, on each of its dates."""

    dates: int
    sign: int = 1
    last_only: bool = False

    def cashflows(self, scenario):
        times = np.arange(self.dates + 1) / 6
        fund = scenario.fund(times)
        accounts = np.cumsum(1 / fund[:-1], axis=0) * fund[1:]
        paid = np.maximum(self.sign * (accounts - 6.5 * times[1:, None]), 0)
        yield Cashflow(times[-1], paid[-1]) if self.last_only else Cashflow(times[1:], paid)


MARKETS = {"usual": hjm(correlation=0.5), "wild": NIELSEN.market, "calm": hjm(0.03, 1e-4, 0.1, 1e-3)}


@pytest.mark.parametrize("market", MARKETS)
def test_a_skeleton_gives_the_bounds_of_all_pairs_but_for_its_error(market, monkeypatch):
    plan, basis = Plan(120, last_only=True), Basis(market=MARKETS[market])
    quick = BoundsPricer().price(plan, basis)
    monkeypatch.setattr(cells, "shortened", cells.whole)
    full = BoundsPricer().price(plan, basis)
    assert quick.lower == pytest.approx(full.lower, rel=1e-12)
    assert full.upper <= quick.upper <= full.upper + 0.011 * (full.upper - full.lower)
    assert quick.upper > full.upper or market == "calm"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("market", MARKETS)
def test_a_ladder_gives_the_geometric_bounds_of_its_options_one_by_one(market, sign, monkeypatch):
    basis = Basis(market=MARKETS[market])
    quick = GeometricBoundsPricer().price(Plan(60, sign), basis)
    monkeypatch.setattr(ladder, "_FEWEST_TERMS", np.inf)
    full = GeometricBoundsPricer().price(Plan(60, sign), basis)
    assert quick.lower == pytest.approx(full.lower, rel=1e-10, abs=1e-10)
    assert full.upper <= quick.upper <= full.upper + 1e-4 * (full.upper - full.lower)
    assert quick.upper > full.upper or market == "calm"
