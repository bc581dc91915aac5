"""With-profits policies and cash-balance plans."""

import math

import attrs
import numpy as np
import pytest

from contracts import CashBalancePlan, Surrenderable, WithProfits
from framework import Basis, SimulationPricer, project, simulate
from framework.mortality import LifeTable, NoMortality
from tests.cases import PLAIN, assert_agrees, hjm
from tests.oracle import flat_curve, needs_bond_options, ql

GROSEN = Basis(market=hjm(0.08, 0, 0, 0.15), mortality=NoMortality())
POLICY = WithProfits(reserve=100, assets=100, guaranteed_rate=0.045, distribution_ratio=0.25, term=20, age=40)
PLAN = CashBalancePlan(balance=100, guaranteed_rate=0.03, rate_tenor=10, term=2, age=60)
GRID_ERROR = 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratio", "buffer", "to_the_term", "with_surrender"),
    [(0, 0, 48.69, 96.47), (0.25, 0.15, 77.04, 98.77), (1, 0, 109.72, 124.94)],
)
def test_values_from_a_grid(ratio, buffer, to_the_term, with_surrender):
    policy = attrs.evolve(POLICY, distribution_ratio=ratio, target_buffer=buffer)
    assert_agrees(SimulationPricer(paths=2**16).price(policy, GROSEN), to_the_term, rounding=GRID_ERROR)
    surrenderable = Surrenderable(contract=policy, dates=range(1, 20))
    assert_agrees(PLAIN.price(surrenderable, GROSEN), with_surrender, rounding=GRID_ERROR)


def test_a_policy_in_force_by_hand():
    policy = attrs.evolve(POLICY, assets=150, target_buffer=0.1, term=1.5, declared_rate=0.06)
    scenario = simulate(GROSEN, [0.5, 1, 1.5], paths=50)
    rate = np.maximum(0.045, 0.25 * ((150 * scenario.fund(0.5) - 106) / 106 - 0.1))
    tracked = policy.track(scenario, np.array([0, 0.5, 1, 1.5]))
    assert tracked["reserve"] == pytest.approx(np.array(np.broadcast_arrays(100, 106, 106, 106 * (1 + rate))))
    assert tracked["assets"][2] == pytest.approx(150 * scenario.fund(1))


def test_a_plan_by_hand_with_deaths_and_lapses():
    basis = Basis(market=hjm(0.04, 0, 0), mortality=LifeTable(rates=[0.1, 0.2, 0.5, 1], first_age=60))
    plan = attrs.evolve(PLAN, term=3, spread=0.01, pay_credit=10, pay_growth=0.5, declared_rate=0.1, lapse_rate=0.2)
    growth = math.exp(0.04) + 0.01
    balances = np.array([120, 120 * growth + 15, (120 * growth + 15) * growth + 22.5])
    in_force = np.array([1, 0.9, 0.72, 0.36]) * np.exp(-0.2 * np.arange(4))
    values = balances * np.exp(-0.04 * np.arange(1, 4))
    expected = {"deaths and lapses": values @ -np.diff(in_force), "maturity": values[-1] * in_force[-1]}
    assert PLAIN.price(plan, basis).parts == pytest.approx(expected)
    assert project(plan, basis, paths=1, real_world=False)["balance"].values[:, 0] == pytest.approx([100, *balances])
    surrender = plan.surrender_value(simulate(basis, [1, 2, 3], paths=1), np.array([0.5, 1, 1.5, 3]))
    assert surrender[:, 0] == pytest.approx([100, 120 * in_force[1], 120 * in_force[1], 0])
    assert plan.with_lapses(lambda rate: rate / 2) == attrs.evolve(plan, lapse_rate=0.1)


def test_the_yield_is_that_of_the_tenor_when_the_year_begins():
    basis = Basis(market=hjm(0.03), mortality=NoMortality())
    scenario = simulate(basis, [1, 2], paths=50)
    second = np.maximum(scenario.bond(1, 11) ** -0.1, 1.03)
    assert PLAN.track(scenario, np.array([2.0]))["balance"][0] == pytest.approx(100 * math.exp(0.03) * second)


@needs_bond_options
def test_a_year_on_the_one_year_yield_is_a_bond_option():
    """A balance of 1 at year 1 is then worth max(1, 1.03 bonds), which is 1 and a call."""
    call = ql.HullWhite(flat_curve(0.03), 0.15, 0.01).discountBondOption(ql.Option.Call, 1 / 1.03, 1, 2)
    expected = 100 * math.exp(0.03) * (math.exp(-0.03) + 1.03 * call)
    basis = Basis(market=hjm(0.03), mortality=NoMortality())
    assert_agrees(PLAIN.price(attrs.evolve(PLAN, rate_tenor=1), basis), expected)
