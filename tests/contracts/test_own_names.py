"""A subclass that uses, for its own ends, a name that its base gained later is worth what the base is."""

import ast
import copy
import weakref
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import contracts as c
from framework import (
    Basis,
    Cashflow,
    Contract,
    NoSolution,
    Policy,
    SimulationPricer,
    Stress,
    future_value,
    load,
    read_policies,
    risk_table,
    save,
    solve,
    stress_table,
    time_value,
    value_book,
)
from markets import FlatCurve, GaussianHJM
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, Pays
from tests.payoff.savings import Savings
from tests.recording.harness import compiled_and_plain
from tests.sweeps import in_turns

pytestmark = pytest.mark.filterwarnings("ignore:.*of its own")

BASIS = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
PRICER = SimulationPricer(paths=128, replicates=4, control_variates=False)
ANNUITY = c.LifeAnnuity, {"income": 100, "age": 90, "indexed": True}
OPTION = c.GuaranteedAnnuityOption, {"fund_value": 100, "annuity_rate": 0.11, "age": 60, "retirement_age": 65}
CONVERSION = c.GuaranteedRateConversion, {"age": 64, "retirement_age": 65, "wealth": 100, "guaranteed_rate": 0.06}
UNIT_LINKED = c.UnitLinkedGuarantee, {"fund_value": 100, "maturity_guarantee": 100, "fee": 0.01, "term": 5, "age": 60}
AMBITION = c.DefinedAmbitionPension, {"income": 1, "age": 110, "per_year": 1}
INVESTMENT = c.InvestmentPension, {"capital": 100, "age": 110, "per_year": 1, "assumed_rate": 0.02, "fund_weight": 0.5}
NAMES = [
    (ANNUITY, "index_cap", 0.001),
    (ANNUITY, "index_floor", 0.1),
    (ANNUITY, "spouse_age", 85.0),
    (ANNUITY, "spouse_share", 0.5),
    (ANNUITY, "payment_schedule", "monthly"),
    (OPTION, "payment_schedule", "monthly"),
    (OPTION, "spouse_age", 57.0),
    (ANNUITY, "index_cap", "none"),
    (CONVERSION, "compounding", "annual"),
    (CONVERSION, "compounding", 12),
    (AMBITION, "funding_ratios", (0.9,)),
    (INVESTMENT, "nominal_rate_share", 1.0),
]
HJM = {"curve": FlatCurve(rate=0.03), "rate_volatility": 0.01, "mean_reversion": 0.1, "fund_volatility": 0.2}
MARKET_METHODS = [
    "fund_names",
    "before_stress",
    "stock_of_paths",
    "has_rough_paths",
    "bond_index_name",
    "brownian_risks",
    "priced_after",
]
CONTRACT_METHODS = ["why_unfair", "with_lapses", "surrender_penalty_base"]
FORMS = {
    "field": lambda name, value: {"__annotations__": {name: object}, name: value},
    "property": lambda name, value: {name: property(lambda self: value)},
    "constant": lambda name, value: {name: value},
}


def subclass(product, body):
    return attrs.frozen(kw_only=True)(type("Mine", (product,), body))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("case", "name", "value"), NAMES)
def test_an_own_name_is_kept_and_moves_no_value(case, name, value, form):
    product, terms = case
    mine = attrs.evolve(subclass(product, FORMS[form](name, value))(**terms))
    assert getattr(mine, name) == value
    assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(product(**terms), BASIS).value, rel=1e-12)


@pytest.mark.parametrize("decorated", [False, True])
@pytest.mark.parametrize(("case", "name", "value"), NAMES)
def test_an_own_method_is_kept_and_moves_no_value(case, name, value, decorated):
    product, terms = case
    body = {name: lambda self: value}
    mine = attrs.evolve((subclass(product, body) if decorated else type("Mine", (product,), body))(**terms))
    assert getattr(mine, name)() == value
    assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(product(**terms), BASIS).value, rel=1e-12)


