"""Each term of the pensions, against books that are kept apart from them, and in markets of every kind."""

import attrs
import numpy as np
import pytest

import contracts as c
from framework import Basis, Market, SimulationPricer, Stress, Unsupported, hedge, project, simulate
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, VAR, assert_agrees, hjm
from tests.markets.hybrids import HYBRID, SMILING, VARYING

BASIS = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
SPEEDS, MEANS, VOLATILITIES = np.array([0.2, 0.1]), np.array([0.02, 0.01]), np.array([0.01, 0.012])
PRICES = np.array([-0.1, -0.15, 0.22])
CORRELATION = np.array([[1, -0.3, -0.1], [-0.3, 1, 0.15], [-0.1, 0.15, 1]])
BUFFERS = (c.LinearBuffer(years=3), None, c.ExponentialBuffer(years=4))
SHARED = {"age": 70, "last_age": 82, "per_year": 2, "bond_tenors": (4, 20), "funding_ratios": (0.9, 0.85, 0.8)}
INVESTED = c.InvestmentPension(
    capital=100,
    assumed_rate=(0.01, 0.015, 0.03),
    nominal_rate_share=0.4,
    real_rate_share=0.3,
    fund_weight=(0.7, 0.6, 0.5, 0.3),
    bond_weights=((0.1, 0.2), (0.3, 0.1)),
    buffer=BUFFERS,
    **SHARED,
)
FIXED_RATES = attrs.evolve(INVESTED, nominal_rate_share=0, real_rate_share=0, buffer=c.LinearBuffer(years=5))
AMBITION = c.DefinedAmbitionPension(
    income=10,
    base_growth=0.005,
    inflation_link=0.5,
    real_rate_link=0.2,
    fund_exposure=0.09,
    factor_exposures=(0.01, -0.02),
    buffer=BUFFERS,
    **SHARED,
)
TIMES = np.arange(25) / 2
RATIOS = np.concatenate([[1, 0.95, 0.9, 0.875, 0.85, 0.825], np.full(19, 0.8)])
FINE = (np.arange(24)[:, None] + (np.arange(500) + 0.5) / 500) / 2  # For means over each step of the horizon.


def rates_at(scenario, t):
    """Return inflation and the real short rate."""
    real = -np.log(scenario.real_bond(t, t + 1e-7)) / 1e-7
    return np.stack([scenario.spot_rate(t, 1e-7) - real, real], axis=-2)


def shocks_from_prices(scenario):
    """Return each step's shocks, as the equations (43) give them from the rates and the fund."""
    index, cash = np.log(scenario.price_index(TIMES)), np.log(scenario.cash(TIMES))
    integrals = np.stack([index, cash - index], axis=1) - np.outer(TIMES, MEANS)[..., None]
    rates = (rates_at(scenario, TIMES) + SPEEDS[:, None] * integrals) / VOLATILITIES[:, None]
    fund = (np.log(scenario.fund(TIMES)) - cash - (0.22 * 0.18 - 0.18**2 / 2) * TIMES[:, None]) / 0.18
    return np.diff(np.concatenate([rates, fund[:, None]], axis=1), axis=0)


def durations(horizons):
    return (1 - np.exp(-SPEEDS * np.asarray(horizons)[..., None])) / SPEEDS


def reaches(buffers):
    buffers = buffers if isinstance(buffers, tuple) else [buffers] * 3
    return np.column_stack([np.ones(24) if each is None else each(FINE).mean(axis=1) for each in buffers])


