"""Annuities on two lives, annuities with limited indexation, and the last age."""

import math

import attrs
import numpy as np
import pytest

from contracts import LifeAnnuity
from framework import Basis, BoundsPricer, risk_table, simulate
from framework.mortality import LifeTable, Makeham, NoMortality, cmi92
from markets import FlatCurve, HybridMarket, JarrowYildirim
from tests.cases import (
    BALLOTTA,
    BRENNAN_XIA,
    DERIVED,
    EXACT,
    LEE_CARTER,
    MAKEHAM,
    OPTION,
    PLAIN,
    VAR,
    Pays,
    assert_agrees,
    hjm,
)

STANDARD = Makeham(s=math.exp(-0.00022), g=math.exp(-2.7e-6 / math.log(1.124)), c=1.124)
COUPLE = Basis(market=hjm(math.log(1.05)), mortality=STANDARD, lives={"spouse": STANDARD})
SHORT_LIVES = Basis(
    market=hjm(0, 0, 0),
    mortality=LifeTable(rates=[0.1, 0.2, 0.5, 0.5, 1], first_age=64),
    lives={"spouse": LifeTable(rates=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1, 1], first_age=62)},
)
FORM = {"guarantee_period": 2, "escalation": 0.1, "last_age": 67, "spouse_age": 62, "spouse_share": 0.6}
# From 65 the holder gets 1, 1, 0.4 and then nothing, though 0.2 live to 68. The spouse, who is 63, is paid until 67.
HOLDERS_ANNUITY = 1 + 1.1 + 1.1**2 * 0.4
SPOUSES_ANNUITY = 0.6 * (1.1**2 * 0.6 * 0.9**2 + 1.1**3 * 0.8 * 0.9**3 + 1.1**4 * 0.9**4)


@pytest.mark.parametrize(("spouse_age", "joint"), [(65, 11.6831), (75, 9.4898)])
def test_joint_life_annuities(spouse_age, joint):
    """A spouse's pension is the spouse's own annuity less that on both lives."""
    parts = EXACT.price(LifeAnnuity(income=1, age=65, spouse_age=spouse_age, spouse_share=0.6), COUPLE).parts
    alone = EXACT.price(LifeAnnuity(income=1, age=spouse_age), COUPLE).value
    assert parts["annuity"] == pytest.approx(13.5498, abs=5e-5)
    assert alone - parts["spouse's pension"] / 0.6 == pytest.approx(joint, abs=5e-5)
    price = simulate(COUPLE, [], paths=1).annuity(65, 0, spouse_age=spouse_age, spouse_share=0.6)
    assert price == pytest.approx(sum(parts.values()), rel=1e-12)


@pytest.mark.parametrize("in_advance", [True, False])
def test_a_holder_who_outlives_the_last_age_leaves_no_widow(in_advance):
    men, women = cmi92("PMA92", calendar_year=2020), cmi92("IFL92", calendar_year=2020)
    basis = Basis(market=hjm(0.03), mortality=men, lives={"spouse": women})
    years = np.arange(0 if in_advance else 1, 21)
    expected = 0.6 * np.exp(-0.03 * years) @ ((1 - men.survival(65, years)) * women.survival(55, years))
    assert expected == pytest.approx(1.338, abs=5e-4)
    terms = {"spouse_age": 55, "spouse_share": 0.6, "last_age": 75, "in_advance": in_advance}
    parts = EXACT.price(LifeAnnuity(income=1, age=65, **terms), basis).parts
    assert parts["spouse's pension"] == pytest.approx(expected)
    option = attrs.evolve(OPTION, age=65, annuity_rate=0.2, guarantee_period=0, **terms)
    assert EXACT.price(option, basis).value == pytest.approx(100 * (0.2 * (parts["annuity"] + expected) - 1))


def test_a_deferred_spouses_pension_by_hand():
    parts = EXACT.price(LifeAnnuity(income=10, age=64, retirement_age=65, **FORM), SHORT_LIVES).parts
    assert parts == pytest.approx({"annuity": 9 * HOLDERS_ANNUITY, "spouse's pension": 9 * 0.5 * SPOUSES_ANNUITY})


