"""Each term of the options at retirement against an independent value, and their lows and risks."""

import itertools

import attrs
import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import optimize, stats

import contracts as c
from framework import Basis, Valuation, simulate
from framework._risk.stress import Stress, stress_table
from framework.mortality import cmi92
from tests.cases import EXACT, LEE_CARTER, MAKEHAM, PLAIN, TWO_FACTORS, VASICEK, assert_agrees, hjm
from tests.markets.hybrids import HYBRID, SMILING

FORM = {"per_year": 2, "in_advance": True, "guarantee_period": 5, "escalation": 0.02, "last_age": 85}
LIFE = {"age": 64, "retirement_age": 65, **FORM}
HORIZONS = np.arange(41) / 2
PAYMENTS = 1.02 ** np.floor(HORIZONS) / 2 * np.where(HORIZONS < 5, 1, MAKEHAM.survival(65, HORIZONS))
RETIRING = MAKEHAM.survival(64, 1)
MONTHS = np.arange(13) / 12
YEARLY = {"income": 100, "age": 62, "retirement_age": 65, "per_year": 1}


def paid(contract, scenario):
    (flow,) = contract.cashflows(scenario)
    assert flow.time == pytest.approx(contract.retirement_age - contract.age)
    return flow.amount


def test_options_on_an_income_path_by_path():
    scenario = simulate(Basis(market=TWO_FACTORS, mortality=MAKEHAM), MONTHS, paths=30)
    bonds = np.array([scenario.bond(t, 1 + HORIZONS) / scenario.bond(t, 1) for t in MONTHS])
    prices, terms = PAYMENTS @ bonds, {"income": 7, **LIFE}
    today, lows = prices[0, 0], bonds[0, :, 0] * np.linspace(0.97, 1.03, 41)
    gains = {
        c.AnnuityLookback(**terms, observation_dates=(0.25, 0.5)): prices[-1] - prices[[3, 6, 12]].min(axis=0),
        c.AnnuityLookback(**terms, observation_dates=(), lowest_price=today): prices[-1] - today,
        c.AnnuityAverageOption(**terms): prices[-1] - prices.mean(axis=0),
        c.AnnuityAverageOption(**terms, observation_dates=[0.5], past_prices=(today, today - 1)): (
            prices[-1] - (2 * today - 1 + prices[6] + prices[12]) / 4
        ),
        c.BondStraddleStrip(**terms, lowest_prices=lows): (
            PAYMENTS @ np.abs(bonds[-1] - np.minimum(lows[:, None], bonds[0]))
        ),
    }
    for contract, gain in gains.items():
        assert (gain > 0).any()
        assert paid(contract, scenario) == pytest.approx(7 * RETIRING * np.maximum(gain, 0), abs=1e-12)


def test_an_average_of_two_prices_is_half_an_option_on_the_annuity():
    """Between today's price and the last it is half a call at the money, which Jamshidian's split gives."""
    basis = Basis(market=hjm(0.04, 0.01, 0.15), mortality=MAKEHAM)
    forwards = PAYMENTS * np.exp(-0.04 * HORIZONS)
    deviations = 0.01 * (1 - np.exp(-0.15 * HORIZONS)) / 0.15 * np.sqrt((1 - np.exp(-0.3)) / 0.3)
    z = optimize.brentq(lambda z: forwards @ np.expm1(deviations * z - deviations**2 / 2), -1, 1)
    call = forwards @ (stats.norm.cdf(deviations - z) - stats.norm.cdf(-z))
    option = c.AnnuityAverageOption(income=1, **LIFE, observation_dates=[0])
    assert_agrees(PLAIN.price(option, basis), np.exp(-0.04) * RETIRING * call / 2)


