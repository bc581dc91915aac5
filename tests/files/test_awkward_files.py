"""Ordinary files in awkward layouts are read rightly, or refused with the argument that settles them."""

import datetime

import openpyxl
import pytest

from contracts import LifeAnnuity, UnitLinkedGuarantee
from framework import BadRows, Basis, read_policies, simulate
from framework.mortality import read_table
from markets import FlatCurve, read_curve, read_options, read_scenarios

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*\n- fields of .* left at their defaults")

CHAIN = {"curve": FlatCurve(rate=0), "spot": 100, "valuation_date": "2025-12-31"}


@pytest.mark.parametrize("titles", ["Table X men,,Table X women,\n,,,\n", ",Males,,\n\n,,,Females\n\n"])
def test_a_sex_in_the_title_over_each_table(write, titles):
    path = write(titles + "Age,Rate,Age,Rate\n60,0.010,60,0.005\n61,0.011,61,0.006\n")
    with pytest.raises(ValueError, match="this column is male"):
        read_table(path, column=2, sex="female")
    assert read_table(path, sex="female").rates == read_table(path, column=4).rates == (0.005, 0.006)


@pytest.mark.parametrize(
    "text",
    [
        "x,qx,,x,qx\n60,0.010,,63,0.013\n61,0.011,,64,0.014\n62,0.012,,,\n",
        "Table 7\nAge;q;Age;q;Age;q\n60;0,010;62;0,012;64;0,014\n61;0,011;63;0,013\nSource: ours\n",
        "x,qx,x.1,qx.1\n60,0.010,63,0.013\n61,0.011,64,0.014\n62,0.012,,\n",
    ],
)
@pytest.mark.parametrize("arguments", [{}, {"column": 2}, {"column": 2, "ages": 1}])
def test_a_folded_table_is_read_whole(write, text, arguments):
    table = read_table(write(text), **arguments)
    assert (table.first_age, table.rates) == (60, (0.010, 0.011, 0.012, 0.013, 0.014))


def test_a_fault_in_a_fold_is_named_where_it_stands(write):
    with pytest.raises(ValueError, match="row 3, column 4"):
        read_table(write("x,qx,x,qx\n60,0.010,62,0.012\n61,0.011,63,high\n"))


@pytest.mark.parametrize("word", [" Jahre", " jaar", " ans", " yrs", "y"])
def test_a_unit_beside_an_age_or_a_maturity(write, word):
    assert read_table(write(f"Alter;q(x)\n60{word};0,010\n61{word};0,011\n")).rates == (0.010, 0.011)
    assert read_curve(write(f"Term;Zero\n6 Monate;0,01\n2{word};0,02\n"), compounding="annual").times == (0.5, 2)
    assert read_policies(write(f"age,income\n60{word},1\n"), LifeAnnuity)[0].contract.age == 60


def test_blank_cells_end_an_old_table_and_are_left_out_of_a_curve(write):
    table = read_table(write("x,lx\n105,25.5\n106,11.8\n107,5.3\n108,\n109,\n"))
    assert table.survival(105, [1, 2, 3]) == pytest.approx([11.8 / 25.5, 5.3 / 25.5, 0])
    for text in ("Maturity,Zero rate\n1,\n2,0.02\n5,0.03\n", "1y,\n2y,0.02\n5y,0.03\n", "t,r\n2,0.02\n3,\n5,0.03\n"):
        with pytest.warns(UserWarning, match="leaves that maturity out"):
            assert read_curve(write(text), compounding="annual").times == (2, 5)


def test_a_curve_whose_date_is_an_error_is_passed_over(workbook):
    rows = [
        [None, "UK implied inflation spot curve"],
        ["Maturity"],
        ["years:", 2.5, 5, 10],
        ["#VALUE!", None, 3.7, 3.5],
    ]
    rows += [[datetime.date(2025, 1, 2), 3.3, 3.2, 3.1], [datetime.date(2025, 1, 3), 3.25, 3.15, 3.05]]
    assert read_curve(workbook({"4. spot curve": rows}), date="2025-01-03").zero_rate(10) == pytest.approx(0.0305)


