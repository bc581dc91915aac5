"""Every product in every market, and through every job. Each pair works, or refuses for the reason in the table.

Each job takes each product in one market, and the markets take turns. ANNUITAS_FULL=1 takes each in all of them.
"""

import functools
import inspect
import tempfile
from pathlib import Path

import attrs
import numpy as np
import pytest

import contracts as c
import framework as f
import markets as m
from framework._payoff.contract import rows_of
from framework.claims import Worth
from framework.testing import check_contract
from tests.cases import BRENNAN_XIA, MAKEHAM, VAR, assert_agrees, hjm
from tests.engine.funds import ONLY_IN_A_POOL, collective, compiled_from, solidarity
from tests.markets.hybrids import HYBRID, SMILING
from tests.recording.harness import taken_as
from tests.sweeps import FULL

pytestmark = pytest.mark.filterwarnings("ignore:the basis has an assumption .lapse.")
PRICER = f.SimulationPricer(paths=256, replicates=8, control_variates=False)


@attrs.frozen(kw_only=True)
class Savings(f.PeriodicContract):
    """A user's step, which reads the basis's assumptions."""

    account: float
    base: float
    premium: float

    def step(self, period):
        period.pay("premiums", -self.premium, in_advance=True)
        period.pay("expenses", period.assumption("expense") * period.length)
        account = (self.account + self.premium) * period.growth() * 0.99
        period.pay("death benefit", np.maximum(self.base, account), to=period.leave("death"))
        period.pay("surrender value", account, to=period.leave("lapse"))
        if period.is_last:
            period.pay("maturity", np.maximum(self.base, account))
        return {"account": account}


PLAN = {"contributions": c.Contributions(amount=10), "term": 3, "age": 50}
SCHEME = {**PLAN, "guaranteed_return": 0.01, "investment_fraction": 0.8, "lapse_rate": 0.03}
RETIRING = {"age": 63, "retirement_age": 65, "last_age": 72, "per_year": 1}
RETIRED = {"age": 80, "last_age": 84, "per_year": 1}
LINKED = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, death_guarantee=100, fee=0.01, term=3, age=60)
PRODUCTS = [
    c.LifeAnnuity(income=10, age=80, last_age=84),
    c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.16, **RETIRING),
    LINKED,
    c.MaturityGuarantee(**PLAN),
    c.MultiPeriodGuarantee(**PLAN),
    c.InvestmentGuarantee(**SCHEME),
    c.ContributionGuarantee(**SCHEME),
    c.SurplusParticipation(**SCHEME),
    c.AnnuityLookback(income=10, observation_dates=(0, 1), **RETIRING),
    c.AnnuityAverageOption(income=10, observation_dates=(0, 1), **RETIRING),
    c.BondLookbackStrip(income=10, **RETIRING),
    c.BondStraddleStrip(income=10, **RETIRING),
    c.LookbackConversion(wealth=100, **RETIRING),
    c.AverageRateConversion(wealth=100, **RETIRING),
    c.GuaranteedRateConversion(wealth=100, guaranteed_rate=0.05, **RETIRING),
    c.InvestmentPension(capital=100, assumed_rate=0.02, fund_weight=0.4, buffer=c.LinearBuffer(years=2), **RETIRED),
    c.DefinedBenefitPension(income=10, indexed=True, **RETIRED),
    c.DefinedAmbitionPension(income=10, fund_exposure=0.05, **RETIRED),
    c.VariableAnnuity(
        fund_value=100,
        age=60,
        term=3,
        fee=0.01,
        lapse_rate=0.02,
        guarantees=[c.WithdrawalBenefit(base=100, rate=0.3), c.DeathBenefit(base=100, ratchet=True)],
    ),
    c.WithProfits(reserve=100, assets=110, guaranteed_rate=0.02, distribution_ratio=0.5, term=3, age=50),
    c.CashBalancePlan(balance=100, guaranteed_rate=0.03, rate_tenor=10, term=3, age=50),
    c.Surrenderable(contract=LINKED, dates=(1, 2), penalty=0.005),
    c.FundHolding(value=100, term=3),
    c.BondHolding(face=100, term=3, coupon_rate=0.03, spread=0.01),
    solidarity(ages=(65, 80), term=3, reserve=50, levy=0.05, reserve_share=0.1, reserve_use=0.3),
    collective(ages=(65, 80), term=3, smoothing_years=2),
    Savings(account=100, base=110, premium=10, age=60, term=3, duration=1),
    attrs.evolve(LINKED, lapse_rate=None, duration=1),
]
ASSUMPTIONS = {"expense": 0.5, "lapse": f.Assumption(by="duration", values={0: 0.1, 2: 0.04})}


