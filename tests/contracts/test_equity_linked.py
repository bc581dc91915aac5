"""Nielsen, Sandmann and Schlögl (2010): the table, and the schemes' terms."""

import os

import attrs
import numpy as np
import pytest

from contracts import ContributionGuarantee, Contributions, InvestmentGuarantee, SurplusParticipation
from framework import Basis, BoundsPricer, GeometricBoundsPricer, NoSolution, SimulationPricer, solve
from tests.cases import EXACT, MAKEHAM, NIELSEN, PLAIN, Pays, assert_agrees, hjm, scheme

KINDS = (InvestmentGuarantee, ContributionGuarantee, SurplusParticipation)
FRACTION = "contract.investment_fraction"
TABLE_6_1 = {
    -0.010: (80.15, 81.59, 66.61, 69.34, 56.28, 58.56),
    -0.005: (79.05, 80.49, 63.62, 66.44, 52.57, 54.78),
    0.000: (77.92, 79.34, 60.30, 63.21, 48.53, 50.66),
    0.005: (76.74, 78.16, 56.57, 59.60, 44.13, 46.14),
    0.010: (75.52, 76.92, 52.36, 55.54, 39.34, 41.20),
    0.015: (74.26, 75.65, 47.55, 50.93, 34.12, 35.80),
    0.020: (72.96, 74.33, 41.95, 45.63, 28.43, 29.88),
    0.025: (71.62, 72.97, 35.25, 39.43, 22.22, 23.40),
    0.030: (70.25, 71.57, 26.82, 31.90, 15.45, 16.31),
}
EVERY_CELL = bool(os.environ.get("ANNUITAS_FULL"))
CELLS = (
    [(kind, g) for kind in KINDS for g in TABLE_6_1]
    if EVERY_CELL
    else list(zip(KINDS, (-0.01, 0.03, 0.0), strict=True))
)
YEARLY = Contributions(amount=100)
CALM = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)


def printed(kind, g):
    return np.reshape(TABLE_6_1[g], (3, 2))[KINDS.index(kind)] / 100


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_method_gives_table_6_1(kind):
    for g, fair in scheme(kind).frontier(GeometricBoundsPricer(), NIELSEN, TABLE_6_1).items():
        assert (fair.lower, fair.upper) == pytest.approx(printed(kind, g), abs=5e-5)


@pytest.mark.parametrize(("kind", "g"), CELLS)
def test_our_interval_is_a_hundredth_as_wide_and_holds_a_simulation(kind, g):
    (low, high), contract = printed(kind, g), scheme(kind, guaranteed_return=g)
    fair = solve(BoundsPricer(), attrs.evolve(contract, investment_fraction=high), NIELSEN, FRACTION)
    assert low < fair.lower <= fair.value <= fair.upper < high
    assert fair.upper - fair.lower <= (high - low) / 100
    pricer = SimulationPricer(paths=2**20 if EVERY_CELL else 2**15, control_variates=False)
    at_fair = pricer.price(attrs.evolve(contract, investment_fraction=fair.value), NIELSEN)
    bounds = BoundsPricer().price(attrs.evolve(contract, investment_fraction=fair.value), NIELSEN)
    print(kind.__name__, g, (high - low) / (fair.upper - fair.lower), at_fair.value, at_fair.standard_error)
    assert_agrees(at_fair, bounds)


def test_the_put_on_90_contributions():
    put = Pays(15, lambda s: np.maximum(90 - (s.fund(15) / s.fund(np.arange(90) / 6)).sum(axis=0), 0) * np.exp(0.6))
    theirs, ours = GeometricBoundsPricer().price(put, NIELSEN), BoundsPricer().price(put, NIELSEN)
    assert (theirs.lower, theirs.upper) == pytest.approx((32.554, 35.488), abs=5e-4)
    assert 32.76 < ours.lower < ours.upper < 32.79
    assert_agrees(SimulationPricer(paths=2**17, control_variates=False).price(put, NIELSEN), ours)


def test_solving_for_the_return_inverts_solving_for_the_fraction():
    contract = scheme(ContributionGuarantee, contributions=YEARLY, guaranteed_return=0.01)
    fraction = solve(BoundsPricer(), contract, CALM, FRACTION).value
    found = solve(
        BoundsPricer(),
        attrs.evolve(contract, investment_fraction=fraction, guaranteed_return=0),
        CALM,
        "contract.guaranteed_return",
    )
    assert found.lower < 0.01 < found.upper < found.lower + 1e-4


@pytest.mark.parametrize("kind", KINDS[1:])
def test_no_fair_scheme_says_why(kind):
    with pytest.raises(NoSolution, match=r"at most 4\.0000% can be guaranteed"):
        solve(GeometricBoundsPricer(), scheme(kind, contributions=YEARLY, guaranteed_return=0.05), CALM, FRACTION)


@pytest.mark.parametrize("kind", KINDS)
def test_one_contribution_has_a_closed_form(kind):
    contract = scheme(kind, contributions=Contributions(amount=100, times=[0]))
    assert_agrees(PLAIN.price(contract, CALM), EXACT.price(contract, CALM))


@pytest.mark.parametrize("mortality", [MAKEHAM.shifted(15), MAKEHAM.wang_transformed(0.3)])
def test_without_a_guarantee_members_get_their_money_back_however_they_leave(mortality):
    schedule = Contributions(amount=(10, 30, 20), times=(0.5, 1.25, 4))
    contract = scheme(
        InvestmentGuarantee,
        contributions=schedule,
        guaranteed_return=-3,
        investment_fraction=1,
        lapse_rate=0.1,
        fund_value=70,
    )
    assert BoundsPricer().price(contract, attrs.evolve(CALM, mortality=mortality)).value == pytest.approx(70, rel=1e-9)


def test_the_scheme_is_its_benefits_by_date_weighted_by_the_chance_of_leaving():
    contract, dates = (
        scheme(SurplusParticipation, contributions=YEARLY, term=5, lapse_rate=0.05, guaranteed_return=0.02),
        np.arange(6),
    )
    split = contract.benefit_split(GeometricBoundsPricer(), CALM, dates[1:])
    assert split[3].parts["guaranteed"] == pytest.approx(100 * np.exp(0.02 * np.arange(1, 4)).sum())
    staying, discounts = MAKEHAM.survival(45, dates[:-1]) * np.exp(-0.05 * dates[:-1]), np.exp(-0.04 * dates)
    benefits = -np.diff(staying, append=0) * discounts[1:] @ [each.value for each in split.values()]
    expected = benefits - 100 * staying @ discounts[:-1]
    assert GeometricBoundsPricer().price(contract, CALM).value == pytest.approx(expected, rel=1e-9)
