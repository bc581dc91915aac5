"""A user's own pool: its values, and all that can be done with a contract."""

import pickle
import warnings

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import contracts as c
import framework as f
from framework._engine.pools import cohorts
from framework.mortality import NoMortality
from framework.testing import check_contract
from tests.cases import MAKEHAM, assert_agrees, hjm
from tests.engine.funds import Investor, Mutual, Saver, WithProfitsFund, collective, compiled_from, mutual, solidarity

BASIS = f.Basis(market=hjm(0.03, 0.01, 0.1, 0.1, risk_prices=(-0.1, 0.25)), mortality=MAKEHAM)
PRICER = f.SimulationPricer(paths=96, replicates=3, control_variates=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guarantees", "policies", "own"),
    [
        ([0.035], [10_360.6], [-865.2, 238.1, 1_266.5]),
        ([0.01], [9_184.4], [-272.0, 286.9, 1_800.8]),
        ([0.035, 0.01], [10_396.3, 9_005.0], [-1_007.8, 537.7, 3_068.8]),
    ],
)
def test_the_with_profits_fund_of_bauer_kiesel_kling_and_russ(guarantees, policies, own):
    """The figures are from an independent simulation, with standard errors under 0.2."""
    members = [Saver(age=50, term=10, reserve=10_000, guarantee=each) for each in guarantees]
    fund, basis = WithProfitsFund(members=members, assets=11_000 * len(members)), f.Basis(market=hjm(0.04, 0, 0, 0.075))
    book = f.value_book(f.SimulationPricer(), fund, basis)
    for place, value in enumerate(policies):
        assert_agrees(book[place], f.Valuation(value=value, standard_error=0.2))
    for label, value in zip(["top-ups", "dividends", "what is left"], own, strict=True):
        alone = f.SimulationPricer().price(OneLabel(fund, label), basis)
        assert_agrees(alone, f.Valuation(value=value, standard_error=0.2))
        assert book["pool"].parts[label] == pytest.approx(alone.value, abs=8 * alone.standard_error)
    assert_agrees(book.total, fund.assets)


@attrs.frozen
class OneLabel(f.Contract):
    contract: f.Contract
    label: str

    def cashflows(self, scenario):
        return (flow for flow in self.contract.cashflows(scenario) if flow.label == self.label)


def both_ways(job):
    with compiled_from(1):
        compiled = job()
    with compiled_from(10**9):
        return compiled, job()


def assert_same(first, second):
    np.testing.assert_allclose(first.values, second.values, rtol=1e-10, atol=1e-9)
    assert first.total.parts == pytest.approx(second.total.parts, rel=1e-10, abs=1e-9)
    assert first.total.standard_error == pytest.approx(second.total.standard_error, rel=1e-7)


POOLS = {
    "yearly": mutual(12),
    "quarterly": mutual(7, per_year=4, longest=3),
    "Dutch": solidarity(reserve=80, levy=0.05, reserve_share=0.1, reserve_use=0.3),
    "Dutch, for life": solidarity(ages=(96, 99.5, 104), term=None),
    "British": collective(smoothing_years=3, salary_growth=0.02),
    "British, flat accrual": collective(accrual_rate=0.0125),
}


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("name", POOLS)
@pytest.mark.parametrize("pricer", [PRICER, f.SimulationPricer(paths=35, replicates=5, sobol=False)], ids=["96", "35"])
def test_compiled_members_have_the_values_of_plain_python(name, pricer, monkeypatch):
    monkeypatch.setattr(cohorts._Cohort, "in_plain_python", None)
    compiled, plain = both_ways(lambda: f.value_book(pricer, POOLS[name], BASIS))
    assert "compiled" in compiled.total.method and "plain arrays" in plain.total.method
    assert_same(compiled, plain)


