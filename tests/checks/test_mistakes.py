"""Slips in a payoff are refused by every pricer, and payoffs that only look like them are not."""

import functools
import random

import attrs
import numpy as np
import pytest
from scipy import special, stats

from framework import Basis, BoundsPricer, Cashflow, Contract, FirstOf, SimulationPricer, project, solve, value_book
from framework.mortality import cmi92
from tests.cases import BLACK_SCHOLES, EXACT, LEE_CARTER, Pays, assert_agrees, hjm
from tests.recording.harness import taken_as

BASIS = Basis(market=hjm(0.03, 0.01, 0.1, 0.2), mortality=cmi92("PMA92", calendar_year=2020))
FEW = SimulationPricer(paths=256)
PRICERS = [EXACT, BoundsPricer(), FEW, FirstOf(EXACT, FEW)]
YEARS = np.arange(1.0, 11)
GENERATOR = np.random.default_rng(0)


def put(s):
    return np.maximum(100 - 100 * s.fund(10), 0)


def alive(s):
    return s.survival(60, YEARS)


def listed(read):
    return np.array([read(year) for year in YEARS])


def unfollowed(values):
    """Return the same values, by a way that neither the algebra nor the recorder can follow."""
    return special.erfinv(special.erf(np.asarray(values) / 1000)) * 1000


PATHS, AXIS, SQUARE, DRAWS, LATER = "other paths", "axis=0", "weights @ values", "run to run.*chance", "after that date"
MISTAKES = {
    "running maximum over paths": (10, lambda s: np.maximum.accumulate(s.fund(YEARS), axis=1)[-1], PATHS),
    "sorted over paths": (10, lambda s: 100 * np.sort(s.fund(YEARS))[-3:].mean(axis=0), PATHS),
    "knock-in on all paths": (10, lambda s: put(s) * (s.fund(YEARS).min() < 0.6), PATHS),
    "knock-out on all paths": (10, lambda s: put(s) * (np.min(s.fund(YEARS)) > 0.8), PATHS),
    "any path": (10, lambda s: put(s) * (s.fund(YEARS) > 3).any(), PATHS),
    "all paths": (10, lambda s: put(s) * (s.fund(YEARS) < 1.2).all(), PATHS),
    "median of paths": (10, lambda s: s.fund(10) * (np.median(s.fund(10)) > 2), PATHS),
    "if on all paths": (10, lambda s: put(s) if s.fund(10).max() > 0.2 else 0 * put(s), PATHS),
    "reversed paths": (10, lambda s: np.flip(s.fund(YEARS))[0] * s.fund(3), PATHS),
    "rolled paths": (10, lambda s: (s.fund(YEARS) / np.roll(s.fund(YEARS), 1))[-1], PATHS),
    "divided by the paths": (10, lambda s: s.fund(YEARS).sum(axis=0) / s.fund(YEARS).size, PATHS),
    "deaths across paths": (YEARS, lambda s: -100 * np.diff(alive(s), prepend=1), AXIS),
    "running sum across paths": (YEARS, lambda s: alive(s).cumsum(axis=1), AXIS),
    "running product across paths": (YEARS, lambda s: np.cumprod(0.9 * alive(s), axis=-1) * s.fund(YEARS), AXIS),
    "square summed whole": (10, lambda s: (alive(s) * YEARS).sum(), SQUARE),
    "square averaged": (10, lambda s: np.mean(100 * (1 - alive(s)) * YEARS / 2) * s.fund(10), SQUARE),
    "square summed by row": (YEARS, lambda s: (YEARS * alive(s)).sum(axis=1), SQUARE),
    "deaths from a list": (YEARS, lambda s: np.diff(listed(lambda t: s.survival(60, t)), prepend=1), AXIS),
    "deaths from a stack": (YEARS, lambda s: np.diff(np.stack([s.survival(60, t) for t in YEARS]), prepend=1), AXIS),
    "an integral across paths": (10, lambda s: np.trapezoid(alive(s)).sum(), AXIS),
    "square from a list": (10, lambda s: (listed(lambda t: s.survival(60, t)) * YEARS).sum(), SQUARE),
    "square by Python's sum": (10, lambda s: sum(sum(alive(s) * YEARS)), SQUARE),
    "square by where": (10, lambda s: np.where(YEARS > 2, alive(s), 0).sum(), SQUARE),
    "knock-in from a list": (10, lambda s: put(s) * (np.min([s.fund(t) for t in YEARS]) < 0.6), PATHS),
    "negative rates on all paths": (10, lambda s: 100 * (s.spot_rate(YEARS, 1).min() < -0.01), PATHS),
    "whole numbers by vectorize": (10, lambda s: np.vectorize(lambda x: max(0.8 - x, 0))(s.fund(10)), "otypes"),
    "a count of events": (10, lambda s: s.fund(10) * GENERATOR.poisson(0.3), DRAWS),
    "a draw a path": (10, lambda s: 100 * s.fund(10) * (GENERATOR.random(s.fund(10).shape) < 0.7), DRAWS),
    "one draw": (10, lambda s: 100 * s.fund(10) * (GENERATOR.random() < 0.7), DRAWS),
    "one draw of Python's": (10, lambda s: 100.0 * (random.random() < 0.5), DRAWS),
    "seeded draws": (10, lambda s: s.fund(10) * np.random.default_rng(1).random(s.fund(10).shape), "of its own"),
    "later fund": (5, lambda s: s.fund(6), LATER),
    "fund a day later": (5, lambda s: np.maximum(s.fund(5 + 1 / 365) - 1.5, 0), LATER),
    "later growth": (5, lambda s: s.fund(7) / s.fund(6), LATER),
    "later rate": (5, lambda s: s.spot_rate(6, 1), LATER),
    "later high rate": (5, lambda s: np.maximum(s.spot_rate(6, 1) - 0.08, 0), LATER),
    "discounted twice": (5, lambda s: s.fund(6) * s.deflator(6), LATER),
    "option on later deflators": (5, lambda s: np.maximum(s.deflator(9) / s.deflator(5) - 0.8, 0), LATER),
    "later cash": (5, lambda s: s.cash(6), LATER),
    "a year early": (YEARS - 1, lambda s: s.fund(YEARS), LATER),
    "maximum of all years": (YEARS, lambda s: s.fund(YEARS).max(axis=0) + 0 * s.fund(YEARS), LATER),
}


