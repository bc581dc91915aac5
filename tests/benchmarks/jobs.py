"""Our side of each benchmark."""

import attrs
import numpy as np

import contracts as c
from framework import Basis, BoundsPricer, GeometricBoundsPricer, SimulationPricer, project, solve, value_book
from framework.mortality import NoMortality
from tests.cases import BALLOTTA, BLACK_SCHOLES, BRENNAN_XIA, EXACT, MAKEHAM, NIELSEN, AsianPut, Pays, hjm, scheme

SCHEMES = (c.InvestmentGuarantee, c.ContributionGuarantee, c.SurplusParticipation)


def asian_put(paths, seed):
    return SimulationPricer(paths=paths, seed=seed).price(AsianPut(), BLACK_SCHOLES).value


def savings():
    guarantee = c.UnitLinkedGuarantee(fund_value=45e6, maturity_guarantee=50e6, term=10, age=20)
    pricer = SimulationPricer(paths=10_000, control_variates=False)  # The control variate would make it exact.
    return pricer.price(guarantee, Basis(market=hjm(0.02, 0, 0, 0.03), mortality=NoMortality()))


def paths(count, steps):
    """Draw rates and a fund from pseudo-random numbers, as the peer does, and deflate the fund on every date."""
    times, pricer = np.arange(1, steps + 1) / 12, SimulationPricer(paths=count, sobol=False, control_variates=False)
    return pricer.price(Pays(times, lambda s: s.fund(times)), Basis(market=hjm(fund_volatility=0.25, correlation=0.3)))


def annuity_options(count):
    terms = np.random.default_rng(0).uniform((30, 10, 0.07), (64, 1000, 0.12), (count, 3)).tolist()
    return [
        c.GuaranteedAnnuityOption(age=age, fund_value=fund, annuity_rate=rate, retirement_age=65, guarantee_period=5)
        for age, fund, rate in terms
    ]


def table_6_1():
    return [
        solve(GeometricBoundsPricer(), scheme(kind, guaranteed_return=g), NIELSEN, "contract.investment_fraction")
        for kind in SCHEMES
        for g in np.linspace(-0.01, 0.03, 9)
    ]


def schemes(count):
    random = np.random.default_rng(0)
    return [
        scheme(
            SCHEMES[place % 3],
            contributions=c.Contributions(amount=random.uniform(50, 500)),
            term=int(random.integers(5, 31)),
            age=random.uniform(25, 55),
            guaranteed_return=random.uniform(-0.01, 0.02),
            investment_fraction=random.uniform(0.5, 0.9),
        )
        for place in range(count)
    ]


def unit_linked_guarantees(count):
    """Return monthly policies, each with terms of its own, so that no two share their dates."""
    terms = np.random.default_rng(0).uniform((50, 80, 0.002, 5, 30), (150, 120, 0.02, 30, 65), (count, 5)).tolist()
    return [
        c.UnitLinkedGuarantee(
            fund_value=fund, maturity_guarantee=floor, death_guarantee=floor, fee=fee, term=term, age=age, per_year=12
        )
        for fund, floor, fee, term, age in terms
    ]


# Each of these sets a job up, and returns the function to time.


def bounded_scheme(years):
    monthly = scheme(c.InvestmentGuarantee, contributions=c.Contributions(amount=100, per_year=12), term=years, age=25)
    return lambda: BoundsPricer().price(monthly, attrs.evolve(BALLOTTA, market=hjm()))


def pension_projection(count):
    pension = c.InvestmentPension(
        capital=1e5, age=67, assumed_rate=0.02, fund_weight=0.5, buffer=c.LinearBuffer(years=5)
    )
    return lambda: project(pension, Basis(market=BRENNAN_XIA, mortality=MAKEHAM), paths=count)


def option_book(count):
    book = annuity_options(count)
    return lambda: value_book(EXACT, book, BALLOTTA)


def scheme_book(count):
    book = schemes(count)
    return lambda: value_book(SimulationPricer(paths=10_000), book, attrs.evolve(BALLOTTA, market=hjm()))


def one_simulation(count):
    return lambda: SimulationPricer(paths=count).price(AsianPut(), BLACK_SCHOLES)
