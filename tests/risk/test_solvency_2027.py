"""The rules from 2027, the risk margin, assets and one's own capital."""

import csv
import math
import pickle

import attrs
import numpy as np
import openpyxl
import pytest

from contracts import BondHolding, FundHolding, LifeAnnuity
from framework import Basis, SolvencyII, Valuation, load, roll_forward, save, stress_table, value_book, write_report
from framework.mortality import cmi92
from markets import ExtrapolatedCurve, FlatCurve, HybridMarket, read_scenarios, write_scenarios
from tests.cases import EXACT, hjm

OLD, NEW = SolvencyII(), SolvencyII(valuation_date="2027-01-30")
WHOLE = attrs.evolve(NEW, whole_life_module=True)
EURO = ExtrapolatedCurve(
    curve=FlatCurve(rate=0.0315865), last_liquid_forward_rate=0.0322488713, ultimate_forward_rate=0.033
)
BASIS = Basis(market=hjm(curve=EURO), mortality=cmi92("PMA92"))
UP, DOWN = "interest rates up", "interest rates down"


def annual(market, years):
    return market.discount(years) ** (-1 / np.asarray(years)) - 1


def shocked(name, market, years):
    basis = Basis(market=market)
    rules = attrs.evolve(NEW, funds=dict.fromkeys(market.fund_names()))
    return annual(rules.stresses(basis)[name](basis).market, years)


def all_liquid(rate):
    return hjm(curve=attrs.evolve(EURO, curve=FlatCurve(rate=math.log1p(rate)), first_smoothing_point=150))


def changes(**amounts):
    rows = dict.fromkeys(WHOLE.stresses(BASIS), 0) | {name.replace("_", " "): each for name, each in amounts.items()}
    return {name: Valuation(value=each, lower=each, upper=each) for name, each in rows.items()}


def test_the_extrapolation_gives_the_reference_rates():
    assert EURO.zero_rate([50, 60, 150], "annual") == pytest.approx([0.03260, 0.03266, 0.03287], abs=5e-6)
    assert EURO.discount([0, 7.5, 20]) == pytest.approx(EURO.curve.discount([0, 7.5, 20]))
    with pytest.raises(ValueError, match="add up to 1"):
        attrs.evolve(EURO, liquid_maturities=(20, 30), liquid_weights=(0.5, 0.4))


@pytest.mark.parametrize(
    ("rate", "years", "up", "down"),
    [
        (0.03, 0.5, 0.0697, 0.001),
        (0.03, 10, 0.0495, 0.0119),
        (0.03, 55, 0.03 * 1.20875 + 0.00365, 0.03 * 0.40625 - 0.0009),
        (0.03, 100, 0.036, 0.024),
        (-0.005, 1, 0.01335, -0.0125),
        (-0.008, 20, -0.0012, -0.00893),
        (-0.01, 13, -0.0025, -0.0125 + 0.00357 * 6 / 13),
        (-0.02, 20, -0.0162, -0.00893),
    ],
)
def test_liquid_rates_move_by_a_share_and_an_amount_down_to_the_floor(rate, years, up, down):
    assert [shocked(name, all_liquid(rate), years) for name in (UP, DOWN)] == pytest.approx([up, down])


def test_the_shocks_are_those_of_the_published_table(public_data):
    with (public_data / "curves/solvency_2027_shocks.csv").open() as file:
        years, rises, added, falls, taken = np.array(list(csv.reader(file))[1:], dtype=float).T
    assert shocked(UP, all_liquid(0.05), years) == pytest.approx(0.05 * (1 + rises / 100) + added / 1e4)
    assert shocked(DOWN, all_liquid(0.05), years) == pytest.approx(0.05 * (1 - falls / 100) - taken / 1e4)


