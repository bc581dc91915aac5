import pickle

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import contracts as c
from framework import (
    Basis,
    Cashflow,
    Contract,
    FirstOf,
    Market,
    Policy,
    SimulationPricer,
    Unsupported,
    future_value,
    simulate,
)
from framework._analysis.future import outlook
from framework.mortality import NoMortality
from tests.analysis import later_cases as cases
from tests.cases import EXACT, LEE_CARTER, MAKEHAM, VAR, Pays, assert_agrees, hjm

QUICK = SimulationPricer(paths=2**10)
FAIR = SimulationPricer(paths=2**13)
BASIS = Basis(market=hjm(correlation=0.2, risk_prices=(-0.1, 0.25)), mortality=MAKEHAM)
CERTAIN = hjm(0.03, 0, 0, None, risk_prices=(0,))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_put_in_a_week():
    future = future_value(SimulationPricer(paths=2**15), cases.PUT, cases.PUT_BASIS, horizon=1 / 52)
    assert future.today.value == pytest.approx(1.6691, abs=5e-5)
    for level, loss in cases.PUT_LOSSES.items():
        assert future.today.value - future.quantile(level).value == pytest.approx(loss, rel=0.005)


def test_an_annuity_option_in_a_year():
    future = future_value(FAIR, cases.ANNUITY_OPTION, cases.OPTION_BASIS)
    for level, value in cases.OPTION_QUANTILES.items():
        assert future.quantile(level).value * 55 / 54 == pytest.approx(value, rel=0.001)


def test_a_ratchet_that_tracks_nothing():
    generator = np.random.default_rng(0)
    first_year = cases.quarterly_funds(generator, 0.09, 4, [2**19])
    record = np.maximum(first_year.max(axis=0), 1) / first_year[-1]
    # The value is the fund times a function of its record, which one sorted sample of later highs gives.
    highs = np.sort(cases.quarterly_funds(generator, 0.04, 16, [2**18]).max(axis=0))
    below = highs.searchsorted(record)
    above = np.append(np.cumsum(highs[::-1])[::-1], 0)[below]
    values = 100 * first_year[-1] * ((record * below + above) / len(highs) * np.exp(-0.04 * 4) - 1)
    future = future_value(FAIR, cases.Ratchet(), cases.RATCHET_BASIS)
    assert future.quantile(0.995).value == pytest.approx(np.quantile(values, 0.995), rel=0.01)


def test_every_statistic_of_a_lognormal_value_with_payments_on_the_way():
    class Fund(Contract):
        def cashflows(self, scenario):
            yield Cashflow([0, 0.5, 2], [-30, 10, 5])
            yield Cashflow(2, -7, in_advance=True)
            yield Cashflow(30, 100 * scenario.fund(30))

    future = future_value(FAIR, Fund(), cases.RATCHET_BASIS, horizon=2)
    mean, spread = 100 * np.exp(0.09 * 2), 0.2 * np.sqrt(2)

    def quantile(level):
        return mean * np.exp(spread * ndtri(level) - spread**2 / 2)

    def above(level):
        return mean * ndtr(spread - ndtri(level)) / (1 - level)

    assert_agrees(future.mean(), mean - 7)
    assert_agrees(future.quantile(0.995), quantile(0.995) - 7)
    assert_agrees(future.tail_mean(0.99), above(0.99) - 7)
    assert_agrees(future.tail_mean(0.05), (mean - 0.95 * above(0.05)) / 0.05 - 7)
    assert_agrees(future.value_at_risk(), quantile(0.995) * np.exp(-0.08) - 100)
    assert_agrees(future.expected_shortfall(), above(0.99) * np.exp(-0.08) - 100)
    assert future.quantile(0.995).standard_error < 0.5
    assert future.weights @ future.values == pytest.approx(future.mean().value)
    assert "99.5% value at risk" in str(pickle.loads(pickle.dumps(future)))
    assert "passed" in str(future.check)
    plt.close(future.plot().figure)


@pytest.mark.slow
def test_standard_errors_are_honest():
    level, loss = 0.01, cases.PUT_LOSSES[0.01]
    pricers = [attrs.evolve(QUICK, seed=seed, control_variates=False) for seed in range(20)]
    found = [future_value(each, cases.PUT, cases.PUT_BASIS, horizon=1 / 52).quantile(level) for each in pricers]
    missed = np.mean([(1.6691 - loss - each.value) ** 2 for each in found])
    assert 0.5 < np.sqrt(missed / np.mean([each.standard_error**2 for each in found])) < 1.5


def test_longevity_is_real_until_the_horizon_and_priced_after():
    priced = attrs.evolve(LEE_CARTER, risk_price=0.5)
    future = future_value(FAIR, c.LifeAnnuity(income=1, age=65), Basis(market=CERTAIN, mortality=priced))
    index = priced.index + priced.drift + priced.volatility * ndtri(0.005)
    years = np.arange(55.0)  # The payment at the horizon is in advance, and so still to come.
    annuity = attrs.evolve(priced, index=index).survival(66, years) @ CERTAIN.discount(years)
    assert_agrees(future.quantile(0.995), annuity * priced.survival(65, 1))


