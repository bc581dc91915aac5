import dataclasses
import datetime
import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import contracts as c
import framework as f
import markets as m
from framework import SolvencyII, Stress, load, mortality, save
from framework._saving.classes import library_names
from framework.testing import instances
from tests.cases import BALLOTTA, BRENNAN_XIA, CBD, EXACT, LEE_CARTER, MAKEHAM, OPTION, VAR, MoneyBack, Pays, hjm
from tests.markets.hybrids import SMILING, VARYING
from tests.testing import subjects

SAMPLE = Path(__file__).with_name("saved_format_1.json")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.json"


def again(value, file, **options):
    save(value, file)
    return load(file, **options)


def strategy(subject):
    if isinstance(subject, type):
        return instances(subject)
    return subject if isinstance(subject, st.SearchStrategy) else st.just(subject)


BUILT_INS = {
    **{kind: row[0] for kind, row in subjects.CONTRACTS.items()},
    **subjects.MARKETS,
    **subjects.MORTALITY,
    **subjects.PRICERS,
}


@pytest.mark.parametrize("kind", BUILT_INS, ids=lambda kind: getattr(kind, "__name__", kind))
@settings(max_examples=3, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_every_built_in_comes_back_equal(kind, data, file):
    value = data.draw(strategy(BUILT_INS[kind]))
    assert again(value, file) == value
    assert "._" not in file.read_text()


@pytest.mark.parametrize(
    "value",
    [
        Stress(fund={"equity": -0.39}, rates={1: 0.01, 10: 0.005}) + Stress(rates=0.01, mortality=-0.2),
        SolvencyII(funds={"equity": "equity type 1"}, valuation_date="2025-12-31"),
        m.SmithWilsonCurve(times=(1, 10), rates=(0.02, 0.03), ultimate_forward_rate=0.033),
        mortality.cmi92("PMA92", birth_year=1960),
        EXACT.price(OPTION, BALLOTTA),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_values_come_back_equal(value, file):
    assert again(value, file) == value


def test_no_two_classes_have_one_name():
    assert len(set(library_names().values())) == len(library_names())


def sample():
    """What the kept file holds. A later version must still load that file to these values."""
    table = mortality.LifeTable(rates=(0.1, 0.3, 1.0), first_age=90)
    curve = m.ZeroCurve(times=(1, 10), rates=(0.02, 0.03))
    adjusted = MAKEHAM.shifted(2).scaled(0.9).wang_transformed(0.1).switched(at_age=90, to=table)
    kept = {"product": "é", "sold": datetime.date(2020, 2, 29)}
    return {
        "basis": f.Basis(market=hjm(curve=curve.shifted(0.01)), mortality=adjusted, lives={"spouse": table}),
        "pricer": f.FirstOf(f.ClosedFormPricer(), f.SimulationPricer(paths=4096, seed=7)),
        "book": [
            f.Policy(contract=2 * OPTION - c.LifeAnnuity(income=1, age=90), id="007", count=2.5, columns=kept),
            MoneyBack(premium=0.1, age=40, term=5),
        ],
        "stress": Stress(fund=-0.39) + Stress(fund=0.1),
        "others": {("a", "b"): math.inf, 1: None},
    }


def test_the_sample_of_format_1_still_loads():
    loaded = load(SAMPLE, classes=[MoneyBack])
    assert loaded == sample()
    assert loaded["book"][0].columns == sample()["book"][0].columns


def test_a_rerun_gives_the_same_figures(file):
    pricer = f.SimulationPricer(paths=256, seed=3)
    table = mortality.cmi92("PMA92").improved(0.01, base_year=1992, calendar_year=2026)
    for market, lives in [(SMILING, CBD), (VARYING, table), (BRENNAN_XIA.real_world(), LEE_CARTER), (VAR, MAKEHAM)]:
        job = pricer, MoneyBack(premium=1, age=50, term=2), f.Basis(market=market, mortality=lives)
        loaded_pricer, *loaded = again(job, file, classes=[MoneyBack])
        assert loaded_pricer.price(*loaded) == pricer.price(*job[1:])


def test_mortality_that_was_not_given_still_warns(file):
    with pytest.warns(UserWarning, match="no mortality"):
        EXACT.price(OPTION, again(f.Basis(market=hjm()), file))


def test_an_executor_is_left_out(file):
    with ThreadPoolExecutor(1) as pool:
        assert again(f.SimulationPricer(executor=pool), file).executor is None


def test_a_shared_table_is_written_once(file):
    loaded = again([f.Policy(contract=OPTION, mortality=BALLOTTA.mortality) for _ in range(50)], file)
    assert file.read_text().count("first_age") == 1
    assert loaded[0].mortality is loaded[-1].mortality


@dataclasses.dataclass
class Weights:
    shares: np.ndarray
    note: str


def test_your_own_classes_are_named_by_you(file):
    save(Weights(np.array([[0.1, np.nan]]), "\ud800\n"), file)
    with pytest.raises(ValueError, match=r"classes=\[Weights\]"):
        load(file)
    loaded = load(file, classes={"Weights": dataclasses.make_dataclass("Renamed", ["shares", "note"])})
    np.testing.assert_equal(dataclasses.astuple(loaded), (np.array([[0.1, np.nan]]), "\ud800\n"))


@attrs.frozen
class InPercent:
    rate: float = attrs.field(converter=lambda percent: percent / 100)


class Bumped(m.FlatCurve):
    def __init__(self, rate, bump=0.0):
        super().__init__(rate=rate)
        object.__setattr__(self, "bump", bump)


LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([OPTION, Pays(1, lambda s: 1)], r"list\[1\]\.amount, which is <function"),
        (InPercent(3), "changes its rate when it is built"),
        (Bumped(0.03, 0.01), "takes bump, but has no such field"),
        ([InPercent(0), attrs.make_class("InPercent", [])()], "two different classes"),
        (LOOP, "holds itself"),
    ],
)
def test_a_failed_save_leaves_the_old_file_whole(file, value, message):
    save(BALLOTTA, file)
    with pytest.raises(ValueError, match=message):
        save(value, file)
    assert load(file) == BALLOTTA
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "format version 2"),
        ('"annuitas"', '"other"', "not written by framework.save"),
        ("markets.FlatCurve", "this.FlatCurve", "value.curve is a 'this.FlatCurve', which this Annuitas does not"),
        ("markets.FlatCurve", "framework.save", "does not have"),
        ('"fund_volatility": 0.2', '"fund_volatility": -1', "fund_volatility must be at least 0"),
        ('"fund_volatility"', '"volatility"', "unexpected keyword argument 'volatility'"),
        ('"fund_volatility": 0.2', '"fund_volatility": 0.2, "fund_volatility": 0.3', "given twice"),
        ("0.04", '{"same as": 3}', "not understood"),
        ("0.04", "9" * 400, "curve.rate is too large a number"),
        ("0.04", '{"number": ' + "9" * 400 + "}", "too large a number"),
        ("0.04", "1e999", "too large a number"),
        ("markets.FlatCurve", "framework.Contract.yearly_cashflows", "does not have"),
        ("markets.FlatCurve", "framework.figures", "does not have"),
        ("0.04", "[" * 100_000, "nested too deep"),
        ("}", "", "not JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_an_edited_file_is_checked(file, old, new, message):
    save(hjm(), file)
    assert json.loads(file.read_text())["value"]["curve"]["rate"] == 0.04
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load(file)
    assert "this" not in sys.modules


def test_sharing_that_doubles_again_and_again_is_refused_but_a_shared_book_is_not(file):
    pricer = {"class": "framework.ClosedFormPricer", "#": 0}
    for number in range(1, 41):
        pricer = {"class": "framework.FirstOf", "#": number, "pricers": [pricer, {"same as": number - 1}]}
    file.write_text(json.dumps({"format": "annuitas", "format_version": 1, "value": pricer}))
    with pytest.raises(ValueError, match="repeats its parts within each other"):
        load(file)
    book = [f.Policy(contract=contract) for contract in [sum([OPTION] * 2000)] * 2000]
    assert len(again(book, file)[-1].contract.legs) == 2000


def test_a_future_value_loads_with_its_check(file):
    policy = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, age=60, term=3)
    basis = f.Basis(market=hjm(), mortality=MAKEHAM)
    later = f.future_value(f.SimulationPricer(paths=256), policy, basis, real_world=False)
    assert later.check is not None
    assert str(again(later, file)) == str(later)
