"""The papers' base cases, and small contracts as a user would write them."""

import attrs
import numpy as np

from contracts import Contributions, GuaranteedAnnuityOption
from framework import Basis, Cashflow, ClosedFormPricer, Contract, SimulationPricer, parameter
from framework.mortality import CairnsBlakeDowd, LeeCarter, Makeham, NoMortality, cmi92
from markets import BrennanXia, FlatCurve, GaussianHJM, VarMarket, Vasicek

EXACT = ClosedFormPricer()
DERIVED = ClosedFormPricer(formulas=False)
PLAIN = SimulationPricer(paths=2**14, control_variates=False)
MAKEHAM = Makeham(s=0.99949255, g=0.99959845, c=1.10291509)


def hjm(rate=0.04, rate_volatility=0.01, mean_reversion=0.15, fund_volatility=0.2, **others):
    others.setdefault("curve", FlatCurve(rate=rate))
    return GaussianHJM(
        rate_volatility=rate_volatility, mean_reversion=mean_reversion, fund_volatility=fund_volatility, **others
    )


BALLOTTA = Basis(market=hjm(correlation=1.0), mortality=cmi92("PMA92", calendar_year=2020))
OPTION = GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.111, age=50, retirement_age=65, guarantee_period=5)
YANG = Basis(market=hjm(0.03, 0.01, 0.1, 0.1, correlation=-0.2), mortality=NoMortality())
NIELSEN = Basis(market=hjm(0.04, 0.15, 0.25, 0.25), mortality=MAKEHAM)
BLACK_SCHOLES = Basis(market=hjm(0.04, 0, 0, 0.25))
TWO_FACTORS = hjm(
    rate_volatility=(0.008, 0.011), mean_reversion=(0.03, 0.4), correlation=(0.2, -0.3), factor_correlation=-0.5
)
VASICEK = Vasicek(short_rate=0.04, mean_reversion=0.15, long_run_mean=0.05, rate_volatility=0.015)
BRENNAN_XIA = BrennanXia(
    inflation=0.03,
    inflation_reversion=0.2,
    inflation_mean=0.02,
    inflation_volatility=0.01,
    real_rate=0.005,
    rate_reversion=0.1,
    rate_mean=0.01,
    rate_volatility=0.012,
    fund_volatility=0.18,
    risk_prices=(-0.1, -0.15, 0.22),
    correlation=(-0.3, -0.1, 0.15),
)
VAR = VarMarket(
    intercept=(0.006, 0.0042, 0.0037),
    slopes=((0.044, 0.463, 0.062), (-0.037, 0.202, 0.009), (-0.093, 0.464, -0.012)),
    covariance=((18e-4, 0.5e-4, 2.5e-4), (0.5e-4, 0.8e-4, 2e-4), (2.5e-4, 2e-4, 9e-4)),
    rate_intercept=0.0039,
    rate_slopes=(-0.004, 0.145, -0.035),
    returns=(0.04, 0.006, 0.012),
)
LEE_CARTER = LeeCarter(
    levels=np.linspace(-6.2, -1.5, 56),
    responses=np.linspace(0.024, 0.008, 56),
    first_age=40,
    drift=-0.7,
    volatility=1.2,
    calendar_year=2025,
)
CBD = CairnsBlakeDowd(
    index=(-3.4, 0.095),
    drift=(-0.015, 0.0003),
    volatility=(0.025, 0.001),
    correlation=0.4,
    central_age=75,
    first_age=40,
    calendar_year=2025,
)


def scheme(kind, **terms):
    base = {"term": 15, "age": 45, "guaranteed_return": 0.0, "investment_fraction": 0.8}
    return kind(**{"contributions": Contributions(amount=100, per_year=6), **base, **terms})


@attrs.frozen
class Pays(Contract):
    time: float
    amount: object

    def cashflows(self, scenario):
        yield Cashflow(self.time, self.amount(scenario))


@attrs.frozen(kw_only=True)
class AsianPut(Contract):
    strike: float = 100.0

    def cashflows(self, scenario):
        yield Cashflow(15, np.maximum(self.strike - 100 * scenario.fund(np.arange(1, 91) / 6).mean(axis=0), 0))


@attrs.frozen(kw_only=True)
class MoneyBack(Contract):
    premium: float = parameter(at_least=0, typical=(10, 1000))
    age: float = parameter(at_least=0, typical=(20, 60))
    term: int = parameter(at_least=1, typical=(1, 30))

    def cashflows(self, scenario):
        units = (self.premium / scenario.fund(np.arange(self.term))).sum(axis=0)
        shortfall = np.maximum(self.premium * self.term - units * scenario.fund(self.term), 0)
        yield Cashflow(self.term, shortfall * scenario.survival(self.age, self.term), label="guarantee")


def assert_agrees(estimate, truth, *, rounding=0.0):
    """A simulation's 99.99% interval must reach a number, or a valuation's own interval."""
    low, high = estimate.confidence_interval(0.9999)
    least, most = truth.confidence_interval(0.9999) if hasattr(truth, "value") else (truth, truth)
    assert low - rounding <= most and least <= high + rounding, f"{estimate!r} misses {truth!r}"
