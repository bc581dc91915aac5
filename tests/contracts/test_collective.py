"""The Dutch and the British scheme."""

import math

import attrs
import numpy as np
import pytest

import contracts as c
import framework as f
from framework.mortality import MortalityModel, NoMortality
from tests.cases import BRENNAN_XIA, MAKEHAM, assert_agrees, hjm
from tests.engine.funds import collective, solidarity

BASIS = f.Basis(market=hjm(0.03, 0.01, 0.1, 0.15, correlation=0.2), mortality=MAKEHAM)
PRICER = f.SimulationPricer(paths=4096)
OUTCOMES = f.Basis(market=hjm(0.02, 0, 0, 0.2, risk_prices=(0, 0.2)), mortality=MAKEHAM)


@attrs.frozen(kw_only=True)
class GivenProtection(c.SolidarityContract):
    def _prices_and_protection(self, period):
        growths = np.interp(np.arange(121), [30, 40, 50], [1.02, 1.04, 1.03])[:, None]
        return np.ones((121, 1)), growths, 1.02


def test_one_year_of_the_solidarity_contract_by_hand():
    members = [c.SolidarityMember(age=age, capital=each, term=1) for age, each in [(30, 100), (40, 300), (50, 600)]]
    weights = {30: 1.5, 40: 0.8, 50: 0.35}
    pool = GivenProtection(members=members, fund_weight=1, excess_weights=weights, reserve=50, reserve_share=0.1)
    book = f.value_book(PRICER, pool, f.Basis(market=hjm(math.log(1.08), 0, 0, 0), mortality=NoMortality()))
    np.testing.assert_allclose(1.08 * book.values, [113.475, 330.360, 634.065, 56.1], rtol=1e-12)


def with_a_joiner(pool):
    return attrs.evolve(pool, members=[*pool.members, c.SolidarityMember(age=60, duration=-3, premium=30, term=12)])


@pytest.mark.slow
def test_without_a_reserve_sharing_moves_no_value_between_ages():
    pool = with_a_joiner(solidarity(ages=(55, 64.5, 67, 85, 100), term=None, excess_weights={55: 2, 67: 0.3}))
    gains = f.net_gains(PRICER, pool, BASIS, by="id")
    assert len(gains) == 7
    for gain in gains.values():
        assert_agrees(gain, 0, rounding=1e-9)


def test_the_gains_and_the_final_reserve_add_up_to_the_opening_reserve():
    terms = {"reserve": 200, "levy": 0.1, "reserve_share": 0.1, "reserve_use": 0.3}
    pool = with_a_joiner(solidarity(term=12, **terms))
    gains = f.net_gains(PRICER, pool, BASIS, by=5)
    assert list(gains) == [60, 65, 70, "pool"]
    total = sum(gains.values(), f.Valuation(value=0, lower=0, upper=0))
    assert_agrees(total, 200)
    assert gains[70].value > 10 * gains[70].standard_error


@pytest.mark.slow
def test_the_reserve_keeps_within_its_limits():
    pool = solidarity(term=20, reserve=300, levy=0.1, reserve_share=0.1, reserve_use=0.5, reserve_cap=0.1)
    basis = f.Basis(market=hjm(0.03, 0.01, 0.1, 0.3, risk_prices=(0, 0.2)), mortality=NoMortality())
    reserve = f.project(pool, basis, times=[10], paths=256)["reserve"].values
    members = (f.project(pool.member(place), basis, times=[10], paths=256) for place in range(4))
    shares = reserve / (reserve + sum(each["capital"].values for each in members))
    assert shares.min() == 0 and shares.max() == pytest.approx(0.1)


def test_without_equity_the_protection_return_holds_a_pension_level():
    pool = solidarity(ages=(70,), term=None, fund_weight=0)
    basis = attrs.evolve(BASIS, market=hjm(0.03, 0.01, 0.1, 0.15, risk_prices=(-0.1, 0.2)))
    table = f.pension_percentiles(pool, basis, ages=[70, 80, 100], paths=64)
    price = f.ClosedFormPricer().price(c.LifeAnnuity(income=1, age=70, per_year=1), basis).value
    np.testing.assert_allclose(list(table.values()), 700 / price, rtol=1e-9)


