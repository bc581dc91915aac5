"""A policy read from dates has the anniversaries that a wall calendar shows, under every convention."""

import datetime
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

import contracts as c
from framework import Basis, ClosedFormPricer, Contract, PeriodicContract, SimulationPricer, parameter, read_policies
from framework.building import steps_back_from
from framework.mortality import NoMortality
from markets import FlatCurve, GaussianHJM
from tests.sweeps import one_in

pytestmark = pytest.mark.filterwarnings("ignore:.*Check that these are meant")

DAY = datetime.timedelta(days=1)
YEAR_END = datetime.date(2025, 12, 31)
TODAYS = [YEAR_END, *map(datetime.date.fromisoformat, ["2024-02-29", "2027-02-28", "2025-03-30", "2027-07-01"])]
DAY_COUNTS = ["actual/actual", "actual/365.25", "actual/365", "30/360"]
BASIS, NO_INTEREST = (
    Basis(
        market=GaussianHJM(curve=FlatCurve(rate=rate), rate_volatility=0, fund_volatility=0.18), mortality=NoMortality()
    )
    for rate in (0.03, 0)
)


@pytest.fixture(params=itertools.product(DAY_COUNTS, [None, "month", "year"]), ids=str)
def convention(request):
    return dict(zip(("day_count", "round_to"), request.param, strict=True))


def read(kind, rows, today=YEAR_END, **options):
    return [each.contract for each in read_policies(pd.DataFrame(rows), kind, valuation_date=today, **options)]


def around_month_ends(*years):
    firsts = [datetime.date(year, month, 1) for year in years for month in (1, 2, 3, 4, 7, 8)]
    return [first + days * DAY for first in firsts for days in (-3, -2, -1, 0, 9, 19)]


def period_ends(maturity, today, months=12):
    dates = (maturity - relativedelta(months=months * back) for back in itertools.count())
    return sorted(itertools.takewhile(lambda date: date > today, dates))


def sides_of_dates(dates, others):
    return np.sign(np.subtract.outer(*([date.toordinal() for date in each] for each in (dates, others)))).tolist()


def sides_of_times(times, others):
    return np.sign(np.subtract.outer(times, others).round(9)).tolist()


