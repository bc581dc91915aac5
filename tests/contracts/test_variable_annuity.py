"""Variable annuities: against independent fair fees, Black and Scholes, and accounts that are kept by hand."""

import math
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy.stats import norm

from contracts import (
    DeathBenefit,
    Fund,
    Guarantee,
    IncomeBenefit,
    MaturityBenefit,
    Surrenderable,
    UnitLinkedGuarantee,
    VariableAnnuity,
    WithdrawalBenefit,
)
from framework import Basis, BoundsPricer, SimulationPricer, project, simulate
from framework.building import AnnuityTerms
from framework.mortality import LifeTable, NoMortality, read_table
from markets import Vasicek
from tests.cases import DERIVED, MAKEHAM, PLAIN, assert_agrees, hjm
from tests.markets.hybrids import HYBRID

BASIS = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)
BLACK_SCHOLES = Basis(market=hjm(0.05, 0, 0, 0.2), mortality=NoMortality())
POINT = 1e-4


def policy(*guarantees, **terms):
    return VariableAnnuity(**{"fund_value": 100, "age": 60, "term": 4, "guarantees": guarantees, **terms})


def fixed_withdrawals(rate, points):
    return policy(WithdrawalBenefit(base=100, rate=rate), term=1 / rate, per_year=4, fee=points * POINT)


def sure(rate, mortality=None):
    """A basis on which the fund earns the rate for sure."""
    return Basis(market=hjm(rate, 0, 0, 0), mortality=mortality or NoMortality())


def paid(contract, scenario):
    """Return the amounts by label and date, with paths last."""
    return {
        flow.label: dict(zip(np.round(flow.time, 9).tolist(), flow.amount, strict=True))
        for flow in contract.cashflows(scenario)
    }


def on_sure_path(contract, basis, label):
    scenario = simulate(basis, np.arange(0, 12, 0.25), paths=1)
    return {time: amount.item() for time, amount in paid(contract, scenario)[label].items()}


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "points"), [(0.1, 95.81), (0.08, 66.99), (0.05, 28.33), (0.04, 17.69)])
def test_fair_fees_for_fixed_withdrawals(rate, points):
    """A fee within half a last digit of the fair one leaves a value within that share of the fees, at most."""
    value = BoundsPricer().price(fixed_withdrawals(rate, points), BLACK_SCHOLES)
    assert abs(value.value) < 0.005 / points * -value.parts["fees"]


def test_the_fair_fee_is_enclosed_within_a_tenth_of_a_basis_point():
    below, above = (BoundsPricer().price(fixed_withdrawals(0.1, points), BLACK_SCHOLES) for points in (95.79, 95.87))
    assert below.lower > 0 > above.upper


def test_the_fair_fee_with_vasicek_rates():
    """The independent value is 143.0 basis points, ± 0.2, and the proven range is within two of those errors."""
    market = Vasicek(
        short_rate=0.05,
        long_run_mean=0.05,
        mean_reversion=0.0349,
        rate_volatility=0.02,
        fund_volatility=0.2,
        correlation=0.3,
    )
    basis = Basis(market=market, mortality=NoMortality())
    below, above = (BoundsPricer().price(fixed_withdrawals(0.1, points), basis) for points in (142.6, 142.7))
    assert below.lower > 0 > above.upper


@pytest.mark.slow
@pytest.mark.parametrize(("ratchet", "points", "error"), [(False, 35.53, 0.02), (True, 64.93, 0.04)])
def test_fair_fees_for_life(public_data, ratchet, points, error):
    basis = Basis(market=hjm(0.04, 0, 0, 0.15), mortality=read_table(public_data / "mortality/dav2004r_male65_q.csv"))
    guarantee = WithdrawalBenefit(base=100, rate=0.05, ratchet=ratchet)
    pricer = SimulationPricer(paths=2**16, control_variates=False)
    value = pricer.price(policy(guarantee, age=65, term=None, fee=points * POINT), basis)
    per_point = -value.parts["fees"] / points  # The fees alone move by about this much.
    assert_agrees(value, 0, rounding=3 * error * per_point)


def test_a_policy_with_no_term_runs_whole_years_to_120():
    for age, last in ((65, 55), (65.5, 55), (125, 1)):
        scenario = simulate(BASIS, np.arange(60), paths=1)
        assert list(paid(policy(age=age, term=None), scenario)["fees"]) == list(range(1, last + 1))


SAME = {"fund_value": 100, "fee": 0.015, "term": 3.3, "age": 70, "per_year": 2, "lapse_rate": 0.07}
PUTS = policy(MaturityBenefit(base=95), DeathBenefit(base=110), **SAME)
UNIT_LINKED = UnitLinkedGuarantee(maturity_guarantee=95, death_guarantee=110, **SAME)