def test_forward_rates(write):
    curve = read_curve(write("Maturity,Forward rate\n1,0.01\n2,0.02\n3,0.03\n"), compounding="annual")
    assert curve.discount(3) == pytest.approx(1 / (1.01 * 1.02 * 1.03))
    uneven = write("Maturity,Forward rate\n6m,0.01\n2y,0.02\n")
    with pytest.raises(ValueError, match=r"give values=.*'forward_rate'"):
        read_curve(uneven, compounding="simple")
    assert read_curve(uneven, compounding="simple", values="forward_rate").discount(2) == pytest.approx(
        1 / 1.005 / 1.03
    )
    with pytest.raises(ValueError, match="end of its period"):
        read_curve(write("t,forward\n0,0.01\n1,0.02\n"), compounding="annual", values="forward_rate")
    with pytest.raises(ValueError, match="give values="):
        read_curve(write("Instantaneous\nt,forward\n1,0.01\n2,0.02\n"), compounding="continuous")


@pytest.mark.parametrize("heading", ["TERM_M", "TermM", "TERMMTHS", "Laufzeit Monate", "term_q"])
def test_a_term_in_months_or_quarters_is_not_taken_for_years(write, heading):
    path = write(f"age,{heading},fund value,maturity guarantee\n50,60,100,100\n")
    with pytest.raises(BadRows, match=r"the heading says (months|quarters)"):
        read_policies(path, UnitLinkedGuarantee, columns={"term": heading})


def test_a_letter_after_an_age_is_no_unit(write):
    assert read_policies(write("AGE_M,income\n60,1\n"), LifeAnnuity, columns={"age": "AGE_M"})[0].contract.age == 60


def test_points_that_may_mark_thousands(write):
    text = "age;term;fund value;maturity guarantee;fee\n50;10;126.500;900;0.5%\n"
    with pytest.raises(BadRows, match=r"126\.500.*may mark thousands; give decimal="):
        read_policies(write(text), UnitLinkedGuarantee)
    for decimal, amount in ((",", 126_500), (".", 126.5)):
        [policy] = read_policies(write(text), UnitLinkedGuarantee, decimal=decimal)
        assert (policy.contract.fund_value, policy.contract.fee) == (amount, 0.005)
    with pytest.warns(UserWarning, match="may mark thousands"):
        read_policies(write(text.replace("0.5%", "0.005")), UnitLinkedGuarantee)
    assert read_policies(write(text.replace("126.500", "126.50")), UnitLinkedGuarantee)[0].contract.fund_value == 126.5


@pytest.mark.parametrize(
    ("number_format", "shown"), [("0000000", "0000231"), ("00", "231"), ('"P"\\-00\\-000', "P-00-231"), ("0.00", "231")]
)
def test_an_id_is_as_its_cell_shows_it(workbook, number_format, shown):
    path = workbook({"policies": [["id", "product", "age", "income"], [231, 1, 65, 100]]})
    book = openpyxl.load_workbook(path)
    for cell, style in zip(book.active[2], [number_format, "00", "000", "000000"], strict=True):
        cell.number_format = style
    book.save(path)
    [policy] = read_policies(path, {"1": LifeAnnuity})
    assert (policy.id, policy.contract) == (shown, LifeAnnuity(age=65, income=100))


def test_rows_of_data_that_are_marked_by_a_sign(write):
    text = "NUMLINES,2\n!,AGE,INCOME\n&,AGE,INCOME\n*,65,100\n*,70,200\n"
    text += "##END##\nMade by run 7, on a Monday, by batch, v2\n"
    for where in (None, {"!": "*"}):
        assert [each.contract.age for each in read_policies(write(text), LifeAnnuity, where=where)] == [65, 70]
    for spoilt in ("*,old,none", ",70,200"):
        with pytest.raises(BadRows):
            read_policies(write(text.replace("*,70,200", spoilt)), LifeAnnuity)