@pytest.mark.parametrize("name", ["yearly", "Dutch"])
def test_a_pool_is_worth_the_same_whole_by_member_and_in_any_order(name):
    pool = POOLS[name]
    book = f.value_book(PRICER, pool, BASIS)
    for whole in both_ways(lambda: PRICER.price(pool, BASIS)):
        assert whole.value == pytest.approx(book.total.value, rel=1e-11)
        assert whole.standard_error == pytest.approx(book.total.standard_error, rel=1e-7)
    backwards = f.value_book(PRICER, attrs.evolve(pool, members=pool.members[::-1]), BASIS)
    np.testing.assert_allclose(backwards.values[-2::-1], book.values[:-1], rtol=1e-11)
    first = pool.members[1]
    assert first.count * PRICER.price(pool.member(first.id or 1), BASIS).value == pytest.approx(book[1].value)


@attrs.frozen(kw_only=True)
class SortsLate(Investor):
    def step(self, period):
        if self.term < 2.5:
            period.pay("gifts", np.sort(np.stack([self.reserve + 0 * period.growth(), period.growth()]), axis=0)[1])
        return super().step(period)


def test_members_that_cannot_be_recorded_go_on_in_plain_python():
    assert_same(*both_ways(lambda: f.value_book(PRICER, mutual(9, kind=SortsLate), BASIS)))


@attrs.frozen(kw_only=True)
class NeedsSciPy(Investor):
    def step(self, period):
        period.pay("gifts", norm.pdf(period.growth()))
        return super().step(period)


def test_a_large_pool_says_when_its_members_are_not_compiled():
    pool = mutual(64, longest=4, kind=NeedsSciPy)
    assert "on plain arrays (it " in f.value_book(PRICER, pool, BASIS).total.method
    assert "on plain arrays: it " in repr(f.plan_of(PRICER, pool, BASIS))
    assert "compiled period by period" in repr(f.plan_of(PRICER, mutual(64, longest=4), BASIS))


@pytest.mark.parametrize("mortality", [-0.2, 0.2])
def test_a_stress_that_counts_only_losses_tests_the_whole_pool_even_by_member(mortality):
    def step(self, period):
        period.step_members(rate=0.05)
        period.pay("levy", -0.1 * period.total(lambda member: member.reserve))

    book = [pool_with(step), c.LifeAnnuity(income=1, age=80)]
    stresses = {"stress": f.Stress(mortality=mortality, losses_only=True)}
    whole = f.stress_table(PRICER, book, BASIS, stresses)["stress"]
    by_member = f.risk_table(PRICER, book, BASIS, key_rates=[1], stresses=stresses, by="id")
    assert by_member.total["stress"].value == pytest.approx(whole.value, rel=1e-9)


def test_members_of_several_classes_with_tables_of_their_own():
    members = [attrs.evolve(each, mortality=MAKEHAM.scaled(3)) for each in mutual(5).members]
    members.append(f.Policy(id="saver", contract=Saver(age=50, term=2, reserve=100, guarantee=0.01)))
    pool = attrs.evolve(mutual(5), members=members)
    compiled, plain = both_ways(lambda: f.value_book(PRICER, pool, BASIS))
    assert_same(compiled, plain)
    on_the_basis = f.value_book(PRICER, pool, attrs.evolve(BASIS, mortality=MAKEHAM.scaled(3)))
    assert_same(plain, on_the_basis)


@attrs.frozen(kw_only=True)
class Fixed(f.Pool):
    def step(self, period):
        period.note("members", period.total(lambda member: 1.0))
        period.step_members(rate=0.015)


@attrs.frozen(kw_only=True)
class Alone(Investor):
    def step(self, period):
        period._declared = {"rate": 0.015}
        return super().step(period)


def test_members_who_share_nothing_have_their_own_values():
    pool = Fixed(members=mutual(10).members)
    alone = [attrs.evolve(each, contract=Alone(**attrs.asdict(each.contract))) for each in pool.members]
    expected = f.value_book(f.ClosedFormPricer(), alone, BASIS)
    for book in both_ways(lambda: f.value_book(f.SimulationPricer(paths=4096), pool, BASIS)):
        for member in pool.members:
            assert_agrees(book[member.id], expected[member.id].value, rounding=1e-9)