@functools.cache
def supplied():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenarios.csv")
        m.write_scenarios(HYBRID, path, times=np.arange(49) / 12, paths=512, tenors=[1 / 12, *range(1, 12)])
        return m.read_scenarios(path, between_tenors="flat_forward")


MARKETS = {
    "GaussianHJM": lambda: hjm(risk_prices=(-0.1, 0.25)),
    "Vasicek": lambda: m.Vasicek(
        short_rate=0.04,
        mean_reversion=0.15,
        long_run_mean=0.05,
        rate_volatility=0.015,
        fund_volatility=0.2,
        risk_prices=(-0.1, 0.25),
    ),
    "BrennanXia": lambda: BRENNAN_XIA,
    "VarMarket": lambda: VAR,
    "HybridMarket": lambda: HYBRID,
    "Heston": lambda: SMILING,
    "a file": supplied,
}

WITHOUT_INFLATION = ["GaussianHJM", "Vasicek", "VarMarket"]
VALUING = ["price", "book", "risk", "stresses", "later", "kit"]
# The first row that fits a product, a market and a job gives the reason for its refusal.
REFUSALS = [
    (f.Contract, ["a file"], ["saved"], "keep the file"),
    (f.Contract, ["a file"], ["later"], "must branch paths"),
    (c.BondLookbackStrip, ["VarMarket", "a file"], VALUING, "continuous observation needs"),
    (c.DefinedBenefitPension, WITHOUT_INFLATION, VALUING, "does not model the price index"),
    (c.DefinedAmbitionPension, ["VarMarket", "a file"], VALUING, "does not name its risks"),
    (c.DefinedAmbitionPension, ["Heston"], VALUING, "no volatility, or a random one"),
]


def price(product, basis, _):
    simulated = PRICER.price(product, basis)
    for claim in (each for each in product.claims() if isinstance(each, Worth)):
        assert_agrees(simulated, claim.amount)
    try:
        bounded = f.BoundsPricer().price(product, basis)
    except f.Unsupported:
        bounded = attrs.evolve(PRICER, seed=1).price(product, basis)
    assert_agrees(simulated, bounded, rounding=1e-9)


def book(product, basis, _):
    policies = [f.Policy(contract=product, count=3), f.Policy(contract=2 * product)]
    alone = PRICER.price(product, basis).value
    for is_compiled in (True, False):
        with taken_as(large=is_compiled), compiled_from(1 if is_compiled else 64):
            assert f.value_book(PRICER, policies, basis).total.value == pytest.approx(5 * alone, rel=1e-9)


def risk(product, basis, _):
    table = f.risk_table(PRICER, product, basis, key_rates=[1])
    down, up = f.stress_table(
        PRICER, product, basis, {"down": f.Stress(rates=-1e-4), "up": f.Stress(rates=1e-4)}
    ).values()
    slope = f.Valuation(value=5000 * (down.value - up.value), standard_error=5000 * down.standard_error)
    assert_agrees(table["duration"], slope, rounding=1e-3 * abs(slope.value) + 1e-6)