def setting(product, name, value, when):
    class Mine(product):
        def __init__(self, **terms):
            if when == "before":
                object.__setattr__(self, name, value)
            super().__init__(**terms)
            if when == "after":
                object.__setattr__(self, name, value)
            if when == "in its dictionary":
                vars(self)[name] = value

    return Mine


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize("when", ["before", "after", "in its dictionary"])
@pytest.mark.parametrize(
    ("case", "name", "value", "is_legal"),
    [
        (ANNUITY, "index_cap", 0.001, True),
        (ANNUITY, "index_cap", -3, False),
        (CONVERSION, "compounding", "annual", True),
        (CONVERSION, "compounding", 12, False),
    ],
)
def test_an_attribute_that_a_constructor_sets(case, name, value, is_legal, when):
    """One that replaces the built-in term with a legal value has been released as that term, and stays so."""
    product, terms = case
    mine = setting(product, name, value, when)(**terms)
    meant = product(**terms, **({name: value} if is_legal and when == "after" else {}))
    for each in (mine, copy.deepcopy(mine)):
        assert getattr(each, name) == value
        with pytest.warns(UserWarning, match=f"{name} of its own"):
            books = compiled_and_plain(lambda each=each: value_book(PRICER, [each], BASIS))
        for book in books:
            assert book.total.value == pytest.approx(PRICER.price(meant, BASIS).value, rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_constructor_may_pass_on_the_built_in_term():
    class Capped(c.LifeAnnuity):
        def __init__(self):
            super().__init__(**ANNUITY[1], index_cap=0.001)

    @attrs.frozen(kw_only=True)
    class Checked(c.LifeAnnuity):
        def __attrs_post_init__(self):
            assert self.income

    class WithRoomForAttributes:
        pass

    @attrs.frozen(kw_only=True)
    class Reordered(WithRoomForAttributes, Checked):
        per_year: int = 1

    expected = PRICER.price(c.LifeAnnuity(**ANNUITY[1], index_cap=0.001), BASIS).value
    for mine in (Capped(), *(kind(**ANNUITY[1], index_cap=0.001) for kind in (Checked, Reordered))):
        assert PRICER.price(mine, BASIS).value == expected


def test_a_constructor_need_not_know_of_a_later_term():
    class Mine(Policy):
        def __init__(self, contract):
            for name, value in {"contract": contract, "id": "", "mortality": None}.items():
                object.__setattr__(self, name, value)

    annuity = ANNUITY[0](**ANNUITY[1])
    assert value_book(EXACT, [Mine(annuity)], BASIS).total.value == pytest.approx(EXACT.price(annuity, BASIS).value)


def test_a_constructor_of_its_own_does_not_cost_a_subclass_its_formula():
    mine = setting(OPTION[0], "note", "", "after")(**OPTION[1])
    assert "registered" in EXACT.price(mine, Basis(market=GaussianHJM(**HJM), mortality=MAKEHAM)).method


SAVINGS = {"contributions": c.Contributions(amount=10), "term": 3, "age": 50}
HELPERS = [
    (ANNUITY, "_indexation"),
    (OPTION, "_gain"),
    (UNIT_LINKED, "_fees"),
    ((c.MaturityGuarantee, SAVINGS), "_balances"),
    ((c.MultiPeriodGuarantee, SAVINGS), "_balances"),
    ((c.MultiPeriodGuarantee, SAVINGS), "_paid_in"),
]


@pytest.mark.parametrize(("case", "name"), HELPERS)
def test_an_own_helper_is_not_called(case, name):
    product, terms = case
    mine = subclass(product, {name: lambda self: 2.0})(**terms)
    assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(product(**terms), BASIS).value, rel=1e-12)


def test_the_user_is_told_that_the_built_in_term_is_left_out():
    class Mine(c.LifeAnnuity):
        index_cap = 0.02

    with pytest.warns(UserWarning, match="index_cap of its own"):
        PRICER.price(Mine(**ANNUITY[1]), BASIS)


