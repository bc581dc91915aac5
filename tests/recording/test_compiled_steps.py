"""Steps in native code are held to plain Python, and few programs serve a book."""

import enum
import functools
import math
import os
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from framework import Basis, PeriodicContract, Policy, plan_of, value_book
from framework.mortality import cmi92
from tests.cases import LEE_CARTER, MAKEHAM
from tests.markets.hybrids import HYBRID, SMILING
from tests.payoff.savings import Savings, savings, stepping
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, taken_as
from tests.sweeps import one_in

WITH_INFLATION = Basis(market=HYBRID, mortality=BASIS.mortality, lives={"spouse": MAKEHAM})
LAPSES = [0.1, 0.07, 0.02]
LOADINGS = pd.Series({50: 1.5, 51: 1.4, 53: 1.3})


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize("per_year", [1, 4, 12])
@pytest.mark.parametrize("mortality", [BASIS.mortality, LEE_CARTER], ids=["table", "stochastic"])
def test_one_program_serves_policies_of_any_dates(per_year, mortality):
    book, basis = savings(15, per_year=per_year), attrs.evolve(BASIS, mortality=mortality)
    assert_same_either_way(book, basis)
    with taken_as(large=True):
        assert len(plan_of(PRICER, book, basis).programs) == 1


def test_policies_keep_their_own_tables_and_counts():
    tables = [None, cmi92("IFL92", calendar_year=2020), LEE_CARTER, MAKEHAM]
    book = [Policy(contract=each, mortality=tables[n % 4], count=n) for n, each in enumerate(savings(12))]
    assert_same_either_way(book, attrs.evolve(BASIS, market=SMILING))


def test_a_book_with_too_many_dates_for_one_set_of_paths_is_valued_in_several():
    book = [attrs.evolve(each, term=8 + n / 641, duration=0) for n, each in enumerate(savings(50, per_year=12))]
    sure = attrs.evolve(BASIS, market=attrs.evolve(BASIS.market, rate_volatility=0, fund_volatility=0))
    assert str(plan_of(PRICER, book, sure)).splitlines()[0].endswith("in 2 sets")
    alone = [value_book(PRICER, [each], sure).total.value for each in book[::10]]
    assert value_book(PRICER, book, sure).values[::10] == pytest.approx(alone, rel=1e-10)


@functools.cache
def loading_at(age):
    return 1 + age / 100


def growing(amount=lambda p, period, account: account, rate=lambda p, period, account: 0.05):
    def step(self, period):
        account = self.account * period.growth()
        period.pay("benefit", amount(self, period, account), to=period.leave("lapse", rate(self, period, account)))
        return {"account": account}

    return step


def counting(self, period):
    if self.left > 0:
        period.pay("premiums", -self.account * LAPSES[self.left % 3] * period.growth())
    return {"left": self.left - 1, "account": self.account * 1.01}


def halving(self, period):
    period.pay("benefit", float(self.left) * period.growth())
    return {"left": self.left / 2}


def knocked_out(self, period):
    account = self.account * period.growth()
    is_alive = self.is_alive & (account > 80)
    period.pay("coupon", np.where(is_alive, 1, 0) + ~is_alive * 0.1)
    return {"account": account, "is_alive": is_alive}


def two_pots(self, period):
    pots = {"shares": self.pots["shares"] * period.growth("equity"), "cash": self.pots["cash"] + 1}
    period.pay("benefit", np.maximum(pots["shares"], pots["cash"]), to=period.leave("death"))
    return {"pots": pots}


def from_the_scenario(price):
    return growing(lambda p, period, account: price(period.scenario, period.start, period.end, p.age - period.start))


