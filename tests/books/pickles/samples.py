"""Values and results as a user would keep them. Under a release, `write` makes its sample.

A sample holds each thing, and the figures that the release itself gave for it.
"""

import gzip
import pickle
import tempfile
from pathlib import Path

import attrs
import numpy as np

import contracts as c
import framework as f
import markets as m
from framework import mortality

CURVE = m.ZeroCurve(times=(1, 5, 30), rates=(0.02, 0.03, 0.035))
RATES = {"rate_volatility": 0.01, "mean_reversion": 0.1}
MARKET = m.GaussianHJM(curve=CURVE, fund_volatility=0.2, risk_prices=(-0.1, 0.2), **RATES)
TABLE = mortality.LifeTable(rates=[*np.linspace(0.01, 0.5, 60), 1], first_age=50)
BASIS = f.Basis(market=MARKET, mortality=TABLE)
INFLATION = m.BrennanXia(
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
)
VAR = m.VarMarket(
    intercept=(0.006, 0.0042, 0.0037),
    slopes=((0.044, 0.463, 0.062), (-0.037, 0.202, 0.009), (-0.093, 0.464, -0.012)),
    covariance=((18e-4, 0.5e-4, 2.5e-4), (0.5e-4, 0.8e-4, 2e-4), (2.5e-4, 2e-4, 9e-4)),
    rate_intercept=0.0039,
    rate_slopes=(-0.004, 0.145, -0.035),
    returns=(0.04, 0.006, 0.012),
)
EXACT, SIMULATION = f.ClosedFormPricer(), f.SimulationPricer(paths=64, replicates=4)
PLAN = {"contributions": c.Contributions(amount=10), "term": 3, "age": 50}
SCHEME = {**PLAN, "guaranteed_return": 0.01, "investment_fraction": 0.8}
RETIRING = {"age": 63, "retirement_age": 65, "last_age": 72, "per_year": 1}
RETIRED = {"age": 80, "last_age": 84, "per_year": 1}
ANNUITY = c.LifeAnnuity(income=10, age=80, last_age=84)
LINKED = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, fee=0.01, term=3, age=60)
SURRENDERABLE = c.Surrenderable(contract=LINKED, dates=(1, 2), penalty=0.005)
PENSION = c.DefinedAmbitionPension(income=10, fund_exposure=0.05, buffer=c.ExponentialBuffer(years=3), **RETIRED)
BOOK = [f.Policy(contract=ANNUITY, id="A", mortality=TABLE.shifted(2)), f.Policy(contract=LINKED, id="U")]


@attrs.frozen(kw_only=True)
class OwnAnnuity(c.LifeAnnuity):
    note: str


@attrs.frozen(kw_only=True)
class OwnBasis(f.Basis):
    expense: float


def values_of_0_1():
    markets = [
        INFLATION,
        VAR,
        MARKET.real_world(),
        m.Vasicek(short_rate=0.04, long_run_mean=0.05, **RATES),
        m.GaussianHJM(curve=m.FlatCurve(rate=0.03).shifted(0.01), **RATES),
        m.GaussianHJM(curve=m.SmithWilsonCurve(times=(1, 9), rates=(0.02, 0.03), ultimate_forward_rate=0.033), **RATES),
    ]
    makeham = mortality.Makeham(s=0.9995, g=0.9996, c=1.1)
    trend = {"first_age": 50, "calendar_year": 2025}
    lives = [
        makeham.scaled(0.9).switched(at_age=82, to=TABLE),
        makeham.wang_transformed(0.1),
        mortality.GompertzMakeham(a=(0.00023,), b=(-5.4, 6.6)),
        mortality.GenerationalTable(rates=[[0.2, 0.1]] * 9, first_age=78, first_year=2025, calendar_year=2025),
        mortality.LeeCarter(levels=[-3.0] * 60, responses=[0.02] * 60, drift=-0.7, volatility=1.2, **trend),
        mortality.CairnsBlakeDowd(index=(-3.4, 0.1), drift=(-0.01, 0), volatility=(0.02, 0), central_age=75, **trend),
    ]
    return [
        *(f.Basis(market=market, mortality=TABLE) for market in markets),
        *(f.Basis(market=MARKET, mortality=model) for model in lives),
        f.Basis(market=MARKET),
        OwnBasis(market=MARKET, mortality=TABLE, expense=60),
        OwnAnnuity(income=1, age=80, note="mine"),
        *BOOK,
        f.FirstOf(EXACT, f.BoundsPricer(), f.GeometricBoundsPricer(), SIMULATION),
        2 * ANNUITY - LINKED,
        SURRENDERABLE,
        c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.16, **RETIRING),
        c.MaturityGuarantee(**PLAN),
        c.MultiPeriodGuarantee(**PLAN),
        c.InvestmentGuarantee(**SCHEME),
        c.ContributionGuarantee(**SCHEME),
        c.SurplusParticipation(**SCHEME),
        c.AnnuityLookback(income=10, observation_dates=(0, 1), **RETIRING),
        c.BondLookbackStrip(income=10, **RETIRING),
        c.BondStraddleStrip(income=10, **RETIRING),
        c.LookbackConversion(wealth=100, **RETIRING),
        c.AverageRateConversion(wealth=100, **RETIRING),
        c.GuaranteedRateConversion(wealth=100, guaranteed_rate=0.05, **RETIRING),
        c.InvestmentPension(capital=100, assumed_rate=0.02, fund_weight=0.4, buffer=c.LinearBuffer(years=2), **RETIRED),
        c.DefinedBenefitPension(income=10, **RETIRED),
        PENSION,
    ]


