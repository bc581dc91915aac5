"""Rolling a book forward. Where nothing is random, what is paid and what is left must be worth what the book was."""

import re
import warnings

import attrs
import numpy as np
import pytest

from contracts import (
    AnnuityLookback,
    CashBalancePlan,
    ContributionGuarantee,
    Contributions,
    DeathBenefit,
    GuaranteedAnnuityOption,
    InvestmentGuarantee,
    LifeAnnuity,
    MaturityBenefit,
    MaturityGuarantee,
    MultiPeriodGuarantee,
    SurplusParticipation,
    UnitLinkedGuarantee,
    VariableAnnuity,
    WithdrawalBenefit,
    WithProfits,
)
from framework import (
    Assumption,
    Basis,
    Cashflow,
    ClosedFormPricer,
    PeriodicContract,
    Policy,
    Stress,
    Unsupported,
    load,
    roll_forward,
    save,
    value_book,
)
from framework.building import carried
from framework.mortality import cmi92
from framework.testing import check_market
from markets import GaussianHJM, HybridMarket, JarrowYildirim, Lognormal, Piecewise, Vasicek, ZeroCurve
from tests.payoff.savings import Savings, stepping

EXACT = ClosedFormPricer()
CURVE = ZeroCurve(times=(1, 5, 20), rates=(0.01, 0.03, 0.035))
REAL = JarrowYildirim(real_curve=ZeroCurve(times=(1, 9), rates=(0, -0.01)), rate_volatility=0, index_volatility=0)
CERTAIN = HybridMarket(
    rates=GaussianHJM(curve=CURVE, rate_volatility=0), funds={"a": Lognormal(volatility=0)}, inflation=REAL
)
BASIS = Basis(
    market=CERTAIN,
    mortality=cmi92("PMA92", birth_year=1950),
    lives={"spouse": cmi92("IFL92")},
    assumptions={
        "lapse": Assumption(by="duration", values={0: 0.1, 2: 0.03}),
        "expense": Assumption(by=("band", "time"), values={("a", 0): 5, ("a", 1.5): 7, ("a", 4): 9}),
    },
)
PAYING = {"contributions": Contributions(amount=10, per_year=2, growth=0.05), "term": 5, "age": 60}
SCHEME = {"guaranteed_return": 0.04, "investment_fraction": 0.9, "lapse_rate": None, **PAYING}
MARRIED = {"spouse_age": 68, "spouse_share": 0.6}
LIMITED = {"indexed": True, "index_floor": 0.02, "index_cap": 0.05}
GUARANTEES = [
    DeathBenefit(base=120, roll_up=0.05, roll_up_years=2),
    WithdrawalBenefit(base=100, rate=0.4, total=130, deferral=1.5),
    MaturityBenefit(base=150, ratchet=True),
]
Expenses = stepping(lambda self, period: period.pay("expenses", period.assumption("expense")), term=6.0, per_year=2)
ON_AN_ANNIVERSARY = [
    Savings(account=100, base=110, age=60, term=5, per_year=4),
    Savings(account=100, base=110, age=60, term=5, duration=-1.5, per_year=2),
    Expenses(),
    VariableAnnuity(
        fund_value=100,
        guarantees=GUARANTEES,
        fee=0.02,
        premium=6,
        premium_years=3,
        term=6,
        age=70,
        per_year=2,
        lapse_rate=None,
    ),
    VariableAnnuity(fund_value=100, guarantees=GUARANTEES[:1], fee=0.02, age=110, duration=-2, lapse_rate=0.01),
    UnitLinkedGuarantee(
        fund_value=100, maturity_guarantee=130, death_guarantee=120, fee=0.02, term=5, age=70, lapse_rate=None
    ),
    GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.1, age=60, retirement_age=64.5, **MARRIED),
    LifeAnnuity(income=10, age=70, escalation=0.02, per_year=4, in_advance=False),
    LifeAnnuity(income=10, age=70, indexed=True, guarantee_period=2.5, **MARRIED),
    LifeAnnuity(income=10, age=70, retirement_age=72, **LIMITED, **MARRIED),
    LifeAnnuity(income=10, age=70, retirement_age=71.3, per_year=12, escalation=0.03, guarantee_period=5, **MARRIED),
    LifeAnnuity(income=10, age=70, retirement_age=70.6, per_year=4, indexed=True, index_floor=0.06),
    LifeAnnuity(income=10, age=70, retirement_age=70.3, per_year=4, indexed=True, index_floor=0.02, index_cap=0.025),
    LifeAnnuity(income=10, age=88, last_age=90, **MARRIED),
    MaturityGuarantee(fund_value=50, guaranteed_value=55, spread=0.01, **PAYING),
    MultiPeriodGuarantee(fund_value=50, guaranteed_value=55, fixed_rate=0.03, **PAYING),
    InvestmentGuarantee(**SCHEME),
    ContributionGuarantee(**SCHEME | {"contributions": Contributions(amount=10, per_year=4, first=0.5, growth=0.1)}),
    SurplusParticipation(**SCHEME | {"contributions": Contributions(amount=(5, 7), times=(0.5, 2))}),
    CashBalancePlan(
        balance=100, guaranteed_rate=0.02, rate_tenor=5, pay_credit=5, pay_growth=0.1, lapse_rate=0.1, term=4.4, age=60
    ),
    WithProfits(
        reserve=100, assets=130, guaranteed_rate=0.01, distribution_ratio=0.3, term=4.4, age=60, lapse_rate=0.1
    ),
    2 * LifeAnnuity(income=10, age=70) - Savings(account=100, base=110, age=60, term=2),
]


