import copy
import pickle

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

from contracts import GuaranteedAnnuityOption, UnitLinkedGuarantee
from framework import Basis, Cashflow, Contract, SimulationPricer, value_book
from framework.mortality import (
    GenerationalTable,
    GompertzMakeham,
    ImprovementScale,
    LifeTable,
    NoMortality,
    cmi92,
    read_table,
)
from tests.cases import EXACT, MAKEHAM, hjm

OLD = LifeTable(rates=[0.3, 0.4, 0.5], first_age=95, beyond="close")


def test_fractional_ages():
    assert OLD.survival(95.6, 0.2) == pytest.approx(0.926829, abs=5e-7)
    assert attrs.evolve(OLD, fractional="constant_force").survival(95.6, 0.9) == pytest.approx(0.7**0.4 * 0.6**0.5)


def test_select_rates():
    table = LifeTable(rates=[0.05] * 5, first_age=60, select_rates=[[0.01, 0.02]], beyond="close")
    assert table.survival(60, 3) == pytest.approx(0.92169, abs=1e-12)
    assert table.later(1).survival(61, 2) == pytest.approx(0.98 * 0.95)
    assert table.ultimate().survival(60, 3) == pytest.approx(0.95**3)


class WholeLife(Contract):
    def cashflows(self, scenario):
        yield Cashflow(np.arange(1, 41), -np.diff(scenario.survival(95, np.arange(41)), axis=0))


@pytest.mark.parametrize("table", [OLD, attrs.evolve(OLD, beyond="hold"), cmi92("IFL92")])
def test_everyone_dies_once(table):
    assert EXACT.price(WholeLife(), Basis(market=hjm(0), mortality=table)).value == pytest.approx(1, abs=1e-12)


def test_ages_outside_a_table():
    with pytest.raises(ValueError, match="lives aged 95 to 98 today"):
        OLD.survival(94, 1)
    with pytest.warns(UserWarning, match="beyond='hold'"):
        LifeTable(rates=[0.3, 0.35], first_age=99).survival(99, 5)
    with pytest.raises(ValueError, match=r"rates\[1\] must be at most 1"):
        LifeTable(rates=[0.1, 1.2], first_age=60)


def test_pma92_is_the_published_table():
    ages = np.arange(20, 120)
    assert cmi92("PMA92").survival(ages, 1) == pytest.approx(read_table(2365).survival(ages, 1), abs=1.3e-6)
    assert 1 - cmi92("PMA92", calendar_year=2020).survival(65, 1) == pytest.approx(0.006032, abs=5e-7)
    assert cmi92("PMA92", birth_year=1955).survival(65, 1) == cmi92("PMA92", calendar_year=2020).survival(65, 1)


def test_a_table_prints_as_what_rebuilds_it():
    table = cmi92("IFL92", birth_year=1970)
    assert repr(table) == "cmi92('IFL92', birth_year=1970)"
    changed = attrs.evolve(table, fractional="constant_force")
    assert eval(repr(changed)) == changed


def test_laws_integrate_their_forces():
    def force(age):
        y = (age - 70) / 50
        return 0.0003 + 0.0001 * y + np.exp(-5.2 + 6.6 * y - 0.9 * (2 * y * y - 1))

    law = GompertzMakeham(a=(0.0003, 0.0001), b=(-5.2, 6.6, -0.9))
    assert law.survival(43.3, 41.5) == pytest.approx(np.exp(-integrate.quad(force, 43.3, 84.8)[0]), rel=1e-12)
    alive = [MAKEHAM.s**age * MAKEHAM.g ** (MAKEHAM.c**age) for age in (43.3, 84.8)]
    assert MAKEHAM.survival(43.3, 41.5) == pytest.approx(alive[1] / alive[0], rel=1e-12)


def test_improvement_by_period_and_by_cohort():
    table = OLD.improved(ImprovementScale(rates=[0.02, 0.01], first_age=95), base_year=2000, calendar_year=2010)
    first = 1 - 0.3 * 0.98**10
    assert table.period(2010).survival(95, 2) == pytest.approx(first * (1 - 0.4 * 0.99**10))
    assert table.survival(95, 2) == pytest.approx(first * (1 - 0.4 * 0.99**11))
    assert attrs.evolve(table.cohort(1915), beyond="close").survival(95, 2) == pytest.approx(table.survival(95, 2))


def test_adjustments():
    alive = MAKEHAM.survival(60, 20)
    assert MAKEHAM.shifted(15).survival(45, 20) == alive
    assert MAKEHAM.scaled(0.8).survival(60, 20) == pytest.approx(alive**0.8)
    assert MAKEHAM.wang_transformed(0.3).survival(60, 20) == pytest.approx(
        stats.norm.sf(stats.norm.ppf(1 - alive) + 0.3)
    )
    assert MAKEHAM.switched(at_age=95, to=OLD).survival(60, 36) == pytest.approx(MAKEHAM.survival(60, 35) * 0.7)


@pytest.mark.parametrize("passed_on", [lambda basis: basis, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    "contract",
    [
        UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, term=5, age=40),
        GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.1, age=50, retirement_age=65),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_basis_with_no_mortality_warns_unless_that_was_chosen(contract, passed_on):
    for pricer in (EXACT, SimulationPricer(paths=256)):
        for value in (pricer.price, lambda one, basis, pricer=pricer: value_book(pricer, [one], basis).total):
            chosen = value(contract, passed_on(Basis(market=hjm(), mortality=NoMortality())))
            with pytest.warns(UserWarning, match="given no mortality"):
                assert value(contract, passed_on(Basis(market=hjm()))).value == chosen.value


def test_a_valuation_after_the_last_year_of_a_table_warns():
    table = GenerationalTable(rates=[[0.02, 0.01], [1, 1]], first_age=65, first_year=1960, calendar_year=2026)
    with pytest.warns(UserWarning, match="ends in 1961, before the valuation in 2026"):
        assert table.survival(65, 1) == table.period(1961).survival(65, 1) == 0.99


def test_a_table_plots_its_rates():
    [line] = OLD.plot(Figure().subplots()).lines
    assert (list(line.get_xdata()), list(line.get_ydata())) == ([95, 96, 97], pytest.approx([0.3, 0.4, 0.5]))
    assert MAKEHAM.plot(Figure().subplots(), age=65, label="law").lines[0].get_xdata()[0] == 65
