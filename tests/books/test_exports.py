import datetime
import decimal
import gc
import pickle
import re

import attrs
import pandas as pd
import pytest

import contracts as c
from framework import BadRows, Contract, parameter, read_policies
from framework.mortality import cmi92

KINDS = {"GAO": c.GuaranteedAnnuityOption, "UL": c.UnitLinkedGuarantee}
COLUMNS = {"id": "POL_NO", "product": "PROD_CD", "count": "N", "age": "DOB", "term": "MATURITY"}
HEADER = "POL_NO,PROD_CD,N,DOB,MATURITY,fund_value,annuity_rate,retirement_age,maturity_guarantee,REGION\n"
OPTION = "007,GAO,2.5,31/12/1970,31/12/2035,100,0.08,65,0,01\n"
LINKED = "B,ul,3,01/07/1980,01/07/2040,50,,,60,North\n"
TODAY = {"valuation_date": "2025-12-31"}
TABLES = {"M": cmi92("IML92"), "F": cmi92("IFL92")}

pytestmark = pytest.mark.filterwarnings("ignore:.*Check that these are meant")


@pytest.fixture
def read(tmp_path):
    def run(text, contract=KINDS, **options):
        (tmp_path / "export.csv").write_text(text, encoding="utf-8")
        return read_policies(tmp_path / "export.csv", contract, **options)

    return run


@pytest.fixture
def linked(read):
    """Return a function that reads one policy from its dates of birth and maturity."""

    def run(born, maturity, **options):
        fixed = {"fund_value": 1, "maturity_guarantee": 1}
        [policy] = read(f"age,term\n{born},{maturity}", c.UnitLinkedGuarantee, fixed=fixed, **TODAY | options)
        return policy.contract.age, policy.contract.term

    return run


def test_an_export_with_its_own_headings_dates_and_counts(read):
    first, second = read(HEADER + OPTION + LINKED, columns=COLUMNS, keep=["region"], **TODAY)
    assert first.contract == c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.08, age=55, retirement_age=65)
    age, term = 45 + 183 / 365, 14 + 183 / 366
    assert second.contract == c.UnitLinkedGuarantee(fund_value=50, maturity_guarantee=60, age=age, term=term)
    assert (first.id, first.count, first.columns) == ("007", 2.5, {"region": "01", "product": "GAO"})
    assert (second.id, second.count, second.columns) == ("B", 3, {"region": "North", "product": "UL"})
    assert pickle.loads(pickle.dumps(second)) == second
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("options", "age", "term"),
    [
        ({}, 45 + 306 / 365, 10 / 365),
        ({"day_count": "actual/365"}, 16742 / 365, 10 / 365),
        ({"day_count": "actual/365.25"}, 16742 / 365.25, 10 / 365.25),
        ({"day_count": "30/360"}, 45 + 301 / 360, 10 / 360),
        ({"round_to": "month"}, 45 + 10 / 12, 1 / 12),
        ({"round_to": "year"}, 46, 1),
    ],
)
def test_day_counts_and_rounding(linked, options, age, term):
    assert linked("1980-02-29", "2026-01-10", **options) == pytest.approx((age, term), abs=1e-12)


@pytest.mark.parametrize(
    ("born", "maturity"),
    [
        ("19501231", "20701231"),
        ("18628", "62458"),
        ("31-DEC-50", "31-DEC-70"),
        ("31DEC1950:00:00:00", "31.12.2070"),
        ("12/31/1950", "45"),
        ("75", "2070-12-31T00:00:00"),
    ],
)
def test_spellings_of_dates(linked, born, maturity):
    assert linked(born, maturity) == (75, 45)


@pytest.mark.parametrize(
    ("born", "maturity", "options", "message"),
    [
        ("01/02/1960", "01/02/2030", {}, "day_first="),
        ("13/02/1960", "5", {"day_first": False}, "day_first=False gives"),
        ("31/12/20", "5", {}, "2020 or 1920"),
        ("2030-01-01", "5", {}, "after the valuation date"),
        ("1960", "5", {}, "age must be at most 150"),
        ("30/02/1960", "5", {}, "a number of years or a date"),
        ("60", "9999-12-31", {}, "stands for no date"),
        ("1960-01-01", "5", {"valuation_date": None}, "valuation_date="),
        ("60", "2025-12-30", {}, "matured.*row 2.*drop_matured=True"),
        ("60", "-1", {}, "matured"),
    ],
)
def test_doubtful_dates(linked, born, maturity, options, message):
    with pytest.raises(BadRows, match=message):
        linked(born, maturity, **options)


def test_one_column_settles_day_and_month_for_another(linked):
    assert linked("01/02/1960", "31/12/2030") == linked("1960-02-01", "5")
    assert linked("01/02/1960", "12/31/2030") == linked("1960-01-02", "5")


