import openpyxl
import pandas as pd
import pytest

import contracts as c
from framework import BadRows, Policy, read_policies
from framework.mortality import cmi92
from tests.cases import MoneyBack

ROWS = [["Policy", "Sex", "Premium", "Age", "Term"], ["007", "M", 1250.5, 40.25, 10], ["B", "F", 20, 55, 5]]
TABLES = {"M": cmi92("IML92"), "F": cmi92("IFL92")}
EXPECTED = [
    Policy(contract=MoneyBack(premium=1250.5, age=40.25, term=10), id="007", mortality=TABLES["M"]),
    Policy(contract=MoneyBack(premium=20, age=55, term=5), id="B", mortality=TABLES["F"]),
]


@pytest.fixture
def read(tmp_path):
    def run(text, contract=MoneyBack, encoding="utf-8", **options):
        (tmp_path / "policies.csv").write_bytes(text.encode(encoding))
        return read_policies(tmp_path / "policies.csv", contract, **options)

    return run


def test_text_workbooks_and_frames_agree(read, tmp_path):
    options = {"mortality": lambda sex: TABLES[sex]}
    assert read("\n".join(",".join(map(str, row)) for row in ROWS), **options) == EXPECTED
    dutch = "Book at year end\n\nPOLICY;sex;premium;age;term\n007;M;1.250,50;40,25;10\n\nB;F;20;55;5\n"
    assert read(dutch, encoding="utf-16", **options) == EXPECTED
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(tmp_path / "policies.xlsx")
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    for source in (tmp_path / "policies.xlsx", frame, frame.set_index("Policy")):
        assert read_policies(source, MoneyBack, **options) == EXPECTED


@pytest.mark.filterwarnings("error")
def test_a_count_that_a_function_takes_still_counts_and_says_so(read):
    text = "premium,age,term,count\n20,55,5,3\n"
    for options in (
        {"mortality": lambda count: TABLES["M"].scaled(count)},
        {"columns": {"term": lambda term, count: term}},
    ):
        with pytest.warns(UserWarning, match="a function takes the column 'count'.*multiplied by it"):
            assert read(text, **options)[0].count == 3
    assert read(text, mortality=lambda count: TABLES["M"], columns={"count": "count"})[0].count == 3


def test_mixed_products_nested_fields_defaults_and_fixed_values(read):
    text = (
        "product,age,term,contributions.amount,contributions per year,fund value,income,in advance\n"
        "guarantee,30,20,6,12,10;20,,\nannuity,70,,,,,5,no\n"
    )
    kinds = {"guarantee": c.MaturityGuarantee, "annuity": c.LifeAnnuity}
    first, second = (each.contract for each in read(text, kinds, fixed={"guaranteed_value": (11, 19)}))
    paid = c.Contributions(amount=6, per_year=12)
    assert first == c.MaturityGuarantee(
        contributions=paid, term=20, age=30, fund_value=(10, 20), guaranteed_value=(11, 19)
    )
    assert second == c.LifeAnnuity(income=5, age=70, in_advance=False)


def test_bad_rows_are_reported_together_and_none_is_dropped(read):
    text = "id,premium,age,term\na,-1,-4,10\nb,10,40,10\nc,10,forty,2.5\nd,10,40,\ne,10,40,10,9\nTotal,39,160,40\n"
    with pytest.raises(BadRows, match="5 of 6 rows") as caught:
        read(text)
    places = ["row 2.*premium", "row 2.*age", "row 4.*age", "row 4.*term", "row 5.*term", "row 6", "row 7.*total"]
    assert len(caught.value.problems) == len(places)
    for place in places:
        caught.match(place)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("premium,age,trem\n1,2,3", "rename it 'term'"),
        ("premium (000s),age,term\n1,2,3", "convert it"),
        ("premium,age\n1,2", "no column for term"),
        ("premium,age,term,age\n1,2,3,4", "more than one column"),
        ("premium,age,term,note\n1,2,3,x", "ignore="),
    ],
)
def test_a_faulty_header(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_sex_that_has_no_table(read):
    with pytest.raises(BadRows, match=r"row 2.*no table for 'X'"):
        read("sex,premium,age,term\nX,1,2,3", mortality=lambda sex: TABLES[sex])
