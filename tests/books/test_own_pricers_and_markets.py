"""A user's pricer or market is asked for no more than it promises, and what it says is heeded."""

import dataclasses

import attrs
import numpy as np
import pytest
from scipy.special import ndtr

from framework import (
    Basis,
    ClosedFormPricer,
    FirstOf,
    Market,
    SimulationPricer,
    Unsupported,
    cashflow_table,
    future_value,
    hedge,
    risk_table,
    roll_forward,
    simulate,
    value_book,
)
from framework.building import FactorMarket, Piecewise, Risks
from tests.cases import Pays, hjm
from tests.recording.harness import taken_as

BASIS = Basis(market=hjm(risk_prices=(0, 0.2)))
PUT = Pays(5, lambda scenario: np.maximum(1 - scenario.fund(5), 0))
SETTINGS = {"paths": 256, "replicates": 4, "control_variates": False}


class Doubling:
    def price(self, contract, basis):
        return super().price(2 * contract, basis)


class DoublingSimulation(Doubling, SimulationPricer):
    pass


class DoublingFirst(Doubling, FirstOf):
    pass


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize("book", [PUT, [PUT, 3 * PUT]])
@pytest.mark.parametrize(
    ("doubling", "plain"),
    [
        (DoublingSimulation(**SETTINGS), SimulationPricer(**SETTINGS)),
        (FirstOf(DoublingSimulation(**SETTINGS)), SimulationPricer(**SETTINGS)),
        (DoublingFirst(SimulationPricer(**SETTINGS)), SimulationPricer(**SETTINGS)),
    ],
)
def test_a_price_that_doubles_doubles_every_result(doubling, plain, book):
    def results(pricer):
        risks = risk_table(pricer, book, BASIS, key_rates=[5])
        holdings = hedge(pricer, book, BASIS, maturities=[5])
        totals = value_book(pricer, [PUT], BASIS).total, cashflow_table(pricer, book, BASIS).total
        return np.array([holdings.fund, holdings.bonds[5], *(each.value for each in (*risks.values(), *totals))])

    with taken_as(large=True):
        doubled = results(doubling)
    with taken_as(large=False):
        assert doubled == pytest.approx(2 * results(plain), rel=1e-6, abs=1e-9)


def test_later_values_cannot_follow_a_price_of_its_own_and_say_so():
    with pytest.warns(UserWarning, match=r"DoublingSimulation\.price changes reaches today's value alone"):
        future_value(DoublingSimulation(**SETTINGS), PUT, BASIS, horizon=1)


@attrs.frozen
class Certain(Market):
    """Interest is 3% and any inflation 2%, on steps that it takes to be equal."""

    has_inflation: bool
    drivers = 1

    def discount(self, t):
        return np.exp(-0.03 * np.asarray(t))

    def simulate(self, times, normals):
        t = (times[1] - times[0]) * np.arange(len(times))[:, None] + np.zeros(normals.shape[-1])
        prices = {"deflator": np.exp(-0.03 * t), "fund": np.exp(0.03 * t)}
        if self.has_inflation:
            prices["price_index"] = np.exp(0.02 * t)
        return lambda name, steps, maturities: prices[name][steps]


@pytest.mark.parametrize("has_inflation", [False, True])
def test_a_market_that_needs_a_step_and_looks_its_prices_up(has_inflation):
    paid = Pays(5, lambda scenario: 100 * scenario.fund(5) + (scenario.price_index(5) if has_inflation else 0))
    table = risk_table(SimulationPricer(**SETTINGS), paid, Basis(market=Certain(has_inflation)))
    assert table["fund delta"].value == pytest.approx(100)
    if has_inflation:
        assert table["price index delta"].value == pytest.approx(np.exp(-0.05))
    else:
        assert "price index delta" not in table


CALMING = Piecewise(times=[2], values=[0.4, 0.1])


class Calming(FactorMarket):
    """No interest, and a fund whose volatility falls from 40% to 10% after two years."""

    volatilities = (CALMING,)

    def discount(self, t):
        return np.ones(np.shape(t))

    def brownian_risks(self):
        zero, one = np.zeros(1), np.ones(1)
        scales = {0: self.volatilities[0]}
        return Risks(
            reversion=zero, nominal=zero, real=None, fund=one, correlation=np.eye(1), prices=zero, scales=scales
        )


@dataclasses.dataclass(frozen=True)
class CalmingDataclass(Calming):
    volatilities: tuple


@attrs.frozen
class CalmingAttrs(Calming):
    volatilities: list = attrs.field(hash=False)


@pytest.mark.parametrize("market", [CalmingDataclass((CALMING,)), CalmingAttrs([CALMING])])
def test_a_rolled_market_has_the_volatilities_of_then(market):
    later = roll_forward([], Basis(market=market), 2).basis
    assert ClosedFormPricer().price(PUT, later).value == pytest.approx(2 * ndtr(0.1 * 5**0.5 / 2) - 1, rel=1e-12)


def test_a_market_whose_volatilities_are_out_of_reach_is_not_rolled():
    with pytest.raises(Unsupported, match="each Piecewise in a field"):
        roll_forward([], Basis(market=Calming()), 2)


class WithBondIndex(Calming):
    """Its index of bonds pays a charge of 1% a year."""

    def bond_index_name(self, tenor):
        return f"bonds:{tenor}"

    def log_price(self, name, t, maturity):
        if not name.startswith("bonds:"):
            return super().log_price(name, t, maturity)
        mean, loadings = super().log_price("cash", t, maturity)
        return mean - 0.01 * t, loadings


@pytest.mark.parametrize("market", [WithBondIndex(), WithBondIndex().real_world()])
def test_a_market_keeps_its_own_bond_index_in_the_real_world(market):
    growth = simulate(Basis(market=market), [3], paths=2).bond_growth(0, 3, 10)
    assert growth == pytest.approx(np.exp(-0.03), rel=1e-12)