@pytest.mark.parametrize("carried_rate", [None, 0.045])
@pytest.mark.parametrize(("compounding", "per_year"), [("continuous", 1e7), ("annual", 1), ("monthly", 12)])
def test_conversions_path_by_path_are_13_to_18(compounding, per_year, carried_rate):
    scenario = simulate(Basis(market=TWO_FACTORS, mortality=MAKEHAM), MONTHS, paths=30)
    wealth, yields = 50, [-np.log(scenario.bond(0, 7)) / 7 if carried_rate is None else np.full(30, carried_rate)]
    for start, end in itertools.pairwise(MONTHS):
        short, long, own = (scenario.bond(end, start + n) / scenario.bond(start, start + n) for n in (3, 12, 7))
        fund = scenario.fund(end) / scenario.fund(start)
        wealth *= 0.2 * fund + 0.1 * short + 0.4 * long + 0.3 / scenario.bond(start, end)
        carried = (7 * yields[-1] - np.log(own)) / (7 - 1 / 12)
        yields.append(-np.log(scenario.bond(end, end + 7)) / 7 if carried_rate is None else carried)
    yields = np.array(yields)

    def price(rate):
        return PAYMENTS @ np.exp(-np.outer(HORIZONS, per_year * np.log1p(rate / per_year)))

    mix = {"wealth": 50, "fund_weight": 0.2, "bond_weights": (0.1, 0.4), "bond_tenors": (3, 12), "rate_tenor": 7}
    terms = {**LIFE, **mix, "carried_rate": carried_rate, "compounding": compounding}
    seen = {**terms, "observation_dates": (0.25,), "past_rates": (0.05, 0.03)}
    offers = {
        c.LookbackConversion(**terms): price(yields.max(axis=0)),
        c.LookbackConversion(**terms, observation_dates=[0.5], highest_rate=0.042): price(np.maximum(yields[6], 0.042)),
        c.AverageRateConversion(**terms): price(yields.mean(axis=0)),
        c.AverageRateConversion(**seen): price((0.08 + yields[3] + yields[12]) / 4),
        c.AverageRateConversion(**seen, averaged="prices"): sum(map(price, (0.05, 0.03, *yields[[3, 12]]))) / 4,
        c.GuaranteedRateConversion(**terms, guaranteed_rate=0.043): price(0.043),
    }
    for contract, offered in offers.items():
        gain = np.maximum(wealth / offered * price(yields[-1]) - wealth, 0)
        assert gain.any()
        assert paid(contract, scenario) == pytest.approx(RETIRING * gain, rel=1e-6, abs=1e-7)


def test_by_default_wealth_is_in_thirds_and_converted_monthly_in_arrears_at_the_ten_year_yield():
    scenario = simulate(Basis(market=TWO_FACTORS, mortality=MAKEHAM), MONTHS, paths=5)
    default = c.LookbackConversion(wealth=1, age=64, retirement_age=65)
    spelled = {"fund_weight": 1 / 3, "bond_weights": (1 / 3, 1 / 3), "bond_tenors": (2, 10), "rate_tenor": 10}
    spelled |= {"per_year": 12, "in_advance": False, "compounding": "continuous", "early_death": False}
    assert paid(default, scenario) == pytest.approx(RETIRING * paid(attrs.evolve(default, **spelled), scenario))


def mean_low(values, deviations, pieces=4):
    """Return the mean lowest value of a sum of lognormal martingales on one Brownian motion, over a unit of time.

    It stays above a level while the motion stays under a curve. That is cut into straight pieces, under each of
    which the chance of staying is known, and the motion is integrated out where they join.
    """
    nodes, weights = legendre.leggauss(48)
    nodes, weights, times = (nodes + 1) / 2, weights / 2, np.linspace(0, 1, pieces + 1)
    depth = values.sum() - values @ np.exp(-6 * deviations)

    def stays_above(level):
        def gap(motion, t):
            return values @ np.exp(-deviations * motion - deviations**2 * t / 2) - level

        curve = [optimize.brentq(gap, -20, 20, args=(t,)) for t in times]
        below, mass = np.array(curve[:1]), np.ones(1)
        for rise, height in zip(np.diff(curve), curve[1:], strict=True):
            ends = (height + 6) * nodes
            moves = stats.norm.pdf(rise + below - ends[:, None], scale=pieces**-0.5)
            mass = (height + 6) * weights * (moves * -np.expm1(-2 * pieces * np.outer(ends, below)) @ mass)
            below = ends
        return mass.sum()

    return values.sum() - depth * weights @ [1 - stays_above(values.sum() - depth * node) for node in nodes]


def test_the_continuous_low_of_an_annuity_has_no_step_bias():
    """One month at five times a usual volatility. To hold the volatility fixed over it would add 0.9%."""
    basis, horizons = Basis(market=hjm(0.04, 0.05, 0.05, None), mortality=MAKEHAM), np.arange(1, 36)
    values = MAKEHAM.survival(65, horizons) * np.exp(-0.04 * horizons)
    deviations = 0.05 * (1 - np.exp(-0.05 * horizons)) / 0.05 * np.sqrt((1 - np.exp(-0.1 / 12)) / 0.1)
    expected = np.exp(-0.04 / 12) * (values.sum() - mean_low(values, deviations))
    option = c.AnnuityLookback(
        income=1, age=65 - 1 / 12, retirement_age=65, per_year=1, last_age=100, early_death=False
    )
    found = attrs.evolve(PLAIN, paths=2**16).price(option, basis)
    assert found.standard_error < 5e-5 * expected
    assert_agrees(found, expected)