@attrs.frozen
class MovedByHand(f.Market):
    """A market just after its funds have fallen by 30%, and all its rates have risen by 1%."""

    market: f.Market
    drivers = property(lambda self: self.market.drivers)
    refine = property(lambda self: self.market.refine)
    brownian_risks = property(lambda self: self.market.brownian_risks)
    fund_names = property(lambda self: self.market.fund_names)
    bond_index_name = property(lambda self: self.market.bond_index_name)
    stock_of_paths = property(lambda self: self.market.stock_of_paths)
    has_rough_paths = property(lambda self: self.market.has_rough_paths)

    def before_stress(self):
        return self.market

    def discount(self, t):
        return self.market.discount(t) * np.exp(-0.01 * np.asarray(t))

    def simulate(self, times, normals):
        prices = self.market.simulate(times, normals)

        def price(name, steps, maturities):
            t, factor = times[steps], self.factor(name, times[steps], maturities)
            return prices(name, steps, maturities) * np.where(t > 0, factor, 1)[..., None]

        return price

    def factor(self, name, t, maturities):
        kind, _, tenor = name.partition(":")
        if kind.startswith("shock"):
            volatility = self.market.brownian_risks().fund[int(kind.removeprefix("shock"))]
            return 0.7 ** (1 / volatility) if volatility else 1
        if kind == "bonds":
            return np.exp(0.01 * (t - float(tenor)))
        bond, cash = np.exp(-0.01 * (maturities - t)), np.exp(0.01 * t)
        return {"deflator": 1 / cash, "cash": cash, "fund": 0.7 * cash, "bond": bond, "real_bond": bond}.get(kind, 1)


def stresses(product, basis, _):
    change = f.stress_table(PRICER, [product], basis, {"all": f.Stress(fund=-0.3, rates=0.01, mortality=-0.2)})["all"]
    longer_lives = attrs.evolve(MAKEHAM, s=MAKEHAM.s**0.8, g=MAKEHAM.g**0.8)
    by_hand = attrs.evolve(basis, market=MovedByHand(basis.market), mortality=longer_lives)
    after, before = (f.value_book(PRICER, [product], each).total.value for each in (by_hand, basis))
    assert change.value == pytest.approx(after - before, rel=1e-7, abs=1e-9)


@attrs.frozen
class LeftAfterAYear(f.Contract):
    """Its value is the mean of what the payments that are left after a year will be worth then."""

    contract: f.Contract

    def cashflows(self, scenario):
        for times, amounts, flow in rows_of(self.contract, scenario):
            is_left = times > 1 + (-1e-9 if flow.in_advance else 1e-9)
            yield f.Cashflow(times, amounts * is_left[:, None] / scenario.deflator(1))


def later(product, basis, _):
    pricer = attrs.evolve(PRICER, paths=2048)
    distribution = f.future_value(pricer, product, basis, horizon=1)
    real_world = attrs.evolve(basis, market=basis.market.real_world().priced_after(1))
    assert_agrees(distribution.mean(), pricer.price(LeftAfterAYear(product), real_world), rounding=1e-9)


def saved(product, basis, folder):
    f.save([product, basis], folder / "saved.json")
    assert list(f.load(folder / "saved.json", classes=[Savings])) == [product, basis]


def kit(product, basis, _):
    check_contract(product, basis)


JOBS = [price, book, risk, stresses, later, saved, kit]


def crossings():
    for row, product in enumerate(PRODUCTS):
        for turn, job in enumerate(JOBS if FULL else JOBS[:-1]):  # tests/testing takes each product through the kit.
            for place, market in enumerate(MARKETS):
                if FULL or job is price or place == (row + turn) % len(MARKETS):
                    yield pytest.param(product, market, job, id=f"{type(product).__name__}-{market}-{job.__name__}")


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize(("product", "market", "job"), list(crossings()))
def test_a_pair_works_or_refuses_with_its_reason(product, market, job, tmp_path):
    basis = f.Basis(market=MARKETS[market](), mortality=MAKEHAM, assumptions=ASSUMPTIONS)
    for kinds, markets, jobs, reason in REFUSALS:
        if isinstance(product, kinds) and market in markets and job.__name__ in jobs:
            with pytest.raises(AssertionError if job is kit else (f.Unsupported, ValueError), match=reason):
                job(product, basis, tmp_path)
            return
    job(product, basis, tmp_path)


def test_the_table_has_every_product_and_every_market():
    def kinds_in(package, base):
        items = (getattr(package, name) for name in package.__all__)
        return {item for item in items if inspect.isclass(item) and issubclass(item, base)}

    assert set(map(type, PRODUCTS)) - {Savings} == kinds_in(c, f.Contract) - ONLY_IN_A_POOL
    assert {type(make()) for make in MARKETS.values()} >= kinds_in(m, f.Market)
