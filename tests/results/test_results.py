"""Counts, groups, cash flows and time value, each against a figure found another way."""

import math
import pickle

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import contracts as c
from framework import (
    Basis,
    BoundsPricer,
    FirstOf,
    Policy,
    SimulationPricer,
    Stress,
    Unsupported,
    cashflow_table,
    project,
    stress_table,
    time_value,
    value_book,
)
from framework._market.shifted import shifted
from tests.cases import (
    BALLOTTA,
    BLACK_SCHOLES,
    BRENNAN_XIA,
    CBD,
    EXACT,
    MAKEHAM,
    OPTION,
    MoneyBack,
    Pays,
    assert_agrees,
    hjm,
)

QUICK = SimulationPricer(paths=2048, control_variates=False)
BASIS = Basis(market=hjm(), mortality=MAKEHAM)
LINKED = c.UnitLinkedGuarantee(fund_value=100, maturity_guarantee=110, death_guarantee=100, fee=0.01, term=4, age=60)
ANNUITY = c.LifeAnnuity(income=2, age=88, per_year=2)
BOOK = [
    Policy(contract=LINKED, count=3, columns={"product": "UL", "region": "north"}),
    Policy(contract=OPTION, count=0.5, columns={"product": "GAO", "region": "north"}, mortality=BALLOTTA.mortality),
    Policy(contract=attrs.evolve(LINKED, term=2), count=10, columns={"product": "UL", "region": "south"}),
    ANNUITY,
]
PRICERS = pytest.mark.parametrize("pricer", [EXACT, QUICK], ids=["exact", "simulated"])


def test_a_count_multiplies_a_policy_and_its_bounds():
    plan = MoneyBack(premium=10, age=40, term=5)
    one, book = BoundsPricer().price(plan, BASIS), value_book(BoundsPricer(), [Policy(contract=plan, count=2.5)], BASIS)
    for found in (book[0], book[-1], book.total, book.by("product")["MoneyBack"]):
        assert (found.lower, found.value, found.upper) == pytest.approx(2.5 * np.r_[one.lower, one.value, one.upper])
    assert book.values.tolist() == pytest.approx([2.5 * one.value])
    with pytest.raises(ValueError, match="count must be at least 0"):
        Policy(contract=plan, count=-1)


def test_a_policys_lives_are_laid_over_the_basiss():
    both = Pays(9, lambda s: s.survival(60, 9, life="spouse") * s.survival(80, 9, life="parent"))
    basis = attrs.evolve(BASIS, lives={"spouse": MAKEHAM, "parent": MAKEHAM})
    found = value_book(EXACT, [both, Policy(contract=both, lives={"spouse": MAKEHAM.scaled(2)})], basis)
    assert found.values[1] / found.values[0] == pytest.approx(MAKEHAM.survival(60, 9))


@PRICERS
def test_groups_add_up_to_the_total(pricer):
    book = pickle.loads(pickle.dumps(value_book(pricer, BOOK, BASIS)))
    assert list(book.by("product")) == ["GAO", "LifeAnnuity", "UL"]
    assert list(book.by("region")) == ["north", "south", None]
    for groups in (book.by("product"), book.by("region"), book.by("product", "region")):
        assert sum(each.value for each in groups.values()) == pytest.approx(book.total.value, rel=1e-12)
        for each in groups.values():
            assert sum(each.parts.values()) == pytest.approx(each.value)
    assert_agrees(book.by("product")["UL"], EXACT.price(3 * LINKED + 10 * BOOK[2].contract, BASIS), rounding=1e-9)
    assert book.by("product", "region").to_frame()["count"].tolist() == [0.5, 1, 3, 10]
    with pytest.raises(ValueError, match="choose from 'product', 'region'"):
        book.by("Region")


def test_a_groups_error_allows_for_shared_paths():
    sides = [("hedged", LINKED), ("hedged", -LINKED), ("twice", LINKED), ("twice", LINKED), ("twice", ANNUITY)]
    policies = [Policy(contract=each, columns={"desk": desk}) for desk, each in sides]

    class OnlyAnnuities(type(EXACT)):
        def price(self, contract, basis):
            if contract is not ANNUITY:
                raise Unsupported("not an annuity")
            return super().price(contract, basis)

    book = value_book(FirstOf(OnlyAnnuities(), QUICK), policies, BASIS)
    assert book.by("desk")["hedged"].standard_error < 1e-9 * book[0].standard_error
    assert book.by("desk")["twice"].standard_error == pytest.approx(2 * book[0].standard_error)


