"""Nielsen, Sandmann and Schlögl (2010): the table, and the schemes' terms."""

import os

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.special import ndtr

from contracts import ContributionGuarantee, Contributions, InvestmentGuarantee, SurplusParticipation
from framework import Basis, BoundsPricer, GeometricBoundsPricer, NoSolution, SimulationPricer, simulate, solve
from framework.mortality import NoMortality, cmi92
from markets import Piecewise, ZeroCurve
from tests.cases import EXACT, MAKEHAM, NIELSEN, PLAIN, Pays, assert_agrees, hjm, scheme

KINDS = (InvestmentGuarantee, ContributionGuarantee, SurplusParticipation)
FRACTION = "contract.investment_fraction"
TABLE_6_1 = {
    -0.010: (80.15, 81.59, 66.61, 69.34, 56.28, 58.56),
    -0.005: (79.05, 80.49, 63.62, 66.44, 52.57, 54.78),
    0.000: (77.92, 79.34, 60.30, 63.21, 48.53, 50.66),
    0.005: (76.74, 78.16, 56.57, 59.60, 44.13, 46.14),
    0.010: (75.52, 76.92, 52.36, 55.54, 39.34, 41.20),
    0.015: (74.26, 75.65, 47.55, 50.93, 34.12, 35.80),
    0.020: (72.96, 74.33, 41.95, 45.63, 28.43, 29.88),
    0.025: (71.62, 72.97, 35.25, 39.43, 22.22, 23.40),
    0.030: (70.25, 71.57, 26.82, 31.90, 15.45, 16.31),
}
EVERY_CELL = bool(os.environ.get("ANNUITAS_FULL"))
CELLS = [(kind, g) for kind in KINDS for g in TABLE_6_1] if EVERY_CELL else [(KINDS[2], 0.0)]
YEARLY = Contributions(amount=100)
CALM = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)


def black_call(forward, strike, deviation):
    d = np.log(forward / strike) / deviation
    return forward * ndtr(d + deviation / 2) - strike * ndtr(d - deviation / 2)


def printed(kind, g):
    return np.reshape(TABLE_6_1[g], (3, 2))[KINDS.index(kind)] / 100


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_method_gives_table_6_1(kind):
    for g, fair in scheme(kind).frontier(GeometricBoundsPricer(), NIELSEN, TABLE_6_1).items():
        assert (fair.lower, fair.upper) == pytest.approx(printed(kind, g), abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "g"), CELLS)
def test_our_interval_is_a_150th_as_wide_and_holds_a_simulation(kind, g):
    (low, high), contract = printed(kind, g), scheme(kind, guaranteed_return=g)
    fair = solve(BoundsPricer(), attrs.evolve(contract, investment_fraction=high), NIELSEN, FRACTION)
    assert low < fair.lower <= fair.value <= fair.upper < high
    assert fair.upper - fair.lower <= (high - low) / 150
    assert g or fair.value == pytest.approx((0.7924, 0.6308, 0.5049)[KINDS.index(kind)], abs=1e-4)
    pricer = SimulationPricer(paths=2**20 if EVERY_CELL else 2**15, control_variates=False)
    at_fair = pricer.price(attrs.evolve(contract, investment_fraction=fair.value), NIELSEN)
    bounds = BoundsPricer().price(attrs.evolve(contract, investment_fraction=fair.value), NIELSEN)
    print(kind.__name__, g, (high - low) / (fair.upper - fair.lower), at_fair.value, at_fair.standard_error)
    assert_agrees(at_fair, bounds)


def test_about_11_percent_leave_before_the_term():
    assert 1 - MAKEHAM.survival(45, 15) == pytest.approx(0.111, abs=5e-4)


