"""The Dutch and the British scheme, and the answers for trustees."""

import math

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import contracts as c
import framework as f
import markets as m
from framework.mortality import MortalityModel, NoMortality
from tests.cases import BRENNAN_XIA, MAKEHAM, assert_agrees, hjm
from tests.pools.funds import collective, solidarity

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


@attrs.frozen(kw_only=True)
class Drawing(f.PeriodicContract):
    pension: float

    def step(self, period):
        period.pay("pensions", self.pension, in_advance=True)
        period.leave("death")
        return {"pension": self.pension * period.declared("change")}


def mixed(period, weight):
    """The growth of a mix that is kept at all times, where interest is 2% and the volatility 20%."""
    return period.growth() ** weight * np.exp((1 - weight) * (0.02 + weight * 0.2**2 / 2) * period.length)


@attrs.frozen(kw_only=True)
class ThirtyFive(f.Pool):
    def step(self, period):
        period.step_members(change=mixed(period, 0.35) * np.exp(-0.02))


def assert_percentiles(found, expected, paths):
    spread, levels = 0.07 * math.sqrt(10), np.array([0.05, 0.5, 0.95])
    errors = spread * np.sqrt(levels * (1 - levels) / paths) / norm.pdf(norm.ppf(levels))
    np.testing.assert_array_less(np.abs(np.log(np.divide(found, expected))), 4 * errors)


def test_the_percentiles_of_a_pension_are_lognormal():
    pool = ThirtyFive(members=[f.Policy(id="A", count=7, contract=Drawing(age=67, term=12, pension=1))])
    table = f.pension_percentiles(pool, OUTCOMES, ages=[60, 77], paths=100_000)
    assert table["A", 67] == (1, 1, 1)
    assert_percentiles(table["A", 77], [0.77989, 1.12243, 1.61543], 100_000)


@attrs.frozen(kw_only=True)
class Indexed(f.Pool):
    def step(self, period):
        period.step_members(change=period.scenario.price_index(period.end) / period.scenario.price_index(period.start))


def test_percentiles_are_in_todays_money_on_a_model_or_a_file(tmp_path):
    m.write_scenarios(BRENNAN_XIA.real_world(), tmp_path / "s.csv", times=np.arange(7), paths=32, tenors=[1, 2])
    pool = Indexed(members=[Drawing(age=67, term=6, pension=5)])
    for market in (BRENNAN_XIA, m.read_scenarios(tmp_path / "s.csv", real_world=True)):
        table = f.pension_percentiles(pool, f.Basis(market=market, mortality=MAKEHAM), ages=[72], paths=32)
        assert table["0", 72] == pytest.approx((5, 5, 5))


@attrs.frozen(kw_only=True)
class Invested(f.PeriodicContract):
    account: float
    weight: float

    def step(self, period):
        account = self.account * mixed(period, self.weight)
        period.leave("death")
        if period.is_last:
            period.pay("sum", account)
        return {"account": account}


@pytest.mark.parametrize(("weight", "expected"), [(0, 182.2119), (0.2, 205.4433), (0.6, 127.1249)])
def test_the_certainty_equivalent_of_a_sum_is_mertons(weight, expected):
    contract, basis = Invested(age=40, term=30, account=100, weight=weight), OUTCOMES
    assert_agrees(f.certainty_equivalent(contract, basis, risk_aversion=5, paths=100_000), expected, rounding=5e-5)


@pytest.mark.parametrize("aversion", [0, 1, 4])
def test_the_certainty_equivalent_of_an_income_weighs_dates_by_survival_and_impatience(aversion):
    pool, years = ThirtyFive(members=[Drawing(age=80, term=15, pension=10)]), np.arange(15)
    weights = MAKEHAM.survival(80, years) * np.exp(-0.03 * years)
    means, variances, power = (0.35 * 0.04 - 0.07**2 / 2) * years, 0.07**2 * years, 1 - aversion or 1e-6
    expected = 10 * np.average(np.exp(power * means + power**2 * variances / 2), weights=weights) ** (1 / power)
    basis = OUTCOMES
    found = f.certainty_equivalent(pool.member(0), basis, risk_aversion=aversion, time_preference=0.03)
    assert_agrees(found, expected)


@attrs.frozen(kw_only=True)
class PaidBeforeDeaths(f.PeriodicContract):
    def step(self, period):
        period.pay("pensions", 100)
        period.pay("death benefits", 1000, to=period.leave("death"))
        period.leave("lapse", 0.1)


@attrs.frozen(kw_only=True)
class Transferring(f.PeriodicContract):
    def step(self, period):
        period.leave("transfer", 0.05)
        period.leave("lapse", 0.1)
        period.pay("pensions", 100)


LEAVER = Transferring(age=70, term=10)
LINKED = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=150, term=5, age=70)
ACCOUNT = c.WithProfits(guaranteed_rate=0.03, term=5, age=70, reserve=100, assets=100, distribution_ratio=0)
SURE = f.Basis(market=hjm(0.03, 0, 0, 0, risk_prices=(0, 0)), mortality=MAKEHAM, lives={"spouse": MAKEHAM})


