"""Scenario files in the layouts of other generators, written here."""

import numpy as np
import openpyxl
import pytest

from framework import Basis, Unsupported, simulate
from markets import read_scenarios

LONG = """Run 7, year end
Trial,Timestep,ESG.Economies.EUR.Deflator,"ESG.Economies.EUR.NominalZCBP(Govt, 10, 3)",\
"ESG.Economies.EUR.NominalZCBP(AA, 10, 3)",ESG.Assets.EquityAssets.X.TotalReturnIndex,Offices,Spot5
1,0,1,0.75,0.7,200,50,0.03
1,1,0.97,0.76,0.7,220,51,0.031
1,2,0.95,0.77,0.7,260,54,0.032
1,3,0.91,0.74,0.7,250,55,0.033
2,0,1,0.75,0.7,200,50,0.03
2,1,0.98,0.73,0.7,190,49,0.028
2,2,0.94,0.72,0.7,170,48,0.027
2,3,0.92,0.71,0.7,180,47,0.026
"""


def paths_of(source, times, **arguments):
    return simulate(Basis(market=read_scenarios(source, **arguments)), times)


def written(folder, text):
    (folder / "run.csv").write_text(text)
    return folder / "run.csv"


def test_a_generators_long_table(tmp_path):
    paths = paths_of(written(tmp_path, LONG), [2], per_year=1)
    assert paths.fund(2).tolist() == paths.fund(2, "X").tolist() == [1.3, 0.85]
    assert paths.deflator(2).tolist() == [0.95, 0.94] and paths.bond(2, 12) == pytest.approx([0.77, 0.72])
    monthly = paths_of(tmp_path / "run.csv", [1 / 6], per_year=12, series={"fund:property": "Offices"})
    assert monthly.fund(1 / 6).tolist() == [1.08, 0.96] and monthly.fund(1 / 6, "X").tolist() == [1.3, 0.85]


def test_series_that_the_user_names(tmp_path):
    file = written(tmp_path, LONG.replace("Govt", "A").replace("Trial,Timestep", "No,When").replace("Deflator", "D"))
    series = {"trial": "No", "time": "When", "zero_rate:5": "Spot5", "cash": 7}
    paths = paths_of(file, [2], series=series, per_year=1, compounding="annual", real_world=False)
    assert paths.bond(2, 7) == pytest.approx([1.032**-5, 1.027**-5])
    assert paths.deflator(2) == pytest.approx([50 / 54, 50 / 48])
    with pytest.raises(ValueError, match="compounding="):
        read_scenarios(file, series=series, per_year=1)


def test_one_economy_of_several(tmp_path):
    file = written(tmp_path, LONG.replace("EUR.NominalZCBP(AA", "USD.NominalZCBP(Govt"))
    assert paths_of(file, [2], per_year=1, economy="USD").bond(2, 12) == pytest.approx(0.7)
    with pytest.raises(ValueError, match="economy="):
        read_scenarios(file, per_year=1)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (LONG, {"per_year": None}, "how long a Timestep is"),
        ("".join(line for line in LONG.splitlines(True) if line[1:4] != ",1,"), {}, "every trial lacks Timestep 1"),
        (LONG.replace("\n2,", "\n3,"), {}, "trial 2 is missing"),
        (LONG.replace("2,2,0.94,0.72,0.7,170,48,0.027\n", ""), {}, "trial 2 lacks Timestep 2"),
        (LONG.replace("2,0,1,0.75", "2,0,1,0.76"), {}, "bond:10 must be the same today in every trial"),
        (LONG.replace("Offices", "A.X.TotalReturnIndex"), {}, "are both fund:X"),
        (LONG, {"series": {"equity": "Offices"}}, "names such as"),
        (LONG, {"series": {"fund": "Shops"}}, "'Shops'"),
        (LONG, {"series": {"zero_rate:5": "Offices"}}, "must be a decimal"),
        ("Trial,Year,Equity\n1,0,1\n1,1,1.1\n", {}, "no heading that names a price"),
        (LONG, {"between_dates": "linear"}, "between_dates must be"),
    ],
)
def test_faults_in_a_long_table(tmp_path, text, arguments, message):
    with pytest.raises(ValueError, match=message):
        read_scenarios(written(tmp_path, text), **{"per_year": 1, **arguments})


TENORS = {"3m": 0.25, "6m": 0.5, "1y": 1, "2y": 2, "5y": 5, "10y": 10, "30y": 30}


@pytest.fixture
def academy(tmp_path):
    random, grids = np.random.default_rng(0), {}
    for name, tenor in TENORS.items():
        grids[f"UST_{name}"] = (
            0.02 + 0.005 * np.log1p(tenor) + 0.001 * random.standard_normal((3, 361)) * (np.arange(361) > 0)
        )
    for name in ("US", "MONEY"):
        grids[name] = 1 + (0.005 + 0.04 * random.standard_normal((3, 361))) * (np.arange(361) > 0)
    for name, grid in grids.items():
        np.savetxt(tmp_path / f"{name}.csv", grid, delimiter=",", fmt="%.12f")
    return tmp_path, grids