def test_the_put_on_90_contributions():
    put = Pays(15, lambda s: np.maximum(90 - (s.fund(15) / s.fund(np.arange(90) / 6)).sum(axis=0), 0) * np.exp(0.6))
    theirs, ours = GeometricBoundsPricer().price(put, NIELSEN), BoundsPricer().price(put, NIELSEN)
    assert (theirs.lower, theirs.upper) == pytest.approx((32.554, 35.488), abs=5e-4)
    assert 32.76 < ours.lower < ours.upper < 32.79
    assert_agrees(SimulationPricer(paths=2**17, control_variates=False).price(put, NIELSEN), ours)


def test_volatilities_that_vary_with_time_give_the_bounds_of_section_5():
    """(5.4), (5.8) and (5.10), with the loadings of two rate factors and the fund summed over a fine grid."""
    first, second = Piecewise(times=(1, 3), values=(0.01, 0.05, 0.02)), Piecewise(times=(2.5,), values=(0.04, 0.01))
    fund, times, grid = Piecewise(times=(2,), values=(0.35, 0.15)), np.arange(5), (np.arange(5000) + 0.5) / 1000
    basis = Basis(market=hjm(0.04, (first, second), (0.05, 0.6), fund), mortality=NoMortality())

    def bond(maturity):
        left = np.maximum(maturity - grid, 0)
        return np.concatenate(
            [first(grid) * -np.expm1(-0.05 * left) / 0.05, second(grid) * -np.expm1(-0.6 * left) / 0.6]
        )

    loadings = np.array([np.append(bond(5) - bond(t), fund(grid) * (grid > t)) for t in times]) / 1000**0.5
    covariance, forwards = loadings @ loadings.T, np.exp(0.04 * (5 - times))
    spread = covariance.sum() ** 0.5
    m = covariance.sum(axis=1) / spread
    z = optimize.brentq(lambda z: forwards @ np.exp(m * z - m**2 / 2) - 5, -5, 5)
    lower = 5 * ndtr(z) - forwards @ ndtr(z - m)
    d = (np.diag(covariance) / 2 - np.log(forwards)).sum() / spread
    squares = (np.exp(covariance) - np.exp(np.outer(m, m))) * ndtr(d - m - m[:, None])
    error = np.sqrt(ndtr(d) * forwards @ squares @ forwards) / 2

    put = Pays(5, lambda s: np.maximum(5 - (s.fund(5) / s.fund(times)).sum(axis=0), 0) * np.exp(0.2))
    theirs, ours = GeometricBoundsPricer().price(put, basis), BoundsPricer().price(put, basis)
    assert (theirs.lower, theirs.upper) == pytest.approx((lower, lower + error), rel=1e-6)
    assert lower < ours.lower < ours.upper < lower + error
    assert_agrees(PLAIN.price(put, basis), ours)


@pytest.mark.slow
def test_solving_for_the_return_inverts_solving_for_the_fraction():
    contract = scheme(ContributionGuarantee, contributions=YEARLY, guaranteed_return=0.01)
    fraction = solve(BoundsPricer(), contract, CALM, FRACTION).value
    found = solve(
        BoundsPricer(),
        attrs.evolve(contract, investment_fraction=fraction, guaranteed_return=0),
        CALM,
        "contract.guaranteed_return",
    )
    assert found.lower < 0.01 < found.upper < found.lower + 1e-4


@pytest.mark.parametrize(
    ("terms", "field", "reason"),
    [
        ({"guaranteed_return": 0.05}, FRACTION, r"at most 4\.0000% can be guaranteed"),
        ({"fund_value": 5000}, FRACTION, "owes its past contributions too"),
        ({"guaranteed_value": 5000}, FRACTION, "owes its past contributions too"),
        ({"investment_fraction": 1}, "contract.lapse_rate", "nothing pays for a guarantee"),
    ],
)
def test_no_fair_scheme_says_why(terms, field, reason):
    with pytest.raises(NoSolution, match=reason):
        solve(GeometricBoundsPricer(), scheme(ContributionGuarantee, contributions=YEARLY, **terms), CALM, field)