def test_return_of_premium_is_the_unit_linked_guarantee():
    assert DERIVED.price(PUTS, BASIS).parts == pytest.approx(DERIVED.price(UNIT_LINKED, BASIS).parts, rel=1e-10)
    times = np.array([0, 0.1, 0.3, 1.0, 1.3, 2.8])
    scenario = simulate(BASIS, [*times, *np.arange(0.3, 3.4, 0.5)], paths=5)
    for when in (times, 1.0, 3.3):
        assert PUTS.surrender_value(scenario, when) == pytest.approx(UNIT_LINKED.surrender_value(scenario, when))
    for when in (times[[0, 2, 4]], 1.3):
        expected = UNIT_LINKED.surrender_penalty_base(scenario, when)
        assert PUTS.surrender_penalty_base(scenario, when) == pytest.approx(expected)
    assert PUTS.track(scenario, times)["account"] == pytest.approx(UNIT_LINKED.track(scenario, times)["account"])


def test_it_surrenders_as_the_unit_linked_guarantee_does():
    pricer = SimulationPricer(paths=2**11)
    ours, theirs = (
        Surrenderable(contract=attrs.evolve(each, fee=0.05), dates=(1.3, 2.3), penalty=0.01).value_of_right(
            pricer, BASIS
        )
        for each in (PUTS, UNIT_LINKED)
    )
    assert theirs.value > 10 * theirs.standard_error
    assert_agrees(ours, theirs)


def test_a_roll_up_raises_the_strike_until_it_stops():
    for years, strike in ((None, 100 * 1.03**4), (2, 100 * 1.03**2)):
        contract = policy(MaturityBenefit(base=100, roll_up=0.03, roll_up_years=years), other_charges=0.02, per_year=4)
        forward, deviation = 100 * math.exp(4 * (0.05 - 0.02)), 0.2 * 2
        d = math.log(forward / strike) / deviation + deviation / 2
        put = math.exp(-0.2) * (strike * norm.cdf(deviation - d) - forward * norm.cdf(-d))
        assert DERIVED.price(contract, BLACK_SCHOLES).value == pytest.approx(put, rel=1e-10)


def test_a_ratchet_keeps_the_highest_anniversary():
    scenario = simulate(BASIS, np.arange(9) / 2, paths=50)
    highest = np.maximum(100 * scenario.fund([1, 2, 3]).max(axis=0), 90)
    shortfall = np.maximum(highest - 100 * scenario.fund(4), 0) * MAKEHAM.survival(60, 4)
    found = paid(policy(MaturityBenefit(base=90, ratchet=True), per_year=2), scenario)
    assert found["maturity guarantee"] == {4: pytest.approx(shortfall)}


def test_an_accumulation_benefit_tops_up_and_starts_afresh():
    scenario = simulate(BASIS, np.arange(11) / 2, paths=50)
    found = paid(policy(MaturityBenefit(base=110, renews_every=2), term=5, per_year=2), scenario)["maturity guarantee"]
    account, base, expected = 100, 110, {}
    for start, end in ((0, 1), (1, 3), (3, 5)):
        account = account * scenario.fund(end) / scenario.fund(start)
        expected[end] = pytest.approx(np.maximum(base - account, 0) * MAKEHAM.survival(60, end))
        account = base = np.maximum(base, account)
    assert found == expected


def test_an_income_benefit_is_an_option_on_an_annuity():
    mortality = LifeTable(rates=[0.1, 0.2, 0.5, 1], first_age=60)
    income = IncomeBenefit(base=100, roll_up=0.1, annuity_rate=0.8, annuity=AnnuityTerms(escalation=0.03))
    annuity = 1 + 1.03 * 0.8 * math.exp(-0.05) + 1.03**2 * 0.4 * math.exp(-0.1)
    found = on_sure_path(policy(income, term=1, per_year=2), sure(0.05, mortality), "income guarantee")
    assert found == pytest.approx({1: 0.9 * (110 * 0.8 * annuity - 100 * math.exp(0.05))})
    assert on_sure_path(policy(income, term=1, fund_value=300), sure(0.05, mortality), "income guarantee") == {1: 0}