@attrs.frozen(kw_only=True)
class Diary(Contract):
    dates: Sequence[float] = parameter()
    term: float | None = None
    per_year: int = 1

    def cashflows(self, scenario):
        return ()


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize(("today", "per_year"), one_in(7, itertools.product(TODAYS, [12, 1])), ids=str)
def test_every_date_falls_where_it_does_among_the_anniversaries(today, per_year, convention):
    maturities = around_month_ends(2032, 2063)
    diaries = []
    for maturity in maturities:
        first, second, *_, last, _ = period_ends(maturity, today)
        near = [each + days * DAY for each in (first, second, last) for days in (-1, 0, 1)]
        others = [today - DAY, today, today + DAY, maturity, maturity - relativedelta(months=27)]
        diaries.append(sorted({*near, *others}))
    rows = {"term": maturities, "per year": per_year, "row number": range(len(maturities))}
    found = read(Diary, rows, today, columns={"dates": lambda row_number: diaries[row_number]}, **convention)
    for contract, maturity, dates in zip(found, maturities, diaries, strict=True):
        kept = 1 if convention["round_to"] else per_year  # Rounding keeps the anniversaries, and not the months.
        expected = sides_of_dates(dates, period_ends(maturity, today, 12 // kept))
        assert sides_of_times(contract.dates, steps_back_from(contract.term, kept)[1:]) == expected
        assert [time > 0 for time in contract.dates] == [date > today for date in dates]
        assert list(contract.dates) == sorted(contract.dates)
        assert convention["round_to"] or len(set(contract.dates[1:])) == len(dates) - 1
        # Ten leap days and three for uneven months; and a step each for rounding the term and the date.
        leeway = 13 / 365 + {None: 0, "month": 2 / 12, "year": 13 / 12}[convention["round_to"]]
        assert contract.dates == pytest.approx([(date - today).days / 365.25 for date in dates], abs=leeway)


@pytest.mark.parametrize("term", ["start and length", "age", "number", "none"])
def test_a_term_that_is_no_date_has_anniversaries_too(term, convention):
    starts = around_month_ends(2020, 2021)
    if term in ("number", "none"):
        starts = [YEAR_END - relativedelta(years=5, months=6 * (term == "number"))]
    ways = {
        "start and length": {"start": "since", "term": lambda start: start + 15},
        "age": {"age": "since", "term": lambda age: 15 - age},
        "number": {"term": lambda since: 9.5},
        "none": {"term": lambda since: None},
    }

    def dates(row):
        return [row["since"] + relativedelta(years=8) + days * DAY for days in (-1, 0, 1)]

    found = read(Diary, {"since": starts}, columns=ways[term] | {"dates": dates}, **convention)
    for contract, start in zip(found, starts, strict=True):
        anniversaries = [day for years in range(16) if (day := start + relativedelta(years=years)) > YEAR_END]
        times = steps_back_from(contract.term or 10, 1)[1:]
        assert len(times) == len(anniversaries)
        assert sides_of_times(contract.dates, times) == sides_of_dates(dates({"since": start}), anniversaries)


def test_a_roll_up_to_an_anniversary_includes_it():
    row = {"age": [50], "fund value": [100], "term": ["2036-06-30"], "until": ["2030-06-30"]}
    benefit = {"base": 100, "roll_up": 0.05}
    ways = [
        {"parts": {"guarantees": [c.MaturityBenefit]}, "columns": {"maturity_benefit.roll_up_years": "until"}}
        | {"fixed": {f"maturity_benefit.{name}": value for name, value in benefit.items()}},
        {
            "columns": {
                "roll_up_end": "until",
                "guarantees": lambda roll_up_end: [c.MaturityBenefit(**benefit, roll_up_years=roll_up_end)],
            }
        },
    ]
    for way in ways:
        [contract] = read(c.VariableAnnuity, row, **way)
        put = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100 * 1.05**5, age=50, term=contract.term)
        assert ClosedFormPricer().price(put, BASIS).value == pytest.approx(18.89, abs=0.005)
        assert ClosedFormPricer().price(contract, BASIS).value == pytest.approx(18.89, abs=0.005)


def test_withdrawals_start_after_a_deferral_to_an_anniversary(convention):
    rows = {"term": ["2036-06-30", "2036-01-10"], "withdrawal benefit deferral": ["2030-06-30", "2030-01-10"]}
    fixed = {"age": 50, "fund_value": 0, "withdrawal_benefit.base": 10, "withdrawal_benefit.rate": 0.1}
    found = read(c.VariableAnnuity, rows, parts={"guarantees": [c.WithdrawalBenefit]}, fixed=fixed, **convention)
    assert [SimulationPricer(paths=64).price(each, NO_INTEREST).value for each in found] == pytest.approx([6, 6])


def test_surrender_dates_meet_the_anniversaries_of_the_contract_inside(convention):
    row = {"age": [50], "fund value": [1], "maturity guarantee": [1], "term": ["2036-06-30"]}
    row["dates"] = ["2026-06-30;2028-06-30;2035-06-30"]
    [found] = read(c.Surrenderable, row, parts={"contract": c.UnitLinkedGuarantee}, **convention)
    assert found.contract.term - np.array(found.dates) == pytest.approx([10, 8, 1], abs=1e-12)


@pytest.mark.parametrize(("maturity", "credits"), [("2035-12-31", 10), ("2036-01-10", 11), ("2035-12-30", 10)])
def test_with_profits_has_a_credit_for_each_anniversary(maturity, credits, convention):
    fixed = {"reserve": 100, "assets": 100, "guaranteed_rate": 0.04, "distribution_ratio": 0}
    [contract] = read(c.WithProfits, {"age": [50], "term": [maturity]}, fixed=fixed, **convention)
    expected = 100 * 1.04**credits * math.exp(-0.03 * contract.term)
    assert SimulationPricer(paths=64).price(contract, BASIS).value == pytest.approx(expected)


@pytest.mark.parametrize("retirement", ["number", "birthday", "another day"])
@pytest.mark.parametrize("last", ["number", "birthday", "anniversary"])
def test_a_pension_has_a_payment_for_each_year_up_to_its_last_age(retirement, last, convention):
    rows, expected = [], []
    for born in around_month_ends(1964, 1965):
        first = born + relativedelta(years=65) + DAY * (retirement == "another day")
        final = first + relativedelta(years=5) if last == "anniversary" else born + relativedelta(years=70)
        ages = {
            "retirement age": 65 if retirement == "number" else first,
            "last age": 70 if last == "number" else final,
        }
        rows.append({"age": born, **ages})
        expected.append(sum(first + relativedelta(years=years) <= final for years in range(9)))
    found = read(c.LifeAnnuity, rows, fixed={"income": 1, "in_advance": True}, **convention)
    assert [math.floor(each.last_age - each.retirement_age + 1e-9) + 1 for each in found] == expected
    assert ClosedFormPricer().price(found[0], NO_INTEREST).value == pytest.approx(expected[0])


@pytest.mark.parametrize("day_count", DAY_COUNTS)
def test_no_day_count_changes_the_age_last_birthday(day_count):
    births = around_month_ends(1940, 1961)
    found = read(c.LifeAnnuity, {"age": births}, fixed={"income": 1}, day_count=day_count)
    assert [int(each.age) for each in found] == [relativedelta(YEAR_END, born).years for born in births]
    assert {each.age for each, born in zip(found, births, strict=True) if born.strftime("%d%m") == "3112"} == {65, 86}


def test_no_convention_brings_back_a_policy_that_has_matured(convention):
    births = [datetime.date(1960, 12, 31) + days * DAY for days in (-250, -1, 0, 1)]
    rows, fixed = {"age": births, "fund value": [1, 2, 3, 4]}, {"retirement_age": 65, "annuity_rate": 0.1}
    options = read(c.GuaranteedAnnuityOption, rows, fixed=fixed, drop_matured=True, **convention)
    columns = {"age": "age", "term": lambda age: 65 - age}
    fixed = {"maturity_guarantee": 1}
    linked = read(c.UnitLinkedGuarantee, rows, columns=columns, fixed=fixed, drop_matured=True, **convention)
    assert [each.fund_value for each in options] == [each.fund_value for each in linked] == [3, 4]


def test_a_book_rounded_to_months_shares_its_dates():
    rows = {"term": [datetime.date(2030, 1, 1) + days * DAY for days in range(366)]}
    columns = {"dates": lambda row: [row["term"] - 400 * DAY, row["term"] - relativedelta(years=1)]}
    found = read(Diary, rows, columns=columns, round_to="month")
    months = {round(12 * time, 9) for each in found for time in (each.term, *each.dates)}
    assert months <= set(range(35, 62))


@attrs.frozen(kw_only=True)
class Term(PeriodicContract):
    def step(self, period):
        period.pay("claims", 1, to=period.leave("death"))


LINKED = {"fund_value": 100, "maturity_guarantee": 100}


@pytest.mark.parametrize(("kind", "fixed"), [(Term, {}), (c.UnitLinkedGuarantee, LINKED)])
@pytest.mark.parametrize("days_early", [0, 1])
def test_an_issue_date_gives_a_duration_that_meets_the_term(convention, kind, fixed, days_early):
    issues = [each for each in around_month_ends(2016, 2021) if (each.month, each.day) != (1, days_early)]
    rows = [{"age": 40, "issued": each, "term": each + relativedelta(years=20, days=-days_early)} for each in issues]
    policies = read(kind, rows, columns={"duration": "issued"}, fixed=fixed, **convention)
    assert [each.duration + each.term for each in policies] == pytest.approx([20] * len(issues), abs=1e-9)
    assert [math.floor(each.duration + 1e-9) for each in policies] == [
        relativedelta(YEAR_END, each).years for each in issues
    ]


def test_an_issue_date_of_two_digits_is_seldom_far_ahead():
    rows = [{"age": 45, "duration": issued, "term": 40} for issued in ("31/12/93", "31/12/28")]
    assert [each.duration for each in read(Term, rows)] == [32, -3]


def test_a_later_issue_date_gives_a_duration_below_zero():
    rows = [{"age": 40, "duration": "2026-06-30", "term": "2036-06-30"}]
    [policy] = read(Term, rows, round_to="month")
    assert (policy.duration, policy.term) == pytest.approx((-0.5, 10.5))


@pytest.mark.parametrize(("heading", "cure"), [("Duration (months)", "/ 12"), ("Policy year", "- 1")])
@pytest.mark.parametrize(("kind", "fixed"), [(Term, {}), (c.UnitLinkedGuarantee, LINKED)])
def test_a_duration_in_another_unit_is_refused(heading, cure, kind, fixed):
    with pytest.raises(ValueError, match=f"the heading says .*\\] {cure}"):
        read(kind, [{"age": 40, "term": 5, heading: 24}], columns={"duration": heading}, fixed=fixed)
