import math

import attrs
import numpy as np
import openpyxl
import pytest

from framework import Basis, SolvencyII, Valuation, stress_table
from framework.mortality import LifeTable, cmi92
from markets import FlatCurve
from tests.cases import EXACT, LEE_CARTER, PLAIN, Pays, assert_agrees, hjm
from tests.markets.hybrids import HYBRID
from tests.risk.test_stress import ANNUITY, LINKED

TABLE = cmi92("PMA92")
BASIS = Basis(market=hjm(), mortality=TABLE)
STRESSES = SolvencyII().stresses(BASIS)


def stressed_rates(name, curve, maturities):
    market = STRESSES[name](Basis(market=hjm(curve=curve))).market
    return market.discount(maturities) ** (-1 / np.asarray(maturities)) - 1


@pytest.mark.parametrize(
    ("rate", "maturity", "up", "down"),
    [
        (0.04, 0.5, 0.068, 0.01),
        (0.04, 2.5, 0.0668, 0.0158),
        (0.04, 10, 0.0568, 0.0276),
        (0.05, 55, 0.0615, 0.03775),
        (0.06, 120, 0.072, 0.048),
        (0.01, 20, 0.02, 0.0071),
        (-0.005, 5, 0.005, -0.005),
    ],
)
def test_rates_move_as_articles_166_and_167_say(rate, maturity, up, down):
    curve = FlatCurve(rate=math.log1p(rate))
    assert stressed_rates("interest rates up", curve, maturity) == pytest.approx(up)
    assert stressed_rates("interest rates down", curve, maturity) == pytest.approx(down)


@pytest.mark.parametrize(
    ("name", "sign", "percents"),
    [
        ("interest rates up", 1, "70 70 64 59 55 52 49 47 44 42 39 37 35 34 33 31 30 29 27 26"),
        ("interest rates down", -1, "75 65 56 50 46 42 39 36 33 31 30 29 28 28 27 28 28 28 29 29"),
    ],
)
def test_rates_move_by_the_articles_tables_at_every_maturity(name, sign, percents):
    """They list 1 to 20 years, and 20% at 90 years and beyond."""
    listed = [int(each) for each in percents.split()]
    between = [listed[-1] + (20 - listed[-1]) * (years - 20) / 70 for years in range(21, 90)]
    moves = sign * np.array([*listed, *between, *[20] * 61]) / 100
    assert stressed_rates(name, FlatCurve(rate=math.log1p(0.06)), np.arange(1, 151)) == pytest.approx(
        0.06 * (1 + moves)
    )


def test_a_row_that_is_not_counted_is_named():
    changes = dict.fromkeys(STRESSES, Valuation(value=0)) | {"mass lapse": Valuation(value=1e7)}
    with pytest.warns(UserWarning, match=r"leaves out the rows \['mass lapse'\]"):
        assert SolvencyII().capital(changes)["total"].value == 0


def test_rates_move_by_eiopas_own_table_at_every_maturity(public_data):
    path = public_data / "curves/EIOPA_RFR_20251231_Term_Structures.xlsx"
    sheet = openpyxl.load_workbook(path, read_only=True, data_only=True)["Shocks"]
    rows = sheet.iter_rows(min_row=11, max_row=160, max_col=5, values_only=True)
    years, falls, rises = np.array([(row[1], row[3], row[4]) for row in rows], dtype=float).T
    curve = FlatCurve(rate=math.log1p(0.06))
    assert len(years) == 150
    assert stressed_rates("interest rates up", curve, years) == pytest.approx(0.06 * (1 + rises))
    assert stressed_rates("interest rates down", curve, years) == pytest.approx(0.06 * (1 - falls))


def table_times(factor):
    rates = np.array(TABLE.rates)
    return LifeTable(rates=np.where(rates < 1, np.minimum(factor * rates, 1), 1), first_age=TABLE.first_age)


def test_each_stress_equals_policies_moved_by_hand():
    """Longer lives make the annuity and the maturity guarantee dearer, and earlier deaths the cover on death."""
    cover = attrs.evolve(LINKED, maturity_guarantee=0, death_guarantee=300, fee=0.05)
    policies = [ANNUITY, LINKED, cover]
    table = stress_table(EXACT, policies, BASIS, SolvencyII(symmetric_adjustment=0.05).stresses(BASIS))

    def change(contract, mortality=TABLE, **terms):
        moved = EXACT.price(attrs.evolve(contract, **terms), attrs.evolve(BASIS, mortality=mortality))
        return moved.value - EXACT.price(contract, BASIS).value

    by_hand = {
        "equity type 1": change(LINKED, fund_value=56) + change(cover, fund_value=56),
        "equity type 2": 0,
        "property": 0,
        "mortality": change(cover, table_times(1.15)) + max(change(LINKED, table_times(1.15)), 0),
        "longevity": change(ANNUITY, table_times(0.8)) + max(change(LINKED, table_times(0.8)), 0),
        "lapses up": change(cover, lapse_rate=0.06),
        "lapses down": change(LINKED, lapse_rate=0.02),
    }
    assert {name: table[name].value for name in by_hand} == pytest.approx(by_hand)


