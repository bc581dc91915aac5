"""How each built-in class is put through the kit."""

import attrs
from hypothesis import strategies as st

import contracts as c
import framework as f
import markets as m
from framework import Basis, mortality
from framework.testing import instances
from tests.cases import BRENNAN_XIA, CBD, LEE_CARTER, MAKEHAM, TWO_FACTORS, VAR, hjm, scheme
from tests.engine.funds import collective, solidarity
from tests.markets.hybrids import HYBRID, SMILING, VARYING
from tests.sweeps import FULL

HUMPED = m.ZeroCurve(times=(1, 5, 12, 30), rates=(-0.005, 0.035, 0.045, 0.02))
CURVES = instances(m.FlatCurve) | st.just(HUMPED)
ONE_FACTOR = instances(m.GaussianHJM, curve=CURVES, fund_volatility=st.sampled_from([0.2, 0.0, 0.1]))
BASES = st.builds(Basis, market=ONE_FACTOR | st.sampled_from([TWO_FACTORS, BRENNAN_XIA]), mortality=st.just(MAKEHAM))
INFLATION = st.builds(
    Basis, market=instances(m.BrennanXia, risk_prices=(-0.1, -0.15, 0.22)), mortality=st.just(MAKEHAM)
)
BUFFERS = st.none() | instances(c.LinearBuffer) | instances(c.ExponentialBuffer)
DATES = st.sampled_from([None, (0.0,)])
GUARANTEES = st.lists(
    st.sampled_from([c.WithdrawalBenefit, c.DeathBenefit, c.MaturityBenefit, c.IncomeBenefit]).flatmap(instances),
    min_size=1,
    max_size=3,
)


def retiring(kind, **terms):
    """Draw an option on an annuity that stops at 80, or in a full run at the usual last age."""
    return instances(kind, **terms, last_age=120 if FULL else 80)


def pension(kind, **terms):
    """Draw a pension that stops at 92, or in a full run at the usual last age."""
    return instances(kind, **terms, last_age=120 if FULL else 92)


