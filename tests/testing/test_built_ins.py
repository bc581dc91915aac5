"""Every built-in class passes the kit."""

import inspect

import pytest

import contracts
import framework
import markets
from framework.testing import check_contract, check_market, check_mortality, check_pricer
from tests.engine.funds import ONLY_IN_A_POOL
from tests.testing.subjects import CONTRACTS, COUPLES, FULL, FURTHER_TERMS, MARKETS, MORTALITY, PRICERS

pytestmark = pytest.mark.filterwarnings("error:.*could not run")


# The quick run leaves each of these to the other classes of its module or folder, whose code it shares.
FULL_RUN_ONLY = {
    contracts.AnnuityLookback,
    contracts.AverageRateConversion,
    contracts.BondStraddleStrip,
    contracts.CashBalancePlan,
    contracts.DefinedBenefitPension,
    contracts.GuaranteedRateConversion,
    contracts.InvestmentGuarantee,
    contracts.InvestmentPension,
    contracts.MaturityGuarantee,
    contracts.SurplusParticipation,
}


def name(key):
    return getattr(key, "__name__", key)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in CONTRACTS if FULL or kind not in FULL_RUN_ONLY], ids=name)
def test_contract(kind):
    assert len(check_contract(*CONTRACTS[kind], examples=6 if FULL else 4).passed) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER_TERMS)
def test_terms_that_need_a_fuller_basis(name):
    assert len(check_contract(FURTHER_TERMS[name], COUPLES).passed) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", MARKETS, ids=name)
def test_market(kind):
    assert len(check_market(MARKETS[kind], examples=4).passed) >= 6


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize("kind", MORTALITY, ids=name)
def test_mortality(kind):
    assert len(check_mortality(MORTALITY[kind]).passed) >= 5


@pytest.mark.slow(but_one_in=4)
@pytest.mark.parametrize("kind", PRICERS, ids=name)
def test_pricer(kind):
    assert len(check_pricer(PRICERS[kind], examples=3).passed) == 4


def test_no_built_in_class_is_left_out():
    bases = (framework.Contract, framework.Market, framework.MortalityModel, framework.Pricer)
    public = [
        getattr(package, name)
        for package in (framework, framework.mortality, contracts, markets)
        for name in package.__all__
    ]
    concrete = {
        each for each in public if inspect.isclass(each) and issubclass(each, bases) and not inspect.isabstract(each)
    }
    assert concrete - ONLY_IN_A_POOL == {*CONTRACTS, *MARKETS, *MORTALITY, *PRICERS} - {"adjusted"}