def test_the_academys_files(academy):
    folder, grids = academy
    market = read_scenarios(folder, series={"fund:US": "US.csv", "cash": "MONEY"}, between_tenors="flat_forward")
    paths = simulate(Basis(market=market), [10], real_world=True)
    assert paths.fund(10) == pytest.approx(grids["US"][:, :121].prod(axis=1))
    assert paths.bond(10, 10.25) == pytest.approx((1 + grids["UST_3m"][:, 120] / 2) ** -0.5)
    for name, tenor in list(TENORS.items())[1:]:
        bonds = paths.bond(10, 10 + np.arange(1, 2 * tenor + 1) / 2)
        assert grids[f"UST_{name}"][:, 120] / 2 * bonds.sum(axis=0) + bonds[-1] == pytest.approx(1, abs=1e-10)
    with pytest.raises(Unsupported, match="not priced"):
        paths.deflator(10)
    with pytest.raises(Unsupported, match=r"it has 0\.25, 0\.5, 1\. "):
        paths_of(folder, [1], series={"fund": "US.csv"}).bond(1, 11)
    (folder / "UST_6m.csv").unlink()
    bonds = paths_of(folder, [10], series={"fund": "US.csv"}, between_tenors="flat_zero").bond(10, [10.5, 11])
    assert grids["UST_1y"][:, 120] / 2 * bonds.sum(axis=0) + bonds[-1] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda grid: grid[:2], "US.csv lacks scenario 3"),
        (lambda grid: grid[:, :-1], "US.csv lacks step 360"),
        (lambda grid: grid - 1, "values='returns'"),
    ],
)
def test_faults_in_the_academys_files(academy, spoil, message):
    folder, grids = academy
    with pytest.raises(ValueError, match=r"say which files.*MONEY\.csv"):
        read_scenarios(folder)
    np.savetxt(folder / "US.csv", spoil(grids["US"]), delimiter=",")
    with pytest.raises(ValueError, match=message):
        read_scenarios(folder, series={"fund": "US.csv"})


def workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, grid in sheets.items():
        sheet = book.create_sheet(name)
        for row in np.asarray(grid).tolist():
            sheet.append(row)
    book.save(path)
    return path


def test_the_dutch_workbook(tmp_path):
    random = np.random.default_rng(0)
    states = 0.01 + 0.01 * random.standard_normal((3, 2, 4)) * (np.arange(4) > 0)
    returns, phi, psi = 0.05 * random.standard_normal((3, 2, 3)), -random.random((5, 4)) / 9, -random.random((5, 3))
    sheets = {f"{number}_Toestandsvariabele_{number}": states[number - 1] for number in (1, 2, 3)}
    sheets |= dict(zip(("4_Aandelenrendement", "5_Prijsinflatie_EU", "6_Prijsinflatie_NL"), returns, strict=True))
    sheets |= {"7_Renteparameter_phi_N": phi, "8_Renteparameter_Psi_N": psi}
    file = workbook(tmp_path / "set.xlsx", sheets)
    paths = paths_of(file, [2], series={"price_index": "6_Prijsinflatie_NL"})
    assert paths.fund(2) == pytest.approx((1 + returns[0, :, :2]).prod(axis=1))
    assert paths.price_index(2) == pytest.approx((1 + returns[2, :, :2]).prod(axis=1))
    assert paths.bond(2, [3, 6]) == pytest.approx(np.exp(phi[[0, 3], 2:3] + psi[[0, 3]] @ states[:, :, 2]))
    with pytest.raises(Unsupported, match="no 'price_index'"):
        paths_of(file, [2]).price_index(2)
    with pytest.raises(ValueError, match="'4_Aandelenrendement' lacks scenario 2"):
        read_scenarios(workbook(file, sheets | {"4_Aandelenrendement": returns[0, :1]}))
    del sheets["8_Renteparameter_Psi_N"]
    with pytest.raises(ValueError, match="lacks sheet 8"):
        read_scenarios(workbook(file, sheets))


def test_the_dutch_banks_own_sheets(public_data, tmp_path):
    equity = public_data / "scenarios/cp2022-p-2024q4-equity-100.xlsx"
    returns = np.array(list(openpyxl.load_workbook(equity, read_only=True)["4_Aandelenrendement"].values))
    assert paths_of(equity, [100]).fund(100) == pytest.approx((1 + returns).prod(axis=1))
    book = openpyxl.load_workbook(public_data / "scenarios/cp2022-p-2024q1-parameters.xlsx", data_only=True)
    start = dict(list(filter(None, row))[:2] for row in book["0_Parameters"].values if len(list(filter(None, row))) > 1)
    sheets = {name: list(book[name].values) for name in book.sheetnames[1:]}
    sheets |= {f"{n}_Toestandsvariabele_{n}": [[start[name]] * 2] * 2 for n, name in enumerate(("v0", "r0", "π0"), 1)}
    tenors = np.array([1, 10, 30])
    rates = read_scenarios(workbook(tmp_path / "set.xlsx", sheets)).discount(tenors) ** (-1 / tenors) - 1
    assert rates == pytest.approx([0.033393, 0.024155, 0.021994], abs=5e-7)


def test_long_files_read_each_spelling_as_python_does_and_name_a_bad_line(tmp_path):
    spellings = ["1", "+2.5", " 3.25 ", '"4.5"', "5e-3", "6.E+2", ".75", "0.000000000000000000000081", "9" * 25, "4%"]
    lines = [f"{trial},0,1,x\n{trial},1,{spellings[trial % 10]},x\n" for trial in range(10_000)]
    file = written(tmp_path, "trial,year,fund,note\n" + "".join(lines).replace("\n9000,0", "\n\n9000,0"))
    expected = [float(text.strip('" %')) / (100 if "%" in text else 1) for text in spellings]
    assert paths_of(file, [1]).fund(1) == pytest.approx(1000 * expected, rel=1e-15, abs=0)
    for bad in ("1.2.3,x", "1e,x", "-,x", ",x", "nan,x", "1,x,2", '"1,x', "1 2,x"):
        lines[9000] = f"9000,0,1,x\n9000,1,{bad}\n"
        with pytest.raises(ValueError, match="row 18003"):
            read_scenarios(written(tmp_path, "trial,year,fund,note\n" + "".join(lines)))