def test_above_the_highest_return_a_surplus_participation_has_the_negative_fraction_of_4_12():
    """With one contribution and no early leavers, the call in its denominator is Black and Scholes's."""
    basis = Basis(market=hjm(0.04, 0, 0, 0.25), mortality=NoMortality())
    once = scheme(SurplusParticipation, contributions=Contributions(amount=1, times=[0]), term=10)
    for g, fair in once.frontier(EXACT, basis, [0.02, 0.05, 0.1]).items():
        guarantee = np.exp((g - 0.04) * 10)
        assert fair.value == pytest.approx((1 - guarantee) / black_call(1, guarantee, 0.25 * 10**0.5), rel=1e-9)
        assert (fair.value < 0) == (g > 0.04)
    for fraction, fund_value in ((0.5, -1), (0, -1), (-0.5, 1)):
        with pytest.raises(ValueError, match="fund_value must be at least 0, or at most 0 if"):
            attrs.evolve(once, investment_fraction=fraction, fund_value=fund_value)


@pytest.mark.parametrize("kind", KINDS)
def test_one_contribution_has_a_closed_form(kind):
    contract = scheme(kind, contributions=Contributions(amount=100, times=[0]))
    assert_agrees(PLAIN.price(contract, CALM), EXACT.price(contract, CALM))


@pytest.mark.parametrize("mortality", [MAKEHAM.shifted(15), MAKEHAM.wang_transformed(0.3)])
def test_without_a_guarantee_members_get_their_money_back_however_they_leave(mortality):
    schedule = Contributions(amount=(10, 30, 20), times=(0.5, 1.25, 4))
    contract = scheme(
        InvestmentGuarantee,
        contributions=schedule,
        guaranteed_return=-3,
        investment_fraction=1,
        lapse_rate=0.1,
        fund_value=70,
    )
    assert BoundsPricer().price(contract, attrs.evolve(CALM, mortality=mortality)).value == pytest.approx(70, rel=1e-9)


def test_the_scheme_is_its_benefits_by_date_weighted_by_the_chance_of_leaving():
    contract, dates = (
        scheme(SurplusParticipation, contributions=YEARLY, term=5, lapse_rate=0.05, guaranteed_return=0.02),
        np.arange(6),
    )
    split = contract.benefit_split(GeometricBoundsPricer(), CALM, dates[1:])
    assert split[3].parts["guaranteed"] == pytest.approx(100 * np.exp(0.02 * np.arange(1, 4)).sum())
    staying, discounts = MAKEHAM.survival(45, dates[:-1]) * np.exp(-0.05 * dates[:-1]), np.exp(-0.04 * dates)
    benefits = -np.diff(staying, append=0) * discounts[1:] @ [each.value for each in split.values()]
    expected = benefits - 100 * staying @ discounts[:-1]
    assert GeometricBoundsPricer().price(contract, CALM).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("kind", "fraction"), [*((kind, 0.7) for kind in KINDS), (SurplusParticipation, -0.4)])