def test_a_kept_column_does_not_hide_ours():
    book = value_book(EXACT, [Policy(contract=ANNUITY, columns={"value": "high", "id": 7})], BASIS)
    assert book.to_frame().reset_index().iloc[0].to_dict() == {
        "id": 0,
        "value*": "high",
        "id*": 7,
        "value": book.values[0],
    }
    assert list(book.by("value").to_frame()["value"]) == [book.values[0]]


@PRICERS
def test_discounted_cash_flows_add_up_to_the_total(pricer):
    flows, total = cashflow_table(pricer, BOOK, BASIS), value_book(pricer, BOOK, BASIS).total
    assert {label: each.sum() for label, each in flows.present_values.items()} == pytest.approx(total.parts, rel=1e-9)
    assert flows.to_frame()["present value"].sum() == pytest.approx(total.value, rel=1e-9)
    assert flows.total.standard_error == pytest.approx(total.standard_error)


@PRICERS
def test_an_annuitys_cash_flows_by_year(pricer):
    flows = cashflow_table(pricer, Policy(contract=ANNUITY, count=4), Basis(market=hjm(0.04, 0), mortality=MAKEHAM))
    [amounts], [present] = flows.amounts.values(), flows.present_values.values()
    dates = np.arange(7) / 2
    paid = 4 * MAKEHAM.survival(88, dates)
    assert flows.years[:4].tolist() == [0, 1, 2, 3]
    assert amounts[:4] == pytest.approx(np.add.reduceat(paid, [0, 1, 3, 5]))
    assert present[:4] == pytest.approx(np.add.reduceat(paid * np.exp(-0.04 * dates), [0, 1, 3, 5]))


def test_a_mean_payment_is_not_its_present_value_rolled_up():
    basis = Basis(market=hjm(0.03, 0.01, 0))  # Under Ho and Lee, the mean of cash is exp(r t + volatility² t³ / 3).
    flows = cashflow_table(EXACT, Pays(20, lambda s: s.cash(20)), basis)
    assert flows.amounts["payment"] == pytest.approx([math.exp(0.6 + 1e-4 * 20**3 / 3)])
    assert flows.present_values["payment"] == pytest.approx([1])


def with_terms(kind, field, factor):
    """Return the book with a term of one kind of contract multiplied."""

    def moved(policy):
        if not isinstance(policy.contract, kind):
            return policy
        terms = {field: factor * getattr(policy.contract, field)}
        return attrs.evolve(policy, contract=attrs.evolve(policy.contract, **terms))

    return [moved(policy) for policy in LAPSING]


LAPSING = [attrs.evolve(BOOK[0], contract=attrs.evolve(LINKED, lapse_rate=0.05)), *BOOK[1:3]]
LONGER_LIVED = [attrs.evolve(each, mortality=(each.mortality or MAKEHAM).scaled(0.8)) for each in LAPSING]
BY_HAND = {
    "equity": (Stress(fund=-0.39), with_terms(c.UnitLinkedGuarantee | type(OPTION), "fund_value", 0.61), hjm()),
    "rates": (Stress(rates=-0.01), LAPSING, hjm(0.03)),
    "volatility": (Stress(volatility=0.25), LAPSING, hjm(rate_volatility=0.0125, fund_volatility=0.25)),
    "longevity": (Stress(mortality=-0.2), LONGER_LIVED, hjm()),
    "lapses": (Stress(lapses=0.5), with_terms(c.UnitLinkedGuarantee, "lapse_rate", 1.5), hjm()),
    "two": (Stress(rates=-0.01) + Stress(mortality=-0.2), LONGER_LIVED, hjm(0.03)),
}


@PRICERS
def test_each_stress_is_a_revaluation_of_policies_moved_by_hand(pricer):
    changes = stress_table(pricer, LAPSING, BASIS, {name: row[0] for name, row in BY_HAND.items()})
    before = value_book(EXACT, LAPSING, BASIS).total.value
    for name, (_, policies, market) in BY_HAND.items():
        after = value_book(EXACT, policies, attrs.evolve(BASIS, market=market)).total.value
        assert_agrees(changes[name], after - before, rounding=1e-8)