def test_a_book_counts_its_policies_on_their_own_mortality():
    def annuity(age):
        return c.LifeAnnuity(income=1, age=age, in_advance=False)

    book = [Policy(contract=annuity(65), count=3), Policy(contract=annuity(80), mortality=MAKEHAM.scaled(0.5))]
    future = future_value(FirstOf(EXACT, FAIR), book, BASIS)
    paths = simulate(BASIS, [1], paths=2**16, real_world=True)
    later = np.arange(2.0, 56)
    expected = 3 * MAKEHAM.survival(65, later) + MAKEHAM.survival(80, later) ** 0.5 * (later <= 40)
    values = expected @ paths.bond(1, later)
    chance = (values <= future.quantile(0.9).value).mean()
    assert chance == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 2**16))
    assert future.today.standard_error is None


def test_a_holder_may_have_surrendered_by_then():
    bond = Pays(5, lambda s: 100.0)
    right = c.Surrenderable(contract=bond, dates=[1], value=lambda s, t: 90 * s.fund(t))
    future = future_value(QUICK, right, cases.RATCHET_BASIS, horizon=2)
    stays = ndtr((np.log(100 * np.exp(-0.16) / 90) - 0.07) / 0.2)
    assert_agrees(future.mean(), 100 * np.exp(-0.12) * stays)


def test_a_state_that_only_a_crash_would_show_is_found():
    """A put far out of the money, which lives only if the fund was above 1 after a year."""
    put = Pays(3, lambda s: (s.fund(1) > 1) * np.maximum(0.5 - s.fund(3) / s.fund(2), 0))
    basis = Basis(market=hjm(0, 0, 0, 0.4, risk_prices=(0, 0)))
    future = future_value(FAIR, put, basis, horizon=2)
    alive = EXACT.price(Pays(1, lambda s: np.maximum(0.5 - s.fund(1), 0)), basis).value
    assert future.quantile(0.25).value == pytest.approx(0, abs=0.05 * alive)
    assert future.quantile(0.8).value == pytest.approx(alive, rel=0.05)


def test_a_large_amount_that_is_settled_by_the_horizon():
    future = future_value(QUICK, Pays(3, lambda s: 1e12 / 3 * s.fund(1)), cases.RATCHET_BASIS, horizon=2)
    assert future.check.fitted == pytest.approx(future.check.nested, rel=1e-3)


def test_prices_of_risk_that_vary_with_the_state():
    future = future_value(QUICK, Pays(5, lambda s: s.fund(5)), Basis(market=VAR))
    funds = simulate(Basis(market=VAR), [1], paths=2**13, real_world=True).fund(1)
    assert future.mean().value == pytest.approx(funds.mean(), abs=4 * funds.std() / np.sqrt(len(funds)))


def test_without_prices_of_risk_the_mean_earns_interest():
    basis = Basis(market=hjm(0.04, 0, 0, 0.2))
    with pytest.raises(Unsupported, match="risk_prices"):
        future_value(QUICK, cases.Ratchet(), basis)
    future = future_value(QUICK, Pays(3, lambda s: s.fund(3)), basis, real_world=False)
    assert_agrees(future.mean(), np.exp(0.04))


def test_what_is_certain_has_no_risk():
    basis = Basis(market=CERTAIN, mortality=MAKEHAM)
    assert future_value(QUICK, c.LifeAnnuity(income=1, age=65), basis).value_at_risk().value == pytest.approx(
        0, abs=1e-9
    )
    assert not future_value(QUICK, cases.PUT, BASIS, horizon=2).values.any()


def test_the_check_warns_of_a_state_that_the_fit_cannot_see(monkeypatch):
    outcomes = outlook.Outlook.outcomes

    def without_the_past(self, block):
        pasts, futures = outcomes(self, block)
        return pasts._replace(known=pasts.known[2:], carried=pasts.carried[:0]), futures

    monkeypatch.setattr(outlook.Outlook, "outcomes", without_the_past)
    with pytest.warns(UserWarning, match="differ from a nested simulation"):
        future = future_value(FAIR, cases.Ratchet(), cases.RATCHET_BASIS, horizon=4)
    assert not future.check.passed


def test_a_market_that_draws_its_end_first_is_refused():
    class Backwards(Market):
        drivers = 1

        def discount(self, t):
            return cases.RATCHET_BASIS.market.discount(t)

        def simulate(self, times, normals):
            return cases.RATCHET_BASIS.market.simulate(times, normals[::-1])

    with pytest.raises(Unsupported, match="must branch paths"):
        future_value(QUICK, cases.Ratchet(), Basis(market=Backwards(), mortality=NoMortality()), real_world=False)


def test_bad_input_is_named():
    for horizon in (0, -1, np.nan, "1"):
        with pytest.raises(ValueError, match="horizon must be"):
            future_value(QUICK, cases.PUT, BASIS, horizon=horizon)
    with pytest.raises(ValueError, match="at least one"):
        future_value(QUICK, [], BASIS)
    with pytest.raises(Unsupported, match="use SimulationPricer"):
        future_value(EXACT, cases.PUT, BASIS)
    future = future_value(QUICK, cases.PUT, cases.PUT_BASIS, horizon=0.1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        future.quantile(99.5)
    with pytest.raises(ValueError, match="more paths"):
        future.quantile(1e-12)