def worth_after_rolling(contract, *spans):
    book, basis = [Policy(contract=contract, count=3, columns={"band": "a"})], BASIS
    before, worth, discount = value_book(EXACT, book, basis).total, 0, 1
    for years in spans:
        discount *= basis.market.discount(years)
        book, basis = rolled = roll_forward(book, basis, years)
        worth += discount * sum(rolled.with_interest.values())
    return before, worth + discount * value_book(EXACT, book, basis).total.value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("contract", ON_AN_ANNIVERSARY, ids=lambda each: type(each).__name__)
def test_it_goes_on_as_it_would_have(contract):
    for spans in ((1, 1, 1), (7,)):
        before, after = worth_after_rolling(contract, *spans)
        assert after == pytest.approx(before.value, rel=1e-9)


def steady(self, period):
    account = (self.account + 10 * period.length) * period.growth()
    period.pay("premiums", -10 * period.length, in_advance=True)
    period.pay("deaths", account, to=period.leave("death"))
    period.pay("bonus", 5.0 * period.is_anniversary + account * period.is_last)
    return {"account": account}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "contract",
    [
        stepping(steady, account=100.0)(),
        *ON_AN_ANNIVERSARY[3:6:2],
        MaturityGuarantee(fixed_rate=0.05, **PAYING),
        InvestmentGuarantee(**SCHEME),
    ],
)
def test_a_date_may_fall_inside_a_period(contract):
    before, after = worth_after_rolling(attrs.evolve(contract, term=4.3), 1)
    # Leavers and fees of the broken period are settled some months early.
    assert after == pytest.approx(before.value, abs=0.01 * sum(map(abs, before.parts.values())))


