"""Scenario files that can be read, and yet would mislead."""

import ast
import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from contracts import UnitLinkedGuarantee
from framework import Basis, SimulationPricer, simulate, value_book, write_report
from framework.mortality import NoMortality
from markets import FlatCurve, GaussianHJM, HybridMarket, Lognormal, martingale_report, read_scenarios, write_scenarios

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SHARES, GILTS = "ESG.Assets.Shares.TotalReturnIndex", "ESG.Assets.Gilts.TotalReturnIndex"
POLICY = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=110, term=5, age=55)


def generated(paths=200, volatility=0.15, seed=0):
    years = np.tile(np.arange(11), paths)
    shocks = np.pad(np.random.default_rng(seed).normal(size=(paths, 10)), ((0, 0), (1, 0))).cumsum(axis=1).ravel()
    columns = {"Trial": np.repeat(np.arange(paths), 11) + 1, "Year": years, "Deflator": np.exp(-0.03 * years)}
    shares = np.exp((0.03 - volatility**2 / 2) * years + volatility * shocks)
    return pd.DataFrame(columns | {GILTS: np.exp(0.03 * years), SHARES: shares, "bond:10": np.exp(-0.3)})


def basis_of(frame, **options):
    return Basis(market=read_scenarios(frame, **options), mortality=NoMortality())


def test_a_first_fund_that_no_one_chose_is_warned_of_with_advice_that_works():
    frame, pricer = generated(), SimulationPricer()
    with pytest.warns(UserWarning, match="leftmost, Gilts") as caught:
        pricer.price(POLICY, basis_of(frame))
    advice = ast.literal_eval(re.findall(r"series=(\{.*?\})", str(caught[0].message))[1])
    alone = pricer.price(POLICY, basis_of(frame.drop(columns=GILTS)))
    assert pricer.price(POLICY, basis_of(frame, series=advice)).value == alone.value


def test_funds_that_are_named_or_in_our_own_words_are_not_warned_of():
    simulate(basis_of(generated()), [1], paths=10).fund(1, "Shares")
    ours = generated().rename(columns={GILTS: "fund:gilts", SHARES: "fund:shares"})
    assert simulate(basis_of(ours), [1], paths=10).fund(1) == pytest.approx(np.exp(0.03))


@pytest.mark.parametrize(("column", "drift", "named"), [(SHARES, 0.05, "Shares"), (SHARES, -0.05, "Shares"),
                                                        ("Deflator", 0.02, "deflator")])  # fmt: skip
def test_a_gross_failure_of_the_martingale_test_is_warned_of(column, drift, named):
    frame = generated()
    frame[column] *= np.exp(drift * frame.Year)
    with pytest.warns(UserWarning, match=f"fails the martingale test.*{named} averages"):
        read_scenarios(frame)


@pytest.mark.parametrize("volatility", [0.1, 0.3, 0.6, 1.2])
def test_few_sound_paths_raise_no_alarm_however_skewed(volatility):
    for seed in range(3):
        read_scenarios(generated(50, volatility, seed))


def test_a_report_states_the_choices_made_in_reading_and_no_setting_that_was_not_used(tmp_path):
    choices = {"series": {"fund:Shares": SHARES}, "between_dates": "previous", "between_tenors": "flat_zero"}
    basis, pricer = basis_of(generated(), **choices), SimulationPricer()
    groups = value_book(pricer, [POLICY], basis).by("product")
    write_report(tmp_path / "report.xlsx", {"Groups": groups}, pricer=pricer, basis=basis)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    stated = {name.strip(): value for name, value in book["Assumptions"].values if name}
    assert (stated["default fund"], stated["between tenors"]) == ("Shares", "flat_zero")
    assert stated["between dates"] == "previous" and "previous (no growth or discounting" in stated["market"]
    assert not {"sobol", "replicates"} & set(stated)
    assert stated["payoffs ran"] == "on plain arrays (the job is small)"
    assert book["Groups"]["A2"].value == "Simulation, 200 supplied paths, each used once"


@pytest.mark.parametrize("digits", [".4f", ".6f", ".6g", ".9f"])
@pytest.mark.parametrize("leak", [0, 0.002])
def test_rounding_is_no_miss_and_hides_no_leak(tmp_path, digits, leak):
    def row(trial, t):
        prices = np.exp([-0.03 * t, 0.03 * t, (0.03 - leak) * t, -0.3])
        return ",".join([str(trial), str(t), *(format(price, digits) for price in prices)])

    lines = ["trial,time,deflator,cash,fund,bond:10", *(row(trial, t) for trial in (1, 2, 3) for t in range(31))]
    (tmp_path / "sure.csv").write_text("\n".join(lines))
    report = martingale_report(read_scenarios(tmp_path / "sure.csv", curve=FlatCurve(rate=0.03)), range(31))
    assert {"deflator", "cash", "fund", "bond:10"} == set(report.assets)
    missed = {asset for asset, score in zip(report.assets, report.scores, strict=True) if abs(score) > 1}
    assert missed == ({"fund"} if leak else set())


@pytest.mark.parametrize("name", ["\r=1", "a\n=1", "a;=1", "a\t=1", 'a",=1'])
def test_a_funds_name_stays_one_heading(tmp_path, name):
    rates = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0)
    market = HybridMarket(rates=rates, funds={name: Lognormal(volatility=0.2)})
    write_scenarios(market, tmp_path / "paths.csv", times=[1], paths=2, tenors=[1])
    with (tmp_path / "paths.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[4] == f"fund:{name}" and len(rows) == 4
    assert len(read_scenarios(tmp_path / "paths.csv").fund_names()) == 1