def test_an_option_on_two_lives_by_hand():
    option = attrs.evolve(OPTION, age=64, annuity_rate=0.35, **FORM)
    assert 0.35 * HOLDERS_ANNUITY < 1  # So one whose spouse has died takes the cash.
    expected = 100 * 0.9 * 0.5 * (0.35 * (HOLDERS_ANNUITY + SPOUSES_ANNUITY) - 1)
    assert EXACT.price(option, SHORT_LIVES).value == pytest.approx(expected)
    expected = 100 * 0.9 * (0.5 * (HOLDERS_ANNUITY + 0.5 * SPOUSES_ANNUITY) - 1)
    assert EXACT.price(attrs.evolve(option, annuity_rate=0.5), SHORT_LIVES).value == pytest.approx(expected)


def test_an_option_on_two_lives_has_a_closed_form():
    basis = attrs.evolve(BALLOTTA, lives={"spouse": STANDARD})
    option = attrs.evolve(OPTION, spouse_age=47, spouse_share=0.5, per_year=2, in_advance=False)
    assert_agrees(PLAIN.price(option, basis), EXACT.price(option, basis))


def test_the_formula_stands_aside_in_a_gaussian_market_that_has_no_risks():
    option = attrs.evolve(OPTION, age=64, last_age=67, guarantee_period=0, annuity_rate=0.36)
    assert "registered" not in BoundsPricer().price(option, attrs.evolve(BALLOTTA, market=VAR)).method


def test_longevity_risk_reaches_the_spouse():
    annuity = LifeAnnuity(income=1, age=65, spouse_age=62, spouse_share=1)
    swapped = attrs.evolve(annuity, age=62, spouse_age=65)  # The last survivor's annuity is the same either way.
    basis = attrs.evolve(COUPLE, mortality=MAKEHAM)
    ours = risk_table(EXACT, annuity, basis)["longevity"].value
    theirs = risk_table(EXACT, swapped, attrs.evolve(COUPLE, lives={"spouse": MAKEHAM}))["longevity"].value
    assert ours == pytest.approx(theirs) and ours > 0


def test_stochastic_lives_share_their_trend():
    basis = Basis(market=hjm(), mortality=LEE_CARTER, lives={"spouse": LEE_CARTER})
    scenario = simulate(basis, [20], paths=200)
    assert np.corrcoef(scenario.survival(65, 20), scenario.survival(62, 20, life="spouse"))[0, 1] > 0.99


def test_a_subclass_keeps_its_own_spouse_and_cap():
    @attrs.frozen(kw_only=True)
    class Mine(LifeAnnuity):
        spouse_age: float
        index_cap: float

    with pytest.warns(UserWarning, match="spouse_age of its own"):
        value = EXACT.price(Mine(income=1, age=65, spouse_age=62, index_cap=0.05), attrs.evolve(COUPLE, lives={})).value
    assert value == pytest.approx(13.5498, abs=5e-5)


def test_a_spouse_past_the_last_age_gets_nothing():
    annuity = LifeAnnuity(income=1, age=50, retirement_age=65, spouse_age=90, spouse_share=1, last_age=100)
    assert list(EXACT.price(annuity, COUPLE).parts) == ["annuity"]


INFLATION = Basis(market=BRENNAN_XIA, mortality=MAKEHAM, lives={"spouse": STANDARD})
INDEXED = LifeAnnuity(income=1, age=63.5, retirement_age=65, last_age=70, indexed=True, spouse_age=62, spouse_share=0.5)


@pytest.mark.parametrize(("floor", "cap"), [(0.02, 0.035), (0.02, None), (None, 0.035)])
def test_each_years_rise_is_limited(floor, cap):
    annuity = attrs.evolve(INDEXED, index_floor=floor, index_cap=cap, per_year=2, last_age=66.5, spouse_share=0)
    scenario = simulate(attrs.evolve(INFLATION, mortality=NoMortality()), np.arange(14) / 2, paths=50)
    low, high = 1 + (floor or -1), 1 + (cap or 9)
    index = scenario.price_index([0.5, 1.5, 2.5])
    at_65 = np.clip(index[0], low**0.5, high**0.5) * np.clip(index[1] / index[0], low, high)
    at_66 = at_65 * np.clip(index[2] / index[1], low, high)
    assert next(annuity.cashflows(scenario)).amount == pytest.approx(np.array([at_65, at_65, at_66, at_66]) / 2)