def test_a_date_is_no_amount(read):
    with pytest.raises(BadRows, match=r"income.*expected a number"):
        read("income,age\n2030-01-01,60", c.LifeAnnuity, **TODAY)


def test_a_retirement_date_gives_an_age(read):
    text = "income,age,retirement age\n1,1965-06-30,2030-06-30\n"
    [policy] = read(text, c.LifeAnnuity, round_to="month", **TODAY)
    assert (policy.contract.age, policy.contract.retirement_age) == (60.5, 65)
    # An option ends at retirement, but a pension in payment must not be dropped.
    with pytest.raises(BadRows, match="retirement_age must be at least age"):
        read(text.replace("2030", "2020"), c.LifeAnnuity, drop_matured=True, **TODAY)
    options = "fund value,age,retirement age\n1,1965-06-30,2020-06-30\n2,1955-06-30,65\n3,1965-06-30,65"
    [left] = read(options, c.GuaranteedAnnuityOption, fixed={"annuity_rate": 0.1}, drop_matured=True, **TODAY)
    assert left.contract.fund_value == 3


def test_everything_is_reported_together(read):
    text = HEADER + OPTION + LINKED + LINKED + LINKED.replace("B,", "old,").replace("2040", "2020")
    findings = ["repeated ids: 'B'", "matured before 2025-12-31.*'old'", "'REGION'", "UL left at their defaults.*fee"]
    with pytest.raises(BadRows) as caught:
        read(text + LINKED.replace("B,ul,3", "C,UL,-3"), columns=COLUMNS, **TODAY)
    for finding in [*findings, "row 6.*count must be"]:
        caught.match(finding)
    with pytest.warns(UserWarning) as warned:
        policies = read(text, columns=COLUMNS, ignore_others=True, drop_matured=True, **TODAY)
    assert [policy.id for policy in policies] == ["007", "B", "B"]
    assert len(warned) == 1
    for finding in findings:
        assert re.search(finding, str(warned[0].message))


@pytest.mark.filterwarnings("error")
def test_a_file_named_for_its_fields_gives_no_warning(read):
    assert read("id,income,age\na,1,60\nb,1,61", c.LifeAnnuity)[1].contract.age == 61


def test_a_value_for_a_field_that_the_product_lacks(read):
    text = HEADER + OPTION.replace(",0,01", ",70,01") + LINKED
    with pytest.raises(BadRows, match=r"row 2.*maturity_guarantee.*ignore_others=True"):
        read(text, columns=COLUMNS, ignore=["region"], **TODAY)
    with pytest.warns(UserWarning, match="'maturity_guarantee' is not read for GAO"):
        read(text, columns=COLUMNS, ignore_others=True, **TODAY)


def test_functions_of_columns(read):
    columns = {
        "id": lambda branch, no: f"{branch}-{no}",
        "income": lambda row: 12 * row["Pension (monthly)"],
        "age": "born",
        "retirement_age": lambda age, wait, *, most=70: min(age + wait, most) if wait else None,
        "count": lambda count: count / 2,
    }
    text = "Branch,No,Pension (monthly),Born,Wait,Count\nX,1,10,1965-12-31,3,4\nY,2,20,1955-12-31,0,1\n"
    first, second = read(text, c.LifeAnnuity, columns=columns, **TODAY)
    assert (first.id, first.count, first.contract) == ("X-1", 2, c.LifeAnnuity(income=120, age=60, retirement_age=63))
    assert second.contract == c.LifeAnnuity(income=240, age=70)
    with pytest.raises(BadRows, match=r"row 2.*columns\['income'\].*'Pension \(monthly\)'.*also row 3"):
        read(text.replace("monthly", "yearly"), c.LifeAnnuity, columns=columns, **TODAY)
    with pytest.raises(BadRows, match="no column 'wait'"):
        read(text.replace("Wait", "Delay"), c.LifeAnnuity, columns=columns, **TODAY)


def test_columns_by_position_and_rows_by_a_filter(read):
    columns = {"id": 1, "age": 3, "income": 4}
    policies = read("a,live,60,5\nb,dead,,\nc,LIVE,61,6\n", c.LifeAnnuity, columns=columns, where={2: ["live", "LIVE"]})
    assert [(each.id, each.contract.income) for each in policies] == [("a", 5), ("c", 6)]