@pytest.mark.parametrize("market", [BASIS.market, BRENNAN_XIA], ids=["GaussianHJM", "BrennanXia"])
def test_a_closed_scheme_in_balance_pays_each_unit_its_value_at_the_valuation_rate(market):
    def value(age):
        years = np.arange(max(67 - age, 0), 120 - age)
        return age / 2 * MAKEHAM.survival(age, years) @ 1.03**-years

    ages = (60, 67, 90)
    pool = collective(ages, term=None, contribution_rate=0, assets=sum(map(value, ages)))
    basis = f.Basis(market=market, mortality=MAKEHAM)
    book = f.value_book(PRICER, pool, basis)
    for place, age in enumerate(ages):
        assert_agrees(book[place], value(age))
    np.testing.assert_allclose(pool.stakes(basis), list(map(value, ages)), rtol=1e-12)


class SteadyForce(MortalityModel):
    force = 0.0

    def survival(self, age, t):
        return np.exp(-self.force * np.broadcast_arrays(age, t)[1])


def test_a_scheme_follows_a_mortality_model_that_is_changed_in_place():
    basis = attrs.evolve(BASIS, mortality=SteadyForce())
    members = [c.CollectiveMember(age=age, pension=1) for age in (60, 90)]
    pool = c.CollectiveScheme(members=members, assets=100, fund_weight=0, valuation_rate=0)
    for force in (0.02, 0.1):
        basis.mortality.force = force
        values = np.array([np.exp(-force * np.arange(*years)).sum() for years in [(7, 60), (0, 30)]])
        np.testing.assert_allclose(pool.stakes(basis), 100 * values / values.sum(), rtol=1e-12)


def test_flat_accrual_takes_from_the_young_where_accrual_by_age_does_not():
    members = [c.CollectiveMember(age=age, salary=100) for age in (40, 64)]
    by_age = c.CollectiveScheme(members=members, assets=0, fund_weight=0.4, valuation_rate=0.03, contribution_rate=0.1)
    for gain in f.net_gains(PRICER, by_age, BASIS).values():
        assert_agrees(gain, 0, rounding=1e-9)
    gains = f.net_gains(PRICER, attrs.evolve(by_age, accrual_rate=0.0125), BASIS)
    assert gains[40].confidence_interval()[1] < 0 < gains[60].confidence_interval()[0]
    assert_agrees(gains[40] + gains[60], 0)


def test_a_scheme_that_smooths_cuts_pensions_sooner_than_run_out():
    pool = collective(ages=(80, 90), term=None, assets=30, smoothing_years=10)
    assets = f.project(pool, OUTCOMES, times=np.arange(30), paths=64)["assets"]
    assert assets.values.min() > -1e-12
    assert_agrees(PRICER.price(pool, BASIS), 30, rounding=1e-9)


def test_members_come_from_a_file(tmp_path):
    (tmp_path / "members.csv").write_text("id,age,capital,premium,duration,term\nA,66,500,10,0,3\nB,40,0,10,-1,3\n")
    members = f.read_policies(tmp_path / "members.csv", c.SolidarityMember)
    pool = c.SolidarityContract(members=members, fund_weight=0.3, excess_weights={0: 1})
    assert_agrees(f.value_book(PRICER, pool, BASIS)["A"], 500)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: solidarity(levy=0.2), "levy"),
        (lambda: solidarity(reserve_cap=0.2), "reserve_cap"),
        (lambda: solidarity(excess_weights={30: -1}), "excess_weights"),
        (lambda: attrs.evolve(solidarity(), members=collective().members), "policies of SolidarityMember"),
        (lambda: f.pension_percentiles(solidarity(), OUTCOMES, ages=[70], label="pension", paths=8), "no member is"),
        (lambda: f.pension_percentiles(solidarity(), OUTCOMES, ages=[70], members=["x"]), "ids of the pool's"),
        (
            lambda: f.certainty_equivalent(solidarity().member(3), OUTCOMES, risk_aversion=2, times=[1.5], paths=8),
            "such as",
        ),
        (lambda: solidarity(term=4.01), "terms in whole years"),
        (lambda: f.certainty_equivalent(solidarity(), OUTCOMES, risk_aversion=2), "many holders"),
        (lambda: f.certainty_equivalent(solidarity().member(3), OUTCOMES, risk_aversion=2, of="x", paths=8), "one of"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
