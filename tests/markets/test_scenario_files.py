"""Markets of supplied paths, in our own layout."""

import pickle
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from contracts import LifeAnnuity
from framework import Basis, SimulationPricer, Unsupported, project, simulate, value_book
from framework.testing import check_market
from markets import FlatCurve, martingale_report, read_scenarios, write_scenarios
from tests.cases import MAKEHAM, VAR, Pays, assert_agrees, hjm
from tests.markets.hybrids import HYBRID, SMILING

SAMPLE = Path(__file__).with_name("scenarios_format_1.csv")
PATHS = 499


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenarios") / "scenarios.csv"
    write_scenarios(SMILING, path, times=range(11), paths=PATHS, tenors=[0.25, 1, 5, 10], seed=3)
    return path


@pytest.fixture(scope="module")
def supplied(file):
    return read_scenarios(file)


def amount(s):
    holdings = s.fund(7) + s.fund(3, "property") * s.bond(7, 12) + s.price_index(7) * s.real_bond(7, 7.25)
    return np.maximum(holdings - 3 * s.cash(2) * s.bond(0, 7), 0)


def test_a_file_of_format_1_is_still_read():
    market = read_scenarios(SAMPLE)
    paths = simulate(Basis(market=market), [0.5, 2], real_world=True)
    assert market.fund_names() == ("equity", "land, rural")
    assert paths.fund(2).tolist() == [1.31, 0.84] and paths.fund(0.5, "land, rural").tolist() == [1.02, 0.99]
    assert paths.deflator(2).tolist() == [0.88, 1.01] and paths.cash(2).tolist() == [1.07, 1.05]
    assert paths.bond(2, 12) == pytest.approx([0.69, 0.78]) and paths.real_bond(2, 12) == pytest.approx([0.87, 0.93])
    assert paths.price_index(0.5).tolist() == [1.011, 1.008]
    assert market.discount([0, 0.5, 2, 10]) == pytest.approx([1, 0.985, 0.942, 0.74])
    assert paths.real_bond(0, 2) == pytest.approx(0.98)


def test_its_headings_may_be_in_capitals(tmp_path):
    (tmp_path / "capitals.csv").write_text(SAMPLE.read_text().upper())
    assert read_scenarios(tmp_path / "capitals.csv").real_world().discount(2) == pytest.approx(0.942)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "later.csv").write_text(SAMPLE.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(ValueError, match="format 2"):
        read_scenarios(tmp_path / "later.csv")


def test_written_and_read_back_they_are_the_same_paths(supplied):
    original = simulate(Basis(market=SMILING), range(11), paths=PATHS, seed=3)
    again = simulate(Basis(market=supplied), range(11))
    assert amount(again) * again.deflator(7) == pytest.approx(amount(original) * original.deflator(7), abs=1e-13)


def test_each_path_is_used_once_and_the_error_is_theirs(supplied):
    original = simulate(Basis(market=SMILING), range(11), paths=PATHS, seed=3)
    values, basis = amount(original) * original.deflator(7), Basis(market=supplied)
    for pricer, count in ((SimulationPricer(), PATHS), (SimulationPricer(paths=100, seed=9), 100)):
        found = pricer.price(Pays(7, amount), basis)
        assert found.value == pytest.approx(values[:count].mean(), rel=1e-12)
        assert found.standard_error == pytest.approx(values[:count].std(ddof=1) / count**0.5, rel=1e-9)
    assert value_book(SimulationPricer(), [Pays(7, amount)] * 2, basis).total.value == pytest.approx(2 * values.mean())
    with pytest.raises(ValueError, match="499"):
        SimulationPricer(paths=500).price(Pays(7, amount), basis)
    with pytest.raises(ValueError, match="tolerance"):
        SimulationPricer(tolerance=1e-4).price(Pays(7, amount), basis)


def test_real_world_paths_without_deflators_are_projected_and_not_priced(tmp_path, supplied):
    write_scenarios(HYBRID, tmp_path / "real.csv", times=range(4), paths=50, real_world=True)
    original = simulate(Basis(market=HYBRID), range(4), paths=50, real_world=True)
    market = read_scenarios(pd.read_csv(tmp_path / "real.csv").drop(columns="deflator"))
    contract = Pays(3, lambda s: s.fund(3))
    assert project(contract, Basis(market=market))["payments"].values[0] == pytest.approx(original.fund(3))
    with pytest.raises(Unsupported, match="projected but not priced"):
        SimulationPricer().price(contract, Basis(market=market))
    with pytest.raises(Unsupported, match="real_world=False"):
        project(contract, Basis(market=supplied))
    with pytest.raises(ValueError, match="has real_world=True"):
        read_scenarios(tmp_path / "real.csv", real_world=False)


@pytest.mark.slow
def test_it_passes_the_kit_and_values_an_annuity(tmp_path):
    write_scenarios(HYBRID, tmp_path / "long.csv", times=range(26), paths=1000, tenors=[10, 20, 23, 24, 25])
    market = read_scenarios(tmp_path / "long.csv")
    assert len(check_market(market, examples=1).passed) >= 7
    annuity, last = LifeAnnuity(income=1, age=95, per_year=1), np.arange(26.0)
    expected = MAKEHAM.survival(95, last) @ HYBRID.discount(last)
    assert_agrees(SimulationPricer().price(annuity, Basis(market=market, mortality=MAKEHAM)), expected)


def test_it_cannot_be_resampled(supplied):
    times = np.arange(3.0)
    with pytest.raises(Unsupported, match="stock_of_paths"):
        supplied.simulate(times, np.random.default_rng(0).standard_normal((2, 1, 5)))
    with pytest.raises(Unsupported, match="indices of its paths"):
        supplied.simulate(times, np.full((2, 1, 5), -1.0))
    with pytest.raises(ValueError, match="499 paths"):
        supplied.simulate(times, np.full((2, 1, 5), 499.0))
    some = supplied.simulate(times, np.tile([7.0, 2.0], (2, 1, 1)))("bond", np.array(2), np.array(7.0))
    assert some == pytest.approx(simulate(Basis(market=supplied), [2]).bond(2, 7)[[7, 2]])


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda s: s.fund(2.5), "lacks the date 2.5.*between_dates="),
        (lambda s: s.fund(11), "ends at 10 years"),
        (lambda s: s.bond(2, 5), "no bond of 3 years; it has 0.25, 1, 5, 10.*between_tenors="),
        (lambda s: s.real_bond(2, 32), "no real bond of 30 years"),
        (lambda s: s.bond(0, 2.5), "no bond of 2.5 years"),
        (lambda s: s.fund(2, "gold"), "no 'fund:gold'"),
    ],
)
def test_what_the_file_lacks_is_refused(supplied, read, message):
    with pytest.raises(Unsupported, match=message):
        read(simulate(Basis(market=supplied), [2, 2.5, 11]))