@pytest.mark.parametrize("in_advance", [True, False])
def test_limits_that_never_bind_leave_the_index(in_advance):
    free = attrs.evolve(INDEXED, in_advance=in_advance)
    limited = attrs.evolve(free, index_floor=-0.9, index_cap=1)
    scenario = simulate(INFLATION, np.arange(0.5, 9), paths=20)
    for ours, theirs in zip(limited.cashflows(scenario), free.cashflows(scenario), strict=True):
        assert ours.amount == pytest.approx(theirs.amount)
    index = scenario.price_index(1.5) * MAKEHAM.survival(63.5, 1.5)
    assert next(INDEXED.cashflows(scenario)).amount[0] == pytest.approx(index)


def test_a_floor_that_never_binds_costs_nothing_in_arrears():
    inflation = JarrowYildirim(
        real_curve=FlatCurve(rate=0.01), rate_volatility=0, mean_reversion=0.1, index_volatility=0
    )
    men = cmi92("PMA92", calendar_year=2020)
    basis = Basis(market=HybridMarket(rates=hjm(0.04, 0), inflation=inflation), mortality=men)
    years = np.arange(1, 56)
    expected = np.exp(-0.01 * years) @ men.survival(65, years)
    floored = LifeAnnuity(income=1, age=65, in_advance=False, indexed=True, index_floor=0)
    assert expected == pytest.approx(17.215, abs=5e-4)
    assert attrs.evolve(PLAIN, paths=64).price(floored, basis).value == pytest.approx(expected)


@pytest.mark.parametrize("in_advance", [True, False])
def test_limits_that_meet_give_a_fixed_rise_on_each_anniversary(in_advance):
    terms = {"income": 1, "age": 65, "last_age": 70, "per_year": 2, "in_advance": in_advance}
    limited = LifeAnnuity(**terms, indexed=True, index_floor=0.03, index_cap=0.03)
    dates = np.arange(0 if in_advance else 1, 11) / 2
    payments = 1.03 ** np.floor(dates) / 2 * MAKEHAM.survival(65, dates)
    assert_agrees(PLAIN.price(limited, INFLATION), payments @ BRENNAN_XIA.discount(dates))


def test_an_annuity_with_no_time_left_is_worth_nothing():
    scenario = simulate(COUPLE, np.arange(58), paths=2)
    arrears, due = (scenario.annuity(65, np.arange(54, 58), in_advance=each) for each in (False, True))
    assert (arrears[0] > 0).all() and not arrears[1:].any()
    assert (due[1] == 1).all() and not due[2:].any()
    assert DERIVED.price(Pays(55, lambda each: each.annuity(65, 55, in_advance=False)), COUPLE).value == 0
    assert EXACT.price(LifeAnnuity(income=1, age=120, in_advance=False), COUPLE).value == 0
    for pricer in (EXACT, DERIVED):
        option = attrs.evolve(OPTION, last_age=65.5, in_advance=False, guarantee_period=0)
        assert pricer.price(option, COUPLE).value == 0


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: LifeAnnuity(income=1, age=65, spouse_share=0.5), "spouse_age must be given"),
        (lambda: LifeAnnuity(income=1, age=65, index_cap=0.05), "indexed must be True"),
        (lambda: LifeAnnuity(income=1, age=65, index_floor=0), "indexed must be True"),
        (lambda: attrs.evolve(INDEXED, index_floor=0.05, index_cap=0.03), "index_cap must be at least index_floor"),
        (lambda: EXACT.price(attrs.evolve(OPTION, spouse_age=50), BALLOTTA), "no life 'spouse'"),
        (lambda: EXACT.price(LifeAnnuity(income=1, age=65, last_age=30), COUPLE), "last_age must be at least"),
        (lambda: DERIVED.price(attrs.evolve(OPTION, last_age=60, guarantee_period=0), COUPLE), "last_age must be at"),
        (lambda: simulate(COUPLE, [], paths=1).annuity(65, 0, last_age=30), "last_age must be at least"),
        (lambda: simulate(COUPLE, [], paths=1).annuity(65, 0, spouse_share=0.5), "needs a spouse_age"),
        (lambda: simulate(COUPLE, [], paths=1).annuity(65, 0, form=OPTION, per_year=2), "both form and per_year"),
    ],
)
def test_bad_terms(job, message):
    with pytest.raises(ValueError, match=message):
        job()
