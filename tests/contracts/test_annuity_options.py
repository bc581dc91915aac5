"""Ballotta and Haberman (2003), and the plain annuity."""

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate

from contracts import GuaranteedAnnuityOption, LifeAnnuity
from framework import Basis, BoundsPricer, Unsupported, hedge, risk_table, value_book
from framework.mortality import LifeTable, cmi80, cmi92, read_table
from markets import GaussianHJM
from tests.cases import BALLOTTA, BRENNAN_XIA, DERIVED, EXACT, MAKEHAM, OPTION, PLAIN, TWO_FACTORS, assert_agrees, hjm

MARKETS = [hjm(0.04, *terms, correlation=1) for terms in ((0.001, 0), (0.01, 0.15), (0.001, 0.001))]


def row(mortality):
    return [DERIVED.price(OPTION, Basis(market=market, mortality=mortality)).value for market in MARKETS]


def test_table_1_on_pma92():
    published = read_table(2365)
    ages = np.arange(published.first_age, published.last_age + 1)
    floor, speed = np.interp(ages, (60, 110), (0.13, 1)), np.interp(ages, (60, 110), (0.55, 0.29))
    c20 = attrs.evolve(published, rates=published.rates * (floor + (1 - floor) * (1 - speed) ** (28 / 20)))
    assert row(c20) == pytest.approx([45.8083, 42.0175, 45.8667], abs=5e-5)
    from_formulae = cmi92("PMA92", calendar_year=2020)
    assert from_formulae.survival(ages, 1) == pytest.approx(c20.survival(ages, 1), abs=1.3e-6)
    assert row(from_formulae) == pytest.approx(row(c20), abs=1e-4)
    assert row(from_formulae)[1] == pytest.approx(42.0175, abs=5e-5)


def test_table_1_on_pma80():
    assert row(cmi80("PMA80", calendar_year=2010)) == pytest.approx([29.7541, 26.5497, 29.7971], abs=1e-4)


@pytest.mark.parametrize("name", ["PMA80", "PML80", "PFA80", "PFL80"])
def test_the_80_series_improves_by_year_or_by_cohort(name):
    published = next(table for table in map(read_table, range(836, 840)) if name in table.name)
    assert cmi80(name).rates == pytest.approx(published.rates, abs=1e-12)
    assert cmi80(name, calendar_year=1960) == cmi80(name)
    at_70 = [1 - table.survival(70, 1) for table in (published, cmi80(name, birth_year=1930))]
    assert at_70[1] == pytest.approx(at_70[0] * (0.6 + 0.4 * 0.4))
    assert repr(cmi80(name, birth_year=1930)) == f"cmi80({name!r}, birth_year=1930)"


def test_the_80_series_refuses_what_it_lacks():
    for name, years, message in (
        ("PMA92", {}, "one of PML80, PMA80"),
        ("PMA80", {"calendar_year": 2010, "birth_year": 1950}, "not both"),
        ("PMA80", {"calendar_year": np.nan}, "must be years"),
    ):
        with pytest.raises(ValueError, match=message):
            cmi80(name, **years)


def test_table_1_on_pa90_is_printed_with_another_survival_to_65():
    table = read_table(854)
    values = np.array(row(table))
    assert values == pytest.approx([16.5030, 13.9350, 16.5342], abs=1e-4)
    assert table.survival(50, 15) * np.array([16.3342, 13.7925, 16.3651]) / values == pytest.approx(0.8181, abs=5e-5)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"per_year": 12, "in_advance": False},
        {"escalation": 0.03, "age": 23.75},
        {"guarantee_period": 70},
        {"age": 65},
    ],
)
def test_formula_payoff_and_simulation_agree(terms):
    option = attrs.evolve(OPTION, **terms)
    exact = DERIVED.price(option, BALLOTTA)
    assert EXACT.price(option, BALLOTTA).value == pytest.approx(exact.value, rel=1e-10)
    assert_agrees(PLAIN.price(option, BALLOTTA), exact, rounding=1e-10)


def test_a_batch_of_mixed_forms_and_retirement_ages_matches_the_payoff():
    book = [
        attrs.evolve(OPTION, retirement_age=age, per_year=per_year, in_advance=advance, last_age=90)
        for age in (60, 65, 65.3, 65.9)
        for per_year in (1, 4)
        for advance in (True, False)
    ]
    assert value_book(EXACT, book, BALLOTTA).values == pytest.approx(
        value_book(DERIVED, book, BALLOTTA).values, rel=1e-10
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from([0, 1e-9, 0.01, 0.15, 0.5]),
    st.sampled_from([0, 1e-7, 0.15, 30]),
    st.sampled_from([-1, 0.3]),
    st.sampled_from([0, 1e-9, 0.03, 0.111, 0.9, 1]),
    st.sampled_from([(20, 65), (64.99, 65), (65, 65), (100, 119.5), (100, 130)]),
    st.sampled_from([{}, {"in_advance": False}, {"per_year": 4, "guarantee_period": 0, "last_age": 150}]),
)
def test_the_formula_is_the_payoffs_value_at_the_extremes(volatility, speed, correlation, rate, ages, terms):
    assume(volatility < 0.1 or speed > 0.1)  # Beyond that, bond prices overflow.
    basis = attrs.evolve(BALLOTTA, market=hjm(0.04, volatility, speed, correlation=correlation))
    option = attrs.evolve(OPTION, annuity_rate=rate, age=ages[0], retirement_age=ages[1], **terms)
    found = EXACT.price(option, basis)
    assert "registered" in found.method
    assert found.value == pytest.approx(DERIVED.price(option, basis).value, rel=1e-9, abs=1e-10)


