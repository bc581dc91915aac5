import openpyxl
import pandas as pd
import pytest

from framework import read_assumption

GRID = {(40, 0): 0.1, (40, 1): 0.2, (45, 0): 0.3, (45, 1): 0.4}
BOTH = {"by": ("age", "duration")}


def read(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_assumption(tmp_path / "table.csv", **{"by": "duration", **options})


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("duration,rate\n0,0.1\n5,0.02\n", {}, {0: 0.1, 5: 0.02}),
        ("Lapses 2026\n\nDuration;Rate\n0;10,5%\n5+;2%\nSource: our study\n", {}, {0: 0.105, 5: 0.02}),
        ("Policy Year,rate\n1,0.1\n2-3,0.05\n", {}, {0: 0.1, 1: 0.05, 3: None}),
        ("policy_year,rate\n0,0.1\n1,0.05\n", {}, {0: 0.1, 1: 0.05}),
        ("months,rate\n0,0.1\n6,0.05\n", {"by": {"duration": "months"}}, {0: 0.1, 0.5: 0.05}),
        ("duration,rate\n0m,0.1\n18m,0.05\n", {}, {0: 0.1, 1.5: 0.05}),
        ("a,b\n0,1200\n1,60\n", {"by": {"duration": 1}}, {0: 1200, 1: 60}),
        ('duration,amount\n0,"1,200"\n1,60.50\n', {}, {0: 1200, 1: 60.5}),
        ("0,1,2\n0.1,0.2,0.3\n", {}, {0: 0.1, 1: 0.2, 2: 0.3}),
        (",duration,rate\n0,3,0.1\n1,4,0.2\n", {}, {3: 0.1, 4: 0.2}),
        ("duration,rate (%)\n0,10\n", {"unit": "percent"}, {0: 0.1}),
        ("duration,low,high\n0,1,2\n", {"column": "high"}, {0: 2}),
        ("year,duration,rate\n2025,0,1\n2026,0,2\n", {"where": {"year": 2026}}, {0: 2}),
        ("product,rate\n007,1\nUL,2\nY10,3\n", {"by": "product"}, {"007": 1, "UL": 2, "Y10": 3}),
        ("duration,q,age\n0,0.1,40\n1,0.2,40\n0,0.3,45\n1,0.4,45\n", BOTH, GRID),
        ("age,duration,q\n40,0,0.1\n,1,0.2\n45,0,0.3\n,1,0.4\n", BOTH, GRID),
        ("Age,0,1+\n40,0.1,0.2\n45,0.3,0.4\n", BOTH, GRID),
        ("Age,Year 1,Year 2\n40,0.1,0.2\n45,0.3,0.4\n", BOTH, GRID),
        ("duration,40,45\n0,0.1,0.3\n1,0.2,0.4\n", BOTH, GRID),
        (",0,1\n40,0.1,0.2\n45,0.3,0.4\n", {"by": {"age": 1, "duration": "duration"}}, GRID),
        ("age,0,1\n40,0.1,\n45,0.3,0.4\n", BOTH, GRID | {(40, 1): None}),
        ("Policy yr,rate\n<=2,0.1\n3-5,0.05\n6+,0.03\n", {}, {0: 0.1, 2: 0.05, 5: 0.03}),
        ("duration,Annual lapse rate (monthly premium policies)\n0,0.1\n", {}, {0: 0.1}),
        ("duration,Death benefit per month\n0,10\n", {}, {0: 10}),
        ("duration,Monthly mortality charge\n0,10\n", {}, {0: 10}),
        ("Pol Yr,rate\n1,0.1\n2,0.05\n", {}, {0: 0.1, 1: 0.05}),
        ("duration,rate\n0-1,0.1\n1-5,0.05\n", {}, {0: 0.1, 1: 0.05, 5: None}),
        ("size,rate\n<0,1\n0-999,2\n1000-4999,3\n5000+,4\n", {"by": "size"}, {-1e15: 1, 0: 2, 1000: 3, 5000: 4}),
        ("cover,rate\n0-80%,1\n80%-120%,2\n", {"by": "cover"}, {0: 1, 0.8: 2, 1.2: None}),
        ("DurationMonths,rate\n0,0.1\n6,0.05\n", {"by": {"duration": "DurationMonths"}}, {0: 0.1, 0.5: 0.05}),
        ("Quarter,rate\n0,0.1\n2,0.05\n", {"by": {"time": "Quarter"}}, {0: 0.1, 0.5: 0.05}),
        (",Months,\nAge,0,12\n40,0.1,0.2\n45,0.3,0.4\n", BOTH, GRID),
        (",Policy year,\nAge,1,2\n40,0.1,0.2\n45,0.3,0.4\n", BOTH, GRID),
        ("Age/Policy year,1,2\n40,0.1,0.2\n45,0.3,0.4\n", {"by": {"age": 1, "duration": "duration"}}, GRID),
        ("Age,PY1,PY2\n40,0.1,0.2\n45,0.3,0.4\n", BOTH, GRID),
        ("age,M,F\n40,1,2\n", {"by": ("sex", "age")}, {("M", 40): 1, ("F", 40): 2}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_layouts(tmp_path, text, options, expected):
    assert read(tmp_path, text, **options).values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("year,rate\n0,0.1\n1,0.2\n", {}, "no column 'duration'; it has 'year', 'rate'"),
        ("year,rate\n0,0.1\n", {}, "row 1, column 1"),
        ("duration,sex,rate\n0,M,0.1\n0,F,0.2\n", {}, "row 3.*duration=0 is repeated"),
        ("duration,low,high\n0,1,2\n", {}, "choose one with column="),
        ("duration,rate (%)\n0,10\n", {}, "give unit='percent'"),
        ("duration,rate\n0,0.1\n1,ten\n", {}, "row 3.*expected a number"),
        ("duration,rate\n0,0.1\nTotal,0.1\n", {}, "row 3.*expected a number of years"),
        ("duration,rate\n0,0.1\n,0.2\n", {}, "row 3.*an empty cell"),
        ("duration,rate\n", {}, "expected a table by 'duration'"),
        ("age,rate\n40,0.1\n", BOTH, "no column 'duration'"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, options, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Year,rate\n1,0.1\n2,0.05\n", {"by": {"duration": "Year"}}, "count from 0, and these start at 1"),
        ("Duration,rate\n1,0.1\n2,0.05\n", {}, "count from 0, and these start at 1"),
        ("Age,1,2\n40,0.1,0.2\n", BOTH, "count from 0, and these start at 1"),
        ("Duration,Monthly lapse rate\n0,0.01\n", {}, "takes a yearly chance"),
        ("Duration,Surrender rate (per month)\n0,0.01\n", {}, "takes a yearly chance"),
    ],
)
def test_what_may_be_misread_is_pointed_out(tmp_path, text, options, words):
    with pytest.warns(UserWarning, match=words):
        read(tmp_path, text, **options)


def test_frames_and_workbooks(tmp_path):
    series = pd.Series(GRID).rename_axis(["age", "duration"])
    by_policy_year = series.unstack().rename(columns=lambda year: year + 1).rename_axis(columns="policy year")
    for frame in (series, series.unstack(), by_policy_year, series.rename("q").reset_index()):
        assert read_assumption(frame, **BOTH).values == GRID
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    book.active.append(["Version", 3])
    book.active.append(["Checked", "yes"])
    sheet = book.create_sheet("q")
    for row in [["age", 0, 1], [40, 0.1, 0.2], [45, 0.3, 0.4]]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_assumption(tmp_path / "a.xlsx", **BOTH).values == GRID


@pytest.mark.parametrize("other", ["D\u00c9C\u00c8S", "D\u00e9c\u00e8s.", "De\u0301ce\u0300s"])
def test_two_spellings_of_one_key_are_pointed_out(other, tmp_path):
    path = tmp_path / "lapses.csv"
    path.write_text(f"duration,product,lapse\n0,D\u00e9c\u00e8s,0.1\n1,{other},0.05\n", encoding="utf-8")
    with pytest.warns(UserWarning, match="row 3.*taken for two keys"):
        read_assumption(path, by=("duration", "product"))
