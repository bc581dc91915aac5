"""Every built-in contract prices in the composed markets, and on their paths read back from a file."""

import contextlib
import inspect
import os
import re

import attrs
import pytest
from hypothesis import Phase, find, settings

from contracts import DefinedAmbitionPension
from framework import Basis, Contract, SimulationPricer, Unsupported
from framework.testing import instances
from markets import Heston, read_scenarios, write_scenarios
from tests.cases import MAKEHAM, assert_agrees
from tests.kit.subjects import CONTRACTS
from tests.markets.hybrids import HYBRID, SMILING, VARYING

PRICER = SimulationPricer(paths=256 if os.environ.get("ANNUITAS_FULL") else 64, control_variates=False)
CALM = Heston(variance=0.04, long_run_variance=0.04, mean_reversion=1, variance_volatility=0, correlation=-0.7)


def example(kind):
    subject = CONTRACTS[kind][0]
    if isinstance(subject, Contract):
        return subject
    draws = iter(range(3))  # The first draws are degenerate.
    strategy = instances(subject) if inspect.isclass(subject) else subject
    return find(strategy, lambda _: next(draws, None) is None, settings=settings(phases=[Phase.generate]))


@pytest.fixture(scope="module")
def supplied(tmp_path_factory):
    file = tmp_path_factory.mktemp("scenarios") / "scenarios.csv"
    write_scenarios(HYBRID, file, times=range(0, 121, 5), paths=256, tenors=[1, 5, 15, 40])
    return read_scenarios(file, between_dates="log_linear", between_tenors="flat_forward")


@pytest.mark.parametrize("kind", CONTRACTS, ids=lambda kind: kind.__name__)
def test_it_prices(kind, supplied):
    contract = example(kind)

    def price(market):
        return PRICER.price(contract, Basis(market=market, mortality=MAKEHAM))

    # That pension's exposures to the fund are stated for a known volatility.
    with contextlib.suppress(Unsupported) if kind is DefinedAmbitionPension else contextlib.nullcontext():
        price(SMILING)
        if os.environ.get("ANNUITAS_FULL"):
            assert_agrees(price(attrs.evolve(HYBRID, funds={**HYBRID.funds, "equity": CALM})), price(HYBRID))
    price(VARYING)
    try:
        price(supplied)
    except Unsupported as error:
        assert re.search("continuous observation|name its risks", str(error))
