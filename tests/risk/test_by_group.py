"""A group's risk is that of a book which holds it alone."""

import attrs
import numpy as np
import pytest

from contracts import UnitLinkedGuarantee
from framework import Cashflow, ClosedFormPricer, Contract, FirstOf, Policy, SimulationPricer, Stress, risk_table
from tests.books.test_explaining import RANDOM_LIVES
from tests.payoff.savings import Savings, WrittenOut, stepping
from tests.recording.harness import BASIS, taken_as

PINNED = SimulationPricer(paths=72, replicates=3, dates=np.arange(11) / 2)
OPTIONS = {"key_rates": [1, 3], "stresses": {"up": Stress(rates=0.01, losses_only=True)}}


def saver(place):
    return Savings(account=90 + 7 * place, base=100, age=50 + place, term=1.5 + place / 2, per_year=2)


def own_bonds(self, period):
    period.pay("bond", np.maximum(period.scenario.bond(period.end, period.end + self.tenor), 0.9))


Bonds = stepping(own_bonds, tenor=1.0)
Sure = stepping(lambda self, period: period.pay("x", -1.0))
KINDS = {
    "steps": saver,
    "cashflows": lambda place: WrittenOut(attrs.evolve(saver(place), term=2)),
    "own rows": lambda place: Bonds(tenor=2.0 + place),
    "sure": lambda place: Sure(term=1.0 + place),
    "formula": lambda place: UnitLinkedGuarantee(fund_value=100, maturity_guarantee=90 + place, term=3, age=50),
}
BOOK = [
    Policy(contract=make(place), id=f"{kind} {place}", count=place * 2, columns={"kind": kind})
    for kind, make in KINDS.items()
    for place in range(3)
] + [Policy(contract=saver(1), id="random lives", mortality=RANDOM_LIVES, columns={"kind": "steps"})]


def assert_alike(table, expected):
    assert list(table) == list(expected)
    size = max(abs(row.value) for row in expected.values())
    for name, row in expected.items():
        # A quotient over 0.1% stands in for the slope of a row of prices, which may bend within it.
        assert table[name].value == pytest.approx(row.value, abs=1e-3 * size), name
        assert (table[name].standard_error or 0) == pytest.approx(row.standard_error or 0, abs=1e-3 * size), name


@pytest.mark.slow
@pytest.mark.parametrize("pricer", [PINNED, FirstOf(ClosedFormPricer(), PINNED)])
def test_each_group_has_the_risk_of_a_book_of_its_own(pricer):
    with taken_as(large=True):
        tables = risk_table(pricer, BOOK, BASIS, by="kind", **OPTIONS)
        for kind in KINDS:
            own = [each for each in BOOK if each.columns["kind"] == kind]
            assert_alike(tables[kind], risk_table(pricer, own, BASIS, **OPTIONS))
    frame = tables.to_frame()
    assert frame.sum().to_dict() == pytest.approx({name: row.value for name, row in tables.total.items()})


class Digital(Contract):
    def cashflows(self, scenario):
        yield Cashflow(1, 100.0 * (scenario.fund(1) > 1))


def test_a_payoff_that_jumps_is_revalued_beside_those_that_are_not():
    book, pricer = (
        [Policy(contract=saver(1), id="A", count=3), Digital()],
        attrs.evolve(PINNED, paths=2048, replicates=32),
    )
    with taken_as(large=True):
        tables = risk_table(pricer, book, BASIS, by="id", key_rates=[])
        assert_alike(tables["A"], risk_table(pricer, book[:1], BASIS, key_rates=[]))
        assert tables[1]["fund delta"].value == pytest.approx(
            risk_table(pricer, book[1:], BASIS, key_rates=[])["fund delta"].value
        )
    assert tables[1]["fund delta"].standard_error > 0
    with pytest.raises(ValueError, match="no policy has a column 'region'"):
        risk_table(pricer, book, BASIS, by="region")
