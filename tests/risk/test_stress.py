"""Each stress equals a revaluation of policies that were moved by hand."""

import pickle
import warnings

import attrs
import numpy as np
import pytest

from contracts import Fund, LifeAnnuity, MaturityBenefit, UnitLinkedGuarantee, VariableAnnuity
from framework import (
    Basis,
    Cashflow,
    Contract,
    PeriodicContract,
    Policy,
    SimulationPricer,
    Stress,
    Unsupported,
    hedge,
    risk_table,
    stress_table,
    value_book,
)
from framework.mortality import NoMortality, cmi92
from markets import FlatCurve, ZeroCurve, read_scenarios, write_scenarios
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, OPTION, PLAIN, VAR, MoneyBack, Pays, hjm
from tests.markets.hybrids import HYBRID, SMILING

WOMEN = cmi92("IFL92")
BASIS = Basis(market=hjm(correlation=0.3), mortality=MAKEHAM)
LINKED = UnitLinkedGuarantee(
    fund_value=100, maturity_guarantee=110, death_guarantee=100, fee=0.01, term=6, age=60, lapse_rate=0.04
)
ANNUITY = LifeAnnuity(income=10, age=85)


def book(fund=1.0, lapses=1.0, deaths=1.0):
    linked = attrs.evolve(LINKED, fund_value=100 * fund, lapse_rate=0.04 * lapses)
    return [
        Policy(contract=linked, count=3),
        Policy(contract=attrs.evolve(OPTION, fund_value=100 * fund), mortality=WOMEN.scaled(deaths)),
        ANNUITY,
    ]


def market(**changes):
    return attrs.evolve(BASIS, market=attrs.evolve(BASIS.market, **changes))


BY_HAND = [
    (Stress(fund=-0.39), book(fund=0.61), BASIS),
    (Stress(rates=-0.01), book(), market(curve=FlatCurve(rate=0.03))),
    (Stress(rates=lambda maturities, rates: rates / 2), book(), market(curve=FlatCurve(rate=0.02))),
    (Stress(volatility=0.25), book(), market(fund_volatility=0.25, rate_volatility=0.0125)),
    (Stress(volatility={"market.fund_volatility": 0.5}), book(), market(fund_volatility=0.3)),
    (Stress(mortality=-0.2), book(deaths=0.8), attrs.evolve(BASIS, mortality=MAKEHAM.scaled(0.8))),
    (Stress(lapses=0.5), book(lapses=1.5), BASIS),
    (lambda basis: attrs.evolve(basis, market=hjm(0.05)), book(), attrs.evolve(BASIS, market=hjm(0.05))),
    (
        Stress(fund=-0.5, rates=0.01) + Stress(fund=0.2, volatility=1, lapses=-0.5) + Stress(rates=0.01),
        book(fund=0.6, lapses=0.5),
        market(curve=FlatCurve(rate=0.06), fund_volatility=0.4, rate_volatility=0.02),
    ),
]


@pytest.mark.parametrize("pricer", [EXACT, attrs.evolve(PLAIN, paths=256)], ids=["exact", "simulated"])
def test_each_stress_equals_policies_moved_by_hand(pricer):
    table = stress_table(pricer, book(), BASIS, {str(row): case[0] for row, case in enumerate(BY_HAND)})
    before = value_book(pricer, book(), BASIS).total.value
    for change, (_, policies, basis) in zip(table.values(), BY_HAND, strict=True):
        assert change.value == pytest.approx(value_book(pricer, policies, basis).total.value - before, rel=1e-8)


def test_a_variable_annuitys_funds_and_dynamic_lapses_are_reached():
    def annuity(fund_value, lapses):
        return VariableAnnuity(
            fund_value=fund_value,
            funds=[Fund(mix="equity"), Fund(mix="property")],
            age=60,
            term=5,
            per_year=1,
            fee=0.01,
            guarantees=[MaturityBenefit(base=100)],
            lapse_rate=lapses,
            lapse_function=lambda x: lapses / (1 + x),
        )

    basis, pricer = attrs.evolve(BASIS, market=HYBRID), attrs.evolve(PLAIN, paths=256)
    stress = Stress(fund={"property": -0.25}, lapses=0.5)
    change = stress_table(pricer, annuity((60, 40), 0.04), basis, {"both": stress})["both"]
    assert change.value == pytest.approx(pricer.price(annuity((60, 30), 0.06) - annuity((60, 40), 0.04), basis).value)