def test_swapped_arguments_of_a_cash_flow_are_named():
    class Swapped(Contract):
        def cashflows(self, scenario):
            yield Cashflow(100 * scenario.survival(60, [1, 2]), [1, 2])

    with pytest.raises(ValueError, match="probably swapped"):
        PRICER.price(Swapped(), BASIS)


METHOD_FORMS = FORMS | {"method": lambda name, value: {name: lambda self, first, second, third: value}}


class Riskless(GaussianHJM):
    def real_world(self):
        return self


@pytest.mark.slow(but_one_in=3)
@pytest.mark.parametrize(("name", "form"), in_turns(MARKET_METHODS, METHOD_FORMS))
def test_a_market_may_have_the_name_of_a_later_method(name, form):
    def results(kind):
        basis = Basis(market=kind(**HJM), mortality=MAKEHAM)
        book = [UNIT_LINKED[0](**UNIT_LINKED[1]), OPTION[0](**OPTION[1])]
        book.append(Pays(2, lambda scenario: scenario.bond_growth(1, 2, 5)))
        later = future_value(PRICER, book[-1], basis, horizon=1) if name == "priced_after" else None
        return list(map(str, [risk_table(PRICER, book, basis, key_rates=[5]), time_value(PRICER, book, basis), later]))

    with pytest.warns(UserWarning, match=f"{name} of its own"):
        mine = results(subclass(Riskless, METHOD_FORMS[form](name, ("shares", "offices"))))
    assert mine == results(Riskless)


@pytest.mark.parametrize(("name", "form"), in_turns(CONTRACT_METHODS, METHOD_FORMS))
def test_a_contract_may_have_the_name_of_a_later_method(name, form):
    def results(kind):
        contract = kind(**UNIT_LINKED[1], lapse_rate=0.05)
        with pytest.raises(NoSolution):
            solve(EXACT, 2 * attrs.evolve(contract, fee=0), BASIS, "contract.legs[0].age")
        surrenderable = c.Surrenderable(contract=2 * contract, dates=[2], penalty=0.01)
        return stress_table(PRICER, [contract, surrenderable], BASIS, {"up": Stress(lapses=0.5)})["up"].value

    assert results(subclass(UNIT_LINKED[0], METHOD_FORMS[form](name, "a note"))) == results(UNIT_LINKED[0])


@pytest.mark.parametrize("form", METHOD_FORMS)
def test_a_basis_may_have_lives_of_its_own(form):
    mine = subclass(Basis, METHOD_FORMS[form]("lives", 5000))(market=BRENNAN_XIA, mortality=MAKEHAM)
    book = [Policy(contract=ANNUITY[0](**ANNUITY[1]), mortality=MAKEHAM.shifted(2)), ANNUITY[0](**ANNUITY[1])]
    assert str(risk_table(EXACT, book, mine, key_rates=[])) == str(risk_table(EXACT, book, BASIS, key_rates=[]))
    assert form == "method" or Stress(mortality=0.1)(mine).lives == 5000
    with pytest.raises(ValueError, match=r"cannot hold \['spouse'\]; rename yours"):
        value_book(EXACT, [attrs.evolve(book[0], lives={"spouse": MAKEHAM})], mine)


@pytest.mark.parametrize("form", METHOD_FORMS)
@pytest.mark.parametrize(("name", "value"), [("count", 3), ("count", "three"), ("lives", 2), ("columns", ("a", "b"))])
def test_a_policy_may_have_the_name_of_a_later_field(name, value, form):
    """A field `count` that holds a number has been released as the built-in one, and stays so."""
    annuity = ANNUITY[0](**ANNUITY[1])
    mine = subclass(Policy, METHOD_FORMS[form](name, value))(contract=annuity)
    with pytest.warns(UserWarning, match=f"{name} of its own"):
        total = value_book(EXACT, [mine], BASIS).total
    assert total.value == pytest.approx((3 if (form, value) == ("field", 3) else 1) * EXACT.price(annuity, BASIS).value)


