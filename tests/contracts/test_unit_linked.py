"""Each term of the unit-linked guarantee and of a schedule of contributions, and multiples of a contract."""

import math

import attrs
import numpy as np
import pytest

from contracts import Contributions, Surrenderable, UnitLinkedGuarantee
from framework import Basis, SimulationPricer, project, simulate
from framework.mortality import LifeTable
from tests.cases import BALLOTTA, DERIVED, EXACT, Pays, hjm

SURE = Basis(market=hjm(0, 0, 0, 0), mortality=LifeTable(rates=[0.2, 0.5, 1], first_age=60))
# Each half year the fee takes a tenth of the fund, and 30% of policies lapse. Of the lives, 1, 0.9, 0.8 are left.
HALVES = UnitLinkedGuarantee(
    fund_value=100,
    maturity_guarantee=91,
    death_guarantee=120,
    fee=-2 * math.log(0.9),
    term=1,
    age=60,
    per_year=2,
    lapse_rate=-2 * math.log(0.7),
)
POLICY = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, death_guarantee=100, fee=0.03, term=4, age=50)


@pytest.mark.parametrize("pricer", [EXACT, DERIVED])
def test_every_term_by_hand(pricer):
    expected = {
        "maturity guarantee": (91 - 81) * 0.8 * 0.49,
        "death guarantee": (120 - 90) * 0.1 + (120 - 81) * 0.1 * 0.7,
        "fees": -10 - 9 * 0.9 * 0.7,
    }
    assert pricer.price(HALVES, SURE).parts == pytest.approx(expected)


def test_surrender_within_a_period_by_hand():
    scenario, times = simulate(SURE, [0.5, 0.75], paths=1), np.array([0.5, 0.75])
    fund = 90 * math.sqrt(0.9)
    owed = (120 - fund) * 0.05 * 0.7 - (90 - fund) * 0.9 * 0.7
    assert HALVES.surrender_value(scenario, times)[:, 0] == pytest.approx([0, owed])
    in_force = [90 * 0.9 * 0.7, fund * 0.85 * 0.7**1.5]
    assert HALVES.surrender_penalty_base(scenario, times)[:, 0] == pytest.approx(in_force)
    assert HALVES.track(scenario, times)["account"][:, 0] == pytest.approx([90, fund])


@pytest.mark.parametrize(("multiple", "size"), [(1 * POLICY, 1), (2 * POLICY, 2), (POLICY + POLICY, 2)])
def test_a_multiple_surrenders_and_projects_as_one_does(multiple, size):
    pricer = SimulationPricer(paths=2**10, control_variates=False)
    one, many = (
        Surrenderable(contract=each, dates=(1, 2, 3), penalty=0.03).value_of_right(pricer, BALLOTTA).value
        for each in (POLICY, multiple)
    )
    assert many == pytest.approx(size * one, rel=1e-6) and one > 0
    one, many = (project(each, BALLOTTA, paths=5, real_world=False) for each in (POLICY, multiple))
    assert many["payments"].values == pytest.approx(size * one["payments"].values)
    assert many["account"].values == pytest.approx(one["account"].values)


def test_unlike_legs_are_tracked_apart_and_stressed_together():
    both = POLICY - 2 * HALVES
    assert "account" not in both.track(simulate(BALLOTTA, [1], paths=1), np.ones(1))
    stressed = attrs.evolve(POLICY, lapse_rate=0.3) - 2 * attrs.evolve(HALVES, lapse_rate=0.3)
    assert both.with_lapses(lambda rate: 0.3) == stressed


def test_legs_that_hold_arrays_are_tracked():
    assert (Pays(1, np.ones(2)) + Pays(1, np.ones(2))).track(None, np.ones(1)) == {}


def test_contributions_by_hand():
    times, amounts = Contributions(amount=10, per_year=2, growth=0.1, first=0.25).schedule(2.25)
    assert times == pytest.approx([0.25, 0.75, 1.25, 1.75]) and amounts == pytest.approx([10, 10, 11, 11])
    times, amounts = Contributions(amount=(10, 20), times=(0.5, 2), growth=0.1).schedule(3)
    assert times == pytest.approx([0.5, 2]) and amounts == pytest.approx([10, 24.2])
    with pytest.raises(ValueError, match="before the term"):
        Contributions(amount=1, times=(0.5, 2)).schedule(2)
