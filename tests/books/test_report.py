"""Tables in print and in files, and the workbook."""

import datetime
import io
import itertools
import logging
import os
import pickle
import stat
import zipfile
from xml.etree import ElementTree

import attrs
import matplotlib
import numpy as np
import openpyxl
import pytest
import python_calamine
from matplotlib.figure import Figure

from contracts import LifeAnnuity
from framework import (
    Basis,
    Fan,
    FirstOf,
    Policy,
    SimulationPricer,
    SolvencyII,
    Stress,
    Valuation,
    ValuationTable,
    cashflow_table,
    future_value,
    stress_table,
    value_book,
    write_report,
)
from framework._core.version import __version__
from framework._results.valuation import named
from framework.mortality import cmi92
from markets import ZeroCurve
from tests.cases import BALLOTTA, EXACT, OPTION, hjm

ANNUITY = LifeAnnuity(income=100_000, age=100)
ODD = ["=1+1", "007", "#N/A", "a\ufffeb", "\uffff", "\x00\x1b", "_x0041_", "two\r\nlines", " gap ", "😀"]


def book_with(ids):
    return value_book(EXACT, [Policy(contract=OPTION, id=each, columns={"=note": each}) for each in ids], BALLOTTA)


def read(path, sheet=0):
    with python_calamine.CalamineWorkbook.from_path(str(path)) as book:
        return book.get_sheet_by_index(sheet).to_python()


def test_money_has_the_same_decimals_down_a_column():
    table = ValuationTable({n: Valuation(value=v) for n, v in [("a", 1234567.891), ("b", 0.5), ("c", -1e-9)]})
    assert [line.split()[-1] for line in str(table).splitlines()[1:]] == ["1,234,567.89", "0.50", "0.00"]
    assert "1.500e-09" in str(Valuation(value=1.5e-9))


def test_a_rate_has_its_name_and_its_units():
    fee = named(Valuation(value=0.009581, standard_error=3.1e-6), "fee", rate=True)
    assert str(fee).split() == ["fee", "0.9581%", "standard", "error", "0.031", "bp"]
    assert fee.to_frame().loc["fee"].tolist() == [0.009581]


def test_a_basis_prints_in_a_few_lines():
    table = cmi92("PMA92").improved(0.01, base_year=1992, calendar_year=2026)
    curve = ZeroCurve(times=np.arange(1, 151), rates=np.linspace(0.02, 0.03, 150))
    text = repr(Basis(market=hjm(curve=curve), mortality=table.scaled(0.9), lives={"spouse": table}))
    assert len(text.splitlines()) < 20 and max(map(len, text.splitlines())) < 160
    assert "150 numbers" in text and "0.9" in text and "2026" in text


def test_any_text_gives_a_workbook_that_opens(tmp_path):
    book = book_with([*ODD, "half \ud800"])
    book.write(tmp_path / "table.xlsx")
    write_report(tmp_path / "report.xlsx", {ODD[3]: book}, pricer=EXACT, basis=BALLOTTA, notes={ODD[4]: ODD[0]})
    for name, first_row in (("table.xlsx", 2), ("report.xlsx", 5)):
        with zipfile.ZipFile(tmp_path / name) as archive:
            for part in archive.namelist():
                ElementTree.fromstring(archive.read(part))
        sheets = openpyxl.load_workbook(tmp_path / name).worksheets
        assert not [cell for sheet in sheets for row in sheet for cell in row if cell.data_type in "fe"]
        ids = [openpyxl.utils.escape.unescape(row[0].value) for row in sheets[0].iter_rows(min_row=first_row)]
        assert ids[: len(ODD)] == ODD
        assert read(tmp_path / name)[first_row - 1][0] == "=1+1"