def test_totals_count_those_who_have_joined_and_not_left():
    early, late = Investor(age=40, term=1, reserve=1), Investor(age=40, term=4, duration=-2, reserve=1)
    pool = Fixed(members=[f.Policy(contract=early, count=3), f.Policy(contract=late, count=10)])
    for trail in both_ways(
        lambda: f.explain(PRICER, pool, f.Basis(market=BASIS.market, mortality=NoMortality()), policy="pool")
    ):
        assert trail.to_frame()["members"].tolist() == pytest.approx([3, 0, 10, 9.7])


def test_each_stress_is_a_revaluation():
    own_tables = [attrs.evolve(each, mortality=MAKEHAM) for each in mutual().members]
    pool, stresses = mutual(), {"deaths": f.Stress(mortality=0.5), "lapses": f.Stress(lapses=1.0)}

    @attrs.frozen(kw_only=True)
    class Restless(Investor):
        def step(self, period):
            leave = period.leave
            period.leave = lambda cause, rate=None: leave(cause, None if rate is None else 2 * rate)
            return super().step(period)

    def value(pool, basis=BASIS):
        return f.value_book(PRICER, pool, basis)["m0"].value / pool.members[0].count

    by_hand = {
        "deaths": value(pool, attrs.evolve(BASIS, mortality=MAKEHAM.scaled(1.5))) - value(pool),
        "lapses": value(mutual(kind=Restless)) - value(pool),
    }
    for each in (pool, attrs.evolve(pool, members=own_tables)):
        for table in both_ways(lambda each=each: f.stress_table(PRICER, each.member("m0"), BASIS, stresses)):
            assert {name: row.value for name, row in table.items()} == pytest.approx(by_hand, rel=1e-8)


@pytest.mark.slow
def test_risk_by_member_is_the_slope_of_each_ones_value():
    pool = collective()
    up, down = (f.value_book(PRICER, pool, f.Stress(rates=move)(BASIS)) for move in (1e-4, -1e-4))
    for tables in both_ways(lambda: f.risk_table(PRICER, pool, BASIS, by="id", key_rates=[])):
        for name in ("0", "3"):
            slope = (down[name].value - up[name].value) / 2e-4
            assert tables[name]["duration"].value == pytest.approx(slope, rel=1e-3)


def test_values_by_group_and_cash_flows_add_up():
    pool = mutual()
    book = f.value_book(PRICER, pool, BASIS)
    assert book.by("branch")["N"].value == pytest.approx(sum(book[f"m{place}"].value for place in (0, 2, 4)))
    for flows in both_ways(lambda: f.cashflow_table(PRICER, pool, BASIS)):
        assert flows.total.value == pytest.approx(book.total.value, rel=1e-10)


@pytest.mark.parametrize("name", ["m1", "m4", "pool"])
def test_the_trails_of_all_paths_average_to_the_value(name):
    pricer, pool = f.SimulationPricer(paths=8, replicates=2), mutual()
    trails = [f.explain(pricer, pool, BASIS, policy=name, path=path) for path in range(8)]
    assert np.mean([each.value for each in trails]) == pytest.approx(f.value_book(pricer, pool, BASIS)[name].value)
    assert ("cover" if name == "pool" else "credited") in trails[0].to_frame()


def test_a_projection_tracks_the_fund_or_a_member():
    pool = mutual()
    for contract, name in ((pool, "assets"), (pool.member("m0"), "reserve")):
        compiled, plain = both_ways(lambda c=contract: f.project(c, BASIS, times=[0, 1, 3], paths=64))
        np.testing.assert_allclose(compiled[name].values, plain[name].values, rtol=1e-11)
    assert f.project(pool, BASIS, times=[0], paths=8)["assets"].mean() == pytest.approx(pool.assets)