def test_rules_between_dates_and_tenors():
    def paths(**rules):
        return simulate(Basis(market=read_scenarios(SAMPLE, **rules)), [1, 2, 3])

    assert paths(between_dates="previous").fund(1)[0] == 1.12
    assert paths(between_dates="log_linear").fund(1)[0] == pytest.approx(1.12 ** (2 / 3) * 1.31 ** (1 / 3))
    assert paths(between_dates="log_linear").bond(1, 11)[0] == pytest.approx(0.72 ** (2 / 3) * 0.69 ** (1 / 3))
    with pytest.raises(Unsupported, match="ends at 2 years"):
        paths(between_dates="previous").fund(3)
    between = [1, 0.965**0.5, 0.965 * (0.69 / 0.965) ** (1 / 3)]
    for rule, beyond in (("flat_forward", 0.69 * 0.69 / 0.965), ("flat_zero", 0.69**1.9)):
        assert paths(between_tenors=rule).bond(2, [2, 2.5, 6, 21])[:, 0] == pytest.approx([*between, beyond])
    assert paths(curve=FlatCurve(rate=0.03)).bond([0, 2], [7, 12])[:, 0] == pytest.approx([np.exp(-0.21), 0.69])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[rows.trial != 7], "trial 7 is missing"),
        (lambda rows: rows[rows.trial != 1], "trial 1 is missing"),
        (lambda rows: rows[rows.trial != PATHS], "trial 499 is missing"),
        (lambda rows: rows[(rows.trial != 300) | (rows.time != 4)], "trial 300 lacks time 4"),
        (lambda rows: rows[:-1], "trial 499 lacks time 10"),
        (lambda rows: rows[rows.time != 0], "lacks time 0"),
        (lambda rows: pd.concat([rows, rows[25:26]]), "trial 3 has more than one row for time 3"),
        (lambda rows: rows.assign(cash=rows.cash.mask(rows.index == 4000)), r"row 4002, column 4 \(cash\)"),
        (lambda rows: rows.assign(cash=rows.cash.mask(rows.index == 13, -1)), "cash .* -1 in trial 2 at year 2"),
        (lambda rows: rows.assign(deflator=100 * rows.deflator), "deflator must be 1 today"),
        (
            lambda rows: rows.assign(**{"bond:5": 100 * rows["bond:5"]}),
            "bond:5 must be the price of a bond that pays 1",
        ),
    ],
)
def test_faults_are_named(file, tmp_path, spoil, message):
    spoil(pd.read_csv(file, usecols=[0, 1, 2, 3, 9, 17, 18, 19])).to_csv(tmp_path / "spoiled.csv", index=False)
    with pytest.raises(ValueError, match=message):
        read_scenarios(tmp_path / "spoiled.csv")


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize(
    "saved",
    [
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"},
        {"quoting": 1},
        {"sep": "\t", "float_format": "%.14E"},
        {"encoding": "utf-16"},
    ],
)
def test_the_rows_may_be_saved_in_any_order_and_way(file, supplied, tmp_path, saved):
    rows = pd.read_csv(file).sample(frac=1, random_state=0)
    rows.assign(note="a, b; c").to_csv(tmp_path / "saved.csv", index=False, **saved)
    ours, theirs = (
        simulate(Basis(market=each), range(8)) for each in (supplied, read_scenarios(tmp_path / "saved.csv"))
    )
    assert amount(ours) * ours.deflator(7) == pytest.approx(amount(theirs) * theirs.deflator(7), abs=1e-12)