CONTRACTS = {
    c.LifeAnnuity: (c.LifeAnnuity, BASES | INFLATION),
    c.GuaranteedAnnuityOption: (c.GuaranteedAnnuityOption, BASES | INFLATION),
    c.UnitLinkedGuarantee: (c.UnitLinkedGuarantee, BASES),
    c.MaturityGuarantee: (c.MaturityGuarantee, BASES),
    c.MultiPeriodGuarantee: (c.MultiPeriodGuarantee, BASES),
    c.InvestmentGuarantee: (c.InvestmentGuarantee, BASES),
    c.ContributionGuarantee: (c.ContributionGuarantee, BASES),
    c.SurplusParticipation: (c.SurplusParticipation, BASES),
    c.AnnuityLookback: (retiring(c.AnnuityLookback, observation_dates=DATES), BASES),
    c.AnnuityAverageOption: (retiring(c.AnnuityAverageOption, observation_dates=DATES), BASES),
    c.BondLookbackStrip: (retiring(c.BondLookbackStrip), BASES),
    c.BondStraddleStrip: (retiring(c.BondStraddleStrip), BASES),
    c.LookbackConversion: (retiring(c.LookbackConversion), BASES),
    c.AverageRateConversion: (retiring(c.AverageRateConversion), BASES),
    c.GuaranteedRateConversion: (retiring(c.GuaranteedRateConversion), BASES),
    c.InvestmentPension: (pension(c.InvestmentPension, buffer=BUFFERS), INFLATION),
    c.DefinedBenefitPension: (pension(c.DefinedBenefitPension), INFLATION),
    c.DefinedAmbitionPension: (pension(c.DefinedAmbitionPension, buffer=BUFFERS), INFLATION),
    c.VariableAnnuity: (
        instances(
            c.VariableAnnuity,
            guarantees=GUARANTEES,
            term=st.sampled_from([5, 3.3]),
            premium=st.floats(0, 10),
            premium_years=st.none() | st.floats(0, 10),
        ),
        BASES,
    ),
    c.FundHolding: (c.FundHolding, BASES),
    c.BondHolding: (c.BondHolding, BASES),
    c.WithProfits: (c.WithProfits, BASES),
    c.CashBalancePlan: (c.CashBalancePlan, BASES),
    c.SolidarityContract: (solidarity(term=3, reserve=50, levy=0.05, reserve_share=0.1, reserve_use=0.3), BASES),
    c.CollectiveScheme: (collective(term=3, smoothing_years=3, accrual_rate=0.0125), BASES),
    c.Surrenderable: (
        c.Surrenderable(
            contract=scheme(c.ContributionGuarantee, contributions=c.Contributions(amount=100), term=4),
            dates=(1, 2.5),
            penalty=0.02,
        ),
        Basis(market=hjm(), mortality=LEE_CARTER),
    ),
}
COUPLES = Basis(market=HYBRID, mortality=MAKEHAM, lives={"spouse": MAKEHAM.shifted(-3)})
_SPOUSE = {"spouse_age": 60, "spouse_share": 0.6, "age": 63.5, "retirement_age": 65, "last_age": 72}
FURTHER_TERMS = {
    "limited indexation": c.LifeAnnuity(income=1, indexed=True, index_floor=0, index_cap=0.03, **_SPOUSE),
    "an option on two lives": c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.15, **_SPOUSE),
    "several funds": c.VariableAnnuity(
        fund_value=(60, 40),
        funds=[c.Fund(mix="equity", charge=0.004), c.Fund(mix={"equity": 0.3, "property": 0.7})],
        guarantees=[c.DeathBenefit(base=100, ratchet=True), c.WithdrawalBenefit(base=100, rate=0.3)],
        age=70,
        term=3,
        fee=0.015,
    ),
}
MARKETS = {
    m.GaussianHJM: ONE_FACTOR | st.just(attrs.evolve(TWO_FACTORS, risk_prices=(-0.1, 0.05, 0.25))),
    m.Vasicek: m.Vasicek,
    m.BrennanXia: instances(m.BrennanXia, risk_prices=(-0.1, -0.15, 0.22), correlation=(-0.3, -0.1, 0.15)),
    m.VarMarket: VAR,
    m.HybridMarket: st.sampled_from([HYBRID, VARYING, SMILING]),
}
_TABLE = mortality.cmi92("PMA92")
_SELECT = mortality.LifeTable(
    rates=_TABLE.rates,
    first_age=17,
    select_rates=[[0.5 * q, 0.8 * q] for q in _TABLE.rates[:70]],
    fractional="constant_force",
)
_GENERATIONAL = _TABLE.improved(0.015, base_year=1992, calendar_year=2026)
MORTALITY = {
    mortality.NoMortality: mortality.NoMortality,
    mortality.Makeham: mortality.Makeham,
    mortality.GompertzMakeham: mortality.GompertzMakeham(a=(0.00023, -0.00011), b=(-5.39778, 6.622746, -1.6)),
    mortality.LifeTable: st.sampled_from([_TABLE, _SELECT]),
    mortality.GenerationalTable: _GENERATIONAL,
    mortality.LeeCarter: LEE_CARTER,
    mortality.CairnsBlakeDowd: attrs.evolve(CBD, risk_price=0.2),
    "adjusted": st.sampled_from(
        [
            MAKEHAM.shifted(3),
            _SELECT.scaled(0.8),
            MAKEHAM.wang_transformed(0.2),
            MAKEHAM.switched(at_age=65.5, to=_GENERATIONAL),
        ]
    ),
}
PRICERS = {
    f.ClosedFormPricer: f.ClosedFormPricer,
    f.BoundsPricer: f.BoundsPricer,
    f.GeometricBoundsPricer: f.GeometricBoundsPricer,
    f.SimulationPricer: instances(f.SimulationPricer, paths=2048),
    f.FirstOf: f.FirstOf(f.ClosedFormPricer(), f.SimulationPricer(paths=2048)),
}