def test_where_is_offered_for_a_row_that_is_not_data_and_settles_it(write):
    def is_data(value):
        return not isinstance(value, str)

    readers = {
        "age,income\n60,1\n{}\n61,2\n": lambda path, where: read_policies(path, LifeAnnuity, where=where),
        "t,zero\n1,0.01\n{}\n2,0.02\n": lambda path, where: read_curve(path, compounding="annual", where=where),
        "term,strike,iv\n1,90,0.2\n{}\n2,90,0.2\n": lambda path, where: read_options(path, **CHAIN, where=where),
    }
    for text, read in readers.items():
        expected = read(write(text.format("")), None)
        with pytest.raises(ValueError, match="where="):
            read(write(text.format("Next page")), None)
        assert read(write(text.format("Made by us, on a Monday, by batch, v2")), {1: is_data}) == expected


@pytest.mark.parametrize("expiry", ["Fri Dec 18 2026", '"Friday, 18 December 2026"', "2026-12-18 (Fri)"])
def test_a_weekday_beside_an_expiry(write, expiry):
    found = read_options(write(f"Expiration Date,Strike,IV\n{expiry},90,0.22\n{expiry},100,0.20\n"), **CHAIN)
    assert (found.expiries, found.volatilities) == ((352 / 365,) * 2, (0.22, 0.20))


@pytest.mark.parametrize(
    "text",
    [
        "expiry,strike,type,volatility\n1,90,C,0.23\n1,90,P,0.22\n1,110,C,0.17\n1,110,P,0.18\n",
        "Expiry,Bid,IV,Strike,Bid,IV\n1,13.4,0.23,90,3.4,0.22\n1,3.2,0.17,110,13.5,0.18\n",
        "Expiry,Bid,IV,Strike,Bid,IV\n1,3.4,0.22,90,13.4,0.23\n1,13.5,0.18,110,3.2,0.17\n",
        ",Puts,,Calls\nExpiry,IV,Strike,IV\n1,0.22,90,0.23\n1,0.18,110,0.17\n",
        "Expiry,Strike,Put IV (%),Call IV (%)\n1,90,22,23\n1,110,18,17\n",
    ],
)
def test_of_a_call_and_a_put_the_one_out_of_the_money_counts(write, text):
    assert read_options(write(text), **CHAIN).volatilities == pytest.approx((0.22, 0.17))


def test_prices_on_both_sides_of_the_strikes(write):
    found = read_options(write("Expiry,Price,Strike,Price\n1,8,100,8\n1,4,110,14\n"), **CHAIN)
    assert found.volatilities == pytest.approx((0.2009, 0.1921), abs=5e-5)


def test_a_few_bad_quotes_are_left_out_with_one_note(write):
    text = "expiry,strike,type,price\n1,60,C,39.9\n1,100,C,8\n1,100,P,8\n1,110,C,4\n1,120,C,\n1,130,C,0\n1,140,C,#N/A\n"
    with pytest.warns(UserWarning, match=r"(?s)without 4 of.*row 2.*no volatility.*row 6.*row 7.*row 8") as notes:
        assert read_options(write(text), **CHAIN).volatilities == pytest.approx((0.2009, 0.1921), abs=5e-5)
    assert len(notes) == 1


def test_a_grids_column_with_a_spoilt_strike_is_noted(write):
    with pytest.warns(UserWarning, match="column 2.*not headed by a strike"):
        assert read_options(write("Expiry,ca. 90,100\n1,0.22,0.2\n"), **CHAIN).volatilities == (0.2,)


def test_an_index_in_thousands_beside_small_prices(write):
    for text in (
        'trial,year,deflator,fund\n1,0,1,"1,000"\n1,1,0.97,950\n',
        "trial;year;deflator;fund\n1;0;1;1.000\n1;1;0,97;950\n",
    ):
        assert simulate(Basis(market=read_scenarios(write(text))), [1]).fund(1) == pytest.approx([0.95])
    with pytest.warns(UserWarning, match="leaps from 1 to 950.*decimal="):
        read_scenarios(write("trial;year;fund\n1;0;1.000\n1;1;950\n"))