@pytest.mark.parametrize(
    ("name", "at_20", "at_30", "ultimate"),
    [(UP, (0.25, 0.0088), (0.2, 0.0069), 0.0345), (DOWN, (-0.5, -0.005), (-0.53, -0.0041), 0.0315)],
)
def test_shocked_rates_are_extrapolated_afresh(name, at_20, at_30, ultimate):
    curve, years = attrs.evolve(EURO, liquid_maturities=(20, 30), liquid_weights=(0.4, 0.6)), [20, 35, 60, 150]
    rates = curve.zero_rate([20, 30], "annual")
    moves = [share * rate + amount for rate, (share, amount) in zip(rates, (at_20, at_30), strict=True)]
    by_hand = ExtrapolatedCurve(
        curve=FlatCurve(rate=math.log1p(rates[0] + moves[0])),
        last_liquid_forward_rate=math.log(math.exp(0.0322488713) + 0.4 * moves[0] + 0.6 * moves[1]),
        ultimate_forward_rate=ultimate,
    )
    for market in (hjm(curve=curve), HybridMarket(rates=hjm(curve=curve))):
        assert shocked(name, market, years) == pytest.approx(annual(by_hand, years))


def test_another_curve_is_not_shocked_in_silence(tmp_path):
    model = HybridMarket(rates=BASIS.market)
    write_scenarios(model, tmp_path / "paths.csv", times=range(3), paths=16, tenors=[1, 10])
    rules = attrs.evolve(NEW, funds={"stock": None})
    with pytest.warns(UserWarning, match="SuppliedMarket does not say how"):
        rules.stresses(Basis(market=read_scenarios(tmp_path / "paths.csv")))
    supplied = Basis(market=read_scenarios(tmp_path / "paths.csv", curve=EURO))
    assert annual(rules.stresses(supplied)[UP](supplied).market, 60) == pytest.approx(shocked(UP, BASIS.market, 60))
    for curve in (FlatCurve(rate=0.03), EURO.shifted(0.001)):
        with pytest.warns(UserWarning, match="shocked as if it were liquid"):
            NEW.stresses(Basis(market=hjm(curve=curve)))
    with pytest.raises(ValueError, match="made for another curve"):
        NEW.stresses(BASIS)[UP](Basis(market=hjm())).market.discount(30)


def test_the_date_chooses_the_rules():
    assert SolvencyII(valuation_date="2027-01-29").stresses(BASIS) == OLD.stresses(BASIS) != NEW.stresses(BASIS)
    assert attrs.evolve(NEW, symmetric_adjustment=0.13).stresses(BASIS)["equity type 1"].fund == pytest.approx(-0.52)
    with pytest.raises(ValueError, match=r"symmetric_adjustment must be within 0\.1 of 0"):
        SolvencyII(symmetric_adjustment=0.11)


@pytest.mark.parametrize(("stressed_by", "added_by"), [(OLD, NEW), (NEW, OLD)])
def test_the_stresses_of_other_rules_get_a_warning(stressed_by, added_by):
    table = stress_table(EXACT, -FundHolding(value=1), BASIS, stressed_by.stresses(BASIS))
    with pytest.warns(UserWarning, match="from one SolvencyII"):
        added_by.capital(table)


def test_a_subclass_written_for_a_release_keeps_its_answers():
    class Prolonged(SolvencyII):
        last_day = OLD.last_day.replace(year=2030)
        whole_life_module = "our own"

    with pytest.warns(UserWarning, match="whole_life_module of its own"):
        assert Prolonged(valuation_date="2028-12-31").stresses(BASIS) == OLD.stresses(BASIS)


def test_the_rules_are_saved_pickled_and_reported(tmp_path):
    rules = attrs.evolve(WHOLE, symmetric_adjustment=0.12)
    save([rules, BASIS], tmp_path / "saved.json")
    assert list(load(tmp_path / "saved.json")) == [rules, BASIS]
    assert pickle.loads(pickle.dumps(rules.stresses(BASIS))) == rules.stresses(BASIS)
    write_report(tmp_path / "report.xlsx", {"Capital": rules.capital(changes())}, pricer=EXACT, basis=BASIS)
    sheet = openpyxl.load_workbook(tmp_path / "report.xlsx")["Assumptions"]
    facts = {str(row[0]).strip(): row[1] for row in sheet.iter_rows(values_only=True)}
    assert facts["rule set"].endswith("2026/269, from 2027-01-30")
    assert facts["symmetric adjustment"] == 0.12


