import csv
import tracemalloc
from collections.abc import Sequence

import attrs
import numpy as np
import openpyxl
import pytest

import contracts as c
from framework import BoundsPricer, FirstOf, Policy, SimulationPricer, Unsupported, value_book
from tests.benchmarks.jobs import annuity_options
from tests.cases import (
    BALLOTTA,
    BLACK_SCHOLES,
    CBD,
    DERIVED,
    EXACT,
    MAKEHAM,
    OPTION,
    PLAIN,
    MoneyBack,
    Pays,
    assert_agrees,
)

PLAN = MoneyBack(premium=10, age=40, term=5)
DIGITAL = Pays(2, lambda s: np.where(s.fund(2) > 1, 10.0, 0.0))
MIXED = [OPTION, PLAN, c.LifeAnnuity(income=1, age=70), OPTION - PLAN]


def test_a_batch_gives_what_each_payoff_does():
    book = annuity_options(3000)
    found = value_book(EXACT, iter(book), BALLOTTA)
    assert found.values[::100] == pytest.approx([DERIVED.price(each, BALLOTTA).value for each in book[::100]], rel=1e-9)
    assert found.total.value == found.total.lower == pytest.approx(found.values.sum())
    assert value_book(EXACT, [], BALLOTTA).total.value == 0


@pytest.mark.slow
def test_mixed_kinds_with_bounds_and_by_simulation():
    bounded, simulated = (value_book(pricer, MIXED, BALLOTTA) for pricer in (BoundsPricer(), PLAIN))
    for place, contract in enumerate(MIXED):
        assert bounded[place].upper == pytest.approx(BoundsPricer().price(contract, BALLOTTA).upper)
        assert_agrees(simulated[place], bounded[place])
    assert_agrees(simulated.total, bounded.total)


def test_the_totals_error_allows_for_shared_scenarios():
    one = value_book(PLAIN, [OPTION], BALLOTTA).total.standard_error
    assert value_book(PLAIN, [OPTION] * 4, BALLOTTA).total.standard_error == pytest.approx(4 * one)
    assert value_book(PLAIN, [OPTION, -OPTION], BALLOTTA).total.standard_error < 1e-9 * one


def test_a_book_with_too_many_dates_to_share_is_split():
    book = [
        Pays(5, lambda s, shift=shift: s.fund(np.arange(1500) / 400 + shift).mean(axis=0)) for shift in (0, 1e-4, 2e-4)
    ]
    found = value_book(attrs.evolve(PLAIN, paths=256), book, BLACK_SCHOLES)
    for place in range(3):
        assert_agrees(found[place], np.exp(-0.04 * (5 - np.arange(1500) / 400 - place * 1e-4)).mean())


def test_each_policy_may_have_its_own_mortality_and_pricer():
    book = [Policy(contract=OPTION, id="a", mortality=MAKEHAM), Policy(contract=OPTION, mortality=CBD), DIGITAL, OPTION]
    found = value_book(FirstOf(EXACT, PLAIN), book, BALLOTTA)
    assert found.to_frame().index.tolist() == ["a", 1, 2, 3]
    assert found.to_frame()["standard_error"].isna().tolist() == [True, False, False, True]
    assert found["a"] == found[0]
    assert found.values[0] == pytest.approx(EXACT.price(OPTION, attrs.evolve(BALLOTTA, mortality=MAKEHAM)).value)
    assert_agrees(found[1], PLAIN.price(OPTION, attrs.evolve(BALLOTTA, mortality=CBD)))
    assert found.total.value == pytest.approx(found.values.sum())


def test_failures_are_reported_together():
    with pytest.raises(Unsupported, match=r"(?s)2 of 3 policies.*policy 0.*policy 'x'"):
        value_book(EXACT, [PLAN, OPTION, Policy(contract=DIGITAL, id="x")], BALLOTTA)
    for pricer in (EXACT, PLAIN):
        with pytest.raises(ValueError, match=r"1 of 3 policies cannot be valued:\npolicy 1: age must be"):
            value_book(pricer, [OPTION, attrs.evolve(OPTION, age=5), OPTION], BALLOTTA)


def test_memory_does_not_grow_with_policies():
    value_book(SimulationPricer(paths=64), [PLAN] * 900, BALLOTTA)  # The compiled loop is loaded once.
    peaks = []
    for count in (9, 900):
        book = [attrs.evolve(PLAN, premium=place) for place in range(count)]
        tracemalloc.start()
        value_book(SimulationPricer(paths=10_000), book, BALLOTTA)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2.5 * peaks[0]  # Each core has a block of its own in the larger run.


def test_a_book_too_large_for_memory_is_refused_at_once():
    class Endless(Sequence):
        def __len__(self):
            return 10**11

        def __getitem__(self, place):
            raise AssertionError("the book was read")

    with pytest.raises(ValueError, match="value it in parts"):
        value_book(EXACT, Endless(), BALLOTTA)


IDS = ["=1+1", "+x", "@SUM(A1)", "007", 'a,"b"\nc', "<b>é</b>"]


def test_text_stays_text(tmp_path):
    found = value_book(EXACT, [Policy(contract=OPTION, id=each) for each in IDS], BALLOTTA)
    found.write(tmp_path / "out.xlsx")
    found.write(tmp_path / "out.csv")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active)[1:]
    assert [(row[0].value, row[0].data_type) for row in rows] == [(each, "s") for each in IDS]
    assert [row[1].value for row in rows] == pytest.approx(found.values)
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == ["'=1+1", "'+x", "'@SUM(A1)", *IDS[3:]]
    assert [float(row["value"]) for row in rows] == found.values.tolist()
    assert "<b>" not in found._repr_html_()
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        found.write(tmp_path / "out.txt")
