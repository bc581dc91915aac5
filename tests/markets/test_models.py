import attrs
import numpy as np
import pytest

from contracts import Contributions, MaturityGuarantee, UnitLinkedGuarantee
from framework import Basis, BoundsPricer, Unsupported, simulate
from markets import History, VarMarket, Vasicek, read_history
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, OPTION, PLAIN, TWO_FACTORS, VAR, VASICEK, Pays, assert_agrees, hjm


@pytest.mark.parametrize("market", [VAR, BRENNAN_XIA, attrs.evolve(VASICEK, fund_volatility=0.2, correlation=0.3)])
def test_the_first_contracts_price_in_every_market(market):
    basis = Basis(market=market, mortality=MAKEHAM)
    unit_linked = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=110, fee=0.01, term=8, age=50)
    for contract in (OPTION, unit_linked, MaturityGuarantee(contributions=Contributions(amount=6), term=8, age=30)):
        assert_agrees(PLAIN.price(contract, basis), BoundsPricer().price(contract, basis))


def test_two_identical_factors_are_one():
    two = hjm(rate_volatility=(0.004, 0.006), factor_correlation=1, correlation=0.3)
    values = [EXACT.price(OPTION, Basis(market=each, mortality=MAKEHAM)).value for each in (two, hjm(correlation=0.3))]
    assert values[0] == pytest.approx(values[1], rel=1e-9)


@pytest.mark.parametrize(
    ("market", "changes", "field"),
    [
        (hjm(), {"rate_volatility": -0.01}, "rate_volatility"),
        (hjm(), {"fund_volatility": np.nan}, "fund_volatility"),
        (hjm(), {"correlation": 1.1}, "correlation"),
        (hjm(), {"curve": 0.04}, "curve"),
        (TWO_FACTORS, {"correlation": (0.9, 0.9)}, "correlation"),
        (TWO_FACTORS, {"mean_reversion": (0.1, 0.2, 0.3)}, "mean_reversion"),
        (BRENNAN_XIA, {"correlation": (0.9, 0.9, -0.9)}, "correlation"),
        (VAR, {"covariance": np.ones((3, 3))}, "covariance"),
    ],
)
def test_bad_terms_name_the_field(market, changes, field):
    with pytest.raises(ValueError, match=rf"\.{field} must be"):
        attrs.evolve(market, **changes)


@pytest.mark.parametrize("pricer", [EXACT, PLAIN])
def test_a_price_that_the_market_lacks(pricer):
    with pytest.raises(Unsupported, match="fund_volatility"):
        pricer.price(Pays(1, lambda s: s.fund(1)), Basis(market=VASICEK))
    with pytest.raises(Unsupported, match="BrennanXia"):
        pricer.price(Pays(1, lambda s: s.price_index(1)), Basis(market=VASICEK))


def test_vasicek_is_recovered_within_its_sampling_errors():
    years, decay, rates = 2000, np.exp(-0.15 / 12), [0.05]
    for shock in np.random.default_rng(0).standard_normal(12 * years) * 0.015 * np.sqrt((1 - decay**2) / 0.3):
        rates.append(0.05 + decay * (rates[-1] - 0.05) + shock)
    fit = Vasicek.fit(rates)
    errors = np.array([fit.mean_reversion - 0.15, fit.long_run_mean - 0.05, fit.rate_volatility - 0.015])
    assert (np.abs(errors) < 4 * np.array([0.3**0.5, 0.015 / 0.15, 0.015 / 24**0.5]) / years**0.5).all()


def history(months=60):
    random = np.random.default_rng(0)
    yields = 0.04 + 0.002 * random.standard_normal((months, 3))
    return History(
        stock_returns=0.04 * random.standard_normal(months), short_yields=yields[:, 0], bond_yields=yields[:, 1:]
    )


def test_estimates_and_t_statistics_agree_with_statsmodels():
    from statsmodels.tsa.api import VAR as Reference

    ours, theirs = VarMarket.estimates(history()), Reference(history().log_returns()).fit(1)
    assert ours.coefficients[:3] == pytest.approx(theirs.params.T)
    assert ours.t_statistics[:3] == pytest.approx(theirs.tvalues.T)
    assert np.array(VarMarket.fit(history()).covariance) == pytest.approx(theirs.sigma_u)


def test_the_us_history(public_data):
    found = read_history(public_data / "history/us_monthly_1951_2003.csv")
    market, returns = VarMarket.fit(found), found.log_returns()
    slopes = [(0.044, 0.463, 0.062), (-0.037, 0.202, 0.009), (-0.093, 0.464, -0.012)]
    assert np.array(market.slopes) == pytest.approx(np.array(slopes), abs=5e-4)
    assert 12 * returns.mean(axis=0) == pytest.approx([0.108, 0.059, 0.062], abs=5e-4)
    assert 12**0.5 * returns.std(axis=0, ddof=1) == pytest.approx([0.150, 0.031, 0.104], abs=5e-4)
    paths = simulate(Basis(market=market), [1], paths=50_000, real_world=True)
    for growth in (paths.fund(1), paths.cash(1), paths.bond_growth(0, 1, 2), paths.bond_growth(0, 1, 10)):
        deflated = growth * paths.deflator(1)
        assert abs(deflated.mean() - 1) < 4 * deflated.std() / 50_000**0.5


def test_a_history_that_is_short_collinear_or_has_gaps(tmp_path):
    with pytest.raises(ValueError, match="too short"):
        VarMarket.fit(history(12))
    with pytest.raises(ValueError, match="collinear: stock is constant"):
        VarMarket.fit(attrs.evolve(history(), stock_returns=[0.01] * 60))
    with pytest.raises(ValueError, match=r"gap: rates\[3\]"):
        Vasicek.fit([0.01, 0.02, 0.03, np.nan] * 10)
    (tmp_path / "history.csv").write_text("month,stock %,yield 3m %,yield 10y %\n2000-01,1.5,5,6\n2000-03,2.5,5,6\n")
    with pytest.raises(ValueError, match="gap or a repeat: 2000-03 follows 2000-01"):
        read_history(tmp_path / "history.csv")