def test_each_named_fund_falls_as_its_kind_does():
    basis, both = attrs.evolve(BASIS, market=HYBRID), Pays(1, lambda s: -10 * s.fund(1) - s.fund(1, "property"))
    rules = SolvencyII(funds={"equity": "equity type 2", "property": "property"}, symmetric_adjustment=-0.02)
    stresses = {name: stress for name, stress in rules.stresses(basis).items() if stress.fund}
    table = stress_table(EXACT, both, basis, stresses)
    assert {name: row.value for name, row in table.items()} == pytest.approx({"equity type 2": 4.7, "property": 0.25})
    with pytest.raises(ValueError, match=r"each of the market's named funds, \['equity', 'property'\]"):
        SolvencyII().stresses(basis)


def test_lapse_rates_keep_to_the_limits_of_article_142():
    assert STRESSES["lapses down"].lapses(np.array([0.1, 0.4, 0.9])) == pytest.approx([0.05, 0.2, 0.7])
    fickle = attrs.evolve(LINKED, lapse_rate=0.8, maturity_guarantee=0, death_guarantee=0)
    change = stress_table(EXACT, fickle, BASIS, STRESSES)["lapses up"].value
    assert change == pytest.approx(EXACT.price(attrs.evolve(fickle, lapse_rate=1) - fickle, BASIS).value)


def test_the_stresses_on_lives_scale_yearly_death_rates():
    ages, times = np.array([[40], [64.5], [119]]), np.array([0, 0.25, 1, 17.3, 60, 100])
    for name, factor in (("mortality", 1.15), ("longevity", 0.8)):
        model = STRESSES[name].mortality(TABLE)
        assert model.survival(ages, times) == pytest.approx(table_times(factor).survival(ages, times), abs=2e-5)
        assert STRESSES[name].mortality(LEE_CARTER) == LEE_CARTER.scaled(factor)


def exact(**changes):
    rows = dict.fromkeys(STRESSES, 0.0) | {name.replace("_", " "): change for name, change in changes.items()}
    return {name: Valuation(value=change, lower=change, upper=change) for name, change in rows.items()}


@pytest.mark.parametrize(("up", "down", "a"), [(30, -5, 0), (10, 30, 0.5)])
def test_aggregation(up, down, a):
    changes = exact(
        interest_rates_up=up,
        interest_rates_down=down,
        equity_type_1=40,
        equity_type_2=10,
        property=20,
        mortality=3,
        longevity=12,
        lapses_up=-9,
        lapses_down=5,
    )
    equity = math.sqrt(1600 + 100 + 1.5 * 400)
    market = math.sqrt(900 + equity**2 + 400 + 2 * a * 30 * (equity + 20) + 1.5 * equity * 20)
    life = math.sqrt(9 + 144 + 25 - 0.5 * 36 + 0.5 * 60)
    expected = [30, equity, 20, market, 3, 12, 5, life, math.sqrt(market**2 + life**2 + 0.5 * market * life)]
    capital = SolvencyII().capital(changes)
    assert [row.value for row in capital.values()] == pytest.approx(expected)
    assert "2016-01-01 to 2027-01-29" in str(capital)


def test_gains_need_no_capital_and_sampling_error_is_carried_through():
    assert SolvencyII().capital(exact(equity_type_1=-3, longevity=-1))["total"].value == 0
    totals = [
        SolvencyII().capital(stress_table(pricer, [LINKED, ANNUITY], BASIS, STRESSES))["total"]
        for pricer in (attrs.evolve(PLAIN, paths=1024), EXACT)
    ]
    assert 0 < totals[0].standard_error < 0.01 * totals[0].value
    assert_agrees(*totals)


def test_what_the_rules_do_not_cover_is_refused():
    assert SolvencyII(valuation_date="2026-12-31").valuation_date.year == 2026
    with pytest.raises(ValueError, match="a date from 2016-01-01 on"):
        SolvencyII(valuation_date="2015-12-31")
    with pytest.raises(ValueError, match="symmetric_adjustment"):
        SolvencyII(symmetric_adjustment=7.9)
    with pytest.raises(ValueError, match="equity type 1"):
        SolvencyII(funds={"world": "equity"})
    with pytest.raises(ValueError, match=r"lack \['interest rates up'"):
        SolvencyII().capital({})
