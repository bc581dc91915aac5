"""Yang, Yueh and Tang (2008), and the unit-linked guarantee."""

import attrs
import numpy as np
import pytest
import QuantLib as ql

from contracts import Contributions, MaturityGuarantee, MultiPeriodGuarantee, UnitLinkedGuarantee
from framework import Basis, BoundsPricer, Unsupported, simulate, solve
from framework.mortality import NoMortality, cmi92
from tests.cases import DERIVED, MAKEHAM, PLAIN, YANG, assert_agrees, hjm
from tests.contracts import yang_tables as tables

KINDS = (MaturityGuarantee, MultiPeriodGuarantee)


def guarantee(kind, **terms):
    return kind(**{"contributions": Contributions(amount=6, growth=0.02), "term": 30, "age": 30, **terms})


def both(basis=YANG, **terms):
    return [DERIVED.price(guarantee(kind, **terms), basis).value for kind in KINDS]


def put(spot, strike, rate, volatility, term):
    discount = np.exp(-rate * term)
    return ql.blackFormula(ql.Option.Put, strike, spot / discount, volatility * term**0.5, discount)


def test_table_1():
    for term, *printed in tables.BY_TERM:
        assert both(term=term) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize(("name", "rows"), [("IML92", tables.MALE), ("IFL92", tables.FEMALE)])
def test_table_2(name, rows):
    basis = attrs.evolve(YANG, mortality=cmi92(name, birth_year=1962))
    for term, *printed, survival in rows:
        # The paper prints 0.9901 for one, though its own values, 99.647 / 100.649, give 0.99004.
        expected, rounding = (0.990047, 5e-7) if (name, term) == ("IFL92", 25) else (survival, 5e-5)
        assert basis.mortality.survival(30, term) == pytest.approx(expected, abs=rounding)
        assert both(basis, term=term) == pytest.approx(printed, abs=5e-4)


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize("field", ["correlation", "rate_volatility", "mean_reversion", "fund_volatility"])
def test_tables_3_to_6(field):
    for setting, *printed in getattr(tables, field.upper()):
        assert both(attrs.evolve(YANG, market=attrs.evolve(YANG.market, **{field: setting}))) == pytest.approx(
            printed, abs=5e-4
        )


def test_beyond_the_one_year_rate_only_type_i_has_a_closed_form():
    first, second = (guarantee(kind, rate_tenor=5) for kind in KINDS)
    assert DERIVED.price(first, YANG).value == pytest.approx(23.705352, abs=5e-7)
    for pricer in (DERIVED, BoundsPricer()):
        with pytest.raises(Unsupported, match=r"no closed form.*SimulationPricer"):
            pricer.price(second, YANG)
    still = attrs.evolve(YANG, market=attrs.evolve(YANG.market, rate_volatility=1e-7))
    assert_agrees(PLAIN.price(second, still), both(still)[1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"term": 7.4, "spread": -0.01, "fund_value": 50, "guaranteed_value": 60},
        {"term": 6, "contributions": Contributions(amount=(5, 0, 9), times=(0, 1, 4))},
    ],
)
def test_simulation_agrees(kind, terms):
    contract = guarantee(kind, **terms)
    assert_agrees(PLAIN.price(contract, YANG), DERIVED.price(contract, YANG))


def test_a_fixed_rate_in_black_scholes_is_a_strip_of_puts_or_a_cliquet():
    basis, once = Basis(market=hjm(0.03, 0, 0, 0.2), mortality=NoMortality()), Contributions(amount=1, times=[0])
    expected = put(1, np.exp(0.01 * 8), 0.03, 0.2, 8), (1 + put(1, np.exp(0.01), 0.03, 0.2, 1)) ** 8 - 1
    assert both(basis, contributions=once, term=8, fixed_rate=0.015, spread=-0.005) == pytest.approx(
        expected, rel=1e-10
    )


def test_a_member_in_force_holds_puts_on_past_contributions():
    member = guarantee(
        MaturityGuarantee,
        contributions=Contributions(amount=0),
        term=5,
        fixed_rate=0.01,
        fund_value=(90, 120),
        guaranteed_value=(100, 105),
    )
    expected = sum(put(fund, floor * np.exp(0.05), 0.03, 0.2, 5) for fund, floor in ((90, 100), (120, 105)))
    assert DERIVED.price(member, Basis(market=hjm(0.03, 0, 0, 0.2), mortality=NoMortality())).value == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.parametrize("kind", KINDS)