def test_every_term_against_books_kept_period_by_period(kind, fraction):
    contract = kind(
        contributions=Contributions(amount=10, per_year=2, growth=0.1, first=0.25),
        term=3,
        age=70,
        guaranteed_return=0.02,
        investment_fraction=fraction,
        lapse_rate=0.06,
        fund_value=40 * fraction,
        guaranteed_value=35,
    )
    dates = np.array([0, 0.25, 0.75, 1.25, 1.75, 2.25, 2.75, 3])
    amounts = [0, 10, 10, 11, 11, 12.1, 12.1]
    scenario = simulate(CALM, dates, paths=20)
    fund, staying = scenario.fund(dates), np.append(MAKEHAM.survival(70, dates[:-1]) * np.exp(-0.06 * dates[:-1]), 0)
    grown, guaranteed, accounts, benefits = 40, 35, [], []
    for period, amount in enumerate(amounts):
        grown = (grown + amount) * fund[period + 1] / fund[period]
        guaranteed += amount * (fraction if kind is InvestmentGuarantee else 1)
        guaranteed *= np.exp(0.02 * (dates[period + 1] - dates[period]))
        accounts.append(fraction * grown)
        if kind is SurplusParticipation:
            benefits.append(guaranteed + fraction * np.maximum(grown - guaranteed, 0))
        else:
            benefits.append(np.maximum(fraction * grown, guaranteed))

    paid_in, paid_out = contract.cashflows(scenario)
    assert (paid_in.time.tolist(), paid_in.in_advance) == (dates[1:-1].tolist(), True)
    assert paid_in.amount[:, 0] == pytest.approx(-staying[1:-1] * amounts[1:])
    assert paid_out.time == pytest.approx(dates[1:])
    assert paid_out.amount == pytest.approx(-np.diff(staying)[:, None] * benefits)
    tracked = contract.track(scenario, dates[1:])
    assert tracked["account"] == pytest.approx(np.array(accounts))
    assert tracked["guaranteed benefit"][-1] == pytest.approx(guaranteed)
    assert contract.surrender_value(scenario, dates[1:]) == pytest.approx(staying[1:, None] * benefits)
    assert contract.surrender_value(scenario, 0.75) == pytest.approx(staying[2] * benefits[1])
    assert contract.with_lapses(lambda rate: 1.5 * rate).lapse_rate == pytest.approx(0.09)


def on_leaving(value_at, mortality, age, lapse_rate, term):
    """Return the integral (4.1) of a value over the moment of leaving, by adaptive quadrature between birthdays."""

    def staying(t):
        return mortality.survival(age, t) * np.exp(-lapse_rate * t)

    def integrand(t):
        return value_at(t) * (staying(t) - staying(t + 1e-7)) / 1e-7

    kinks = np.union1d(np.arange(1, term), np.arange(-age % 1, term))
    return integrate.quad(integrand, 0, term, points=kinks, epsabs=1e-7)[0] + staying(term) * value_at(term)


@pytest.mark.parametrize(("mortality", "age"), [(MAKEHAM, 60), (cmi92("PMA92"), 60.4)])
def test_payment_at_the_moment_of_leaving_is_the_integral_of_4_1(mortality, age):
    once = Contributions(amount=100, times=[0])
    contract = scheme(
        ContributionGuarantee, contributions=once, term=5, age=age, lapse_rate=0.05, guaranteed_return=0.01
    )
    basis = Basis(market=hjm(0.04, 0, 0, 0.25), mortality=mortality)

    def value_at(t):
        guarantee = 100 * np.exp((0.01 - 0.04) * t)
        return guarantee + black_call(80, guarantee, 0.25 * t**0.5)

    expected = on_leaving(value_at, mortality, age, 0.05, 5)
    at_once = attrs.evolve(contract, paid_immediately=True)
    assert EXACT.price(at_once, basis).parts["benefits"] == pytest.approx(expected, rel=3e-6)
    assert EXACT.price(contract, basis).parts["benefits"] != pytest.approx(expected, rel=1e-4)


def test_the_highest_return_with_payment_at_the_moment_of_death_is_that_of_4_1():
    market, times = hjm(curve=ZeroCurve(times=(1, 4), rates=(0.01, 0.06))), np.arange(4)
    received = MAKEHAM.survival(80, times) @ market.discount(times)

    def loss(g):
        def value_at(t):
            return market.discount(t) * np.exp(g * (t - times[times < t])).sum()

        return on_leaving(value_at, MAKEHAM, 80, 0, 4) - received

    contract = scheme(ContributionGuarantee, contributions=YEARLY, term=4, age=80, paid_immediately=True)
    found = contract.highest_guaranteed_return(Basis(market=market, mortality=MAKEHAM))
    assert found == pytest.approx(optimize.newton(loss, 0.07, tol=1e-7), abs=1e-6)
