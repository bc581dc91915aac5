"""The kit catches planted faults, raises no false alarms, and says what it did not check."""

import os
import re
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings

from contracts import GuaranteedAnnuityOption, MultiPeriodGuarantee
from framework import Basis, Contract, SimulationPricer, parameter
from framework.mortality import NoMortality
from framework.testing import (
    check_contract,
    check_market,
    check_mortality,
    check_pricer,
    instances,
    parametrize_with_checks,
)
from markets import FlatCurve, GaussianHJM, Vasicek
from tests.cases import BALLOTTA, CBD, MAKEHAM, MoneyBack, Pays, hjm
from tests.testing import faults

BASIS = Basis(market=hjm(), mortality=MAKEHAM)
PLANTED = [
    *((contract(strike=1.2, term=5), name) for contract, name in faults.CONTRACTS.items()),
    *faults.MARKETS.items(),
    *faults.MORTALITY.items(),
    *faults.PRICERS.items(),
]


@pytest.mark.parametrize(("subject", "name"), PLANTED, ids=[name for _, name in PLANTED])
def test_a_planted_fault_is_caught(subject, name):
    cases = parametrize_with_checks(subject, basis=BASIS).args[1]
    (check,) = (case.values[0] for case in cases if case.values[0].name == name)
    with pytest.raises(AssertionError, match=rf"^{name} fails: .*\n(?!It raised)"):
        check.outcome()


@pytest.mark.slow
def test_a_failure_has_two_numbers_a_tolerance_and_a_shrunk_example_to_paste():
    with pytest.raises(AssertionError) as caught:
        check_contract(faults.WrongFormula, Basis(market=hjm()))
    caught.match(r"A registered formula gives the value of the payoff\.\n")
    caught.match(r"The formula is [\d.]+, but .* is [\d.]+; the tolerance is \d")
    pasted = {
        "WrongFormula": faults.WrongFormula,
        **{each.__name__: each for each in (Basis, GaussianHJM, FlatCurve, NoMortality)},
    }
    exec("\n".join(re.findall(r"(?m)^    (.*)", str(caught.value))), pasted)
    assert (pasted["contract"], pasted["basis"]) == (faults.WrongFormula(strike=0.8, term=1), Basis(market=hjm()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 201 if os.environ.get("ANNUITAS_FULL") else 2))
def test_sound_classes_raise_no_false_alarm(seed):
    reports = [
        check_contract(MoneyBack, BASIS, seed=seed, examples=2),
        check_contract(GuaranteedAnnuityOption, BALLOTTA, seed=seed, examples=2),
        check_market(Vasicek, seed=seed, examples=2),
        check_mortality(CBD, seed=seed),
        check_pricer(SimulationPricer(paths=2048, seed=seed), seed=seed),
    ]
    assert all(len(report.passed) >= 4 for report in reports)


def test_a_check_that_did_not_run_is_not_passed():
    report = check_contract(Pays(2, lambda s: np.where(s.fund(2) > 1, 1.0, 0.0)), BASIS)
    assert "closed_form_agrees" not in report.passed
    assert "not applicable: ClosedFormPricer cannot value Pays: it compares" in str(report)
    with pytest.raises(AssertionError, match="no check could run"):
        check_contract(Pays(2, lambda s: s.price_index(2)), BASIS)


@parametrize_with_checks(MAKEHAM.shifted(1), faults.Put(strike=1, term=2), basis=BASIS)
def test_the_pytest_form(check, request):
    assert request.node.name.endswith(f"-{check.name}]")
    if check.outcome() == "passed":
        check()
    else:
        with pytest.raises(pytest.skip.Exception, match="not applicable"):
            check()


def test_a_value_that_has_no_slope_is_no_fault():
    on_the_edge = Pays(2, lambda s: np.where(s.fund(2) > 1, 1.0, 0.0))
    report = check_contract(on_the_edge, Basis(market=hjm(0, 0, fund_volatility=0)))
    assert report["risks_agree"].startswith("not applicable: the value has no slope by fund delta")


@pytest.mark.slow
def test_the_kit_leaves_no_files(tmp_path):
    script = "import framework.testing as t, framework.mortality as m; t.check_mortality(t.instances(m.Makeham))"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert not list(tmp_path.iterdir())


def test_draws_respect_rules_across_fields_without_rejections():
    tried, built = [], []

    @attrs.frozen(kw_only=True)
    class Span:
        end: float = parameter(above="start", typical=(0, 5))
        start: float = parameter(typical=(0, 10))

        def __attrs_pre_init__(self):
            tried.append(None)

        def __attrs_post_init__(self):
            built.append(None)

    drawn = []

    @settings(max_examples=200)
    @given(instances(Span), instances(MultiPeriodGuarantee))
    def draw(span, guarantee):
        drawn.append(span)
        assert span.end > span.start
        assert guarantee.guaranteed_value >= guarantee.fund_value

    draw()
    assert len(tried) == len(built)
    assert len(set(drawn)) > 50


def test_a_field_with_no_range_says_what_to_do():
    with pytest.raises(ValueError, match=r"instances\(Pays, time=\.\.\.\)"):
        instances(Pays)
    with pytest.raises(TypeError, match="must be a Contract"):
        check_contract(BASIS, Contract)
