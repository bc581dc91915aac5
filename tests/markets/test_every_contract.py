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
from markets import (
    FlatCurve,
    GaussianHJM,
    Heston,
    HybridMarket,
    JarrowYildirim,
    Lognormal,
    Piecewise,
    read_scenarios,
    write_scenarios,
)
from tests.cases import MAKEHAM, assert_agrees
from tests.markets.hybrids import HYBRID
from tests.testing.subjects import CONTRACTS

PRICER = SimulationPricer(paths=256 if os.environ.get("ANNUITAS_FULL") else 64, control_variates=False)
CALM = Heston(variance=0.04, long_run_variance=0.04, mean_reversion=1, variance_volatility=0, correlation=-0.7)
# Nothing is random and its curves are flat, so a file's rules for other dates and tenors are exact.
CERTAIN = HybridMarket(
    rates=GaussianHJM(curve=FlatCurve(rate=0.02), rate_volatility=0),
    funds={"equity": Lognormal(volatility=0)},
    inflation=JarrowYildirim(real_curve=FlatCurve(rate=0.005), rate_volatility=0, mean_reversion=0, index_volatility=0),
    risk_prices=dict.fromkeys(["equity", "rates", "real_rates", "inflation"], 0),
)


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
    write_scenarios(CERTAIN, file, times=range(0, 121, 5), paths=256, tenors=[1, 5, 15, 40])
    return read_scenarios(file, between_dates="log_linear", between_tenors="flat_forward")


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("kind", CONTRACTS, ids=lambda kind: kind.__name__)
def test_it_prices(kind, supplied):
    """Each kind of market gives the value of a plainer one that has the same law."""
    contract = example(kind)

    def price(market):
        return PRICER.price(contract, Basis(market=market, mortality=MAKEHAM))

    def with_equity(fund):
        return price(attrs.evolve(HYBRID, funds={**HYBRID.funds, "equity": fund}))

    plain = price(HYBRID)
    # That pension's exposures to the fund are stated for a known volatility.
    with contextlib.suppress(Unsupported) if kind is DefinedAmbitionPension else contextlib.nullcontext():
        assert_agrees(with_equity(CALM), plain)
    assert_agrees(with_equity(Lognormal(volatility=Piecewise(times=(3,), values=(0.2, 0.2)))), plain)
    try:
        assert price(supplied).value == pytest.approx(price(CERTAIN).value, rel=1e-9, abs=1e-9)
    except Unsupported as error:
        assert re.search("continuous observation|name its risks", str(error))