def test_a_pool_pickles_and_prints_briefly():
    pool = mutual(500)
    assert pickle.loads(pickle.dumps(pool)) == pool
    assert len(repr(pool)) < 2000


@attrs.frozen(kw_only=True)
class ForgetsThePremiums(Mutual):
    def step(self, period):
        assets = self.assets * period.growth() - period.step_members(rate=0.01)
        if period.is_last:
            period.pay("what is left", assets)
        return {"assets": assets}


@pytest.mark.slow
def test_the_kit_checks_that_no_money_is_made_or_lost():
    pool = mutual(3, longest=3)
    assert "neither_makes_nor_loses_money" in check_contract(pool, BASIS).passed
    with pytest.raises(AssertionError, match="what it holds today"):
        check_contract(ForgetsThePremiums(members=pool.members, assets=pool.assets), BASIS)
    with pytest.raises(AssertionError, match="must say what it is worth"):
        check_contract(Fixed(members=pool.members), BASIS)


def pool_with(step, members=None):
    return attrs.frozen(type("Odd", (f.Pool,), {"step": step}))(members=members or mutual().members)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda self, period: None, r"call period.step_members\(\) once in each period"),
        (lambda self, period: period.step_members(rate=0) and period.step_members(rate=0), "twice"),
        (lambda self, period: period.step_members(bonus=0) and None, r"declared no 'rate', but \['bonus'\]"),
        (lambda self, period: period.leave("death"), "members leave in their own steps"),
        (lambda self, period: period.total(lambda m: m.reserve / period.total(lambda k: 1.0)), "inside another"),
    ],
)
def test_a_slip_in_the_pools_step_is_named(step, message):
    for fewest in (1, 64):
        with compiled_from(fewest), pytest.raises(ValueError, match=message):
            f.value_book(PRICER, pool_with(step), BASIS)


@attrs.frozen(kw_only=True)
class Slipping(Investor):
    kind: str = "plain"
    bonus: float = 0.0

    def step(self, period):
        if self.kind == "slip" or self.bonus > 0:
            period.pay("bonus", np.max([period.growth() - 1, 0 * period.growth()]))
        return super().step(period)


@pytest.mark.parametrize("size", [10, 70])
@pytest.mark.parametrize("odd", [{"kind": "slip"}, {"bonus": 0.5}])
def test_a_slip_in_one_members_step_is_refused_wherever_it_stands(size, odd):
    members = [Slipping(age=50, term=2, reserve=100 + place, **odd if place == 1 else {}) for place in range(size)]
    with pytest.raises(ValueError, match="depends on the other paths"):
        f.value_book(PRICER, Mutual(members=members, assets=1), BASIS)


def pools_the_paths(member, period):
    period.pay("bonus", np.mean(period.growth()))


def foresees_the_fund(member, period):
    period.pay("bonus", member.bonus * period.growth(), in_advance=True)


def foresees_what_is_declared(member, period):
    period.pay("bonus", member.bonus * period.declared("rate"), in_advance=True)


@pytest.mark.parametrize("size", [10, 70])
@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (pools_the_paths, "depends on the other paths"),
        (foresees_the_fund, "depends on a price from after"),
        (foresees_what_is_declared, "depends on a price from after"),
    ],
)
@pytest.mark.parametrize(
    "applies",
    [
        lambda member: 105 < member.reserve < 106,
        lambda member: member.reserve > 104 and member.age < 46,
        lambda member: member.reserve < 107 and member.term < 1.5,  # The first of these has no bonus.
    ],
)
def test_a_slip_that_no_extreme_member_shows_is_refused(size, slip, message, applies):
    @attrs.frozen(kw_only=True)
    class Member(f.PeriodicContract):
        reserve: float
        bonus: float

        def step(self, period):
            if applies(self):
                slip(self, period)
            period.pay("interest", self.reserve * period.declared("rate"))

    def step(self, period):
        period.step_members(rate=period.growth() - 1)

    bonuses = {5: 0.5, 8: 0.75}
    members = [Member(age=40.5 + at, term=2, reserve=100.5 + at, bonus=bonuses.get(at, 0)) for at in range(size)]
    with pytest.raises(ValueError, match=message):
        f.value_book(PRICER, pool_with(step, members), BASIS)


