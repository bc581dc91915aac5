"""What a step means: its clock, its leavers, what it tracks, and the errors for its slips."""

import math

import attrs
import numpy as np
import pytest

from framework import Basis, ClosedFormPricer, SimulationPricer, Unsupported, project, simulate, value_book
from framework.building import carried
from framework.mortality import LifeTable, NoMortality
from tests.cases import hjm
from tests.payoff.savings import Savings, WrittenOut, savings, stepping
from tests.recording.harness import BASIS, PRICER, taken_as

SURE = Basis(market=hjm(0, 0, 0, 0), mortality=NoMortality())


def seen_by_the_step(**terms):
    seen = []

    def step(self, period):
        seen.append((period.start, period.end, period.length, period.is_anniversary, period.is_last, self))

    list(stepping(step)(**terms).cashflows(simulate(SURE, np.arange(481) / 120, paths=1)))
    return seen


def test_periods_are_counted_back_from_the_term():
    seen = seen_by_the_step(term=1.7, per_year=2, age=40, duration=3.3)
    starts, ends, lengths, anniversaries, lasts, policies = zip(*seen, strict=True)
    assert starts == pytest.approx([0, 0.2, 0.7, 1.2])
    assert ends == pytest.approx([0.2, 0.7, 1.2, 1.7])
    assert lengths == (pytest.approx(0.2), 0.5, 0.5, 0.5)
    assert (anniversaries, lasts) == ((False, True, False, True), (False, False, False, True))
    moved_on = [(each.age, each.term, each.duration) for each in policies]
    assert moved_on == [pytest.approx((40 + t, 1.7 - t, 3.3 + t)) for t in starts]


@pytest.mark.parametrize("months", [13, 25, 37, 47])
def test_whole_months_are_exact(months):
    seen = seen_by_the_step(term=months / 12, per_year=12, age=40 + 5 / 12, duration=7 / 12)
    for month, (start, end, *_, policy) in enumerate(seen):
        assert (start, end) == (month / 12, (month + 1) / 12)
        assert (12 * policy.duration, 12 * policy.age, 12 * policy.term) == (7 + month, 485 + month, months - month)


def test_a_policy_that_begins_later_takes_no_steps_until_then():
    seen = seen_by_the_step(term=3, duration=-1.25)
    assert [(start, end, policy.duration) for start, end, *_, policy in seen] == [(1.25, 2, 0), (2, 3, 0.75)]
    with pytest.raises(ValueError, match="term must be counted from today"):
        Savings(account=1, base=1, age=40, term=1, duration=-1)


def test_each_cause_takes_its_share_of_those_who_are_left():
    def step(self, period):
        period.pay("before", 1)
        period.pay("deaths", 1, to=period.leave("death"))
        period.pay("lapses", 1, to=period.leave("lapse", 0.19))
        period.pay("retirements", 1, to=period.leave("retirement", force=2 * math.log(2)))
        period.pay("after", 1)

    basis = attrs.evolve(SURE, mortality=LifeTable(rates=[0.2, 1], first_age=50))
    parts = ClosedFormPricer().price(stepping(step)(term=0.5, per_year=2), basis).parts
    assert parts == pytest.approx({"before": 1, "deaths": 0.1, "lapses": 0.09, "retirements": 0.405, "after": 0.405})


@pytest.mark.parametrize("per_year", [1, 4, 12])
def test_a_step_pays_what_the_same_policy_written_out_does(per_year):
    book = savings(10, per_year=per_year)
    with taken_as(large=False):
        stepped, written_out = (value_book(PRICER, each, BASIS) for each in (book, list(map(WrittenOut, book))))
    assert stepped.values == pytest.approx(written_out.values, rel=1e-10)
    assert stepped.total.parts == pytest.approx(written_out.total.parts, rel=1e-10)


def test_it_tracks_what_changes_and_what_is_noted():
    policy = Savings(account=100, base=90, premium=10, fee=0.5, lapse=0.25, age=50, term=2)
    tracked = project(policy, SURE, times=[0, 0.5, 1, 2], paths=2, real_world=False)
    found = {name: fan.values[:, 0].tolist() for name, fan in tracked.items() if "payments" not in name}
    assert found == {
        "in force": pytest.approx([1, 1, 0.75, 0.5625]),
        "account": pytest.approx([100, 100, 55, 32.5]),
        "base": pytest.approx([90, 90, 90, 90]),
        "account after fees": pytest.approx([0, 0, 55, 32.5]),
    }


def test_a_step_can_carry_what_is_no_term():
    @attrs.frozen(kw_only=True)
    class Lookback(Savings):
        @carried
        def lowest(self):
            return self.account

        def step(self, period):
            account = self.account * period.growth()
            if period.is_last:
                period.pay("gain", account - np.minimum(self.lowest, account))
            return {"account": account, "lowest": np.minimum(self.lowest, account)}

    scenario = simulate(BASIS, [1, 2, 3], paths=50)
    (flow,) = Lookback(account=7, base=0, age=50, term=3).cashflows(scenario)
    assert flow.amount[0] == pytest.approx(7 * (scenario.fund(3) - scenario.fund([0, 1, 2, 3]).min(axis=0)))


