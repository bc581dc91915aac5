"""Scenario files whose series may be levels or each step's own returns."""

import numpy as np
import openpyxl
import pytest

from contracts import UnitLinkedGuarantee
from framework import Basis, project, simulate
from framework.mortality import NoMortality
from markets import read_scenarios

pytestmark = pytest.mark.filterwarnings("error")

NAMES = {"fund": "US.csv", "cash": "MONEY.csv"}
TABLE = "Trial,Year,Deflator,{}\n1,0,1,1\n1,1,0.97,1.1\n1,2,0.94,1.05\n2,0,1,1\n2,1,0.97,0.9\n2,2,0.94,1.02\n"


def prices(source, t, **arguments):
    market = read_scenarios(source, **arguments)
    return simulate(Basis(market=market), [t], real_world=market.is_real_world)


def factors(paths, steps, per_year, seed=0):
    """Return a fund's and cash's growth in each step, by path, with 1 for today."""
    shocks = np.random.default_rng(seed).standard_normal((2, paths, steps)) / per_year**0.5
    rates = 0.002 * np.exp(np.cumsum(0.3 * shocks[1] + 0.1 / per_year, axis=1).clip(max=3))
    logs = {"US": 0.07 / per_year + 0.16 * shocks[0], "MONEY": rates / per_year}
    return {name: np.exp(np.pad(each, ((0, 0), (1, 0)))) for name, each in logs.items()}


def folder(path, grids):
    for name, grid in grids.items():
        np.savetxt(path / f"{name}.csv", grid, delimiter=",", fmt="%.12f")
    return path


@pytest.mark.parametrize(("paths", "steps", "per_year"), [(20, 12, 12), (3, 360, 12), (20, 10, 1), (5, 40, 4)])
@pytest.mark.parametrize("form", ["levels", "gross", "simple"])
def test_a_folder_in_each_form(tmp_path, paths, steps, per_year, form):
    ways = {"levels": lambda x: x.cumprod(axis=1), "gross": lambda x: x, "simple": lambda x: x - 1}
    for seed in range(5):
        grids = factors(paths, steps, per_year, seed)
        folder(tmp_path, {name: ways[form](grid) for name, grid in grids.items()})
        for values in {"levels": [None, "levels"], "gross": [None, "returns"], "simple": ["returns"]}[form]:
            found = prices(tmp_path, end := steps / per_year, series=NAMES, per_year=per_year, values=values)
            assert found.fund(end) == pytest.approx(grids["US"].prod(axis=1))
            assert found.cash(end) == pytest.approx(grids["MONEY"].prod(axis=1))


def test_steady_levels_over_one_year(tmp_path):
    months = np.arange(13)
    folder(tmp_path, {"US": [1.01**months, 0.99**months], "MONEY": [1.002**months, 1.003**months]})
    assert prices(tmp_path, 1, series=NAMES).fund(1) == pytest.approx([1.12683, 0.88638], abs=5e-6)


def test_a_folder_too_small_to_tell_is_read_as_returns_with_a_warning(tmp_path):
    folder(tmp_path, {"US": [[1, 1.1, 1.05], [1, 0.9, 1.02]]})
    with pytest.warns(UserWarning, match="may hold levels; give values="):
        assert prices(tmp_path, 2, per_year=1).fund(2) == pytest.approx([1.155, 0.918])
    assert prices(tmp_path, 2, per_year=1, values="levels").fund(2) == pytest.approx([1.05, 1.02])


def test_levels_that_are_called_returns_are_refused(tmp_path):
    folder(tmp_path, {"US": factors(20, 360, 12)["US"].cumprod(axis=1)})
    with pytest.raises(ValueError, match="Does it hold levels"):
        read_scenarios(tmp_path, values="returns")


@pytest.mark.parametrize("heading", ["ESG.Assets.X.TotalReturn", "Equity growth", "EQ_RET"])
def test_a_table_whose_heading_speaks_of_returns_is_asked_about(write, heading):
    path, series = write(TABLE.format(heading)), {"fund": 4}
    with pytest.raises(ValueError, match="values='levels' or values='returns'"):
        read_scenarios(path, series=series)
    returns = prices(path, 2, series=series, values="returns")
    assert returns.fund(2) == pytest.approx([1.155, 0.918]) and returns.deflator(2) == pytest.approx(0.94)
    assert prices(path, 2, series=series, values="levels").fund(2) == pytest.approx([1.05, 1.02])


def long_table(write, **grids):
    paths, dates = next(iter(grids.values())).shape
    rows = ([path, t, *(grid[path, t] for grid in grids.values())] for path in range(paths) for t in range(dates))
    return write("\n".join(",".join(map(str, row)) for row in [["trial", "year", *grids], *rows]))


def test_a_table_whose_numbers_look_like_returns_is_asked_about(write):
    fund = factors(10, 10, 1)["US"]
    for column in (fund, fund - 1, 1 + 0.03 * (fund != 1)):
        with pytest.raises(ValueError, match="'fund' may hold each step's own return"):
            read_scenarios(long_table(write, fund=column))
    levels = long_table(write, TotalReturn=fund.cumprod(axis=1))
    assert prices(levels, 10, series={"fund": 3}).fund(10) == pytest.approx(fund.prod(axis=1))


def test_levels_beside_returns(write):
    fund, cash = factors(10, 10, 1)["US"], 1.03 ** np.arange(11) * np.ones((10, 1))
    ways = {"CashTotalReturnIndex": "returns", "cash": {"fund": "returns", "cash": "levels"}}
    for heading, values in ways.items():
        found = prices(long_table(write, fund=fund, **{heading: cash}), 10, values=values)
        assert found.fund(10) == pytest.approx(fund.prod(axis=1)) and found.cash(10) == pytest.approx(1.03**10)
    with pytest.warns(UserWarning, match="'cash' is read as returns, but looks like levels"):
        read_scenarios(long_table(write, fund=fund, cash=cash), values="returns")
    for values, message in [("growth", "values must be 'levels'"), ({"fund:x": "levels"}, "must name some of 'fund'")]:
        with pytest.raises(ValueError, match=message):
            read_scenarios(long_table(write, fund=fund), values=values)


def test_a_dutch_workbook_of_levels(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "4_Aandelenrendement"
    book.active.append([1.1, 1.05])
    book.save(tmp_path / "set.xlsx")
    assert prices(tmp_path / "set.xlsx", 2, values="levels").fund(2) == pytest.approx([1.05])


def test_the_academys_own_set_projects_a_policy(public_data):
    path = public_data / "scenarios/academy_2013_12"
    funds = np.loadtxt(path / "US.csv", delimiter=",")[:, 120]
    market = read_scenarios(path, series={"fund:US": "US.csv", "cash": "MONEY.csv"})
    basis = Basis(market=market, mortality=NoMortality())
    assert simulate(basis, [30], real_world=True).cash(30) == pytest.approx(
        np.loadtxt(path / "MONEY.csv", delimiter=",")[:, 360]
    )
    policy = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=150, age=50, term=10)
    projection = project(policy, basis, times=[10])
    assert projection["account"].values[-1] == pytest.approx(100 * funds)
    assert projection["payments"].values.sum(axis=0) == pytest.approx(np.maximum(150 - 100 * funds, 0))