def put(strike):
    return Pays(5, lambda s: np.maximum(strike - 100 * s.fund(5), 0))


@pytest.mark.parametrize("strike", [100, 150])
def test_the_time_value_of_a_put(strike):
    split = time_value(EXACT, [Policy(contract=put(strike), count=2)], BLACK_SCHOLES)
    present, deviation = strike * math.exp(-0.2), 0.25 * math.sqrt(5)
    middle = math.log(present / 100) / deviation
    black = present * norm.cdf(middle + deviation / 2) - 100 * norm.cdf(middle - deviation / 2)
    assert split["intrinsic value"].value == pytest.approx(2 * max(present - 100, 0))
    assert split["time value"].value == pytest.approx(2 * (black - max(present - 100, 0)))


def test_the_intrinsic_value_is_that_without_volatility():
    still = Basis(market=hjm(0.04, 0, 0.15, 0), mortality=CBD.best_estimate())
    lapsing = c.Surrenderable(contract=LINKED, dates=(1, 2))
    split = time_value(QUICK, [*BOOK, lapsing], attrs.evolve(BASIS, mortality=CBD))
    assert split["intrinsic value"].value == pytest.approx(value_book(QUICK, [*BOOK, lapsing], still).total.value)
    assert split["time value"].standard_error == pytest.approx(split["value"].standard_error)


@pytest.mark.parametrize("market", [BRENNAN_XIA, shifted(BRENNAN_XIA, fund=-0.3, log_discount=lambda t: -0.01 * t)])
def test_what_is_linear_in_prices_has_no_time_value(market):
    linear = Pays(7, lambda s: s.fund(7) + s.cash(7) + s.bond(7, 12) + s.price_index(7) * (1 + s.real_bond(7, 9)))
    assert time_value(EXACT, linear, Basis(market=market))["time value"].value == pytest.approx(0, abs=1e-9)


def test_a_time_value_can_be_negative():
    deep = attrs.evolve(OPTION, annuity_rate=0.3)
    assert time_value(EXACT, deep, BASIS)["time value"].value < 0


def test_a_payoff_that_the_forward_path_does_not_fix_is_refused():
    low = Pays(2, lambda s: s.lowest([0, 1, 2], s.fund([0, 1, 2]), [0.04, 0.04]))
    with pytest.raises(Unsupported, match="policy 'low': it observes prices between dates"):
        time_value(QUICK, Policy(contract=low, id="low"), BASIS)


def test_an_empty_book():
    assert len(value_book(EXACT, [], BASIS).by("product")) == 0
    assert "year" in str(cashflow_table(EXACT, [], BASIS))
    assert time_value(EXACT, [], BASIS)["time value"].value == 0
    assert not project([], BASIS, real_world=False, paths=3)["payments"].values.any()


def test_a_books_projection_is_that_of_its_sum():
    basis = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
    policies = [BOOK[0], BOOK[2], Policy(contract=ANNUITY, mortality=MAKEHAM.scaled(2), count=0)]
    book = project(iter(policies), basis, paths=50)
    whole = project(3 * LINKED + 10 * BOOK[2].contract + 0 * ANNUITY, basis, paths=50, times=[0])
    assert list(book) == ["payments", "real payments"]
    for name, fan in book.items():
        assert fan.times.tolist() == whole[name].times.tolist()
        assert fan.values == pytest.approx(whole[name].values)


def test_a_books_projection_by_period_uses_each_policys_mortality():
    policies = [Policy(contract=ANNUITY, mortality=MAKEHAM.scaled(2), count=3), ANNUITY]
    fan = project(policies, BASIS, times=[1, 2], paths=2, real_world=False)["payments"]
    alive = MAKEHAM.survival(88, np.arange(5) / 2)
    assert fan.mean() == pytest.approx(np.add.reduceat(3 * alive**2 + alive, [0, 3]))


def test_a_payment_belongs_to_the_year_that_it_ends_though_its_date_is_rounded_up():
    date = 0.1 * 3 * 10
    assert date > 3
    flows = cashflow_table(EXACT, [Pays(date, lambda s: 100.0), Pays(3.001, lambda s: 7.0)], BASIS)
    assert dict(zip(flows.years, flows.amounts["payment"], strict=True)) == pytest.approx({3: 100, 4: 7})
