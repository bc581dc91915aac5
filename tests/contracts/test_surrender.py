import attrs
import numpy as np
import pytest

import contracts as c
from framework import Basis, BoundsPricer, SimulationPricer, Unsupported, cashflow_table, project, solve
from framework.mortality import NoMortality
from tests.cases import EXACT, MAKEHAM, OPTION, Pays, assert_agrees, hjm, scheme
from tests.sweeps import in_turns, one_in

BASIS = Basis(market=hjm(correlation=0.2), mortality=MAKEHAM)
QUICK = SimulationPricer(paths=2**12)
KINDS = (c.InvestmentGuarantee, c.ContributionGuarantee, c.SurplusParticipation)


def surrenderable(kind, **terms):
    contract = scheme(kind, contributions=c.Contributions(amount=100), term=5)
    return c.Surrenderable(contract=contract, dates=range(1, 5), **terms)


@pytest.mark.parametrize(("kind", "penalty"), in_turns(KINDS, [0, 0.05, 0.3]))
def test_the_right_is_never_worth_less_than_nothing(kind, penalty):
    assert surrenderable(kind, penalty=penalty).value_of_right(QUICK, BASIS).confidence_interval(0.9999)[1] >= 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", one_in(3, KINDS))
def test_a_prohibitive_penalty_leaves_the_plain_scheme(kind):
    right = surrenderable(kind, penalty=100)
    assert right.value_of_right(QUICK, BASIS).value == pytest.approx(0, abs=1e-9)
    assert not any(right.exercise_chances(QUICK, BASIS).values())
    assert_agrees(QUICK.price(right, BASIS), BoundsPricer().price(right.contract, BASIS))


def test_a_bad_bargain_is_left_at_once_and_its_contributions_stop():
    poor = scheme(c.InvestmentGuarantee, contributions=c.Contributions(amount=100), term=8, investment_fraction=0.3)
    right, basis = c.Surrenderable(contract=poor, dates=(2, 5)), Basis(market=hjm(), mortality=NoMortality())
    assert right.exercise_chances(QUICK, basis) == pytest.approx({2: 1, 5: 0})
    assert_agrees(QUICK.price(right, basis), BoundsPricer().price(attrs.evolve(poor, term=2), basis))
    assert not project(right, basis, paths=100, real_world=False)["payments"].values[3:].any()


@pytest.mark.parametrize("date", [1, 1.99, 2])
def test_fees_accrue_to_the_day_and_the_penalty_is_on_the_fund(date):
    fees = c.UnitLinkedGuarantee(fund_value=90, maturity_guarantee=0, fee=0.05, term=10, age=50)
    right = c.Surrenderable(contract=fees, dates=[date], penalty=0.1)
    assert_agrees(
        QUICK.price(right, Basis(market=hjm(), mortality=NoMortality())), -90 * (1 - 0.9 * np.exp(-0.05 * date))
    )


@pytest.mark.slow
def test_the_value_rises_with_the_fraction_where_leaving_at_once_is_nearly_best():
    low, high = (
        QUICK.price(
            c.Surrenderable(
                contract=scheme(
                    KINDS[1], contributions=c.Contributions(amount=100), guaranteed_return=0.01, investment_fraction=x
                ),
                dates=range(1, 15),
                penalty=0.02,
            ),
            BASIS,
        )
        for x in (0, 0.72)
    )
    assert high.confidence_interval(0.9999)[1] >= low.value


@pytest.mark.slow
def test_the_fair_fraction_falls_with_surrender():
    right = surrenderable(c.SurplusParticipation, penalty=0.02)
    pricer, field = QUICK, "contract.contract.investment_fraction"
    fair = solve(pricer, right, BASIS, field)
    assert (
        fair.confidence_interval(0.9999)[1]
        < solve(BoundsPricer(), right.contract, BASIS, "contract.investment_fraction").lower
    )
    at_fair = attrs.evolve(right, contract=attrs.evolve(right.contract, investment_fraction=fair.value))
    assert_agrees(pricer.price(at_fair, BASIS), 0)


def test_what_cannot_be_done_says_so():
    with pytest.raises(Unsupported, match=r"early exercise.*SimulationPricer"):
        EXACT.price(surrenderable(c.InvestmentGuarantee), BASIS)
    with pytest.raises(Unsupported, match="no surrender value"):
        QUICK.price(c.Surrenderable(contract=OPTION, dates=[1]), BASIS)
    with pytest.raises(ValueError, match="penalty must be 0 where the surrender value is 0"):
        QUICK.price(c.Surrenderable(contract=OPTION, dates=[1], penalty=0.1, value=lambda s, t: 0), BASIS)
    with pytest.raises(ValueError, match="no later than the contract's last cash flow, at 15"):
        QUICK.price(c.Surrenderable(contract=OPTION, dates=[5, 16], value=lambda s, t: 10), BASIS)
    with pytest.raises(ValueError, match="dates must be"):
        c.Surrenderable(contract=Pays(1, None), dates=(2, 1))


def test_a_control_variate_is_no_money_in_a_table_of_cash_flows():
    terms = {"guaranteed_rate": 0.02, "distribution_ratio": 0.25, "target_buffer": 0.15}
    policy = c.Surrenderable(
        contract=c.WithProfits(reserve=100, assets=100, age=40, term=5, **terms), dates=range(1, 5)
    )
    basis, pricer = Basis(market=hjm(0.03, 0.01, 0.1, 0.15), mortality=NoMortality()), SimulationPricer(paths=1024)
    value, table = pricer.price(policy, basis), cashflow_table(pricer, policy, basis)
    assert value.parts["control"]
    assert table.amounts.keys() == table.present_values.keys() == value.parts.keys() - {"control"}
    assert sum(map(sum, table.present_values.values())) == pytest.approx(value.value)