def values_of_0_2():
    heston = m.Heston(variance=0.04, long_run_variance=0.04, mean_reversion=1, variance_volatility=0.5, correlation=0)
    hybrid = m.HybridMarket(
        rates=m.GaussianHJM(curve=CURVE, **RATES),
        funds={"equity": heston, "land": m.Lognormal(volatility=m.Piecewise(times=(3,), values=(0.3, 0.15)))},
        inflation=m.JarrowYildirim(real_curve=m.FlatCurve(rate=0.01), index_volatility=0.01, **RATES),
    )
    guarantees = [c.WithdrawalBenefit(base=100, rate=0.3), c.DeathBenefit(base=100, ratchet=True)]
    guarantees += [c.MaturityBenefit(base=100), c.IncomeBenefit(base=100, annuity_rate=0.06)]
    return [
        *values_of_0_1(),
        f.Basis(market=hybrid, mortality=TABLE, lives={"spouse": TABLE}),
        f.Policy(contract=ANNUITY, count=3, lives={"spouse": TABLE}, columns={"region": "north"}),
        f.Stress(fund=-0.1) + f.Stress(fund=-0.2, rates=0.01),
        f.SolvencyII(symmetric_adjustment=0.05),
        *f.SolvencyII().stresses(BASIS).values(),
        c.VariableAnnuity(fund_value=100, age=60, term=3, fee=0.01, guarantees=guarantees),
        c.VariableAnnuity(fund_value=100, funds=[c.Fund(mix="equity", charge=0.01)], age=60, term=3),
        c.WithProfits(reserve=100, assets=110, guaranteed_rate=0.02, distribution_ratio=0.5, term=3, age=50),
        c.CashBalancePlan(balance=100, guaranteed_rate=0.03, rate_tenor=10, term=3, age=50),
        c.AnnuityAverageOption(income=10, observation_dates=(0, 1), **RETIRING),
    ]


def results_of_0_1():
    return [
        EXACT.price(LINKED, BASIS),
        SIMULATION.price(LINKED, BASIS),
        f.solve(EXACT, LINKED, BASIS, "contract.fee"),
        f.value_book(EXACT, BOOK, BASIS),
        f.value_book(SIMULATION, BOOK, BASIS),
        f.value_book(f.BoundsPricer(), [ANNUITY, c.MaturityGuarantee(**PLAN)], BASIS),
        f.risk_table(SIMULATION, BOOK, BASIS, key_rates=[5]),
        f.hedge(EXACT, BOOK, BASIS, maturities=[5]),
        f.project(LINKED, BASIS, paths=8),
        f.project(LINKED, BASIS, paths=8)["payments"],
        PENSION.portfolio(attrs.evolve(BASIS, market=INFLATION)),
    ]


def results_of_0_2():
    certain = attrs.evolve(BASIS, market=m.GaussianHJM(curve=CURVE, rate_volatility=0))  # Its paths pack small.
    changes = f.stress_table(EXACT, BOOK, BASIS, f.SolvencyII().stresses(BASIS))
    return [
        *results_of_0_1(),
        f.value_book(SIMULATION, BOOK, BASIS).by("product"),
        f.cashflow_table(EXACT, BOOK, BASIS),
        f.time_value(EXACT, BOOK, BASIS),
        f.future_value(SIMULATION, ANNUITY, certain, horizon=1, real_world=False),
        f.project(SURRENDERABLE, BASIS, paths=8),
        changes,
        f.SolvencyII().capital(changes),
        m.martingale_report(MARKET, times=[1], paths=16),
    ]


