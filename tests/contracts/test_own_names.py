"""A subclass that uses, for its own ends, a name that its base gained later is worth what the base is."""

import ast
import copy
from pathlib import Path

import attrs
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
    read_policies,
    risk_table,
    solve,
    stress_table,
    time_value,
    value_book,
)
from markets import FlatCurve, GaussianHJM
from tests.cases import BRENNAN_XIA, EXACT, MAKEHAM, Pays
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


def test_a_name_for_a_functions_argument_that_is_now_a_field_is_pointed_out():
    columns = {"premium": "PREM", "fund_value": lambda premium: 0.95 * premium}
    with pytest.warns(UserWarning, match="'premium' is also a field of VariableAnnuity"):
        read_policies(pd.DataFrame({"PREM": [100], "age": [40], "term": [5]}), c.VariableAnnuity, columns=columns)