@pytest.mark.parametrize(
    ("name", "text", "message"), [("out.csv", "\ud800", "half of a character"), ("out.xlsx", "x" * 40_000, "32,767")]
)
def test_text_that_a_file_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, name, text, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        book_with(["fine", text]).write(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_permissions_and_a_link_its_target(tmp_path, mode):
    file, link = tmp_path / "values.csv", tmp_path / "latest.csv"
    file.write_text("old")
    file.chmod(mode)
    os.utime(file, (0, 0))
    link.symlink_to(file)
    book_with(["a"]).write(link)
    assert link.is_symlink() and "value" in file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == mode
    assert file.stat().st_mtime > 0


def test_the_workbook(tmp_path):
    pricer = FirstOf(SimulationPricer(paths=250, seed=17))
    policies = [Policy(contract=ANNUITY, count=2, mortality=cmi92("IFL92")), OPTION]
    book, flows = value_book(pricer, policies, BALLOTTA), cashflow_table(EXACT, policies, BALLOTTA)
    long = "Values by product, region and year of issue"
    tables = {"By: product/line": book.by("product"), "assumptions": flows, long: book, long + " 2": book.total}
    path, day = tmp_path / "report.xlsx", datetime.datetime(2025, 12, 31)
    write_report(path, tables, pricer=pricer, basis=BALLOTTA, notes={"Valuation date": day})

    workbook = openpyxl.load_workbook(path)
    assert workbook.sheetnames == ["By  product line", "assumptions 2", long[:31], long[:29] + " 2", "Assumptions"]
    products, years, rows = ([list(row) for row in sheet] for sheet in workbook.worksheets[:3])
    assert [cell.value for cell in products[3][:4]] == ["Product", "Count", "Value", "Standard error"]
    total = ["Total", 3, pytest.approx(book.total.value), pytest.approx(book.total.standard_error)]
    assert [cell.value for cell in products[-1][:4]] == [cell.value for cell in rows[-1]] == total
    assert {row[2].number_format for row in products[4:]} == {"#,##0"}
    assert years[-1][-1].value == pytest.approx(sum(row[-1].value for row in years[4:-1]))
    assert years[-1][-1].value == pytest.approx(flows.total.value)

    stated = {name.value.strip(): cell for name, cell in workbook["Assumptions"] if name.value}
    names = ("Valuation date", "Annuitas version", "seed", "paths simulated", "rate volatility")
    assert [stated[name].value for name in names] == [day, __version__, 17, book.total.paths, 0.01]
    assert stated["rate volatility"].number_format.endswith("%")
    assert "PMA92" in stated["of the basis"].value and "IFL92" in stated[f"of 1 of the rows in {long}"].value


def test_the_assumptions_are_enough_to_do_the_run_again(tmp_path):
    @attrs.frozen(kw_only=True)
    class WithExpenses(Basis):
        expense: float
        loadings: dict

    curve = ZeroCurve(times=np.arange(1, 151), rates=np.linspace(0.02, 0.03, 150))
    table = cmi92("PMA92").improved(0.01, base_year=1992, calendar_year=2026)
    loadings = {f"region {number}": number / 7 for number in range(30)}
    basis = WithExpenses(market=hjm(curve=curve), mortality=table.scaled(0.9), expense=61.5, loadings=loadings)
    rules = SolvencyII(symmetric_adjustment=0.079, valuation_date="2025-12-31")
    changes = stress_table(EXACT, ANNUITY, basis, rules.stresses(basis))
    own = stress_table(EXACT, ANNUITY, basis, {"twist": Stress(rates={7: 0.0123}), "same": lambda basis: basis})
    tables = pickle.loads(pickle.dumps({"Capital": rules.capital(changes), "Own": own}))
    write_report(tmp_path / "report.xlsx", tables, pricer=EXACT, basis=basis)

    rows = [(name.strip(), value) for name, value in read(tmp_path / "report.xlsx", 2)]
    for fact in [("symmetric adjustment", 0.079), ("expense", 61.5), ("factor", 0.9), ("7", 0.0123)]:
        assert fact in rows
    assert dict(rows)["region 29"] == pytest.approx(29 / 7, rel=1e-14)

    def listed(pointer):
        lines = itertools.takewhile(lambda row: row[1], rows[rows.index((pointer.removeprefix("see "), "")) + 1 :])
        return [float(number) for _, line in lines for number in line.split(", ")]

    of_curve, of_table = (value for name, value in rows if name == "rates" and value)
    assert listed(of_curve) == list(curve.rates)
    assert listed(of_table) == np.ravel(table.rates).tolist()


def test_a_stress_that_holds_much_of_the_program_is_described_in_brief(tmp_path):
    class Logged:
        def __init__(self):
            self.size, self.log, self.itself = 0.25, logging.getLogger("stresses"), self

        def __call__(self, basis):
            return basis

    changes = stress_table(EXACT, ANNUITY, BALLOTTA, {"logged": Logged()})
    write_report(tmp_path / "report.xlsx", {"Changes": changes}, pricer=EXACT, basis=BALLOTTA)
    rows = read(tmp_path / "report.xlsx", 1)
    assert ["    size", 0.25] in rows and len(rows) < 2000


def test_what_is_no_table_is_refused(tmp_path):
    with pytest.raises(TypeError, match=r"tables\['x'\] must be a result"):
        write_report(tmp_path / "a.xlsx", {"x": 1.0}, pricer=EXACT, basis=BALLOTTA)
    with pytest.raises(ValueError, match=r"must end in \.xlsx"):
        write_report(tmp_path / "a.csv", {}, pricer=EXACT, basis=BALLOTTA)


@pytest.mark.parametrize("label", ["$\\frac$", "$5 to $10"])
def test_a_charts_label_is_text(label):
    later = future_value(SimulationPricer(paths=64), ANNUITY, BALLOTTA, horizon=1, real_world=False)
    for subject in (
        cmi92("PMA92"),
        BALLOTTA.market.curve,
        later,
        Fan(name=label, times=np.arange(3.0), values=np.ones((3, 2))),
    ):
        figure = Figure()
        subject.plot(figure.subplots(), label=label).legend()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(drawing := io.StringIO(), format="svg")
        assert drawing.getvalue().count(f">{label}</text>") == 1 + isinstance(subject, Fan)