def test_the_risk_margin_gives_the_reference_values():
    basis, capital = Basis(market=hjm(math.log(1.03))), [100 * (1 - year / 40) for year in range(40)]
    assert OLD.risk_margin(capital, basis).value == pytest.approx(84.426140, abs=5e-7)
    assert NEW.risk_margin(dict(enumerate(capital)), basis).value == pytest.approx(47.681308, abs=5e-7)
    with pytest.raises(ValueError, match="every year from 0"):
        NEW.risk_margin({1: 100, 2: 50}, basis)
    with pytest.raises(ValueError, match=r"capital_by_year\[1\] must be an amount of capital"):
        NEW.risk_margin([100, -1], basis)


def test_the_life_module_gives_the_reference_value():
    losses = changes(mortality=10, longevity=40, expenses=15, lapses_up=12, mass_lapse=30, catastrophe=5)
    assert WHOLE.capital(losses)["life"].value == pytest.approx(64.903775, abs=5e-7)


@pytest.mark.parametrize(("rates", "a"), [("interest_rates_up", 0), ("interest_rates_down", 0.5)])
def test_ones_own_capital_joins_its_module(rates, a):
    others = {"spread": 20, "currency": 8, "concentration": 3, "revision": 6, "default": 5, "operational": 7}
    capital = WHOLE.capital(changes(**{rates: 30}, longevity=40), others=others)
    market = math.sqrt(900 + 400 + 64 + 9 + 2 * a * 600 + 0.5 * 8 * 50)
    life = math.sqrt(1600 + 36 + 0.5 * 240)
    basic = math.sqrt(market**2 + life**2 + 25 + 0.5 * (market * life + 5 * market + 5 * life))
    assert [capital[name].value for name in ("market", "life", "total")] == pytest.approx([market, life, basic + 7])
    with pytest.raises(ValueError, match=r"others must be for some of .*got \['equity'\]"):
        WHOLE.capital(changes(), others={"equity": 1})


def test_assets_feel_the_market_stresses_alone():
    bond = BondHolding(face=100, term=1.5, coupon_rate=0.04, spread=0.01)
    table = stress_table(EXACT, [-FundHolding(value=50), -bond], BASIS, WHOLE.stresses(BASIS))
    years = np.array([0.5, 1.5])

    def worth(rates):
        return np.dot([4, 104] * np.exp(-0.01 * years), (1 + rates) ** -years)

    by_hand = {name: worth(annual(EURO, years)) - worth(shocked(name, BASIS.market, years)) for name in (UP, DOWN)}
    expected = dict.fromkeys(table, 0) | by_hand | {"equity type 1": 19.5}
    assert {name: row.value for name, row in table.items()} == pytest.approx(expected)


def test_assets_keep_their_worth_when_rolled_forward():
    assets = [FundHolding(value=50, term=3), BondHolding(face=100, term=2.5, coupon_rate=0.04, spread=0.01)]
    later = roll_forward(assets, BASIS, years=1)
    worth_then = value_book(EXACT, *later).total.value + sum(later.with_interest.values())
    assert worth_then * EURO.discount(1) == pytest.approx(value_book(EXACT, assets, BASIS).total.value)


def test_the_run_off_is_the_life_capital_of_the_survivors_on_the_forward_curve():
    basis = attrs.evolve(BASIS, market=hjm())
    run_off = WHOLE.run_off(EXACT, LifeAnnuity(income=10, age=90, last_age=93), basis)
    longevity = {"longevity": OLD.stresses(basis)["longevity"]}
    by_hand = [
        basis.mortality.survival(90, year)
        * stress_table(EXACT, LifeAnnuity(income=10, age=90 + year, last_age=93), basis, longevity)["longevity"].value
        for year in range(4)
    ]
    assert [row.value for row in run_off.values()] == pytest.approx(by_hand)
    assert WHOLE.risk_margin(run_off, basis).value == pytest.approx(WHOLE.risk_margin(by_hand, basis).value)