@pytest.mark.slow
def test_the_library_calls_no_later_method_of_another_object_unguarded():
    """Use `built_in`, or one of the functions beside `Market`."""
    root = Path(__file__).parents[2]
    unguarded = [
        f"{file.relative_to(root)}:{node.lineno}"
        for package in ("framework", "contracts", "markets")
        for file in (root / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", "") in (*MARKET_METHODS, *CONTRACT_METHODS)
        and ast.unparse(node.func.value) not in ("self", "super()")
    ]
    assert unguarded == []


@pytest.mark.filterwarnings("ignore:.*Check that these are meant")
@pytest.mark.parametrize("name", ["duration", "premium"])
def test_the_own_field_of_a_subclass_is_read_from_the_column_of_its_name(name):
    own = attrs.frozen(kw_only=True)(type("Own", (c.VariableAnnuity,), {"__annotations__": {name: float}, name: 0.0}))
    rows = {"fund_value": [100], "age": [40], "term": [5]}
    [policy] = read_policies(pd.DataFrame(rows | {name: [7]}), own, ignore_others=True)
    assert getattr(policy.contract, name) == 7
    [policy] = read_policies(pd.DataFrame(rows | {"n (months)": [7]}), own, columns={name: "n (months)"})
    assert getattr(policy.contract, name) == 7
    [policy] = read_policies(pd.DataFrame(rows | {name: [7]}), c.VariableAnnuity, ignore_others=True)
    assert policy.contract == c.VariableAnnuity(fund_value=100, age=40, term=5)


@attrs.frozen(kw_only=True)
class Charged(Contract):
    premium: float

    def cashflows(self, scenario):
        yield Cashflow(0, -self.premium)


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"premium": "PREM", "fund_value": lambda premium: premium}},
        {"columns": {"Premium": "PREM"}, "keep": ["Premium"], "fixed": {"fund_value": 100}},
        {
            "columns": {"premium": "PREM"},
            "fixed": {"fund_value": 100},
            "contract": {"VA": c.VariableAnnuity, "C": Charged},
        },
    ],
)
def test_a_name_that_has_another_use_does_not_fill_a_later_term(options):
    rows = pd.DataFrame({"product": ["VA"], "PREM": [100], "age": [40], "term": [5]})
    with pytest.warns(UserWarning, match="'premium' has another use here, so it does not fill that field"):
        [policy] = read_policies(rows, **{"contract": c.VariableAnnuity, **options}, ignore_others=True)
    assert policy.contract == c.VariableAnnuity(fund_value=100, age=40, term=5)


@pytest.mark.filterwarnings("ignore:.*Check that these are meant")
def test_a_step_and_a_built_in_share_a_duration_and_a_product_may_be_named():
    rows = pd.DataFrame({"product": ["S", "VA"], "YEARS": [2, 3], "PREM": 7, "age": 40, "term": 5})
    columns = {"duration": "YEARS", "premium": "PREM", "VA.premium": "PREM"}
    fixed = {"fund_value": 100, "account": 100, "base": 100}
    policies = read_policies(rows, {"S": Savings, "VA": c.VariableAnnuity}, columns=columns, fixed=fixed)
    assert [(each.contract.duration, each.contract.premium) for each in policies] == [(2, 7), (3, 7)]


WITHDRAWING = {"fund_value": 30, "age": 60, "term": 4, "fee": 0.01}
WITHDRAWING["guarantees"] = [
    c.WithdrawalBenefit(base=100, rate=0.2, total=60),
    c.IncomeBenefit(base=50, annuity_rate=0.1),
]


def assert_worth_what_the_base_is(mine):
    expected = PRICER.price(c.VariableAnnuity(**WITHDRAWING), BASIS).value
    for book in compiled_and_plain(lambda: value_book(PRICER, [mine], BASIS)):
        assert book.total.value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["_bases_so_far", "_withdrawn_so_far", "_age_today", "_carried"])