@pytest.mark.parametrize(
    ("terms", "top_ups"),
    [
        ({}, {0.5: 0, 1: 5, 1.5: 15, 2: 15}),
        ({"total": 50}, {0.5: 0, 1: 5, 1.5: 15, 2: 5}),
        ({"total": 35}, {0.5: 0, 1: 5, 1.5: 5, 2: 0}),
        ({"deferral": 0.5}, {1: 0, 1.5: 5, 2: 15}),
        ({"yearly": True}, {1: 5, 2: 30}),
        ({"roll_up": 0.2}, {0.5: 0, 1: 8, 1.5: 18, 2: 21.6}),
    ],
)
def test_withdrawals_by_hand(terms, top_ups):
    contract = policy(WithdrawalBenefit(base=100, rate=0.3, **terms), fund_value=25, term=2, per_year=2)
    assert on_sure_path(contract, sure(0), "withdrawal guarantee") == pytest.approx(top_ups)


def test_a_withdrawal_base_ratchets_after_the_withdrawal():
    contract = policy(WithdrawalBenefit(base=50, rate=0.6, ratchet=True), term=3)
    found = on_sure_path(contract, sure(0), "withdrawal guarantee")
    assert found == pytest.approx({1: 0, 2: 0, 3: 42 - 28})  # 30 leaves 70, and then 42 is drawn each year.


@pytest.mark.parametrize(
    ("terms", "rate", "bases"),
    [
        ({}, 0.2, (150, 130, 110)),
        ({"pro_rata": True}, 0.2, (150, 120, 90)),
        ({"base": 30}, 0.2, (30, 10, 0)),
        ({"pro_rata": True}, 0.6, (150, 60, 0)),
    ],
)
def test_withdrawals_cut_the_other_bases(terms, rate, bases):
    guarantees = DeathBenefit(**{"base": 150, **terms}), WithdrawalBenefit(base=100, rate=rate)
    tracked = project(policy(*guarantees, term=2), sure(0), paths=1, real_world=False)
    assert tracked["base 0"].values[:, 0] == pytest.approx(bases)
    assert tracked["base 1"].values[:, 0] == pytest.approx([100, 100, 100])
    assert tracked["withdrawn"].values[:, 0] == pytest.approx([0, 100 * rate, 200 * rate])
    assert tracked["account"].values[:, 0] == pytest.approx([100, 100 - 100 * rate, max(100 - 200 * rate, 0)])


def test_a_withdrawal_from_an_empty_account_ends_a_pro_rata_base():
    guarantees = MaturityBenefit(base=150, pro_rata=True), WithdrawalBenefit(base=100, rate=0.1)
    assert on_sure_path(policy(*guarantees, fund_value=0, term=1), sure(0), "maturity guarantee") == {1: 0}


def test_who_gets_each_payment():
    """Deaths come before the year's lapses and withdrawal, and the rest goes to those who are left."""
    basis = sure(0, LifeTable(rates=[0.1, 0.2, 1], first_age=60))
    guarantees = DeathBenefit(base=200), WithdrawalBenefit(base=100, rate=0.6), MaturityBenefit(base=150)
    contract = policy(*guarantees, term=2, lapse_rate=math.log(2))
    expected = {
        "death guarantee": 0.1 * (200 - 100) + 0.5 * 0.18 * (140 - 40),
        "withdrawal guarantee": 0.25 * 0.72 * 20,
        "maturity guarantee": 0.25 * 0.72 * 30,
        "fees": 0,
    }
    assert PLAIN.price(contract, basis).parts == pytest.approx(expected)


def test_two_guarantees_on_one_account_pay_the_larger():
    for kind in (DeathBenefit, MaturityBenefit):
        larger = policy(kind(base=130))
        for bases in ((110, 130), (130, 110)):
            both = policy(*(kind(base=base) for base in bases))
            assert PLAIN.price(both, BASIS).value == pytest.approx(PLAIN.price(larger, BASIS).value, rel=1e-10)


def test_fees_by_hand():
    basis = sure(0, LifeTable(rates=[0.1, 1], first_age=60))
    contract = policy(DeathBenefit(base=200, fee_on_base=0.3), term=2, fee=-math.log(0.9), other_charges=-math.log(0.8))
    first = 100 * 0.8 * 0.1 + 60  # That leaves 12, of which the second year's fees take all that other charges leave.
    assert PLAIN.price(contract, basis).parts["fees"] == pytest.approx(-first - 0.9 * 12 * 0.8)
    quarterly = policy(DeathBenefit(base=200, fee_on_base=0.01), term=0.6, per_year=4)
    assert PLAIN.price(quarterly, sure(0)).parts["fees"] == pytest.approx(-200 * 0.01 * 0.6)


def rising_lapses(cover):
    return 0.2 * (cover - 1)