@pytest.mark.parametrize(
    "pension", [INVESTED, FIXED_RATES, attrs.evolve(INVESTED, buffer=None), attrs.evolve(FIXED_RATES, buffer=None)]
)
def test_an_investment_pension_against_books_kept_payment_by_payment(pension):
    projection = project(pension, BASIS, times=TIMES, paths=3)
    scenario, nominal, real = projection.scenario(2), pension.nominal_rate_share, pension.real_rate_share
    shocks, alive = shocks_from_prices(scenario)[..., 0], MAKEHAM.survival(70, TIMES)
    assumed = np.exp(-np.cumsum([0, 0.01, 0.01, 0.015, 0.015, *[0.03] * 20]) / 2)
    cost_exposures = np.column_stack(
        [-durations(FINE).mean(axis=1) * VOLATILITIES * (nominal, nominal + real), np.zeros(24)]
    )
    wealth, plan = 100, RATIOS
    for step, t in enumerate(TIMES):
        bonds = scenario.bond(t, TIMES[step:]) ** nominal * scenario.real_bond(t, TIMES[step:]) ** real
        costs = plan / plan[0] * alive[step:] / alive[step] * assumed[: len(plan)] * bonds[:, 0] / 2
        fund_weight, bond_weights = pension.fund_weight[min(step // 2, 3)], pension.bond_weights[min(step // 2, 1)]
        books = {
            "wealth": wealth,
            "income": wealth / costs.sum(),
            "payments": wealth / costs.sum() / 2 * alive[step],
            "real income": wealth / costs.sum() / scenario.price_index(t)[0],
            "conversion factor": costs.sum(),
            "funding ratio 1": plan[:3][-1] / plan[0],
            "funding ratio 5": plan[:11][-1] / plan[0],
            "funding ratio 10": plan[:21][-1] / plan[0],
            "backward growth": 2 * np.log(plan[:2][-1] / plan[0]),
            "fund weight": fund_weight,
            "bond weight 20": bond_weights[1],
        }
        assert {name: projection[name].values[step, 2] for name in books} == pytest.approx(books, rel=1e-6, abs=1e-6)
        if step == 0:
            assert pension.first_payment(BASIS) == pytest.approx(books["payments"])
        if step < 24:
            exposures = np.append(-(bond_weights @ durations([4, 20])) * VOLATILITIES, 0.18 * fund_weight)
            premium = (exposures @ PRICES - exposures @ CORRELATION @ exposures / 2) / 2
            earned = scenario.cash(t + 0.5)[0] / scenario.cash(t)[0] * np.exp(premium + exposures @ shocks[step])
            wealth = (wealth - books["income"] / 2) * earned * alive[step] / alive[step + 1]
            shares, reach = costs[1:] / costs[1:].sum(), reaches(pension.buffer)[: 24 - step]
            speculative = exposures - shares @ cost_exposures[: 24 - step]
            plan = plan[1:] * np.exp(reach / (shares @ reach) @ (speculative * shocks[step]))


def test_a_defined_ambition_is_29():
    projection = project(AMBITION, BASIS, times=TIMES, paths=1)
    scenario = projection.scenario(0)
    index, cash = scenario.price_index(TIMES)[:, 0], scenario.cash(TIMES)[:, 0]
    shocks = shocks_from_prices(scenario)[..., 0] * (0.01, -0.02, 0.09)

    def moved(payment, known):
        return RATIOS[payment] * np.exp(
            sum(reaches(BUFFERS)[payment - 1 - step] @ shocks[step] for step in range(known))
        )

    incomes = 10 * np.exp(0.005 * TIMES) * index**0.5 * (cash / index) ** 0.2 * [moved(k, k) for k in range(25)]
    assert projection["income"].values[:, 0] == pytest.approx(incomes, rel=1e-6)
    assert projection["funding ratio 5"].values[3, 0] == pytest.approx(moved(13, 3) / moved(3, 3), rel=1e-6)
    assert AMBITION.capital(BASIS) == pytest.approx(EXACT.price(AMBITION, BASIS).value, rel=1e-9)
    held = AMBITION.portfolio(BASIS)
    for asset, name in (("bond 4", "bond weight 4"), ("fund", "fund weight")):
        assert projection[name].values[0, 0] == pytest.approx(held.speculative[asset] + held.hedge[asset])


def test_defined_benefits_are_level_in_money_or_in_real_terms():
    for indexed, name in ((False, "income"), (True, "real income")):
        pension = c.DefinedBenefitPension(income=7, age=110, per_year=2, indexed=indexed)
        assert project(pension, BASIS, paths=5)[name].values == pytest.approx(7)
        assert pension.median_growth(BASIS) == pytest.approx(0.03 * indexed, abs=1e-7)


def test_an_income_that_a_bond_or_cash_pays_needs_no_prices_of_risk():
    basis, alive = attrs.evolve(BASIS, market=attrs.evolve(HYBRID, risk_prices=None)), MAKEHAM.survival(70, TIMES)
    terms = {"income": 2, "age": 70, "last_age": 82, "per_year": 2}
    for pension, discounts in (
        (c.DefinedBenefitPension(**terms), HYBRID.discount(TIMES)),
        (c.DefinedBenefitPension(**terms, indexed=True), HYBRID.real_discount(TIMES)),
        (c.DefinedAmbitionPension(**terms, base_growth=0.01, inflation_link=1, real_rate_link=1), np.exp(0.01 * TIMES)),
    ):
        assert pension.capital(basis) == pytest.approx(alive @ discounts)
        with pytest.raises(Unsupported, match="before any stress"):
            pension.capital(Stress(rates=0.01)(basis))


@attrs.frozen(kw_only=True)
class Driven(Market):
    """A market on chosen normal draws, of which the first row is the first step's."""

    market: Market
    normals: np.ndarray = attrs.field(eq=False)

    @property
    def drivers(self):
        return self.market.drivers

    def discount(self, t):
        return self.market.discount(t)

    def brownian_risks(self):
        return self.market.brownian_risks()

    def real_world(self):
        return attrs.evolve(self, market=self.market.real_world())

    def simulate(self, times, normals):
        return self.market.simulate(times, self.normals[: len(times) - 1, :, : normals.shape[-1]])


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize(
    ("pension", "t"),
    [
        (INVESTED, 2),
        (FIXED_RATES, 5.5),
        (attrs.evolve(FIXED_RATES, per_year=1, fund_weight=0.5, bond_weights=(0.1, 0.2)), 1),
        (attrs.evolve(FIXED_RATES, buffer=None), 4),
        (AMBITION, 1.5),
        (c.DefinedBenefitPension(income=10, age=70, last_age=82, indexed=True), 1 / 12),
    ],
)
def test_a_pension_in_force_goes_on_as_it_would_have(pension, t):
    times, step = np.arange(12 * pension.per_year + 1) / pension.per_year, round(t * pension.per_year)
    normals = np.random.default_rng(0).standard_normal((len(times), BRENNAN_XIA.drivers, 1))
    whole = project(
        pension, attrs.evolve(BASIS, market=Driven(market=BRENNAN_XIA, normals=normals)), times=times, paths=1
    )

    inflation, real_rate = rates_at(whole.scenario(0), t)[:, 0]
    then = Driven(market=attrs.evolve(BRENNAN_XIA, inflation=inflation, real_rate=real_rate), normals=normals[step:])
    in_force = pension.restarted(whole.scenario(0), t)
    rest = project(in_force, attrs.evolve(BASIS, market=then), times=times[: len(times) - step], paths=1)
    for name in set(whole) - {"payments", "real payments", "real income", "survival"}:
        assert rest[name].values == pytest.approx(whole[name].values[step:], rel=1e-6, abs=1e-6), name


def test_a_restart_needs_one_path_and_a_date_of_payment():
    with pytest.raises(ValueError, match="must be one path"):
        INVESTED.restarted(simulate(BASIS, TIMES, paths=2), 1)
    for t, message in (
        (0.3, "must be a date of payment"),
        (13, "to 12, got 13"),
        (1.5, "fund_weight is still gliding"),
    ):
        with pytest.raises(ValueError, match=message):
            INVESTED.restarted(simulate(BASIS, TIMES, paths=1), t)


@pytest.mark.parametrize("market", [BRENNAN_XIA, HYBRID])
@pytest.mark.parametrize("pension", [INVESTED, FIXED_RATES, AMBITION])
def test_median_growth_and_volatility_are_those_of_the_first_week(pension, market):
    """A pair of opposite draws for each driver gives the mean of any quadratic in the shocks exactly."""
    pension = attrs.evolve(pension, per_year=52, last_age=76)
    if market is HYBRID:  # It has other risks.
        one_factor = {"factor_exposures": (0.01,)} if isinstance(pension, c.DefinedAmbitionPension) else {}
        pension = attrs.evolve(pension, buffer=BUFFERS[0], **one_factor)
    normals = np.zeros((312, market.drivers, 2 * market.drivers))
    normals[0] = market.drivers**0.5 * np.hstack([np.eye(market.drivers), -np.eye(market.drivers)])
    driven, basis = (attrs.evolve(BASIS, market=each) for each in (Driven(market=market, normals=normals), market))
    scenario = simulate(driven, np.arange(313) / 52, paths=normals.shape[-1], real_world=True)
    books = pension.track(scenario, np.array([0, 1 / 52]))
    growth = np.diff(np.log(books["income"]), axis=0)[0]
    assert 52 * growth.mean() == pytest.approx(pension.median_growth(basis), abs=1e-4)
    if isinstance(pension, c.InvestmentPension):
        in_5_years = growth + np.log(books["funding ratio 5"][1])
        assert 52**0.5 * in_5_years.std() == pytest.approx(pension.volatility(basis, 5), rel=2e-3)


def test_the_simulated_median_with_shocks_in_the_buffer():
    pension = attrs.evolve(FIXED_RATES, per_year=1, assumed_rate=0.02)
    income = project(pension, BASIS, times=[0, 1], paths=4000)["income"].values
    growth = np.log(income[1] / income[0])
    assert abs(np.median(growth) - pension.median_growth(BASIS)) < 4 * 1.25 * growth.std() / 4000**0.5


def test_an_investment_pension_on_a_defined_ambitions_rates_and_portfolio_starts_as_it_does():
    """That is Table I read from right to left, and (41)."""
    ambition, years = attrs.evolve(AMBITION, per_year=1, funding_ratios=()), np.arange(13)
    costs = np.exp(-years * ambition.discount_rates(BASIS, years))
    fixed = costs / BRENNAN_XIA.discount(years) ** 0.5 / BRENNAN_XIA.real_discount(years) ** 0.3
    theirs = ambition.portfolio(BASIS)
    *bonds, fund = (theirs.speculative[name] + theirs.hedge[name] for name in ("bond 4", "bond 20", "fund"))
    invested = attrs.evolve(
        INVESTED,
        per_year=1,
        funding_ratios=(),
        capital=ambition.capital(BASIS),
        assumed_rate=-np.diff(np.log(fixed)),
        nominal_rate_share=0.5,
        fund_weight=fund,
        bond_weights=bonds,
    )
    assert invested.first_payment(BASIS) == pytest.approx(10)
    assert invested.portfolio(BASIS).hedge == pytest.approx(theirs.hedge)
    assert invested.portfolio(BASIS).speculative == pytest.approx(theirs.speculative)
    assert invested.median_growth(BASIS) == pytest.approx(0.005 + 0.5 * 0.03 + 0.2 * 0.005, abs=1e-7)
    exposures = np.array([0.01 * BUFFERS[0](1), -0.02, 0.09 * BUFFERS[2](1)])
    assert invested.volatility(BASIS, 1) == pytest.approx(np.sqrt(exposures @ CORRELATION @ exposures))


@pytest.mark.parametrize(
    ("pension", "links", "exposures"),
    [
        (c.DefinedBenefitPension(income=1, age=70), (0, 0, 0), (0, 0, 0)),
        (c.DefinedBenefitPension(income=1, age=70, indexed=True), (0, 1, 0), (0, 0, 0)),
        (attrs.evolve(AMBITION, funding_ratios=()), (0.005, 0.5, 0.2), (0.01, -0.02, 0.09)),
    ],
)
def test_the_coefficients_are_64_65_and_69(pension, links, exposures):
    horizons, unlinked = np.array([0, 0.7, 4, 30]), 1 - np.array(links[1:])
    d, big_d = unlinked * np.exp(-SPEEDS * horizons[:, None]), unlinked * durations(horizons)
    own = np.column_stack([BUFFERS[0](horizons), np.ones(4), BUFFERS[2](horizons)]) * exposures
    total = own - np.column_stack([big_d * VOLATILITIES, np.zeros(4)])
    d0 = -links[0] + big_d @ (SPEEDS * MEANS) + total @ PRICES - (total @ CORRELATION * total).sum(axis=1) / 2
    found = pension.rate_coefficients(BASIS, horizons)
    for name, expected in zip(("d0", "d1", "d2", "D1", "D2"), (d0, *d.T, *big_d.T), strict=True):
        assert found[name] == pytest.approx(expected, abs=1e-8), name
    assert pension.forward_rates(BASIS, horizons) == pytest.approx(d0 + d @ (0.03, 0.005), abs=1e-8)
    with pytest.raises(Unsupported, match="inflation and the real rate"):
        c.DefinedBenefitPension(income=1, age=70).rate_coefficients(attrs.evolve(BASIS, market=HYBRID), horizons)


def test_forward_rates_add_up_to_zero_rates_with_shocks_in_the_buffer():
    pension = attrs.evolve(AMBITION, per_year=52)
    forwards = pension.forward_rates(BASIS, (np.arange(500) + 0.5) / 100)
    assert forwards.mean() == pytest.approx(pension.discount_rates(BASIS, 5), abs=1e-6)


def test_a_stress_of_the_curve_asks_for_the_bonds_that_the_portfolio_holds():
    exposed = attrs.evolve(AMBITION, inflation_link=1, real_rate_link=1, fund_exposure=0)
    found, invested = hedge(EXACT, exposed, BASIS, maturities=(4, 20)), exposed.capital(BASIS) - 10 / 2
    for tenor in (4, 20):
        share = found.bonds[tenor] * BRENNAN_XIA.discount(tenor) / invested
        assert share == pytest.approx(exposed.portfolio(BASIS).speculative[f"bond {tenor}"], rel=1e-4)
    found, invested = hedge(EXACT, attrs.evolve(FIXED_RATES, buffer=None), BASIS, maturities=(4, 20)), 100
    invested -= FIXED_RATES.first_payment(BASIS)
    held = [found.fund, *(found.bonds[tenor] * BRENNAN_XIA.discount(tenor) for tenor in (4, 20))]
    assert np.array(held) / invested == pytest.approx([0.7, 0.1, 0.2], rel=1e-4)


def test_where_the_price_level_has_a_risk_of_its_own_index_linked_bonds_hedge_it():
    basis = attrs.evolve(BASIS, market=HYBRID)
    ambition = attrs.evolve(AMBITION, factor_exposures=(0.01,), buffer=BUFFERS[0])
    assert ambition.capital(basis) == pytest.approx(EXACT.price(ambition, basis).value, rel=1e-9)
    held = c.DefinedBenefitPension(income=1, age=70, indexed=True).portfolio(basis).hedge
    assert held["real bond 5"] + held["real bond 30"] == pytest.approx(1)
    assert (held["bond 5"], held["bond 30"]) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize("market", [HYBRID, SMILING, VARYING, VAR], ids=["hybrid", "Heston", "varying", "VAR"])
def test_an_invested_capital_is_worth_itself_in_any_market(market):
    pension = attrs.evolve(FIXED_RATES, last_age=74, bond_tenors=(2, 10))
    assert_agrees(SimulationPricer(paths=2**11).price(pension, attrs.evolve(BASIS, market=market)), 100)


def test_an_indexed_income_grows_as_the_log_of_the_price_level_does():
    market = attrs.evolve(HYBRID, inflation=attrs.evolve(HYBRID.inflation, index_volatility=0.1))
    breakeven = np.log(HYBRID.real_discount(1e-6) / HYBRID.discount(1e-6)) / 1e-6
    growth = c.DefinedBenefitPension(income=1, age=70, indexed=True).median_growth(attrs.evolve(BASIS, market=market))
    assert growth == pytest.approx(breakeven + 0.1 * 0.05 - 0.1**2 / 2, abs=1e-7)


def test_a_market_without_a_fund_serves_a_pension_of_bonds_alone():
    basis = attrs.evolve(BASIS, market=hjm(fund_volatility=None, risk_prices=[-0.1]))
    bonds = attrs.evolve(FIXED_RATES, fund_weight=0, buffer=None)
    assert EXACT.price(bonds, basis).value == pytest.approx(100)
    with pytest.raises(Unsupported, match="give it a fund_volatility"):
        attrs.evolve(bonds, fund_weight=0.1).median_growth(basis)


def test_without_constant_volatilities_the_portfolio_is_rebalanced_at_each_payment():
    basis = attrs.evolve(BASIS, market=VARYING)
    scenario = simulate(basis, TIMES, paths=4)
    books = FIXED_RATES.track(scenario, TIMES[:2])
    bonds = 0.1 * scenario.bond_growth(0, 0.5, 4) + 0.2 * scenario.bond_growth(0, 0.5, 20)
    earned = 0.7 * scenario.fund(0.5) + bonds
    assert books["wealth"][1] == pytest.approx((100 - books["income"][0] / 2) * earned / MAKEHAM.survival(70, 0.5))
    still_to_come = books["funding ratio 5"][1] / (0.8 / 0.95)
    assert (np.sign(still_to_come - 1) == np.sign(earned - scenario.cash(0.5))).all()
    for pension, reason in ((attrs.evolve(FIXED_RATES, fund_weight=0.9), "borrows"), (INVESTED, "a buffer for each")):
        with pytest.raises(Unsupported, match=reason):
            pension.track(scenario, TIMES[:2])


@pytest.mark.parametrize(
    ("pension", "terms", "message"),
    [
        (INVESTED, {"assumed_rate": ()}, "assumed_rate must be one number, or one for each year"),
        (INVESTED, {"bond_weights": (0.1,)}, "bond_weights must be one for each of bond_tenors"),
        (INVESTED, {"funding_horizons": (1, 2)}, "funding_horizons must be increasing, with one for each"),
        (AMBITION, {"funding_horizons": (1, 2, 2)}, "funding_horizons must be increasing"),
        (INVESTED, {"buffer": [None, 5, None]}, "buffer must be None or a function"),
        (INVESTED, {"buffer": BUFFERS[:2]}, "one for each of the market's 3 risks"),
        (AMBITION, {"buffer": lambda h: h - 1}, "buffer must be above 0"),
        (AMBITION, {"factor_exposures": (0.01,)}, "one for each of the market's 2 rate factors"),
    ],
)
def test_bad_terms_are_named(pension, terms, message):
    with pytest.raises(ValueError, match=message):
        attrs.evolve(pension, **terms).track(simulate(BASIS, TIMES, paths=1), TIMES[:1])