def test_rates_move_by_maturity_and_inflation_moves_only_what_is_indexed():
    bonds = [Pays(t, lambda s: 1.0) for t in (1, 7, 20)]
    change = stress_table(EXACT, bonds, BASIS, {"twist": Stress(rates={10: 0.02, 5: -0.01})})["twist"]
    moved = ZeroCurve(times=(1, 7, 20), rates=(0.03, 0.042, 0.06))
    assert change.value == pytest.approx((moved.discount([1, 7, 20]) - BASIS.market.discount([1, 7, 20])).sum())

    basis, dearer = Basis(market=BRENNAN_XIA), {"dearer": Stress(inflation=0.01)}
    indexed = Pays(4, lambda s: s.price_index(4) * s.real_bond(4, 10))
    assert stress_table(EXACT, bonds, basis, dearer)["dearer"].value == 0
    change = stress_table(EXACT, indexed, basis, dearer)["dearer"]
    assert change.value == pytest.approx(EXACT.price(indexed, basis).value * np.expm1(0.1))


def test_mortality_moves_for_every_life():
    both = Pays(10, lambda s: s.survival(70, 10) * s.survival(65, 10, life="spouse"))
    policy = Policy(contract=both, lives={"spouse": WOMEN})
    alive = MAKEHAM.survival(70, 10) * WOMEN.survival(65, 10)
    expected = np.exp(-0.4) * (alive**0.8 - alive)
    table = risk_table(EXACT, [policy], BASIS, key_rates=(), stresses={"longer": Stress(mortality=-0.2)})
    assert (table["longer"].value, table["longevity"].value) == pytest.approx((expected, expected))


def test_only_the_policies_that_lose_are_stressed():
    cover = Pays(5, lambda s: 100 * (1 - s.survival(60, 5)))
    longer = Stress(mortality=-0.2)
    stresses = {"all": longer, "losses": attrs.evolve(longer, losses_only=True)}
    mixed = stress_table(EXACT, [cover, Policy(contract=ANNUITY, count=2)], BASIS, stresses)
    annuities = stress_table(EXACT, 2 * ANNUITY, BASIS, stresses)
    assert mixed["all"].value < mixed["losses"].value == pytest.approx(annuities["all"].value)
    assert stress_table(EXACT, cover, BASIS, stresses)["losses"].value == 0


def test_a_stress_does_not_pass_over_what_it_cannot_reach():
    own = MoneyBack(premium=1, age=40, term=3)
    with pytest.raises(Unsupported, match=r"(?s)cannot reach every policy.*MoneyBack.*with_lapses.*Pays"):
        stress_table(
            attrs.evolve(PLAIN, paths=64),
            [LINKED, own, own, Pays(1, lambda s: 1.0)],
            BASIS,
            {"more": Stress(lapses=0.5)},
        )
    with pytest.raises(ValueError, match="acts on policies"):
        Stress(lapses=0.5)(BASIS)
    with pytest.raises(ValueError, match="GaussianHJM has no fund 'property'"):
        Stress(fund={"property": -0.25})(BASIS)
    with pytest.raises(ValueError, match=r"some of market\.rate_volatility, market\.fund_volatility, got 'equity'"):
        Stress(volatility={"equity": 0.1})(BASIS)
    with pytest.raises(Unsupported, match="VarMarket has no field for a volatility"):
        Stress(volatility=0.1)(Basis(market=VAR))


def test_a_stress_is_a_value():
    stress = Stress(fund=-0.39) + Stress(rates={5: 0.01})
    assert stress == Stress(fund=-0.39, rates={5: 0.01}) == sum([Stress(), stress])
    twice = stress + Stress(fund=0.1)
    assert repr(twice) == "Stress(fund=-0.39, rates={5: 0.01}) + Stress(fund=0.1)"
    assert {pickle.loads(pickle.dumps(twice))} == {twice}
    basis = pickle.loads(pickle.dumps(twice(attrs.evolve(BASIS, mortality=NoMortality()))))
    assert EXACT.price(Pays(1, lambda s: s.fund(1)), basis).value == pytest.approx(0.61 * 1.1)


@pytest.mark.parametrize(
    "terms", [{"fund": -39}, {"rates": 1}, {"rates": {"10": 0.01}}, {"lapses": float("nan")}, {"mortality": (1, 2)}]
)
def test_bad_sizes_are_refused_by_name(terms):
    with pytest.raises(ValueError, match=rf"Stress\.{next(iter(terms))} must be a decimal from"):
        Stress(**terms)


def test_bad_stresses_are_refused():
    with pytest.raises(TypeError, match="must map each name to a Stress"):
        stress_table(EXACT, LINKED, BASIS, [Stress(fund=-0.1)])
    with pytest.raises(TypeError, match="must return a Basis, got GaussianHJM"):
        stress_table(EXACT, LINKED, BASIS, {"market": lambda basis: basis.market})
    with pytest.raises(ValueError, match="agree on losses_only"):
        Stress(fund=-0.1) + Stress(lapses=0.5, losses_only=True)