def test_unknown_headings_are_listed_with_the_fields_wanted(read):
    with pytest.raises(ValueError, match=r"'point_id', 'sum_assured'.*fund_value, maturity_guarantee.*columns="):
        read("point_id,sum_assured\n1,1000", c.UnitLinkedGuarantee)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"agee": "age"}}, "columns must name fields"),
        ({"columns": {"age": "DOB"}}, "nothing for columns.'age'.='DOB'"),
        ({"columns": {"age": "age"}, "fixed": {"age": 3}}, "both give age"),
        ({"fixed": {"age": 3}}, "which fixed= also gives"),
        ({"keep": ["region"]}, "no column 'region'"),
        ({"round_to": "month"}, "valuation_date="),
        ({"day_count": "actual"}, "day_count must be"),
        ({"where": {"age": 61}}, "no row with 61.*'60'"),
    ],
)
def test_faulty_arguments(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("income,age\n1,60", c.LifeAnnuity, **options)


def test_a_second_life_by_a_column(read):
    text = "income,age,sex,spouse sex\n1,65,M,F\n1,65,F,\n"
    married, single = read(
        text, c.LifeAnnuity, mortality=lambda sex: TABLES[sex], lives={"spouse": lambda spouse_sex: TABLES[spouse_sex]}
    )
    assert (married.mortality, married.lives, single.lives) == (TABLES["M"], {"spouse": TABLES["F"]}, {})


def test_a_right_to_surrender_beside_the_plain_product(read):
    text = (
        "product,age,term,fund value,maturity guarantee,dates,penalty\n"
        "open,1975-12-31,5,100,90,2026-12-31;2027-12-31,2%\nclosed,1975-12-31,5,100,90,,\n"
    )
    kinds = {"open": c.Surrenderable, "closed": c.UnitLinkedGuarantee}
    first, second = read(text, kinds, parts={"open.contract": c.UnitLinkedGuarantee}, fixed={"fee": 0.01}, **TODAY)
    assert second.contract == c.UnitLinkedGuarantee(age=50, term=5, fund_value=100, maturity_guarantee=90, fee=0.01)
    assert first.contract == c.Surrenderable(contract=second.contract, dates=[1, 2], penalty=0.02)
    with pytest.raises(BadRows, match=r"no column for contract.*parts="):
        read(text, kinds, **TODAY)


def test_the_guarantees_of_a_variable_annuity(read):
    text = "age,fund value,death_benefit.base,guarantees.withdrawal_benefit.base,rate\n60,9,10,,\n60,9,,20,0.05\n"
    first, second = read(
        text,
        c.VariableAnnuity,
        parts={"guarantees": [c.DeathBenefit, c.WithdrawalBenefit]},
        columns={"withdrawal_benefit.rate": "rate"},
        fixed={"death_benefit.ratchet": True},
    )
    assert first.contract.guarantees == (c.DeathBenefit(base=10, ratchet=True),)
    assert second.contract.guarantees == (c.WithdrawalBenefit(base=20, rate=0.05),)


def test_frames_of_decimals_dates_and_an_id_that_is_also_the_index():
    frame = pd.DataFrame(
        {
            "id": [2**60 + 1, 7, 8],
            "income": [decimal.Decimal("1.5"), 2, 3],
            "age": [pd.Timestamp("1965-12-31"), datetime.date(1960, 12, 31), 70],
            "retirement_age": pd.array([65, None, None], dtype="Int64"),
        }
    )
    for source in (frame.set_index("id", drop=False)[:2], frame.iloc[[1, 0]].iloc[::-1], frame.set_axis([5, 9, 2])[:2]):
        first, second = read_policies(source, c.LifeAnnuity, **TODAY)
        assert (first.id, first.contract) == (str(2**60 + 1), c.LifeAnnuity(income=1.5, age=60, retirement_age=65))
        assert (second.id, second.contract) == ("7", c.LifeAnnuity(income=2, age=65))


@attrs.frozen(kw_only=True)
class Careful(Contract):
    """Has all that a constructor can do besides storing its arguments."""

    low: float = parameter(at_least=0)
    high: float = parameter(at_least="low")
    name: str = attrs.field(default="x", converter=str.upper, validator=attrs.validators.max_len(2))
    notes: list = attrs.Factory(list)

    def __attrs_post_init__(self):
        if self.high == 13:
            raise ValueError("unlucky")

    def cashflows(self, scenario):
        return ()


@attrs.frozen(kw_only=True)
class Derived(Careful):
    middle: float = attrs.Factory(lambda self: (self.low + self.high) / 2, takes_self=True)


@pytest.mark.parametrize("kind", [Careful, Derived])
def test_contracts_are_as_their_constructors_would_make_them(read, kind):
    text = "low,high,name\n1,2,ab\n3,4,\n"
    first, second = (policy.contract for policy in read(text, kind))
    assert (first, second) == (kind(low=1, high=2, name="ab"), kind(low=3, high=4))
    assert first.notes is not second.notes
    for row, message in [("-1,2,a", "low"), ("3,2,a", "high"), ("1,2,abc", "name"), ("1,13,a", "unlucky")]:
        with pytest.raises(BadRows, match=f"1 of 4 rows.*\n.*row 4.*{message}"):
            read(f"{text}{row}\n0,9,z", kind)
    with pytest.raises(BadRows, match="finite"):
        read(text + "1,5,a", kind, columns={"low": lambda low: float("nan") if low == 3 else 1.0})
