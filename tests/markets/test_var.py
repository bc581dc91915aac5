"""The vector autoregression of Frehen, Hoevenaars, Palm and Schotman (2008), equation by equation."""

import attrs
import numpy as np
import pytest
from scipy import stats

import contracts as c
from framework import Basis, simulate
from framework.mortality import read_table
from markets import History, VarMarket, read_history
from tests.cases import PLAIN, VAR, assert_agrees
from tests.sweeps import one_in

MU, PHI, SIGMA = np.array(VAR.intercept), np.array(VAR.slopes), np.array(VAR.covariance)
DELTA_0, DELTA_1 = VAR.rate_intercept, np.array(VAR.rate_slopes)
MONTHS = np.arange(4) / 12


def returns_of(scenario):
    starts, ends = MONTHS[:-1], MONTHS[1:]
    bonds = [scenario.bond_growth(starts, ends, tenor) for tenor in (2, 10)]
    return np.log(np.stack([scenario.fund(ends) / scenario.fund(starts), *bonds], axis=1))


def test_the_prices_of_risk_make_every_asset_fair_as_23_asks():
    constant, slopes = VAR.prices_of_risk()
    for state in (np.zeros(3), *np.eye(3) / 20):
        prices = constant + slopes @ state
        for asset in np.eye(3):
            mean = -DELTA_0 - DELTA_1 @ state - prices @ SIGMA @ prices / 2 + asset @ (MU + PHI @ state)
            assert mean + (asset - prices) @ SIGMA @ (asset - prices) / 2 == pytest.approx(0, abs=1e-12)


def test_real_world_paths_follow_17_and_their_deflator_19():
    scenario = simulate(Basis(market=VAR), MONTHS, paths=4000, real_world=True)
    returns, (constant, slopes) = returns_of(scenario), VAR.prices_of_risk()
    noise = returns[2] - MU[:, None] - PHI @ returns[1]
    prices = constant[:, None] + slopes @ returns[1]
    expected = -DELTA_0 - DELTA_1 @ returns[1] - (prices * (SIGMA @ prices / 2 + noise)).sum(axis=0)
    assert np.log(scenario.deflator(3 / 12) / scenario.deflator(2 / 12)) == pytest.approx(expected, abs=1e-10)
    white = np.linalg.solve(np.linalg.cholesky(SIGMA), noise)
    assert np.abs(white.mean(axis=1)).max() < 4 / 4000**0.5
    assert np.cov(white) == pytest.approx(np.eye(3), abs=4 * (2 / 4000) ** 0.5)


def test_risk_neutral_returns_have_the_same_noise_about_the_short_rate():
    returns = returns_of(simulate(Basis(market=VAR), MONTHS, paths=4000))
    noise = returns[2] - DELTA_0 - DELTA_1 @ returns[1] + np.diag(SIGMA)[:, None] / 2
    white = np.linalg.solve(np.linalg.cholesky(SIGMA), noise)
    assert np.abs(white.mean(axis=1)).max() < 4 / 4000**0.5
    assert np.cov(white) == pytest.approx(np.eye(3), abs=4 * (2 / 4000) ** 0.5)


def test_paths_may_turn_risk_neutral_on_a_date():
    scenario = simulate(Basis(market=VAR.real_world().priced_after(1 / 12)), MONTHS, paths=5)
    density = scenario.deflator(MONTHS) * scenario.cash(MONTHS)
    assert (np.abs(density[1] - 1) > 1e-6).all()
    assert density[3] == pytest.approx(density[1])


@pytest.mark.parametrize("real_world", [False, True])
def test_cash_earns_22_on_last_months_returns_and_bonds_follow_29_and_30(real_world):
    scenario = simulate(Basis(market=VAR), MONTHS, paths=5, real_world=real_world)
    states = np.concatenate([np.tile(np.array(VAR.returns)[None, :, None], 5), returns_of(scenario)])
    assert np.diff(np.log(scenario.cash(MONTHS)), axis=0) == pytest.approx(DELTA_0 + DELTA_1 @ states[:-1])
    (constant, slopes), a, b = VAR.prices_of_risk(), 0, np.zeros(3)
    for _ in range(30):
        a, b = a - DELTA_0 + b @ (MU - SIGMA @ constant + SIGMA @ b / 2), -DELTA_1 + b @ (PHI - SIGMA @ slopes)
    assert np.log(scenario.bond(MONTHS, MONTHS + 2.5)) == pytest.approx(a + b @ states)
    assert VAR.discount(2.5) == pytest.approx(np.exp(a + b @ states[0, :, 0]))


def test_returns_from_yields_are_18():
    history = History(stock_returns=(0.5, 0.02), short_yields=(0.01, 0.01), bond_yields=((0.03, 0.05), (0.04, 0.045)))
    bought, sold = np.exp([-0.03 * 2, -0.05 * 10]), np.exp([-0.04 * 23 / 12, -0.045 * 119 / 12])
    assert history.log_returns()[0] == pytest.approx(np.log([1.02, *(sold / bought)]))