def test_zero_term_and_zero_volatility_are_limits(kind):
    assert DERIVED.price(guarantee(kind, term=0), YANG).value == 0
    values = [
        DERIVED.price(guarantee(kind, spread=0.01), attrs.evolve(YANG, market=hjm(0, 0, 0, x))).value for x in (0, 1e-6)
    ]
    assert 0 < values[0] == pytest.approx(values[1], rel=1e-9)


def test_every_term_path_by_path():
    dates, times = np.array([0, 0.5, 1.5, 2.5]), np.array([0, 0.25, 0.75, 1.25, 1.75, 2.25])
    plan = Contributions(amount=10, per_year=2, growth=0.1, first=0.25)
    terms = {"contributions": plan, "term": 2.5, "age": 80, "rate_tenor": 4, "spread": 0.01}
    scenario = simulate(attrs.evolve(YANG, mortality=MAKEHAM), [*dates, *times], paths=20)
    rates = -np.log(scenario.bond(dates[:-1], dates[:-1] + 4)) / 4 + 0.01
    over_the_term = in_every_year = 0
    for t, invested, promised in zip(times, (50, 10, 10, 11, 11, 12.1), (53, 10, 10, 11, 11, 12.1), strict=True):
        edges = np.maximum(dates, t)
        floors = np.exp(np.diff(edges)[:, None] * rates)
        funds = scenario.fund(edges[1:]) / scenario.fund(edges[:-1])
        over_the_term += np.maximum(promised * floors.prod(axis=0) - invested * funds.prod(axis=0), 0)
        in_every_year += promised * np.maximum(floors, funds).prod(axis=0) - invested * funds.prod(axis=0)
    for kind, top_up in zip(KINDS, (over_the_term, in_every_year), strict=True):
        (flow,) = kind(**terms, fund_value=50, guaranteed_value=53).cashflows(scenario)
        assert (flow.time, flow.amount) == (2.5, pytest.approx(MAKEHAM.survival(80, 2.5) * top_up))
    with pytest.raises(ValueError, match="guaranteed_value must be one number for each of fund_value"):
        MaturityGuarantee(**terms, fund_value=(1, 2), guaranteed_value=(1,))


def test_a_schedule():
    times, amounts = Contributions(amount=10, per_year=2, growth=0.1, first=0.25).schedule(2)
    assert (times.tolist(), amounts.tolist()) == ([0.25, 0.75, 1.25, 1.75], pytest.approx([10, 10, 11, 11]))
    with pytest.raises(ValueError, match="times must be before the term"):
        Contributions(amount=1, times=(0, 3)).schedule(2)


def test_lifelibs_savings_example():
    contract = UnitLinkedGuarantee(fund_value=45e6, maturity_guarantee=50e6, term=10, age=20)
    assert DERIVED.price(contract, attrs.evolve(YANG, market=hjm(0.02, 0, 0, 0.03))).value == pytest.approx(
        340_559.42, abs=0.005
    )


def test_unit_linked_parts_by_hand_and_the_fair_fee():
    contract = UnitLinkedGuarantee(
        fund_value=100, maturity_guarantee=95, death_guarantee=110, fee=0.01, term=10, age=60
    )
    basis, years = Basis(market=hjm(0.03, 0, 0, 0.2), mortality=MAKEHAM), np.arange(11)
    alive, funds = MAKEHAM.survival(60, years), 100 * np.exp(-0.01 * years)
    expected = {
        "maturity guarantee": alive[-1] * put(funds[-1], 95, 0.03, 0.2, 10),
        "death guarantee": -np.diff(alive) @ [put(funds[t], 110, 0.03, 0.2, t) for t in years[1:]],
        "fees": alive[:-1] @ np.diff(funds),
    }
    assert DERIVED.price(contract, basis).parts == pytest.approx(expected, rel=1e-10)
    fair = attrs.evolve(contract, fee=solve(DERIVED, contract, basis, "contract.fee").value)
    assert_agrees(PLAIN.price(fair, basis), 0)
