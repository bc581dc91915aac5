"""Which policies share a program, and what happens to those that cannot."""

import dataclasses
import math
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest

import framework
from contracts import GuaranteedAnnuityOption, UnitLinkedGuarantee
from framework import Cashflow, Contract, MortalityModel, Policy, SimulationPricer, plan_of, risk_table, value_book
from framework.mortality import cmi92
from tests.cases import LEE_CARTER, MAKEHAM, MoneyBack, Pays, assert_agrees
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, compiled_and_plain, taken_as
from tests.recording.withdrawals import withdrawals

BOOK = withdrawals(8, terms=(1, 2))


def sizes_of_batches(book):
    with taken_as(large=True):
        return sorted(len(each.places) for each in plan_of(PRICER, book, BASIS)._valuers)


def test_policies_share_a_program_unless_they_differ_in_a_term_needed_as_a_plain_number():
    book = withdrawals(60, terms=(1, 3))
    assert sizes_of_batches(book) == sorted(np.bincount([each.term for each in book])[1:])
    terms = {"maturity_guarantee": 90, "term": 3, "age": 50}
    linked = [UnitLinkedGuarantee(fund_value=80 + each, fee=0.001 * (each % 4), **terms) for each in range(20)]
    assert sizes_of_batches(linked) == [5, 15]  # With a fee and without.


def test_a_large_job_is_compiled_without_being_asked_and_a_small_one_is_not():
    pricer = SimulationPricer(paths=64)
    assert value_book(pricer, withdrawals(128, terms=(1, 1)), BASIS).total.method.endswith("compiled")
    assert "on plain arrays (the job is small)" in pricer.price(BOOK[0], BASIS).method


def test_a_price_alone_is_the_same_compiled_with_its_control_variate():
    plan = MoneyBack(premium=100, age=40, term=10)
    compiled, plain = compiled_and_plain(lambda: SimulationPricer(paths=5000).price(plan, BASIS))
    assert "compiled, with control variates" in compiled.method
    assert compiled.value == pytest.approx(plain.value, rel=1e-12)
    assert compiled.standard_error == pytest.approx(plain.standard_error, rel=1e-8)


class OneAgeAtATime(MortalityModel):
    def survival(self, age, t):
        return np.exp(-math.exp(age / 10 - 10) * np.asarray(t))


@pytest.mark.parametrize("model", [MAKEHAM, OneAgeAtATime(), LEE_CARTER], ids=lambda model: type(model).__name__)
def test_policies_keep_their_own_mortality(model):
    book = [Policy(contract=each, mortality=model if place % 2 else None) for place, each in enumerate(BOOK)]
    assert_same_either_way(book)
    options = [
        GuaranteedAnnuityOption(fund_value=100, annuity_rate=rate, age=60, retirement_age=65) for rate in (0.07, 0.1)
    ]
    assert_same_either_way(options, attrs.evolve(BASIS, mortality=model))


def test_a_payoff_that_reads_the_basis_is_recorded_for_each():
    tables = [cmi92("PMA92", calendar_year=year) for year in (2000, 2020)]
    reads = Pays(5, lambda scenario: scenario.fund(5) * scenario.basis.mortality.survival(70, 10))
    assert_same_either_way([Policy(contract=reads, mortality=table) for table in tables * 2])


@dataclasses.dataclass
class AsDataclass(Contract):
    name: str
    shares: dict
    kind: str = "put"

    def cashflows(self, scenario):
        gain = scenario.fund(5) - self.shares["strike"]
        yield Cashflow(5, np.maximum(gain if self.kind == "call" else -gain, 0), self.kind)


class ByHand(Contract):
    def __init__(self, strike):
        self.twice = 2 * strike

    def cashflows(self, scenario):
        yield Cashflow(5, np.maximum(self.twice / 2 - scenario.fund(5), 0))