def test_lapses_follow_the_account_over_the_largest_base():
    guarantees = DeathBenefit(base=50), MaturityBenefit(base=110)
    contract = policy(*guarantees, term=1, per_year=2, lapse_rate=0.01, lapse_function=rising_lapses)
    scenario = simulate(BASIS, [0.5, 1], paths=200)
    forces = np.maximum(0.01 + 0.2 * (100 * scenario.fund([0.5, 1]) / 110 - 1), 0)
    stressed = contract.with_lapses(lambda rate: np.minimum(2 * rate, 0.05))
    for each, force in ((contract, forces), (stressed, np.minimum(2 * forces, 0.05))):
        staying = each.track(scenario, np.array([1.0]))["not lapsed"][0]
        assert staying == pytest.approx(np.exp(-force.sum(axis=0) / 2))
    assert PUTS.with_lapses(lambda rate: 2 * rate) == attrs.evolve(PUTS, lapse_rate=0.14)


FUNDS = (Fund(mix="property", charge=0.01), Fund(mix={"equity": 0.7, "property": 0.3}, charge=0.03))


def test_several_funds_are_held_and_drawn_on_in_proportion():
    scenario = simulate(Basis(market=HYBRID, mortality=NoMortality()), [1, 1.5, 2], paths=20)

    def grown(holdings, start, end):
        equity, estate = (scenario.fund(end, name) / scenario.fund(start, name) for name in ("equity", "property"))
        growth = np.array([estate, 0.7 * equity + 0.3 * estate])
        return holdings * growth * np.exp(-np.array([[0.01], [0.03]]) * (end - start))

    holdings = grown(np.array([[30.0], [70.0]]), 0, 1)
    holdings *= 1 - 10 / holdings.sum(axis=0)
    expected = [holdings.sum(axis=0), grown(holdings, 1, 1.5).sum(axis=0), grown(holdings, 1, 2).sum(axis=0) - 10]
    contract = policy(WithdrawalBenefit(base=100, rate=0.1), fund_value=(30, 70), funds=FUNDS, term=2)
    assert contract.track(scenario, np.array([1, 1.5, 2]))["account"] == pytest.approx(np.array(expected))
    alone = policy(funds=FUNDS[:1], term=2).track(scenario, np.array([2.0]))["account"][0]
    assert alone == pytest.approx(100 * scenario.fund(2, "property") * math.exp(-0.02))


def test_an_empty_account_leaves_every_withdrawal_to_the_insurer():
    basis = Basis(market=HYBRID, mortality=NoMortality())
    contract = policy(WithdrawalBenefit(base=100, rate=0.1), fund_value=(0, 0), funds=FUNDS, fee=0.01)
    assert_agrees(PLAIN.price(contract, basis), 10 * HYBRID.discount(np.arange(1, 5)).sum())


def test_a_policy_at_its_term_is_topped_up_today():
    assert DERIVED.price(policy(MaturityBenefit(base=120), term=0, fee=0.01), BASIS).value == pytest.approx(20)


@attrs.frozen(kw_only=True)
class LoyaltyBonus(Guarantee):
    label: ClassVar[str] = "bonus"

    def on_survival(self, now):
        return 0.01 * now.base if now.time < 2 else 0.01 * now.account


def test_a_guarantee_sees_its_place_in_time_within_a_period_too():
    class Countdown(Guarantee):
        def on_death(self, now):
            return now.periods_left + now.time / 10

    basis = sure(0, LifeTable(rates=[0.2, 0.2, 0.2, 1], first_age=60))
    scenario = simulate(basis, np.arange(7) / 2, paths=1)
    owed = policy(Countdown(base=0), term=3).surrender_value(scenario, [0.5, 1.5, 2.5])
    assert owed[:, 0] == pytest.approx([2.05 * 0.1, 1.15 * 0.08, 0.25 * 0.064])


def test_a_guarantee_of_ones_own():
    found = PLAIN.price(policy(LoyaltyBonus(base=200), term=2), sure(0))
    assert found.parts["bonus"] == pytest.approx(2 + 0.01 * 102)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: policy(fund_value=(50, 50)), "fund_value must be one amount for each of 1"),
        (lambda: policy(funds=FUNDS), "fund_value must be one amount for each of 2"),
        (lambda: policy(guarantees=DeathBenefit(base=1)), "guarantees must be a list of Guarantees"),
        (lambda: policy(funds=["equity"]), "funds must be a list of Funds"),
        (lambda: policy(lapse_function=rising_lapses), "in a policy that has a guarantee"),
        (lambda: policy(DeathBenefit(base=1), lapse_function=0.05), "lapse_function must be a function"),
        (lambda: Fund(mix={"equity": 60, "property": 40}), "add up to 1"),
        (lambda: Fund(mix={"equity": 1.5, "property": -0.5}), "mix must be"),
    ],
)
def test_bad_terms(make, message):
    with pytest.raises(ValueError, match=message):
        make()
