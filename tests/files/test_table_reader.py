import datetime
import struct
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from framework._files import find_header, find_series, only_table, read_dates, read_sheets, words

CLEAN = "age,rate\n60,0.005\n61,0.0055\n62,0.006\n"


def pairs(path, **options):
    table = only_table(read_sheets(path, **options), lambda sheet: find_series(sheet, "age"), "rates")
    columns = table.column(table.key), table.column(table.pick(table.numeric(), None))
    return [(age.whole(), rate.number(small=True)) for age, rate in zip(*columns, strict=True)]


def cells(write, *texts, separator=",", **options):
    rows = "".join(f'1{separator}"{text}"\n' for text in texts)
    [sheet] = read_sheets(write(f"id{separator}value\n{rows}"), **options)
    return find_header(sheet, ["id"]).column(1)


SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": 'age,rate\n60,"0,005"\n61,"0,0055"\n62,"0,006"',
    "aligned": "A title, 2025\n\n  age   death rate\n   60   0.005\n   61   0.0055\n   62   0.006\n",
    "aligned decimal comma": CLEAN.replace(",", " ").replace(".", ","),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles and notes": "Table 7\nExported:,2025-01-31\n\n" + CLEAN + "Total,0.0165\nSource: ours\n",
    "empty rows": CLEAN.replace("\n", "\n,\n \n"),
    "units row": CLEAN.replace("rate\n", "rate\nyears,a year\n"),
    "reversed": "Rate,AGE\n5e-3,60\n.0055,61.0\n0.6%,62\n",
    "no header": CLEAN.partition("\n")[2],
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_is_laid_out(write, text):
    assert pairs(write(text)) == [(60, 0.005), (61, 0.0055), (62, 0.006)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    [sheet] = read_sheets(write("Mortalité ‰\n" + CLEAN, encoding=encoding))
    assert sheet.cell(0, 0).text == "Mortalité ‰"


@pytest.mark.filterwarnings("error")
def test_mixed_and_foreign_encodings(write):
    [sheet] = read_sheets(write("Zoë,1\n".encode() + "René,2\n„Gruß“,3\nSituação,4".encode("cp1252")))
    assert [sheet.cell(row, 0).text for row in range(4)] == ["Zoë", "René", "„Gruß“", "Situação"]
    for text, encoding in (("死亡率", "gbk"), ("Возраст", "cp1251")):
        with pytest.warns(UserWarning, match="encoding="):
            read_sheets(write(f"{text},1", encoding=encoding))
        assert read_sheets(write(f"{text},1", encoding=encoding), encoding=encoding)[0].cell(0, 0).text == text


def test_a_filter_takes_text_numbers_dates_patterns_and_tests(write):
    path = write("day,code,age,rate\n13/01/2024,A1,60,0.1\n01/02/2024,A2,61.0,0.2\n02/01/2024,b,62,0.3\n")

    def ages(**where):
        table = find_series(read_sheets(path, where=where)[0], "age")
        return [cell.whole() for cell in table.column(table.key)]

    assert ages(code="B") == ages(rate="30%") == ages(day=datetime.date(2024, 1, 2)) == [62]
    assert ages(code="A*") == ages(age=[60, 61]) == ages(age=lambda age: age < 62) == [60, 61]
    assert ages(code="A*", day="2024-02-01") == [61]
    with pytest.raises(ValueError, match=r"no row with 'C'.*'A1', 'A2', 'b'"):
        ages(code=["A1", "C"])


def test_a_workbook_is_known_by_its_content_and_its_notes_are_passed_over(workbook):
    rows = [[], [None, "Title"], [None, "Age", "Rate"], [None, 60, 0.005], [], [None, "61", "0,0055"]]
    assert pairs(workbook({"Notes": [["Read me"]], "Data": rows}, "a.csv")) == [(60, 0.005), (61, 0.0055)]


def test_two_sheets_of_data_need_a_choice(workbook):
    path = workbook({name: [["age", "rate"], [60, rate]] for name, rate in (("Low", 0.1), ("High", 0.2))})
    with pytest.raises(ValueError, match=r"'Low', 'High'.*sheet="):
        pairs(path)
    assert pairs(path, sheet="high") == [(60, 0.2)]


@pytest.mark.parametrize(("value", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "no saved value")])
def test_a_failed_formula_is_not_an_empty_cell(workbook, value, shown):
    path = workbook({"Data": [["age", "rate"], [60, 0.1], [61, value]]})
    with pytest.raises(ValueError, match=rf"sheet 'Data', row 3, column B \(rate\).*{shown}"):
        pairs(path)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234 567", 1234567),
        ("1'234.50", 1234.5),
        ("€ 12", 12),
        ("\u22120.5", -0.5),
        ("(0.5)", -0.5),
        ("\uff11.\uff15", 1.5),
        ("25 bp", 0.0025),
        ("0,125", 0.125),
    ],
)
def test_numbers(write, text, number):
    assert cells(write, text)[0].number() == number


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_0", "1,2,3", "0.5²", "about 3", ".", "1 2", ""])
def test_what_is_not_a_number(write, text):
    with pytest.raises(ValueError, match=r"row 2, column 2 \(value\): expected a number"):
        cells(write, text)[0].number()


