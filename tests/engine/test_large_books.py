"""Ways in which a large book could differ from its policies one by one. Each names the value that is right."""

import collections
import functools
import operator
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from framework import Basis, Cashflow, Contract, SimulationPricer, plan_of, project, risk_table, value_book
from framework._recording.families import families_of
from framework._recording.forms import Reading
from framework.mortality import cmi92
from tests.cases import EXACT, Pays, assert_agrees, hjm
from tests.recording.harness import taken_as
from tests.tracing import everyday_helpers as helpers
from tests.tracing.everyday_helpers import LOADINGS, deaths_along_the_paths

BASIS = Basis(market=hjm(0.03, 0.01, 0.1, 0.2), mortality=cmi92("PMA92", calendar_year=2020))
PRICER = SimulationPricer(paths=256, control_variates=False)
YEARS = np.arange(1.0, 6)


@attrs.frozen
class Put(Contract):
    k: float
    rule: object = lambda term: 1
    term: object = None

    def cashflows(self, scenario):
        yield Cashflow(5, np.maximum(self.k - 100 * scenario.fund(5), 0) * self.rule(self.term))


@functools.cache
def puts():
    return value_book(PRICER, [Put(float(k)) for k in range(100, 300)], BASIS).values


def assert_each_has_its_own_factor(rule, terms):
    book = [Put(100.0 + n, rule, term) for n, term in enumerate(terms)]
    for _ in range(2):
        values = value_book(PRICER, book, BASIS).values
        np.testing.assert_allclose(values, puts() * [rule(term) for term in terms], rtol=1e-11)


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize(
    "ages", [50 + np.arange(200) % 20, 55 + np.arange(200) % 10, np.random.default_rng(0).integers(30, 70, 200)]
)
@pytest.mark.parametrize(
    "rule",
    [
        lambda age: LOADINGS.get(age, 1.0),
        lambda age: 1.5 if age in LOADINGS.index else 1,
        lambda age: 1.5 if type(age) is int else 1,
    ],
)
def test_a_payoff_that_could_notice_a_stand_in(rule, ages):
    assert_each_has_its_own_factor(rule, ages.tolist())


def test_a_payoff_that_swallows_an_error():
    def rule(rate):
        try:
            return float(str(rate))
        except ValueError:
            return 1

    assert_each_has_its_own_factor(rule, [1 + n % 7 / 10 for n in range(200)])


@attrs.frozen
class Tariff:
    bonus: float


GOLD = Tariff(0.1)


def test_a_term_is_not_mistaken_for_its_copy():
    assert_each_has_its_own_factor(lambda tariff: 1.2 if tariff is GOLD else 1, [GOLD] * 100 + [Tariff(0.1)] * 100)


def test_a_cached_property_that_was_set_is_kept():
    class Loaded:
        def __init__(self, rate, loading=None):
            self.rate = rate
            if loading:
                self.loading = loading

        @functools.cached_property
        def loading(self):
            return 1 + self.rate

    terms = [Loaded(n / 1000, 2 + n / 100 if n % 3 else None) for n in range(200)]
    assert_each_has_its_own_factor(lambda term: term.loading, terms)
    assert all(type(term.loading) is float for term in terms)


@pytest.mark.slow
def test_no_stand_in_stays_in_a_cache_or_a_list():
    by_rate, seen = {}, []

    @functools.cache
    def cached(rate):
        return (1 + rate) ** 5

    def keyed(rate):
        return by_rate.setdefault(round(rate, 4), 1 + round(rate, 4))

    def logged(rate):
        seen.append(rate)
        return 1 + rate

    for rule in (cached, keyed, logged):
        assert_each_has_its_own_factor(rule, [n % 9 / 100 for n in range(200)])
    assert {type(each) for each in [*by_rate, *by_rate.values(), *seen]} == {float}


class Person:
    def __init__(self, age):
        self.age = age


@attrs.frozen
class Terms:
    size: float
    first: object
    second: object = None
    _STANDARD = Tariff(0.1)


KNOWN = Person(40)
FIRST = operator.attrgetter("first")
FIVE = 5


def has_no_second(terms):
    match terms:
        case Terms(_, _, None):
            return True
    return False


def people(n):
    holder = Person(40)
    return holder, holder if n == 4 else Person(40)


def noon_in(zone):
    return pd.Timestamp("2025-12-31 12:00", tz="UTC").tz_convert(zone)


def known(n):
    return (KNOWN if n == 4 else Person(40),)