@attrs.frozen
class WithAFee(Contract):
    time: object
    amount: object
    size: float = 1.0

    def cashflows(self, scenario):
        yield Cashflow(1, -scenario.fund(1), "fee")
        yield Cashflow(self.time, self.size * self.amount(scenario), "benefit")
        yield Cashflow(2, -scenario.fund(2), "fee")


@pytest.mark.parametrize(("time", "amount", "mend"), MISTAKES.values(), ids=MISTAKES)
def test_every_pricer_refuses_a_mistake_and_names_the_cash_flow_and_the_mend(time, amount, mend):
    contract, on_plain_arrays = WithAFee(time, amount), WithAFee(time, lambda s: unfollowed(amount(s)))
    jobs = [functools.partial(pricer.price, contract, BASIS) for pricer in PRICERS]
    jobs.append(functools.partial(FEW.price, on_plain_arrays, BASIS))
    jobs.append(functools.partial(project, contract, BASIS, real_world=False))
    jobs.append(functools.partial(value_book, FEW, [contract, WithAFee(time, amount, 2.0)], BASIS))
    for job in jobs:
        with taken_as(large=job.func is value_book), pytest.raises(ValueError, match=f"WithAFee's 'benefit'.*{mend}"):
            job()


def test_one_policy_that_reads_a_later_date_is_found_in_a_large_book():
    @attrs.frozen
    class Reads(Contract):
        size: float
        date: float

        def cashflows(self, scenario):
            yield Cashflow(5, self.size * scenario.fund(self.date))

    book = [Reads(size, size % 6) for size in np.arange(300.0)]
    book[217] = Reads(1.0, 5.5)
    with pytest.raises(ValueError, match=r"1 of 300 .*\n.*217.*after that date"):
        value_book(FEW, book, BASIS)


def test_an_option_on_mortality_that_is_not_yet_known_is_refused():
    def option(**known):
        return Pays(10, lambda s: np.maximum(s.survival(55, 10 + np.arange(30), **known).sum(axis=0) - 15, 0))

    basis = attrs.evolve(BASIS, mortality=LEE_CARTER)
    with pytest.raises(ValueError, match="alive_at"):
        FEW.price(option(), basis)
    assert FEW.price(option(alive_at=10), basis).value > 0
    in_proportion = FEW.price(Pays(10, lambda s: s.survival(55, 20)), basis)
    assert_agrees(in_proportion, LEE_CARTER.survival(55, 20) * np.exp(-0.3))