@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        (c.LifeAnnuity(income=100, age=80, per_year=1), 100),
        (c.LifeAnnuity(income=120, age=80, per_year=12, guarantee_period=10), 10),
        (c.LifeAnnuity(income=100, age=80, per_year=1, spouse_age=75, spouse_share=1), 100),
        (attrs.evolve(LINKED, lapse_rate=0.1), 150 - 100 * math.exp(0.15)),
        (attrs.evolve(LINKED, death_guarantee=120), 150 - 100 * math.exp(0.15)),
        (attrs.evolve(ACCOUNT, lapse_rate=0.1), 100 * 1.03**5),
        (f.Policy(contract=PaidBeforeDeaths(age=80, term=5), count=4), 100),
        (2 * LEAVER, 200),
        (LEAVER + LEAVER, 200),
        (LEAVER.with_lapses(lambda rate: 2 * rate), 100),
        (3 * c.LifeAnnuity(income=100, age=80, per_year=1), 300),
    ],
)
def test_the_certainty_equivalent_of_a_sure_amount_is_that_amount_whoever_else_is_paid(contract, expected):
    assert f.certainty_equivalent(contract, SURE, risk_aversion=3, paths=4).value == pytest.approx(expected)


@attrs.frozen(kw_only=True)
class RisingPension(f.Contract):
    age: float = 65
    lapse_rate: float = 0.1

    def cashflows(self, scenario):
        years = np.arange(1.0, 26)
        amounts = 100 * 1.05**years * (1 - self.lapse_rate) ** years
        yield f.Cashflow(years, amounts[:, None] * scenario.survival(self.age, years))


class SaysHowItLapses(RisingPension):
    def with_lapses(self, change):
        return attrs.evolve(self, lapse_rate=change(self.lapse_rate))


def test_lapses_weigh_the_dates_of_any_contract():
    years = np.arange(1.0, 26)
    weights = MAKEHAM.survival(65, years) * 0.9**years
    found = f.certainty_equivalent(SaysHowItLapses(), SURE, risk_aversion=3, paths=4)
    assert found.value == pytest.approx(np.average((100 * 1.05**years) ** -2, weights=weights) ** -0.5)

    policy = c.VariableAnnuity(fund_value=100, age=65, term=25, lapse_rate=-math.log(0.9))  # Its rate is a force.
    found = f.certainty_equivalent(policy, SURE, risk_aversion=0, of="account", times=years[:-1], paths=4)
    assert found.value == pytest.approx(np.average(100 * np.exp(0.03 * years[:-1]), weights=weights[:-1]))


@pytest.mark.parametrize(
    ("contract", "options", "message"),
    [
        (RisingPension(), {}, "does not say how it lapses"),
        (c.LifeAnnuity(income=1, age=70) + c.LifeAnnuity(income=1, age=80), {}, "cannot be told apart"),
        (2 * c.InvestmentPension(capital=1, assumed_rate=0, fund_weight=0, age=80), {"of": "income"}, "not add up"),
    ],
)
def test_an_amount_that_is_not_one_holders_has_no_certainty_equivalent(contract, options, message):
    with pytest.raises((f.Unsupported, ValueError), match=message):
        f.certainty_equivalent(contract, SURE, risk_aversion=3, paths=4, **options)


def test_an_annuity_that_is_bought_keeps_its_price():
    option = c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.12, age=60, retirement_age=65)
    price = f.ClosedFormPricer().price(option, SURE).value
    found = f.certainty_equivalent(option, SURE, risk_aversion=3, paths=4)
    assert found.value == pytest.approx(price * math.exp(0.15) / MAKEHAM.survival(60, 5))

    pension = c.InvestmentPension(capital=100, assumed_rate=0.03, fund_weight=0, age=80, per_year=1)
    with pytest.raises(f.Unsupported, match="cannot be told apart"):
        f.certainty_equivalent(pension, SURE, risk_aversion=3, paths=4)
    price = f.ClosedFormPricer().price(c.LifeAnnuity(income=1, age=80, per_year=1), SURE).value
    found = f.certainty_equivalent(pension, SURE, risk_aversion=3, of="income", paths=4)
    assert found.value == pytest.approx(100 / price)


def test_a_real_certainty_equivalent_is_in_todays_money():
    member, basis = (
        Indexed(members=[Drawing(age=67, term=6, pension=5)]).member(0),
        f.Basis(market=BRENNAN_XIA, mortality=MAKEHAM),
    )
    assert f.certainty_equivalent(member, basis, risk_aversion=3, real=True, paths=16).value == pytest.approx(5)


def test_percentiles_pass_over_a_short_first_period_and_need_distinct_ids():
    member = f.Policy(id="A", contract=Drawing(age=67, term=4.5, pension=1))
    assert list(f.pension_percentiles(ThirtyFive(members=[member]), OUTCOMES, ages=[67], paths=8)) == [("A", 67.5)]
    with pytest.raises(ValueError, match="several have the id 'A'"):
        f.pension_percentiles(ThirtyFive(members=[member, member]), OUTCOMES, ages=[67], paths=8)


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
