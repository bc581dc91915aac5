"""What a holder may get: percentiles of a pension, and certainty equivalents."""

import math

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import contracts as c
import framework as f
import markets as m
from tests.cases import BRENNAN_XIA, MAKEHAM, assert_agrees, hjm

OUTCOMES = f.Basis(market=hjm(0.02, 0, 0, 0.2, risk_prices=(0, 0.2)), mortality=MAKEHAM)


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
