"""Frehen, Hoevenaars, Palm and Schotman (2008)."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import contracts as c
from framework import Basis, SimulationPricer, Unsupported, hedge, simulate
from framework.mortality import read_table
from framework.testing import instances
from markets import VarMarket, Vasicek, read_history
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, PLAIN, VAR, VASICEK, Pays, assert_agrees, hjm
from tests.sweeps import FULL

BASIS = Basis(market=VASICEK, mortality=MAKEHAM)
LIFE = {"age": 62, "retirement_age": 65, "early_death": False}
SHORT = {**LIFE, "per_year": 1, "last_age": 90}
STRADDLES, STRIP = c.BondStraddleStrip(income=1, **LIFE), c.BondLookbackStrip(income=1, **LIFE)
QUICK = SimulationPricer(paths=512, replicates=16, control_variates=False)
FUNDED = instances(Vasicek, fund_volatility=0.15)
BASES = st.builds(Basis, market=FUNDED | st.sampled_from([VAR, BRENNAN_XIA, hjm()]), mortality=st.just(MAKEHAM))


def test_the_check_case():
    annuity = c.LifeAnnuity(income=1, age=62, retirement_age=65, per_year=12, in_advance=False)
    assert EXACT.price(annuity, BASIS).value / MAKEHAM.survival(62, 3) == pytest.approx(8.597223, abs=5e-7)
    assert EXACT.price(STRADDLES, BASIS).value == pytest.approx(0.540818, abs=5e-7)
    assert EXACT.price(STRIP, BASIS).value == pytest.approx(0.524666, abs=5e-7)
    monthly = c.AnnuityLookback(income=1, **LIFE, observation_dates=np.arange(37) / 12)
    assert_agrees(SimulationPricer(paths=2**12).price(monthly, BASIS), 0.466, rounding=5e-4)


@pytest.mark.slow
def test_one_bond_by_bridge_sampling_is_the_exact_formula_and_not_the_straddle():
    one = {"income": 1, **LIFE, "per_year": 1, "last_age": 66.5}
    basis = Basis(market=attrs.evolve(VASICEK, rate_volatility=0.05))
    exact, straddle = (EXACT.price(kind(**one), basis).value for kind in (c.BondLookbackStrip, c.BondStraddleStrip))
    for kind in (c.BondLookbackStrip, c.AnnuityLookback):
        estimate = attrs.evolve(PLAIN, paths=2**16).price(kind(**one), basis)
        assert_agrees(estimate, exact)
        assert straddle - estimate.value > 8 * estimate.standard_error


@pytest.mark.parametrize("kind", [c.BondLookbackStrip, c.BondStraddleStrip])
@pytest.mark.parametrize("lows", [None, (0.9, 0.95, 0.8)])
def test_holdings_are_the_derivatives_of_the_value(kind, lows):
    contract = kind(income=1, **LIFE, per_year=1, last_age=68, lowest_prices=lows)
    held = contract.holdings(BASIS).bonds
    assert np.dot(list(held.values()), VASICEK.discount(list(held))) == pytest.approx(
        EXACT.price(contract, BASIS).value
    )
    assert_agrees(PLAIN.price(contract, BASIS), EXACT.price(contract, BASIS))
    fixed = attrs.evolve(contract, lowest_prices=(0.9, 0.85, 0.8))
    assert hedge(EXACT, fixed, BASIS, maturities=(3, 4, 5, 6)).bonds == pytest.approx(
        fixed.holdings(BASIS).bonds, rel=1e-4
    )


def test_a_low_already_seen_and_early_death():
    new = c.AnnuityLookback(income=1, **SHORT, observation_dates=(1, 2))
    basis = Basis(market=attrs.evolve(VASICEK, rate_volatility=0), mortality=MAKEHAM)
    price = simulate(basis, [3], paths=1).annuity(62, 3, in_advance=False, last_age=90)[0]
    seen = attrs.evolve(new, lowest_price=price - 1, early_death=True)
    assert QUICK.price(new, basis).value == pytest.approx(0, abs=1e-12)
    assert QUICK.price(seen, basis).value == pytest.approx(basis.market.discount(3) * MAKEHAM.survival(62, 3))


@settings(max_examples=8 if FULL else 2)
@given(instances(Vasicek, rate_volatility=st.floats(0.002, 0.02)))
def test_straddles_strip_and_lookback_are_in_order(market):
    basis = Basis(market=market, mortality=MAKEHAM)
    straddles, strip = (
        EXACT.price(kind(income=1, **SHORT), basis).value for kind in (c.BondStraddleStrip, c.BondLookbackStrip)
    )
    lookback = attrs.evolve(PLAIN, paths=2**12).price(c.AnnuityLookback(income=1, **SHORT), basis)
    assert straddles >= strip >= lookback.confidence_interval(0.9999)[0] > 0


def assert_dearer(more, less, basis):
    """A difference is valued on shared paths, so an order that holds on each path holds exactly."""
    assert QUICK.price(more - less, basis).value >= -1e-9


@settings(max_examples=12)
@given(BASES, st.sampled_from([None, 0.0442]))
def test_lookback_average_and_nothing_are_in_order(basis, carried):
    lookback, average = (
        kind(wealth=100, **SHORT, carried_rate=carried) for kind in (c.LookbackConversion, c.AverageRateConversion)
    )
    assert_dearer(lookback, average, basis)
    assert_dearer(average, 0 * average, basis)


@settings(max_examples=12)
@given(BASES, st.floats(0, 0.08), st.floats(0, 0.02))
def test_a_higher_guaranteed_rate_is_dearer(basis, rate, rise):
    low, high = (c.GuaranteedRateConversion(wealth=100, **SHORT, guaranteed_rate=x) for x in (rate, rate + rise))
    assert_dearer(high, low, basis)


@settings(max_examples=12)
@given(BASES, st.lists(st.integers(0, 36), min_size=2, max_size=8))
def test_more_observation_dates_are_dearer(basis, months):
    for contract in (c.AnnuityLookback(income=1, **SHORT), c.LookbackConversion(wealth=100, **SHORT)):
        more, less = (attrs.evolve(contract, observation_dates=np.array(each) / 12) for each in (months, months[::2]))
        assert_dearer(more, less, basis)


def test_conversion_by_hand_when_nothing_is_random():
    basis, horizons = Basis(market=hjm(0.03, 0, 0, 0), mortality=MAKEHAM), np.arange(1, 26)
    market, offered = (MAKEHAM.survival(65, horizons) @ np.exp(-rate * horizons) for rate in (0.03, 0.05))
    for contract in (
        c.GuaranteedRateConversion(wealth=100, **SHORT, guaranteed_rate=0.05),
        c.LookbackConversion(wealth=100, **SHORT, highest_rate=0.05, carried_rate=0.03),
        c.AverageRateConversion(wealth=100, **SHORT, past_rates=(0.08, 0.06), observation_dates=(1, 2)),
    ):
        offered = (
            offered if "Average" not in repr(contract) else MAKEHAM.survival(65, horizons) @ np.exp(-0.046 * horizons)
        )
        assert QUICK.price(contract, basis).value == pytest.approx(100 * (market / offered - 1), rel=1e-9)


def test_both_measures_give_one_price():
    option, basis = (
        c.LookbackConversion(wealth=100, **SHORT, carried_rate=0.0442),
        Basis(market=VAR, mortality=MAKEHAM),
    )
    real = attrs.evolve(basis, market=VAR.real_world())
    assert_agrees(attrs.evolve(PLAIN, paths=2**15).price(option, real), PLAIN.price(option, basis))


@pytest.mark.slow
def test_the_base_option_on_the_us_history(public_data):
    market = VarMarket.fit(read_history(public_data / "history/us_monthly_1951_2003.csv"))
    basis = Basis(
        market=market, mortality=read_table(public_data / "mortality/PerLifeTables_M_Hist_TR2020.csv", year=2003)
    )
    base = {"wealth": 100, **LIFE, "carried_rate": 0.0442}
    assert_agrees(PLAIN.price(c.LookbackConversion(**base), basis), 14.3, rounding=0.05)
    real = attrs.evolve(basis, market=market.real_world())
    assert_agrees(PLAIN.price(c.LookbackConversion(**base), real), PLAIN.price(c.LookbackConversion(**base), basis))
    average = c.AverageRateConversion(**base, observation_dates=np.arange(1, 37) / 12)
    assert_agrees(PLAIN.price(average, basis), 5.15, rounding=0.005)


def test_what_a_monthly_market_cannot_do():
    basis = Basis(market=VAR, mortality=MAKEHAM)
    with pytest.raises(Unsupported, match="give the dates of observation"):
        QUICK.price(c.AnnuityLookback(income=1, **SHORT), basis)
    for pricer in (EXACT, QUICK):
        with pytest.raises(ValueError, match="whole number of months"):
            pricer.price(Pays(1.3, lambda s: s.fund(1.3)), basis)