def test_counts_fields_and_payments_are_those_worked_by_hand():
    policy = Savings(account=100, base=110, age=60, term=5, premium=5, fee=0.01, lapse=0.04)
    book = [Policy(contract=policy, id="A", count=10), attrs.evolve(policy, term=1), policy]
    rolled = roll_forward(book, BASIS, returns=0.2)
    living, account = BASIS.mortality.survival(60, 1), 105 * 1.2 * 0.99
    assert [(each.id, each.count) for each in rolled.policies] == [
        ("A", pytest.approx(9.6 * living)),
        ("2", pytest.approx(0.96 * living)),
    ]
    older = attrs.asdict(policy) | {"account": account, "base": account, "age": 61, "term": 4, "duration": 1}
    assert attrs.asdict(rolled.policies[0].contract) == pytest.approx(older)
    paid = {"premiums": -60, "death benefit": 12 * (1 - living) * account, "surrender value": 0.48 * living * account}
    assert rolled.paid == pytest.approx(paid | {"maturity": 0.96 * living * account})
    assert "2 policies go on" in str(rolled)


def test_the_later_market_is_on_the_forward_curve_with_the_volatilities_of_then(tmp_path):
    market = GaussianHJM(
        curve=CURVE, rate_volatility=0.01, fund_volatility=Piecewise(times=[1, 3], values=[0.3, 0.2, 0.1])
    )
    forward = ZeroCurve(times=(3, 18), rates=-np.log(CURVE.discount([5, 20]) / CURVE.discount(2)) / (3, 18))
    by_hand = attrs.evolve(market, curve=forward, fund_volatility=Piecewise(times=[1], values=[0.2, 0.1]))
    book, basis = roll_forward(
        *roll_forward(ON_AN_ANNIVERSARY[6:9], attrs.evolve(BASIS, market=HybridMarket(rates=market, inflation=REAL)))
    )
    put = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, term=4, age=60)
    assert EXACT.price(put, basis).value == pytest.approx(EXACT.price(put, attrs.evolve(basis, market=by_hand)).value)
    save([book, basis], tmp_path / "later.json")
    assert load(tmp_path / "later.json") == [book, basis]
    vasicek = Vasicek(
        short_rate=0.01, mean_reversion=0.2, long_run_mean=0.04, rate_volatility=0.01, fund_volatility=0.2
    )
    check_market(roll_forward([], Basis(market=vasicek), 3).basis.market)


@attrs.frozen(kw_only=True)
class Carrier(PeriodicContract):
    @carried
    def periods(self):
        return 0

    def step(self, period):
        return {"periods": self.periods + 1}


def test_what_cannot_be_rolled_is_refused_by_name():
    book = [Policy(contract=AnnuityLookback(income=1, age=60, retirement_age=65), id="L-1"), Carrier(age=50, term=3)]
    with pytest.raises(Unsupported, match=r"'L-1': AnnuityLookback .*rolled_forward.*\n.*Carrier carries periods"):
        roll_forward(book, BASIS)
    with pytest.raises(Unsupported, match="under a stress"):
        roll_forward([], Stress(fund=-0.1)(BASIS))
    for options in ({"years": 0}, {"returns": {"b": 0.1}}, {"returns": -1}):
        with pytest.raises(ValueError, match="must be"):
            roll_forward([], BASIS, **options)
    with pytest.raises(ValueError, match="years must be whole"):
        roll_forward(
            [], attrs.evolve(BASIS, mortality=cmi92("PMA92").improved(0.01, base_year=1992, calendar_year=2020)), 0.5
        )


def test_a_step_that_would_not_go_on_as_before_is_warned_of():
    inflating = stepping(lambda self, period: period.pay("expenses", 1.02**period.start))
    for policy in (inflating(), stepping(lambda self, period: period.pay("pension", 1))(term=2.5)):
        with pytest.warns(UserWarning, match="does not go on as it would have"):
            roll_forward(policy, BASIS)
    with warnings.catch_warnings(action="error"):
        assert roll_forward(inflating(term=1), BASIS).paid == {"expenses": 1}


def warned_of(book, basis=BASIS, **options):
    with pytest.warns(UserWarning, match="Policies: ") as caught:
        roll_forward(book, basis, **options)
    return " ".join(str(each.message).partition("Policies: ")[2] for each in caught)