def derived_bases_of_0_2():
    """Return bases that hold functions or arrays, and so equal no others."""
    with tempfile.TemporaryDirectory() as folder:
        m.write_scenarios(MARKET, Path(folder, "paths.csv"), times=range(5), paths=4, tenors=[1, 4])
        supplied = m.read_scenarios(Path(folder, "paths.csv"))
    longer_lives = f.SolvencyII().stresses(BASIS)["longevity"].mortality
    stress = f.Stress(fund=-0.2, rates=0.01, inflation=0.01, mortality=longer_lives)
    return [attrs.evolve(BASIS, market=supplied), stress(BASIS), stress(attrs.evolve(BASIS, market=supplied))]


def scheme_of_one():
    members = [f.Policy(contract=c.CollectiveMember(age=80, pension=10, term=3), id="C")]
    return c.CollectiveScheme(members=members, assets=30, fund_weight=0.5, valuation_rate=0.03)


def rules_of_2027():
    return f.SolvencyII(valuation_date="2027-03-31", whole_life_module=True)


def values_of_0_3():
    curve = m.ExtrapolatedCurve(curve=CURVE, last_liquid_forward_rate=0.03, ultimate_forward_rate=0.033)
    lapses = f.Assumption(by="duration", values={0: 0.1, 2: 0.03})
    savers = [f.Policy(contract=c.SolidarityMember(age=80, capital=100), id="S")]
    return [
        *values_of_0_2(),
        f.Basis(market=m.GaussianHJM(curve=curve, **RATES), mortality=TABLE, assumptions={"lapse": lapses}),
        f.Stress(assumptions={"lapse": 0.1}),
        f.SimulationPricer(dates=range(5)),
        rules_of_2027(),
        c.FundHolding(value=100),
        c.BondHolding(face=100, term=3),
        c.SolidarityContract(members=savers, fund_weight=0.4, excess_weights={25: 1}),
        scheme_of_one(),
        *f.roll_forward(BOOK, BASIS),
    ]


def results_of_0_3():
    return [
        *results_of_0_2(),
        f.explain(SIMULATION, BOOK, BASIS, policy="U", path=1),
        f.risk_table(SIMULATION, BOOK, BASIS, key_rates=[5], by="id"),
        f.project(LINKED, BASIS, pricer=attrs.evolve(SIMULATION, dates=range(4))),
        f.roll_forward(BOOK, BASIS),
        f.analysis_of_change(EXACT, opening=(BOOK, BASIS), closing=tuple(f.roll_forward(BOOK, BASIS))),
        f.net_gains(SIMULATION, scheme_of_one(), BASIS),
        f.pension_percentiles(scheme_of_one(), BASIS, ages=[81], paths=8),
    ]


def derived_bases_of_0_3():
    """Return what equals no copy: those of 0.2, the stresses of 2027, a basis under one, and a pool's member."""
    curve = m.ExtrapolatedCurve(curve=CURVE, last_liquid_forward_rate=0.03, ultimate_forward_rate=0.033)
    basis = attrs.evolve(BASIS, market=attrs.evolve(MARKET, curve=curve), assumptions={"expense": 60, "lapse": 0.05})
    stresses = rules_of_2027().stresses(basis)
    stressed = stresses["interest rates up"](basis)
    return [*derived_bases_of_0_2(), *stresses.values(), stressed, scheme_of_one().member("C")]


def figure_of(thing):
    """Return what a basis, a contract or a policy is worth, if that is known exactly, or a result's numbers."""
    if hasattr(thing, "to_frame"):
        return thing.to_frame().select_dtypes("number").to_numpy(float).tolist()
    if isinstance(thing, f.Basis):
        return float(thing.market.discount(3) * thing.mortality.best_estimate().survival(80, 3))
    if isinstance(thing, f.Contract | f.Policy):
        try:
            return f.value_book(EXACT, [thing], BASIS).total.value
        except f.Unsupported:
            pass
    return None


RELEASES = {
    "0.1": (values_of_0_1, results_of_0_1, list),
    "0.2": (values_of_0_2, results_of_0_2, derived_bases_of_0_2),
    "0.3": (values_of_0_3, results_of_0_3, derived_bases_of_0_3),
}


def write(release):
    things = [thing for make in RELEASES[release] for thing in make()]
    sample = pickle.dumps([(thing, figure_of(thing)) for thing in things])
    Path(__file__).with_name(f"{release}.pickle.gz").write_bytes(gzip.compress(sample, mtime=0))
