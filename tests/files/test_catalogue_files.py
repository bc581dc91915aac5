"""The Society of Actuaries' catalogue. Set ANNUITAS_FULL=1 to check every table, not a sample."""

import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pymort
import pytest

from framework.mortality import GenerationalTable, read_improvement, read_table

FOLDER = Path(pymort.__file__).parent / "table_xml"
pytestmark = pytest.mark.filterwarnings("ignore:::pymort.XML")


def xtbml(values='<Y t="60">0.01</Y>\n<Y t="61">0.02</Y>', content="Annuitant Mortality", scaling=0):
    return (
        f"<XTbML><ContentClassification><ContentType>{content}</ContentType></ContentClassification>\n"
        f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef><AxisName>Age</AxisName></AxisDef>"
        f"</MetaData><Values><Axis>\n{values}</Axis></Values></Table></XTbML>"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_xtbml_in_any_encoding(write, encoding):
    assert read_table(write(xtbml(), "t.XML", encoding)).rates == (0.01, 0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xtbml('<Y t="60">0.01</Y>\n<Y t="62">0.02</Y>'), r"row 4.*\(age 62\).*gap"),
        (xtbml('<Y t="60">0.01</Y>\n<Y t="60">0.02</Y>'), "row 4.*repeated"),
        (xtbml('<Y t="60">-0.01</Y>'), "row 3.*at least 0"),
        (xtbml(content="Termination Voluntary"), "does not hold mortality"),
        (xtbml(content="Projection Scale"), "read_improvement"),
        (xtbml(scaling=3), "scaling factor of 3; give its unit="),
        (xtbml()[:-5], "not well-formed"),
        ("<html><body>Not found</body></html>", "not XTbML"),
        ('<!DOCTYPE XTbML [<!ENTITY a "aaaa">]>' + xtbml(), "entity"),
        ("<XTbML>" + "<a>" * 30, "20 deep"),
    ],
)
def test_faulty_xtbml(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(text, "t.xml"))


def test_a_table_that_stops_short_of_its_stated_last_age_warns(write):
    text = xtbml().replace("</AxisName>", "</AxisName><MaxScaleValue>120</MaxScaleValue>")
    with pytest.warns(UserWarning, match="last age is 120, but stops at 61"):
        assert read_table(write(text, "t.xml")).last_age == 61


def test_the_csv_export_of_a_select_table(write):
    axes = '"Row, Column (if applicable)->AxisName:",Age'
    text = (
        "Table Name:,Ours \u2013 Female\nTable Identity:,1\nContent Type:,Insured Lives Mortality\n\n"
        f"Table # ,1\n{axes},Duration\n\nRow\\Column,1,2\n60,0.01,0.02\n\n"
        f"Table # ,2\n{axes}\n\nRow\\Column,1,\n62,0.05,\n63,1,\n"
    )
    path = write(text, encoding="cp1252")
    assert read_table(path).survival(60, 3) == pytest.approx(0.92169)
    with pytest.raises(ValueError, match="nothing for sex='male'"):
        read_table(path, sex="male")


def test_an_unknown_number():
    with pytest.raises(ValueError, match="numbered 999999"):
        read_table(999_999)


def test_am92_warns_that_its_rows_are_by_attained_age():
    with pytest.warns(UserWarning, match="select_ages='attained'"):
        assert read_table(2360).select_rates[60 - 17] == (0.005774, 0.00776)
    assert read_table(2360, select_ages="attained").select_rates[60 - 17] == (0.005774, 0.00868)


@pytest.mark.filterwarnings("ignore:.*attained age")
@pytest.mark.parametrize("name", ["t2365.xml", "t837.xml", "t854.xml", "t2360.xml", "t1152.csv", "t2581.csv"])
def test_downloaded_files_equal_the_catalogue(public_data, name):
    assert read_table(public_data / "mortality" / name) == read_table(int(name[1:-4]))


def test_downloaded_scale_equals_the_catalogue(public_data):
    assert read_improvement(public_data / "mortality/t2583.csv") == read_improvement(2583)


def check_rates(table, parts):
    """Compare a table with what pymort reads of the same file."""
    values = [part.Values["vals"] for part in parts]
    if isinstance(table, GenerationalTable):
        assert np.array_equal(table.rates, values[0].unstack())
    elif table.select_rates:
        assert dict(enumerate(table.rates, table.first_age)) == values[1].to_dict()
        theirs = {key if isinstance(key, tuple) else (key, 1): q for key, q in values[0].items()}
        start, step = min(duration for _, duration in theirs), "x-t" in parts[0].MetaData.TableDescription
        ours = {
            (age + year * step, start + year): q
            for age, row in enumerate(table.select_rates, table.first_select_age)
            for year, q in enumerate(row)
        }
        assert ours.items() <= theirs.items()
        selected = {age for age, duration in theirs if duration == start}
        assert {age for age, duration in ours if duration == start} == selected
    elif len(values) == 2:
        groups = values[0].to_dict() | values[1].to_dict()
        ages = np.array(list(groups))
        assert 1 - table.survival(ages[:-1], np.diff(ages)) == pytest.approx(list(groups.values())[:-1])
    elif values[0].max() > 1:
        alive = values[0].to_numpy()
        assert table.survival(table.first_age, np.arange(len(alive))) == pytest.approx(alive / alive[0])
    else:
        assert dict(enumerate(table.rates, table.first_age)) == values[0].to_dict()


def outcome(path):
    theirs = pymort.MortXML(path.read_text(encoding="utf-8-sig"))
    content = theirs.ContentClassification.ContentType
    kind = "mortality" if re.search("Mortality|CSO|Life", content) else "other"
    try:
        if content == "Projection Scale":
            kind, scale = "scale", read_improvement(path)
            assert np.ravel(scale.rates).tolist() == theirs.Tables[0].Values["vals"].tolist()
        else:
            check_rates(read_table(path), theirs.Tables)
        return kind, "loads"
    except ValueError as error:
        reason = str(error)
    assert path.name in reason or theirs.ContentClassification.TableName.strip() in reason
    if "as year=" in reason:
        check_rates(read_table(path, year=2000), theirs.Tables)
        return kind, "loads with an argument"
    if "with table=" in reason and all(part.MetaData.AxisDefs[0].Increment == 1 for part in theirs.Tables):
        for number, part in enumerate(theirs.Tables, 1):
            check_rates(read_table(path, table=number), [part])
        return kind, "loads with an argument"
    return kind, "refused"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*attained age", "ignore:.*ends at age")
def test_the_catalogue_loads_as_pymort_reads_it():
    paths = sorted(FOLDER.glob("t*.xml"), key=lambda path: int(path.stem[1:]))
    counts = Counter(map(outcome, paths[:: 1 if os.environ.get("ANNUITAS_FULL") else 50]))
    print(sorted(counts.items()))
    assert counts["mortality", "loads"] >= 0.95 * sum(n for key, n in counts.items() if key[0] == "mortality")
    assert {key[1] for key in counts if key[0] == "other"} == {"refused"}


@pytest.mark.slow(but_one_in=3)
@pytest.mark.filterwarnings("ignore:.*ends at age")
@pytest.mark.parametrize(
    ("number", "expected"),
    [(number, "loads") for number in (811, 1098, 1447, 2362, 2372, 2756, 2979, 3608)]
    + [(number, "loads with an argument") for number in (1924, 3125)]
    + [(number, "refused") for number in (353, 950, 1473, 1578, 2153, 3139)],
)
def test_each_odd_layout(number, expected):
    assert outcome(FOLDER / f"t{number}.xml")[1] == expected
