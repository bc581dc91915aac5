"""Workbooks as other programs write them."""

import datetime
import re
import zipfile

import openpyxl
import pytest
import xlwt

from contracts import UnitLinkedGuarantee
from framework import BadRows, read_policies
from framework._files import read_sheets

HEADER = ["fund value", "maturity guarantee", "term", "age", "fee"]
TERMS = [100, 110, 10, 50]


def fees(path, **options):
    return [policy.contract.fee for policy in read_policies(path, UnitLinkedGuarantee, **options)]


def rewrite(path, change, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts[part].decode())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def without_addresses(xml):
    return re.sub(r'(<(?:c|row)) r="\w+"', r"\1", xml)


def with_prefix(xml):
    return re.sub("<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=").replace('"', "'")


@pytest.fixture(params=[str, without_addresses, with_prefix])
def with_fee(request, workbook):
    """Return a function that saves a policy whose fee cell is given as XML, in each way that the format allows."""

    def save(cell, stale=False):
        path = workbook({"Data": [HEADER, [*TERMS, 0.5]]})
        rewrite(path, lambda xml: xml.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{stale:d}"'), "xl/workbook.xml")
        return rewrite(path, lambda xml: request.param(re.sub('<c r="E2".*?</c>', f'<c r="E2"{cell}</c>', xml)))

    return save


@pytest.mark.parametrize(
    ("cell", "stale", "shown"),
    [
        (' t="e"><v>#N/A</v>', False, "#N/A"),
        (' t="e"><f>1/0</f><v>#DIV/0!</v>', False, "#DIV/0!"),
        ("><f>A2/100</f>", False, "no saved value"),
        (' t="str"><f>A2/100</f>', False, "no saved value"),
        ('><f t="shared" si="0"/><v/>', False, "no saved value"),
        ("><f>A2/100</f><v>0</v>", True, "no saved value"),
        (' t="str"><f>A2/100</f><v></v>', True, "no saved value"),
    ],
)
def test_a_cell_with_no_real_value_is_refused(with_fee, cell, stale, shown):
    with pytest.raises(BadRows, match=rf"row 2, column E \(fee\).*{shown}"):
        fees(with_fee(cell, stale))


@pytest.mark.parametrize(
    ("cell", "stale", "fee"),
    [("><f>A2*0</f><v>0</v>", False, 0), ("><f>1/4</f><v>0.25</v>", True, 0.25), (' t="str"><f>""</f><v/>', False, 0)],
)
def test_a_formula_that_was_calculated_is_read(with_fee, cell, stale, fee):
    assert fees(with_fee(cell, stale)) == [fee]


def test_all_of_an_array_formula_that_was_not_calculated_is_refused(workbook):
    path = workbook({"Data": [HEADER, [*TERMS, 0.5], [*TERMS, 0]]})
    rewrite(path, lambda xml: xml.replace("<v>0.5</v>", '<f t="array" ref="E2:E3">A2:A3/1000</f><v>0</v>'))
    with pytest.raises(BadRows, match="2 of 2 rows"):
        fees(path)


def old_format(tmp_path, rows, finish=lambda sheet: None, dates_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            style = xlwt.easyxf(num_format_str="yyyy-mm-dd" if isinstance(value, datetime.date) else "General")
            sheet.write(number, column, value, style)
    finish(sheet)
    book.save(tmp_path / "book.xls")
    return tmp_path / "book.xls"


@pytest.mark.parametrize(
    ("finish", "shown"),
    [
        (lambda sheet: sheet.row(1).set_cell_error(4, 0x2A), "#N/A"),
        (lambda sheet: sheet.write(1, 4, xlwt.Formula("A2/100")), "no saved value"),
    ],
)
def test_a_cell_with_no_real_value_in_the_old_format(tmp_path, finish, shown):
    with pytest.raises(BadRows, match=rf"row 2, column E \(fee\).*{shown}"):
        fees(old_format(tmp_path, [HEADER, TERMS], finish))


def test_merged_cells_hold_what_they_show(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Book at year end"], HEADER, [], [*TERMS, 0.01], TERMS, [100, None, 10, 50], TERMS]:
        book.active.append(row)
    for span in ("A1:E1", "A2:A3", "E4:E6", "A6:B6"):
        book.active.merge_cells(span)
    book.save(tmp_path / "book.xlsx")
    assert fees(tmp_path / "book.xlsx") == [0.01, 0.01, 0.01, 0]
    old = old_format(tmp_path, [HEADER, *[TERMS] * 3], lambda sheet: sheet.write_merge(1, 2, 4, 4, 0.01))
    assert fees(old) == [0.01, 0.01, 0]


@pytest.mark.filterwarnings("ignore:.*Check that these are meant")
def test_dates_in_a_workbook_that_counts_from_1904(tmp_path):
    rows = [HEADER, [1, 1, datetime.date(2030, 12, 31), (datetime.date(1975, 12, 31) - datetime.date(1904, 1, 1)).days]]
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    for path in (tmp_path / "book.xlsx", old_format(tmp_path, rows, dates_1904=True)):
        [policy] = read_policies(path, UnitLinkedGuarantee, valuation_date="2025-12-31")
        assert (policy.contract.term, policy.contract.age) == (5, 50)


@pytest.mark.parametrize(
    "rows",
    [
        "<row>" + "<c><v>1</v></c>" * 16_000 + "</row>" + "<row><c><v>1</v></c></row>" * 20_000,
        '<row r="1000000">' + "<c/>" * 16_000 + "<c><v>1</v></c></row>",
        '<row><c><f t="array" ref="A1:XFD1000000">1</f></c></row>',
    ],
    ids=["no addresses", "far away", "an array formula"],
)
def test_the_limit_on_cells_holds_in_a_small_file(workbook, rows):
    path = rewrite(workbook({"Data": [[1]]}), lambda xml: re.sub("<row.*</row>", rows, xml))
    with pytest.raises(ValueError, match="the limit is 31,250,000 cells"):
        fees(path)


def test_the_limit_on_cells_holds_in_aligned_and_in_ragged_text(write):
    with pytest.raises(ValueError, match="125,000 cells"):
        read_sheets(write(("1 " * 100 + "\n") * 2000), most_bytes=1_000_000)
    with pytest.raises(ValueError, match="125,000 cells"):
        read_sheets(write("1," * 1000 + "\n" + "1,2\n" * 2000), most_bytes=1_000_000)


def test_a_long_text_in_many_cells_counts_towards_the_limit(workbook):
    path = workbook({"Data": [["note"]]})
    with zipfile.ZipFile(path, "a") as archive:
        if "xl/sharedStrings.xml" not in archive.namelist():
            archive.writestr("xl/sharedStrings.xml", "")
    rewrite(path, lambda _: f"<sst><si><t>{'a' * 30_000}</t></si></sst>", "xl/sharedStrings.xml")
    rewrite(path, lambda xml: re.sub("<row.*</row>", '<row><c t="s"><v>0</v></c></row>' * 1000, xml))
    assert read_sheets(path)[0].cell(999, 0).text == "a" * 30_000
    with pytest.raises(ValueError, match="limit of 125,000 cells"):
        len(read_sheets(path, most_bytes=1_000_000)[0])