COMPILED = {
    "a dynamic lapse": growing(rate=lambda p, period, account: 0.1 * np.minimum(account / 100, 1.5)),
    "a high dynamic lapse": growing(rate=lambda p, period, account: np.minimum(account / 150, 1)),
    "a quarterly lapse made yearly": growing(rate=lambda p, period, account: 1 - (1 - 0.01 * np.tanh(account)) ** 4),
    "a list by policy year": growing(rate=lambda p, period, account: LAPSES[min(int(p.duration), 2)]),
    "a series by age": growing(lambda p, period, account: account * LOADINGS.get(int(p.age), 1.0)),
    "a series by exact age": growing(lambda p, period, account: account * LOADINGS.get(p.age, 1.0)),
    "a cache by age": growing(lambda p, period, account: account * loading_at(p.age)),
    "a test of type": growing(lambda p, period, account: account * (2 if type(p.left) is int else 1)),
    "math on the time": growing(lambda p, period, account: account * math.exp(0.02 * period.start)),
    "a bonus at an age": growing(lambda p, period, account: account + (10 if p.age >= 51 else 0)),
    "functions": growing(lambda p, period, a: np.log(a) + np.exp(-a / 50) + a**0.3 + special.ndtr(a / 100 - 1)),
    "an empty account": growing(lambda p, period, a: np.maximum(a - 100, 0) ** 1.5 + np.exp(-1e3 * a)),
    "an assertion": growing(lambda p, period, account: positive(account)),
    "a counter": counting,
    "a whole number that turns into a fraction": halving,
    "a random flag": knocked_out,
    "fields inside a field": two_pots,
    "rates": from_the_scenario(lambda s, start, end, age: s.spot_rate(start, 5) + s.bond(end, 10) + s.cash(end)),
    "inflation": from_the_scenario(lambda s, start, end, age: s.price_index(end) * s.real_bond(end, end + 2)),
    "an earlier price": from_the_scenario(lambda s, start, end, age: s.fund(max(end - 1, 0)) + s.fund(0)),
    "rolled bonds": from_the_scenario(lambda s, start, end, age: s.bond_growth(start, end, 7)),
    "an annuity": from_the_scenario(lambda s, start, end, age: s.annuity(age, end, last_age=60, guarantee_period=2)),
    "a couple": from_the_scenario(
        lambda s, _, end, age: s.annuity(age, end, last_age=58, spouse_age=47, spouse_share=1)
    ),
}


def positive(account):
    assert np.all(account > 0)
    return account


def book_of(step):
    kind = stepping(step, account=100.0, left=3, is_alive=True, pots=None, status="paying")
    return [
        kind(
            account=90.0 + 7 * n,
            left=2 + n,
            pots={"shares": 10.0 + n, "cash": 9.0},
            age=49.5 + n / 2,
            term=2 + n / 3,
            per_year=4,
            duration=n / 4,
        )
        for n in range(4)
    ]


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("name", COMPILED)
def test_it_is_compiled(name):
    assert_same_either_way(book_of(COMPILED[name]), WITH_INFLATION)


def test_an_annuity_under_stochastic_mortality_is_compiled():
    assert_same_either_way(book_of(COMPILED["an annuity"]), attrs.evolve(BASIS, mortality=LEE_CARTER))


class Status(enum.Enum):
    PAID_UP = 1


PLAIN = {
    "it applies sin to a random value": growing(lambda p, period, account: np.sin(account)),
    "it uses a random value in a plain array": growing(lambda p, period, account: stats.norm.cdf(account, 100, 20)),
    "its status changes, and is not a number": lambda self, period: period.pay("x", 1) or {"status": Status.PAID_UP},
    "it does not do on stand-ins what it does on numbers": growing(lambda p, period, a: a * (type(a) is np.ndarray)),
}


@pytest.mark.parametrize("reason", PLAIN)
def test_it_runs_as_plain_python_and_says_why(reason):
    assert_same_either_way(book_of(PLAIN[reason]), WITH_INFLATION, how=f"on plain arrays ({reason})")


def test_only_the_policies_that_reach_what_cannot_be_compiled_run_as_plain_python():
    step = growing(lambda p, period, account: np.sin(account) if p.age > 53 else account)
    how = "compiled, but for 1 on plain arrays (it applies sin to a random value)"
    assert_same_either_way(book_of(step), how=how)


def test_a_step_with_a_memory_of_its_own_is_not_compiled():
    calls = []

    def step(self, period):
        calls.append(None) if period.start else calls.clear()
        period.pay("benefit", len(calls) * period.growth())

    with taken_as(large=True):
        assert "on plain arrays" in str(plan_of(PRICER, book_of(step), BASIS))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("divisor", [lambda p: p.account - 97, lambda p: p.left - 3])