@attrs.frozen(kw_only=True)
class InATranche(f.PeriodicContract):
    reserve: float
    tranche: int

    def step(self, period):
        period.pay("bonus", period.scenario.fund(period.start + self.tranche / 4))
        return {"reserve": self.reserve * period.growth()}


def in_tranches(size):
    return [InATranche(age=50, term=2, reserve=100 if place else 1000, tranche=1 + place % 3) for place in range(size)]


def slips_if_the_reserves_are_small(self, period):
    if period.start == 0 and period.total(lambda member: member.reserve) < 10_000:
        period.pay("bonus", np.mean(period.growth()))
    period.step_members()


def slips_for_a_middle_tranche(self, period):
    period.step_members()
    if not period.is_last:
        period.pay("bonus", np.mean(period.growth()) / period.total(lambda each: each.reserve * (each.tranche == 2)))


@pytest.mark.parametrize("size", [63, 64])
@pytest.mark.parametrize("step", [slips_if_the_reserves_are_small, slips_for_a_middle_tranche])
def test_a_slip_in_the_pools_step_is_refused_whatever_a_samples_totals_would_be(step, size):
    with pytest.raises(ValueError, match="depends on the other paths"):
        f.value_book(PRICER, pool_with(step, in_tranches(size)), BASIS)


def test_a_slip_that_shows_only_in_a_total_is_refused():
    def step(self, period):
        if period.start > 0:
            period.pay("levy", period.total(lambda member: member.reserve))
        period.step_members(rate=np.mean(period.growth()))

    @attrs.frozen(kw_only=True)
    class Credited(f.PeriodicContract):
        reserve: float

        def step(self, period):
            return {"reserve": self.reserve * period.declared("rate")}

    members = [Credited(age=50, term=2, reserve=100.5 + place) for place in range(64)]
    with pytest.raises(ValueError, match="depends on the other paths"):
        f.value_book(PRICER, pool_with(step, members), BASIS)


def test_a_large_pool_has_the_dates_and_the_totals_of_all_its_members():
    def step(self, period):
        period.step_members()
        if not (period.is_last or np.all(period.total(lambda member: member.reserve * (member.tranche == 2)) > 0)):
            raise ValueError("the second tranche is empty")

    assert_same(*both_ways(lambda: f.value_book(PRICER, pool_with(step, in_tranches(64)), BASIS)))


def test_the_pools_step_always_has_all_its_members_to_read():
    def step(self, period):
        period.step_members(rate=np.full(70, 1e-4) @ np.ones(len(self.members)))

    members = [Saver(age=50, term=1, reserve=100.5 + place, guarantee=0) for place in range(70)]
    assert_agrees(f.value_book(PRICER, pool_with(step, members), BASIS)[0], 100.5 * 1.007 * np.exp(-0.03))


def test_dividing_by_the_total_of_an_empty_pool_is_an_error():
    def step(self, period):
        period.step_members(rate=1 / period.total(lambda member: member.reserve))

    members = [Investor(age=40, term=1, reserve=10), Investor(age=40, term=4, duration=-2, reserve=0, premium=1)]
    for fewest in (1, 64):
        with compiled_from(fewest), pytest.raises(ValueError, match="not finite in the period that ends at year 3"):
            f.value_book(PRICER, pool_with(step, members), BASIS)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([], "one or more policies"),
        ([OneLabel(mutual(), "x")], "policies of a PeriodicContract"),
        ([Investor(age=40, term=3, reserve=1), Investor(age=40, term=1.5, reserve=1)], "inside one of the pool's"),
        ([Investor(age=40, term=3, reserve=1, per_year=12)], "another per_year"),
    ],
)
def test_members_who_cannot_step_together_are_refused(members, message):
    with pytest.raises(ValueError, match=message):
        Mutual(members=members, assets=1)