@pytest.mark.parametrize("large", [False, True])
def test_adding_in_place_leaves_the_policy_as_it_was(large):
    def in_place(self, period):
        account = self.account
        account *= period.growth()
        period.pay("gain", account - self.account)
        period.pay("account", account)
        account += 1
        return {"account": account}

    def afresh(self, period):
        period.pay("gain", self.account * period.growth() - self.account)
        period.pay("account", self.account * period.growth())
        return {"account": self.account * period.growth() + 1}

    found, expected = (stepping(step, account=100.0)(term=3.0) for step in (in_place, afresh))
    with taken_as(large=large):
        assert ("compiled" in PRICER.price(found, BASIS).method) == large
        assert PRICER.price(found, BASIS).parts == pytest.approx(PRICER.price(expected, BASIS).parts, rel=1e-12)
    assert ClosedFormPricer().price(found, BASIS).parts == pytest.approx(
        ClosedFormPricer().price(expected, BASIS).parts
    )


def paying(amount):
    return lambda self, period: period.pay("benefit", amount(self, period))


def leaving(rate):
    return lambda self, period: period.pay("benefit", 1, to=period.leave("lapse", rate(self, period)))


def branching(self, period):
    period.pay("benefit", 1 if self.account > 100 else 2)
    return {"account": self.account * period.growth()}


SLIPS = {
    "call the cause 'lapse', and not 'lapses'": lambda self, period: period.pay("x", 1, period.leave("lapses", 0.1)),
    "Did you mean in_advance=True": lambda self, period: period.pay("premium", -1, True),
    "returned 'acount', which is none of its fields. Did you mean 'account'": lambda self, period: {"acount": 1},
    "returned 'age', which moves on by itself": lambda self, period: {"age": self.age + 1},
    "For an `if`, `max` or `min` on a random value, use np.where": branching,
    "use np.where, np.maximum": paying(lambda self, period: max(period.growth(), 1)),
    r"rate of 'lapse' must be a yearly chance from 0 to 1 \(0.05 is 5%\), got 5": leaving(lambda self, period: 5),
    "must be a yearly chance from 0 to 1 .*, got -0.1": leaving(lambda self, period: 0.9 - period.start),
    "must be a yearly chance from 0 to 1 .* on some paths": leaving(lambda self, period: period.growth()),
    "no assumption 'lapse'": leaving(lambda self, period: None),
    r"'benefit' must be a number, or one for each path, got an array of shape \(3,\)": paying(lambda *_: np.ones(3)),
    r"got an array of shape \(2,\)": paying(lambda *_: np.ones(2)),
    r"got an array of shape \(1, 1\)": paying(lambda self, period: period.growth()[None]),
    "must be a number, or one for each path, got a NoneType": paying(lambda *_: None),
    "pay takes a label and then an amount": lambda self, period: period.pay(self.account, "benefit"),
    "depends on a price from after that date": lambda self, period: period.pay("fee", period.growth(), in_advance=True),
    "cannot read a price of year 2": paying(lambda self, period: period.scenario.fund(period.end + 1)),
    "takes today's age": paying(lambda self, period: period.scenario.annuity(self.age, period.end)),
    "depends on the other paths": paying(lambda self, period: period.growth() - period.growth().mean()),
    "may not draw random numbers": paying(lambda *_: np.random.default_rng().random()),
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_named_in_a_small_job_and_in_a_large_one(message, large):
    kind = stepping(SLIPS[message], account=100.0)
    with taken_as(large=large), pytest.raises(ValueError, match=message):
        value_book(PRICER, [kind(account=90.0), kind(account=110.0)], BASIS)


def test_a_step_that_returns_no_fields_is_told_what_to_return():
    with pytest.raises(TypeError, match="must return the fields that change"):
        PRICER.price(stepping(lambda self, period: period.growth())(), BASIS)


@pytest.mark.parametrize("large", [False, True])
def test_a_step_that_sets_a_field_is_told_to_return_it(large):
    kind = stepping(lambda self, period: setattr(self, "account", 1.0), account=100.0)
    with taken_as(large=large), pytest.raises(AttributeError, match="Return its new value"):
        value_book(PRICER, [kind(account=90.0), kind(account=110.0)], BASIS)


def test_only_the_policy_whose_rate_is_above_1_is_named():
    kind = stepping(leaving(lambda self, period: self.rate * np.minimum(period.growth(), 1)), rate=0.1)
    book = [kind(rate=1.5 if place == 77 else place / 1000, per_year=12) for place in range(200)]
    with pytest.raises(ValueError, match=r"1 of 200 policies .*\npolicy 77: .* from 0 to 1"):
        value_book(SimulationPricer(paths=64), book, BASIS)


def test_a_random_rate_has_no_closed_form():
    with pytest.raises(Unsupported, match=r"rate of leaving is random. Use SimulationPricer"):
        ClosedFormPricer().price(stepping(leaving(lambda self, period: 0.01 * period.growth()))(), BASIS)