def test_contracts_of_any_make_share_programs():
    named = [AsDataclass(f"no. {each}", {"strike": each / 50}, ("put", "call")[each % 2]) for each in range(70)]
    assert sizes_of_batches(named) == [35, 35]
    mixed = [*named[:4], ByHand(1.0), ByHand(1.1), 2 * BOOK[0] - ByHand(1.2), 3 * BOOK[0] - ByHand(0.9)]
    assert sizes_of_batches(mixed[4:]) == [2, 2]
    assert_same_either_way(mixed)


def test_a_policy_that_its_table_does_not_cover_is_named():
    book = [*BOOK, attrs.evolve(BOOK[0], age=2.0), *BOOK]
    with taken_as(large=True), pytest.raises(ValueError, match=r"1 of 17 .*\npolicy 8: age must be"):
        value_book(PRICER, book, BASIS)


def test_a_policy_whose_terms_divide_by_zero_is_asked_itself():
    @attrs.frozen
    class Annuity(Contract):
        rate: float

        def cashflows(self, scenario):
            try:
                factor = 1 / self.rate
            except ZeroDivisionError:
                factor = 7.0
            yield Cashflow(1, np.minimum(factor, 50 * scenario.fund(1)))

    assert_same_either_way([Annuity(0.05), Annuity(0.0), Annuity(0.02)])


def test_recording_stops_where_no_two_policies_share_their_dates():
    book = [UnitLinkedGuarantee(fund_value=1, maturity_guarantee=1, term=1 + each / 99, age=50) for each in range(70)]
    reason = "its policies differ in a term that it needs as a plain number, such as a date"
    with taken_as(large=True):
        assert f"compiled, but for 38 on plain arrays ({reason})" in value_book(PRICER, book, BASIS).total.method


def test_a_risk_table_in_one_pass_agrees_with_differences():
    digital = Pays(1, lambda scenario: 10.0 * (scenario.fund(1) > 1))
    fixed_today = Pays(2, lambda scenario: scenario.fund(2) / scenario.basis.market.discount(2))
    pricer = SimulationPricer(paths=512, replicates=4)
    smooth = [Policy(contract=each, count=3) for each in BOOK[:2]]
    in_one_pass, by_differences = compiled_and_plain(lambda: risk_table(pricer, smooth, BASIS, key_rates=(1, 2)))
    for name, row in by_differences.items():  # A difference smooths over the kinks that its step crosses.
        assert in_one_pass[name].value == pytest.approx(row.value, abs=row.standard_error / 4)
    with taken_as(large=True):
        whole = risk_table(pricer, [*smooth, digital, fixed_today], BASIS, key_rates=(1, 2))
    rest = risk_table(pricer, [digital, fixed_today], BASIS, key_rates=(1, 2))
    for name in ("fund delta", "duration", "market.fund_volatility"):
        error = np.hypot(rest[name].standard_error, in_one_pass[name].standard_error)
        expected = framework.Valuation(value=rest[name].value + in_one_pass[name].value, standard_error=error)
        assert_agrees(whole[name], expected)


@pytest.mark.slow
def test_another_process_gives_the_same_numbers():
    with taken_as(large=True), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there, here = (value_book(PRICER, BOOK, BASIS, executor=executor) for executor in (pool, None))
    assert there.total.method.endswith("compiled")
    np.testing.assert_array_equal(there.values, here.values)


LOOP = """
from framework.building import compiled

@compiled
def twice(x):
    return 2 * x
"""


@pytest.mark.slow
def test_a_loop_is_compiled_once_and_says_so_even_where_its_folder_cannot_be_written(tmp_path):
    (tmp_path / "installed").mkdir()
    (tmp_path / "installed" / "loop.py").write_text(LOOP)
    (tmp_path / "installed" / "__pycache__").write_text("A file in its place stops even root from writing there.")
    paths = os.pathsep.join([str(tmp_path / "installed"), str(Path(framework.__file__).parents[1])])
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": paths, "XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    script = "import sys, loop; assert 'numba' not in sys.modules; print(loop.twice(21))"
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "is compiling" in first.stderr
    assert not second.stderr
