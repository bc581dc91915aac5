"""Van Bilsen and Bovenberg (2016)."""

import itertools

import attrs
import numpy as np
import pytest

import contracts as c
from framework import Basis, Unsupported, project, simulate
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, PLAIN, assert_agrees, hjm

BASIS = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
BUFFER = c.LinearBuffer(years=5)
INVESTED = c.InvestmentPension(capital=100, age=67, assumed_rate=0.02, fund_weight=0.5, per_year=1)
AMBITION = c.DefinedAmbitionPension(
    income=1, age=67, per_year=1, base_growth=0.005, inflation_link=0.5, real_rate_link=0.2, fund_exposure=0.09
)
SMOOTHED = attrs.evolve(AMBITION, buffer=c.ExponentialBuffer(years=5))


def test_check_values():
    assert BRENNAN_XIA.discount(30) == pytest.approx(0.276078, abs=5e-7)
    assert BRENNAN_XIA.real_discount(20) == pytest.approx(0.736167, abs=5e-7)
    indexed = c.DefinedBenefitPension(income=1, age=67, indexed=True)
    for pension, value in ((indexed, 0.736167), (AMBITION, 0.474510), (SMOOTHED, 0.501359)):
        rate = attrs.evolve(pension, per_year=52).discount_rates(BASIS, 20)
        assert np.exp(-20 * rate) == pytest.approx(value, abs=5e-7)


@pytest.mark.parametrize(
    "pension",
    [
        c.DefinedBenefitPension(income=1, age=67, per_year=1),
        c.DefinedBenefitPension(income=1, age=67, per_year=2, indexed=True),
        AMBITION,
        attrs.evolve(SMOOTHED, factor_exposures=(0.01, -0.02)),
    ],
)
def test_the_capital_is_the_value_of_the_payments(pension):
    assert EXACT.price(pension, BASIS).value == pytest.approx(pension.capital(BASIS), rel=1e-9)
    assert_agrees(PLAIN.price(pension, BASIS), pension.capital(BASIS))


@pytest.mark.parametrize("buffer", [None, BUFFER, lambda h: np.minimum(h / 8, 1) ** 2])
def test_the_payments_are_worth_the_capital(buffer):
    pension = attrs.evolve(INVESTED, buffer=buffer, fund_weight=(0.6, 0.5, 0.3), bond_weights=(0.3,), bond_tenors=(10,))
    assert_agrees(PLAIN.price(pension, BASIS), 100)
    if buffer is None:
        assert EXACT.price(pension, BASIS).value == pytest.approx(100, rel=1e-10)


def test_wealth_equals_liabilities_on_every_path():
    """Roll the wealth up from the prices of the fund and cash, less what is paid, apart from the contract's books."""
    pension, times = attrs.evolve(INVESTED, per_year=12, buffer=BUFFER), np.arange(637) / 12
    scenario = simulate(BASIS, times, paths=50, real_world=True)
    paid = next(pension.cashflows(scenario)).amount
    growth = np.sqrt(scenario.fund(times) * scenario.cash(times)) * np.exp(0.18**2 / 8 * times)[:, None]
    wealth = (100 - (paid[:120] / growth[:120]).sum(axis=0)) * growth[120]
    liabilities = pension.track(scenario, times[[120]])["wealth"][0] * MAKEHAM.survival(67, 10)
    assert liabilities / wealth == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(("buffer", "excess"), [(BUFFER, 0.007), (lambda h: np.minimum(h / 5, 1), 0.016)])
def test_the_growth_of_47_breaks_the_budget_under_a_buffer(buffer, excess):
    """Give every payment the growth of (47) and its share of each shock, for ten years. Growth is net of returns."""
    times = np.arange(637) / 12
    values = np.outer(MAKEHAM.survival(67, times) * np.exp(-0.02 * times), np.ones(300))
    wealth, reach = values.sum(axis=0), buffer(times + 1 / 24)
    for shock in 0.09 / 12**0.5 * np.random.default_rng(0).standard_normal((120, 300)):
        wealth, values, reach = (wealth - values[0]) * np.exp(shock), values[1:], reach[: len(values) - 1]
        values *= np.exp(np.outer(reach, shock * values.sum(axis=0) / (reach @ values)))
    ratios = values.sum(axis=0) / wealth - 1
    assert abs(ratios.mean() - excess) < 5e-4 + 3 * ratios.std() / 300**0.5