def test_a_fit_takes_the_short_rate_from_the_same_month_and_today_from_the_last():
    random = np.random.default_rng(0)
    history = History(
        stock_returns=0.04 * random.standard_normal(40),
        short_yields=np.zeros(40),
        bond_yields=0.04 + 0.002 * random.standard_normal((40, 2)),
    )
    returns = history.log_returns()
    fitted = VarMarket.fit(attrs.evolve(history, short_yields=12 * np.append(0, DELTA_0 + returns @ DELTA_1)))
    assert (fitted.rate_intercept, *fitted.rate_slopes) == pytest.approx((DELTA_0, *DELTA_1))
    assert fitted.returns == pytest.approx(returns[-1])
    residuals = returns[1:] - fitted.intercept - returns[:-1] @ np.transpose(fitted.slopes)
    assert np.column_stack([np.ones(38), returns[:-1]]).T @ residuals == pytest.approx(0, abs=1e-12)


@pytest.fixture
def history(public_data):
    return read_history(public_data / "history/us_monthly_1951_2003.csv")


def test_six_months_of_2003_moved_a_pension_by_6_1_percent(history, public_data):
    men = read_table(public_data / "mortality/PerLifeTables_M_Hist_TR2020.csv", year=2003)
    months = np.arange(1, 661) / 12
    june, december = (men.survival(65, months) @ np.exp(-history.bond_yields[row][1] * months) for row in (-7, -1))
    assert june / december - 1 == pytest.approx(0.061, abs=5e-4)


def test_table_2s_bond_columns_describe_yields(history):
    yields, stock = np.array(history.bond_yields)[1:], history.log_returns()[:, 0]
    assert (stats.skew(stock), stats.kurtosis(stock)) == pytest.approx((-0.71, 2.73), abs=5e-3)
    assert yields.mean(axis=0) == pytest.approx([0.059, 0.065], abs=5e-4)
    assert 12**0.5 * yields.std(axis=0, ddof=1) == pytest.approx([0.100, 0.093], abs=5e-4)
    assert stats.skew(yields) == pytest.approx([0.84, 0.70], abs=5e-3)
    assert stats.kurtosis(yields) == pytest.approx([0.75, 0.19], abs=5e-3)


def test_table_3s_short_rate_is_the_previous_months(history):
    returns, rates = history.log_returns(), np.array(history.short_yields) / 12
    design = np.column_stack([np.ones(len(returns)), returns])
    assert np.linalg.lstsq(design, rates[:-1])[0][2] == pytest.approx(0.189, abs=5e-4)
    assert VarMarket.fit(history).rate_slopes[1] == pytest.approx(0.145, abs=5e-4)


def with_table_3s_volatilities(fitted):
    """In one column of the table, the standard errors are in proportion to the equations' volatilities."""
    errors = np.array([0.581 / 1.616, 0.210 / 3.359, 0.421 / 2.622])
    theirs = 0.149 * errors / errors[0]
    ours = np.sqrt(12 * np.diag(fitted.covariance))
    assert (theirs[2], ours[2]) == pytest.approx((0.0665, 0.102), abs=5e-4)
    return attrs.evolve(fitted, covariance=fitted.covariance * np.outer(theirs / ours, theirs / ours))


@pytest.mark.slow
def test_table_3s_volatilities_explain_most_of_table_4_but_not_the_guaranteed_rates(history, public_data):
    fitted = VarMarket.fit(history)
    calmer = with_table_3s_volatilities(fitted)
    men = read_table(public_data / "mortality/PerLifeTables_M_Hist_TR2020.csv", year=2003)
    terms = {"wealth": 100, "age": 62, "retirement_age": 65, "early_death": False, "carried_rate": 0.0442}
    for market, option, expected in (
        (calmer, c.LookbackConversion(**terms), 9.5),
        (calmer, c.LookbackConversion(**terms, compounding="annual"), 9.1),
        (fitted, c.GuaranteedRateConversion(**terms, guaranteed_rate=0.05), 13.3),
        (fitted, c.GuaranteedRateConversion(**terms, guaranteed_rate=0.06), 20.3),
        (calmer, c.GuaranteedRateConversion(**terms, guaranteed_rate=0.05), 10.1),
        (calmer, c.GuaranteedRateConversion(**terms, guaranteed_rate=0.06), 17.7),
    ):
        assert_agrees(PLAIN.price(option, Basis(market=market, mortality=men)), expected, rounding=0.05)
    months = np.arange(1, 661) / 12
    now, guaranteed = (men.survival(65, months) @ np.exp(-rate * months) for rate in (0.0442, 0.06))
    assert now / guaranteed - 1 == pytest.approx(0.133, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "values"), one_in(2, [(0.055, (6.7, 2.3, 2.6, 6.4)), (0.0442, (9.1, 3.4, 9.7, 17))]))
def test_a_higher_start_brings_all_four_options_near_the_printed_prices(history, public_data, start, values):
    """The values are ours, as docs/papers.md states them. The paper has 7.98, and about 2, 2 and 5.5."""
    men = read_table(public_data / "mortality/PerLifeTables_M_Hist_TR2020.csv", year=2003)
    basis = Basis(market=with_table_3s_volatilities(VarMarket.fit(history)), mortality=men)
    terms = {"wealth": 100, "age": 62, "retirement_age": 65, "early_death": False}
    terms |= {"carried_rate": start, "compounding": "annual"}
    options = [c.LookbackConversion(**terms), c.AverageRateConversion(**terms)]
    options += [c.GuaranteedRateConversion(**terms, guaranteed_rate=rate) for rate in (0.05, 0.06)]
    for option, expected in zip(options, values, strict=True):
        assert_agrees(PLAIN.price(option, basis), expected, rounding=0.05)