def test_what_a_built_in_step_carries_has_no_name_that_a_subclass_can_take(name):
    assert_worth_what_the_base_is(subclass(c.VariableAnnuity, FORMS["property"](name, 20.0))(**WITHDRAWING))


@pytest.mark.parametrize("slots", [True, False])
@pytest.mark.parametrize(
    ("name", "declared"),
    [("premium", lambda: 0.0), ("_premium", lambda: 0.0), ("paid", lambda: attrs.field(alias="premium"))],
)
def test_an_own_field_may_have_a_later_terms_name_or_its_argument(name, declared, slots):
    body = {"__annotations__": {name: float}, name: declared()}
    kind = attrs.frozen(kw_only=True, slots=slots)(type("Mine", (c.VariableAnnuity,), body))
    for each in (kind, subclass(kind, {})):
        mine = attrs.evolve(each(premium=90, **WITHDRAWING))
        assert getattr(mine, name) == 90
        assert_worth_what_the_base_is(mine)


def test_a_basis_and_a_pricer_may_have_private_fields_with_a_later_terms_argument():
    basis = subclass(Basis, FORMS["field"]("_assumptions", ""))(
        market=BRENNAN_XIA, mortality=MAKEHAM, assumptions="ours"
    )
    pricer = subclass(SimulationPricer, FORMS["field"]("_dates", ""))(
        paths=128, replicates=4, control_variates=False, dates="ours"
    )
    policy = c.VariableAnnuity(**WITHDRAWING)
    assert (basis._assumptions, pricer._dates) == ("ours", "ours")
    assert pricer.price(policy, basis) == PRICER.price(policy, BASIS)


def test_a_premium_that_a_constructor_sets_is_never_taken_for_ours():
    assert_worth_what_the_base_is(setting(c.VariableAnnuity, "premium", 100.0, "after")(**WITHDRAWING))


def test_an_own_method_leaves_alike_policies_equal_and_fit_to_save(tmp_path):
    product, terms = UNIT_LINKED
    kind = subclass(product, {"duration": lambda self: self.term / 2})
    assert len({kind(**terms), kind(**terms), kind(**terms | {"term": 6})}) == 2
    assert copy.deepcopy(kind(**terms)).duration() == 2.5
    save(kind(**terms), tmp_path / "mine.json")
    assert load(tmp_path / "mine.json", classes=[kind]).duration() == 2.5


HISTORIES = weakref.WeakKeyDictionary()


class KeepsItsHistory(c.Guarantee):
    def on_survival(self, now):
        accounts = HISTORIES.setdefault(now.scenario, [])
        accounts.append(now.account)
        return np.maximum(now.base - sum(accounts) / len(accounts), 0) if now.periods_left == 0 else None


class ReadsAllDates(c.Guarantee):
    def on_survival(self, now):
        so_far = now.scenario.fund(np.arange(1.0, 5))[: round(now.time)]
        return np.maximum(now.base - 100 * so_far.mean(axis=0), 0) if now.periods_left == 0 else None


class KeepsAPair(c.Guarantee):
    def rolled_up(self, now):
        base, total = now.base if isinstance(now.base, tuple) else (now.base, 0)
        return base, total + now.account

    def on_survival(self, now):
        return np.maximum(now.base[0] - now.base[1] / 4, 0) if now.periods_left == 0 else None


@pytest.mark.parametrize("kind", [KeepsItsHistory, ReadsAllDates, KeepsAPair])
def test_a_users_guarantee_has_one_whole_scenario_and_any_base(kind):
    def on_the_average(scenario):
        return np.maximum(100 - 100 * scenario.fund(np.arange(1.0, 5)).mean(axis=0), 0) * scenario.survival(60, 4)

    policy = c.VariableAnnuity(fund_value=100, age=60, term=4, guarantees=[kind(base=100)])
    for book in compiled_and_plain(lambda: value_book(PRICER, [policy, Pays(4, on_the_average)], BASIS)):
        assert book.values[0] == pytest.approx(book.values[1], rel=1e-9)