@pytest.mark.parametrize(("market", "mortality"), [(TWO_FACTORS, MAKEHAM), (hjm(0.04, 0.015, 0), LEE_CARTER)])
def test_a_few_bonds_give_the_annuity_on_many_dates(market, mortality):
    dates = np.arange(321) / 16
    option = c.AnnuityAverageOption(income=1, age=45, retirement_age=65, observation_dates=dates, early_death=False)
    basis = Stress(rates=0.01)(Basis(market=market, mortality=mortality))
    scenario = simulate(basis, dates, paths=16, seed=1)
    maturities, amounts = scenario.annuity_payments(45, 20, option)
    prices = np.array([(amounts * scenario.bond(t, maturities)).sum(axis=0) / scenario.bond(t, 20) for t in dates])
    assert paid(option, scenario) == pytest.approx(np.maximum(prices[-1] - prices.mean(axis=0), 0), abs=1e-9)


@pytest.mark.slow
def test_todays_low_stands_under_a_stress():
    basis = Basis(market=hjm(0.03, 0.01, 0.1), mortality=cmi92("PMA92", calendar_year=2020))
    strip, straddles, annuity = (
        kind(**YEARLY) for kind in (c.BondLookbackStrip, c.BondStraddleStrip, c.AnnuityLookback)
    )
    pricer = attrs.evolve(PLAIN, paths=2**12)

    def duration(pricer, contract):
        change = stress_table(pricer, contract, basis, {"down": Stress(rates=-1e-8)})["down"]
        return Valuation(value=change.value / 1e-8, standard_error=(change.standard_error or 0) / 1e-8)

    for contract, expected in ((strip, 1308.3), (straddles, 802.2)):
        held = contract.holdings(basis).bonds
        assert sum(t * face * np.exp(-0.03 * t) for t, face in held.items()) == pytest.approx(expected, abs=0.05)
        assert duration(EXACT, contract).value == pytest.approx(expected, abs=0.05)
    assert_agrees(duration(pricer, strip), 1308.3, rounding=0.05)
    assert_agrees(duration(pricer, annuity), 1309, rounding=3)
    for rates in (-0.02, 0.02):
        moved = Stress(rates=rates)(basis)
        for contract in (strip, straddles):
            held = contract.holdings(moved).bonds
            assert_agrees(pricer.price(contract, moved), moved.market.discount(list(held)) @ list(held.values()))
        one_bond = {**YEARLY, "last_age": 66.5}
        exact = EXACT.price(c.BondLookbackStrip(**one_bond), moved)
        assert_agrees(pricer.price(c.AnnuityLookback(**one_bond), moved), exact)


def test_a_strips_formula_follows_every_term():
    basis = Basis(market=VASICEK, mortality=MAKEHAM)
    for kind in (c.BondLookbackStrip, c.BondStraddleStrip):
        contract = kind(income=7, **LIFE, lowest_prices=np.exp(-0.05 * HORIZONS))
        held = contract.holdings(basis).bonds
        assert_agrees(PLAIN.price(contract, basis), VASICEK.discount(list(held)) @ list(held.values()))
        assert EXACT.price(attrs.evolve(contract, age=65, lowest_prices=None), basis).value == pytest.approx(
            0, abs=1e-12
        )


def test_a_straddle_costs_a_quarter_of_the_variance_more_than_a_lookback():
    basis, one_bond = Basis(market=hjm(0.04, 0.01, 0), mortality=MAKEHAM), {**YEARLY, "last_age": 66.5}
    straddle, lookback = (EXACT.price(kind(**one_bond), basis) for kind in (c.BondStraddleStrip, c.BondLookbackStrip))
    bond = 100 * MAKEHAM.survival(62, 4) * np.exp(-0.16)
    assert straddle.value - lookback.value == pytest.approx(bond * 3 * 0.01**2 / 4, rel=0.01)


def test_a_low_needs_only_the_rates_to_be_gaussian():
    strip = c.BondLookbackStrip(income=1, **LIFE)
    exact = EXACT.price(strip, Basis(market=HYBRID, mortality=MAKEHAM))
    assert_agrees(attrs.evolve(PLAIN, paths=2**12).price(strip, Basis(market=SMILING, mortality=MAKEHAM)), exact)


@pytest.mark.parametrize(
    ("kind", "terms", "message"),
    [
        (c.AnnuityLookback, {"income": 1, "observation_dates": (0.5, 1.1)}, "within the 1 years to retirement"),
        (c.BondStraddleStrip, {"income": 1, "lowest_prices": (0.9,)}, "one for each of the 41 payments"),
        (c.LookbackConversion, {"wealth": 1, "bond_weights": (0.1,)}, "one for each of bond_tenors"),
        (c.LookbackConversion, {"wealth": 1, "bond_weights": (0.4, 0.3)}, "at most 0.666667 in all"),
        (c.LookbackConversion, {"wealth": 1, "compounding": "yearly"}, "'continuous' or 'annual'"),
    ],
)
def test_bad_terms_are_named(kind, terms, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.price(kind(**LIFE, **terms), Basis(market=hjm(), mortality=MAKEHAM))