SERIES, QUEUE = pd.Series([2], index=[KNOWN]), collections.deque([KNOWN])
ONE_IN_THE_MIDDLE = {
    "is": (people, lambda t: t.first is t.second),
    "==": (people, lambda t: t.first == t.second),
    "truths": (lambda n: [n + 1], lambda t: (t.first > 4) is (t.first < 6)),
    "a number's identity": (lambda n: [n + 1], lambda t: t.first is FIVE),
    "a pattern": (lambda n: [0, None if n == 4 else "text"], has_no_second),
    "a getter": (lambda n: [None if n == 4 else "text"], lambda t: FIRST(t) is None),
    "a private name": (lambda n: [Terms._STANDARD if n == 4 else Tariff(0.1)], lambda t: t.first is Terms._STANDARD),
    "a Series": (known, lambda t: t.first in SERIES),
    "a deque": (known, lambda t: t.first in QUEUE),
    "a sum": (lambda n: [np.full(10, 0.06 + n / 100)], lambda t: t.first.sum() == 1),
    "a large number": (lambda n: [10**8 + n + (n > 4)], lambda t: t.first * 1103515245 % 16 == 4),
    "a zone": (lambda n: [noon_in("Pacific/Auckland" if n == 4 else "UTC")], lambda t: t.first.year == 2026),
    "a range": (lambda n: [range(0, 7 if n == 4 else 10, 5)], lambda t: t.first.stop == 7),
}


@pytest.mark.parametrize(("fields", "test"), ONE_IN_THE_MIDDLE.values(), ids=ONE_IN_THE_MIDDLE)
def test_a_policy_that_is_no_extreme_can_differ_from_the_rest(fields, test):
    terms = [Terms(n, *fields(n)) for n in range(9)]
    assert [n for n in range(9) if test(terms[n])] == [4]

    def rule(term):
        return 2 if test(term) else 1

    with taken_as(large=True):
        values = value_book(PRICER, [Put(100.0 + n, rule, terms[n]) for n in range(9)], BASIS).values
    np.testing.assert_allclose(values, puts()[:9] * list(map(rule, terms)), rtol=1e-11)


def test_a_division_by_zero_inside_an_if_is_raised():
    book = [Put(100.0 + n, lambda gap: 2 if 1 / gap > 0 else 1, n - 77.0) for n in range(200)]
    with pytest.raises(ZeroDivisionError):
        value_book(PRICER, book, BASIS)


@pytest.mark.parametrize("count", [127, 128])
def test_random_numbers_are_refused_though_the_first_and_last_policies_hide_them(count):
    random = np.random.default_rng(0)
    stays = [1.0, *[0.5] * (count - 2), 1.0]

    def rule(stay):
        return random.random() < stay

    with pytest.raises(ValueError, match="may not draw random numbers"):
        value_book(PRICER, [Put(100.0 + n, rule, stay) for n, stay in enumerate(stays)], BASIS)


@pytest.mark.parametrize("dates", [(5, 6), (6, 5)])
def test_a_projection_checks_every_policy(dates):
    with pytest.raises(ValueError, match="from after that date"):
        project([Pays(5, lambda s, t=t: s.fund(t)) for t in dates], BASIS, real_world=False)


@pytest.mark.parametrize(
    "deaths", [lambda alive: deaths_along_the_paths(alive), lambda alive: helpers.deaths_along_the_paths(alive)]
)
def test_a_slip_in_a_helper_is_found_however_it_was_imported(deaths):
    with pytest.raises(ValueError, match="along the axis of paths"):
        PRICER.price(Pays(YEARS, lambda s: 100 * deaths([s.survival(60, t) for t in YEARS])), BASIS)


@attrs.frozen
class Sized(Contract):
    size: float
    amount: object

    def cashflows(self, scenario):
        yield Cashflow(5, self.size * self.amount(scenario))


def risks(amount, count, basis):
    return risk_table(PRICER, [Sized(1 + n * 1e-9, amount) for n in range(count)], basis, key_rates=[5])


@pytest.mark.parametrize("count", [7, 8])
def test_the_slope_at_a_tie(count):
    def amount(s):
        return 100 * np.interp(s.cash(5), [0.9, 1, 1.1], [0, 1, 2])

    # It is worth exp(-5r) * (100 + 1000 * (exp(5r) - 1)), whose slope at r = 0 is 4,500.
    table = risks(amount, count, Basis(market=hjm(0, 0, 0, 0)))
    assert table["duration"].value / count == pytest.approx(-4500, rel=1e-3)


@pytest.mark.parametrize("count", [1, 8])
def test_the_delta_of_a_jump_with_no_comparison(count):
    basis = Basis(market=hjm(0.03, 0, 0, 0.2))
    pricer = SimulationPricer(paths=2**14, control_variates=False)
    book = [Sized(1 + n * 1e-9, lambda s: np.clip(1e6 * (s.fund(5) - 1), 0, 1)) for n in range(count)]
    spread = 0.2 * np.sqrt(5)
    digital = np.exp(-0.15) * stats.norm.pdf(0.15 / spread - spread / 2) / spread
    delta = risk_table(pricer, book, basis, key_rates=[5])["fund delta"]
    assert 0 < delta.standard_error < 0.05 * count
    assert abs(delta.value - count * digital) < 4 * delta.standard_error