def test_some_trials_of_a_frame(file, supplied):
    some = read_scenarios(pd.read_csv(file)[:110], where={"trial": [4, 9]})
    assert simulate(Basis(market=some), [3]).fund(3) == pytest.approx(
        simulate(Basis(market=supplied), [3]).fund(3)[[3, 8]]
    )
    assert some != supplied == pickle.loads(pickle.dumps(supplied))


def test_a_market_with_bond_indices_keeps_them(tmp_path):
    write_scenarios(VAR, tmp_path / "var.csv", times=[1 / 12, 1], paths=5, tenors=[2])
    markets = VAR, read_scenarios(tmp_path / "var.csv")
    ours, theirs = (simulate(Basis(market=each), [1 / 12, 1], paths=5).bond_growth(1 / 12, 1, 2) for each in markets)
    assert ours == pytest.approx(theirs)


def test_a_failed_export_leaves_the_old_file(tmp_path):
    (tmp_path / "old.csv").write_text("kept")
    with pytest.raises(Unsupported, match="risk_prices"):
        write_scenarios(hjm(), tmp_path / "old.csv", times=[1], real_world=True)
    with pytest.raises(ValueError, match="fewer paths"):
        write_scenarios(hjm(), tmp_path / "old.csv", times=range(100), paths=10**7)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]


def test_the_martingale_report(supplied, file):
    report = martingale_report(supplied, times=range(11))
    paths = simulate(Basis(market=SMILING), range(11), paths=PATHS, seed=3)
    row = list(zip(report.assets, report.times, strict=True)).index(("real_bond:5", 3))
    deflated = paths.deflator(3) * paths.price_index(3) * paths.real_bond(3, 8)
    expected = SMILING.real_discount(8), deflated.mean(), deflated.std(ddof=1) / PATHS**0.5
    assert (report.today[row], report.means[row], report.standard_errors[row]) == pytest.approx(expected)
    assert report.scores[row] == pytest.approx((expected[1] - expected[0]) / expected[2])
    assert np.abs(report.scores).max() < 4 and report.untested == 30 and "30 more rows" in str(report)
    axes = report.plot()
    assert len(axes.get_legend().texts) == len(set(report.assets)) == 7
    band = axes.collections[0].get_paths()[0].vertices
    ends = (report.means[0] + np.array([-2, 2]) * report.standard_errors[0]) / report.today[0] - 1
    assert np.unique(band[band[:, 0] == 1, 1]) == pytest.approx(ends)

    rows = pd.read_csv(file)
    rows["fund:property"] *= 1.02**rows.time
    leaking = martingale_report(read_scenarios(rows[rows.time < 9]), times=[8])
    assert leaking.scores[leaking.assets.index("fund:property")] > 5 and "fund:property at year 8" in str(leaking)
    with pytest.raises(Unsupported, match="no bond of 7 years"):
        martingale_report(supplied, times=[1], tenors=[7])


@pytest.mark.parametrize("market", [VAR, HYBRID.real_world(), attrs.evolve(hjm(), rate_volatility=0)])
def test_the_report_takes_any_market(market):
    report = martingale_report(market, [1, 5], paths=2000)
    assert {"deflator", "cash", "bond:30"} < set(report.assets) and np.abs(report.scores).max() < 4
