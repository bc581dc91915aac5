"""A step works wherever a contract does, and gives what the same policy written out for all dates gives."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import attrs
import numpy as np
import pytest

import framework as f
from contracts import MaturityBenefit, Surrenderable, UnitLinkedGuarantee, VariableAnnuity
from framework._engine import planning
from framework._engine.policy import job_for
from framework.mortality import LifeTable
from framework.testing import check_contract
from tests.cases import BRENNAN_XIA, EXACT, assert_agrees, hjm
from tests.markets.hybrids import HYBRID
from tests.payoff.savings import Savings, WrittenOut, savings, stepping
from tests.recording.harness import BASIS, PRICER, compiled_and_plain, taken_as

BOOK = savings(6, per_year=2)
ONE = attrs.evolve(BOOK[0], ratchet=False, term=3, per_year=1)
REAL_WORLD = f.Basis(market=BRENNAN_XIA, mortality=BASIS.mortality)


def counted(book):
    return [f.Policy(contract=each, count=1 + place) for place, each in enumerate(book)]


def stepped_and_written_out(job):
    """Return a job on the compiled steps, and on the same policies written out and on plain arrays."""
    with taken_as(large=True):
        stepped = job(counted(BOOK))
    with taken_as(large=False):
        return stepped, job(counted(map(WrittenOut, BOOK)))


@pytest.mark.slow
def test_bounds_and_a_fair_fee():
    stepped, written_out = (f.BoundsPricer().price(each, BASIS) for each in (ONE, WrittenOut(ONE)))
    assert (stepped.lower, stepped.upper) == pytest.approx((written_out.lower, written_out.upper), rel=1e-7)
    assert_agrees(f.SimulationPricer(paths=4096, control_variates=False).price(ONE, BASIS), stepped)
    fee = f.solve(f.BoundsPricer(), ONE, BASIS, "contract.fee", target=ONE.account).value
    assert f.BoundsPricer().price(WrittenOut(attrs.evolve(ONE, fee=fee)), BASIS).value == pytest.approx(ONE.account)


def test_cash_flows_by_year():
    stepped, written_out = stepped_and_written_out(lambda book: f.cashflow_table(PRICER, book, BASIS))
    assert stepped.total.method.endswith("compiled")
    assert stepped.years.tolist() == written_out.years.tolist()
    for label in written_out.amounts:
        assert stepped.amounts[label] == pytest.approx(written_out.amounts[label], rel=1e-10)
        assert stepped.present_values[label] == pytest.approx(written_out.present_values[label], rel=1e-10)


@pytest.mark.parametrize("times", [None, [1, 3]])
def test_a_projection_of_a_book(times):
    stepped, written_out = stepped_and_written_out(lambda book: f.project(book, REAL_WORLD, times=times, paths=40))
    for name in ("payments", "real payments"):
        assert stepped[name].times == pytest.approx(written_out[name].times)
        assert stepped[name].values == pytest.approx(written_out[name].values, rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_values_on_a_later_date():
    pricer = f.SimulationPricer(paths=2048)
    stepped, written_out = stepped_and_written_out(lambda book: f.future_value(pricer, book, REAL_WORLD))
    assert stepped.values == pytest.approx(written_out.values, rel=1e-6)


def test_time_value():
    stepped, written_out = stepped_and_written_out(lambda book: f.time_value(PRICER, book, BASIS))
    assert stepped["time value"].value == pytest.approx(written_out["time value"].value, rel=1e-9)


def test_a_risk_table_in_one_pass_agrees_with_differences():
    pricer = f.SimulationPricer(paths=256, replicates=4)
    stepped, written_out = stepped_and_written_out(lambda book: f.risk_table(pricer, book, BASIS, key_rates=(1, 3)))
    for name, row in written_out.items():  # A difference smooths over the kinks that its step crosses.
        assert stepped[name].value == pytest.approx(row.value, abs=row.standard_error / 4)


@pytest.mark.parametrize("large", [False, True])
def test_a_lapse_stress_reaches_any_rate_of_lapse(large):
    higher = counted([attrs.evolve(each, lapse=0.06) for each in BOOK])
    with taken_as(large=large):
        change = f.stress_table(PRICER, counted(BOOK), BASIS, {"up": f.Stress(lapses=0.5)})["up"]
        after, before = (f.value_book(PRICER, each, BASIS).total for each in (higher, counted(BOOK)))
        plan = f.plan_of(PRICER, [each.with_lapses(np.sqrt) for each in BOOK], BASIS)
    assert change.value == pytest.approx(after.value - before.value, rel=1e-9)
    assert len(plan.programs) == large


def paying_deaths(self, period):
    period.pay("deaths", period.growth(), to=period.leave("death", self.rate))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("stress", "rate"),
    [
        (f.Stress(mortality=1), 0.19),
        (f.Stress(mortality=lambda model: model.scaled(2)), 0.19),
        (f.Stress(mortality=1) + f.Stress(mortality=-0.5), 0.1),
        (f.SolvencyII(valuation_date="2025-12-31").stresses(BASIS)["mortality"], 0.115),
    ],
)
def test_a_mortality_stress_reaches_a_rate_that_the_step_gives(stress, rate, large):
    kind = stepping(paying_deaths, rate=0.1, per_year=4)
    with taken_as(large=large):
        change = f.stress_table(PRICER, [kind()], BASIS, {"stress": stress})["stress"]
        after, before = (f.value_book(PRICER, [each], BASIS).total for each in (kind(rate=rate), kind()))
    assert change.value == pytest.approx(after.value - before.value, abs=1e-11)


def test_a_stressed_basis_keeps_its_stress_on_such_a_rate():
    kind, stressed = stepping(paying_deaths, rate=0.1), f.Stress(mortality=1)(REAL_WORLD)
    found = project_mean(kind(), pickle.loads(pickle.dumps(stressed)))
    assert found == pytest.approx(project_mean(kind(rate=0.19), REAL_WORLD))


def project_mean(contract, basis):
    return f.project(contract, basis, paths=8)["payments"].values.mean()


@pytest.mark.parametrize("change", [lambda model: model.shifted(2), lambda _: LifeTable(rates=[1], first_age=50)])
def test_a_stress_that_cannot_reach_such_a_rate_is_refused(change):
    with pytest.raises(f.Unsupported, match="gives its own rate of death"):
        f.stress_table(PRICER, [stepping(paying_deaths, rate=0.1)()], BASIS, {"older": f.Stress(mortality=change)})


def test_surrender_is_that_of_the_built_in():
    def step(self, period):
        account = self.account * period.growth() * np.exp(-0.05)
        period.pay("fees", -account * np.expm1(0.05))
        period.leave("death")
        if period.is_last:
            period.pay("top-up", np.maximum(100 - account, 0))
        return {"account": account}

    built_in = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, fee=0.05, term=3, age=50)
    ours, theirs = (
        Surrenderable(contract=each, dates=(1, 2), value=lambda *_: 0).value_of_right(
            f.SimulationPricer(paths=2048), BASIS
        )
        for each in (stepping(step, account=100.0)(term=3.0), built_in)
    )
    assert theirs.value > 10 * theirs.standard_error
    assert_agrees(ours, theirs)


def test_it_is_saved_and_pickled(tmp_path):
    f.save(BOOK, tmp_path / "book.json")
    assert list(f.load(tmp_path / "book.json", classes=[Savings])) == BOOK == pickle.loads(pickle.dumps(BOOK))


@pytest.mark.slow
def test_another_process_gives_the_same_numbers():
    with taken_as(large=True), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there, here = (f.value_book(PRICER, BOOK, BASIS, executor=executor) for executor in (pool, None))
    assert there.total.method.endswith("compiled")
    np.testing.assert_array_equal(there.values, here.values)


def test_it_passes_the_kit():
    check_contract(ONE, BASIS)


def test_a_price_alone_is_the_same_compiled_with_its_control_variate():
    compiled, plain = compiled_and_plain(lambda: f.SimulationPricer(paths=5000).price(ONE, BASIS))
    assert "compiled, with control variates" in compiled.method
    assert compiled.value == pytest.approx(plain.value, rel=1e-11)


TERMS = {"fund_value": 100, "guarantees": [MaturityBenefit(base=100)], "age": 60, "term": 3, "fee": 0.01}
OWN_NAMES = {
    "a field called step": {"__annotations__": {"step": float}, "step": 0.25},
    "a method called step": {"step": lambda self, account: account},
    "a field called duration": {"__annotations__": {"duration": float}, "duration": -2.0},
    "a property called duration": {"duration": property(lambda self: "three years")},
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("name", OWN_NAMES)
def test_a_subclass_of_the_variable_annuity_keeps_its_own_use_of_the_new_names(name, large):
    mine = attrs.frozen(kw_only=True)(type("Mine", (VariableAnnuity,), OWN_NAMES[name]))(**TERMS)
    with taken_as(large=large), pytest.warns(UserWarning, match="of its own"):
        assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(VariableAnnuity(**TERMS), BASIS).value)


def test_a_column_called_duration_fills_the_variable_annuitys_only_if_asked(tmp_path):
    path = tmp_path / "policies.csv"
    path.write_text("fund_value,age,term,duration\n100,60,5,-2\n")
    assert f.read_policies(path, VariableAnnuity, keep=["duration"])[0].contract.duration == 0
    with pytest.warns(UserWarning, match="defaults"):
        assert f.read_policies(path, VariableAnnuity, columns={"duration": "duration"})[0].contract.duration == -2


def test_a_subclass_of_the_variable_annuity_can_add_to_its_step():
    class WithBonus(VariableAnnuity):
        def step(self, period):
            period.pay("bonus", 0.01 * self.fund_value, in_advance=True)
            return super().step(period)

    compiled, plain = compiled_and_plain(lambda: PRICER.price(WithBonus(**TERMS), BASIS))
    assert compiled.parts == pytest.approx(plain.parts, rel=1e-11)
    assert_agrees(f.ClosedFormPricer().price(WithBonus(**TERMS), BASIS), plain)
    with pytest.raises(f.Unsupported, match="payoff of its own and inherits with_lapses"):
        f.stress_table(PRICER, [WithBonus(**TERMS)], BASIS, {"up": f.Stress(lapses=0.5)})


def test_a_saved_basis_keeps_its_stress_on_a_steps_own_death_rate(tmp_path):
    @attrs.frozen(kw_only=True)
    class OwnRate(f.PeriodicContract):
        def step(self, period):
            period.pay("claims", 1, to=period.leave("death", 0.1))

    def value(stress):
        f.save(stress(f.Basis(market=hjm(0, 0, 0, 0), mortality=BASIS.mortality)), tmp_path / "basis.json")
        return EXACT.price(OwnRate(age=60, term=1), f.load(tmp_path / "basis.json")).value

    assert value(f.Stress(mortality=1) + f.Stress(mortality=0.5)) == pytest.approx(1 - 0.9**3)
    with pytest.raises(f.Unsupported, match="more than a scaling"):
        value(f.Stress(mortality=lambda model: model.shifted(1)))


def test_a_revaluation_in_another_market_does_not_record_the_steps_again():
    stresses = {"rates": f.Stress(rates=0.01), "deaths": f.Stress(mortality=0.5), "fund": f.Stress(fund=-0.2)}
    with mock.patch.object(planning, "step_batches", wraps=planning.step_batches) as recorded:
        compiled, plain = compiled_and_plain(lambda: f.stress_table(PRICER, BOOK, BASIS, stresses))
    assert recorded.call_count == 3  # The value with the rates, then the deaths, and then the fund on today's table.
    for name in stresses:
        assert compiled[name].value == pytest.approx(plain[name].value, rel=1e-9)


def test_a_small_narrow_guarantee_beside_larger_payments_keeps_the_backward_pass():
    def step(self, period):
        account = self.account * period.growth()
        period.pay("fees", -0.01 * account)
        period.pay("what rounding leaves", np.clip(1e-3 * (account - 100), 0, 1e-9))
        return {"account": account}

    job, _ = job_for([stepping(step, account=100.0)()], BASIS, None)
    assert not planning.may_jump(job)


RAMPS = {
    "a high return in the last year": lambda period, first, second: period.growth() - 1.3,
    "one fund low and one high": lambda period, first, second: np.minimum(0.8 - first, second - 1.1),
    "one fund high and one low": lambda period, first, second: np.minimum(first - 1.2, 0.9 - second),
}


@pytest.mark.parametrize("name", RAMPS)
def test_a_steep_ramp_is_found_beside_a_large_smooth_payment(name):
    def step(self, period):
        first, second = self.first * period.growth(), self.second * period.growth("property")
        if period.is_last:
            period.pay("account", 1e4 * first)
            period.pay("bonus", np.clip(1e6 * RAMPS[name](period, first, second), 0, 1))
        return {"first": first, "second": second}

    job, _ = job_for([stepping(step, first=1.0, second=1.0)(term=3)], attrs.evolve(BASIS, market=HYBRID), None)
    assert planning.may_jump(job)