def masked(s):
    paid = 100 - 100 * s.fund(10)
    paid[paid < 0] = 0
    big = paid > 10
    paid[big] = paid[big] * 1.0
    return paid


def asserted(s):
    assert (s.fund(YEARS) > 0).all()
    return put(s) if (put(s) > 0).any() else np.zeros(put(s).shape)


ALIVE = BASIS.mortality.survival(60, YEARS)
RIGHT = {
    "first column": (lambda s: put(s) * (alive(s)[:, 0] @ YEARS), ALIVE @ YEARS),
    "item": (lambda s: put(s) * s.survival(60, 10).item(), ALIVE[-1]),
    "summed whole": (lambda s: put(s) * (alive(s) * YEARS[:, None]).sum(), ALIVE @ YEARS),
    "flattened": (lambda s: put(s) * -np.diff(alive(s).ravel(), prepend=1).sum(), 1 - ALIVE[-1]),
    "running sum, flattened": (lambda s: put(s) * np.cumsum(alive(s))[-1], ALIVE.sum()),
    "a triangle": (lambda s: put(s) * np.tril(alive(s) * YEARS).sum(), np.tril(np.outer(ALIVE, YEARS)).sum()),
    "SciPy": (lambda s: stats.norm.ppf(stats.norm.cdf(put(s) / 100)) * 100, 1),
    "masks": (masked, 1),
    "vectorize": (lambda s: np.vectorize(lambda fund: max(100 - 100 * fund, 0.0))(s.fund(10)), 1),
    "tests that change nothing": (asserted, 1),
    "a later date that cancels": (lambda s: put(s) + s.fund(11) - s.fund(11), 1),
}


@pytest.mark.parametrize(("amount", "multiple"), RIGHT.values(), ids=RIGHT)
def test_a_payoff_that_only_looks_like_a_mistake_is_valued(amount, multiple):
    truth = multiple * EXACT.price(Pays(10, put), BASIS).value
    assert_agrees(SimulationPricer(paths=4096).price(Pays(10, amount), BASIS), truth, rounding=1e-9)
    with taken_as(large=True):
        assert_agrees(value_book(FEW, [Pays(10, amount)] * 2, BASIS)[1], truth)


def test_a_later_payment_may_be_discounted_by_hand():
    truth = EXACT.price(Pays(10, put), BASIS).value
    for paid in (Pays(0, lambda s: put(s) / s.cash(10)), Pays(4, lambda s: put(s) * s.deflator(10) / s.deflator(4))):
        assert EXACT.price(paid, BASIS).value == pytest.approx(truth)


def test_a_mistake_that_a_term_switches_on_is_found_in_the_policies_that_have_it():
    @attrs.frozen
    class Switched(Contract):
        size: float
        late: float

        def cashflows(self, scenario):
            yield Cashflow(5, self.size * np.where(self.late > 0, scenario.fund(6), scenario.fund(5)))

    book = [Switched(1.0 + place, float(10 <= place < 13)) for place in range(300)]
    with pytest.raises(ValueError, match=r"3 of 300 .*\npolicy 10: .*after that date"):
        value_book(FEW, book, BASIS)


def test_a_later_price_that_is_certain_may_be_read():
    assert EXACT.price(Pays(5, lambda s: s.cash(6)), BLACK_SCHOLES).value == pytest.approx(np.exp(0.04))


def test_too_many_dates_are_refused_before_the_payoff_has_read_them_all():
    read = []

    def daily(scenario):
        for year in range(10_000):
            read.append(scenario.fund(year / 100 + np.arange(365) / 36_500))

    with pytest.raises(ValueError, match="the limit is 100,000"):
        FEW.price(Pays(100, daily), BASIS)
    assert len(read) < 400


def test_solve_does_not_end_on_a_payoff_that_reads_a_later_date():
    @attrs.frozen
    class Reads(Contract):
        date: float

        def cashflows(self, scenario):
            yield Cashflow(5, scenario.fund(self.date))

    with pytest.raises(ValueError, match=LATER):
        solve(EXACT, Reads(4.0), BASIS, "contract.date", target=1.03, bracket=(3, 8))
