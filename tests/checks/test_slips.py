"""Slips that would otherwise give a wrong number in silence."""

import attrs
import pandas as pd
import pytest

from contracts import LifeAnnuity, Surrenderable, UnitLinkedGuarantee
from framework import (
    Basis,
    Cashflow,
    ClosedFormPricer,
    Contract,
    Policy,
    SimulationPricer,
    Stress,
    load,
    read_policies,
    save,
    stress_table,
    value_book,
)
from framework.mortality import NoMortality, cmi92
from markets import FlatCurve, GaussianHJM

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MARKET = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01, fund_volatility=0.2)
BASIS = Basis(market=MARKET, mortality=cmi92("PMA92"))
EXACT, SIMULATION = ClosedFormPricer(), SimulationPricer(paths=256)
TERMS = {"age": 45, "term": 5, "fund_value": 100, "maturity_guarantee": 100}


@pytest.mark.parametrize("own", [{"mortality": cmi92("IFL92")}, {"lives": {"spouse": cmi92("IFL92")}}])
def test_a_stressed_basis_warns_of_the_tables_that_it_misses(own):
    stress, annuity = Stress(mortality=-0.2), LifeAnnuity(income=1, age=65)
    book = [Policy(contract=annuity, **own)]
    for stressed in (stress(BASIS), Stress(rates=0.01)(stress(BASIS))):
        with pytest.warns(UserWarning, match="does not reach the tables"):
            value_book(EXACT, book, stressed)
    value_book(EXACT, [Policy(contract=annuity)], stress(BASIS))
    value_book(EXACT, book, Stress(rates=0.01)(BASIS))
    changes = stress_table(EXACT, book, BASIS, {"stress": stress, "function": lambda basis: stress(basis)})
    assert changes["stress"].value == changes["function"].value > 0.5


def test_a_stressed_basis_is_still_a_plain_value(tmp_path):
    stressed = Stress(mortality=-0.2)(BASIS)
    save(stressed, tmp_path / "basis.json")
    assert load(tmp_path / "basis.json") == stressed == attrs.evolve(BASIS, mortality=BASIS.mortality.scaled(0.8))


def read(field, heading, cell, supply=None, **options):
    frame = pd.DataFrame([{name: value for name, value in TERMS.items() if name != field} | {heading: cell}])
    fixed = {"fee": 0, "death_guarantee": 0, "per_year": 1, "lapse_rate": 0}
    fixed.pop(field, None)
    [policy] = read_policies(frame, UnitLinkedGuarantee, columns={field: supply or heading}, fixed=fixed, **options)
    return getattr(policy.contract, field)


@pytest.mark.parametrize(
    ("field", "heading", "cell", "meant"),
    [
        ("fee", "AMC (%)", 0.75, 0.0075),
        ("fee", "AMC_PCT", 0.75, 0.0075),
        ("fee", "Charge bps", 1, 0.0001),
        ("term", "Term (months)", 60, 5),
        ("term", "TERM_MTHS", 60, 5),
        ("fund_value", "Fund (£000)", 82, 82_000),
        ("fund_value", "Fund €m", 2, 2_000_000),
    ],
)
def test_a_unit_in_a_heading_is_refused_with_advice_that_works(field, heading, cell, meant):
    with pytest.raises(ValueError, match="the heading says") as refusal:
        read(field, heading, cell)
    advice = str(refusal.value).partition("columns= with ")[2].partition(", or with")[0]
    assert read(field, heading, cell, eval(advice)) == pytest.approx(meant)


@pytest.mark.parametrize(
    ("field", "heading", "cell", "meant"),
    [
        ("fee", "AMC (%)", "0.75%", 0.0075),
        ("fee", "AMC (%)", 0, 0),
        ("term", "Term (years)", 5, 5),
        ("term", "Maturity month", "2030-12-31", 5),
        ("fund_value", "Fund at month end (£)", 82, 82),
    ],
)
def test_a_cell_that_is_clear_is_read(field, heading, cell, meant):
    assert read(field, heading, cell, valuation_date="2025-12-31") == pytest.approx(meant)


def test_days_that_are_rounded_up_to_a_year_are_noted():
    with pytest.warns(UserWarning, match="a whole year away: 2026-01-10"):
        assert read("term", "Ends", "2026-01-10", valuation_date="2025-12-31", round_to="year") == 1
    assert read("term", "Ends", "2026-09-10", valuation_date="2025-12-31", round_to="year") == 1


@attrs.frozen(kw_only=True)
class Plan(Contract):
    label: str = "premiums"
    dates: tuple = (0, 1, 2)
    in_advance: bool = True
    is_weighted: bool = True

    def cashflows(self, scenario):
        yield Cashflow(self.dates, -scenario.survival(60, self.dates), self.label, in_advance=self.in_advance)
        yield Cashflow(3, 3 * scenario.fund(3) * scenario.survival(60, 3), "maturity")

    def surrender_value(self, scenario, t):
        return t * scenario.fund(t) * (scenario.survival(60, t) if self.is_weighted else 1)

    def with_lapses(self, change):
        attrs.evolve(self)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (Plan(in_advance=False, dates=(1, 2)), "looks like a premium"),
        (Plan(in_advance=False, label="payment"), "looks like a premium"),
        (Plan(is_weighted=False), "its surrender value does not"),
    ],
)
def test_slips_in_a_contract_to_surrender_are_warned_of(plan, words):
    with pytest.warns(UserWarning, match=words):
        SIMULATION.price(Surrenderable(contract=plan, dates=[1, 2]), BASIS)


@pytest.mark.parametrize(
    ("contract", "basis"),
    [
        (Plan(), BASIS),
        (Plan(in_advance=False, label="payment", dates=(0, 1, 2, 3)), BASIS),
        (Plan(in_advance=False, label="premiums in arrears", dates=(1, 2, 3)), BASIS),
        (Plan(is_weighted=False), Basis(market=MARKET, mortality=NoMortality())),
        (UnitLinkedGuarantee(**TERMS, fee=0.01), BASIS),
    ],
)
def test_sound_contracts_to_surrender_are_not(contract, basis):
    SIMULATION.price(Surrenderable(contract=contract, dates=[1, 2]), basis)


def test_a_penalty_in_percent_is_warned_of():
    with pytest.warns(UserWarning, match="withholds 200%"):
        assert Surrenderable(contract=Plan(), dates=[1, 2], penalty=[2, 1]).penalty == (2, 1)


@pytest.mark.parametrize("contract", [Plan(), 2 * Plan(), Surrenderable(contract=Plan(), dates=[1])])
def test_a_with_lapses_that_returns_nothing_is_named(contract):
    with pytest.raises(TypeError, match=r"Plan\.with_lapses must return a contract, got None"):
        stress_table(SIMULATION, contract, BASIS, {"lapses": Stress(lapses=0.5)})