def test_the_formula_follows_stresses_and_leaves_a_changed_market_alone():
    for option in (OPTION, attrs.evolve(OPTION, age=65)):
        quick, derived = (risk_table(pricer, option, BALLOTTA, key_rates=(10, 30)) for pricer in (EXACT, DERIVED))
        assert [row.value for row in quick.values()] == pytest.approx([row.value for row in derived.values()], abs=1e-4)

    class Dividends(GaussianHJM):
        def log_price(self, name, t, maturity):
            mean, loadings = super().log_price(name, t, maturity)
            return mean - 0.01 * t * (name == "fund"), loadings

    paying = attrs.evolve(BALLOTTA, market=Dividends(**attrs.asdict(BALLOTTA.market, recurse=False)))
    assert EXACT.price(OPTION, paying).value == pytest.approx(EXACT.price(OPTION, BALLOTTA).value * np.exp(-0.15))


def test_the_hedge_holds_the_whole_value_in_the_fund_beside_the_bonds():
    held = hedge(EXACT, OPTION, BALLOTTA, maturities=(15, 20, 30))
    assert held.fund == pytest.approx(42.0175, abs=5e-5)
    assert held.bonds[15] < 0 < min(held.bonds[20], held.bonds[30])


def test_mortality_may_differ_after_retirement():
    after = BALLOTTA.mortality
    mixed = attrs.evolve(BALLOTTA, mortality=MAKEHAM.switched(at_age=65, to=after))
    expected = EXACT.price(OPTION, BALLOTTA).value * MAKEHAM.survival(50, 15) / after.survival(50, 15)
    assert EXACT.price(OPTION, mixed).value == pytest.approx(expected, rel=1e-10)


def test_two_factors_give_bounds_and_no_closed_form():
    basis = attrs.evolve(BALLOTTA, market=TWO_FACTORS)
    with pytest.raises(Unsupported, match="BoundsPricer"):
        EXACT.price(OPTION, basis)
    bounds = BoundsPricer().price(OPTION, basis)
    assert 0 < bounds.upper - bounds.lower < 1e-3
    assert_agrees(PLAIN.price(OPTION, basis), bounds)


def test_an_indexed_option_is_on_the_real_rate():
    basis, option = attrs.evolve(BALLOTTA, market=BRENNAN_XIA), attrs.evolve(OPTION, indexed=True, annuity_rate=0.06)
    assert EXACT.price(option, basis).value == pytest.approx(DERIVED.price(option, basis).value, rel=1e-10)
    assert_agrees(PLAIN.price(option, basis), EXACT.price(option, basis))
    assert EXACT.price(option, basis).value > 2 * BoundsPricer().price(attrs.evolve(option, indexed=False), basis).upper


def test_forgetting_mortality_is_warned_of():
    with pytest.warns(UserWarning, match="given no mortality"):
        EXACT.price(OPTION, Basis(market=hjm()))


def test_an_annuity_by_hand():
    basis = Basis(market=hjm(0.05), mortality=LifeTable(rates=[0.1, 0.2, 0.5, 1], first_age=64))
    annuity = LifeAnnuity(income=10, age=64, retirement_age=65, guarantee_period=2, escalation=0.1)
    expected = 10 * 0.9 * np.dot([1, 1.1, 1.21 * 0.8 * 0.5], np.exp(-0.05 * np.arange(1, 4)))
    assert EXACT.price(annuity, basis).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_frequent_payments_tend_to_the_continuous_annuity():
    basis = Basis(market=hjm(), mortality=MAKEHAM)
    continuous = integrate.quad(lambda t: np.exp(-0.04 * t) * MAKEHAM.survival(65, t), 0, 55)[0]
    due, arrears = (
        EXACT.price(LifeAnnuity(income=1, age=65, per_year=52, in_advance=x), basis).value for x in (True, False)
    )
    assert (due - arrears, (due + arrears) / 2) == pytest.approx((1 / 52, continuous), rel=(1 / 52) ** 2 / 100)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("retirement_age", 45),
        ("fund_value", float("nan")),
        ("annuity_rate", 11.1),
        ("per_year", 2.5),
        ("age", "50"),
        ("in_advance", "no"),
    ],
)
def test_bad_terms_name_the_field(field, value):
    with pytest.raises(ValueError, match=rf"{GuaranteedAnnuityOption.__name__}\.{field} must be"):
        attrs.evolve(OPTION, **{field: value})