def test_a_division_by_zero_is_not_hidden(divisor, large):
    book = book_of(growing(lambda p, period, account: np.minimum(1 / divisor(p), account)))
    with taken_as(large=large), pytest.raises(ZeroDivisionError):
        value_book(PRICER, book, BASIS)


def test_a_policy_that_its_table_does_not_cover_is_named():
    book = [*savings(8), attrs.evolve(savings(1)[0], age=2), *savings(8)]
    with taken_as(large=True), pytest.raises(ValueError, match=r"1 of 17 .*\npolicy 8: age must be"):
        value_book(PRICER, book, BASIS)


def test_a_subclass_with_cash_flows_of_its_own_is_paid_those():
    class Doubled(Savings):
        def cashflows(self, scenario):
            return (attrs.evolve(flow, amount=2 * flow.amount) for flow in super().cashflows(scenario))

    book = savings(3)
    with taken_as(large=True):
        doubled = value_book(PRICER, [Doubled(**attrs.asdict(each)) for each in book], BASIS)
        assert doubled.values == pytest.approx(2 * value_book(PRICER, book, BASIS).values, rel=1e-11)


def test_a_plan_and_a_program_print():
    book = [*savings(200), *book_of(PLAIN["it applies sin to a random value"])]
    plan = plan_of(PRICER, book, BASIS)
    assert "200 Savings, program 0: a step in" in str(plan)
    assert "4 Mine, on plain arrays: it applies sin to a random value" in str(plan)
    assert "'maturity' gains" in str(plan.programs[0])
    assert "base becomes" in str(plan.programs[0])


SCRIPT = """
from framework import value_book
from tests.recording.harness import BASIS, PRICER, assert_same_either_way
from tests.recording.withdrawals import withdrawals
from tests.recording.test_compiled_steps import COMPILED, book_of

for name in ("a high dynamic lapse", "functions", "a random flag"):
    assert_same_either_way(book_of(COMPILED[name]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("processor", one_in(2, ["generic", "haswell"]))
def test_it_runs_on_a_processor_without_avx_512(processor):
    if processor == "haswell" and "avx2" not in (Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""):
        pytest.skip("this machine cannot run code for AVX2")
    environment = {**os.environ, "NUMBA_CPU_NAME": processor, "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[2], check=True)


def drawn_down(self):
    opening = pot = self.pot
    if 65 <= self.age < 67:
        pot -= 10
    return opening - pot, pot


CARRIED_NUMBERS = {
    "a sum of truths": lambda self: ((self.count >= 5) + (self.count >= 10), self.pot),
    "a subtraction in place": drawn_down,
    "isinstance": lambda self: (1 + (isinstance(self.pot, float) & (self.count > 5)), np.maximum(self.pot, 50)),
    "size": lambda self: (np.size(self.pot) * (self.count > 5), self.pot + 1),
    "a remainder": lambda self: (self.count % 4, self.pot),
}


@pytest.mark.parametrize("name", CARRIED_NUMBERS)
def test_a_carried_number_that_is_never_random_acts_as_a_number(name):
    @attrs.frozen(kw_only=True)
    class Counting(PeriodicContract):
        count: int = 0
        pot: float = 100.0

        def step(self, period):
            amount, pot = CARRIED_NUMBERS[name](self)
            period.pay("benefit", amount * period.growth())
            return {"count": self.count + 1, "pot": pot}

    assert_same_either_way([Counting(age=55 + n, term=15 + n) for n in range(4)])


def test_a_field_that_is_a_number_stays_one_when_it_is_given_a_truth():
    def step(self, period):
        is_bad = (period.growth() < 1) & (3 <= self.duration < 8)
        period.pay("two bad years running", 1.0 * (self.was_bad + is_bad >= 2))
        return {"was_bad": is_bad}

    book = [stepping(step, was_bad=0)(term=12.0)]
    assert_same_either_way(book)
    assert value_book(PRICER, book, BASIS).total.value > 0.3


@pytest.mark.slow
def test_a_large_book_runs_with_numba_turned_off():
    script = "from tests.recording.test_compiled_steps import *; assert_same_either_way(savings(3)); "
    script += "from tests.recording.withdrawals import *; assert_same_either_way(withdrawals(3, (1, 2)))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[2], check=True)
