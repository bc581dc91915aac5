"""Books of each product run compiled, in few programs, and agree with plain arrays."""

import attrs
import numpy as np
import pytest

from contracts import (
    CashBalancePlan,
    DeathBenefit,
    Fund,
    GuaranteedAnnuityOption,
    IncomeBenefit,
    LifeAnnuity,
    MaturityBenefit,
    UnitLinkedGuarantee,
    VariableAnnuity,
    WithdrawalBenefit,
    WithProfits,
)
from framework import Basis, value_book
from framework.building import AnnuityTerms
from framework.mortality import MortalityModel, NoMortality
from tests.cases import MAKEHAM
from tests.markets.hybrids import HYBRID
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, compiled_and_plain, taken_as

COUPLES = Basis(market=HYBRID, mortality=BASIS.mortality, lives={"spouse": MAKEHAM})
FUNDS = (Fund(mix="property", charge=0.01), Fund(mix={"equity": 0.7, "property": 0.3}))


def rising_lapses(cover):
    return 0.1 * np.minimum(cover, 2)


def variable_annuity(x):
    guarantees = [
        WithdrawalBenefit(base=100 + x, rate=0.2 + x / 50, total=40 + x, ratchet=True, fee_on_base=0.01 + x / 100),
        DeathBenefit(base=110 - x, roll_up=x / 100, pro_rata=True),
        MaturityBenefit(base=90 + x, renews_every=1),
        IncomeBenefit(base=100 + x, annuity_rate=0.07 + x / 100),
    ]
    return VariableAnnuity(
        fund_value=(10 * x, 20 * x),
        funds=FUNDS,
        guarantees=guarantees,
        fee=x / 100,
        other_charges=x / 200,
        age=61 + 3.1 * x,
        term=2.25,
        per_year=2,
        lapse_rate=x / 50,
        lapse_function=rising_lapses,
    )


def credited(x):
    return {"guaranteed_rate": x / 100, "term": 3.5, "age": 40 + x, "declared_rate": x / 90, "lapse_rate": x / 50}


PRODUCTS = {
    "variable annuity": variable_annuity,
    "with-profits": lambda x: WithProfits(
        reserve=100 + x, assets=110 - x, distribution_ratio=x / 5, target_buffer=x / 40, **credited(x)
    ),
    "cash balance": lambda x: CashBalancePlan(
        balance=100 + x, rate_tenor=10, spread=x / 500, pay_credit=x, pay_growth=x / 100, **credited(x)
    ),
    "unit-linked": lambda x: UnitLinkedGuarantee(
        fund_value=90 + x, maturity_guarantee=100 - x, death_guarantee=100 + x, fee=0.01 + x / 99, term=3, age=50 + x
    ),
    "life annuity": lambda x: LifeAnnuity(
        income=1 + x,
        age=80.1 + x / 10,
        last_age=90,
        escalation=x / 100,
        indexed=True,
        index_floor=x / 200,
        index_cap=0.02 + x / 100,
        spouse_age=78.1 + x / 10,
        spouse_share=x / 5,
    ),
    "annuity option": lambda x: GuaranteedAnnuityOption(
        fund_value=100 + x,
        annuity_rate=0.07 + x / 100,
        age=60,
        retirement_age=65,
        spouse_age=55 + 1.1 * x,
        spouse_share=x / 5,
    ),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_one_program_serves_policies_that_differ_in_their_amounts_rates_and_ages(name, monkeypatch):
    book = [PRODUCTS[name](x) for x in (0, 1, 2, 3, 4)]
    assert_same_either_way(book, COUPLES)
    kind, recorded = type(book[0]), []
    cashflows = kind.cashflows

    def counted(self, scenario):
        recorded.append(type(scenario).__name__ == "_RecordedScenario")
        return cashflows(self, scenario)

    monkeypatch.setattr(kind, "cashflows", counted)
    with taken_as(large=True):
        value_book(PRICER, book[1:], COUPLES)
    assert sum(recorded) == 1


def income_benefits(**form):
    income = IncomeBenefit(base=100, annuity_rate=0.5, annuity=AnnuityTerms(last_age=99, **form))
    return [VariableAnnuity(fund_value=10, guarantees=[income], age=age, term=2) for age in (40, 60, 65.5, 95, 97, 98)]


@pytest.mark.slow
@pytest.mark.parametrize("form", [{}, {"guarantee_period": 5}, {"in_advance": False, "per_year": 2}])
def test_each_age_in_a_shared_program_stops_at_the_last_age(form):
    assert_same_either_way(income_benefits(**form), attrs.evolve(BASIS, mortality=NoMortality()))


def test_a_table_need_not_go_beyond_the_last_age():
    class ToAHundred(MortalityModel):
        def survival(self, age, t):
            if np.any(np.add(age, t) > 100):
                raise ValueError("the table ends at 100")
            return MAKEHAM.survival(age, t)

    basis = attrs.evolve(BASIS, mortality=ToAHundred())
    compiled, plain = compiled_and_plain(lambda: value_book(PRICER, income_benefits(), basis).values)
    assert compiled == pytest.approx(plain)