def test_thousands_or_decimals_are_settled_by_the_file_or_the_caller(write):
    with pytest.raises(ValueError, match=r"may be 1\.234 or 1234; give decimal="):
        cells(write, "1.234", separator=";")[0].number()
    assert cells(write, "1.234", "0,5", separator=";")[0].number() == 1234
    assert cells(write, "1.234", "0.5", separator=";")[0].number() == 1.234
    assert cells(write, "1.234", separator=";", decimal=",")[0].number() == 1234


def test_tenors_and_booleans(write):
    assert [cell.tenor() for cell in cells(write, "18M", "1 Yr", "1y6m", "73d", "2")] == [1.5, 1, 1.5, 0.2, 2]
    assert [cell.boolean() for cell in cells(write, "Yes", "FALSE", "1")] == [True, False, True]
    assert words("Fund_Value (EUR)") == words("fundValue EUR") == "fund value eur"


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31",
        "2024/1/31",
        "20240131",
        "31/01/2024",
        "1/31/24",
        "31.01.2024",
        "31-Jan-24",
        "January 31, 2024",
        "45322",
        "2024-01-31 00:00:00",
    ],
)
def test_dates(write, text):
    assert read_dates(cells(write, text)) == [datetime.date(2024, 1, 31)]


def test_day_and_month_are_settled_by_the_column_or_the_caller(write):
    with pytest.raises(ValueError, match="day_first="):
        read_dates(cells(write, "01/02/2024"))
    assert read_dates(cells(write, "01/02/2024"), day_first=False)[0].month == 1
    assert read_dates(cells(write, "01/02/2024", "13/02/2024"))[0].month == 2
    with pytest.raises(ValueError, match=r"row 3.*same order"):
        read_dates(cells(write, "13/02/2024", "02/13/2024"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,rate\n60,0,005\n61,0,006\n", "row 2.*more fields"),
        ('age,rate\n60,0.1\n61,"0.2\n62,0.3\n', "row 3.*never closed"),
        ("age  a  b\n60  0.1  0.2\n61  0.3\n62  0.1  0.2", "row 3.*2 of 3 fields"),
        ("age,rate\nsixty,0.1\n61,0.2\n", "row 2.*'sixty'"),
        ("age,rate\n60,0.1\n6l,0.2\n", "row 3.*'6l'"),
        ("n/a,0.1\n61,0.2\n", "row 1.*'n/a'"),
        ("60,\n61,0.2\n62,0.3\n", "row 1.*empty cell"),
        ("age,rate,age,rate\n60,0.1,61,0.2\n61,0.1,62,0.2\n", "differs from column 1"),
        ("age,rate\n", "no rows of data"),
        (" \n", "is empty"),
        ("\x01\0\x02abcdefgh", "neither text nor"),
        ("PK\x03\x04 cut short", "not a readable Excel workbook"),
    ],
)
def test_no_row_is_lost_or_shifted_in_silence(write, text, message):
    with pytest.raises(ValueError, match=message):
        pairs(write(text))


def test_limits_on_bytes_and_rows(write):
    with pytest.raises(ValueError, match="over the limit of 1 MB"):
        read_sheets(write("1,2\n" * 300_000), most_bytes=1_000_000)
    with pytest.raises(ValueError, match="25,000 rows"):
        read_sheets(write("1,2\n" * 30_000), most_bytes=1_000_000)


def test_a_workbook_that_unpacks_too_far_is_refused_whatever_it_declares(workbook):
    path = workbook({"Data": [["age", "rate"], [60, 0.1]]})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(5_000_000))
    with pytest.raises(ValueError, match="unpacks to 5 MB; the limit is 4 MB"):
        read_sheets(path, most_bytes=1_000_000)
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 5_000_000), struct.pack("<I", 50)))
    with pytest.raises(ValueError, match="not a readable Excel workbook"):
        read_sheets(path, most_bytes=1_000_000)


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "age", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="100,000 rows by 702 columns"):
        pairs(tmp_path / "far.xlsx")


@pytest.mark.slow
def test_text_needs_no_optional_package(write):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['pandas', 'python_calamine', 'openpyxl', 'pymort']))\n"
        "from framework.mortality import read_table; import markets\n"
        "print(read_table(sys.argv[1]).rates, 'QuantLib' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, write(CLEAN)], capture_output=True, text=True)
    assert done.stdout.strip() == "(0.005, 0.0055, 0.006) False", done.stderr
