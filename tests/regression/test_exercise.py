"""The fitted rule, its control variate and its dual, against values that are known independently."""

import attrs
import numpy as np
import pytest
from scipy.special import ndtr

import contracts as c
from framework import Basis, Cashflow, Contract, Market, Policy, SimulationPricer, Unsupported, simulate, value_book
from framework._payoff.choice import Outcome
from framework._regression import duality, exercise, training
from markets import read_scenarios, write_scenarios
from tests.cases import CBD, EXACT, Pays, assert_agrees, hjm
from tests.regression.exercise_cases import BERMUDANS, GRID_ERROR, WITH_PROFITS, Nothing
from tests.sweeps import FULL, one_in

QUICK = SimulationPricer(paths=2**12)
BRACKETING = SimulationPricer() if FULL else SimulationPricer(paths=2**12, replicates=16)
BLACK_SCHOLES = Basis(market=hjm(0.05, 0, 0, 0.3))


def assert_holds(bracket, value, *, width, rounding=0.0):
    low, high = bracket
    assert low.confidence_interval(0.9999)[0] - rounding <= value <= high.confidence_interval(0.9999)[1] + rounding
    assert 0 <= high.value - low.value < width * value
    if FULL:
        assert high.confidence_interval()[1] - low.confidence_interval()[0] < width * value


@pytest.mark.slow
@pytest.mark.parametrize("name", one_in(3, BERMUDANS))
def test_a_bermudan_comes_within_the_stated_share_of_finite_differences(name):
    right, basis, value = BERMUDANS[name]()
    assert SimulationPricer(paths=2**17).price(right, basis).value == pytest.approx(value, rel=0.0011)