def test_a_member_is_refused_outside_a_pool():
    with pytest.raises(ValueError, match="among the members of a Pool"):
        PRICER.price(Investor(age=40, term=3, reserve=1), BASIS)


@attrs.frozen(kw_only=True)
class Billed(f.PeriodicContract):
    def step(self, period):
        period.pay("expenses", period.assumption("expense"))


@attrs.frozen(kw_only=True)
class Pensioner(f.PeriodicContract):
    def step(self, period):
        period.leave("death")
        period.pay("pensions", 1.0)


@attrs.frozen(kw_only=True)
class Billing(f.Pool):
    def step(self, period):
        period.step_members()
        period.pay("overheads", 10 * period.assumption("expense"))


@pytest.mark.parametrize("fewest_compiled", [1, 100])
def test_a_pool_goes_by_its_own_columns_and_its_members_by_theirs_or_else_by_those(fewest_compiled):
    expense = f.Assumption(by="region", values={"north": 1, "south": 100})
    basis = f.Basis(market=hjm(0, 0, 0, 0.1), assumptions={"expense": expense})
    member = Billed(age=50, term=1)
    pool = Billing(members=[f.Policy(contract=member, columns={"region": "south"}), member])
    book = [f.Policy(contract=pool, id=region, columns={"region": region}) for region in ("north", "south")]
    with compiled_from(fewest_compiled):
        assert f.value_book(PRICER, book, basis).values.tolist() == pytest.approx([100, 1, 10, 100, 100, 1000])
        assert f.cashflow_table(PRICER, book, basis).total.value == pytest.approx(1311)
        dearer = {"dearer": f.Stress(assumptions={"expense": 1})}
        risk = f.risk_table(PRICER, book, basis, key_rates=[], stresses=dearer, by="id")
        assert risk["north"]["dearer"].value == pytest.approx(10)
        with pytest.raises(ValueError, match="no kept column"):
            f.value_book(PRICER, pool, basis)


def test_a_function_that_misses_the_members_own_tables_warns_and_a_stress_reaches_them():
    def fund(table):
        return Billing(members=[f.Policy(contract=Pensioner(age=80, term=10), mortality=table)])

    basis, longer = attrs.evolve(BASIS, assumptions={"expense": 0}), f.Stress(mortality=-0.5)
    with pytest.warns(UserWarning, match="members of a Billing have of their own"):
        f.stress_table(PRICER, fund(MAKEHAM), basis, {"x": lambda each: attrs.evolve(each, mortality=NoMortality())})
    before, after = (PRICER.price(fund(table), basis).value for table in (MAKEHAM, MAKEHAM.scaled(0.5)))
    with warnings.catch_warnings(action="error"):
        changes = f.stress_table(PRICER, fund(MAKEHAM), basis, {"stress": longer, "function": longer.__call__})
    assert [each.value for each in changes.values()] == pytest.approx([after - before] * 2)


def test_members_get_the_warnings_that_they_would_in_a_book():
    by_duration = f.Assumption(by="duration", values={0: 10, 3: 1})
    fund = Billing(members=[Pensioner(age=50, term=2, duration=2.998)])
    basis = attrs.evolve(BASIS, assumptions={"expense": 1, "commission": by_duration})
    with pytest.warns(UserWarning, match="anniversaries come just before whole durations"):
        PRICER.price(fund, basis)


def test_a_members_share_is_a_value():
    fund = Billing(members=[Pensioner(age=50, term=2)] * 2)
    assert pickle.loads(pickle.dumps(fund.member(0))) == fund.member(0) != fund.member(1)