def test_a_field_that_is_never_read_splits_no_family():
    book = [Put(100.0 + n, term=None) for n in range(200)]

    @attrs.frozen
    class Labelled(Put):
        issued: object = None

    labelled = [Labelled(100.0 + n, issued=(f"day {n}", n % 2 == 0)) for n in range(200)]
    assert len(plan_of(PRICER, book, BASIS).programs) == len(plan_of(PRICER, labelled, BASIS).programs) == 1


@pytest.mark.parametrize("shared", [lambda x: x, lambda x: np.full(200, x), lambda x: np.array([x, 1.0])])
def test_books_that_differ_only_in_what_all_their_policies_share_do_not_share_a_recording(shared):
    """A risk table or a stress keeps its recordings from one valuation to the next."""

    def form(x):
        (family,) = families_of([Put(100.0 + n, np.sum, shared(x)) for n in range(3)], np.arange(3), Reading(None))
        return family.form

    assert form(1.5) == form(1.5) != form(2.5)


def test_the_slope_of_a_power_by_its_exponent():
    book = [Sized(1 + n / 100, lambda s: 3.0 ** np.minimum(s.fund(5), 2)) for n in range(8)]
    with taken_as(large=True):
        backward = risk_table(PRICER, book, BASIS, key_rates=[5])["fund delta"]
    with taken_as(large=False):
        differences = risk_table(PRICER, book, BASIS, key_rates=[5])["fund delta"]
    assert backward.value == pytest.approx(differences.value, rel=1e-5)


def filled(fund):
    rows = np.zeros(fund.shape)
    for year in range(5):
        rows[year] = W[year] * fund[year]
    return rows.sum(axis=0)


W = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
SPELLINGS = {
    "dot": lambda fund: np.dot(W, fund),
    "transposed": lambda fund: fund.T @ W,
    "average": lambda fund: np.average(fund, axis=0, weights=W),
    "squeeze": lambda fund: np.squeeze(W[None] @ fund, axis=0),
    "roll": lambda fund: np.roll(W, 1) @ np.roll(fund, 1, axis=0),
    "einsum": lambda fund: np.einsum("t,tp->p", W, fund),
    "diff": lambda fund: W[::-1].cumsum()[::-1] @ np.diff(fund, axis=0, prepend=0),
    "filled": filled,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_linear_payoff_has_its_closed_form_however_it_is_spelled(name):
    market = hjm(0.03, 0, 0, 0.2)
    value = EXACT.price(Pays(5, lambda s: SPELLINGS[name](s.fund(YEARS))), Basis(market=market)).value
    assert value == pytest.approx(W @ np.exp(-0.03 * (5 - YEARS)), rel=1e-12)


@pytest.mark.filterwarnings("ignore:Passing more than 2")
def test_a_third_operand_is_refused():
    with pytest.raises(ValueError, match="three arguments"):
        PRICER.price(Pays(5, lambda s: np.maximum(s.fund(5), s.fund(4), s.fund(3))), BASIS)


def test_fractions_in_an_array_of_whole_numbers_are_refused():
    def amount(s):
        fund = s.fund(YEARS)
        account = np.full(fund.shape, 100)
        for year in range(1, 5):
            account[year] = account[year - 1] * fund[year] / fund[year - 1]
        return account[-1]

    with pytest.raises(ValueError, match="drops them"):
        PRICER.price(Pays(5, amount), BASIS)


def test_a_payment_times_its_own_deflator_is_warned_of():
    with pytest.warns(UserWarning, match="multiplied by a deflator"):
        PRICER.price(Pays(5, lambda s: s.fund(5) * s.deflator(5)), BASIS)


class SettlesEarly(Contract):
    """Pays 1 in the first year in which the fund is above 0.2, which it nearly always is at once."""

    def cashflows(self, scenario):
        waiting = True
        for year in range(1, 11):
            settles = waiting & (scenario.fund(year) > 0.2)
            yield Cashflow(year, 1.0 * settles)
            waiting = waiting & ~settles
            if not waiting.any():
                break


def test_a_loop_may_end_when_all_paths_have_settled():
    with warnings.catch_warnings(action="error"):
        assert_agrees(PRICER.price(SettlesEarly(), BASIS), np.exp(-0.03))


@pytest.mark.parametrize("discount", [lambda s: s.bond(4, 5), lambda s: np.exp(-0.03)])
def test_a_later_payment_may_be_discounted_without_the_deflator_where_rates_are_certain(discount):
    basis = Basis(market=hjm(0.03, 0, 0, 0.2))
    truth = EXACT.price(Pays(5, lambda s: np.maximum(1 - s.fund(5), 0)), basis).value
    with warnings.catch_warnings(action="ignore"):
        value = EXACT.price(Pays(4, lambda s: np.maximum(1 - s.fund(5), 0) * discount(s)), basis).value
    assert value == pytest.approx(truth)