@pytest.mark.slow
@pytest.mark.parametrize("name", one_in(3, BERMUDANS))
def test_a_bermudan_is_bracketed(name):
    right, basis, value = BERMUDANS[name]()
    low, high = right.bracket(BRACKETING, basis)
    assert_holds((low, high), value, width=0.005)
    assert "low-biased" in low.method and "high-biased" in high.method
    assert (low.lower, low.upper, high.lower, high.upper) == (None,) * 4


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_PROFITS if FULL else ["with-profits, some bonus"])
def test_with_profits_is_bracketed(name):
    right, basis, value = WITH_PROFITS[name]()
    assert_holds(right.bracket(BRACKETING, basis), value, width=0.01, rounding=GRID_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize("branched_dates", [64, 0])
def test_the_bracket_shows_a_poor_rule(monkeypatch, branched_dates):
    fit = exercise.fit_expectation

    def too_patient(*arguments):
        expectation, least_squares = fit(*arguments)
        return attrs.evolve(expectation, coefficients=1.3 * expectation.coefficients), least_squares

    monkeypatch.setattr(exercise, "fit_expectation", too_patient)
    monkeypatch.setattr(duality, "_MOST_BRANCHED_DATES", branched_dates)
    right, basis, value = BERMUDANS["put at 100"]()
    low, high = right.bracket(SimulationPricer(paths=2**13, replicates=8), basis)
    assert low.confidence_interval(0.99)[1] < value < high.confidence_interval(0.9999)[1]


@pytest.mark.parametrize("patience", [0.1, 10])
@pytest.mark.parametrize("best", [1, 2, 3, "never"])
def test_the_bracket_reaches_the_best_choice_whichever_it_is(monkeypatch, best, patience):
    """Nothing is random, and one choice pays 100 where the others pay 80. The rule stops at once, or never."""
    fit = exercise.fit_expectation

    def mistaken(*arguments):
        expectation, least_squares = fit(*arguments)
        return attrs.evolve(expectation, coefficients=patience * expectation.coefficients), least_squares

    def paid(choice):
        return 100.0 if choice == best else 80.0

    monkeypatch.setattr(exercise, "fit_expectation", mistaken)
    right = c.Surrenderable(contract=Pays(4, lambda s: paid("never")), dates=[1, 2, 3], value=lambda s, t: paid(t))
    low, high = right.bracket(SimulationPricer(paths=256, replicates=2), Basis(market=hjm(0, 0, 0)))
    assert (low.value, high.value) == pytest.approx((paid(1 if patience < 1 else "never"), 100))


@pytest.mark.parametrize("in_the_offer", [False, True])
def test_a_state_that_shows_in_no_price_and_no_offer_is_found(in_the_offer):
    """At year 2 the holder takes 1, or waits a year for what the fund was worth at year 1."""
    if in_the_offer:
        right = c.Surrenderable(contract=Nothing(), dates=[2, 3], value=lambda s, t: s.fund(1) if t == 3 else 1.0)
    else:
        right = c.Surrenderable(contract=Pays(3, lambda s: s.fund(1)), dates=[2], value=lambda s, t: 1.0)
    call = ndtr(0.15) - ndtr(-0.15)  # On the fund a year later, discounted a year, at the money.
    assert_agrees(QUICK.price(right, BLACK_SCHOLES), np.exp(-0.1) * (1 + call), rounding=1e-5)


def test_the_control_keeps_the_mean_and_cuts_the_error():
    scheme = c.SurplusParticipation(
        contributions=c.Contributions(amount=100), term=6, age=60, guaranteed_return=0.01, investment_fraction=0.7
    )
    right = c.Surrenderable(contract=scheme, dates=[0, 1.5, 3, 4], penalty=0.1)
    basis = Basis(market=hjm(correlation=0.2), mortality=CBD)
    pricer = attrs.evolve(QUICK, sobol=False)
    controlled = pricer.price(right, basis)
    plain = attrs.evolve(pricer, control_variates=False).price(right, basis)
    assert controlled.standard_error < plain.standard_error / 4
    assert controlled.value - controlled.parts["control"] == pytest.approx(plain.value)
    assert abs(controlled.parts["control"]) < 4 * plain.standard_error


def test_a_right_is_valued_as_well_in_a_book_as_alone():
    right, basis, value = BERMUDANS["put at 100"]()
    annuity = Policy(contract=c.LifeAnnuity(income=1, age=80, per_year=4), mortality=CBD)
    book = value_book(QUICK, [annuity, Policy(contract=right, count=2)], basis)
    assert_agrees(book[1], 2 * value)
    assert book[1].standard_error < 2 * 2 * QUICK.price(right, basis).standard_error


def test_no_supplied_path_is_decided_on_by_a_rule_that_has_seen_it(tmp_path, monkeypatch):
    write_scenarios(BLACK_SCHOLES.market, tmp_path / "paths.csv", times=range(9), paths=400)
    basis = Basis(market=read_scenarios(tmp_path / "paths.csv"))
    right = c.Surrenderable(contract=Pays(8, lambda s: s.fund(8)), dates=range(1, 8), value=lambda s, t: s.fund(t))
    assert_agrees(SimulationPricer().price(right, basis), 1)
    with pytest.raises(Unsupported, match="must branch paths"):
        right.bracket(SimulationPricer(), basis)

    def stops_on_the_paths_it_saw(_, training):
        seen = training.normals[0][0, 0]
        return lambda choice, sample: Outcome(np.where(np.isin(sample.normals[0][0, 0], seen), 0, len(choice.dates)))

    monkeypatch.setattr(training, "fit_rule", stops_on_the_paths_it_saw)
    assert SimulationPricer().price(right, basis).parts["surrender"] == 0


def test_a_market_that_draws_its_end_first_gets_no_control():
    right, basis, value = BERMUDANS["put at 100"]()

    class Backwards(Market):
        drivers = 1

        def discount(self, t):
            return basis.market.discount(t)

        def simulate(self, times, normals):
            return basis.market.simulate(times, normals[::-1])

    found = QUICK.price(right, Basis(market=Backwards()))
    assert "control" not in found.parts
    assert_agrees(found, value)


def test_many_dates_are_asked_for_at_once_where_that_gives_the_same():
    calls = []

    class Savings(Contract):
        def cashflows(self, scenario):
            yield Cashflow(3, scenario.fund(3))

        def surrender_value(self, scenario, t):
            calls.append(t)
            return scenario.fund(t)

    def count(dates):
        calls.clear()
        c.Surrenderable(contract=Savings(), dates=dates)._offers(scenario)
        return len(calls)

    dates = np.arange(1, 25) / 8
    scenario = simulate(BLACK_SCHOLES, dates, paths=len(dates))
    assert count(dates) == count(dates[:12])
    # With as many paths as dates this has the right shape for an array of dates, and the wrong values.
    right = c.Surrenderable(contract=Savings(), dates=dates, value=lambda s, t: t * s.fund(t))
    assert right._offers(scenario) == pytest.approx(dates[:, None] * scenario.fund(dates))


def test_what_has_no_bracket_says_so():
    right, basis, _ = BERMUDANS["put at 100"]()
    with pytest.raises(Unsupported, match="use SimulationPricer"):
        right.bracket(EXACT, basis)
    with pytest.raises(Unsupported, match="one decision only"):
        c.Surrenderable(contract=right, dates=[1], value=lambda s, t: 5).bracket(QUICK, basis)

    class WithBonus(c.Surrenderable):
        def cashflows(self, scenario):
            yield from super().cashflows(scenario)
            yield Cashflow(0, 1.0)

    with_bonus = WithBonus(contract=Nothing(), dates=[1], value=lambda s, t: -1)
    assert with_bonus.value_of_right(QUICK, basis).value == pytest.approx(1)
    with pytest.raises(Unsupported, match="cash flows of its own"):
        with_bonus.bracket(QUICK, basis)