@pytest.mark.parametrize("terms", [{}, {"account": 1e6, "base": 1e6}, {"term": 29.54, "per_year": 12}])
def test_a_premium_that_is_charged_twice_is_warned_of_whatever_its_size_and_its_neighbours(terms):
    saver = Savings(account=100, base=110, age=60, term=9.5)
    cut = Policy(contract=attrs.evolve(saver, **terms), id="cut")
    others = [attrs.evolve(saver, term=0.5), attrs.evolve(saver, term=9), attrs.evolve(saver, premium=0)]
    alone = warned_of([cut])
    assert alone.startswith("'cut' (")
    assert "'premiums' by -4." in alone
    assert warned_of([*others, cut]) == warned_of([cut, *others], returns=0.1) == alone


def test_a_small_label_is_not_hidden_by_a_large_one():
    def step(self, period):
        period.pay("expenses", 1.03**period.start * period.length)
        period.pay("maturity", 1e9 * period.is_last)

    book = [stepping(step)(term=term) for term in (1, 20, 20.5)]
    assert re.findall(r"'(\w+)'", warned_of(book)) == ["1", "expenses", "2", "expenses"]


@attrs.frozen(kw_only=True)
class Costed(LifeAnnuity):
    def cashflows(self, scenario):
        yield from super().cashflows(scenario)
        yield Cashflow(0.5, 1, "expenses")


@attrs.frozen(kw_only=True)
class HighWater(VariableAnnuity):
    high: float

    def step(self, period):
        changes = super().step(period)
        return {**changes, "high": np.maximum(self.high, changes["fund_value"])}


HIGH_WATER = HighWater(fund_value=100, high=100, guarantees=GUARANTEES[:1], fee=0.01, age=60, term=5, lapse_rate=None)


def test_a_subclass_keeps_what_its_step_changes():
    (policy,), _ = roll_forward(HIGH_WATER, BASIS, returns=0.4)
    assert (policy.contract.high, policy.contract.fund_value) == pytest.approx([140 * np.exp(-0.01)] * 2)
    assert policy.contract.guarantees[0].base == pytest.approx(126)


@pytest.mark.parametrize(
    ("contract", "words"),
    [
        (Costed(income=100, age=70, guarantee_period=5), "Costed has cash flows of its own"),
        (2 * Costed(income=100, age=70), "Costed has cash flows of its own"),
        (attrs.evolve(HIGH_WATER, term=4.5), "HighWater .* inside one of its periods"),
        (2 * HIGH_WATER, "HighWater .* part of a sum"),
    ],
)
def test_a_subclass_that_its_base_cannot_roll_is_refused(contract, words):
    with pytest.raises(Unsupported, match=f"{words}.*override rolled_forward"):
        roll_forward(contract, BASIS)


@pytest.mark.parametrize(
    "contract",
    [
        MultiPeriodGuarantee(fund_value=100, guaranteed_value=100, fixed_rate=0, **PAYING | {"term": 1.5}),
        MaturityGuarantee(**PAYING | {"term": 4.5}),
        LifeAnnuity(income=10, age=60.3, retirement_age=65, **LIMITED),
    ],
)
def test_a_year_of_a_guarantee_that_is_cut_in_two_is_warned_of(contract):
    with pytest.warns(UserWarning, match="Policies: 'A'") as caught:
        roll_forward(Policy(contract=contract, id="A"), BASIS)
    assert "rolled to a date between its" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_the_limits_on_an_annuity_in_payment_apply_to_the_whole_of_a_year_that_is_cut_in_two():
    annuity = LifeAnnuity(income=100, age=70, **LIMITED)
    half_way = roll_forward(annuity, BASIS, 0.5, returns={"price_index": 0.1})
    (policy,), _ = roll_forward(*half_way, 0.5, returns={"price_index": -0.06})
    assert policy.contract.income == pytest.approx(100 * 1.1 * 0.94)