def tracking_error(per_year, *, hedged=True):
    """Trade the two bonds, the fund and cash for five years, and compare the wealth with the liabilities."""
    pension = attrs.evolve(SMOOTHED, per_year=per_year, last_age=90)
    times = np.arange(23 * per_year + 1) / per_year
    scenario, steps = simulate(BASIS, times, paths=200, real_world=True), 5 * per_year
    books, paid = pension.track(scenario, times[: steps + 1]), next(pension.cashflows(scenario)).amount
    wealth = np.full(200, pension.capital(BASIS))
    for step, (start, end) in enumerate(itertools.pairwise(times[: steps + 1])):
        cash = scenario.cash(end) / scenario.cash(start)
        growth = cash + books["fund weight"][step] * (scenario.fund(end) / scenario.fund(start) - cash)
        for tenor in (5, 30) if hedged else ():
            growth += books[f"bond weight {tenor}"][step] * (scenario.bond_growth(start, end, tenor) - cash)
        wealth = (wealth - paid[step]) * growth
    return np.sqrt(np.mean((wealth / (books["wealth"][-1] * books["survival"][-1]) - 1) ** 2))


def test_the_derived_portfolio_tracks_the_liabilities_only_with_the_hedge():
    errors = [tracking_error(per_year) for per_year in (1, 4, 16)]
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]  # Four times the steps halves a hedging error.
    assert tracking_error(16, hedged=False) > 10 * errors[2]


def test_both_approaches_describe_one_variable_annuity():
    premium = 0.09 * 0.22 - 0.09**2 / 2
    income = INVESTED.first_payment(BASIS)
    twin = attrs.evolve(AMBITION, income=income, base_growth=premium - 0.02, inflation_link=1, real_rate_link=1)
    first, second = (project(each, BASIS, paths=50) for each in (INVESTED, twin))
    for name in ("payments", "wealth", "conversion factor"):
        assert first[name].values == pytest.approx(second[name].values, rel=1e-9)
    assert twin.portfolio(BASIS).speculative == pytest.approx({"bond 5": 0, "bond 30": 0, "fund": 0.5}, abs=1e-9)
    assert INVESTED.median_growth(BASIS) == pytest.approx(0.035 + premium - 0.02, abs=1e-7)


def test_buffering_calms_the_income_and_its_volatility_rises_by_horizon():
    buffered = attrs.evolve(INVESTED, buffer=BUFFER)
    direct, calm = (project(each, BASIS, paths=4000)["income"] for each in (INVESTED, buffered))
    changes = [np.diff(np.log(each.values[:21]), axis=0).std(axis=1) for each in (direct, calm)]
    assert (changes[1] < changes[0]).all()
    assert calm.cut_size()[1] < direct.cut_size()[1] / 2
    assert INVESTED.volatility(BASIS, [1, 9]) == pytest.approx(0.09)
    near, far = buffered.volatility(BASIS, [0.5, 9])
    assert near < 0.09 < far
    assert changes[1][0] == pytest.approx(near, rel=0.1)  # The rest is the risk in the return on cash.


def test_with_a_rising_volatility_the_share_in_stocks_falls_with_age():
    shares = [attrs.evolve(SMOOTHED, age=age).portfolio(BASIS).speculative["fund"] for age in (67, 77, 87, 97)]
    assert 0.5 > shares[0] > shares[1] > shares[2] > shares[3] > 0
    assert (np.diff(project(SMOOTHED, BASIS, paths=200)["fund weight"].mean()[:30]) < 0).all()


@pytest.mark.parametrize(("tenors", "speed"), [((10, 10), 0.2), ((10,), 0.2), ((5, 30), 0.1)])
def test_bonds_that_cannot_span_the_risks(tenors, speed):
    basis = attrs.evolve(BASIS, market=attrs.evolve(BRENNAN_XIA, inflation_reversion=speed))
    with pytest.raises(ValueError, match="cannot span the risks"):
        attrs.evolve(AMBITION, bond_tenors=tenors).portfolio(basis)


@pytest.mark.parametrize("pension", [INVESTED, AMBITION])
def test_a_buffer_must_increase(pension):
    with pytest.raises(ValueError, match="buffer must be increasing"):
        attrs.evolve(pension, buffer=lambda h: 1 / (1 + h))


def test_a_market_without_prices_of_risk_says_so():
    with pytest.raises(Unsupported, match="risk_prices"):
        PLAIN.price(INVESTED, Basis(market=hjm(), mortality=MAKEHAM))