def test_a_lapse_stress_does_not_pass_over_lapses_that_a_subclass_adds():
    class Lapsing(LifeAnnuity):
        def cashflows(self, scenario):
            for flow in super().cashflows(scenario):
                yield attrs.evolve(flow, amount=flow.amount * 0.95 ** flow.time[:, None])

    with pytest.raises(Unsupported, match="Lapsing has a payoff of its own"):
        stress_table(EXACT, Lapsing(income=10, age=85), BASIS, {"lapses": Stress(lapses=0.5)})


def test_a_stress_on_volatility_moves_a_variance_by_its_square():
    before = SMILING.funds["equity"]
    after = Stress(volatility=0.25)(Basis(market=SMILING)).market.funds["equity"]
    assert np.sqrt(after.variance) == pytest.approx(1.25 * np.sqrt(before.variance))
    assert np.sqrt(after.long_run_variance) == pytest.approx(1.25 * np.sqrt(before.long_run_variance))
    assert after.variance_volatility == pytest.approx(1.25 * before.variance_volatility)


def test_a_function_of_rates_needs_no_bond_that_the_payoff_does_not(tmp_path):
    write_scenarios(hjm(0.04, 0), tmp_path / "file.csv", times=range(6), paths=64, tenors=[1, 5])
    basis = Basis(market=read_scenarios(tmp_path / "file.csv"))
    paid = Pays(5, lambda scenario: 100 * scenario.fund(0) * scenario.bond(0, 0))
    halved = {"halved": Stress(rates=lambda maturities, rates: rates / 2)}
    change = stress_table(SimulationPricer(), paid, basis, halved)["halved"]
    assert change.value == pytest.approx(100 * (np.exp(-0.1) - np.exp(-0.2)))


SHARES_SOLD, SHARES_HELD = Pays(0, lambda each: 100 * each.fund(0)), Pays(1, lambda each: 100 * each.fund(1))
FALL = {"fall": Stress(fund=-0.39, rates=0.01)}


@pytest.mark.parametrize(
    "job",
    [
        lambda: stress_table(EXACT, SHARES_SOLD, BASIS, FALL),
        lambda: stress_table(EXACT, [SHARES_HELD, Policy(contract=-SHARES_SOLD, count=2)], BASIS, FALL),
        lambda: stress_table(EXACT, LINKED - Pays(0, lambda each: 100 * each.bond(0, 10)), BASIS, FALL),
        lambda: hedge(EXACT, [LINKED, SHARES_SOLD], BASIS),
    ],
)
def test_an_asset_that_is_sold_before_the_stress_is_named(job):
    with pytest.warns(UserWarning, match="Pays pays its 'payment' at time 0 .* on a later date"):
        job()


def test_an_asset_that_is_held_feels_the_stress_and_other_payments_today_pass():
    class Fees(Contract):
        def cashflows(self, scenario):
            yield Cashflow(0, -50, "premium")
            for year in range(3):
                yield Cashflow(year, scenario.fund(year), "fees")

    with warnings.catch_warnings(action="error"):
        change = stress_table(EXACT, [SHARES_HELD, Fees(), attrs.evolve(OPTION, age=65)], BASIS, FALL)["fall"]
    assert change.value == pytest.approx(-0.39 * 102)


@attrs.frozen(kw_only=True)
class SureIncome(PeriodicContract):
    def step(self, period):
        period.pay("income", 100.0)


@attrs.frozen(kw_only=True)
class CallOnBonds(PeriodicContract):
    def step(self, period):
        period.pay("excess", 100 * np.maximum(period.scenario.bond_growth(period.start, period.end, 10) - 1.03, 0))


@pytest.mark.parametrize("product", [SureIncome, CallOnBonds])
def test_a_stress_may_put_compiled_steps_in_another_kind_of_market(product, tmp_path):
    """A file's mean deflator is not its curve, and the VAR market has an index of ten-year bonds."""
    market = VAR
    if product is SureIncome:
        write_scenarios(BASIS.market, tmp_path / "paths.csv", times=np.arange(6.0), paths=256)
        market = read_scenarios(tmp_path / "paths.csv")
    other, pricer = attrs.evolve(BASIS, market=market), SimulationPricer(paths=256)
    policies = [product(age=40 + place / 10, term=5) for place in range(200)]
    before, after = (value_book(pricer, policies, each).total for each in (BASIS, other))
    assert "compiled" in before.method
    change = stress_table(pricer, policies, BASIS, {"other": lambda basis: other})["other"]
    assert change.value == pytest.approx(after.value - before.value, rel=1e-9)
